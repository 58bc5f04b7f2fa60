"""The gap between y and its fitted line, and the corridor in which no alarm counts."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.types import Bools, Floats, State
from pdmonitor._numeric.regression import deviation, with_recent

DIRECTIONS = ("both", "above", "below")
# The median of this many gaps is not moved far by one or two bad prices.
RECENT_ROWS = 5


@dataclass(frozen=True)
class Corridor:
    """How far from its line, and on which side, y must be for a crossing to count."""

    margin: float = 0.0
    direction: str = "both"

    def distance(self, gaps: Floats) -> Floats:
        """Return how far the recent gap lies from the line, on a side that counts.

        ``gaps`` is (series, time), and its first ``RECENT_ROWS - 1`` get no result.
        """
        windows = np.lib.stride_tricks.sliding_window_view(gaps, RECENT_ROWS, axis=1)
        recent = np.sort(windows)[..., RECENT_ROWS // 2]
        # The side is that of the last gap, since the median lags a sudden reversal.
        side = np.sign(windows[..., -1])
        if self.direction != "both":
            side = np.where((side > 0) == (self.direction == "above"), side, 0.0)
        return np.asarray(recent * side)

    def counts(self, gap: float) -> bool:
        """Return whether one gap is beyond the margin, on a side that counts."""
        return bool(self.is_outside(np.full((1, RECENT_ROWS), gap)))

    def is_outside(self, *gaps: Floats) -> Bools:
        """Return where y is outside the corridor about each of some lines."""
        return np.asarray(np.min(list(map(self.distance, gaps)), axis=0) > self.margin)


def calibration_gaps(line: State, y: Floats, x: Floats) -> tuple[Floats, State]:
    """Return the gaps of the calibration rows, and the state that continues them."""
    m = y.shape[1]
    gaps = deviation(line, y, x, np.arange(1.0, m + 1))
    return gaps, line | {"m": m, "recent": gaps[:, 1 - RECENT_ROWS :].copy()}


def monitored_gaps(state: State, y: Floats, x: Floats, k: Floats) -> Floats:
    """Return the gaps at steps ``k``, preceded by the ``RECENT_ROWS - 1`` before."""
    return with_recent(state, "recent", deviation(state, y, x, k + state["m"]))
