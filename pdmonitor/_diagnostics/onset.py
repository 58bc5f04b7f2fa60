"""When a break began and what kind it was, by Bayesian comparison of three models.

Up to the last stable row tau, y is a regression with AR(1) errors. After it either
nothing changes, or the coefficients shift while the errors stay AR(1), or the error
becomes a random walk. The two breaks may also change the innovation variance.
Coefficients and variances are integrated out in closed form, and rho on a grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdmonitor._numeric.regression import dot, orthonormal_regressors, regress
from pdmonitor._types import Floats

_RHOS = np.array([-0.5, -0.2, 0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97])
# Prior variances of a shift, in innovation variances for a typical calibration row.
_SHIFT_SIZES = 10.0 ** np.arange(6)
# The prior's confidence that the variance stays as it was, in observations.
_VARIANCE_WEIGHT = 6.0


class Evidence(NamedTuple):
    """Log marginal likelihoods; the breaks have one for each tau from m to n - 1."""

    no_break: float
    shift: Floats
    walk: Floats


def weigh_breaks(y: Floats, x: Floats, m: int, trend: str) -> Evidence:
    """Weigh the three models for y of shape (n,) and x of shape (p, n)."""
    n = len(y)
    # Well-scaled coordinates, in which units and regressor order cannot matter.
    fit = regress(y[None, :m], x[None, :, :m], trend)
    i = np.arange(1.0, n + 1)
    columns = orthonormal_regressors(fit.basis(), x[None], i, m, trend)
    z = np.reshape([np.ravel(each) for each in columns], (len(columns), n)).T
    e = y - z @ (z[:m].T @ y[:m])
    rows = np.column_stack([z * math.sqrt(m), e / e[:m].std()])

    steps = _sums_after(np.diff(rows, axis=0), m)
    each_rho = [_weigh_at(rows, steps, m, rho) for rho in _RHOS]
    prior = np.gradient(_RHOS)
    no_break, shift, walk = (
        special.logsumexp(np.transpose(part), axis=-1, b=prior)
        for part in zip(*each_rho, strict=True)
    )
    return Evidence(float(no_break), np.asarray(shift), np.asarray(walk))


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]


def _sums_after(differences: Floats, m: int) -> Floats:
    """Return the moment matrix of observations tau + 1..n, for each tau from m."""
    return np.cumsum(_outer(differences[m - 1 :])[::-1], axis=0)[::-1]


def _weigh_at(rows: Floats, steps: Floats, m: int, rho: float) -> Evidence:
    n, q = len(rows), rows.shape[1] - 1
    filtered = rows[1:] - rho * rows[:-1]

    # The stable part, for each tau from m to n.
    before = np.cumsum(_outer(filtered), axis=0)[m - 2 :]
    gram, moment = before[:, :q, :q], before[:, :q, q]
    theta: Any = np.linalg.solve(gram, moment[..., None])[..., 0]
    squares = np.maximum(before[:, q, q] - dot(theta, moment), 1e-12)
    degrees = np.arange(m, n + 1) - 1.0 - q
    stable = special.gammaln(degrees / 2) - degrees / 2 * np.log(np.pi * squares)
    stable -= np.linalg.slogdet(gram)[1] / 2

    to_error = np.column_stack([-theta, np.ones(len(theta))])[:-1]
    variance, count = (squares / degrees)[:-1], np.arange(n - m, 0.0, -1)

    def likelihood(later_squares: Floats) -> Floats:
        weight, total = _VARIANCE_WEIGHT, _VARIANCE_WEIGHT + count
        return np.asarray(
            special.gammaln(total / 2)
            - special.gammaln(weight / 2)
            + weight / 2 * np.log(weight * variance)
            - total / 2 * np.log(weight * variance + np.maximum(later_squares, 0))
            - count / 2 * np.log(np.pi)
        )

    walk = likelihood(dot(to_error, dot(steps, to_error[:, None])))

    # A shift hits its first row in full, and later ones only after filtering.
    after = _sums_after(filtered, m)
    crossed = dot(after, to_error[:, None])
    first, first_filtered = rows[m:, :q], filtered[m - 1 :, :q]
    first_error = dot(filtered[m - 1 :], to_error)[:, None]
    pull = crossed[:, :q] + (first - first_filtered) * first_error
    sizes, axes = np.linalg.eigh(
        after[:, :q, :q] + _outer(first) - _outer(first_filtered)
    )
    sizes = np.maximum(sizes, 0)
    along = dot(axes.swapaxes(1, 2), pull[:, None]) ** 2
    by_size = [
        likelihood(dot(to_error, crossed) - (along / (sizes + 1 / size)).sum(axis=1))
        - np.log1p(size * sizes).sum(axis=1) / 2
        for size in _SHIFT_SIZES
    ]
    shift = special.logsumexp(by_size, axis=0) - math.log(len(by_size))
    return Evidence(float(stable[-1]), stable[:-1] + shift, stable[:-1] + walk)
