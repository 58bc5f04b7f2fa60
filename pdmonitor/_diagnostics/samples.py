"""Applying a function to every calibration sample of a call. No later row is read."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pdmonitor._base.errors import InputError, SeriesError
from pdmonitor._base.findings import Finding
from pdmonitor._base.progress import progress_bar, showing_progress
from pdmonitor._base.types import Ints
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.results import Results
from pdmonitor._driver.sampling import sample_of
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.selection import before
from pdmonitor._frames.sources import Chunk, Source
from pdmonitor._run.chunks import select
from pdmonitor._run.collecting import chunk_tasks, issue_warnings
from pdmonitor._run.parallel import run_tasks
from pdmonitor._run.plan import Job, Plan


class Case(NamedTuple):
    """One series' calibration sample, for the sweep points that share it (a job)."""

    job: Job
    rows: Rows
    batch: Batch  # of that series alone
    sample: SampleBlock


# A function that returns a dict of figures for each of the job's sweep points.
Measure = Callable[[Case], list[dict[str, Any]]]


class Outcome(NamedTuple):
    """The figures of one run, or the error that prevented them."""

    m: int
    figures: dict[str, Any]
    error: SeriesError | None = None


def measure_samples(
    plan: Plan,
    source: Source,
    starts: list[Ints],
    measure: Measure,
    executor: Any = None,
) -> list[list[Outcome]]:
    """Apply ``measure`` to each sample, and return outcomes by sweep point and series.

    Series that fail give a warning. If the call has one series and it fails at every
    sweep point, that is an error.
    """
    outcomes: list[list[Outcome]] = [[] for _ in range(plan.n_points)]
    irregular: dict[int, Finding] = {}
    task = functools.partial(_measure_chunk, measure)
    with (
        showing_progress(plan.settings.progress),
        progress_bar(len(source.labels), "series") as count,
    ):
        tasks = chunk_tasks(plan, source, starts)
        for chunk_outcomes, chunk_irregular in run_tasks(task, tasks, executor):
            n_done = len(outcomes[0])
            for series, finding in chunk_irregular.items():
                irregular[n_done + series] = finding
            for point, by_series in chunk_outcomes.items():
                outcomes[point] += by_series
            count(len(chunk_outcomes[0]))
    results = _statuses(plan, source, outcomes)
    if source.dimension is None and all(by_series[0].error for by_series in outcomes):
        raise InputError(results.failures[0])
    results.irregular = irregular
    issue_warnings(source.labels, results)
    return outcomes


def _statuses(plan: Plan, source: Source, outcomes: list[list[Outcome]]) -> Results:
    """Collect each run's m and any failure, from which warnings are issued."""
    results = plan.blank_results(len(source.labels), 0)
    for point, by_series in enumerate(outcomes):
        for series, (m, _, error) in enumerate(by_series):
            results["m"][point, series] = m
            if error is not None:
                results.fail(series, source.labels[series], error, point)
    return results


def _measure_chunk(
    measure: Measure, plan: Plan, chunk: Chunk, starts: list[Ints]
) -> tuple[dict[int, list[Outcome]], dict[int, Finding]]:
    """Return a chunk's outcomes by sweep point, and its findings on irregular dates."""
    outcomes: dict[int, list[Outcome]] = {point: [] for point in range(plan.n_points)}
    irregular: dict[int, Finding] = {}
    for job in plan.jobs:
        job_starts = starts[job.start]
        selection = select(
            plan, job, before(chunk, job_starts), job_starts, monitored=False
        )
        irregular |= selection.irregularities(job.model.spacing)
        rows = selection.rows()
        for series, m in enumerate(selection.m.tolist()):
            if series in selection.failures:
                failure = Outcome(m, {}, selection.failures[series])
                by_point = [failure] * len(job.points)
            else:
                by_point = list(_measure_series(measure, job, rows, series, m))
            for point, outcome in zip(job.points, by_point, strict=True):
                outcomes[point].append(outcome)
    return outcomes, irregular


def _measure_series(
    measure: Measure, job: Job, rows: Rows, series: int, m: int
) -> Iterator[Outcome]:
    """Yield one series' outcome at each of a job's sweep points."""
    planned = PlannedEpisode(0, m)
    horizon = job.model.policy.horizon or m
    try:
        with showing_progress(False):
            batch, sample = sample_of(job.model, rows, series, planned, horizon)
            figures_by_point = measure(Case(job, rows, batch, sample))
    except SeriesError as error:
        if len(job.points) == 1:
            yield Outcome(m, {}, error)
        else:  # retry each point alone, so that only those at fault fail
            for point in range(len(job.points)):
                yield from _measure_series(measure, job.alone(point), rows, series, m)
    else:
        for figures in figures_by_point:
            yield Outcome(m, figures)
