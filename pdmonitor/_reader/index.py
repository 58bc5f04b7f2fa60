"""Turning a table's dates into its index."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.text import label_text
from pdmonitor._frames.calendar import read_times
from pdmonitor._frames.dates import Remedies, and_others, day_comes_first, parse_dates
from pdmonitor._frames.spacing import infer_spacing, local_days
from pdmonitor._reader.date_advice import any_remedy, not_dates
from pdmonitor._reader.date_cells import EARLIEST_YEAR, LATEST_YEAR, kind_of_date
from pdmonitor._reader.date_formats import format_advice
from pdmonitor._reader.grid import Column
from pdmonitor._reader.options import Options

_MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
_CODES = {"monthly": "M", "quarterly": "Q", "annual": "Y"}
_FREQUENCY_OF_MONTHS = {months: name for name, months in _MONTHS.items()}
_FREQUENCY_OF_CODE = {code: name for name, code in _CODES.items()}
# Daily rows may be a little less than 24 hours apart, as when the clocks change.
_SHORTEST_DAY = np.timedelta64(20, "h")
_REMEDIES = Remedies(
    order=Message("Give ", remedy("day order"), "."),
    form="Give their strptime format with date_format=.",
    mixed="Choose the rows to keep with frequency={kind!r}, or the other kind.",
)
_OFFSET = re.compile(
    r"(?i)(?<=\d\d:\d\d)((?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)"
    r" ?(?:z|utc|[-+]\d\d(?::?\d\d)?)$"
)


def rows_of_frequency(dates: Column, frequency: str | None) -> Any:
    """Return the rows to keep of a table that mixes frequencies."""
    wanted = "daily" if frequency == "intraday" else frequency
    if frequency is None or len(set(map(kind_of_date, dates.cells))) == 1:
        return slice(None)
    kept = dates.test(lambda text: kind_of_date(text) == wanted)
    if not kept.any():
        raise InputError(f"It has no {frequency} rows. Change frequency=.")
    return kept


def parsed(
    dates: Column, name: str, options: Options
) -> tuple["pd.Index", dict[str, Any]]:
    """Parse a column's distinct dates.

    Also return what they settle for the frame's ``attrs``, such as the day order.
    """
    where = f"column {name!r}"
    texts = dates.cells
    _refuse_unread_dates(texts, where, options)
    dayfirst = options.dayfirst
    if dayfirst is None:
        dayfirst = day_comes_first(texts, where, _REMEDIES)
    settled = {} if dayfirst is None else {"dayfirst": dayfirst}
    labels = parse_dates(texts, where, dayfirst, _REMEDIES)
    if getattr(labels, "tz", None) is not None:
        without_offsets = [_OFFSET.sub(r"\1", text) for text in texts]
        local = pd.DatetimeIndex(parse_dates(without_offsets, where, dayfirst))
        offsets = local - pd.DatetimeIndex(labels).tz_localize(None)
        labels = as_written(labels, local, options)
        is_in_utc = getattr(labels, "tz", None) is not None
        if is_in_utc and offsets.nunique() > 1 and not options.timezone:
            settled["offsets_change"] = True
    return labels, settled


def _refuse_unread_dates(texts: list[str], where: str, options: Options) -> None:
    """Refuse two-digit years, and texts that are neither dates nor whole numbers."""
    kinds = {text: kind_of_date(text) for text in texts}
    short = [text for text in texts if kinds[text] == "short-year"]
    if short:
        advice = format_advice(short) or any_remedy(short, options)
        fault = f"{short[0]!r} in {where} has a two-digit year"
        raise InputError(f"{fault}{and_others(len(short))}. {advice}")
    unread = [text for text in texts if kinds[text] is None]
    if not all(text.strip().removeprefix("-").isdecimal() for text in unread):
        raise InputError(
            f"In {where}, {not_dates(unread)} {any_remedy(unread, options)}"
        )


def as_written(
    instants: "pd.Index", local: pd.DatetimeIndex, options: Options
) -> "pd.Index":
    """Return local dates if rows are a day or more apart, or else the UTC times."""
    days = local.normalize()
    if options.frequency is not None:
        return instants if options.frequency == "intraday" else days
    distinct = local.unique().sort_values()
    apart = len(distinct) > 1 and np.diff(distinct).min() >= _SHORTEST_DAY
    if (local == days).all() or (apart and distinct.normalize().is_unique):
        return days
    return instants


def indexed(
    frame: pd.DataFrame,
    labels: "pd.Index",
    codes: Any,
    name: str,
    frequency: str | None,
) -> pd.DataFrame:
    """Return the frame indexed by date, oldest first, with its frequency in attrs."""
    calendar, ordinals = read_times(labels, f"column {name!r}")
    labels = calendar.labels(ordinals)
    if frequency is None:
        frequency = _frequency(labels)
    else:
        labels = _at_frequency(labels, frequency)
    # Ranks in place of dates, as a sort of small whole numbers takes linear time.
    ranks = np.unique(ordinals, return_inverse=True)[1]
    ranks = ranks.astype(np.min_scalar_type(len(ordinals)))[codes]
    frame.index = labels.take(codes).rename(name)
    if (ranks[1:] < ranks[:-1]).any():
        if ranks[0] > ranks[-1]:
            # The newest row is first, so rows that share a date are reversed too.
            order = len(ranks) - 1 - np.argsort(ranks[::-1], kind="stable")
        else:
            order = np.argsort(ranks, kind="stable")
        frame = frame.take(order)
    frame.attrs = {"frequency": frequency} if frequency else {}
    return frame


def _frequency(labels: "pd.Index") -> str | None:
    """Return the frequency of some dates, or None if it has no name or is unclear."""
    if isinstance(labels, pd.PeriodIndex):
        return _FREQUENCY_OF_CODE.get(labels.freqstr[0])
    if not isinstance(labels, pd.DatetimeIndex):
        are_years = EARLIEST_YEAR <= labels.min() <= labels.max() <= LATEST_YEAR
        return "annual" if are_years else None
    if labels.tz is not None:
        return "intraday"
    calendar, ordinals = read_times(labels, "")
    ordinals = np.unique(ordinals)
    spacing = infer_spacing(calendar, ordinals)
    if (
        spacing
        and spacing.scale == "months"
        and not spacing.crowded(calendar, ordinals).any()
    ):
        return _FREQUENCY_OF_MONTHS.get(spacing.widest)
    if len(np.unique(local_days(calendar, ordinals))) < 0.9 * len(ordinals):
        return "intraday"
    return "daily" if len(ordinals) > 2 else None


def _at_frequency(labels: "pd.Index", frequency: str) -> "pd.Index":
    """Convert dates to periods of a frequency, and refuse two in one period."""
    current = "daily" if isinstance(labels, pd.DatetimeIndex) else _frequency(labels)
    if (
        current is None
        or current == frequency
        or (current, frequency) == ("daily", "intraday")
    ):
        return labels
    if _MONTHS.get(current, 0) > _MONTHS.get(frequency, 0):
        raise InputError(f"It has no {frequency} rows. Change frequency=.")
    dated: Any = labels
    code = _CODES[frequency]
    periods: pd.PeriodIndex = (
        dated.to_period(code) if current == "daily" else dated.asfreq(code)
    )
    by_period = pd.Series(labels, periods).drop_duplicates().sort_values()
    if by_period.index.has_duplicates:
        crowded = by_period[by_period.index.duplicated(keep=False)]
        one, other = map(label_text, crowded.iloc[:2])
        raise InputError(
            f"It is not {frequency}: the rows at {one} and {other} fall in one period. "
            "If both are right, resample the data."
        )
    return pd.Index(periods.year, dtype="int64") if frequency == "annual" else periods
