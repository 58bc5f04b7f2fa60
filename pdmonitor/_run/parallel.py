"""Running tasks in this process or on an executor."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from pdmonitor._base.errors import InputError

_POLL_SECONDS = 0.5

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
    is_dask = hasattr(executor, "nthreads")
    # Dask would otherwise hash every chunk to name its task.
    options = {"pure": False} if is_dask else {}
    waiting = iter(tasks)
    submitted: deque[Any] = deque()
    try:
        while True:
            # A cluster can grow at any time, so its size is asked again and again.
            workers = sum(executor.nthreads().values()) if is_dask else os.cpu_count()
            most_in_flight = 2 * (workers or 1) + 1
            room = max(0, most_in_flight - len(submitted))
            for task in itertools.islice(waiting, room):
                submitted.append(executor.submit(function, *task, **options))
            if not submitted:
                return
            if is_dask:  # wait only briefly, so that new workers soon get tasks
                with contextlib.suppress(TimeoutError):
                    submitted[0].exception(_POLL_SECONDS)
            if not is_dask or submitted[0].done():
                yield submitted.popleft().result()
    finally:
        for unfinished in submitted:
            unfinished.cancel()
