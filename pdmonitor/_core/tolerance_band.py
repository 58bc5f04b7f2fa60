"""The gap between y and its fitted line, and the tolerance band around that line.

While the gap is inside the tolerance band, a crossing of the boundary raises no alarm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdmonitor._base.text import series_key
from pdmonitor._base.types import Bools, Floats, State
from pdmonitor._numeric.regression import deviation, with_recent
from pdmonitor._numeric.windows import trailing_medians

DIRECTIONS = ("both", "above", "below")
# The median of this many gaps is not moved far by one or two bad prices.
RECENT_ROWS = 5


@dataclass(frozen=True)
class ToleranceBand:
    """How far from its line, and on which side, y must be for a crossing to count.

    ``by_series`` pairs each `series_key` with its own margin, in place of ``margin``.
    """

    margin: float = 0.0
    direction: str = "both"
    by_series: tuple[tuple[str, float], ...] = ()

    @cached_property
    def _margins(self) -> dict[str, float]:
        return dict(self.by_series)

    def of(self, label: Any) -> "ToleranceBand | None":
        """Return one series' tolerance band, or None if its every crossing counts."""
        margin = self._margins.get(series_key(label), self.margin)
        band = ToleranceBand(margin, self.direction)
        return None if band == ToleranceBand() else band

    def margins(self, labels: Sequence[Any]) -> Floats:
        """Return a column of the series' margins; -inf lets every crossing count."""
        bands = [self.of(label) for label in labels]
        return np.array([[band.margin if band else -np.inf] for band in bands])

    def distance(self, gaps: Floats) -> Floats:
        """Return how far the median of the recent gaps lies from the line.

        The distance is zero on a side that ``direction`` ignores. ``gaps`` is (series,
        time), and its first ``RECENT_ROWS - 1`` rows get no result.
        """
        recent = trailing_medians(gaps, RECENT_ROWS)
        # The side is that of the last gap, since the median lags a sudden reversal.
        side = np.sign(gaps[:, RECENT_ROWS - 1 :])
        if self.direction != "both":
            is_watched = (side > 0) == (self.direction == "above")
            side = np.where(is_watched, side, 0.0)
        return np.asarray(recent * side)

    def counts(self, gaps: float | Floats) -> Bools:
        """Return whether each gap would be outside the tolerance band if it lasted."""
        lasting = np.repeat(np.reshape(gaps, (-1, 1)), RECENT_ROWS, axis=1)
        return self.is_outside(lasting).reshape(np.shape(gaps))

    def is_outside(self, *gaps: Floats, margins: Floats | None = None) -> Bools:
        """Return where y is outside the tolerance band of every one of some lines.

        Each array of ``gaps`` holds the gaps from one line, as `distance` takes them.
        """
        distance = np.min([self.distance(from_line) for from_line in gaps], axis=0)
        return np.asarray(distance > (self.margin if margins is None else margins))


def calibration_gaps(line: State, y: Floats, x: Floats) -> tuple[Floats, State]:
    """Return the gaps of the calibration rows, and the state that continues them."""
    m = y.shape[1]
    gaps = deviation(line, y, x, np.arange(1.0, m + 1))
    return gaps, line | {"m": m, "recent": gaps[:, 1 - RECENT_ROWS :].copy()}


def monitored_gaps(state: State, y: Floats, x: Floats, k: Floats) -> Floats:
    """Return the gaps at steps ``k``, preceded by the ``RECENT_ROWS - 1`` before."""
    return with_recent(state, "recent", deviation(state, y, x, k + state["m"]))
