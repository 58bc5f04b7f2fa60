"""Least squares for many series at once.

Time is always the last axis, and every sum runs along it, so a series gets the
same bits whichever series share its batch.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmonitor._base.types import Bools, Floats, State

TRENDS = ("n", "c", "ct")
# How many more rows than terms a calibration regression needs.
SPARE_ROWS = 5
# A regressor is collinear if the others leave less than this share of its squares.
_COLLINEAR_SHARE = 1e-26


def n_deterministics(trend: str) -> int:
    """Return the number of deterministic regressors."""
    return TRENDS.index(trend)


def dot(a: Floats, b: Floats) -> Floats:
    """Return inner products along the last axis."""
    # BLAS is faster on contiguous rows that are not very short. But it splits long sums
    # among threads, so that their rounding would depend on the number of threads.
    if 16 <= a.shape[-1] <= 8192 and a.strides[-1] == b.strides[-1] == a.itemsize:
        return np.asarray(np.vecdot(a, b))
    return np.asarray(np.add.reduce(np.multiply(a, b, order="C"), axis=-1))


def combine(weights: Floats, columns: Floats) -> Floats:
    """Return the (series, time) sum of (series, p, time) columns times weights."""
    if not columns.shape[1]:
        return np.zeros((columns.shape[0], columns.shape[2]))
    total = weights[:, 0, None] * columns[:, 0]
    for j in range(1, columns.shape[1]):
        total += weights[:, j, None] * columns[:, j]
    return total


def running_sum(state: State, name: str, values: Floats) -> Floats:
    """Continue the sum ``state[name]`` along axis 1. ``values`` may be overwritten.

    The previous total is added to the first value, so rounding does not depend on
    the split into blocks. The result must not be written to.
    """
    if values.shape[1] == 1:
        state[name] = values[:, 0] + state[name]
        return np.asarray(state[name][:, None])
    values[:, 0] += state[name]
    np.cumsum(values, axis=1, out=values)
    state[name] = values[:, -1].copy()
    return values


def running_mean(state: State, name: str, values: Floats, weight: float) -> Floats:
    """Continue an exponentially weighted mean along axis 1.

    ``state[name]`` is (series, 1): the last mean times 1 - ``weight``.
    """
    from scipy.signal import lfilter  # slow to import

    mean, state[name] = lfilter([weight], [1.0, weight - 1.0], values, zi=state[name])
    return np.asarray(mean, dtype=float)


def with_recent(state: State, name: str, values: Floats) -> Floats:
    """Return the values preceded, on the last axis, by those in ``state[name]``.

    ``state[name]`` keeps its length, and moves on to the latest values of the result.
    """
    joined = np.concatenate([state[name], values], axis=-1)
    state[name] = joined[..., values.shape[-1] :].copy()
    return joined


def autocorrelation(values: Floats) -> Floats:
    """Return the first autocorrelation, taking the mean to be zero."""
    return dot(values[..., 1:], values[..., :-1]) / dot(values, values)


def autocorrelation_bias(rho: Any, terms: Any, m: Any) -> Any:
    """Return the approximate downward bias of the autocorrelation of m residuals.

    This is the first-order result for a constant, (1 + 3 rho) / m, with each further
    one of the ``terms`` counted like a linear trend.
    """
    return ((1 + rho) * terms + 2 * rho) / m


@dataclass(frozen=True)
class Regression:
    """A fit of y on deterministics and x, for observations 1..m.

    Arrays lead with the series axis. In those with p + 1 columns, y is the last.
    """

    beta: Floats
    residual: Floats
    mean: Floats  # (p + 1), zero without a constant
    drift: Floats  # (p + 1), zero without a trend
    whitener: Floats  # W, with W'W the inverse moment matrix of detrended x
    unexplained: Floats  # (p + 1) residual sums of squares, given earlier columns

    def line(self, beta: Floats, first: int = 1) -> State:
        """Return the line with slopes ``beta``, if the fit began at row ``first``."""
        centre = first + (self.residual.shape[1] - 1) / 2
        drift = self.drift[:, -1] - dot(beta, self.drift[:, :-1])
        level = self.mean[:, -1] - dot(beta, self.mean[:, :-1]) - drift * centre
        return {"beta": beta, "level": level, "drift": drift}

    def is_collinear(self, x: Floats) -> Bools:
        """Return in which series one of the regressors ``x`` is a mix of the others."""
        is_explained = self.unexplained[:, :-1] <= _COLLINEAR_SHARE * dot(x, x)
        return np.asarray(is_explained.any(axis=1))

    def basis(self) -> State:
        """Return what `orthonormal_regressors` needs."""
        return {
            "x_mean": self.mean[:, :-1],
            "x_drift": self.drift[:, :-1],
            "whitener": self.whitener,
        }


def regress(y: Floats, x: Floats, trend: str) -> Regression:
    """Fit by modified Gram-Schmidt, which is insensitive to units.

    A column collinear with earlier ones gets a zero slope; ``unexplained`` shows it.
    """
    n_series, p, m = x.shape
    columns = np.empty((n_series, p + 1, m))
    columns[:, :p] = x
    columns[:, p] = y
    mean = drift = np.zeros((n_series, p + 1))
    if trend != "n":
        mean = np.add.reduce(columns, axis=-1) / m
        columns -= mean[..., None]
    if trend == "ct":
        time = np.arange(m) - (m - 1) / 2
        drift = dot(columns, time) / _time_spread(m)
        columns -= drift[..., None] * time

    recipe = np.zeros((n_series, p + 1, p))  # each column as a mix of the original x
    recipe[:, range(p), range(p)] = 1.0
    unexplained = np.empty((n_series, p + 1))
    for j in range(p + 1):
        pivot = columns[:, j, None]
        squares = dot(pivot, pivot)
        unexplained[:, j, None] = squares
        if j < p:
            # Dividing by infinity gives a collinear column a slope of zero.
            squares = np.where(squares > 0, squares, np.inf)
            later = columns[:, j + 1 :]
            slopes = (dot(later, pivot) / squares)[..., None]
            later -= slopes * pivot
            recipe[:, j + 1 :] -= slopes * recipe[:, j, None]
            recipe[:, j] /= np.sqrt(squares)
    return Regression(
        beta=-recipe[:, p],
        residual=columns[:, p],
        mean=mean,
        drift=drift,
        whitener=recipe[:, :p],
        unexplained=unexplained,
    )


def with_deterministics(x: Floats, trend: str) -> Floats:
    """Return (series, term, m) regressors: the constant and trend, if any, then x."""
    n_series, _, m = x.shape
    terms = np.arange(1.0, m + 1) ** np.arange(n_deterministics(trend))[:, None]
    return np.concatenate([np.broadcast_to(terms, (n_series, *terms.shape)), x], 1)


def kept_fit(y: Floats, x: Floats, trend: str, kept: Bools) -> Regression:
    """Fit only the rows in the (series, row) mask ``kept``.

    The fit's ``beta`` begins with the coefficients of the deterministic terms.
    """
    return regress(y * kept, with_deterministics(x, trend) * kept[:, None], "n")


def kept_residuals(y: Floats, x: Floats, trend: str, kept: Bools) -> Floats:
    """Return the residuals of all rows, from a fit to the kept ones."""
    return y - combine(kept_fit(y, x, trend, kept).beta, with_deterministics(x, trend))


def _time_spread(m: int) -> float:
    """Return the sum of squares of 1..m about their mean."""
    return m * (float(m) * m - 1.0) / 12.0


def line_values(line: State, x: Floats, i: Floats) -> Floats:
    """Return a fitted line at observation numbers ``i``."""
    values = combine(line["beta"], x)
    values += line["level"][:, None]
    if np.count_nonzero(line["drift"]):
        values += line["drift"][:, None] * i
    return values


def deviation(line: State, y: Floats, x: Floats, i: Floats) -> Floats:
    """Return y less a fitted line, at observation numbers ``i``."""
    return y - line_values(line, x, i)


def checksum(values: Floats, beta: Floats) -> float:
    """Return a fingerprint of (variable, row) values: a weighted sum of y - x beta."""
    error = values[0] - combine(beta[None], values[None, 1:])[0]
    weights = 1.5 + np.cos(np.arange(len(error)) ** 2.0)  # so that order matters too
    return float(dot(error, weights))


def orthonormal_regressors(
    basis: State, x: Floats, i: Floats, m: int, trend: str
) -> list[Floats]:
    """Return all regressors, in coordinates that are orthonormal over 1..m."""
    time = i - (m + 1) / 2
    deterministics = [np.full(i.shape, m**-0.5), time / np.sqrt(_time_spread(m))]
    centred = x - basis["x_mean"][..., None]
    if trend == "ct":
        centred -= basis["x_drift"][..., None] * time
    # The whitener is lower triangular, so column j needs only the first j + 1 of x.
    whitened = [
        combine(basis["whitener"][:, j, : j + 1], centred[:, : j + 1])
        for j in range(x.shape[1])
    ]
    return deterministics[: n_deterministics(trend)] + whitened


def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean and its standard error along the last axis, ignoring NaN."""
    count = np.isfinite(values).sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=-1) / count
        squares = np.nansum((values - mean[..., None]) ** 2, axis=-1)
        return mean, np.sqrt(squares / (count * (count - 1)))
