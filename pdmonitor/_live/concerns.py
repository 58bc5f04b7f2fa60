"""What stands out about each series of a live monitor, and what needs attention."""

from pdmonitor._base import kinds
from pdmonitor._base.findings import Finding, Kind, Note
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.text import counted
from pdmonitor._driver.results import RAN
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._live import doubts, following, sensitivity
from pdmonitor._live.admission import unconfirmed_sentence
from pdmonitor._live.ceiling import beyond_ceiling_text
from pdmonitor._live.series import Phase, Record
from pdmonitor._live.state import LiveState
from pdmonitor._numeric.outliers import FEWEST_FROZEN

_MOST_INCOMPLETE = 2  # last rows that may lack a value, as when one source is late


def if_ended(label: object = None) -> str:
    """Return the advice for a series or column that gets no more rows."""
    return Message("If it has ended, use ", remedy("retire", label), ".")


def waiting_problem(
    record: Record, rows: Rows, series: int, *, drop_missing: bool
) -> tuple[str, Finding] | None:
    """Return the status and its cause, if a running series has rows left waiting."""
    if record.phase is not Phase.RUNNING:
        return None
    last = rows.of(series)[0][-1]
    if record.pending.last < last:
        return None
    waiting = record.pending.where(record.pending.ordinals > last)
    incomplete = waiting.ordinals[~waiting.complete]
    if len(incomplete) > _MOST_INCOMPLETE:
        text = (
            f"A column lags behind: {len(incomplete)} last dates, from "
            f"{rows.calendar.text(incomplete[0])}, lack a value and are not being "
            "monitored."
        )
        label = rows.labels[series]
        advice = "" if label is None else if_ended(label)
        status = "lagging" if drop_missing else "missing"
        finding = Finding(kinds.NOT_RUNNING, series, text, advice, needs_attention=True)
        return status, finding
    if waiting.complete.any():
        date = rows.calendar.text(waiting.ordinals[waiting.complete][0])
        text = unconfirmed_sentence(date)
        return "watching", _concern(kinds.UNCONFIRMED_DATE, series, text)
    return None


def _concern(kind: Kind, series: int, text: str) -> Finding:
    """Return a finding that needs attention."""
    return Finding(kind, series, text, needs_attention=True)


def _status_word(
    outcome: str, steps_left: int | None, is_ready_to_restart: bool
) -> str:
    """Return the status of a running series, given its latest episode's outcome."""
    if outcome == "alarm" and not is_ready_to_restart:
        return "alarmed"
    if outcome not in RAN:
        return outcome
    return "finished" if steps_left == 0 else "watching"


class Concerns:
    """Works out the status of each series of a state, and the findings on it."""

    def __init__(self, state: LiveState) -> None:
        self.state = state
        self.episodes = state.episodes
        self.shifts = sensitivity.shifts_in_force(state)
        self._lines = [state.lines(series) for series in range(len(state.records))]
        self.latest_lines = [lines[-1] if lines else None for lines in self._lines]
        # A cache by dates, which most series of a panel share.
        self._skip_texts: dict[bytes, str] = {}

    def last_gap(self, series: int) -> float:
        """Return the gap in a series' last row, even if that row was not monitored."""
        line = self.latest_lines[series]
        n_rows = int(self.state.rows.count[series])
        is_monitored = self.state.monitored_stop(series) == n_rows
        if line is None or (is_monitored and line.alarm == NEVER):
            return float(self.state.results["last_gap"][0, series])
        return float(self.state.gaps(series, line, n_rows - 1, n_rows)[0])

    def acceptable(self, series: int) -> list[Finding]:
        """Return the reasons for attention that `Monitor.accept` can dismiss."""
        state = self.state
        line = self.latest_lines[series]
        record = state.records[series]
        if line is None or not record.has_results:
            return []
        last_row = int(state.rows.count[series]) - 1
        accepted_row = state.last_row_until(series, record.accepted_until)
        texts = {
            kinds.SKIPPED_PERIODS: self._skip_since_acceptance(series),
            kinds.FROZEN: doubts.frozen_text(
                state, series, last_row, last_row, FEWEST_FROZEN, accepted_row
            ),
        }
        hole_ordinal, hole_text = doubts.hole_under_trend(state, series, line)
        if hole_ordinal > record.accepted_until:
            texts[kinds.HOLE_UNDER_TREND] = hole_text
        if not state.is_reverse:
            lines = self._lines[series]
            texts[kinds.BEYOND_CEILING] = beyond_ceiling_text(state, series, lines)
            texts[kinds.OLD_UNITS] = sensitivity.old_units_text(state, series)
            # Settings in old units would explain a loss of sensitivity.
            if not texts[kinds.OLD_UNITS]:
                texts[kinds.LOST_SENSITIVITY] = sensitivity.lost_sensitivity_text(
                    state, series, self.shifts[series]
                )
        return [_concern(kind, series, text) for kind, text in texts.items() if text]

    def _skip_since_acceptance(self, series: int) -> str:
        accepted_until = self.state.records[series].accepted_until
        dates = doubts.dates_given(self.state, series, accepted_until)
        key = dates.tobytes()
        if key not in self._skip_texts:
            self._skip_texts[key] = doubts.skip_text(self.state, dates)
        return self._skip_texts[key]

    def describe(
        self, series: int, steps_left: int | None, stale: Finding | None
    ) -> tuple[str, Note]:
        """Return a series' status and its note.

        ``stale`` is the finding, if any, that its last row is too old. In the note, the
        findings that need attention come first.
        """
        state = self.state
        record = state.records[series]
        if record.phase is Phase.RETIRED:
            return "retired", Note.of([])
        if record.problem:
            status, cause = record.problem
            return status, Note.of([_concern(kinds.NOT_RUNNING, series, cause)])

        problems = []
        drop_missing = state.plan.settings.missing == "drop"
        waiting = waiting_problem(record, state.rows, series, drop_missing=drop_missing)
        if waiting:
            status, finding = waiting
            if finding.kind is kinds.NOT_RUNNING:
                return status, Note.of([finding])
            problems.append(finding)
        if stale:
            problems.append(stale)
        outcomes = [outcome for outcome in self.episodes.status[series] if outcome]
        outcome = outcomes[-1]
        if outcome not in RAN:
            cause = state.results.failures.get(
                series, "It could not be calibrated anew."
            )
            problems.append(_concern(kinds.NOT_CALIBRATED, series, cause))
        elif steps_left == 0:
            problems.append(
                _concern(kinds.HORIZON_OVER, series, "The horizon is over.")
            )
        problems += self._with_advice_to_accept(series)

        remarks = self._remarks(series, outcome)
        acknowledgement = following.acknowledgement_finding(state, series)
        if acknowledgement and acknowledgement.needs_attention:
            problems.append(acknowledgement)
        elif acknowledgement:
            remarks.append(acknowledgement)
        planned = state.scheduler.waiting.get(series)
        rows_needed = planned.start - state.rows.count[series] if planned else 0
        if rows_needed > 0:
            text = f"It is calibrated anew after {counted(rows_needed, 'more row')}."
            remarks.append(Finding(kinds.AWAITS_RESTART, series, text))

        is_ready_to_restart = planned is not None and rows_needed <= 0
        status = _status_word(outcome, steps_left, is_ready_to_restart)
        return status, Note.of(problems + remarks)

    def _with_advice_to_accept(self, series: int) -> list[Finding]:
        """Return the acceptable findings, of which the last advises `accept`."""
        findings = self.acceptable(series)
        if findings:
            accept = remedy("accept", self.state.rows.labels[series])
            advice = Message("To take this as normal, use ", accept, ".")
            findings[-1] = findings[-1]._replace(advice=advice)
        return findings

    def _remarks(self, series: int, outcome: str) -> list[Finding]:
        """Return the findings on a series that need no attention."""
        state = self.state
        results = state.results
        line = self.latest_lines[series]
        texts = {kinds.MISMATCH: state.plan.mismatches[0]}
        if line and not state.is_reverse:
            texts[kinds.FAULTY_CALIBRATION] = self.episodes.repair[series, line.episode]
        last_row = 0, series, state.monitored_stop(series) - 1
        has_crossed = results["detector"][last_row] >= results["boundary"][last_row]
        has_tolerance_band = "crossing_time" in results.arrays
        if outcome == "stable" and has_crossed and has_tolerance_band:
            texts[kinds.HELD_BACK] = (
                "The detector has crossed, but the margin or direction holds it back."
            )
        alarms = state.records[series].alarms
        if any(alarm.current_ordinal == NEVER for alarm in alarms):
            texts[kinds.WITHDRAWN] = (
                "The revised data no longer support an announced alarm."
            )
        return [Finding(kind, series, text) for kind, text in texts.items() if text]
