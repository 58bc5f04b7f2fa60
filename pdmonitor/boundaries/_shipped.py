"""Reading the shipped tables of critical values, and interpolating in them."""

import csv
import functools
from collections.abc import Mapping
from importlib import resources
from types import MappingProxyType

import numpy as np
from scipy import special

from pdmonitor._base.types import Floats, frozen

HIGHEST_ALPHA = 0.25


@functools.cache
def read_table(
    name: str, n_keys: int
) -> tuple[Floats, Mapping[tuple[str, ...], Floats]]:
    """Return a table's alphas, and its rows keyed by their first ``n_keys`` cells."""
    text = (resources.files(__package__) / "tables" / name).read_text("utf-8")
    header, *rows = csv.reader(text.splitlines())
    values = frozen(np.array([row[n_keys:] for row in [header, *rows]], dtype=float))
    keys = [tuple(row[:n_keys]) for row in rows]
    rows_by_key = dict(zip(keys, values[1:], strict=True))
    return values[0], MappingProxyType(rows_by_key)


def interpolate(
    grid: Floats, alphas: Floats, values: Floats, point: float, levels: list[float]
) -> Floats:
    """Interpolate a (grid, alphas) table at one grid ``point`` and at some ``levels``.

    Both directions use monotone cubics. ``alphas`` must be in descending order.
    """
    from scipy.interpolate import PchipInterpolator  # slow to import

    # Against normal quantiles the values are nearly straight lines.
    over_alphas = PchipInterpolator(-special.ndtri(alphas), values, axis=1)
    over_grid = PchipInterpolator(grid, over_alphas(-special.ndtri(levels)))
    return np.asarray(over_grid(point))
