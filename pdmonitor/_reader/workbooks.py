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
# The rectangle may have this many cells, and some more for each filled cell.
_MOST_EMPTY = 500_000
_MORE_A_FILLED_CELL = 50
_ROWS_A_COLUMN = 64  # the largest sheet has 2**20 rows and 2**14 columns


def read_workbook(
    file: Path, options: Options, account: Account
) -> tuple[Grid, list[Table]]:
    """Return the cells and tables of the named sheet, or of the only one with any."""
    require("python_calamine", "excel", "Reading a workbook")
    from python_calamine import CalamineWorkbook

    with _as_input_errors(), file.open("rb") as opened:
        book = CalamineWorkbook.from_filelike(opened)
    sheet = options.sheet
    names = book.sheet_names
    account.sheets = names
    if sheet is not None:
        names = [name for name in names if same_name(name, sheet)]
    if sheet is not None and not names:
        raise InputError(
            f"It has no sheet {sheet!r}.{suggestion(sheet, book.sheet_names)} Its "
            f"sheets are {listing(map(repr, book.sheet_names))}."
        )
    outcomes: dict[str, list[Table] | InputError] = {}
    grids = dict.fromkeys(names, Grid([], np.zeros(0, dtype=np.int64), None))
    for name in names:
        try:
            grids[name] = _grid(file, book, name)
            outcomes[name] = find_tables(grids[name], options)
        except InputError as error:
            outcomes[name] = error
    name = _choose_sheet(outcomes, grids)
    account.sheet = name
    account.begin(grids[name])
    outcome = outcomes[name]
    if isinstance(outcome, InputError):
        raise outcome.within(f"Sheet {name!r}:")
    return grids[name], outcome


def _choose_sheet(
    outcomes: dict[str, list[Table] | InputError], grids: dict[str, Grid]
) -> str:
    """Return the only sheet with a table, even a faulty one, or else the longest."""
    with_tables = []
    with_long_tables = []
    for name, outcome in outcomes.items():
        if isinstance(outcome, NoTableError):
            continue
        with_tables.append(name)
        # A contents page can have a lone date beside a number.
        if isinstance(outcome, InputError) or len(outcome[0].lines) > 1:
            with_long_tables.append(name)
    if len(with_long_tables) > 1:
        raise InputError(
            f"The sheets {listing(map(repr, with_long_tables))} all hold tables. "
            "Choose one with sheet=."
        )
    if with_long_tables:
        return with_long_tables[0]
    if with_tables:
        return with_tables[0]
    return max(grids, key=lambda name: len(grids[name]))


@contextlib.contextmanager
def _as_input_errors() -> Iterator[None]:
    """Turn any failure of the workbook library into an `InputError`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise unreadable("workbook", error) from error


def _grid(file: Path, book: Any, name: str) -> Grid:
    """Return the rows of a sheet that are not empty."""
    with _as_input_errors():
        _refuse_far_cells(file, name)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    lines = [n for n, row in enumerate(rows) if row.count("") < len(row)]
    cells = [list(map(whole_as_int, rows[n])) for n in lines]
    return Grid.of_rows(cells, np.array(lines, dtype=np.int64) + 1)


def _refuse_far_cells(file: Path, name: str) -> None:
    """Refuse an xlsx sheet that a stray cell would make too large to load."""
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
    height = int(lowest[1])
    width = _column_number(widest[0])
    if height * width > _MOST_EMPTY + _MORE_A_FILLED_CELL * len(cells):
        is_low = height > len(cells) or height > _ROWS_A_COLUMN * width
        stray = b"".join(lowest if is_low else widest).decode()
        raise InputError(
            f"It has a stray cell at {stray}, far from the other {len(cells) - 1:,}. "
            "Clear that cell, or save the table as CSV."
        )


def _column_number(letters: bytes) -> int:
    """Return 1 for the column A, and 27 for the column AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str:
    """Return the member of an xlsx archive that holds a sheet's cells."""

    def elements(member: str) -> list[dict[str, str]]:
        return [
            each.attrib for each in ElementTree.fromstring(archive.read(member)).iter()
        ]

    sheet = next(
        element
        for element in elements("xl/workbook.xml")
        if element.get("name") == name and "sheetId" in element
    )
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    target = next(
        element["Target"]
        for element in elements("xl/_rels/workbook.xml.rels")
        if element.get("Id") == key
    )
    return posixpath.normpath(posixpath.join("xl", target)).lstrip("/")
