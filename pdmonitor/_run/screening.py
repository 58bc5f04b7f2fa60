"""Refusing calibration samples on which a regression would mean nothing."""

from collections.abc import Sequence

import numpy as np

from pdmonitor._contract import Calibration
from pdmonitor._errors import SeriesError, listing
from pdmonitor._frames.batches import Batch, Grid
from pdmonitor._numeric.regression import SPARE_ROWS, dot, n_deterministics
from pdmonitor._run.plan import FEWEST_ROWS

# Shares of a column's sum of squares: what rounding leaves of an exact relation, and
# what it leaves of one that was stored with seven digits.
_ROUNDING = 1e-26
_COLLINEAR = 1e-14


def screened(
    batch: Batch, trend: str, horizon: int | None, names: Sequence[object], grid: Grid
) -> Calibration:
    """Return a batch's calibration sample, or raise if any series is unfit.

    The message is that of the first series, so it is exact for a batch of one.
    """
    m, p = batch.m, len(names) - 1

    def rows() -> str:
        first, last = batch.positions[0, [0, m - 1]]
        return f"the calibration rows, {grid.text(first)} to {grid.text(last)}"

    needed = max(FEWEST_ROWS, p + n_deterministics(trend) + SPARE_ROWS)
    if m < needed:
        raise SeriesError(
            f"Too few calibration rows: {m}, up to "
            f"{grid.text(batch.positions[0, m - 1])}, where this model needs at least "
            f"{needed}. Choose a later start.",
            "too-short",
        )
    if horizon is not None and batch.steps > horizon:
        last = grid.text(batch.positions[0, m + horizon - 1])
        raise SeriesError(
            f"There are {batch.steps} rows to monitor, but horizon={horizon} ends at "
            f"{last}. Pass end={last!r}, or a longer horizon.",
            "past-horizon",
        )

    sample = Calibration(batch.y[:, :m], batch.x[:, :, :m], trend, horizon)
    values = batch.values[:, :, :m]
    order = [*range(1, p + 1), 0]  # that of the regression: y last
    raw = dot(values, values)[order].T
    shifted = values - values[:, :, :1]
    spread = dot(shifted, shifted)[order].T
    if (constant := spread <= _ROUNDING * raw).any():
        name = names[order[int(constant.any(axis=0).argmax())]]
        raise SeriesError(
            f"Column {name!r} is constant over {rows()}. Drop it (trend='c' supplies "
            "the intercept) or choose a later start.",
            "constant",
        )
    explained = sample.ols.unexplained <= np.maximum(
        _ROUNDING * raw, _COLLINEAR * spread
    )
    if explained.any():
        j = int(explained.any(axis=0).argmax())
        terms = ["the constant", "the trend"][: n_deterministics(trend)]
        others = listing([*map(repr, names[1 : j + 1]), *terms])
        if j < p:
            raise SeriesError(
                f"Column {names[j + 1]!r} is collinear with {others} over {rows()}. "
                "Drop it from x.",
                "collinear",
            )
        raise SeriesError(
            f"Column {names[0]!r} is a perfect fit of {others} over {rows()}, which "
            "leaves no error to monitor. Check that y is not computed from x.",
            "perfect-fit",
        )
    return sample
