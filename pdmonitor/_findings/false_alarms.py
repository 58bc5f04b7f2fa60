"""Rules on runs whose chance of a false alarm may be higher than their alpha."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdmonitor._base.findings import Caveat, Finding, Kind
from pdmonitor._base.types import Floats, Ints
from pdmonitor._numeric.band import highest_persistence
from pdmonitor._results.detectable_shift import corrected_rho
from pdmonitor._results.view import View, runs_where
from pdmonitor.boundaries import (
    BootstrapBoundary,
    PersistentGapBoundary,
    WagnerWiedBoundary,
    WeightedBoundary,
)
from pdmonitor.estimators import OLS
from pdmonitor.statistics import KPSS


def _caveat(rank: int, cause: str, label: str, mark: str) -> Caveat:
    """Return a caveat that blames frequent false alarms on some cause."""
    text = f"{cause} false alarms may be more frequent than stated."
    return Caveat(rank, text, label, mark, matters="alarm")


PERSISTENT_GAP = Kind(
    "persistent-gap", _caveat(160, "Gaps close slowly, so", "persistent", "!")
)
MANY_REGRESSORS = Kind(
    "many-regressors", _caveat(170, "With so many regressors,", "many regressors", "r")
)
ROWS_SET_ASIDE = Kind(
    "rows-set-aside",
    _caveat(180, "With rows set aside under this method,", "set aside", "a"),
)
FAR_TAIL = Kind("far-tail", _caveat(190, "At so low a level,", "low level", "t"))

# A method over-rejects when the error's rho is at least the first number and
# m (1 - rho) is at most the second. These round off the sizes in docs/choosing.md.
_TOO_PERSISTENT = {
    "randomised": (0.7, 12.0),
    "wagner-wied": (0.6, np.inf),
    "calibrated": (0.7, 8.0),
}
_LEAST_TRUSTED_ALPHA = 0.005  # of a simulated threshold
_MOST_SET_ASIDE = 0.05  # of the calibration rows, under Wagner-Wied


def persistent_gaps(view: View) -> Iterator[Finding]:
    """Find the runs whose errors are too persistent for their method."""
    rho = corrected_rho(view)
    m = view.numbers("m")
    methods = view.setting("method")
    limits = [_TOO_PERSISTENT.get(method, (np.inf, 0)) for method in methods]
    least_rho, most_effective_rows = np.transpose(limits)
    is_beyond_method = (rho >= least_rho) & (m * (1 - rho) <= most_effective_rows)
    rows_in_use = m - np.nan_to_num(view.numbers("n_set_aside"))
    is_beyond_band = rho > highest_persistence(rows_in_use)
    uses_band = view.uses("boundary", PersistentGapBoundary)
    is_too_persistent = np.where(uses_band, is_beyond_band, is_beyond_method)
    autocorrelations = view.numbers("autocorrelation")
    for run in runs_where(is_too_persistent & ~view.is_reverse):
        text = (
            f"Persistent residuals (autocorrelation {autocorrelations[run]:.2f}, m = "
            f"{m[run]:.0f}): the {methods[run]} method may give more false alarms than "
            "alpha."
        )
        yield Finding(PERSISTENT_GAP, run, text)


def many_regressors(view: View) -> Iterator[Finding]:
    """Find the runs that estimate too many slopes for their rows and their method."""
    n_slopes = view.n_estimated()
    m = view.numbers("m")
    too_many = np.full(view.n_runs, np.inf)
    for runs, components in view.pipelines:
        too_many[runs] = _too_many_slopes(view, runs, components)
    is_calibrated = view.uses("boundary", BootstrapBoundary)
    for run in runs_where((n_slopes >= too_many) & view.ran()):
        text = (
            f"With {n_slopes[run]} estimated slopes and {m[run]:.0f} calibration rows, "
            "this method may give many more false alarms than alpha."
        )
        last_resort = "more rows" if is_calibrated[run] else "method='calibrated'"
        advice = f"Use fewer regressors, known slopes in beta=, or {last_resort}."
        yield Finding(MANY_REGRESSORS, run, text, advice)


def _too_many_slopes(view: View, runs: Ints, components: dict[str, Any]) -> Floats:
    """Return the number of slopes from which some runs of one pipeline over-reject.

    These round off the points at which examples/baskets.py finds 8% false alarms.
    """
    m = np.maximum(view.numbers("m")[runs], 1)
    boundary = components["boundary"]
    if isinstance(boundary, BootstrapBoundary):
        return 0.12 * m
    if isinstance(boundary, WagnerWiedBoundary):
        is_autocorrelated = corrected_rho(view)[runs] >= 0.3
        return np.where(is_autocorrelated, 3, np.maximum(3, 0.06 * m))
    refits_slopes = components["estimator"] == OLS("expanding")
    if not isinstance(boundary, WeightedBoundary) or refits_slopes:
        return np.full(len(runs), np.inf)
    relative_horizon = np.fmax(view.horizons[runs] / m, 0.1)
    limit: Floats = np.fmax(2, 0.3 * m ** (2 / 3) / np.sqrt(relative_horizon))
    if isinstance(components["statistic"], KPSS):
        return np.minimum(limit, 5)
    return limit


def rows_set_aside(view: View) -> Iterator[Finding]:
    """Find the Wagner-Wied runs that set aside many of their calibration rows."""
    is_many = view.numbers("n_set_aside") > _MOST_SET_ASIDE * view.numbers("m")
    text = (
        "The Wagner-Wied critical values do not allow for rows that are set aside. If "
        "those are at an end of the calibration, false alarms can be several times "
        "alpha; method='calibrated' allows for them."
    )
    for run in runs_where(is_many & view.uses("boundary", WagnerWiedBoundary)):
        yield Finding(ROWS_SET_ASIDE, run, text)


def far_tails(view: View) -> Iterator[Finding]:
    """Find the runs whose alpha is too small for a simulated threshold to hold."""
    alpha = view.numbers("nominal_alpha")
    is_simulated = view.uses("boundary", BootstrapBoundary | PersistentGapBoundary)
    is_simulated |= view.is_reverse
    for run in runs_where(is_simulated & (alpha < _LEAST_TRUSTED_ALPHA) & view.ran()):
        text = (
            f"The far tail cannot be trusted: at a level of {alpha[run]:.2g}, real "
            "data can give many times more false alarms than the simulation behind the "
            "threshold."
        )
        yield Finding(FAR_TAIL, run, text)


RULES = (persistent_gaps, many_regressors, rows_set_aside, far_tails)
