"""Slopes that a series is given, and does not estimate from its own rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pdmonitor._base.text import series_key
from pdmonitor._base.types import Floats, Ints
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.regression import combine

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class GivenSlopes:
    """Which regressors have a given slope, and its value.

    The components see y less those terms, and only the other regressors. A user's
    slopes are one row of ``values``, or a row for each of ``series``. Pooled ones have
    a row for each of ``starts``.
    """

    mask: tuple[bool, ...]
    values: Floats  # (start, given regressor)
    starts: Ints | None = None
    covariances: Floats | None = None  # (start, given regressor, given regressor)
    origins: tuple[str, ...] = ()  # the series behind each row, in words
    series: tuple[str, ...] = ()  # each a `series_key`
    n_pooled: int | None = None  # the number of series, less any that joined later

    @classmethod
    def of(cls, slopes: Floats) -> "GivenSlopes | None":
        """Build from a slope for each regressor, with NaN for the estimated ones."""
        mask = ~np.isnan(slopes)
        if not mask.any():
            return None
        return cls(tuple(mask.tolist()), slopes[None, mask])

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {key: row for row, key in enumerate(self.series)}

    def rows_for(self, rows: Rows, series: Ints) -> Ints:
        """Return the row of ``values`` for each of some series."""
        if self.series:
            return np.array([self._row_of[series_key(rows.labels[n])] for n in series])
        starts = rows.starts[series]
        if self.starts is None:
            return np.zeros(len(starts), dtype=np.int64)
        return np.maximum(np.searchsorted(self.starts, starts, side="right") - 1, 0)

    def estimated(self, items: Sequence[_Item]) -> list[_Item]:
        """Given an item for each regressor, return those of the estimated slopes."""
        return [item for item, given in zip(items, self.mask, strict=True) if not given]

    def removed(self, values: Floats, slopes: Floats) -> Floats:
        """Take the given terms out of (variable, series, row) values, y first."""
        x = values[1:]
        mask = np.array(self.mask)
        y = values[0] - combine(slopes, x[mask].swapaxes(0, 1))
        return np.concatenate([y[None], x[~mask]])

    def widened(self, estimated: Any, given: Any) -> Any:
        """Merge (series, regressor) values for the estimated and the given slopes."""
        mask = np.array(self.mask)
        dtype = float if estimated.dtype.kind == "f" else object
        whole = np.empty((len(estimated), len(mask)), dtype)
        whole[:, mask] = given
        whole[:, ~mask] = estimated
        return whole
