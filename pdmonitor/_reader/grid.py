"""A file's cells, by column, whatever its format."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.types import Bools, Ints

_READY = -1


@dataclass(frozen=True)
class Column:
    """A factorised column: each row's code in ``cells``, or its value in ``ready``.

    Tests and conversions are applied once to each distinct cell.
    """

    cells: list[Any]
    codes: np.ndarray
    ready: Any = None  # floats that are already parsed, where the code is _READY

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Column":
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
        if (code := self.codes[row]) != _READY:
            return self.cells[code]
        value = float(self.ready[row])
        return "" if np.isnan(value) else value

    def take(self, rows: Any) -> "Column":
        """Return some rows, without the cells that only others had."""
        codes = self.codes[rows]
        used = np.zeros(len(self.cells) + 1, dtype=bool)
        used[codes] = True
        cells = list(itertools.compress(self.cells, used))
        if len(cells) < len(self.cells):
            renumbered = np.append(used[:-1].cumsum() - 1, _READY).astype(np.int32)
            codes = renumbered.take(codes)
        return Column(cells, codes, self.ready[rows] if used[-1] else None)

    def sample(self, n: int) -> list[Any]:
        """Return the first cells that are not empty."""
        cells = (self[row] for row in range(min(len(self.codes), 20 * n)))
        return list(itertools.islice((cell for cell in cells if cell != ""), n))

    def test(self, question: Callable[[Any], object]) -> Bools:
        """Return for which rows a cell passes a test; a ready value never does."""
        answers: Bools = np.array([*map(bool, map(question, self.cells)), False])
        return answers.take(self.codes)

    def is_empty(self) -> Bools:
        empty = self.test(lambda cell: cell == "")
        if self.ready is not None:
            empty |= (self.codes == _READY) & np.isnan(self.ready)
        return empty

    def as_cells(self) -> "Column":
        """Return the column with a cell for every row, ready values included."""
        if self.ready is None:
            return self
        return Column.of([whole_as_int(self[row]) for row in range(len(self.codes))])

    def mapped(self, function: Callable[[Any], Any]) -> "Column":
        return Column(list(map(function, self.cells)), self.codes, self.ready)

    @classmethod
    def stacked(cls, columns: Sequence["Column"]) -> "Column":
        """Return columns one after another."""
        firsts = np.cumsum([0, *(len(each.cells) for each in columns)]).tolist()
        codes = [
            np.where(each.codes == _READY, each.codes, each.codes + first)
            for each, first in zip(columns, firsts, strict=False)
        ]
        ready = None
        if any(each.ready is not None for each in columns):
            ready = np.concatenate(
                [
                    np.zeros(len(c.codes)) if c.ready is None else c.ready
                    for c in columns
                ]
            )
        return cls(
            [cell for each in columns for cell in each.cells],
            np.concatenate(codes),
            ready,
        )


def whole_as_int(cell: Any) -> Any:
    """Return 1990 for a spreadsheet's 1990.0."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


@dataclass(frozen=True)
class Grid:
    """Columns of equal length, and each row's line and number of fields."""

    columns: list[Column]
    lines: Ints
    lengths: Ints | None  # None where all rows are full

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]], lines: Ints) -> "Grid":
        columns = map(Column.of, itertools.zip_longest(*rows, fillvalue=""))
        return cls(list(columns), lines, np.array(list(map(len, rows)), dtype=np.int64))

    @classmethod
    def stacked(cls, grids: Sequence["Grid"]) -> "Grid":
        """Return grids one after another, as wide as the widest."""
        columns = [
            Column.stacked([grid._column(n) for grid in grids])
            for n in range(max(len(grid.columns) for grid in grids))
        ]
        lengths = [
            np.full(len(g.lines), len(g.columns)) if g.lengths is None else g.lengths
            for g in grids
        ]
        return cls(
            columns, np.concatenate([g.lines for g in grids]), np.concatenate(lengths)
        )

    def _column(self, n: int) -> Column:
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
