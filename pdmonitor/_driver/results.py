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
_ARRAYS: list[tuple[Sequence[str], tuple[str, ...], Any]] = [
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
DIMENSIONS = {name: dims for names, dims, _ in _ARRAYS for name in names}
_BLANKS = {name: blank for names, _, blank in _ARRAYS for name in names}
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
# Arrays that a call has only if it uses a certain feature.
_OF_DRAWS = (
    "alarm_probability",
    "final_alarm_probability",
    "median_alarm_time",
    "probability_at_alarm",
    "episode_probability_at_alarm",
)
_OF_P_VALUES = ("p_value", "final_p_value")
_OF_BANDS = ("band", "reason", "episode_reason")
_OF_CHOICES = ("choices", "episode_choices", "excluded")


def _along(dimension: str) -> list[str]:
    """Return the names of the arrays that have a dimension."""
    return [name for name, dims in DIMENSIONS.items() if dimension in dims]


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
    features: list[tuple[bool, Sequence[str]]] = [
        (paths, _along("time")),
        (episodes, _along("episode")),
        (draws, _OF_DRAWS),
        (p_values, _OF_P_VALUES),
        (bands, _OF_BANDS),
        (choices, _OF_CHOICES),
        (tolerance_band, ["crossing_time"]),
        (renewals, ["first_line_gap"]),
    ]
    left_out = set(_IF_REPORTED)
    for is_used, names in features:
        if not is_used:
            left_out.update(names)
    return [name for name in DIMENSIONS if name not in left_out]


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
        """Return an array, creating a blank one if it does not exist yet."""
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
                    old_cells = tuple(slice(length) for length in old.shape)
                    self.arrays[name][old_cells] = old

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
        """Yield a view of one sweep point's results; what is written to it is kept."""
        views = {name: array[point : point + 1] for name, array in self.arrays.items()}
        view = Results(self.sizes | {"point": 1}, views, self.failures, self.irregular)
        yield view
        # An array that was created meanwhile is no view, and must be copied.
        for name in view.arrays.keys() - self.arrays.keys():
            self[name][point] = view[name][0]

    def absorb(self, part: "Part", first: int) -> None:
        """Copy a part into these results, with its first series at ``first``."""
        source = part.results
        series = slice(first, first + source.sizes["series"])
        self.make_room("episode", source.sizes["episode"])
        places: dict[str, Any] = {
            "regressor": part.regressors,
            "episode": slice(source.sizes["episode"]),
        }
        for name, array in source.arrays.items():
            dims = DIMENSIONS[name]
            for point, values in zip(part.points, array, strict=True):
                if dims != ("time",):
                    cells = [places[dim] for dim in dims]
                    self[name][point, series][:, *cells] = values
                elif part.held is None:
                    self[name][point, series, part.columns] = values
                else:  # spread each series' consecutive rows over its own dates
                    target = self[name][point, series, part.columns]
                    target[part.complete] = values[part.held]
        for series_in_part, text in source.failures.items():
            self.failures.setdefault(first + series_in_part, text)
        for series_in_part, finding in source.irregular.items():
            self.irregular[first + series_in_part] = finding


@dataclass
class Part:
    """One job's results for one chunk, and their place in the call's results."""

    results: Results
    points: Sequence[int]
    regressors: list[int]
    columns: slice  # of the dates
    complete: Bools  # (series, column): where a series has a row
    held: Bools | None  # (series, row): which rows exist; None if they fill the columns
