"""What an operator can do to a live monitor, each as part of an update."""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import (
    InputError,
    SeriesError,
    check_choice,
    listing,
    suggestion,
    warn,
)
from pdmonitor._base.findings import Note
from pdmonitor._base.remedies import Message, remedy, sentences
from pdmonitor._base.text import in_series, same_name
from pdmonitor._base.types import Bools, Ints
from pdmonitor._core.wiring import Wiring
from pdmonitor._frames.sources import list_pairs
from pdmonitor._live import following, pooling
from pdmonitor._live.arrivals import numbers_of
from pdmonitor._live.ceiling import gap_to_accept
from pdmonitor._live.comparison import require_same
from pdmonitor._live.concerns import Concerns, if_ended
from pdmonitor._live.history import History
from pdmonitor._live.intake import Intake
from pdmonitor._live.series import Phase
from pdmonitor._live.update import Update
from pdmonitor._run.entries import lacking, settled
from pdmonitor._run.presets import tolerance_band_of
from pdmonitor._run.slopes import given_slopes


def _listed(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _chosen(update: Update, series: Any) -> list[int]:
    """Return the numbers of the series that a control's ``series`` argument means.

    None means every series. With pairs, a column's name means all of its pairs.
    """
    labels = update.rows.labels
    if series is None:
        return list(range(len(labels)))
    if update.plan.dimension is None:
        raise InputError(
            f"This monitor has one series, and no label such as {series!r}."
        )
    is_pairs = update.plan.layout.kind == "pairs"
    if isinstance(series, tuple) and (is_pairs or str(series) in update.numbers):
        series = [series]  # the tuple is one label, and not a list of them
    numbers: set[int] = set()
    for label in _listed(series):
        if is_pairs and isinstance(label, tuple):
            label = "~".join(map(str, label))
        matches = _matching(update, label)
        if not matches:
            raise InputError(
                f"There is no series {label!r}.{suggestion(label, labels)} The series "
                f"are {listing(map(repr, labels))}."
            )
        numbers.update(matches)
    return sorted(numbers)


def _matching(update: Update, label: Any) -> list[int]:
    """Return the series with a label, or else a similar label, or else that column."""
    labels = update.rows.labels
    (number,) = numbers_of([label], update.numbers, labels).tolist()
    if number >= 0:
        return [number]
    similar = [series for series, known in enumerate(labels) if same_name(known, label)]
    if similar or update.plan.layout.kind != "pairs":
        return similar
    return [
        series
        for series, pair in enumerate(update.rows.names)
        if any(same_name(column, label) for column in pair)
    ]


def _warn_if_idle(update: Update, control: str, reason: str) -> None:
    """Warn if a control has logged nothing."""
    if update.controls is update.state.controls:
        warn(Message(remedy(control), f" did nothing: {reason}."), UserWarning)


def acknowledge(update: Update, labels: Any) -> None:
    """Mark the alarms announced so far as seen, and cover the gap as it is now."""
    for series in _chosen(update, labels):
        record = update.records[series]
        new_dates = [
            update.rows.calendar.text(alarm.ordinal)
            for alarm in record.alarms
            if not alarm.acknowledged
        ]
        finding = following.acknowledgement_finding(update.state, series)
        has_lapsed = finding is not None and finding.needs_attention
        if new_dates or has_lapsed:
            covered = following.covered_now(update.state, series)
            update.records[series] = record.acknowledge(covered)
            update.log("acknowledge", series, listing(new_dates))
    _warn_if_idle(
        update, "acknowledge", "there is no alarm that is not yet acknowledged"
    )


def accept(update: Update, labels: Any) -> None:
    """Take as normal whatever needs attention and can be accepted."""
    concerns = Concerns(update.state)
    for series in _chosen(update, labels):
        findings = concerns.acceptable(series)
        if findings:
            gap = gap_to_accept(update.state, series)
            last_ordinal = update.past(series).last
            update.records[series] = update.records[series].accept(last_ordinal, gap)
            update.log("accept", series, str(Note.of(findings)))
    _warn_if_idle(update, "accept", "nothing that it could accept needs attention")


def retire(update: Update, labels: Any) -> None:
    """Stop watching some series."""
    if labels is None:
        raise InputError("retire() needs the label of a series, or a list of them.")
    numbers = _chosen(update, labels)
    update.scheduler.drop(numbers)
    for series in numbers:
        if update.records[series].phase is not Phase.RETIRED:
            update.records[series] = update.records[series].retire()
            update.log("retire", series)
    _warn_if_idle(update, "retire", "that series is already retired")


def forget(update: Update, dates: Any, labels: Any) -> None:
    """Remove the rows of some dates, and replay the series that had any."""
    dates = _listed(dates)
    spans: Any = np.reshape([_span(update, date) for date in dates], (-1, 2))
    is_known_date = np.zeros(len(dates), dtype=bool)
    remaining = {}
    changes_pooled_slopes = False
    for series in _chosen(update, labels):
        record = update.records[series]
        rows = update.past(series).overlaid(record.pending)
        in_span = _in_spans(rows.ordinals, spans)
        is_retired = record.phase is Phase.RETIRED
        if is_retired:  # it still has the rows that were forgotten earlier
            in_span &= ~np.isin(rows.ordinals, record.forgotten.ordinals)
        is_removed = np.asarray(in_span.any(axis=0))
        removed = rows.where(is_removed)
        is_pooled = pooling.is_behind_slopes(update, series, removed)
        if is_retired and not is_pooled:  # only pooled slopes use its rows
            continue
        is_known_date |= in_span.any(axis=1)
        is_known_date |= _in_spans(record.forgotten.ordinals, spans).any(axis=1)
        if not removed.ordinals.size:
            continue

        forgotten = record.forgotten.overlaid(removed)
        update.records[series] = record._replace(forgotten=forgotten)
        removed_dates = map(update.rows.calendar.text, removed.ordinals)
        update.log("forget", series, listing(removed_dates))
        changes_pooled_slopes |= is_pooled
        if not is_retired:
            remaining[series] = rows.where(~is_removed)
            _replay_on(update, series, remaining[series])
    if not is_known_date.all():
        raise InputError(
            f"There is no row at {dates[is_known_date.argmin()]} to forget. Only a row "
            "that the monitor has taken can be forgotten, and those are dated like "
            f"{_example_date(update)}."
        )
    _warn_if_idle(update, "forget", "those rows are already forgotten")
    _run_after_forgetting(update, remaining, changes_pooled_slopes)


def _in_spans(ordinals: Ints, spans: Ints) -> Bools:
    """Return a (span, ordinal) mask of which ordinals lie in each (first, last)."""
    return (spans[:, :1] <= ordinals) & (ordinals <= spans[:, 1:])


def _run_after_forgetting(
    update: Update, remaining: dict[int, History], changes_pooled_slopes: bool
) -> None:
    """Run the replays, and refuse them if a series that had results now fails."""
    records_before = update.records.copy()
    if changes_pooled_slopes:
        pooling.run_with_new_slopes(update, remaining)
    else:
        update.run()
    for series, record in enumerate(records_before):
        # A rescaled series is still held, until it gets its full history.
        if record.problem and record.is_rescaled:
            status, cause = record.problem
            update.hold(series, SeriesError(cause, status))
    for series, failed in update.failures.items():
        if records_before[series].has_results and failed.opening is None:
            message = Message("Without those rows it could not be run. ", failed.error)
            raise InputError(in_series(update.rows.labels[series], message))


def _span(update: Update, date: Any) -> tuple[int, int]:
    """Return the first and last ordinal of a date or period that is to be forgotten."""
    try:
        return update.rows.calendar.span(date, "the dates to forget")
    except InputError:
        raise InputError(
            f"{date!r} in the dates to forget is not a date of these rows. Write it "
            f"like {_example_date(update)}."
        ) from None


def _example_date(update: Update) -> str:
    """Return a date that the monitor has taken, to show how dates are written."""
    rows = update.rows
    longest_series = int(rows.count.argmax())
    return rows.calendar.text(rows.of(longest_series)[0][-1])


def _replay_on(update: Update, series: int, rows: History) -> None:
    """Schedule a series' replay on the rows that are left after ``forget``."""
    if not rows.complete.any():
        fault = "That would leave no rows. To stop watching a series, use "
        message = Message(fault, remedy("retire"), ".")
        raise InputError(in_series(update.rows.labels[series], message))
    if update.records[series].has_results:
        # If the start lay after a date now forgotten, move it back to the data's end.
        update.rows = update.rows.draft(0)
        after = int(rows.ordinals[rows.complete][-1]) + 1
        update.rows.starts[series] = min(update.rows.starts[series], after)
    update.replay(series, rows)


def add_pairs(update: Update, pairs: Any, *, is_asked: bool = True) -> None:
    """Register further pairs, which calibrate when their rows arrive.

    ``is_asked`` is False for pairs that ``pairs="all"`` makes from a new column. Their
    lack of a margin or slope is then no error here, and shows in their status.
    """
    plan = update.plan
    if plan.layout.kind != "pairs":
        raise InputError("This monitor was not made with pairs=, so none can be added.")
    if isinstance(pairs, str) and pairs == "all":
        if not update.all_pairs:
            update.all_pairs = True
            update.log("add pairs", None, "all")
        return
    columns = {column for pair in plan.layout.pairs for column in pair}
    listed = list_pairs([pairs] if isinstance(pairs, str) else pairs, columns)
    named = {f"{y}~{x}": (y, x) for y, x in listed}
    new = {label: pair for label, pair in named.items() if label not in update.numbers}
    retired = [
        label
        for label in named.keys() - new.keys()
        if update.records[update.numbers[label]].phase is Phase.RETIRED
    ]
    if retired:
        fault = f"Retired for good, and not watched again: {listing(sorted(retired))}."
        warn(
            Message(fault, " To watch that, ", remedy("new monitor"), "."), UserWarning
        )
    elif not new:
        warn("add_pairs() did nothing: those pairs are already watched.", UserWarning)
    if not new:
        return

    if is_asked:
        no_entry = lacking(plan.settings, list(new))
        if no_entry:
            raise InputError(
                Message(no_entry, " Give it with ", remedy("add entries"), ".")
            )
    for series in update.add_series(list(new), list(new.values())):
        update.log("add pairs", series)
    every_pair = (*plan.layout.pairs, *new.values())
    layout = replace(plan.layout, pairs=every_pair)
    settings = replace(plan.settings, pairs=every_pair)
    update.plan = replace(plan, layout=layout, settings=settings)


def add_entries(update: Update, entries: dict[str, Any]) -> None:
    """Take margins and slopes for the series that have none.

    An entry for a series that already has one must equal it.
    """
    plan = update.plan
    settings = plan.settings
    x = plan.variables[1:]
    labels = update.rows.labels
    is_pairs = plan.layout.kind == "pairs"
    for name, value in entries.items():
        old = getattr(settings, name)
        if isinstance(old, pd.Series):
            if isinstance(value, dict):
                value = pd.Series(value)
            value = settled(name, value, x, labels, is_pairs)
            if isinstance(value, pd.Series):
                new_labels = value.index.difference(old.index)
                if new_labels.size:
                    merged: Any = pd.concat([old, value[new_labels]])
                    settings = replace(settings, **{name: merged})
                    update.log("add entries", None, f"{name}: {listing(new_labels)}")
        require_same(replace(plan, settings=settings), {name: value}, labels)
    if settings is plan.settings:
        return

    update.plan = replace(plan, settings=settings)
    tolerance_band = tolerance_band_of(settings.margin, settings.direction)
    pipeline = replace(update.state.pipeline, tolerance_band=tolerance_band)
    slopes = given_slopes(settings.beta, x, x, is_pairs)
    update.remodel(
        wiring=Wiring([pipeline], settings.draws),
        given=slopes or update.scheduler.model.given,
    )


def add_new_columns(update: Update, columns: Iterable[Hashable]) -> None:
    """Pair each column that is new with every other, as ``pairs="all"`` would."""
    pairs = update.plan.layout.pairs
    known = {str(column) for pair in pairs for column in pair}
    watched = {
        str(column)
        for pair, record in zip(pairs, update.records, strict=True)
        if record.phase is not Phase.RETIRED
        for column in pair
    }
    retired = known - watched
    usable = [column for column in columns if str(column) not in retired]
    new = [
        (y, x)
        for y, x in itertools.combinations(usable, 2)
        if str(y) not in known or str(x) not in known
    ]
    if new:
        add_pairs(update, new, is_asked=False)


def hold_absent(update: Update, absent: dict[int, Hashable], wait: bool) -> None:
    """Hold the pairs that lack a column; with ``wait``, that is never an error."""
    for series, column in absent.items():
        message = f"There is no column {column!r}."
        # A strict update's error already suggests retire().
        if wait or not update.strict:
            message = sentences(message, if_ended(column))
        update.hold(series, SeriesError(message, "absent"), may_wait=wait)


def set_missing(update: Update, missing: str) -> bool:
    """Change how incomplete rows are treated. Return whether the setting changed."""
    check_choice("missing", missing, ("raise", "drop"))
    if missing == update.plan.settings.missing:
        return False
    if missing == "raise":
        _require_none_dropped(update)
    changed: dict[str, Any] = {"missing": missing}
    update.settings = replace(update.settings, **changed)
    lasting_settings = replace(update.plan.settings, **changed)
    update.plan = replace(update.plan, settings=lasting_settings)
    update.log("missing", None, missing)
    return True


def _require_none_dropped(update: Update) -> None:
    """Raise if a series has results that leave out an incomplete row."""
    for series, record in enumerate(update.records):
        if not record.has_results:
            continue
        ordinals = update.past(series).ordinals
        pending = record.pending.ordinals
        dropped = pending[(ordinals[0] < pending) & (pending < ordinals[-1])]
        if dropped.size:
            date = update.rows.calendar.text(dropped[0])
            message = (
                f"The row at {date} has already been dropped, so rows must still be."
            )
            raise InputError(in_series(update.rows.labels[series], message))


def release_missing(intake: Intake) -> None:
    """Retry the series held for a missing value, even if they got no new rows."""
    update = intake.update
    for series, record in enumerate(update.records):
        if record.problem_status == "missing" and not update.will_replay(series):
            intake.take_rows(series, History.empty(len(update.plan.variables)))
