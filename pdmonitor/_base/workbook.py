"""Writing tables to an xlsx file, with real dates and numbers and no formulas."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pdmonitor._base.display import with_labels
from pdmonitor._base.errors import InputError, require
from pdmonitor._base.files import PathLike, replacing
from pdmonitor._base.text import label_text, printable

MOST_ROWS = 2**20 - 1  # of a sheet, below its headings
_FIRST_YEAR = 1900  # a spreadsheet has no earlier dates
_LONGEST_TEXT = 32_767
_LARGEST_NUMBER = 1e15  # a spreadsheet keeps 15 digits, so larger ones go in as text
# The widths of columns, in characters.
_NARROWEST = 9
_PADDING = 2
_WIDEST = 60


def write_workbook(
    path: PathLike, tables: Mapping[str, pd.DataFrame], opens_at: str | None = None
) -> None:
    """Write a sheet for each table. A sheet of one column holds wrapped sentences."""
    require("openpyxl", "excel", "Writing a workbook")
    import openpyxl

    for name, table in tables.items():
        if len(table) > MOST_ROWS:
            raise InputError(
                f"The sheet {name!r} would have {len(table):,} rows, and Excel holds "
                f"{MOST_ROWS:,}. Write a .csv file."
            )
    with replacing(path) as scratch:
        book = openpyxl.Workbook(write_only=True)
        for name, table in tables.items():
            _write_sheet(book.create_sheet(name), with_labels(table))
        book.active = list(tables).index(opens_at) if opens_at else 0
        book.save(scratch)


def _write_sheet(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl import cell, styles, utils

    is_prose = table.shape[1] == 1
    wrapped = styles.Alignment(wrap_text=True, vertical="top")

    def as_cell(value: Any) -> Any:
        value = value.item() if hasattr(value, "item") else value
        if isinstance(value, int | float) and abs(value) < _LARGEST_NUMBER:
            return value
        if pd.isna(value) or value == "":
            return None
        made = cell.WriteOnlyCell(sheet)
        if isinstance(value, pd.Period | pd.Timestamp) and value.year > _FIRST_YEAR:
            made.value, made.number_format = _date_and_format(value)
        else:
            made.value = printable(label_text(value))[:_LONGEST_TEXT]
            made.data_type = "s"  # or else "=A1" would be a formula, "#N/A" an error
        if is_prose:
            made.alignment = wrapped
        return made

    sheet.freeze_panes = "A2"
    for number, (title, column) in enumerate(table.items(), start=1):
        width = 2 * _WIDEST if is_prose else _width(title, column)
        sheet.column_dimensions[utils.get_column_letter(number)].width = width
    headings = [as_cell(str(title) or " ") for title in table]
    for heading in headings:
        heading.font = styles.Font(bold=True)
    sheet.append(headings)
    for row in table.itertuples(index=False, name=None):
        sheet.append([as_cell(value) for value in row])


def _width(title: Any, column: "pd.Series[Any]") -> int:
    """Return a width that fits a column's title and its values, other than floats."""
    values = [] if column.dtype.kind == "f" else column.drop_duplicates().tolist()
    longest = max(len(label_text(value)) for value in [title, *values])
    return min(max(_NARROWEST, longest) + _PADDING, _WIDEST)


def _date_and_format(date: "pd.Period | pd.Timestamp") -> tuple[Any, str]:
    """Return a cell's naive local datetime and format; a period gives its start."""
    form = ""
    if isinstance(date, pd.Period):
        forms = {"M": "yyyy-mm", "Q-DEC": f'yyyy"Q{date.quarter}"', "Y-DEC": "yyyy"}
        form = forms.get(date.freqstr, "")
        date = date.start_time
    if not form:
        form = "yyyy-mm-dd" if date == date.normalize() else "yyyy-mm-dd hh:mm:ss"
    return date.tz_localize(None).floor("us").to_pydatetime(), form
