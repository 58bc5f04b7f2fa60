"""Joining several files on their dates."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._errors import InputError
from pdmonitor._frames.calendar import label_text, read_times
from pdmonitor._frames.spacing import infer_spacing
from pdmonitor._tables.structure import match_names, same_name

_PERIODS = {1: "M", 3: "Q", 12: "Y"}
_WORDS = {"M": "monthly", "Q": "quarterly", "Y": "annual", None: "daily or irregular"}


class Joined(NamedTuple):
    """The chosen columns, and how many rows of each file found no partner."""

    frame: pd.DataFrame
    dropped: dict[str, int]


def join(
    tables: dict[str, pd.DataFrame], names: Sequence[str], by: str | None
) -> Joined:
    """Return the named columns on the dates (and series) that all files share."""
    chosen = _choose_columns(tables, names, by)
    if len(chosen) == 1:
        return Joined(next(iter(chosen.values())), {})
    chosen = _align_frequencies(chosen)
    for path, table in chosen.items():
        keys = table.set_index(by, append=True).index if by in table else table.index
        if keys.has_duplicates:
            date = label_text(table.index[keys.duplicated()][0])
            raise InputError(
                f"The date {date} is duplicated in {path}. Drop the extra rows, or "
                "name the column of series with by=."
            )
    # Numbered keys and row numbers cannot clash with the user's column names.
    parts = [_with_keys(table, n) for n, table in enumerate(chosen.values())]
    frame = parts[0]
    for part in parts[1:]:
        frame = frame.merge(part, on=[0, by] if by in frame and by in part else [0])
    if frame.empty:
        spans = "; ".join(
            f"{path} runs from {label_text(t.index[0])} to {label_text(t.index[-1])}"
            for path, t in chosen.items()
        )
        raise InputError(f"The files have no date in common: {spans}.")
    dropped = {
        path: len(table) - frame[n + 1].nunique()
        for n, (path, table) in enumerate(chosen.items())
    }
    frame = frame.set_index(0).rename_axis("date").sort_index(kind="stable")
    return Joined(frame.drop(columns=list(range(1, len(parts) + 1))), dropped)


def _with_keys(table: pd.DataFrame, number: int) -> pd.DataFrame:
    keyed = table.reset_index(drop=True)
    keyed[0], keyed[number + 1] = table.index, np.arange(len(table))
    return keyed


def _choose_columns(
    tables: dict[str, pd.DataFrame], names: Sequence[str], by: str | None
) -> dict[str, pd.DataFrame]:
    """Find each name in one file; a name that files share goes by its file's stem."""
    owners: dict[Any, tuple[str, Any]] = {}
    grouped = {
        path: next((c for c in table if by is not None and same_name(c, by)), None)
        for path, table in tables.items()
    }
    counts = Counter(str(c).casefold() for table in tables.values() for c in table)
    stems = Counter(Path(path).stem for path in tables)
    aliases: dict[Any, tuple[str, Any]] = {}
    for path, table in tables.items():
        stem = Path(path).stem
        stem = stem if stems[stem] == 1 else str(Path(path).with_suffix(""))
        own = [column for column in table if column != grouped[path]]
        for column in own:
            shared = len(tables) > 1 and counts[str(column).casefold()] > 1
            short = stem if len(own) == 1 else f"{stem}.{column}"
            owners[short if shared else column] = path, column
            aliases |= dict.fromkeys((short, f"{stem}.{column}"), (path, column))
    if by is not None and not any(grouped.values()):
        match_names(owners, [by])

    picked: dict[str, dict[str, object]] = {path: {} for path in tables}
    for name in names:
        known = owners
        if not any(same_name(name, each) for each in owners):
            known = aliases if any(same_name(name, a) for a in aliases) else owners
        path, column = known[match_names(known, [name])[0]]
        picked[path][name] = column
    chosen = {}
    for path, columns in picked.items():
        if not columns:
            raise InputError(f"No column of {path} is used. Leave that file out.")
        if by is not None and grouped[path] is not None:
            columns[by] = grouped[path]
        chosen[path] = tables[path][list(columns.values())].set_axis(
            list(columns), axis=1
        )
    return chosen


def _align_frequencies(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Put months, quarters or years on one footing, however each file dates them."""
    found = {path: _frequency(table.index) for path, table in tables.items()}
    kinds = {str(table.index.dtype) for table in tables.values()}
    frequency, *others = set(found.values())
    if others:
        described = ", ".join(
            f"{path} is {_WORDS[each]}" for path, each in found.items()
        )
        raise InputError(f"{described}. Bring the files to one frequency first.")
    if frequency is None:
        if len(kinds) > 1:
            raise InputError(
                "The files' dates differ in kind or time zone. Date them alike."
            )
        return tables

    def as_periods(index: "pd.Index") -> "pd.Index":
        if isinstance(index, pd.DatetimeIndex):
            index = index.tz_localize(None).to_period(frequency)
        if isinstance(index, pd.PeriodIndex) and frequency == "Y":
            return pd.Index(index.year, dtype="int64")
        return index

    return {
        path: table.set_axis(as_periods(table.index)) for path, table in tables.items()
    }


def _frequency(index: "pd.Index") -> str | None:
    if isinstance(index, pd.PeriodIndex):
        return index.freqstr[0] if index.freqstr[0] in _WORDS else None
    if not isinstance(index, pd.DatetimeIndex):
        return "Y"
    calendar, ticks = read_times(index, "the index")
    spacing = infer_spacing(calendar, np.unique(ticks))
    return (
        _PERIODS.get(spacing.widest) if spacing and spacing.scale == "months" else None
    )
