"""What a live monitor keeps about each series, beside the rows that it monitors.

A series is in one phase at a time:

    NEW -- calibrated --> RUNNING <-- hold, resume --> HELD
                           |   ^
                      fail v   | calibrated
                           FAILED

Any phase can become RETIRED, which is final.
"""

import enum
import math
from typing import NamedTuple

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.remedies import Message
from pdmonitor._frames.calendar import NEVER
from pdmonitor._live.history import History
from pdmonitor._results.detectable_shift import Figures

# Accepting a gap covers every gap up to this multiple of it.
_TOLERATED_MULTIPLE = 2


class Phase(enum.StrEnum):
    """Where a series stands."""

    NEW = "new"  # not calibrated yet; each update tries again
    RUNNING = "running"
    HELD = "held"  # its results stand, but its new rows cannot be taken
    FAILED = "failed"  # it ran, but cannot be run on its present rows
    RETIRED = "retired"


class AnnouncedAlarm(NamedTuple):
    """An alarm that was reported to the user. It is never removed."""

    ordinal: int  # its date when it was announced
    current_ordinal: int  # its date on today's data, or NEVER if they do not support it
    side: int = 0  # the sign of its gap; 0 if unknown
    acknowledged: bool = False
    restated: bool = False  # whether it was found in rows seen before
    doubts: str = ""


class Sensitivity(NamedTuple):
    """The shift that a series' latest calibration can detect, and benchmarks for it."""

    figures: Figures  # the estimates from which the detectable shift is computed
    # The detectable shift or, if that is unknown, the residuals' standard deviation.
    shift: float
    # The latest shift that needed no attention, but at most ``accepted_shift``.
    usual_shift: float
    # The benchmark of the first calibration, or the shift that was last accepted.
    accepted_shift: float
    tolerated_gap: float  # the largest gap that the operator's last acceptance covers
    # For each column, the product of the factors by which restatements have scaled it
    # since the first calibration or the last acceptance.
    unit_factors: tuple[float, ...]
    # The residuals' standard deviation without isolated outliers.
    clean_scale: float = math.inf


class CoveredGap(NamedTuple):
    """The gap that the acknowledgement of an alarm covers."""

    checked_until: int  # the ordinal of the last row that was compared with it
    gap: float  # its value when it was acknowledged, or 0 once it is back at its line
    least_move: float  # a smaller change in the gap is taken for noise
    has_lapsed: bool = False


class Record(NamedTuple):
    """One series' phase, the rows that it does not monitor, and its alarms."""

    # Rows that are incomplete, follow a bad row, or have an unconfirmed date.
    pending: History
    forgotten: History  # rows that the operator has removed
    phase: Phase = Phase.NEW
    # If the series is not running: its status, and a message that gives the cause.
    problem: tuple[str, str] | None = ("empty", "It has no rows yet.")
    alarms: tuple[AnnouncedAlarm, ...] = ()
    sensitivity: Sensitivity | None = None
    covered: CoveredGap | None = None
    # Frozen values and skipped periods up to this ordinal need no attention.
    accepted_until: int = NEVER

    @classmethod
    def new(cls, n_variables: int) -> "Record":
        return cls(History.empty(n_variables), History.empty(n_variables))

    @property
    def has_results(self) -> bool:
        """Whether the series is calibrated, so that new rows would continue its run."""
        return self.phase in (Phase.RUNNING, Phase.HELD)

    @property
    def problem_status(self) -> str | None:
        """The status that says why the series is not running, if there is one."""
        return None if self.problem is None else self.problem[0]

    @property
    def is_rescaled(self) -> bool:
        """Whether the series is held until its whole history comes on a new scale."""
        return self.problem_status == "rescaled"

    @property
    def unconfirmed_ordinals(self) -> list[int]:
        """The ordinals of the rows that wait only for their dates to be confirmed."""
        is_unconfirmed = self.pending.complete & (self.phase is Phase.RUNNING)
        return list(self.pending.ordinals[is_unconfirmed])

    def resume(self) -> "Record":
        """Mark the series as running, after calibration or once its rows are fixed."""
        return self._replace(phase=Phase.RUNNING, problem=None)

    def hold(self, error: SeriesError) -> "Record":
        """Stop taking new rows. A series that is not running keeps its phase."""
        phase = Phase.HELD if self.has_results else self.phase
        return self._replace(phase=phase, problem=(error.status, Message(error)))

    def fail(self, error: SeriesError) -> "Record":
        """Record that the series cannot be run, so its data support no alarm."""
        phase = Phase.NEW if self.phase is Phase.NEW else Phase.FAILED
        alarms = tuple(alarm._replace(current_ordinal=NEVER) for alarm in self.alarms)
        problem = error.status, Message(error)
        return self._replace(phase=phase, problem=problem, alarms=alarms)

    def retire(self) -> "Record":
        return self._replace(phase=Phase.RETIRED, problem=None)

    def acknowledge(self, covered: CoveredGap | None) -> "Record":
        """Mark every alarm as acknowledged, and store the gap that this covers."""
        alarms = tuple(alarm._replace(acknowledged=True) for alarm in self.alarms)
        return self._replace(alarms=alarms, covered=covered)

    def accept(self, ordinal: int, gap: float) -> "Record":
        """Take the present detectable shift, units and gap as normal.

        Frozen values and skipped periods up to ``ordinal`` are accepted too.
        """
        sensitivity = self.sensitivity
        if sensitivity:
            sensitivity = sensitivity._replace(
                usual_shift=sensitivity.shift,
                accepted_shift=sensitivity.shift,
                tolerated_gap=_TOLERATED_MULTIPLE * gap,
                unit_factors=(1.0,) * len(sensitivity.unit_factors),
            )
        return self._replace(sensitivity=sensitivity, accepted_until=ordinal)
