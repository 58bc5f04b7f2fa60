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
from pdmonitor._live.state import LiveState

_MOST_BEHIND = 5  # rows, as when one market has a week of holidays
_MINUTES = {"m": 1, "h": 60, "d": 24 * 60, "w": 7 * 24 * 60}


def status_table(state: LiveState, max_age: Any) -> pd.DataFrame:
    """Return one row a series."""
    rows, results, calendar = state.rows, state.results, state.rows.calendar
    series, left = list(range(len(rows.labels))), _steps_left(state)
    first = np.where(rows.count > 0, rows.ordinals[:, 0], NEVER)
    last = np.where(rows.count > 0, rows.ordinals[series, rows.count - 1], NEVER)
    stale = _behind(state, last)
    if max_age is not None:
        stale |= _too_old(calendar, set(last.tolist()), max_age)
    concerns = Concerns(state)
    described = [
        concerns.describe(n, left.get(n, 0), stale.get(last[n])) for n in series
    ]
    words = [word for word, _ in described]
    notes = [note for _, note in described]
    latest = 0, series, np.maximum(results["m"][0] + results["n_monitored"][0] - 1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        closeness = results["detector"][latest] / results["boundary"][latest]
    alarms = [
        max(each.alarms).ordinal if each.alarms else NEVER for each in state.records
    ]
    table: dict[str, Any] = {
        "status": words,
        "last_date": calendar.labels_or_missing(last),
        "steps_left": pd.Series([left.get(n, 0) for n in series], dtype="Int64"),
        "closeness": closeness,
        "gap": list(map(concerns.last_gap, series)),
    }
    if "p_value" in results.arrays:
        table["p_value"] = results["p_value"][latest]
    table["last_alarm"] = calendar.labels_or_missing(np.array(alarms))
    table["first_date"] = calendar.labels_or_missing(first)
    table["needs_attention"] = [
        any(finding.needs_attention for finding in note.findings) for note in notes
    ]
    # As objects, the notes keep their findings and remedies for the command.
    table["note"] = pd.Series(notes, dtype=object)
    table["detectable_shift"] = concerns.shifts
    episodes = state.episodes
    lines = list(enumerate(concerns.latest))
    if episodes.records("choices"):
        table["choices"] = [
            str(episodes.choices[n, line.episode]) if line else "" for n, line in lines
        ]
    for regressor, name in enumerate(state.plan.variables[1:]):
        table[f"beta_{name}"] = [
            episodes.beta[n, line.episode, regressor] if line else np.nan
            for n, line in lines
        ]
    if "band" in results.arrays:
        table["band"] = results["band"][latest]
    table["kinds"] = [
        " ".join(finding.kind.name for finding in note.findings) for note in notes
    ]
    found = pd.DataFrame(table)
    if state.plan.dimension is None:
        return found
    found.index = pd.Index(rows.labels, name=state.plan.dimension, tupleize_cols=False)
    if state.plan.layout.kind == "pairs":
        return found
    return found.iloc[sorted_order(rows.labels)]


def _behind(state: LiveState, last: Ints) -> dict[int, Finding]:
    """Return a finding for each last date that is far behind the newest series."""
    text = state.rows.calendar.text
    newest_series = int(np.where(last == NEVER, EARLIEST, last).argmax())
    newest = state.rows.of(newest_series)[0]
    found = {}
    for ordinal in set(last.tolist()):
        rows_behind = len(newest) - np.searchsorted(newest, ordinal, "right")
        if rows_behind > _MOST_BEHIND:
            words = (
                f"Its rows end at {text(ordinal)}, and another series' at "
                f"{text(newest[-1])}."
            )
            found[ordinal] = Finding(kinds.BEHIND, None, words, if_ended(), True)
    return found


def _too_old(
    calendar: Calendar, ordinals: set[int], max_age: Any
) -> dict[int, Finding]:
    """Return a finding for each ordinal whose period ended longer ago than an age."""
    limit = max_age
    if found := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([mhdwHDW])", str(max_age)):
        limit = pd.Timedelta(minutes=float(found[1]) * _MINUTES[found[2].lower()])
    if not hasattr(limit, "total_seconds"):
        raise InputError(f"max_age={max_age!r} is not like 90m, 12h, 5d or 2w.")
    findings = {}
    for ordinal in ordinals - {NEVER}:
        end = calendar.label(ordinal)
        if isinstance(end, int):
            if not 1700 <= end <= 2200:
                raise InputError("max_age= needs dates, and these rows are numbered.")
            end = pd.Period(str(end), "Y")
        if isinstance(end, pd.Period):
            end = end.end_time
        elif end == end.normalize():
            end += pd.Timedelta(days=1)
        if (age := pd.Timestamp.now(end.tz) - end) > limit:
            hours = int(age.total_seconds() // 3600)
            words = counted(age.days, "day") if age.days > 1 else counted(hours, "hour")
            text = (
                f"The newest row, at {calendar.text(ordinal)}, is {words} old. Check that "
                "the feed is being refreshed."
            )
            findings[ordinal] = Finding(kinds.TOO_OLD, None, text, needs_attention=True)
    return findings


def _steps_left(state: LiveState) -> dict[int, int | None]:
    """Return the steps to the horizon, None without one, for series that go on."""
    policy, left = state.scheduler.model.policy, dict[int, int | None]()
    for batch, engine in state.scheduler.running:
        is_open = (engine.alarm_step() == 0) | (not policy.restart)
        steps = batch.horizon and batch.horizon - engine.k
        left |= dict.fromkeys(batch.series[is_open].tolist(), steps)
    return left | dict.fromkeys(state.scheduler.waiting, policy.horizon)


def alarm_table(state: LiveState) -> pd.DataFrame:
    """Return one row for each alarm that was announced, earliest first."""
    entries = sorted(
        (each.ordinal, each.current, n, each.acknowledged, each.restated, each.doubts)
        for n, record in enumerate(state.records)
        for each in record.alarms
    )
    announced, current, series, seen, restated = (
        np.array([each[:5] for each in entries], dtype=np.int64).reshape(-1, 5).T
    )
    calendar, labels = state.rows.calendar, state.rows.labels
    gaps = [_gap_at(state, *each) for each in zip(series, current, strict=True)]
    table = pd.DataFrame(
        {
            "series": pd.Series([labels[n] for n in series], dtype=object),
            "time": calendar.labels_or_missing(announced),
            "supported": current != NEVER,
            "restated_time": calendar.labels_or_missing(current),
            "gap": np.array(gaps, dtype=float),
            "acknowledged": seen > 0,
            "restated": restated > 0,
            "doubts": pd.Series([each[5] for each in entries], dtype=object),
        }
    )
    if "reason" in state.results.arrays:
        reasons = [_reason(state, *each) for each in zip(series, current, strict=True)]
        table["reason"] = pd.Series(reasons, dtype=object)
    return table


def _reason(state: LiveState, series: int, ordinal: int) -> str:
    """Return the sign behind the alarm at an ordinal, or "" if there is none now."""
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
