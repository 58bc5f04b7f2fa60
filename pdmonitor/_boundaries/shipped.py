"""Reading the shipped tables of critical values, and interpolating in them."""

import csv
import functools
from importlib import resources

import numpy as np
from scipy import special

from pdmonitor._types import Floats

HIGHEST_ALPHA = 0.25


@functools.cache
def read_table(name: str, n_keys: int) -> tuple[Floats, dict[tuple[str, ...], Floats]]:
    """Return a table's levels, and its rows by their first ``n_keys`` cells."""
    text = (resources.files(__package__) / "tables" / name).read_text("utf-8")
    header, *rows = csv.reader(text.splitlines())
    return np.array(header[n_keys:], dtype=float), {
        tuple(row[:n_keys]): np.array(row[n_keys:], dtype=float) for row in rows
    }


def interpolate(
    grid: Floats, alphas: Floats, values: Floats, point: float, alpha: float
) -> float:
    """Interpolate (grid, alphas) values by monotone cubics; alphas run downwards."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    # Against normal quantiles the values are nearly straight lines.
    at_level = PchipInterpolator(-special.ndtri(alphas), values, axis=1)
    return float(PchipInterpolator(grid, at_level(-special.ndtri(alpha)))(point))
