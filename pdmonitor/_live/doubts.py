"""Signs of bad data in a series, which its status and its alarms report."""

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.findings import Finding
from pdmonitor._base.types import Ints
from pdmonitor._core.signs import SignStatistic
from pdmonitor._driver.holes import hole_finding
from pdmonitor._frames.calendar import NEVER
from pdmonitor._live.sensitivity import old_units_text
from pdmonitor._live.state import Line, LiveState
from pdmonitor._numeric.outliers import FEWEST_FROZEN, longest_freeze, without_outliers
from pdmonitor._results.wording import frozen_sentence, outlier_sentence
from pdmonitor.statistics import AdaptiveResiduals

# A longer run of consecutive dropped rows counts as skipped periods.
_MOST_DROPPED = 5
# A fault within this many rows before an alarm or a move could have caused it.
_SUSPECT_ROWS = 20
# A value that is still frozen at an alarm is a doubt once it has lasted this many rows.
_FEWEST_STILL_FROZEN = 3
# A statistic that does not sum its residuals feels an outlier for this many more rows.
_OUTLIER_MEMORY = 2


def frozen_text(
    state: LiveState,
    series: int,
    first: int,
    last: int,
    fewest: int,
    accepted_row: int = -1,
) -> str:
    """Name each column that is frozen somewhere in rows ``first`` to ``last``.

    A column is frozen if it repeats one value for at least ``fewest`` rows. A stretch
    that had already reached that length by ``accepted_row`` is passed over.
    """
    values = state.rows.of(series)[1]
    texts = []
    for name, column in zip(state.rows.names[series], values, strict=True):
        nearby = column[max(first + 1 - fewest, 0) : last + fewest]
        n_repeats = np.count_nonzero(nearby[1:] == nearby[:-1])
        if n_repeats < fewest - 1:  # the common case, which needs no full search
            continue
        row, length = longest_freeze(column, first, last, fewest)
        if length and row + fewest - 1 > accepted_row:
            texts.append(frozen_sentence(name, state.rows.text(series, row), length))
    return " ".join(texts)


def dates_given(state: LiveState, series: int, since: int, until: int = NEVER) -> Ints:
    """Return the ordinals from ``since`` to ``until`` that do not count as skipped.

    They are those of the accepted rows, forgotten rows and short runs of dropped rows.
    """
    record = state.records[series]
    ordinals = state.rows.of(series)[0]
    until = min(until, ordinals[-1])
    if record.pending.ordinals.size or record.forgotten.ordinals.size:
        dropped = record.pending.ordinals
        # Consecutive dropped rows share the next accepted row.
        next_rows = np.searchsorted(ordinals, dropped)
        run_lengths = np.bincount(next_rows)[next_rows]
        dropped = dropped[run_lengths <= _MOST_DROPPED]
        ordinals = np.unique(np.r_[ordinals, dropped, record.forgotten.ordinals])
    first, stop = np.searchsorted(ordinals, [since, until], "right")
    return ordinals[max(first - 1, 0) : stop]


def skip_text(state: LiveState, ordinals: Ints) -> str:
    """Describe the longest run of skipped periods among some ordinals, or return ""."""
    spacing = state.scheduler.model.spacing
    if not spacing:
        return ""
    calendar = state.rows.calendar
    return spacing.fitted_to(calendar, ordinals).longest_skip(calendar, ordinals)


def hole_under_trend(state: LiveState, series: int, line: Line) -> tuple[int, str]:
    """Return the ordinal after missing rows that bias a line's trend, and their note.

    The trend advances by one step for each row, so missing rows make it fall behind the
    calendar. If there are none, return NEVER and "".
    """
    row = int(state.results["hole_time"][0, series])
    if not line.start - line.m < row < line.stop:
        return NEVER, ""
    finding = hole_finding(series, state.rows.text(series, row))
    return int(state.rows.ordinals[series, row]), finding.text


def doubts_about(
    state: LiveState, series: int, ordinal: int, lacks_overlap_now: bool
) -> list[Finding]:
    """Return the signs that bad data raised an alarm or a move, at the given date.

    ``lacks_overlap_now`` says that this update's rows overlapped none seen before.
    """
    ordinals = state.rows.of(series)[0]
    row = int(np.searchsorted(ordinals, ordinal))
    line = [each for each in state.lines(series) if each.start <= row][-1]
    first = max(row - _SUSPECT_ROWS, 0)
    recent_dates = dates_given(state, series, ordinals[first], ordinal)
    hole_ordinal, hole_note = hole_under_trend(state, series, line)
    freeze = frozen_text(state, series, first, row, FEWEST_FROZEN)
    if not freeze:
        freeze = frozen_text(state, series, row, row, _FEWEST_STILL_FROZEN)
    texts = {
        kinds.FROZEN: freeze,
        kinds.OUTLIER: _outlier_text(state, series, line, row),
        kinds.SKIPPED_PERIODS: skip_text(state, recent_dates),
        kinds.HOLE_UNDER_TREND: hole_note if hole_ordinal <= ordinal else "",
        kinds.OLD_UNITS: old_units_text(state, series),
    }
    unchecked_from = state.without_overlap.get(series, NEVER)
    is_recent = lacks_overlap_now or unchecked_from >= ordinals[first]
    if unchecked_from <= ordinal and is_recent:
        date = state.rows.calendar.text(unchecked_from)
        texts[kinds.NO_OVERLAP] = (
            f"The rows from {date} came without any "
            "seen before, so a split or a change of units there could not be noticed."
        )
    return [Finding(kind, series, text) for kind, text in texts.items() if text]


def _outlier_text(state: LiveState, series: int, line: Line, row: int) -> str:
    """Name an isolated outlier that could have raised the alarm in a row, if any."""
    first = line.start - line.m
    # An outlier is judged by both its neighbours, so the next row is needed too.
    values = state.rows.of(series)[1][:, first : row + 2]
    is_last_row = values.shape[1] == row + 1 - first
    if is_last_row:  # suppose that the next row returns to the previous values
        values = np.c_[values, values[:, -2]]
    _, _, is_outlier = without_outliers(values[:1], values[None, 1:], "c", line.m)
    outliers = first + np.flatnonzero(is_outlier[0, :-1])

    # A statistic that sums never forgets an outlier. The others soon do.
    forgets = isinstance(state.pipeline.statistic, AdaptiveResiduals | SignStatistic)
    since = row - _OUTLIER_MEMORY if forgets else line.start
    outliers = outliers[outliers >= since]
    if not outliers.size:
        return ""
    date = state.rows.text(series, outliers[0])
    if is_last_row and outliers[0] == row:
        return f"The row at {date} is the first to jump, and may be a bad value."
    return outlier_sentence(date, len(outliers))
