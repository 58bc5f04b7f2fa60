"""The arguments of a call, as one frozen object."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

import numpy as np
import pandas as pd

from pdmonitor._base.arguments import ARGUMENTS, names_of
from pdmonitor._base.errors import (
    InputError,
    check_choice,
    check_count,
    check_number,
    suggestion,
)
from pdmonitor._core.contract import (
    Boundary,
    Estimator,
    Randomiser,
    Statistic,
    Variance,
)

_Value = TypeVar("_Value")
Swept: TypeAlias = _Value | Sequence[_Value] | Mapping[Any, _Value]
Regressors: TypeAlias = Swept[Hashable | Sequence[Hashable]]
Slopes: TypeAlias = (
    float | Mapping[Any, Any] | pd.Series | pd.DataFrame | Literal["pooled"] | None
)
Pairs: TypeAlias = Iterable[tuple[Hashable, Hashable]] | Literal["all"] | None
Correction: TypeAlias = Literal["bonferroni", "sidak"] | None
Revisions: TypeAlias = Literal["raise", "keep", "restate"]

_OF_BACKTEST = (*names_of(needs_backtest=True), "executor")


class SharedOptions(TypedDict, total=False):
    """The keyword arguments that all calls share; `monitor` describes them."""

    begin: Any
    end: Any
    time: Hashable
    trend: Swept[str]
    seasonal: Swept[bool | int] | None
    method: Swept[str]
    estimator: Swept[str | Estimator] | None
    variance: Swept[str | Variance] | None
    statistic: Swept[str | Statistic] | None
    randomiser: Swept[str | Randomiser] | None
    boundary: Swept[str | Boundary] | None
    alpha: Swept[float] | None
    gamma: Swept[float | str] | None
    eta: Swept[float] | None
    kernel: Swept[str] | None
    bandwidth: Swept[float | str] | None
    horizon: Swept[int] | None
    seed: Swept[int]
    draws: int
    missing: Literal["raise", "drop"]
    beta: Slopes | Sequence[Slopes]
    margin: Swept[float | pd.Series | None]
    direction: Swept[str | None]
    calibration: Swept[str]
    exclude: Any


class Options(SharedOptions, total=False):
    """The shared arguments and ``replications``.

    `power` takes only the shared ones, because its own ``replications`` counts its
    bootstrap samples.
    """

    replications: Swept[int] | None


@dataclass(frozen=True)
class Settings:
    """The arguments that a monitor was made with; None is an argument left out.

    `monitor`, `backtest` and `calibrate` describe the fields. After `Monitor.load`
    dates are text, and a component that was given as an object is its description.
    """

    y: Hashable = None
    x: Regressors = None
    start: Any = None
    begin: Any = None
    end: Any = None
    time: Hashable = None
    by: Hashable = None
    pairs: Pairs = None
    trend: Swept[str] | None = "c"  # None if calibration= may choose it
    seasonal: Swept[bool | int] | None = None
    method: Swept[str] = "randomised"
    estimator: Swept[str | Estimator] | None = None
    variance: Swept[str | Variance] | None = None
    statistic: Swept[str | Statistic] | None = None
    randomiser: Swept[str | Randomiser] | None = None
    boundary: Swept[str | Boundary] | None = None
    alpha: Swept[float] | None = None
    gamma: Swept[float | str] | None = None
    eta: Swept[float] | None = None
    kernel: Swept[str] | None = None
    bandwidth: Swept[float | str] | None = None
    horizon: Swept[int] | None = None
    seed: Swept[int] = 0
    draws: int = 1000
    missing: Literal["raise", "drop"] = "raise"
    correction: Correction = None
    restart: int | None = None
    renew: int | None = None
    revisions: Revisions = "raise"
    tolerance: float = 1e-6
    errors: Literal["record", "raise"] = "record"
    keep: Literal["paths", "summary"] = "paths"
    chunk_size: int | None = None
    progress: bool = True
    beta: Slopes | Sequence[Slopes] = None
    margin: Swept[float | pd.Series | None] = None
    direction: Swept[str | None] = None
    calibration: Swept[str] | None = None
    exclude: Any = None
    replications: Swept[int] | None = None


def settings_of(function: str, options: Mapping[str, Any], **named: Any) -> Settings:
    """Return a call's settings, checking those that cannot be swept."""
    check_options(function, options, Options.__annotations__)
    arguments = {**options, **named}
    # An argument of None takes its default.
    chosen = {name: value for name, value in arguments.items() if value is not None}
    settings = Settings(**chosen)
    if options.get("trend") is None and _asks_for_auto(settings.calibration):
        settings = dataclasses.replace(settings, trend=None)
    check_fixed(settings)
    return settings


def _asks_for_auto(calibration: Any) -> bool:
    """Return whether ``calibration`` is "auto", or is a sweep that includes it."""
    if isinstance(calibration, Mapping):
        calibration = list(calibration.values())
    values = np.ravel(np.array(calibration, object))
    return any(str(value) == "auto" for value in values)


def check_fixed(settings: Settings) -> None:
    """Check the settings that cannot be swept."""
    check_number("tolerance", settings.tolerance, 0, 1)
    for argument in ARGUMENTS:
        value = getattr(settings, argument.name)
        if value is None:
            continue
        if argument.choices:
            check_choice(argument.name, value, argument.choices)
        if argument.count_range:
            check_count(argument.name, value, *argument.count_range)
    if settings.renew and settings.horizon is None:
        raise InputError("renew= needs horizon=, the number of steps between renewals.")


def check_options(function: str, options: Iterable[str], known: Iterable[str]) -> None:
    """Refuse an unknown keyword, as Python would, with a hint."""
    known = list(known)
    for name in options:
        if name not in known:
            hint = suggestion(name, known)
            if name in _OF_BACKTEST:
                hint = " That is an argument of backtest()."
            raise TypeError(f"{function}() has no argument {name!r}.{hint}")


def given(settings: Settings, names: Iterable[str] | None = None) -> dict[str, Any]:
    """Return the named fields, by default all, leaving out those that are None."""
    names = names or (field.name for field in dataclasses.fields(settings))
    values = {name: getattr(settings, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}
