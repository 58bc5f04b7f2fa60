"""Statistics that compare the recent gap with limits in the units of y.

Each such comparison is a "sign" of a break. A report can name the sign behind an alarm,
and a plot can draw the limits as a band around the fitted line.
"""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Statistic
from pdmonitor._core.inputs import Block


class Sign(NamedTuple):
    """One sign of a break over a block. Its arrays are (series, time).

    ``size`` is the median, the jump or the least absolute value of the gap in a window
    of ``rows`` rows, and is negative below the line. Its limit is ``width`` times the
    boundary. Both are in y's units. ``strength`` has no unit, and is the number that
    is compared with the boundary.
    """

    kind: Literal["median", "jump", "least"]
    rows: int
    size: Floats
    width: Floats
    strength: Floats


class SignStatistic(Statistic):
    """Base of the statistics that are the strongest of some signs."""

    uses_horizon = False

    def _signs(self, state: State, block: Block) -> list[Sign]:
        """Take some rows of many series, update ``state`` and return each sign."""
        raise NotImplementedError

    def step_block(self, state: State, block: Block) -> Floats:
        return strongest(self._signs(state, block))


def strongest(signs: Sequence[Sign]) -> Floats:
    """Return the largest strength at each row."""
    return np.asarray(functools.reduce(np.maximum, [sign.strength for sign in signs]))


def on_side(signs: Sequence[Sign], direction: str) -> list[Sign]:
    """Set each sign's strength to zero where it points against ``direction``.

    Checking the side of the latest gap is not enough, because the median of a long
    window can still lie on the ignored side after the gap has crossed the line.
    """
    if direction == "both":
        return list(signs)
    side = 1 if direction == "above" else -1
    return [
        sign._replace(strength=np.where(side * sign.size > 0, sign.strength, 0.0))
        for sign in signs
    ]


def band_of(signs: Sequence[Sign], boundary: Floats) -> Floats:
    """Return how far from its line the gap may stand at each row, in y's units."""
    widths = [sign.width for sign in signs if sign.kind != "jump"]
    return np.asarray(boundary * functools.reduce(np.minimum, widths))
