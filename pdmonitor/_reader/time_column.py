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
from pdmonitor._reader.date_advice import (
    any_remedy,
    format_remedy,
    known_remedy,
    not_dates,
)
from pdmonitor._reader.date_cells import (
    LONG_TEXT,
    as_dates,
    date_text,
    is_time_word,
    kind_of_date,
    mentions_time,
)
from pdmonitor._reader.grid import Column
from pdmonitor._reader.numbers import is_number
from pdmonitor._reader.options import Options

SAMPLE_ROWS = 500  # how many of a column's first cells are examined
EARLIEST_LIKELY_YEAR = 1500  # smaller numbers are likelier to be values than years
_ENOUGH_DATES = 11  # a column with this many dates is more than a title


class NoTableError(InputError):
    """The cells hold no dated rows. In a workbook, another sheet may hold some.

    ``advises_format`` says that the message gives advice on ``date_format``.
    """

    def __init__(self, message: str, advises_format: bool = False) -> None:
        super().__init__(message)
        self.advises_format = advises_format


class _Advice(NamedTuple):
    """How a column could be read as dates, and whether that is by ``date_format``."""

    text: str = ""
    advises_format: bool = False


class Candidate(NamedTuple):
    """A column that holds dates, judged by its first cells."""

    place: int
    name: str
    dates: list[str]
    numeric: bool  # its dates are bare numbers, and its name does not mention time


def _heading(cells: Sequence[Any]) -> str:
    """Return the likeliest name among the cells above a column's first number."""
    above: list[str] = []
    for cell in cells[:50]:
        if is_number(cell) or kind_of_date(date_text(cell)):
            if above:
                break
        else:
            above.append(str(cell))
    for name in above:
        if is_time_word(name):
            return name
    for name in above:
        if len(name) < LONG_TEXT and mentions_time(name):
            return name
    return above[-1] if above else ""


def _steps_evenly(dates: list[str]) -> bool:
    """Return whether dates advance by a steady step, unlike prices or codes."""
    all_fields = [match[1] for match in map(match_date, dates) if match]
    if min(int(fields["year"]) for fields in all_fields) < EARLIEST_LIKELY_YEAR:
        return False
    if any(fields.get("day") for fields in all_fields):
        return True  # a valid YYYYMMDD is taken as a date
    months = [_count_months(fields) for fields in all_fields]
    steps = Counter(step for step in np.diff(months).tolist() if step)
    return bool(steps) and max(steps.values()) >= 0.6 * steps.total()


def _count_months(fields: dict[str, str]) -> int:
    """Return a year, a quarter or a month as a number of months since the year 0."""
    month = fields.get("month") or 3 * int(fields.get("quarter") or 0)
    return 12 * int(fields["year"]) + int(month)


def candidates(samples: Sequence[Sequence[Any]], options: Options) -> list[Candidate]:
    """Return the columns that are mostly dates; each sample begins at the header."""
    with_dates = []
    for place, cells in enumerate(samples):
        column = _candidate(place, cells, options)
        if column is not None:
            with_dates.append(column)
    most = max((len(column.dates) for column in with_dates), default=0)
    return [
        column
        for column in with_dates
        if len(column.dates) >= min(most / 2, _ENOUGH_DATES)
        # Keep a short column that is mostly dates: it is a table, not a title.
        or len(column.dates) > max(2, len(samples[column.place]) / 2)
    ]


def _candidate(place: int, cells: Sequence[Any], options: Options) -> Candidate | None:
    """Return a column's dates, or None if it has none or only numbers like them."""
    name = _heading(cells)
    named = mentions_time(name)
    is_counted = options.date_format in ("excel", "%s")
    texts = as_dates(cells, named or (is_counted and place == 0), options)
    pairs = zip(cells, texts, strict=True)
    dated = [(cell, text) for cell, text in pairs if kind_of_date(text)]
    if not dated:
        return None
    dates = [text for _, text in dated]
    numeric = all(is_number(cell) for cell, _ in dated)
    if numeric and 2 * len(dated) < sum(map(is_number, cells)):
        return None
    if not numeric or named:
        return Candidate(place, name, dates, numeric=False)
    # A format can fit prices or codes too, and those are in no order.
    first_cell, first_date = dated[0]
    is_by_format = options.date_format and first_date != date_text(first_cell)
    if is_by_format or options.date_format == "%Y":
        is_axis = _is_ordered(dates)
    else:
        is_axis = _steps_evenly(dates)
    return Candidate(place, name, dates, numeric=True) if is_axis else None


def dates_the_rows(column: Candidate) -> bool:
    """Return whether a column is a time axis, and not a fact such as "last updated"."""
    dates = column.dates
    distinct = len(set(dates))
    is_named = is_time_word(column.name)
    is_sequence = distinct > 2 and _is_ordered(dates)
    if kind_of_date(dates[-1]) == "annual":
        return is_named and is_sequence
    return is_named or (is_sequence and distinct == len(dates))


def _is_ordered(dates: list[str]) -> bool:
    """Return whether most steps between dates go one way, as in a sorted panel."""
    steps = np.sign(np.diff([date_fields(text)[1:] for text in dates], axis=0))
    # The first of year, month and day that changes gives a step its direction.
    moves = [years or months or days for years, months, days in steps.tolist()]
    return bool(abs(sum(moves)) >= 0.6 * np.count_nonzero(moves))


def date_fields(text: str) -> tuple[int, ...]:
    """Return a code for a date's frequency, its year, month or quarter, and day.

    An absent field is zero. In a date like 01/02/2020 the month is taken to come first.
    """
    kind, fields = match_date(text) or ("", {})
    part: int | str | None
    if "name" in fields or "month" in fields:
        part = month_of(fields)
    else:
        part = fields.get("quarter") or fields.get("first")
    day = fields.get("day") or fields.get("second")
    return len(kind), int(fields.get("year") or 0), int(part or 0), int(day or 0)


def find_time(samples: Sequence[Sequence[Any]], options: Options) -> list[Candidate]:
    """Return the columns that may hold the dates, the likeliest first."""
    if options.time is not None:
        for place, cells in enumerate(samples):
            if any(same_name(cell, options.time) for cell in cells):
                return [Candidate(place, options.time, [], False)]
        raise NoTableError(f"It has no column {options.time!r} for time=.")
    columns = candidates(samples, options)
    # Use numbers that merely look like years only if no other column has dates.
    if all(column.numeric for column in columns):
        _refuse_day_numbers(samples)
    else:
        columns = [column for column in columns if not column.numeric]
    if not columns:
        raise _no_dates_error(samples, options)
    # Prefer dates that vary, then dates finer than years, then a name such as "date".
    varying = [column for column in columns if len(set(column.dates)) > 1]
    columns = varying or columns
    finer = [column for column in columns if kind_of_date(column.dates[-1]) != "annual"]
    columns = finer or columns
    return sorted(columns, key=lambda column: not is_time_word(column.name))


def _no_dates_error(samples: Sequence[Sequence[Any]], options: Options) -> NoTableError:
    """Say that no column holds dates, and name an option only if it would help."""
    columns = [[date_text(cell) for cell in cells] for cells in samples if cells]
    if all(is_number(texts[0]) for texts in columns):
        return NoTableError(
            "It has no header. Name its columns with names=, and the dates 'date'."
        )
    advice = _Advice()
    for texts in columns:
        advice = _advice(texts, options)
        if advice.text:
            break
    if len(columns) < 2:
        advice = _Advice(
            "It has only one column; if it should have more, give delimiter=."
        )
    text = advice.text or "Write them like 1996-01-31 or 1996Q1."
    return NoTableError(f"No column holds dates. {text}", advice.advises_format)


def _advice(cells: list[str], options: Options) -> _Advice:
    """Return the option or pandas call, if any, that would read a column as dates."""
    texts = [text for text in cells[1:] if re.search(r"\d", text)]
    if not texts:
        return _Advice()
    name = _heading(cells[: cells.index(texts[0], 1)])
    if options.date_format and any(map(kind_of_date, as_dates(texts, True, options))):
        return _Advice(
            f"date_format={options.date_format!r} fits column {name!r}, but its dates "
            f"would be in no order. If they are right, give time={name!r}.",
            advises_format=True,
        )
    fault = f"In column {name!r}, {not_dates(texts)}"
    may_be_dates = mentions_time(name) or not any(map(is_number, texts))
    remedy = known_remedy(texts, options) if may_be_dates else ""
    if not remedy:
        if name and _counts_time(texts, options):
            return _Advice(f"If column {name!r} counts time, give time={name!r}.")
        if not is_time_word(name):
            return _Advice()
        remedy = any_remedy(texts, options)
    return _Advice(f"{fault} {remedy}", advises_format=bool(format_remedy(texts)))


def _counts_time(texts: list[str], options: Options) -> bool:
    """Return whether texts are evenly spaced integers, or dates once they are named."""
    if all(map(str.isdecimal, texts)):
        steps = set(np.diff([int(text) for text in texts]))
        if len(steps) == 1 and 0 not in steps:
            return True
    dates = as_dates(texts, True, replace(options, date_format=None))
    return all(map(kind_of_date, dates)) and len(set(dates)) > 1


def _refuse_day_numbers(samples: Sequence[Sequence[Any]]) -> None:
    """Refuse a column that is named for time and holds numbers such as 44197."""
    for cells in samples:
        name = _heading(cells)
        if not mentions_time(name):
            continue
        texts = map(date_text, cells)
        days = [text for text in texts if re.fullmatch(r"\d{5}(\.\d+)?", text)]
        if 2 * len(days) >= len(cells):
            raise InputError(
                f"Column {name!r} holds day numbers, such as {days[0]}, and "
                "programs count those from different days. For a spreadsheet's, give "
                "date_format='excel'."
            )


def choose(columns: list[Candidate], options: Options) -> int:
    """Return the first column's position; warn or raise if another has other dates."""
    first, *others = columns
    rivals = [column for column in others if not _agree(first, column, options)]
    if not rivals:
        return first.place
    names = listing(
        repr(column.name or f"column {column.place + 1}") for column in [first, *rivals]
    )
    has_named_rival = any(is_time_word(column.name) for column in rivals)
    if not is_time_word(first.name) or has_named_rival:
        raise InputError(f"The columns {names} all hold dates. Choose one with time=.")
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
        left = parse_dates(one.dates, "", options.dayfirst)
        right = parse_dates(other.dates, "", options.dayfirst)
    except InputError:
        return False
    if not isinstance(left, pd.PeriodIndex):
        left, right = right, left
    if isinstance(left, pd.PeriodIndex) and isinstance(right, pd.DatetimeIndex):
        right = right.tz_localize(None).to_period(left.freqstr)
    return left.equals(right)


def dates_of(column: Column, name: str, options: Options) -> Column:
    """Return a column as text, with its dates in a form that `match_date` knows."""
    column = column.as_cells()
    named = mentions_time(name) or bool(options.time or options.date_format)
    texts = as_dates(column.cells, named, options)
    form = options.date_format
    if form and not _fits(form, column.cells, texts, options):
        raise UnusedOptionError(f"No date matches date_format={form!r}.", "date_format")
    return Column(texts, column.codes)


def _fits(form: str, cells: list[Any], texts: list[str], options: Options) -> bool:
    """Return whether a ``date_format`` applies to any of a column's cells."""
    without_format = as_dates(cells, False, replace(options, date_format=None))
    return (
        form in ("%Y.%m", "%Y%m", "%Y")
        or without_format != texts
        or any(_parses(cell, form) for cell in cells)
    )


def _parses(cell: Any, form: str) -> bool:
    try:
        return isinstance(cell, str) and bool(pd.to_datetime(cell, format=form))
    except (ValueError, re.error):
        return False
