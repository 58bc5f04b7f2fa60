"""Reading the rows given to a live monitor."""

import math
import numbers as number_types
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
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
    """How the calibration frame was laid out, which new rows must follow."""

    layout: Layout
    variables: list[Hashable]
    calendar: Calendar
    index_name: Hashable
    example: int  # an ordinal that the monitor has taken

    def read(self, rows: Any, time: Any) -> Chunk | None:
        """Return a frame or a single row, or None for an empty frame."""
        if isinstance(rows, pd.DataFrame):
            if time is not None:
                raise InputError("time= dates a single row; a frame has its own dates.")
            return self._frame(rows, self.layout) if len(rows) else None
        if not isinstance(rows, pd.Series | Mapping):
            raise InputError(
                "update takes a DataFrame, or one row as a Series or a dict, not "
                f"{type(rows).__name__}."
            )
        series, time = self._identify(rows, time)
        ordinal = self.calendar.ordinal(time)
        if self.layout.kind in ("wide", "pairs"):
            frame = pd.Series(rows).to_frame().T
            frame.index = self.calendar.labels(np.array([ordinal]))
            return self._frame(frame, replace(self.layout, time=None))
        cells = [_cell(rows, name) for name in self.variables]
        numbers = list(map(as_number, cells))
        texts = {(n, 0, 0): cells[n] for n, each in enumerate(numbers) if each is None}
        values = np.array([[[math.inf if each is None else each]] for each in numbers])
        ordinals, present = np.array([ordinal]), np.array([[True]])
        return Chunk(
            self.calendar, ordinals, [series], [self.variables], values, present, texts
        )

    def _identify(self, row: Any, time: Any) -> tuple[Any, Any]:
        """Return a row's series and time, from its cells or a Series' name."""
        layout, series = self.layout, None
        name = row.name if isinstance(row, pd.Series) else None
        if layout.kind == "long":
            if layout.by not in row and isinstance(name, tuple) and len(name) == 2:
                levels: Any = self.index_name
                swapped = isinstance(levels, tuple) and levels[-1] == layout.by
                series, name = name[::-1] if swapped else name
            else:
                series = _cell(row, layout.by)
        if time is not None:
            return series, time
        if name is not None and layout.time is None:
            return series, name
        levels = self.index_name
        keys = levels if isinstance(levels, tuple) else (levels,)
        for key in (layout.time, *keys, "time"):
            if key is not None and key != layout.by and key in row:
                return series, row[key]
        if name is not None and layout.time in keys:
            return series, name
        raise InputError(
            "The row has no time. Pass update(row, time=...)"
            + (f", or include {layout.time!r}." if layout.time is not None else ".")
        )

    def _frame(self, frame: pd.DataFrame, layout: Layout) -> Chunk:
        source = open_source(frame, layout, self.variables)
        chunk = source.read(0, len(source.labels))
        return replace(chunk, calendar=self.calendar, ordinals=self._ordinals(source))

    def _ordinals(self, source: Source) -> Any:
        """Return the new rows' dates as ordinals of the monitor's calendar."""
        own, new = self.calendar, source.calendar
        if own == new:
            return source.ordinals
        if own.kind != new.kind and "integer" in (own.kind, new.kind):
            raise InputError(
                f"The new rows are labelled like {new.text(source.ordinals[0])}, and the "
                f"calibration rows by {own.kind}. Label them alike."
            )
        labels: Any = new.labels(source.ordinals)
        if (own.kind, new.kind, own.zone) == ("datetime", "period", ""):
            known = own.label(self.example)
            if known == known.to_period(new.frequency).start_time:
                # The monitor dates periods by their start.
                labels = labels.to_timestamp()
        ordinals = np.array([own.ordinal(label) for label in labels])
        if (same := np.diff(ordinals) == 0).any():
            raise InputError(
                f"Several new rows fall in {own.text(ordinals[same.argmax()])}. Give "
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
        name
        for name, cell in rows.items()
        if not numeric or isinstance(cell, number_types.Real)
    ]


def numbers_of(
    labels: Sequence[Any], known: Mapping[str, int], own: Sequence[Any]
) -> Ints:
    """Return the number of the series that each label means, or -1 for none.

    ``own`` holds the monitor's labels, and ``known`` their numbers by text. A label
    also matches if it differs in spaces, or was read as a number: 5.0 for "0005".
    """
    numbers = [known.get(str(label), -1) for label in labels]
    if -1 in numbers:
        unclaimed: dict[Any, list[int]] = {}
        for n in sorted(set(known.values()) - set(numbers)):
            unclaimed.setdefault(_value_of(own[n]), []).append(n)
        for member in np.flatnonzero(np.array(numbers) < 0).tolist():
            label = labels[member]
            alike = unclaimed.get(_value_of(label), [])
            if len(alike) == 1 and _is_same(label, own[alike[0]]):
                numbers[member] = alike.pop()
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
