"""Finding missing rows that move y off a line with a trend, which counts rows."""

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

_SLOWER = 1.03  # time a row, against the calibration's, that holidays can explain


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
    """Return the longest time between two rows that leaves each trend in place."""
    if sample.trend != "ct":
        return None
    fit = ordinary_fit(sample)
    steps = np.diff(_times(model, rows, batch, -batch.m, batch.m))
    usual = np.maximum(np.quantile(steps, 0.9, axis=1), 1)  # such as a weekend
    a_row = np.minimum(steps, usual[:, None]).mean(axis=1)
    drift = np.maximum(np.abs(fit.line(fit.beta)["drift"]), 1e-150)
    return np.asarray(usual + a_row * fit.residual.std(axis=1) / drift)


def holes(
    model: Model, rows: Rows, batch: Batch, step: int, n: int, counts: Ints | None
) -> Iterator[Hole]:
    """Yield the holes before the n rows after ``step``; ``counts`` may end sooner."""
    if batch.longest_step is None:
        return
    times, longest = _times(model, rows, batch, step - 1, n + 1), batch.longest_step
    is_long = np.diff(times) > longest[:, None]
    if step >= 0:  # many short holes add up too, beyond the variation in holidays
        first, last = (_times(model, rows, batch, at, 1) for at in (-batch.m, -1))
        usual = (last - first) / (batch.m - 1) * (step + np.arange(n + 1))
        is_behind = times - last > _SLOWER * usual + 2 * longest[:, None]
        is_long |= is_behind[:, 1:] & ~is_behind[:, :-1]
    for member, at in np.argwhere(is_long).tolist():
        if counts is None or at < counts[member]:
            yield Hole(int(batch.series[member]), int(batch.start[member]) + step + at)
