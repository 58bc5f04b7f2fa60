"""Everything that a live monitor remembers between updates."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.types import Floats
from pdmonitor._core.tolerance_band import ToleranceBand
from pdmonitor._core.wiring import Pipeline
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.episodes import Episodes
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.results import RAN, Results
from pdmonitor._driver.sampling import sample_of
from pdmonitor._driver.scheduler import Scheduler
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._live.series import Record
from pdmonitor._run.plan import Plan
from pdmonitor._run.presets import is_reverse


class Line(NamedTuple):
    """The regression line that was fitted in one episode of a series."""

    episode: int
    m: int
    start: int  # the first monitored row
    stop: int  # the first row of the next episode, or NEVER
    alarm: int  # the row of its alarm, or NEVER
    scale: float  # the standard deviation of the calibration residuals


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
    # The number of each series, by the text of its label.
    numbers: dict[str, int] = field(init=False)
    # The cache of `_with_seasonal_effects`, and the rows for which it is valid.
    _fitted: dict[tuple[int, int, int], Batch] = field(init=False, default_factory=dict)
    _fitted_on: Rows | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self.numbers = {
            str(label): series for series, label in enumerate(self.rows.labels)
        }

    @classmethod
    def empty(cls, plan: Plan, index_name: Hashable) -> "LiveState":
        """Return a state without series."""
        rows = Rows(
            calendar=plan.calendar,
            labels=[],
            names=[],
            values=np.zeros((len(plan.variables), 0, 0)),
            ordinals=np.zeros((0, 0), np.int64),
            count=np.zeros(0, np.int64),
            starts=np.zeros(0, np.int64),
        )
        scheduler = Scheduler(plan.jobs[0].model)
        return cls(plan, index_name, rows, scheduler, plan.blank_results(0, 0))

    def is_run(self, series: int) -> bool:
        """Return whether a series has results, even if it has since been retired."""
        statuses = self.results["status"][0]
        return series < len(statuses) and statuses[series] in RAN

    def series_run(self) -> list[int]:
        """Return the numbers of the series for which `is_run` holds."""
        n_series = len(self.rows.labels)
        return [series for series in range(n_series) if self.is_run(series)]

    @property
    def pipeline(self) -> Pipeline:
        """The monitor's components; it has no sweep, so there is one set."""
        return self.scheduler.model.wiring.pipelines[0]

    def tolerance_band(self, series: int) -> ToleranceBand:
        """Return a series' margin and direction, which may let every crossing count."""
        for_all_series = self.pipeline.tolerance_band or ToleranceBand()
        return for_all_series.of(self.rows.labels[series]) or ToleranceBand()

    @property
    def is_reverse(self) -> bool:
        """Whether the monitor waits for cointegration to appear, and not to break."""
        return is_reverse(self.plan.settings.method, self.pipeline.boundary)

    def monitored_stop(self, series: int) -> int:
        """Return the number of the row after the last that a series has monitored."""
        results = self.results
        return int(results["m"][0, series] + results["n_monitored"][0, series])

    def last_row_until(self, series: int, ordinal: int) -> int:
        """Return the number of a series' last row at or before an ordinal, or -1."""
        ordinals = self.rows.of(series)[0]
        return int(np.searchsorted(ordinals, ordinal, "right")) - 1

    @property
    def episodes(self) -> Episodes:
        """The estimates and outcome of each episode, indexed by series number."""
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
        """Return the gaps from a line in rows ``first:stop``, monitored or not."""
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
