"""Rows of one series as they were given, complete or not."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import EARLIEST, Calendar
from pdmonitor._frames.columns import LARGEST_VALUE
from pdmonitor._frames.sources import Chunk


class History(NamedTuple):
    """Ascending ordinals, (variable, row) values, and the cells that held no number."""

    ordinals: Ints
    values: Floats
    texts: Mapping[tuple[int, int], Any]  # by variable and ordinal

    @classmethod
    def empty(cls, n_variables: int) -> "History":
        return cls(np.zeros(0, np.int64), np.zeros((n_variables, 0)), {})

    @classmethod
    def of(cls, chunk: Chunk, series: int, wanted: Bools) -> "History":
        """Return the rows that a series has at some of a chunk's dates."""
        texts = {
            (variable, int(chunk.ordinals[position])): text
            for (variable, owner, position), text in chunk.texts.items()
            if owner == series
        }
        whole = cls(chunk.ordinals, chunk.values[:, series], texts)
        return whole.where(chunk.present[series] & wanted)

    @property
    def last(self) -> int:
        """The last ordinal, or one before all others if there are no rows."""
        return int(self.ordinals[-1]) if self.ordinals.size else EARLIEST

    @property
    def complete(self) -> Bools:
        return np.asarray((np.abs(self.values) < LARGEST_VALUE).all(axis=0))

    @property
    def has_value(self) -> Bools:
        """Which rows are not wholly blank."""
        return np.asarray(~np.isnan(self.values).all(axis=0))

    def where(self, mask: Bools) -> "History":
        """Return some of the rows."""
        ordinals = self.ordinals[mask]
        texts = {cell: text for cell, text in self.texts.items() if cell[1] in ordinals}
        return History(ordinals, self.values.compress(mask, axis=1), texts)

    def removed_from(self, rows: "History", past: "History") -> "History":
        """Return ``rows`` without those in this history of forgotten rows.

        A forgotten date after the end of ``past`` is kept if it comes with new values.
        """
        if not self.ordinals.size:
            return rows
        at = np.minimum(
            np.searchsorted(self.ordinals, rows.ordinals), len(self.ordinals) - 1
        )
        same = np.isclose(rows.values, self.values[:, at], 1e-9, 0, equal_nan=True)
        is_too_late = (rows.ordinals < past.last) & ~np.isin(
            rows.ordinals, past.ordinals
        )
        is_gone = same.all(axis=0) | is_too_late
        return rows.where(~(is_gone & (self.ordinals[at] == rows.ordinals)))

    def overlaid(self, newer: "History") -> "History":
        """Return the rows of both, and the newer version of any that both have."""
        if not (self.ordinals.size and newer.ordinals.size):
            return self if self.ordinals.size else newer
        older = self.where(~np.isin(self.ordinals, newer.ordinals))
        ordinals = np.concatenate([older.ordinals, newer.ordinals])
        order = np.argsort(ordinals)
        values = np.concatenate([older.values, newer.values], axis=1)[:, order]
        return History(ordinals[order], values, {**older.texts, **newer.texts})


def as_chunk(
    calendar: Calendar,
    histories: Sequence[History],
    labels: list[Any],
    names: list[Sequence[Hashable]],
) -> Chunk:
    """Put some series on the union of their dates."""
    ordinals = np.unique(np.concatenate([each.ordinals for each in histories]))
    shape = len(histories), len(ordinals)
    values = np.full((len(names[0]), *shape), np.nan)
    chunk = Chunk(
        calendar, ordinals, labels, names, values, np.zeros(shape, dtype=bool)
    )
    for series, history in enumerate(histories):
        at = np.searchsorted(ordinals, history.ordinals)
        chunk.values[:, series, at], chunk.present[series, at] = history.values, True
        for (variable, ordinal), text in history.texts.items():
            chunk.texts[variable, series, int(np.searchsorted(ordinals, ordinal))] = (
                text
            )
    return chunk
