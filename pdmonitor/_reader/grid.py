"""A file's cells, by column, whatever its format."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.types import Bools, Ints

_READY = -1  # the code of a row whose value is an already parsed float


@dataclass(frozen=True)
class Column:
    """A column that stores each distinct cell once, and a code for each row.

    A row's code is the position of its cell in ``cells``. Rows that pandas has already
    parsed as floats have the code -1, and their values are in ``ready``. Tests and
    conversions are applied once to each distinct cell.
    """

    cells: list[Any]
    codes: np.ndarray
    ready: Any = None  # floats that are already parsed, where the code is _READY

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Column":
        """Return a column of some cells, with the spaces round any text removed."""
        codes, distinct = pd.factorize(np.fromiter(cells, object, len(cells)))
        stripped = [c.strip() if isinstance(c, str) else c for c in distinct.tolist()]
        return cls(stripped, codes.astype(np.int32))

    @classmethod
    def of_series(cls, values: "pd.Series[Any]") -> "Column":
        """Return what pandas has read, as text or as floats."""
        if values.dtype.kind == "f":
            return cls([], np.full(len(values), _READY, np.int32), values.to_numpy())
        codes, distinct = values.factorize()
        codes[codes < 0] = len(distinct)
        cells = [*(str(cell).strip() for cell in distinct.tolist()), ""]
        return cls(cells, codes.astype(np.int32))

    def __getitem__(self, row: int) -> Any:
        code = self.codes[row]
        if code != _READY:
            return self.cells[code]
        value = float(self.ready[row])
        return "" if np.isnan(value) else value

    def take(self, rows: Any) -> "Column":
        """Return some rows, dropping the distinct cells that none of them uses."""
        codes = self.codes[rows]
        # The extra last entry is the one that the code _READY selects.
        used = np.zeros(len(self.cells) + 1, dtype=bool)
        used[codes] = True
        cells = list(itertools.compress(self.cells, used))
        if len(cells) < len(self.cells):
            renumbered = np.append(used[:-1].cumsum() - 1, _READY).astype(np.int32)
            codes = renumbered.take(codes)
        return Column(cells, codes, self.ready[rows] if used[-1] else None)

    def sample(self, n: int) -> list[Any]:
        """Return up to ``n`` of the first cells that are not empty."""
        cells = (self[row] for row in range(min(len(self.codes), 20 * n)))
        return list(itertools.islice((cell for cell in cells if cell != ""), n))

    def test(self, question: Callable[[Any], object]) -> Bools:
        """Return whether each row's cell passes a test. Parsed floats never pass."""
        passes = [bool(question(cell)) for cell in self.cells]
        answers: Bools = np.array([*passes, False])  # the code _READY selects the last
        return answers.take(self.codes)

    def is_empty(self) -> Bools:
        empty = self.test(lambda cell: cell == "")
        if self.ready is not None:
            empty |= (self.codes == _READY) & np.isnan(self.ready)
        return empty

    def as_cells(self) -> "Column":
        """Return the column with its parsed floats turned into ordinary cells."""
        if self.ready is None:
            return self
        return Column.of([whole_as_int(self[row]) for row in range(len(self.codes))])

    def mapped(self, function: Callable[[Any], Any]) -> "Column":
        """Return the column with a function applied to each distinct cell."""
        return Column(list(map(function, self.cells)), self.codes, self.ready)

    @classmethod
    def stacked(cls, columns: Sequence["Column"]) -> "Column":
        """Return columns one after another."""
        offsets = np.cumsum([0, *(len(column.cells) for column in columns)]).tolist()
        codes = [
            np.where(column.codes == _READY, column.codes, column.codes + offset)
            for column, offset in zip(columns, offsets, strict=False)
        ]
        ready = None
        if any(column.ready is not None for column in columns):
            ready = np.concatenate(
                [
                    np.zeros(len(column.codes))
                    if column.ready is None
                    else column.ready
                    for column in columns
                ]
            )
        cells = [cell for column in columns for cell in column.cells]
        return cls(cells, np.concatenate(codes), ready)


def whole_as_int(cell: Any) -> Any:
    """Return 1990 for a spreadsheet's 1990.0."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


@dataclass(frozen=True)
class Grid:
    """Columns of equal length, with each row's line number and number of fields."""

    columns: list[Column]
    lines: Ints
    lengths: Ints | None  # None where all rows are full

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]], lines: Ints) -> "Grid":
        transposed = itertools.zip_longest(*rows, fillvalue="")
        columns = [Column.of(cells) for cells in transposed]
        lengths = np.array([len(row) for row in rows], dtype=np.int64)
        return cls(columns, lines, lengths)

    @classmethod
    def stacked(cls, grids: Sequence["Grid"]) -> "Grid":
        """Return grids one after another, as wide as the widest."""
        columns = [
            Column.stacked([grid._column(n) for grid in grids])
            for n in range(max(len(grid.columns) for grid in grids))
        ]
        lengths = [
            np.full(len(grid.lines), len(grid.columns))
            if grid.lengths is None
            else grid.lengths
            for grid in grids
        ]
        lines = np.concatenate([grid.lines for grid in grids])
        return cls(columns, lines, np.concatenate(lengths))

    def _column(self, n: int) -> Column:
        """Return a column, or an empty one if the grid is too narrow to have it."""
        if n < len(self.columns):
            return self.columns[n]
        return Column([""], np.zeros(len(self.lines), np.int32))

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int) -> list[Any]:
        return [column[row] for column in self.columns]

    def take(self, rows: Any) -> "Grid":
        lengths = None if self.lengths is None else self.lengths[rows]
        return Grid(
            [column.take(rows) for column in self.columns], self.lines[rows], lengths
        )

    def without_empty_rows(self) -> "Grid":
        empty = np.ones(len(self), dtype=bool)
        for column in self.columns:
            empty &= column.is_empty()
            if not empty.any():
                return self
        return self.take(~empty)
