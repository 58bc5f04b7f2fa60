"""Grouping the rows of a long frame, with only a few bytes of memory for each row.

A plain factorise-and-sort needs over 30 bytes a row, more than the frame itself, so
columns are read here a million rows at a time.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Ints

_BLOCK_ROWS = 2**20  # must be a power of two, as `Groups` uses it in a bit mask
_TRIAL_ROWS = 100  # compared first, so that a block that does not cycle fails quickly


class _Dictionary:
    """Codes for the distinct values of a column, in order of first appearance."""

    def __init__(self, values: Any, where: str) -> None:
        self.values = values
        self.where = where
        self.known: pd.Index = pd.Index([], dtype=object)

    def blocks(self) -> Iterator[tuple[int, Ints]]:
        """Yield each block's first row and its codes."""
        codes: Any = None
        for first in range(0, len(self.values), _BLOCK_ROWS):
            block = pd.Series(self.values[first : first + _BLOCK_ROWS], copy=False)
            if first > 0:
                codes = self._continued(block, codes[-1])
            if codes is None:
                codes = self._factorised(block, first)
            yield first, codes

    def _factorised(self, block: "pd.Series[Any]", first: int) -> Ints:
        """Return the codes of the block from row ``first``, adding any new values."""
        distinct: Any
        codes, distinct = block.factorize()
        if codes.min() < 0:
            raise InputError(
                f"Row {first + codes.argmin()} has no value in {self.where}. "
                "Fill it in or drop the row."
            )
        if isinstance(distinct, pd.CategoricalIndex):
            distinct = distinct.categories.take(distinct.codes)
        if first == 0 and not len(self.known):
            self.known = distinct
        positions = self.known.get_indexer(distinct)
        is_new = positions < 0
        if is_new.any():
            positions[is_new] = len(self.known) + np.arange(is_new.sum())
            self.known = self.known.append(distinct[is_new])
        return np.asarray(positions[codes])

    def _continued(self, block: "pd.Series[Any]", last: int) -> Ints | None:
        """Return a block's codes if it cycles through the known values, or else None.

        ``last`` is the code of the row before the block. A balanced panel sorted by
        date cycles in this way. Comparing its labels is several times faster than
        hashing them, once they outgrow the processor's cache.
        """
        if block.dtype != self.known.dtype or block.dtype.kind != "O":
            return None
        for length in (min(len(block), _TRIAL_ROWS), len(block)):
            codes = (last + 1 + np.arange(length)) % len(self.known)
            if not self.known.array.take(codes).equals(block.array[:length]):
                return None
        return codes


def encode(values: Any, where: str) -> tuple["pd.Index", np.ndarray]:
    """Return the distinct values, and each row's code in the narrowest type."""
    dictionary = _Dictionary(values, where)
    codes = np.empty(len(values), dtype=np.uint16)
    for first, block in dictionary.blocks():
        if len(dictionary.known) > np.iinfo(codes.dtype).max:
            codes = codes.astype(np.uint32)
        codes[first : first + len(block)] = block
    return dictionary.known, codes


class Groups:
    """The rows that belong to each distinct value of a column.

    Each block of rows is sorted separately, so that reading a few groups visits the
    frame from top to bottom, whatever its order.
    """

    def __init__(self, values: Any, where: str) -> None:
        dictionary = _Dictionary(values, where)
        row_type = np.min_scalar_type(len(values))
        self._order: np.ndarray | None = None  # stays None if no block needs sorting
        edges = []  # for each block, where each group begins in the sorted order
        for first, codes in dictionary.blocks():
            counts = np.bincount(codes + 1)
            edges.append((first + np.cumsum(counts)).astype(row_type))
            if (codes[1:] < codes[:-1]).any():
                if self._order is None:
                    self._order = np.arange(len(values), dtype=row_type)
                # Sorting code and row as one number is far faster than an argsort.
                packed = np.sort(codes * _BLOCK_ROWS + np.arange(len(codes)))
                rows = packed & (_BLOCK_ROWS - 1)
                self._order[first : first + len(codes)] = first + rows
        self.labels = dictionary.known
        # A group that first appears in a later block is empty in the earlier ones.
        size = len(self.labels) + 1
        padded = [np.pad(block, (0, size - len(block)), "edge") for block in edges]
        self._edges = np.stack(padded)

    def rows(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return the rows of some groups, and each row's position in ``groups``."""
        firsts = self._edges[:, groups].astype(np.int64).ravel()
        counts = self._edges[:, groups + 1].ravel() - firsts
        places = _ranges(firsts, counts)
        owners = np.repeat(np.tile(np.arange(len(groups)), len(self._edges)), counts)
        if self._order is None:
            return places, owners
        return self._order[places].astype(np.int64), owners


def _ranges(firsts: Ints, counts: Ints) -> Ints:
    """Concatenate ``range(first, first + count)`` for each first and count."""
    offsets = np.repeat(firsts - (np.cumsum(counts) - counts), counts)
    return np.asarray(offsets + np.arange(len(offsets)))
