"""Whether each series is being watched, and the alarms on record."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Message, remedy, sentences
from pdmonitor._base.text import counted
from pdmonitor._base.types import Ints
from pdmonitor._driver.results import RAN
from pdmonitor._frames.calendar import EARLIEST, NEVER, Calendar
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.sources import sorted_order
from pdmonitor._live import doubts, following, sensitivity
from pdmonitor._live.admission import unconfirmed_sentence
from pdmonitor._live.ceiling import missed_gap
from pdmonitor._live.series import Phase, Record
from pdmonitor._live.state import LiveState
from pdmonitor._numeric.outliers import FEWEST_FROZEN

_MOST_INCOMPLETE = 2  # last rows that may lack a value, as when one source is late
_MOST_BEHIND = 5  # rows, as when one market has a week of holidays
_MINUTES = {"m": 1, "h": 60, "d": 24 * 60, "w": 7 * 24 * 60}


def if_ended(label: Any = None) -> str:
    """Return the advice for a series or column that gets no more rows."""
    return Message("If it has ended, use ", remedy("retire", label), ".")


def waiting_problem(
    record: Record, rows: Rows, series: int, *, drop_missing: bool
) -> tuple[str, str] | None:
    """Return the status and the reason, if a running series has rows left waiting."""
    if record.phase is not Phase.RUNNING:
        return None
    last = rows.of(series)[0][-1]
    if record.pending.last < last:
        return None
    waiting = record.pending.where(record.pending.ordinals > last)
    text = rows.calendar.text
    blank = waiting.ordinals[~waiting.complete]
    if len(blank) > _MOST_INCOMPLETE:
        message = (
            f"A column lags behind: {len(blank)} last dates, from {text(blank[0])}, "
            "lack a value and are not being monitored."
        )
        if rows.labels[series] is not None:
            message = sentences(message, if_ended(rows.labels[series]))
        return "lagging" if drop_missing else "missing", message
    if waiting.complete.any():
        return "watching", unconfirmed_sentence(
            text(waiting.ordinals[waiting.complete][0])
        )
    return None


def status_table(state: LiveState, max_age: Any) -> pd.DataFrame:
    """Return one row a series."""
    rows, results, calendar = state.rows, state.results, state.rows.calendar
    series, left = list(range(len(rows.labels))), _steps_left(state)
    first = np.where(rows.count > 0, rows.ordinals[:, 0], NEVER)
    last = np.where(rows.count > 0, rows.ordinals[series, rows.count - 1], NEVER)
    stale = {} if max_age is None else _too_old(calendar, set(last.tolist()), max_age)
    stale = _behind(state, last) | stale
    concerns = Concerns(state)
    words, notes, attention = zip(
        *(concerns.describe(n, left.get(n, 0), stale.get(last[n], "")) for n in series),
        strict=True,
    )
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
    # As objects, the notes keep their remedies for the command to word.
    table |= {"needs_attention": attention, "note": pd.Series(notes, dtype=object)}
    table["detectable_shift"] = concerns.shifts
    if "choices" in results.arrays:
        table["choices"] = [concerns.in_force("choices", n) for n in series]
    for n, name in enumerate(state.plan.variables[1:]):
        table[f"beta_{name}"] = [
            state.of_episode("beta", s, line.episode)[n] if line else np.nan
            for s, line in enumerate(concerns.latest)
        ]
    if "band" in results.arrays:
        table["band"] = results["band"][latest]
    found = pd.DataFrame(table)
    if state.plan.dimension is None:
        return found
    found.index = pd.Index(rows.labels, name=state.plan.dimension, tupleize_cols=False)
    if state.plan.layout.kind == "pairs":
        return found
    return found.iloc[sorted_order(rows.labels)]


def _behind(state: LiveState, last: Ints) -> dict[int, str]:
    """Return a sentence for each last ordinal that is far behind the newest series."""
    rows = state.rows
    ordinals = rows.of(int(np.where(last == NEVER, EARLIEST, last).argmax()))[0]
    return {
        ordinal: Message(
            f"Its rows end at {rows.calendar.text(ordinal)}, and another series' "
            f"at {rows.calendar.text(ordinals[-1])}. ",
            if_ended(),
        )
        for ordinal in set(last.tolist())
        if len(ordinals) - np.searchsorted(ordinals, ordinal, "right") > _MOST_BEHIND
    }


def _too_old(calendar: Calendar, ordinals: set[int], max_age: Any) -> dict[int, str]:
    """Return a sentence for each ordinal whose period ended longer ago than an age."""
    limit = max_age
    if found := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([mhdwHDW])", str(max_age)):
        limit = pd.Timedelta(minutes=float(found[1]) * _MINUTES[found[2].lower()])
    if not hasattr(limit, "total_seconds"):
        raise InputError(f"max_age={max_age!r} is not like 90m, 12h, 5d or 2w.")
    sentences = {}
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
            sentences[ordinal] = (
                f"The newest row, at {calendar.text(ordinal)}, is {words} old. Check that "
                "the feed is being refreshed."
            )
    return sentences


def _steps_left(state: LiveState) -> dict[int, int | None]:
    """Return the steps to the horizon, None without one, for series that go on."""
    policy, left = state.scheduler.model.policy, dict[int, int | None]()
    for batch, engine in state.scheduler.running:
        is_open = (engine.alarm_step() == 0) | (not policy.restart)
        steps = batch.horizon and batch.horizon - engine.k
        left |= dict.fromkeys(batch.series[is_open].tolist(), steps)
    return left | dict.fromkeys(state.scheduler.waiting, policy.horizon)


class Concerns:
    """Works out what needs attention in each series of a state."""

    def __init__(self, state: LiveState) -> None:
        self.state, self.shifts = state, sensitivity.shifts_in_force(state)
        every = map(state.lines, range(len(state.records)))
        self.latest = [lines[-1] if lines else None for lines in every]
        self._skips: dict[bytes, str] = {}

    def in_force(self, name: str, series: int) -> str:
        """Return the words on a series' latest calibration, such as its ``choices``."""
        line = self.latest[series]
        return str(self.state.of_episode(name, series, line.episode)) if line else ""

    def last_gap(self, series: int) -> float:
        """Return the gap in a series' last row, even if that row was not monitored."""
        state, line = self.state, self.latest[series]
        count, results = int(state.rows.count[series]), state.results
        is_monitored = (
            count == results["m"][0, series] + results["n_monitored"][0, series]
        )
        if line is None or (is_monitored and line.alarm == NEVER):
            return float(results["last_gap"][0, series])
        return float(state.gaps(series, line, count - 1, count)[0])

    def acceptable(self, series: int) -> list[str]:
        """Return the reasons for attention that `Monitor.accept` can dismiss."""
        state, line = self.state, self.latest[series]
        record, ordinals = state.records[series], state.rows.of(series)[0]
        if line is None or not record.has_results:
            return []
        given, last = (
            doubts.dates_given(state, series, record.accepted),
            len(ordinals) - 1,
        )
        if (key := given.tobytes()) not in self._skips:
            self._skips[key] = doubts.skip_sentence(state, given)
        accepted = int(np.searchsorted(ordinals, record.accepted, "right")) - 1
        found = [
            self._skips[key],
            doubts.frozen(state, series, last, last, FEWEST_FROZEN, accepted),
        ]
        hole_ordinal, hole = doubts.hole(state, series, line)
        found.append(hole if hole_ordinal > record.accepted else "")
        if not state.is_reverse:
            found.append(missed_gap(state, series))
            found.append(
                sensitivity.stale_units(state, series)
                or sensitivity.blindness(state, series, self.shifts[series])
            )
        return list(filter(None, found))

    def describe(
        self, series: int, left: int | None, stale: str
    ) -> tuple[str, str, bool]:
        """Return a series' status, its note, and whether someone should look at it."""
        state = self.state
        record, results = state.records[series], state.results
        if record.phase is Phase.RETIRED:
            return "retired", "", False
        drop = state.plan.settings.missing == "drop"
        problem = record.problem or waiting_problem(
            record, state.rows, series, drop_missing=drop
        )
        if problem and problem[0] != "watching":
            return *problem, True

        word = results["status"][0, series]
        if "episode_status" in results.arrays:
            word = [each for each in results["episode_status"][0, series] if each][-1]
        problems = [problem[1] if problem else "", stale]
        if word not in RAN:
            problems.append(
                results.failures.get(series, "It could not be calibrated anew.")
            )
        elif left == 0:
            problems.append("The horizon is over.")
        if found := self.acceptable(series):
            accept = remedy("accept", state.rows.labels[series])
            problems += [*found, Message("To take this as normal, use ", accept, ".")]
        remarks = self._remarks(series, word)
        covered, has_moved = following.described(state, series)
        (problems if has_moved else remarks).append(covered)
        planned = state.scheduler.waiting.get(series)
        rows_needed = planned.start - state.rows.count[series] if planned else 0
        if rows_needed > 0:
            remarks.append(
                f"It is calibrated anew after {counted(rows_needed, 'more row')}."
            )

        if word == "alarm" and (planned is None or rows_needed > 0):
            word = "alarmed"
        elif word in RAN:
            word = "finished" if left == 0 else "watching"
        return word, sentences(*problems, *remarks), any(problems)

    def _remarks(self, series: int, word: str) -> list[str]:
        state, results = self.state, self.state.results
        remarks = [
            state.plan.mismatches[0],
            "" if state.is_reverse else self.in_force("repair", series),
        ]
        last = (
            0,
            series,
            results["m"][0, series] + results["n_monitored"][0, series] - 1,
        )
        is_over = results["detector"][last] >= results["boundary"][last]
        if word == "stable" and is_over and "crossing_time" in results.arrays:
            remarks.append(
                "The detector has crossed, but the margin or direction holds it back."
            )
        if any(each.current == NEVER for each in state.records[series].alarms):
            remarks.append("The revised data no longer support an announced alarm.")
        return remarks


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
            return str(state.of_episode("reason", series, line.episode))
    return ""


def _gap_at(state: LiveState, series: int, ordinal: int) -> float:
    if ordinal == NEVER:
        return np.nan
    row = np.searchsorted(state.rows.of(series)[0], ordinal)
    return float(state.results["gap"][0, series, row])
