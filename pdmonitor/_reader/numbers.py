"""Reading columns of cells as numbers, under either decimal mark."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Ints
from pdmonitor._reader.grid import Column
from pdmonitor._reader.options import Options

MISSING = frozenset(
    {"", ".", "..", "...", ":", "-", "--", "\u2013", "\u2014", "\u2026", "nan", "null"}
    | {"***", "****"}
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
_SPACES = str.maketrans("\xa0\u202f\u2009\u2007", "    ", "\u200b\ufeff")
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


def with_plain_spaces(cell: Any) -> Any:
    """Make a label's non-breaking spaces plain, and remove invisible ones."""
    return (
        cell.translate(_SPACES).strip()
        if isinstance(cell, str) and not cell.isascii()
        else cell
    )


def numeric_marks(marks: Iterable[str]) -> list[float]:
    """Return the missing-value marks that are numbers, such as -999, as floats."""
    values = []
    for mark in marks:
        value = to_number(mark.strip(), ".")
        if value is None:
            value = to_number(mark.strip(), ",")
        if value is not None:
            values.append(value)
    return values


def plain_mark(
    cells: Sequence[Any], delimiter: str, marks: Iterable[str]
) -> str | None:
    """Return the decimal mark, or "whole", if pandas can parse such cells safely."""
    missing = MISSING | {mark.casefold() for mark in marks}
    cells = [cell for cell in cells if cell.casefold() not in missing]
    # What could be dates or codes must stay text.
    if all(
        re.fullmatch(r"\d{4}\.\d\d?|0\d+|\d{4}|\d{6}|\d{8,}", cell) for cell in cells
    ):
        return None
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,14})", cell) for cell in cells):
        return (
            "whole" if delimiter == "," and 2 * len(set(cells)) > len(cells) else None
        )
    found = _evidence(cells)
    for mark in ".,":
        settled = mark in found or (mark, delimiter) == (".", ",")
        if (
            settled
            and all(_PLAIN.fullmatch(c.replace(mark, ".")) for c in cells)
            and found.keys() <= {mark, "?"}
        ):
            return mark
    return None


def _evidence(cells: Iterable[Any]) -> dict[str, str]:
    """Return an example cell for each decimal mark, and an ambiguous one as "?"."""
    found: dict[str, str] = {}
    for cell in cells:
        if not (isinstance(cell, str) and _HAS_MARK.search(cell)):
            continue
        if "." in found and "," not in cell and cell.count(".") == 1:
            continue
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if point == comma:
            continue
        if comma is None:
            found.setdefault(".", cell)
        elif point is None:
            found.setdefault(",", cell)
        else:
            found.setdefault("?", cell)
    return found


class NumberReader:
    """Converts a table's columns, settling the decimal mark from all of them."""

    def __init__(
        self, columns: Sequence[tuple[str, Column]], lines: Ints, options: Options
    ) -> None:
        self.names, self.columns = [n for n, _ in columns], [c for _, c in columns]
        self.lines = lines
        self.decimal = options.decimal
        self.delimiter = options.delimiter
        self.missing = MISSING | {mark.strip().casefold() for mark in options.na_values}
        self.missing_values = numeric_marks(options.na_values)
        self.evidence = functools.cache(lambda n: _evidence(self.columns[n].cells))

    def read(self, n: int) -> Any:
        """Return numbers, text, or numbers with the odd cell of text left as it is."""
        column, mark = self.columns[n], self._mark(n)
        cells, codes = column.cells, column.codes
        # Codes such as 007 are labels, and would not survive as numbers.
        if (
            column.ready is None
            and all(isinstance(cell, str) and cell.isdecimal() for cell in cells)
            and any(
                (cell[0] == "0" and len(cell) > 1) or len(cell) > 15 for cell in cells
            )
        ):
            return _labels(cells, codes)
        values = [
            math.nan if self._is_missing(c) else to_number(c, mark) for c in cells
        ]
        words = {
            cell for cell, value in zip(cells, values, strict=True) if value is None
        }
        known = {cell for cell in cells if words and not self._is_missing(cell)}
        if words and column.ready is None and 2 * len(words) >= len(known):
            self._refuse_other_mark(n, mark)
            # Among labels only an empty cell is missing: "NA" may be Namibia.
            return _labels([None if c == "" else c for c in cells], codes)
        if words and _are_codes(column, known, words):
            return _labels([c if c in known else None for c in cells], codes)
        numbers = np.array([*values, None], dtype=float)[codes]
        if column.ready is not None:
            np.copyto(numbers, column.ready, where=codes < 0)
        if self.missing_values:
            numbers[np.isin(numbers, self.missing_values)] = np.nan
        if words:
            mixed, is_word = numbers.astype(object), column.test(words.__contains__)
            mixed[is_word] = np.array(cells, dtype=object)[codes[is_word]]
            return mixed
        whole = all(re.fullmatch(r"-?\d{1,15}", str(cell)) for cell in cells)
        return (
            numbers.astype(np.int64)
            if whole
            and (numbers == np.floor(numbers)).all()
            and np.abs(numbers).max() < 1e15
            else numbers
        )

    def _is_missing(self, cell: Any) -> bool:
        return isinstance(cell, str) and cell.casefold() in self.missing

    def _place(self, n: int, cell: str) -> str:
        row = int(self.columns[n].test(lambda each: each == cell).argmax())
        return f"{cell!r} (line {self.lines[row]})"

    def _refuse_other_mark(self, n: int, mark: str) -> None:
        cell = self.evidence(n).get("," if mark == "." else ".")
        if self.decimal and cell and all(map(is_number, self.columns[n].cells[:20])):
            raise InputError(
                f"Column {self.names[n]!r} has {self._place(n, cell)}, which is no "
                f"number with decimal={mark!r}."
            )

    def _mark(self, n: int) -> str:
        """Return a column's decimal mark, from its own cells or the other columns'."""
        if self.decimal:
            return self.decimal
        own, name = self.evidence(n), self.names[n]
        if "." in own and "," in own:
            raise InputError(
                f"Column {name!r} has both {self._place(n, own['.'])} and "
                f"{self._place(n, own[','])}. Use one decimal mark throughout."
            )
        if "," in own:
            return ","
        if "." in own or "?" not in own or self.columns[n].ready is not None:
            return "."
        marks = {
            mark
            for other, column in enumerate(self.columns)
            if (found := self.evidence(other).keys() - {"?"})
            and all(self._is_missing(cell) or is_number(cell) for cell in column.cells)
            for mark in found
        }
        if len(marks) == 1:
            return marks.pop()
        if self.delimiter == "," and not marks and "," not in own["?"]:
            return "."
        raise InputError(
            f"In column {name!r}, {self._place(n, own['?'])} could have a decimal "
            "mark or a thousands separator. Give decimal='.' or decimal=','."
        )


def _are_codes(column: Column, known: set[Any], words: set[Any]) -> bool:
    """Return whether cells are labels such as 7203 and 130A, and not values.

    Should they be values after all, the monitor still reads these as numbers.
    """
    numbers = list(map(str, known - words))
    if column.ready is not None or not all(map(_PLAIN.fullmatch, numbers)):
        return False
    repeat = 3 * len(known) <= len(column.codes)
    are_padded = len(set(map(len, numbers))) == 1 and len(numbers[0]) > 2
    are_padded |= any(each[0] == "0" and each[1:] != "" for each in numbers)
    return repeat or (are_padded and all(map(str.isdecimal, numbers)))


def _labels(cells: list[Any], codes: Any) -> Any:
    texts = [
        str(c) if isinstance(c, int | float) else with_plain_spaces(c) for c in cells
    ]
    return pd.Series(texts).array.take(codes)
