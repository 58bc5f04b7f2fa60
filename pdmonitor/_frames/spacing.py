"""The regular spacing of dates, skipped periods, and two rows in one period."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.findings import Finding
from pdmonitor._base.types import Bools, Ints
from pdmonitor._frames.calendar import EPOCH, Calendar

_LONGEST_HOLIDAY = 5  # business days
_SHORTEST_MONTH = 25  # days between two monthly rows, allowing for weekends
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

    ``sessions`` marks several rows a day, with a recurring break between days.
    """

    scale: str
    widest: int
    sessions: bool = False
    weekmask: str = "1111100"  # the business days, from Monday

    def measure(self, calendar: Calendar, ordinals: Ints) -> Ints:
        """Return the ordinals on this scale."""
        if self.scale == "ticks":
            return ordinals
        days = calendar.wall_clock(calendar.coordinate(ordinals)).astype(
            "datetime64[D]"
        )
        if self.scale == "business days":
            return np.asarray(np.busday_count(EPOCH, days, self.weekmask))
        if self.scale == "months":
            days = days.astype("datetime64[M]")
        counts: Ints = days.view(np.int64)
        return (counts + 3) // 7 if self.scale == "weeks" else counts  # from Monday

    def irregularity(self, calendar: Calendar, ordinals: Ints) -> Finding | None:
        """Report the first period with two rows or else the longest skip, if any."""
        if self.can_crowd and (crowded := self.crowded(calendar, ordinals)).any():
            before, after = ordinals[crowded.argmax() :][:2]
            message = self.crowding(calendar, before, after)
            text = f"{message} Each counts as a step; drop one if it is only a part."
            return Finding(kinds.REPEATED_PERIOD, None, text)
        text = self.longest_skip(calendar, ordinals)
        return Finding(kinds.SKIPPED_PERIODS, None, text) if text else None

    def fitted_to(self, calendar: Calendar, ordinals: Ints) -> "Spacing":
        """Return one series' spacing: beside a daily market, weekdays skip nothing."""
        own = (
            infer_spacing(calendar, ordinals)
            if self.irregularity(calendar, ordinals)
            else None
        )
        return own if own and own.scale == "business days" else self

    def longest_skip(self, calendar: Calendar, ordinals: Ints) -> str:
        """Describe the widest step between rows, if it skips periods."""
        scale = self.measure(calendar, ordinals)
        steps = scale[1:] - scale[:-1]
        count = int(np.count_nonzero(steps > self.widest))
        if not count:
            return ""
        before, after = ordinals[steps.argmax() :][:2]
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
            same &= (
                np.diff(local_days(calendar, ordinals)) < _SHORTEST_MONTH * self.widest
            )
        return same

    def crowding(self, calendar: Calendar, before: int, after: int) -> str:
        """Describe two rows inside one period."""
        period = self.scale[:-1] if self.widest == 1 else f"{self.widest} {self.scale}"
        return (
            f"The rows at {calendar.text(before)} and {calendar.text(after)} fall in "
            f"one period, as the data have a row every {period}."
        )


def local_days(calendar: Calendar, ordinals: Ints) -> Ints:
    """Return the days since 1970, in the data's time zone."""
    return Spacing("days", 1).measure(calendar, ordinals)


def period_name(calendar: Calendar, ordinals: Ints) -> str:
    """Return what one of some rows is called, such as "month"; by default "row"."""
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
        return _even_ordinals(ordinals, 0.5)
    days = local_days(calendar, ordinals)
    usual, scale = np.median(np.diff(days)), "days"
    if usual == 0:
        return _sessions(calendar, ordinals, days) or _even_ordinals(ordinals, 0.9)
    if usual < 4 and "0" in (mask := trading_days(days)):
        return Spacing("business days", _LONGEST_HOLIDAY + 1, weekmask=mask)
    if usual >= _SHORTEST_MONTH:
        scale = "months"
    elif usual % 7 == 0:
        scale = "weeks"
    steps = np.diff(Spacing(scale, 0).measure(calendar, ordinals))
    step = int(np.sort(steps)[(len(steps) - 1) // 2])
    return Spacing(scale, step) if step and np.mean(steps == step) >= 0.5 else None


def trading_days(days: Ints) -> str:
    """Mark with "1" each weekday, from Monday, that has rows in most weeks."""
    counts = np.bincount((np.unique(days) + 3) % 7, minlength=7)
    return "".join(str(int(2 * n >= counts.max())) for n in counts)


def _even_ordinals(ordinals: Ints, share: float) -> Spacing | None:
    """Return the smallest step as the spacing, if ``share`` of the steps equal it."""
    steps = np.diff(ordinals)
    step = int(steps.min())
    return Spacing("ticks", step) if np.mean(steps == step) >= share else None


def _sessions(calendar: Calendar, ordinals: Ints, days: Ints) -> Spacing | None:
    """Recognise nights or weekends: pauses that often begin at one time of day."""
    steps = np.diff(ordinals)
    closes = ordinals[:-1][steps > 1.5 * np.median(steps)]
    clock = calendar.wall_clock(calendar.coordinate(closes))
    _, counts = np.unique(clock - clock.astype("datetime64[D]"), return_counts=True)
    if counts.max(initial=0) < max(2, len(np.unique(days)) // 14):
        return None
    if "0" in (mask := trading_days(days)):
        return Spacing("business days", _LONGEST_HOLIDAY + 1, True, mask)
    return Spacing("days", 1, sessions=True)
