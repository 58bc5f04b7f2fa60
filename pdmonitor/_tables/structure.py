"""Finding the dates, the data rows and the header among a file's cells."""

import datetime
import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import same_name, tidy
from pdmonitor._frames.dates import match_date
from pdmonitor._tables.numbers import MISSING, is_number

_TIME_WORDS = frozenset(
    {"date", "time", "period", "year", "quarter", "qtr", "month", "week", "day"}
    | {"observation_date", "time period", "time_period", "timestamp", "datetime"}
    | {"datum", "fecha"}
)
# Publishers that list facts about a series above it give its short name under these.
_NAME_KEYS = frozenset({"cdid", "series id", "series code", "mnemonic", "code"})
_SAMPLE_ROWS = 500


class NoTableError(InputError):
    """The cells hold no dated rows; in a workbook, another sheet may."""


@dataclass(frozen=True)
class Cells:
    """A table's columns by name, and the line of the file that each row came from."""

    time: str
    dates: list[Any]
    columns: dict[str, Sequence[Any]]
    lines: list[int]


def date_text(cell: Any) -> str:
    """Return a spreadsheet's dates and years as the text that a CSV file would hold."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)


def date_kinds(date_format: str | None) -> Callable[[Any], str | None]:
    """Return a function that gives a cell's frequency, or None if it is no date."""

    @functools.cache
    def kind(cell: Any) -> str | None:
        text = date_text(cell)
        if date_format and not isinstance(cell, datetime.date):
            try:
                datetime.datetime.strptime(text, date_format)
            except (ValueError, re.error):
                return None
            return "formatted"
        found = match_date(text)
        plausible = found and (found[0] != "annual" or 1000 <= int(text) <= 2200)
        return found[0] if found and plausible else None

    return kind


def choose_time(
    columns: Sequence[Sequence[Any]], names: Sequence[Any], kind: Any
) -> int:
    """Return which column holds the dates, given a sample of each."""
    scores = {}
    for n, (cells, name) in enumerate(zip(columns, names, strict=True)):
        dated = [cell for cell in cells if kind(cell)]
        named = tidy(str(name)).casefold() in _TIME_WORDS
        numeric = all(date_text(cell).isdecimal() for cell in dated)
        if dated and numeric and not named:
            # Prices can look like years; years come in small, even steps.
            values = sorted({int(date_text(cell)) for cell in dated})
            steps = Counter(b - a for a, b in itertools.pairwise(values))
            if not steps or steps.most_common(1)[0][1] < 0.6 * steps.total():
                continue
        if dated:
            scores[n] = len(dated), named, not numeric, len(set(dated)) > 1
    if not scores:
        raise NoTableError(
            "No column holds dates. Name it with time=, or give date_format= if they "
            "are written in an unusual way. A spreadsheet's day numbers, such as "
            "35065, must be formatted as dates before saving."
        )
    most = max(score[0] for score in scores.values())
    full = {n: score for n, score in scores.items() if score[0] >= 0.8 * most}
    return max(full, key=lambda n: (full[n][3], full[n][2], full[n][1]))


def find_table(
    rows: list[list[Any]],
    lines: list[int],
    time: str | None,
    header: int | None,
    date_format: str | None,
) -> Cells:
    """Return the table among titles, footnotes and empty rows."""
    numbered = [
        (line, [cell.strip() if isinstance(cell, str) else cell for cell in row])
        for line, row in zip(lines, rows, strict=True)
        if line >= (header or 0)
    ]
    numbered = [(line, row) for line, row in numbered if row.count("") < len(row)]
    if not numbered:
        raise NoTableError("It is empty.")
    if len(numbered) == 1:
        raise NoTableError("It has only one line; a table needs a header and rows.")
    if header is not None and numbered[0][0] != header:
        raise InputError(f"header={header} is an empty line. Lines count from 1.")
    return _Finder(numbered, time, header is not None, date_format).table()


class _Finder:
    def __init__(
        self,
        numbered: list[tuple[int, list[Any]]],
        time: str | None,
        header_is_first: bool,
        date_format: str | None,
    ) -> None:
        self.lines = [line for line, _ in numbered]
        self.rows = [row for _, row in numbered]
        self.lengths = list(map(len, self.rows))
        self.width = max(self.lengths)
        for row in self.rows:
            row += [""] * (self.width - len(row))
        self.time, self.header_is_first = time, header_is_first
        self.kind = date_kinds(date_format)

    def table(self) -> Cells:
        column = self._time_column()
        body = self._body(column)
        used = [
            n for n in range(self.width) if any(self.rows[r][n] != "" for r in body)
        ]
        head = self._header(column, body[0], used)
        names = self._names(head, column, body, used)
        self._check_left_out(column, head, body)
        cells = list(zip(*(self.rows[r] for r in body), strict=True))
        return Cells(
            names.pop(column),
            list(cells[column]),
            {name: cells[n] for n, name in names.items()},
            [self.lines[r] for r in body],
        )

    def _time_column(self) -> int:
        sample = self.rows[:_SAMPLE_ROWS]
        if self.time is not None:
            for row in sample:
                for n, cell in enumerate(row):
                    if same_name(cell, self.time):
                        return n
            raise NoTableError(f"It has no column {self.time!r} for time=.")
        columns = list(zip(*sample, strict=True))
        names = [
            next((c for c in cells[:50] if tidy(str(c)).casefold() in _TIME_WORDS), "")
            for cells in columns
        ]
        return choose_time(columns, names, self.kind)

    def _body(self, column: int) -> list[int]:
        """Return the rows from the first dated row with a value to the last."""
        dated = [r for r, row in enumerate(self.rows) if self.kind(row[column])]
        if self.time is not None:  # a named column may simply number the rows
            counted = [
                r
                for r, row in enumerate(self.rows)
                if re.fullmatch(r"-?\d{1,7}", date_text(row[column]))
            ]
            dated = max(dated, counted, key=len)
        runs = [
            [r for _, r in run]
            for _, run in itertools.groupby(enumerate(dated), lambda at: at[1] - at[0])
        ]
        # A date in a title or a footnote has no number beside it.
        runs = [run for run in runs if any(self._values(r, column) for r in run)]
        if not runs:
            raise NoTableError(
                "It has no rows with a date and a number. If it should, give "
                "delimiter= or date_format=."
            )
        return list(itertools.chain(*runs))

    def _values(self, r: int, column: int) -> int:
        return sum(
            is_number(cell) for n, cell in enumerate(self.rows[r]) if n != column
        )

    def _header(self, column: int, first: int, used: list[int]) -> int:
        if first == 0:
            raise InputError(
                "It has no header. Add a first row that names the columns."
            )
        if self.header_is_first:
            return 0

        def named(r: int) -> int:
            cells = [self.rows[r][n] for n in used if n != column]
            return sum(
                c != "" and not re.match(r"\d+[-./]\d+[-./]", str(c)) for c in cells
            )

        def key(r: int) -> str:
            return tidy(str(self.rows[r][column])).casefold()

        above = [r for r in range(first) if not self._looks_like_data(r, column)] or [0]
        words = {tidy(self.time).casefold()} if self.time else _TIME_WORDS
        most = max(map(named, above))
        full = [r for r in above if named(r) == most]
        for chosen in (
            [r for r in above if key(r) in words and named(r) >= most / 2],
            [r for r in full if key(r) in _NAME_KEYS],
            [r for r in full if r == above[-1] and key(r)],
        ):
            if chosen:
                return chosen[-1]
        return full[0]

    def _names(
        self, head: int, column: int, body: list[int], used: list[int]
    ) -> dict[int, str]:
        names = [tidy(date_text(cell)) for cell in self.rows[head]]
        length = self.lengths[head]
        if used[-1] >= length:
            long = [
                r for r in body if any(cell != "" for cell in self.rows[r][length:])
            ]
            # R leaves the column of row names out of the header.
            row_names = column == 0 and names[0].casefold() not in _TIME_WORDS
            if not (row_names and used[-1] == length and len(long) == len(body)):
                raise InputError(
                    f"Line {self.lines[long[0]]} has more fields than the header on "
                    f"line {self.lines[head]}. Put quotes round cells that hold the "
                    "delimiter, or give delimiter= or header=."
                )
            names = ["", *names[:-1]]
        names[column] = names[column].lstrip("# ") or "date"
        if names[column].casefold() in _NAME_KEYS:
            names[column] = "date"
        kept = {
            n: name or f"column {n + 1}"
            for n, name in enumerate(names)
            if name or n in used
        }
        for name, count in Counter(kept.values()).items():
            if count > 1:
                raise InputError(
                    f"{count} columns are named {name!r} on line {self.lines[head]}. "
                    "Rename them, or give the right line with header=."
                )
        return kept

    def _looks_like_data(self, r: int, column: int) -> bool:
        """Tell a row with a faulty date from a total, a note or a header."""
        row = self.rows[r]
        cell = date_text(row[column])
        others = [c for n, c in enumerate(row) if n != column and c != ""]
        numbers = self._values(r, column)
        near_date = cell.casefold() in MISSING or (
            len(cell) < 25 and re.search(r"\d", cell)
        )
        return bool(near_date and numbers and 2 * numbers >= len(others))

    def _check_left_out(self, column: int, head: int, body: list[int]) -> None:
        """Refuse to pass over any row that may be data."""
        for r in sorted(set(range(head + 1, len(self.rows))).difference(body)):
            inside = body[0] < r < body[-1] and self.rows[r] != self.rows[head]
            if self._looks_like_data(r, column) or (inside and self._values(r, column)):
                raise InputError(
                    f"Line {self.lines[r]} has numbers, but {self.rows[r][column]!r} "
                    "is not a date. Correct it or delete the line."
                )
            if inside and self.rows[r].count("") < self.width - 1:
                raise InputError(
                    f"Line {self.lines[r]} breaks the table in two. Keep one table "
                    "in a file, or delete the line."
                )
