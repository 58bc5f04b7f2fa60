"""Reading a row for each series and a column for each date, as a long table."""

import itertools
import re
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError, warn
from pdmonitor._base.text import counted
from pdmonitor._tables import date_parts, time_column
from pdmonitor._tables.date_advice import BEFORE_1900, known_remedy, pandas_reader
from pdmonitor._tables.date_cells import as_dates, kind_of_date
from pdmonitor._tables.grid import Column, Grid
from pdmonitor._tables.header import texts_of
from pdmonitor._tables.numbers import MISSING, is_number
from pdmonitor._tables.options import Options
from pdmonitor._tables.structure import Table
from pdmonitor._tables.time_column import SAMPLE_ROWS

_HEADER_ROWS = 30
_FLAGGED = re.compile(r"(:|-?[\d.]+) +[a-z]{1,4}")  # as in Eurostat's "10.5 p"
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")


def find(grid: Grid, samples: list[list[Any]], options: Options) -> list[Table]:
    """Return the long table, or nothing if no line near the top is a row of dates."""
    if options.time is not None or options.names is not None:
        return []
    for head in range(min(len(grid) - 1, _HEADER_ROWS)):
        row = grid.row(head)
        while row[-1] == "":
            row.pop()
        dates = as_dates(row, False, options)
        span = _last_run_of_dates(dates)
        first, after = span.start, row[span.stop :]
        # Below the first line, two years among other cells may well be data.
        least = 3 if head and after else 2
        if not (
            first
            and len(set(dates[first : span.stop])) == len(span) >= least
            and not any(map(is_number, after))
            and time_column.candidates([row[first : span.stop]], options)
        ):
            continue
        if not head and time_column.candidates(
            [each[1:] for each in samples[:first]], options
        ):
            return []
        body = grid.take(slice(head + 1, None))
        cells = [column.sample(SAMPLE_ROWS) for column in body.columns]
        named = [[n, *c] for n, c in zip(after, cells[span.stop :], strict=False)]
        if time_column.candidates(cells[:first], options) or any(
            map(time_column.dates_the_rows, time_column.candidates(named, options))
        ):
            continue
        line = int(grid.lines[head])
        _check_other_headings(dates, span, cells, line, options)
        body = _series_rows(body, span, len(row))
        table = _long(body, texts_of(row), dates, span, line)
        return [date_parts.completed(table, options)]
    return []


def _last_run_of_dates(texts: list[str]) -> range:
    """Return the places of the last dates that stand side by side."""
    stop = len(list(itertools.dropwhile(lambda t: not kind_of_date(t), texts[::-1])))
    first = len(list(itertools.dropwhile(kind_of_date, texts[:stop][::-1])))
    return range(first, stop)


def _check_other_headings(
    texts: list[str], span: range, cells: list[list[Any]], line: int, options: Options
) -> None:
    """Refuse, or warn of, columns of numbers whose headings may be unread dates."""
    numeric = [n for n in range(1, len(texts)) if any(map(is_number, cells[n][:20]))]
    first = next((n for n in numeric if kind_of_date(texts[n])), span.start)
    first = min(first, span.start)
    unread = [
        n
        for n in numeric
        if not kind_of_date(texts[n])
        and (first < n < span.stop or _YEAR.search(texts[n]) or texts[n] == BEFORE_1900)
    ]
    if not unread:
        return
    headings = [texts[n] for n in unread]
    remedy = known_remedy(headings, options)
    fault = (
        f"Line {line} has dates, and {counted(len(unread), 'other heading')} above "
        f"numbers, such as {headings[0]!r}."
    )
    melt = f"load it with {pandas_reader(options)}, and reshape it with melt."
    if remedy or any(first < n < span.stop for n in unread):
        raise InputError(f"{fault} {remedy or f'To choose the columns, {melt}'}")
    warn(f"{fault} Those were kept as columns. If they are dates, {melt}", UserWarning)


def _series_rows(body: Grid, span: range, width: int) -> Grid:
    """Return the rows that hold series, without units, headings and footnotes."""
    values = body.columns[span.start : span.stop]
    filled = np.sum([~column.is_empty() for column in values], axis=0)
    texts = np.sum([column.test(_is_text) for column in values], axis=0)
    marks = np.sum([column.test(_is_missing_mark) for column in values], axis=0)
    is_unnamed = np.all([c.is_empty() for c in body.columns[: span.start]], axis=0)
    kept = np.where(texts, (filled > texts + marks) & ~is_unnamed, filled > 0)
    for row in np.flatnonzero(kept)[:0:-1]:
        if not _is_split_footnote([column[row] for column in values]):
            break
        kept[row] = False
    if not kept.any():
        raise time_column.NoTableError("It has a line of dates, but no numbers below.")
    body = body.take(kept)
    for extra in body.columns[width:]:
        if not (empty := extra.is_empty()).all():
            raise InputError(
                f"Line {body.lines[empty.argmin()]} has more fields than the header."
            )
    return body


def _is_split_footnote(cells: list[Any]) -> bool:
    """Return whether cells are the pieces of a sentence, as in "Source: IMF, 2023"."""
    pieces = list(itertools.takewhile(lambda cell: cell != "", cells))
    if len(pieces) < len(cells) - cells.count(""):
        return False
    words = [cell for cell in pieces if _is_text(cell)]
    numbers = [str(cell).removesuffix(".") for cell in pieces if not _is_text(cell)]
    if any(" " in str(cell) for cell in words):
        return 2 * len(words) >= len(numbers) and all(map(str.isdecimal, numbers))
    return 2 * len(pieces) <= len(cells) and all(map(_YEAR.fullmatch, numbers))


def _long(
    body: Grid, names: list[str], dates: list[str], span: range, line: int
) -> Table:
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
    values = Column.stacked([body.columns[n] for n in span]).mapped(_without_flag)
    when = Column([dates[n] for n in span], np.repeat(np.arange(len(span)), len(body)))
    columns.append(("value", values))
    return Table("date", when, columns, body.lines[rows], [line], "the header")


def _is_missing_mark(cell: Any) -> bool:
    return cell != "" and str(_without_flag(cell)).casefold() in MISSING


def _is_text(cell: Any) -> bool:
    cell = _without_flag(cell)
    return not is_number(cell) and str(cell).casefold() not in MISSING


def _without_flag(cell: Any) -> Any:
    found = _FLAGGED.fullmatch(cell) if isinstance(cell, str) else None
    return found[1] if found else cell
