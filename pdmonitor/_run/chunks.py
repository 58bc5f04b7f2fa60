"""Running every sweep point on one chunk of series."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pdmonitor._contract import Calibration
from pdmonitor._engine import Engine, Fit, Paths, Wiring
from pdmonitor._errors import InputError, SeriesError
from pdmonitor._events import Calibrated, Event, Finished, row_events
from pdmonitor._frames.batches import Batch, Selection
from pdmonitor._frames.sources import Chunk
from pdmonitor._numeric.regression import autocorrelation
from pdmonitor._numeric.streams import key_of
from pdmonitor._run.plan import Model, Plan
from pdmonitor._run.results import NEVER, Episode, Results, alarm_positions, statuses
from pdmonitor._run.screening import screened
from pdmonitor._run.sweeps import point_labels
from pdmonitor._types import Ints, Keys

_Outcome = TypeVar("_Outcome")


def series_keys(labels: Sequence[Any], episode: int = 0) -> Keys:
    """Return the keys of the random streams of some series."""
    names = ("" if label is None else f"series {label}" for label in labels)
    return np.array([key_of(f"{episode} {name}") for name in names], dtype=np.uint64)


def in_series(label: Any, message: object) -> str:
    """Put the series' label, if it has one, before a message."""
    return str(message) if label is None else f"Series {label!r}: {message}"


def run_chunk(plan: Plan, chunk: Chunk, starts: list[Ints]) -> Results:
    """Return the results of one chunk. This is the task that executors run."""
    run = ChunkRun(plan, chunk, starts, narrate=False)
    for _ in run:
        pass
    return run.results


class ChunkRun:
    """Iterating over this fills in ``results``, yielding events if ``narrate``."""

    def __init__(
        self, plan: Plan, chunk: Chunk, starts: list[Ints], *, narrate: bool
    ) -> None:
        self.plan, self.chunk, self.starts, self.narrate = plan, chunk, starts, narrate
        self.results = Results.blank(plan, len(chunk.labels))
        self.restart: int | None = plan.settings.get("restart")

    def __iter__(self) -> Iterator[Event]:
        for model in self.plan.models:
            for batch in self.select(model, monitored=True).batches():
                for each in batch.singly() if self.narrate else [batch]:
                    yield from self._isolating_failures(model, each)

    def select(self, model: Model, *, monitored: bool) -> Selection:
        """Choose each series' rows, and record the series that have none to run."""
        selection = Selection(
            self.chunk,
            self.plan.grid,
            model.variables,
            self.starts[model.start],
            model.stop,
            self.plan.settings["missing"] == "drop",
        )
        selection.require_start_inside(monitored=monitored)
        arrays, points = self.results.arrays, list(model.points)
        arrays["m"][points] = selection.m
        arrays["n_trimmed"][points] = selection.trimmed
        arrays["n_dropped"][points] = selection.dropped
        for row, error in sorted(selection.failures.items()):
            self.fail(model, row, error)
        self.results.used[: model.stop] |= selection.complete.any(axis=0)
        self.results.skips |= selection.skips()
        return selection

    def fail(self, model: Model, row: int, error: SeriesError) -> None:
        """Record that a series cannot be run, or raise if it must be."""
        label = self.chunk.labels[row]
        message = in_series(label, error)
        if label is None or self.plan.settings.get("errors") == "raise":
            raise InputError(message) from None
        self.results.record_failure(list(model.points), row, error.status, message)

    def one_by_one(
        self, model: Model, selection: Selection, task: Callable[[Batch], _Outcome]
    ) -> Iterator[tuple[int, _Outcome]]:
        """Yield each series' row and the task's outcome, recording those that fail."""
        for batch in selection.batches():
            for one in batch.singly():
                row = int(one.rows[0])
                try:
                    outcome = task(one)
                except SeriesError as error:
                    self.fail(model, row, error)
                else:
                    yield row, outcome

    def screened(self, model: Model, batch: Batch, horizon: int | None) -> Calibration:
        """Return a batch's calibration sample, or raise if any series is unfit."""
        names = [self.chunk.names[batch.rows[0]][n] for n in model.variables]
        return screened(batch, model.trend, horizon, names, self.plan.grid)

    def calibrate(
        self, model: Model, batch: Batch, horizon: int | None, episode: int = 0
    ) -> tuple[Engine, list[Fit]]:
        """Screen and calibrate a batch, and record the fit of a first episode."""
        sample = self.screened(model, batch, horizon)
        keys = series_keys([self.chunk.labels[row] for row in batch.rows], episode)
        engine, fits = Engine.calibrate(model.wiring, sample, keys)
        if not episode:
            persistence = autocorrelation(sample.ols.residual)
            for point, fit in zip(model.points, fits, strict=True):
                self.results.record_fit(point, model, batch, fit, persistence)
        return engine, fits

    def _isolating_failures(
        self, model: Model, batch: Batch, episode: int = 0
    ) -> Iterator[Event]:
        """Run a batch and its restarts, halving it to find whatever cannot be run."""
        waiting = [(model, batch, episode)]
        while waiting:
            model, batch, episode = waiting.pop()
            try:
                engine, fits = self.calibrate(
                    model, batch, model.horizon or batch.steps, episode
                )
                yield from self._monitor(model, batch, episode, engine, fits)
            except SeriesError as error:
                if (half := len(batch.rows) // 2) > 0:
                    halves = slice(half, None), slice(half)
                    waiting += [(model, batch.subset(h), episode) for h in halves]
                elif len(model.points) > 1:
                    lone = range(len(model.points))[::-1]
                    waiting += [(_alone(model, n, True), batch, episode) for n in lone]
                elif episode:
                    self._fail_episode(model, batch, episode, error)
                else:
                    self.fail(model, int(batch.rows[0]), error)
            else:
                if self.restart:
                    waiting += self._restarts(model, batch, episode, engine, fits)

    def _monitor(
        self, model: Model, batch: Batch, episode: int, engine: Engine, fits: list[Fit]
    ) -> Iterator[Event]:
        results, m = self.results, batch.m
        for point, fit in zip(model.points, fits, strict=True):
            if episode:
                results.write("residual", point, batch, slice(0, m), fit.residual)
            if self.narrate:
                yield self.calibrated(model, point, batch, fit)
        for steps, block in engine.run(batch.y[:, m:], batch.x[:, :, m:]):
            span = slice(m + steps.start, m + steps.stop)
            for point, paths in zip(model.points, block, strict=True):
                results.record_paths(point, batch, span, paths)
                if not episode:
                    results.record_latest(point, batch, span, paths)
            if self.narrate:
                yield from self._observed(model, batch, span, engine, block)
            if episode and engine.alarm_step().all():
                break
        for n, point in enumerate(model.points):
            alarm_step = engine.alarm_step(n)
            if not episode:
                results.record_alarms(point, batch, alarm_step)
            if self.narrate:
                k = self._last_step(batch, int(alarm_step[0]))
                yield Finished(
                    *self._where(point, batch, m + k - 1), k, bool(alarm_step[0])
                )

    def _last_step(self, batch: Batch, alarm_step: int) -> int:
        return alarm_step if self.restart and alarm_step else batch.steps

    def _where(
        self, point: int, batch: Batch, observation: int
    ) -> tuple[Any, Any, Any]:
        grid = self.plan.grid
        time = grid.calendar.label(grid.ticks[batch.positions[0, observation]])
        labels = point_labels(self.plan.sweeps, point)
        return time, self.chunk.labels[batch.rows[0]], labels

    def calibrated(
        self, model: Model, point: int, batch: Batch, fit: Fit
    ) -> Calibrated:
        """Return the event for a batch of one series."""
        names = [self.plan.variables[n] for n in model.variables[1:]]
        return Calibrated(
            *self._where(point, batch, batch.m - 1),
            batch.m,
            dict(zip(names, fit.beta[0].tolist(), strict=True)),
            float(fit.long_run_variance[0]),
        )

    def _observed(
        self,
        model: Model,
        batch: Batch,
        span: slice,
        engine: Engine,
        block: list[Paths],
    ) -> Iterator[Event]:
        grid, first_step = self.plan.grid, span.start - batch.m + 1
        times = grid.calendar.labels(grid.ticks[batch.positions[0, span]]).tolist()
        events: list[Any] = []
        for n, (point, paths) in enumerate(zip(model.points, block, strict=True)):
            alarm_step = int(engine.alarm_step(n)[0])
            count = max(0, self._last_step(batch, alarm_step) - first_step + 1)
            _, series, labels = self._where(point, batch, 0)
            events += row_events(
                paths, times[:count], series, labels, first_step, alarm_step
            )
        yield from sorted(events, key=lambda event: event.k)

    def _restarts(
        self, model: Model, batch: Batch, episode: int, engine: Engine, fits: list[Fit]
    ) -> Iterator[tuple[Model, Batch, int]]:
        """Record an episode, and yield what follows each of its alarms."""
        assert self.restart is not None
        results = self.results
        for n, (point, fit) in enumerate(zip(model.points, fits, strict=True)):
            steps = engine.alarm_step(n)
            results.episodes += [
                Episode(point, row, episode, start, alarm, status, beta)
                for row, start, alarm, status, beta in zip(
                    batch.rows.tolist(),
                    batch.positions[:, batch.m].tolist(),
                    alarm_positions(batch, steps).tolist(),
                    statuses(steps).tolist(),
                    results.slopes(model, fit.beta),
                    strict=True,
                )
            ]
            for step in np.unique(steps[steps > 0]).tolist():
                rest = batch.subset(np.flatnonzero(steps == step), batch.m + step)
                rest = replace(rest, m=self.restart)
                self._erase(point, rest)
                if rest.steps > 0:
                    yield _alone(model, n, False), rest, episode + 1

    def _erase(self, point: int, batch: Batch) -> None:
        # The probability stays: it is that of at least one alarm, restarts or not.
        for name in set(Paths._fields) - {"alarm_probability"}:
            self.results.write(name, point, batch, slice(None), np.nan)

    def _fail_episode(
        self, model: Model, batch: Batch, episode: int, error: SeriesError
    ) -> None:
        point, row = model.points[0], int(batch.rows[0])
        start = int(batch.positions[0, batch.m])
        message = in_series(
            self.chunk.labels[row],
            f"Cannot restart at {self.plan.grid.text(start)}. {error}",
        )
        if self.plan.settings.get("errors") == "raise":
            raise InputError(message) from None
        self._erase(point, batch)
        self.results.failures.setdefault(row, message)
        beta = np.full(len(self.plan.variables) - 1, np.nan)
        self.results.episodes.append(
            Episode(point, row, episode, start, NEVER, error.status, beta)
        )


def _alone(model: Model, n: int, with_draws: bool) -> Model:
    wiring = Wiring([model.wiring.pipelines[n]], model.wiring.draws * with_draws)
    return replace(model, points=(model.points[n],), wiring=wiring)
