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
# by about the same amount or ratio. Sizes are in its usual changes from row to row.
_FEWEST_MOVED, _NEARLY_ALL, _ABOUT_THE_SAME = 3, 0.8, 3.0
_NEGLIGIBLE, _JUMP = 0.02, 4.0


class Revision(NamedTuple):
    """What differs in one series."""

    ordinal: int  # of the first row that differs
    n_values: int
    message: str
    rows: History  # the new version of the rows that differ
    is_rescaled: bool = False  # whether a column has a new level, as after a split
    # If so: the stored ordinals that "restate" would leave on the old level,
    lacking: Ints = np.zeros(0, np.int64)
    # and whether the last row compared has moved, so that "keep" would mix levels.
    reaches_the_end: bool = False


class Comparison(NamedTuple):
    """How some rows compare with those stored."""

    revision: Revision | None
    is_old: Bools  # whether a row was seen before, or is complete and out of order
    any_unchanged: bool


def compare(
    new: History,
    past: History,
    names: Sequence[Hashable],
    calendar: Calendar,
    tolerance: float,
) -> Comparison:
    """Compare rows with the past, which has at least one."""
    is_old = new.ordinals <= past.ordinals[-1]
    n = int(np.count_nonzero(is_old))
    ordinals, values = new.ordinals[:n], new.values[:, :n]
    at = np.searchsorted(past.ordinals, ordinals)
    seen, before = past.ordinals[at] == ordinals, past.values.take(at, axis=1)
    changed = seen & ~(np.abs(values - before) <= tolerance * np.abs(before))
    late = ~seen & new.complete[:n]
    is_old[:n] = seen | late
    differs = changed.any(axis=0) | late
    any_unchanged = bool((seen & ~differs).any())
    if not differs.any():
        return Comparison(None, is_old, any_unchanged)

    row = int(differs.argmax())
    if late[row]:
        message = (
            f"The row at {calendar.text(ordinals[row])} is out of order: the monitor has "
            f"already reached {calendar.text(past.ordinals[-1])}."
        )
    else:
        column = int(changed[:, row].argmax())
        now = new.texts.get((column, int(ordinals[row])), float(values[column, row]))
        message = (
            f"Column {names[column]!r} at {calendar.text(ordinals[row])} was revised from "
            f"{float(before[column, row])!r} to {now!r}."
        )
    count = int(changed.sum()) + len(values) * int(late.sum())
    # Cells within the tolerance keep their stored value, even in a revised row.
    rows = History(ordinals, np.where(changed | late, values, before), new.texts)
    revision = Revision(int(ordinals[row]), count, message, rows.where(differs))
    both = seen & new.complete[:n]
    following = new.values[:, n:][:, new.complete[n:]][:, :1]
    moves = []
    for j, name in enumerate(names):
        moved = changed[j, both]
        how = _new_level(values[j, both], past.values[j], at[both], moved, following[j])
        if how:
            moves.append((name, how, moved))
    if moves:
        revision = _as_rescaled(revision, moves, past.ordinals, at[both])
    return Comparison(revision, is_old, any_unchanged)


def _new_level(
    new: Floats, past: Floats, at: Ints, changed: Bools, following: Floats
) -> str:
    """Say how a column was rescaled or shifted from its first row on, or return "".

    ``following`` holds the first value after the past, if there is one.
    """
    moved = np.flatnonzero(changed)
    if len(past) < 2:  # one row shows no usual change to compare with
        return ""
    if not moved.size or moved[0] or len(moved) < _NEARLY_ALL * moved[-1]:
        return ""
    old, usual = past[at], float(np.abs(np.diff(past)).mean())
    shifts = (new - old)[moved]
    shift = float(np.median(shifts))
    if abs(shift) < _NEGLIGIBLE * usual:
        return ""
    if len(moved) < _FEWEST_MOVED:  # require a large jump that later rows share
        is_shared = (np.abs(following - new[-1]) < np.abs(following - old[-1])).any()
        is_shared |= len(moved) > 1 and at[-1] == len(past) - 1
        if not (changed.all() and is_shared and abs(shift) > _JUMP * usual):
            return ""
    if at[0]:  # a revision that removes a jump is a correction, not a new level
        jump_before, jump_now = np.abs([old[0], new[0]] - past[at[0] - 1])
        if jump_before > max(_JUMP * usual, 2 * jump_now):
            return ""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = new[moved] / old[moved]
    factor = float(np.median(ratios))
    is_scaled = np.isfinite(ratios).all() and _about_the_same(ratios - 1)
    if (
        is_scaled
        and np.ptp(ratios) <= _ROUNDED_PRICES * abs(factor)
        and (np.ptp(ratios * np.abs(old).mean()) <= np.ptp(shifts))
    ):
        return f"was revised by one factor, {factor:.4g},"
    if _about_the_same(shifts):
        return f"was shifted by about {shift:.4g}"
    return f"was revised by a factor of about {factor:.4g}" if is_scaled else ""


def _about_the_same(moves: Floats) -> bool:
    sizes, same_way = np.abs(moves), (moves > 0).all() or (moves < 0).all()
    return bool(same_way and sizes.max() <= _ABOUT_THE_SAME * sizes.min())


def _as_rescaled(
    revision: Revision, moves: list[tuple[Hashable, str, Bools]], past: Ints, at: Ints
) -> Revision:
    message = " ".join(
        f"Column {name!r} {how} on {changed.sum():,} of "
        f"{counted(len(changed), 'old row')}, as after a split, a dividend or a roll."
        for name, how, changed in moves
    )
    last = max(int(np.flatnonzero(changed)[-1]) for *_, changed in moves)
    reaches_the_end = last == len(at) - 1
    stop = len(past) if reaches_the_end else at[last]
    return revision._replace(
        message=message,
        is_rescaled=True,
        lacking=np.delete(past[:stop], at[at < stop]),
        reaches_the_end=reaches_the_end,
    )


def ask_for_history(revision: Revision, calendar: Calendar) -> str:
    """Return the advice for a series whose level has changed."""
    lacking = ""
    if revision.lacking.size:
        lacking = Message(
            f" These rows lack {counted(revision.lacking.size, 'stored date')}, from "
            f"{calendar.text(revision.lacking[0])}; ",
            remedy("forget"),
            " can remove those instead.",
        )
    return Message(
        "Rows on two levels would raise a false alarm or hide a break. Pass the whole "
        "history with revisions='restate'.",
        lacking,
    )


def refusal(revisions: Sequence[Revision], calendar: Calendar) -> str:
    """Return why an update is refused, and what the user can do."""
    first, total = revisions[0], sum(each.n_values for each in revisions)
    where = f" in {len(revisions):,} series" if revisions[1:] else ""
    verb = "differs" if total == 1 else "differ"
    facts = f"{first.message} In all, {counted(total, 'value')} {verb}{where}."
    if first.is_rescaled:
        return sentences(facts, ask_for_history(first, calendar))
    return (
        f"{facts} Pass revisions='restate' to replay on the revised data, "
        "revisions='keep' to keep the first vintage, or a larger tolerance=."
    )
