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
_MOST_STACKED = 5


def choose_header(
    rows: Sequence[list[Any]],
    above: list[int],
    column: int,
    used: list[int],
    time: str | None,
) -> int:
    """Return which of some rows names the columns."""

    def cells(r: int) -> list[Any]:
        return [rows[r][n] for n in used if n != column and rows[r][n] != ""]

    def named(r: int) -> int:
        return sum(not re.match(r"\d+[-./]\d+[-./]", str(cell)) for cell in cells(r))

    def key(r: int) -> str:
        return tidy(str(rows[r][column])).casefold()

    def is_time(r: int) -> bool:
        return key(r) == tidy(time).casefold() if time else is_time_word(key(r))

    def is_metadata(r: int) -> bool:
        """Return whether a row holds numeric codes or units, and not names."""
        facts = all(map(_is_number_or_unit, cells(r)))
        return key(r) in _UNIT_KEYS or (facts and not is_time(r))

    above = [
        r
        for r in above
        if not is_metadata(r) or r == min(above, key=lambda r: -named(r))
    ] or above
    most = max(map(named, above))
    full = [r for r in above if named(r) == most]
    for chosen in (
        [r for r in above if is_time(r) and named(r) >= most / 2],
        [r for r in full if key(r) in NAME_KEYS],
        [r for r in full if r == above[-1] and key(r)],
    ):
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
    # Try a merged cell above, then the row below, then several rows above.
    tries = [[_filled(row), names] for row in above[-1:]] + [
        [names, row] for row in below[:1]
    ]
    tries += [[*above[-depth:], names] for depth in range(1, len(above) + 1)]
    are_few = len(repeated) < len(places) / 2
    if are_few:
        tries = tries[len(above[-1:]) :] + tries[: len(above[-1:])]
    for stack in tries:
        joined = [tidy(" ".join(parts)) for parts in zip(*stack, strict=True)]
        # Where most names wrap over three lines or more, the others do too.
        longer = repeated if are_few or len(stack) < 3 else places
        found = [joined[n] if n in longer else name for n, name in enumerate(names)]
        if len({found[n] for n in places if found[n]}) == counts.total():
            return found
    return names


def header_rows(
    rows: Sequence[list[Any]], head: int, names: list[str], places: list[int]
) -> list[int]:
    """Return the row ``head``, and any others that gave a part of a column's name."""
    own = texts_of(rows[head])
    added = {n: names[n].replace(own[n], "", 1) for n in places}
    return [
        r
        for r, row in enumerate(map(texts_of, rows))
        if r == head or any(row[n] and f" {row[n]} " in f" {added[n]} " for n in places)
    ]


def name_above(rows: Sequence[list[Any]], place: int) -> str:
    """Name a column whose header cell is blank, from the words above its data."""
    cells = (row[place] for row in rows[-_MOST_STACKED:])
    words = [c for c in texts_of(list(cells)) if c and not _is_number_or_unit(c)]
    return " ".join(words)


def _is_number_or_unit(cell: Any) -> bool:
    return is_number(cell) or bool(_UNIT.fullmatch(str(cell)))


def _filled(row: list[str]) -> list[str]:
    """Fill each blank cell from the left, as under a merged cell."""
    filled = [""]
    for cell in row:
        filled.append(cell or filled[-1])
    return filled[1:]
