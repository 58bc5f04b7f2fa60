import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import CALL, METHODS, PATHS, ROOT, daily, findings, prices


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
    with pytest.raises(pm.InputError, match="seasonal=4"):
        pm.monitor(prices(), "y", "x", 100, seasonal=True)
    with pytest.raises(pm.InputError, match="calibration rows: 60"):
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
    named = "2024-01-31 12:00:00 .* 2024-04-01 10:00:00.* 2 skips"
    with pytest.warns(pm.SkippedPeriodsWarning, match=named):
        pm.monitor(holed, "y", "x", "2024-05", draws=0)


def test_a_year_is_not_taken_for_a_row_number():
    df = daily(prices(n=2100)).reset_index()
    with pytest.raises(pm.InputError, match="time=.*'date'"):
        pm.monitor(df, "y", "x", "2005", draws=0)
    assert pm.monitor(df, "y", "x", 2005, draws=0)["m"] == 2005


def bars(first, last, minutes, **more):
    days = pd.bdate_range(first, last, **more)
    return pd.DatetimeIndex(
        [d + pd.Timedelta(minutes=k) for d in days for k in minutes]
    )


def trading(weekmask):
    return pd.bdate_range("2022-01-02", "2023-06-30", freq="C", weekmask=weekmask)


HALF_HOURS = bars("2024-10-01", "2024-12-20", range(570, 960, 30))
EARLY_CLOSE = HALF_HOURS[(HALF_HOURS.day != 15) | (HALF_HOURS.hour < 13)]
BERLIN = pd.date_range("2024-03-10", "2024-04-20", freq="h", tz="Europe/Berlin")
FRIDAYS = pd.date_range("1995-01-06", "2024-12-27", freq="W-FRI")
SHORT_LAST_BAR = bars("2024-01-01", "2024-04-30", [555, 615, 675, 735, 750])
DAYS = pd.date_range("2015", "2024-12-31")
CALENDARS = {
    "early close": (EARLY_CLOSE, EARLY_CLOSE.time, [True, 13]),
    "clock change": (BERLIN, BERLIN.hour, [True, 24]),
    "hour of the week": (BERLIN, BERLIN.hour + 24 * BERLIN.day_of_week, [168]),
    "short last bar": (SHORT_LAST_BAR, SHORT_LAST_BAR.time, [True, 5]),
    "weeks": (FRIDAYS, np.minimum((FRIDAYS.day_of_year - 1) // 7, 51), [True, 52]),
    "days of the year": (
        DAYS,
        DAYS.strftime("%m%d").str.replace("0229", "0228"),
        [365],
    ),
    **{
        mask: (days := trading(mask), days.day_of_week, [True, mask.count("1"), 7])
        for mask in ("1111110", "1111001", "1111100")
    },
}


def seasonal_prices(index, keys):
    codes = pd.factorize(np.asarray(keys))[0]
    effects = np.random.default_rng(3).normal(0, 5, codes.max() + 1)
    df = prices(n=len(index)).set_axis(index)
    return df.assign(y=df["y"] + effects[codes]), codes


@pytest.mark.parametrize("name", CALENDARS)
def test_seasons_follow_the_local_calendar(name, tmp_path):
    index, keys, asked = CALENDARS[name]
    df, codes = seasonal_prices(index, keys)
    m = len(df) * 2 // 5
    design = np.c_[df["x"], np.eye(codes.max() + 1)[codes]]
    expected = df["y"] - design @ np.linalg.lstsq(design[:m], df["y"][:m])[0]
    for seasonal in asked:
        call = {"start": index[m], "seasonal": seasonal, "draws": 0, "horizon": 9000}
        ds = pm.monitor(df, "y", "x", **call)
        np.testing.assert_allclose(ds["gap"], expected, atol=1e-8)
        assert "rare_season_time" not in ds
    pm.calibrate(df[:m], "y", "x", **call).save(tmp_path / "state.npz")
    live = pm.Monitor.load(tmp_path / "state.npz")
    live.update(df)
    xr.testing.assert_equal(live.result(), ds)


@pytest.mark.parametrize("special", ["2022-03-12", "2023-03-11"])
def test_a_special_session_is_no_gap_and_gets_no_effect(special):
    days = trading("1111100").union(pd.to_datetime([special]))
    df, _ = seasonal_prices(days, days.day_of_week)
    call = {"y": "y", "x": "x", "seasonal": True, "horizon": 200, "start": "2023"}
    ds = pm.monitor(df, **call)
    assert ds["rare_season_time"] == pd.Timestamp(special)
    assert special in findings(ds)["rare-season"].text
    assert findings(ds)["rare-season"].text in ds.cointmon.summary()["note"].item()
    line = ds["intercept"].item() + ds["beta"].item() * df.loc[special, "x"]
    assert ds["gap"].sel(time=special) == pytest.approx(df.loc[special, "y"] - line)
    live = pm.calibrate(df[:"2022"], **call)
    live.update(df)
    xr.testing.assert_equal(live.result(), ds)


@pytest.mark.parametrize(
    ("grid", "step", "asked"), [("MS", 3, True), ("MS", 2, 6), ("D", 7, True)]
)
def test_the_seasons_are_those_of_the_complete_rows(grid, step, asked):
    df = prices(n=1500).set_axis(pd.date_range("1900", periods=1500, freq=grid))
    df.iloc[np.arange(1500) % step > 0, 1] = np.nan
    df.iloc[1300:, 0] += 30
    call = {"y": "y", "x": "x", "start": df.index[1100], "seasonal": asked}
    ds = pm.monitor(df, **call, missing="drop")
    alone = pm.monitor(df.dropna(), **call)
    np.testing.assert_array_equal(ds["gap"].dropna("time"), alone["gap"])
    assert ds.cointmon.diagnose(df).equals(alone.cointmon.diagnose(df.dropna()))


@pytest.mark.parametrize(
    ("code", "period"),
    [("h", 25), ("h", 23), ("h", 160), ("W", 50), ("B", 6), ("B", 240), ("D", 360)],
)
def test_a_number_is_the_length_of_the_cycle(code, period):
    index = pd.date_range("1990", periods=4 * period + 200, freq=code)
    df, codes = seasonal_prices(index, np.arange(len(index)) % period)
    m, design = 3 * period + 100, np.c_[df["x"], np.eye(period)[codes]]
    expected = df["y"] - design @ np.linalg.lstsq(design[:m], df["y"][:m])[0]
    ds = pm.monitor(df, "y", "x", index[m], seasonal=period, draws=0)
    np.testing.assert_allclose(ds["gap"], expected, atol=1e-8)


def test_a_time_stamp_a_little_early_or_late_keeps_its_season():
    hours = pd.date_range("2024-01-01", periods=600, freq="h")
    df, _ = seasonal_prices(hours, hours.hour)
    seconds = pd.to_timedelta(np.random.default_rng(0).integers(-30, 30, 600), "s")
    seconds = seconds.where(np.arange(600) % 7 == 0, pd.Timedelta(0))
    exact, jittered = (
        pm.monitor(df.set_axis(index), "y", "x", index[400], seasonal=True, draws=0)
        for index in (hours, hours + seconds)
    )
    np.testing.assert_array_equal(jittered["gap"], exact["gap"])


def test_seasons_are_counted_by_rows_only_with_a_warning():
    df = prices(n=len(HALF_HOURS)).set_axis(HALF_HOURS)
    with pytest.warns(pm.SkippedPeriodsWarning, match="seasonal=5 .*by rows"):
        pm.monitor(df, "y", "x", "2024-11", seasonal=5, draws=0)


def test_an_older_state_keeps_its_weeks_in_turn():
    """The file was written by b51c619, on the first 700 of these rows."""
    df, _ = seasonal_prices(FRIDAYS, FRIDAYS.day_of_year // 7)
    df.iloc[650:, 0] += 40
    live = pm.Monitor.load(ROOT / "tests/data/version2/seasons/weekly.npz")
    live.update(df)
    design = np.c_[df["x"], np.eye(52)[np.arange(len(df)) % 52]]
    expected = df["y"] - design @ np.linalg.lstsq(design[:600], df["y"][:600])[0]
    np.testing.assert_allclose(live.result()["gap"], expected, atol=1e-8)
    assert len(live.result().cointmon.diagnose(df)) == 1


@pytest.mark.parametrize(("code", "period"), [("D", 7), ("h", 24), ("W", 52)])
def test_periods_have_the_seasons_of_their_dates(code, period):
    periods = pd.period_range("2001-01-01", periods=400, freq=code)
    found = [
        pm.monitor(prices(n=400).set_axis(index), "y", "x", index[300], seasonal=True)
        for index in (periods, periods.to_timestamp())
    ]
    np.testing.assert_array_equal(found[0]["gap"], found[1]["gap"])


def test_weekends_are_no_gap_beside_a_market_that_never_closes():
    df = prices().set_axis(pd.date_range("2021", periods=200))
    panel = pd.concat({"coin": df, "stock": df[df.index.day_of_week < 5]}, names=["n"])
    assert pm.backtest(panel, "y", "x", "2021-05", by="n")["m"].min() == 86
