"""Picking rows, reshaping tables and taking logs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, listing, suggestion
from pdmonitor._base.text import label_text, match_names, same_name, tidy
from pdmonitor._cli.data.files import Input
from pdmonitor._cli.messages import NO_LOGARITHM

_VALUE_WORDS = ("value", "obs_value", "observation value")


def column_of(table: pd.DataFrame, name: str | None) -> Any:
    """Return the table's column of some name, whatever its letter case, or None."""
    if name is None or not any(same_name(each, name) for each in table):
        return None
    return match_names(table.columns, [name])[0]


def _having(inputs: Sequence[Input], name: str) -> list[tuple[Input, Any]]:
    """Return the inputs that have a column, with its name in each; raise if none."""
    found = [(each, column_of(each.table, name)) for each in inputs]
    if all(column is None for _, column in found):
        match_names([column for each in inputs for column in each.table], [name])
    return [(each, column) for each, column in found if column is not None]


def keep_rows(inputs: Sequence[Input], conditions: Sequence[str]) -> None:
    """Keep the rows that match; several values for one column are alternatives."""
    wanted: dict[str, list[str]] = {}
    for condition in conditions:
        name, has_value, value = condition.partition("=")
        if not has_value:
            raise InputError(f"--where {condition} must be like --where COLUMN=VALUE.")
        wanted.setdefault(tidy(name).casefold(), []).append(value)
    for name, values in wanted.items():
        for each, column in _having(inputs, name):
            cells, kept = each.table[column].dropna().unique().tolist(), []
            for value in values:
                same = [c for c in cells if c == value] or [
                    c for c in cells if _equals(c, value)
                ]
                if not same:
                    raise InputError(
                        f"No row of {each.label} has {value!r} in column {column!r}."
                        f"{suggestion(value, cells)} It has "
                        f"{listing(map(repr, cells))}."
                    )
                kept += same
            each.table = each.table[each.table[column].isin(kept).to_numpy()]


def _equals(cell: Any, text: str) -> bool:
    if isinstance(cell, int | float):
        return bool(pd.to_numeric(text, errors="coerce") == cell)
    return same_name(cell, text)


def spread_variables(
    inputs: Sequence[Input], variable: str, value: str | None, by: str | None
) -> None:
    """Give each variable of a long table a column of its own."""
    for each, column in _having(inputs, variable):
        table, series = each.table, column_of(each.table, by)
        keys = [column] if series is None else [series, column]
        values = _value_column(table.drop(columns=keys), value, each.label)
        long = table.set_index([table[key] for key in keys], append=True)
        if (repeated := long.index.duplicated(keep=False)).any():
            first = long[long.index.isin([long.index[repeated][0]])]
            differ = [n for n in first if n != values and first[n].nunique() > 1]
            raise InputError(
                f"{each.label} has several values of {first[column].iloc[0]!r} at "
                f"{label_text(first.index[0][0])}. Pick one with --where, or name the "
                "series with --by"
                + (f"; they differ in {listing(map(repr, differ))}." if differ else ".")
            )
        wide = long[values].unstack().rename(columns=str).rename_axis(columns=None)
        each.table = wide if series is None else wide.reset_index(level=1)


def _value_column(table: pd.DataFrame, name: str | None, label: str) -> Any:
    if name is not None:
        return match_names(table.columns, [name])[0]
    numeric = [n for n in table.select_dtypes("number") if table[n].count()]
    named = [n for n in table if str(n).casefold() in _VALUE_WORDS]
    found = [n for n in named if n in numeric] or named or numeric
    if len(found) != 1:
        raise InputError(
            f"Name the column of values in {label} with --value, from among "
            f"{listing(map(repr, found or table.columns))}."
        )
    return found[0]


def stack_series(inputs: Sequence[Input], by: str) -> None:
    """Take each table's columns as series, and the table as one variable.

    A lone column beside wider tables is a variable that all series share.
    """
    any_wide = any(each.table.shape[1] > 1 for each in inputs)
    for each in inputs:
        table, names = each.table, each.table.columns
        if (len(names) > 1 or not any_wide) and column_of(table, by) is None:
            match_names(names, list(names[names.duplicated()]))  # raises on duplicates
            long = table.melt(var_name=by, value_name="\0", ignore_index=False)
            each.table = long.rename(columns={"\0": each.name})


def take_logs(
    frame: pd.DataFrame, names: Sequence[str], by: str | None, *, may_lack: bool
) -> pd.DataFrame:
    """Replace some of the columns in use by their natural logarithms.

    A value that has none becomes text such as "log(0)". The monitor then names it, as
    it would any bad cell, and only that series is concerned.
    """
    used = [name for name in frame if name != by]
    found = [name for name in names if any(same_name(name, each) for each in used)]
    if not may_lack and (unknown := [name for name in names if name not in found]):
        raise InputError(f"--log {unknown[0]} is not among {listing(map(repr, used))}.")
    frame = frame.copy(deep=False)
    for column in dict.fromkeys(match_names(used, found)):
        numbers = pd.to_numeric(frame[column], errors="coerce").astype(float)
        if (bad := (numbers <= 0).to_numpy()).any():
            cells = frame[column].to_numpy(dtype=object, copy=True)
            cells[bad] = list(map(NO_LOGARITHM.format, numbers[bad]))
            frame[column], numbers = cells, numbers.mask(bad)
        logs = pd.Series(np.log(numbers), frame.index)
        is_text = numbers.isna() & frame[column].notna()  # the monitor will name it
        frame[column] = (
            logs.astype(object).mask(is_text, frame[column]) if is_text.any() else logs
        )
    return frame
