"""Deciding which of a series' unmonitored rows can be monitored now."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Bools
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.columns import LARGEST_VALUE, bad_cell
from pdmonitor._frames.spacing import Spacing
from pdmonitor._live.history import History


class Admitted(NamedTuple):
    """The rows to monitor, those to keep for later, and what holds any back."""

    rows: History
    spare: History
    trouble: SeriesError | None


def cell_error(
    rows: History, bad: Bools, names: Sequence[Hashable], calendar: Calendar
) -> SeriesError | None:
    """Return the error for the first of some (variable, row) cells, if there is one."""
    for row, variable in np.argwhere(bad.T)[:1].tolist():
        tick = int(rows.ticks[row])
        value = rows.texts.get((variable, tick), rows.values[variable, row])
        return bad_cell(names[variable], calendar.text(tick), value)
    return None


def unreadable(rows: History) -> Bools:
    """Return the cells that are text, infinite or too large."""
    return np.abs(rows.values) >= LARGEST_VALUE


def admit(
    rows: History,
    last: int,
    names: Sequence[Hashable],
    calendar: Calendar,
    *,
    drop_missing: bool,
) -> Admitted:
    """Take the complete rows after tick ``last``, up to the first that blocks them."""
    due, complete = rows.ticks > last, rows.complete
    trouble = None
    if not complete.all():
        blocks = due & unreadable(rows).any(axis=0)
        if not drop_missing:  # a last row may still be filled in, but none is skipped
            followed = np.logical_or.accumulate(complete[::-1])[::-1]
            blocks |= due & ~complete & followed
        if blocks.any():
            row = int(blocks.argmax())
            due[row:] = False
            bad = unreadable(rows) & (rows.ticks == rows.ticks[row])
            trouble = cell_error(rows, bad, names, calendar) or SeriesError(
                f"The row at {calendar.text(rows.ticks[row])} still has a missing "
                "value. Fill it in, or calibrate with missing='drop' to leave out "
                "incomplete rows.",
                "missing",
            )
    return Admitted(rows.where(due & complete), rows.where(~(due & complete)), trouble)


def uncrowded(
    rows: History, last: int, calendar: Calendar, spacing: Spacing | None
) -> tuple[History, str]:
    """Leave out each row in the period of the one before; describe the first such."""
    message = ""
    while spacing is not None and spacing.can_crowd:
        counted = rows.complete & (rows.ticks > last)
        ticks = np.r_[last, rows.ticks[counted]]
        if not (crowded := np.flatnonzero(spacing.crowded(calendar, ticks))).size:
            break
        before, extra = ticks[crowded[0] :][:2]
        message = message or spacing.crowding(calendar, before, extra)
        rows = rows.where(rows.ticks != extra)
    return rows, message
