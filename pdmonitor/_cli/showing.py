"""The command ``show``, which describes how each file was read."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.display import table_lines
from pdmonitor._base.errors import InputError, listing
from pdmonitor._base.text import counted, label_text, printable
from pdmonitor._cli.data.files import Input, read_inputs
from pdmonitor._cli.printing import print_lines
from pdmonitor._cli.watch_state import WatchState

_LINE_WIDTH = 100
_CELL_WIDTH = 30
_ROWS_AT_EACH_END = 3
_MOST_SHEETS = 50  # that are listed by name
_MOST_WORDS = 3  # that are quoted from a column of text
_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}
_FORMAT_NAMES = {"workbook": "workbook", "stata": "Stata", "parquet": "Parquet"}


def show(arguments: argparse.Namespace) -> None:
    """Describe every file, and then raise the errors of those that were not read."""
    inputs = read_inputs(arguments, WatchState(), keep_faults=True)
    lines: list[str] = []
    for file in inputs:
        if not file.account.kind:  # it could not even be opened
            continue
        if lines:
            lines.append("")
        lines += _description(file)
    if lines:
        print_lines(lines)
    faults = [file.fault for file in inputs if file.fault]
    if faults:
        raise InputError(" ".join(faults))


def _description(file: Input) -> list[str]:
    """Return the lines on one file: a list of facts, and then titled sections."""
    account = file.account
    facts = _format_facts(file)
    if file.fault:
        sections = {"It was not read. Its first lines": _quoted_lines(account.top, 0)}
    else:
        facts |= _table_facts(file)
        n_passed_over = len(account.passed_over)
        sections = {
            "Lines passed over": _quoted_lines(account.quoted, n_passed_over),
            "Columns": _column_lines(file.table),
            "First and last rows": _first_and_last_rows(file),
        }
    lines = [file.label]
    lines += [f"  {name:<13}{text}" for name, text in facts.items()]
    for title, section in sections.items():
        if section:
            lines += ["", f"{title}:", *section]
    return lines


def _format_facts(file: Input) -> dict[str, str]:
    """Describe a file's format and sheets, which are known even if reading failed."""
    account = file.account
    facts = {"format": _FORMAT_NAMES.get(account.kind, "text")}
    if account.delimiter:
        facts["format"] += f", with {account.delimiter!r} between cells"
    if account.sheet:
        facts["sheet"] = repr(account.sheet)
        others = listing(repr(name) for name in account.sheets if name != account.sheet)
        if others:
            facts["sheet"] += f" (others: {others})"
    elif account.sheets:
        facts["sheets"] = listing(map(repr, account.sheets), _MOST_SHEETS)
    return facts


def _table_facts(file: Input) -> dict[str, str]:
    """Describe the header, the dates and the rows of a file that was read."""
    account = file.account
    dates = file.table.index
    has_lines = account.kind in ("text", "workbook")
    facts = {}
    if has_lines:
        facts["header"] = _line_ranges(account.header) or "none; the names were given"
    facts["dates"] = _where_dates_are(file)
    facts["frequency"] = _frequency(file)
    facts["span"] = " to ".join(_date_text(file, date) for date in dates[[0, -1]])
    facts["rows"] = f"{len(dates):,}"
    n_dates = dates.nunique()
    if n_dates < len(dates):
        facts["rows"] += f", on {counted(n_dates, 'date')}"
    if has_lines:
        facts["passed over"] = _line_ranges(account.passed_over) or "no line"
    if file.is_unfinished:
        facts["last line"] = "left out, as it has no line end"
    return facts


def _where_dates_are(file: Input) -> str:
    """Say where the dates are, in which order of day and month, and in which zone."""
    text = f"in {listing(file.account.dates)}"
    dayfirst = file.table.attrs.get("dayfirst")
    if dayfirst is not None:
        text += ", day first" if dayfirst else ", month first"
    zone = getattr(file.table.index, "tz", None)
    if zone:
        text += f", as times in {zone}"
    return text


def _frequency(file: Input) -> str:
    """Return the frequency, with the usual step if "daily" or "intraday" hides it."""
    dates = file.table.index
    if file.frequency not in ("daily", "intraday") or dates.nunique() < 2:
        return file.frequency or "not known"
    step = pd.Timedelta(dates.unique().to_series().diff().median())
    if file.frequency == "intraday":
        return f"intraday, usually {_duration(step.total_seconds())} apart"
    if step.days < 2:
        return "daily"
    return f"dated by day, usually {step.days} days apart"


def _duration(seconds: float) -> str:
    """Return words such as "1.5 hours", in the largest unit that is not too long."""
    units = [unit for unit, length in _SECONDS_IN.items() if seconds >= length]
    unit = units[0] if units else "second"
    count = seconds / _SECONDS_IN[unit]
    return f"1 {unit}" if count == 1 else f"{count:g} {unit}s"


def _date_text(file: Input, date: Any) -> str:
    """Return a date as text. In an intraday file it has a time even at midnight."""
    return str(date) if file.frequency == "intraday" else label_text(date)


def _line_ranges(numbers: Any) -> str:
    """Return line numbers as "lines 1-4, 9", or "" if there are none."""
    if len(numbers) == 0:
        return ""
    range_starts = np.flatnonzero(np.diff(numbers) > 1) + 1
    ranges = [
        f"{stretch[0]}-{stretch[-1]}" if len(stretch) > 1 else stretch[0]
        for stretch in np.split(numbers, range_starts)
    ]
    noun = "lines" if len(numbers) > 1 else "line"
    return f"{noun} {listing(ranges)}"


def _quoted_lines(cells_by_line: dict[int, list[str]], n_lines: int) -> list[str]:
    """Quote some lines of a file, and say how many more of ``n_lines`` there are."""
    number_width = len(str(max(cells_by_line, default=0)))
    lines = []
    for number, cells in cells_by_line.items():
        text = " | ".join(cells).rstrip(" |")
        lines.append(f"  {number:>{number_width}}  {text}")
    n_left_out = n_lines - len(cells_by_line)
    if n_left_out > 0:  # the reader kept equally many from each end
        lines.insert(len(lines) // 2, f"  ... and {n_left_out:,} more")
    return [_cut_to(line, _LINE_WIDTH) for line in lines]


def _cut_to(text: str, width: int) -> str:
    """Shorten a text that is longer than ``width``, and end it with three dots."""
    if len(text) <= width:
        return text
    return text[: width - len("...")] + "..."


def _column_lines(table: pd.DataFrame) -> list[str]:
    """Tabulate each column's name, its number of missing cells and its type."""
    rows = [("name", "missing", "type")]
    for label, column in table.items():
        n_missing = column.isna().sum()
        rows.append((printable(str(label)), f"{n_missing:,}", _type_of(column)))
    width = max(len(name) for name, _, _ in rows)
    return [f"  {name:<{width}}  {missing:>7}  {kind}" for name, missing, kind in rows]


def _type_of(column: "pd.Series[Any]") -> str:
    """Say what a column holds, with examples of any text."""
    cells = column.dropna()
    if cells.empty:
        return "empty"
    if column.dtype.kind in "fiu":
        return "numbers"
    is_text = cells.astype(object).map(lambda cell: isinstance(cell, str)).to_numpy()
    if not is_text.any():
        return str(column.dtype)
    if is_text.all():
        examples = [repr(_cell_text(cell)) for cell in cells.unique()]
        return f"text: {listing(examples, _MOST_WORDS)}"
    words = cells[is_text]
    return (
        f"numbers, and text in {counted(len(words), 'row')}, such as "
        f"{_cell_text(words.iloc[0])!r} at {label_text(words.index[0])}"
    )


def _cell_text(cell: Any) -> str:
    text = f"{cell:.12g}" if isinstance(cell, float) else label_text(cell)
    return _cut_to(text, _CELL_WIDTH)


def _first_and_last_rows(file: Input) -> list[str]:
    """Return the first and last rows, in blocks of columns that fit a terminal."""
    rows = file.table
    is_cut = len(rows) > 2 * _ROWS_AT_EACH_END
    if is_cut:
        rows = rows.take(np.r_[:_ROWS_AT_EACH_END, -_ROWS_AT_EACH_END:0])
    texts = rows.astype(object).map(_cell_text)
    texts = texts.where(rows.notna().to_numpy(), "missing")
    texts.index = rows.index.map(lambda date: _date_text(file, date))
    lines: list[str] = []
    for block in _column_blocks(texts):
        block_lines = table_lines(texts.iloc[:, block])
        if is_cut:
            block_lines.insert(1 + _ROWS_AT_EACH_END, "...")  # the header is line 0
        if lines:
            lines.append("")
        lines += [f"  {line}" for line in block_lines]
    return lines


def _column_blocks(table: pd.DataFrame) -> list[list[int]]:
    """Split the positions of a table's columns into blocks that each fit a line."""
    blocks: list[list[int]] = [[]]
    for position in range(table.shape[1]):
        if blocks[-1]:
            widened = table.iloc[:, [*blocks[-1], position]]
            header = table_lines(widened)[0]
            if len(header) > _LINE_WIDTH:
                blocks.append([])
        blocks[-1].append(position)
    return blocks
