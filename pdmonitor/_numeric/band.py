"""The windows and the widths of the band method.

The constants do not follow from theory. They were chosen on half of the real pairs that
docs/choosing.md describes. Changing one changes released results, which
tests/components/test_band.py pins. Every width is in standard deviations of the
calibration's gap.
"""

from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.types import Floats


class WidthRule(NamedTuple):
    """How far from the line the median gap of one window may stand."""

    standard_errors: float
    floor: float  # a smaller gap matters to nobody, however tight the calibration
    ceiling: float  # a larger gap is a break, however loose the calibration

    def width(self, variance: Any) -> Floats:
        """Return the width, given the variance of the window's mean gap."""
        unlimited = self.standard_errors * np.sqrt(variance)
        return np.asarray(np.clip(unlimited, self.floor, self.ceiling))


# For the short, the medium and the long window.
WIDTH_RULES = (
    WidthRule(standard_errors=7.0, floor=6.5, ceiling=9.0),
    WidthRule(standard_errors=4.0, floor=3.25, ceiling=5.5),
    WidthRule(standard_errors=4.5, floor=3.5, ceiling=4.0),
)

# A jump is the change in the short median from one window to the next.
JUMP_STANDARD_ERRORS = 5.5
JUMP_FLOOR = 3.0
JUMP_LANDING = 2.0  # a jump counts only if it ends this far from the line

VOLATILITY_WEIGHT = 0.05  # of the newest absolute change in the gap
# One change counts as at most this many usual ones, so a break cannot hide in the
# volatility that it causes.
LARGEST_CHANGE = 5.0

_FULL_CALIBRATION = 500  # rows, at which the windows stop growing
_FEWEST_FOR_FIVE = 125  # calibration rows, from which the short window has five rows
_MEDIUM_SHARE = 0.04  # of the calibration rows, in the medium window
_LONG_SHARE = 0.12  # of the calibration rows, in the long window


def windows(m: int) -> tuple[int, int, int]:
    """Return the rows in the short, medium and long window, for m calibration rows."""
    rows = min(m, _FULL_CALIBRATION)
    short = 5 if rows >= _FEWEST_FOR_FIVE else 3
    medium = max(short + 2, round(_MEDIUM_SHARE * rows))
    long = max(short + 6, round(_LONG_SHARE * rows))
    return short, medium, long


def jump_width(variance: Any) -> Floats:
    """Return the width of a jump, given the variance of the usual jump."""
    return np.asarray(np.maximum(JUMP_STANDARD_ERRORS * np.sqrt(variance), JUMP_FLOOR))


def highest_persistence(m: Any) -> Any:
    """Return the gap's highest autocorrelation at which false alarms stay within alpha.

    A cointegration test can only just tell such a gap from a random walk in m rows.
    """
    return 1 - 18 / (m + 40)
