"""The complete rows of some series. Each series numbers its rows from zero."""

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
    count: Ints  # how many rows each series has
    starts: Ints  # each series' first calibration uses the rows before this ordinal

    def text(self, series: int, row: int) -> str:
        """Return a row's date as it reads in a message."""
        return self.calendar.text(self.ordinals[series, row])

    def of(self, series: int) -> tuple[Ints, Floats]:
        """Return one series' ordinals and (variable, row) values."""
        count = self.count[series]
        return self.ordinals[series, :count], self.values[:, series, :count]

    def draft(self, length: int, *, copy: bool = False) -> "Rows":
        """Return a version with room for ``length`` rows, for appending to.

        Appending to it does not change these rows. Unless ``copy`` is set, the two may
        share memory, so write only beyond ``count``.
        """
        values = self.values
        ordinals = self.ordinals
        room = ordinals.shape[1]
        if length > room or copy:
            # Spare room saves copying everything again at the next update.
            new_room = room if length <= room else length + length // 8 + 16
            padding = (0, new_room - room)
            values = np.pad(values, ((0, 0), (0, 0), padding))
            ordinals = np.pad(ordinals, ((0, 0), padding))
        count = self.count.copy()
        starts = self.starts.copy()
        return Rows(
            self.calendar, self.labels, self.names, values, ordinals, count, starts
        )

    def append(self, series: Any, ordinals: Ints, values: Floats) -> None:
        """Append rows with the same ordinals to some series; call `draft` first."""
        new_cells = cells(series, self.count[series], len(ordinals))
        self.ordinals[new_cells] = ordinals
        self.values[:, *new_cells] = values
        self.count[series] += len(ordinals)

    def with_series(self, labels: list[Any], names: list[Sequence[Hashable]]) -> "Rows":
        """Return a copy with further series, which have no rows yet."""
        padding = (0, len(labels))
        return Rows(
            self.calendar,
            self.labels + labels,
            self.names + names,
            np.pad(self.values, ((0, 0), padding, (0, 0))),
            np.pad(self.ordinals, (padding, (0, 0))),
            np.pad(self.count, padding),
            np.pad(self.starts, padding, constant_values=NEVER),
        )


def cells(series: Ints, first: Ints, n: int) -> tuple[Any, Any]:
    """Return the (series, row) index of ``n`` rows of each series, from its ``first``.

    ``series`` must be sorted. The index uses slices where it can, as they are faster.
    """
    if len(series) > 1 and (first != first[0]).any():
        return series[:, None], first[:, None] + np.arange(n)
    first_row = int(first[0])
    rows = slice(first_row, first_row + n)
    low = int(series[0])
    high = int(series[-1]) + 1
    if high - low == len(series):
        return slice(low, high), rows
    return series, rows
