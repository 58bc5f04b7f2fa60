"""Holding a whole panel to one false-alarm rate."""

import dataclasses
from typing import Any

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._core.wiring import Pipeline
from pdmonitor._run.literals import name_and_fields
from pdmonitor.boundaries import WeightedBoundary

_DEFAULT_ALPHA = 0.05
_ROUNDING = 1e-9  # relative


def asked_alpha(alpha: Any, boundary: Any) -> float:
    """Return the level that ``alpha`` or a boundary object sets, uncorrected."""
    description = name_and_fields(boundary)
    if description:
        _, fields = description
        return float(fields["alpha"])
    return float(alpha or _DEFAULT_ALPHA)


def _level(alpha: float, correction: str, n_series: int) -> float:
    """Return the level for each series that holds the whole panel to alpha."""
    if correction == "sidak":
        return float(1 - (1 - alpha) ** (1 / n_series))
    return alpha / n_series


def lapse(correction: str, asked: float, level: float, n_series: int) -> str:
    """Return a warning if series have joined since ``level`` was set, or else ""."""
    if level <= _level(asked, correction, n_series) * (1 + _ROUNDING):
        return ""
    return Message(
        f"The correction no longer holds, because series have joined. Each of the "
        f"{n_series:,} keeps the level {level:.2g}, so {n_series * level:.2g} false "
        f"alarms are expected among them over a horizon, and not {asked:g}. To correct "
        "for them all, ",
        remedy("new monitor"),
        ".",
    )


def corrected(pipeline: Pipeline, correction: str, n_series: int) -> Pipeline:
    """Lower a pipeline's alpha by the Bonferroni or Sidak correction."""
    boundary: Any = pipeline.boundary
    if "alpha" not in {field.name for field in dataclasses.fields(boundary)}:
        raise InputError(
            f"correction= lowers the boundary's alpha, and {type(boundary).__name__} "
            "has no field of that name. Leave out correction=, or use a boundary with "
            "an alpha."
        )
    changes: dict[str, Any] = {"alpha": _level(boundary.alpha, correction, n_series)}
    if isinstance(boundary, WeightedBoundary):
        if not isinstance(boundary.critical, str):
            raise InputError("correction= cannot change a critical value that you fix.")
        # The Brownian limit understates the far tail many times over.
        changes["critical"] = "finite-sample"
    try:
        boundary = dataclasses.replace(boundary, **changes)
    except InputError as error:
        raise InputError(
            f"correction={correction!r} over {n_series:,} series needs a level below "
            f"the reach of {type(boundary).__name__}: {error}"
        ) from None
    return dataclasses.replace(pipeline, boundary=boundary)
