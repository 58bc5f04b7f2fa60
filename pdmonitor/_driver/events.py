"""What the monitor reports as it goes."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True, slots=True)
class Event:
    """The base of all events.

    Attributes
    ----------
    time : Period, Timestamp or int
        The row's label.
    series : hashable or None
        The series' label in a panel.
    point : mapping
        The label along each swept dimension; empty without sweeps.
    kind : str
        "calibrated", "observed", "alarm", "finished", "revised" or "moved".
    """

    time: Any
    series: Hashable
    point: Mapping[str, Any]
    kind: ClassVar[str]


@dataclass(frozen=True, slots=True)
class Calibrated(Event):
    """Calibration is done; ``time`` is its last row.

    Attributes
    ----------
    m : int
        The number of calibration rows.
    beta : mapping
        The slope of each regressor.
    long_run_variance : float
        The variance component's estimate.
    choices : str
        The trend that was chosen and the rows that were set aside, in words.
    """

    m: int
    beta: Mapping[Hashable, float]
    long_run_variance: float
    choices: str = ""
    kind: ClassVar[str] = "calibrated"


@dataclass(frozen=True, slots=True)
class _Reading(Event):
    """The fields that `Observed` and `Alarm` share."""

    k: int
    residual: float
    statistic: float
    detector: float
    boundary: float
    alarm_probability: float | None
    p_value: float | None
    gap: float = math.nan


@dataclass(frozen=True, slots=True)
class Observed(_Reading):
    """One row has been monitored.

    Attributes
    ----------
    k : int
        The monitoring step, from 1.
    residual, statistic, detector, boundary : float
        The output of each stage.
    alarm_probability, p_value : float or None
        None with ``draws=0``, and for a boundary without p-values.
    gap : float
        y less its fitted line, in y's units.
    """

    kind: ClassVar[str] = "observed"


@dataclass(frozen=True, slots=True)
class Alarm(_Reading):
    """The detector has reached the boundary for the first time, outside any margin.

    It follows the `Observed` event of its row, and has the same attributes and three
    more. Only a live monitor fills in ``doubts`` and ``restated``.

    Attributes
    ----------
    doubts : tuple of str
        Signs that bad data raised it, such as a frozen price or an outlier.
    restated : bool
        Whether the alarm is in a row that had been monitored before, and arose only
        when the series was replayed after a restatement or ``forget``.
    reason : str
        Under the band and the z-score rule, the sign that raised it; otherwise empty.
    """

    doubts: tuple[str, ...] = field(default=(), compare=False)
    restated: bool = field(default=False, compare=False)
    reason: str = field(default="", compare=False)
    kind: ClassVar[str] = "alarm"


@dataclass(frozen=True, slots=True)
class Moved(Event):
    """The gap of an acknowledged series has changed. This describes, and is no test.

    Attributes
    ----------
    change : {"returned", "left", "widened"}
        "returned" if y has come back to its line. "left" if it has left the line again,
        or is now on the other side. "widened" if it is twice as far from the line as
        when it was acknowledged. "left" and "widened" end the acknowledgement.
    gap : float
        y less the line that alarmed, in y's units.
    message : str
        The change in words.
    doubts : tuple of str
        As for `Alarm`.
    """

    change: str
    gap: float
    message: str
    doubts: tuple[str, ...] = ()
    kind: ClassVar[str] = "moved"


@dataclass(frozen=True, slots=True)
class Finished(Event):
    """An episode is over: the data or the horizon ran out, or an alarm restarts it.

    Attributes
    ----------
    k : int
        The number of steps monitored.
    alarmed : bool
        Whether there was an alarm.
    """

    k: int
    alarmed: bool
    kind: ClassVar[str] = "finished"


@dataclass(frozen=True, slots=True)
class Revised(Event):
    """An update differed from rows seen before; ``time`` is the first of them.

    Attributes
    ----------
    count : int
        The number of values that differed, or were filled in late.
    restated : bool
        Whether the series was replayed on the new values, or kept the old ones.
    message : str
        What differed, in words.
    """

    count: int
    restated: bool
    message: str
    kind: ClassVar[str] = "revised"
