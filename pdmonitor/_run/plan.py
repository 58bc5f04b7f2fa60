"""A call's arguments, checked and expanded into the runs that they ask for."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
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
from pdmonitor._base.limits import BYTES_A_NUMBER, FEWEST_ROWS, check_bytes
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
from pdmonitor._run.settings import Correction, Settings, given
from pdmonitor._run.slopes import given_slopes, is_pooled
from pdmonitor._run.sweeps import Sweep, points, split_sweeps

_MODEL_ARGUMENTS = names_of(stage="model")
SWEEPABLE = names_of(sweeps=True)
_LONGEST_HORIZON = 2**62  # so that a row number plus a horizon fits in 64 bits


@dataclass(frozen=True)
class Job:
    """Some sweep points that share their rows and their model."""

    points: tuple[int, ...]
    variables: tuple[int, ...]  # positions in `Plan.variables`, with y first
    start: int  # the position of its starts in the list that `make_plan` returns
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
        by_point: dict[int, Pipeline] = {}
        for job in self.jobs:
            by_point.update(zip(job.points, job.model.wiring.pipelines, strict=True))
        return [by_point[point] for point in range(len(by_point))]

    @cached_property
    def mismatches(self) -> list[str]:
        """For each point, why its alpha is not its false-alarm rate; or ""."""
        reasons = [""] * self.n_points
        arguments = given(self.settings, ["method"])
        methods = [values["method"] for values in points(arguments, self.sweeps)]
        for job in self.jobs:
            model = job.model
            x = job.variables[1:]
            n_estimated = len(model.given.estimated(x) if model.given else x)
            for point, pipeline in zip(job.points, model.wiring.pipelines, strict=True):
                method = methods[point]
                reasons[point] = mismatch(pipeline, method, model.trend, n_estimated)
        return reasons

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
        BYTES_A_NUMBER * n_points * n_series * per_run,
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
    """Check a call's arguments against its frame, and return its plan.

    Also return the frame's series and a list of arrays of starts. Each array has the
    first ordinal to monitor in each series, and `Job.start` says which array a job
    uses. Without ``start=``, a series calibrates on its first ``first_rows`` complete
    rows or, if that is None, on all its rows. Each series' values are checked later,
    when it is run.
    """
    check_frame(frame)
    is_pairs = layout.kind == "pairs"
    settings = _with_variables(settings, layout, frame)
    settings = replace(settings, exclude=dates.exclusions(settings.exclude))
    variables = _variables(settings.y, settings.x)
    source = open_source(frame, layout, variables)
    spacing = infer_spacing(source.calendar, source.ordinals)
    settings = with_entries(settings, variables[1:], source.labels, is_pairs)

    sweeps = _sweeps(settings, source.labels)
    every_point = _settings_by_point(settings, sweeps, source.labels)
    pipelines = _pipelines(every_point, settings.correction, len(source.labels))

    maker = _JobMaker(frame, source, variables, spacing, is_pairs, first_rows)
    jobs = []
    for numbers in _points_by_job(settings, every_point):
        wiring = Wiring([pipelines[n] for n in numbers], int(settings.draws))
        jobs.append(maker.job(numbers, every_point[numbers[0]], wiring))
    dates.warn_of_idle_exclusions(settings, source, int(np.max(maker.starts)))
    plan = Plan(
        settings, layout, source.dimension, source.calendar, variables, sweeps, jobs
    )
    return plan, source, maker.starts


def _sweeps(settings: Settings, labels: list[Any]) -> list[Sweep]:
    """Return a sweep for each argument that was given several values to try."""
    never = []  # arguments whose list or dict is not a sweep
    if not isinstance(settings.x, dict):
        never.append("x")
    if by_series("start", settings.start, labels) is not None:
        never.append("start")
    if isinstance(settings.beta, Mapping):
        never.append("beta")
    _, sweeps = split_sweeps(given(settings, SWEEPABLE), never)
    return sweeps


def _settings_by_point(
    settings: Settings, sweeps: list[Sweep], labels: list[Any]
) -> list[Settings]:
    """Return each sweep point's settings, refusing any that lack a series' entry."""
    every_point = [replace(settings, **values) for values in points({}, sweeps)]
    for point in every_point:
        fault = lacking(point, labels)
        if fault:
            raise InputError(fault)
    return every_point


def _pipelines(
    every_point: list[Settings], correction: Correction, n_series: int
) -> list[Pipeline]:
    """Return each point's pipeline, with its alpha lowered by any correction."""
    pipelines = presets.assemble_all(every_point)
    if not correction:
        return pipelines
    return [corrected(pipeline, correction, n_series) for pipeline in pipelines]


def _points_by_job(settings: Settings, every_point: list[Settings]) -> list[list[int]]:
    """Group the numbers of the points that can share their rows and regression."""
    if settings.restart or settings.renew:
        # A point's own alarms decide when its episodes begin, so it can share nothing.
        return [[number] for number in range(len(every_point))]
    groups: dict[tuple[int, ...], list[int]] = {}
    for number, point in enumerate(every_point):
        # Values may be unhashable, but points with one value hold the same object.
        key = tuple(id(getattr(point, name)) for name in _MODEL_ARGUMENTS)
        groups.setdefault(key, []).append(number)
    return list(groups.values())


@dataclass
class _JobMaker:
    """Makes the jobs of one call, and collects their distinct arrays of starts."""

    frame: pd.DataFrame
    source: Source
    variables: list[Hashable]
    spacing: Spacing | None
    is_pairs: bool
    first_rows: int | None
    starts: list[Ints] = field(default_factory=list)
    _start_numbers: dict[Hashable, int] = field(default_factory=dict)

    def job(self, numbers: list[int], point: Settings, wiring: Wiring) -> Job:
        """Return the job of some points; ``point`` has the settings that they share."""
        source = self.source
        x: Any = point.x
        slopes = given_slopes(point.beta, x, self.variables[1:], self.is_pairs)
        places = (0, *(self.variables.index(name) for name in x))
        dates.check_comparable(point, source, self.frame)
        span = dates.span_ordinals(point, source)
        start_number = self._start_number(point, places, span)
        starts = self.starts[start_number]

        seasons = _seasons(point, source, places, starts.max(), self.frame)
        model = model_of(point, source.calendar, seasons, self.spacing, wiring, slopes)
        if seasons is None:
            cycle = usual_cycle(source.calendar, source.ordinals, starts.max())
            model = replace(model, cycle=cycle)
        if is_pooled(point.beta):
            check_poolable(source, len(places))
            panel = source.read(0, len(source.labels))
            drop = point.missing == "drop"
            slopes = pool(panel, places, starts, span, model, drop_missing=drop)
            model = replace(model, given=slopes)
        return Job(tuple(numbers), places, start_number, span, model)

    def _start_number(
        self, point: Settings, places: tuple[int, ...], span: tuple[int, int]
    ) -> int:
        """Return the position of a point's array in ``starts``, adding it if new."""
        # Without a start, the starts depend on which rows are complete.
        key = (span, places) if point.start is None else id(point.start)
        if key not in self._start_numbers:
            source = self.source
            if point.start is None and self.first_rows:
                starts = dates.ordinals_after(self.first_rows, source, places, span)
            else:
                starts = dates.start_ordinals(
                    point.start, source.calendar, source.labels
                )
            self._start_numbers[key] = len(self.starts)
            self.starts.append(starts)
        return self._start_numbers[key]


def _seasons(
    point: Settings,
    source: Source,
    places: tuple[int, ...],
    start: int,
    frame: pd.DataFrame,
) -> Seasons | None:
    """Infer the seasons from the calibration dates only, as a live monitor does."""
    ordinals = source.ordinals
    is_seasonal = point.seasonal is not None and point.seasonal is not False
    if is_seasonal and point.missing == "drop":
        # The complete rows may have a lower frequency than the frame.
        ordinals = ordinals[complete_dates(source, places)]
    seasons = seasons_of(point.seasonal, source.calendar, _before(ordinals, start))
    if not seasons:
        return None
    if source.calendar.zone == "UTC" and Preparation.of(frame).offsets_change:
        raise InputError(
            "These times are in UTC, but the file's clock changes, which would shift "
            "the seasons. Read it with timezone='America/New_York', or its own zone."
        )
    if seasons.kind == "rows" and source.calendar.kind != "integer":
        warn(
            f"seasonal={seasons.period} is no day, week or year of these dates, so "
            "the seasons are counted by rows, and one missing row shifts them all.",
            SkippedPeriodsWarning,
        )
    return seasons


def _before(ordinals: Ints, start: int) -> Ints:
    """Return the ordinals before a start, but no fewer than a calibration needs."""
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
        presets.is_reverse(point.method, pipeline.boundary)
        for pipeline in wiring.pipelines
    ):
        raise InputError(
            "calibration='auto' is for methods that look for a break, and "
            "method='reverse' calibrates on rows without a relation. Leave it out."
        )
    horizon: Any = point.horizon
    if horizon is not None:
        check_count("horizon", horizon, 1, _LONGEST_HORIZON)
    policy = Policy(
        horizon=_optional_int(horizon),
        restart=_optional_int(point.restart),
        renew=_optional_int(point.renew),
    )
    return Model(
        trend=str(trend),
        seasons=seasons,
        spacing=spacing,
        wiring=wiring,
        policy=policy,
        given=slopes,
        exclude=dates.excluded_ordinals(point.exclude, calendar),
        is_auto=is_auto,
        chooses_trend=is_auto and point.trend is None,
    )


def _optional_int(number: int | None) -> int | None:
    """Turn a NumPy integer into Python's, and leave None as it is."""
    return None if number is None else int(number)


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
        return {label: names(columns) for label, columns in x.items()}
    listed = names(x)
    if any(isinstance(each, list) for each in listed):
        sets = [names(columns) for columns in listed]
        return {" + ".join(map(str, columns)) or "none": columns for columns in sets}
    return listed


def _variables(y: Any, x: Any) -> list[Hashable]:
    """Return y and then every distinct regressor, checking each set of them."""
    sets: Iterable[list[Hashable]] = x.values() if isinstance(x, dict) else [x]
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
