"""A call's ``begin``, ``start``, ``end`` and ``exclude`` as ordinals."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, listing, warn
from pdmonitor._base.text import series_key
from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import EARLIEST, NEVER, Calendar
from pdmonitor._frames.dates import match_date
from pdmonitor._frames.selection import NO_START, Selection
from pdmonitor._frames.sources import Source
from pdmonitor._run.entries import by_series
from pdmonitor._run.settings import Settings, given

_CELLS_AT_ONCE = 2**20
# Row labels within this range are taken to be years.
_FIRST_YEAR = 1000
_LAST_YEAR = 9999


def start_ordinals(start: Any, calendar: Calendar, labels: list[Any]) -> Ints:
    """Return each series' first ordinal to monitor, or `NEVER` without a start."""
    dates = by_series("start", start, labels)
    if dates is None:
        ordinal = NEVER if start is None else calendar.span(start, "start")[0]
        return np.full(len(labels), ordinal)
    ordinals = {date: calendar.span(date, "start")[0] for date in set(dates.dropna())}
    by_key = {key: ordinals[date] for key, date in dates.dropna().items()}
    return np.array([by_key.get(series_key(label), NO_START) for label in labels])


def ordinals_after(
    n_rows: int, source: Source, variables: Sequence[int], span: tuple[int, int]
) -> Ints:
    """Return the ordinal after each series' first complete rows, or else `NEVER`."""
    all_starts = np.full(len(source.labels), NEVER)
    size = max(1, _CELLS_AT_ONCE // len(source.ordinals))
    for first in range(0, len(all_starts), size):
        chunk = source.read(first, first + size)
        starts = all_starts[first : first + size]  # a view, which is filled in below
        rows = Selection(chunk, variables, starts, span, drop_missing=True).rows()
        has_more = rows.count > n_rows
        if has_more.any():
            starts[has_more] = rows.ordinals[has_more, n_rows]
    return all_starts


def span_ordinals(point: Settings, source: Source) -> tuple[int, int]:
    """Return the first and last ordinal that a run may use."""
    calendar = source.calendar
    first = EARLIEST
    last = NEVER
    start = None
    if point.start is not None and pd.api.types.is_scalar(point.start):
        start = calendar.span(point.start, "start")[0]
    if point.end is not None:
        last = calendar.span(point.end, "end")[1]
        if last < source.ordinals[0]:
            raise InputError(
                f"end={point.end!r} is before the data, which begin at "
                f"{calendar.text(source.ordinals[0])}."
            )
        if start is not None and last < start:
            raise InputError(
                f"end={point.end!r} is before start={point.start!r}. Choose a later "
                "end."
            )
    if point.begin is not None:
        first = calendar.span(point.begin, "begin")[0]
        is_after_rows = first > min(last, source.ordinals[-1])
        if is_after_rows or (start is not None and first >= start):
            raise InputError(
                f"begin={point.begin!r} leaves no rows to calibrate on. It is the "
                "first calibration date, so choose one well before the start."
            )
    return first, last


def exclusions(exclude: Any) -> list[Any] | None:
    """Return ``exclude`` as a list of dates and [first, last] lists that JSON holds."""
    if isinstance(exclude, Mapping):
        raise InputError(
            "exclude= is not swept, and is the same for all series. Give a list of "
            "dates or of (first, last) ranges."
        )
    is_range = isinstance(exclude, tuple) and all(map(pd.api.types.is_scalar, exclude))
    if exclude is None:
        return None
    if is_range or not pd.api.types.is_list_like(exclude):
        exclude = [exclude]
    elif isinstance(exclude, set):
        exclude = sorted(exclude, key=str)
    entries: list[Any] = []
    for entry in exclude:
        if isinstance(entry, str) and ".." in entry:
            entry = [part.strip() for part in entry.split("..")]
        if not pd.api.types.is_list_like(entry):
            entries.append(_exact(entry))
        elif len(entry) == 2 and not any(str(date) == "" for date in entry):
            entries.append([_exact(date) for date in entry])
        else:
            raise InputError(
                f"A range in exclude= needs a first and a last date, not {entry!r}. "
                "Put single dates in a list."
            )
    return entries or None


def _exact(date: Any) -> Any:
    """Return a timestamp as text with its time, since a bare date means a whole day."""
    is_instant = isinstance(date, datetime.datetime | np.datetime64)
    return str(pd.Timestamp(date)) if is_instant and not pd.isna(date) else date


def excluded_ordinals(
    exclude: list[Any] | None, calendar: Calendar
) -> tuple[tuple[int, int], ...]:
    """Return the first and last ordinal of each entry from `exclusions`."""
    spans = []
    for entry in exclude or ():
        first, last = entry if isinstance(entry, list) else (entry, entry)
        low, _ = calendar.span(first, "exclude")
        _, high = calendar.span(last, "exclude")
        if low > high:
            raise InputError(
                f"The range from {first} to {last} in exclude= ends before it begins."
            )
        spans.append((low, high))
    return tuple(spans)


def warn_of_idle_exclusions(settings: Settings, source: Source, start: int) -> None:
    """Warn of entries in ``exclude`` that no calibration can have a row in."""
    ordinals = source.ordinals
    has_episodes = bool(settings.renew or settings.restart)
    usable = ordinals if has_episodes else ordinals[ordinals < start]
    spans = excluded_ordinals(settings.exclude, source.calendar)
    idle = []
    for entry, (first, last) in zip(settings.exclude or (), spans, strict=True):
        has_rows = ((first <= usable) & (usable <= last)).any()
        may_come = has_episodes and last > ordinals[-1]  # in a later live update
        if not (has_rows or may_come):
            idle.append(
                " to ".join(map(str, entry)) if isinstance(entry, list) else entry
            )
    if idle:
        warn(
            f"exclude= has no effect at {listing(idle)}: no calibration row has such a "
            "date. It does not remove rows that are monitored.",
            UserWarning,
        )


def check_comparable(point: Settings, source: Source, frame: pd.DataFrame) -> None:
    """Refuse a date in ``start``, ``begin``, ``end`` or ``exclude`` for numbered rows.

    Such a call has usually forgotten to name its column of dates.
    """
    first = source.ordinals[0]
    last = source.ordinals[-1]
    if source.calendar.kind != "integer" or _FIRST_YEAR <= first <= last <= _LAST_YEAR:
        return
    has_unnamed_index = point.time is None and frame.index.names == [None]
    arguments = list(given(point, ("start", "begin", "end")).items())
    for entry in point.exclude or ():  # in a range, a row number is text
        ends = entry if isinstance(entry, list) else [entry]
        arguments += [("exclude", date) for date in ends if not str(date).isdigit()]
    for name, date in arguments:
        if isinstance(date, Mapping | pd.Series):
            continue
        is_whole = str(date).removesuffix(".0").lstrip("-").isdigit()
        # Text such as "2005" on an unnamed index may be meant as a year.
        if is_whole and not (has_unnamed_index and isinstance(date, str)):
            continue
        date_columns = _date_columns(frame)
        if is_whole and not date_columns:
            continue
        candidates = ""
        if date_columns:
            candidates = f", perhaps one of {listing(map(repr, date_columns))}"
        as_row = f" For that row, write {name}={date}." if is_whole else ""
        raise InputError(
            f"{name}={date!r} is {'text' if is_whole else 'not a whole number'}, but "
            f"the rows are numbered {first} to {last}. Name the column of dates "
            f"with time={candidates}.{as_row}"
        )


def _date_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the columns that seem to hold dates, judging by the first row."""
    return [
        name
        for name, column in frame.head(1).items()
        if column.dtype.kind == "M"
        or str(name).casefold() == "year"
        or (column.dtype.kind in "OUT" and match_date(str(column.iloc[0])))
    ]
