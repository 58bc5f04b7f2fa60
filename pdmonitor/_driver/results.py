"""The arrays that runs fill in, whose first two axes are (point, series)."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.findings import Finding
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Bools
from pdmonitor._frames.calendar import NEVER

# The statuses of a run that was made; any other says why it was not.
RAN = ("stable", "alarm")
PATHS = (
    "residual",
    "statistic",
    "detector",
    "boundary",
    "alarm_probability",
    "p_value",
    "gap",
)
ESTIMATES = (
    "long_run_variance",
    "bandwidth",
    "autocorrelation",
    "residual_scale",
    "intercept",
    "trend_slope",
    "critical_value",
)
# Row numbers while a series runs, then ordinals, and dates in the Dataset.
RUN_DATES = (
    "alarm_time",
    "crossing_time",
    "median_alarm_time",
    "monitoring_start",
    "monitoring_end",
    "outlier_time",
    "frozen_time",
    "rare_season_time",
    "hole_time",
)
EPISODE_DATES = ("episode_start", "episode_end", "episode_alarm_time")
EPISODE_ESTIMATES = ("beta", "intercept", "trend_slope", "residual_scale")
POOLED = ("own_beta", "pooled_from", "pooled_se", "pooled_line_se")
_FINALS = ("final_alarm_probability", "final_p_value", "last_gap", "checksum")
_AT_ALARM = ("probability_at_alarm", "gap_at_alarm")
# Array names, their dimensions after (point, series), and their initial value.
_KINDS: list[tuple[Sequence[str], tuple[str, ...], Any]] = [
    (["status"], (), ""),
    (PATHS, ("time",), np.nan),
    (["observed", "band"], ("time",), np.nan),
    (["frozen_column", "pooled_from", "choices", "repair", "reason"], (), ""),
    (["n_outliers", "n_frozen"], (), 0),
    (["set_aside", "excluded"], ("time",), False),
    (RUN_DATES, (), NEVER),
    ([*ESTIMATES, *_FINALS, *_AT_ALARM], (), np.nan),
    (["m", "n_monitored", "n_trimmed", "n_dropped", "n_set_aside"], (), 0),
    (["pooled_line_se", "first_line_gap"], (), np.nan),
    (["beta", "window_beta", "own_beta", "pooled_se"], ("regressor",), np.nan),
    (["regressor_kind"], ("regressor",), ""),
    (["beta_given"], ("regressor",), False),
    (EPISODE_DATES, ("episode",), NEVER),
    (["episode_m"], ("episode",), 0),
    (["episode_status", "episode_choices", "episode_repair"], ("episode",), ""),
    (["episode_reason"], ("episode",), ""),
    (
        [f"episode_{name}" for name in (*_AT_ALARM, *EPISODE_ESTIMATES[1:])],
        ("episode",),
        np.nan,
    ),
    (["episode_beta"], ("episode", "regressor"), np.nan),
]
DIMENSIONS = {name: dims for names, dims, _ in _KINDS for name in names}
_BLANKS = {name: blank for names, _, blank in _KINDS for name in names}
# Arrays that are created only when something is first written to them.
_IF_REPORTED = (
    "set_aside",
    "n_set_aside",
    "regressor_kind",
    "window_beta",
    "observed",
    "beta_given",
    "rare_season_time",
    *POOLED,
)


def array_names(
    *,
    paths: bool,
    draws: bool,
    p_values: bool,
    bands: bool,
    episodes: bool,
    tolerance_band: bool,
    choices: bool,
    renewals: bool,
) -> list[str]:
    """Return the arrays that a call has, besides any that a component reports."""
    return [
        name
        for name, dims in DIMENSIONS.items()
        if name not in _IF_REPORTED
        and (paths or "time" not in dims)
        and (episodes or "episode" not in dims)
        and (tolerance_band or name != "crossing_time")
        and (choices or not ("choices" in name or name == "excluded"))
        and (renewals or name != "first_line_gap")
        and (p_values or "p_value" not in name)
        and (bands or name not in ("band", "reason", "episode_reason"))
        and (draws or not ("probability" in name or name == "median_alarm_time"))
    ]


@dataclass
class Results:
    """The arrays of some runs, and their error and warning messages by series."""

    sizes: dict[str, int]  # of point, series, time, regressor and episode
    arrays: dict[str, Any] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    irregular: dict[int, Finding] = field(default_factory=dict)

    @classmethod
    def blank(cls, names: Iterable[str], **sizes: int) -> "Results":
        """Return results in which nothing has run."""
        results = cls(sizes | {"episode": 1})
        results.arrays = {name: results._blank(name) for name in names}
        return results

    def __getitem__(self, name: str) -> Any:
        if name not in self.arrays:
            self.arrays[name] = self._blank(name)
        return self.arrays[name]

    def _blank(self, name: str) -> Any:
        shape = [self.sizes[dim] for dim in ("point", "series", *DIMENSIONS[name])]
        blank = _BLANKS[name]
        return np.full(shape, blank, dtype=object if blank == "" else type(blank))

    def make_room(self, dimension: str, size: int) -> None:
        """Lengthen a dimension, if it is shorter than ``size``."""
        if size > self.sizes[dimension]:
            self.sizes[dimension] = size
            for name, old in self.arrays.items():
                if dimension in ("series", *DIMENSIONS[name]):
                    self.arrays[name] = self._blank(name)
                    self.arrays[name][tuple(map(slice, old.shape))] = old

    def erase(self, series: Any, keep: Sequence[str] = ()) -> None:
        """Return some series to the state in which nothing has run."""
        for name, values in self.arrays.items():
            if name not in keep:
                values[:, series] = _BLANKS[name]

    def fail(
        self, series: int, label: Any, error: SeriesError, points: Any = slice(None)
    ) -> None:
        """Record why a series could not be run at some sweep points; by default all."""
        self["status"][points, series] = error.status
        self.failures.setdefault(series, in_series(label, error))

    @contextlib.contextmanager
    def only(self, point: int) -> Iterator["Results"]:
        """Yield the results of one point, to write into."""
        views = {name: each[point : point + 1] for name, each in self.arrays.items()}
        own = Results(self.sizes | {"point": 1}, views, self.failures, self.irregular)
        yield own
        for name in own.arrays.keys() - self.arrays.keys():
            self[name][point] = own[name][0]

    def absorb(self, part: "Part", first: int) -> None:
        """Copy a part into these results, with its first series at ``first``."""
        found = part.results
        series = slice(first, first + found.sizes["series"])
        self.make_room("episode", found.sizes["episode"])
        places: dict[str, Any] = {
            "regressor": part.regressors,
            "episode": slice(found.sizes["episode"]),
        }
        for name, values in found.arrays.items():
            dims = DIMENSIONS[name]
            for point, own in zip(part.points, values, strict=True):
                if dims != ("time",):
                    self[name][point, series][:, *map(places.get, dims)] = own
                elif part.held is None:
                    self[name][point, series, part.columns] = own
                else:
                    target = self[name][point, series, part.columns]
                    target[part.complete] = own[part.held]
        for series_in_part, text in found.failures.items():
            self.failures.setdefault(first + series_in_part, text)
        self.irregular |= {first + n: text for n, text in found.irregular.items()}


@dataclass
class Part:
    """One job's results for one chunk, and their place in the call's results."""

    results: Results
    points: Sequence[int]
    regressors: list[int]
    columns: slice  # of the dates
    complete: Bools  # (series, column): where a series has a row
    held: Bools | None  # (series, row): which rows exist; None if they fill the columns
