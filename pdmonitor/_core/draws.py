"""The alarm probability, which is the share of further randomisations that alarm."""

import functools
from collections.abc import Sequence

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Randomiser
from pdmonitor._core.inputs import Block
from pdmonitor._numeric import streams

# The draws advance by so many steps at once that an array has about _USUAL_CELLS
# numbers. Each pass has a fixed cost, so it takes at least _FEWEST_STEPS, unless an
# array would then have more than _MOST_CELLS.
_USUAL_CELLS = 2**15
_FEWEST_STEPS = 32
_MOST_CELLS = 2**23


def shares_alarmed(
    randomiser: Randomiser,
    state: State,
    block: Block,
    boundaries: Sequence[Floats],
    crossings: Sequence[State],
) -> list[Floats]:
    """Advance the draws, and return the share that has reached each boundary so far.

    ``crossings`` has a state for each boundary, whose (series, draw) mask of the draws
    that have crossed is updated. Each share is a (series, time) array.
    """
    n_series, n_steps = block.y.shape
    crossed = [each["crossed"].copy() for each in crossings]
    n_draws = crossed[0].shape[1]
    # The keys are the same for every seed and series, so that the share is a function
    # of the data alone.
    keys = streams.family("draws", n_draws)[None, None]
    limits = [np.broadcast_to(each, (n_series, n_steps)) for each in boundaries]
    # These count the first crossings at each step. Those of earlier blocks are added to
    # the first step.
    counts = np.zeros((len(crossed), n_series, n_steps), dtype=np.int64)
    counts[..., 0] = [each.sum(axis=1, dtype=np.int32) for each in crossed]

    cells_per_step = n_series * n_draws
    fewest_steps = min(_FEWEST_STEPS, _MOST_CELLS // cells_per_step)
    width = max(1, _USUAL_CELLS // cells_per_step, fewest_steps)
    for first in range(0, n_steps, width):
        waiting = ~functools.reduce(np.logical_and, crossed)
        if not waiting.any():
            break
        span = slice(first, first + width)
        part = Block(
            block.k[span],
            block.y[..., span],
            block.x[..., span],
            block.residual[..., span],
            block.statistic[..., span],
            keys,
        )
        lowest = np.min([limit[:, span].min(axis=0) for limit in limits], axis=0)
        advanced = randomiser.step_draws(state, part, waiting, lowest)
        for series, draws, detectors in advanced:
            for limit, has_crossed, count in zip(limits, crossed, counts, strict=True):
                reached = detectors >= limit[series, span]
                new = np.flatnonzero(reached.any(axis=1) & ~has_crossed[series, draws])
                has_crossed[series[new], draws[new]] = True
                steps = first + reached[new].argmax(axis=1)
                np.add.at(count, (series[new], steps), 1)
    for crossing_state, has_crossed in zip(crossings, crossed, strict=True):
        crossing_state["crossed"] = has_crossed
    return list(counts.cumsum(axis=2) / n_draws)
