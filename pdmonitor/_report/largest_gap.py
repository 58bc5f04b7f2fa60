"""When a lone run's y left its line, was furthest from it, and came back."""

import numpy as np
import pandas as pd

from pdmonitor._base.text import gap_text
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.tolerance_band import RECENT_ROWS
from pdmonitor._results.lines import FAR_OUT, in_force
from pdmonitor._results.view import View
from pdmonitor._results.wording import gap_words

# These are absolute gaps, in standard deviations of the calibration.
_AT_LINE = 1.0  # y is at its line while the median of the nearby gaps is within this,
_NEAR_LINE = 2.0  # and the row's own gap is within this.
_AWAY = 3.0  # y has left its line beyond this.


def told(view: View, onset: int) -> tuple[str, bool]:
    """Return a sentence on the largest gap, and whether it gives the date ``onset``.

    ``onset`` is the ordinal at which `diagnose` finds the break to begin, or `NEVER`.
    """
    if not view.has_whole_paths:
        return "", False
    z = in_force(view).z[0]
    rows = np.flatnonzero(np.isfinite(z))
    if not rows.size:
        return "", False
    gaps = view.flat("gap")[0]
    is_far = (np.abs(z[rows]) > FAR_OUT) & (np.abs(gaps[rows]) > view.margins[0])
    if not is_far.any():
        return _never_far(view, rows), False
    return _went_far(view, rows, rows[is_far], onset)


def _largest(values: Floats, rows: Ints) -> int:
    """Return the one of some rows that has the largest absolute value."""
    return int(rows[np.abs(values[rows]).argmax()])


def _scope(view: View) -> str:
    """Return opening words that keep the sentence apart from the latest alarm."""
    return "Over the whole period, " if view.episodes.has_alarm.sum() > 1 else ""


def _never_far(view: View, rows: Ints) -> str:
    """Give the widest gap in the monitored ``rows``, none of which is far out."""
    gaps = view.flat("gap")[0]
    z = in_force(view).z[0]
    widest = _largest(gaps, rows)
    # Each calibration has its own scale, so another row may have a larger z-score.
    # The z-score of this one would then understate how far y went.
    size = gap_text(gaps[widest], "its line")
    if widest == _largest(z, rows) and z[widest]:
        size = gap_words(gaps[widest], gaps[widest] / z[widest])
    scope = _scope(view)
    has_pause = view.settings.restart and view.alarmed()[0]
    if has_pause or view.last_rows[0] > view.grid[rows[-1]]:
        scope = "While it was monitored, "
    date = view.text(view.grid[widest])
    return f"{scope}{view.y_names()[0]} was never further than {size}, at {date}."


def _went_far(view: View, rows: Ints, far_rows: Ints, onset: int) -> tuple[str, bool]:
    """Describe the episode with the largest z-score, and return as `told` does."""
    gaps = view.flat("gap")[0]
    lines = in_force(view)
    z = lines.z[0]
    peak = _largest(z, far_rows)
    scale = gaps[peak] / z[peak]
    episode = lines.episode[0, peak]
    episode_rows = rows[lines.episode[0, rows] == episode]
    ordinals = view.grid[episode_rows]

    scope = _scope(view)
    if view.settings.restart and view.episodes.has_alarm[0, episode]:
        # Later rows are not measured from this line.
        scope = f"Up to the alarm at {view.text(ordinals[-1])}, "

    earlier_gaps = gaps[: episode_rows[0]]
    z_before = earlier_gaps[np.isfinite(earlier_gaps)][-1] / scale
    peak_in_episode = int(np.searchsorted(episode_rows, peak))
    course = _Course(view, ordinals, z[episode_rows], peak_in_episode)
    departure, has_onset = course.departure(onset)

    words = course.leaving(departure, z_before)
    if peak != _largest(gaps, rows):  # a gap from another line is wider in y's units
        words += ", in standard deviations,"
    words += f" at {view.text(view.grid[peak])}, {gap_words(gaps[peak], scale, 'it')}"
    words += course.coming_back(departure)
    earlier_far_rows = far_rows[far_rows < episode_rows[0]]
    if earlier_far_rows.size:
        date = view.text(view.grid[_largest(z, earlier_far_rows)])
        words += f". It had also been far from an earlier line, at {date}"
    return f"{scope}{view.y_names()[0]} {words}.", has_onset


class _Course:
    """The path of one episode's z-scores, whose largest is at the position ``peak``."""

    def __init__(self, view: View, ordinals: Ints, z: Floats, peak: int) -> None:
        self._view = view
        self._ordinals = ordinals
        self._peak = peak
        self._size = np.abs(z)
        # A rolling median keeps a single row from counting as a departure or a return.
        windows = pd.Series(self._size).rolling(RECENT_ROWS, center=True)
        medians = windows.median().to_numpy()
        self._lasting_size = np.minimum(medians, self._size)
        self._is_at_line = (medians <= _AT_LINE) & (self._size <= _NEAR_LINE)
        # The last position before the peak at which y was at its line, or else 0.
        self._last_at_line = np.flatnonzero(self._is_at_line[:peak]).max(initial=0)

    def departure(self, onset: int) -> tuple[int, bool]:
        """Return the ordinal at which y left its line, and whether it is ``onset``."""
        ordinals = self._ordinals
        start = self._last_at_line
        is_on_the_way = ordinals[start] <= onset <= ordinals[self._peak]
        before_onset = self._size[start : np.searchsorted(ordinals, onset)]
        was_already_far = (before_onset > FAR_OUT).any()
        if is_on_the_way and not was_already_far:
            return onset, True
        first_away = start + np.argmax(self._size[start:] > _AWAY)
        return int(ordinals[first_away]), False

    def leaving(self, departure: int, z_before: float) -> str:
        """Describe the way to the peak, given the z-score just before the episode."""
        is_sudden = departure == self._ordinals[self._peak]
        date = self._view.text(departure)
        earlier = _first(self._lasting_size[: self._last_at_line] > _AWAY)
        if earlier is not None:
            again = "" if is_sudden else f" left it again around {date},"
            return (
                f"was off its line by {self._date(earlier)}, came back,{again} and was "
                "furthest from it"
            )
        nearest = min(abs(z_before), self._size[: self._peak + 1].min())
        if departure == self._ordinals[0] and nearest > _NEAR_LINE:
            # y left before this episode began, so the date is only a bound.
            return f"was off its line by {date}, and furthest from it"
        if is_sudden:
            return "was furthest from its line"
        return f"left its line around {date} and was furthest from it"

    def coming_back(self, departure: int) -> str:
        """Describe any return to the line after the peak, and any later departure."""
        back = _first(self._is_at_line, start=self._peak)
        if back is None:
            return ""
        words = f"; it was back by {self._date(back)}"
        if departure == self._ordinals[self._peak] and back == self._peak + 1:
            words = ", for that one row"
        again = _first(self._lasting_size > FAR_OUT, start=back)
        if again is not None:
            words += f", and was far from it again by {self._date(again)}"
        return words

    def _date(self, position: int) -> str:
        return self._view.text(self._ordinals[position])


def _first(mask: Bools, start: int = 0) -> int | None:
    """Return the first true position of a mask from ``start`` on, or None."""
    later = np.flatnonzero(mask[start:])
    return start + int(later[0]) if later.size else None
