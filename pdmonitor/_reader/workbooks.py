"""Reading xlsx and xls workbooks."""

import contextlib
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pdmonitor._base.errors import InputError, listing, require, suggestion
from pdmonitor._base.text import same_name
from pdmonitor._reader.account import Account
from pdmonitor._reader.formats import unreadable
from pdmonitor._reader.grid import Grid, whole_as_int
from pdmonitor._reader.layouts import find_tables
from pdmonitor._reader.options import Options
from pdmonitor._reader.structure import Table
from pdmonitor._reader.time_column import NoTableError

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
# A sheet is read as a full rectangle, which one far cell can make enormous.
_MOST_EMPTY, _SPARSEST = 500_000, 50


def read_workbook(
    file: Path, options: Options, account: Account
) -> tuple[Grid, list[Table]]:
    """Return the cells and tables of the named sheet, or of the only one with any."""
    require("python_calamine", "excel", "Reading a workbook")
    from python_calamine import CalamineWorkbook

    with _as_input_errors(), file.open("rb") as opened:
        book = CalamineWorkbook.from_filelike(opened)
    sheet, names = options.sheet, book.sheet_names
    account.sheets = names
    if sheet is not None:
        names = [n for n in names if same_name(n, sheet)]
    if sheet is not None and not names:
        raise InputError(
            f"It has no sheet {sheet!r}.{suggestion(sheet, book.sheet_names)} Its "
            f"sheets are {listing(map(repr, book.sheet_names))}."
        )
    found: dict[str, list[Table] | InputError] = {}
    grids = dict.fromkeys(names, Grid([], np.zeros(0, dtype=np.int64), None))
    for name in names:
        try:
            grids[name] = _grid(file, book, name)
            found[name] = find_tables(grids[name], options)
        except InputError as error:
            found[name] = error
    with_tables = [n for n, t in found.items() if not isinstance(t, NoTableError)]
    # A contents page can have a lone date beside a number.
    long = [
        n
        for n in with_tables
        if isinstance(t := found[n], InputError) or len(t[0].lines) > 1
    ]
    if len(long) > 1:
        raise InputError(
            f"The sheets {listing(map(repr, long))} all hold tables. Choose one with "
            "sheet=."
        )
    name = (long or with_tables or [max(names, key=lambda n: len(grids[n]))])[0]
    account.sheet = name
    account.begin(grids[name])
    if isinstance(tables := found[name], InputError):
        raise tables.within(f"Sheet {name!r}:")
    return grids[name], tables


@contextlib.contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise unreadable("workbook", error) from error


def _grid(file: Path, book: Any, name: str) -> Grid:
    with _as_input_errors():
        _refuse_far_cells(file, name)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    lines = [n for n, row in enumerate(rows) if row.count("") < len(row)]
    cells = [list(map(whole_as_int, rows[n])) for n in lines]
    return Grid.of_rows(cells, np.array(lines, dtype=np.int64) + 1)


def _refuse_far_cells(file: Path, name: str) -> None:
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        cells = _FILLED_CELL.findall(archive.read(_sheet_path(archive, name)))
    if not cells:
        return
    lowest = max(cells, key=lambda cell: int(cell[1]))
    widest = max(cells, key=lambda cell: (len(cell[0]), cell[0]))
    width = sum((letter - 64) * 26**n for n, letter in enumerate(reversed(widest[0])))
    if int(lowest[1]) * width > _MOST_EMPTY + _SPARSEST * len(cells):
        is_low = int(lowest[1]) > len(cells) or int(lowest[1]) > 64 * width
        stray = b"".join(lowest if is_low else widest).decode()
        raise InputError(
            f"It has a stray cell at {stray}, far from the other {len(cells) - 1:,}. "
            "Clear that cell, or save the table as CSV."
        )


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    def elements(member: str) -> list[dict[str, str]]:
        return [
            each.attrib for each in ElementTree.fromstring(archive.read(member)).iter()
        ]

    sheet = next(
        e
        for e in elements("xl/workbook.xml")
        if e.get("name") == name and "sheetId" in e
    )
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    target = next(
        e["Target"]
        for e in elements("xl/_rels/workbook.xml.rels")
        if e.get("Id") == key
    )
    return posixpath.normpath(posixpath.join("xl", target)).lstrip("/")
