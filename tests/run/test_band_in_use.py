"""The band and the z-score rule together with the library's other features."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import daily, prices

DAYS = daily(prices(n=400)).index
PANEL = {"y": "y", "x": "x", "by": "id"}
POLICY = {"horizon": 60, "renew": 100, "restart": 50}
either_method = pytest.mark.parametrize("method", ["band", "z-score"])


def book():
    """Return a stable series, one that breaks, and one that begins late and breaks."""
    frames = {
        "stable": daily(prices(0, n=400)),
        "broken": daily(prices(1, shift=9, n=400, at=190)),
        "late": daily(prices(2, shift=-9, n=400, at=300))[70:],
    }
    return pd.concat(frames, names=["id"]).reset_index("id")


@either_method
@pytest.mark.parametrize(
    "options",
    [{}, {"margin": 6, "beta": 1}, {"beta": "pooled"}, {"calibration": "auto"}],
)
def test_a_saved_live_monitor_equals_the_backtest(method, options, tmp_path):
    df = book()
    call = PANEL | POLICY | options | {"method": method, "start": DAYS[170]}
    live = pm.calibrate(df[df.index < DAYS[171]], **call)
    reasons = []
    for stop in (172, 175, 192, 193, 260, 399):
        events = live.update(df[df.index <= DAYS[stop]])
        reasons += [event.reason for event in events if event.kind == "alarm"]
        live.save(tmp_path / "s.npz")
        live = pm.Monitor.load(tmp_path / "s.npz")
    expected = pm.backtest(df, **call)
    for name in ("band", "detector", "reason", "episode_reason", "alarm_time"):
        xr.testing.assert_equal(live.result()[name], expected[name])
    assert reasons == expected.cointmon.alarms()["reason"].tolist()
    assert sorted(reasons) == sorted(live.alarms()["reason"])
    assert len(reasons) == 2
    last_bands = expected["band"].isel(time=-1).to_series()
    assert live.status()["band"].to_dict() == last_bands.to_dict()


@either_method
def test_the_new_columns_go_last_and_survive_netcdf(method, tmp_path):
    ds = pm.backtest(book(), **PANEL, **POLICY, method=method)
    ds.to_netcdf(tmp_path / "result.nc")
    stored = xr.load_dataset(tmp_path / "result.nc")
    assert stored.cointmon.report() == ds.cointmon.report()
    assert stored.cointmon.paths().columns[-1] == "band"
    for table in ("summary", "alarms", "episodes"):
        found, expected = (getattr(each.cointmon, table)() for each in (stored, ds))
        assert found.columns[-1] == "reason"
        assert found["reason"].tolist() == expected["reason"].tolist()


def test_in_a_sweep_only_the_methods_with_a_band_have_one():
    df = daily(prices(shift=30))
    ds = pm.monitor(df, "y", "x", DAYS[100], method=["band", "randomised", "z-score"])
    alone = pm.monitor(df, "y", "x", DAYS[100], method="band")
    np.testing.assert_array_equal(ds.cointmon.sel(method="band")["band"], alone["band"])
    assert ds["band"].notnull().any("time").to_numpy().tolist() == [True, False, True]
    assert (ds["reason"] != "").to_numpy().tolist() == [True, False, True]
    assert "band" not in pm.monitor(df, "y", "x", DAYS[100])


@either_method
def test_the_plot_draws_the_band_around_the_line(method):
    ds = pm.monitor(daily(prices(shift=9)), "y", "x", DAYS[100], method=method)
    fitted = ds["observed"] - ds["gap"]
    (shade,) = ds.cointmon.plot(fit=True).axes[0].collections
    heights = shade.get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx((fitted + ds["band"]).max())
    assert heights.min() == pytest.approx((fitted - ds["band"]).min())


def test_a_sweep_draws_no_edge_of_the_band_on_a_side_that_is_ignored():
    call = {"method": ["band", "z-score"], "direction": "above"}
    ds = pm.monitor(daily(prices()), "y", "x", DAYS[100], **call)
    lines = ds.cointmon.plot().axes[0].lines
    edges = [each.get_ydata()[-1] for each in lines if each.get_linestyle() == "--"]
    assert edges == ds["band"].isel(time=-1).to_numpy().tolist()


def test_a_fixed_boundary_under_the_default_method_is_a_mismatch():
    rule = {"statistic": pm.ZScore(), "boundary": pm.FixedBoundary()}
    with pytest.warns(pm.MismatchedComponentsWarning, match="method='z-score'"):
        pm.monitor(prices(), "y", "x", 100, **rule)
    with pytest.raises(pm.InputError, match=r"FixedBoundary\(3\)"):
        pm.monitor(prices(), "y", "x", 100, method="z-score", boundary=3)


@either_method
def test_power_and_diagnose_take_the_method(method):
    df = daily(prices(shift=9))
    ds = pm.monitor(df, "y", "x", DAYS[100], method=method)
    assert ds.cointmon.diagnose(df)["onset"].item() == DAYS[150]
    power = pm.power(df, "y", "x", DAYS[100], method=method, sizes=[1, 9])
    assert power["false_alarm_rate"] < 0.05
    assert power["power"].sel(kind="shift").to_numpy().round(1).tolist() == [0, 1]


def test_a_pooled_slope_widens_the_band_by_its_own_error():
    df = book()
    df["x"] += np.where(df.index >= DAYS[180], 300.0, 0.0)
    call = PANEL | {"method": "band", "start": DAYS[170]}
    pooled = pm.backtest(df, **call, beta="pooled")
    known = pm.backtest(df, **call, beta=float(pooled["beta"][0, 0]))
    assert (pooled["band"].isel(time=-1) > known["band"].isel(time=-1)).all()


def test_with_renewals_each_series_starts_after_its_own_first_rows():
    df = book()
    df.loc[(df["id"] == "stable") & (df.index == DAYS[5]), "y"] = np.nan
    call = PANEL | POLICY | {"method": "band", "missing": "drop"}
    starts = {"stable": DAYS[101], "broken": DAYS[100], "late": DAYS[170]}
    found, expected = pm.backtest(df, **call), pm.backtest(df, **call, start=starts)
    xr.testing.assert_equal(found, expected)


def test_each_point_of_a_sweep_counts_its_first_rows_from_its_own_begin():
    df = daily(prices(n=400))
    ds = pm.backtest(df, "y", "x", **POLICY, begin=[DAYS[0], DAYS[30]])
    assert ds.cointmon.summary()["monitoring_start"].tolist() == [DAYS[100], DAYS[130]]


def test_a_series_with_too_few_rows_is_named_and_the_others_run():
    df = book()
    df = df[(df["id"] != "late") | (df.index < DAYS[170])]
    with pytest.warns(pm.SkippedSeriesWarning, match="late"):
        ds = pm.backtest(df, **PANEL, **POLICY, method="band")
    assert ds["status"].sel(id="broken") == "alarm"
    with pytest.raises(pm.InputError, match="100"):
        pm.backtest(daily(prices(n=100)), "y", "x", **POLICY)


def test_without_renewals_a_start_is_still_required(cli):
    with pytest.raises(pm.InputError, match="start"):
        pm.backtest(daily(prices()), "y", "x", restart=50)
    code, _, err = cli("run data.csv --y y --x a")
    assert (code, "--start" in err) == (2, True)


def test_the_commands_give_the_reason(cli):
    df = daily(prices(shift=9))
    df.to_csv("p.csv")
    flags = "--y y --x x --method band --horizon 100 --renew 100"
    reason = pm.monitor(df, "y", "x", DAYS[100], method="band")["reason"].item()
    assert reason in " ".join(cli(f"run p.csv {flags}")[1].split())
    line = f"watch p.csv --state s.npz --start {DAYS[100]:%F} --json {flags}"
    (alarm,) = json.loads(cli(line)[1])["new_alarms"]
    assert alarm["reason"] == reason
