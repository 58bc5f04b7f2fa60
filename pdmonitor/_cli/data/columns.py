"""Finding the columns that the settings name, in one file or among several."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import match_names, same_name
from pdmonitor._cli.data.files import Input


class _Source(NamedTuple):
    """Where a column is."""

    file_number: int
    column: Any  # its name in that file


def is_among(name: Any, names: Iterable[Any]) -> bool:
    """Return whether a name is one of some others, in any letter case."""
    return any(same_name(name, other) for other in names)


def column_of(table: pd.DataFrame, name: str | None) -> Any:
    """Return the table's column of some name, whatever its letter case, or None."""
    if name is None or not is_among(name, table):
        return None
    return match_names(table.columns, [name])[0]


def choose_columns(
    inputs: list[Input],
    names: Sequence[str] | None,
    by: str | None,
    *,
    may_lack: bool = False,
    with_other_numbers: bool = False,
) -> list[Input]:
    """Cut each table down to the named columns, and return the inputs still in use.

    ``names`` of None means all numeric columns. With ``with_other_numbers``, those are
    kept beside the named ones. With ``may_lack``, an absent column is left for the
    monitor to report, unless all are absent.
    """
    series_columns = [column_of(file.table, by) for file in inputs]
    sources, aliases = _name_columns(inputs, series_columns)
    if by is not None and all(column is None for column in series_columns):
        match_names(sources, [by])  # raises, and lists the columns

    wanted = list(names or ())
    if may_lack:
        known_names = [*sources, *aliases]
        present = [name for name in wanted if is_among(name, known_names)]
        wanted = present or wanted
    if names is None or with_other_numbers:
        wanted += [
            name
            for name, (number, column) in sources.items()
            if _is_mostly_numbers(inputs[number].table, column)
            and not is_among(name, wanted)
        ]

    # For each file, a map from a column's name in the frame to its name in the file.
    chosen: list[dict[str, Any]] = [{} for _ in inputs]
    for name in wanted:
        number, column = _find_source(name, sources, aliases, inputs)
        chosen[number][name] = match_names(inputs[number].table.columns, [column])[0]
    for file, columns, series in zip(inputs, chosen, series_columns, strict=True):
        if not columns and not may_lack:
            raise InputError(f"No column of {file.label} is used. Leave that file out.")
        if by is not None and series is not None:
            columns[by] = series
        file.table = file.table[list(columns.values())].set_axis(list(columns), axis=1)
    return [file for file in inputs if len(file.table.columns)]


def _name_columns(
    inputs: Sequence[Input], series_columns: Sequence[Any]
) -> tuple[dict[Any, _Source], dict[Any, _Source]]:
    """Return every column under its usual name, and under the others that it accepts.

    Any column can be called FILE.COLUMN. A file's only column, or its only numeric
    one, can also be called FILE. The usual name is the column's own, unless several
    files have a column of that name.
    """
    n_files_with = Counter[str]()
    for file in inputs:
        n_files_with.update({str(column).casefold() for column in file.table})
    sources: dict[Any, _Source] = {}
    aliases: dict[Any, _Source] = {}
    for number, file in enumerate(inputs):
        columns = [column for column in file.table if column != series_columns[number]]
        numeric = [
            column
            for column, dtype in file.table.dtypes.items()
            if column in columns and dtype.kind in "fiu"
        ]
        for column in columns:
            source = _Source(number, column)
            full_name = f"{file.name}.{column}"
            is_only_one = columns == [column] or numeric == [column]
            short_name = file.name if is_only_one else full_name
            is_ambiguous = n_files_with[str(column).casefold()] > 1
            sources[short_name if is_ambiguous else column] = source
            aliases[short_name] = source
            aliases[full_name] = source
    return sources, aliases


def _find_source(
    name: str,
    sources: dict[Any, _Source],
    aliases: dict[Any, _Source],
    inputs: Sequence[Input],
) -> _Source:
    """Return the column that a name means, or raise an error that lists them all."""
    if is_among(name, sources):
        candidates = sources
    elif is_among(name, aliases):
        candidates = aliases
    else:
        _refuse_variable(inputs, name)
        candidates = sources  # `match_names` will raise, and list these
    (known_name,) = match_names(candidates, [name])
    return candidates[known_name]


def _refuse_variable(inputs: Sequence[Input], name: str) -> None:
    """Advise --variable if an absent column is named in the cells of a long table."""
    for file in inputs:
        for column, cells in file.table.select_dtypes(exclude="number").items():
            if is_among(name, cells.unique()):
                raise InputError(
                    f"There is no column {name!r}, but column {column!r} of "
                    f"{file.label} names it. Pass --variable {column!r}."
                )


def _is_mostly_numbers(table: pd.DataFrame, column: Any) -> bool:
    """Return whether more than half of a column's filled cells are numbers."""
    cells = table[match_names(table.columns, [column])[0]]
    n_numbers = pd.to_numeric(cells, errors="coerce").count()
    return bool(2 * n_numbers > cells.count())
