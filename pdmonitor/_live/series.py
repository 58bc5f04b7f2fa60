"""What a live monitor keeps about each series, beside the rows that it monitors.

A series is in one phase at a time:

    NEW -- calibrated --> RUNNING <-- hold, resume --> HELD
                           |   ^
                      fail v   | calibrated
                           FAILED

Any phase can become RETIRED, which is final.
"""

import enum
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.remedies import Message
from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._live.history import History
from pdmonitor._results.detectable_shift import Figures

# A revision that moves an alarm by more rows than this may have found another break.
SAME_EVENT_ROWS = 5


class Phase(enum.StrEnum):
    """Where a series stands."""

    NEW = "new"  # not calibrated yet; each update tries again
    RUNNING = "running"
    HELD = "held"  # its results stand, but its new rows cannot be taken
    FAILED = "failed"  # it ran, but cannot be run on its present rows
    RETIRED = "retired"


class Announced(NamedTuple):
    """An alarm that was reported to the user. It is never removed."""

    ordinal: int
    current: int  # its ordinal on today's data, or NEVER if they do not support it
    side: int = 0  # the sign of its gap; 0 if unknown
    acknowledged: bool = False
    restated: bool = False  # whether it was found in rows seen before
    doubts: str = ""


class Sensitivity(NamedTuple):
    """What a series' latest calibration lets it find, beside what is usual for it."""

    figures: Figures  # from which the detectable shift follows
    size: float  # the detectable shift or, if that is unknown, the residuals' scale
    usual: float  # the latest size that needed no attention, and at most the next
    accepted: float  # the first size, or that which the operator last accepted
    tolerated: float  # the largest gap that the operator's last acceptance covers
    units: tuple[float, ...]  # the factor by which splits have since scaled each column
    scale: float = math.inf  # the residuals' standard deviation without lone outliers


class Covered(NamedTuple):
    """The gap that an acknowledgement covers."""

    ordinal: int  # of the last row that was looked at
    gap: float  # as it was acknowledged, or 0 once it is back at its line
    noise: float  # the least move that counts
    has_lapsed: bool = False


class Record(NamedTuple):
    """One series' phase, the rows that it does not monitor, and its alarms."""

    pending: History  # incomplete, or waiting behind a bad row or for a later one
    forgotten: History
    phase: Phase = Phase.NEW
    problem: tuple[str, str] | None = ("empty", "It has no rows yet.")  # status, why
    alarms: tuple[Announced, ...] = ()
    sensitivity: Sensitivity | None = None
    covered: Covered | None = None
    accepted: int = (
        NEVER  # frozen values and skips up to this ordinal need no attention
    )

    @classmethod
    def new(cls, n_variables: int) -> "Record":
        return cls(History.empty(n_variables), History.empty(n_variables))

    @property
    def has_results(self) -> bool:
        """Whether it is calibrated, and new rows would continue its run."""
        return self.phase in (Phase.RUNNING, Phase.HELD)

    @property
    def is_rescaled(self) -> bool:
        """Whether it is held until its whole history is given on the new scale."""
        return self.problem is not None and self.problem[0] == "rescaled"

    @property
    def doubted(self) -> list[int]:
        """The ordinals of the rows that wait only for their dates to be confirmed."""
        is_doubted = self.pending.complete & (self.phase is Phase.RUNNING)
        return list(self.pending.ordinals[is_doubted])

    def resume(self) -> "Record":
        """Mark the series as running, after calibration or once its rows are fixed."""
        return self._replace(phase=Phase.RUNNING, problem=None)

    def hold(self, error: SeriesError) -> "Record":
        """Stop taking new rows; a series that is not running keeps its phase."""
        phase = Phase.HELD if self.has_results else self.phase
        return self._replace(phase=phase, problem=(error.status, Message(error)))

    def fail(self, error: SeriesError) -> "Record":
        """Note that the series cannot be run; no alarm is then supported."""
        phase = Phase.NEW if self.phase is Phase.NEW else Phase.FAILED
        alarms = tuple(each._replace(current=NEVER) for each in self.alarms)
        problem = error.status, Message(error)
        return self._replace(phase=phase, problem=problem, alarms=alarms)

    def retire(self) -> "Record":
        return self._replace(phase=Phase.RETIRED, problem=None)

    def acknowledge(self, covered: Covered | None) -> "Record":
        alarms = tuple(each._replace(acknowledged=True) for each in self.alarms)
        return self._replace(alarms=alarms, covered=covered)

    def accept(self, ordinal: int, gap: float) -> "Record":
        """Take the present sensitivity, units and gap, and the rows to an ordinal, as normal."""
        if sensitivity := self.sensitivity:
            units = (1.0,) * len(sensitivity.units)
            sensitivity = sensitivity._replace(
                usual=sensitivity.size, accepted=sensitivity.size, units=units
            )
            sensitivity = sensitivity._replace(tolerated=2 * gap)
        return self._replace(sensitivity=sensitivity, accepted=ordinal)


def matched(
    announced: Sequence[Announced], found: Sequence[Announced], ordinals: Ints
) -> tuple[tuple[Announced, ...], set[int]]:
    """Match a replay's alarms to those already announced, the nearest first.

    Two are one event only if they lie a few of the series' ``ordinals`` apart, on the
    same side of the line. Return the announced alarms with their new dates, and the
    ordinals of the found ones that need no announcement.
    """
    pairs = []
    for (n, old), new in itertools.product(enumerate(announced), found):
        # An alarm whose date is unchanged is matched first, even if another is nearer.
        is_unmoved = new.ordinal == old.current
        rows = abs(
            int(np.diff(np.searchsorted(ordinals, [old.ordinal, new.ordinal]))[0])
        )
        if (is_unmoved or rows <= SAME_EVENT_ROWS) and old.side * new.side >= 0:
            pairs.append((not is_unmoved, rows, n, new.ordinal))
    current: dict[int, int] = {}
    for *_, n, ordinal in sorted(pairs):
        if n not in current and ordinal not in current.values():
            current[n] = ordinal
    dated = (
        old._replace(current=current.get(n, NEVER)) for n, old in enumerate(announced)
    )
    return tuple(dated), set(current.values())
