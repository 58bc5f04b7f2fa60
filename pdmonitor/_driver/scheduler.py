"""The state of many series under one model, and the loop that feeds it rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.types import Bools, Ints
from pdmonitor._core.calibration import Fit
from pdmonitor._core.engine import Engine, Paths
from pdmonitor._core.inputs import SampleBlock, line_variance
from pdmonitor._driver.batch import Batch, Running, merged, part_of
from pdmonitor._driver.choices import advised, chosen
from pdmonitor._driver.holes import Hole, holes, longest_steps
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.repairs import CleanScales
from pdmonitor._driver.sampling import samples
from pdmonitor._frames.rows import Rows

_BATCH_CELLS = 2**18  # of calibration rows, so that a fit stays in the cache


class Opened(NamedTuple):
    """Episodes have been calibrated; there is a fit for each pipeline."""

    batch: Batch
    fits: list[Fit]
    # By member: what was chosen, and a note on any fault that can hide a break.
    choices: Mapping[int, str] = {}
    repairs: Mapping[int, str] = {}
    clean_scales: CleanScales = CleanScales(np.array(np.nan), np.array(np.nan))


class Advanced(NamedTuple):
    """Episodes have monitored the n rows after step k.

    ``paths`` and ``alarm_steps`` have an entry for each pipeline. An alarm step counts
    from 1, and is 0 for a member that has not alarmed.
    """

    batch: Batch
    k: int
    n: int
    paths: list[Paths]
    alarm_steps: list[Ints]
    # By series, how many of the n steps were real rows and not padding, and how many
    # came no later than an alarm that ended the episode. None stands for all.
    n_real: Ints | None = None
    n_in_episode: Ints | None = None

    @property
    def counts(self) -> Ints | None:
        """How many of the n steps belong to each episode; None stands for all."""
        return self.n_real if self.n_in_episode is None else self.n_in_episode


class Ended(NamedTuple):
    """The episodes of the members in ``mask`` have ended, each after its ``steps``."""

    batch: Batch
    mask: Bools
    steps: Ints
    alarm_steps: list[Ints]


class Failed(NamedTuple):
    """A series cannot be run at all or, if ``opening`` is set, in that episode only."""

    series: int
    error: SeriesError
    opening: PlannedEpisode | None = None


StepResult = Opened | Advanced | Ended | Failed | Hole


@dataclass(slots=True)
class Scheduler:
    """Many series, each in a running episode, waiting for its next one, or stopped.

    ``final`` means that no more rows will come, as in a backtest. Engines are never
    changed in place, so an update of a `fork` is undone by discarding the fork.
    """

    model: Model
    final: bool = False
    running: list[Running] = field(default_factory=list)
    waiting: dict[int, PlannedEpisode] = field(default_factory=dict)

    def fork(self) -> "Scheduler":
        """Return a copy that can run while this one stays as it is."""
        return Scheduler(
            self.model, self.final, self.running.copy(), self.waiting.copy()
        )

    def drop(self, series: list[int]) -> None:
        """Remove some series, whether they are running or waiting."""
        remaining = []
        for running in self.running:
            batch, _ = running
            stays = ~np.isin(batch.series, series)
            if stays.any():
                remaining.append(running if stays.all() else part_of(running, stays))
        self.running = remaining
        for number in series:
            self.waiting.pop(number, None)

    def run(self, rows: Rows, *, strict: bool = True) -> Iterator[StepResult]:
        """Monitor every row that has not been monitored yet, and yield what happens.

        If ``strict``, a series with rows past its horizon fails, unless it renews.
        """
        strict = strict and not self.model.policy.renew
        todo = self.running
        self.running = []
        while True:
            while todo:
                yield from self._advance(rows, todo.pop(), todo, strict)
            due = self._take_due(rows)
            if not due:
                break
            while due:
                yield from self._open(rows, due.pop(), due, todo, strict)
                while todo:
                    yield from self._advance(rows, todo.pop(), todo, strict)
        self.running = merged(self.running)

    @property
    def _pads(self) -> bool:
        """Whether short series may be padded, so as to share a block with long ones."""
        model = self.model
        return self.final and not (
            model.wiring.uses_horizon or model.policy.has_episodes
        )

    def _take_due(self, rows: Rows) -> list[Batch]:
        """Remove the waiting episodes that can begin, and return them as batches.

        A series' first episode can always begin. A later one needs a row to monitor.
        """
        if not self.waiting:
            return []
        alike: dict[tuple[int, int | None], dict[int, PlannedEpisode]] = {}
        counts = rows.count.tolist()
        ends_with_data = self.final and not self._pads
        for series, opening in list(self.waiting.items()):
            steps = counts[series] - opening.start
            if steps > 0 or not opening.episode:
                horizon = self.model.policy.horizon
                if horizon is None and ends_with_data:
                    horizon = steps
                openings = alike.setdefault((opening.m, horizon), {})
                openings[series] = self.waiting.pop(series)
        batches = []
        for (m, horizon), openings in alike.items():
            items = list(openings.items())
            size = max(1, _BATCH_CELLS // max(m, 1))
            for first in range(0, len(items), size):
                batches.append(Batch.of(dict(items[first : first + size]), horizon))
        return batches[::-1]  # they are taken from the end

    def _open(
        self,
        rows: Rows,
        batch: Batch,
        due: list[Batch],
        todo: list[Running],
        strict: bool,
    ) -> Iterator[StepResult]:
        """Calibrate a batch, and add it to ``todo``.

        If a batch of several series fails, its halves go back to ``due``. Repeated
        halving finds the series at fault, and lets the others run.
        """
        model = self.model
        try:
            parts = samples(model, rows, batch)
            if strict and not model.policy.restart:
                _require_within_horizon(rows, batch)
            calibrated = [
                Engine.calibrate(
                    model.wiring,
                    sample,
                    part.keys(rows.labels),
                    [rows.labels[n] for n in part.series.tolist()],
                )
                for part, sample in parts
            ]
        except SeriesError as error:
            if len(batch.series) > 1:
                due += [batch.take(np.flatnonzero(half)) for half in _halves(batch)]
            else:
                yield self._fail(rows, batch, error)
            return
        for (part, sample), (engine, fits) in zip(parts, calibrated, strict=True):
            fits = [self._with_given_slopes(rows, part, sample, fit) for fit in fits]
            choices = chosen(model, rows, part, sample)
            notes, clean_scales = advised(model, rows, part, sample)
            yield Opened(part, fits, choices, notes, clean_scales)
            longest = longest_steps(model, rows, part, sample)
            part = replace(part, aside=None, longest_step=longest)
            yield from holes(model, rows, part, 1 - part.m, part.m - 1, None)
            todo.append((part, engine))

    def _with_given_slopes(
        self, rows: Rows, batch: Batch, sample: SampleBlock, fit: Fit
    ) -> Fit:
        """Put the given slopes back among the estimated ones."""
        given = self.model.given
        if given is None:
            return fit
        if fit.regressor_kind is not None:
            kinds = given.widened(np.asarray(fit.regressor_kind), "")
            fit = fit._replace(regressor_kind=kinds)
        pooled = sample._pooled
        if pooled is not None:
            row_numbers = np.arange(1.0, batch.m + 1)
            variance = line_variance(
                pooled.basis, pooled.x, row_numbers, batch.m, sample.trend
            )
            fit = fit._replace(
                own_beta=pooled.own_beta,
                pooled_from=np.array(given.origins)[given.rows_for(rows, batch.series)],
                pooled_se=np.linalg.norm(pooled.basis["whitener"], axis=1),
                pooled_line_se=np.sqrt(variance.mean(axis=1)),
            )
        beta = given.widened(fit.beta, batch.slopes)
        return fit._replace(beta=beta, beta_given=np.tile(given.mask, (len(beta), 1)))

    def _step(self, rows: Rows, batch: Batch, engine: Engine, n: int) -> list[Paths]:
        """Advance an engine over its batch's next n rows."""
        model = self.model
        values = batch.values(model, rows, engine.k, n)
        variance = None  # of the fitted line, from the error in pooled slopes
        if batch.slope_errors is not None:
            x = values[1:].swapaxes(0, 1)
            row_numbers = batch.m + engine.k + np.arange(1.0, n + 1)
            variance = line_variance(
                batch.slope_errors, x, row_numbers, batch.m, batch.trend
            )
        values = batch.less_given(model, values)
        all_paths = engine.advance(values[0], values[1:].swapaxes(0, 1), variance)
        for point, paths in enumerate(all_paths):
            if model.given and paths.window_beta is not None:
                slopes = model.given.widened(paths.window_beta, batch.slopes)
                all_paths[point] = paths._replace(window_beta=slopes)
        return all_paths

    def _fail(self, rows: Rows, batch: Batch, error: SeriesError) -> Failed:
        """Report the failure of a batch's only series, and schedule any retry."""
        series = int(batch.series[0])
        opening = batch.opening(0)
        if not opening.episode:
            self.waiting.pop(series, None)
            return Failed(series, error)
        retry = self.model.policy.after_failure(opening)
        if retry:
            self.waiting[series] = retry
        message = Message(
            f"Cannot restart at {rows.text(series, opening.start)}. ", error
        )
        return Failed(series, SeriesError(message, error.status), opening)

    def _advance(
        self, rows: Rows, running: Running, todo: list[Running], strict: bool
    ) -> Iterator[StepResult]:
        """Advance a batch over its rows, or split it and add the parts to ``todo``."""
        batch, engine = running
        stops = rows.count[batch.series] - batch.start  # each member's last step
        if batch.horizon is not None:
            stops = np.minimum(stops, batch.horizon)
        distinct_stops = set(stops.tolist())
        is_ragged = len(distinct_stops) > 1
        if is_ragged and not self._pads:
            todo += [part_of(running, stops == stop) for stop in distinct_stops]
            return
        last_stop = max(distinct_stops)
        has_new_rows = engine.k < last_stop
        width = engine.block_width(len(stops))
        while engine.k < last_stop:
            k = engine.k
            n = min(width, last_stop - k)
            ahead = engine.fork()  # after an error, the halves resume from ``engine``
            try:
                paths = self._step(rows, batch, ahead, n)
            except SeriesError as error:
                if len(stops) > 1:
                    todo += [part_of((batch, engine), half) for half in _halves(batch)]
                else:
                    yield self._fail(rows, batch, error)
                return
            engine = ahead
            alarm_steps = [engine.alarm_step(point) for point in range(len(paths))]
            alarms = alarm_steps[0]  # with restarts there is only one pipeline
            n_real = np.clip(stops - k, 0, n) if is_ragged else None
            n_in_episode = None
            if self.model.policy.restart and alarms.any():
                n_in_episode = np.where(alarms > 0, np.maximum(alarms - k, 0), n)
            advanced = Advanced(batch, k, n, paths, alarm_steps, n_real, n_in_episode)
            yield from holes(self.model, rows, batch, k, n, advanced.counts)
            yield advanced
            if n_in_episode is None:
                continue
            yield from self._end(batch, alarms > k, alarms, alarm_steps)
            # The episode of a series' first alarm has ended, but its engine state is
            # kept and advanced, so that alarm_probability can go on counting the draws
            # that alarm later. The episodes of later alarms are dropped.
            goes_on = (alarms == 0) | batch.quiet
            if not goes_on.all():
                if not goes_on.any():
                    return
                batch, engine = part_of((batch, engine), goes_on)
                stops = stops[goes_on]
        yield from self._end_or_keep(rows, (batch, engine), stops, has_new_rows, strict)

    def _end_or_keep(
        self, rows: Rows, running: Running, stops: Ints, moved: bool, strict: bool
    ) -> Iterator[StepResult]:
        """End a batch at its horizon or final row; keep it if more rows may come."""
        batch, engine = running
        policy = self.model.policy
        at_horizon = engine.k == batch.horizon
        if at_horizon or self.final:
            n_points = len(engine.wiring.stages)
            alarm_steps = [engine.alarm_step(point) for point in range(n_points)]
            # With restarts, an alarm has already ended its episode.
            is_open = (alarm_steps[0] == 0) | (not policy.restart)
            if moved:
                yield from self._end(batch, is_open, stops, alarm_steps, at_horizon)
            if strict and at_horizon:
                beyond = is_open & (rows.count[batch.series] > batch.start + engine.k)
                for member in np.flatnonzero(beyond).tolist():
                    error = _past_horizon(rows, batch, member)
                    yield Failed(int(batch.series[member]), error)
        if not (self.final or (at_horizon and policy.renew)):
            self.running.append(running)

    def _end(
        self,
        batch: Batch,
        ending: Bools,
        stops: Ints,
        alarm_steps: list[Ints],
        goes_on: bool = True,
    ) -> Iterator[Ended]:
        """End some members' episodes, and schedule any that follow."""
        yield Ended(batch, ending, stops, alarm_steps)
        policy = self.model.policy
        if goes_on and policy.has_episodes:
            for member in np.flatnonzero(ending).tolist():
                steps = int(stops[member])
                alarmed = bool(alarm_steps[0][member])
                following = policy.after(batch.opening(member), steps, alarmed)
                if following:
                    self.waiting[int(batch.series[member])] = following


def _halves(batch: Batch) -> list[Bools]:
    """Return masks of a batch's halves, the later first, to push on a stack."""
    later = np.arange(len(batch.series)) >= len(batch.series) // 2
    return [later, ~later]


def _require_within_horizon(rows: Rows, batch: Batch) -> None:
    """Refuse a batch in which a series has more rows to monitor than its horizon."""
    steps = rows.count[batch.series] - batch.start
    horizon = batch.horizon
    if horizon is not None and (steps > horizon).any():
        last = rows.text(
            int(batch.series[0]),
            int(batch.start[0]) + min(horizon, int(steps[0])) - 1,
        )
        raise SeriesError(
            Message(
                f"There are {steps[0]} rows to monitor, but horizon={horizon} ends at "
                f"{last}. Pass end={last!r}, a longer horizon, or ",
                remedy("renew"),
                ".",
            ),
            "past-horizon",
        )


def _past_horizon(rows: Rows, batch: Batch, member: int) -> SeriesError:
    """Return the error for a running member whose new rows pass its horizon."""
    series = int(batch.series[member])
    row = batch.start[member] + batch.horizon
    return SeriesError(
        Message(
            f"The row at {rows.text(series, row)} is past the horizon of "
            f"{batch.horizon} steps, which is all that alpha covers. ",
            remedy("end", rows.text(series, row - 1)),
            ", or ",
            remedy("new monitor"),
            ", with renew= to go on.",
        ),
        "past-horizon",
    )
