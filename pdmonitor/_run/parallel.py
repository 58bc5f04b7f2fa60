"""Running tasks here or on an executor, behind a progress bar."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from pdmonitor._errors import InputError

QUIET_SECONDS = 2.0

_Result = TypeVar("_Result")


def run_tasks(
    function: Callable[..., _Result], tasks: Iterable[tuple[Any, ...]], executor: Any
) -> Iterator[_Result]:
    """Yield each task's result in order, with only a few tasks in flight."""
    if executor is None:
        yield from itertools.starmap(function, tasks)
        return
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a dask.distributed "
            f"Client, not {executor!r}."
        )
    options, workers = {}, getattr(executor, "_max_workers", 8)
    if hasattr(executor, "nthreads"):
        # Dask would otherwise hash every chunk to name its task.
        options, workers = {"pure": False}, sum(executor.nthreads().values())
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(function, *task, **options))
            if len(pending) > 2 * max(workers, 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def progress_bar(total: int, unit: str, *, show: bool) -> Any:
    """Return a bar that appears on standard error once a run has proved slow."""
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # its watchdog thread would make forking unsafe

    return Bar(total=total, unit=f" {unit}", delay=QUIET_SECONDS, disable=not show)
