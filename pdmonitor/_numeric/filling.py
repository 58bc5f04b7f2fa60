"""Filling in calibration rows that are set aside, so that time has no hole."""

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
    kept, values = ~aside, np.where(aside, 0.0, values)
    changes = np.diff(values[kept])
    rho = 1 - np.mean(changes**2) / max(2 * values[kept].var(), np.finfo(float).tiny)
    rho = np.clip(rho, 0, 1 - 1e-6)
    for first, stop in stretches(aside):
        n = stop - first + 1
        before, after = (
            values[max(first - n - 1, 0) : first],
            values[stop:][kept[stop:]],
        )
        source = max(before, after[: n + 1], key=len)
        copy = np.pad(source, (0, n + 1 - len(source)), "reflect")
        left, right = rho ** np.arange(1.0, n), rho ** np.arange(n - 1.0, 0, -1)
        if first and stop < len(values):
            left, right = (
                near * (1 - far**2) / (1 - rho ** (2 * n))
                for near, far in ((left, right), (right, left))
            )
        values[first:stop] = copy[1:-1]
        if first:
            values[first:stop] += left * (values[first - 1] - copy[0])
        if stop < len(values):
            values[first:stop] += right * (values[stop] - copy[-1])
    return values


def without_rows(values: Floats, slopes: Floats, trend: str, aside: Bools) -> Floats:
    """Return one series' (variable, row) values, y first, with some rows filled in.

    ``slopes`` has those that are given, and NaN for the others. OLS on the result gives
    the line of the other rows. For that, their y moves by a small linear term.
    """
    is_given, kept = ~np.isnan(slopes), ~aside
    x = np.where(aside, 0.0, values[1:])
    y = np.where(aside, 0.0, values[0]) - slopes[is_given] @ x[is_given]
    # Lone outliers are left for the estimator, and must not be copied or fitted here.
    lone, others = np.zeros_like(aside), x[None, ~is_given][..., kept]
    lone[kept] = without_outliers(y[None, kept], others, trend, int(kept.sum()))[2][0]
    unused, random = aside | lone, (regressors.WANDERING, regressors.STATIONARY)
    x = values[1:].copy()  # dummies and trends stay as they are
    for j in np.flatnonzero(np.isin(regressors.kinds_of(x[None])[0], random)):
        x[j] = filled(x[j], unused)
    free = x[None, ~is_given]
    e = kept_residuals(y[None], free, trend, ~unused[None])[0]
    error = regress(filled(e, unused)[None], free, trend).residual[0]
    y = y - e + error + slopes[is_given] @ x[is_given]
    return np.where(lone, values, np.vstack([y, x]))
