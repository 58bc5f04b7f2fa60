"""Reading columns of cells as numbers, under either decimal mark."""

import math
import re
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError

MISSING = frozenset(
    {"", ".", "..", "...", ":", "-", "--", "\u2013", "\u2014", "\u2026", "nan", "null"}
    | {"na", "n/a", "n.a.", "#n/a", "#n/a n/a", "#na", "#nv", "<na>", "nd", "none"}
)
_SAME_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
    | dict.fromkeys("\xa0\u202f\u2009", " ")
    | {chr(ord(each) + 0xFEE0): each for each in "0123456789+-.,"}  # full width
)
_FRAME = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)[$€£¥]? ?(?P<late>-?)"
    r"(?P<body>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<power>[eE][-+]?\d+)?"
    r"(?P<last>-?) ?(?P<unit>[%$€£¥]?)(?(open)\))",
    re.ASCII,
)
_BODIES = {
    mark: re.compile(
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ]\d\d\d|[{other}]\d\d(?=[{other}]))+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+"
    )
    for mark, other in (".,", ",.")
}
_HAS_MARK = re.compile("[.,\uff0c\uff0e]")
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?", re.ASCII)


def to_number(cell: Any, mark: str) -> float | None:
    """Return a cell's value under a decimal mark, or None if it has none."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    found = _FRAME.fullmatch(cell.translate(_SAME_SIGNS))
    if not (found and _BODIES[mark].fullmatch(found["body"])):
        return None
    digits = re.sub(rf"[^\d{mark}]", "", found["body"]).replace(mark, ".")
    value = float(digits + (found["power"] or ""))
    negative = found["open"] or "-" in found["sign"] + found["late"] + found["last"]
    return (-value if negative else value) / (100 if found["unit"] == "%" else 1)


def is_number(cell: Any) -> bool:
    """Return whether a cell is a number under either mark."""
    return any(to_number(cell, mark) is not None for mark in ".,")


class _Column:
    """The distinct cells of a column, and what they say about the decimal mark."""

    def __init__(self, cells: Sequence[Any]) -> None:
        self.codes, distinct = pd.factorize(np.array(cells, dtype=object))
        self.cells: list[Any] = distinct.tolist()

    @cached_property
    def evidence(self) -> dict[str, str]:
        """A cell that needs each mark, and under "?" one whose value depends on it."""
        found: dict[str, str] = {}
        marked = [c for c in self.cells if isinstance(c, str) and _HAS_MARK.search(c)]
        for cell in marked:
            if "." in found and "," not in cell and cell.count(".") == 1:
                continue
            point, comma = to_number(cell, "."), to_number(cell, ",")
            if point != comma:
                key = "." if comma is None else "," if point is None else "?"
                found.setdefault(key, cell)
        return found


class NumberReader:
    """Converts a table's columns, settling the decimal mark from all of them."""

    def __init__(
        self,
        columns: dict[str, Sequence[Any]],
        lines: Sequence[int],
        decimal: str | None,
        delimiter: str | None,
        missing: Collection[str],
    ) -> None:
        self.columns = {name: _Column(cells) for name, cells in columns.items()}
        self.lines, self.decimal, self.delimiter = lines, decimal, delimiter
        self.missing = MISSING | {mark.strip().casefold() for mark in missing}

    def read(self, name: str) -> Any:
        """Return numbers, text, or numbers with the odd cell of text left as it is."""
        column, mark = self.columns[name], self._mark(name)
        cells = column.cells
        # Codes such as 007 are labels, and would not survive as numbers.
        if all(isinstance(cell, str) and cell.isdecimal() for cell in cells) and any(
            (cell[0] == "0" and len(cell) > 1) or len(cell) > 15 for cell in cells
        ):
            return np.array(cells, dtype=object)[column.codes]
        values: list[Any] = [
            math.nan if self._is_missing(cell) else to_number(cell, mark)
            for cell in cells
        ]
        n_text = values.count(None)
        if not n_text:
            numbers = np.array(values, dtype=float)
            whole = all(re.fullmatch(r"-?\d{1,15}", str(cell)) for cell in cells)
            return (
                numbers.astype(np.int64)
                if whole and np.isfinite(numbers).all()
                else numbers
            )[column.codes]
        if 2 * n_text >= len(cells) - sum(map(self._is_missing, cells)):
            self._refuse_other_mark(name, mark)
            values = [None if cell == "" else cell for cell in cells]  # "NA" is Namibia
        else:
            values = [c if v is None else v for c, v in zip(cells, values, strict=True)]
        return np.array(values, dtype=object)[column.codes]

    def _is_missing(self, cell: Any) -> bool:
        if isinstance(cell, str):
            return cell.casefold() in self.missing
        return f"{cell:g}" in self.missing if isinstance(cell, int | float) else False

    def _place(self, name: str, cell: str) -> str:
        column = self.columns[name]
        row = int((column.codes == column.cells.index(cell)).argmax())
        return f"{cell!r} (line {self.lines[row]})"

    def _refuse_other_mark(self, name: str, mark: str) -> None:
        cell = self.columns[name].evidence.get("," if mark == "." else ".")
        if self.decimal and cell and all(map(is_number, self.columns[name].cells[:20])):
            raise InputError(
                f"Column {name!r} has {self._place(name, cell)}, which is no number "
                f"with decimal={mark!r}."
            )

    def _mark(self, name: str) -> str:
        if self.decimal:
            return self.decimal
        own = self.columns[name].evidence
        if "." in own and "," in own:
            raise InputError(
                f"Column {name!r} has both {self._place(name, own['.'])} and "
                f"{self._place(name, own[','])}. Use one decimal mark throughout."
            )
        if "," in own:
            return ","
        if "." in own or "?" not in own:
            return "."
        numeric = [
            each
            for each in self.columns.values()
            if each.evidence.keys() - {"?"}
            and all(self._is_missing(cell) or is_number(cell) for cell in each.cells)
        ]
        marks = {mark for each in numeric for mark in each.evidence} - {"?"}
        if len(marks) == 1:
            return marks.pop()
        if self.delimiter == "," and not marks and "," not in own["?"]:
            return "."
        raise InputError(
            f"In column {name!r}, {self._place(name, own['?'])} could have a decimal "
            "mark or a thousands separator. Give decimal='.' or decimal=','."
        )
