"""The level at which a panel is judged, and when its verdict is undecided."""

import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import prices

CALL = {"y": "y", "x": "x", "start": 100, "by": "series"}


def stable_panel(n_series):
    frames = {n: prices(seed=n + 1) for n in range(n_series)}
    return pd.concat(frames, names=["series"])


@pytest.mark.parametrize(
    ("options", "least", "verdict"),
    [
        ({"replications": 99}, 1 / 100, "undecided"),
        ({"replications": 99, "alpha": 0.1}, 1 / 100, "broken"),
        ({"alpha": 0.005}, 1 / 2000, "broken"),
        ({"alpha": 0.005}, 1 / 1000, "no evidence"),
        ({"method": "wagner-wied", "alpha": 0.005}, 0.001, "undecided"),
        ({"method": "wagner-wied", "alpha": 0.005}, 0.0011, "no evidence"),
    ],
)
def test_the_verdict_is_undecided_only_on_the_floor(options, least, verdict):
    call = CALL | {"method": "calibrated", "keep": "summary", "end": 110} | options
    ds = pm.backtest(stable_panel(6), **call)
    ds["final_p_value"][:] = [least, 1, 1, 1, 1, 1]
    (row,) = ds.cointmon.panel_test().itertuples()
    assert (row.verdict, row.alpha) == (verdict, options.get("alpha", 0.05))


def test_a_corrected_panel_is_judged_at_the_level_that_was_asked_for():
    call = CALL | {"method": "wagner-wied", "correction": "bonferroni"}
    ds = pm.backtest(stable_panel(4), **call, alpha=0.1)
    assert ds.cointmon.panel_test()["alpha"].item() == 0.1
