"""One live series: its engine, all that it has seen, and the rules for new rows."""

import bisect
import math
from array import array
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._engine import Engine, Paths
from pdmonitor._errors import InputError, SeriesError
from pdmonitor._events import Event, Finished, row_events
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.columns import LARGEST_VALUE, as_number, bad_cell
from pdmonitor._frames.spacing import Spacing, skip_message
from pdmonitor._live.arrivals import Arrival
from pdmonitor._types import Floats

# Writing a value as text and reading it back can move its last digits.
_SAME_VALUE = 1e-12


@dataclass(frozen=True)
class Rules:
    """The settings that decide whether a row is accepted."""

    calendar: Calendar
    spacing: Spacing | None
    horizon: int | None
    drop_missing: bool


class Admitted(NamedTuple):
    """The rows of an update that are new."""

    ticks: list[int]
    values: list[list[float]]
    incomplete: set[int]
    skip: str


class Step(NamedTuple):
    """An update that has been computed, and not yet applied."""

    admitted: Admitted
    engine: Engine
    table: bytes
    events: list[Event]


@dataclass
class Track:
    """A series under watch. ``table`` holds y, x and the paths, row after row."""

    label: Any
    engine: Engine
    m: int
    estimates: dict[str, Any]
    ticks: "array[int]"
    table: "array[float]"
    incomplete: set[int] = field(default_factory=set)

    @property
    def width(self) -> int:
        return len(self.table) // len(self.ticks)

    def history(self) -> Floats:
        """Return a copy of the table, as (row, column)."""
        return np.array(self.table).reshape(-1, self.width)

    def admit(self, arrival: Arrival, rules: Rules) -> Admitted:
        """Pick out the new rows, refusing any that contradict the past."""
        text, last = rules.calendar.text, self.ticks[-1]
        ticks, values, incomplete = [], [], set()
        for tick, cells in arrival.rows:
            numbers, gap = self._numbers(arrival, tick, cells, rules.calendar)
            if tick <= last and self._was_seen(arrival, tick, numbers, rules.calendar):
                continue
            if gap is not None:
                known = tick in self.incomplete or tick < self.ticks[0]
                if not (rules.drop_missing or known):
                    raise bad_cell(arrival.names[gap], text(tick), math.nan)
                incomplete.add(tick)
            elif tick < last:
                raise InputError(
                    f"The row at {text(tick)} is out of order: the monitor has already "
                    f"reached {text(last)}. Leave it out, or calibrate again."
                )
            else:
                ticks.append(tick)
                values.append(numbers)
        if not ticks:
            return Admitted(ticks, values, incomplete, "")

        if rules.horizon is not None and self.engine.k + len(ticks) > rules.horizon:
            room = rules.horizon - self.engine.k
            raise InputError(
                f"The row at {text(ticks[room])} is past the horizon of "
                f"{rules.horizon} steps, which is all that alpha covers. End the rows "
                f"at {text([last, *ticks][room])}, and calibrate anew for later ones."
            )
        passed = []
        if self.incomplete or incomplete:
            unfilled = (self.incomplete | incomplete).difference(ticks)
            passed = sorted(tick for tick in unfilled if last < tick < ticks[-1])
        if passed and not rules.drop_missing:
            raise SeriesError(
                f"The row at {text(passed[0])} still has a missing value. Fill it in, "
                "or calibrate with missing='drop' to leave out incomplete rows."
            )
        return Admitted(
            ticks, values, incomplete, _skip([last, *ticks, *passed], rules)
        )

    @staticmethod
    def _numbers(
        arrival: Arrival, tick: int, cells: list[Any], calendar: Calendar
    ) -> tuple[list[float], int | None]:
        """Return a row as numbers, and which of them is missing, if any."""
        numbers, gap = [], None
        for n, cell in enumerate(cells):
            number = as_number(cell)
            if number is None or abs(number) >= LARGEST_VALUE:
                raise bad_cell(arrival.names[n], calendar.text(tick), cell)
            if gap is None and math.isnan(number):
                gap = n
            numbers.append(number)
        return numbers, gap

    def _was_seen(
        self, arrival: Arrival, tick: int, numbers: list[float], calendar: Calendar
    ) -> bool:
        row = bisect.bisect_left(self.ticks, tick)
        if self.ticks[row] != tick:
            return False
        first = row * self.width
        for n, new in enumerate(numbers):
            old = self.table[first + n]
            if not math.isclose(old, new, rel_tol=_SAME_VALUE):
                raise InputError(
                    f"Column {arrival.names[n]!r} at {calendar.text(tick)} was revised "
                    f"from {old!r} to {float(new)!r}. Pass only the new rows, or "
                    "calibrate again on the revised data."
                )
        return True

    def compute(self, admitted: Admitted, rules: Rules) -> Step:
        """Advance a copy of the engine over the new rows."""
        if not admitted.ticks:
            return Step(admitted, self.engine, b"", [])
        engine, n_values = self.engine.fork(), len(admitted.values[0])
        table = np.empty((self.width, len(admitted.ticks)))
        table.T[:, :n_values] = admitted.values
        times = [rules.calendar.label(tick) for tick in admitted.ticks]
        events: list[Event] = []
        for span, (paths,) in engine.run(table[:1], table[None, 1:n_values]):
            for column, path in enumerate(paths, n_values):
                table[column, span] = np.nan if path is None else path
            first, alarm = self.engine.k + span.start + 1, int(engine.alarm_step()[0])
            events += row_events(paths, times[span], self.label, {}, first, alarm)
        if engine.k == rules.horizon:
            events.append(Finished(times[-1], self.label, {}, engine.k, bool(alarm)))
        return Step(admitted, engine, table.T.tobytes(), events)

    def alarmed(self) -> bool:
        return bool(self.engine.alarm_step()[0])

    def apply(self, step: Step) -> None:
        """Make a computed update the present."""
        self.engine = step.engine
        self.ticks.extend(step.admitted.ticks)
        self.table.frombytes(step.table)
        self.incomplete |= step.admitted.incomplete
        self.incomplete.difference_update(step.admitted.ticks)


def calibration_table(values: Floats, residual: Floats) -> "array[float]":
    """Return a track's table for (variable, row) calibration values."""
    table = np.full((values.shape[1], len(values) + len(Paths._fields)), np.nan)
    table[:, : len(values)] = values.T
    table[:, len(values) + Paths._fields.index("residual")] = residual
    return array("d", table.tobytes())


def _skip(ticks: list[int], rules: Rules) -> str:
    gap = rules.spacing and rules.spacing.first_gap(rules.calendar, sorted(ticks))
    return skip_message(rules.calendar, *gap) if gap else ""
