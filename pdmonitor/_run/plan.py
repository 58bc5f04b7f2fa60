"""A call's arguments, checked and expanded into the runs that they ask for."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._engine import Pipeline, Wiring
from pdmonitor._errors import (
    InputError,
    check_choice,
    check_count,
    listing,
    suggestion,
)
from pdmonitor._frames.batches import NO_START, Grid
from pdmonitor._frames.sources import PAIR_ROLES, Layout, Source, open_source
from pdmonitor._frames.spacing import infer_spacing
from pdmonitor._numeric.regression import TRENDS
from pdmonitor._run import presets
from pdmonitor._run.sweeps import Sweep, points, split_sweeps
from pdmonitor._types import Ints

FEWEST_ROWS = 10
MOST_DRAWS = 1_000_000
_MODEL_ARGUMENTS = ("start", "end", "horizon", "x", "trend")
_SWEEPABLE = (*_MODEL_ARGUMENTS, *presets.PIPELINE_ARGUMENTS)
DEFAULTS: dict[str, Any] = {
    "trend": "c",
    "method": presets.DEFAULT_METHOD,
    "seed": 0,
    "draws": 1000,
    "missing": "raise",
    "keep": "paths",
}
_CHOICES = {
    "missing": ("raise", "drop"),
    "errors": ("record", "raise"),
    "keep": ("paths", "summary"),
    "correction": ("bonferroni", "sidak"),
}


@dataclass(frozen=True)
class Model:
    """The rows and the regression that some sweep points share."""

    variables: tuple[int, ...]  # among the plan's, y first
    trend: str
    start: int  # which of the plan's arrays of starts
    stop: int
    horizon: int | None
    points: tuple[int, ...]
    wiring: Wiring


@dataclass(frozen=True)
class Plan:
    """All that a worker needs besides its chunk."""

    settings: dict[str, Any]  # as given, with defaults
    sweeps: list[Sweep]
    variables: list[Hashable]
    grid: Grid
    models: list[Model]

    @property
    def n_points(self) -> int:
        return sum(len(model.points) for model in self.models)

    @property
    def pipelines(self) -> list[Pipeline]:
        """The pipeline of each point, in order."""
        found = {
            point: pipeline
            for model in self.models
            for point, pipeline in zip(
                model.points, model.wiring.pipelines, strict=True
            )
        }
        return [found[point] for point in range(len(found))]


def check_options(function: str, options: Iterable[str], known: Iterable[str]) -> None:
    """Refuse an unknown keyword, as Python would, with a hint."""
    known = list(known)
    for name in options:
        if name not in known:
            hint = suggestion(name, known)
            if name in ("by", "pairs", "restart", "correction", "keep", "executor"):
                hint = " That is an argument of backtest()."
            raise TypeError(f"{function}() has no argument {name!r}.{hint}")


def make_plan(
    frame: pd.DataFrame, layout: Layout, arguments: Mapping[str, Any]
) -> tuple[Plan, Source, list[Ints]]:
    """Check everything but the values; also return the series and their starts."""
    settings = DEFAULTS | {k: v for k, v in arguments.items() if v is not None}
    _check_settings(settings, layout)
    regressors = _regressor_sets(settings["x"], frame)
    sets = regressors.values() if isinstance(regressors, dict) else [regressors]
    variables = _variables(settings["y"], sets)
    source = open_source(frame, layout, variables)
    grid = Grid(
        source.calendar, source.ticks, infer_spacing(source.calendar, source.ticks)
    )

    settings["x"] = regressors
    never = [] if isinstance(regressors, dict) else ["x"]
    if _is_by_series(settings.get("start"), source):
        never.append("start")
    fixed, sweeps = split_sweeps(
        {name: settings[name] for name in _SWEEPABLE if name in settings}, never
    )
    every_point = list(points(fixed, sweeps))
    pipelines = assemble_all(every_point)
    if correction := settings.get("correction"):
        pipelines = [
            dataclasses.replace(
                each,
                boundary=presets.corrected(
                    each.boundary, correction, len(source.labels)
                ),
            )
            for each in pipelines
        ]

    shared: dict[tuple[int, ...], list[int]] = {}
    for number, point in enumerate(every_point):
        key = tuple(id(point.get(name)) for name in _MODEL_ARGUMENTS)
        shared.setdefault(key, []).append(number)
    models, start_numbers = [], {}
    starts: list[Ints] = []
    for key, numbers in shared.items():
        point = every_point[numbers[0]]
        check_choice("trend", point["trend"], TRENDS)
        if "horizon" in point:
            check_count("horizon", point["horizon"], 1)
        if key[0] not in start_numbers:
            start_numbers[key[0]] = len(starts)
            starts.append(_start_positions(point.get("start"), grid, source, frame))
        models.append(
            Model(
                (0, *(variables.index(name) for name in point["x"])),
                point["trend"],
                start_numbers[key[0]],
                _stop_position(point, grid),
                int(point["horizon"]) if "horizon" in point else None,
                tuple(numbers),
                Wiring([pipelines[n] for n in numbers], int(settings["draws"])),
            )
        )
    return Plan(settings, sweeps, variables, grid, models), source, starts


def assemble_all(every_point: Sequence[Mapping[str, Any]]) -> list[Pipeline]:
    """Build each point's pipeline, refusing a short form that none can use."""
    built = [presets.assemble(point) for point in every_point]
    used = set().union(*(names for _, names in built))
    for name, slot in presets.SHORT_FORMS.items():
        if name in every_point[0] and name not in used:
            owner = type(getattr(built[0][0], slot)).__name__
            raise InputError(
                f"This method's {slot}, {owner}, has no {name}. Leave it out."
            )
    return [pipeline for pipeline, _ in built]


def _check_settings(settings: dict[str, Any], layout: Layout) -> None:
    if layout.kind == "pairs":
        if "y" in settings or "x" in settings:
            raise InputError("pairs= names y and x itself. Leave out y= and x=.")
        settings.update(zip(("y", "x"), PAIR_ROLES, strict=True))
    elif "y" not in settings or "x" not in settings:
        raise InputError(
            "Give y= and x=, the columns of the relationship. To monitor the "
            "stationarity of y alone, pass x=[]."
        )
    check_count("draws", settings["draws"], 0, MOST_DRAWS)
    for name, choices in _CHOICES.items():
        if name in settings:
            check_choice(name, settings[name], choices)
    for name, lowest in (("restart", FEWEST_ROWS), ("chunk_size", 1)):
        if name in settings:
            check_count(name, settings[name], lowest)


def _regressor_sets(x: Any, frame: pd.DataFrame) -> Any:
    """Return a list of names or, for a sweep, a dict of such lists."""

    def names(given: Any) -> list[Hashable]:
        if isinstance(given, set | frozenset):
            raise InputError("x must be a list, not a set, which has no order.")
        is_label = isinstance(given, tuple) and given in frame.columns
        many = pd.api.types.is_list_like(given) and not is_label
        return list(given) if many else [given]

    if isinstance(x, Mapping):
        return {label: names(each) for label, each in x.items()}
    listed = names(x)
    if any(isinstance(each, list) for each in listed):
        sets = [names(each) for each in listed]
        return {" + ".join(map(str, each)) or "none": each for each in sets}
    return listed


def _variables(y: Any, sets: Iterable[list[Hashable]]) -> list[Hashable]:
    variables = [y]
    for names in sets:
        for name in names:
            if not isinstance(name, Hashable) or not isinstance(y, Hashable):
                raise InputError("y must be one column name, and x a name or a list.")
            if name == y:
                raise InputError(f"y, {y!r}, is also among x. Remove it from x.")
            if names.count(name) > 1:
                raise InputError(f"x has {name!r} twice. Remove one.")
            if name not in variables:
                variables.append(name)
    return variables


def _is_by_series(start: Any, source: Source) -> bool:
    """Tell a start for each series from a sweep, which is also a dict."""
    if source.dimension is None or not isinstance(start, Mapping | pd.Series):
        return False
    labels = set(source.labels)
    strangers = [key for key in start.keys() if key not in labels]  # noqa: SIM118
    if isinstance(start, pd.Series):
        if start.index.has_duplicates or len(strangers) == len(start):
            raise InputError("A Series for start= must have each series label once.")
        return True
    if 0 < len(strangers) < len(start):
        raise InputError(
            f"start= mixes series labels with other keys ({listing(strangers)}). Use "
            "only series labels for a start by series, and none of them for a sweep."
        )
    return bool(start) and not strangers


def _start_positions(
    start: Any, grid: Grid, source: Source, frame: pd.DataFrame
) -> Ints:
    if start is None:
        return np.full(len(source.labels), len(grid.ticks))
    if not _is_by_series(start, source):
        _check_comparable(start, grid, frame)
        return np.full(len(source.labels), _first_position(start, grid))
    by_series = dict(start.items())
    positions = {
        date: _first_position(date, grid)
        for date in set(by_series.values())
        if not pd.isna(date)
    }
    return np.array([positions.get(by_series.get(s), NO_START) for s in source.labels])


def _first_position(start: Any, grid: Grid) -> int:
    return int(np.searchsorted(grid.ticks, grid.calendar.span(start, "start")[0]))


def _check_comparable(start: Any, grid: Grid, frame: pd.DataFrame) -> None:
    """Catch a date given for rows that are merely numbered."""
    if (
        grid.calendar.kind != "integer"
        or 1000 <= grid.ticks[0] <= grid.ticks[-1] <= 9999
    ):
        return
    if not str(start).removesuffix(".0").lstrip("-").isdigit():
        others = [name for name, dtype in frame.dtypes.items() if dtype.kind in "OM"]
        raise InputError(
            f"start={start!r} is not a whole number, but the rows are numbered "
            f"{grid.text(0)} to {grid.text(-1)}. Name the column of dates with time="
            + (f", perhaps one of {listing(map(repr, others))}." if others else ".")
        )


def _stop_position(point: Mapping[str, Any], grid: Grid) -> int:
    if "end" not in point:
        return len(grid.ticks)
    end, start = point["end"], point.get("start")
    last = grid.calendar.span(end, "end")[1]
    if last < grid.ticks[0]:
        raise InputError(
            f"end={end!r} is before the data, which begin at {grid.text(0)}."
        )
    one_start = start is not None and pd.api.types.is_scalar(start)
    if one_start and last < grid.calendar.span(start, "start")[0]:
        raise InputError(f"end={end!r} is before start={start!r}. Choose a later end.")
    return int(np.searchsorted(grid.ticks, last, side="right"))
