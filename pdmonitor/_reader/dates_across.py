"""Reading a row for each series and a column for each date, as a long table."""

import itertools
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
from pdmonitor._reader.date_cells import as_dates, kind_of_date
from pdmonitor._reader.footnotes import YEAR, series_rows, without_flag
from pdmonitor._reader.grid import Column, Grid
from pdmonitor._reader.header import texts_of
from pdmonitor._reader.numbers import MISSING, is_number
from pdmonitor._reader.options import Options
from pdmonitor._reader.structure import Table
from pdmonitor._reader.time_column import SAMPLE_ROWS

_HEADER_ROWS = 30


def find(grid: Grid, samples: list[list[Any]], options: Options) -> list[Table]:
    """Return the long table, or nothing if no line near the top is a row of dates."""
    if options.time is not None or options.names is not None:
        return []
    # "%Y" makes dates of any years, and would take a column of base years for them.
    plain = (
        replace(options, date_format=None) if options.date_format == "%Y" else options
    )
    for head in range(min(len(grid) - 1, _HEADER_ROWS)):
        row = grid.row(head)
        while row[-1] == "":
            row.pop()
        dates = as_dates(row, False, options)
        span = _last_run_of_dates(dates)
        first = span.start
        if not (
            first
            and len(set(dates[first : span.stop])) == len(span) > 1
            and not any(map(is_number, row[span.stop :]))
            and time_column.candidates([row[first : span.stop]], options)
        ):
            continue
        if not head and time_column.candidates([s[1:] for s in samples[:first]], plain):
            return []
        body = grid.take(slice(head + 1, None))
        cells = [column.sample(SAMPLE_ROWS) for column in body.columns]
        if time_column.candidates(cells[:first], plain) or (
            span.stop < len(row) and _may_run_down(grid, head, span, cells, plain)
        ):
            continue
        line = int(grid.lines[head])
        _check_other_headings(dates, span, cells, line, options)
        table = _long(
            body.take(series_rows(body, span)), texts_of(row), dates, span, line
        )
        return [date_parts.completed(table, options)]
    return []


def why_not(grid: Grid, options: Options) -> str:
    """Return advice if a line has many dates, or headings like "2001 [YR2001]"."""
    for head in range(min(len(grid), _HEADER_ROWS)):
        line, texts = grid.lines[head], texts_of(grid.row(head))
        dates = list(filter(kind_of_date, texts))
        unread = [
            t for t in texts if YEAR.search(t) and not (is_number(t) or t in dates)
        ]
        if len(unread) > 2 and max(map(len, unread)) < 25:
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

    This is asked if the row has other cells after its dates, which may then be data, a
    title's dates or the maturities of bonds.
    """
    row = grid.row(head)
    if any(grid.row(r).count("") <= row.count("") for r in range(head)):
        return True
    below = {grid.columns[n][head + 1] for n in span}
    if len(below - MISSING) == len(span) and not any(map(is_number, below)):
        return True  # the next line names the columns, so this one is a title
    rows = np.flatnonzero(~np.all([grid.columns[n].is_empty() for n in span], axis=0))
    labels = [
        tuple(
            cell
            for n, cell in enumerate(grid.row(r))
            if n not in span and not _may_be_data(cell)
        )
        for r in rows[rows > head][:SAMPLE_ROWS]
    ]
    are_names = any(labels) and len(set(labels)) >= 0.9 * len(labels)
    after = [[row[n], *cells[n]] for n in range(span.stop, len(row))]
    return bool(
        not are_names
        or time_column.candidates(cells[span.start : span.stop], options)
        or any(map(time_column.dates_the_rows, time_column.candidates(after, options)))
    )


def _may_be_data(cell: Any) -> bool:
    """Return whether a cell is a number, or short with a year in it, as "1990T1" is."""
    return is_number(cell) or (len(str(cell)) < 12 and bool(YEAR.search(str(cell))))


def _last_run_of_dates(texts: list[str]) -> range:
    """Return the places of the last dates that stand side by side."""
    stop = len(list(itertools.dropwhile(lambda t: not kind_of_date(t), texts[::-1])))
    first = len(list(itertools.dropwhile(kind_of_date, texts[:stop][::-1])))
    return range(first, stop)


def _check_other_headings(
    texts: list[str], span: range, cells: list[list[Any]], line: int, options: Options
) -> None:
    """Refuse dates that other headings split, and warn of other headings with years."""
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
        raise InputError(f"{fault} {remedy or f'To choose the columns, {melt}'}")
    warn(f"{fault} Those were kept as columns. If they are dates, {melt}", UserWarning)


def _long(
    body: Grid, names: list[str], dates: list[str], span: range, line: int
) -> Table:
    if not len(body):
        raise time_column.NoTableError("It has a line of dates, but no numbers below.")
    for extra in body.columns[len(names) :]:
        if not (empty := extra.is_empty()).all():
            raise InputError(
                f"Line {body.lines[empty.argmin()]} has more fields than the header."
            )
    rows, columns = np.tile(np.arange(len(body)), len(span)), []
    for place, name in enumerate(names):
        if place in span:
            continue
        labels = body.columns[place].take(rows)
        keys = name.split("\\")[0].split(",")  # Eurostat packs several into one cell
        if len(keys) > 1 and all(
            str(c).count(",") == len(keys) - 1 for c in labels.cells
        ):
            parts = [cell.split(",") for cell in labels.cells]
            columns += [
                (key, Column(list(own), labels.codes))
                for key, own in zip(keys, zip(*parts, strict=True), strict=True)
            ]
        else:
            columns.append((name.split("\\")[0] or f"column {place + 1}", labels))
    values = Column.stacked([body.columns[n] for n in span]).mapped(without_flag)
    when = Column([dates[n] for n in span], np.repeat(np.arange(len(span)), len(body)))
    columns.append(("value", values))
    return Table("date", when, columns, body.lines[rows], [line], "the header")
