"""A call's arguments, checked and expanded into the runs that they ask for."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.arguments import names_of
from pdmonitor._base.errors import (
    InputError,
    SkippedPeriodsWarning,
    check_choice,
    check_count,
    warn,
)
from pdmonitor._base.limits import FEWEST_ROWS, check_bytes
from pdmonitor._base.preparation import Preparation
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.types import Ints
from pdmonitor._core.wiring import Pipeline, Wiring
from pdmonitor._driver.model import Model, Policy
from pdmonitor._driver.results import DIMENSIONS, Results, array_names
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.seasons import Seasons, infer_seasons
from pdmonitor._frames.sources import (
    PAIR_ROLES,
    Layout,
    Source,
    check_frame,
    complete_dates,
    detect_layout,
    open_source,
)
from pdmonitor._frames.spacing import Spacing, infer_spacing
from pdmonitor._numeric.regression import TRENDS
from pdmonitor._run import dates, presets
from pdmonitor._run.corrections import corrected
from pdmonitor._run.entries import by_series, lacking, with_entries
from pdmonitor._run.mixtures import mismatch
from pdmonitor._run.pooling import check_poolable, pool
from pdmonitor._run.settings import Settings, given
from pdmonitor._run.slopes import given_slopes, is_pooled
from pdmonitor._run.sweeps import Sweep, points, split_sweeps

_MODEL_ARGUMENTS = names_of(stage="model")
SWEEPABLE = names_of(sweeps=True)


@dataclass(frozen=True)
class Job:
    """Some sweep points that share their rows and their model."""

    points: tuple[int, ...]
    variables: tuple[int, ...]  # among the plan's, y first
    start: int  # which of the call's arrays of starts
    span: tuple[int, int]  # the first and last ordinal
    model: Model

    def alone(self, n: int) -> "Job":
        """Return a job with only the nth of this job's points."""
        wiring = Wiring([self.model.wiring.pipelines[n]], self.model.wiring.draws)
        model = replace(self.model, wiring=wiring)
        return replace(self, points=(self.points[n],), model=model)


@dataclass(frozen=True)
class Plan:
    """Everything needed to run a call, except its data."""

    settings: Settings
    layout: Layout
    dimension: str | None
    calendar: Calendar
    variables: list[Hashable]
    sweeps: list[Sweep]
    jobs: list[Job]

    @property
    def n_points(self) -> int:
        return sum(len(job.points) for job in self.jobs)

    @property
    def pipelines(self) -> list[Pipeline]:
        """The pipeline of each point, in order."""
        found = {
            point: pipeline
            for job in self.jobs
            for point, pipeline in zip(
                job.points, job.model.wiring.pipelines, strict=True
            )
        }
        return [found[point] for point in range(len(found))]

    @cached_property
    def mismatches(self) -> list[str]:
        """For each point, why its alpha is not its false-alarm rate; or ""."""
        found = [""] * self.n_points
        arguments = given(self.settings, ["method"])
        methods = [each["method"] for each in points(arguments, self.sweeps)]
        for job in self.jobs:
            model, x = job.model, job.variables[1:]
            p = len(model.given.estimated(x) if model.given else x)
            for point, pipeline in zip(job.points, model.wiring.pipelines, strict=True):
                found[point] = mismatch(pipeline, methods[point], model.trend, p)
        return found

    def blank_results(
        self, n_series: int, n_times: int, job: Job | None = None
    ) -> Results:
        """Return results in which nothing has run, for one job or for all."""
        jobs = self.jobs if job is None else [job]
        p_values = any(each.model.wiring.has_p_values for each in jobs)
        bands = any(each.model.wiring.has_bands for each in jobs)
        return Results.blank(
            _array_names(self.settings, p_values=p_values, bands=bands),
            point=sum(len(each.points) for each in jobs),
            series=n_series,
            time=n_times,
            regressor=len(self.variables if job is None else job.variables) - 1,
        )


def _array_names(settings: Settings, *, p_values: bool, bands: bool) -> list[str]:
    return array_names(
        paths=settings.keep == "paths",
        draws=bool(settings.draws),
        p_values=p_values,
        bands=bands,
        episodes=bool(settings.restart or settings.renew),
        tolerance_band=settings.margin is not None or settings.direction is not None,
        choices=settings.calibration is not None or settings.exclude is not None,
        renewals=bool(settings.renew),
    )


def check_size(settings: Settings, n_points: int, n_series: int, n_times: int) -> None:
    """Refuse a result that would be too large, before any of it is allocated."""
    names = _array_names(settings, p_values=False, bands=False)
    per_run = sum(n_times if "time" in DIMENSIONS[name] else 1 for name in names)
    check_bytes(
        8 * n_points * n_series * per_run,
        f"The result ({n_points:,} sweep points x {n_series:,} series x {n_times:,} "
        "dates)",
        Message("Use fewer series or a smaller sweep", remedy("keep summary"), "."),
    )


def layout_of(frame: pd.DataFrame, settings: Settings) -> Layout:
    """Return a frame's layout, refusing ``pairs="all"`` if there are too many."""
    check_frame(frame)
    if isinstance(settings.pairs, str) and settings.pairs == "all":
        check_size(settings, 1, math.comb(frame.shape[1], 2), len(frame))
    return detect_layout(frame, settings.time, settings.by, settings.pairs, settings.y)


def make_plan(
    frame: pd.DataFrame,
    layout: Layout,
    settings: Settings,
    *,
    first_rows: int | None = None,
) -> tuple[Plan, Source, list[Ints]]:
    """Check everything but the values; also return the series and their starts.

    Without a start, each series calibrates on its ``first_rows``, or else on all.
    """
    check_frame(frame)
    settings = _with_variables(settings, layout, frame)
    settings = replace(settings, exclude=dates.exclusions(settings.exclude))
    regressors: Any = settings.x
    swept_x = isinstance(regressors, dict)
    variables = _variables(settings.y, regressors.values() if swept_x else [regressors])
    source = open_source(frame, layout, variables)
    spacing = infer_spacing(source.calendar, source.ordinals)

    settings = with_entries(
        settings, variables[1:], source.labels, layout.kind == "pairs"
    )
    never = [] if swept_x else ["x"]  # arguments whose list or dict is not a sweep
    if by_series("start", settings.start, source.labels) is not None:
        never.append("start")
    if isinstance(settings.beta, Mapping):
        never.append("beta")
    _, sweeps = split_sweeps(given(settings, SWEEPABLE), never)
    every_point = [replace(settings, **values) for values in points({}, sweeps)]
    for point in every_point:
        if fault := lacking(point, source.labels):
            raise InputError(fault)
    pipelines = presets.assemble_all(every_point)
    if settings.correction:
        n_series = len(source.labels)
        pipelines = [corrected(p, settings.correction, n_series) for p in pipelines]

    shared: dict[tuple[int, ...], list[int]] = {}
    for number, point in enumerate(every_point):
        key = tuple(id(getattr(point, name)) for name in _MODEL_ARGUMENTS)
        # With episodes each point needs its own job, as its alarms set their dates.
        apart = number if settings.restart or settings.renew else 0
        shared.setdefault((*key, apart), []).append(number)
    jobs = []
    start_numbers: dict[Hashable, int] = {}
    starts: list[Ints] = []
    for numbers in shared.values():
        point = every_point[numbers[0]]
        wiring = Wiring([pipelines[n] for n in numbers], int(settings.draws))
        x: Any = point.x
        slopes = given_slopes(point.beta, x, variables[1:], layout.kind == "pairs")
        places = (0, *map(variables.index, x))
        dates.check_comparable(point, source, frame)
        span = dates.span_ordinals(point, source)
        start_key = (span, places) if point.start is None else id(point.start)
        if start_key not in start_numbers:
            start_numbers[start_key] = len(starts)
            if point.start is None and first_rows:
                ordinals = dates.ordinals_after(first_rows, source, places, span)
            else:
                ordinals = dates.start_ordinals(
                    point.start, source.calendar, source.labels
                )
            starts.append(ordinals)
        start = start_numbers[start_key]
        seasons = _seasons(point, source, places, starts[start].max(), frame)
        model = model_of(point, source.calendar, seasons, spacing, wiring, slopes)
        if seasons is None:
            cycle = usual_cycle(source.calendar, source.ordinals, starts[start].max())
            model = replace(model, cycle=cycle)
        if is_pooled(point.beta):
            check_poolable(source, len(places))
            chunk, drop = source.read(0, len(source.labels)), settings.missing == "drop"
            slopes = pool(chunk, places, starts[start], span, model, drop_missing=drop)
            model = replace(model, given=slopes)
        jobs.append(Job(tuple(numbers), places, start, span, model))
    dates.warn_of_idle_exclusions(settings, source, int(np.max(starts)))
    plan = Plan(
        settings, layout, source.dimension, source.calendar, variables, sweeps, jobs
    )
    return plan, source, starts


def _seasons(
    point: Settings,
    source: Source,
    places: tuple[int, ...],
    start: int,
    frame: pd.DataFrame,
) -> Seasons | None:
    """Infer the seasons from the calibration dates only, as a live monitor does."""
    ordinals = source.ordinals
    if (
        point.seasonal is not None
        and point.seasonal is not False
        and point.missing == "drop"
    ):
        ordinals = ordinals[
            complete_dates(source, places)
        ]  # these may be less frequent
    seasons = seasons_of(point.seasonal, source.calendar, _before(ordinals, start))
    if (
        seasons
        and source.calendar.zone == "UTC"
        and Preparation.of(frame).offsets_change
    ):
        raise InputError(
            "These times are in UTC, but the file's clock changes, which would shift "
            "the seasons. Read it with timezone='America/New_York', or its own zone."
        )
    if seasons and seasons.kind == "rows" and source.calendar.kind != "integer":
        warn(
            f"seasonal={seasons.period} is no day, week or year of these dates, so "
            "the seasons are counted by rows, and one missing row shifts them all.",
            SkippedPeriodsWarning,
        )
    return seasons


def _before(ordinals: Ints, start: int) -> Ints:
    return ordinals[: max(FEWEST_ROWS, int(np.searchsorted(ordinals, start)))]


def usual_cycle(calendar: Calendar, ordinals: Ints, start: int) -> Seasons | None:
    """Return the rule that ``seasonal=True`` would take, if the dates have one."""
    try:
        return infer_seasons(None, calendar, _before(ordinals, start))
    except InputError:
        return None


def seasons_of(seasonal: Any, calendar: Calendar, ordinals: Ints) -> Seasons | None:
    """Return the rule that ``seasonal=`` asks for on some dates."""
    if isinstance(seasonal, bool | np.bool_ | None):
        return infer_seasons(None, calendar, ordinals) if seasonal else None
    check_count("seasonal, if not True or False,", seasonal, 2)
    return infer_seasons(int(seasonal), calendar, ordinals)


def model_of(
    point: Settings,
    calendar: Calendar,
    seasons: Seasons | None,
    spacing: Spacing | None,
    wiring: Wiring,
    slopes: GivenSlopes | None,
) -> Model:
    """Return the model of one sweep point."""
    trend = "c" if point.trend is None else point.trend
    check_choice("trend", trend, TRENDS)
    if point.calibration is not None:
        check_choice("calibration", point.calibration, ("given", "auto"))
    is_auto = point.calibration == "auto"
    if is_auto and any(
        presets.is_reverse(point.method, each.boundary) for each in wiring.pipelines
    ):
        raise InputError(
            "calibration='auto' is for methods that look for a break, and "
            "method='reverse' calibrates on rows without a relation. Leave it out."
        )
    horizon: Any = point.horizon
    if horizon is not None:
        check_count("horizon", horizon, 1, 2**62)
    lengths = horizon, point.restart, point.renew
    policy = Policy(*(None if each is None else int(each) for each in lengths))
    exclude = dates.excluded_ordinals(point.exclude, calendar)
    choice = exclude, is_auto, is_auto and point.trend is None
    return Model(str(trend), seasons, spacing, wiring, policy, slopes, *choice)


def _with_variables(
    settings: Settings, layout: Layout, frame: pd.DataFrame
) -> Settings:
    """Return settings whose x is a list of names or, for a sweep, a dict of such."""
    if layout.kind == "pairs":
        if settings.y is not None or settings.x is not None:
            raise InputError("pairs= names y and x itself. Leave out y= and x=.")
        return replace(settings, y=PAIR_ROLES[0], x=[PAIR_ROLES[1]], pairs=layout.pairs)
    if settings.y is None or settings.x is None:
        raise InputError(
            "Give y= and x=, the columns of the relationship. To monitor the "
            "stationarity of y alone, pass x=[]."
        )
    return replace(settings, x=_regressor_sets(settings.x, frame))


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
    """Return y and then every distinct regressor, checking each set of them."""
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
