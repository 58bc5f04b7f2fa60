"""When a lone run's y left its line, was furthest from it, and came back."""

import numpy as np
import pandas as pd

from pdmonitor._base.text import gap_text
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.tolerance_band import RECENT_ROWS
from pdmonitor._results.lines import (
    FAR_OUT,
    in_force,
)
from pdmonitor._results.view import View
from pdmonitor._results.wording import gap_words

# In standard deviations of the calibration. y is at its line within the first, and has
# left it beyond the second.
_AT_LINE, _AWAY = 1.0, 3.0


def told(view: View, onset: int) -> tuple[str, bool]:
    """Tell of the largest gap; also return whether that sentence gives ``onset``."""
    if not view.has_whole_paths:
        return "", False
    force = in_force(view)
    if not (rows := np.flatnonzero(np.isfinite(force.z[0]))).size:
        return "", False
    gaps, z, y = view.flat("gap")[0], force.z[0], view.y_names()[0]
    # Each calibration has its own scale, so these two can be different rows.
    widest, rarest = (rows[np.abs(each[rows]).argmax()] for each in (gaps, z))
    far = rows[(np.abs(z[rows]) > FAR_OUT) & (np.abs(gaps[rows]) > view.margins[0])]
    at = far[np.abs(z[far]).argmax()] if far.size else widest
    episode = force.episode[0, at]
    scale, date = gaps[at] / z[at] if z[at] else np.nan, view.text(view.grid[at])
    scope = "Over the whole period, " if view.episodes.has_alarm.sum() > 1 else ""
    if not far.size:
        size = (
            gap_words(gaps[at], scale)
            if at == rarest
            else gap_text(gaps[at], "its line")
        )
        has_pause = view.settings.restart and view.alarmed()[0]
        if has_pause or view.last_rows[0] > view.grid[rows[-1]]:
            scope = "While it was monitored, "
        return f"{scope}{y} was never further than {size}, at {date}.", False

    rows = rows[force.episode[0, rows] == episode]
    if view.settings.restart and view.episodes.has_alarm[0, episode]:
        # Later rows are not measured from this line.
        scope = f"Up to the alarm at {view.text(view.grid[rows[-1]])}, "
    before = gaps[: rows[0]][np.isfinite(gaps[: rows[0]])][-1] / scale
    course = _Course(view, view.grid[rows], z[rows], int(np.searchsorted(rows, at)))
    left, has_onset = course.departure(onset)
    unit = ", in standard deviations," if at != widest else ""
    words = f"{course.leaving(left, before)}{unit} at {date}, "
    words += gap_words(gaps[at], scale, "it") + course.coming_back(left)
    if (earlier := far[far < rows[0]]).size:
        date = view.text(view.grid[earlier[np.abs(z[earlier]).argmax()]])
        words += f". It had also been far from an earlier line, at {date}"
    return f"{scope}{y} {words}.", has_onset


class _Course:
    """One episode's gaps in standard deviations, around the row ``peak``."""

    def __init__(self, view: View, ordinals: Ints, z: Floats, peak: int) -> None:
        self.text, self.ordinals, self.size, self.peak = (
            view.text,
            ordinals,
            np.abs(z),
            peak,
        )
        medians = pd.Series(self.size).rolling(RECENT_ROWS, center=True).median()
        self.lasting = np.minimum(medians.to_numpy(), self.size)
        self.is_at_line = (medians.to_numpy() <= _AT_LINE) & (self.size <= 2 * _AT_LINE)
        self.since = np.flatnonzero(self.is_at_line[:peak]).max(initial=0)

    def departure(self, onset: int) -> tuple[int, bool]:
        """Return the ordinal at which y left its line, and whether it is ``onset``."""
        ordinals, since = self.ordinals, self.since
        is_late = (self.size[since : np.searchsorted(ordinals, onset)] > FAR_OUT).any()
        if ordinals[since] <= onset <= ordinals[self.peak] and not is_late:
            return onset, True
        return int(ordinals[since + np.argmax(self.size[since:] > _AWAY)]), False

    def leaving(self, left: int, before: float) -> str:
        """Tell of the way to the peak; ``before`` is the gap before the episode."""
        is_sudden, date = left == self.ordinals[self.peak], self.text(left)
        if (earlier := self._first(self.lasting[: self.since] > _AWAY, 0)) is not None:
            again = "" if is_sudden else f" left it again around {date},"
            return (
                f"was off its line by {self.text(self.ordinals[earlier])}, came back,"
                f"{again} and was furthest from it"
            )
        nearest = min(abs(before), self.size[: self.peak + 1].min())
        if left == self.ordinals[0] and nearest > 2 * _AT_LINE:
            return f"was off its line by {date}, and furthest from it"
        if is_sudden:
            return "was furthest from its line"
        return f"left its line around {date} and was furthest from it"

    def coming_back(self, left: int) -> str:
        """Tell of any return after the peak, and of a later departure."""
        if (back := self._first(self.is_at_line, self.peak)) is None:
            return ""
        words = f"; it was back by {self.text(self.ordinals[back])}"
        if left == self.ordinals[self.peak] and back == self.peak + 1:
            words = ", for that one row"
        if (again := self._first(self.lasting > FAR_OUT, back)) is not None:
            words += f", and was far from it again by {self.text(self.ordinals[again])}"
        return words

    @staticmethod
    def _first(mask: Bools, start: int) -> int | None:
        later = np.flatnonzero(mask[start:])
        return start + int(later[0]) if later.size else None
