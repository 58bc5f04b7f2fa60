"""Choosing each series' rows, and gathering series of equal shape into batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdmonitor._errors import SeriesError
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.columns import LARGEST_VALUE, bad_cell
from pdmonitor._frames.sources import Chunk
from pdmonitor._frames.spacing import Spacing, skip_message
from pdmonitor._types import Bools, Floats, Ints

NO_START = -1


@dataclass(frozen=True)
class Grid:
    """The dates of all series together."""

    calendar: Calendar
    ticks: Ints
    spacing: Spacing | None

    def text(self, position: int) -> str:
        return self.calendar.text(self.ticks[position])


@dataclass(frozen=True)
class Batch:
    """Complete rows of series that have the same m and the same length."""

    rows: Ints  # in the chunk
    values: Floats  # (variable, series, observation), y first
    positions: Ints  # (series, observation), on the grid
    m: int

    @property
    def y(self) -> Floats:
        return np.asarray(self.values[0])

    @property
    def x(self) -> Floats:
        return self.values[1:].swapaxes(0, 1)

    @property
    def steps(self) -> int:
        return int(self.values.shape[2]) - self.m

    def subset(self, series: Ints | slice, skip: int = 0) -> "Batch":
        """Return some of the series, without their first ``skip`` observations."""
        return replace(
            self,
            rows=self.rows[series],
            values=self.values[:, series, skip:],
            positions=self.positions[series, skip:],
        )

    def singly(self) -> list["Batch"]:
        """Return a batch for each series."""
        return [self.subset(slice(n, n + 1)) for n in range(len(self.rows))]


class Selection:
    """The usable rows of each series in a chunk, for one set of variables.

    Incomplete rows at either end are trimmed; those inside are dropped or, unless
    ``drop_missing``, are a failure.
    """

    def __init__(
        self,
        chunk: Chunk,
        grid: Grid,
        variables: Sequence[int],
        starts: Ints,
        stop: int,
        drop_missing: bool,
    ) -> None:
        self.chunk, self.grid, self.variables = chunk, grid, list(variables)
        self.starts = starts
        every = self.variables == list(range(len(chunk.values)))
        self.values = chunk.values[slice(None) if every else self.variables, :, :stop]
        self.present = chunk.present[:, :stop]
        self.complete = np.asarray((np.abs(self.values) < LARGEST_VALUE).all(axis=0))
        self.is_full = bool(self.complete.all())
        self.failures: dict[int, SeriesError] = {}

        self.inside = self.present
        self.trimmed = self.dropped = np.zeros(len(starts), dtype=np.int64)
        if self.is_full:
            self.total, self.m = np.full(len(starts), stop), np.clip(starts, 0, stop)
        else:
            self._count_ragged(drop_missing)
        for row, position in chunk.duplicates.items():
            self.failures[row] = SeriesError(
                f"The date {grid.text(position)} is duplicated. Drop the extra rows, "
                "or check that by= names the series.",
                "duplicates",
            )
        for row in np.flatnonzero(starts == NO_START).tolist():
            self.failures[row] = SeriesError(
                "start= gives no date for this series. Add one.", "no-start"
            )

    def _count_ragged(self, drop_missing: bool) -> None:
        complete = self.complete
        self.total = np.count_nonzero(complete, axis=1)
        early = np.arange(complete.shape[1]) < self.starts[:, None]
        self.m = np.count_nonzero(complete & early, axis=1)
        self.inside = (
            self.present
            & np.logical_or.accumulate(complete, axis=1)
            & np.logical_or.accumulate(complete[:, ::-1], axis=1)[:, ::-1]
        )
        self.dropped = np.count_nonzero(self.inside, axis=1) - self.total
        self.trimmed = np.count_nonzero(self.present & ~self.inside, axis=1)
        for row in np.flatnonzero(self.total == 0).tolist():
            self.failures[row] = SeriesError(
                f"No row has all of {self.names(row)}. Check those columns.", "empty"
            )
        if not drop_missing:
            self._fail_at(np.isnan(self.values) & self.inside)
        self._fail_at(np.abs(self.values) >= LARGEST_VALUE)

    def _fail_at(self, bad: Bools) -> None:
        for row in np.flatnonzero(bad.any(axis=(0, 2))).tolist():
            position = int(bad[:, row].any(axis=0).argmax())
            variable = self.variables[int(bad[:, row, position].argmax())]
            cell = variable, row, position
            self.failures[row] = bad_cell(
                self.chunk.names[row][variable],
                self.grid.text(position),
                self.chunk.texts.get(cell, self.chunk.values[cell]),
            )

    def names(self, row: int) -> list[object]:
        """Return the column names of a series' y and x."""
        return [self.chunk.names[row][variable] for variable in self.variables]

    def require_start_inside(self, *, monitored: bool) -> None:
        """Fail series with nothing before the start or, if ``monitored``, after."""
        outside = (self.m == 0) | (monitored & (self.m == self.total))
        for row in set(np.flatnonzero(outside).tolist()) - set(self.failures):
            first, last = np.flatnonzero(self.complete[row])[[0, -1]]
            self.failures[row] = SeriesError(
                f"start is outside the data: it leaves no rows to "
                f"{'monitor' if self.m[row] else 'calibrate on'}. The complete rows "
                f"run from {self.grid.text(first)} to {self.grid.text(last)}; choose "
                "a start between them.",
                "start-outside",
            )

    def skips(self) -> dict[int, str]:
        """Describe the first skipped period of each series that has one."""
        grid = self.grid
        if grid.spacing is None:
            return {}
        ticks = grid.ticks[: self.inside.shape[1]]
        scale = grid.spacing.measure(grid.calendar, ticks)
        suspects = np.ones(len(self.inside), dtype=bool)
        if not (np.diff(scale) > grid.spacing.widest).any():
            edges = np.count_nonzero(self.inside[:, 1:] & ~self.inside[:, :-1], axis=1)
            suspects = edges + self.inside[:, 0] > 1
        found, messages = {}, {}
        for row in set(np.flatnonzero(suspects).tolist()) - set(self.failures):
            used = np.flatnonzero(self.inside[row])
            if (wide := np.diff(scale[used]) > grid.spacing.widest).any():
                gap = ticks[used[wide.argmax()]], ticks[used[wide.argmax() + 1]]
                if gap not in messages:
                    messages[gap] = skip_message(grid.calendar, *gap)
                found[row] = messages[gap]
        return found

    def batches(self) -> Iterator[Batch]:
        """Yield the series that have not failed."""
        groups: dict[tuple[int, int], list[int]] = {}
        for row, shape in enumerate(
            zip(self.m.tolist(), self.total.tolist(), strict=True)
        ):
            if row not in self.failures:
                groups.setdefault(shape, []).append(row)
        for (m, total), members in groups.items():
            rows = np.array(members)
            everyone = len(rows) == len(self.total)
            values = self.values if everyone else self.values[:, rows]
            if self.is_full:
                positions = np.broadcast_to(np.arange(total), (len(rows), total))
            else:
                positions = np.nonzero(self.complete[rows])[1].reshape(-1, total)
                values = np.take_along_axis(values, positions[None], axis=2)
            yield Batch(rows, np.ascontiguousarray(values), positions, m)
