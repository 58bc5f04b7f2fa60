"""Finding the user's columns, and reading them as numbers."""

import decimal
import math
import numbers
from collections.abc import Hashable
from typing import Any, cast

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, SeriesError
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.text import column_hint
from pdmonitor._base.types import Floats

# Sums of squares of anything larger could overflow.
LARGEST_VALUE = 1e100


def find(known: list[Any], label: Hashable, role: str) -> int:
    """Return the position of the one column with this label.

    ``role`` names the argument that gave the label, for messages.
    """
    if not isinstance(label, Hashable):
        raise InputError(f"{role} must be one column name, not {label!r}.")
    # Saved settings and command lines hold labels such as dates as text.
    positions = [n for n, name in enumerate(known) if name == label]
    if not positions:
        positions = [n for n, name in enumerate(known) if str(name) == str(label)]
    if not positions:
        raise InputError(
            f"There is no column {label!r} for {role}.{column_hint(label, known)}"
        )
    if len(positions) > 1:
        raise InputError(
            f"{len(positions)} columns are named {label!r}. Rename or drop one."
        )
    return positions[0]


def index_level(frame: pd.DataFrame, label: Hashable) -> int | None:
    """Return the index level that a name or number refers to, or None.

    A column of that name takes precedence over a level.
    """
    names = frame.index.names
    if label is None or not isinstance(label, Hashable) or label in frame:
        return None
    if label in names:
        return names.index(label)
    numbered = isinstance(label, int) and len(names) > 1 and 0 <= label < len(names)
    return cast(int, label) if numbered else None


def column_or_level(frame: pd.DataFrame, label: Hashable, role: str) -> Any:
    """Return the values of a column or, failing that, of an index level."""
    index = frame.index
    level = index_level(frame, label)
    if level is not None:
        return level_values(index, level) if isinstance(index, pd.MultiIndex) else index
    return frame.iloc[:, find(frame.columns.tolist(), label, role)].array


def level_values(index: pd.MultiIndex, level: int) -> pd.Categorical:
    """Return a level's values as a categorical, which saves repeating its labels."""
    return pd.Categorical.from_codes(index.codes[level], index.levels[level])


def as_number(value: Any) -> float | None:
    """Return a cell as a float (NaN if missing), or None if it is no number."""
    if isinstance(value, float):
        return value
    if isinstance(value, numbers.Real | decimal.Decimal | np.bool_ | str):
        if isinstance(value, str) and "_" in value:
            return None  # Python would read "1_000" as a number
        try:
            return float(value)
        except OverflowError:
            return math.inf
        except ValueError:
            return None
    is_missing = value is None or value is pd.NA or value is pd.NaT
    return math.nan if is_missing else None


def as_numbers(values: Any) -> tuple[Floats, dict[int, Any]]:
    """Convert a column to floats, with inf for each cell that is not a number.

    Also return those cells by their positions, so that an error can quote them.
    """
    if values.dtype.kind in "fiub":
        if isinstance(values, pd.arrays.NumpyExtensionArray):
            return np.asarray(values, dtype=float), {}
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan)), {}
    cells = list(values.astype(object))
    floats = [as_number(cell) for cell in cells]
    texts = {n: cells[n] for n, number in enumerate(floats) if number is None}
    return np.array(
        [math.inf if number is None else number for number in floats]
    ), texts


def bad_cell(column: Hashable, date: str, value: Any) -> SeriesError:
    """Return the error for a cell that is missing, infinite or no number."""
    number = as_number(value)
    if number is None:
        message = Message(f"Column {column!r} ", remedy("text cell", value, date))
        return SeriesError(message, "text")
    if math.isnan(number):
        return SeriesError(
            f"Column {column!r} is missing at {date}. Fill it in, or pass "
            "missing='drop' to leave out incomplete rows.",
            "missing",
        )
    return SeriesError(
        f"Column {column!r} is {number:g} at {date}; values must be finite and below "
        f"{LARGEST_VALUE:g}. Correct it, or make it missing and pass missing='drop'.",
        "infinite",
    )
