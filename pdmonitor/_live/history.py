"""Rows of one series as they were given, complete or not."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import EARLIEST, Calendar
from pdmonitor._frames.columns import LARGEST_VALUE
from pdmonitor._frames.sources import Chunk

# A forgotten row that comes again within this relative difference is the same row.
_SAME_VALUE = 1e-9


class History(NamedTuple):
    """Some rows of one series, in order of date."""

    ordinals: Ints
    values: Floats  # (variable, row)
    # The content of each cell that held no number, by variable and ordinal.
    texts: Mapping[tuple[int, int], Any]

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
        """Which rows have a usable number for every variable."""
        return np.asarray((np.abs(self.values) < LARGEST_VALUE).all(axis=0))

    @property
    def has_value(self) -> Bools:
        """Which rows are not wholly blank."""
        return np.asarray(~np.isnan(self.values).all(axis=0))

    def where(self, mask: Bools) -> "History":
        """Return the rows that a mask selects."""
        ordinals = self.ordinals[mask]
        texts = {
            (variable, ordinal): text
            for (variable, ordinal), text in self.texts.items()
            if ordinal in ordinals
        }
        return History(ordinals, self.values.compress(mask, axis=1), texts)

    def removed_from(self, rows: "History", past: "History") -> "History":
        """Return ``rows`` without those in this history of forgotten rows.

        A forgotten date that comes with new values is kept, unless it would have to be
        inserted among the rows already taken, which are in ``past``.
        """
        if not self.ordinals.size:
            return rows
        positions = np.searchsorted(self.ordinals, rows.ordinals)
        positions = np.minimum(positions, len(self.ordinals) - 1)
        is_forgotten_date = self.ordinals[positions] == rows.ordinals
        is_same_value = np.isclose(
            rows.values,
            self.values[:, positions],
            rtol=_SAME_VALUE,
            atol=0,
            equal_nan=True,
        )
        is_taken = np.isin(rows.ordinals, past.ordinals)
        is_too_late = (rows.ordinals < past.last) & ~is_taken
        is_removed = is_forgotten_date & (is_same_value.all(axis=0) | is_too_late)
        return rows.where(~is_removed)

    def overlaid(self, newer: "History") -> "History":
        """Return the rows of both, and the newer version of any that both have."""
        if not self.ordinals.size:
            return newer
        if not newer.ordinals.size:
            return self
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
    """Return the rows of some series as one chunk, on the union of their dates."""
    ordinals = np.unique(np.concatenate([history.ordinals for history in histories]))
    shape = len(histories), len(ordinals)
    values = np.full((len(names[0]), *shape), np.nan)
    present = np.zeros(shape, dtype=bool)
    chunk = Chunk(calendar, ordinals, labels, names, values, present)
    for series, history in enumerate(histories):
        positions = np.searchsorted(ordinals, history.ordinals)
        chunk.values[:, series, positions] = history.values
        chunk.present[series, positions] = True
        for (variable, ordinal), text in history.texts.items():
            position = int(np.searchsorted(ordinals, ordinal))
            chunk.texts[variable, series, position] = text
    return chunk
