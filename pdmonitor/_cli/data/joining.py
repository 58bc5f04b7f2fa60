"""Choosing the columns in use, and joining several files on their dates."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text, match_names, same_name
from pdmonitor._cli.data.files import Input
from pdmonitor._cli.data.resampling import as_periods
from pdmonitor._cli.data.shaping import column_of
from pdmonitor._cli.watch_state import WatchState


def choose_columns(
    inputs: list[Input],
    names: Sequence[str] | None,
    by: str | None,
    *,
    may_lack: bool = False,
    more: bool = False,
) -> None:
    """Keep the named columns of each table; None means all numeric ones.

    A column that several files have is called by its file's name. With ``may_lack``,
    an absent column is left for the monitor to report. With ``more``, all other
    numeric columns are kept too.
    """
    grouped = [column_of(each.table, by) for each in inputs]
    counts = Counter(
        name for each in inputs for name in {str(c).casefold() for c in each.table}
    )
    owners: dict[Any, tuple[int, Any]] = {}
    aliases: dict[Any, tuple[int, Any]] = {}
    for n, each in enumerate(inputs):
        own = [column for column in each.table if column != grouped[n]]
        numeric = [
            c
            for c, dtype in each.table.dtypes.items()
            if c in own and dtype.kind in "fiu"
        ]
        for column in own:
            full = f"{each.name}.{column}"
            short = each.name if [column] in (own, numeric) else full
            owners[short if counts[str(column).casefold()] > 1 else column] = n, column
            aliases |= dict.fromkeys((short, full), (n, column))
    if by is not None and all(column is None for column in grouped):
        match_names(owners, [by])  # raises, and lists the columns
    known_names = [*owners, *aliases]
    found = [n for n in names or () if any(same_name(n, k) for k in known_names)]
    if may_lack and found:
        names = found
    if names is None or more:
        names = [*(names or ())] + [
            k
            for k, (n, column) in owners.items()
            if _has_numbers(inputs[n].table, column)
            and not any(same_name(k, each) for each in names or ())
        ]

    picked: list[dict[str, Any]] = [{} for _ in inputs]
    for name in names:
        if any(same_name(name, each) for each in owners):
            known = owners
        elif any(same_name(name, each) for each in aliases):
            known = aliases
        else:
            _refuse_variable(inputs, name)
            known = owners  # which the error below lists
        n, column = known[match_names(known, [name])[0]]
        picked[n][name] = match_names(inputs[n].table.columns, [column])[0]
    for each, columns, series in zip(inputs, picked, grouped, strict=True):
        if not columns and not may_lack:
            raise InputError(f"No column of {each.label} is used. Leave that file out.")
        if by is not None and series is not None:
            columns[by] = series
        each.table = each.table[list(columns.values())].set_axis(list(columns), axis=1)
    inputs[:] = [each for each in inputs if len(each.table.columns)]


def _refuse_variable(inputs: Sequence[Input], name: str) -> None:
    """Advise --variable if an absent column is named in the cells of a long table."""
    for each in inputs:
        for column, cells in each.table.select_dtypes(exclude="number").items():
            if any(same_name(name, cell) for cell in cells.unique()):
                raise InputError(
                    f"There is no column {name!r}, but column {column!r} of "
                    f"{each.label} names it. Pass --variable {column!r}."
                )


def _has_numbers(table: pd.DataFrame, column: Any) -> bool:
    values = table[match_names(table.columns, [column])[0]]
    return bool(2 * pd.to_numeric(values, errors="coerce").count() > values.count())


def align_frequencies(
    inputs: Sequence[Input], frequencies: Sequence[str | None]
) -> None:
    """Index monthly, quarterly or annual files by periods; refuse a mixture."""
    frequency, *others = set(frequencies)
    if others:
        described = ", ".join(
            f"{each.label} is {own or 'daily or irregular'}"
            for each, own in zip(inputs, frequencies, strict=True)
        )
        raise InputError(f"{described}. Bring them to one frequency with --resample.")
    if frequency is not None:
        for each in inputs:
            each.table = each.table.set_axis(as_periods(each.table.index, frequency))
        return
    kinds = {
        (each.table.index.dtype.kind, not getattr(each.table.index, "tz", 0))
        for each in inputs
    }
    if len(kinds) > 1:
        zoned = [each for each in inputs if getattr(each.table.index, "tz", None)]
        if not zoned:
            raise InputError(
                "Some files have dates, and others only number their rows."
            )
        raise InputError(
            f"{zoned[0].label} has times with UTC offsets, and another file has not. "
            f"If its rows stand for days, give it as {zoned[0].label}::frequency=daily."
        )


def is_before(date: Any, seen: Any) -> bool:
    """Return whether a file's date precedes a monitor's, even if of another type."""
    if isinstance(date, pd.Period) and isinstance(seen, pd.Timestamp):
        seen = seen.tz_localize(None).to_period(date.freqstr)
    elif isinstance(seen, pd.Period) and not isinstance(date, int):
        date = pd.Period(str(date), seen.freqstr)
    elif isinstance(seen, pd.Timestamp) and (date.tz is None) != (seen.tz is None):
        date, seen = date.tz_localize(None), seen.tz_localize(None)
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
    """Return the dates (and series) that all files share, and the rows each lost.

    ``last_seen`` is the last date of a saved monitor of pairs. After it a date is kept
    even if a file lacks it, since other pairs can use it. ``memory`` lists the earlier
    dates that were dropped, so that they are dropped again.
    """
    if len(inputs) == 1 and not inputs[0].own_dates:
        return Joined(inputs[0].table, {}, {})
    for each in inputs:
        table = each.table
        keys = table.set_index(by, append=True).index if by in table else table.index
        if keys.has_duplicates:
            date = label_text(table.index[keys.duplicated()][0])
            raise InputError(
                f"The date {date} is duplicated in {each.label}. Name the column of "
                "series with --by, or pick rows with --where."
            )
    # Numbered keys and row numbers cannot clash with the user's column names.
    frame, *parts = keyed = [_with_keys(each, n) for n, each in enumerate(inputs)]
    for part in parts:
        on: list[Any] = [0, by] if by in frame and by in part else [0]
        frame = frame.merge(part, "inner" if by else "outer", on)
    is_lost = frame[list(range(1, len(inputs) + 1))].isna().any(axis=1)
    if last_seen is not None and memory.dropped_dates is not None:
        is_lost = frame[0].astype(str).isin(memory.dropped_dates)
    else:
        if last_seen is not None:  # the state is from Python or an earlier release
            ended = min(part[0].max() for part in keyed)
            is_lost &= frame[0].map(
                lambda d: d <= ended and not is_before(last_seen, d)
            )
        shared = frame.loc[~is_lost, 0].max()
        memory.dropped_dates = (
            frame.loc[is_lost & (frame[0] < shared), 0].astype(str).tolist()
        )
    frame = frame[~is_lost].iloc[np.argsort(frame.loc[~is_lost, 0], kind="stable")]
    dropped, absent = {}, dict[Any, list[int]]()
    for n, (each, part) in enumerate(zip(inputs, keyed, strict=True), 1):
        dropped[each.label] = len(each.table) - frame[n].nunique()
        # A date inside a file's span is a day off. One past its end may still come.
        days_off = frame[n].isna() & frame[0].between(part[0].min(), part[0].max())
        if days_off.any():
            absent |= dict.fromkeys(each.table, np.flatnonzero(days_off).tolist())
    frame = frame.set_index(0).rename_axis("date").drop(columns=list(range(1, n + 1)))
    return Joined(frame, dropped, absent)


def _with_keys(each: Input, number: int) -> pd.DataFrame:
    table = each.table.dropna() if each.own_dates else each.table
    keyed = table.reset_index(drop=True)
    keyed[0], keyed[number + 1] = table.index, np.arange(len(table))
    return keyed
