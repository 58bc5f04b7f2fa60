"""A test that the coefficients were constant over the calibration sample."""

import math

import numpy as np
from scipy import linalg, special

from pdmonitor._base.types import Floats
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import autocorrelation_bias, n_deterministics

_TRIM = 0.15  # the share of the rows at each end in which no break is tried
_DRAWS = 500
_DRAWS_AT_ONCE = 50
_NEGLIGIBLE = 1e-12


def sup_lm(e: Floats, x: Floats, trend: str) -> tuple[float, float]:
    """Return the largest LM statistic for a break at an unknown date, and its p-value.

    The coefficients on x and on the deterministic terms may break. The test regression
    also has the lagged residual and the last two changes in x, which absorb serial
    correlation and endogeneity, and whose coefficients stay fixed. With integrated
    regressors the null distribution is not standard, so it is simulated from AR(1)
    errors with x held fixed. Both values are NaN if there are too few rows.
    """
    from scipy.signal import lfilter  # slow to import

    m = len(e)
    changes = np.diff(x)
    deterministics = np.arange(m) ** np.arange(n_deterministics(trend))[:, None]
    levels = np.vstack([deterministics, x])
    # The first two rows are lost to the lagged change in x.
    breaking = _orthonormal(levels[:, 2:])
    fixed = _orthonormal(np.vstack([levels[:, 2:], changes[:, 1:], changes[:, :-1]]))
    n_rows, n_breaking = breaking.shape
    n_trimmed = max(math.ceil(_TRIM * n_rows), n_breaking + 2)
    if not n_breaking or n_rows <= 2 * n_trimmed + fixed.shape[1]:
        return math.nan, math.nan

    def without_fixed_terms(columns: Floats) -> Floats:
        return columns - fixed @ (fixed.T @ columns)

    def partial_sums(columns: Floats) -> Floats:
        """Sum the products of the breaking terms and some columns up to each date.

        The result has the shape (break date, breaking term, column).
        """
        products = breaking[:, :, None] * columns[:, None]
        return np.cumsum(products, axis=0)[n_trimmed - 1 : n_rows - n_trimmed]

    shared = partial_sums(fixed)
    variance = partial_sums(breaking) - shared @ shared.swapaxes(1, 2)
    precision = np.linalg.pinv(variance, _NEGLIGIBLE, hermitian=True)

    def test(errors: Floats) -> tuple[Floats, Floats]:
        """Return the statistic and the AR(1) coefficient for each column of errors."""
        current = without_fixed_terms(errors[2:])
        lag = without_fixed_terms(errors[1:-1])
        norm = np.linalg.norm(lag, axis=0)
        lag = lag / norm
        projection = (current * lag).sum(axis=0)
        residual = current - projection * lag
        score = partial_sums(residual)
        overlap = partial_sums(lag)

        def quadratic_form(a: Floats, b: Floats) -> Floats:
            return np.asarray((a * (precision @ b)).sum(axis=1))

        # The lag differs from draw to draw, so it enters by a rank-one update.
        denominator = np.maximum(1 - quadratic_form(overlap, overlap), _NEGLIGIBLE)
        by_date = (
            quadratic_form(score, score)
            + quadratic_form(score, overlap) ** 2 / denominator
        )
        statistic = by_date.max(axis=0) / (residual**2).mean(axis=0)
        return statistic, projection / norm

    (observed,), (rho,) = test(e[:, None])
    rho = np.clip(rho + autocorrelation_bias(rho, len(levels), m), -1, 1)
    rows = np.arange(m, dtype=np.uint64)[:, None]
    n_exceeding = 1  # the observed statistic counts as one draw
    for keys in streams.family("stability", _DRAWS).reshape(-1, _DRAWS_AT_ONCE):
        shocks = special.ndtri(streams.uniforms(keys, rows))
        errors = lfilter([1.0], [1.0, -rho], shocks, axis=0)
        simulated, _ = test(np.asarray(errors, dtype=float))
        n_exceeding += int((simulated >= observed).sum())
    return float(observed), n_exceeding / (_DRAWS + 1)


def _orthonormal(terms: Floats) -> Floats:
    """Return an orthonormal (row, column) basis for the span of (term, row) data."""
    if not len(terms):
        return terms.T
    # Without scaling, a term in small units would be dropped as collinear.
    norms = np.linalg.norm(terms, axis=1, keepdims=True)
    scaled = terms / np.where(norms > 0, norms, 1)
    return np.asarray(linalg.orth(scaled.T), dtype=float)
