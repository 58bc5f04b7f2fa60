"""Whether each series is being watched, and the alarms on record."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base import kinds
from pdmonitor._base.errors import InputError
from pdmonitor._base.findings import Finding
from pdmonitor._base.text import counted
from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import EARLIEST, NEVER, Calendar
from pdmonitor._frames.sources import sorted_order
from pdmonitor._live.concerns import Concerns, if_ended
from pdmonitor._live.series import AnnouncedAlarm
from pdmonitor._live.state import Line, LiveState

# A series may be this many rows behind the newest, as in a week of local holidays.
_MOST_BEHIND = 5
_AGE_PATTERN = re.compile(r"(\d{1,6}(?:\.\d+)?) ?([mhdwHDW])")
_MINUTES_IN_UNIT = {"m": 1, "h": 60, "d": 24 * 60, "w": 7 * 24 * 60}
# Integer row labels in this range are taken for years.
_EARLIEST_YEAR = 1700
_LATEST_YEAR = 2200


def status_table(state: LiveState, max_age: Any) -> pd.DataFrame:
    """Return the table of `Monitor.status`, which has one row for each series."""
    table = pd.DataFrame(_status_columns(state, max_age))
    if state.plan.dimension is None:
        return table
    labels = state.rows.labels
    table.index = pd.Index(labels, name=state.plan.dimension, tupleize_cols=False)
    if state.plan.layout.kind == "pairs":
        return table
    return table.iloc[sorted_order(labels)]


def _status_columns(state: LiveState, max_age: Any) -> dict[str, Any]:
    """Return the columns of the status table, in the order of the series' numbers."""
    rows = state.rows
    results = state.results
    calendar = rows.calendar
    numbers = list(range(len(rows.labels)))
    has_rows = rows.count > 0
    first_ordinals = np.where(has_rows, rows.ordinals[:, 0], NEVER)
    last_ordinals = np.where(has_rows, rows.ordinals[numbers, rows.count - 1], NEVER)
    steps_left = _steps_left(state)
    stale = _behind(state, last_ordinals)
    if max_age is not None:
        stale |= _too_old(calendar, last_ordinals, max_age)

    concerns = Concerns(state)
    statuses = []
    notes = []
    for series in numbers:
        status, note = concerns.describe(series, steps_left[series], stale.get(series))
        statuses.append(status)
        notes.append(note)

    last_monitored = np.maximum(results["m"][0] + results["n_monitored"][0] - 1, 0)
    latest = 0, numbers, last_monitored
    with np.errstate(divide="ignore", invalid="ignore"):
        closeness = results["detector"][latest] / results["boundary"][latest]
    last_alarms = [
        max(record.alarms).ordinal if record.alarms else NEVER
        for record in state.records
    ]
    columns: dict[str, Any] = {
        "status": statuses,
        "last_date": calendar.labels_or_missing(last_ordinals),
        "steps_left": pd.Series(steps_left, dtype="Int64"),
        "closeness": closeness,
        "gap": [concerns.last_gap(series) for series in numbers],
    }
    if "p_value" in results.arrays:
        columns["p_value"] = results["p_value"][latest]
    columns["last_alarm"] = calendar.labels_or_missing(np.array(last_alarms))
    columns["first_date"] = calendar.labels_or_missing(first_ordinals)
    columns["needs_attention"] = [
        any(finding.needs_attention for finding in note.findings) for note in notes
    ]
    # As objects, the notes keep their findings and remedies for the command.
    columns["note"] = pd.Series(notes, dtype=object)
    columns["detectable_shift"] = concerns.shifts
    columns |= _calibration_columns(state, concerns.latest_lines)
    if "band" in results.arrays:
        columns["band"] = results["band"][latest]
    columns["kinds"] = [
        " ".join(finding.kind.name for finding in note.findings) for note in notes
    ]
    return columns


def _calibration_columns(state: LiveState, lines: list[Line | None]) -> dict[str, Any]:
    """Return the choices and the slopes of each series' latest calibration."""
    episodes = state.episodes
    columns: dict[str, Any] = {}
    if episodes.records("choices"):
        columns["choices"] = [
            str(episodes.choices[series, line.episode]) if line else ""
            for series, line in enumerate(lines)
        ]
    for regressor, name in enumerate(state.plan.variables[1:]):
        columns[f"beta_{name}"] = [
            episodes.beta[series, line.episode, regressor] if line else np.nan
            for series, line in enumerate(lines)
        ]
    return columns


def _behind(state: LiveState, last_ordinals: Ints) -> dict[int, Finding]:
    """Return a finding for each series that is far behind the newest one."""
    calendar = state.rows.calendar
    ends = np.where(last_ordinals == NEVER, EARLIEST, last_ordinals)
    newest = state.rows.of(int(ends.argmax()))[0]
    rows_behind = len(newest) - np.searchsorted(newest, last_ordinals, "right")
    findings = {}
    for series in np.flatnonzero(rows_behind > _MOST_BEHIND).tolist():
        text = (
            f"Its rows end at {calendar.text(last_ordinals[series])}, and another "
            f"series' at {calendar.text(newest[-1])}."
        )
        advice = if_ended(state.rows.labels[series])
        findings[series] = Finding(
            kinds.BEHIND, series, text, advice, needs_attention=True
        )
    return findings


def _too_old(
    calendar: Calendar, last_ordinals: Ints, max_age: Any
) -> dict[int, Finding]:
    """Return a finding for each series whose last period ended over ``max_age`` ago."""
    limit = _as_duration(max_age)
    findings = {}
    for ordinal in set(last_ordinals.tolist()) - {NEVER}:
        end = _end_of_period(calendar.label(ordinal))
        age = pd.Timestamp.now(end.tz) - end
        if age > limit:
            if age.days > 1:
                age_text = counted(age.days, "day")
            else:
                age_text = counted(int(age.total_seconds() // 3600), "hour")
            text = (
                f"The newest row, at {calendar.text(ordinal)}, is {age_text} old. "
                "Check that the feed is being refreshed."
            )
            for series in np.flatnonzero(last_ordinals == ordinal).tolist():
                findings[series] = Finding(
                    kinds.TOO_OLD, series, text, needs_attention=True
                )
    return findings


def _as_duration(max_age: Any) -> Any:
    """Return a timedelta as it is, or the one that a text such as "5d" stands for."""
    match = _AGE_PATTERN.fullmatch(str(max_age))
    if match:
        number, unit = match.groups()
        return pd.Timedelta(minutes=float(number) * _MINUTES_IN_UNIT[unit.lower()])
    if not hasattr(max_age, "total_seconds"):
        raise InputError(f"max_age={max_age!r} is not like 90m, 12h, 5d or 2w.")
    return max_age


def _end_of_period(label: Any) -> Any:
    """Return the time at which the year, period or day of a row's label ends."""
    if isinstance(label, int):
        if not _EARLIEST_YEAR <= label <= _LATEST_YEAR:
            raise InputError("max_age= needs dates, and these rows are numbered.")
        label = pd.Period(str(label), "Y")
    if isinstance(label, pd.Period):
        return label.end_time
    if label == label.normalize():  # a date without a time stands for its whole day
        return label + pd.Timedelta(days=1)
    return label


def _steps_left(state: LiveState) -> list[int | None]:
    """Return each series' steps to its horizon: None without one, and 0 if it ended."""
    policy = state.scheduler.model.policy
    steps_left: list[int | None] = [0] * len(state.rows.labels)
    for batch, engine in state.scheduler.running:
        steps = batch.horizon - engine.k if batch.horizon else batch.horizon
        # Under a policy of restarts, an alarm ends the episode.
        goes_on = (engine.alarm_step() == 0) | (not policy.restart)
        for series in batch.series[goes_on].tolist():
            steps_left[series] = steps
    for series in state.scheduler.waiting:
        steps_left[series] = policy.horizon
    return steps_left


def alarm_table(state: LiveState) -> pd.DataFrame:
    """Return one row for each alarm that was announced, earliest first."""
    entries = [
        (series, alarm)
        for series, record in enumerate(state.records)
        for alarm in record.alarms
    ]
    entries.sort(key=_alarm_order)
    alarms = [alarm for _, alarm in entries]
    labels = [state.rows.labels[series] for series, _ in entries]
    announced = np.array([alarm.ordinal for alarm in alarms], dtype=np.int64)
    current = np.array([alarm.current_ordinal for alarm in alarms], dtype=np.int64)
    gaps = [_gap_at(state, series, alarm.current_ordinal) for series, alarm in entries]
    calendar = state.rows.calendar
    table = pd.DataFrame(
        {
            "series": pd.Series(labels, dtype=object),
            "time": calendar.labels_or_missing(announced),
            "supported": current != NEVER,
            "restated_time": calendar.labels_or_missing(current),
            "gap": np.array(gaps, dtype=float),
            "acknowledged": np.array([alarm.acknowledged for alarm in alarms], bool),
            "restated": np.array([alarm.restated for alarm in alarms], bool),
            "doubts": pd.Series([alarm.doubts for alarm in alarms], dtype=object),
        }
    )
    if "reason" in state.results.arrays:
        reasons = [
            _reason(state, series, alarm.current_ordinal) for series, alarm in entries
        ]
        table["reason"] = pd.Series(reasons, dtype=object)
    return table


def _alarm_order(entry: tuple[int, AnnouncedAlarm]) -> tuple[Any, ...]:
    series, alarm = entry
    return (
        alarm.ordinal,
        alarm.current_ordinal,
        series,
        alarm.acknowledged,
        alarm.restated,
        alarm.doubts,
    )


def _reason(state: LiveState, series: int, ordinal: int) -> str:
    """Return which median or jump raised the alarm at an ordinal, or "" if none did."""
    ordinals = state.rows.of(series)[0]
    for line in state.lines(series):
        if line.alarm != NEVER and ordinals[line.alarm] == ordinal:
            return str(state.episodes.reason[series, line.episode])
    return ""


def _gap_at(state: LiveState, series: int, ordinal: int) -> float:
    if ordinal == NEVER:
        return np.nan
    row = np.searchsorted(state.rows.of(series)[0], ordinal)
    return float(state.results["gap"][0, series, row])
