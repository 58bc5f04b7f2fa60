"""Turning the driver's notices into events."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._driver.events import Alarm, Calibrated, Event, Finished, Observed
from pdmonitor._driver.fleet import Advanced, Ended, Notice, Opened
from pdmonitor._driver.reasons import alarm_reason
from pdmonitor._driver.results import PATHS
from pdmonitor._frames.rows import Rows


class DatedEvent(NamedTuple):
    """An event, with the tick and the series by which events are ordered."""

    tick: int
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
        self, notice: Notice, *, alarms_only: bool = False
    ) -> Iterator[DatedEvent]:
        """Yield a notice's events, series by series and in order of time."""
        if isinstance(notice, Advanced):
            return self._observed(notice, alarms_only)
        if isinstance(notice, Opened):
            return self._calibrated(notice)
        return self._finished(notice) if isinstance(notice, Ended) else iter(())

    def _time(self, tick: int) -> Any:
        if tick not in self._times:
            if len(self._times) > 2**16:
                self._times.clear()
            self._times[tick] = self.rows.calendar.label(tick)
        return self._times[tick]

    def _at(
        self, kind: Any, series: int, row: int, point: int, *values: Any
    ) -> DatedEvent:
        tick = int(self.rows.ticks[series, row])
        where = self._time(tick), self.rows.labels[series], dict(self.points[point])
        return DatedEvent(tick, series, kind(*where, *values))

    def _calibrated(self, notice: Opened) -> Iterator[DatedEvent]:
        cohort = notice.cohort
        for member, series in enumerate(cohort.series.tolist()):
            for point, fit in enumerate(notice.fits):
                beta = dict(
                    zip(self.regressors, fit.beta[member].tolist(), strict=True)
                )
                variance = float(fit.long_run_variance[member])
                found = cohort.m, beta, variance, notice.choices.get(member, "")
                yield self._at(
                    Calibrated, series, cohort.start[member] - 1, point, *found
                )

    def _finished(self, notice: Ended) -> Iterator[DatedEvent]:
        cohort = notice.cohort
        for member in np.flatnonzero(notice.mask).tolist():
            series, k = int(cohort.series[member]), int(notice.steps[member])
            for point, steps in enumerate(notice.alarm_steps):
                row = cohort.start[member] + k - 1
                yield self._at(Finished, series, row, point, k, bool(steps[member]))

    def _observed(self, notice: Advanced, alarms_only: bool) -> Iterator[DatedEvent]:
        cohort, n = notice.cohort, notice.n
        if alarms_only and not np.any(np.greater(notice.alarm_steps, notice.k)):
            return
        shape = len(cohort.series), n
        ticks = self.rows.ticks[cohort.cells(notice.k, n)].tolist()
        lengths = [n] * shape[0] if notice.counts is None else notice.counts.tolist()
        pipelines = [
            (
                point,
                [_listed(path, shape) for path in paths[: len(PATHS)]],
                steps.tolist(),
            )
            for point, paths, steps in zip(
                self.points, notice.paths, notice.alarm_steps, strict=True
            )
        ]
        for member, series in enumerate(cohort.series.tolist()):
            label = self.rows.labels[series]
            steps: Iterable[int] = range(lengths[member])
            if alarms_only:
                alarms = {int(s[member]) - notice.k - 1 for s in notice.alarm_steps}
                steps = alarms & set(steps)
            for t in steps:
                tick, k, cell = ticks[member][t], notice.k + t + 1, member * n + t
                time = self._time(tick)
                for number, (point, columns, alarm_steps) in enumerate(pipelines):
                    values: Any = time, label, {**point}, k, *[c[cell] for c in columns]
                    yield DatedEvent(tick, series, Observed(*values))
                    if k == alarm_steps[member]:
                        reason = alarm_reason(notice, self.rows, number, member)
                        alarm = replace(Alarm(*values), reason=reason)
                        yield DatedEvent(tick, series, alarm)


def _listed(path: Any, shape: tuple[int, int]) -> Any:
    """Return a path as a flat list over (series, time); all None if it is absent."""
    if path is None:
        return [None] * (shape[0] * shape[1])
    if path.size < shape[0] * shape[1]:
        path = np.broadcast_to(path, shape)
    return path.ravel().tolist()
