"""Which season a row is in, by its own local date or clock time."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import MICROSECONDS_A_DAY, Calendar
from pdmonitor._frames.spacing import Spacing, infer_spacing, local_days, trading_days

_MICROSECONDS_A_WEEK = 7 * MICROSECONDS_A_DAY
_LEAP_DAY = 59  # 29 February, counting the days of the year from zero
_IN_A_YEAR = {"Q": 4, "M": 12, "months": 12}
# Intraday slots are finer than the step between rows, so that a session's short last
# bar gets its own slot, while a slightly late time stamp still rounds to its usual one.
_SLOTS_A_STEP = 4
_MOST_SLOTS = 4_000_000
_MOST_HOLIDAYS = 12  # a trading year may have this many days fewer than 52 weeks have


@dataclass(frozen=True)
class Seasons:
    """A rule that assigns each row to one of ``slots`` seasons. Some may stay empty.

    The ``kind`` is one of:

    - "weekday": the days of the week;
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
        """Return a rule whose cycle is ``period`` steps of the spacing, or rows."""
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
        elif self.spacing is not None:
            spacing = self.spacing
            step = 1 if spacing.scale == "business days" else spacing.widest
            counts = spacing.measure(calendar, ordinals) // step
        else:
            counts = rows
        return np.asarray(counts % self.slots)

    def _parts_of_year(self, days: Ints) -> Ints:
        """Return in which of ``slots`` equal parts of its year each day falls."""
        years = days.view("datetime64[D]").astype("datetime64[Y]")
        new_year = years.astype("datetime64[D]").view(np.int64)
        next_new_year = (years + 1).astype("datetime64[D]").view(np.int64)
        day = days - new_year
        if self.slots > 53:  # finer than weeks: keep 25 December's slot in a leap year
            is_leap_year = next_new_year - new_year == 366
            day -= is_leap_year & (day >= _LEAP_DAY)
        parts: Ints = day * self.slots // max(364, self.slots)
        return np.minimum(parts, self.slots - 1)


def _local_time(calendar: Calendar, ordinals: Ints) -> Ints:
    """Return the microseconds since 1970 on the clocks of the data's time zone."""
    local = calendar.wall_clock(calendar.coordinate(ordinals))
    return np.asarray(local.astype("datetime64[us]").view(np.int64))


def infer_seasons(asked: int | None, calendar: Calendar, ordinals: Ints) -> Seasons:
    """Return the rule for a cycle of ``asked`` rows.

    If ``asked`` is None, the cycle is the day, week or year that suits the dates.
    """
    spacing = infer_spacing(calendar, ordinals)
    seasons = None
    if calendar.kind != "integer" and len(ordinals) > 2:
        days = local_days(calendar, ordinals)
        usual_days = float(np.median(np.diff(days)))
        if asked == 12 and 0 < usual_days <= 7:  # the months of daily or weekly rows
            seasons = Seasons.in_turn(12, Spacing("months", 1))
        elif usual_days == 0:
            times = _local_time(calendar, ordinals)
            seasons = _intraday_seasons(asked, times, days, spacing)
        elif usual_days < 4:
            seasons = _daily_seasons(asked, days)
        elif spacing is not None:
            seasons = _yearly_seasons(asked, calendar, spacing)
    if seasons:
        return seasons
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
    steps_within_days = np.diff(times)[np.diff(days) == 0]
    step = max(1, round(np.median(steps_within_days)))
    _, rows_by_day = np.unique(days, return_counts=True)
    per_day = round(np.median(rows_by_day))
    per_week = per_day * trading_days(days).count("1")
    if asked in (None, per_day):
        length = MICROSECONDS_A_DAY
    elif asked == per_week:
        length = _MICROSECONDS_A_WEEK
    elif _MICROSECONDS_A_WEEK % (asked * step) == 0 or (
        spacing and not spacing.sessions
    ):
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
    holidays = per_week * 52 - asked  # can be -2, as a year is 52 weeks and 1 or 2 days
    is_trading_year = per_week < 7 and -2 <= holidays <= _MOST_HOLIDAYS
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
    units_a_year = 52 if is_weekly else _IN_A_YEAR.get(unit, 0)
    period, remainder = divmod(units_a_year, spacing.widest)
    if period < 2 or remainder:
        return None
    if not is_weekly:
        return Seasons.in_turn(period, spacing) if asked is None else None
    if asked in (None, period):
        return Seasons("year", period, period)
    return None
