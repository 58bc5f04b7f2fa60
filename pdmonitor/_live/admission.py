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

# These two are in median steps between dates. A mistyped year puts a quarterly row
# five steps ahead.
_USUAL_STEPS = 1.5
_FAR_STEPS = 4
_FEWEST_DATES = 3  # a step is judged only if at least this many dates precede it
_MOST_DATES = 500  # the number of latest dates from which the usual step is taken
_MOST_MISTYPED = 20  # a longer run of accepted rows is not suspected of wrong dates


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
    unconfirmed: Collection[int] = (),
) -> int:
    """Return the first new ordinal that lies far after the one before it, or NEVER.

    Such a date may be mistyped. Only a row one usual step after another confirms it,
    so the search goes backwards from the last row and ends at the first usual step.
    The first ``n_accepted`` ordinals are not in question. One that is already
    ``unconfirmed`` stays so, even if earlier rows have since come closer to it.
    """
    first = NEVER
    for stop in range(len(ordinals), max(n_accepted, _FEWEST_DATES), -1):
        latest = ordinals[max(0, stop - _MOST_DATES) : stop]
        *earlier_steps, step = np.diff(latest).tolist()
        if step <= _USUAL_STEPS * min(earlier_steps):  # common, and needs no median
            break
        median_step = np.median(earlier_steps)
        if step <= _USUAL_STEPS * median_step:
            break

        pair = ordinals[stop - 2 : stop]
        is_near = step <= _FAR_STEPS * median_step
        if spacing is None:
            is_next_period = is_near
            is_normal_step = step <= 2 * max(earlier_steps)
        else:  # weekends, nights and holidays are not skipped periods
            is_next_period = bool(np.ptp(spacing.measure(calendar, pair)) <= 1)
            is_normal_step = not spacing.longest_skip(calendar, pair)
        if is_next_period:
            break
        if pair[1] in unconfirmed or not (is_normal_step or is_near):
            first = int(pair[1])
    return first


def stray_beginning(ordinals: Ints, first_accepted: int, calendar: Calendar) -> int:
    """Return the last leading ordinal that lies far before the rest, or EARLIEST."""
    n_later = int(np.count_nonzero(ordinals >= first_accepted))
    # With time reversed, a stray first date is a last date that lies far ahead.
    mirrored = first_unconfirmed(-ordinals[::-1], n_later, calendar, None)
    return EARLIEST if mirrored == NEVER else -mirrored


def late_rows_error(
    late: Ints, past: Ints, calendar: Calendar, spacing: Spacing | None, label: Hashable
) -> SeriesError | None:
    """Return an error if late rows suggest that the last accepted dates are wrong."""
    if not late.size:
        return None
    n_before = int(np.searchsorted(past, late[-1]))
    suspects = past[n_before:]  # the accepted dates that follow all the late rows
    if n_before == 0 or len(suspects) > _MOST_MISTYPED:
        return None
    ordinals = np.r_[np.union1d(past[:n_before], late), suspects[0]]
    if first_unconfirmed(ordinals, len(ordinals) - 1, calendar, spacing) == NEVER:
        return None
    fault = (
        f"New rows, up to {calendar.text(late[-1])}, arrive far behind the last ones "
        "taken. If those dates were mistyped, remove them with "
    )
    forget = remedy("forget", [calendar.text(ordinal) for ordinal in suspects], label)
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
    """Return the error for the earliest cell in a (variable, row) mask, if any."""
    if not bad.any():
        return None
    row, variable = np.argwhere(bad.T)[0].tolist()
    ordinal = int(rows.ordinals[row])
    value = rows.texts.get((variable, ordinal), rows.values[variable, row])
    return bad_cell(names[variable], calendar.text(ordinal), value)


def unreadable(rows: History) -> Bools:
    """Return which cells are text, infinite or too large."""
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
    taken = due & rows.complete
    problem = None
    is_bad = due & unreadable(rows).any(axis=0)
    if not drop_missing:  # a last row may still be filled in, but none is skipped
        is_bad |= due & ~taken & is_followed(taken)
    if is_bad.any():
        row = int(is_bad.argmax())
        taken[row:] = False
        bad = unreadable(rows) & (rows.ordinals == rows.ordinals[row])
        date = calendar.text(rows.ordinals[row])
        error = cell_error(rows, bad, names, calendar)
        if error is None:
            error = SeriesError(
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
    """Drop each row that is in the same period as the row before it.

    ``last`` is the last ordinal accepted so far. Also return a sentence about the first
    row that was dropped, or "" if none was.
    """
    message = ""
    while spacing is not None and spacing.can_crowd:
        counted = rows.complete & (rows.ordinals > last)
        ordinals = np.r_[last, rows.ordinals[counted]]
        crowded = np.flatnonzero(spacing.crowded(calendar, ordinals))
        if not crowded.size:
            break
        before = ordinals[crowded[0]]
        extra = ordinals[crowded[0] + 1]
        if not message:
            message = spacing.crowding(calendar, before, extra)
        rows = rows.where(rows.ordinals != extra)
    return rows, message
