"""Finding and describing what an update changes in the rows seen before."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmonitor._base.remedies import Message, remedy, sentences
from pdmonitor._base.text import counted
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import Calendar
from pdmonitor._live.history import History

_ROUNDED_PRICES = 0.01  # how far rounding to cents can move the ratio of two prices
# A column has a new level if nearly all of its first rows, and at least a few, moved
# by about the same amount or ratio.
_FEWEST_MOVED = 3
_NEARLY_ALL = 0.8  # as a share of the rows up to the last one that moved
_ABOUT_THE_SAME = 3.0  # the largest move, as a multiple of the smallest
# These two are multiples of a column's mean absolute change from row to row.
_NEGLIGIBLE = 0.02
_JUMP = 4.0


class Revision(NamedTuple):
    """How the rows given for one series differ from those stored."""

    ordinal: int  # of the first row that differs
    n_values: int
    message: str
    rows: History  # the new version of the rows that differ
    is_rescaled: bool = False  # whether a column has a new level, as after a split
    # After a rescaling, the stored ordinals that "restate" would not replace.
    left_on_old_level: Ints = np.zeros(0, np.int64)
    # Whether a rescaling includes the last row compared, so that "keep" mixes levels.
    reaches_the_end: bool = False


class Comparison(NamedTuple):
    """How some rows compare with those stored."""

    revision: Revision | None
    is_old: Bools  # whether a row was seen before, or is complete and out of order
    any_unchanged: bool  # whether any row agrees with a stored one


class _NewLevel(NamedTuple):
    """A column that a revision has rescaled or shifted."""

    name: Hashable
    how: str  # the verb phrase of a message, such as "was shifted by about 8"
    changed: Bools  # for each row that was compared


def compare(
    new: History,
    past: History,
    names: Sequence[Hashable],
    calendar: Calendar,
    tolerance: float,
) -> Comparison:
    """Compare new rows with the stored ones, of which there must be at least one."""
    is_old = new.ordinals <= past.ordinals[-1]
    n_old = int(np.count_nonzero(is_old))
    ordinals = new.ordinals[:n_old]
    values = new.values[:, :n_old]
    stored_rows = np.searchsorted(past.ordinals, ordinals)
    stored_values = past.values.take(stored_rows, axis=1)
    seen = past.ordinals[stored_rows] == ordinals
    # A value that has become NaN is not close, so it counts as changed.
    is_close = np.abs(values - stored_values) <= tolerance * np.abs(stored_values)
    changed = seen & ~is_close
    late = ~seen & new.complete[:n_old]
    is_old[:n_old] = seen | late
    differs = changed.any(axis=0) | late
    any_unchanged = bool((seen & ~differs).any())
    if not differs.any():
        return Comparison(None, is_old, any_unchanged)

    row = int(differs.argmax())
    date = calendar.text(ordinals[row])
    if late[row]:
        message = (
            f"The row at {date} is out of order: the monitor has "
            f"already reached {calendar.text(past.ordinals[-1])}."
        )
    else:
        column = int(changed[:, row].argmax())
        was = float(stored_values[column, row])
        now = new.texts.get((column, int(ordinals[row])), float(values[column, row]))
        message = (
            f"Column {names[column]!r} at {date} was revised from {was!r} to {now!r}."
        )
    n_values = int(changed.sum()) + len(values) * int(late.sum())
    # Cells within the tolerance keep their stored value, even in a revised row.
    revised_values = np.where(changed | late, values, stored_values)
    revised_rows = History(ordinals, revised_values, new.texts).where(differs)
    revision = Revision(int(ordinals[row]), n_values, message, revised_rows)

    comparable = seen & new.complete[:n_old]
    compared_rows = stored_rows[comparable]
    later_values = new.values[:, n_old:][:, new.complete[n_old:]]
    new_levels = []
    for column, name in enumerate(names):
        moved = changed[column, comparable]
        how = _describe_new_level(
            values[column, comparable],
            past.values[column],
            compared_rows,
            moved,
            later_values[column, :1],
        )
        if how:
            new_levels.append(_NewLevel(name, how, moved))
    if new_levels:
        revision = _as_rescaled(revision, new_levels, past.ordinals, compared_rows)
    return Comparison(revision, is_old, any_unchanged)


def _describe_new_level(
    new: Floats, past: Floats, rows: Ints, changed: Bools, following: Floats
) -> str:
    """Say how a column was rescaled or shifted from its first row on, or return "".

    ``new`` holds the values now given for some ``rows`` of the stored column ``past``.
    ``following`` holds the first value after the past, if there is one.
    """
    moved = np.flatnonzero(changed)
    if len(past) < 2:  # one row shows no usual change to compare with
        return ""
    if not moved.size or moved[0] != 0 or len(moved) < _NEARLY_ALL * moved[-1]:
        return ""
    old = past[rows]
    usual_change = float(np.abs(np.diff(past)).mean())
    shifts = (new - old)[moved]
    shift = float(np.median(shifts))
    if abs(shift) < _NEGLIGIBLE * usual_change:
        return ""
    if len(moved) < _FEWEST_MOVED:  # require a large jump that later rows share
        is_shared = (np.abs(following - new[-1]) < np.abs(following - old[-1])).any()
        is_shared |= len(moved) > 1 and rows[-1] == len(past) - 1
        if not (changed.all() and is_shared and abs(shift) > _JUMP * usual_change):
            return ""
    if rows[0] > 0:  # a revision that removes a jump is a correction, not a new level
        previous = past[rows[0] - 1]
        jump_before = abs(old[0] - previous)
        jump_now = abs(new[0] - previous)
        if jump_before > max(_JUMP * usual_change, 2 * jump_now):
            return ""

    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = new[moved] / old[moved]
    factor = float(np.median(ratios))
    is_scaled = np.isfinite(ratios).all() and _about_the_same(ratios - 1)
    # One factor must fit as well as rounding allows, and better than one shift does.
    if (
        is_scaled
        and np.ptp(ratios) <= _ROUNDED_PRICES * abs(factor)
        and np.ptp(ratios * np.abs(old).mean()) <= np.ptp(shifts)
    ):
        return f"was revised by one factor, {factor:.4g},"
    if _about_the_same(shifts):
        return f"was shifted by about {shift:.4g}"
    return f"was revised by a factor of about {factor:.4g}" if is_scaled else ""


def _about_the_same(moves: Floats) -> bool:
    sizes = np.abs(moves)
    same_way = (moves > 0).all() or (moves < 0).all()
    return bool(same_way and sizes.max() <= _ABOUT_THE_SAME * sizes.min())


def _as_rescaled(
    revision: Revision, new_levels: list[_NewLevel], past: Ints, compared_rows: Ints
) -> Revision:
    """Mark a revision as a rescaling. ``compared_rows`` index the ``past`` ordinals."""
    message = " ".join(
        f"Column {name!r} {how} on {changed.sum():,} of "
        f"{counted(len(changed), 'old row')}, as after a split, a dividend or a roll."
        for name, how, changed in new_levels
    )
    last_changed = max(int(np.flatnonzero(level.changed)[-1]) for level in new_levels)
    reaches_the_end = last_changed == len(compared_rows) - 1
    stop = len(past) if reaches_the_end else compared_rows[last_changed]
    return revision._replace(
        message=message,
        is_rescaled=True,
        left_on_old_level=np.delete(past[:stop], compared_rows[compared_rows < stop]),
        reaches_the_end=reaches_the_end,
    )


def ask_for_history(revision: Revision, calendar: Calendar) -> str:
    """Return the advice for a series whose level has changed."""
    lacking = revision.left_on_old_level
    alternative = ""
    if lacking.size:
        alternative = Message(
            f" These rows lack {counted(lacking.size, 'stored date')}, from "
            f"{calendar.text(lacking[0])}; ",
            remedy("forget"),
            " can remove those instead.",
        )
    return Message(
        "Rows on two levels would raise a false alarm or hide a break. Pass the whole "
        "history with revisions='restate'.",
        alternative,
    )


def refusal(revisions: Sequence[Revision], calendar: Calendar) -> str:
    """Return why an update is refused, and what the user can do."""
    first = revisions[0]
    total = sum(revision.n_values for revision in revisions)
    where = f" in {len(revisions):,} series" if len(revisions) > 1 else ""
    verb = "differs" if total == 1 else "differ"
    facts = f"{first.message} In all, {counted(total, 'value')} {verb}{where}."
    if first.is_rescaled:
        return sentences(facts, ask_for_history(first, calendar))
    return (
        f"{facts} Pass revisions='restate' to replay on the revised data, "
        "revisions='keep' to keep the first vintage, or a larger tolerance=."
    )
