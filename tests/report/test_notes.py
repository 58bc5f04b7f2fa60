"""What reports say about how far a verdict can be trusted."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._findings.alarms import MADE_BY_SEED
from tests.helpers import CALL, METHODS, findings, make_panel, prices, shared_path


def note(ds):
    return ds.cointmon.summary()["note"].item()


def test_stable_says_when_the_residuals_left_their_range():
    ds = pm.monitor(prices(shift=10, n=5100, at=5050), "y", "x", 5000)
    assert ds["status"] == "stable"
    missed = findings(ds)["missed-gap"].text
    assert "5050 to 5099" in missed
    assert missed in note(ds)
    assert "method='calibrated'" in note(ds)
    assert note(pm.monitor(prices(), "y", "x", 100)) == ""


def test_stable_says_when_only_a_huge_shift_would_be_found():
    ds = pm.monitor(prices(n=5100), "y", "x", 5000, draws=0)
    shift = ds.cointmon.summary()["detectable_shift"].item()
    assert f"{shift:.3g}" in findings(ds)["low-power"].text
    assert note(pm.monitor(prices(n=5100), "y", "x", 5000, method="calibrated")) == ""


def test_daily_oil_is_not_just_stable():
    paths = {n: shared_path(f"data/{n}-daily.csv") for n in ("wti", "brent")}
    oil = pd.DataFrame({n: pm.read_table(p).iloc[:, 0] for n, p in paths.items()})
    ds = pm.monitor(oil.dropna(), "wti", "brent", "2010", end="2013")
    assert "from 2011-01-05" in findings(ds)["missed-gap"].text


@pytest.mark.parametrize("draws", [0, 1000])
def test_an_alarm_that_the_seed_made_is_marked_everywhere(draws):
    # With the default seed, the stream of the label "ME" alarms by itself.
    df = pd.concat({"ME": prices(1), "TX": prices(2, shift=30)}, names=["state"])
    ds = pm.backtest(df, "y", "x", 100, by="state", draws=draws)
    alarms = ds.cointmon.alarms()
    assert alarms[["state", "by_seed"]].to_numpy().tolist() == [
        ["ME", True],
        ["TX", False],
    ]
    assert "made-by-seed" in findings(ds.sel(state="ME"))
    verdicts = ds.cointmon.diagnose(df)["verdict"].tolist()
    assert verdicts == ["made by the seed", "coefficients changed"]
    ax = ds.cointmon.plot_map()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["TX", "ME"]
    assert re.search(r"\b1 \D*seed", ax.get_title("left"))
    assert f"s {MADE_BY_SEED.caveat.text}" in ds.cointmon.report()


def test_a_wagner_wied_alarm_from_the_calibration_rows_alone():
    df = prices(n=1100)
    df["y"] += 3 * np.sin(np.arange(1100) * np.pi / 250)
    ds = pm.monitor(df, "y", "x", 1000, method="wagner-wied", bandwidth=3)
    assert ds["alarm_time"] == 1000
    assert "alarm-from-calibration" in findings(ds)
    jumped = pm.monitor(prices(shift=900, at=100), "y", "x", 100, method="wagner-wied")
    assert jumped["alarm_time"] == 100
    assert "alarm-from-calibration" not in findings(jumped)


@pytest.mark.parametrize("method", METHODS)
def test_outliers_and_frozen_prices_are_named(method):
    df = prices()
    df.loc[50, "y"] *= 100
    df.loc[120:129, "x"] = df.loc[120, "x"]
    found = findings(pm.monitor(df, "y", "x", 100, method=method))
    assert re.search(r"\d+", found["outlier"].text)[0] == "50"
    assert re.findall(r"'x'|\d+", found["frozen"].text) == ["'x'", "10", "120"]


def test_the_far_tail_of_the_bootstrap_is_doubted():
    call = CALL | {"by": "state", "time": "quarter", "method": "calibrated"}
    ds = pm.backtest(make_panel(), **call, correction="bonferroni", alpha=0.016)
    assert all("far-tail" in findings(ds, run) for run in range(4))


def test_notes_print_in_full_and_stay_text():
    df = prices().rename(columns={"x": "<b>$x$"})
    df.iloc[120:130, 1] = df.iloc[120, 1]
    summary = pm.monitor(df, "y", "<b>$x$", 100).cointmon.summary()
    for table in (summary, summary[["status", "note"]]):
        assert summary["note"].item() in " ".join(repr(table).split())
        assert "from 120" in table._repr_html_()
        assert "<b>" not in table._repr_html_()


def test_the_summary_has_the_equation_and_exports(frame):
    ds = pm.monitor(frame, **CALL, trend="ct")
    (run,) = json.loads(ds.cointmon.summary().to_json(orient="records"))
    z = np.column_stack([np.ones(60), np.arange(1, 61), frame[["a", "b"]][:60]])
    c, t, a, b = np.linalg.lstsq(z, frame["y"][:60])[0]
    assert run["intercept"] == pytest.approx(c)
    terms = f"{c:.4g} {'+-'[int(t < 0)]} {abs(t):.4g} t + {a:.4g} a - {-b:.4g} b"
    assert run["equation"] == f"y = {terms}"
    assert run["monitoring_start"] == "1995Q1"


def test_selecting_a_method(frame):
    ds = pm.monitor(frame, **CALL, method=list(METHODS))
    assert ds.cointmon.sel(method="calibrated")["method"].item() == "calibrated"
    with pytest.raises(pm.InputError, match=r"'calibrated'\?"):
        ds.cointmon.sel(method="calibrate")
