"""Progress bars that appear only once the work has proved slow."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

QUIET_SECONDS = 2.0

_SHOWN = ContextVar("pdmonitor progress", default=True)


@contextlib.contextmanager
def showing_progress(show: bool) -> Iterator[None]:
    """Allow or forbid the bars of whatever runs inside, in this thread."""
    token = _SHOWN.set(show)
    try:
        yield
    finally:
        _SHOWN.reset(token)


@contextlib.contextmanager
def progress_bar(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts work done; the bar goes to standard error."""
    began = time.monotonic()
    done = 0
    bar: Any = None

    def count(more: int) -> None:
        nonlocal bar, done
        is_slow = time.monotonic() - began >= QUIET_SECONDS
        if bar is None and is_slow and _SHOWN.get() and _is_interactive():
            bar = _new_bar(total, unit, done)
        done += more
        if bar is not None:
            bar.update(more)

    try:
        yield count
    finally:
        if bar is not None:
            bar.close()


def _is_interactive() -> bool:
    """Return whether standard error is a terminal or a notebook, and not a log."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _new_bar(total: int, unit: str, done: int) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # its watchdog thread would make forking unsafe

    return Bar(total=total, unit=f" {unit}", initial=done, leave=None)
