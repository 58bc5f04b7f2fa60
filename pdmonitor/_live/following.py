"""Following the gap of a series whose alarm was acknowledged. This is not a test."""

from collections.abc import Iterator

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.findings import Finding
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.text import gap_text
from pdmonitor._base.types import Floats
from pdmonitor._core.tolerance_band import RECENT_ROWS, ToleranceBand
from pdmonitor._driver.event_maker import DatedEvent
from pdmonitor._driver.events import Moved
from pdmonitor._live.series import CoveredGap, Record
from pdmonitor._live.state import Line, LiveState

# These three are in standard deviations of the calibration residuals.
BACK_AT_LINE = 1.5  # a gap within this has returned
# The least move that counts is the detectable shift, clipped to this range.
_LEAST_MOVE_RANGE = 5.0, 10.0
_FAR_MOVE = 20.0  # this needs attention, even if it does not double the gap

_ROWS_BACK = 10  # the number of rows that show whether a gap has returned
_CAVEAT = "This describes the gap, and is not a test."
_CHANGES = {
    "returned": "The gap has come back to the line.",
    "left": "The gap has moved away again, and is {now}.",
    "widened": "The gap is {now}, at least twice as far as when acknowledged.",
}


def _alarmed_line(state: LiveState, series: int, row: int) -> Line | None:
    """Return the line that had alarmed by a row, unless another has replaced it."""
    lines = [each for each in state.lines(series) if each.alarm <= row < each.stop]
    return lines[-1] if lines else None


def _recent_gaps(state: LiveState, series: int, line: Line, row: int) -> Floats:
    """Return the last gaps up to a row. The calibration supplies enough rows."""
    return state.gaps(series, line, row + 1 - _ROWS_BACK, row + 1)


def _is_back(gaps: Floats, near: float) -> bool:
    """Return whether the gap has come back to within ``near`` of the line.

    A long and a short median must both be that near. The last gap is noisier than a
    median, and may be twice as far.
    """
    measures = np.median(gaps), np.median(gaps[-RECENT_ROWS:]), gaps[-1] / 2
    return bool(np.abs(measures).max() < near)


def _near(state: LiveState, series: int, line: Line) -> float:
    """Return the distance from a line within which a gap counts as having returned."""
    return max(BACK_AT_LINE * line.scale, state.tolerance_band(series).margin / 2)


def covered_now(state: LiveState, series: int) -> CoveredGap | None:
    """Return the gap that an acknowledgement would cover now.

    Return None if no alarm is in force, because the series is then being tested.
    """
    record = state.records[series]
    if not record.sensitivity or not record.has_results or state.is_reverse:
        return None
    row = int(state.rows.count[series]) - 1
    line = _alarmed_line(state, series, row)
    if line is None:
        return None
    gaps = _recent_gaps(state, series, line, row)
    if _is_back(gaps, _near(state, series, line)):
        gap = 0.0
    else:
        # Just after a jump, the median has not yet followed the last gap.
        gap = max(float(np.median(gaps[-RECENT_ROWS:])), float(gaps[-1]), key=abs)
    lowest, highest = np.multiply(_LEAST_MOVE_RANGE, line.scale)
    least_move = float(np.clip(record.sensitivity.shift, lowest, highest))
    return CoveredGap(int(state.rows.ordinals[series, row]), gap, least_move)


def follow_gap(state: LiveState, series: int) -> Iterator[DatedEvent]:
    """Yield a `Moved` event for each change in an acknowledged gap, in the new rows.

    The series' record is updated once all the events have been taken.
    """
    record = state.records[series]
    covered = record.covered
    if not covered or covered.has_lapsed or not record.has_results:
        return
    # This row was seen before, but a restatement may have changed it.
    first = state.last_row_until(series, covered.checked_until)
    line = _alarmed_line(state, series, first)
    if line is None:
        return  # a later restatement may bring the alarm back

    ordinals = state.rows.of(series)[0]
    stop = min(line.stop, len(ordinals))
    tolerance_band = state.tolerance_band(series)
    near = _near(state, series, line)
    gaps = state.gaps(series, line, first + 1 - _ROWS_BACK, stop)
    windows = np.lib.stride_tricks.sliding_window_view(gaps, _ROWS_BACK)
    distances = tolerance_band.distance(gaps[None])[0, -len(windows) :]
    for ordinal, window, distance in zip(
        ordinals[first:stop].tolist(), windows, distances, strict=True
    ):
        covered = covered._replace(checked_until=ordinal)
        gap = float(window[-1])
        is_same_side = covered.gap * gap > 0
        covered_size = abs(covered.gap) if is_same_side else 0.0
        limit = max(
            2 * covered_size, covered_size + covered.least_move, tolerance_band.margin
        )
        if distance > limit:
            change = "widened" if is_same_side else "left"
            yield _moved(state, series, ordinal, change, gap)
            covered = covered._replace(has_lapsed=True)
            record = _without_last_acknowledgement(record)
            break
        if covered.gap and _is_back(window, min(near, abs(covered.gap))):
            yield _moved(state, series, ordinal, "returned", gap)
            covered = covered._replace(gap=0.0)
    state.records[series] = record._replace(covered=covered)


def _moved(
    state: LiveState, series: int, ordinal: int, change: str, gap: float
) -> DatedEvent:
    sentence = _CHANGES[change].format(now=gap_text(gap))
    time = state.rows.calendar.label(ordinal)
    label = state.rows.labels[series]
    event = Moved(time, label, {}, change, gap, f"{sentence} {_CAVEAT}")
    return DatedEvent(ordinal, series, event)


def _without_last_acknowledgement(record: Record) -> Record:
    """Withdraw the acknowledgement of the latest alarm that has one."""
    alarms = list(record.alarms)
    for number in reversed(range(len(alarms))):
        if alarms[number].acknowledged:
            alarms[number] = alarms[number]._replace(acknowledged=False)
            break
    return record._replace(alarms=tuple(alarms))


def acknowledgement_finding(state: LiveState, series: int) -> Finding | None:
    """Report whether a series' acknowledgement still covers its gap, if it has one."""
    record = state.records[series]
    row = int(state.rows.count[series]) - 1
    line = _alarmed_line(state, series, row) if record.alarms else None
    if line is None or state.is_reverse:
        return None

    def lapsed(text: str) -> Finding:
        acknowledge = remedy("acknowledge", state.rows.labels[series])
        advice = Message("To cover the gap as it is now, use ", acknowledge, ".")
        kind = kinds.ACKNOWLEDGEMENT_LAPSED
        return Finding(kind, series, text, advice, needs_attention=True)

    covered = record.covered
    alarm_ordinal = state.rows.ordinals[series, line.alarm]
    if covered is None or covered.checked_until < alarm_ordinal:
        if all(alarm.acknowledged for alarm in record.alarms):
            return lapsed("A restatement has brought back its alarm.")
        return None
    if covered.has_lapsed:
        date = state.rows.calendar.text(covered.checked_until)
        return lapsed(f"Its acknowledgement lapsed at {date}.")

    gaps = _recent_gaps(state, series, line, row)
    now = float(np.median(gaps[-RECENT_ROWS:]))
    tolerance_band = state.tolerance_band(series)
    far = max(_FAR_MOVE * line.scale, tolerance_band.margin)
    is_watched = ToleranceBand(covered.least_move, tolerance_band.direction).counts(now)
    if covered.gap and abs(now - covered.gap) > far and is_watched:
        return lapsed(
            f"The gap was acknowledged at {gap_text(covered.gap)}, and is now "
            f"{gap_text(now)}."
        )
    change = "leaves the line again"
    if covered.gap:
        change = "doubles, or comes back to the line"
    text = f"It is not being tested. It is announced if the gap {change}."
    return Finding(kinds.ACKNOWLEDGED, series, text)
