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

    Also return which columns went into the dates.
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
    codes, keys = pd.MultiIndex.from_arrays([each.codes for each in pieces]).factorize()
    return codes, [
        [date_text(piece.cells[n]) for piece, n in zip(pieces, key, strict=True)]
        for key in keys
    ]


def _period(name: object) -> str:
    """Return a name such as "Jan" or "Qtr 1" as "Jan" or "Q1"; any other as ""."""
    text = re.sub(r"(?i)^(qtr|quarter)\.? ?", "Q", str(name))
    kind = kind_of_date(f"2000 {text}") if text[:1].isalpha() else None
    return text if kind in ("monthly", "quarterly") else ""


def _with_periods(
    years: Column, columns: Columns, options: Options
) -> tuple[Column, list[int]]:
    words = [tidy(name).casefold() for name, _ in columns]
    named = [n for n, word in enumerate(words) if word in _PERIOD_WORDS]
    spelt = [
        n
        for n, (_, column) in enumerate(columns)
        if column.ready is None
        and len(column.cells) > 1
        and all(map(_period, column.cells))
        and options.frequency != "annual"
    ]
    if not (named or spelt):
        return years, []
    part = (named or spelt)[0]
    days = [n for n, word in enumerate(words) if word in ("day", "tag")]
    places = [part, *days[:1]]
    codes, rows = _combined([years, *(columns[n][1].as_cells() for n in places)])
    if words[part] in _QUARTER_WORDS:
        separator = "Q"
    elif words[part] == "period":
        separator = ":"
    else:
        separator = "M"
    texts = []
    for year, period, *day in rows:
        if day:
            texts.append(f"{year}-{period}-{day[0]}")
        elif period.upper() in ("M13", "Q05", "A01"):  # annual averages, at the US BLS
            texts.append(year)
        elif (period := period.removesuffix(".0")).isdecimal():
            texts.append(f"{year}{separator}{period}")
        else:
            texts.append(f"{year} {_period(period) or period}")
    texts = as_dates(texts, True, replace(options, date_format=None))
    if not any(map(kind_of_date, texts)):
        return years, []
    year, month = np.array([date_fields(text)[1:3] for text in texts])[codes].T
    is_january = (month[:-1] == 12) & (month[1:] == 1)
    if is_january.sum() > 1 and not np.diff(year)[is_january].any() and np.ptp(year):
        raise InputError(_NOT_CALENDAR_YEARS)
    return Column(texts, codes), places


def _clock_times(name: str, column: Column) -> Column | None:
    """Return a column as times such as 09:30, if it holds nothing else."""
    if not (mentions_time(name) or column.ready is None):
        return None
    column = column.as_cells()
    texts = list(map(date_text, column.cells))
    if mentions_time(name) and all(map(str.isdecimal, texts)):
        width = 6 if max(map(len, texts)) > 4 else 4
        found = [_BARE_CLOCK.fullmatch(text.zfill(width)) for text in texts]
        if max(map(len, texts)) > 2:  # as 930 and 093000
            texts = [":".join(filter(None, m.groups())) if m else "" for m in found]
    return Column(texts, column.codes) if all(map(_CLOCK.fullmatch, texts)) else None


def _with_clock(
    days: Column, columns: Columns, options: Options
) -> tuple[Column, list[int]]:
    clocks = ((n, _clock_times(*each)) for n, each in enumerate(columns))
    place, clock = next(((n, c) for n, c in clocks if c is not None), (0, None))
    if clock is None:
        return days, []
    # In a panel, each market may have its own time of closing.
    labels = [
        column
        for name, column in columns
        if _clock_times(name, column) is None
        and column.ready is None
        and not all(map(is_number, column.cells[:20]))
        and len(column.cells) < len(days.codes)
    ]
    without, with_clock = (
        len(_combined([days, *labels, *more])[1]) for more in ([], [clock])
    )
    if with_clock == without and options.frequency != "intraday":
        return days, []
    codes, rows = _combined([days, clock])
    texts = [f"{re.sub('[T ]00:00:00$', '', day)} {time}" for day, time in rows]
    return Column(texts, codes), [place]


def completed(table: Table, options: Options) -> Table:
    """Merge any columns of months, quarters or clock times into the dates."""
    dates, parts = joined(table.dates, table.columns, options)
    if not parts:
        return _unfolded(table, options)
    columns = [each for n, each in enumerate(table.columns) if n not in parts]
    source = " and ".join([table.source, *(repr(table.columns[n][0]) for n in parts)])
    return Table("date", dates, columns, table.lines, table.header, source)


def _unfolded(table: Table, options: Options) -> Table:
    """Turn a table with years down and months or quarters across into a long one."""
    names = [name for name, _ in table.columns]
    places = [n for n, name in enumerate(names) if _period(name)]
    kinds = [kind_of_date(f"2000 {_period(names[n])}") for n in places]
    kind = options.frequency or ("monthly" if "monthly" in kinds else "quarterly")
    places = [n for n, own in zip(places, kinds, strict=True) if own == kind]
    if (
        len(places) < (3 if kind == "monthly" else 4)
        or set(map(kind_of_date, table.dates.cells)) != {"annual"}
        or any(same_name(name, "Q5") for name in names)  # quintiles
        or (options.columns and not any(same_name(c, "value") for c in options.columns))
    ):
        return table
    numbers = [date_fields(f"2000 {_period(names[n])}")[2] for n in places]
    is_fiscal = numbers != sorted(numbers) and numbers != sorted(numbers)[::-1]
    after = [
        name
        for name, column in table.columns[places[0] :]
        if not _period(name) and any(map(is_number, column.sample(20)))
    ]
    if is_fiscal and options.frequency:
        raise InputError(_NOT_CALENDAR_YEARS)
    if is_fiscal or not (options.frequency or all(map(_SUMMARY.search, after))):
        advice = f"Give frequency={kind!r} to make rows of them, without the others."
        warn(
            f"Its columns from {names[places[0]]!r} on are parts of a year, and were "
            f"left as columns. {_NOT_CALENDAR_YEARS if is_fiscal else advice}",
            UserWarning,
        )
        return table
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
        if not _period(name) and name not in after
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
