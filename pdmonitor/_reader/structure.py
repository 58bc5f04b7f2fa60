"""Finding the data rows among a grid's titles, totals and footnotes."""

import re
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.errors import InputError, warn
from pdmonitor._base.types import Ints
from pdmonitor._reader.date_advice import (
    any_remedy,
    format_remedy,
    known_remedy,
    not_dates,
    pandas_reader,
    pandas_remedy,
)
from pdmonitor._reader.date_cells import (
    LONG_TEXT,
    date_text,
    is_time_word,
    kind_of_date,
)
from pdmonitor._reader.grid import Column, Grid
from pdmonitor._reader.header import (
    NAME_KEYS,
    choose_header,
    distinct_names,
    header_rows,
    name_above,
)
from pdmonitor._reader.numbers import MISSING, is_number
from pdmonitor._reader.options import Options
from pdmonitor._reader.time_column import Candidate, NoTableError, dates_of

_TOTAL = re.compile(
    r"(?i)(grand |sub-?)?totals?\b.*|.*\btotal|(sum|summe|gesamt|average|mean):?"
)
_COUNT = re.compile(r"-?\d{1,7}")
_MOST_ROWS_CHECKED = 400  # a longer run of dated rows is taken for data unchecked
_MOST_ABOVE = 200  # how many rows are searched for the header


class Table(NamedTuple):
    """Dated rows: the dates as text, the other columns, and where each was found."""

    time: str  # the name of the dates
    dates: Column
    columns: list[tuple[str, Column]]
    lines: Ints
    header: list[int]  # the lines that name the columns
    source: str  # where the dates are, in words


class Finder:
    """Finds the header and the data rows that go with one column of dates."""

    def __init__(self, grid: Grid, time: Candidate, options: Options) -> None:
        self.grid = grid
        self.column = time.place
        self.options = options
        self.dates = dates_of(grid.columns[time.place], time.name, options)

    def table(self) -> Table:
        """Return the table, or raise if a row that it leaves out may be data."""
        body = self._body()
        is_unbroken = body[-1] - body[0] < len(body)
        rows = slice(body[0], body[-1] + 1) if is_unbroken else body  # saves a copy
        kept = self.grid.take(rows)
        used = [
            n for n, column in enumerate(kept.columns) if not column.is_empty().all()
        ]
        head, header, names = self._names(body, used)
        time = names[self.column].lstrip("# ")
        self._check_left_out(head, body, time)
        source = f"column {time or self.column + 1!r}"
        columns = [
            (name or f"column {n + 1}", kept.columns[n])
            for n, name in enumerate(names)
            if n != self.column and (name or n in used)
        ]
        if not time or time.casefold() in NAME_KEYS:
            time = "date"
        return Table(time, self.dates.take(rows), columns, kept.lines, header, source)

    def _count_numbers(self, row: list[Any]) -> int:
        return sum(is_number(cell) for n, cell in enumerate(row) if n != self.column)

    def _body(self) -> Ints:
        """Return the dated rows, except those of titles and footnotes."""
        dated = self.dates.test(kind_of_date)
        if self.options.time is not None:  # a named column may simply number the rows
            given = self.grid.columns[self.column].as_cells().mapped(date_text)
            counted = given.test(_COUNT.fullmatch)
            if counted.sum() > dated.sum():
                self.dates = given
                dated = counted
        rows = np.flatnonzero(dated)
        stretches = [
            stretch  # a date in a title or a footnote has no number beside it
            for stretch in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            if len(stretch) > _MOST_ROWS_CHECKED
            or any(self._count_numbers(self.grid.row(r)) for r in stretch)
        ]
        if not stretches:
            cells = [text for text in self.dates.cells if re.search(r"\d", text)]
            fault = "It has no rows with a date and a number."
            if cells and not rows.size:
                raise NoTableError(
                    f"{fault} {not_dates(cells)} {any_remedy(cells, self.options)}",
                    advises_format=bool(format_remedy(cells)),
                )
            raise NoTableError(fault)
        return np.concatenate(stretches)

    def _names(self, body: Ints, used: list[int]) -> tuple[int, list[int], list[str]]:
        """Return the header's row (-1 if none), all lines with names, and the names.

        ``body`` has the rows of data, and ``used`` the columns that hold any.
        """
        grid = self.grid
        options = self.options
        rows = [grid.row(r) for r in range(min(int(body[0]), _MOST_ABOVE))]
        if options.names is not None:
            if len(options.names) <= used[-1] or len(options.names) > len(grid.columns):
                raise InputError(
                    f"names= has {len(options.names)} names for {used[-1] + 1} columns."
                )
            return -1, [], list(options.names)
        if not rows:
            raise InputError("It has no header. Name its columns with names=.")
        head = 0
        if options.header is None:
            above = [r for r, row in enumerate(rows) if not self._looks_like_data(row)]
            head = choose_header(rows, above or [0], self.column, used, options.time)
        places = [n for n in used if n != self.column]
        names = distinct_names(rows, head, places)
        for n in places:
            names[n] = names[n] or name_above(rows, n)
        header = grid.lines[header_rows(rows, head, names, places)].tolist()
        if options.header is None and head < len(rows) - 1:
            self._warn_if_title(head, names, used)
        # The dates may have their heading on a lower line than the other columns.
        for row in rows[head:]:
            if is_time_word(row[self.column]):
                names[self.column] = str(row[self.column])
                break
        return head, header, self._fitted_to_data(names, head, body, used)

    def _warn_if_title(self, head: int, names: list[str], used: list[int]) -> None:
        """Warn if a few of a header's names are decimal numbers."""
        numbers = [name for name in names if re.fullmatch(r"-?\d+\.\d\d+", name)]
        if numbers and 2 * len(numbers) < len(used):
            warn(
                f"Line {self.grid.lines[head]} was taken for the header, but has the "
                f"number {numbers[0]}. If it is a title, give the right line with "
                "header=.",
                UserWarning,
            )

    def _fitted_to_data(
        self, names: list[str], head: int, body: Ints, used: list[int]
    ) -> list[str]:
        """Return the names, but refuse data that have more fields than the header.

        R leaves the column of row names out of the header. The names of such a file
        are moved one column to the right.
        """
        grid = self.grid
        if grid.lengths is None or used[-1] < grid.lengths[head]:
            return names
        length = grid.lengths[head]
        beyond_header = [column.is_empty() for column in grid.columns[length:]]
        is_longer = ~np.all(beyond_header, axis=0)[body]
        may_be_row_names = self.column == 0 and not is_time_word(names[0])
        if not (may_be_row_names and used[-1] == length and is_longer.all()):
            raise InputError(
                f"Line {grid.lines[body[is_longer.argmax()]]} has more fields "
                f"than the header on line {grid.lines[head]}. Put quotes round "
                "cells that hold the delimiter, or give delimiter= or header=."
            )
        return ["", *names[:-1]]

    def _looks_like_data(self, row: list[Any]) -> bool:
        """Return whether a row is data with a faulty date, not a note or a header."""
        cell = date_text(row[self.column])
        others = [c for n, c in enumerate(row) if n != self.column and c != ""]
        near_date = cell.casefold() in MISSING or (
            len(cell) < LONG_TEXT
            and re.search(r"\d|^###+$", cell)  # Excel shows ### in a narrow column
        )
        if not near_date:
            return False
        n_numbers = self._count_numbers(row)
        return n_numbers > 0 and 2 * n_numbers >= len(others)

    def _check_left_out(self, head: int, body: Ints, time: str) -> None:
        """Raise if a row that was left out may be data."""
        grid = self.grid
        left_out = np.ones(len(grid), dtype=bool)
        left_out[: head + 1] = False
        left_out[body] = False
        undated = []
        for r in np.flatnonzero(left_out).tolist():
            row = grid.row(r)
            cell = row[self.column]
            is_total = any(isinstance(c, str) and _TOTAL.fullmatch(c) for c in row)
            if is_total and (cell == "" or _TOTAL.fullmatch(str(cell))):
                continue
            # A repeated header, as after a page break, does not count as inside.
            inside = body[0] < r < body[-1] and (head < 0 or row != grid.row(head))
            if self._looks_like_data(row) or (inside and self._count_numbers(row)):
                undated.append(r)
            elif inside and not undated and row.count("") < len(row) - 1:
                raise InputError(
                    f"Line {grid.lines[r]} breaks the table in two. If another table "
                    f"begins there, header={grid.lines[r]} reads that one. Or choose "
                    f"lines by skiprows and nrows in {pandas_reader(self.options)}."
                )
        if undated:
            raise InputError(self._why_undated(undated, body, time))

    def _why_undated(self, rows: list[int], body: Ints, time: str) -> str:
        """Say how many rows have numbers but no date, and what would read them."""
        texts = [date_text(self.grid.columns[self.column][r]) for r in rows]
        line = self.grid.lines[rows[0]]
        fault = f"Line {line} has numbers, but {texts[0]!r} is not a date."
        if len(rows) > 1:
            fault += f" In all, {len(rows):,} of {len(rows) + len(body):,} dates fail."
        are_years = set(map(kind_of_date, self.dates.take(body).cells)) == {"annual"}
        if time and are_years and all(map(_COUNT.fullmatch, texts)):
            return f"{fault} If the column counts years, give time={time!r}."
        opening = "Correct it, or else load" if len(rows) == 1 else "Load"
        remedy = known_remedy(texts, self.options)
        return f"{fault} {remedy or pandas_remedy(self.options, opening)}"
