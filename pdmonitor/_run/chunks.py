"""Running every sweep point on one chunk of series."""

from collections.abc import Iterator

import numpy as np

from pdmonitor._base.errors import InputError
from pdmonitor._base.progress import showing_progress
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Ints
from pdmonitor._driver.event_maker import EventMaker
from pdmonitor._driver.events import Event
from pdmonitor._driver.holes import Hole, hole_finding
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.recorder import ROW_COUNTS, Recorder, completed
from pdmonitor._driver.results import Part, Results
from pdmonitor._driver.scheduler import Failed, Scheduler
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.selection import Selection
from pdmonitor._frames.sources import Chunk
from pdmonitor._run.plan import Job, Plan
from pdmonitor._run.settings import Settings
from pdmonitor._run.sweeps import point_labels


def select(
    plan: Plan, job: Job, chunk: Chunk, starts: Ints, *, monitored: bool
) -> Selection:
    """Choose each series' rows. If ``monitored``, require rows after the start."""
    drop = plan.settings.missing == "drop"
    selection = Selection(chunk, job.variables, starts, job.span, drop_missing=drop)
    selection.require_start_inside(monitored=monitored)
    return selection


def raise_if_fatal(settings: Settings, label: object, failed: Failed) -> None:
    """Raise a failure if ``errors="raise"``, or if a lone series cannot be run."""
    lone_series_fails = label is None and failed.opening is None
    if settings.errors == "raise" or lone_series_fails:
        raise InputError(in_series(label, failed.error)) from None


def run_chunk(plan: Plan, chunk: Chunk, starts: list[Ints]) -> list[Part]:
    """Return the results of one chunk. This is the task that executors run."""
    parts: list[Part] = []
    with showing_progress(plan.settings.progress and len(chunk.labels) == 1):
        for _ in chunk_events(plan, chunk, starts, parts, with_events=False):
            pass
    return parts


def chunk_events(
    plan: Plan,
    chunk: Chunk,
    starts: list[Ints],
    parts: list[Part],
    *,
    with_events: bool,
) -> Iterator[Event]:
    """Run a chunk, adding to ``parts`` and yielding events if ``with_events``."""
    for job in plan.jobs:
        selection = select(plan, job, chunk, starts[job.start], monitored=True)
        rows = selection.rows()
        part = _blank_part(plan, job, selection, rows)
        parts.append(part)
        results = part.results

        for series, error in sorted(selection.failures.items()):
            failed = Failed(series, error)
            raise_if_fatal(plan.settings, rows.labels[series], failed)
            Recorder(results, job.model).record(failed, rows)
        usable = [n for n in range(len(rows.count)) if n not in selection.failures]
        # Listeners get one series' events after another's.
        groups = [[n] for n in usable] if with_events else [usable]
        for group in groups:
            openings = {n: PlannedEpisode(0, int(selection.m[n])) for n in group}
            yield from _run(plan, job, rows, openings, results, with_events)
        part.results = completed(results, rows)


def _blank_part(plan: Plan, job: Job, selection: Selection, rows: Rows) -> Part:
    """Return a job's part before anything has run: it only counts the rows."""
    n_series, n_rows = rows.ordinals.shape
    results = plan.blank_results(n_series, n_rows, job)
    results["m"][:] = selection.m
    results["n_trimmed"][:] = selection.trimmed
    results["n_dropped"][:] = selection.dropped
    results.irregular = selection.irregularities(job.model.spacing)
    regressors = [place - 1 for place in job.variables[1:]]  # y has the first place
    held = None if selection.is_full else np.arange(n_rows) < rows.count[:, None]
    return Part(
        results, job.points, regressors, selection.columns, selection.complete, held
    )


def _run(
    plan: Plan,
    job: Job,
    rows: Rows,
    openings: dict[int, PlannedEpisode],
    results: Results,
    with_events: bool,
) -> Iterator[Event]:
    """Run a job on some series, recording the results and yielding any events."""
    recorder = Recorder(results, job.model)
    if with_events:
        regressors = [plan.variables[place] for place in job.variables[1:]]
        labels = [point_labels(plan.sweeps, point) for point in job.points]
        event_maker = EventMaker(rows, regressors, labels)
    scheduler = Scheduler(job.model, final=True, waiting=dict(openings))
    to_retry = {}
    for step_result in scheduler.run(rows):
        if isinstance(step_result, Failed):
            series = step_result.series
            if len(job.points) > 1:
                to_retry[series] = openings[series]
                continue
            raise_if_fatal(plan.settings, rows.labels[series], step_result)
        elif isinstance(step_result, Hole):
            series, row = step_result
            results.irregular[series] = hole_finding(series, rows.text(series, row))
        recorder.record(step_result, rows)
        if with_events:
            yield from (dated.event for dated in event_maker.tell(step_result))
    if to_retry:  # run each point alone, so that only those at fault fail
        results.erase(list(to_retry), keep=ROW_COUNTS)
        for n in range(len(job.points)):
            with results.only(n) as view:
                yield from _run(plan, job.alone(n), rows, to_retry, view, with_events)
