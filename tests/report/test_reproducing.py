"""The call that a report prints gives its result again."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pdmonitor as pm
from pdmonitor._report.settings import reproducing_call
from pdmonitor._results.view import View
from pdmonitor._run import literals
from tests import custom, released
from tests.helpers import daily, prices
from tests.test_handing_over import Page

MONTHS = pd.period_range("2000-01", periods=130, freq="M")
PANEL = pd.concat(
    {n: prices(n, 8, 130, 110).set_axis(MONTHS) for n in (1, 2, 3)}, names=["id", "t"]
)
CHOICES = {
    "start": [
        "2007-01",
        pd.Period("2007Q1", "Q-MAR"),
        datetime.date(2007, 1, 5),
        {1: "2007-01", 2: MONTHS[90], 3: "2008"},
        ["2007-01", "2008-01"],
        {"early": MONTHS[80]},
    ],
    "x": ["x", [["x"]], {"one": "x"}],
    "beta": [
        None,
        1,
        [None, 1],
        "pooled",
        [{"x": 1}, "pooled"],
        {1: 1, 2: 0.9, 3: 1.1},
    ],
    "margin": [None, [None, 0.5], pd.Series({1: 1, 2: 2, 3: 0}), {"a": 1, "b": 2}],
    "seasonal": [None, True, [False, 4]],
    "trend": [None, "c", ("c", "ct")],
    "calibration": [None, "auto"],
    "exclude": [None, (MONTHS[5], "2000-09"), [pd.Timestamp("2001-01-01"), "2002Q1"]],
    "boundary": [None, {"own": pm.WeightedBoundary(eta=np.float64(0.2))}],
    "seed": [0, range(2), np.array([3])],
    "end": [None, pd.Timestamp("2010-03-15")],
}


def rerun(ds, df):
    names = {"df": df, **vars(custom)}
    exec(reproducing_call(View(ds)), names)
    return names["ds"]


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    st.fixed_dictionaries({k: st.sampled_from(v) for k, v in CHOICES.items()}),
    st.sampled_from([None, 0, [2, 0]]),
)
def test_the_printed_call_gives_the_result_again(call, picked):
    ds = pm.backtest(PANEL, "y", by="id", draws=0, **call)
    ds = ds if picked is None else ds.isel(id=picked)
    again = rerun(ds, PANEL)
    if "of these 2 series" in reproducing_call(View(ds)):
        again = again.sel(id=ds["id"])
    xr.testing.assert_equal(again, ds)


@pytest.mark.parametrize(
    "options",
    [
        {"x": [["x"], []], "eta": [0.1, 0.3], "seed": 4},
        {"boundary": {"a": pm.WeightedBoundary(eta=0.2)}, "beta": {"x": 1}},
        {"horizon": 30, "renew": 60, "restart": 50, "keep": "summary"},
        {"y": None, "x": None, "pairs": "all", "method": "reverse"},
    ],
)
def test_the_call_on_the_page_of_a_saved_result_gives_it_again(tmp_path, options):
    df = daily(prices(shift=12))
    ds = pm.backtest(df, **{"y": "y", "x": "x", "start": "2023-06"} | options)
    ds.to_netcdf(tmp_path / "r.nc")
    xr.load_dataset(tmp_path / "r.nc").cointmon.to_html(
        tmp_path / "r.html", df, max_series=1
    )
    names = {"df": df}
    exec(Page(tmp_path / "r.html").within("pre")[0], names)
    xr.testing.assert_identical(names["ds"], ds)


@pytest.mark.parametrize("name", released.CALLS)
def test_the_call_of_a_result_of_the_first_release_runs(name):
    stored = xr.load_dataset(released.FOLDER / f"{name}.nc")
    with warnings.catch_warnings(action="ignore"):
        ds = rerun(stored, released.CALLS[name]()[0])
    xr.testing.assert_allclose(ds["detector"], stored["detector"])


def test_the_call_of_a_live_monitor_has_its_own_starts_and_no_first_end(tmp_path):
    late = PANEL.drop([(3, month) for month in MONTHS[:68]])
    live = pm.calibrate(
        late.drop(3), "y", "x", by="id", end="2005-12", revisions="keep"
    )
    live.update(late.query("t < @MONTHS[120]"))
    live.save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    live.update(late)
    assert live.result()["m"].to_numpy().tolist() == [72, 72, 52]
    xr.testing.assert_equal(rerun(live.result(), late), live.result())


def test_a_loaded_monitor_still_describes_its_settings(tmp_path):
    call = {"start": MONTHS[80], "boundary": pm.WeightedBoundary(alpha=0.1)}
    pm.calibrate(PANEL.loc[1], "y", "x", **call).save(tmp_path / "s.npz")
    found = pm.Monitor.load(tmp_path / "s.npz").settings
    assert (found.start, found.boundary["settings"]["alpha"]) == ("2006-09", 0.1)


def test_stored_text_is_read_and_never_run():
    assert literals.value_of("print(end=1)") == literals.Foreign("print", {"end": 1})
    value = {("a", 1): [float("inf"), -0.1, None, "it's"], 2: (MONTHS[0],)}
    assert literals.value_of(literals.code(value)) == value


def test_a_command_of_several_lines_is_commented_out_whole():
    ds = pm.monitor(prices(), "y", "x", 100, draws=0)
    command = "pdmonitor watch p.csv --comment 'For the board\nand for you'"
    code = reproducing_call(View(ds.assign_attrs(command=command)))
    namespace = {"df": prices()}
    exec(code, namespace)
    xr.testing.assert_equal(namespace["ds"], ds)
