import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import CALL, METHODS, PATHS, daily, prices


def with_seasons(frame):
    return (
        frame
        + np.array([[9, 0, 4], [-3, 5, 0], [0, 0, 1], [7, 2, 0]])[
            frame.index.quarter - 1
        ]
    )


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_seasonal_effects_equal_dummies(frame, trend):
    frame, call = with_seasons(frame), CALL | {"estimator": "fixed", "trend": trend}
    dummies = {f"q{n}": 1.0 * (frame.index.quarter == n) for n in (2, 3, 4)}
    ds = pm.monitor(frame, **call, seasonal=True)
    expected = pm.monitor(frame.assign(**dummies), **call | {"x": ["a", "b", *dummies]})
    np.testing.assert_allclose(ds["residual"], expected["residual"], atol=1e-9)
    np.testing.assert_allclose(ds["beta"], expected["beta"][:2])


@pytest.mark.parametrize("method", [*METHODS, "reverse"])
def test_seasons_change_nothing_once_fitted(frame, method, tmp_path):
    call = CALL | {"method": method, "seasonal": True, "horizon": 60}
    ds = pm.monitor(with_seasons(frame), **call)
    centred = frame + (with_seasons(frame) - frame).mean()
    for name in PATHS:
        xr.testing.assert_allclose(
            ds[name], pm.monitor(centred, **call)[name], atol=1e-6
        )
    pm.calibrate(with_seasons(frame)[:71], **call).save(tmp_path / "state.npz")
    live = pm.Monitor.load(tmp_path / "state.npz")
    live.update(with_seasons(frame))
    xr.testing.assert_identical(live.result(), ds)


@pytest.mark.parametrize(
    ("code", "period"),
    [("QS", 4), ("ME", 12), ("2MS", 6), ("W-FRI", 52), ("B", 5), ("D", 7)],
)
def test_the_period_comes_from_the_dates(code, period):
    df = prices().set_axis(pd.date_range("1970", periods=200, freq=code))
    ds = pm.monitor(df, "y", "x", df.index[150], seasonal={"a": True, "b": period})
    np.testing.assert_array_equal(*ds["residual"])


def test_a_dropped_row_does_not_shift_the_seasons(frame):
    frame = with_seasons(frame)
    frame.iloc[[20, 70], 0] = np.nan
    ds = pm.monitor(frame, **CALL, seasonal=True, missing="drop", end="2000Q4")
    assert abs(ds["residual"]).max() < 4


def test_seasons_that_cannot_be_told_or_fitted_are_refused(frame):
    with pytest.raises(pm.InputError, match="as in seasonal=4"):
        pm.monitor(prices(), "y", "x", 100, seasonal=True)
    with pytest.raises(pm.InputError, match="Too few calibration rows"):
        pm.monitor(frame, **CALL, seasonal=52)


def test_nights_are_no_gaps_and_the_largest_real_one_is_named():
    days = pd.bdate_range("2024-01-02", periods=120)
    bars = pd.DatetimeIndex(
        [d + pd.Timedelta(hours=h) for d in days for h in (10, 11, 12)]
    )
    df = prices(n=360).set_axis(bars)
    assert pm.monitor(df, "y", "x", "2024-05", draws=0)["m"] == 258
    holed = df.drop(
        df["2024-01-15":"2024-01-26"].index.union(df["2024-02":"2024-03"].index)
    )
    named = "between 2024-01-31 12:00:00 and 2024-04-01 10:00:00, the largest of 2"
    with pytest.warns(pm.SkippedPeriodsWarning, match=named):
        pm.monitor(holed, "y", "x", "2024-05", draws=0)


def test_a_year_is_not_taken_for_a_row_number():
    df = daily(prices(n=2100)).reset_index()
    with pytest.raises(pm.InputError, match="time=, perhaps one of 'date'"):
        pm.monitor(df, "y", "x", "2005", draws=0)
    assert pm.monitor(df, "y", "x", 2005, draws=0)["m"] == 2005
