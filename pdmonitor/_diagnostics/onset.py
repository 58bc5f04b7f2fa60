"""When a break began and what kind it was, by Bayesian comparison of four models.

Up to the last stable row tau, y is a regression with AR(1) errors. After it the
relation holds, or the coefficients shift while the errors stay AR(1), or the error
becomes a random walk, permanently or temporarily (an excursion). Each may also change
the innovation variance. Coefficients and variances are integrated out in closed form,
and the AR(1) coefficient rho on a grid. "Evidence" is a log marginal likelihood.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdmonitor._base.types import Bools, Floats
from pdmonitor._numeric.regression import dot, orthonormal_regressors, regress

_RHOS = np.array([-0.5, -0.2, 0.0, 0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97])
# The prior variances of a shift in the coefficients. Each is that of the shift's effect
# on a typical calibration row, as a multiple of the innovation variance.
_SHIFT_SIZES = 10.0 ** np.arange(6)
# The prior on the variance after tau is centred on the variance before tau, and has
# this many degrees of freedom.
_VARIANCE_WEIGHT = 6.0
# An excursion is over when the median of _ROWS_BACK residuals is within _NEAR_LINE of
# the calibration's standard deviations from zero.
_ROWS_BACK = 10
_NEAR_LINE = 3.0
_SMALLEST_SQUARES = 1e-12  # keeps the logarithm finite after a perfect fit


class Evidence(NamedTuple):
    """The log marginal likelihoods of no break, a shift and a permanent random walk.

    ``shift`` and ``walk`` have one value for each tau from m to n - 1.
    """

    no_break: Any
    shift: Floats
    walk: Floats


class Standard(NamedTuple):
    """Standardised (row, term) data: orthogonal regressors, then the residual of y.

    Only the first ``n_fitted`` terms have an unknown coefficient before the break.
    The user gave the coefficients of the other regressors, which can break as well.
    """

    rows: Floats
    n_fitted: int


def standard_rows(y: Floats, x: Floats, m: int, trend: str, slopes: Floats) -> Standard:
    """Standardise all rows by the regression on the first m, which calibrate.

    ``slopes`` holds the slopes that the user gave, and NaN for the others.
    """
    n = len(y)
    is_given = ~np.isnan(slopes)
    y = y - slopes[is_given] @ x[is_given]
    x = np.vstack([x[~is_given], x[is_given]])
    fit = regress(y[None, :m], x[None, :, :m], trend)
    i = np.arange(1.0, n + 1)
    columns = orthonormal_regressors(fit.basis(), x[None], i, m, trend)
    z = np.reshape([np.ravel(column) for column in columns], (len(columns), n)).T
    fitted_terms = z[:, : len(columns) - is_given.sum()]
    e = y - fitted_terms @ (fitted_terms[:m].T @ y[:m])
    rows = np.column_stack([z * math.sqrt(m), e / e[:m].std()])
    return Standard(rows, fitted_terms.shape[1])


def weigh_breaks(data: Standard, m: int) -> Evidence:
    """Return the evidence for no break, and for a shift and a walk at each date."""
    steps = _sums_after(np.diff(data.rows, axis=0), m)
    by_rho = [_weigh_at(data, steps, m, rho) for rho in _RHOS]
    return Evidence(
        no_break=_over_rho([evidence.no_break for evidence in by_rho]),
        shift=_over_rho([evidence.shift for evidence in by_rho]),
        walk=_over_rho([evidence.walk for evidence in by_rho]),
    )


def weigh_excursions(data: Standard, tau: int) -> Floats:
    """Return the evidence for a temporary random walk after tau, for each end date.

    The end dates run from tau + 2. The evidence is minus infinity unless the residuals
    are near zero both just after the end and in the last rows.
    """
    rows = data.rows
    steps = np.cumsum(_outer(np.diff(rows[tau - 1 :], axis=0)), axis=0)
    # Each length includes the step that returns to the line.
    lengths = np.arange(2, len(rows) - tau - _ROWS_BACK + 1)
    if not lengths.size:
        return np.full(1, -np.inf)
    by_rho = []
    for rho in _RHOS:
        moments = _outer(rows[1:] - rho * rows[:-1])
        later = np.cumsum(moments[::-1], axis=0)[::-1][tau - 1 + lengths]
        stable_moments = moments[: tau - 1].sum(axis=0) + later
        fit = _fit_stable(stable_moments, len(rows) - 1 - lengths, data.n_fitted)
        squares = dot(fit.to_error, dot(steps[lengths - 1], fit.to_error[:, None]))
        by_rho.append(fit.evidence + _later_evidence(squares, fit.variance, lengths))
    is_near = near_line(data)
    has_returned = is_near[tau + lengths] & is_near[-1]
    return np.where(has_returned, _over_rho(by_rho), -np.inf)


def near_line(data: Standard) -> Bools:
    """Return whether the median residual is near zero in the window from each row."""
    stretches = np.lib.stride_tricks.sliding_window_view(data.rows[:, -1], _ROWS_BACK)
    return np.asarray(np.abs(np.median(stretches, axis=1)) <= _NEAR_LINE)


def _over_rho(parts: Any) -> Any:
    """Integrate log likelihoods over the grid of rho, under a flat prior."""
    return special.logsumexp(np.transpose(parts), axis=-1, b=np.gradient(_RHOS))


class _StableFit(NamedTuple):
    """The regression on the stable rows, for each of several sets of such rows."""

    evidence: Floats
    to_error: Floats  # the weights that turn a row into its residual
    variance: Floats


def _fit_stable(moments: Floats, count: Any, q: int) -> _StableFit:
    """Regress the last term on the first q, given moment matrices of stable rows.

    Each matrix sums over ``count`` rows, which have been quasi-differenced by rho.
    """
    gram = moments[:, :q, :q]
    moment = moments[:, :q, -1]
    theta: Any = np.linalg.solve(gram, moment[..., None])[..., 0]
    squares = np.maximum(moments[:, -1, -1] - dot(theta, moment), _SMALLEST_SQUARES)
    degrees = count - q
    evidence = special.gammaln(degrees / 2) - degrees / 2 * np.log(np.pi * squares)
    evidence -= np.linalg.slogdet(gram)[1] / 2
    to_error = np.zeros(moments.shape[:2])
    to_error[:, :q] = -theta
    to_error[:, -1] = 1.0
    return _StableFit(evidence, to_error, squares / degrees)


def _later_evidence(squares: Floats, variance: Floats, count: Any) -> Floats:
    """Return the log likelihood of the ``count`` innovations after tau.

    ``squares`` is their sum of squares. Their variance is integrated out under a prior
    centred on ``variance``, which gives a multivariate t density.
    """
    weight = _VARIANCE_WEIGHT
    total = weight + count
    return np.asarray(
        special.gammaln(total / 2)
        - special.gammaln(weight / 2)
        + weight / 2 * np.log(weight * variance)
        - total / 2 * np.log(weight * variance + np.maximum(squares, 0))
        - count / 2 * np.log(np.pi)
    )


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]


def _sums_after(differences: Floats, m: int) -> Floats:
    """Return the moment matrix of observations tau + 1..n, for each tau from m."""
    return np.cumsum(_outer(differences[m - 1 :])[::-1], axis=0)[::-1]


def _weigh_at(data: Standard, steps: Floats, m: int, rho: float) -> Evidence:
    """Return the evidence of each model for one value of rho.

    ``steps`` holds the moment matrix of the first differences after each tau.
    """
    rows = data.rows
    n = len(rows)
    q = rows.shape[1] - 1  # the number of coefficients that can shift
    filtered = rows[1:] - rho * rows[:-1]

    # The stable part, for each tau from m to n.
    moments = np.cumsum(_outer(filtered), axis=0)[m - 2 :]
    fit = _fit_stable(moments, np.arange(m - 1.0, n), data.n_fitted)
    stable = fit.evidence
    to_error = fit.to_error[:-1]

    def likelihood(squares: Floats) -> Floats:
        return _later_evidence(squares, fit.variance[:-1], np.arange(n - m, 0.0, -1))

    walk = likelihood(dot(to_error, dot(steps, to_error[:, None])))

    # A shift enters its first row unfiltered, since the row before it is unshifted.
    after = _sums_after(filtered, m)
    crossed = dot(after, to_error[:, None])
    unshifted_squares = dot(to_error, crossed)
    first = rows[m:, :q]
    first_filtered = filtered[m - 1 :, :q]
    first_error = dot(filtered[m - 1 :], to_error)[:, None]
    score = crossed[:, :q] + (first - first_filtered) * first_error
    eigenvalues, eigenvectors = np.linalg.eigh(
        after[:, :q, :q] + _outer(first) - _outer(first_filtered)
    )
    eigenvalues = np.maximum(eigenvalues, 0)
    squared_scores = dot(eigenvectors.swapaxes(1, 2), score[:, None]) ** 2
    by_size = []
    for size in _SHIFT_SIZES:
        explained = (squared_scores / (eigenvalues + 1 / size)).sum(axis=1)
        log_determinant = np.log1p(size * eigenvalues).sum(axis=1)
        by_size.append(likelihood(unshifted_squares - explained) - log_determinant / 2)
    shift = special.logsumexp(by_size, axis=0) - math.log(len(by_size))

    # A change in variance alone counts as no break, with half of that model's prior.
    variance_change = special.logsumexp(
        stable[:-1] + likelihood(unshifted_squares), b=1 / (n - m)
    )
    no_break = np.logaddexp(stable[-1], variance_change) - math.log(2)
    return Evidence(no_break, stable[:-1] + shift, stable[:-1] + walk)
