"""The ways in which a grid can hold dated rows: one small rule for each.

A rule returns the grid's tables, or nothing if the layout is not its own.
"""

import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import same_name, tidy
from pdmonitor._frames.calendar import read_times
from pdmonitor._frames.dates import parse_dates
from pdmonitor._reader import date_parts, dates_across, time_column
from pdmonitor._reader.date_cells import as_dates, kind_of_date, mentions_time
from pdmonitor._reader.grid import Grid
from pdmonitor._reader.header import distinct_names, header_rows
from pdmonitor._reader.numbers import is_number
from pdmonitor._reader.options import Options
from pdmonitor._reader.structure import Finder, Table
from pdmonitor._reader.time_column import SAMPLE_ROWS, Candidate, NoTableError

Samples = list[list[Any]]

_START = re.compile(r"(?i)start|begin|first|\bfrom\b")
_END = re.compile(r"(?i)(?<![a-z])(end|clos|last|until|to\b)")


def find_tables(grid: Grid, options: Options) -> list[Table]:
    """Return a grid's table or, if series have their own dates, one for each."""
    if options.header is not None:
        grid = grid.take(grid.lines >= options.header)
    grid = grid.without_empty_rows()
    if not len(grid):
        raise NoTableError("It is empty.")
    if len(grid) == 1 and options.names is None:
        raise NoTableError("It has only one line; a table needs a header and rows.")
    if options.header not in (None, grid.lines[0]):
        raise InputError(
            f"header={options.header} is an empty line. Lines count from 1."
        )
    samples = [column.sample(SAMPLE_ROWS) for column in grid.columns]
    for cells, name in zip(samples, options.names or (), strict=False):
        cells.insert(0, name)
    try:
        return (
            dates_across.find(grid, samples, options)
            or _dates_for_each_series(grid, samples, options)
            or _dates_down(grid, samples, options)
        )
    except NoTableError as error:
        if options.time is not None or error.advises_format:
            raise
        cause = dates_across.why_not(grid, options)
        if cause:
            raise NoTableError(f"No column holds dates. {cause}") from None
        raise


def _dates_down(grid: Grid, samples: Samples, options: Options) -> list[Table]:
    """Read the usual layout: one column of dates, and a row for each date."""
    date_columns = time_column.find_time(samples, options)
    table = Finder(grid, date_columns[0], options).table()
    if options.time is None and _lists_series(date_columns[0], samples, options):
        raise NoTableError(
            "It lists series with their first and last dates, and has no observations. "
            "If it has, name their dates with time=."
        )
    if len(table.lines) > 1:  # and not a contents page
        time_column.choose(date_columns, options)
    return [date_parts.completed(table, options)]


def _lists_series(time: Candidate, samples: Samples, options: Options) -> bool:
    """Return whether the sheet only lists series, with their first and last dates."""
    return bool(_START.search(time.name)) and any(
        _END.search(last.name)
        and len(set(last.dates)) < len(last.dates)
        and last.dates != time.dates
        and not _marks_the_end(time, last, options)
        for last in time_column.candidates(samples, options)
    )


def _marks_the_end(first: Candidate, last: Candidate, options: Options) -> bool:
    """Return whether one column dates each period's start, and the other its end."""
    try:
        begins = _instants(parse_dates(first.dates, "", options.dayfirst))
        ends = _instants(parse_dates(last.dates, "", options.dayfirst))
    except InputError:
        return False
    if len(begins) != len(ends):
        return False
    distinct = np.unique(begins)
    next_period = np.searchsorted(distinct, begins, "right")
    next_begins = np.r_[distinct, ends.max()][next_period]
    ends_in_period = (begins <= ends) & (ends <= next_begins)
    return bool(ends_in_period.all() and (begins < ends).any())


def _instants(labels: "pd.Index") -> Any:
    """Return dates as integers on one scale, whether they are periods or timestamps."""
    calendar, ordinals = read_times(labels, "")
    return calendar.coordinate(ordinals).astype(np.int64)


def _dates_for_each_series(
    grid: Grid, samples: Samples, options: Options
) -> list[Table]:
    """Read tables side by side that each begin with their own column of dates."""
    candidates = time_column.candidates(samples, options)
    date_columns = [
        time
        for time in candidates
        if not time.numeric or _has_own_years(time, candidates)
    ]
    # Each table runs from its column of dates up to the next one.
    edges = [*(time.place for time in date_columns), len(samples)]
    spans = [range(first, stop) for first, stop in itertools.pairwise(edges)]
    value_places = [
        [n for n in span[1:] if any(map(is_number, samples[n]))] for span in spans
    ]
    if len(date_columns) < 2 or not all(value_places) or any(samples[: edges[0]]):
        return []
    kinds = {kind_of_date(time.dates[-1]) for time in date_columns}
    if len(kinds) > 1:
        if not any(_has_own_years(time, date_columns) for time in date_columns):
            return []
        wanted = _of_one_frequency(date_columns, options)
        columns = []
        for time, span in zip(date_columns, spans, strict=True):
            if time in wanted:
                columns += grid.columns[span.start : span.stop]
        part = Grid(columns, grid.lines, None)
        return find_tables(part, replace(options, header=None))
    if not _are_separate_tables(date_columns, value_places, samples, options):
        return []
    places = [n for group in value_places for n in group]
    return _split_tables(grid, date_columns, spans, places, options)


def _are_separate_tables(
    date_columns: list[Candidate],
    value_places: list[list[int]],
    samples: Samples,
    options: Options,
) -> bool:
    """Return whether each column of dates begins a table, and is not just a variable.

    ``value_places`` has, for each column of dates, the columns of numbers after it.
    """
    for first, last in itertools.pairwise(date_columns):
        may_be_end = _END.search(last.name) or same_name(first.name, options.time)
        if may_be_end and _marks_the_end(first, last, options):
            return False
    if all(
        _is_own_date(time, [samples[n][0] for n in places])
        for time, places in zip(date_columns, value_places, strict=True)
    ):
        return True
    widths = {len(places) for places in value_places}
    return not options.time and len(widths) == 1


def _split_tables(
    grid: Grid,
    date_columns: list[Candidate],
    spans: list[range],
    places: list[int],
    options: Options,
) -> list[Table]:
    """Read each span of columns as a table, with names from their common header.

    ``places`` has the positions of the columns of numbers, in all the tables.
    """
    first_dates = grid.columns[spans[0].start]
    is_dated = first_dates.test(
        lambda cell: kind_of_date(as_dates([cell], True, options)[0])
    )
    first_row = int(is_dated.argmax())
    above = [grid.row(r) for r in range(first_row)]
    with_names = [r for r, row in enumerate(above) if any(row[n] != "" for n in places)]
    if options.names is None and not with_names:
        raise InputError("It has no header. Name its columns with names=.")
    head = max(with_names, default=0)
    if options.names:
        names = list(options.names)
        header = []
    else:
        names = distinct_names(above, 0 if options.header else head, places)
        header = header_rows(above, head, names, places)
    tables = []
    for time, span in zip(date_columns, spans, strict=True):
        columns = slice(span.start, span.stop)
        part = Grid(grid.columns[columns], grid.lines, None)
        part = part.take(slice(first_row, None)).without_empty_rows()
        part_options = replace(options, names=tuple(names[columns]), time=None)
        table = Finder(part, time._replace(place=0), part_options).table()
        tables.append(table._replace(header=grid.lines[header].tolist()))
    return tables


def _has_own_years(time: Candidate, date_columns: list[Candidate]) -> bool:
    """Return whether a column of another frequency has other years in the same rows."""

    def years(column: Candidate) -> list[int]:
        return [time_column.date_fields(text)[1] for text in column.dates]

    for other in date_columns:
        if kind_of_date(other.dates[-1]) == kind_of_date(time.dates[-1]):
            continue
        pairs = zip(years(time), years(other), strict=False)
        # A fiscal year may differ by one.
        differ = [abs(year - other_year) > 1 for year, other_year in pairs]
        if np.mean(differ) > 0.2:
            return True
    return False


def _of_one_frequency(
    date_columns: list[Candidate], options: Options
) -> list[Candidate]:
    """Return the columns of dates whose frequency ``time`` or ``frequency`` selects."""
    kinds = {column.place: kind_of_date(column.dates[-1]) for column in date_columns}
    named = [column for column in date_columns if same_name(column.name, options.time)]
    wanted = kinds[named[0].place] if named else options.frequency
    if wanted not in kinds.values():
        choices = (f"frequency={kind!r}" for kind in dict.fromkeys(kinds.values()))
        raise InputError(
            "It has tables of different frequencies side by side. Choose one with "
            f"{' or '.join(choices)}."
        )
    return [column for column in date_columns if kinds[column.place] == wanted]


def _is_own_date(time: Candidate, names: list[Any]) -> bool:
    """Return whether a heading names the dates of the columns beside it.

    "Date B" beside "B" does, and "release date" does not.
    """
    words = set(re.findall(r"[^\W\d_]+", tidy(time.name).casefold()))
    other_headings = " ".join(map(str, names)).casefold()
    return all(mentions_time(word) or word in other_headings for word in words)
