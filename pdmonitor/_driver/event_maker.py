"""Turning the scheduler's step results into events."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._driver.events import Alarm, Calibrated, Event, Finished, Observed
from pdmonitor._driver.reasons import alarm_reason
from pdmonitor._driver.results import PATHS
from pdmonitor._driver.scheduler import Advanced, Ended, Opened, StepResult
from pdmonitor._frames.rows import Rows

_MOST_CACHED_TIMES = 2**16


class DatedEvent(NamedTuple):
    """An event, with the ordinal and the series by which events are ordered."""

    ordinal: int
    series: int
    event: Event


class EventMaker:
    """Makes events from step results; ``points`` has each pipeline's sweep labels."""

    def __init__(
        self,
        rows: Rows,
        regressors: Sequence[Hashable],
        points: Sequence[Mapping[str, Any]] = ({},),
    ) -> None:
        self.rows = rows
        self.regressors = regressors
        self.points = points
        self._times: dict[int, Any] = {}

    def tell(
        self, step_result: StepResult, *, alarms_only: bool = False
    ) -> Iterator[DatedEvent]:
        """Yield a step result's events, series by series and in order of time."""
        if isinstance(step_result, Advanced):
            return self._observed(step_result, alarms_only)
        if isinstance(step_result, Opened):
            return self._calibrated(step_result)
        if isinstance(step_result, Ended):
            return self._finished(step_result)
        return iter(())

    def _time(self, ordinal: int) -> Any:
        """Return the user's label for an ordinal, from a cache if possible."""
        if ordinal not in self._times:
            if len(self._times) > _MOST_CACHED_TIMES:
                self._times.clear()
            self._times[ordinal] = self.rows.calendar.label(ordinal)
        return self._times[ordinal]

    def _event(
        self, kind: Any, series: int, row: int, point: int, *values: Any
    ) -> DatedEvent:
        """Make an event in one row, given the values of its class's own fields."""
        ordinal = int(self.rows.ordinals[series, row])
        label = self.rows.labels[series]
        event = kind(self._time(ordinal), label, dict(self.points[point]), *values)
        return DatedEvent(ordinal, series, event)

    def _calibrated(self, opened: Opened) -> Iterator[DatedEvent]:
        batch = opened.batch
        for member, series in enumerate(batch.series.tolist()):
            last_row = batch.start[member] - 1
            choices = opened.choices.get(member, "")
            for point, fit in enumerate(opened.fits):
                slopes = fit.beta[member].tolist()
                beta = dict(zip(self.regressors, slopes, strict=True))
                variance = float(fit.long_run_variance[member])
                yield self._event(
                    Calibrated,
                    series,
                    last_row,
                    point,
                    batch.m,
                    beta,
                    variance,
                    choices,
                )

    def _finished(self, ended: Ended) -> Iterator[DatedEvent]:
        batch = ended.batch
        for member in np.flatnonzero(ended.mask).tolist():
            series = int(batch.series[member])
            k = int(ended.steps[member])
            last_row = batch.start[member] + k - 1
            for point, alarm_steps in enumerate(ended.alarm_steps):
                alarmed = bool(alarm_steps[member])
                yield self._event(Finished, series, last_row, point, k, alarmed)

    def _observed(self, block: Advanced, alarms_only: bool) -> Iterator[DatedEvent]:
        """Yield the events of a block, or only those of the rows that have an alarm."""
        if alarms_only and not np.any(np.greater(block.alarm_steps, block.k)):
            return
        batch = block.batch
        n = block.n
        shape = len(batch.series), n
        # Single values are read much faster from lists than from arrays.
        ordinals = self.rows.ordinals[batch.cells(block.k, n)].tolist()
        counts = block.counts
        lengths = [n] * len(batch.series) if counts is None else counts.tolist()
        pipelines = []
        for point, paths in enumerate(block.paths):
            columns = [_listed(path, shape) for path in paths[: len(PATHS)]]
            pipelines.append((point, columns, block.alarm_steps[point].tolist()))

        for member, series in enumerate(batch.series.tolist()):
            label = self.rows.labels[series]
            offsets: Iterable[int] = range(lengths[member])
            if alarms_only:
                alarms = {int(s[member]) - block.k - 1 for s in block.alarm_steps}
                offsets = alarms & set(offsets)
            for offset in offsets:
                ordinal = ordinals[member][offset]
                time = self._time(ordinal)
                k = block.k + offset + 1
                cell = member * n + offset
                for point, columns, alarm_steps in pipelines:
                    readings = [column[cell] for column in columns]
                    values: Any = time, label, {**self.points[point]}, k, *readings
                    yield DatedEvent(ordinal, series, Observed(*values))
                    if k == alarm_steps[member]:
                        reason = alarm_reason(block, self.rows, point, member)
                        alarm = replace(Alarm(*values), reason=reason)
                        yield DatedEvent(ordinal, series, alarm)


def _listed(path: Any, shape: tuple[int, int]) -> Any:
    """Return a path as a flat list over (series, time); all None if it is absent."""
    n_cells = shape[0] * shape[1]
    if path is None:
        return [None] * n_cells
    if path.size < n_cells:  # one boundary may serve all series
        path = np.broadcast_to(path, shape)
    return path.ravel().tolist()
