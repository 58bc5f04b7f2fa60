"""From delimited text to a grid of cells.

The top and the bottom of a file are split in Python. They show which columns hold
plain numbers, and pandas' parser then reads all that lies between.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._frames.dates import match_date
from pdmonitor._reader.grid import Column, Grid
from pdmonitor._reader.numbers import MISSING, is_number, plain_mark

_DELIMITERS = ("\t", ";", "|", ",")
_STATED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line
_SAMPLE_LINES = 300  # from each end of the file, to detect the delimiter
_EDGE_LINES = 600  # from each end of the file, which are split in Python
_MOST_BREAKS_IN_A_ROW = 20  # more line breaks inside quotes mean an unclosed quote
# Before pandas 3.1, the default float parser can get the last digit wrong.
_IS_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD else {}


def read_delimited(
    data: bytes, delimiter: str | None, decimal: str | None, marks: Collection[str]
) -> tuple[Grid, str]:
    """Return the cells of UTF-8 text, and its delimiter."""
    first, stop = _middle(data)
    top = _lines(data[:first])
    bottom = _lines(data[stop:])
    stated = _STATED_DELIMITER.fullmatch(top[0]) if top else None
    if stated:
        delimiter = delimiter or stated[1]
        top[0] = "\n"  # an empty line, so that the others keep their numbers
    delimiter = _delimiter(delimiter, top + bottom)
    if first < stop and delimiter != " " and delimiter.isascii():
        count = data.count(b"\n", first, stop)
        try:
            head = _split(top, delimiter)
            tail = _split(bottom, delimiter, len(top) + count)
            middle = _parse(data, first, count, head, tail, delimiter, decimal, marks)
        except (InputError, ValueError):
            pass  # splitting every line in Python finds the faulty one, if any
        else:
            lines = np.arange(count) + len(top) + 1
            return Grid.stacked([head, Grid(middle, lines, None), tail]), delimiter
    return _split(top + _lines(data[first:stop]) + bottom, delimiter), delimiter


def _lines(data: bytes) -> list[str]:
    return io.StringIO(data.decode(), newline="\n").readlines()


def _middle(data: bytes) -> tuple[int, int]:
    """Return the byte offsets at which the top ends and the bottom begins.

    The whole file counts as the top if it is short, or if a cut would fall in quotes.
    """
    first = 0
    stop = len(data)
    for _ in range(_EDGE_LINES):
        line_end = data.find(b"\n", first)
        first = line_end + 1 if line_end >= 0 else len(data)
        stop = data.rfind(b"\n", 0, max(stop - 1, 0)) + 1
    if first >= stop or data.count(b'"', 0, first) % 2 or data.count(b'"', stop) % 2:
        return len(data), len(data)
    return first, stop


def _delimiter(given: str | None, lines: list[str]) -> str:
    """Return the delimiter that was given, or else the one that fits the lines best."""
    if given is not None:
        if given in ("\\t", "tab"):
            return "\t"
        if len(given) != 1:
            raise InputError(f"delimiter={given!r} must be one character.")
        return given
    sample = lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    fits = {delimiter: _fit(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=lambda delimiter: fits[delimiter])
    # Spaces are a last resort, as dates themselves have them.
    if fits[best].equally_long < _fit(sample, " ").dated / 2:
        return " "
    return best


def _decimal_marks(
    data: bytes, head: Grid, tail: Grid, delimiter: str, marks: Collection[str]
) -> list[str | None]:
    """Return each column's `plain_mark`, judged by the top and the bottom of a file."""
    # The first half of the top may hold titles and the header.
    rows = np.arange(len(head.lines) // 2, len(head.lines))
    column_marks = [
        plain_mark(column.take(rows).sample(_EDGE_LINES), delimiter, marks)
        for column in head.columns
    ]
    # Whole numbers may be labels, if a word or a leading zero turns up further down.
    has_zeros = "whole" in column_marks and re.search(rb'[,\n]"?0\d+"?[,\n]', data)
    for n, column in enumerate(tail.columns[: len(column_marks)]):
        cells = [cell for cell in column.cells if cell.casefold() not in MISSING]
        if column_marks[n] == "whole" and (has_zeros or not all(map(is_number, cells))):
            column_marks[n] = None
    return column_marks


def _parse(
    data: bytes,
    first: int,
    count: int,
    head: Grid,
    tail: Grid,
    delimiter: str,
    decimal: str | None,
    marks: Collection[str],
) -> list[Column]:
    """Read ``count`` lines with pandas, from the byte offset ``first``.

    Raise a ValueError if the result might differ from splitting the lines in Python.
    """
    column_marks = _decimal_marks(data, head, tail, delimiter, marks)
    commoner_mark = "," if column_marks.count(",") > column_marks.count(".") else "."
    mark = decimal or commoner_mark
    numeric = [n for n, each in enumerate(column_marks) if each in (mark, "whole")]
    missing = [
        spelling
        for each in (*MISSING, *marks)
        for spelling in (each, each.upper(), each.title(), "NaN")
    ]

    def read(float_columns: list[int], other_dtype: Any) -> pd.DataFrame:
        file = io.BytesIO(data)
        file.seek(first)
        options: dict[str, Any] = {
            "dtype": {
                n: float if n in float_columns else other_dtype
                for n in range(len(column_marks))
            },
            "na_values": dict.fromkeys(float_columns, missing),
        }
        frame: pd.DataFrame = pd.read_csv(
            file,
            sep=delimiter,
            decimal=mark,
            names=range(len(column_marks)),
            nrows=count,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            **options | _EXACT,
        )
        return frame

    try:
        frame = read(numeric, "category")
    except ValueError:  # a stray word among the numbers
        frame = read([], str)
    # Categories are quick, but where all look like numbers pandas turns 007 into 7.
    if not all(
        isinstance(cell, str)
        for _, column in frame.select_dtypes("category").items()
        for cell in column.cat.categories[:1]
    ):
        frame = read(numeric, str)
    columns = [Column.of_series(frame[n]) for n in frame]
    spans_lines = any("\n" in cell for column in columns for cell in column.cells)
    if len(frame) != count or spans_lines or not isinstance(frame.index, pd.RangeIndex):
        raise ValueError("the lines are not one row each")
    return columns


def _split(lines: list[str], delimiter: str, before: int = 0) -> Grid:
    """Split lines into cells in Python; ``before`` lines precede them in the file."""
    if delimiter == " ":
        lines = [line.strip(" \n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    first_lines = [1]  # where each row begins, and last where the next would
    try:
        for row in reader:
            breaks = reader.line_num - first_lines[-1]
            if breaks > _MOST_BREAKS_IN_A_ROW:
                raise csv.Error
            if breaks > 0 and _swallows_rows(row, delimiter):
                raise csv.Error
            rows.append(row)
            first_lines.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f"Line {first_lines[-1]} opens a quotation that is not closed. Mend it."
        ) from None
    return Grid.of_rows(rows, np.array(first_lines[:-1], dtype=np.int64) + before)


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Return whether a quoted cell contains what look like further dated rows."""
    later = (line for cell in row for line in cell.split("\n")[1:] if delimiter in line)
    return any(match_date(cell) for line in later for cell in line.split(delimiter))


class _Fit(NamedTuple):
    """How well a delimiter splits some lines. A larger tuple is a better fit."""

    dated: int  # the lines that split, and have a date among their cells
    equally_long: int  # the lines that split into the commonest number of cells


def _fit(lines: list[str], delimiter: str) -> _Fit:
    """Measure how well a delimiter splits some lines, judging by their beginnings."""
    rows = [
        next(csv.reader([line.strip("\n")[:10_000]], delimiter=delimiter), [])
        for line in lines
    ]
    rows = [row for row in rows if len(row) > 1]
    dated = sum(any(map(match_date, row[:30])) for row in rows)
    lengths = Counter(len(row) for row in rows)
    return _Fit(dated, max(lengths.values(), default=0))
