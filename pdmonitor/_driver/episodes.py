"""The episodes of some runs, read alike from a running monitor and from a Dataset.

A result with renewals or restarts has a variable such as ``episode_m`` beside ``m``. A
result without them has only ``m``, and each of its runs counts as one episode. This
module alone chooses between the two.
"""

from collections.abc import Callable, Container, Hashable
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._driver.results import RAN, Results
from pdmonitor._frames.calendar import NEVER, Calendar
from pdmonitor._numeric.regression import deviation


class Episodes:
    """What each calibration of each run found, as arrays of shape (run, episode).

    ``start``, ``end`` and ``alarm`` are in ``unit``: row numbers while a series runs,
    and the ordinals of dates in a Dataset. `NEVER` stands for none. What a result of an
    earlier release did not record is NaN, or empty text.
    """

    def __init__(
        self,
        names: Container[Hashable],
        by_run: Callable[[str], Any],
        calendar: Calendar | None,
    ) -> None:
        self._names = names
        self._by_run = by_run
        self._calendar = calendar
        self.unit: Literal["row", "ordinal"] = "ordinal" if calendar else "row"
        self.are_recorded = "episode_start" in names  # as with renew= or restart=

    @classmethod
    def of_results(cls, results: Results) -> "Episodes":
        """Read the arrays of runs in progress. Runs go by point, and then by series."""

        def by_run(name: str) -> Any:
            values = results.arrays[name]
            n_points, n_series, *rest = values.shape
            return values.reshape(n_points * n_series, *rest)

        return cls(results.arrays, by_run, None)

    @classmethod
    def of_dataset(
        cls,
        names: Container[Hashable],
        by_run: Callable[[str], Any],
        calendar: Calendar,
    ) -> "Episodes":
        """Read a Dataset, whose variables ``by_run`` returns with the runs first."""
        return cls(names, by_run, calendar)

    def _variable(self, name: str) -> str:
        return f"episode_{name}" if self.are_recorded else name

    def records(self, name: str) -> bool:
        """Return whether the result has a value of this name for each episode."""
        return self._variable(name) in self._names

    def _table(self, variable: str) -> Any:
        """Return a variable as (run, episode), even if it has no axis of episodes."""
        values = self._by_run(variable)
        return values if values.ndim == 2 else values[:, None]

    def _numbers(self, name: str) -> Floats:
        if not self.records(name):
            return np.full(self.status.shape, np.nan)
        return np.asarray(self._table(self._variable(name)), dtype=float)

    def _texts(self, name: str) -> Any:
        if not self.records(name):
            return np.full(self.status.shape, "", dtype=object)
        texts = self._table(self._variable(name))
        if self.unit == "row":
            return texts
        return np.where(pd.isna(texts), "", texts)  # ds.where leaves NaN among texts

    def _times(self, variable: str) -> Ints:
        times = self._table(variable)
        if self._calendar is None:
            return np.asarray(times)
        return self._calendar.ordinals_from(times)

    @cached_property
    def status(self) -> Any:
        """How each episode ended or stands; "" where a run has no such episode."""
        return self._table(self._variable("status"))

    @cached_property
    def m(self) -> Any:
        """The number of calibration rows."""
        return self._table(self._variable("m"))

    @cached_property
    def start(self) -> Ints:
        """The first monitored row."""
        if self.are_recorded:
            return self._times("episode_start")
        if self.unit == "row":
            return np.asarray(self.m)
        return self._times("monitoring_start")

    @cached_property
    def end(self) -> Ints:
        """The last monitored row, or `NEVER` before the first."""
        if self.are_recorded:
            return self._times("episode_end")
        if self.unit == "row":
            n_monitored = self._table("n_monitored")
            return np.where(n_monitored > 0, self.m + n_monitored - 1, NEVER)
        return self._times("monitoring_end")

    @cached_property
    def alarm(self) -> Ints:
        """The row of the alarm."""
        return self._times(self._variable("alarm_time"))

    @cached_property
    def intercept(self) -> Floats:
        """The constant of the fitted line."""
        return self._numbers("intercept")

    @cached_property
    def trend_slope(self) -> Floats:
        """The rise of the fitted line for each row."""
        return self._numbers("trend_slope")

    @cached_property
    def beta(self) -> Floats:
        """The slopes, as (run, episode, regressor)."""
        n_runs, n_episodes = self.status.shape
        if self.records("beta"):
            slopes = np.asarray(self._by_run(self._variable("beta")), dtype=float)
            return slopes.reshape(n_runs, n_episodes, -1)
        # Format version 1 recorded the slopes of the first episode alone.
        first = self._by_run("beta").reshape(n_runs, -1)
        slopes = np.full((n_runs, n_episodes, first.shape[1]), np.nan)
        slopes[:, 0] = first
        return slopes

    @cached_property
    def scale(self) -> Floats:
        """The standard deviation of the calibration residuals."""
        return self._numbers("residual_scale")

    @cached_property
    def gap_at_alarm(self) -> Floats:
        """The gap between y and the fitted line in the row of the alarm."""
        return self._numbers("gap_at_alarm")

    @cached_property
    def probability_at_alarm(self) -> Floats:
        """The share of other seeds that had alarmed by the row of the alarm."""
        return self._numbers("probability_at_alarm")

    @cached_property
    def choices(self) -> Any:
        """The trend that the calibration chose and the rows it set aside, in words."""
        return self._texts("choices")

    @cached_property
    def repair(self) -> Any:
        """The note on any fault in the calibration, and on how to mend it."""
        return self._texts("repair")

    @cached_property
    def reason(self) -> Any:
        """The sign that raised the alarm, in words."""
        return self._texts("reason")

    @cached_property
    def is_made(self) -> Bools:
        """Whether the calibration succeeded."""
        return np.isin(self.status, RAN)

    @cached_property
    def has_alarm(self) -> Bools:
        """Whether the episode raised an alarm."""
        return np.asarray(self.alarm != NEVER)

    @cached_property
    def latest(self) -> tuple[Ints, Ints]:
        """The index of each run's last successful calibration, or else of its first."""
        n_runs, n_episodes = self.status.shape
        positions = self.is_made * np.arange(n_episodes)
        return np.arange(n_runs), positions.max(axis=1)

    def made(self, run: int) -> list[int]:
        """Return the positions of one run's successful calibrations."""
        statuses = self.status[run].tolist()
        return [episode for episode, status in enumerate(statuses) if status in RAN]

    def in_force(self, times: Ints) -> Ints:
        """Return by (run, time) the latest episode that has begun, or -1 before any."""
        n_runs, n_episodes = self.status.shape
        current = np.full((n_runs, len(times)), -1)
        first_monitored = np.where(self.end == NEVER, NEVER, self.start)
        for episode in range(n_episodes):
            current[times >= first_monitored[:, [episode]]] = episode
        return current

    def gaps(self, run: int, episode: int, values: Floats, first_row: int) -> Floats:
        """Return the gaps of consecutive rows from an episode's line.

        ``values`` is (variable, row), with y first and without seasonal effects.
        ``first_row`` is the number of the first of these rows in their series.
        """
        assert self.unit == "row"
        line = {
            "beta": self.beta[run, [episode]],
            "level": self.intercept[run, [episode]],
            "drift": self.trend_slope[run, [episode]],
        }
        # The trend counts rows from 1, which is the first row of the calibration.
        calibration_begins = self.start[run, episode] - self.m[run, episode]
        trend = first_row - calibration_begins + 1.0 + np.arange(values.shape[1])
        return deviation(line, values[:1], values[None, 1:], trend).ravel()
