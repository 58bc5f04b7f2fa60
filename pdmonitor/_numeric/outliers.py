"""Finding single rows that lie far outside their neighbours."""

import math
from typing import NamedTuple

import numpy as np

from pdmonitor._types import Bools, Floats

_NINE_IN_TEN = 1.645  # of normal changes stay under this many standard deviations
_BEYOND_CHANCE = 6.5


class Spikes(NamedTuple):
    """What `find_spikes` says of each value."""

    found: Bools
    bridge: Floats  # the mean of the two nearest rows
    by_design: Bools  # a lone move in a column that hardly ever moves: a dummy


def find_spikes(values: Floats) -> Spikes:
    """Compare each value along the last axis with its two nearest neighbours.

    A spike is beyond chance, and would by itself double the variance of the changes.
    Lesser ones are the fat tails of real data, which a bootstrap needs to see.
    """
    n = values.shape[-1]
    before = values[..., np.r_[2, : n - 1]]
    after = values[..., np.r_[1:n, n - 3]]
    excess = np.maximum(
        values - np.maximum(before, after), np.minimum(before, after) - values
    )
    rank = min(int(0.9 * (n - 1)), n - 4)  # below the two changes that a spike makes
    usual = np.partition(np.abs(np.diff(values)), rank)[..., rank, None]
    far = excess > max(_BEYOND_CHANCE, math.sqrt(n / 2)) * usual / _NINE_IN_TEN
    return Spikes(far & (usual > 0), (before + after) / 2, far & (usual == 0))
