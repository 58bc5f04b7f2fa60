"""Picking rows, reshaping tables and taking logs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, listing, suggestion
from pdmonitor._base.text import label_text, match_names, same_name, tidy
from pdmonitor._cli.data.columns import column_of, is_among
from pdmonitor._cli.data.files import Input
from pdmonitor._cli.messages import NO_LOGARITHM

# What publishers call the column of values in a long table.
_VALUE_NAMES = ("value", "obs_value", "observation value")
_UNUSED_NAME = "\0"  # no file has a column of this name


def _inputs_with(inputs: Sequence[Input], name: str) -> list[tuple[Input, Any]]:
    """Return each input that has some column, with its spelling of that column's name.

    It is an error if no input has the column.
    """
    matches = []
    for file in inputs:
        column = column_of(file.table, name)
        if column is not None:
            matches.append((file, column))
    if not matches:
        all_columns = [column for file in inputs for column in file.table]
        match_names(all_columns, [name])  # raises, and lists the columns
    return matches


def keep_rows(inputs: Sequence[Input], conditions: Sequence[str]) -> None:
    """Keep the rows that meet conditions like COLUMN=VALUE.

    Several values for one column are alternatives.
    """
    values_by_name: dict[str, list[str]] = {}
    for condition in conditions:
        name, equals_sign, value = condition.partition("=")
        if not equals_sign:
            raise InputError(f"--where {condition} must be like --where COLUMN=VALUE.")
        values_by_name.setdefault(tidy(name).casefold(), []).append(value)
    for name, values in values_by_name.items():
        for file, column in _inputs_with(inputs, name):
            kept_cells = _matching_cells(file, column, values)
            is_kept = file.table[column].isin(kept_cells).to_numpy()
            file.table = file.table[is_kept]


def _matching_cells(file: Input, column: Any, values: list[str]) -> list[Any]:
    """Return the distinct cells of a column that some values of --where mean.

    An exact match is preferred. It is an error if a value matches no cell.
    """
    cells = file.table[column].dropna().unique().tolist()
    all_matches = []
    for value in values:
        matches = [cell for cell in cells if cell == value]
        if not matches:
            matches = [cell for cell in cells if _matches_loosely(cell, value)]
        if not matches:
            raise InputError(
                f"No row of {file.label} has {value!r} in column {column!r}."
                f"{suggestion(value, cells)} It has {listing(map(repr, cells))}."
            )
        all_matches += matches
    return all_matches


def _matches_loosely(cell: Any, text: str) -> bool:
    """Compare a text with a cell as a number, or else as a name in any letter case."""
    if isinstance(cell, int | float):
        return bool(pd.to_numeric(text, errors="coerce") == cell)
    return same_name(cell, text)


def spread_variables(
    inputs: Sequence[Input], variable: str, value: str | None, by: str | None
) -> None:
    """Give each variable of a long table a column of its own."""
    for file, variable_column in _inputs_with(inputs, variable):
        table = file.table
        series_column = column_of(table, by)
        keys = [variable_column]
        if series_column is not None:
            keys.insert(0, series_column)
        value_column = _value_column(table.drop(columns=keys), value, file.label)
        long = table.set_index([table[key] for key in keys], append=True)
        _refuse_repeated_values(long, variable_column, value_column, file.label)
        wide = long[value_column].unstack()
        wide = wide.rename(columns=str).rename_axis(columns=None)
        file.table = wide if series_column is None else wide.reset_index(level=1)


def _refuse_repeated_values(
    long: pd.DataFrame, variable_column: Any, value_column: Any, label: str
) -> None:
    """Refuse a long table with several values for one date, series and variable.

    The error names the columns that tell the first such rows apart.
    """
    is_repeated = long.index.duplicated(keep=False)
    if not is_repeated.any():
        return
    first_key = long.index[is_repeated][0]
    rows = long[long.index.isin([first_key])]
    date = rows.index[0][0]
    message = (
        f"{label} has several values of {rows[variable_column].iloc[0]!r} at "
        f"{label_text(date)}. Pick one with --where, or name the series with --by"
    )
    differing = [
        name for name in rows if name != value_column and rows[name].nunique() > 1
    ]
    if differing:
        message += f"; they differ in {listing(map(repr, differing))}"
    raise InputError(f"{message}.")


def _value_column(table: pd.DataFrame, given: str | None, label: str) -> Any:
    """Return the column of values in a long table, inferring it if none is given."""
    if given is not None:
        return match_names(table.columns, [given])[0]
    numeric = [name for name in table.select_dtypes("number") if table[name].count()]
    well_named = [name for name in table if str(name).casefold() in _VALUE_NAMES]
    both = [name for name in well_named if name in numeric]
    candidates = both or well_named or numeric
    if len(candidates) != 1:
        raise InputError(
            f"Name the column of values in {label} with --value, from among "
            f"{listing(map(repr, candidates or table.columns))}."
        )
    return candidates[0]


def stack_series(inputs: Sequence[Input], by: str) -> None:
    """Take each table's columns as series, and the table as one variable.

    A lone column beside wider tables is a variable that all series share.
    """
    is_any_wide = any(file.table.shape[1] > 1 for file in inputs)
    for file in inputs:
        names = file.table.columns
        is_shared = is_any_wide and len(names) <= 1
        if is_shared or column_of(file.table, by) is not None:
            continue
        match_names(names, list(names[names.duplicated()]))  # raises on duplicates
        # pandas refuses a value_name that is also a column, as the file's name may be.
        long = file.table.melt(var_name=by, value_name=_UNUSED_NAME, ignore_index=False)
        file.table = long.rename(columns={_UNUSED_NAME: file.name})


def take_logs(
    frame: pd.DataFrame, names: Sequence[str], by: str | None, *, may_lack: bool
) -> pd.DataFrame:
    """Replace some of the columns in use by their natural logarithms.

    With ``may_lack``, a name that is not among the columns is ignored.
    """
    columns = [name for name in frame if name != by]
    present = [name for name in names if is_among(name, columns)]
    absent = [name for name in names if name not in present]
    if absent and not may_lack:
        raise InputError(
            f"--log {absent[0]} is not among {listing(map(repr, columns))}."
        )
    frame = frame.copy(deep=False)
    for column in dict.fromkeys(match_names(columns, present)):
        frame[column] = _logarithms(frame[column])
    return frame


def _logarithms(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return the logarithms of a column, and leave any text in it as it is.

    A value that has no logarithm becomes text such as "log(0)". The monitor then names
    it, as it would any bad cell, and only that series is concerned.
    """
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    has_no_logarithm = (numbers <= 0).to_numpy()
    if has_no_logarithm.any():
        cells = column.to_numpy(dtype=object, copy=True)
        cells[has_no_logarithm] = [
            NO_LOGARITHM.format(number) for number in numbers[has_no_logarithm]
        ]
        column = pd.Series(cells, column.index)
        numbers = numbers.mask(has_no_logarithm)
    logs = pd.Series(np.log(numbers), column.index)
    is_text = numbers.isna() & column.notna()
    if is_text.any():
        return logs.astype(object).mask(is_text, column)
    return logs
