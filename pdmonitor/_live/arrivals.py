"""Reading the rows given to a live monitor."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, listing, suggestion
from pdmonitor._base.text import tidy
from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.columns import as_number
from pdmonitor._frames.sources import Chunk, Layout, Source, open_source


@dataclass(frozen=True)
class Reader:
    """Reads new rows, which must be laid out and dated like the calibration frame."""

    layout: Layout
    variables: list[Hashable]
    calendar: Calendar
    index_name: Hashable
    example: int  # an ordinal that the monitor has taken

    def read(self, rows: Any, time: Any) -> Chunk | None:
        """Return a frame or a single row as a chunk, or None for an empty frame."""
        if isinstance(rows, pd.DataFrame):
            if time is not None:
                raise InputError("time= dates a single row; a frame has its own dates.")
            return self._frame(rows, self.layout) if len(rows) else None
        if not isinstance(rows, pd.Series | Mapping):
            raise InputError(
                "update takes a DataFrame, or one row as a Series or a dict, not "
                f"{type(rows).__name__}."
            )
        label, name = self._label_and_name(rows)
        if time is None:
            time = self._time_of(rows, name)
        ordinal = self.calendar.ordinal(time)
        if self.layout.kind in ("wide", "pairs"):
            frame = pd.Series(rows).to_frame().T
            frame.index = self.calendar.labels(np.array([ordinal]))
            return self._frame(frame, replace(self.layout, time=None))
        return self._single_row(rows, label, ordinal)

    def _single_row(self, row: Any, label: Any, ordinal: int) -> Chunk:
        """Return one row of one series as a chunk, without the cost of a frame."""
        cells = [_cell(row, name) for name in self.variables]
        numbers = []
        texts = {}
        for variable, cell in enumerate(cells):
            number = as_number(cell)
            if number is None:  # a chunk marks a cell of text as infinite
                texts[variable, 0, 0] = cell
                number = math.inf
            numbers.append(number)
        values = np.array(numbers).reshape(-1, 1, 1)
        ordinals = np.array([ordinal])
        present = np.array([[True]])
        return Chunk(
            self.calendar, ordinals, [label], [self.variables], values, present, texts
        )

    def _label_and_name(self, row: Any) -> tuple[Any, Any]:
        """Return the label of a row's series, and the row's name without that label."""
        by = self.layout.by
        name = row.name if isinstance(row, pd.Series) else None
        if self.layout.kind != "long":
            return None, name
        if by not in row and isinstance(name, tuple) and len(name) == 2:
            # The row comes from a frame that is indexed by series and date.
            levels: Any = self.index_name
            if isinstance(levels, tuple) and levels[-1] == by:
                return name[1], name[0]
            return name[0], name[1]
        return _cell(row, by), name

    def _time_of(self, row: Any, name: Any) -> Any:
        """Return a row's date, from its name or one of its cells."""
        layout = self.layout
        if name is not None and layout.time is None:
            return name
        index_name = self.index_name
        levels = index_name if isinstance(index_name, tuple) else (index_name,)
        for key in (layout.time, *levels, "time"):
            if key is not None and key != layout.by and key in row:
                return row[key]
        if name is not None and layout.time in levels:
            return name
        alternative = "" if layout.time is None else f", or include {layout.time!r}"
        raise InputError(
            f"The row has no time. Pass update(row, time=...){alternative}."
        )

    def _frame(self, frame: pd.DataFrame, layout: Layout) -> Chunk:
        source = open_source(frame, layout, self.variables)
        chunk = source.read(0, len(source.labels))
        return replace(chunk, calendar=self.calendar, ordinals=self._ordinals(source))

    def _ordinals(self, source: Source) -> Any:
        """Return the new rows' dates as ordinals of the monitor's calendar."""
        calendar = self.calendar
        new_calendar = source.calendar
        if calendar == new_calendar:
            return source.ordinals
        date_kinds = calendar.kind, new_calendar.kind
        if calendar.kind != new_calendar.kind and "integer" in date_kinds:
            example = new_calendar.text(source.ordinals[0])
            raise InputError(
                f"The new rows are labelled like {example}, and the "
                f"calibration rows by {calendar.kind}. Label them alike."
            )
        labels: Any = new_calendar.labels(source.ordinals)
        if date_kinds == ("datetime", "period") and calendar.zone == "":
            known = calendar.label(self.example)
            if known == known.to_period(new_calendar.frequency).start_time:
                # The monitor dates periods by their start.
                labels = labels.to_timestamp()
        ordinals = np.array([calendar.ordinal(label) for label in labels])
        is_repeated = np.diff(ordinals) == 0
        if is_repeated.any():
            date = calendar.text(ordinals[is_repeated.argmax()])
            raise InputError(
                f"Several new rows fall in {date}. Give "
                "them at the frequency of the calibration rows."
            )
        return ordinals


def columns_of(rows: Any, *, numeric: bool = False) -> list[Hashable]:
    """Return the column names of a frame or a row, or only those of numbers."""
    if isinstance(rows, pd.DataFrame):
        return list(rows.select_dtypes("number") if numeric else rows)
    if not isinstance(rows, pd.Series | Mapping):
        return []
    return [
        name for name, cell in rows.items() if not numeric or isinstance(cell, Real)
    ]


def numbers_of(
    labels: Sequence[Any], known: Mapping[str, int], known_labels: Sequence[Any]
) -> Ints:
    """Return the number of the series that each label means, or -1 for none.

    ``known`` holds the number of each of the monitor's labels, by its text. A label
    also matches if it differs in spaces, or was read as a number: 5.0 for "0005".
    """
    numbers = [known.get(str(label), -1) for label in labels]
    if -1 in numbers:
        # The series that no label has matched exactly, by the value of their labels.
        unclaimed: dict[Any, list[int]] = {}
        for series in sorted(set(known.values()) - set(numbers)):
            unclaimed.setdefault(_value_of(known_labels[series]), []).append(series)
        for member in np.flatnonzero(np.array(numbers) < 0).tolist():
            label = labels[member]
            candidates = unclaimed.get(_value_of(label), [])
            if len(candidates) == 1 and _is_same(label, known_labels[candidates[0]]):
                numbers[member] = candidates.pop()
    return np.array(numbers)


def _value_of(label: Any) -> Any:
    """Return a label as a number if it is one, or else as tidied text."""
    text = tidy(str(label))
    number = as_number(text)
    return number if number is not None and math.isfinite(number) else text


def _is_same(one: Any, other: Any) -> bool:
    """Return whether labels of equal value match; the texts "05" and "5" do not."""
    both_text = isinstance(one, str) and isinstance(other, str)
    return not both_text or tidy(one) == tidy(other)


def _cell(row: Any, name: Hashable) -> Any:
    """Return a row's cell under a name, or under a key with the same text."""
    try:
        return row[name]
    except KeyError:
        keys = list(row.keys())
        for key in keys:
            if str(key) == str(name):
                return row[key]
        raise InputError(
            f"The row has no {name!r}.{suggestion(name, keys)} It has "
            f"{listing(map(repr, keys))}."
        ) from None
