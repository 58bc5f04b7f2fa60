"""A margin and a known slope for each series."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._report.settings import reproducing_call
from pdmonitor._results.view import View
from tests.helpers import CALL, daily, make_panel, prices

PANEL = CALL | {"by": "state", "time": "quarter", "method": "calibrated", "horizon": 60}
MARGINS = {"AK": 0.5, "CA": 30, "NY": 2, "TX": 0}
SLOPES = {"AK": 1.0, "CA": 0.9, "NY": 1.1, "TX": 0.8}
PAIRS = {"start": "2023-06-01", "method": "calibrated", "horizon": 100}


@pytest.fixture
def wide():
    first, second = prices(0, 6), prices(1, 6)
    return daily(pd.concat([first, second], axis=1).set_axis(list("ABCD"), axis=1))


@pytest.mark.parametrize(
    "more", [{}, {"method": "randomised"}, {"renew": 55, "horizon": 20}]
)
def test_each_series_gets_what_it_would_alone(panel, more):
    beta = pd.DataFrame({"a": SLOPES})
    call = PANEL | more
    ds = pm.backtest(panel, **call, margin=MARGINS, beta=beta, chunk_size=3)
    table = ds.cointmon.summary()
    for state, margin in MARGINS.items():
        alone = pm.backtest(panel, **call, margin=margin, beta={"a": SLOPES[state]})
        xr.testing.assert_equal(
            *(
                d.sel(state=state).drop_dims("episode", errors="ignore")
                for d in (ds, alone)
            )
        )
        for name in ("note", "detectable_shift"):
            assert table.loc[state, name] == alone.cointmon.summary().loc[state, name]


def test_entries_work_in_sweeps_power_and_files(panel, tmp_path):
    call = PANEL | {"x": "a"}
    ds = pm.backtest(
        panel, **call, margin={"none": None, "own": MARGINS}, beta=[None, SLOPES]
    )
    ds.to_netcdf(tmp_path / "r.nc")
    own = xr.load_dataset(tmp_path / "r.nc").sel(margin="own").isel(beta_name=1)
    assert own["beta"].to_numpy().ravel().tolist() == list(SLOPES.values())
    lines = own.cointmon.report().splitlines()
    assert " 30" in next(line for line in lines if line.lstrip().startswith("CA"))
    assert len(own.cointmon.diagnose(panel)) == 4
    curves = pm.power(panel, **call, margin=MARGINS, replications=20)
    alone = pm.power(panel, **call, margin=30, replications=20)
    xr.testing.assert_equal(curves.sel(state="CA"), alone.sel(state="CA"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"margin": {"CA": 1, "NY": 2}}, "margin=.*'AK', 'TX'"),
        ({"beta": pd.Series(SLOPES | {"NY": np.nan})}, "beta=.*no entry.*'NY'"),
        ({"margin": MARGINS | {"WA": 1}}, r"margin=.*\(WA\)"),
        ({"margin": MARGINS | {"NY": -1}}, "margin.*'NY'.*-1"),
        ({"beta": SLOPES | {"NY": "one"}}, "Series 'NY'"),
        ({"margin": pd.Series({"WA": 1})}, "margin=.*'AK', 'CA', 'NY', 'TX'"),
        ({"direction": {"CA": "above"}}, "direction=.*sweep"),
    ],
)
def test_bad_entries_are_refused_by_name(panel, given, message):
    for call in (pm.backtest, pm.calibrate):
        with pytest.raises(pm.InputError, match=message):
            call(panel, **PANEL | {"x": "a"}, **given)


def test_a_live_monitor_keeps_entries_for_series_that_join(panel, tmp_path):
    call = PANEL | {"x": "a", "margin": pd.Series(MARGINS), "beta": pd.Series(SLOPES)}
    early = panel[(panel["quarter"] < "1996Q1") & (panel["state"] != "CA")]
    pm.calibrate(early, **call, revisions="keep").save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    live.update(panel)
    xr.testing.assert_equal(live.result(), pm.backtest(panel, **call))
    assert (
        live.status().loc["CA", "detectable_shift"]
        >= 30
        > live.status()["detectable_shift"].median()
    )
    live.check_settings(margin=MARGINS, beta=SLOPES)
    with pytest.raises(pm.InputError, match="margin=.*differs"):
        live.check_settings(margin=MARGINS | {"CA": 3})
    with pytest.warns(pm.SkippedSeriesWarning, match="no entry.*'WA'"):
        live.update(make_panel(["WA"]))
    assert live.status().loc["WA", "needs_attention"]
    assert "entry: 'WA'." in reproducing_call(View(live.result()))
    live.add_entries(margin={"WA": 1}, beta={"WA": 1.5})
    live.update(make_panel(["WA"]))
    assert live.status().loc["WA", "beta_a"] == 1.5


def test_a_dict_is_by_series_only_if_its_keys_say_so(panel):
    lower = {key.lower(): margin for key, margin in MARGINS.items()}
    assert "margin" not in pm.backtest(panel, **PANEL, margin=lower).dims
    numbered = make_panel([1, 2, 3])
    for keys in ([1, 5], [1, 2], [1, 2, 3, 4]):
        with pytest.warns(UserWarning, match="margin=.*sweep"):
            ds = pm.backtest(numbered, **PANEL, margin=dict.fromkeys(keys, 1))
        assert ds.sizes["margin"] == len(keys)
    assert (
        "margin" not in pm.backtest(numbered, **PANEL, margin={1: 1, 2: 2, 3: 3}).dims
    )
    assert pm.backtest(numbered, **PANEL, margin={7: 1, 8: 2}).sizes["margin"] == 2


def test_an_added_pair_brings_its_entries(wide, tmp_path):
    own = {"margin": {("A", "B"): 1, "C~D": 9}, "beta": {"A~B": 1, "C~D": 0.99}}
    live = pm.calibrate(
        wide[:120], pairs=["A~B"], margin={"A~B": 1}, beta={"A~B": 1}, **PAIRS
    )
    with pytest.raises(pm.InputError, match="no entry.*'C~D'"):
        live.add_pairs(["C~D"])
    with pytest.raises(pm.InputError, match="margin=.*differs"):
        live.add_entries(margin={"A~B": 2, "C~D": 9})
    live.add_entries(**own)
    live.add_pairs(["C~D"])
    live.update(wide[:140])
    live.save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    live.update(wide)
    ds = pm.backtest(wide, pairs=["A~B", "C~D"], **own, **PAIRS)
    xr.testing.assert_equal(live.result(), ds)
    assert ds["status"].to_numpy().tolist() == ["alarm", "stable"]


def test_the_command_takes_entries(cli, wide, panel):
    wide.to_csv("wide.csv")
    shared = "wide.csv --start 2023-06-01 --method calibrated --horizon 100 --json"
    both = "--pairs A~B C~D --margin a~b=1 C~D=9 --beta A~B=1 C~D=0.99"
    cli(f"watch {shared} --state s --pairs A~B --margin A~B=1 --beta A~B=1")
    for command in (f"run {shared}", *[f"watch {shared} --state s"] * 2):
        runs = json.loads(cli(f"{command} {both}")[1])["runs"]
        assert [(r["status"], r["beta_x"]) for r in runs] == [
            ("alarm", 1),
            ("stable", 0.99),
        ]
    error = cli(f"run {shared} --pairs A~B C~D --margin A~B=1")[2]
    assert re.search("--margin .*no entry.*'C~D'", error)

    panel.to_csv("panel.csv", index=False)
    line = "run panel.csv --y y --x a b --by state --start 1995Q1 --json --beta"
    runs = json.loads(cli(line, *(f"{s}@a={v}" for s, v in SLOPES.items()))[1])["runs"]
    assert [run["beta_a"] for run in runs] == list(SLOPES.values())
