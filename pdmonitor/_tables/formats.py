"""Telling a file's format, and reading the formats that are not text."""

import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from pdmonitor._base.errors import InputError, listing, require, suggestion
from pdmonitor._base.text import match_names, same_name, tidy
from pdmonitor._tables import structure

MOST_BYTES = 500 * 10**6


def kind_of(file: Path) -> str:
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


def read_workbook(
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
        names = [n for n in book.sheet_names if sheet is None or same_name(n, sheet)]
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


def read_typed(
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
    frame.columns = pd.Index([tidy(str(name)) for name in frame.columns])
    if frame.columns.has_duplicates or frame.empty:
        raise InputError("It has no rows, or has two columns of one name.")
    if time is None:
        samples = [frame[name].head(500).dropna().tolist() for name in frame]
        kinds = structure.date_kinds(date_format)
        time = frame.columns[structure.choose_time(samples, list(frame), kinds)]
    return frame.set_index(match_names(frame.columns, [time]))
