"""Renewal and restarts, in a backtest and live."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import METHODS, daily, kinds, prices

POLICY = {"y": "y", "x": "x", "horizon": 25, "renew": 70, "restart": 50, "draws": 20}


def twice_broken(seed=0, n=330):
    df = prices(seed, shift=60, n=n, at=118 + 7 * seed)
    return df.assign(y=df["y"] - 90 * (df.index >= 260))


def test_each_episode_is_a_monitor_on_its_own_rows():
    df = twice_broken()
    ds = pm.backtest(df, **POLICY, start=60, method="calibrated")
    first, m = 60, 60
    for number in ds["episode"]:
        episode, rows = ds.sel(episode=number), df[first - m : first + 25]
        alone = pm.monitor(rows, "y", "x", first, horizon=25, method="calibrated")
        last = int(alone["alarm_time"].fillna(rows.index[-1]))
        found = [
            episode[f"episode_{n}"].item() for n in ("start", "end", "m", "status")
        ]
        assert found == [first, last, m, alone["status"].item()]
        span = {"time": slice(first, last)}
        for name in ("residual", "detector", "boundary", "p_value"):
            np.testing.assert_array_equal(ds[name].sel(span), alone[name].sel(span))
        first, m = (last + 51, 50) if alone["alarmed"] else (last + 1, 70)
    assert first >= len(df)
    assert ds.cointmon.score([118, 260], window=2)["detected"].item() == 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("leave_out", [None, "renew", "restart"])
def test_live_equals_the_backtest_however_it_is_fed(method, leave_out, tmp_path):
    frames = {
        name: twice_broken(n)[2 * n : 300 - 9 * n] for n, name in enumerate("abc")
    }
    df = pd.concat(frames, names=["pair", "row"]).reset_index()
    call = POLICY | {"by": "pair", "time": "row", "method": method, leave_out: None}
    call.pop(None, None)
    if leave_out == "renew":
        call["horizon"] = 240
    heard, told = [], []
    ds = pm.backtest(df, **call, start=60, listeners=[heard.append])
    live, rng = pm.calibrate(df[df["row"] < 60], **call), np.random.default_rng(0)
    for rows in np.split(np.arange(60, 300), np.unique(rng.integers(1, 240, 40))):
        told += live.update(df[df["row"].isin(rows)])
        live.save(tmp_path / "state.npz")
        live = pm.Monitor.load(tmp_path / "state.npz")
    xr.testing.assert_identical(live.result(), ds)
    assert sorted(kinds(told, "alarm")) == sorted(kinds(heard, "alarm")) != []
    assert len(live.alarms()) == len(ds.cointmon.alarms())


def test_row_by_row():
    df = daily(twice_broken())
    live = pm.calibrate(df[:60], **POLICY)
    events = [event for _, row in df[60:].iterrows() for event in live.update(row)]
    ds = pm.backtest(df, **POLICY, start=df.index[60])
    xr.testing.assert_equal(live.result(), ds)
    assert len(kinds(events, "calibrated")) == ds.sizes["episode"] - 1 > 4


def test_each_episode_has_its_own_random_stream():
    df = prices(n=300)
    # With so large a gamma the detector is the stream's noise alone.
    call = POLICY | {
        "renew": 100,
        "gamma": 5,
        "boundary": pm.WeightedBoundary(critical=9),
    }
    noise = (
        pm.backtest(df, **call, start=100)["detector"][100:].to_numpy().reshape(8, 25)
    )
    assert len(np.unique(noise, axis=0)) == 8


def test_the_error_rate_is_stated_by_the_year():
    df = daily(prices(n=600))
    ds = pm.backtest(df, **POLICY | {"horizon": 130}, start=df.index[100])
    rate = ds.cointmon.summary()["false_alarms_per_year"].item()
    assert rate == pytest.approx(0.05 * 261 / 130, rel=0.01)
    assert " 0.1 a year" in ds.cointmon.report()


def test_a_renewal_that_fails_is_tried_again():
    df = prices(n=330)
    df.loc[100:190, ["x", "y"]] -= df.loc[100:190, ["x"]].to_numpy() - 50
    with pytest.warns(pm.SkippedSeriesWarning, match="restart.*constant"):
        ds = pm.backtest(df, **POLICY, start=60, method="calibrated", alpha=0.01)
    statuses = ds["episode_status"].to_numpy().tolist()
    assert "stable" in statuses[statuses.index("constant") :]


def test_renew_needs_a_horizon():
    with pytest.raises(pm.InputError, match="renew=.*horizon="):
        pm.backtest(prices(), "y", "x", 100, renew=50)


def test_a_selection_without_its_episodes_is_refused():
    ds = pm.backtest(prices(), pairs=["y~x"], horizon=30, renew=100, draws=0)
    with pytest.raises(pm.InputError, match="`episode`"):
        ds.drop_dims("episode").cointmon.summary()
