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

_MOST_PERIOD_NAMES = (
    40  # a column of months, quarters or days has fewer distinct values
)
_BYTES_A_CELL = 4  # to estimate the size of a Parquet file once it is loaded


def read_typed(file: Path, options: Options, account: Account) -> pd.DataFrame:
    """Return a Stata or Parquet file as a frame indexed by its dates."""
    frame = _load(file, options.kind, options)
    if frame.index.names != [None] or frame.index.dtype.kind != "i":
        frame = frame.reset_index(allow_duplicates=True)
    frame.columns = pd.Index([tidy(str(name)) for name in frame.columns])
    if frame.columns.has_duplicates or frame.empty:
        raise InputError("It has no rows, or has two columns of one name.")
    time = _time_name(frame, options)
    account.dates = [f"column {time!r}"]
    codes, labels = frame.pop(time).factorize()
    if codes.min() < 0:
        raise InputError(f"Row {codes.argmin() + 1} has no date in column {time!r}.")
    settled: dict[str, Any] = {}
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        dates = time_column.dates_of(Column(labels.tolist(), codes), time, options)
        if kind_of_date(dates.cells[0]) == "annual":
            dates, part_names = _with_periods(dates, frame, options)
            frame = frame.drop(columns=part_names)
            account.dates[0] += "".join(f" and {name!r}" for name in part_names)
            if part_names:
                time = "date"
        rows = index.rows_of_frequency(dates, options.frequency)
        frame = frame[rows]
        dates = dates.take(rows)
        labels, settled = index.parsed(dates, time, options)
        codes = dates.codes
    elif options.date_format is not None:
        message = f"date_format= is for text, and column {time!r} holds true dates."
        raise UnusedOptionError(message, "date_format")
    elif isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        labels = index.as_written(labels, labels.tz_localize(None), options)
    if options.columns:
        wanted = match_names(frame.columns, options.columns)
        frame = frame[wanted].set_axis(list(options.columns), axis=1)
    frame = pd.DataFrame(
        {name: _cleaned(frame[name], options) for name in frame}, frame.index
    )
    frame = index.indexed(frame, labels, codes, time, options.frequency)
    frame.attrs |= settled
    return frame


def _time_name(frame: pd.DataFrame, options: Options) -> Any:
    """Return the name of the column of dates, as given or as detected."""
    if options.time is not None:
        (time,) = match_names(frame.columns, [options.time])
        return time
    samples = [
        [name, *frame[name].head(time_column.SAMPLE_ROWS).dropna().tolist()]
        for name in frame
    ]
    date_columns = time_column.find_time(samples, options)
    return frame.columns[time_column.choose(date_columns, options)]


def _with_periods(
    years: Column, frame: pd.DataFrame, options: Options
) -> tuple[Column, list[str]]:
    """Join years with any columns of months or quarters, and name those columns."""
    columns = [
        (str(name), Column.of(frame[name].tolist()))
        for name in frame
        if frame[name].nunique() < _MOST_PERIOD_NAMES
    ]
    dates, parts = date_parts.joined(years, columns, options)
    return dates, [columns[n][0] for n in parts]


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
    changed = {}
    for cell in cells:
        is_missing = str(cell).casefold() in words or cell in marks
        cleaned = np.nan if is_missing else with_plain_spaces(cell)
        if cleaned != cell:
            changed[cell] = cleaned
    if not changed:
        return values
    return values.astype(object).map(lambda cell: changed.get(cell, cell))


def _load(file: Path, kind: str, options: Options) -> pd.DataFrame:
    if kind == "parquet":
        require("pyarrow", "parquet", "Reading Parquet")
        from pyarrow import parquet
    try:
        if kind == "stata":
            return _stata(file, as_days=options.frequency == "daily")
        metadata = parquet.read_metadata(file)
        check_size(metadata.num_rows * metadata.num_columns * _BYTES_A_CELL)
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
    # Stata counts months and quarters from 1960.
    months = 12 * (dates.dt.year - 1960) + dates.dt.month - 1
    for code, count in (("Q", months // 3), ("M", months), ("Y", dates.dt.year)):
        if counts.any() and (counts == count)[dates.notna()].all():
            return dates.dt.year if code == "Y" else dates.dt.to_period(code)
    return dates
