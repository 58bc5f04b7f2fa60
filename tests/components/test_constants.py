"""The calibrated method gives its released values, and they depend on each constant.

data/version2/calibrated.json was written at commit b51c619. Never regenerate it.
"""

import json

import numpy as np
import pytest

import pdmonitor as pm
from pdmonitor._numeric import tuning
from pdmonitor.boundaries import _bootstrap_samples
from tests.components.calibrated_cases import cases, figures
from tests.helpers import ROOT

RELEASED = json.loads((ROOT / "tests/data/version2/calibrated.json").read_text())
# The value at which each constant would do nothing.
NEUTRAL = {
    "LEVEL_WEIGHT": 0.999,
    "DRIFT_WEIGHT": 0.999,
    "DRIFT_ROWS": 0,
    "JUMP_SHARE": 0,
    "VOLATILITY_WEIGHT": 1e-9,
    "LEAST_VOLATILITY": 0,
    "MONITORED_OUTLIER": np.inf,
    "CALIBRATION_OUTLIER": 0,
    "OUTLIER_VARIANCE_SHARE": 0,
    "STATIONARY_BELOW": -np.inf,
    "MOST_STEPS": 0,
    "MOST_IMPULSE_SHARE": 0,
    "DRIFT_T_SQUARED": 0,
    "ROWS_PER_LAG": 1,
    "MOST_LAGS": 1,
    "FEWEST_DEGREES": 1,
    "ROOT_SHARE": 0,
    "BIAS_SHARE": 0,
    "SHORT_ROWS": 0,
    "UNIT_ROOT_MARGIN": 0,
    "TAIL_SPREAD": 0,
    "BOOTSTRAP_SAMPLES": 19,
    "FEWEST_EXCEEDING": 1,
}


def cases_that_differ():
    for name, *case in cases():
        if not np.allclose(figures(*case), RELEASED[name], rtol=1e-8, atol=0):
            yield name


def test_the_values_are_those_of_the_last_release():
    assert list(cases_that_differ()) == []
    assert set(NEUTRAL) == {name for name in vars(tuning) if name.isupper()}


@pytest.mark.parametrize("name", NEUTRAL)
def test_the_pinned_values_would_notice_a_constant_gone(name, monkeypatch, request):
    monkeypatch.setattr(tuning, name, NEUTRAL[name])
    monkeypatch.setattr(pm.BootstrapBoundary, "_usual_count", tuning.BOOTSTRAP_SAMPLES)
    _bootstrap_samples._noise.cache_clear()
    request.addfinalizer(_bootstrap_samples._noise.cache_clear)
    assert next(cases_that_differ(), None)
