"""Completing dates whose parts lie in other columns, or in the header."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, warn
from pdmonitor._base.text import same_name, tidy
from pdmonitor._reader.date_cells import (
    as_dates,
    date_text,
    kind_of_date,
    mentions_time,
)
from pdmonitor._reader.grid import Column
from pdmonitor._reader.numbers import is_number
from pdmonitor._reader.options import Options
from pdmonitor._reader.structure import Table
from pdmonitor._reader.time_column import date_fields

Columns = Sequence[tuple[str, Column]]

_QUARTER_WORDS = ("quarter", "qtr", "qrt", "q", "quartal")
_PERIOD_WORDS = (*_QUARTER_WORDS, "month", "mon", "mo", "monat", "period")
_ANNUAL_AVERAGES = ("M13", "Q05", "A01")  # codes of the US Bureau of Labor Statistics
_SUMMARY = re.compile(r"(?i)ann|year|half|h[12]|av(e|g)|mean|sum|total")
_NOT_CALENDAR_YEARS = (
    "Its years do not begin in January, so it is unclear which calendar year each "
    "month is in. Write the calendar year beside each month."
)
_CLOCK = re.compile(r"(?i)\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?")
_BARE_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)?")


def joined(
    dates: Column, columns: Columns, options: Options
) -> tuple[Column, list[int]]:
    """Join years with their quarters or months, or days with their clock times.

    Return the new dates, and the positions of the columns that went into them.
    """
    kinds = set(map(kind_of_date, dates.cells))
    if kinds == {"annual"}:
        return _with_periods(dates, columns, options)
    if kinds == {"daily"} and not any(map(_has_clock, dates.cells)):
        return _with_clock(dates, columns, options)
    return dates, []


def _has_clock(text: str) -> bool:
    return ":" in text and not text.endswith("00:00:00")


def _combined(pieces: Sequence[Column]) -> tuple[np.ndarray, list[list[str]]]:
    """Factorise the rows of some columns: return the codes and the distinct rows."""
    all_rows = pd.MultiIndex.from_arrays([piece.codes for piece in pieces])
    codes, keys = all_rows.factorize()
    distinct_rows = [
        [date_text(piece.cells[code]) for piece, code in zip(pieces, key, strict=True)]
        for key in keys
    ]
    return codes, distinct_rows


def _period(name: object) -> str:
    """Return the month or quarter that a name means, or "" if it means neither.

    A month such as "Jan" stays as it is, and "Qtr 1" becomes "Q1".
    """
    text = re.sub(r"(?i)^(qtr|quarter)\.? ?", "Q", str(name))
    kind = kind_of_date(f"2000 {text}") if text[:1].isalpha() else None
    return text if kind in ("monthly", "quarterly") else ""


def _with_periods(
    years: Column, columns: Columns, options: Options
) -> tuple[Column, list[int]]:
    """Join years with a column of months or quarters, and any column of days."""
    headings = [tidy(name).casefold() for name, _ in columns]
    by_heading = [n for n, heading in enumerate(headings) if heading in _PERIOD_WORDS]
    by_content = [
        n
        for n, (_, column) in enumerate(columns)
        if column.ready is None
        and len(column.cells) > 1
        and all(map(_period, column.cells))
        and options.frequency != "annual"
    ]
    period_places = by_heading or by_content
    if not period_places:
        return years, []
    day_places = [n for n, heading in enumerate(headings) if heading in ("day", "tag")]
    places = [period_places[0], *day_places[:1]]
    parts = [columns[n][1].as_cells() for n in places]
    codes, rows = _combined([years, *parts])
    period_heading = headings[period_places[0]]
    texts = [_date_from_parts(row, period_heading) for row in rows]
    texts = as_dates(texts, True, replace(options, date_format=None))
    if not any(map(kind_of_date, texts)):
        return years, []
    dates = Column(texts, codes)
    _require_calendar_years(dates)
    return dates, places


def _date_from_parts(parts: list[str], period_heading: str) -> str:
    """Write a year, a month or quarter, and perhaps a day as one date."""
    year, period, *day = parts
    if day:
        return f"{year}-{period}-{day[0]}"
    if period.upper() in _ANNUAL_AVERAGES:
        return year
    period = period.removesuffix(".0")
    if not period.isdecimal():
        return f"{year} {_period(period) or period}"
    if period_heading in _QUARTER_WORDS:
        return f"{year}Q{period}"
    if period_heading == "period":  # `as_dates` decides between quarters and months
        return f"{year}:{period}"
    return f"{year}M{period}"


def _require_calendar_years(dates: Column) -> None:
    """Refuse fiscal years, in which January follows December within one year."""
    fields = np.array([date_fields(text)[1:3] for text in dates.cells])
    year, month = fields[dates.codes].T
    is_january = (month[:-1] == 12) & (month[1:] == 1)
    if is_january.sum() > 1 and not np.diff(year)[is_january].any() and np.ptp(year):
        raise InputError(_NOT_CALENDAR_YEARS)


def _clock_times(name: str, column: Column) -> Column | None:
    """Return a column as times such as 09:30, if it holds nothing else."""
    if not (mentions_time(name) or column.ready is None):
        return None
    column = column.as_cells()
    texts = list(map(date_text, column.cells))
    if mentions_time(name) and all(map(str.isdecimal, texts)):
        longest = max(map(len, texts))
        if longest > 2:  # as 930 and 093000
            width = 6 if longest > 4 else 4
            texts = [_with_colons(text.zfill(width)) for text in texts]
    if not all(map(_CLOCK.fullmatch, texts)):
        return None
    return Column(texts, column.codes)


def _with_colons(digits: str) -> str:
    """Return "09:30" for "0930", or "" if the digits are no time of day."""
    match = _BARE_CLOCK.fullmatch(digits)
    if not match:
        return ""
    return ":".join(part for part in match.groups() if part)


def _first_clock(columns: Columns) -> tuple[int, Column] | None:
    """Return the position and the times of the first column of clock times."""
    for place, (name, column) in enumerate(columns):
        clock = _clock_times(name, column)
        if clock is not None:
            return place, clock
    return None


def _with_clock(
    days: Column, columns: Columns, options: Options
) -> tuple[Column, list[int]]:
    """Join days with a column of clock times, if those tell more rows apart."""
    first_clock = _first_clock(columns)
    if first_clock is None:
        return days, []
    place, clock = first_clock
    # In a panel, each market may have its own time of closing.
    labels = [
        column
        for name, column in columns
        if _clock_times(name, column) is None
        and column.ready is None
        and not all(map(is_number, column.cells[:20]))
        and len(column.cells) < len(days.codes)
    ]
    _, rows_without_clock = _combined([days, *labels])
    _, rows_with_clock = _combined([days, *labels, clock])
    if (
        len(rows_with_clock) == len(rows_without_clock)
        and options.frequency != "intraday"
    ):
        return days, []
    codes, rows = _combined([days, clock])
    texts = [f"{re.sub('[T ]00:00:00$', '', day)} {time}" for day, time in rows]
    return Column(texts, codes), [place]


def completed(table: Table, options: Options) -> Table:
    """Merge any columns of months, quarters or clock times into the dates."""
    dates, parts = joined(table.dates, table.columns, options)
    if not parts:
        return _unfolded(table, options)
    columns = [column for n, column in enumerate(table.columns) if n not in parts]
    part_names = [repr(table.columns[n][0]) for n in parts]
    source = " and ".join([table.source, *part_names])
    return Table("date", dates, columns, table.lines, table.header, source)


def _unfolded(table: Table, options: Options) -> Table:
    """Turn a table with years down and months or quarters across into a long one."""
    names = [name for name, _ in table.columns]
    places = [n for n, name in enumerate(names) if _period(name)]
    kinds = [kind_of_date(f"2000 {_period(names[n])}") for n in places]
    finest_kind = "monthly" if "monthly" in kinds else "quarterly"
    kind = options.frequency or finest_kind
    places = [
        n for n, period_kind in zip(places, kinds, strict=True) if period_kind == kind
    ]
    fewest_periods = 3 if kind == "monthly" else 4
    if (
        len(places) < fewest_periods
        or set(map(kind_of_date, table.dates.cells)) != {"annual"}
        or any(same_name(name, "Q5") for name in names)  # quintiles
        or (options.columns and not any(same_name(c, "value") for c in options.columns))
    ):
        return table
    numbers = [date_fields(f"2000 {_period(names[n])}")[2] for n in places]
    is_fiscal = numbers != sorted(numbers) and numbers != sorted(numbers)[::-1]
    later_variables = [
        name
        for name, column in table.columns[places[0] :]
        if not _period(name) and any(map(is_number, column.sample(20)))
    ]
    if is_fiscal and options.frequency:
        raise InputError(_NOT_CALENDAR_YEARS)
    if is_fiscal or not (
        options.frequency or all(map(_SUMMARY.search, later_variables))
    ):
        advice = f"Give frequency={kind!r} to make rows of them, without the others."
        warn(
            f"Its columns from {names[places[0]]!r} on are parts of a year, and were "
            f"left as columns. {_NOT_CALENDAR_YEARS if is_fiscal else advice}",
            UserWarning,
        )
        return table
    return _stacked_periods(table, places, later_variables)


def _stacked_periods(table: Table, places: list[int], left_out: list[str]) -> Table:
    """Stack the columns of months or quarters at ``places`` into a column "value"."""
    names = [name for name, _ in table.columns]
    values = Column.stacked([table.columns[n][1] for n in places])
    rows = np.tile(np.arange(len(table.lines)), len(places))
    periods = Column(
        [_period(names[n]) for n in places],
        np.repeat(np.arange(len(places)), len(table.lines)),
    )
    filled = ~values.is_empty()  # drops the last year's future months
    codes, keys = _combined([table.dates.take(rows[filled]), periods.take(filled)])
    labels = [
        (name, column.take(rows[filled]))
        for name, column in table.columns
        if not _period(name) and name not in left_out
    ]
    dates = Column([" ".join(key) for key in keys], codes)
    return Table(
        "date",
        dates,
        [*labels, ("value", values.take(filled))],
        table.lines[rows[filled]],
        table.header,
        f"{table.source} and the header",
    )
