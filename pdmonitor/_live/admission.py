"""Deciding which of a series' unmonitored rows can be monitored now."""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.types import Bools, Ints
from pdmonitor._frames.calendar import EARLIEST, NEVER, Calendar
from pdmonitor._frames.columns import LARGEST_VALUE, bad_cell
from pdmonitor._frames.spacing import Spacing
from pdmonitor._live.history import History

# In median steps between dates. A mistyped year puts a quarterly row five steps ahead.
_FAR_STEPS = 4
_STEPS_COMPARED = 500
_FEW_ROWS = 20


class Admitted(NamedTuple):
    """The rows to monitor, those that stay pending, and the error that blocks any."""

    rows: History
    pending: History
    problem: SeriesError | None


def first_unconfirmed(
    ordinals: Ints,
    n_accepted: int,
    calendar: Calendar,
    spacing: Spacing | None,
    doubted: Collection[int] = (),
) -> int:
    """Return the first new ordinal that lies far after the one before it, or NEVER.

    Such a date may be mistyped. Only a row one usual step after another confirms it.
    An ordinal in ``doubted`` stays unconfirmed even if earlier rows have come closer to it.
    """
    found = NEVER
    for stop in range(len(ordinals), max(n_accepted, 3), -1):
        *usual, step = np.diff(ordinals[max(0, stop - _STEPS_COMPARED) : stop]).tolist()
        pair = ordinals[stop - 2 : stop]
        if step <= 1.5 * min(usual):  # the common case, which needs no median
            break
        median = np.median(usual)
        if step <= 1.5 * median:
            break
        if spacing is None:
            is_next, is_normal = step <= _FAR_STEPS * median, step <= 2 * max(usual)
        else:  # weekends, nights and holidays are not skipped periods
            is_next = bool(np.ptp(spacing.measure(calendar, pair)) <= 1)
            is_normal = not spacing.longest_skip(calendar, pair)
        if is_next:
            break
        if pair[1] in doubted or not (is_normal or step <= _FAR_STEPS * median):
            found = int(pair[1])
    return found


def stray_beginning(ordinals: Ints, first_accepted: int, calendar: Calendar) -> int:
    """Return the last leading ordinal that lies far before the rest, or EARLIEST."""
    n_later = int(np.count_nonzero(ordinals >= first_accepted))
    mirrored = first_unconfirmed(-ordinals[::-1], n_later, calendar, None)
    return EARLIEST if mirrored == NEVER else -mirrored


def late_rows_error(
    late: Ints, past: Ints, calendar: Calendar, spacing: Spacing | None, label: Hashable
) -> SeriesError | None:
    """Return an error if late rows suggest that the last accepted dates are wrong."""
    if not late.size:
        return None
    at = int(np.searchsorted(past, late[-1]))
    if at == 0:
        return None
    ordinals = np.r_[np.union1d(past[:at], late), past[at]]
    if (
        len(past) - at > _FEW_ROWS
        or first_unconfirmed(ordinals, len(ordinals) - 1, calendar, spacing) == NEVER
    ):
        return None
    fault = (
        f"New rows, up to {calendar.text(late[-1])}, arrive far behind the last ones "
        "taken. If those dates were mistyped, remove them with "
    )
    forget = remedy("forget", list(map(calendar.text, past[at:])), label)
    return SeriesError(Message(fault, forget, "."), "ahead")


def unconfirmed_sentence(date: str) -> str:
    """Say that a row is pending because its date may be mistyped."""
    return (
        f"The row at {date} is far beyond the one before it, so it waits until a later "
        "row confirms it. Correct its date if that is mistyped."
    )


def cell_error(
    rows: History, bad: Bools, names: Sequence[Hashable], calendar: Calendar
) -> SeriesError | None:
    """Return the error for the first of some (variable, row) cells, if there is one."""
    if not bad.any():
        return None
    row, variable = np.argwhere(bad.T)[0].tolist()
    ordinal = int(rows.ordinals[row])
    value = rows.texts.get((variable, ordinal), rows.values[variable, row])
    return bad_cell(names[variable], calendar.text(ordinal), value)


def unreadable(rows: History) -> Bools:
    """Return the cells that are text, infinite or too large."""
    return np.abs(rows.values) >= LARGEST_VALUE


def is_followed(complete: Bools) -> Bools:
    """Return which rows are complete, or have a complete one after them."""
    return np.asarray(np.logical_or.accumulate(complete[::-1])[::-1])


def admit(
    rows: History,
    due: Bools,
    names: Sequence[Hashable],
    calendar: Calendar,
    label: Hashable,
    *,
    drop_missing: bool,
) -> Admitted:
    """Accept the complete rows among those ``due``, up to the first bad row."""
    taken, problem = due & rows.complete, None
    is_bad = due & unreadable(rows).any(axis=0)
    if not drop_missing:  # a last row may still be filled in, but none is skipped
        is_bad |= due & ~taken & is_followed(taken)
    if is_bad.any():
        row = int(is_bad.argmax())
        taken[row:] = False
        bad = unreadable(rows) & (rows.ordinals == rows.ordinals[row])
        date = calendar.text(rows.ordinals[row])
        error = cell_error(rows, bad, names, calendar) or SeriesError(
            f"The row at {date} still has a missing value. Pass it again, "
            "filled in, or pass missing='drop' to leave out incomplete rows.",
            "missing",
        )
        advice = " If the feed no longer has that row, remove it with "
        message = Message(error, advice, remedy("forget", [date], label), ".")
        problem = SeriesError(message, error.status)
    return Admitted(rows.where(taken), rows.where(~taken), problem)


def one_row_per_period(
    rows: History, last: int, calendar: Calendar, spacing: Spacing | None
) -> tuple[History, str]:
    """Drop each row that is in the same period as the one before; name the first."""
    message = ""
    while spacing is not None and spacing.can_crowd:
        counted = rows.complete & (rows.ordinals > last)
        ordinals = np.r_[last, rows.ordinals[counted]]
        crowded = np.flatnonzero(spacing.crowded(calendar, ordinals))
        if not crowded.size:
            break
        before, extra = ordinals[crowded[0] :][:2]
        message = message or spacing.crowding(calendar, before, extra)
        rows = rows.where(rows.ordinals != extra)
    return rows, message
