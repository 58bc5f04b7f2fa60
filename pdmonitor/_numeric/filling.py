"""Filling in calibration rows that are set aside, so that rows stay evenly spaced."""

from typing import Any

import numpy as np

from pdmonitor._base.types import Bools, Floats
from pdmonitor._numeric import regressors
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import kept_residuals, regress


def stretches(mask: Bools) -> list[tuple[int, int]]:
    """Return the first row of each run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def filled(values: Floats, aside: Bools) -> Floats:
    """Replace each stretch of one column's rows by a copy of the rows beside it.

    The copy is bent to meet the rows at both ends, by the weights that predict an AR(1)
    from them. So it has the column's volatility and persistence, and adds no jump.
    """
    kept = ~aside
    values = np.where(aside, 0.0, values)
    rho = _persistence(values[kept])
    for first, stop in stretches(aside):
        # The copy has a row for each end, as well as those of the stretch.
        n_steps = stop - first + 1
        before = values[max(first - n_steps - 1, 0) : first]
        after = values[stop:][kept[stop:]][: n_steps + 1]
        source = max(before, after, key=len)
        copy = np.pad(source, (0, n_steps + 1 - len(source)), "reflect")

        has_left = first > 0
        has_right = stop < len(values)
        left, right = _end_weights(rho, n_steps, has_left and has_right)
        values[first:stop] = copy[1:-1]
        if has_left:
            values[first:stop] += left * (values[first - 1] - copy[0])
        if has_right:
            values[first:stop] += right * (values[stop] - copy[-1])
    return values


def _persistence(values: Floats) -> Any:
    """Estimate an AR(1) coefficient in [0, 1), from the variance of the changes."""
    mean_square_change = np.mean(np.diff(values) ** 2)
    rho = 1 - mean_square_change / max(2 * values.var(), np.finfo(float).tiny)
    return np.clip(rho, 0, 1 - 1e-6)


def _end_weights(rho: Any, n_steps: int, has_both: bool) -> tuple[Floats, Floats]:
    """Return the weights that predict a stretch of an AR(1) from the rows at its ends.

    The left and the right end are ``n_steps`` apart. Unless the stretch ``has_both``,
    each weight is for its own end alone.
    """
    left = rho ** np.arange(1.0, n_steps)
    right = rho ** np.arange(n_steps - 1.0, 0, -1)
    if not has_both:
        return left, right
    divisor = 1 - rho ** (2 * n_steps)
    return left * (1 - right**2) / divisor, right * (1 - left**2) / divisor


def without_rows(values: Floats, slopes: Floats, trend: str, aside: Bools) -> Floats:
    """Return one series' (variable, row) values, y first, with some rows filled in.

    ``slopes`` holds the slopes that are given, and NaN for those to be estimated. OLS
    on the result gives the same line as OLS on the rows that are not ``aside``. To
    achieve that, y also changes in those rows, by a small linear function of x.
    """
    is_given = ~np.isnan(slopes)
    kept = ~aside
    x = np.where(aside, 0.0, values[1:])
    y = np.where(aside, 0.0, values[0]) - slopes[is_given] @ x[is_given]

    # Lone outliers are left for the estimator, and must not be copied or fitted here.
    kept_x = x[None, ~is_given][..., kept]
    _, _, outliers = without_outliers(y[None, kept], kept_x, trend, int(kept.sum()))
    is_outlier = np.zeros_like(aside)
    is_outlier[kept] = outliers[0]
    unused = aside | is_outlier

    # Only stochastic regressors are filled in. Dummies and trends stay as they are.
    x = values[1:].copy()
    kinds = regressors.kinds_of(x[None])[0]
    is_stochastic = np.isin(kinds, (regressors.WANDERING, regressors.STATIONARY))
    for j in np.flatnonzero(is_stochastic):
        x[j] = filled(x[j], unused)

    # The filled-in error is made orthogonal to x, so that it cannot move the line.
    estimated_x = x[None, ~is_given]
    e = kept_residuals(y[None], estimated_x, trend, ~unused[None])[0]
    filled_e = regress(filled(e, unused)[None], estimated_x, trend).residual[0]
    y = y - e + filled_e + slopes[is_given] @ x[is_given]
    return np.where(is_outlier, values, np.vstack([y, x]))
