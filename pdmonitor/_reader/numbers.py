"""Reading columns of cells as numbers, under either decimal mark."""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Floats, Ints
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
# A number's digits, and what may stand round them: brackets, signs and a unit.
_FRAME = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)[$€£¥]? ?(?P<late>-?)"
    r"(?P<body>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<power>[eE][-+]?\d+)?"
    r"(?P<last>-?) ?(?P<unit>[%$€£¥]?)(?(open)\))",
    re.ASCII,
)
# The digits under each decimal mark, with thousands in Western or Indian groups.
_BODIES = {
    mark: re.compile(
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ]\d\d\d|[{other}]\d\d(?=[{other}]))+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+"
    )
    for mark, other in (".,", ",.")
}
_MOST_EXACT_DIGITS = 15  # a float may not hold a longer integer exactly
_SPACES = str.maketrans("\xa0\u202f\u2009\u2007", "    ", "\u200b\ufeff")
_HAS_MARK = re.compile("[.,\uff0c\uff0e]")
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?", re.ASCII)


def to_number(cell: Any, mark: str) -> float | None:
    """Return a cell's value under a decimal mark, or None if it has none."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    match = _FRAME.fullmatch(cell.translate(_SAME_SIGNS))
    if not (match and _BODIES[mark].fullmatch(match["body"])):
        return None
    digits = re.sub(rf"[^\d{mark}]", "", match["body"]).replace(mark, ".")
    value = float(digits + (match["power"] or ""))
    negative = match["open"] or "-" in match["sign"] + match["late"] + match["last"]
    if negative:
        value = -value
    return value / 100 if match["unit"] == "%" else value


def is_number(cell: Any) -> bool:
    """Return whether a cell is a number under either mark."""
    return any(to_number(cell, mark) is not None for mark in ".,")


def with_plain_spaces(cell: Any) -> Any:
    """Make a label's non-breaking spaces plain, and remove invisible ones."""
    if isinstance(cell, str) and not cell.isascii():
        return cell.translate(_SPACES).strip()
    return cell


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
    """Return the decimal mark under which pandas can safely parse such cells.

    The result is "whole" for integers, and None if the cells must be read as text.
    ``marks`` are the user's marks for missing values.
    """
    missing = MISSING | {mark.casefold() for mark in marks}
    cells = [cell for cell in cells if cell.casefold() not in missing]
    # What could be dates or codes must stay text.
    if all(
        re.fullmatch(r"\d{4}\.\d\d?|0\d+|\d{4}|\d{6}|\d{8,}", cell) for cell in cells
    ):
        return None
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,14})", cell) for cell in cells):
        mostly_distinct = 2 * len(set(cells)) > len(cells)  # codes would repeat
        return "whole" if delimiter == "," and mostly_distinct else None
    examples = _evidence(cells)
    for mark in ".,":
        settled = mark in examples or (mark, delimiter) == (".", ",")
        if (
            settled
            and all(_PLAIN.fullmatch(c.replace(mark, ".")) for c in cells)
            and examples.keys() <= {mark, "?"}
        ):
            return mark
    return None


def _evidence(cells: Iterable[Any]) -> dict[str, str]:
    """Return, for each decimal mark, a cell that is a number only under that mark.

    The key "?" has a cell such as 1.234, whose value depends on the mark.
    """
    examples: dict[str, str] = {}
    for cell in cells:
        if not (isinstance(cell, str) and _HAS_MARK.search(cell)):
            continue
        if "." in examples and "," not in cell and cell.count(".") == 1:
            continue  # a fast path: this cell cannot be evidence of a decimal comma
        point = to_number(cell, ".")
        comma = to_number(cell, ",")
        if point == comma:
            continue
        if comma is None:
            examples.setdefault(".", cell)
        elif point is None:
            examples.setdefault(",", cell)
        else:
            examples.setdefault("?", cell)
    return examples


class NumberReader:
    """Converts a table's columns, settling the decimal mark from all of them."""

    def __init__(
        self, columns: Sequence[tuple[str, Column]], lines: Ints, options: Options
    ) -> None:
        self.names = [name for name, _ in columns]
        self.columns = [column for _, column in columns]
        self.lines = lines
        self.decimal = options.decimal
        self.delimiter = options.delimiter
        self.missing = MISSING | {mark.strip().casefold() for mark in options.na_values}
        self.missing_values = numeric_marks(options.na_values)
        self.evidence = functools.cache(lambda n: _evidence(self.columns[n].cells))

    def read(self, n: int) -> Any:
        """Return column ``n`` as numbers or as labels.

        A few cells of text among numbers stay as they are, in an array of objects.
        """
        column = self.columns[n]
        mark = self._mark(n)
        cells = column.cells
        codes = column.codes
        if _would_lose_digits(column):
            return _labels(cells, codes)
        values = [
            math.nan if self._is_missing(cell) else to_number(cell, mark)
            for cell in cells
        ]
        words = {
            cell for cell, value in zip(cells, values, strict=True) if value is None
        }
        if words:
            present = {cell for cell in cells if not self._is_missing(cell)}
            if column.ready is None and 2 * len(words) >= len(present):
                self._refuse_other_mark(n, mark)
                # Among labels only an empty cell is missing: "NA" may be Namibia.
                return _labels([None if cell == "" else cell for cell in cells], codes)
            if _are_codes(column, present, words):
                labels = [cell if cell in present else None for cell in cells]
                return _labels(labels, codes)
        # The extra last value holds the place of the floats that pandas has parsed.
        numbers = np.array([*values, None], dtype=float)[codes]
        if column.ready is not None:
            np.copyto(numbers, column.ready, where=codes < 0)
        if self.missing_values:
            numbers[np.isin(numbers, self.missing_values)] = np.nan
        if words:
            mixed = numbers.astype(object)
            is_word = column.test(lambda cell: cell in words)
            mixed[is_word] = np.array(cells, dtype=object)[codes[is_word]]
            return mixed
        if _are_integers(cells, numbers):
            return numbers.astype(np.int64)
        return numbers

    def _is_missing(self, cell: Any) -> bool:
        return isinstance(cell, str) and cell.casefold() in self.missing

    def _place(self, n: int, cell: str) -> str:
        """Quote a cell of column ``n`` with the first line on which it stands."""
        row = int(self.columns[n].test(lambda each: each == cell).argmax())
        return f"{cell!r} (line {self.lines[row]})"

    def _refuse_other_mark(self, n: int, mark: str) -> None:
        """Refuse a column of numbers that has another decimal mark than was given."""
        cell = self.evidence(n).get("," if mark == "." else ".")
        if self.decimal and cell and all(map(is_number, self.columns[n].cells[:20])):
            raise InputError(
                f"Column {self.names[n]!r} has {self._place(n, cell)}, which is no "
                f"number with decimal={mark!r}."
            )

    def _mark(self, n: int) -> str:
        """Return a column's decimal mark, judged by it or else by the other columns."""
        if self.decimal:
            return self.decimal
        examples = self.evidence(n)
        name = self.names[n]
        if "." in examples and "," in examples:
            raise InputError(
                f"Column {name!r} has both {self._place(n, examples['.'])} and "
                f"{self._place(n, examples[','])}. Use one decimal mark throughout."
            )
        if "," in examples:
            return ","
        if "." in examples or "?" not in examples or self.columns[n].ready is not None:
            return "."
        marks = self._marks_in_table()
        if len(marks) == 1:
            return marks.pop()
        if self.delimiter == "," and not marks and "," not in examples["?"]:
            return "."
        raise InputError(
            f"In column {name!r}, {self._place(n, examples['?'])} could have a decimal "
            "mark or a thousands separator. Give decimal='.' or decimal=','."
        )

    def _marks_in_table(self) -> set[str]:
        """Return the decimal marks that the purely numeric columns clearly use."""
        marks: set[str] = set()
        for n, column in enumerate(self.columns):
            clear_marks = self.evidence(n).keys() - {"?"}
            if clear_marks and all(
                self._is_missing(cell) or is_number(cell) for cell in column.cells
            ):
                marks |= clear_marks
        return marks


def _would_lose_digits(column: Column) -> bool:
    """Return whether a column holds codes, such as 007, that numbers cannot keep."""
    if column.ready is not None:
        return False
    if not all(isinstance(cell, str) and cell.isdecimal() for cell in column.cells):
        return False
    return any(
        _has_leading_zero(cell) or len(cell) > _MOST_EXACT_DIGITS
        for cell in column.cells
    )


def _has_leading_zero(text: str) -> bool:
    return text[0] == "0" and len(text) > 1


def _are_integers(cells: list[Any], numbers: Floats) -> bool:
    """Return whether a column is written as integers that floats hold exactly."""
    return bool(
        all(re.fullmatch(r"-?\d{1,15}", str(cell)) for cell in cells)
        and (numbers == np.floor(numbers)).all()
        and np.abs(numbers).max() < 1e15
    )


def _are_codes(column: Column, present: set[Any], words: set[Any]) -> bool:
    """Return whether cells are labels such as 7203 and 130A, and not values.

    Should they be values after all, the monitor still reads these as numbers.
    """
    numbers = [str(cell) for cell in present - words]
    if column.ready is not None or not all(map(_PLAIN.fullmatch, numbers)):
        return False
    repeat_often = 3 * len(present) <= len(column.codes)
    have_one_width = len(set(map(len, numbers))) == 1 and len(numbers[0]) > 2
    are_padded = have_one_width or any(map(_has_leading_zero, numbers))
    return repeat_often or (are_padded and all(map(str.isdecimal, numbers)))


def _labels(cells: list[Any], codes: Any) -> Any:
    """Return each row's cell as text, given the distinct cells and the rows' codes."""
    texts = [
        str(c) if isinstance(c, int | float) else with_plain_spaces(c) for c in cells
    ]
    return pd.Series(texts).array.take(codes)
