"""The complete rows of some series, each numbered from its own first one."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmonitor._base.types import Floats, Ints
from pdmonitor._frames.calendar import NEVER, Calendar


@dataclass(slots=True, eq=False)
class Rows:
    """The rows of several series; entries beyond a series' ``count`` are padding."""

    calendar: Calendar
    labels: list[Any]
    names: list[Sequence[Hashable]]  # of each series' y and x, for messages
    values: Floats  # (variable, series, row), y first
    ordinals: Ints  # (series, row)
    count: Ints
    starts: Ints  # rows before this ordinal are the first calibration's

    def text(self, series: int, row: int) -> str:
        """Return a row's date as it reads in a message."""
        return self.calendar.text(self.ordinals[series, row])

    def of(self, series: int) -> tuple[Ints, Floats]:
        """Return one series' ordinals and (variable, row) values."""
        n = self.count[series]
        return self.ordinals[series, :n], self.values[:, series, :n]

    def draft(self, length: int, *, copy: bool = False) -> "Rows":
        """Return rows with room for ``length``, to append to without changing these.

        Unless ``copy``, the two may share memory: write only beyond ``count``.
        """
        values, ordinals, room = self.values, self.ordinals, self.ordinals.shape[1]
        if length > room or copy:
            new_room = room if length <= room else length + length // 8 + 16
            more = (0, new_room - room)
            values = np.pad(values, ((0, 0), (0, 0), more))
            ordinals = np.pad(ordinals, ((0, 0), more))
        fields = values, ordinals, self.count.copy(), self.starts.copy()
        return Rows(self.calendar, self.labels, self.names, *fields)

    def append(self, series: Any, ordinals: Ints, values: Floats) -> None:
        """Append rows with the same ordinals to some series; call `draft` first."""
        at = cells(series, self.count[series], len(ordinals))
        self.ordinals[at], self.values[:, *at] = ordinals, values
        self.count[series] += len(ordinals)

    def with_series(self, labels: list[Any], names: list[Sequence[Hashable]]) -> "Rows":
        """Return a copy with further series, which have no rows yet."""
        more = (0, len(labels))
        return Rows(
            self.calendar,
            self.labels + labels,
            self.names + names,
            np.pad(self.values, ((0, 0), more, (0, 0))),
            np.pad(self.ordinals, (more, (0, 0))),
            np.pad(self.count, more),
            np.pad(self.starts, more, constant_values=NEVER),
        )


def cells(series: Ints, first: Ints, n: int) -> tuple[Any, Any]:
    """Index n rows of sorted series from each one's first, by slices if possible."""
    if len(series) > 1 and (first != first[0]).any():
        return series[:, None], first[:, None] + np.arange(n)
    low, high, row = int(series[0]), int(series[-1]) + 1, int(first[0])
    together = high - low == len(series)
    return slice(low, high) if together else series, slice(row, row + n)
