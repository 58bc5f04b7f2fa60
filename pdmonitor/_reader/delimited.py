"""From delimited text to a grid of cells.

The top and the bottom of a file are split in Python. They show which columns hold
plain numbers, and pandas' parser then reads all that lies between.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._frames.dates import match_date
from pdmonitor._reader.grid import Column, Grid
from pdmonitor._reader.numbers import MISSING, is_number, plain_mark

_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE_LINES = 300
_EDGE_LINES = 600
# Before pandas 3.1, the default float parser can get the last digit wrong.
_IS_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _IS_OLD else {}


def read_delimited(
    data: bytes, delimiter: str | None, decimal: str | None, marks: Collection[str]
) -> tuple[Grid, str]:
    """Return the cells of UTF-8 text, and its delimiter."""
    first, stop = _middle(data)
    top, bottom = _lines(data[:first]), _lines(data[stop:])
    if top and (stated := re.fullmatch(r'"?sep=(.)"?\s*', top[0], re.IGNORECASE)):
        delimiter, top[0] = delimiter or stated[1], "\n"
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
    """Return where the lines between the top and the bottom begin and end."""
    first, stop = 0, len(data)
    for _ in range(_EDGE_LINES):
        first = data.find(b"\n", first) + 1 or len(data)
        stop = max(data.rfind(b"\n", 0, max(stop - 1, 0)) + 1, 0)
    if first >= stop or data.count(b'"', 0, first) % 2 or data.count(b'"', stop) % 2:
        return len(data), len(data)
    return first, stop


def _delimiter(given: str | None, lines: list[str]) -> str:
    if given is not None:
        if given in ("\\t", "tab"):
            return "\t"
        if len(given) != 1:
            raise InputError(f"delimiter={given!r} must be one character.")
        return given
    sample = lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    fits = {each: _fit(sample, each) for each in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    # Spaces are a last resort, as dates themselves have them.
    return " " if fits[best][1] < _fit(sample, " ")[0] / 2 else best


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
    """Read lines with pandas, or raise if that might differ from splitting them."""
    latest = np.arange(len(head.lines) // 2, len(head.lines))
    found = [
        plain_mark(column.take(latest).sample(_EDGE_LINES), delimiter, marks)
        for column in head.columns
    ]
    # Whole numbers may be labels, if a word or a leading zero turns up further down.
    has_zeros = "whole" in found and re.search(rb'[,\n]"?0\d+"?[,\n]', data)
    for n, column in enumerate(tail.columns[: len(found)]):
        cells = [cell for cell in column.cells if cell.casefold() not in MISSING]
        if found[n] == "whole" and (has_zeros or not all(map(is_number, cells))):
            found[n] = None
    mark = decimal or ("," if found.count(",") > found.count(".") else ".")
    numeric = [n for n, each in enumerate(found) if each in (mark, "whole")]
    missing = [
        spelt
        for each in (*MISSING, *marks)
        for spelt in (each, each.upper(), each.title(), "NaN")
    ]

    def read(plain: list[int], text: Any) -> pd.DataFrame:
        file = io.BytesIO(data)
        file.seek(first)
        options: dict[str, Any] = {
            "dtype": {n: float if n in plain else text for n in range(len(found))},
            "na_values": dict.fromkeys(plain, missing),
        }
        frame: pd.DataFrame = pd.read_csv(
            file,
            sep=delimiter,
            decimal=mark,
            names=range(len(found)),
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
    if delimiter == " ":
        lines = [line.strip(" \n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, numbers = [], [1]
    try:
        for row in reader:
            if reader.line_num - numbers[-1] > 20 or (
                reader.line_num > numbers[-1] and _swallows_rows(row, delimiter)
            ):
                raise csv.Error
            rows.append(row)
            numbers.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f"Line {numbers[-1]} opens a quotation that is not closed. Mend it."
        ) from None
    return Grid.of_rows(rows, np.array(numbers[:-1], dtype=np.int64) + before)


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Return whether a quoted cell contains what look like further dated rows."""
    later = (line for cell in row for line in cell.split("\n")[1:] if delimiter in line)
    return any(match_date(cell) for line in later for cell in line.split(delimiter))


def _fit(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Count the split lines that have a date, and those of the commonest length."""
    rows = [
        next(csv.reader([line.strip("\n")[:10_000]], delimiter=delimiter), [])
        for line in lines
    ]
    rows = [row for row in rows if len(row) > 1]
    dated = sum(any(map(match_date, row[:30])) for row in rows)
    return dated, max(Counter(map(len, rows)).values(), default=0)
