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
        has_remedy = options.time is not None or "date_format=" in str(error)
        if not has_remedy and (cause := dates_across.why_not(grid, options)):
            raise NoTableError(f"No column holds dates. {cause}") from None
        raise


def _dates_down(grid: Grid, samples: Samples, options: Options) -> list[Table]:
    """Read the usual layout: one column of dates, and a row for each date."""
    found = time_column.find_time(samples, options)
    table = Finder(grid, found[0], options).table()
    if options.time is None and _lists_series(found[0], samples, options):
        raise NoTableError(
            "It lists series with their first and last dates, and has no observations. "
            "If it has, name their dates with time=."
        )
    if len(table.lines) > 1:  # and not a contents page
        time_column.choose(found, options)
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
        begins, ends = (
            _instants(parse_dates(each.dates, "", options.dayfirst))
            for each in (first, last)
        )
    except InputError:
        return False
    if len(begins) != len(ends):
        return False
    distinct = np.unique(begins)
    following = np.r_[distinct, ends.max()][np.searchsorted(distinct, begins, "right")]
    return bool(
        ((begins <= ends) & (ends <= following)).all() and (begins < ends).any()
    )


def _instants(labels: "pd.Index") -> Any:
    calendar, ordinals = read_times(labels, "")
    return calendar.coordinate(ordinals).astype(np.int64)


def _dates_for_each_series(
    grid: Grid, samples: Samples, options: Options
) -> list[Table]:
    """Read tables side by side that each begin with their own column of dates."""
    found = time_column.candidates(samples, options)
    found = [each for each in found if not each.numeric or _has_own_years(each, found)]
    edges = [*(each.place for each in found), len(samples)]
    groups = [
        [n for n in range(first + 1, stop) if any(map(is_number, samples[n]))]
        for first, stop in itertools.pairwise(edges)
    ]
    if len(found) < 2 or not all(groups) or any(samples[: edges[0]]):
        return []
    kinds = [kind_of_date(each.dates[-1]) for each in found]
    if len(set(kinds)) > 1:
        if not any(_has_own_years(each, found) for each in found):
            return []
        wanted = _of_one_frequency(found, options)
        keep = [n for k, n in _columns_of(edges) if found[k] in wanted]
        part = Grid([grid.columns[n] for n in keep], grid.lines, None)
        return find_tables(part, replace(options, header=None))
    if any(
        (_END.search(last.name) or same_name(first.name, options.time))
        and _marks_the_end(first, last, options)
        for first, last in itertools.pairwise(found)
    ):
        return []
    if not all(
        _is_own_date(each, [samples[n][0] for n in group])
        for each, group in zip(found, groups, strict=True)
    ) and (options.time or len(set(map(len, groups))) > 1):
        return []
    first = int(
        grid.columns[edges[0]]
        .test(lambda c: kind_of_date(as_dates([c], True, options)[0]))
        .argmax()
    )
    above = [grid.row(r) for r in range(first)]
    places = [n for group in groups for n in group]
    head = max(
        (r for r, row in enumerate(above) if any(row[n] != "" for n in places)),
        default=None,
    )
    if options.names is None and head is None:
        raise InputError("It has no header. Name its columns with names=.")
    names = list(
        options.names
        or distinct_names(above, 0 if options.header else head or 0, places)
    )
    tables = []
    header = [] if options.names else header_rows(above, head or 0, names, places)
    for each, (low, high) in zip(found, itertools.pairwise(edges), strict=True):
        part = Grid(grid.columns[low:high], grid.lines, None).take(slice(first, None))
        own = replace(options, names=tuple(names[low:high]), time=None)
        table = Finder(part.without_empty_rows(), each._replace(place=0), own).table()
        tables.append(table._replace(header=grid.lines[header].tolist()))
    return tables


def _has_own_years(time: Candidate, found: list[Candidate]) -> bool:
    """Return whether a column of another frequency has other years in the same rows."""

    def years(each: Candidate) -> list[int]:
        return [time_column.date_fields(text)[1] for text in each.dates]

    return any(
        kind_of_date(other.dates[-1]) != kind_of_date(time.dates[-1])
        and np.mean(
            [abs(a - b) > 1 for a, b in zip(years(time), years(other), strict=False)]
        )
        > 0.2
        for other in found
    )


def _of_one_frequency(found: list[Candidate], options: Options) -> list[Candidate]:
    """Return the columns of dates of the tables that were asked for."""
    kinds = {each.place: kind_of_date(each.dates[-1]) for each in found}
    named = [each for each in found if same_name(each.name, options.time)]
    wanted = kinds[named[0].place] if named else options.frequency
    if wanted not in kinds.values():
        choices = (f"frequency={kind!r}" for kind in dict.fromkeys(kinds.values()))
        raise InputError(
            "It has tables of different frequencies side by side. Choose one with "
            f"{' or '.join(choices)}."
        )
    return [each for each in found if kinds[each.place] == wanted]


def _columns_of(edges: list[int]) -> list[tuple[int, int]]:
    """Return (table, column) for each column, given where the tables begin."""
    spans = enumerate(itertools.pairwise(edges))
    return [(group, n) for group, (low, high) in spans for n in range(low, high)]


def _is_own_date(time: Candidate, names: list[Any]) -> bool:
    """Return whether a heading names the dates of the columns beside it.

    "Date B" beside "B" does, and "release date" does not.
    """
    rest = set(re.findall(r"[^\W\d_]+", tidy(time.name).casefold()))
    known = " ".join(map(str, names)).casefold()
    return all(mentions_time(word) or word in known for word in rest)
