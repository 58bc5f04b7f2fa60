"""Series whose episodes are alike enough to advance in one block."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints, Keys, State
from pdmonitor._core import states
from pdmonitor._core.engine import Engine
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._frames.rows import Rows, cells
from pdmonitor._frames.seasons import Seasons
from pdmonitor._numeric.seasons import effects_by_row
from pdmonitor._numeric.streams import key_of


@dataclass(slots=True, eq=False)
class Batch:
    """Episodes that have the same m, horizon and trend, and so advance together.

    Each episode is a member of the batch, and each array has an entry for each member.
    `Running` pairs a batch with its engine.
    """

    m: int
    horizon: int | None
    series: Ints  # ascending
    start: Ints  # the first monitored row
    episode: Ints
    quiet: Bools  # whether the series had never alarmed when the episode began
    effects: Floats | None = None  # (series, variable, season); NaN if too rare
    slopes: Floats | None = None  # those that are given, as (series, regressor)
    slope_errors: State | None = None  # if those are pooled, the basis of `Pooled`
    aside: Bools | None = None  # (series, row): the calibration rows that are not used
    longest_step: Floats | None = None  # the most time between rows that a trend allows
    trend: str = "c"

    @classmethod
    def of(cls, openings: dict[int, PlannedEpisode], horizon: int | None) -> "Batch":
        """Build a batch from planned episodes, by series, that have the same m."""
        series = sorted(openings)
        table = np.array([openings[number] for number in series])
        first, m, episode, quiet = table.T
        return cls(int(m[0]), horizon, np.array(series), first + m, episode, quiet > 0)

    def opening(self, member: int) -> PlannedEpisode:
        """Return the planned episode from which a member was made."""
        first = int(self.start[member]) - self.m
        episode = int(self.episode[member])
        return PlannedEpisode(first, self.m, episode, bool(self.quiet[member]))

    def take(self, members: Ints) -> "Batch":
        """Return some of the members."""
        return replace(self, **states.take(self._arrays(), members))

    def _arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _BY_SERIES}

    def cells(self, step: int, n: int) -> tuple[Any, Any]:
        """Index each member's n rows after ``step``; -m gives the calibration rows."""
        return cells(self.series, self.start + step, n)

    def excluded(self, model: Model, rows: Rows) -> Bools | None:
        """Return which calibration rows ``exclude=`` names; None without it."""
        if not model.exclude:
            return None
        ordinals = rows.ordinals[self.cells(-self.m, self.m)]
        aside = np.zeros(ordinals.shape, dtype=bool)
        for first, last in model.exclude:
            aside |= (first <= ordinals) & (ordinals <= last)
        return aside

    def all_aside(self, ignored: Bools | None) -> Bools | None:
        """Return the rows that this batch set aside or that an estimator ignored."""
        if self.aside is None:
            return ignored
        if ignored is None:
            return self.aside
        return self.aside | ignored

    def seasons(self, rule: Seasons, rows: Rows, step: int, n: int) -> Ints:
        """Return the season of each of the n rows after ``step``."""
        numbers = self.start[:, None] + step + np.arange(n)
        ordinals = rows.ordinals[self.cells(step, n)]
        return rule.of(rows.calendar, ordinals, numbers)

    def seasonal_part(self, model: Model, rows: Rows, step: int, n: int) -> Floats:
        """Return the seasonal effects of the n rows after ``step``; NaN if unknown."""
        assert self.effects is not None
        assert model.seasons is not None
        return effects_by_row(self.seasons(model.seasons, rows, step, n), self.effects)

    def values(self, model: Model, rows: Rows, step: int, n: int) -> Floats:
        """Return n deseasonalised rows after ``step``, as (variable, series, row)."""
        values = rows.values[:, *self.cells(step, n)]
        if values.strides[2] != values.itemsize:  # sums would round differently
            values = np.ascontiguousarray(values)
        if self.effects is None:
            return values
        return values - np.nan_to_num(self.seasonal_part(model, rows, step, n))

    def less_given(self, model: Model, values: Floats) -> Floats:
        """Return values as the components see them, without the given terms."""
        if model.given is None or self.slopes is None:
            return values
        return model.given.removed(values, self.slopes)

    def keys(self, labels: Sequence[Any]) -> Keys:
        """Return the key of each episode's own random stream."""
        keys = []
        members = zip(self.series.tolist(), self.episode.tolist(), strict=True)
        for series, episode in members:
            name = "" if labels[series] is None else f"series {labels[series]}"
            keys.append(key_of(f"{episode} {name}"))
        return np.array(keys, dtype=np.uint64)


# The attributes that have an entry for each member.
_BY_SERIES = [
    field.name for field in fields(Batch) if field.name not in ("m", "horizon", "trend")
]
Running = tuple[Batch, Engine]


def part_of(running: Running, mask: Bools) -> Running:
    """Return the members that a mask picks, with their state."""
    batch, engine = running
    members = np.flatnonzero(mask)
    return batch.take(members), engine.take(members)


def merged(batches: list[Running]) -> list[Running]:
    """Join the batches that have come to the same step."""
    if len(batches) < 2:
        return batches
    alike: dict[tuple[Any, ...], list[Running]] = {}
    for batch, engine in batches:
        key = batch.m, batch.horizon, batch.trend, engine.k
        alike.setdefault(key, []).append((batch, engine))
    return [running for group in alike.values() for running in _joined(group)]


def _joined(group: list[Running]) -> list[Running]:
    """Join a group into one batch, or return it unchanged if that is impossible."""
    if len(group) == 1:
        return group
    first, _ = group[0]
    try:
        engine = Engine.join([engine for _, engine in group])
    except states.UnlikeError:  # a user's state may hold a number for all its series
        return group
    arrays = states.join([batch._arrays() for batch, _ in group])
    batch = replace(first, **arrays)
    order = np.argsort(batch.series, kind="stable")
    if (np.diff(batch.series[order]) == 0).any():  # two finished episodes of a series
        return group
    return [(batch.take(order), engine.take(order))]
