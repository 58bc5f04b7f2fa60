"""Finding which column holds the dates, or which columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, UnusedOptionError, listing, warn
from pdmonitor._base.text import same_name, tidy
from pdmonitor._frames.dates import match_date, parse_dates
from pdmonitor._tables.date_cells import (
    as_dates,
    date_text,
    is_time_word,
    kind_of_date,
    speaks_of_time,
)
from pdmonitor._tables.grid import Column
from pdmonitor._tables.numbers import is_number
from pdmonitor._tables.options import Options

SAMPLE_ROWS = 500
_QUARTER_WORDS = ("quarter", "qtr", "qrt", "q", "quartal")
_PERIOD_WORDS = (*_QUARTER_WORDS, "month", "mon", "mo", "monat", "period")


class NoTableError(InputError):
    """The cells hold no dated rows; in a workbook, another sheet may."""


class Candidate(NamedTuple):
    """A column that holds dates, judged by its first cells."""

    place: int
    name: str
    dates: list[str]
    numeric: bool


def _heading(cells: Sequence[Any]) -> str:
    """Return the likeliest name among the cells above a column's first number."""
    above: list[str] = []
    for cell in cells[:50]:
        if is_number(cell) or kind_of_date(date_text(cell)):
            if above:
                break
        else:
            above.append(str(cell))
    for test in (is_time_word, lambda name: len(name) < 25 and speaks_of_time(name)):
        if found := list(filter(test, above)):
            return found[0]
    return above[-1] if above else ""


def _steps_evenly(dates: list[str]) -> bool:
    """Tell years from prices and codes, which do not advance by one step a row."""
    fields = [found[1] for found in map(match_date, dates) if found]
    if min(int(each["year"]) for each in fields) < 1500:
        return False
    if any(each.get("day") for each in fields):  # eight digits are no accident
        return True
    counts = [
        12 * int(f["year"]) + int(f.get("month") or 3 * int(f.get("quarter") or 0))
        for f in fields
    ]
    steps = Counter(step for step in np.diff(counts).tolist() if step)
    return bool(steps) and steps.most_common(1)[0][1] >= 0.6 * steps.total()


def candidates(samples: Sequence[Sequence[Any]], options: Options) -> list[Candidate]:
    """Return the columns that are mostly dates; each sample begins at the header."""
    found = []
    for place, cells in enumerate(samples):
        name = _heading(cells)
        named = speaks_of_time(name) or (
            options.date_format in ("excel", "%s") and not place
        )
        pairs = zip(cells, as_dates(cells, named, options), strict=True)
        dated = [(cell, text) for cell, text in pairs if kind_of_date(text)]
        if not dated:
            continue
        dates = [text for _, text in dated]
        numeric = all(is_number(cell) for cell, _ in dated)
        if numeric and 2 * len(dated) < sum(map(is_number, cells)):
            continue
        if not numeric or named or options.date_format or _steps_evenly(dates):
            found.append(Candidate(place, name, dates, numeric and not named))
    most = max((len(each.dates) for each in found), default=0)
    return [
        each for each in found if len(each.dates) >= most / 2 or len(each.dates) > 10
    ]


def find_time(samples: Sequence[Sequence[Any]], options: Options) -> list[Candidate]:
    """Return the columns that may be the one of dates, the likeliest first."""
    if options.time is not None:
        for place, cells in enumerate(samples):
            if any(same_name(cell, options.time) for cell in cells):
                return [Candidate(place, options.time, [], False)]
        raise NoTableError(f"It has no column {options.time!r} for time=.")
    found = candidates(samples, options)
    # Numbers that merely look like years give way to any better claim.
    if all(each.numeric for each in found):
        _refuse_day_numbers(samples)
    else:
        found = [each for each in found if not each.numeric]
    if not found:
        raise NoTableError(
            "No column holds dates. Name it with time=, or give date_format= if they "
            "are written in an unusual way."
        )
    found = [each for each in found if len(set(each.dates)) > 1] or found
    finest = [
        each for each in found if kind_of_date(each.dates[-1]) != "annual"
    ] or found
    return sorted(finest, key=lambda each: not is_time_word(each.name))


def _refuse_day_numbers(samples: Sequence[Sequence[Any]]) -> None:
    for cells in filter(lambda cells: speaks_of_time(_heading(cells)), samples):
        days = [t for t in map(date_text, cells) if re.fullmatch(r"\d{5}(\.\d+)?", t)]
        if 2 * len(days) >= len(cells):
            raise InputError(
                f"Column {_heading(cells)!r} holds day numbers, such as {days[0]}, and "
                "programs count those from different days. For a spreadsheet's, give "
                "date_format='excel'."
            )


def choose(found: list[Candidate], options: Options) -> int:
    """Return the place of the dates; a choice that matters is never silent."""
    first, *others = found
    if rivals := [each for each in others if not _agree(first, each, options)]:
        names = listing(
            repr(each.name or f"column {each.place + 1}") for each in [first, *rivals]
        )
        if not is_time_word(first.name) or any(
            is_time_word(each.name) for each in rivals
        ):
            raise InputError(
                f"The columns {names} all hold dates. Choose one with time=."
            )
        warn(
            f"The columns {names} all hold dates, and {first.name!r} was used. Choose "
            "one with time=.",
            UserWarning,
        )
    return first.place


def _agree(one: Candidate, other: Candidate, options: Options) -> bool:
    """Return whether two columns give the same dates, as days and as months, say."""
    if one.dates == other.dates:
        return True
    try:
        a, b = (parse_dates(each.dates, "", options.dayfirst) for each in (one, other))
    except InputError:
        return False
    a, b = (a, b) if isinstance(a, pd.PeriodIndex) else (b, a)
    if not isinstance(a, pd.PeriodIndex) or not isinstance(b, pd.DatetimeIndex):
        return a.equals(b)
    return a.equals(b.tz_localize(None).to_period(a.freqstr))


def dates_of(column: Column, name: str, options: Options) -> Column:
    """Return a column's cells as the text of dates, where they are any."""
    column = column.as_cells()
    named = speaks_of_time(name) or bool(options.time or options.date_format)
    texts = as_dates(column.cells, named, options)
    if (form := options.date_format) and not _fits(form, column.cells, texts, options):
        raise UnusedOptionError(f"No date matches date_format={form!r}.", "date_format")
    return Column(texts, column.codes)


def _fits(form: str, cells: list[Any], texts: list[str], options: Options) -> bool:
    plain = as_dates(cells, False, replace(options, date_format=None))
    return (
        form in ("%Y.%m", "%Y%m", "%Y")
        or plain != texts
        or any(_parses(c, form) for c in cells)
    )


def _parses(cell: Any, form: str) -> bool:
    try:
        return isinstance(cell, str) and bool(pd.to_datetime(cell, format=form))
    except (ValueError, re.error):
        return False


def with_periods(
    years: Column, columns: Sequence[tuple[str, Column]], options: Options
) -> tuple[Column, list[int]]:
    """Join years with a column of quarters or months, and of days; say which."""
    words = [tidy(name).casefold() for name, _ in columns]
    part = next((n for n, word in enumerate(words) if word in _PERIOD_WORDS), None)
    if part is None or any(kind_of_date(text) != "annual" for text in years.cells):
        return years, []
    places = [part, *[n for n, word in enumerate(words) if word in ("day", "tag")][:1]]
    pieces = [years, *(columns[n][1].as_cells() for n in places)]
    codes, keys = pd.MultiIndex.from_arrays([each.codes for each in pieces]).factorize()
    gap = (
        "Q"
        if words[part] in _QUARTER_WORDS
        else ":"
        if words[part] == "period"
        else "M"
    )
    texts = []
    for key in keys:
        year, period, *day = (
            date_text(p.cells[n]) for p, n in zip(pieces, key, strict=True)
        )
        if day:
            texts.append(f"{year}-{period}-{day[0]}")
        elif period.upper() in ("M13", "Q05", "A01"):  # annual averages, at the US BLS
            texts.append(year)
        else:
            texts.append(f"{year}{gap if period.isdecimal() else ' '}{period}")
    if not any(
        map(
            kind_of_date,
            texts := as_dates(texts, True, replace(options, date_format=None)),
        )
    ):
        return years, []
    return Column(texts, codes), places
