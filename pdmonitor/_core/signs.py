"""Statistics that compare the recent gap with a limit, which a reader can be shown."""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Statistic
from pdmonitor._core.inputs import Block


class Sign(NamedTuple):
    """One sign of a break over a block. Its arrays are (series, time).

    ``size`` and ``width`` are in y's units, and a size below the line is negative. Its
    limit is the width times the boundary. ``strength`` is what is compared with the
    boundary.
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
    """Return the signs, without strength where they point to a side that is ignored.

    A long median can still lie on that side when the gap has crossed to the other.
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
