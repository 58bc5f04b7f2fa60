"""Signs that a series' rows are not what they seem, for its status and its alarms."""

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.findings import Finding
from pdmonitor._base.types import Ints
from pdmonitor._core.signs import SignStatistic
from pdmonitor._driver.holes import hole_finding
from pdmonitor._frames.calendar import NEVER
from pdmonitor._live.sensitivity import stale_units
from pdmonitor._live.state import Line, LiveState
from pdmonitor._numeric.outliers import FEWEST_FROZEN, longest_freeze, without_outliers
from pdmonitor._results.wording import frozen_sentence, outlier_sentence
from pdmonitor.statistics import AdaptiveResiduals

_MOST_DROPPED = 5  # rows in turn; more count as skipped
_LATELY = 20  # rows before an announcement, in which a fault could have caused it


def frozen(
    state: LiveState, series: int, first: int, last: int, fewest: int, after: int = -1
) -> str:
    """Name a value frozen in rows ``first`` to ``last``, unless so by row ``after``."""
    values = state.rows.of(series)[1]
    for name, column in zip(state.rows.names[series], values, strict=True):
        near = column[max(first + 1 - fewest, 0) : last + fewest]
        if np.count_nonzero(near[1:] == near[:-1]) >= fewest - 1:
            row, length = longest_freeze(column, first, last, fewest)
            if length and row + fewest - 1 > after:
                return frozen_sentence(name, state.rows.text(series, row), length)
    return ""


def dates_given(state: LiveState, series: int, since: int, until: int = NEVER) -> Ints:
    """Return the ordinals between two, with forgotten rows and briefly dropped ones."""
    record, ordinals = state.records[series], state.rows.of(series)[0]
    until = min(until, ordinals[-1])
    if record.pending.ordinals.size or record.forgotten.ordinals.size:
        holes = np.searchsorted(ordinals, dropped := record.pending.ordinals)
        dropped = dropped[np.bincount(holes)[holes] <= _MOST_DROPPED]
        ordinals = np.unique(np.r_[ordinals, dropped, record.forgotten.ordinals])
    first, stop = np.searchsorted(ordinals, [since, until], "right")
    return ordinals[max(first - 1, 0) : stop]


def skip_sentence(state: LiveState, ordinals: Ints) -> str:
    """Describe the longest skip among some ordinals, if there is one."""
    spacing, calendar = state.scheduler.model.spacing, state.rows.calendar
    return (
        spacing.fitted_to(calendar, ordinals).longest_skip(calendar, ordinals)
        if spacing
        else ""
    )


def hole(state: LiveState, series: int, line: Line) -> tuple[int, str]:
    """Return the ordinal and the note of a hole that has left a line's trend behind."""
    row = int(state.results["hole_time"][0, series])
    if not line.start - line.m < row < line.stop:
        return NEVER, ""
    finding = hole_finding(series, state.rows.text(series, row))
    return int(state.rows.ordinals[series, row]), finding.text


def doubts(
    state: LiveState, series: int, ordinal: int, lacks_overlap_now: bool
) -> list[Finding]:
    """Return the signs that bad data raised an alarm or a move, at the given date.

    ``lacks_overlap_now`` says that this update's rows overlapped none seen before.
    """
    ordinals = state.rows.of(series)[0]
    row = int(np.searchsorted(ordinals, ordinal))
    line = [each for each in state.lines(series) if each.start <= row][-1]
    first = max(row - _LATELY, 0)
    recent_dates = dates_given(state, series, ordinals[first], ordinal)
    hole_ordinal, hole_note = hole(state, series, line)
    long_freeze = frozen(state, series, first, row, FEWEST_FROZEN)
    texts = {
        # A freeze that is still going on counts from its third row.
        kinds.FROZEN: long_freeze or frozen(state, series, row, row, 3),
        kinds.OUTLIER: _outlier(state, series, line, row),
        kinds.SKIPPED_PERIODS: skip_sentence(state, recent_dates),
        kinds.HOLE_UNDER_TREND: hole_note if hole_ordinal <= ordinal else "",
        kinds.OLD_UNITS: stale_units(state, series),
    }
    unchecked_from = state.without_overlap.get(series, NEVER)
    is_recent = lacks_overlap_now or unchecked_from >= ordinals[first]
    if unchecked_from <= ordinal and is_recent:
        texts[kinds.NO_OVERLAP] = (
            f"The rows from {state.rows.calendar.text(unchecked_from)} came without any "
            "seen before, so a split or a change of units there could not be noticed."
        )
    return [Finding(kind, series, text) for kind, text in texts.items() if text]


def _outlier(state: LiveState, series: int, line: Line, row: int) -> str:
    """Name a lone outlier that could have raised an alarm at a row."""
    first = line.start - line.m
    values = state.rows.of(series)[1][:, first : row + 2]
    is_last = values.shape[1] == row + 1 - first
    if is_last:  # suppose that the next is as before
        values = np.c_[values, values[:, -2]]
    found = without_outliers(values[:1], values[None, 1:], "c", line.m)[2][0, :-1]
    # A statistic that sums never forgets an outlier. The others soon do.
    forgets = isinstance(state.pipeline.statistic, AdaptiveResiduals | SignStatistic)
    since = row - 2 if forgets else line.start
    rows = first + np.flatnonzero(found)
    if not (rows := rows[rows >= since]).size:
        return ""
    date = state.rows.text(series, rows[0])
    if is_last and rows[0] == row:
        return f"The row at {date} is the first to jump, and may be a bad value."
    return outlier_sentence(date, len(rows))
