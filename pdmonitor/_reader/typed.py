"""Reading Stata and Parquet files, whose columns already have types."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, UnusedOptionError, require
from pdmonitor._base.text import match_names, tidy
from pdmonitor._reader import date_parts, index, time_column
from pdmonitor._reader.account import Account
from pdmonitor._reader.date_cells import kind_of_date
from pdmonitor._reader.formats import check_size, unreadable
from pdmonitor._reader.grid import Column
from pdmonitor._reader.numbers import numeric_marks, with_plain_spaces
from pdmonitor._reader.options import Options


def read_typed(file: Path, options: Options, account: Account) -> pd.DataFrame:
    """Return a Stata or Parquet file as a frame indexed by its dates."""
    frame = _load(file, options.kind, options)
    if frame.index.names != [None] or frame.index.dtype.kind != "i":
        frame = frame.reset_index(allow_duplicates=True)
    frame.columns = pd.Index([tidy(str(name)) for name in frame.columns])
    if frame.columns.has_duplicates or frame.empty:
        raise InputError("It has no rows, or has two columns of one name.")
    if options.time is None:
        samples = [
            [n, *frame[n].head(time_column.SAMPLE_ROWS).dropna().tolist()]
            for n in frame
        ]
        time = frame.columns[
            time_column.choose(time_column.find_time(samples, options), options)
        ]
    else:
        (time,) = match_names(frame.columns, [options.time])
    account.dates = [f"column {time!r}"]
    codes, labels = frame.pop(time).factorize()
    if codes.min() < 0:
        raise InputError(f"Row {codes.argmin() + 1} has no date in column {time!r}.")
    settled: dict[str, Any] = {}
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        dates = time_column.dates_of(Column(labels.tolist(), codes), time, options)
        if kind_of_date(dates.cells[0]) == "annual":
            few = [
                (str(n), Column.of(frame[n].tolist()))
                for n in frame
                if frame[n].nunique() < 40
            ]
            dates, parts = date_parts.joined(dates, few, options)
            frame = frame.drop(columns=[few[n][0] for n in parts])
            account.dates[0] += "".join(f" and {few[n][0]!r}" for n in parts)
            time = "date" if parts else time
        rows = index.rows_of_frequency(dates, options.frequency)
        frame, dates = frame[rows], dates.take(rows)
        (labels, settled), codes = index.parsed(dates, time, options), dates.codes
    elif options.date_format is not None:
        message = f"date_format= is for text, and column {time!r} holds true dates."
        raise UnusedOptionError(message, "date_format")
    elif isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        labels = index.as_written(labels, labels.tz_localize(None), options)
    if options.columns:
        frame = frame[match_names(frame.columns, options.columns)].set_axis(
            list(options.columns), axis=1
        )
    frame = pd.DataFrame(
        {name: _cleaned(frame[name], options) for name in frame}, frame.index
    )
    frame = index.indexed(frame, labels, codes, time, options.frequency)
    frame.attrs |= settled
    return frame


def _cleaned(values: "pd.Series[Any]", options: Options) -> "pd.Series[Any]":
    """Turn ``na_values`` into NaN, and make the spaces in labels plain."""
    marks: list[Any] = numeric_marks(options.na_values)
    if values.dtype.kind in "fiu":
        if values.dtype == np.float32:  # -999.9 rounds differently in float32
            marks = np.array(marks, dtype=np.float32).tolist()
        return values.mask(values.isin(marks)) if marks else values
    if values.dtype.kind not in "OUT" or isinstance(values.dtype, pd.PeriodDtype):
        return values
    words = {mark.strip().casefold() for mark in options.na_values}
    cells = [
        cell for cell in values.dropna().unique() if isinstance(cell, str | int | float)
    ]
    new = {
        c: np.nan if str(c).casefold() in words or c in marks else with_plain_spaces(c)
        for c in cells
    }
    changed = {old: cell for old, cell in new.items() if cell != old}
    return (
        values.astype(object).map(lambda cell: changed.get(cell, cell))
        if changed
        else values
    )


def _load(file: Path, kind: str, options: Options) -> pd.DataFrame:
    if kind == "parquet":
        require("pyarrow", "parquet", "Reading Parquet")
        from pyarrow import parquet
    try:
        if kind == "stata":
            return _stata(file, as_days=options.frequency == "daily")
        about = parquet.read_metadata(file)
        check_size(about.num_rows * about.num_columns * 4)
        return pd.read_parquet(file)
    except InputError:
        raise
    except Exception as error:  # each reader has errors of its own
        raise unreadable(kind.capitalize(), error) from error


def _stata(file: Path, *, as_days: bool) -> pd.DataFrame:
    """Read a Stata file; ``as_days`` keeps months and quarters as their first days."""
    raw = pd.read_stata(file, convert_dates=False, convert_categoricals=False)
    try:
        frame = pd.read_stata(file)
    except ValueError:  # where labels repeat, only the codes tell the values apart
        frame = pd.read_stata(file, convert_categoricals=False)
        for name in frame:
            with contextlib.suppress(ValueError):
                frame[name] = pd.read_stata(file, columns=[str(name)])[name]
    if as_days:
        return frame
    for name in list(frame.select_dtypes("datetime")):
        frame[name] = _as_periods(frame[name], raw[name])
    return frame


def _as_periods(dates: "pd.Series[Any]", counts: "pd.Series[Any]") -> Any:
    """Turn %tq, %tm and %ty dates back into periods, going by Stata's raw counts."""
    months = 12 * (dates.dt.year - 1960) + dates.dt.month - 1
    for code, count in (("Q", months // 3), ("M", months), ("Y", dates.dt.year)):
        if counts.any() and (counts == count)[dates.notna()].all():
            return dates.dt.year if code == "Y" else dates.dt.to_period(code)
    return dates
