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
    """A median gap that is beyond its ceiling."""

    window: int  # the number of rows in the median
    gap: float
    ceiling: float


def beyond_ceiling_text(state: LiveState, series: int, lines: list[Line]) -> str:
    """Say that a series' gap has passed the ceiling without an alarm, or return "".

    A gap is reported for as long as it stays beyond the ceiling. If it was beyond when
    the line was renewed, it is reported until a later alarm or acceptance, because the
    new line hides it.
    """
    record = state.records[series]
    ordinals = state.rows.ordinals[series]
    for line in reversed(_without_outliers(state, series, lines)):
        was_renewed = line.stop != NEVER
        is_accepted = was_renewed and record.accepted_until >= ordinals[line.stop]
        if line.alarm != NEVER or is_accepted:
            break
        first, tolerated_gap = _after_acceptance(state, series, line)
        for excess in _excesses(state, series, line, first):
            if abs(excess.gap) > tolerated_gap:
                return _sentence(state, series, line, excess)
    return ""


def gap_to_accept(state: LiveState, series: int) -> float:
    """Return the size of a gap that now stands beyond the ceiling, or else zero."""
    line = _without_outliers(state, series, state.lines(series))[-1]
    sizes = [abs(excess.gap) for excess in _excesses(state, series, line, line.start)]
    if not sizes:
        return 0.0
    # Just after a jump, the medians have not yet followed the last gap.
    return max(*sizes, abs(float(state.results["last_gap"][0, series])))


def _without_outliers(state: LiveState, series: int, lines: list[Line]) -> list[Line]:
    """Return a series' lines, the latest with the scale that the band would give it.

    Other methods keep a lone outlier in the calibration, which would raise the ceiling.
    """
    sensitivity = state.records[series].sensitivity
    *earlier, latest = lines
    if sensitivity and sensitivity.clean_scale < latest.scale:
        latest = latest._replace(scale=sensitivity.clean_scale)
    return [*earlier, latest]


def _after_acceptance(state: LiveState, series: int, line: Line) -> tuple[int, float]:
    """Return the first row whose gap counts, and the size of gap that is tolerated.

    An acceptance covers one departure. Once the gap has come back to the line or has
    crossed it, the rows until then are left out and nothing more is tolerated.
    """
    record = state.records[series]
    accepted_row = state.last_row_until(series, record.accepted_until)
    tolerated_gap = record.sensitivity.tolerated_gap if record.sensitivity else 0.0
    if not tolerated_gap or accepted_row < line.start:
        return line.start, 0.0
    rows = slice(accepted_row + 1 - RECENT_ROWS, _stop(state, series, line))
    gaps = state.results["gap"][0, series, rows]
    if len(gaps) < RECENT_ROWS:  # the acceptance came after the last monitored row
        return line.start, tolerated_gap
    medians = trailing_medians(gaps, RECENT_ROWS)
    is_back = medians * np.sign(medians[0]) < BACK_AT_LINE * line.scale
    if not is_back.any():
        return line.start, tolerated_gap
    # A median follows a move only once that fills half of its window.
    return accepted_row + int(is_back.argmax()) - RECENT_ROWS // 2, 0.0


def _stop(state: LiveState, series: int, line: Line) -> int:
    """Return the row after the last that was monitored while a line was the latest."""
    return min(line.stop, state.monitored_stop(series))


def _excesses(
    state: LiveState, series: int, line: Line, first: int
) -> Iterator[_Excess]:
    """Yield each median gap that is beyond its ceiling in a line's last monitored row.

    Rows before ``first`` count as lying on the line.
    """
    tolerance_band = state.tolerance_band(series)
    gaps = state.results["gap"][0, series, first : _stop(state, series, line)]
    for window, rule in zip(band.windows(line.m), band.WIDTH_RULES, strict=True):
        ceiling = max(rule.ceiling * line.scale, tolerance_band.margin)
        recent = gaps[-window:]
        if (np.abs(recent) > ceiling).any():  # most series have none, which saves time
            padded = np.pad(recent, (window - len(recent), 0))
            median = float(np.median(padded))
            if ToleranceBand(ceiling, tolerance_band.direction).counts(median):
                yield _Excess(window, median, ceiling)


def _sentence(state: LiveState, series: int, line: Line, excess: _Excess) -> str:
    stop = _stop(state, series, line)
    window = window_words(state.rows, series, stop, excess.window)
    size = f"{abs(excess.gap) / line.scale:,.1f} standard deviations"
    limit = rounded(excess.ceiling)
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
