"""Turning lists and dicts of settings into crossed dimensions."""

import itertools
import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.arguments import names_of
from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text

MOST_POINTS = 100_000
# A Dataset cannot have a dimension and a data variable of one name.
_NAMED_AS_VARIABLES = names_of(shares_name_with_variable=True)
_LISTS = (list, tuple, range, np.ndarray, pd.Index)
_INT64_LIMIT = 2**63


@dataclass(frozen=True)
class Sweep:
    """The values that one argument takes, and their labels."""

    argument: str
    labels: list[Any]
    values: list[Any]

    @property
    def dimension(self) -> str:
        if self.argument in _NAMED_AS_VARIABLES:
            return f"{self.argument}_name"
        return self.argument


def split_sweeps(
    settings: Mapping[str, Any], never: Collection[str] = ()
) -> tuple[dict[str, Any], list[Sweep]]:
    """Separate fixed settings from swept ones, leaving those in ``never`` fixed."""
    swept = {
        name: value
        for name, value in settings.items()
        if name not in never and isinstance(value, (Mapping, *_LISTS))
    }
    sizes = {name: _size(value) for name, value in swept.items()}
    if math.prod(sizes.values()) > MOST_POINTS:
        shape = " x ".join(f"{size:,} {name}" for name, size in sizes.items())
        raise InputError(
            f"The sweep ({shape}) has more than the limit of {MOST_POINTS:,} points. "
            "Split it over several calls."
        )
    empty = [name for name, size in sizes.items() if not size]
    if empty:
        raise InputError(
            f"The sweep over {empty[0]} is empty. Give at least one value."
        )
    fixed = {name: value for name, value in settings.items() if name not in swept}
    return fixed, [_sweep(name, value) for name, value in swept.items()]


def _size(values: Any) -> int:
    if isinstance(values, range):  # len() overflows on huge ranges
        return max(0, -((values.start - values.stop) // values.step))
    return len(values)


def _sweep(argument: str, given: Any) -> Sweep:
    values = list(given.values() if isinstance(given, Mapping) else given)
    labels = coordinate_labels([_label(item) for item in given])
    if len(set(labels)) < len(labels):
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"The sweep over {argument} has {repeated!r} twice. Drop one.")
    return Sweep(argument, labels, values)


def _label(value: Any) -> Any:
    """Return a value as its own label, or a dict of slopes as "r=1, uc=0"."""
    if not isinstance(value, Mapping | pd.Series):
        return value
    return ", ".join(f"{name}={slope}" for name, slope in value.items())


def coordinate_labels(labels: Sequence[Any]) -> list[Any]:
    """Return labels that netCDF can hold: all integers, all floats or all text."""
    kinds: set[Any] = {type(label) for label in labels}
    if bool not in kinds and all(issubclass(kind, numbers.Real) for kind in kinds):
        if not all(issubclass(kind, numbers.Integral) for kind in kinds):
            return [float(label) for label in labels]
        if all(abs(int(label)) < _INT64_LIMIT for label in labels):
            return [int(label) for label in labels]
    return [label_text(label) for label in labels]


def points(
    fixed: Mapping[str, Any], sweeps: Sequence[Sweep]
) -> Iterator[dict[str, Any]]:
    """Yield the settings at each point, the last sweep varying fastest."""
    arguments = [sweep.argument for sweep in sweeps]
    for values in itertools.product(*(sweep.values for sweep in sweeps)):
        yield {**fixed, **dict(zip(arguments, values, strict=True))}


def point_labels(sweeps: Sequence[Sweep], point: int) -> dict[str, Any]:
    """Return the label of a numbered point along each dimension."""
    if not sweeps:
        return {}
    places = np.unravel_index(point, [len(sweep.labels) for sweep in sweeps])
    return {
        sweep.dimension: sweep.labels[place]
        for sweep, place in zip(sweeps, places, strict=True)
    }
