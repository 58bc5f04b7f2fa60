"""Whether time labels are regular, and where they skip."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._frames.calendar import EPOCH, Calendar
from pdmonitor._types import Ints

_LONGEST_HOLIDAY = 5  # business days


@dataclass(frozen=True)
class Spacing:
    """The scale on which rows are evenly spaced, and the widest gap that is normal."""

    scale: str
    widest: int

    def measure(self, calendar: Calendar, ticks: Ints) -> Ints:
        """Return the ticks on this scale."""
        if self.scale == "ticks":
            return ticks
        days = calendar.wall_clock(calendar.coordinate(ticks)).astype("datetime64[D]")
        if self.scale == "business days":
            return np.asarray(np.busday_count(EPOCH, days))
        unit = "M" if self.scale == "months" else "D"
        return np.asarray(days.astype(f"datetime64[{unit}]").view(np.int64))

    def first_gap(self, calendar: Calendar, ticks: list[int]) -> tuple[int, int] | None:
        """Return the first two neighbours that are further apart than is normal."""
        scale = self.measure(calendar, np.array(ticks)).tolist()
        for n in range(1, len(ticks)):
            if scale[n] - scale[n - 1] > self.widest:
                return ticks[n - 1], ticks[n]
        return None


def infer_spacing(calendar: Calendar, ticks: Ints) -> Spacing | None:
    """Return the spacing of sorted ticks, or None if they have no regular one."""
    if len(ticks) < 3:
        return None
    scale, share = "ticks", 0.5
    if calendar.kind == "integer" and ticks[0] > 100_000 and (ticks % 100).max() <= 31:
        return None  # dates written as 199612 or 19961231
    if calendar.kind == "datetime" or calendar.frequency == "D":
        days = Spacing("days", 1).measure(calendar, ticks)
        closest = np.diff(days).min()
        if closest >= 25:
            scale = "months"
        elif closest == 0:
            share = 0.9  # nights and weekends are no gaps in trading hours
        elif closest < 4 and len(np.unique(days[:400] % 7)) < 7:
            return Spacing("business days", _LONGEST_HOLIDAY + 1)
        else:
            scale = "days"
    steps = np.diff(Spacing(scale, 0).measure(calendar, ticks))
    step = int(steps.min())
    return Spacing(scale, step) if np.mean(steps == step) >= share else None


def skip_message(calendar: Calendar, before: int, after: int) -> str:
    """Describe a gap between two consecutive rows."""
    return (
        f"Periods are skipped between {calendar.text(before)} and "
        f"{calendar.text(after)}. The rows are treated as consecutive; add the "
        "missing ones if you have them."
    )
