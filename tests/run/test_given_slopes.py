"""Slopes that the user knows."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.stattools import adfuller

import pdmonitor as pm
from tests.helpers import CALL, METHODS, assert_same_paths, prices


@pytest.mark.parametrize("method", [*METHODS, "reverse"])
@pytest.mark.parametrize("beta", [{"b": -0.5}, {"b": -0.4, "a": 1}])
@pytest.mark.parametrize("terms", [{}, {"trend": "ct", "seasonal": True}])
def test_it_equals_monitoring_y_less_those_terms(frame, method, beta, terms):
    ds = pm.monitor(frame, **CALL, method=method, beta=beta, **terms)
    less = frame.assign(y=frame["y"] - frame[list(beta)] @ pd.Series(beta))
    rest = [name for name in "ab" if name not in beta]
    expected = pm.monitor(less, **CALL | {"x": rest}, method=method, **terms)
    assert_same_paths(ds, expected, 1e-7, ("gap", "detector", "boundary"))
    np.testing.assert_array_equal(ds["observed"], frame["y"])
    assert ds["beta"].sel(regressor="b") == beta["b"]
    assert ds["beta_given"].to_numpy().tolist() == ["a" in beta, True]
    np.testing.assert_allclose(ds["beta"][: len(rest)], expected["beta"])
    ours, theirs = (each.cointmon.summary().iloc[0] for each in (ds, expected))
    np.testing.assert_allclose(ours["detectable_shift"], theirs["detectable_shift"])
    assert f"- {-beta['b']} b" in ours["equation"]


def test_check_diagnose_and_power_keep_the_users_columns():
    df = prices()
    df["y"] += 0.5 * df["x"] * (df.index >= 150)
    found = pm.check(df, "y", "x", 100, beta=1).iloc[0]
    spread = (df["y"] - df["x"])[:100]
    theirs = adfuller(spread, result_object=True)
    assert found["engle_granger"] == pytest.approx(theirs.statistic, rel=0.02)
    assert "cointegration" in found["conclusion"]

    ds = pm.monitor(df, "y", "x", 100, method="calibrated", beta=1)
    assert "x 1 (given)" in ds.cointmon.report()
    row = ds.cointmon.diagnose(df).iloc[0]
    assert (row["verdict"], row["onset"]) == ("coefficients changed", 150)
    assert row["beta_x_before"] == 1
    assert row["beta_x_after"] == pytest.approx(1.5, abs=0.15)

    options = {"start": 100, "replications": 50}
    xr.testing.assert_allclose(
        pm.power(df, "y", "x", beta=1, **options),
        pm.power(df.assign(y=df["y"] - df["x"]), "y", [], **options),
    )


def test_a_list_sweeps_and_a_dict_does_not(frame):
    sets = {"one": "a", "two": ["b", "a"]}
    call = CALL | {"x": sets}
    ds = pm.monitor(frame, **call, beta=[None, {"a": 1}, {"b": 0}])
    assert ds["beta_name"].to_numpy().tolist() == ["None", "a=1", "b=0"]
    alone = pm.monitor(frame, **CALL | {"x": ["b", "a"]}, beta={"a": 1})
    assert_same_paths(ds.sel(x="two", beta_name="a=1"), alone)
    assert_same_paths(*(ds.sel(x="one", beta_name=n) for n in ("b=0", "None")))
    table = ds.cointmon.diagnose(frame)
    assert table.loc[("two", "a=1"), "beta_a_before"] == 1


def test_live_panels_and_episodes(panel, tmp_path):
    call = CALL | {"by": "state", "time": "quarter", "beta": {"a": 1}}
    call |= {"horizon": 10, "renew": 60, "restart": 50}
    pm.calibrate(panel[panel["quarter"] < "1997Q1"], **call).save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    events = live.update(panel)
    xr.testing.assert_equal(live.result(), pm.backtest(panel, **call))
    assert {e.beta["a"] for e in events if e.kind == "calibrated"} == {1}
    with pytest.raises(pm.InputError, match="beta=.* differs"):
        live.check_settings(beta={"a": 2})


def test_a_given_regressor_may_be_constant_at_first():
    df = prices().assign(tax=lambda d: 3.0 * (d.index > 120))
    df["y"] += 4 * df["tax"]
    ds = pm.monitor(df, "y", ["x", "tax"], 100, beta={"tax": 4}, method="wagner-wied")
    assert abs(ds["gap"]).max() < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": 1}, r"beta=1 .* 2\..*beta=\{'a': 1\}"),
        ({"beta": {"c": 1}}, r"beta=.*'c'.*\('a', 'b'\)"),
        ({"beta": {"a": np.nan}}, "'a'.*beta=.*nan"),
        ({"beta": "one"}, "beta.*number.*'one'"),
        ({"beta": {"a": 2}, "y": "twice"}, "'twice'.*beta=.*constant"),
    ],
)
def test_bad_slopes_are_refused(frame, options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.monitor(frame.assign(twice=2 * frame["a"] + 0.1), **CALL | options)


def test_the_command_takes_slopes_and_margins(cli, frame):
    line = "data.csv --y y --x a b --start 1995Q1 --beta A=1 b=-0.5 --margin 30"
    code, out, _ = cli(f"run {line} --direction above --json")
    ds = pm.monitor(frame, **CALL, beta={"a": 1, "b": -0.5}, margin=30)
    (run,) = json.loads(out)["runs"]
    assert (code, run["beta_a"], run["horizon"]) == (0, 1, 60)
    assert run["gap_at_alarm"] == pytest.approx(ds["gap_at_alarm"].item())
    watched = cli(f"watch {line} --state s.npz")[1]
    assert f"{run['gap_at_alarm']:.3g} above" in watched
    assert cli(f"watch {line} --state s.npz")[0] == 3
    assert "--beta a=1" in cli("run data.csv --y y --x a b --start 1995Q1 --beta 1")[2]
