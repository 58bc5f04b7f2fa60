"""Finding which column holds the dates, or which columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, UnusedOptionError, listing, warn
from pdmonitor._base.text import same_name
from pdmonitor._frames.dates import match_date, month_of, parse_dates
from pdmonitor._reader.date_advice import any_remedy, known_remedy, not_dates
from pdmonitor._reader.date_cells import (
    as_dates,
    date_text,
    is_time_word,
    kind_of_date,
    mentions_time,
)
from pdmonitor._reader.grid import Column
from pdmonitor._reader.numbers import is_number
from pdmonitor._reader.options import Options

SAMPLE_ROWS = 500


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
    for test in (is_time_word, lambda name: len(name) < 25 and mentions_time(name)):
        if found := list(filter(test, above)):
            return found[0]
    return above[-1] if above else ""


def _steps_evenly(dates: list[str]) -> bool:
    """Return whether dates advance by a steady step, unlike prices or codes."""
    fields = [found[1] for found in map(match_date, dates) if found]
    if min(int(each["year"]) for each in fields) < 1500:
        return False
    if any(each.get("day") for each in fields):  # a valid YYYYMMDD is taken as a date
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
        named, is_counted = mentions_time(name), options.date_format in ("excel", "%s")
        texts = as_dates(cells, named or (is_counted and not place), options)
        pairs = zip(cells, texts, strict=True)
        dated = [(cell, text) for cell, text in pairs if kind_of_date(text)]
        if not dated:
            continue
        dates = [text for _, text in dated]
        numeric = all(is_number(cell) for cell, _ in dated)
        if numeric and 2 * len(dated) < sum(map(is_number, cells)):
            continue
        # A format can fit prices or codes too, and those are in no order.
        is_by_format = options.date_format and dates[0] != date_text(dated[0][0])
        is_axis = (
            _is_ordered
            if is_by_format or options.date_format == "%Y"
            else _steps_evenly
        )
        if not numeric or named or is_axis(dates):
            found.append(Candidate(place, name, dates, numeric and not named))
    most = max((len(each.dates) for each in found), default=0)
    return [
        each
        for each in found
        if len(each.dates) >= min(most / 2, 11)
        # Keep a short column that is mostly dates: it is a table, not a title.
        or len(each.dates) > max(2, len(samples[each.place]) / 2)
    ]


def dates_the_rows(column: Candidate) -> bool:
    """Return whether a column is a time axis, and not a fact such as "last updated"."""
    dates = column.dates
    distinct, is_named = len(set(dates)), is_time_word(column.name)
    is_sequence = distinct > 2 and _is_ordered(dates)
    if kind_of_date(dates[-1]) == "annual":
        return is_named and is_sequence
    return is_named or (is_sequence and distinct == len(dates))


def _is_ordered(dates: list[str]) -> bool:
    """Return whether most steps between dates go one way, as in a sorted panel too."""
    steps = np.sign(np.diff([date_fields(text)[1:] for text in dates], axis=0))
    moves = [next(filter(None, step), 0) for step in steps.tolist()]
    return bool(abs(sum(moves)) >= 0.6 * np.count_nonzero(moves))


def date_fields(text: str) -> tuple[int, ...]:
    """Return a date's frequency, year, part of the year and day, however written."""
    kind, fields = match_date(text) or ("", {})
    has_month = "name" in fields or "month" in fields
    part = (
        month_of(fields) if has_month else fields.get("quarter") or fields.get("first")
    )
    day = fields.get("day") or fields.get("second")
    return len(kind), *(int(each or 0) for each in (fields.get("year"), part, day))


def find_time(samples: Sequence[Sequence[Any]], options: Options) -> list[Candidate]:
    """Return the columns that may hold the dates, the likeliest first."""
    if options.time is not None:
        for place, cells in enumerate(samples):
            if any(same_name(cell, options.time) for cell in cells):
                return [Candidate(place, options.time, [], False)]
        raise NoTableError(f"It has no column {options.time!r} for time=.")
    found = candidates(samples, options)
    # Use numbers that merely look like years only if no other column has dates.
    if all(each.numeric for each in found):
        _refuse_day_numbers(samples)
    else:
        found = [each for each in found if not each.numeric]
    if not found:
        raise NoTableError(_why_no_dates(samples, options))
    found = [each for each in found if len(set(each.dates)) > 1] or found
    finest = [
        each for each in found if kind_of_date(each.dates[-1]) != "annual"
    ] or found
    return sorted(finest, key=lambda each: not is_time_word(each.name))


def _why_no_dates(samples: Sequence[Sequence[Any]], options: Options) -> str:
    """Say that no column holds dates, and name an option only if it would help."""
    columns = [list(map(date_text, cells)) for cells in samples if cells]
    if all(is_number(texts[0]) for texts in columns):
        return "It has no header. Name its columns with names=, and the dates 'date'."
    advice = next(filter(None, (_advice(texts, options) for texts in columns)), "")
    if len(columns) < 2:
        advice = "It has only one column; if it should have more, give delimiter=."
    return f"No column holds dates. {advice or 'Write them like 1996-01-31 or 1996Q1.'}"


def _advice(cells: list[str], options: Options) -> str:
    """Return the option or pandas call, if any, that would read a column as dates."""
    texts = [text for text in cells[1:] if re.search(r"\d", text)]
    if not texts:
        return ""
    name = _heading(cells[: cells.index(texts[0], 1)])
    if options.date_format and any(map(kind_of_date, as_dates(texts, True, options))):
        return (
            f"date_format={options.date_format!r} fits column {name!r}, but its dates "
            f"would be in no order. If they are right, give time={name!r}."
        )
    fault = f"In column {name!r}, {not_dates(texts)}"
    may_be_dates = mentions_time(name) or not any(map(is_number, texts))
    if may_be_dates and (advice := known_remedy(texts, options)):
        return f"{fault} {advice}"
    steps = (
        set(np.diff(list(map(int, texts)))) if all(map(str.isdecimal, texts)) else {0}
    )
    plain = as_dates(texts, True, replace(options, date_format=None))
    is_count = len(steps) == 1 and 0 not in steps
    if name and (is_count or (all(map(kind_of_date, plain)) and len(set(plain)) > 1)):
        return f"If column {name!r} counts time, give time={name!r}."
    return f"{fault} {any_remedy(texts, options)}" if is_time_word(name) else ""


def _refuse_day_numbers(samples: Sequence[Sequence[Any]]) -> None:
    for cells in filter(lambda cells: mentions_time(_heading(cells)), samples):
        days = [t for t in map(date_text, cells) if re.fullmatch(r"\d{5}(\.\d+)?", t)]
        if 2 * len(days) >= len(cells):
            raise InputError(
                f"Column {_heading(cells)!r} holds day numbers, such as {days[0]}, and "
                "programs count those from different days. For a spreadsheet's, give "
                "date_format='excel'."
            )


def choose(found: list[Candidate], options: Options) -> int:
    """Return the column of dates; warn or raise if another gives different dates."""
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
    """Return whether two columns give the same dates, even if one has only months."""
    if one.dates == other.dates:
        return True
    if len(set(map(kind_of_date, one.dates))) > 1:  # these cannot be parsed together
        return list(map(date_fields, one.dates)) == list(map(date_fields, other.dates))
    try:
        a, b = (parse_dates(each.dates, "", options.dayfirst) for each in (one, other))
    except InputError:
        return False
    a, b = (a, b) if isinstance(a, pd.PeriodIndex) else (b, a)
    if not isinstance(a, pd.PeriodIndex) or not isinstance(b, pd.DatetimeIndex):
        return a.equals(b)
    return a.equals(b.tz_localize(None).to_period(a.freqstr))


def dates_of(column: Column, name: str, options: Options) -> Column:
    """Return a column as text, with its dates in a form that `match_date` knows."""
    column = column.as_cells()
    named = mentions_time(name) or bool(options.time or options.date_format)
    texts = as_dates(column.cells, named, options)
    if (form := options.date_format) and not _fits(form, column.cells, texts, options):
        raise UnusedOptionError(f"No date matches date_format={form!r}.", "date_format")
    return Column(texts, column.codes)


def _fits(form: str, cells: list[Any], texts: list[str], options: Options) -> bool:
    """Return whether a ``date_format`` applies to any of a column's cells."""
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
