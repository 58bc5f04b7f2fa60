"""Sorting the rows of an update into new ones, revisions and newcomers."""

import numpy as np

from pdmonitor._base.errors import (
    InputError,
    SeriesError,
    SkippedSeriesWarning,
    suggestion,
    warn,
)
from pdmonitor._base.text import in_series, tidy
from pdmonitor._base.types import Ints
from pdmonitor._driver.events import Event, Revised
from pdmonitor._driver.narrator import Told
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.columns import LARGEST_VALUE
from pdmonitor._frames.sources import Chunk
from pdmonitor._live import admission
from pdmonitor._live.history import History, as_chunk
from pdmonitor._live.revisions import Revision, find_revision, refusal
from pdmonitor._live.state import LiveState
from pdmonitor._live.update import Update
from pdmonitor._run.collecting import warn_irregular, warn_short
from pdmonitor._run.settings import Settings

# A series with one of these waits for its rows to be mended, not for more of them.
_BAD_CELLS = ("missing", "text", "infinite", "duplicates", "empty")


def take_in(
    state: LiveState, chunk: Chunk, settings: Settings, end: int
) -> list[Event]:
    """Apply an update, or raise and change nothing; return its events in order."""
    intake = _Intake(state, chunk, settings)
    intake.sort((state.plan.jobs[0].span[0], end))
    intake.run()
    intake.warn()
    told = intake.update.commit()
    return [each.event for each in sorted(told, key=lambda each: each[:2])]


class _Intake:
    def __init__(self, state: LiveState, chunk: Chunk, settings: Settings) -> None:
        self.state, self.chunk, self.settings = state, chunk, settings
        self.strict = settings.revisions == "raise"
        self.calendar, self.spacing = chunk.calendar, state.fleet.model.spacing
        self.update = Update(state, strict=self.strict)
        self.refused: list[tuple[int, Revision]] = []
        self.afresh: dict[int, History] = {}

    def sort(self, span: tuple[int, int]) -> None:
        """Give every row inside a span its place in the update."""
        chunk, series = self.chunk, self._numbers()
        inside = span[0] <= chunk.ticks[0] and chunk.ticks[-1] <= span[1]
        if inside and self._take_all(series):
            return
        wanted = (span[0] <= chunk.ticks) & (chunk.ticks <= span[1])
        for member, n in enumerate(series.tolist()):
            if member in chunk.duplicates:
                date = self.calendar.text(chunk.ticks[chunk.duplicates[member]])
                message = f"The date {date} is duplicated. Drop the extra rows."
                self._hold(n, SeriesError(message, "duplicates"))
            elif not (rows := History.of(chunk, member, wanted)).ticks.size:
                continue
            elif self.state.is_run(n):
                self._continue(n, rows)
            elif self.strict:  # kept for a later update that lets the series join
                self.update.spare[n] = self._spare(n).overlaid(rows)
            else:
                self.afresh[n] = self._past(n).overlaid(self._spare(n)).overlaid(rows)
        if self.refused:
            label = self.update.rows.labels[self.refused[0][0]]
            raise InputError(in_series(label, refusal([r for _, r in self.refused])))

    def _numbers(self) -> Ints:
        known, labels = self.state.numbers, self.chunk.labels
        numbers = [known.get(str(label), -1) for label in labels]
        if -1 in numbers:  # a label may differ in its kind of space alone
            tidied = {tidy(label): n for label, n in known.items() if n not in numbers}
            numbers = [
                tidied.pop(tidy(str(label)), -1) if n < 0 else n
                for n, label in zip(numbers, labels, strict=True)
            ]
        if new := [member for member, n in enumerate(numbers) if n < 0]:
            if self.strict:
                raise InputError(
                    f"The series {labels[new[0]]!r} was not calibrated."
                    f"{suggestion(labels[new[0]], known)} Leave its rows out, or let "
                    "it join with revisions='keep' or revisions='restate'."
                )
            self.update.add_series(self.chunk, new)
            for n, member in enumerate(new, len(known)):
                numbers[member] = n
        return np.array(numbers)

    def _take_all(self, series: Ints) -> bool:
        """Take the usual update in one step: complete new rows, and nothing amiss."""
        state, chunk, listed = self.state, self.chunk, series.tolist()
        if chunk.duplicates or not np.abs(chunk.values).max() < LARGEST_VALUE:
            return False
        if listed != sorted(listed) or not all(map(state.is_run, listed)):
            return False
        lasts = state.rows.ticks[series, state.rows.count[series] - 1].tolist()
        if max(lasts) >= chunk.ticks[0] or any(
            n in state.held or (n in state.spare and state.spare[n].ticks[-1] > last)
            for n, last in zip(listed, lasts, strict=True)
        ):
            return False
        if self.spacing is not None and any(
            self.spacing.irregularity(
                self.calendar, np.concatenate([[last], chunk.ticks])
            )
            for last in set(lasts)
        ):
            return False
        self.update.append(series, chunk.ticks, chunk.values)
        return True

    def _past(self, series: int) -> History:
        return History(*self.update.rows.of(series), {})

    def _spare(self, series: int) -> History:
        return self.state.spare.get(series) or History.empty(len(self.chunk.values))

    def _hold(self, series: int, trouble: SeriesError | None) -> None:
        label = self.update.rows.labels[series]
        if trouble is not None and (self.strict or label is None):
            raise InputError(in_series(label, trouble))
        if series >= len(self.state.numbers):  # it has no rows, and so cannot start
            self.afresh[series] = self._past(series)
        self.update.held[series] = trouble

    def _continue(self, series: int, rows: History) -> None:
        """Sort the rows of a series that is running."""
        past, spare = self._past(series), self._spare(series)
        names, last = self.update.rows.names[series], int(past.ticks[-1])
        tolerance, drop = self.settings.tolerance, self.settings.missing == "drop"
        revision, settled = find_revision(rows, past, names, self.calendar, tolerance)
        if spare.ticks.size:  # an old gap that is still a gap is no news
            settled |= (
                np.isin(rows.ticks, spare.ticks[spare.ticks < last]) & ~rows.complete
            )
        if self.strict:
            self._refuse_bad_cells(series, rows, ~settled, past.ticks[0])
        rows, crowding = admission.uncrowded(
            rows.where(~settled), last, self.calendar, self.spacing
        )
        if crowding and self.strict:
            self._hold(series, SeriesError(f"{crowding} Leave out the later one."))
        elif crowding:
            self.update.irregular[series] = f"{crowding} The later one is left out."
        rows = spare.overlaid(rows)
        if revision is not None:
            self._report(series, revision)
            if self.settings.revisions == "restate":
                self.afresh[series] = past.overlaid(rows).overlaid(revision.rows)
                return
        new, spare, trouble = admission.admit(
            rows, last, names, self.calendar, drop_missing=drop
        )
        self._hold(series, trouble)
        self.update.spare[series] = spare
        if new.ticks.size:
            self.update.append(np.array([series]), new.ticks, new.values[:, None])
            passed = rows.ticks[(rows.ticks > last) & (rows.ticks <= new.ticks[-1])]
            ticks = np.concatenate([[last], passed])
            if self.spacing and (gap := self.spacing.largest_gap(self.calendar, ticks)):
                self.update.irregular.setdefault(series, gap)

    def _refuse_bad_cells(
        self, series: int, rows: History, unseen: np.ndarray, first: int
    ) -> None:
        bad = admission.unreadable(rows)
        if (
            self.settings.missing == "raise"
            and (missing := np.isnan(rows.values)).any()
        ):
            known = np.isin(rows.ticks, self._spare(series).ticks) | (
                rows.ticks < first
            )
            bad |= missing & unseen & ~known
        if bad.any():
            names = self.update.rows.names[series]
            self._hold(series, admission.cell_error(rows, bad, names, self.calendar))

    def _report(self, series: int, revision: Revision) -> None:
        if self.strict:
            self.refused.append((series, revision))
            return
        restated, message = self.settings.revisions == "restate", revision.message
        whole = revision.tick <= self.update.rows.ticks[series, 0]
        if revision.rescaled and not (restated and whole):
            message += (
                " Rows on two scales can raise a false alarm: pass the whole history "
                "with revisions='restate'."
            )
        where = self.calendar.label(revision.tick), self.update.rows.labels[series]
        event = Revised(*where, {}, revision.n_values, restated, message)
        self.update.told.append(Told(revision.tick, series, event))

    def run(self) -> None:
        """Start the restated series and the newcomers, and run them all."""
        update = self.update
        if self.afresh:
            self._start(sorted(self.afresh), update.starts_of(sorted(self.afresh)))
        update.run()
        # A series that cannot calibrate before its start may do so on all its rows.
        if again := [
            n
            for n, failed in sorted(update.failures.items())
            if n in self.afresh
            and not (failed.opening or self.state.is_run(n))
            and failed.error.status not in _BAD_CELLS
        ]:
            self._start(again, np.full(len(again), NEVER))
            update.run()

    def _start(self, series: list[int], starts: Ints) -> None:
        rows, held = self.update.rows, self.update.held.copy()
        labels, names = (
            [each[n] for n in series] for each in (rows.labels, rows.names)
        )
        histories = [self.afresh[n] for n in series]
        self.update.start(
            series, as_chunk(self.calendar, histories, labels, names), starts
        )
        self.update.held |= held

    def warn(self) -> None:
        """Warn before the commit, as a warning may be set to raise."""
        update, labels = self.update, self.update.rows.labels
        warn_irregular(labels, update.irregular)
        troubles = {n: failed.error for n, failed in update.failures.items()}
        troubles |= {n: trouble for n, trouble in update.held.items() if trouble}
        if troubles:
            first = min(troubles)
            warn(
                f"{len(troubles)} of {len(labels)} series could not go on; see "
                "status(). " + in_series(labels[first], troubles[first]),
                SkippedSeriesWarning,
            )
        warn_short(update.shortest_calibration())
