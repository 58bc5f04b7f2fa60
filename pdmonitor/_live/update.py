"""One change to a live monitor: worked out in full, and only then applied."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.errors import (
    InputError,
    SeriesError,
    SkippedPeriodsWarning,
    SkippedSeriesWarning,
    warn,
)
from pdmonitor._base.findings import Finding, Note
from pdmonitor._base.remedies import Message, Remedy, parts_of, remedy
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Ints
from pdmonitor._driver.event_maker import DatedEvent, EventMaker
from pdmonitor._driver.holes import Hole, hole_finding
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.recorder import Recorder
from pdmonitor._driver.scheduler import Failed, Opened, StepResult
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.selection import Selection
from pdmonitor._frames.sources import Chunk
from pdmonitor._live import admission, announcements, following, sensitivity
from pdmonitor._live.concerns import waiting_problem
from pdmonitor._live.history import History, as_chunk
from pdmonitor._live.series import Phase, Record
from pdmonitor._live.state import LiveState
from pdmonitor._run.chunks import select
from pdmonitor._run.collecting import warn_irregular, warn_short
from pdmonitor._run.corrections import asked_alpha, lapse
from pdmonitor._run.entries import lacking
from pdmonitor._run.settings import Settings

# Statuses that need corrected rows; more rows would not help.
_BAD_CELLS = ("missing", "text", "infinite", "duplicates", "empty")


class _RowCounts(NamedTuple):
    """How many of a series' rows calibrate, and how many are left out as incomplete."""

    m: int
    n_trimmed: int
    n_dropped: int


class Update:
    """A draft of the state. Until `commit`, an error leaves the monitor as it was.

    ``settings`` may differ from the monitor's for this one update. An update is
    ``strict`` under ``revisions="raise"``: a fault in one series then refuses it whole.
    """

    def __init__(
        self,
        state: LiveState,
        settings: Settings | None = None,
        *,
        with_events: bool = True,
    ) -> None:
        self.state = state
        self.settings = settings or state.plan.settings
        self.with_events = with_events
        self.strict = self.settings.revisions == "raise"

        self.scheduler = state.scheduler.fork()
        self.records = state.records.copy()
        # These are shared with the state, so replace them and never write into them.
        self.plan = state.plan
        self.rows = state.rows
        self.numbers = state.numbers
        self.all_pairs = state.all_pairs
        self.controls = state.controls
        self.without_overlap = state.without_overlap

        self.touched: set[int] = set()  # the series to check for warnings
        self.irregular: dict[int, Finding] = {}  # by series, a finding on its dates
        self.failures: dict[int, Failed] = {}
        self.events: list[DatedEvent] = []
        self._step_results: list[StepResult] = []
        self._to_replay: dict[int, History] = {}
        # The series that this update runs from their first row.
        self._started: dict[int, _RowCounts] = {}

    def log(self, control: str, series: int | None, detail: str = "") -> None:
        """Record what the operator did, and when."""
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        self.controls = [*self.controls, (now, control, series, detail)]

    def remodel(self, **changes: Any) -> None:
        """Change the model for the episodes that begin from now on."""
        model = replace(self.scheduler.model, **changes)
        self.scheduler.model = model
        self.scheduler.running = [
            (batch, replace(engine, wiring=model.wiring))
            for batch, engine in self.scheduler.running
        ]
        self.plan = replace(self.plan, jobs=[replace(self.plan.jobs[0], model=model)])

    def past(self, series: int) -> History:
        """Return the complete rows that a series has accepted."""
        return History(*self.rows.of(series), {})

    def add_series(
        self, labels: list[Any], names: list[Sequence[Hashable]]
    ) -> list[int]:
        """Add series without rows, and return their numbers."""
        numbers = list(range(len(self.records), len(self.records) + len(labels)))
        self.rows = self.rows.with_series(labels, names)
        self.records += [Record.new(len(self.plan.variables))] * len(labels)
        self.numbers = self.numbers | {
            str(label): series for label, series in zip(labels, numbers, strict=True)
        }
        return numbers

    def append(self, series: Ints, ordinals: Ints, values: np.ndarray) -> None:
        """Append complete rows to some running series, given in ascending order."""
        length = max(self.rows.count[series].tolist()) + len(ordinals)
        if self.rows is self.state.rows or length > self.rows.ordinals.shape[1]:
            self.rows = self.rows.draft(length)
        self.rows.append(series, ordinals, values)

    def hold(self, series: int, error: SeriesError, *, may_wait: bool = False) -> None:
        """Stop taking a series' rows, or refuse the whole update.

        The update is refused if the monitor is not a panel, unless the series was
        rescaled. A strict update is also refused if the series has results, unless the
        series ``may_wait``.
        """
        record = self.records[series]
        is_alone = self.rows.labels[series] is None
        is_rescaled = error.status == "rescaled"
        if is_alone and not is_rescaled:
            raise self._refusal(series, error)
        if self.strict and record.has_results and not may_wait:
            raise self._refusal(series, error)
        # A lesser problem must not replace the demand for a rescaled history.
        if is_rescaled or not record.is_rescaled:
            self.records[series] = record.hold(error)
        self.touched.add(series)

    def _refusal(self, series: int, error: SeriesError) -> InputError:
        label = self.rows.labels[series]
        if label is None:
            return InputError(Message(error))
        advice = (
            " To go on with the other series, pass revisions='keep', or stop watching "
            "this one with "
        )
        return InputError(
            Message(in_series(label, error), advice, remedy("retire", label), ".")
        )

    def replay(self, series: int, rows: History) -> None:
        """Schedule a series to be recalibrated and replayed on these rows."""
        self._to_replay[series] = rows

    def will_replay(self, series: int) -> bool:
        return series in self._to_replay

    def run(self) -> None:
        """Restart the series that are to be replayed, and monitor every new row."""
        replayed = sorted(self._to_replay)
        if replayed:
            self.start(replayed, self._chunk_of(replayed), self._starts_of(replayed))
        self._advance()
        # A new series that cannot calibrate before the others' start uses all its rows.
        # One that has run keeps its start, so that it is not calibrated on a break.
        retried = [
            series
            for series in replayed
            if self.records[series].phase is Phase.NEW
            and self.failures[series].error.status not in _BAD_CELLS
        ]
        if retried:
            self.start(retried, self._chunk_of(retried), np.full(len(retried), NEVER))
            self._advance()
        self._to_replay = {}

    def _chunk_of(self, numbers: list[int]) -> Chunk:
        """Return the rows on which some series are to be replayed."""
        histories = [self._to_replay[series] for series in numbers]
        labels = [self.rows.labels[series] for series in numbers]
        names = [self.rows.names[series] for series in numbers]
        return as_chunk(self.rows.calendar, histories, labels, names)

    def _starts_of(self, numbers: list[int]) -> Ints:
        """Return some series' starts. A series without one gets the most common."""
        starts = self.rows.starts
        distinct, counts = np.unique(starts[starts < NEVER], return_counts=True)
        most_common = distinct[counts.argmax()]
        return np.where(starts[numbers] < NEVER, starts[numbers], most_common)

    def start(self, numbers: list[int], chunk: Chunk, starts: Ints) -> None:
        """Replace some series' rows by those of a chunk. `run` then calibrates them."""
        selection = self._select_confirmed(numbers, chunk, starts)
        selected = selection.rows()
        width = selected.ordinals.shape[1]
        self.rows = self.rows.draft(width, copy=True)
        self.rows.values[:, numbers, :width] = selected.values
        self.rows.ordinals[numbers, :width] = selected.ordinals
        self.rows.count[numbers] = selected.count
        self.scheduler.drop(numbers)
        self._clear_failures(numbers)
        self.touched.update(numbers)

        irregular = selection.irregularities(self.scheduler.model.spacing)
        for member, series in enumerate(numbers):
            is_pending = np.zeros(len(chunk.ordinals), bool)
            if member in chunk.duplicates:  # neither version of such a row is trusted
                self.rows.count[series] = 0
            else:
                is_pending[selection.columns] = ~selection.complete[member]
            pending = History.of(chunk, member, is_pending)
            self.records[series] = self.records[series]._replace(pending=pending)

            m = int(selection.m[member])
            self._started[series] = _RowCounts(
                m, selection.trimmed[member], selection.dropped[member]
            )
            error = self._lacking_entry(series) or selection.failures.get(member)
            if error:
                self._fail(Failed(series, error))
                continue
            self.scheduler.waiting[series] = PlannedEpisode(0, m)
            self.rows.starts[series] = selected.starts[member]
            if member in irregular and not self.records[series].has_results:
                self.irregular[series] = irregular[member]

    def _lacking_entry(self, series: int) -> SeriesError | None:
        """Return an error if margins or slopes are given by series, but not its own."""
        fault = lacking(self.plan.settings, [self.rows.labels[series]])
        if not fault:
            return None
        advice = Message(" Give it with ", remedy("add entries"), ".")
        return SeriesError(Message(fault, advice), "no-entry")

    def _select_confirmed(
        self, numbers: list[int], chunk: Chunk, starts: Ints
    ) -> Selection:
        """Select a chunk's rows, except last ones whose date may be mistyped."""
        plan = replace(self.plan, settings=self.settings)
        (job,) = plan.jobs
        in_span = (job.span[0] <= chunk.ordinals) & (chunk.ordinals <= job.span[1])
        present = chunk.present.copy()
        for member, series in enumerate(numbers):
            has_value = ~np.isnan(chunk.values[:, member]).all(axis=0)
            ordinals = chunk.ordinals[in_span & has_value]
            last_accepted = self.past(series).last
            n_accepted = int(np.searchsorted(ordinals, last_accepted, side="right"))
            first_unconfirmed = admission.first_unconfirmed(
                ordinals,
                n_accepted,
                chunk.calendar,
                job.model.spacing,
                self.records[series].unconfirmed_ordinals,
            )
            present[member] &= chunk.ordinals < first_unconfirmed
        if (present != chunk.present).any():
            values = np.where(present, chunk.values, np.nan)
            chunk = replace(chunk, present=present, values=values)
        return select(plan, job, chunk, starts, monitored=False)

    def _clear_failures(self, numbers: list[int]) -> None:
        """Discard this update's failures of some series, before they are retried."""
        cleared = self.failures.keys() & set(numbers)
        self._step_results = [
            step_result
            for step_result in self._step_results
            if not (isinstance(step_result, Failed) and step_result.series in cleared)
        ]
        for series in cleared:
            del self.failures[series]

    def _advance(self) -> None:
        """Feed the scheduler the rows that it has not had, and collect the events."""
        event_maker = EventMaker(self.rows, self.plan.variables[1:])
        records_before = self.records.copy() if self._started else self.records
        stopped = set()
        for step_result in self.scheduler.run(self.rows, strict=self.strict):
            if isinstance(step_result, Failed):
                if step_result.opening is None:  # the whole series, not one episode
                    series = step_result.series
                    stopped.add(series)
                    self.records[series] = records_before[series]
                self._fail(step_result)
                continue
            if isinstance(step_result, Hole) and self._is_new_hole(step_result):
                series = step_result.series
                date = self.rows.text(series, step_result.row)
                self.irregular[series] = hole_finding(series, date)
            self._step_results.append(step_result)
            self.events += event_maker.tell(
                step_result, alarms_only=not self.with_events
            )
            if isinstance(step_result, Opened):
                batch = step_result.batch
                for series in batch.series[batch.episode == 0].tolist():
                    self.records[series] = self.records[series].resume()
        if stopped:
            self.scheduler.drop(list(stopped))
            self.events = [
                dated
                for dated in self.events
                if dated.series not in stopped or dated.event.kind == "revised"
            ]

    def _is_new_hole(self, hole: Hole) -> bool:
        """Return whether a hole was made by this update, and not merely replayed."""
        series = hole.series
        if not self.state.is_run(series):
            return True
        old_rows = self.state.rows
        either_side = self.rows.ordinals[series, hole.row - 1 : hole.row + 1]
        before, after = np.searchsorted(old_rows.of(series)[0], either_side)
        were_neighbours = after - before == 1 and after != old_rows.count[series]
        return not were_neighbours

    def _fail(self, failed: Failed) -> None:
        """Record that a series or one episode failed, or raise if the settings say."""
        series, error, opening = failed
        label = self.rows.labels[series]
        is_whole_series = opening is None
        is_first_call = not self.state.records
        if self.strict and is_whole_series and series not in self._started:
            raise self._refusal(series, error) from None
        must_raise = self.settings.errors == "raise" and (self.strict or is_first_call)
        if must_raise or (label is None and is_whole_series):
            raise InputError(in_series(label, error)) from None
        if not is_first_call:  # the start is fixed by now, and more rows will come
            advice = "It goes on once it has enough rows."
            parts = [
                advice if part == Remedy("later start") else part
                for part in parts_of(error)
            ]
            error = SeriesError(Message(*parts), error.status)
            failed = failed._replace(error=error)
        self.failures[series] = failed
        self._step_results.append(failed)
        if is_whole_series:
            self.records[series] = self.records[series].fail(error)
            if self.records[series].phase is Phase.NEW and not is_first_call:
                self.rows.starts[series] = self._start_before(series)

    def _start_before(self, series: int) -> int:
        """Return the start that a series had before this update, or NEVER."""
        old_starts = self.state.rows.starts
        return int(old_starts[series]) if series < len(old_starts) else NEVER

    def warn(self) -> None:
        """Issue the warnings. Call it before `commit`, as a warning may raise."""
        labels = self.rows.labels
        problems = self._problems_to_report()
        self.warn_of_far_rows()
        warn_irregular(labels, self.irregular)
        if problems:
            first = min(problems)
            warn(
                Message(
                    f"{len(problems)} of {len(labels)} series could not go on; see "
                    "status(). ",
                    in_series(labels[first], problems[first]),
                ),
                SkippedSeriesWarning,
            )
        warn_short(self._shortest_calibration())
        self._warn_if_correction_lapses()

    def _problems_to_report(self) -> dict[int, str]:
        """Return by series why it could not go on in this update."""
        waiting = self._waiting_findings()
        problems: dict[int, str] = {
            series: Message(failed.error) for series, failed in self.failures.items()
        }
        for series in self.touched:
            record = self.records[series]
            if self.strict and not record.has_results and self._is_old_problem(series):
                problems.pop(series, None)
            elif record.problem:
                _, cause = record.problem
                problems[series] = cause
            elif series in waiting and waiting[series].kind is kinds.NOT_RUNNING:
                problems[series] = waiting[series].in_full()
        return problems

    def _warn_if_correction_lapses(self) -> None:
        """Warn if series have joined that the multiple-testing correction omits."""
        correction = self.settings.correction
        if not correction:
            return
        n_series = _count_calibrated(self.records)
        asked = asked_alpha(self.settings.alpha, self.settings.boundary)
        if n_series > _count_calibrated(self.state.records):
            message = lapse(correction, asked, self.state.pipeline.alpha, n_series)
            if message:
                warn(message, UserWarning)

    def _waiting_findings(self) -> dict[int, Finding]:
        """Return a finding for each touched series that has rows left waiting."""
        drop_missing = self.settings.missing == "drop"
        findings = {}
        for series in sorted(self.touched):
            problem = waiting_problem(
                self.records[series], self.rows, series, drop_missing=drop_missing
            )
            if problem:
                _, finding = problem
                findings[series] = finding
        return findings

    def warn_of_far_rows(self) -> None:
        """Warn of the first row that waits for a later one to confirm its date."""
        for series, finding in self._waiting_findings().items():
            if finding.kind is kinds.UNCONFIRMED_DATE:
                text = in_series(self.rows.labels[series], finding.text)
                warn(Note.about(finding, text), SkippedPeriodsWarning)
                return

    def _is_old_problem(self, series: int) -> bool:
        """Return whether a series had the same problem before this update."""
        if series >= len(self.state.records):
            return False
        status = self.records[series].problem_status
        old_status = self.state.records[series].problem_status
        return status is not None and status == old_status

    def _shortest_calibration(self) -> int:
        """Return the least m among the calibrations that are not mere replays."""
        replayed = {series for series in self._started if self.state.is_run(series)}
        lengths = [
            opened.batch.m
            for opened in self._calibrations()
            if not replayed.issuperset(opened.batch.series.tolist())
        ]
        return min(lengths, default=NEVER)

    def _calibrations(self) -> list[Opened]:
        return [each for each in self._step_results if isinstance(each, Opened)]

    def commit(self) -> list[DatedEvent]:
        """Apply the draft to the state, and return the events that are new."""
        state = self.state
        # The last ordinal that each replayed series had before this update.
        old_ends = {
            series: int(state.rows.of(series)[0][-1])
            for series in self._started
            if state.is_run(series)
        }
        old_without_overlap = state.without_overlap
        events = self.events
        if self._started:
            events = announcements.without_repeats(
                events, self._started, old_ends, self.records, self.rows
            )
        for series in self._started:
            if series < len(state.records):
                self.records[series] = sensitivity.in_new_units(
                    self.records[series], state.rows, self.rows, series
                )
        self._record_results()
        self._replace_state()

        # The remaining steps read the new state, and change only its records.
        sensitivity.record_calibrations(state, self._calibrations(), self._started)
        moves: list[DatedEvent] = []
        for series, record in enumerate(state.records):
            if record.covered:
                moves += following.follow_gap(state, series)
        return [
            announcements.announce(state, dated, old_ends, old_without_overlap)
            for dated in (*events, *moves)
        ]

    def _record_results(self) -> None:
        """Write this update's step results into the state's result arrays."""
        results = self.state.results
        results.make_room("series", len(self.rows.labels))
        results.make_room("time", self.rows.ordinals.shape[1])
        for series, counts in self._started.items():
            results.erase(series)
            results.failures.pop(series, None)
            results["m"][0, series] = counts.m
            results["n_trimmed"][0, series] = counts.n_trimmed
            results["n_dropped"][0, series] = counts.n_dropped
        recorder = Recorder(results, self.scheduler.model)
        for step_result in self._step_results:
            recorder.record(step_result, self.rows)
        for series in range(len(self.state.records), len(self.records)):
            status = self.records[series].problem_status
            if status is not None:
                results["status"][0, series] = status

    def _replace_state(self) -> None:
        state = self.state
        state.plan = self.plan
        state.rows = self.rows
        state.scheduler = self.scheduler
        state.records = self.records
        state.numbers = self.numbers
        state.all_pairs = self.all_pairs
        state.controls = self.controls
        state.without_overlap = self.without_overlap


def _count_calibrated(records: list[Record]) -> int:
    """Return how many series have ever been calibrated."""
    return sum(record.phase is not Phase.NEW for record in records)
