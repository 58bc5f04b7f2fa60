"""Exact values of the detectable shift, in a backtest and in live use."""

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import prices

CALL = {"y": "y", "x": "x", "start": 100, "by": "series"}


def stable_panel(n_series):
    frames = {n: prices(seed=n + 1) for n in range(n_series)}
    return pd.concat(frames, names=["series"])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beta": "pooled"},
        {"exclude": ["60..89"]},
        {"calibration": "auto"},
        {"margin": {0: 0.1, 1: 8}},
    ],
)
def test_a_live_monitor_gives_the_backtests_detectable_shift(options):
    df, call = stable_panel(2), CALL | {"method": "calibrated", "horizon": 100}
    df.loc[[(1, 20), (1, 45)], "y"] += 25
    live = pm.calibrate(df, **call, **options)
    summary = pm.backtest(df, **call, **options).cointmon.summary()
    np.testing.assert_allclose(
        live.status()["detectable_shift"], summary["detectable_shift"], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("method", "pinned"),
    [
        ("randomised", 5.99808551627),
        ("wagner-wied", 5.01618370564),
        ("calibrated", 2.40063245758),
        ("band", 5.83782329484),
        ("z-score", 5.28819063137),
    ],
)
def test_the_detectable_shift_under_a_trend_keeps_its_values(method, pinned):
    # Comparisons with simulation are too rough to catch a wrong leverage of the trend.
    ds = pm.monitor(prices(), "y", "x", 100, method=method, trend="ct", draws=0)
    found = ds.cointmon.summary()["detectable_shift"].item()
    assert found == pytest.approx(pinned, rel=1e-8)
