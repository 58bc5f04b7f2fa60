"""Telling series from units and footnotes, where dates run across the columns."""

import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pdmonitor._base.errors import warn
from pdmonitor._base.types import Bools, Ints
from pdmonitor._reader.grid import Column, Grid
from pdmonitor._reader.numbers import MISSING, is_number

_FLAGGED = re.compile(r"(:|-?[\d.]+) +[a-z]{1,4}")  # as in Eurostat's "10.5 p"
_MARKED = re.compile(r"\W{0,2}\d[\d.,' ]*\S{0,4}")  # as in "102.0E" or "<0.1"
YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_NOTE = re.compile(r"(?i)(sources?|(foot)?notes?)(:|$)|see |©")


def without_flag(cell: Any) -> Any:
    """Return a cell without the letters that Eurostat puts after a value."""
    flagged = _FLAGGED.fullmatch(cell) if isinstance(cell, str) else None
    return flagged[1] if flagged else cell


def series_rows(body: Grid, span: range) -> Bools:
    """Return which rows hold series, given the positions of the dates' columns."""
    values = body.columns[span.start : span.stop]
    labels = body.columns[: span.start]
    n_filled = np.sum([~column.is_empty() for column in values], axis=0)
    has_text = np.any([column.test(_is_text) for column in values], axis=0)
    is_unnamed = np.all([column.is_empty() for column in labels], axis=0)
    n_missing_marks = _count(values, is_unnamed, _is_missing_mark)
    is_units = is_unnamed & (has_text | (n_missing_marks == n_filled))
    # A series needs one filled cell, or two if any of its cells is text.
    kept: Bools = (n_filled > has_text) & ~is_units
    is_note = body.columns[0].test(lambda cell: _NOTE.match(str(cell)))

    # Other footnotes come after the last row that is well filled and has no words.
    has_no_words = _count(values, has_text, _is_words) == 0
    is_well_filled = 2 * n_filled > n_filled[kept].max(initial=0)
    sure_rows = np.flatnonzero(kept & has_no_words & is_well_filled)
    last_sure_row = sure_rows[-1] if sure_rows.size else len(body)
    is_after = np.arange(len(body)) > last_sure_row
    follows_gap = np.r_[False, (np.diff(body.lines) > 1) | is_note[:-1]]
    is_apart = np.logical_or.accumulate(is_after & follows_gap)
    for row in np.flatnonzero(kept & (is_after | is_note)).tolist():
        kept[row] = not _is_footnote(body, row, span, is_apart[row])
    return kept


def _count(columns: list[Column], rows: Bools, test: Callable[[Any], bool]) -> Ints:
    """Count the cells that pass a test in each of some rows; other rows get zero."""
    counts = np.zeros(len(rows), dtype=np.int64)
    counts[rows] = np.sum([column.take(rows).test(test) for column in columns], axis=0)
    return counts


def _is_footnote(body: Grid, row: int, span: range, is_apart: bool) -> bool:
    """Return whether a row is a sentence that was split at its commas.

    ``is_apart`` says that an empty line or a note lies between it and the table.
    """
    whole_row = body.row(row)
    label = str(next(cell for cell in whole_row if cell != ""))
    cells = whole_row[span.start : span.stop]
    is_note = _NOTE.match(label)
    pieces = list(itertools.takewhile(lambda cell: cell != "", cells))
    if len(pieces) < len(cells) - cells.count(""):
        return False  # a sentence has no empty cell between its pieces
    without_years = [YEAR.sub("", str(cell)) for cell in pieces]
    with_digits = [text for text in without_years if re.search(r"\d", text)]
    if len(with_digits) > 3:
        return False  # values, perhaps with units or notes, as in "USD 129"
    numbers = [str(cell).removesuffix(".") for cell in pieces if not _is_words(cell)]
    has_words = len(numbers) < len(pieces)
    are_years = all(map(YEAR.fullmatch, numbers))
    if not numbers or (is_note and (has_words or are_years)):
        return True
    is_short_line = body.lengths is not None and body.lengths[row] < span.stop
    if not (is_apart or is_note or (is_short_line and label.count(" ") > 1)):
        return False
    if are_years and has_words:
        return True
    most_numbers = 2 if is_short_line else 1
    if not all(map(str.isdecimal, numbers)) or len(numbers) > most_numbers:
        return False
    warn(
        f"Line {body.lines[row]}, {label!r}, was taken for a footnote. If it is a "
        "series, write its numbers with decimals, as in 3.0.",
        UserWarning,
    )
    return True


def _is_missing_mark(cell: Any) -> bool:
    return cell != "" and str(without_flag(cell)).casefold() in MISSING


def _is_text(cell: Any) -> bool:
    cell = without_flag(cell)
    return not is_number(cell) and str(cell).casefold() not in MISSING


def _is_words(cell: Any) -> bool:
    """Return whether a cell is text, and not a number with a mark beside it."""
    return _is_text(cell) and not _MARKED.fullmatch(str(cell))
