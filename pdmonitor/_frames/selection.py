"""Choosing the usable rows of each series in a chunk."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.findings import Finding
from pdmonitor._base.types import Bools, Ints
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._frames.columns import LARGEST_VALUE, bad_cell
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.sources import Chunk
from pdmonitor._frames.spacing import Spacing

NO_START = EARLIEST


class Selection:
    """The rows from ``begin`` to ``end`` that have all of some variables.

    Incomplete rows at either end are trimmed; those inside are dropped or, unless
    ``drop_missing``, are a failure. Rows before a series' ordinal in ``starts`` calibrate.
    """

    def __init__(
        self,
        chunk: Chunk,
        variables: Sequence[int],
        starts: Ints,
        span: tuple[int, int] = (EARLIEST, NEVER),
        *,
        drop_missing: bool,
    ) -> None:
        self.chunk, self.variables, self.starts = chunk, list(variables), starts
        first = int(np.searchsorted(chunk.ordinals, span[0]))
        self.columns = slice(
            first, int(np.searchsorted(chunk.ordinals, span[1], "right"))
        )
        self.values = chunk.values[..., self.columns]
        if self.variables != list(range(len(chunk.values))):
            self.values = self.values[self.variables]
        self.ordinals = chunk.ordinals[self.columns]
        self.inside = self.present = chunk.present[:, self.columns]
        self.complete = np.asarray((np.abs(self.values) < LARGEST_VALUE).all(axis=0))
        self.is_full = bool(self.complete.all() and self.ordinals.size)
        self.failures: dict[int, SeriesError] = {}

        self.trimmed = self.dropped = np.zeros(len(starts), dtype=np.int64)
        self.m = np.searchsorted(self.ordinals, starts)
        self.count = np.full(len(starts), len(self.ordinals))
        if not self.is_full:
            self._count_ragged(drop_missing)
        for series, position in chunk.duplicates.items():
            date = chunk.calendar.text(chunk.ordinals[position])
            self.failures[series] = SeriesError(
                f"The date {date} is duplicated. Drop the extra rows, or check that "
                "by= names the series.",
                "duplicates",
            )
        for series in np.flatnonzero(starts == NO_START).tolist():
            self.failures[series] = SeriesError(
                "start= gives no date for this series. Add one.", "no-start"
            )

    def _text(self, position: int) -> str:
        return self.chunk.calendar.text(self.ordinals[position])

    def _count_ragged(self, drop_missing: bool) -> None:
        """Count each series' usable, trimmed and dropped rows, and record failures."""
        complete, positions = self.complete, np.arange(len(self.ordinals))
        self.count = _count(complete)
        self.m = _count(complete & (positions < self.m[:, None]))
        if positions.size:
            self.inside = (
                self.present
                & (positions >= complete.argmax(axis=1)[:, None])
                & (positions[::-1] >= complete[:, ::-1].argmax(axis=1)[:, None])
                & (self.count > 0)[:, None]
            )
        self.dropped = _count(self.inside) - self.count
        self.trimmed = _count(self.present) - self.count - self.dropped
        for series in np.flatnonzero(self.count == 0).tolist():
            self.failures[series] = SeriesError(
                f"No row has all of {self._names(series)}. Check those columns.",
                "empty",
            )
        if self.dropped.any() and not drop_missing:
            self._fail_at(np.isnan(self.values) & self.inside)
        if self.dropped.any() or self.trimmed.any():
            self._fail_at(np.abs(self.values) >= LARGEST_VALUE)

    def _fail_at(self, bad: Bools) -> None:
        """Fail each series at its first bad cell, given (variable, series, time)."""
        for series in np.flatnonzero(bad.any(axis=(0, 2))).tolist():
            position = int(bad[:, series].any(axis=0).argmax())
            variable = self.variables[int(bad[:, series, position].argmax())]
            cell = variable, series, self.columns.start + position
            self.failures[series] = bad_cell(
                self.chunk.names[series][variable],
                self._text(position),
                self.chunk.texts.get(cell, self.chunk.values[cell]),
            )

    def _names(self, series: int) -> list[object]:
        return [self.chunk.names[series][variable] for variable in self.variables]

    def require_start_inside(self, *, monitored: bool) -> None:
        """Fail series with nothing before the start or, if ``monitored``, after."""
        outside = (self.m == 0) | (monitored & (self.m == self.count))
        for series in set(np.flatnonzero(outside).tolist()) - set(self.failures):
            first, last = np.flatnonzero(self.complete[series])[[0, -1]]
            if self.starts[series] == NEVER:
                self.failures[series] = SeriesError(
                    f"There are only {self.count[series]:,} complete rows, from "
                    f"{self._text(first)} to {self._text(last)}. Without start=, "
                    "monitoring begins after as many rows as renew= gives, so none is "
                    "left to monitor.",
                    "too-short",
                )
                continue
            self.failures[series] = SeriesError(
                f"start is outside the data: it leaves no rows to "
                f"{'monitor' if self.m[series] else 'calibrate on'}. The complete rows "
                f"run from {self._text(first)} to {self._text(last)}; choose a start "
                "between them.",
                "start-outside",
            )

    def irregularities(self, spacing: Spacing | None) -> dict[int, Finding]:
        """Return a finding for each series that skips or repeats a period."""
        if spacing is None or not self.ordinals.size:
            return {}
        calendar, inside = self.chunk.calendar, self.inside

        suspects = np.ones(len(inside), dtype=bool)
        if not spacing.irregularity(calendar, self.ordinals):
            suspects = _count(inside[:, 1:] & ~inside[:, :-1]) + inside[:, 0] > 1
        found: dict[int, Finding] = {}
        known: dict[bytes, Finding | None] = {}
        for series in set(np.flatnonzero(suspects).tolist()) - set(self.failures):
            if (key := inside[series].tobytes()) not in known:
                own = self.ordinals[inside[series]]
                known[key] = spacing.fitted_to(calendar, own).irregularity(
                    calendar, own
                )
            finding = known[key]
            if finding:
                found[series] = finding
        return found

    def rows(self) -> Rows:
        """Return the complete rows, padding each short series with its last row."""
        chunk, values = self.chunk, self.values
        ordinals = np.broadcast_to(self.ordinals, self.complete.shape)
        if not self.is_full:
            values, ordinals = self._packed(values), self._packed(ordinals[None])[0]
        names = chunk.names
        if self.variables != list(range(len(chunk.values))):
            names = list(map(self._names, range(len(names))))
        last = ordinals[np.arange(len(ordinals)), np.maximum(self.count - 1, 0)]
        # A series without a start calibrates on all its rows.
        starts = np.where(
            (self.starts == NEVER) & (self.count > 0), last + 1, self.starts
        )
        fields = values, ordinals, self.count, starts
        return Rows(chunk.calendar, chunk.labels, names, *fields)

    def _packed(self, tables: np.ndarray) -> np.ndarray:
        """Move each series' complete rows to the front, and pad with the last."""
        held = np.arange(max(1, self.count.max())) < self.count[:, None]
        packed = np.zeros((len(tables), *held.shape), tables.dtype)
        for target, table in zip(packed, tables, strict=True):
            if (kept := table[self.complete]).size:
                target[:] = kept[self.count.cumsum() - 1, None]
                target[held] = kept
        return packed


def before(chunk: Chunk, starts: Ints) -> Chunk:
    """Blank each series from its start on, so that no later row can matter."""
    early = chunk.ordinals < starts[:, None]
    # A series with no earlier row stays whole, so that its error can name its dates.
    early |= ~(early & chunk.present).any(axis=1, keepdims=True)
    return replace(
        chunk,
        values=np.where(early, chunk.values, np.nan),
        present=chunk.present & early,
        duplicates={n: at for n, at in chunk.duplicates.items() if early[n, at]},
    )


def _count(mask: Bools) -> Ints:
    return np.asarray(mask.sum(axis=1, dtype=np.int32), dtype=np.int64)
