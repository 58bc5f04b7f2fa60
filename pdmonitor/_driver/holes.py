"""Finding missing rows that make a fitted trend fall behind the calendar.

The trend advances by one step for each row. After missing rows the fitted line
therefore lags, and y seems to have left it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.findings import Finding
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.types import Floats, Ints
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model
from pdmonitor._frames.rows import Rows

# Holidays can make the mean time between rows this many times that of the calibration.
_SLOWER = 1.03
_USUAL_QUANTILE = 0.9  # of the times between rows, so that a weekend counts as usual
_SMALLEST_DRIFT = 1e-150  # avoids a division by zero


class Hole(NamedTuple):
    """The trend fell behind by over a standard deviation, just before this row."""

    series: int
    row: int


def hole_finding(series: int, date: str) -> Finding:
    """Report that rows are missing before a date, in a series with a fitted trend."""
    text = Message(
        f"Rows are missing before {date}, and the trend counts rows, so the line lags "
        "from there on. That can raise a false alarm or hide a break. Supply those "
        "rows, or ",
        remedy("new monitor"),
        f" with begin={date!r} and a start well after that.",
    )
    return Finding(kinds.HOLE_UNDER_TREND, series, text)


def _times(model: Model, rows: Rows, batch: Batch, step: int, n: int) -> Ints:
    """Return the times of the n rows after ``step``, in the units of their spacing."""
    ordinals = rows.ordinals[batch.cells(step, n)]
    return model.spacing.measure(rows.calendar, ordinals) if model.spacing else ordinals


def longest_steps(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock
) -> Floats | None:
    """Return the longest time between two rows that is no hole; None without a trend.

    It is the usual time, plus that in which the trend moves by one standard deviation
    of the residuals.
    """
    if sample.trend != "ct":
        return None
    fit = ordinary_fit(sample)
    steps = np.diff(_times(model, rows, batch, -batch.m, batch.m))
    usual = np.maximum(np.quantile(steps, _USUAL_QUANTILE, axis=1), 1)
    time_per_row = np.minimum(steps, usual[:, None]).mean(axis=1)
    drift = np.maximum(np.abs(fit.line(fit.beta)["drift"]), _SMALLEST_DRIFT)
    return np.asarray(usual + time_per_row * fit.residual.std(axis=1) / drift)


def holes(
    model: Model, rows: Rows, batch: Batch, step: int, n: int, counts: Ints | None
) -> Iterator[Hole]:
    """Yield a hole for each of the n rows after ``step`` that follows missing rows.

    If ``counts`` is given, only that many of each member's rows are examined.
    """
    if batch.longest_step is None:
        return
    longest = batch.longest_step[:, None]
    times = _times(model, rows, batch, step - 1, n + 1)
    is_long = np.diff(times) > longest
    if step >= 0:  # many short holes add up too, beyond the variation in holidays
        first = _times(model, rows, batch, -batch.m, 1)
        last = _times(model, rows, batch, -1, 1)
        expected = (last - first) / (batch.m - 1) * (step + np.arange(n + 1))
        is_behind = times - last > _SLOWER * expected + 2 * longest
        is_long |= is_behind[:, 1:] & ~is_behind[:, :-1]
    for member, offset in np.argwhere(is_long).tolist():
        if counts is None or offset < counts[member]:
            row = int(batch.start[member]) + step + offset
            yield Hole(int(batch.series[member]), row)
