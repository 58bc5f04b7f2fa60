"""Joining several files on their dates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text
from pdmonitor._cli.data.files import Input
from pdmonitor._cli.data.resampling import as_periods
from pdmonitor._cli.watch_state import WatchState

# A join adds working columns whose labels are integers, which cannot clash with the
# user's names. Column 0 holds the dates. Column n holds the row numbers of the nth
# file, and is missing wherever that file has no row.
_DATE = 0


def align_frequencies(
    inputs: Sequence[Input], frequencies: Sequence[str | None]
) -> None:
    """Index monthly, quarterly or annual files by periods, and refuse a mixture."""
    if len(set(frequencies)) > 1:
        described = ", ".join(
            f"{file.label} is {frequency or 'daily or irregular'}"
            for file, frequency in zip(inputs, frequencies, strict=True)
        )
        raise InputError(f"{described}. Bring them to one frequency with --resample.")
    frequency = frequencies[0]
    if frequency is None:
        _require_one_type_of_date(inputs)
        return
    for file in inputs:
        file.table = file.table.set_axis(as_periods(file.table.index, frequency))


def _has_time_zone(file: Input) -> bool:
    return bool(getattr(file.table.index, "tz", None))


def _require_one_type_of_date(inputs: Sequence[Input]) -> None:
    """Refuse a mixture of row numbers, plain dates and times with a zone."""
    types = {(file.table.index.dtype.kind, _has_time_zone(file)) for file in inputs}
    if len(types) == 1:
        return
    zoned = [file.label for file in inputs if _has_time_zone(file)]
    if not zoned:
        raise InputError("Some files have dates, and others only number their rows.")
    raise InputError(
        f"{zoned[0]} has times with UTC offsets, and another file has not. "
        f"If its rows stand for days, give it as {zoned[0]}::frequency=daily."
    )


def is_before(date: Any, seen: Any) -> bool:
    """Return whether a file's date precedes a monitor's, even if of another type."""
    if isinstance(date, pd.Period) and isinstance(seen, pd.Timestamp):
        seen = seen.tz_localize(None).to_period(date.freqstr)
    elif isinstance(seen, pd.Period) and not isinstance(date, int):
        date = pd.Period(str(date), seen.freqstr)
    elif isinstance(seen, pd.Timestamp) and (date.tz is None) != (seen.tz is None):
        date = date.tz_localize(None)
        seen = seen.tz_localize(None)
    return bool(date < seen)


class Joined(NamedTuple):
    """Several files as one frame."""

    frame: pd.DataFrame
    dropped: dict[str, int]  # by file, the number of rows that it lost
    absent_rows: dict[Any, list[int]]  # as in `Preparation`


def join(
    inputs: Sequence[Input],
    by: str | None,
    memory: WatchState,
    last_seen: Any = None,
) -> Joined:
    """Join the files on the dates (and series) that they all share.

    ``last_seen`` is the last date of a saved monitor of pairs. After it a date is kept
    even if a file lacks it, since other pairs can use it. ``memory`` lists the earlier
    dates that were dropped, so that they are dropped again.
    """
    if len(inputs) == 1 and not inputs[0].own_dates:
        return Joined(inputs[0].table, {}, {})
    for file in inputs:
        _refuse_duplicates(file, by)
    numbers = list(range(1, len(inputs) + 1))
    tables = [
        _with_working_columns(file, number)
        for file, number in zip(inputs, numbers, strict=True)
    ]
    frame = _merged(tables, by)

    if last_seen is not None and memory.dropped_dates is not None:
        is_dropped = frame[_DATE].astype(str).isin(memory.dropped_dates)
    else:
        is_dropped = frame[numbers].isna().any(axis=1)
        if last_seen is not None:  # the state is from Python or an earlier release
            is_dropped &= _were_settled(frame[_DATE], tables, last_seen)
        memory.dropped_dates = _dropped_for_good(frame[_DATE], is_dropped)
    frame = frame[~is_dropped]
    frame = frame.iloc[np.argsort(frame[_DATE], kind="stable")]

    dropped = {}
    absent_rows: dict[Any, list[int]] = {}
    for file, table, number in zip(inputs, tables, numbers, strict=True):
        dropped[file.label] = len(file.table) - frame[number].nunique()
        # A date inside a file's span is a day off. One past its end may still come.
        is_in_span = frame[_DATE].between(table[_DATE].min(), table[_DATE].max())
        days_off = np.flatnonzero(frame[number].isna() & is_in_span).tolist()
        if days_off:
            absent_rows |= dict.fromkeys(file.table.columns, days_off)
    frame = frame.set_index(_DATE).rename_axis("date").drop(columns=numbers)
    return Joined(frame, dropped, absent_rows)


def _refuse_duplicates(file: Input, by: str | None) -> None:
    """Refuse a file that has two rows for the same date and series."""
    table = file.table
    keys = table.set_index(by, append=True).index if by in table else table.index
    if keys.has_duplicates:
        date = label_text(table.index[keys.duplicated()][0])
        raise InputError(
            f"The date {date} is duplicated in {file.label}. Name the column of "
            "series with --by, or pick rows with --where."
        )


def _with_working_columns(file: Input, number: int) -> pd.DataFrame:
    """Return a file's table with its dates and its row numbers as columns."""
    # Series that each had a column of dates are joined as if they were separate files.
    table = file.table.dropna() if file.own_dates else file.table
    extended = table.reset_index(drop=True)
    extended[_DATE] = table.index
    extended[number] = np.arange(len(table))
    return extended


def _merged(tables: Sequence[pd.DataFrame], by: str | None) -> pd.DataFrame:
    """Merge tables on their dates, and also on their series if both sides have them."""
    frame = tables[0]
    for table in tables[1:]:
        keys: list[Any] = [_DATE]
        if by in frame and by in table:
            keys.append(by)
        frame = frame.merge(table, how="inner" if by else "outer", on=keys)
    return frame


def _were_settled(
    dates: "pd.Series[Any]", tables: Sequence[pd.DataFrame], last_seen: Any
) -> "pd.Series[Any]":
    """Flag the dates that the monitor has passed, and that every file has reached."""
    earliest_end = min(table[_DATE].max() for table in tables)
    return dates.map(
        lambda date: date <= earliest_end and not is_before(last_seen, date)
    )


def _dropped_for_good(
    dates: "pd.Series[Any]", is_dropped: "pd.Series[bool]"
) -> list[str]:
    """Return the dropped dates before the last kept one. Later ones may still come."""
    last_kept = dates[~is_dropped].max()
    return list(dates[is_dropped & (dates < last_kept)].astype(str))
