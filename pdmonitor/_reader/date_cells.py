"""Recognising dates among cells: one small rule for each unusual way to write them.

A rule sees all of a column's cells as text, and rewrites those that it understands.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdmonitor._base.text import tidy
from pdmonitor._frames.dates import match_date
from pdmonitor._reader.date_formats import by_format
from pdmonitor._reader.grid import whole_as_int
from pdmonitor._reader.options import Options

_TIME_WORDS = frozenset(
    {"date", "time", "period", "year", "quarter", "qtr", "month", "week", "day", "yr"}
    | {"observation_date", "time period", "time_period", "timestamp", "datetime"}
    | {"dates", "obs", "yyyymm", "datum", "fecha", "jahr"}
)
_TIME_PARTS = re.compile(r"(?i)date|time|(?<![a-z])(ts|unix|epoch)(?![a-z])")
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_SECONDS_A_DAY = 86400
LONG_TEXT = 25  # a cell of this many characters is prose, and no date or heading
# A bare number outside this range is not taken for a year.
EARLIEST_YEAR = 1000
LATEST_YEAR = 2200
# Unix times may be in seconds, milliseconds, microseconds or nanoseconds.
_UNITS_A_SECOND = (1, 10**3, 10**6, 10**9)
_EARLIEST_UNIX_TIME = 6.3e8  # in seconds: about 1990
_LATEST_UNIX_TIME = 4.2e9  # in seconds: about 2100


def is_time_word(name: Any) -> bool:
    """Return whether a header says, by itself, that its column holds dates."""
    return tidy(str(name)).casefold() in _TIME_WORDS


def mentions_time(name: Any) -> bool:
    """Return whether a header is a word for time, or contains one."""
    return is_time_word(name) or bool(_TIME_PARTS.search(str(name)))


def date_text(cell: Any) -> str:
    """Return a spreadsheet's dates and years as the text that a CSV file would hold."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(whole_as_int(cell))


def kind_of_date(text: str) -> str | None:
    """Return the frequency of a date, or None if the text is not one."""
    match = match_date(text)
    if match is None:
        return None
    kind = match[0]
    if kind == "annual" and not EARLIEST_YEAR <= int(text) <= LATEST_YEAR:
        return None
    return kind


def as_dates(cells: Sequence[Any], named: bool, options: Options) -> list[str]:
    """Return cells as text, with any dates rewritten in a form that `match_date` knows.

    ``named`` says that the column's heading mentions time. Only then are bare numbers
    such as 2018.0 or 1600000000 read as dates.
    """
    texts = list(map(date_text, cells))
    for rule in _RULES:
        texts = rule(texts, named, options)
    return texts


def _matches(pattern: str, texts: list[str]) -> dict[str, re.Match[str]]:
    """Return the match of each text that fits a pattern in full."""
    fullmatch = re.compile(pattern, re.ASCII).fullmatch
    matches = {}
    for text in texts:
        match = fullmatch(text)
        if match:
            matches[text] = match
    return matches


def _rewritten(texts: list[str], new: dict[str, str]) -> list[str]:
    return [new.get(text, text) for text in texts] if new else texts


def _covers_the_numbers(matches: dict[str, Any], texts: list[str]) -> bool:
    """Return whether a rule matches nearly all the decimals and long integers.

    A rule that matches only some has met values that happen to look like dates.
    """
    return len(matches) >= 0.9 * len(_matches(r"-?\d+\.\d+|-?\d{5,}", texts))


def _year_dot_period(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 1871.01 as a month, also where a spreadsheet wrote October as 1871.1."""
    matches = _matches(r"(1[5-9]\d\d|2[01]\d\d)\.(0?[1-9]|1[0-2])", texts)
    if options.date_format not in (None, "%Y.%m"):
        return texts
    if not _covers_the_numbers(matches, texts):
        return texts
    periods = {match[2] for match in matches.values()}
    has_two_digits = any(period[0] == "0" for period in periods) or (
        options.frequency == "monthly" and periods <= {"1", "11", "12"}
    )
    dates = {}
    for text, match in matches.items():
        year, period = match.groups()
        if has_two_digits:
            period = period.ljust(2, "0")
        dates[text] = f"{year}:{period}"
    return _rewritten(texts, dates)


def _by_format(texts: list[str], named: bool, options: Options) -> list[str]:
    """Apply the user's ``strptime`` format, if there is one."""
    form = options.date_format
    if not form or form in ("excel", "%s"):
        return texts
    return _rewritten(texts, by_format(texts, form))


def _years_with_a_point(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 2018.0 as a year; programs write that if they store years as floats."""
    matches = _matches(r"(\d{4})\.0+", texts)
    if not (named and _covers_the_numbers(matches, texts)):
        return texts
    return _rewritten(texts, {text: match[1] for text, match in matches.items()})


def _day_numbers(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read a spreadsheet's day numbers, if the user gave ``date_format="excel"``."""
    if options.date_format != "excel" or not named:
        return texts
    dates = {}
    for text in _matches(r"\d{3,5}(\.\d+)?", texts):
        seconds = round(float(text) * _SECONDS_A_DAY)
        dates[text] = (_EXCEL_EPOCH + datetime.timedelta(seconds=seconds)).isoformat()
    return _rewritten(texts, dates)


def _epoch(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read Unix times in seconds, milliseconds, microseconds or nanoseconds.

    Unless the user gave ``date_format="%s"``, the latest must be from about 1990 on.
    """
    stated = options.date_format == "%s"
    matches = _matches(r"-?\d+(\.\d+)?" if stated else r"\d{9,19}(\.\d+)?", texts)
    if not (matches and named and _covers_the_numbers(matches, texts)):
        return texts
    latest = max(map(float, matches))
    scales = [scale for scale in _UNITS_A_SECOND if latest < _LATEST_UNIX_TIME * scale]
    if not scales:
        return texts
    scale = scales[0]
    if not (stated or latest > _EARLIEST_UNIX_TIME * scale):
        return texts
    compact_dates = _matches(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d\d*", list(matches))
    if not stated and len(compact_dates) == len(matches):
        return texts  # 2020010112 is an hour of 2020, not a day in 2034
    microseconds = [
        round(float(text) * 1e6 / scale) if "." in text else int(text) * 10**6 // scale
        for text in matches
    ]
    stamps = np.datetime_as_string(np.array(microseconds, dtype="datetime64[us]"))
    return _rewritten(texts, dict(zip(matches, stamps.tolist(), strict=True)))


def _year_and_month(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 199601 as January 1996."""
    matches = _matches(r"(1[89]\d\d|2[01]\d\d)(0[1-9]|1[0-2])", texts)
    if not _covers_the_numbers(matches, texts):
        return texts
    return _rewritten(
        texts, {text: f"{match[1]}:{match[2]}" for text, match in matches.items()}
    )


def _years_that_span_two(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 2000-01, 2001-02 and 2002-03 as the years in which they begin."""
    matches = _matches(r"(\d{4})[-/](\d\d)", texts)
    if len(matches) < 3:
        return texts
    if any((int(match[1]) + 1) % 100 != int(match[2]) for match in matches.values()):
        return texts
    return _rewritten(texts, {text: match[1] for text, match in matches.items()})


def _numbered_periods(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 1990-1 as a quarter if the periods run from 1 to 4, or else as a month."""
    matches = _matches(r"(\d{4})([-/:])(0?[1-9]|1[0-2])", texts)
    numbers = {int(match[3]) for match in matches.values()}
    if options.frequency == "quarterly":
        # 1990-01 and 1990-04 alone may be the first months of two quarters.
        is_iso = all(
            match[2] == "-" and len(match[3]) == 2 for match in matches.values()
        )
        are_quarters = numbers <= {1, 2, 3, 4} and not (is_iso and numbers <= {1, 4})
    else:
        several_years = len({match[1] for match in matches.values()}) > 1
        are_quarters = (
            numbers == {1, 2, 3, 4} and several_years and not options.frequency
        )
    shape = "{}Q{}" if are_quarters else "{}-{:02}"
    dates = {
        text: shape.format(match[1], int(match[3])) for text, match in matches.items()
    }
    return _rewritten(texts, dates)


# The order matters, because each rule sees what the earlier ones have rewritten.
_RULES: tuple[Callable[[list[str], bool, Options], list[str]], ...] = (
    _years_with_a_point,
    _year_dot_period,
    _by_format,
    _day_numbers,
    _epoch,
    _year_and_month,
    _years_that_span_two,
    _numbered_periods,
)
