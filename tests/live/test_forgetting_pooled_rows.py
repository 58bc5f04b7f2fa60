"""Forgetting a row that went into the pooled slopes."""

import numpy as np
import pytest

import pdmonitor as pm
from tests.helpers import stable_panel

CALL = {"y": "y", "x": "x", "start": 100, "by": "series"}


def test_forgetting_a_row_behind_only_the_later_slope_pools_again():
    df = stable_panel(3)
    call = CALL | {"start": {0: 80, 1: 100, 2: 100}, "beta": "pooled", "draws": 0}
    df.loc[(1, 90), "x"] += 200
    live = pm.calibrate(df, **call)
    live.forget(90, 1)
    with pytest.warns(pm.SkippedPeriodsWarning):
        ds = pm.backtest(df.drop((1, 90)), **call)
    np.testing.assert_allclose(live.result()["beta"], ds["beta"])
