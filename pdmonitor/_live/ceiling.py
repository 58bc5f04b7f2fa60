"""Gaps that pass the band's ceiling without an alarm, whichever method is in use."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmonitor._base.text import gap_text
from pdmonitor._core.corridor import Corridor
from pdmonitor._driver.reasons import window_words
from pdmonitor._frames.calendar import NEVER
from pdmonitor._live.state import Line, LiveState
from pdmonitor._numeric import band


class _Excess(NamedTuple):
    """A median gap beyond its ceiling."""

    rows: int
    gap: float


def missed_gap(state: LiveState, series: int) -> str:
    """Say if a series has passed the ceiling since its last alarm, or return "".

    A gap counts while it stands. One that stood when its line was renewed goes on
    counting, because the new line hides it.
    """
    record, ticks = state.records[series], state.rows.ticks[series]
    for line in reversed(_lines(state, series)):
        is_dismissed = line.stop != NEVER and record.accepted >= ticks[line.stop]
        if line.alarm != NEVER or is_dismissed:
            break
        tolerated = 0.0
        if record.sight and record.accepted > ticks[line.start - 1]:
            tolerated = record.sight.tolerated
        for excess in _excesses(state, series, line):
            if abs(excess.gap) > tolerated:
                return _sentence(state, series, line, excess)
    return ""


def gap_to_accept(state: LiveState, series: int) -> float:
    """Return the size of a gap that now stands beyond the ceiling, or else zero."""
    line = _lines(state, series)[-1]
    sizes = [abs(each.gap) for each in _excesses(state, series, line)]
    if not sizes:
        return 0.0
    # Just after a jump, the medians have not yet followed the last gap.
    return max(*sizes, abs(float(state.results["last_gap"][0, series])))


def _lines(state: LiveState, series: int) -> list[Line]:
    """Return a series' lines, the latest with the scale that the band would give it.

    Other methods keep a lone outlier in the calibration, which would raise the ceiling.
    """
    lines, sight = state.lines(series), state.records[series].sight
    if lines and sight:
        lines[-1] = lines[-1]._replace(scale=min(lines[-1].scale, sight.scale))
    return lines


def _stop(state: LiveState, series: int, line: Line) -> int:
    """Return the row after the last that was monitored while a line was the latest."""
    monitored = state.results["m"][0, series] + state.results["n_monitored"][0, series]
    return min(line.stop, int(monitored))


def _excesses(state: LiveState, series: int, line: Line) -> Iterator[_Excess]:
    """Yield the medians beyond their ceilings, in a line's last monitored row."""
    corridor = state.corridor(series)
    gaps = state.results["gap"][0, series, line.start : _stop(state, series, line)]
    for rows, rule in zip(band.windows(line.m), band.WIDTH_RULES, strict=True):
        limit = max(rule.ceiling * line.scale, corridor.margin)
        recent = gaps[-rows:]
        if (np.abs(recent) > limit).any():  # most series have none, which saves time
            # Rows from before this line was in force count as lying on it.
            median = float(np.median(np.pad(recent, (rows - len(recent), 0))))
            if Corridor(limit, corridor.direction).counts(median):
                yield _Excess(rows, median)


def _sentence(state: LiveState, series: int, line: Line, excess: _Excess) -> str:
    stop = _stop(state, series, line)
    window = window_words(state.rows, series, stop, excess.rows)
    size = f"{abs(excess.gap) / line.scale:,.1f} standard deviations"
    if line.stop == NEVER:
        return (
            f"The median gap of the last {window} is {gap_text(excess.gap)} ({size}). "
            "That is beyond the band's ceiling, without an alarm so far."
        )
    date = state.rows.text(series, stop - 1)
    return (
        f"The median gap of the {window} to {date} was {gap_text(excess.gap)} "
        f"({size}). That is beyond the band's ceiling, but the line was then renewed "
        "without an alarm, and the new line may hide the break."
    )
