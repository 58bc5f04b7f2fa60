"""Outlying rows and frozen prices, which a report should name."""

from typing import Any

import numpy as np

from pdmonitor._base.types import Bools, Floats
from pdmonitor._driver.results import Results
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.outliers import FEWEST_FROZEN, longest_freeze, without_outliers

# Only series with a squared change over this many times the mean can have an outlier.
_JUMP_RATIO = 18.0
_CELLS_AT_ONCE = 2**16


def suspect_rows(rows: Rows, results: Results, ran: Bools) -> dict[str, Any]:
    """Return the first outlier and the longest freeze of each (point, series) run."""
    n_series, width = rows.ordinals.shape
    facts: dict[str, Any] = {
        "outlier_time": np.full(n_series, NEVER),
        "n_outliers": np.zeros(n_series, np.int64),
        "frozen_time": np.full(n_series, NEVER),
        "n_frozen": np.zeros(n_series, np.int64),
        "frozen_column": np.full(n_series, "", dtype=object),
    }
    blanks = {name: values[:1].copy() for name, values in facts.items()}
    wanted = np.asarray(ran.any(axis=0))
    size = max(1, _CELLS_AT_ONCE // width)
    for first in range(0, n_series, size):
        span = slice(first, first + size)
        suspects = first + np.flatnonzero(_suspects(rows, span) & wanted[span])
        for series in suspects.tolist():
            _, values = rows.of(series)
            m = int(results["m"][0, series])
            described = describe_suspect_rows(values, m, rows.names[series])
            for name, value in described.items():
                facts[name][series] = value
    return {name: np.where(ran, fact, blanks[name]) for name, fact in facts.items()}


def _suspects(rows: Rows, span: slice) -> Bools:
    """Screen cheaply for series with a large jump or several repeated values."""
    count = rows.count[span]
    values = rows.values[:, span]
    changes = values[..., 1:] - values[..., :-1]
    if count.min() <= changes.shape[2]:  # ignore the padding after a short series
        changes *= np.arange(changes.shape[2]) < count[:, None] - 1
    repeats = count - 1 - (changes != 0).sum(axis=2, dtype=np.int32)
    np.square(changes, out=changes)
    largest = changes.max(axis=2, initial=0)
    total = changes.sum(axis=2)
    jumps = largest * (count - 1) > _JUMP_RATIO * total
    return np.asarray((jumps | (repeats >= FEWEST_FROZEN - 1)).any(axis=0))


def describe_suspect_rows(values: Floats, m: int, names: Any) -> dict[str, Any]:
    """Return the outliers and longest freeze in one series' (variable, row) values."""
    facts: dict[str, Any] = {}
    _, _, is_outlier = without_outliers(values[:1], values[None, 1:], "c", m)
    outliers = np.flatnonzero(is_outlier)
    if outliers.size:
        facts.update(outlier_time=outliers[0], n_outliers=outliers.size)
    freezes = [longest_freeze(variable) for variable in values]
    lengths = [length for _, length in freezes]
    column = lengths.index(max(lengths))
    first, length = freezes[column]
    if length:
        facts.update(
            frozen_time=first, n_frozen=length, frozen_column=str(names[column])
        )
    return facts
