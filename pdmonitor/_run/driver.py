"""Splitting a call into chunks, running them and warning about what they met."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pdmonitor._errors import (
    InputError,
    ShortCalibrationWarning,
    SkippedPeriodsWarning,
    SkippedSeriesWarning,
    listing,
    warn,
)
from pdmonitor._events import Event
from pdmonitor._frames.sources import Chunk, Source
from pdmonitor._run.chunks import ChunkRun, in_series, run_chunk
from pdmonitor._run.parallel import progress_bar, run_tasks
from pdmonitor._run.plan import Plan
from pdmonitor._run.results import RAN, Results, array_shapes
from pdmonitor._types import Ints

Listener = Callable[[Event], object]

MOST_BYTES = 8 * 2**30
ENOUGH_ROWS = 50
_CHUNK_CELLS = 2**18


def check_size(plan: Plan, n_series: int) -> None:
    """Refuse a result that would be too large, before any of it is allocated."""
    per_run = sum(math.prod(shape) for shape, _ in array_shapes(plan).values())
    size = 8 * plan.n_points * n_series * per_run
    if size > MOST_BYTES:
        raise InputError(
            f"The result ({plan.n_points:,} sweep points x {n_series:,} series x "
            f"{len(plan.grid.ticks):,} dates) would take {size / 2**30:,.0f} GiB, over "
            f"the limit of {MOST_BYTES // 2**30} GiB. Use a smaller sweep, or "
            "backtest(..., keep='summary')."
        )


def check_listeners(listeners: Iterable[Listener] | None) -> list[Listener]:
    """Return the listeners as a list."""
    given: Any = [] if listeners is None else listeners
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not all(map(callable, listed)):
        raise InputError("listeners must be a list of functions that take an event.")
    return listed


def chunk_tasks(
    plan: Plan, source: Source, starts: list[Ints]
) -> Iterator[tuple[Plan, Chunk, list[Ints]]]:
    """Yield the arguments of `run_chunk`, reading each chunk only when asked."""
    work = max(len(plan.variables) // 4, plan.settings["draws"] // 64, 1)
    cells = len(plan.grid.ticks) * work * max(1, plan.n_points // 8)
    size = plan.settings.get("chunk_size") or max(1, _CHUNK_CELLS // cells)
    for first in range(0, len(source.labels), size):
        stop = first + size
        yield plan, source.read(first, stop), [each[first:stop] for each in starts]


def collect(
    plan: Plan,
    source: Source,
    starts: list[Ints],
    listeners: list[Listener],
    executor: Any = None,
    progress: bool = True,
) -> Results:
    """Run every chunk, and return the results of all series."""
    n_series = len(source.labels)
    check_size(plan, n_series)
    if listeners and executor is not None:
        raise InputError("listeners= hear events in this process; leave out executor=.")

    def narrated(*task: Any) -> Results:
        run = ChunkRun(*task, narrate=True)
        for event in run:
            for listener in listeners:
                listener(event)
        return run.results

    tasks = chunk_tasks(plan, source, starts)
    parts = run_tasks(narrated if listeners else run_chunk, tasks, executor)
    if n_series == 1:
        (results,) = parts
    else:
        results, done = Results.blank(plan, n_series), 0
        with progress_bar(n_series, "series", show=progress) as bar:
            for part in parts:
                results.absorb(part, done)
                done += part.arrays["m"].shape[1]
                bar.update(part.arrays["m"].shape[1])
    issue_warnings(plan, source.labels, results)
    return results


def issue_warnings(plan: Plan, labels: list[Any], results: Results) -> None:
    """Give one warning of each kind, however many series it concerns."""
    status = results.arrays["status"]
    ran = np.isin(status, (*RAN, ""))  # blank while a run is under way
    if results.failures:
        failed = np.flatnonzero(~ran.all(axis=0))
        reasons = Counter(status[(~ran[:, row]).argmax(), row] for row in failed)
        if stuck := len(results.failures) - len(failed):
            reasons["could not restart"] = stuck
        counts = listing(f"{reason}: {n}" for reason, n in reasons.most_common())
        warn(
            f"{len(results.failures)} of {len(labels)} series could not be run "
            f"({counts}); see status. {results.failures[min(results.failures)]}",
            SkippedSeriesWarning,
        )
    if results.skips:
        row = min(results.skips)
        others = len(results.skips) - 1
        warn(
            in_series(labels[row], results.skips[row])
            + f" {others} more series skip periods." * bool(others),
            SkippedPeriodsWarning,
        )
    rows = results.arrays["m"][ran & (results.arrays["m"] > 0)]
    shortest = int(rows.min()) if rows.size else ENOUGH_ROWS
    if any(episode.number for episode in results.episodes):
        shortest = min(shortest, plan.settings["restart"])
    if shortest < ENOUGH_ROWS:
        warn(
            f"A calibration has only m = {shortest} rows. Below {ENOUGH_ROWS}, false "
            "alarms can be well above alpha; calibrate on more rows if you can.",
            ShortCalibrationWarning,
        )
