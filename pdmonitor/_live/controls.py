"""What an operator can do to a live monitor, each as part of an update."""

import contextlib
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


def chosen(update: Update, series: Any) -> list[int]:
    """Return the numbers of labelled series: all for None, its pairs for a column."""
    labels, names = update.rows.labels, update.rows.names
    if series is None:
        return list(range(len(labels)))
    if update.plan.dimension is None:
        raise InputError(
            f"This monitor has one series, and no label such as {series!r}."
        )
    is_pairs = update.plan.layout.kind == "pairs"
    if isinstance(series, tuple) and (is_pairs or str(series) in update.numbers):
        series = [series]
    found: list[int] = []
    for label in _listed(series):
        if is_pairs and isinstance(label, tuple):
            label = "~".join(map(str, label))
        own = [
            n for n in numbers_of([label], update.numbers, labels).tolist() if n >= 0
        ]
        own = own or [n for n, each in enumerate(labels) if same_name(each, label)]
        if is_pairs and not own:
            own = [
                n
                for n, pair in enumerate(names)
                if any(same_name(c, label) for c in pair)
            ]
        if not own:
            raise InputError(
                f"There is no series {label!r}.{suggestion(label, labels)} The series "
                f"are {listing(map(repr, labels))}."
            )
        found += own
    return sorted(set(found))


def _warn_if_idle(update: Update, control: str, reason: str) -> None:
    """Warn if a control has logged nothing."""
    if update.controls is update.state.controls:
        warn(Message(remedy(control), f" did nothing: {reason}."), UserWarning)


def acknowledge(update: Update, series: Any) -> None:
    """Mark the alarms announced so far as seen, and cover the gap as it is now."""
    for n in chosen(update, series):
        record = update.records[n]
        fresh = [each.ordinal for each in record.alarms if not each.acknowledged]
        standing = following.described(update.state, n)
        if fresh or (standing and standing.needs_attention):
            update.records[n] = record.acknowledge(
                following.covered_now(update.state, n)
            )
            update.log("acknowledge", n, listing(map(update.rows.calendar.text, fresh)))
    _warn_if_idle(
        update, "acknowledge", "there is no alarm that is not yet acknowledged"
    )


def accept(update: Update, series: Any) -> None:
    """Take as normal whatever needs attention and can be accepted."""
    concerns = Concerns(update.state)
    for n in chosen(update, series):
        if found := concerns.acceptable(n):
            gap = gap_to_accept(update.state, n)
            update.records[n] = update.records[n].accept(update.past(n).last, gap)
            update.log("accept", n, str(Note.of(found)))
    _warn_if_idle(update, "accept", "nothing that it could accept needs attention")


def retire(update: Update, series: Any) -> None:
    """Stop watching some series."""
    if series is None:
        raise InputError("retire() needs the label of a series, or a list of them.")
    numbers = chosen(update, series)
    update.scheduler.drop(numbers)
    for n in numbers:
        if update.records[n].phase is not Phase.RETIRED:
            update.records[n] = update.records[n].retire()
            update.log("retire", n)
    _warn_if_idle(update, "retire", "that series is already retired")


def forget(update: Update, dates: Any, series: Any) -> None:
    """Remove the rows of some dates, and replay the series that had any."""
    calendar, dates = update.rows.calendar, _listed(dates)
    spans: Any = np.reshape([_span(update, date) for date in dates], (-1, 2))
    first, last = spans[:, :1], spans[:, 1:]
    known, left = np.zeros(len(dates), dtype=bool), {}
    spoils_pool = False
    for n in chosen(update, series):
        record = update.records[n]
        rows, before = (
            update.past(n).overlaid(record.pending),
            record.forgotten.ordinals,
        )
        inside = (first <= rows.ordinals) & (rows.ordinals <= last)
        if is_retired := record.phase is Phase.RETIRED:  # only pooled slopes use it
            inside &= ~np.isin(rows.ordinals, before)
            if not pooling.is_behind_slopes(update, n, rows.where(inside.any(axis=0))):
                continue
        known |= inside.any(axis=1) | ((first <= before) & (before <= last)).any(axis=1)
        if (gone := rows.where(inside.any(axis=0))).ordinals.size:
            update.records[n] = record._replace(
                forgotten=record.forgotten.overlaid(gone)
            )
            update.log("forget", n, listing(map(calendar.text, gone.ordinals)))
            spoils_pool |= pooling.is_behind_slopes(update, n, gone)
            if not is_retired:
                left[n] = rows.where(~inside.any(axis=0))
                _replay_on(update, n, left[n])
    if not known.all():
        raise InputError(
            f"There is no row at {dates[known.argmin()]} to forget. Only a row that "
            "the monitor has taken can be forgotten, and those are dated like "
            f"{_example_date(update)}."
        )
    _warn_if_idle(update, "forget", "those rows are already forgotten")
    had_results = [record.has_results for record in update.records]
    rescaled = {
        n: each.problem for n, each in enumerate(update.records) if each.is_rescaled
    }
    with pooling.again(update, left) if spoils_pool else contextlib.nullcontext():
        update.run()
    for n, problem in rescaled.items():  # still held, until it gets its full history
        update.hold(n, SeriesError(problem[1] if problem else "", "rescaled"))
    for n, failed in update.failures.items():
        if had_results[n] and failed.opening is None:
            message = Message("Without those rows it could not be run. ", failed.error)
            raise InputError(in_series(update.rows.labels[n], message))


def _span(update: Update, date: Any) -> tuple[int, int]:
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
    return rows.calendar.text(rows.of(int(rows.count.argmax()))[0][-1])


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
    """Register further pairs, which calibrate when their rows arrive."""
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
    if retired := [
        label
        for label in named.keys() - new.keys()
        if update.records[update.numbers[label]].phase is Phase.RETIRED
    ]:
        fault = f"Retired for good, and not watched again: {listing(sorted(retired))}."
        warn(
            Message(fault, " To watch that, ", remedy("new monitor"), "."), UserWarning
        )
    elif not new:
        warn("add_pairs() did nothing: those pairs are already watched.", UserWarning)
    if new:
        if is_asked and (fault := lacking(plan.settings, list(new))):
            raise InputError(
                Message(fault, " Give it with ", remedy("add entries"), ".")
            )
        for n in update.add_series(list(new), list(new.values())):
            update.log("add pairs", n)
        every = (*plan.layout.pairs, *new.values())
        layout = replace(plan.layout, pairs=every)
        settings = replace(plan.settings, pairs=every)
        update.plan = replace(plan, layout=layout, settings=settings)


def add_entries(update: Update, entries: dict[str, Any]) -> None:
    """Take margins and slopes for series that have none; the others' must agree."""
    plan, x, labels = update.plan, update.plan.variables[1:], update.rows.labels
    settings, is_pairs = plan.settings, plan.layout.kind == "pairs"
    for name, value in entries.items():
        if isinstance(old := getattr(settings, name), pd.Series):
            value = pd.Series(value) if isinstance(value, dict) else value
            value = settled(name, value, x, labels, is_pairs)
            if (
                isinstance(value, pd.Series)
                and (fresh := value.index.difference(old.index)).size
            ):
                merged: Any = pd.concat([old, value[fresh]])
                settings = replace(settings, **{name: merged})
                update.log("add entries", None, f"{name}: {listing(fresh)}")
        require_same(replace(plan, settings=settings), {name: value}, labels)
    if settings is plan.settings:
        return
    update.plan = replace(plan, settings=settings)
    tolerance_band = tolerance_band_of(settings.margin, settings.direction)
    wiring = Wiring(
        [replace(update.state.pipeline, tolerance_band=tolerance_band)], settings.draws
    )
    slopes = given_slopes(settings.beta, x, x, is_pairs)
    update.remodel(wiring=wiring, given=slopes or update.scheduler.model.given)


def add_new_columns(update: Update, columns: Iterable[Hashable]) -> None:
    """Pair each column that is new with every other, as ``pairs="all"`` would."""
    pairs, records = update.plan.layout.pairs, update.records
    known = {str(column) for pair in pairs for column in pair}
    watched = {
        str(column)
        for pair, record in zip(pairs, records, strict=True)
        if record.phase is not Phase.RETIRED
        for column in pair
    }
    usable = [
        each for each in columns if str(each) in watched or str(each) not in known
    ]
    new = [
        (y, x)
        for n, y in enumerate(usable)
        for x in usable[n + 1 :]
        if not {str(y), str(x)} <= known
    ]
    if new:
        add_pairs(update, new, is_asked=False)


def hold_absent(update: Update, absent: dict[int, Hashable], wait: bool) -> None:
    """Hold the pairs that lack a column; with ``wait``, that is never an error."""
    for n, column in absent.items():
        message = f"There is no column {column!r}."
        # A strict update's error already suggests retire().
        if wait or not update.strict:
            message = sentences(message, if_ended(column))
        update.hold(n, SeriesError(message, "absent"), may_wait=wait)


def set_missing(update: Update, missing: str) -> bool:
    """Change how incomplete rows are treated; return whether it differs."""
    check_choice("missing", missing, ("raise", "drop"))
    if missing == update.plan.settings.missing:
        return False
    for n, record in enumerate(update.records):
        ordinals, pending = update.past(n).ordinals, record.pending.ordinals
        first, last = ordinals.min(initial=0), ordinals.max(initial=0)
        inside = pending[(first < pending) & (pending < last)]
        if missing == "raise" and record.has_results and (inside > ordinals[0]).any():
            date = update.rows.calendar.text(inside[inside > ordinals[0]][0])
            message = (
                f"The row at {date} has already been dropped, so rows must still be."
            )
            raise InputError(in_series(update.rows.labels[n], message))
    changed: dict[str, Any] = {"missing": missing}
    update.settings = replace(update.settings, **changed)
    update.plan = replace(
        update.plan, settings=replace(update.plan.settings, **changed)
    )
    update.log("missing", None, missing)
    return True


def release_missing(intake: Intake) -> None:
    """Retry the series held for a missing value, even if they got no new rows."""
    update = intake.update
    for n, record in enumerate(update.records):
        is_waiting = record.problem is not None and record.problem[0] == "missing"
        if is_waiting and not update.will_replay(n):
            intake.take_rows(n, History.empty(len(update.plan.variables)))
