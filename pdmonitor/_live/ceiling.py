"""Gaps that pass the band's ceiling without an alarm, whichever method is in use."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmonitor._base.text import gap_text, rounded
from pdmonitor._core.tolerance_band import RECENT_ROWS, ToleranceBand
from pdmonitor._driver.reasons import window_words
from pdmonitor._frames.calendar import NEVER
from pdmonitor._live.following import BACK_AT_LINE
from pdmonitor._live.state import Line, LiveState
from pdmonitor._numeric import band
from pdmonitor._numeric.windows import trailing_medians


class _Excess(NamedTuple):
    """A median gap beyond its ceiling."""

    rows: int
    gap: float
    limit: float


def missed_gap(state: LiveState, series: int) -> str:
    """Say if a series has passed the ceiling since its last alarm, or return "".

    A gap counts while it stands. One that stood when its line was renewed goes on
    counting, because the new line hides it.
    """
    record, ordinals = state.records[series], state.rows.ordinals[series]
    for line in reversed(_lines(state, series)):
        is_dismissed = line.stop != NEVER and record.accepted >= ordinals[line.stop]
        if line.alarm != NEVER or is_dismissed:
            break
        first, tolerated = _after_acceptance(state, series, line)
        for excess in _excesses(state, series, line, first):
            if abs(excess.gap) > tolerated:
                return _sentence(state, series, line, excess)
    return ""


def gap_to_accept(state: LiveState, series: int) -> float:
    """Return the size of a gap that now stands beyond the ceiling, or else zero."""
    line = _lines(state, series)[-1]
    sizes = [abs(each.gap) for each in _excesses(state, series, line, line.start)]
    if not sizes:
        return 0.0
    # Just after a jump, the medians have not yet followed the last gap.
    return max(*sizes, abs(float(state.results["last_gap"][0, series])))


def _lines(state: LiveState, series: int) -> list[Line]:
    """Return a series' lines, the latest with the scale that the band would give it.

    Other methods keep a lone outlier in the calibration, which would raise the ceiling.
    """
    lines, sensitivity = state.lines(series), state.records[series].sensitivity
    if lines and sensitivity:
        lines[-1] = lines[-1]._replace(scale=min(lines[-1].scale, sensitivity.scale))
    return lines


def _after_acceptance(state: LiveState, series: int, line: Line) -> tuple[int, float]:
    """Return the first row whose gap counts, and the size of gap that is tolerated.

    An acceptance covers one departure. Once the gap has come back to the line or has
    crossed it, the rows until then are left out and nothing more is tolerated.
    """
    record, ordinals = state.records[series], state.rows.of(series)[0]
    accepted = int(np.searchsorted(ordinals, record.accepted, "right")) - 1
    if not (
        record.sensitivity and record.sensitivity.tolerated and accepted >= line.start
    ):
        return line.start, 0.0
    rows = slice(accepted + 1 - RECENT_ROWS, _stop(state, series, line))
    gaps = state.results["gap"][0, series, rows]
    if len(gaps) < RECENT_ROWS:  # the acceptance came after the last monitored row
        return line.start, record.sensitivity.tolerated
    medians = trailing_medians(gaps, RECENT_ROWS)
    is_back = medians * np.sign(medians[0]) < BACK_AT_LINE * line.scale
    if not is_back.any():
        return line.start, record.sensitivity.tolerated
    # A median follows a move only once that fills half of its window.
    return accepted + int(is_back.argmax()) - RECENT_ROWS // 2, 0.0


def _stop(state: LiveState, series: int, line: Line) -> int:
    """Return the row after the last that was monitored while a line was the latest."""
    return min(line.stop, state.monitored_stop(series))


def _excesses(
    state: LiveState, series: int, line: Line, first: int
) -> Iterator[_Excess]:
    """Yield the medians beyond their ceilings, in a line's last monitored row."""
    tolerance_band = state.tolerance_band(series)
    gaps = state.results["gap"][0, series, first : _stop(state, series, line)]
    for rows, rule in zip(band.windows(line.m), band.WIDTH_RULES, strict=True):
        limit = max(rule.ceiling * line.scale, tolerance_band.margin)
        recent = gaps[-rows:]
        if (np.abs(recent) > limit).any():  # most series have none, which saves time
            # Rows before the first count as lying on it.
            median = float(np.median(np.pad(recent, (rows - len(recent), 0))))
            if ToleranceBand(limit, tolerance_band.direction).counts(median):
                yield _Excess(rows, median, limit)


def _sentence(state: LiveState, series: int, line: Line, excess: _Excess) -> str:
    stop = _stop(state, series, line)
    window = window_words(state.rows, series, stop, excess.rows)
    size = f"{abs(excess.gap) / line.scale:,.1f} standard deviations"
    limit = rounded(excess.limit)
    if line.stop == NEVER:
        return (
            f"The median gap of the last {window} is {gap_text(excess.gap)} ({size}). "
            f"That is beyond its ceiling of {limit}, without an alarm so far."
        )
    date = state.rows.text(series, stop - 1)
    return (
        f"The median gap of the {window} to {date} was {gap_text(excess.gap)} "
        f"({size}). That is beyond its ceiling of {limit}, but the line was then "
        "renewed without an alarm, and the new line may hide the break."
    )
