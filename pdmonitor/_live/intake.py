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

# In place of the position of a series' first new row: it cannot take the fast path.
_SLOW_PATH = -1


class Intake:
    """Adds arriving rows to an update, as new, revised or pending.

    With ``wait``, last rows that lack a value are no error under "raise".
    """

    def __init__(self, update: Update, *, wait: bool) -> None:
        self.update = update
        self.settings = update.settings
        self.wait = wait
        self.calendar = update.rows.calendar
        self.spacing = update.scheduler.model.spacing
        # The revisions for which a strict update is refused, each with its series.
        self.refused: list[tuple[int, revisions.Revision]] = []

    def take(self, chunk: Chunk, span: tuple[int, int]) -> None:
        """Take the rows of a chunk that lie inside a span of ordinals."""
        numbers = self._numbers(chunk)
        wanted = (span[0] <= chunk.ordinals) & (chunk.ordinals <= span[1])
        self._note_missing_overlap(chunk, numbers, wanted)
        first_new = self._first_new_rows(chunk, numbers, wanted)
        is_fast = first_new != _SLOW_PATH
        for first in set(first_new[is_fast].tolist()):
            members = np.flatnonzero(first_new == first)
            members = members[np.argsort(numbers[members])]
            values = chunk.values[:, members, first:]
            self.update.append(numbers[members], chunk.ordinals[first:], values)
        for member in np.flatnonzero(~is_fast).tolist():
            self._take_member(chunk, member, int(numbers[member]), wanted)
        if self.refused:
            first_series, _ = self.refused[0]
            refused = [revision for _, revision in self.refused]
            message = revisions.refusal(refused, self.calendar)
            raise InputError(in_series(self.update.rows.labels[first_series], message))

    def _take_member(
        self, chunk: Chunk, member: int, series: int, wanted: Bools
    ) -> None:
        """Take one series of a chunk by the slow path, which checks every row."""
        if self.update.records[series].phase is Phase.RETIRED:
            return
        if member in chunk.duplicates:
            date = self.calendar.text(chunk.ordinals[chunk.duplicates[member]])
            message = f"The date {date} is duplicated. Drop the extra rows."
            self.update.hold(series, SeriesError(message, "duplicates"))
            return
        rows = History.of(chunk, member, wanted)
        if rows.ordinals.size:
            self.take_rows(series, rows)

    def _note_missing_overlap(self, chunk: Chunk, numbers: Ints, wanted: Bools) -> None:
        """Record the first date of each download that overlaps no stored row.

        A change of units at that date could not be noticed. The record is removed when
        a later download begins before it.
        """
        rows = self.update.rows
        usable = np.isfinite(chunk.values).all(axis=0) & wanted
        count = rows.count[numbers]
        can_compare = usable.any(axis=1) & (count > 0)
        firsts = chunk.ordinals[usable.argmax(axis=1)]
        lacks_overlap = can_compare & (firsts > rows.ordinals[numbers, count - 1])

        without_overlap = self.update.without_overlap.copy()
        if without_overlap:
            for member in np.flatnonzero(can_compare & ~lacks_overlap).tolist():
                series = int(numbers[member])
                if firsts[member] < without_overlap.get(series, EARLIEST):
                    del without_overlap[series]
        unchecked_series = numbers[lacks_overlap].tolist()
        unchecked_from = firsts[lacks_overlap].tolist()
        without_overlap.update(zip(unchecked_series, unchecked_from, strict=True))
        self.update.without_overlap = without_overlap

    def _numbers(self, chunk: Chunk) -> Ints:
        """Return the number of each of a chunk's series, adding any that is new."""
        update = self.update
        numbers = numbers_of(chunk.labels, update.numbers, update.rows.labels)
        new_members = np.flatnonzero(numbers < 0).tolist()
        if not new_members:
            return numbers
        labels = [chunk.labels[member] for member in new_members]
        if update.strict:
            raise InputError(
                f"The series {labels[0]!r} was not calibrated."
                f"{suggestion(labels[0], update.numbers)} Leave its rows out, or let "
                "it join with revisions='keep' or revisions='restate'."
            )
        names = [chunk.names[member] for member in new_members]
        numbers[new_members] = update.add_series(labels, names)
        return numbers

    def _first_new_rows(self, chunk: Chunk, numbers: Ints, wanted: Bools) -> Ints:
        """Return the position in a chunk of each series' first new row, or _SLOW_PATH.

        Most updates take the fast path: the rows are complete, those seen before are
        unchanged, and the new ones follow them regularly.
        """
        rows = self.update.rows
        records = self.update.records
        first_new = np.full(len(numbers), _SLOW_PATH)
        complete = np.asarray((np.abs(chunk.values) < LARGEST_VALUE).all(axis=(0, 2)))
        complete[list(chunk.duplicates)] = False
        if self.spacing is None or not (wanted.all() and complete.any()):
            return first_new

        # Series that end on the same date share the check of the new dates.
        last_ordinals = rows.ordinals[numbers, rows.count[numbers] - 1].tolist()
        first_after = {}
        for last in set(last_ordinals):
            first = int(chunk.ordinals.searchsorted(last, "right"))
            ordinals = np.concatenate([[last], chunk.ordinals[first:]])
            has_new_rows = len(ordinals) > 1
            if has_new_rows and not self.spacing.irregularity(self.calendar, ordinals):
                first_after[last] = first
        for member, series in enumerate(numbers.tolist()):
            record = records[series]
            last = last_ordinals[member]
            if (
                complete[member]
                and last in first_after
                and record.phase is Phase.RUNNING
                and max(record.pending.last, record.forgotten.last) < last
                and _repeats_stored(chunk, member, first_after[last], *rows.of(series))
            ):
                first_new[member] = first_after[last]
        return first_new

    def take_rows(self, series: int, rows: History) -> None:
        """Add one series' new and pending rows to the update, or hold the series."""
        update = self.update
        record = update.records[series]
        past = update.past(series)
        rows = record.forgotten.removed_from(rows, past)
        rows = _without_blank_ends(rows, past)
        rows = self._without_stray_beginning(series, rows, past)

        revision = None
        is_old = np.zeros(len(rows.ordinals), dtype=bool)
        if past.ordinals.size:
            names = update.rows.names[series]
            comparison = revisions.compare(
                rows, past, names, self.calendar, self.settings.tolerance
            )
            if self._hold_if_rescaled(series, comparison):
                return
            if self._hold_if_ahead(series, rows, past, comparison):
                return
            revision = comparison.revision
            is_old = comparison.is_old

        pending = record.pending
        if rows.last > past.last:
            pending = self._without_dropped_dates(series, past, rows)
        if not record.has_results:  # it has no results to revise, so any row may change
            update.replay(series, past.overlaid(pending).overlaid(rows))
            return

        # A past row that was incomplete, and still is, counts as already seen.
        left_out = pending.ordinals[pending.ordinals < past.last]
        is_old |= np.isin(rows.ordinals, left_out) & ~rows.complete
        if update.strict:
            self._refuse_bad_cells(series, rows, ~is_old, past)
        new_rows = self._one_row_per_period(series, rows.where(~is_old), past.last)
        unmonitored = pending.overlaid(new_rows)
        if revision is not None:
            is_restating = self.settings.revisions == "restate"
            self._report(series, revision, restated=is_restating)
            if is_restating:
                restated = past.overlaid(unmonitored).overlaid(revision.rows)
                update.replay(series, restated)
                return
        self._admit(series, unmonitored, past)

    def _hold_if_ahead(
        self,
        series: int,
        rows: History,
        past: History,
        comparison: revisions.Comparison,
    ) -> bool:
        """Hold a series if late rows suggest that its last dates were mistyped.

        Return whether it is held.
        """
        update = self.update
        if not update.records[series].has_results:
            return False
        if rows.last > past.last or comparison.revision is None:
            return False
        late = np.setdiff1d(rows.ordinals[comparison.is_old], past.ordinals)
        error = admission.late_rows_error(
            late, past.ordinals, self.calendar, self.spacing, update.rows.labels[series]
        )
        if error is None:
            return False
        update.hold(series, error)
        return True

    def _hold_if_rescaled(self, series: int, comparison: revisions.Comparison) -> bool:
        """Hold a series if rows on two scales would mix. Return whether it is held."""
        update = self.update
        record = update.records[series]
        revision = comparison.revision
        if revision is None or not revision.is_rescaled:
            # Only a row that agrees with a stored one shows that the old level is back.
            is_still_held = record.is_rescaled and not comparison.any_unchanged
            if is_still_held:
                update.touched.add(series)
            return is_still_held
        if record.has_results and update.strict:
            return False  # refused, as any revision is

        replaces_stored = self.settings.revisions == "restate" or not record.has_results
        if replaces_stored:
            would_mix = revision.left_on_old_level.size > 0
        else:
            would_mix = revision.reaches_the_end
        if not would_mix:
            return False
        self._report(series, revision, restated=False)
        advice = revisions.ask_for_history(revision, self.calendar)
        message = sentences(revision.message, advice)
        update.hold(series, SeriesError(message, "rescaled"))
        return True

    def _first_unconfirmed(self, series: int, rows: History, past: History) -> int:
        """Return the first new ordinal whose date may be mistyped, or NEVER."""
        later = rows.ordinals[rows.has_value & (rows.ordinals > past.last)]
        return admission.first_unconfirmed(
            np.r_[past.ordinals, later],
            len(past.ordinals),
            self.calendar,
            self.spacing,
            self.update.records[series].unconfirmed_ordinals,
        )

    def _without_stray_beginning(
        self, series: int, rows: History, past: History
    ) -> History:
        """Leave out first rows whose dates lie far before all others."""
        if not past.ordinals.size or not rows.ordinals.size:
            return rows
        if rows.ordinals[0] >= past.ordinals[0]:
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
        """Return the pending rows, without the suspect ones that a download replaces.

        A pending row is suspect if it is incomplete or its date is unconfirmed. If the
        download begins before it and no longer has it, the source has withdrawn it.
        """
        pending = self.update.records[series].pending
        if pending.last < max(past.last, rows.ordinals[0]):
            return pending
        is_far = pending.ordinals >= self._first_unconfirmed(series, pending, past)
        is_bad = ~pending.complete & (pending.ordinals > past.last)
        is_bad &= (pending.ordinals < rows.last) | ~pending.has_value
        is_replaced = (is_far | is_bad) & (pending.ordinals > rows.ordinals[0])
        return pending.where(~is_replaced)

    def _one_row_per_period(self, series: int, rows: History, last: int) -> History:
        """Leave out each second row in a period, which a strict update refuses."""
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
        update = self.update
        first_unconfirmed = self._first_unconfirmed(series, rows, past)
        due = (past.last < rows.ordinals) & (rows.ordinals < first_unconfirmed)
        new, pending, problem = admission.admit(
            rows,
            due,
            update.rows.names[series],
            self.calendar,
            update.rows.labels[series],
            drop_missing=self.settings.missing == "drop",
        )
        record = update.records[series]._replace(pending=pending)
        update.records[series] = record.resume()
        update.touched.add(series)
        if problem is not None:
            update.hold(series, problem)
        if not new.ordinals.size:
            return
        update.append(np.array([series]), new.ordinals, new.values[:, None])
        if self.spacing:
            # A row that was dropped as incomplete is not a skipped period.
            given = rows.ordinals[due & (rows.ordinals <= new.last)]
            skipped = self.spacing.longest_skip(self.calendar, np.r_[past.last, given])
            if skipped:
                finding = Finding(kinds.SKIPPED_PERIODS, series, skipped)
                update.irregular.setdefault(series, finding)

    def _refuse_bad_cells(
        self, series: int, rows: History, unseen: Bools, past: History
    ) -> None:
        """Refuse a strict update that has an unreadable cell or a new missing value."""
        bad = admission.unreadable(rows)
        if self.settings.missing == "raise":
            pending = self.update.records[series].pending
            must_be_complete = unseen & (rows.ordinals > past.ordinals[0])
            must_be_complete &= ~np.isin(rows.ordinals, pending.ordinals)
            if self.wait:  # the last rows may still be filled in
                confirmed = rows.ordinals < self._first_unconfirmed(series, rows, past)
                must_be_complete &= admission.is_followed(rows.complete & confirmed)
            bad |= np.isnan(rows.values) & must_be_complete
        names = self.update.rows.names[series]
        error = admission.cell_error(rows, bad, names, self.calendar)
        if error:
            self.update.hold(series, error)

    def _report(
        self, series: int, revision: revisions.Revision, *, restated: bool
    ) -> None:
        """Add a `Revised` event or, in a strict update, a reason to refuse it."""
        if self.update.strict:
            self.refused.append((series, revision))
            return
        time = self.calendar.label(revision.ordinal)
        label = self.update.rows.labels[series]
        message = revision.message
        if restated and is_pooled(self.settings.beta):
            message += (
                " The pooled slope stays as it was; only a new monitor pools again."
            )
        event = Revised(time, label, {}, revision.n_values, restated, message)
        self.update.events.append(DatedEvent(revision.ordinal, series, event))


def _repeats_stored(
    chunk: Chunk, member: int, n: int, ordinals: Ints, values: Floats
) -> bool:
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
