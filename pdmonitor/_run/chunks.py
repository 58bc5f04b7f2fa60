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
from pdmonitor._driver.recorder import Recorder, completed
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
    """Choose each series' rows; if ``monitored``, some must follow the start."""
    drop = plan.settings.missing == "drop"
    selection = Selection(chunk, job.variables, starts, job.span, drop_missing=drop)
    selection.require_start_inside(monitored=monitored)
    return selection


def raise_if_fatal(settings: Settings, label: object, failed: Failed) -> None:
    """Raise a failure if ``errors="raise"``, or if a lone series cannot be run."""
    if settings.errors == "raise" or (label is None and failed.opening is None):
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
        results = plan.blank_results(len(rows.count), rows.ordinals.shape[1], job)
        results["m"][:], results["n_trimmed"][:] = selection.m, selection.trimmed
        results["n_dropped"][:] = selection.dropped
        results.irregular = selection.irregularities(job.model.spacing)
        held = np.arange(rows.ordinals.shape[1]) < rows.count[:, None]
        place = (
            selection.columns,
            selection.complete,
            None if selection.is_full else held,
        )
        part = Part(results, job.points, [n - 1 for n in job.variables[1:]], *place)
        parts.append(part)

        for series, error in sorted(selection.failures.items()):
            raise_if_fatal(plan.settings, rows.labels[series], Failed(series, error))
            Recorder(results, job.model).record(Failed(series, error), rows)
        usable = [n for n in range(len(rows.count)) if n not in selection.failures]
        # Listeners get one series' events after another's.
        groups = [[n] for n in usable] if with_events else [usable]
        for group in groups:
            openings = {n: PlannedEpisode(0, int(selection.m[n])) for n in group}
            yield from _run(plan, job, rows, openings, results, with_events)
        part.results = completed(results, rows)


def _run(
    plan: Plan,
    job: Job,
    rows: Rows,
    openings: dict[int, PlannedEpisode],
    results: Results,
    with_events: bool,
) -> Iterator[Event]:
    """Run a job on some series, recording the results and yielding any events."""
    recorder, to_retry = Recorder(results, job.model), {}
    if with_events:
        names = [plan.variables[n] for n in job.variables[1:]]
        event_maker = EventMaker(
            rows, names, [point_labels(plan.sweeps, n) for n in job.points]
        )
    for step_result in Scheduler(job.model, final=True, waiting=dict(openings)).run(
        rows
    ):
        if isinstance(step_result, Failed):
            if len(job.points) > 1:
                to_retry[step_result.series] = openings[step_result.series]
                continue
            raise_if_fatal(plan.settings, rows.labels[step_result.series], step_result)
        elif isinstance(step_result, Hole):
            results.irregular[step_result.series] = hole_finding(
                step_result.series, rows.text(*step_result)
            )
        recorder.record(step_result, rows)
        if with_events:
            yield from (told.event for told in event_maker.tell(step_result))
    if to_retry:  # run each point alone, so that only those at fault fail
        results.erase(list(to_retry), keep=("m", "n_trimmed", "n_dropped"))
        for n in range(len(job.points)):
            with results.only(n) as own:
                yield from _run(plan, job.alone(n), rows, to_retry, own, with_events)
