"""Sorting the rows that arrive: new ones, revisions, and those that must wait."""

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.errors import InputError, SeriesError, suggestion
from pdmonitor._base.findings import Finding
from pdmonitor._base.remedies import sentences
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._driver.event_maker import DatedEvent
from pdmonitor._driver.events import Revised
from pdmonitor._frames.calendar import EARLIEST
from pdmonitor._frames.columns import LARGEST_VALUE
from pdmonitor._frames.sources import Chunk
from pdmonitor._live import admission, revisions
from pdmonitor._live.arrivals import numbers_of
from pdmonitor._live.history import History
from pdmonitor._live.series import Phase
from pdmonitor._live.update import Update
from pdmonitor._run.slopes import is_pooled


class Intake:
    """Adds arriving rows to an update, as new, revised or pending.

    With ``wait``, last rows that lack a value are no error under "raise".
    """

    def __init__(self, update: Update, *, wait: bool) -> None:
        self.update, self.settings, self.wait = update, update.settings, wait
        self.calendar = update.rows.calendar
        self.spacing = update.scheduler.model.spacing
        self.refused: list[tuple[int, revisions.Revision]] = []

    def take(self, chunk: Chunk, span: tuple[int, int]) -> None:
        """Take the rows of a chunk that lie inside a span of ordinals."""
        update, series = self.update, self._numbers(chunk)
        wanted = (span[0] <= chunk.ordinals) & (chunk.ordinals <= span[1])
        self._note_missing_overlap(chunk, series, wanted)
        first_new = self._first_new_rows(chunk, series, wanted)
        plain = first_new >= 0
        for first in set(first_new[plain].tolist()):
            members = np.flatnonzero(first_new == first)
            members = members[np.argsort(series[members])]
            values = chunk.values[:, members, first:]
            update.append(series[members], chunk.ordinals[first:], values)
        for member in np.flatnonzero(~plain).tolist():
            n = int(series[member])
            if update.records[n].phase is Phase.RETIRED:
                continue
            if member in chunk.duplicates:
                date = self.calendar.text(chunk.ordinals[chunk.duplicates[member]])
                message = f"The date {date} is duplicated. Drop the extra rows."
                update.hold(n, SeriesError(message, "duplicates"))
            elif (rows := History.of(chunk, member, wanted)).ordinals.size:
                self.take_rows(n, rows)
        if self.refused:
            message = revisions.refusal([r for _, r in self.refused], self.calendar)
            raise InputError(in_series(update.rows.labels[self.refused[0][0]], message))

    def _note_missing_overlap(self, chunk: Chunk, series: Ints, wanted: Bools) -> None:
        """Remember where rows came without overlap, until a download spans that."""
        update, usable = self.update, np.isfinite(chunk.values).all(axis=0) & wanted
        count = update.rows.count[series]
        is_known = usable.any(axis=1) & (count > 0)
        firsts = chunk.ordinals[usable.argmax(axis=1)]
        lacks_overlap = is_known & (firsts > update.rows.ordinals[series, count - 1])
        update.without_overlap = without_overlap = update.without_overlap.copy()
        for member in (
            np.flatnonzero(is_known & ~lacks_overlap).tolist()
            if without_overlap
            else ()
        ):
            if firsts[member] < without_overlap.get(int(series[member]), EARLIEST):
                del without_overlap[int(series[member])]
        without_overlap.update(
            zip(
                series[lacks_overlap].tolist(),
                firsts[lacks_overlap].tolist(),
                strict=True,
            )
        )

    def _numbers(self, chunk: Chunk) -> Ints:
        """Return the number of each of a chunk's series, adding any that is new."""
        update = self.update
        numbers = numbers_of(chunk.labels, update.numbers, update.rows.labels)
        for member in np.flatnonzero(numbers < 0).tolist():
            label = chunk.labels[member]
            if update.strict:
                raise InputError(
                    f"The series {label!r} was not calibrated."
                    f"{suggestion(label, update.numbers)} Leave its rows out, or let "
                    "it join with revisions='keep' or revisions='restate'."
                )
        if (new := np.flatnonzero(numbers < 0)).size:
            labels = [chunk.labels[n] for n in new]
            names = [chunk.names[n] for n in new]
            numbers[new] = update.add_series(labels, names)
        return numbers

    def _first_new_rows(self, chunk: Chunk, series: Ints, wanted: Bools) -> Ints:
        """Return where each series' new rows begin, or -1 if it needs a closer look.

        This is the fast path of most nights: the rows are complete, those seen before
        are unchanged, and the new ones follow them regularly.
        """
        rows, records = self.update.rows, self.update.records
        found = np.full(len(series), -1)
        complete = np.asarray((np.abs(chunk.values) < LARGEST_VALUE).all(axis=(0, 2)))
        complete[list(chunk.duplicates)] = False
        if self.spacing is None or not (wanted.all() and complete.any()):
            return found
        lasts = rows.ordinals[series, rows.count[series] - 1].tolist()
        firsts = {}
        for last in set(lasts):
            first = int(chunk.ordinals.searchsorted(last, "right"))
            ordinals = np.concatenate([[last], chunk.ordinals[first:]])
            if len(ordinals) > 1 and not self.spacing.irregularity(
                self.calendar, ordinals
            ):
                firsts[last] = first
        for member, (n, last) in enumerate(zip(series.tolist(), lasts, strict=True)):
            record = records[n]
            if (
                complete[member]
                and last in firsts
                and record.phase is Phase.RUNNING
                and max(record.pending.last, record.forgotten.last) < last
                and _repeats(chunk, member, firsts[last], *rows.of(n))
            ):
                found[member] = firsts[last]
        return found

    def take_rows(self, series: int, rows: History) -> None:
        """Add one series' new and pending rows to the update, or hold the series."""
        update, record = self.update, self.update.records[series]
        past = update.past(series)
        rows = _without_blank_ends(record.forgotten.removed_from(rows, past), past)
        rows = self._without_stray_beginning(series, rows, past)
        revision, is_old = None, np.zeros(len(rows.ordinals), dtype=bool)
        if past.ordinals.size:
            names, tolerance = update.rows.names[series], self.settings.tolerance
            found = revisions.compare(rows, past, names, self.calendar, tolerance)
            revision, is_old = found.revision, found.is_old
            if self._hold_if_rescaled(series, found):
                return
            if record.has_results and rows.last <= past.last and revision is not None:
                error = admission.late_rows_error(
                    np.setdiff1d(rows.ordinals[is_old], past.ordinals),
                    past.ordinals,
                    self.calendar,
                    self.spacing,
                    update.rows.labels[series],
                )
                if error is not None:
                    update.hold(series, error)
                    return
        pending = record.pending
        if rows.last > past.last:
            pending = self._without_dropped_dates(series, past, rows)
        if not record.has_results:  # it has no results to revise, so any row may change
            update.replay(series, past.overlaid(pending).overlaid(rows))
            return
        # A past row that was incomplete, and still is, counts as already seen.
        is_old |= (
            np.isin(rows.ordinals, pending.ordinals[pending.ordinals < past.last])
            & ~rows.complete
        )
        if update.strict:
            self._refuse_bad_cells(series, rows, ~is_old, past)
        rows = pending.overlaid(
            self._one_row_per_period(series, rows.where(~is_old), past.last)
        )
        if revision is not None:
            self._report(
                series, revision, restated=self.settings.revisions == "restate"
            )
            if self.settings.revisions == "restate":
                update.replay(series, past.overlaid(rows).overlaid(revision.rows))
                return
        self._admit(series, rows, past)

    def _hold_if_rescaled(self, series: int, found: revisions.Comparison) -> bool:
        """Hold a series if rescaled and unscaled rows would mix; say if it is held."""
        update, revision = self.update, found.revision
        record, restating = update.records[series], self.settings.revisions == "restate"
        if revision is None or not revision.is_rescaled:
            # Only a row that agrees with a stored one shows that the old level is back.
            is_still_held = record.is_rescaled and not found.any_unchanged
            if is_still_held:
                update.touched.add(series)
            return is_still_held
        if record.has_results and update.strict:
            return False  # refused, as any revision is
        would_replace = restating or not record.has_results
        if not (revision.lacking.size if would_replace else revision.reaches_the_end):
            return False
        self._report(series, revision, restated=False)
        advice = revisions.ask_for_history(revision, self.calendar)
        update.hold(
            series, SeriesError(sentences(revision.message, advice), "rescaled")
        )
        return True

    def _unconfirmed(self, series: int, rows: History, past: History) -> int:
        """Return the first new ordinal whose date may be mistyped, or NEVER."""
        later = rows.ordinals[rows.has_value & (rows.ordinals > past.last)]
        return admission.first_unconfirmed(
            np.r_[past.ordinals, later],
            len(past.ordinals),
            self.calendar,
            self.spacing,
            self.update.records[series].doubted,
        )

    def _without_stray_beginning(
        self, series: int, rows: History, past: History
    ) -> History:
        """Leave out first rows whose dates lie far before all others."""
        if not (
            past.ordinals.size
            and rows.ordinals.size
            and rows.ordinals[0] < past.ordinals[0]
        ):
            return rows
        ordinals = np.union1d(rows.ordinals[rows.complete], past.ordinals)
        stray = admission.stray_beginning(ordinals, past.ordinals[0], self.calendar)
        if stray >= rows.ordinals[0]:
            text = (
                f"The row at {self.calendar.text(stray)} is far before all others, so "
                "it is left out. Correct its date if that is mistyped."
            )
            self.update.irregular[series] = Finding(kinds.STRAY_DATE, series, text)
        return rows.where(rows.ordinals > stray)

    def _without_dropped_dates(
        self, series: int, past: History, rows: History
    ) -> History:
        """Return the pending rows, less bad or far ones that the download omits."""
        pending = self.update.records[series].pending
        if pending.last < max(past.last, rows.ordinals[0]):
            return pending
        is_far = pending.ordinals >= self._unconfirmed(series, pending, past)
        is_bad = ~pending.complete & (pending.ordinals > past.last)
        is_bad &= (pending.ordinals < rows.last) | ~pending.has_value
        return pending.where(
            ~((is_far | is_bad) & (pending.ordinals > rows.ordinals[0]))
        )

    def _one_row_per_period(self, series: int, rows: History, last: int) -> History:
        rows, crowding = admission.one_row_per_period(
            rows, last, self.calendar, self.spacing
        )
        if crowding and self.update.strict:
            self.update.hold(
                series, SeriesError(f"{crowding} Leave out the later one.")
            )
        elif crowding:
            text = f"{crowding} The later one is left out."
            self.update.irregular[series] = Finding(kinds.REPEATED_PERIOD, series, text)
        return rows

    def _admit(self, series: int, rows: History, past: History) -> None:
        """Append the rows that can be monitored now, and keep the rest pending."""
        update, names = self.update, self.update.rows.names[series]
        due = (past.last < rows.ordinals) & (
            rows.ordinals < self._unconfirmed(series, rows, past)
        )
        drop = self.settings.missing == "drop"
        new, pending, problem = admission.admit(
            rows,
            due,
            names,
            self.calendar,
            update.rows.labels[series],
            drop_missing=drop,
        )
        update.records[series] = (
            update.records[series]._replace(pending=pending).resume()
        )
        update.touched.add(series)
        if problem is not None:
            update.hold(series, problem)
        if new.ordinals.size:
            update.append(np.array([series]), new.ordinals, new.values[:, None])
            ordinals = np.r_[
                past.last, rows.ordinals[due & (rows.ordinals <= new.last)]
            ]
            if self.spacing:
                skipped = self.spacing.longest_skip(self.calendar, ordinals)
                if skipped:
                    finding = Finding(kinds.SKIPPED_PERIODS, series, skipped)
                    update.irregular.setdefault(series, finding)

    def _refuse_bad_cells(
        self, series: int, rows: History, unseen: Bools, past: History
    ) -> None:
        bad = admission.unreadable(rows)
        if self.settings.missing == "raise":
            pending = self.update.records[series].pending
            counts = unseen & (rows.ordinals > past.ordinals[0])
            counts &= ~np.isin(rows.ordinals, pending.ordinals)
            if self.wait:
                near = rows.ordinals < self._unconfirmed(series, rows, past)
                counts &= admission.is_followed(rows.complete & near)
            bad |= np.isnan(rows.values) & counts
        names = self.update.rows.names[series]
        if error := admission.cell_error(rows, bad, names, self.calendar):
            self.update.hold(series, error)

    def _report(
        self, series: int, revision: revisions.Revision, *, restated: bool
    ) -> None:
        """Add a `Revised` event or, in a strict update, a reason to refuse it."""
        if self.update.strict:
            self.refused.append((series, revision))
            return
        where = self.calendar.label(revision.ordinal), self.update.rows.labels[series]
        message = revision.message
        if restated and is_pooled(self.settings.beta):
            message += (
                " The pooled slope stays as it was; only a new monitor pools again."
            )
        event = Revised(*where, {}, revision.n_values, restated, message)
        self.update.events.append(DatedEvent(revision.ordinal, series, event))


def _repeats(chunk: Chunk, member: int, n: int, ordinals: Ints, values: Floats) -> bool:
    """Return whether a series' first n rows in a chunk equal its last stored ones."""
    return n == 0 or (
        np.array_equal(chunk.ordinals[:n], ordinals[-n:])
        and np.array_equal(chunk.values[:, member, :n], values[:, -n:])
    )


def _without_blank_ends(rows: History, past: History) -> History:
    """Drop incomplete rows at either end of a download, if their dates are stored.

    They come from a delisting or a window that was cut, and revise nothing.
    """
    is_blank = np.asarray(np.isnan(rows.values).any(axis=0))
    if not is_blank.any():
        return rows
    inside = admission.is_followed(~is_blank) & np.logical_or.accumulate(~is_blank)
    return rows.where(inside | ~np.isin(rows.ordinals, past.ordinals))
