import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._base import progress
from tests.helpers import CALL, METHODS, prices


@pytest.mark.parametrize("method", ["calibrated", "wagner-wied", "reverse"])
def test_a_huge_horizon_is_refused(frame, method):
    with pytest.raises(pm.InputError, match="horizon=1000000000 .*limit.*10,000,000"):
        pm.monitor(frame, **CALL, method=method, horizon=10**9)


def test_too_many_pairs_and_too_long_a_design_are_refused():
    with pytest.raises(pm.InputError, match="12,497,500 series.*limit.* 8 GiB"):
        pm.backtest(pd.DataFrame(np.ones((200, 5000))), start=100, pairs="all")
    with pytest.raises(pm.InputError, match="T = 1,000,000,000 .* 200,000,000"):
        pm.simulate.Design(T=10**9, m=100)


@pytest.mark.parametrize(("asked", "tty"), [(True, True), (True, False), (False, True)])
def test_progress_is_shown_only_on_a_terminal(frame, monkeypatch, capsys, asked, tty):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: tty)
    pm.backtest(frame, **CALL, method="calibrated", progress=asked)
    assert ("futures" in capsys.readouterr().err) == (asked and tty)


@pytest.mark.parametrize("method", METHODS)
def test_no_result_shares_mutable_state(frame, method):
    live = pm.calibrate(frame, **CALL, method=method, horizon=60)
    for make in (lambda: pm.monitor(frame, **CALL, method=method), live.result):
        ds, given = make(), frame.copy()
        expected = ds.copy(deep=True)
        ds["residual"].to_pandas().index.name = "Month"
        ds["beta"].to_pandas().index.name = "Term"
        ds.attrs.clear()
        for variable in ds.data_vars.values():
            variable.to_numpy()[...] = np.zeros((), variable.dtype)
        xr.testing.assert_identical(make(), expected)
        assert make().cointmon.alarms()["detector"].notna().all()
        pd.testing.assert_frame_equal(frame, given)


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1500-01", periods=200, freq="M"),
        pd.period_range("2200", periods=200, freq="Y"),
        pd.date_range("1600", periods=200, unit="s"),
        pd.Index(2**60 + 1 + np.arange(200)),
    ],
)
def test_far_dates_and_large_integers_survive_netcdf(index, tmp_path):
    df = prices(shift=20).set_axis(index)
    ds = pm.monitor(df, "y", "x", index[100], method="calibrated", alpha=0.01)
    ds.to_netcdf(tmp_path / "r.nc")
    for each in (ds, xr.load_dataset(tmp_path / "r.nc")):
        assert each.cointmon.summary()["alarm_time"].item() == index[152]
        assert each.cointmon.diagnose(df)["onset"].item() == index[150]
        assert each.cointmon.plot().axes
    quiet = pm.monitor(df[:150], "y", "x", index[100], draws=0)
    quiet.to_netcdf(tmp_path / "quiet.nc")
    summary = xr.load_dataset(tmp_path / "quiet.nc").cointmon.summary()
    assert summary["alarm_time"].isna().all()


def test_begin_sweeps_the_look_back(frame):
    ds = pm.monitor(frame, **CALL, begin=["1980Q1", "1982Q2"])
    assert ds["m"].to_numpy().tolist() == [60, 51]
    alone = pm.monitor(frame["1982Q2":], **CALL)
    np.testing.assert_array_equal(ds["detector"][1, 9:], alone["detector"])
    with pytest.raises(pm.InputError, match="begin='1996'.*no rows"):
        pm.monitor(frame, **CALL, begin="1996")
