"""Where in a file the reader found each part of its table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdmonitor._base.types import Ints
from pdmonitor._reader.date_cells import date_text
from pdmonitor._reader.grid import Grid

_QUOTED = 10  # how many of the first and of the last unused lines are quoted


@dataclass
class Account:
    """A record of what the reader has found in a file, filled in during reading."""

    kind: str = ""
    sheet: str = ""
    sheets: list[str] = field(default_factory=list)
    delimiter: str = ""
    header: list[int] = field(default_factory=list)  # the lines that name the columns
    dates: list[str] = field(default_factory=list)  # where the dates are, in words
    passed_over: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    quoted: dict[int, list[str]] = field(default_factory=dict)  # cells, by line
    top: dict[int, list[str]] = field(default_factory=dict)  # the first lines' cells

    def begin(self, grid: Grid) -> None:
        """Record a grid's first lines, which are shown if it holds no table."""
        top = grid.take(slice(2 * _QUOTED)).without_empty_rows()
        self.top = _cells(top, range(len(top)))

    def pass_over(self, grid: Grid, used: Sequence[Any]) -> None:
        """Record the lines that are neither empty nor in any of the ``used`` lists."""
        is_used = np.zeros(grid.lines.max(initial=0) + 1, dtype=bool)
        for lines in used:
            is_used[lines] = True
        unused = grid.take(~is_used[grid.lines]).without_empty_rows()
        rows = range(len(unused))
        self.passed_over = unused.lines
        self.quoted = _cells(unused, [*rows[:_QUOTED], *rows[-_QUOTED:]])


def _cells(grid: Grid, rows: Sequence[int]) -> dict[int, list[str]]:
    """Return the cells of some rows as text, by line number."""
    return {
        int(grid.lines[row]): [date_text(cell) for cell in grid.row(row)]
        for row in rows
    }
