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
from pdmonitor._live.series import Covered, Record
from pdmonitor._live.state import Line, LiveState

# These three are in standard deviations of the calibration residuals.
BACK_AT_LINE = 1.5  # a gap within this has returned
_NOISE = 5.0, 10.0  # a move counts beyond the detectable shift, held within these
_FAR = 20.0  # a move of this size needs attention, even if it does not double the gap
_ROWS_BACK = 10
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


def _recent(state: LiveState, series: int, line: Line, row: int) -> Floats:
    """Return the last gaps up to a row, of which there are always enough."""
    return state.gaps(series, line, row + 1 - _ROWS_BACK, row + 1)


def _is_back(gaps: Floats, near: float) -> bool:
    recent = np.median(gaps), np.median(gaps[-RECENT_ROWS:]), gaps[-1] / 2
    return bool(np.abs(recent).max() < near)


def _near(state: LiveState, series: int, line: Line) -> float:
    return max(BACK_AT_LINE * line.scale, state.tolerance_band(series).margin / 2)


def covered_now(state: LiveState, series: int) -> Covered | None:
    """Return what an acknowledgement covers now; None if the series is being tested."""
    record, row = state.records[series], int(state.rows.count[series]) - 1
    if not record.sensitivity or not record.has_results or state.is_reverse:
        return None
    if (line := _alarmed_line(state, series, row)) is None:
        return None
    gaps = _recent(state, series, line, row)
    # Just after a jump, the median has not yet followed the last gap.
    gap = max(float(np.median(gaps[-RECENT_ROWS:])), float(gaps[-1]), key=abs)
    noise = np.clip(record.sensitivity.size, *np.multiply(_NOISE, line.scale))
    is_back = _is_back(gaps, _near(state, series, line))
    return Covered(
        int(state.rows.ordinals[series, row]), 0.0 if is_back else gap, float(noise)
    )


def follow(state: LiveState, series: int) -> Iterator[DatedEvent]:
    """Announce what a series' acknowledgement does not cover in its new rows."""
    record, (ordinals, _) = state.records[series], state.rows.of(series)
    if not (covered := record.covered) or covered.has_lapsed or not record.has_results:
        return
    first = int(np.searchsorted(ordinals, covered.ordinal, "right")) - 1
    if (line := _alarmed_line(state, series, first)) is None:
        return  # a later restatement may bring the alarm back
    stop, tolerance_band = min(line.stop, len(ordinals)), state.tolerance_band(series)
    gaps = state.gaps(series, line, first + 1 - _ROWS_BACK, stop)
    windows = np.lib.stride_tricks.sliding_window_view(gaps, _ROWS_BACK)
    distances = tolerance_band.distance(gaps[None])[0, -len(windows) :]
    # The first row was seen before, but a restatement may have changed it.
    for ordinal, window, distance in zip(
        ordinals[first:stop].tolist(), windows, distances, strict=True
    ):
        was = abs(covered.gap) if covered.gap * window[-1] > 0 else 0.0
        covered, change = covered._replace(ordinal=ordinal), ""
        if distance > max(2 * was, was + covered.noise, tolerance_band.margin):
            covered, change = (
                covered._replace(has_lapsed=True),
                "widened" if was else "left",
            )
        elif covered.gap and _is_back(
            window, min(_near(state, series, line), abs(covered.gap))
        ):
            covered, change = covered._replace(gap=0.0), "returned"
        if change:
            gap, label = float(window[-1]), state.rows.labels[series]
            words = f"{_CHANGES[change].format(now=gap_text(gap))} {_CAVEAT}"
            time = state.rows.calendar.label(ordinal)
            yield DatedEvent(
                ordinal, series, Moved(time, label, {}, change, gap, words)
            )
        if covered.has_lapsed:
            record = _lapsed(record)
            break
    state.records[series] = record._replace(covered=covered)


def _lapsed(record: Record) -> Record:
    """Withdraw the acknowledgement of the latest alarm that has one."""
    alarms = list(record.alarms)
    seen = [n for n, each in enumerate(alarms) if each.acknowledged]
    for n in seen[-1:]:
        alarms[n] = alarms[n]._replace(acknowledged=False)
    return record._replace(alarms=tuple(alarms))


def described(state: LiveState, series: int) -> Finding | None:
    """Say how a series' acknowledgement stands, if it has one."""
    record = state.records[series]
    row = int(state.rows.count[series]) - 1
    line = _alarmed_line(state, series, row) if record.alarms else None
    if line is None or state.is_reverse:
        return None

    def lapsed(text: str) -> Finding:
        acknowledge = remedy("acknowledge", state.rows.labels[series])
        advice = Message("To cover the gap as it is now, use ", acknowledge, ".")
        return Finding(kinds.ACKNOWLEDGEMENT_LAPSED, series, text, advice, True)

    covered = record.covered
    if covered is None or covered.ordinal < state.rows.ordinals[series, line.alarm]:
        if all(alarm.acknowledged for alarm in record.alarms):
            return lapsed("A restatement has brought back its alarm.")
        return None
    if covered.has_lapsed:
        date = state.rows.calendar.text(covered.ordinal)
        return lapsed(f"Its acknowledgement lapsed at {date}.")
    now = float(np.median(_recent(state, series, line, row)[-RECENT_ROWS:]))
    tolerance_band = state.tolerance_band(series)
    far = max(_FAR * line.scale, tolerance_band.margin)
    is_watched = ToleranceBand(covered.noise, tolerance_band.direction).counts(now)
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
