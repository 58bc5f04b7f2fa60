"""Finding single rows that lie far outside their neighbours, and frozen values."""

import math
from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats
from pdmonitor._numeric import tuning
from pdmonitor._numeric.regression import deviation, line_values, regress

_NORMAL_90 = 1.645  # the 90% quantile of the absolute value of a standard normal
FEWEST_FROZEN = 5


class Spikes(NamedTuple):
    """What `find_spikes` says of each value."""

    found: Bools
    bridge: Floats  # the mean of the two nearest rows
    by_design: Bools  # a lone move in a column that hardly ever moves: a dummy


def find_spikes(values: Floats, m: int) -> Spikes:
    """Compare each value along the last axis with its two nearest neighbours.

    A spike is too large to be chance, and would by itself double the variance of m
    changes. Smaller jumps are ordinary fat tails, which the bootstrap should keep.
    """
    n = values.shape[-1]
    before = values[..., np.r_[2, : n - 1]]
    after = values[..., np.r_[1:n, n - 3]]
    excess = np.maximum(
        values - np.maximum(before, after), np.minimum(before, after) - values
    )
    rank = min(int(0.9 * (n - 1)), n - 4)  # below the two changes that a spike makes
    usual = np.partition(np.abs(np.diff(values)), rank)[..., rank, None]
    deviations = max(
        tuning.CALIBRATION_OUTLIER, math.sqrt(m * tuning.OUTLIER_VARIANCE_SHARE)
    )
    far = excess > deviations * usual / _NORMAL_90
    return Spikes(far & (usual > 0), (before + after) / 2, far & (usual == 0))


def without_outliers(
    y: Floats, x: Floats, trend: str, m: int
) -> tuple[Floats, Floats, Bools]:
    """Return y and x with outlying rows interpolated, and a mask of those rows.

    An outlier is a spike in the residuals from a regression on the first m rows.
    """
    i = np.arange(1.0, y.shape[1] + 1)
    in_y, in_x = find_spikes(y, m), find_spikes(x, m)
    explained = in_x.by_design.any(axis=1)

    # A bad x would drag the line through itself, so the trial fit leaves out every
    # spike, also the harmless ones that y and x share.
    calm_x = np.where(in_x.found, in_x.bridge, x)
    calm_y = np.where(in_y.found & ~explained, in_y.bridge, y)
    fit = regress(calm_y[:, :m], calm_x[..., :m], trend)
    trial = fit.line(fit.beta)
    in_error = find_spikes(deviation(trial, y, x, i), m)
    aside = in_error.found & ~explained

    x = np.where(aside[:, None], calm_x, x)
    return np.where(aside, line_values(trial, x, i) + in_error.bridge, y), x, aside


def longest_freeze(
    values: Floats, first: int = 0, last: float = math.inf, fewest: int = FEWEST_FROZEN
) -> tuple[int, int]:
    """Return the first row and length of the longest constant stretch, or (0, 0).

    A stretch counts only if it has a row from ``first`` to ``last``, and is too long to
    be chance, given how often the column repeats elsewhere. So dummies, policy rates
    and coarse prices have none.
    """
    firsts = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    lengths = np.diff(firsts) * ((firsts[1:] > first) & (firsts[:-1] <= last))
    length, n = int(lengths.max()), len(values)
    moves = len(lengths) - 1
    if length < fewest or moves < 2 * FEWEST_FROZEN:
        return 0, 0
    stays = 1 - moves / (n - length)
    if stays > 0.5 or n * stays ** (length - 1) > 0.01:
        return 0, 0
    return int(firsts[lengths.argmax()]), length
