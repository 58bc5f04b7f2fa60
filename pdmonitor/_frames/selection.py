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

NO_START = EARLIEST  # marks a series for which a mapping of starts has no date


class Selection:
    """The rows within ``span`` at which a series has all of some variables.

    Incomplete rows at either end are trimmed. Those in between are dropped if
    ``drop_missing`` is set, and otherwise make the series fail. The rows before a
    series' ordinal in ``starts`` are its calibration sample.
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
        self.chunk = chunk
        self.variables = list(variables)
        self.starts = starts
        first = int(np.searchsorted(chunk.ordinals, span[0]))
        stop = int(np.searchsorted(chunk.ordinals, span[1], "right"))
        self.columns = slice(first, stop)
        self.values = chunk.values[..., self.columns]
        if self.variables != list(range(len(chunk.values))):
            self.values = self.values[self.variables]
        self.ordinals = chunk.ordinals[self.columns]
        self.present = chunk.present[:, self.columns]
        # The rows that are present, from a series' first complete row to its last.
        self.inside = self.present
        self.complete = np.asarray((np.abs(self.values) < LARGEST_VALUE).all(axis=0))
        self.is_full = bool(self.complete.all() and self.ordinals.size)
        self.failures: dict[int, SeriesError] = {}

        self.trimmed = self.dropped = np.zeros(len(starts), dtype=np.int64)
        self.m = np.searchsorted(self.ordinals, starts)
        self.count = np.full(len(starts), len(self.ordinals))
        if not self.is_full:
            self._count_ragged(drop_missing)
        self._fail_duplicates_and_missing_starts()

    def _fail_duplicates_and_missing_starts(self) -> None:
        chunk = self.chunk
        for series, position in chunk.duplicates.items():
            date = chunk.calendar.text(chunk.ordinals[position])
            self.failures[series] = SeriesError(
                f"The date {date} is duplicated. Drop the extra rows, or check that "
                "by= names the series.",
                "duplicates",
            )
        for series in np.flatnonzero(self.starts == NO_START).tolist():
            self.failures[series] = SeriesError(
                "start= gives no date for this series. Add one.", "no-start"
            )

    def _text(self, position: int) -> str:
        return self.chunk.calendar.text(self.ordinals[position])

    def _count_ragged(self, drop_missing: bool) -> None:
        """Count each series' usable, trimmed and dropped rows, and record failures."""
        complete = self.complete
        positions = np.arange(len(self.ordinals))
        self.count = _count(complete)
        self.m = _count(complete & (positions < self.m[:, None]))
        if positions.size:
            n_leading = complete.argmax(axis=1)
            n_trailing = complete[:, ::-1].argmax(axis=1)
            self.inside = (
                self.present
                & (positions >= n_leading[:, None])
                & (positions[::-1] >= n_trailing[:, None])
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
        """Fail each series at its first cell in the (variable, series, time) mask."""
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
        """Fail each series that has no row before its start.

        If ``monitored`` is set, also fail those that have no row from the start on.
        """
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
            purpose = "monitor" if self.m[series] else "calibrate on"
            self.failures[series] = SeriesError(
                f"start is outside the data: it leaves no rows to {purpose}. The "
                f"complete rows run from {self._text(first)} to {self._text(last)}; "
                "choose a start between them.",
                "start-outside",
            )

    def irregularities(self, spacing: Spacing | None) -> dict[int, Finding]:
        """Return a finding for each series that skips or repeats a period."""
        if spacing is None or not self.ordinals.size:
            return {}
        calendar = self.chunk.calendar
        inside = self.inside

        suspects = np.ones(len(inside), dtype=bool)
        if not spacing.irregularity(calendar, self.ordinals):
            # On a regular grid, only a series with several stretches of rows can skip.
            n_stretches = _count(inside[:, 1:] & ~inside[:, :-1]) + inside[:, 0]
            suspects = n_stretches > 1
        findings: dict[int, Finding] = {}
        by_dates: dict[bytes, Finding | None] = {}  # many series have the same dates
        for series in set(np.flatnonzero(suspects).tolist()) - set(self.failures):
            key = inside[series].tobytes()
            if key not in by_dates:
                ordinals = self.ordinals[inside[series]]
                series_spacing = spacing.fitted_to(calendar, ordinals)
                by_dates[key] = series_spacing.irregularity(calendar, ordinals)
            finding = by_dates[key]
            if finding:
                findings[series] = finding
        return findings

    def rows(self) -> Rows:
        """Return the complete rows, padding each short series with its last row."""
        chunk = self.chunk
        values = self.values
        ordinals = np.broadcast_to(self.ordinals, self.complete.shape)
        if not self.is_full:
            values = self._packed(values)
            ordinals = self._packed(ordinals[None])[0]
        names = chunk.names
        if self.variables != list(range(len(chunk.values))):
            names = [self._names(series) for series in range(len(names))]
        last = ordinals[np.arange(len(ordinals)), np.maximum(self.count - 1, 0)]
        # A series without a start calibrates on all its rows.
        starts = np.where(
            (self.starts == NEVER) & (self.count > 0), last + 1, self.starts
        )
        return Rows(
            chunk.calendar, chunk.labels, names, values, ordinals, self.count, starts
        )

    def _packed(self, tables: np.ndarray) -> np.ndarray:
        """Move each series' complete rows to the front, and pad with the last."""
        is_filled = np.arange(max(1, self.count.max())) < self.count[:, None]
        packed = np.zeros((len(tables), *is_filled.shape), tables.dtype)
        for target, table in zip(packed, tables, strict=True):
            kept = table[self.complete]  # the series' rows, one series after another
            if kept.size:
                target[:] = kept[self.count.cumsum() - 1, None]
                target[is_filled] = kept
        return packed


def before(chunk: Chunk, starts: Ints) -> Chunk:
    """Blank each series from its start on, so that later rows cannot affect it."""
    early = chunk.ordinals < starts[:, None]
    # A series with no earlier row stays whole, so that its error can name its dates.
    early |= ~(early & chunk.present).any(axis=1, keepdims=True)
    return replace(
        chunk,
        values=np.where(early, chunk.values, np.nan),
        present=chunk.present & early,
        duplicates={
            series: position
            for series, position in chunk.duplicates.items()
            if early[series, position]
        },
    )


def _count(mask: Bools) -> Ints:
    return np.asarray(mask.sum(axis=1, dtype=np.int32), dtype=np.int64)
