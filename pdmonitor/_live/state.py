"""A live monitor's state, and its conversion to a result Dataset."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.text import label_text
from pdmonitor._base.types import Floats
from pdmonitor._core.tolerance_band import ToleranceBand
from pdmonitor._core.wiring import Pipeline
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.choices import sample_of
from pdmonitor._driver.episodes import Episodes
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.recorder import completed
from pdmonitor._driver.results import DIMENSIONS, RAN, Part, Results
from pdmonitor._driver.scheduler import Scheduler
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.sources import sorted_order
from pdmonitor._live.series import Record
from pdmonitor._run.dataset import build_dataset
from pdmonitor._run.dates import start_ordinals
from pdmonitor._run.plan import Plan
from pdmonitor._run.presets import is_reverse
from pdmonitor._run.settings import Settings
from pdmonitor.boundaries import WeightedBoundary


class Line(NamedTuple):
    """One episode's fitted line. It is a series' latest from ``start`` to ``stop``."""

    episode: int
    m: int
    start: int
    stop: int
    alarm: int  # like those two a row, or NEVER
    scale: float


@dataclass
class LiveState:
    """A scheduler with its rows, results and records, each indexed by series number."""

    plan: Plan
    index_name: Hashable  # of the calibration frame; a single row may be dated by it
    rows: Rows
    scheduler: Scheduler
    results: Results
    records: list[Record] = field(default_factory=list)
    all_pairs: bool = False  # whether a new column is paired with every other
    # What the operator did: the time, the control, the series and any detail.
    controls: list[tuple[str, str, int | None, str]] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    # By series, the first ordinal of its latest download that overlapped no stored row.
    without_overlap: dict[int, int] = field(default_factory=dict)
    numbers: dict[str, int] = field(init=False)  # by the text of each label
    # The batches that `_with_seasonal_effects` has made, and the rows behind them.
    _fitted: dict[tuple[int, int, int], Batch] = field(init=False, default_factory=dict)
    _fitted_on: Rows | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.numbers = {str(label): n for n, label in enumerate(self.rows.labels)}

    @classmethod
    def empty(cls, plan: Plan, index_name: Hashable) -> "LiveState":
        """Return a state without series."""
        ordinals, none = np.zeros((0, 0), np.int64), np.zeros(0, np.int64)
        values = np.zeros((len(plan.variables), 0, 0))
        rows = Rows(plan.calendar, [], [], values, ordinals, none, none)
        scheduler = Scheduler(plan.jobs[0].model)
        return cls(plan, index_name, rows, scheduler, plan.blank_results(0, 0))

    def is_run(self, series: int) -> bool:
        statuses = self.results["status"][0]
        return series < len(statuses) and statuses[series] in RAN

    @property
    def pipeline(self) -> Pipeline:
        """The monitor's components; it has no sweep, so there is one set."""
        return self.scheduler.model.wiring.pipelines[0]

    def tolerance_band(self, series: int) -> ToleranceBand:
        """Return a series' margin and direction, which may let every crossing count."""
        every = self.pipeline.tolerance_band or ToleranceBand()
        return every.of(self.rows.labels[series]) or ToleranceBand()

    @property
    def is_reverse(self) -> bool:
        """Whether the monitor waits for cointegration to appear, and not to break."""
        return is_reverse(self.plan.settings.method, self.pipeline.boundary)

    def monitored_stop(self, series: int) -> int:
        """Return the number of the row after the last that a series has monitored."""
        results = self.results
        return int(results["m"][0, series] + results["n_monitored"][0, series])

    @property
    def episodes(self) -> Episodes:
        """What each calibration found. A series' number is that of its run."""
        return Episodes.of_results(self.results)

    def lines(self, series: int) -> list[Line]:
        """Return the line of each episode that a series has begun."""
        if not self.is_run(series):
            return []
        episodes = self.episodes
        made = episodes.made(series)
        starts = episodes.start[series, made].tolist()
        stops = [*starts[1:], NEVER]  # each line is in force until the next starts
        return [
            Line(
                episode=episode,
                m=int(episodes.m[series, episode]),
                start=start,
                stop=stop,
                alarm=int(episodes.alarm[series, episode]),
                scale=float(episodes.scale[series, episode]),
            )
            for episode, start, stop in zip(made, starts, stops, strict=False)
        ]

    def gaps(self, series: int, line: Line, first: int, stop: int) -> Floats:
        """Return some rows' gaps from a line, also if they were not monitored."""
        model = self.scheduler.model
        if model.seasons:
            batch = self._with_seasonal_effects(series, line)
            step = first - line.start
            values = batch.values(model, self.rows, step, stop - first)[:, 0]
        else:
            values = self.rows.values[:, series, first:stop]
        return self.episodes.gaps(series, line.episode, values, first)

    def _with_seasonal_effects(self, series: int, line: Line) -> Batch:
        """Return a batch of one series, with the seasonal effects of a line.

        The effects are not stored. They are fitted again, once for each set of rows.
        """
        if self._fitted_on is not self.rows:  # each update brings a new object
            self._fitted_on = self.rows
            self._fitted.clear()
        key = series, line.start, line.m
        if key not in self._fitted:
            planned = PlannedEpisode(line.start - line.m, line.m)
            batch, _ = sample_of(self.scheduler.model, self.rows, series, planned)
            self._fitted[key] = batch
        return self._fitted[key]

    def dataset(self) -> xr.Dataset:
        """Return what a backtest gives on the same rows."""
        rows, plan = self.rows, self.plan
        is_row = np.arange(rows.ordinals.shape[1]) < rows.count[:, None]
        ordinals = np.sort(pd.unique(rows.ordinals[is_row]))
        complete = np.zeros((len(is_row), len(ordinals)), dtype=bool)
        complete[
            np.nonzero(is_row)[0], np.searchsorted(ordinals, rows.ordinals[is_row])
        ] = True

        own = self._used_episodes(completed(self.results, rows))
        results = plan.blank_results(*complete.shape)
        regressors = list(range(len(plan.variables) - 1))
        results.absorb(Part(own, [0], regressors, slice(None), complete, is_row), 0)
        for series in filter(self.is_run, range(len(is_row))):
            self._count_left_out(results, series)
        order = sorted_order(rows.labels)
        if (np.diff(order) < 0).any() and plan.layout.kind != "pairs":  # added later
            results.arrays = {k: each[:, order] for k, each in results.arrays.items()}
            labels = [rows.labels[n] for n in order]
        else:
            labels = rows.labels
        plan = replace(
            plan, settings=self._as_backtest(int(ordinals.max(initial=EARLIEST)))
        )
        ds = build_dataset(
            plan, labels, ordinals, results, np.ones(len(ordinals), bool)
        )
        if forgotten := self._forgotten():
            ds.attrs["forgotten"] = json.dumps(forgotten)
        if withdrawn := self._withdrawn():
            ds.attrs["withdrawn"] = json.dumps(withdrawn)
        boundary = self.pipeline.boundary
        is_finite = isinstance(boundary, WeightedBoundary) and boundary.uses_horizon
        if is_finite and plan.settings.horizon is None:
            ds.attrs["threshold"] = "open-ended"  # a backtest's is for its rows
        return ds

    def _as_backtest(self, last: int) -> Settings:
        """Return the settings, with the start and end that a backtest would need."""
        settings, rows, calendar = self.plan.settings, self.rows, self.plan.calendar
        if settings.end is not None and calendar.span(settings.end, "end")[1] < last:
            settings = replace(settings, end=None)  # it limited only the first frame
        series = np.flatnonzero(self.results["n_monitored"][0])
        if not series.size:
            return settings
        m = self.results["m"][0, series]
        before, first = rows.ordinals[series, m - 1], rows.ordinals[series, m]
        if settings.start is None:
            settings = replace(settings, start=calendar.argument(first.min()))
        starts = start_ordinals(settings.start, calendar, rows.labels)[series]
        if ((before < starts) & (starts <= first)).all():
            return settings
        # A series that joined has calibrated on other rows.
        labels = [rows.labels[n] for n in series]
        own = dict(zip(labels, map(calendar.argument, first), strict=True))
        return replace(settings, start=pd.Series(own))

    def _forgotten(self) -> dict[str, list[Any]]:
        """Return by label how many rows were forgotten, and the first and last date."""
        found = {}
        for series, record in enumerate(self.records):
            if (ordinals := record.forgotten.ordinals).size:
                ordinals = np.setdiff1d(ordinals, self.rows.of(series)[0])
            if ordinals.size:
                dates = map(self.rows.calendar.text, ordinals[[0, -1]])
                found[label_text(self.rows.labels[series])] = [len(ordinals), *dates]
        return found

    def _withdrawn(self) -> dict[str, list[str]]:
        """Return by label the dates of announced alarms that revisions have removed."""
        text = self.rows.calendar.text
        return {
            label_text(label): dates
            for label, record in zip(self.rows.labels, self.records, strict=True)
            if (dates := [text(a.ordinal) for a in record.alarms if a.current == NEVER])
        }

    @staticmethod
    def _used_episodes(results: Results) -> Results:
        """Leave out last episodes that a restatement has emptied."""
        if "episode_status" not in results.arrays:
            return results
        count = max(1, int((results["episode_status"] != "").sum(axis=2).max()))
        arrays = {
            name: values[:, :, :count] if "episode" in DIMENSIONS[name] else values
            for name, values in results.arrays.items()
        }
        return Results(results.sizes | {"episode": count}, arrays)

    def _count_left_out(self, results: Results, series: int) -> None:
        """Record how many of a series' incomplete rows were dropped and trimmed."""
        if (pending := self.records[series].pending).ordinals.size:
            ordinals, used = (
                pending.ordinals[~pending.complete],
                self.rows.of(series)[0],
            )
            dropped = int(
                np.count_nonzero((used[0] < ordinals) & (ordinals < used[-1]))
            )
            counts = dropped, len(ordinals) - dropped
        else:
            counts = 0, 0
        results["n_dropped"][0, series], results["n_trimmed"][0, series] = counts
