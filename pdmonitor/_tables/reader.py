"""``read_table``: any supported file as a frame indexed by its dates."""

import datetime
import zipfile
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdmonitor._errors import (
    InputError,
    check_choice,
    check_count,
    listing,
    require,
    suggestion,
)
from pdmonitor._files import PathLike
from pdmonitor._frames.calendar import read_times
from pdmonitor._frames.columns import column_hint
from pdmonitor._frames.dates import Remedies, parse_dates
from pdmonitor._tables import structure, text
from pdmonitor._tables.numbers import NumberReader

MOST_BYTES = 500 * 10**6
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
        kind = _kind_of(file)
        if sheet is not None and kind != "workbook":
            raise InputError("sheet= applies only to xlsx and xls files.")
        if kind in ("stata", "parquet"):
            frame = _read_typed(file, kind, time, date_format)
            dates = frame.index
            if wanted:
                frame = frame[match_names(frame.columns, wanted)].set_axis(
                    wanted, axis=1
                )
        else:
            layout = time, header, date_format
            if kind == "workbook":
                cells = _read_workbook(file, sheet, *layout)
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


def match_names(known: Iterable[Any], wanted: Sequence[str]) -> list[Any]:
    """Return the known name that each wanted one means, whatever its letter case."""
    known, found = list(known), []
    for name in wanted:
        same = (
            [name]
            if name in known
            else [k for k in known if structure.same_name(k, name)]
        )
        if len(same) != 1:
            raise InputError(
                f"There is {'more than one' if same else 'no'} column {name!r}."
                + column_hint(name, known)
            )
        found.append(same[0])
    return found


def _kind_of(file: Path) -> str:
    """Tell the format from the content, as exports often carry the wrong ending."""
    if file.is_dir():
        raise InputError("It is a folder. Name a file in it.")
    _check_size(file.stat().st_size)
    if not file.is_file():
        raise InputError("It is not an ordinary file. Save the data to one first.")
    with file.open("rb") as opened:
        head = opened.read(16)
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()))
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith(b"\x1f\x8b"):
        raise InputError("It is compressed. Unpack it first.")
    is_stata = head.startswith(b"<stata_dta>") or file.suffix.lower() == ".dta"
    return "stata" if is_stata else "text"


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"It holds {size / 1e6:,.0f} MB; the limit is {MOST_BYTES // 10**6} MB. "
            "Split it, or load it with pandas and use the library."
        )


def _unreadable(kind: str, error: Exception) -> InputError:
    return InputError(f"It is damaged, or is not a {kind} file ({error}).")


def _read_workbook(
    file: Path,
    sheet: str | None,
    time: str | None,
    header: int | None,
    form: str | None,
) -> structure.Cells:
    require("python_calamine", "excel", "Reading a workbook")
    from python_calamine import CalamineWorkbook

    try:
        with file.open("rb") as opened:
            book = CalamineWorkbook.from_filelike(opened)
        names = [
            n
            for n in book.sheet_names
            if sheet is None or structure.same_name(n, sheet)
        ]
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in names
        }
    except Exception as error:  # each reader has errors of its own
        raise _unreadable("workbook", error) from error
    if not sheets:
        raise InputError(
            f"It has no sheet {sheet!r}.{suggestion(sheet, book.sheet_names)} Its "
            f"sheets are {listing(map(repr, book.sheet_names))}."
        )
    tables: dict[str, structure.Cells | InputError] = {}
    for name, grid in sheets.items():
        rows = [[_whole_as_int(cell) for cell in row] for row in grid]
        try:
            lines = list(range(1, len(rows) + 1))
            tables[name] = structure.find_table(rows, lines, time, header, form)
        except InputError as error:
            tables[name] = error
    held = [n for n, t in tables.items() if not isinstance(t, structure.NoTableError)]
    # A contents page can have a lone date beside a number.
    long = [
        n for n in held if isinstance(t := tables[n], InputError) or len(t.lines) > 1
    ]
    if len(long) > 1:
        raise InputError(
            f"The sheets {listing(map(repr, long))} all hold tables. "
            "Choose one with sheet=."
        )
    table = tables[(long or held or names)[0]]
    if isinstance(table, InputError):
        raise table
    return table


def _whole_as_int(cell: Any) -> Any:
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _read_typed(
    file: Path, kind: str, time: str | None, date_format: str | None
) -> pd.DataFrame:
    """Return a Stata or Parquet file with its column of dates as the index."""
    if kind == "parquet":
        require("pyarrow", "parquet", "Reading Parquet")
        from pyarrow import parquet
    try:
        if kind == "parquet":
            about = parquet.read_metadata(file)
            _check_size(about.num_rows * about.num_columns * 4)
        frame = pd.read_parquet(file) if kind == "parquet" else pd.read_stata(file)
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(kind.capitalize(), error) from error
    if frame.index.names != [None] or frame.index.dtype.kind != "i":
        frame = frame.reset_index(allow_duplicates=True)
    frame.columns = pd.Index([structure.tidy(str(name)) for name in frame.columns])
    if frame.columns.has_duplicates or frame.empty:
        raise InputError("It has no rows, or has two columns of one name.")
    if time is None:
        samples = [frame[name].head(500).dropna().tolist() for name in frame]
        kinds = structure.date_kinds(date_format)
        time = frame.columns[structure.choose_time(samples, list(frame), kinds)]
    return frame.set_index(match_names(frame.columns, [time]))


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
