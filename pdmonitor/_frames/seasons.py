"""Which season a row is in, by its own local date or clock time."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.spacing import Spacing, infer_spacing, local_days, trading_days

_DAY = 86_400_000_000  # microseconds
_IN_A_YEAR = {"Q": 4, "M": 12, "months": 12}
# Intraday slots are finer than the step between rows, so that a session's short last
# bar gets its own slot, while a slightly late time stamp still rounds to its usual one.
_SLOTS_A_STEP = 4
_MOST_SLOTS = 4_000_000
_MOST_HOLIDAYS = 12  # by which a year's trading days fall short of 52 weeks'


@dataclass(frozen=True)
class Seasons:
    """A rule that gives each row one of ``slots`` numbers. Some may never occur.

    The ``kind`` is one of:

    - "weekday";
    - "year": equal parts of a year;
    - "clock": equal parts of ``length`` microseconds of local time;
    - "steps": the months, trading days or numbers of ``spacing``, in turn;
    - "rows": the rows in turn, where no calendar applies.
    """

    kind: str
    period: int  # about how many seasons occur
    slots: int
    length: int = 0
    spacing: Spacing | None = None

    @classmethod
    def in_turn(cls, period: int, spacing: Spacing | None) -> "Seasons":
        """Return the rule for a cycle that is no day, week or year of the calendar."""
        if spacing is None or spacing.sessions:
            return cls("rows", period, period)
        return cls("steps", period, period, spacing=spacing)

    def of(self, calendar: Calendar, ordinals: Ints, rows: Ints) -> Ints:
        """Return the slots of some rows, given their ordinals and their positions."""
        if self.kind == "clock":
            share = _local_time(calendar, ordinals) % self.length / self.length
            counts = np.floor(share * self.slots + 0.5).astype(np.int64)
        elif self.kind == "weekday":
            counts = local_days(calendar, ordinals)
        elif self.kind == "year":
            counts = self._parts_of_year(local_days(calendar, ordinals))
        elif spacing := self.spacing:
            step = 1 if spacing.scale == "business days" else spacing.widest
            counts = spacing.measure(calendar, ordinals) // step
        else:
            counts = rows
        return np.asarray(counts % self.slots)

    def _parts_of_year(self, days: Ints) -> Ints:
        years = days.view("datetime64[D]").astype("datetime64[Y]")
        first, after = (
            (years + n).astype("datetime64[D]").view(np.int64) for n in (0, 1)
        )
        day = days - first
        if self.slots > 53:  # single days: 25 December is the same in a leap year
            day -= (after - first == 366) & (day > 58)
        parts: Ints = day * self.slots // max(364, self.slots)
        return np.minimum(parts, self.slots - 1)


def _local_time(calendar: Calendar, ordinals: Ints) -> Ints:
    local = calendar.wall_clock(calendar.coordinate(ordinals))
    return np.asarray(local.astype("datetime64[us]").view(np.int64))


def infer_seasons(asked: int | None, calendar: Calendar, ordinals: Ints) -> Seasons:
    """Return the rule for ``asked`` rows a cycle or, for None, the dates' own cycle."""
    found, spacing = None, infer_spacing(calendar, ordinals)
    if calendar.kind != "integer" and len(ordinals) > 2:
        days = local_days(calendar, ordinals)
        usual = float(np.median(np.diff(days)))
        if asked == 12 and 0 < usual <= 7:  # the months of daily or weekly rows
            found = Seasons.in_turn(12, Spacing("months", 1))
        elif usual == 0:
            found = _intraday_seasons(
                asked, _local_time(calendar, ordinals), days, spacing
            )
        elif usual < 4:
            found = _daily_seasons(asked, days)
        elif spacing is not None:
            found = _yearly_seasons(asked, calendar, spacing)
    if found:
        return found
    if asked is None:
        raise InputError(
            "seasonal=True needs quarterly, monthly, weekly, daily or intraday dates. "
            "For these, give the number of rows in a cycle, as in seasonal=4."
        )
    return Seasons.in_turn(asked, spacing)


def _intraday_seasons(
    asked: int | None, times: Ints, days: Ints, spacing: Spacing | None
) -> Seasons | None:
    """Return the rule for intraday rows, or None if none fits ``asked``."""
    step = max(1, round(np.median(np.diff(times)[np.diff(days) == 0])))
    per_day = round(np.median(np.unique(days, return_counts=True)[1]))
    per_week = per_day * trading_days(days).count("1")
    if asked in (None, per_day):
        length = _DAY
    elif asked == per_week:
        length = 7 * _DAY
    elif 7 * _DAY % (asked * step) == 0 or (spacing and not spacing.sessions):
        length = asked * step
    else:
        return None
    slots = _SLOTS_A_STEP * max(1, round(length / step))
    period = asked or per_day
    return Seasons("clock", period, slots, length) if slots <= _MOST_SLOTS else None


def _daily_seasons(asked: int | None, days: Ints) -> Seasons | None:
    """Return the rule for daily rows, or None if none fits ``asked``."""
    per_week = trading_days(days).count("1")
    if asked is None or asked in (per_week, 7):
        return Seasons("weekday", asked or per_week, 7)
    is_trading_year = per_week < 7 and -2 <= per_week * 52 - asked <= _MOST_HOLIDAYS
    if is_trading_year or asked in (365, 366):
        return Seasons("year", asked, min(asked, 365))
    return None


def _yearly_seasons(
    asked: int | None, calendar: Calendar, spacing: Spacing
) -> Seasons | None:
    """Return the yearly rule for weekly, monthly or quarterly rows, or None."""
    unit = spacing.scale
    if unit == "ticks" and calendar.kind == "period":
        unit = calendar.frequency.split("-")[0]
    is_weekly = unit in ("W", "weeks")
    period, left = divmod(52 if is_weekly else _IN_A_YEAR.get(unit, 0), spacing.widest)
    if period < 2 or left:
        return None
    if not is_weekly:
        return Seasons.in_turn(period, spacing) if asked is None else None
    if asked in (None, period):
        return Seasons("year", period, period)
    return None
