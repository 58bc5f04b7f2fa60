"""Errors and warnings, and the checks that raise them for settings."""

import difflib
import importlib.util
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Self

from pdmonitor._base.remedies import Message


class InputError(ValueError):
    """The data, a setting or a file cannot be used. The message says why."""

    def within(self, place: str) -> Self:
        """Put ``place`` before the message, and return this error."""
        self.args = (Message(place, " ", self),)
        return self


class OtherFrameError(InputError):
    """A frame is not the one that a result came from."""


class UnusedOptionError(InputError):
    """An option given to ``read_table`` does not apply to the file."""

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


class SeriesError(InputError):
    """One series cannot be run; in a panel, ``status`` records why."""

    def __init__(self, message: str, status: str = "failed") -> None:
        super().__init__(message)
        self.status = status


class MismatchedComponentsWarning(UserWarning):
    """The components do not fit together, so ``alpha`` is not the false-alarm rate."""


class ShortCalibrationWarning(UserWarning):
    """Fewer than 50 rows calibrate, so false alarms may exceed ``alpha``."""


class SkippedPeriodsWarning(UserWarning):
    """A regular series lacks some periods; its rows count as consecutive."""


class SkippedSeriesWarning(UserWarning):
    """Some series of a panel could not be run; ``status`` says why."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package, however deep the call."""
    package = str(Path(__file__).parents[1])
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(category(message), stacklevel=level)


def require(module: str, extra: str, purpose: str) -> None:
    """Raise an error that names the extra, unless an optional package is installed."""
    if importlib.util.find_spec(module) is None:
        raise ImportError(
            f"{purpose} needs {module}, from pdmonitor's extra '{extra}'. In the "
            f'checkout run pip install ".[{extra}]", or anywhere pip install {module}.'
        )


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join the first few items for a message."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" for the nearest known name, if one is near."""
    by_text = {str(name).strip().casefold(): name for name in known}
    text = str(word).strip().casefold()
    near = difflib.get_close_matches(text, by_text, n=1, cutoff=0.5)
    return f" Did you mean {by_text[near[0]]!r}?" if near else ""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Require a string that is among ``choices``."""
    if not (isinstance(value, str) and value in choices):
        options = ", ".join(map(repr, choices))
        raise InputError(
            f"{name} must be one of {options}, not {value!r}."
            + suggestion(value, choices)
        )


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    exclusive: bool = False,
) -> None:
    """Require a finite number between two limits."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        inside = low < number < high if exclusive else low <= number <= high
        if inside and math.isfinite(number):
            return
    if math.isfinite(high):
        between = "strictly between" if exclusive else "between"
        limits = f" {between} {low:g} and {high:g}"
    elif math.isfinite(low):
        limits = f" {'above' if exclusive else 'of at least'} {low:g}"
    else:
        limits = " that is finite"
    raise InputError(f"{name} must be a number{limits}, not {value!r}.")


def check_count(name: str, value: object, low: int, high: float = math.inf) -> None:
    """Require a whole number between two limits."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= int(value) <= high):  # type: ignore[call-overload]
        limits = f"from {low} to {high:,}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}.")
