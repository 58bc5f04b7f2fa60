"""The further randomisations behind the alarm probability."""

import functools
from collections.abc import Sequence

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Randomiser
from pdmonitor._core.inputs import Block
from pdmonitor._numeric import streams

_FEWEST_STEPS, _CELLS, _MOST_CELLS = 32, 2**15, 2**23


def shares_alarmed(
    randomiser: Randomiser,
    state: State,
    block: Block,
    boundaries: Sequence[Floats],
    crossings: Sequence[State],
) -> list[Floats]:
    """Advance the draws; return the share that has reached each boundary so far."""
    n_series, n = block.y.shape
    crossed = [each["crossed"].copy() for each in crossings]
    n_draws = crossed[0].shape[1]
    # The same for every seed and series, so that the share is a function of the data.
    keys = streams.family("draws", n_draws)[None, None]
    limits = [np.broadcast_to(each, (n_series, n)) for each in boundaries]
    counts = np.zeros((len(crossed), n_series, n), dtype=np.int64)
    counts[..., 0] = [each.sum(axis=1, dtype=np.int32) for each in crossed]

    cells = n_series * n_draws
    width = max(1, _CELLS // cells, min(_FEWEST_STEPS, _MOST_CELLS // cells))
    for first in range(0, n, width):
        waiting = ~functools.reduce(np.logical_and, crossed)
        if not waiting.any():
            break
        span = slice(first, first + width)
        fields = block.k, block.y, block.x, block.residual, block.statistic
        k, y, x, residual, statistic = (each[..., span] for each in fields)
        lowest = np.min([each[:, span].min(axis=0) for each in limits], axis=0)
        for series, draws, detectors in randomiser.step_draws(
            state, Block(k, y, x, residual, statistic, keys), waiting, lowest
        ):
            for limit, done, count in zip(limits, crossed, counts, strict=True):
                hit = detectors >= limit[series, span]
                fresh = np.flatnonzero(hit.any(axis=1) & ~done[series, draws])
                done[series[fresh], draws[fresh]] = True
                np.add.at(count, (series[fresh], first + hit[fresh].argmax(axis=1)), 1)
    for each, done in zip(crossings, crossed, strict=True):
        each["crossed"] = done
    return list(counts.cumsum(axis=2) / n_draws)
