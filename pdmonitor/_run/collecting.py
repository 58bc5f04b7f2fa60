"""Splitting a call into chunks, running them and issuing their warnings."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pdmonitor._base.errors import (
    InputError,
    MismatchedComponentsWarning,
    ShortCalibrationWarning,
    SkippedPeriodsWarning,
    SkippedSeriesWarning,
    listing,
    warn,
)
from pdmonitor._base.findings import Finding, Note
from pdmonitor._base.progress import progress_bar, showing_progress
from pdmonitor._base.remedies import Message, remedy, sentences
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Bools, Ints
from pdmonitor._driver.events import Event
from pdmonitor._driver.results import RAN, Part, Results
from pdmonitor._frames.sources import Chunk, Source
from pdmonitor._run.chunks import chunk_events, run_chunk
from pdmonitor._run.parallel import run_tasks
from pdmonitor._run.plan import Plan, check_size
from pdmonitor.boundaries import BootstrapBoundary

Listener = Callable[[Event], object]

ENOUGH_ROWS = 50
# Series of one m share a block, so a ragged panel needs large chunks to be quick.
_CHUNK_CELLS = 2**21
_MOST_DRAWN = 2**20  # series times draws in a chunk
_BOOTSTRAPPED_ROWS = 2**12  # series times dates in a chunk, under a bootstrap
# The work on one row is counted in units of a simple regression without draws.
_DRAWS_A_UNIT = 128
_SLOW_WORK = 64  # of a pipeline that has p-values or takes one row at a time
_ASSUMED_WORKERS = 8  # of an executor


def check_listeners(listeners: Iterable[Listener] | None) -> list[Listener]:
    """Return the listeners as a list."""
    given: Any = [] if listeners is None else listeners
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not all(callable(listener) for listener in listed):
        raise InputError("listeners must be a list of functions that take an event.")
    return listed


def chunk_tasks(
    plan: Plan, source: Source, starts: list[Ints], workers: int = 1
) -> Iterator[tuple[Plan, Chunk, list[Ints]]]:
    """Yield the arguments of `run_chunk`, reading each chunk only when asked."""
    size = plan.settings.chunk_size or _chunk_size(plan, len(source.ordinals), workers)
    for first in range(0, len(source.labels), size):
        stop = first + size
        chunk_starts = [ordinals[first:stop] for ordinals in starts]
        yield plan, source.read(first, stop), chunk_starts


def _chunk_size(plan: Plan, n_times: int, workers: int) -> int:
    """Return how many series take about a second and some tens of megabytes."""
    boundaries = [pipeline.boundary for pipeline in plan.pipelines]
    if any(isinstance(boundary, BootstrapBoundary) for boundary in boundaries):
        # Each series is bootstrapped by itself, so a large chunk would gain nothing.
        return max(1, _BOOTSTRAPPED_ROWS // (n_times * len(plan.jobs)))
    draws = plan.settings.draws
    work = max(len(plan.variables) // 2, draws // _DRAWS_A_UNIT, workers)
    wirings = [job.model.wiring for job in plan.jobs]
    if any(wiring.has_p_values or wiring.is_stepwise for wiring in wirings):
        work = max(work, _SLOW_WORK)
    size = _CHUNK_CELLS // (n_times * work * max(1, plan.n_points // 2))
    return max(1, min(size, _MOST_DRAWN // max(draws, 1)))


def collect(
    plan: Plan,
    source: Source,
    starts: list[Ints],
    listeners: list[Listener],
    executor: Any = None,
) -> tuple[Results, Bools]:
    """Run every chunk; return the results, and which dates any run used."""
    n_series = len(source.labels)
    n_times = len(source.ordinals)
    check_size(plan.settings, plan.n_points, n_series, n_times)
    if listeners and executor is not None:
        raise InputError("listeners= are called in this process; leave out executor=.")

    def with_listeners(plan: Plan, chunk: Chunk, starts: list[Ints]) -> list[Part]:
        parts: list[Part] = []
        for event in chunk_events(plan, chunk, starts, parts, with_events=True):
            for listener in listeners:
                listener(event)
        return parts

    run = with_listeners if listeners else run_chunk
    workers = 1 if executor is None else _ASSUMED_WORKERS
    tasks = chunk_tasks(plan, source, starts, workers)
    results = plan.blank_results(n_series, n_times)
    n_done = 0
    used = np.zeros(n_times, dtype=bool)
    with (
        showing_progress(plan.settings.progress),
        progress_bar(n_series, "series") as count,
    ):
        for parts in run_tasks(run, tasks, executor):
            for part in parts:
                results.absorb(part, n_done)
                used[part.columns] |= part.complete.any(axis=0)
            n_in_chunk = len(parts[0].complete)
            n_done += n_in_chunk
            if n_series > 1:
                count(n_in_chunk)
    warn_mismatch(plan)
    issue_warnings(source.labels, results)
    return results, used


def warn_mismatch(plan: Plan) -> None:
    """Warn of the first sweep point whose components do not fit together."""
    for message in plan.mismatches:
        if message:
            warn(message, MismatchedComponentsWarning)
            return


def issue_warnings(labels: list[Any], results: Results) -> None:
    """Give one warning of each kind, however many series it concerns."""
    ran = np.isin(results["status"], (*RAN, ""))  # blank while a run is under way
    if results.failures:
        _warn_skipped(len(labels), results, ran)
    warn_irregular(labels, results.irregular)
    sizes = results["m"][ran]
    if "episode_m" in results.arrays:
        sizes = np.concatenate([sizes, results["episode_m"].ravel()])
    warn_short(int(sizes[sizes > 0].min(initial=ENOUGH_ROWS)))


def _warn_skipped(n_series: int, results: Results, ran: Bools) -> None:
    """Count the series that failed by their status, and quote the first failure."""
    failed = np.flatnonzero(~ran.all(axis=0))
    reasons: Counter[str] = Counter()
    for series in failed:
        first_failed_point = (~ran[:, series]).argmax()
        reasons[results["status"][first_failed_point, series]] += 1
    # A series whose later episode failed keeps the status of its first.
    n_not_restarted = len(results.failures) - len(failed)
    if n_not_restarted > 0:
        reasons["could not restart"] = n_not_restarted
    counts = listing(f"{reason}: {n}" for reason, n in reasons.most_common())
    what = f"{len(results.failures)} of {n_series} series could not be run"
    first = results.failures[min(results.failures)]
    message = Message(f"{what} ({counts})", remedy("see status"), ". ", first)
    warn(message, SkippedSeriesWarning)


def warn_irregular(labels: list[Any], findings: dict[int, Finding]) -> None:
    """Warn once of irregular dates, given a finding for each series that has them."""
    if not findings:
        return
    first = min(findings)
    message = in_series(labels[first], findings[first].text)
    n_others = len(findings) - 1
    if n_others:
        message = sentences(message, f"{n_others} more series skip periods.")
    warn(Note.about(findings[first], message), SkippedPeriodsWarning)


def warn_short(m: int) -> None:
    """Warn if a calibration has few rows."""
    if m < ENOUGH_ROWS:
        warn(
            f"A calibration has only m = {m} rows. Below {ENOUGH_ROWS}, false alarms "
            "can be well above alpha; calibrate on more rows if you can.",
            ShortCalibrationWarning,
        )
