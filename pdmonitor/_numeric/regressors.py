"""Classifying regressors as integrated ("wandering"), stationary or deterministic."""

import math

import numpy as np

from pdmonitor._base.types import Floats
from pdmonitor._numeric import tuning
from pdmonitor._numeric.regression import regress

WANDERING = "wandering"
STATIONARY = "stationary"
SEASONAL = "seasonal"
STEP = "step"
IMPULSE = "impulse"
TREND = "trend"

CERTAIN = -4.5  # a Dickey-Fuller t that about one random walk in 1,000 falls below
# Only a column in which more than this share of the changes equal another change can be
# deterministic.
_LEAST_REPEATS = 0.4


def kinds_of(x: Floats, stationary_below: float | None = None) -> np.ndarray:
    """Return the kind of each regressor in (series, p, m), as (series, p) words."""
    if stationary_below is None:
        stationary_below = tuning.STATIONARY_BELOW
    columns = x.reshape(-1, x.shape[2])
    is_stationary = _dickey_fuller(columns) < stationary_below
    kinds = np.where(is_stationary, STATIONARY, WANDERING).astype(object)

    changes = np.sort(np.diff(columns))
    repeats = np.diff(changes) <= _tolerance(columns)[:, None]
    for j in np.flatnonzero(repeats.mean(axis=1) > _LEAST_REPEATS):
        kinds[j] = _deterministic_kind(columns[j]) or kinds[j]
    return kinds.reshape(x.shape[:2])


def period_of(column: Floats) -> int:
    """Return the period of a column that repeats itself at least twice, or 0."""
    tolerance = _tolerance(column)
    alike = np.abs(column[: len(column) // 2 + 1] - column[0]) <= tolerance
    for period in np.flatnonzero(alike)[1:].tolist():
        if np.abs(column[period:] - column[:-period]).max() <= tolerance:
            return int(period)
    return 0


def _tolerance(columns: Floats) -> Floats:
    """Return the difference up to which two values of a column count as equal."""
    return np.asarray(1e-9 * np.ptp(columns, axis=-1))


def _deterministic_kind(column: Floats) -> str | None:
    """Return the kind of a trend or a dummy, or None if the column is neither."""
    changes = np.diff(column)
    if np.ptp(changes) <= _tolerance(column):
        return TREND
    if period_of(column):
        return SEASONAL
    is_on = column != np.median(column)
    stays_on = (is_on[1:] & is_on[:-1]).any()
    if is_on.mean() <= tuning.MOST_IMPULSE_SHARE and not stays_on:
        return IMPULSE
    if np.count_nonzero(changes) <= tuning.MOST_STEPS:
        return STEP
    if len(np.unique(column)) == 2:  # a dummy that switches on and off irregularly
        return STATIONARY
    return None


def _dickey_fuller(columns: Floats) -> Floats:
    """Return Dickey-Fuller t-ratios, with a constant and one lagged change."""
    changes = np.diff(columns)
    terms = np.stack([changes[:, :-1], columns[:, 1:-1]], axis=1)
    fit = regress(changes[:, 1:], terms, "c")
    information = fit.unexplained[:, 1]  # the level's variation, given the other terms
    squares = fit.unexplained[:, 2]
    degrees = math.sqrt(changes.shape[1] - 4)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(fit.beta[:, 1] * np.sqrt(information / squares) * degrees)
