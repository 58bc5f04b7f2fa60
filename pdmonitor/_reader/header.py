"""Naming the columns, from the rows above the data."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pdmonitor._base.text import tidy
from pdmonitor._reader.date_cells import date_text, is_time_word
from pdmonitor._reader.numbers import is_number

# In metadata rows above the data, these label the row of the series' short names.
NAME_KEYS = frozenset({"cdid", "series id", "series code", "mnemonic", "code"})
_UNIT_KEYS = frozenset({"unit", "units", "einheit", "unité", "currency", "scale"})
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[%$€£¥].*|index|percent|per cent|dollars|euros?|usd|eur|gbp"
)
_MOST_STACKED = 5  # how many rows above a header may add to its names


def choose_header(
    rows: Sequence[list[Any]],
    above: list[int],
    column: int,
    used: list[int],
    time: str | None,
) -> int:
    """Return which of the rows ``above`` the data names the columns.

    ``column`` is the position of the dates, and ``used`` has the positions of all
    columns with data. ``time`` is the user's name for the dates, if one was given.
    """

    def cells(r: int) -> list[Any]:
        return [rows[r][n] for n in used if n != column and rows[r][n] != ""]

    def count_names(r: int) -> int:
        return sum(not re.match(r"\d+[-./]\d+[-./]", str(cell)) for cell in cells(r))

    def date_heading(r: int) -> str:
        return tidy(str(rows[r][column])).casefold()

    def is_time(r: int) -> bool:
        if time:
            return date_heading(r) == tidy(time).casefold()
        return is_time_word(date_heading(r))

    def is_metadata(r: int) -> bool:
        """Return whether a row holds numeric codes or units, and not names."""
        only_facts = all(map(_is_number_or_unit, cells(r)))
        return date_heading(r) in _UNIT_KEYS or (only_facts and not is_time(r))

    # The first of the fullest rows may be the header even if its names are numbers.
    fullest = max(above, key=count_names)
    most = count_names(fullest)
    above = [r for r in above if not is_metadata(r) or r == fullest]
    full = [r for r in above if count_names(r) == most]
    naming_time = [r for r in above if is_time(r) and count_names(r) >= most / 2]
    naming_series = [r for r in full if date_heading(r) in NAME_KEYS]
    next_to_data = [r for r in full if r == above[-1] and date_heading(r)]
    for chosen in (naming_time, naming_series, next_to_data):
        if chosen:
            return chosen[-1]
    return full[0]


def texts_of(row: Sequence[Any]) -> list[str]:
    """Return a row's cells as names."""
    return [tidy(date_text(cell)) for cell in row]


def distinct_names(
    rows: Sequence[list[Any]], head: int, places: list[int]
) -> list[str]:
    """Return a header's names, extending repeated ones with the rows next to it."""
    names = texts_of(rows[head])
    counts = Counter(names[n] for n in places if names[n])
    repeated = [n for n in places if counts[names[n]] > 1]
    if not repeated:
        return names
    above = [texts_of(rows[r]) for r in range(max(0, head - _MOST_STACKED), head)]
    below = [texts_of(row) for row in rows[head + 1 :] if not any(map(is_number, row))]
    # Each stack is a list of rows whose cells, joined, may give distinct names.
    with_merged_cells = [[_filled(row), names] for row in above[-1:]]
    with_row_below = [[names, row] for row in below[:1]]
    with_rows_above = [[*above[-depth:], names] for depth in range(1, len(above) + 1)]
    are_few = len(repeated) < len(places) / 2
    if are_few:
        stacks = with_row_below + with_rows_above + with_merged_cells
    else:
        stacks = with_merged_cells + with_row_below + with_rows_above
    for stack in stacks:
        joined = [tidy(" ".join(parts)) for parts in zip(*stack, strict=True)]
        # Where most names wrap over three lines or more, the others do too.
        to_extend = repeated if are_few or len(stack) < 3 else places
        extended = [
            joined[n] if n in to_extend else name for n, name in enumerate(names)
        ]
        if len({extended[n] for n in places if extended[n]}) == counts.total():
            return extended
    return names


def header_rows(
    rows: Sequence[list[Any]], head: int, names: list[str], places: list[int]
) -> list[int]:
    """Return the row ``head``, and any others that gave a part of a column's name."""
    in_header = texts_of(rows[head])
    added = {n: names[n].replace(in_header[n], "", 1) for n in places}
    return [
        r
        for r, row in enumerate(map(texts_of, rows))
        if r == head or any(row[n] and f" {row[n]} " in f" {added[n]} " for n in places)
    ]


def name_above(rows: Sequence[list[Any]], place: int) -> str:
    """Name a column whose header cell is blank, from the words above its data."""
    texts = texts_of([row[place] for row in rows[-_MOST_STACKED:]])
    words = [text for text in texts if text and not _is_number_or_unit(text)]
    return " ".join(words)


def _is_number_or_unit(cell: Any) -> bool:
    return is_number(cell) or bool(_UNIT.fullmatch(str(cell)))


def _filled(row: list[str]) -> list[str]:
    """Fill each blank cell from the left, as under a merged cell."""
    filled = [""]
    for cell in row:
        filled.append(cell or filled[-1])
    return filled[1:]
