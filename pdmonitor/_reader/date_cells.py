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


def is_time_word(name: Any) -> bool:
    """Return whether a header says, by itself, that its column holds dates."""
    return tidy(str(name)).casefold() in _TIME_WORDS


def mentions_time(name: Any) -> bool:
    """Return whether a header is a word for time, or contains one."""
    return is_time_word(name) or bool(_TIME_PARTS.search(str(name)))


def date_text(cell: Any) -> str:
    """Return a spreadsheet's dates and years as the text that a CSV file would hold."""
    return (
        cell.isoformat() if isinstance(cell, datetime.date) else str(whole_as_int(cell))
    )


def kind_of_date(text: str) -> str | None:
    """Return the frequency of a date, or None if the text is not one."""
    found = match_date(text)
    plausible = found and (found[0] != "annual" or 1000 <= int(text) <= 2200)
    return found[0] if found and plausible else None


def as_dates(cells: Sequence[Any], named: bool, options: Options) -> list[str]:
    """Return cells as text that `match_date` knows, where they are dates.

    Bare numbers are read more freely in a column that is ``named`` for time.
    """
    texts = list(map(date_text, cells))
    for rule in _RULES:
        texts = rule(texts, named, options)
    return texts


def _matches(pattern: str, texts: list[str]) -> dict[str, re.Match[str]]:
    compiled = re.compile(pattern, re.ASCII)
    return {text: found for text in texts if (found := compiled.fullmatch(text))}


def _rewritten(texts: list[str], new: dict[str, str]) -> list[str]:
    return [new.get(text, text) for text in texts] if new else texts


def _covers_the_numbers(found: dict[str, Any], texts: list[str]) -> bool:
    """Return whether a rule matches nearly all decimals and long integers."""
    return len(found) >= 0.9 * len(_matches(r"-?\d+\.\d+|-?\d{5,}", texts))


def _year_dot_period(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 1871.01 as a month, also where a spreadsheet wrote October as 1871.1."""
    found = _matches(r"(1[5-9]\d\d|2[01]\d\d)\.(0?[1-9]|1[0-2])", texts)
    if options.date_format not in (None, "%Y.%m"):
        return texts
    if not _covers_the_numbers(found, texts):
        return texts
    parts = {each[2] for each in found.values()}
    padded = any(part[0] == "0" for part in parts) or (
        options.frequency == "monthly" and parts <= {"1", "11", "12"}
    )
    return _rewritten(
        texts,
        {
            t: f"{m[1]}:{m[2].ljust(2, '0') if padded else m[2]}"
            for t, m in found.items()
        },
    )


def _by_format(texts: list[str], named: bool, options: Options) -> list[str]:
    form = options.date_format
    if not form or form in ("excel", "%s"):
        return texts
    return _rewritten(texts, by_format(texts, form))


def _years_with_a_point(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 2018.0, as a program writes a year that it holds as a float."""
    found = _matches(r"(\d{4})\.0+", texts)
    if not (named and _covers_the_numbers(found, texts)):
        return texts
    return _rewritten(texts, {text: m[1] for text, m in found.items()})


def _day_numbers(texts: list[str], named: bool, options: Options) -> list[str]:
    if options.date_format != "excel" or not named:
        return texts
    return _rewritten(
        texts,
        {
            text: (
                _EXCEL_EPOCH + datetime.timedelta(seconds=round(float(text) * 86400))
            ).isoformat()
            for text in _matches(r"\d{3,5}(\.\d+)?", texts)
        },
    )


def _epoch(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read Unix times in s, ms, us or ns; only from 1990 on, unless "%s" is given."""
    stated = options.date_format == "%s"
    found = _matches(r"-?\d+(\.\d+)?" if stated else r"\d{9,19}(\.\d+)?", texts)
    if not (found and named and _covers_the_numbers(found, texts)):
        return texts
    latest = max(map(float, found))
    scale = next((s for s in (1, 10**3, 10**6, 10**9) if latest < 4.2e9 * s), 0)
    if not scale or not (stated or latest > 6.3e8 * scale):
        return texts
    compact_dates = _matches(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d\d*", list(found))
    if not stated and len(compact_dates) == len(found):
        return texts  # 2020010112 is an hour of 2020, not a day in 2034
    micro = [
        round(float(t) * 1e6 / scale) if "." in t else int(t) * 10**6 // scale
        for t in found
    ]
    stamps = np.datetime_as_string(np.array(micro, dtype="datetime64[us]"))
    return _rewritten(texts, dict(zip(found, stamps.tolist(), strict=True)))


def _year_and_month(texts: list[str], named: bool, options: Options) -> list[str]:
    found = _matches(r"(1[89]\d\d|2[01]\d\d)(0[1-9]|1[0-2])", texts)
    if not _covers_the_numbers(found, texts):
        return texts
    return _rewritten(texts, {text: f"{m[1]}:{m[2]}" for text, m in found.items()})


def _years_that_span_two(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 2000-01, 2001-02 and 2002-03 as the years in which they begin."""
    found = _matches(r"(\d{4})[-/](\d\d)", texts)
    if len(found) < 3 or any(
        (int(m[1]) + 1) % 100 != int(m[2]) for m in found.values()
    ):
        return texts
    return _rewritten(texts, {text: m[1] for text, m in found.items()})


def _numbered_periods(texts: list[str], named: bool, options: Options) -> list[str]:
    """Read 1990-1 to 1990-4 as quarters, if no year has any other."""
    found = _matches(r"(\d{4})([-/:])(0?[1-9]|1[0-2])", texts)
    numbers = {int(each[3]) for each in found.values()}
    if options.frequency == "quarterly":
        # 1990-01 and 1990-04 alone may be the first months of two quarters.
        iso = all(each[2] == "-" and len(each[3]) == 2 for each in found.values())
        quarters = numbers <= {1, 2, 3, 4} and not (iso and numbers <= {1, 4})
    else:
        several_years = len({each[1] for each in found.values()}) > 1
        quarters = numbers == {1, 2, 3, 4} and several_years and not options.frequency
    shape = "{}Q{}" if quarters else "{}-{:02}"
    return _rewritten(
        texts, {t: shape.format(m[1], int(m[3])) for t, m in found.items()}
    )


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
