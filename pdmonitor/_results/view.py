"""The view through which every table, report and plot reads a result.

A `View` is built in three layers. `Runs` reads the variables, dates and labels.
`RunSettings` adds each run's arguments and components. `View` adds the episodes, and
works out how much of the whole result a selection still covers.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from pdmonitor._base.types import Bools, Ints
from pdmonitor._driver.episodes import Episodes
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._results import upgrade
from pdmonitor._results.run_settings import RunSettings
from pdmonitor._results.runs import once_per_view

__all__ = ["View", "once_per_view", "runs_where"]


class View(RunSettings):
    """A result, or any selection from one, as a flat list of runs.

    Dates are ordinals, with `NEVER` for none. Results of earlier releases lack some
    variables, which `numbers` then gives as NaN.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        super().__init__(ds)
        if upgrade.is_version_1(ds):
            self.ds = upgrade.upgraded(self)

    @cached_property
    def episodes(self) -> Episodes:
        """What each calibration of each run found."""
        return Episodes.of_dataset(self.ds, self.flat, self.calendar)

    @cached_property
    def episode_numbers(self) -> Ints:
        """The labels of the episodes, which count from 1 in the whole result."""
        return np.atleast_1d(self.ds.coords.get("episode", 1))

    @cached_property
    def lacks_episodes(self) -> bool:
        """Whether a selection has left out some episodes."""
        if "episode" not in self.ds.dims:
            return "episode" in self.ds.coords
        numbers = self.ds["episode"].to_numpy().tolist()
        if numbers != list(range(1, len(numbers) + 1)):
            return True
        # Later episodes are missing if the last one here ends early without an alarm.
        ends_early = self.episodes.end[:, -1] < self.ordinals("monitoring_end")
        has_alarm = self.episodes.has_alarm[:, -1]
        return bool((ends_early & ~has_alarm).any())

    @cached_property
    def has_whole_paths(self) -> bool:
        """Whether the paths have every episode, and every row of each run."""
        if not self.has_paths or self.lacks_episodes:
            return False
        path = "observed" if "observed" in self.ds else "residual"
        is_row = np.isfinite(self.flat(path))
        is_row &= self.grid <= self.ordinals("monitoring_end")[:, None]
        n_needed = (self.numbers("m") + self.numbers("n_monitored")) * self.ran()
        return bool((is_row.sum(axis=1) >= n_needed).all())

    @once_per_view
    def awaits_restart(self) -> Bools:
        """Return which runs have alarmed, and have too few later rows to restart."""
        if not self.settings.restart or self.lacks_episodes:
            return np.zeros(self.n_runs, dtype=bool)
        starts = self.episodes.start
        latest = np.where(starts == NEVER, EARLIEST, starts).argmax(axis=1)
        return np.asarray(self.episodes.has_alarm[np.arange(self.n_runs), latest])

    @cached_property
    def last_alarms(self) -> Ints:
        """The ordinal of each run's latest alarm, or `EARLIEST`."""
        alarms = np.where(self.episodes.has_alarm, self.episodes.alarm, EARLIEST)
        return np.asarray(alarms.max(axis=1))

    @cached_property
    def last_monitored(self) -> Ints:
        """The ordinal of each run's last monitored row.

        For a run that awaits its restart, that is the row of its latest alarm.
        """
        ends = self.ordinals("monitoring_end")
        return np.where(self.awaits_restart(), self.last_alarms, ends)

    @cached_property
    def last_rows(self) -> Ints:
        """The ordinal of each run's last row of data, whether monitored or not.

        A result without paths knows only the last date of all its runs together.
        """
        if "observed" not in self.ds or not self.has_paths:
            return np.full(self.n_runs, self.grid[-1])
        is_row = np.isfinite(self.flat("observed"))
        from_the_end = is_row[:, ::-1].argmax(axis=1)
        return np.asarray(self.grid[-1 - from_the_end])

    def monitored_span(self) -> str:
        """Return words such as "2005-01 to 2020-01", or "" if no row was monitored."""
        first = self.ordinals("monitoring_start").min()
        if first == NEVER:
            return ""
        ends = self.last_monitored
        last = ends[ends != NEVER].max()
        return f"{self.text(first)} to {self.text(last)}"


def runs_where(mask: Bools) -> list[int]:
    """Return the numbers of the runs that a mask marks."""
    return [int(run) for run in np.flatnonzero(mask)]
