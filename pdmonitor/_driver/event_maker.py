"""Turning the driver's notices into events."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._driver.events import Alarm, Calibrated, Event, Finished, Observed
from pdmonitor._driver.reasons import alarm_reason
from pdmonitor._driver.results import PATHS
from pdmonitor._driver.scheduler import Advanced, Ended, Opened, StepResult
from pdmonitor._frames.rows import Rows


class DatedEvent(NamedTuple):
    """An event, with the ordinal and the series by which events are ordered."""

    ordinal: int
    series: int
    event: Event


class EventMaker:
    """Makes events from notices; ``points`` has each pipeline's sweep labels."""

    def __init__(
        self,
        rows: Rows,
        regressors: Sequence[Hashable],
        points: Sequence[Mapping[str, Any]] = ({},),
    ) -> None:
        self.rows, self.regressors, self.points = rows, regressors, points
        self._times: dict[int, Any] = {}

    def tell(
        self, step_result: StepResult, *, alarms_only: bool = False
    ) -> Iterator[DatedEvent]:
        """Yield a notice's events, series by series and in order of time."""
        if isinstance(step_result, Advanced):
            return self._observed(step_result, alarms_only)
        if isinstance(step_result, Opened):
            return self._calibrated(step_result)
        return (
            self._finished(step_result) if isinstance(step_result, Ended) else iter(())
        )

    def _time(self, ordinal: int) -> Any:
        if ordinal not in self._times:
            if len(self._times) > 2**16:
                self._times.clear()
            self._times[ordinal] = self.rows.calendar.label(ordinal)
        return self._times[ordinal]

    def _at(
        self, kind: Any, series: int, row: int, point: int, *values: Any
    ) -> DatedEvent:
        ordinal = int(self.rows.ordinals[series, row])
        where = self._time(ordinal), self.rows.labels[series], dict(self.points[point])
        return DatedEvent(ordinal, series, kind(*where, *values))

    def _calibrated(self, step_result: Opened) -> Iterator[DatedEvent]:
        batch = step_result.batch
        for member, series in enumerate(batch.series.tolist()):
            for point, fit in enumerate(step_result.fits):
                beta = dict(
                    zip(self.regressors, fit.beta[member].tolist(), strict=True)
                )
                variance = float(fit.long_run_variance[member])
                found = batch.m, beta, variance, step_result.choices.get(member, "")
                yield self._at(
                    Calibrated, series, batch.start[member] - 1, point, *found
                )

    def _finished(self, step_result: Ended) -> Iterator[DatedEvent]:
        batch = step_result.batch
        for member in np.flatnonzero(step_result.mask).tolist():
            series, k = int(batch.series[member]), int(step_result.steps[member])
            for point, steps in enumerate(step_result.alarm_steps):
                row = batch.start[member] + k - 1
                yield self._at(Finished, series, row, point, k, bool(steps[member]))

    def _observed(
        self, step_result: Advanced, alarms_only: bool
    ) -> Iterator[DatedEvent]:
        batch, n = step_result.batch, step_result.n
        if alarms_only and not np.any(
            np.greater(step_result.alarm_steps, step_result.k)
        ):
            return
        shape = len(batch.series), n
        ordinals = self.rows.ordinals[batch.cells(step_result.k, n)].tolist()
        lengths = (
            [n] * shape[0]
            if step_result.counts is None
            else step_result.counts.tolist()
        )
        pipelines = [
            (
                point,
                [_listed(path, shape) for path in paths[: len(PATHS)]],
                steps.tolist(),
            )
            for point, paths, steps in zip(
                self.points, step_result.paths, step_result.alarm_steps, strict=True
            )
        ]
        for member, series in enumerate(batch.series.tolist()):
            label = self.rows.labels[series]
            steps: Iterable[int] = range(lengths[member])
            if alarms_only:
                alarms = {
                    int(s[member]) - step_result.k - 1 for s in step_result.alarm_steps
                }
                steps = alarms & set(steps)
            for t in steps:
                ordinal, k, cell = (
                    ordinals[member][t],
                    step_result.k + t + 1,
                    member * n + t,
                )
                time = self._time(ordinal)
                for number, (point, columns, alarm_steps) in enumerate(pipelines):
                    values: Any = time, label, {**point}, k, *[c[cell] for c in columns]
                    yield DatedEvent(ordinal, series, Observed(*values))
                    if k == alarm_steps[member]:
                        reason = alarm_reason(step_result, self.rows, number, member)
                        alarm = replace(Alarm(*values), reason=reason)
                        yield DatedEvent(ordinal, series, alarm)


def _listed(path: Any, shape: tuple[int, int]) -> Any:
    """Return a path as a flat list over (series, time); all None if it is absent."""
    if path is None:
        return [None] * (shape[0] * shape[1])
    if path.size < shape[0] * shape[1]:
        path = np.broadcast_to(path, shape)
    return path.ravel().tolist()
