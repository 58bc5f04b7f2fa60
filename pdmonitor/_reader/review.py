"""Warnings for signs that a file's layout was misread."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import warn
from pdmonitor._reader.date_cells import LATEST_YEAR
from pdmonitor._reader.time_column import EARLIEST_LIKELY_YEAR, SAMPLE_ROWS

_PART_OF_A_DATE = re.compile(
    r"(?i)half|semester|seas(on)?|mm|month|monat|mois|mes|week|wk|woche|dd|day|doy"
    r"|hh|hr|he|hour( ending)?|stunde|minute|time"
)
_NUMBER_AND_TEXT = re.compile(r"-?\d[\d,]*[.,]\d+ ?[^\d\s.,].{0,11}")


def review(frame: pd.DataFrame) -> None:
    """Warn of the first sign that a frame was misread from its file."""
    for check in (_other_years, _repeated_dates, _hardly_shared, _text_as_values):
        message = check(frame)
        if message:
            warn(message, UserWarning)
            return


def _other_years(frame: pd.DataFrame) -> str:
    """Report a column whose years differ from the index's, as in a second table."""
    index: Any = frame.index[:SAMPLE_ROWS]
    if "value" in frame and index.has_duplicates:
        return ""  # the dates ran across, and other years label the series
    index_years = np.asarray(getattr(index, "year", index))
    for name, column in frame.head(SAMPLE_ROWS).select_dtypes("number").items():
        years = column.to_numpy(dtype=float, na_value=np.nan)
        known = np.isfinite(years)
        if (
            known.sum() > 2
            and np.mean(np.abs(np.diff(years[known])) == 1) > 0.8
            and min(index_years.min(), years[known].min()) >= EARLIEST_LIKELY_YEAR
            and years[known].max() <= LATEST_YEAR
            # A fiscal year may differ by one.
            and np.mean(np.abs(years - index_years)[known] > 1) > 0.5
        ):
            return (
                f"Column {name!r} counts years from {years[known][0]:.0f}, which are "
                f"not those of the dates in {frame.index.name!r}. If it belongs to "
                "another table, that table's values are on the wrong dates: keep one "
                "table in a file."
            )
    return ""


def _repeated_dates(frame: pd.DataFrame) -> str:
    """Report a column, such as an hour, that tells rows with the same date apart."""
    head = frame.head(SAMPLE_ROWS)
    labels = head.select_dtypes(exclude="number")
    for name, column in head.items():
        if _PART_OF_A_DATE.fullmatch(str(name)):
            other_labels = [values for other, values in labels.items() if other != name]
            keys: list[Any] = [head.index, *other_labels]
            without_column = pd.MultiIndex.from_arrays(keys)
            with_column = pd.MultiIndex.from_arrays([*keys, column])
            if without_column.has_duplicates and with_column.is_unique:
                return (
                    f"Its dates repeat, and column {name!r} tells them apart. Write "
                    "whole dates in one column, such as 1996-01 or 1996-01-31 09:00."
                )
    return ""


def _hardly_shared(frame: pd.DataFrame) -> str:
    """Report tables side by side that have few dates in common."""
    if not frame.attrs.get("own_dates"):
        return ""
    known = frame.notna().to_numpy()
    known = known[:, known.any(axis=0)]
    begun = np.logical_or.accumulate(known)
    unended = np.logical_or.accumulate(known[::-1])[::-1]
    overlap = known[(begun & unended).all(axis=1)]  # the span that all series cover
    if len(overlap) < 3 or overlap.all(axis=1).mean() >= 0.25:
        return ""
    return (
        "The table was split at each column of dates, but its parts share few dates, "
        "so most cells are empty. If one of those columns only marks the end of a "
        "period, name the other with time=."
    )


def _text_as_values(frame: pd.DataFrame) -> str:
    """Report units or footnote marks in cells, or a note in the first or last row."""
    for name, column in frame.head(SAMPLE_ROWS).select_dtypes(exclude="number").items():
        cells = [cell for cell in column.dropna() if isinstance(cell, str)]
        marked = [cell for cell in cells if _NUMBER_AND_TEXT.fullmatch(cell)]
        if 2 * len(marked) > len(column):
            return (
                f"Column {name!r} has text beside its numbers, as in {marked[0]!r}, so "
                "it was read as text. Remove the units or marks."
            )
    if len(frame) <= 2:
        return ""
    mixed: pd.DataFrame = frame.select_dtypes(object, exclude="string")
    for name, column in mixed.items():
        for cell, neighbour in (column.iloc[[0, 1]], column.iloc[[-1, -2]]):
            if isinstance(cell, str) and " " in cell and isinstance(neighbour, float):
                return (
                    f"Column {name!r} holds {cell!r} among its numbers. If that line "
                    f"is a note or gives units, give na_values=[{cell!r}]."
                )
    return ""
