"""Medians and minima of trailing windows along the last axis.

Each result is for the window that ends at one row, and the first ``rows - 1`` rows get
none. A result depends on its own window alone, so it does not depend on the block.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdmonitor._base.types import Floats


def trailing_medians(values: Floats, rows: int) -> Floats:
    """Return the median of each window."""
    ordered = np.sort(sliding_window_view(values, rows, axis=-1))
    lower = ordered[..., (rows - 1) // 2]
    if rows % 2:
        return lower
    return np.asarray((lower + ordered[..., rows // 2]) / 2)


def trailing_minima(values: Floats, rows: int) -> Floats:
    """Return the least value of each window."""
    return np.asarray(sliding_window_view(values, rows, axis=-1).min(axis=-1))
