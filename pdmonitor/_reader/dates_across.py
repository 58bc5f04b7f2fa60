"""Reading a row for each series and a column for each date, as a long table."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError, warn
from pdmonitor._base.text import counted
from pdmonitor._reader import date_parts, time_column
from pdmonitor._reader.date_advice import (
    BEFORE_1900,
    known_remedy,
    not_dates,
    pandas_reader,
)
from pdmonitor._reader.date_cells import LONG_TEXT, as_dates, kind_of_date
from pdmonitor._reader.footnotes import YEAR, series_rows, without_flag
from pdmonitor._reader.grid import Column, Grid
from pdmonitor._reader.header import texts_of
from pdmonitor._reader.numbers import MISSING, is_number
from pdmonitor._reader.options import Options
from pdmonitor._reader.structure import Table
from pdmonitor._reader.time_column import SAMPLE_ROWS

_HEADER_ROWS = 30  # how many rows are searched for a line of dates


def find(grid: Grid, samples: list[list[Any]], options: Options) -> list[Table]:
    """Return the long table, or nothing if no line near the top is a row of dates."""
    if options.time is not None or options.names is not None:
        return []
    # "%Y" makes dates of any years, and would take a column of base years for them.
    down_options = options
    if options.date_format == "%Y":
        down_options = replace(options, date_format=None)
    for head in range(min(len(grid) - 1, _HEADER_ROWS)):
        row = grid.row(head)
        while row[-1] == "":
            row.pop()
        dates = as_dates(row, False, options)
        span = _last_run_of_dates(dates)
        if not _is_line_of_dates(row, dates, span, options):
            continue
        if head == 0:
            below_header = [sample[1:] for sample in samples[: span.start]]
            if time_column.candidates(below_header, down_options):
                return []
        body = grid.take(slice(head + 1, None))
        cells = [column.sample(SAMPLE_ROWS) for column in body.columns]
        if time_column.candidates(cells[: span.start], down_options):
            continue
        if span.stop < len(row) and _may_run_down(
            grid, head, span, cells, down_options
        ):
            continue
        line = int(grid.lines[head])
        _check_other_headings(dates, span, cells, line, options)
        series = body.take(series_rows(body, span))
        table = _long(series, texts_of(row), dates, span, line)
        return [date_parts.completed(table, options)]
    return []


def _is_line_of_dates(
    row: list[Any], dates: list[str], span: range, options: Options
) -> bool:
    """Return whether a row has labels, then distinct dates, then no more numbers."""
    if span.start == 0 or len(span) < 2:
        return False
    if len(set(dates[span.start : span.stop])) < len(span):
        return False
    if any(map(is_number, row[span.stop :])):
        return False
    return bool(time_column.candidates([row[span.start : span.stop]], options))


def why_not(grid: Grid, options: Options) -> str:
    """Explain why dates across the columns were not read, or return "".

    This covers a line with many dates, and headings such as "2001 [YR2001]".
    """
    for head in range(min(len(grid), _HEADER_ROWS)):
        line = grid.lines[head]
        texts = texts_of(grid.row(head))
        dates = [text for text in texts if kind_of_date(text)]
        unread = [
            text
            for text in texts
            if YEAR.search(text) and not (is_number(text) or text in dates)
        ]
        if len(unread) > 2 and max(map(len, unread)) < LONG_TEXT:
            remedy = (
                known_remedy(unread, options) or f"If they are dates, {_melt(options)}"
            )
            return f"On line {line}, {not_dates(unread)} {remedy}"
        if len(dates) > 2 and time_column.candidates([dates], options):
            way = f"try header={line}, or " if head else ""
            return (
                f"Line {line} has dates across, but the rows or columns around them "
                f"were not understood. To read it, {way}{_melt(options)}"
            )
    return ""


def _melt(options: Options) -> str:
    return f"load it with {pandas_reader(options)}, and reshape it with melt."


def _may_run_down(
    grid: Grid, head: int, span: range, cells: list[list[Any]], options: Options
) -> bool:
    """Return whether the table's dates may run down, although a row has dates in it.

    The question arises if the row has other cells after its dates. Those dates may then
    be data, part of a title, or the maturities of bonds.
    """
    row = grid.row(head)
    if any(grid.row(r).count("") <= row.count("") for r in range(head)):
        return True  # an earlier row is as full, so it may be the header
    below = {grid.columns[n][head + 1] for n in span}
    if len(below - MISSING) == len(span) and not any(map(is_number, below)):
        return True  # the next line names the columns, so this one is a title
    has_no_values = np.all([grid.columns[n].is_empty() for n in span], axis=0)
    rows = np.flatnonzero(~has_no_values)
    labels = [
        tuple(
            cell
            for n, cell in enumerate(grid.row(r))
            if n not in span and not _may_be_data(cell)
        )
        for r in rows[rows > head][:SAMPLE_ROWS]
    ]
    are_names = any(labels) and len(set(labels)) >= 0.9 * len(labels)
    if not are_names:
        return True
    if time_column.candidates(cells[span.start : span.stop], options):
        return True
    later_columns = [[row[n], *cells[n]] for n in range(span.stop, len(row))]
    later_dates = time_column.candidates(later_columns, options)
    return any(map(time_column.dates_the_rows, later_dates))


def _may_be_data(cell: Any) -> bool:
    """Return whether a cell is a number, or a short text with a year like "1990T1"."""
    return is_number(cell) or (len(str(cell)) < 12 and bool(YEAR.search(str(cell))))


def _last_run_of_dates(texts: list[str]) -> range:
    """Return the positions of the last unbroken run of dates in a row."""
    stop = len(texts)
    while stop > 0 and not kind_of_date(texts[stop - 1]):
        stop -= 1
    first = stop
    while first > 0 and kind_of_date(texts[first - 1]):
        first -= 1
    return range(first, stop)


def _check_other_headings(
    texts: list[str], span: range, cells: list[list[Any]], line: int, options: Options
) -> None:
    """Refuse or warn of headings among or beside the dates that are not dates.

    They are refused if a remedy is known, or if several dates lie before the last run.
    """
    numeric = [n for n in range(1, len(texts)) if any(map(is_number, cells[n][:20]))]
    earlier = [n for n in numeric if n < span.start and kind_of_date(texts[n])]
    first = min([*earlier, span.start])
    unread = [
        n
        for n, text in enumerate(texts)
        if not kind_of_date(text)
        and (
            first < n < span.stop
            or (n in numeric and (YEAR.search(text) or text == BEFORE_1900))
        )
    ]
    if not unread:
        return
    headings = [texts[n] for n in unread]
    are_years = kind_of_date(texts[span.start]) == "annual"  # so no word is a month
    remedy = "" if are_years else known_remedy(headings, options)
    fault = (
        f"Line {line} has dates, and {counted(len(unread), 'other heading')} among or "
        f"beside them, such as {headings[0]!r} in column {unread[0] + 1}."
    )
    melt = _melt(options)
    if remedy or len(earlier) > 1:
        advice = remedy or f"To choose the columns, {melt}"
        raise InputError(f"{fault} {advice}")
    warn(f"{fault} Those were kept as columns. If they are dates, {melt}", UserWarning)


def _long(
    body: Grid, names: list[str], dates: list[str], span: range, line: int
) -> Table:
    """Stack the columns in ``span``, to give a row for each series and date."""
    if not len(body):
        raise time_column.NoTableError("It has a line of dates, but no numbers below.")
    for extra in body.columns[len(names) :]:
        empty = extra.is_empty()
        if not empty.all():
            raise InputError(
                f"Line {body.lines[empty.argmin()]} has more fields than the header."
            )
    rows = np.tile(np.arange(len(body)), len(span))
    columns = []
    for place, name in enumerate(names):
        if place not in span:
            columns += _label_columns(name, place, body.columns[place].take(rows))
    values = Column.stacked([body.columns[n] for n in span]).mapped(without_flag)
    columns.append(("value", values))
    date_codes = np.repeat(np.arange(len(span)), len(body))
    date_column = Column([dates[n] for n in span], date_codes)
    return Table("date", date_column, columns, body.lines[rows], [line], "the header")


def _label_columns(
    heading: str, place: int, labels: Column
) -> list[tuple[str, Column]]:
    """Name a column of labels, and split it if each cell holds several.

    Eurostat joins labels by commas, and ends their heading with a backslash and "time".
    """
    name = heading.split("\\")[0]
    keys = name.split(",")
    commas = len(keys) - 1
    if commas == 0 or any(str(cell).count(",") != commas for cell in labels.cells):
        return [(name or f"column {place + 1}", labels)]
    parts = [cell.split(",") for cell in labels.cells]
    cells_by_key = zip(*parts, strict=True)
    return [
        (key, Column(list(cells), labels.codes))
        for key, cells in zip(keys, cells_by_key, strict=True)
    ]
