"""One change to a live monitor: worked out in full, and only then applied."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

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
from pdmonitor._driver.events import Alarm, Event, Moved
from pdmonitor._driver.holes import Hole, hole_finding
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.recorder import Recorder
from pdmonitor._driver.scheduler import Failed, Opened, StepResult
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._frames.selection import Selection
from pdmonitor._frames.sources import Chunk
from pdmonitor._live import admission, following, sensitivity
from pdmonitor._live.concerns import waiting_problem
from pdmonitor._live.doubts import doubts
from pdmonitor._live.history import History, as_chunk
from pdmonitor._live.series import Announced, Phase, Record, matched
from pdmonitor._live.state import LiveState
from pdmonitor._run.chunks import select
from pdmonitor._run.collecting import warn_irregular, warn_short
from pdmonitor._run.corrections import asked_alpha, lapse
from pdmonitor._run.entries import lacking
from pdmonitor._run.settings import Settings

# Statuses that need corrected rows; more rows would not help.
_BAD_CELLS = ("missing", "text", "infinite", "duplicates", "empty")


class Update:
    """A draft of the state. Until `commit`, an error leaves the monitor as it was.

    ``settings`` are those of this update; under "raise" it is ``strict``.
    """

    def __init__(
        self,
        state: LiveState,
        settings: Settings | None = None,
        *,
        with_events: bool = True,
    ) -> None:
        settings = settings or state.plan.settings
        self.state, self.settings, self.with_events = state, settings, with_events
        self.strict = settings.revisions == "raise"
        self.plan, self.rows, self.numbers = state.plan, state.rows, state.numbers
        self.scheduler, self.records = state.scheduler.fork(), state.records.copy()
        self.all_pairs, self.controls = state.all_pairs, state.controls
        self.without_overlap = state.without_overlap
        self.touched: set[int] = set()  # the series to check for warnings
        self.irregular: dict[int, Finding] = {}
        self.failures: dict[int, Failed] = {}
        self.events: list[DatedEvent] = []
        self._step_results: list[StepResult] = []
        self._to_replay: dict[int, History] = {}
        # The series that start afresh, with m and the rows trimmed and dropped.
        self._started: dict[int, tuple[int, int, int]] = {}

    def log(self, control: str, series: int | None, detail: str = "") -> None:
        """Record what the operator did, and when."""
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        self.controls = [*self.controls, (now, control, series, detail)]

    def remodel(self, **changes: Any) -> None:
        """Change the model for the episodes that begin from now on."""
        self.scheduler.model = model = replace(self.scheduler.model, **changes)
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
        self.numbers = self.numbers | dict(zip(map(str, labels), numbers, strict=True))
        return numbers

    def append(self, series: Ints, ordinals: Ints, values: np.ndarray) -> None:
        """Give some running series, in ascending order, further complete rows."""
        length = max(self.rows.count[series].tolist()) + len(ordinals)
        if self.rows is self.state.rows or length > self.rows.ordinals.shape[1]:
            self.rows = self.rows.draft(length)
        self.rows.append(series, ordinals, values)

    def hold(self, series: int, error: SeriesError, *, may_wait: bool = False) -> None:
        """Hold a series; raise instead if it is alone or the update is strict."""
        is_alone = self.rows.labels[series] is None and error.status != "rescaled"
        if is_alone or (
            self.strict and not may_wait and self.records[series].has_results
        ):
            raise self._refusal(series, error)
        if error.status == "rescaled" or not self.records[series].is_rescaled:
            self.records[series] = self.records[series].hold(error)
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
        """Begin the series that are to be replayed, and monitor every new row."""
        if series := sorted(self._to_replay):
            self.start(series, self._chunk_of(series), self._starts_of(series))
        self._advance()
        # A new series that cannot calibrate before the others' start uses all its rows.
        # One that has run keeps its start, so that it is not calibrated on a break.
        again = [
            n
            for n in series
            if self.records[n].phase is Phase.NEW
            and self.failures[n].error.status not in _BAD_CELLS
        ]
        if again:
            self.start(again, self._chunk_of(again), np.full(len(again), NEVER))
            self._advance()
        self._to_replay = {}

    def _chunk_of(self, series: list[int]) -> Chunk:
        rows, histories = self.rows, [self._to_replay[n] for n in series]
        labels = [rows.labels[n] for n in series]
        names = [rows.names[n] for n in series]
        return as_chunk(rows.calendar, histories, labels, names)

    def _starts_of(self, series: list[int]) -> Ints:
        """Return some series' starts; one that has none gets the most common."""
        starts = self.rows.starts
        known, counts = np.unique(starts[starts < NEVER], return_counts=True)
        return np.where(starts[series] < NEVER, starts[series], known[counts.argmax()])

    def start(self, series: list[int], chunk: Chunk, starts: Ints) -> None:
        """Replace some series' rows by those of a chunk; `run` calibrates them."""
        selection = self._confirmed(series, chunk, starts)
        found = selection.rows()
        width = found.ordinals.shape[1]
        self.rows = rows = self.rows.draft(width, copy=True)
        rows.values[:, series, :width] = found.values
        rows.ordinals[series, :width] = found.ordinals
        rows.count[series] = found.count
        self.scheduler.drop(series)
        self._clear_failures(series)
        self.touched.update(series)
        irregular = selection.irregularities(self.scheduler.model.spacing)
        for member, n in enumerate(series):
            m, left_out = int(selection.m[member]), np.zeros(len(chunk.ordinals), bool)
            left_out[selection.columns] = ~selection.complete[member]
            if member in chunk.duplicates:  # neither version of such a row is trusted
                rows.count[n], left_out[:] = 0, False
            pending = History.of(chunk, member, left_out)
            self.records[n] = self.records[n]._replace(pending=pending)
            self._started[n] = m, selection.trimmed[member], selection.dropped[member]
            error = selection.failures.get(member)
            if fault := lacking(self.plan.settings, [rows.labels[n]]):
                advice = Message(" Give it with ", remedy("add entries"), ".")
                error = SeriesError(Message(fault, advice), "no-entry")
            if error:
                self._fail(Failed(n, error))
                continue
            self.scheduler.waiting[n] = PlannedEpisode(0, m)
            rows.starts[n] = found.starts[member]
            if member in irregular and not self.records[n].has_results:
                self.irregular[n] = irregular[member]

    def _confirmed(self, series: list[int], chunk: Chunk, starts: Ints) -> Selection:
        """Select a chunk's rows, except last ones whose date may be mistyped."""
        plan, present = replace(self.plan, settings=self.settings), chunk.present.copy()
        (job,) = plan.jobs
        inside = (job.span[0] <= chunk.ordinals) & (chunk.ordinals <= job.span[1])
        for member, n in enumerate(series):
            ordinals = chunk.ordinals[
                inside & ~np.isnan(chunk.values[:, member]).all(axis=0)
            ]
            accepted = int(np.searchsorted(ordinals, self.past(n).last, side="right"))
            far = admission.first_unconfirmed(
                ordinals,
                accepted,
                chunk.calendar,
                job.model.spacing,
                self.records[n].doubted,
            )
            present[member] &= chunk.ordinals < far
        if (present != chunk.present).any():
            values = np.where(present, chunk.values, np.nan)
            chunk = replace(chunk, present=present, values=values)
        return select(plan, job, chunk, starts, monitored=False)

    def _clear_failures(self, series: list[int]) -> None:
        gone = self.failures.keys() & set(series)
        self._step_results = [
            each
            for each in self._step_results
            if not (isinstance(each, Failed) and each.series in gone)
        ]
        self.failures = {n: each for n, each in self.failures.items() if n not in gone}

    def _advance(self) -> None:
        """Feed the scheduler whatever rows it has not had."""
        event_maker, stopped = EventMaker(self.rows, self.plan.variables[1:]), set()
        before = self.records.copy() if self._started else self.records
        for step_result in self.scheduler.run(self.rows, strict=self.strict):
            if isinstance(step_result, Failed):
                if step_result.opening is None:
                    stopped.add(step_result.series)
                    self.records[step_result.series] = before[step_result.series]
                self._fail(step_result)
                continue
            if isinstance(step_result, Hole) and self._is_new(step_result):
                self.irregular[step_result.series] = hole_finding(
                    step_result.series, self.rows.text(*step_result)
                )
            self._step_results.append(step_result)
            self.events += event_maker.tell(
                step_result, alarms_only=not self.with_events
            )
            if isinstance(step_result, Opened):
                for n in step_result.batch.series[
                    step_result.batch.episode == 0
                ].tolist():
                    self.records[n] = self.records[n].resume()
        if stopped:
            self.scheduler.drop(list(stopped))
            self.events = [
                each
                for each in self.events
                if each.series not in stopped or each.event.kind == "revised"
            ]

    def _is_new(self, hole: Hole) -> bool:
        """Return whether a hole was made by this update, and not merely replayed."""
        old, series = self.state.rows, hole.series
        if not self.state.is_run(series):
            return True
        ends = self.rows.ordinals[series, hole.row - 1 : hole.row + 1]
        before, after = np.searchsorted(old.of(series)[0], ends)
        return bool(after - before != 1 or after == old.count[series])

    def _fail(self, failed: Failed) -> None:
        """Record that a series failed, or raise if the settings require it."""
        series, error, opening = failed
        label, is_first_call = self.rows.labels[series], not self.state.records
        if self.strict and opening is None and series not in self._started:
            raise self._refusal(series, error) from None
        must_raise = self.settings.errors == "raise" and (self.strict or is_first_call)
        if must_raise or (label is None and opening is None):
            raise InputError(in_series(label, error)) from None
        if not is_first_call:  # the start is fixed by now, and more rows will come
            advice = "It goes on once it has enough rows."
            parts = [
                advice if p == Remedy("later start") else p for p in parts_of(error)
            ]
            error = SeriesError(Message(*parts), error.status)
            failed = failed._replace(error=error)
        self.failures[series] = failed
        self._step_results.append(failed)
        if opening is None:
            self.records[series] = self.records[series].fail(error)
            if self.records[series].phase is Phase.NEW and not is_first_call:
                self.rows.starts[series] = self._start_before(series)

    def _start_before(self, series: int) -> int:
        old = self.state.rows.starts
        return int(old[series]) if series < len(old) else NEVER

    def warn(self) -> None:
        """Issue the warnings. Call it before `commit`, as a warning may raise."""
        labels, waiting = self.rows.labels, self._waiting()
        problems: dict[int, str] = {
            n: Message(each.error) for n, each in self.failures.items()
        }
        for n in self.touched:
            record = self.records[n]
            if self.strict and not record.has_results and self._is_old_problem(n):
                problems.pop(n, None)
            elif record.problem:
                problems[n] = record.problem[1]
            elif n in waiting and waiting[n].kind is kinds.NOT_RUNNING:
                problems[n] = waiting[n].in_full()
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

    def _warn_if_correction_lapses(self) -> None:
        if correction := self.settings.correction:
            count, before = (
                sum(each.phase is not Phase.NEW for each in records)
                for records in (self.records, self.state.records)
            )
            asked = asked_alpha(self.settings.alpha, self.settings.boundary)
            level = self.state.pipeline.alpha
            if count > before and (words := lapse(correction, asked, level, count)):
                warn(words, UserWarning)

    def _waiting(self) -> dict[int, Finding]:
        drop = self.settings.missing == "drop"
        problems = {}
        for n in sorted(self.touched):
            problem = waiting_problem(self.records[n], self.rows, n, drop_missing=drop)
            if problem:
                problems[n] = problem[1]
        return problems

    def warn_of_far_rows(self) -> None:
        """Warn of the first row that waits for a later one to confirm its date."""
        for series, finding in self._waiting().items():
            if finding.kind is kinds.UNCONFIRMED_DATE:
                text = in_series(self.rows.labels[series], finding.text)
                warn(Note.about(finding, text), SkippedPeriodsWarning)
                return

    def _is_old_problem(self, series: int) -> bool:
        """Return whether a series had the same problem before this update."""
        old = self.state.records[series : series + 1]
        new = self.records[series].problem
        return bool(old and old[0].problem and new and old[0].problem[0] == new[0])

    def _shortest_calibration(self) -> int:
        """Return the least m among the calibrations that are not mere replays."""
        had_results = {n for n in self._started if self.state.is_run(n)}
        return min(
            (
                each.batch.m
                for each in self._step_results
                if isinstance(each, Opened)
                and not had_results.issuperset(each.batch.series.tolist())
            ),
            default=NEVER,
        )

    def commit(self) -> list[DatedEvent]:
        """Apply the draft to the state, and return the events that are new."""
        state, rows, results = self.state, self.rows, self.state.results
        replayed = filter(state.is_run, self._started)
        reached = {n: int(state.rows.of(n)[0][-1]) for n in replayed}
        events = self._new_events(reached) if self._started else self.events
        for n in self._started.keys() & range(len(state.records)):
            self.records[n] = sensitivity.in_new_units(
                self.records[n], state.rows, rows, n
            )
        results.make_room("series", len(rows.labels))
        results.make_room("time", rows.ordinals.shape[1])
        for series, counts in self._started.items():
            results.erase(series)
            results.failures.pop(series, None)
            for name, count in zip(
                ("m", "n_trimmed", "n_dropped"), counts, strict=True
            ):
                results[name][0, series] = count
        recorder = Recorder(results, self.scheduler.model)
        for step_result in self._step_results:
            recorder.record(step_result, rows)
        for series in range(len(state.records), len(self.records)):
            if problem := self.records[series].problem:
                results["status"][0, series] = problem[0]
        state.plan, state.rows, state.scheduler = self.plan, rows, self.scheduler
        state.records, state.numbers = self.records, self.numbers
        state.all_pairs, state.controls = self.all_pairs, self.controls
        old_without_overlap, state.without_overlap = (
            state.without_overlap,
            self.without_overlap,
        )
        opened = [each for each in self._step_results if isinstance(each, Opened)]
        sensitivity.measure(state, opened, self._started)
        moves: list[DatedEvent] = []
        for series, record in enumerate(state.records):
            if record.covered:
                moves += following.follow(state, series)
        return [
            self._announce(each, reached, old_without_overlap)
            for each in (*events, *moves)
        ]

    def _announce(
        self,
        told: DatedEvent,
        reached: dict[int, int],
        old_without_overlap: dict[int, int],
    ) -> DatedEvent:
        """Give an announcement its doubts, and put an alarm on record."""
        ordinal, series, event = told
        if not isinstance(event, Alarm | Moved):
            return told
        lacks_overlap_now = self.without_overlap.get(series) != old_without_overlap.get(
            series
        )
        found = doubts(self.state, series, ordinal, lacks_overlap_now)
        event = replace(event, doubts=tuple(Note.of([each]) for each in found))
        if isinstance(event, Alarm):
            event = replace(
                event, restated=bool(ordinal <= reached.get(series, EARLIEST))
            )
            record = self.records[series]
            alarms = *record.alarms, _announced(ordinal, event)
            self.records[series] = record._replace(alarms=alarms)
        return told._replace(event=event)

    def _new_events(self, reached: dict[int, int]) -> list[DatedEvent]:
        """Match replayed alarms to those announced; return only the new events."""
        found: dict[int, list[Announced]] = {n: [] for n in self._started}
        for ordinal, series, event in self.events:
            # An alarm in a row that has only now arrived cannot have been announced.
            if (
                isinstance(event, Alarm)
                and series in found
                and ordinal <= reached.get(series, NEVER)
            ):
                found[series].append(_announced(ordinal, event))
        known: dict[int, set[int]] = {}
        for n, own in found.items():
            record = self.records[n]
            alarms, known[n] = matched(record.alarms, own, self.rows.of(n)[0])
            self.records[n] = record._replace(alarms=alarms)

        def is_new(ordinal: int, series: int, event: Event) -> bool:
            if isinstance(event, Alarm):
                return ordinal not in known.get(series, ())
            return event.kind == "revised" or ordinal > reached.get(series, EARLIEST)

        return [each for each in self.events if is_new(*each)]


def _announced(ordinal: int, event: Alarm) -> Announced:
    side, words = int(np.sign(event.gap)), " ".join(event.doubts)
    return Announced(ordinal, ordinal, side, False, event.restated, words)
