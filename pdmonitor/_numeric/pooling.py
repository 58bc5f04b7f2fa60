"""Slopes common to many series, by the half-panel jackknife, and their covariance.

The jackknife is that of Chudik, Pesaran and Yang (2018, Journal of Applied Econometrics
33): twice the least-squares slopes, less the mean of those on each half of the rows. It
removes the bias of order 1 / m that endogenous regressors cause.
"""

from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._numeric.regression import autocorrelation_bias, dot

_COLLINEAR = 1e-12  # the least eigenvalue of the scaled regressors' moment matrix
_UNSEEN = 1e-3  # a half with less of the variation than this cannot estimate a slope
_ROUNDING = 1e-24  # of y's sum of squares; it keeps an exact fit's covariance positive
_BIAS_LEFT = 0.5  # the share of the jackknife's correction that counts as uncertain


class PanelRows(NamedTuple):
    """Calibration rows by series and row, less each series' deterministic terms.

    Values are zero in rows that are not used.
    """

    y: Floats
    x: Floats  # (regressor, series, row)
    x_by_half: Floats  # the same, with the terms fitted on each half by itself
    half: Ints  # 1 or 2, and 0 for a row that is not used
    dates: Ints  # numbered from 0, for all series together


class PooledFit(NamedTuple):
    """Common slopes, their covariance, and each series' weight in the estimate."""

    slopes: Floats
    covariance: Floats
    weights: Floats


def pooled_slopes(rows: PanelRows, trend: str) -> PooledFit | None:
    """Return the jackknife's fit, or None if x is collinear."""
    squares_by_series = dot(rows.x, rows.x)
    norms = np.sqrt(squares_by_series.sum(axis=1))
    if not norms.all():
        return None
    # Each regressor is scaled to unit length, so that its units do not matter.
    x = rows.x / norms[:, None, None]
    x_by_half = rows.x_by_half / norms[:, None, None]
    moments = _products(x, x)
    if np.linalg.eigvalsh(moments)[0] < _COLLINEAR:
        return None

    halves = [rows.half == 1]
    # Without a constant, only the first half begins as the whole does, and so only its
    # bias is twice as large.
    if trend != "n":
        halves.append(rows.half == 2)
    a = _jackknife_weights(x, x_by_half, halves)
    slopes = dot(a, rows.y).sum(axis=1)
    e = rows.y - np.tensordot(slopes, x, 1)

    covariance = _sampling_covariance(a, e, rows, moments)
    ols_slopes = np.linalg.solve(moments, dot(x, rows.y).sum(axis=1))
    bias_left = _BIAS_LEFT * (slopes - ols_slopes)
    covariance += np.outer(bias_left, bias_left)

    series_weights = (squares_by_series.T / norms**2).max(axis=1)
    covariance = covariance / np.outer(norms, norms)
    return PooledFit(slopes / norms, covariance, series_weights)


def _sampling_covariance(
    a: Floats, e: Floats, rows: PanelRows, moments: Floats
) -> Floats:
    """Return the covariance of slopes with the weights a, given their residuals e."""
    covariance, if_independent = _under_autoregressions(a, e, rows)
    floor = _ROUNDING * np.vdot(rows.y, rows.y) * np.linalg.inv(moments)
    covariance = covariance + floor
    if_independent = if_independent + floor
    n_series = len(e)
    if n_series > 1:
        # The scatter of the series' scores misses common shocks, so it cannot replace
        # the model. But it exceeds the model's covariance for independent series if
        # slopes differ or errors are not AR(1), and the result grows by that ratio.
        scores = dot(a, e)
        scatter = scores @ scores.T * n_series / (n_series - 1)
        ratio = float(np.vdot(moments, scatter) / np.vdot(moments, if_independent))
        covariance *= max(ratio, 1)
    return np.asarray(covariance)


def _products(a: Floats, b: Floats) -> Floats:
    """Sum the products of two (regressor, series, row) arrays over series and rows."""
    return np.asarray(dot(a[:, None], b[None]).sum(axis=2))


def _jackknife_weights(x: Floats, x_by_half: Floats, halves: list[Bools]) -> Floats:
    """Return the weights a for which the slopes are the sum of a times y."""
    # In coordinates in which x is orthonormal, x itself holds the OLS weights.
    whitener = np.linalg.inv(np.linalg.cholesky(_products(x, x)))
    whole = np.tensordot(whitener, x, 1)
    by_half = np.tensordot(whitener, x_by_half, 1)
    weights = whole.copy()
    for half in halves:
        in_half = by_half * half
        shares, axes = np.linalg.eigh(_products(in_half, in_half))
        # What a half cannot estimate, such as a dummy's slope, it leaves uncorrected.
        is_estimable = shares > _UNSEEN
        axes = axes[:, is_estimable]
        projection = axes @ axes.T
        inverse_moments = axes / shares[is_estimable] @ axes.T
        weights += np.tensordot(projection, whole, 1) / len(halves)
        weights -= np.tensordot(inverse_moments, in_half, 1) / len(halves)
    return np.tensordot(whitener.T, weights, 1)


def _under_autoregressions(
    a: Floats, e: Floats, rows: PanelRows
) -> tuple[Floats, Floats]:
    """Return the covariance of the sum of a times e, if each series' e is an AR(1).

    The innovations of different series may be correlated in any way on the same date.
    The second result is the covariance if they were independent.
    """
    used = rows.half > 0
    follows = used[:, 1:] & used[:, :-1]  # a row that is used, after another such row
    now = e[:, 1:] * follows
    before = e[:, :-1] * follows
    count = np.maximum(follows.sum(axis=1), 2)
    rho = dot(now, before) / np.maximum(dot(before, before), np.finfo(float).tiny)
    rho = np.clip(rho + autocorrelation_bias(rho, 1, count), -1, 1)
    shocks = now - rho[:, None] * before
    shocks -= (shocks.sum(axis=1) / count)[:, None] * follows
    shocks /= np.sqrt(count - 1)[:, None]

    # A shock moves the sum through its own row and all later ones.
    effects = a.copy()
    for row in reversed(range(e.shape[1] - 1)):
        effects[..., row] += rho * effects[..., row + 1]
    # The first error stands for all the shocks before it.
    effects[..., 0] /= np.sqrt(np.maximum(1 - rho**2, 1 / count))

    factor = _by_date(shocks[None], rows.dates[:, 1:])[0]  # Omega is factor factor'
    if factor.shape[1] > len(factor):  # a square factor gives the same Omega sooner
        factor = np.asarray(np.linalg.qr(factor.T, mode="r")).T
    loadings = factor.T @ _by_date(effects, rows.dates)
    independent = effects * np.sqrt(dot(shocks, shocks))[:, None]
    return _products(loadings, loadings), _products(independent, independent)


def _by_date(values: Floats, dates: Ints) -> Floats:
    """Return (variable, series, row) values as (variable, series, date)."""
    dated = np.zeros((*values.shape[:2], dates.max() + 1))
    series = np.arange(len(dates))[:, None]
    for target, variable in zip(dated, values, strict=True):
        np.add.at(target, (series, dates), variable)
    return dated
