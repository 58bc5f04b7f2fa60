"""The record of announced alarms, which a restatement may move but never erases."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from pdmonitor._frames.calendar import NEVER


class Entry(NamedTuple):
    """An alarm's tick when it was announced, and on today's data."""

    announced: int
    current: int  # NEVER if those no longer support it


def reconciled(
    entries: Sequence[Entry], alarms: Sequence[int]
) -> tuple[list[Entry], set[int]]:
    """Match the alarms of a replay to the record, the nearest first.

    Return the record as it now stands, and the alarms that it already had.
    """
    current: dict[int, int] = {}
    for n, alarm in sorted(
        itertools.product(range(len(entries)), alarms),
        key=lambda pair: abs(entries[pair[0]].announced - pair[1]),
    ):
        if n not in current and alarm not in current.values():
            current[n] = alarm
    record = [Entry(e.announced, current.get(n, NEVER)) for n, e in enumerate(entries)]
    return record, set(current.values())
