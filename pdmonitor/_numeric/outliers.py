"""Finding single rows that lie far outside their neighbours, and frozen values."""

import math
from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats
from pdmonitor._numeric import tuning
from pdmonitor._numeric.regression import deviation, line_values, regress

_NORMAL_90 = 1.645  # the 90% quantile of the absolute value of a standard normal
FEWEST_FROZEN = 5  # equal values in a row that can count as frozen
_MOST_REPEATS = 0.5  # a column that repeats a larger share of its values never freezes
_FREEZE_LEVEL = 0.01  # the highest probability that a freeze is due to chance


class Spikes(NamedTuple):
    """The result of `find_spikes`, with an entry for each value."""

    is_spike: Bools
    bridge: Floats  # the mean of the two nearest rows
    by_design: Bools  # a lone move in a column that hardly ever moves: a dummy


def find_spikes(values: Floats, m: int) -> Spikes:
    """Compare each value along the last axis with its two nearest neighbours.

    A spike is too large to be chance, and would by itself double the variance of m
    changes. Smaller jumps are ordinary fat tails, which the bootstrap should keep.
    """
    n = values.shape[-1]
    # The first and the last row are compared with the two rows on their only side.
    before = values[..., np.r_[2, : n - 1]]
    after = values[..., np.r_[1:n, n - 3]]
    excess = np.maximum(
        values - np.maximum(before, after), np.minimum(before, after) - values
    )
    # The usual change is the 90% quantile of the absolute changes, but always ranks
    # below the two changes that a spike itself makes.
    rank = min(int(0.9 * (n - 1)), n - 4)
    usual = np.partition(np.abs(np.diff(values)), rank)[..., rank, None]
    deviations = max(
        tuning.CALIBRATION_OUTLIER, math.sqrt(m * tuning.OUTLIER_VARIANCE_SHARE)
    )
    is_far = excess > deviations * usual / _NORMAL_90
    return Spikes(
        is_spike=is_far & (usual > 0),
        bridge=(before + after) / 2,
        by_design=is_far & (usual == 0),
    )


def without_outliers(
    y: Floats, x: Floats, trend: str, m: int
) -> tuple[Floats, Floats, Bools]:
    """Return y and x with outlying rows interpolated, and a mask of those rows.

    An outlier is a spike in the residuals from a regression on the first m rows.
    """
    i = np.arange(1.0, y.shape[1] + 1)
    in_y = find_spikes(y, m)
    in_x = find_spikes(x, m)
    has_dummy = in_x.by_design.any(axis=1)

    # A bad x would drag the line through itself, so the trial fit leaves out every
    # spike, also the harmless ones that y and x share.
    calm_x = np.where(in_x.is_spike, in_x.bridge, x)
    calm_y = np.where(in_y.is_spike & ~has_dummy, in_y.bridge, y)
    fit = regress(calm_y[:, :m], calm_x[..., :m], trend)
    trial_line = fit.line(fit.beta)
    in_error = find_spikes(deviation(trial_line, y, x, i), m)
    aside = in_error.is_spike & ~has_dummy

    x = np.where(aside[:, None], calm_x, x)
    y = np.where(aside, line_values(trial_line, x, i) + in_error.bridge, y)
    return y, x, aside


def longest_freeze(
    values: Floats, first: int = 0, last: float = math.inf, fewest: int = FEWEST_FROZEN
) -> tuple[int, int]:
    """Return the first row and length of the longest constant stretch, or (0, 0).

    A stretch counts only if it has a row from ``first`` to ``last``, and is too long to
    be chance, given how often the column repeats elsewhere. So dummies, policy rates
    and coarse prices have none.
    """
    n = len(values)
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    is_in_range = (edges[1:] > first) & (edges[:-1] <= last)
    lengths = np.diff(edges) * is_in_range
    longest = int(lengths.max())
    n_moves = len(lengths) - 1
    if longest < fewest or n_moves < 2 * FEWEST_FROZEN:
        return 0, 0
    repeat_share = 1 - n_moves / (n - longest)
    if repeat_share > _MOST_REPEATS:
        return 0, 0
    expected_by_chance = n * repeat_share ** (longest - 1)
    if expected_by_chance > _FREEZE_LEVEL:
        return 0, 0
    return int(edges[lengths.argmax()]), longest
