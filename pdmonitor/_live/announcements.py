"""Announcing each alarm once, although a replay on revised data finds it again."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdmonitor._base.types import Ints
from pdmonitor._driver.event_maker import DatedEvent
from pdmonitor._driver.events import Alarm, Event, Moved
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._live.doubts import doubts_about
from pdmonitor._live.series import AnnouncedAlarm, Record
from pdmonitor._live.state import LiveState

# A revision that moves an alarm by more rows than this may have found another break.
_SAME_EVENT_ROWS = 5


def without_repeats(
    events: list[DatedEvent],
    started: Iterable[int],
    old_ends: Mapping[int, int],
    records: list[Record],
    rows: Rows,
) -> list[DatedEvent]:
    """Return the events that were not announced before, and redate the old alarms.

    The series in ``started`` were run from their first row. For those that had been
    run before, ``old_ends`` holds the last ordinal of that run. Their ``records`` are
    changed in place.
    """
    replayed_alarms: dict[int, list[AnnouncedAlarm]] = {
        series: [] for series in started
    }
    for ordinal, series, event in events:
        # An alarm in a row that has only now arrived cannot have been announced.
        if (
            isinstance(event, Alarm)
            and series in replayed_alarms
            and ordinal <= old_ends.get(series, NEVER)
        ):
            replayed_alarms[series].append(_as_announced(ordinal, event))

    already_announced: dict[int, set[int]] = {}
    for series, replayed in replayed_alarms.items():
        record = records[series]
        alarms, matched = _match_alarms(record.alarms, replayed, rows.of(series)[0])
        records[series] = record._replace(alarms=alarms)
        already_announced[series] = matched

    def is_new(ordinal: int, series: int, event: Event) -> bool:
        if isinstance(event, Alarm):
            return ordinal not in already_announced.get(series, ())
        return event.kind == "revised" or ordinal > old_ends.get(series, EARLIEST)

    return [dated for dated in events if is_new(*dated)]


def _match_alarms(
    announced: Sequence[AnnouncedAlarm],
    replayed: Sequence[AnnouncedAlarm],
    ordinals: Ints,
) -> tuple[tuple[AnnouncedAlarm, ...], set[int]]:
    """Match the alarms of a replay to those already announced, the nearest first.

    Two alarms are the same event only if they lie a few of the series' ``ordinals``
    apart, on the same side of the line. Return the announced alarms with their new
    dates, and the ordinals of the replayed alarms that were matched.
    """
    candidates = []
    for number, old in enumerate(announced):
        for new in replayed:
            has_moved = new.ordinal != old.current_ordinal
            old_row, new_row = np.searchsorted(ordinals, [old.ordinal, new.ordinal])
            rows_apart = abs(int(new_row - old_row))
            is_near = not has_moved or rows_apart <= _SAME_EVENT_ROWS
            if is_near and old.side * new.side >= 0:
                candidates.append((has_moved, rows_apart, number, new.ordinal))

    # An alarm whose date is unchanged is matched first, even if another is nearer.
    new_ordinals: dict[int, int] = {}
    for _, _, number, ordinal in sorted(candidates):
        if number not in new_ordinals and ordinal not in new_ordinals.values():
            new_ordinals[number] = ordinal
    redated = tuple(
        old._replace(current_ordinal=new_ordinals.get(number, NEVER))
        for number, old in enumerate(announced)
    )
    return redated, set(new_ordinals.values())


def announce(
    state: LiveState,
    dated: DatedEvent,
    old_ends: Mapping[int, int],
    old_without_overlap: Mapping[int, int],
) -> DatedEvent:
    """Attach data-quality warnings to an event, and store it if it is an alarm.

    The last two arguments describe the state before this update.
    """
    ordinal, series, event = dated
    if not isinstance(event, Alarm | Moved):
        return dated
    unchecked_from = state.without_overlap.get(series)
    lacks_overlap_now = unchecked_from != old_without_overlap.get(series)
    doubts = doubts_about(state, series, ordinal, lacks_overlap_now)
    event = replace(event, doubts=tuple(doubt.text for doubt in doubts))
    if isinstance(event, Alarm):
        is_in_old_rows = bool(ordinal <= old_ends.get(series, EARLIEST))
        event = replace(event, restated=is_in_old_rows)
        record = state.records[series]
        alarms = (*record.alarms, _as_announced(ordinal, event))
        state.records[series] = record._replace(alarms=alarms)
    return dated._replace(event=event)


def _as_announced(ordinal: int, event: Alarm) -> AnnouncedAlarm:
    return AnnouncedAlarm(
        ordinal=ordinal,
        current_ordinal=ordinal,
        side=int(np.sign(event.gap)),
        restated=event.restated,
        doubts=" ".join(event.doubts),
    )
