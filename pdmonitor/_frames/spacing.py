"""The regular spacing of dates, skipped periods, and two rows in one period."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.findings import Finding
from pdmonitor._base.types import Bools, Ints
from pdmonitor._frames.calendar import EPOCH, Calendar

_LONGEST_HOLIDAY = 5  # business days
_SHORTEST_MONTH = 25  # days between two monthly rows, allowing for weekends
_DAYS_FROM_MONDAY = 3  # 1 January 1970, the day numbered zero, was a Thursday
# The least and the most days from one period to the next.
_PERIOD_DAYS = {
    "day": (1, 1),
    "week": (7, 7),
    "month": (_SHORTEST_MONTH, 35),
    "quarter": (85, 98),
    "year": (360, 370),
}


@dataclass(frozen=True)
class Spacing:
    """The scale on which rows are evenly spaced, and the widest step that is normal.

    The ``scale`` is "days", "business days", "weeks", "months", or "ticks" for the
    ordinals themselves. ``sessions`` marks several rows a day, with a recurring break
    between days.
    """

    scale: str
    widest: int
    sessions: bool = False
    weekmask: str = "1111100"  # the business days, from Monday

    def measure(self, calendar: Calendar, ordinals: Ints) -> Ints:
        """Convert ordinals to counts of this scale's unit."""
        if self.scale == "ticks":
            return ordinals
        local_times = calendar.wall_clock(calendar.coordinate(ordinals))
        days = local_times.astype("datetime64[D]")
        if self.scale == "business days":
            return np.asarray(np.busday_count(EPOCH, days, self.weekmask))
        if self.scale == "months":
            days = days.astype("datetime64[M]")
        counts: Ints = days.view(np.int64)
        if self.scale == "weeks":
            return (counts + _DAYS_FROM_MONDAY) // 7
        return counts

    def irregularity(self, calendar: Calendar, ordinals: Ints) -> Finding | None:
        """Report the first period with two rows or else the longest skip, if any."""
        if self.can_crowd:
            crowded = self.crowded(calendar, ordinals)
            if crowded.any():
                row = crowded.argmax()
                fault = self.crowding(calendar, ordinals[row], ordinals[row + 1])
                text = f"{fault} Each counts as a step; drop one if it is only a part."
                return Finding(kinds.REPEATED_PERIOD, None, text)
        text = self.longest_skip(calendar, ordinals)
        return Finding(kinds.SKIPPED_PERIODS, None, text) if text else None

    def fitted_to(self, calendar: Calendar, ordinals: Ints) -> "Spacing":
        """Return the spacing by which to judge one series of a panel.

        That is the panel's spacing, unless the series has rows only on business days.
        Its weekends are then no skips, even if other series have rows on every day.
        """
        if not self.irregularity(calendar, ordinals):
            return self
        series_spacing = infer_spacing(calendar, ordinals)
        if series_spacing and series_spacing.scale == "business days":
            return series_spacing
        return self

    def longest_skip(self, calendar: Calendar, ordinals: Ints) -> str:
        """Describe the widest step between rows, if it skips periods."""
        measured = self.measure(calendar, ordinals)
        steps = measured[1:] - measured[:-1]
        count = int(np.count_nonzero(steps > self.widest))
        if not count:
            return ""
        row = steps.argmax()
        before = ordinals[row]
        after = ordinals[row + 1]
        others = f", the largest of {count} skips" if count > 1 else ""
        return (
            f"Periods are skipped between {calendar.text(before)} and "
            f"{calendar.text(after)}{others}. "
            "The rows are treated as consecutive; add the missing ones if you have "
            "them."
        )

    @property
    def can_crowd(self) -> bool:
        """Whether two different dates can fall in one period."""
        return self.scale in ("months", "weeks")

    def crowded(self, calendar: Calendar, ordinals: Ints) -> Bools:
        """Return which rows, from the second on, are in the previous row's period."""
        same = np.diff(self.measure(calendar, ordinals)) < self.widest
        if self.scale == "months":
            # Rows on the 1st and the 31st of a month may stand for different months.
            days_apart = np.diff(local_days(calendar, ordinals))
            same &= days_apart < _SHORTEST_MONTH * self.widest
        return same

    def crowding(self, calendar: Calendar, before: int, after: int) -> str:
        """Describe two rows inside one period."""
        if self.widest == 1:
            period = self.scale.removesuffix("s")
        else:
            period = f"{self.widest} {self.scale}"
        return (
            f"The rows at {calendar.text(before)} and {calendar.text(after)} fall in "
            f"one period, as the data have a row every {period}."
        )


def local_days(calendar: Calendar, ordinals: Ints) -> Ints:
    """Return the days since 1970, in the data's time zone."""
    return Spacing("days", 1).measure(calendar, ordinals)


def period_name(calendar: Calendar, ordinals: Ints) -> str:
    """Return the name of the step between rows, such as "month", or else "row"."""
    if calendar.kind == "integer":
        return "row"
    usual_days = np.median(np.diff(local_days(calendar, ordinals)))
    for name, (least, most) in _PERIOD_DAYS.items():
        if least <= usual_days <= most:
            return name
    return "row"


def infer_spacing(calendar: Calendar, ordinals: Ints) -> Spacing | None:
    """Return the spacing of sorted ordinals, or None if they have no regular one."""
    if len(ordinals) < 3:
        return None
    if (
        calendar.kind == "integer"
        and ordinals[0] > 100_000
        and (ordinals % 100).max() <= 31
    ):
        return None  # dates written as 199612 or 19961231
    if calendar.kind != "datetime" and calendar.frequency != "D":
        return _even_ordinals(ordinals, share=0.5)
    days = local_days(calendar, ordinals)
    usual_days = np.median(np.diff(days))
    if usual_days == 0:
        sessions = _sessions(calendar, ordinals, days)
        return sessions or _even_ordinals(ordinals, share=0.9)
    if usual_days < 4:
        weekmask = trading_days(days)
        if "0" in weekmask:
            return Spacing("business days", _LONGEST_HOLIDAY + 1, weekmask=weekmask)
    if usual_days >= _SHORTEST_MONTH:
        scale = "months"
    elif usual_days % 7 == 0:
        scale = "weeks"
    else:
        scale = "days"
    steps = np.diff(Spacing(scale, 0).measure(calendar, ordinals))
    median_step = int(np.sort(steps)[(len(steps) - 1) // 2])
    if median_step and np.mean(steps == median_step) >= 0.5:
        return Spacing(scale, median_step)
    return None


def trading_days(days: Ints) -> str:
    """Mark with "1" each weekday, from Monday, that has rows in most weeks."""
    weekdays = (np.unique(days) + _DAYS_FROM_MONDAY) % 7
    counts = np.bincount(weekdays, minlength=7)
    return "".join("1" if 2 * count >= counts.max() else "0" for count in counts)


def _even_ordinals(ordinals: Ints, share: float) -> Spacing | None:
    """Return the smallest step as the spacing, if ``share`` of the steps equal it."""
    steps = np.diff(ordinals)
    step = int(steps.min())
    return Spacing("ticks", step) if np.mean(steps == step) >= share else None


def _sessions(calendar: Calendar, ordinals: Ints, days: Ints) -> Spacing | None:
    """Return the spacing of intraday rows that pause for nights or weekends, or None.

    Such pauses are recognised because they often begin at the same time of day.
    """
    steps = np.diff(ordinals)
    closes = ordinals[:-1][steps > 1.5 * np.median(steps)]
    clock = calendar.wall_clock(calendar.coordinate(closes))
    times_of_day = clock - clock.astype("datetime64[D]")
    _, counts = np.unique(times_of_day, return_counts=True)
    fortnights = len(np.unique(days)) // 14
    if counts.max(initial=0) < max(2, fortnights):
        return None
    weekmask = trading_days(days)
    if "0" in weekmask:
        widest = _LONGEST_HOLIDAY + 1
        return Spacing("business days", widest, sessions=True, weekmask=weekmask)
    return Spacing("days", 1, sessions=True)
