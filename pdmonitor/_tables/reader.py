"""``read_table``: any supported file as a frame indexed by its dates."""

import datetime
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pdmonitor._base.errors import (
    InputError,
    check_choice,
    check_count,
)
from pdmonitor._base.files import PathLike
from pdmonitor._base.text import match_names
from pdmonitor._frames.calendar import read_times
from pdmonitor._frames.dates import Remedies, parse_dates
from pdmonitor._tables import formats, structure, text
from pdmonitor._tables.numbers import NumberReader

_FREQUENCIES = ("annual", "quarterly", "monthly", "daily")
_REMEDIES = Remedies(
    order="Give dayfirst=True or dayfirst=False.",
    form="Give date_format=, such as '%d/%m/%y'.",
    mixed="Choose the rows to keep with frequency=, such as 'monthly'.",
)


def read_table(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    frequency: Literal["annual", "quarterly", "monthly", "daily"] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    na_values: Collection[str] = (),
    duplicates: str = "raise",
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, xls, Stata or Parquet file of dated rows.

    Titles, footnotes, empty rows and the usual marks for missing values are
    recognised. Where a date or a number could be read in two ways, the error names
    the option that settles it. Files over 500 MB are refused.

    Parameters
    ----------
    path : str or path
        The file. Workbooks need the extra ``excel``, and Parquet ``parquet``.
    columns : list of str, optional
        The columns to keep. They are found whatever their letter case, and named as
        given here. By default all are kept, named as in the file.
    time : str, optional
        The column of dates, if it is not found by itself.
    sheet : str, optional
        The sheet to read, if several hold tables.
    header : int, optional
        The line, counted from 1, that names the columns.
    frequency : {"annual", "quarterly", "monthly", "daily"}, optional
        The rows to keep, in a file that mixes frequencies.
    dayfirst : bool, optional
        Whether 01/02/2020 is the first of February, if the column does not tell.
    date_format : str, optional
        A ``strptime`` format, for two-digit years and unusual dates.
    decimal : {".", ","}, optional
        The decimal mark, if the file does not tell.
    delimiter, encoding : str, optional
        Those of a text file; by default they are detected.
    na_values : list of str, optional
        Further cells that mean a missing value, such as "-999".

    Returns
    -------
    DataFrame
        Oldest row first. The index holds periods for quarters and months, integers
        for years and timestamps otherwise.

    Raises
    ------
    InputError
        If the file is ambiguous or is not such a table.
    """
    for name, value, choices in (
        ("frequency", frequency, _FREQUENCIES),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None:
            check_choice(name, value, choices)
    if header is not None:
        check_count("header", header, 1)
    wanted = [columns] if isinstance(columns, str) else list(columns or [])
    marks = [na_values] if isinstance(na_values, str) else list(map(str, na_values))
    file = Path(path).expanduser()
    try:
        kind = formats.kind_of(file)
        if sheet is not None and kind != "workbook":
            raise InputError("sheet= applies only to xlsx and xls files.")
        if kind in ("stata", "parquet"):
            frame = formats.read_typed(file, kind, time, date_format)
            dates = frame.index
            if wanted:
                frame = frame[match_names(frame.columns, wanted)].set_axis(
                    wanted, axis=1
                )
        else:
            layout = time, header, date_format
            if kind == "workbook":
                cells = formats.read_workbook(file, sheet, *layout)
            else:
                content = text.decode(file.read_bytes(), encoding)
                rows, lines, delimiter = text.split(content, delimiter)
                cells = structure.find_table(rows, lines, *layout)
            numbers = NumberReader(
                cells.columns, cells.lines, decimal, delimiter, marks
            )
            found = match_names(cells.columns, wanted) or list(cells.columns)
            frame = pd.DataFrame(
                dict(zip(wanted or found, map(numbers.read, found), strict=True))
            )
            dates = pd.Index(cells.dates, dtype=object, name=cells.time)
        return _indexed(frame, dates, frequency, dayfirst, date_format)
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None


def _indexed(
    frame: pd.DataFrame,
    dates: "pd.Index",
    frequency: str | None,
    dayfirst: bool | None,
    date_format: str | None,
) -> pd.DataFrame:
    where = f"column {dates.name!r}"
    if isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex) or dates.hasnans:
        calendar, ticks = read_times(dates, where)
    else:
        codes, distinct = dates.factorize()
        kinds = list(map(structure.date_kinds(date_format), distinct))
        if frequency is not None:
            kept = np.array([kind == frequency for kind in kinds])[codes]
            if not kept.any():
                raise InputError(f"It has no {frequency} rows. Change frequency=.")
            return _indexed(frame[kept], dates[kept], None, dayfirst, date_format)
        texts = list(map(structure.date_text, distinct))
        if "formatted" in kinds:
            texts = _by_format(texts, kinds, str(date_format))
        calendar, ticks = read_times(
            parse_dates(texts, where, dayfirst, _REMEDIES), where
        )
        ticks = ticks[codes]
    frame = frame.set_axis(calendar.labels(ticks).rename(dates.name))
    if len(ticks) and ticks[0] > ticks[-1]:
        frame, ticks = frame[::-1], ticks[::-1]
    return frame.iloc[np.argsort(ticks, kind="stable")]


def _by_format(
    texts: list[str], kinds: list[str | None], date_format: str
) -> list[str]:
    """Rewrite the dates that match a format in ISO form, as months if it has no day."""
    has_day = any(code in date_format for code in ("%d", "%j", "%x", "%c"))
    length = None if has_day else 7 if any(f"%{c}" in date_format for c in "mbB") else 4
    return [
        datetime.datetime.strptime(each, date_format).isoformat()[:length]
        if kind == "formatted"
        else each
        for each, kind in zip(texts, kinds, strict=True)
    ]
