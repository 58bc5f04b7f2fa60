"""Finding and describing what an update changes in the rows seen before."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pdmonitor._base.text import counted
from pdmonitor._base.types import Bools, Floats
from pdmonitor._frames.calendar import Calendar
from pdmonitor._live.history import History

_ROUNDED_PRICES = 0.01  # how far rounding to cents can move the ratio of two prices


class Revision(NamedTuple):
    """What differs in one series."""

    tick: int  # the first
    n_values: int
    message: str
    rescaled: bool
    rows: History  # the new version of the rows that differ


def find_revision(
    new: History,
    past: History,
    names: Sequence[Hashable],
    calendar: Calendar,
    tolerance: float,
) -> tuple[Revision | None, Bools]:
    """Compare rows with the past; also return which of them the past has a say in."""
    old = new.ticks <= past.ticks[-1]
    n = int(np.count_nonzero(old))
    ticks, values = new.ticks[:n], new.values[:, :n]
    at = np.searchsorted(past.ticks, ticks)
    seen, before = past.ticks[at] == ticks, past.values.take(at, axis=1)
    changed = seen & ~(np.abs(values - before) <= tolerance * np.abs(before))
    late = ~seen & new.complete[:n]
    old[:n] = seen | late
    if not (changed.any() or late.any()):
        return None, old

    differs = changed.any(axis=0) | late
    row = int(differs.argmax())
    count = int(changed.sum()) + len(values) * int(late.sum())
    factors = [
        _factor(*each, seen) for each in zip(values, before, changed, strict=True)
    ]
    if rescaled := [n for n, factor in enumerate(factors) if factor]:
        message = " ".join(
            f"Column {names[n]!r} was revised by one factor, {factors[n]:.4g}, on "
            f"{changed[n].sum():,} of {counted(seen.sum(), 'old row')}, as after a "
            "split or a dividend."
            for n in rescaled
        )
    elif late[row]:
        message = (
            f"The row at {calendar.text(ticks[row])} is out of order: the monitor has "
            f"already reached {calendar.text(past.ticks[-1])}."
        )
    else:
        n = int(changed[:, row].argmax())
        now = new.texts.get((n, int(ticks[row])), float(values[n, row]))
        message = (
            f"Column {names[n]!r} at {calendar.text(ticks[row])} was revised from "
            f"{float(before[n, row])!r} to {now!r}."
        )
    # A change within the tolerance is none, even beside a real one.
    kept = np.where(changed | late, values, before)
    rows = History(ticks, kept, new.texts).where(differs)
    return Revision(int(ticks[row]), count, message, bool(rescaled), rows), old


def _factor(new: Floats, old: Floats, changed: Bools, seen: Bools) -> float | None:
    """Return the one factor by which most of a column was multiplied, if any."""
    if changed.sum() < max(3, seen.sum() / 2):
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = new[changed] / old[changed]
    if not np.isfinite(ratios).all():
        return None
    factor = float(np.median(ratios))
    allowed = min(_ROUNDED_PRICES * factor, abs(factor - 1) / 2)
    return factor if np.abs(ratios - factor).max() <= allowed else None


def refusal(revisions: Sequence[Revision]) -> str:
    """Return why an update is refused, and what the user can do."""
    first, total = revisions[0], sum(each.n_values for each in revisions)
    where = f" in {len(revisions):,} series" * (len(revisions) > 1)
    verb = "differs" if total == 1 else "differ"
    facts = f"{first.message} In all, {counted(total, 'value')} {verb}{where}."
    if first.rescaled:
        return (
            f"{facts} Pass the whole history with revisions='restate'. New rows on "
            "another scale would be a false alarm under revisions='keep'."
        )
    return (
        f"{facts} Pass revisions='restate' to replay on the revised data, "
        "revisions='keep' to keep the first vintage, or a larger tolerance=."
    )
