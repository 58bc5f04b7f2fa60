"""Binomial quantiles for whole arrays, at a cost that does not grow with the trials.

Drawing by inversion spends exactly one uniform on each draw, so results do not depend
on the block size. ``scipy.stats.binom.ppf`` gives the same values, but far too slowly
for panels and simulations.
"""

import functools
from typing import Any

import numpy as np
from scipy import special

from pdmonitor._base.types import Bools, Floats, Ints, frozen

# If the rarer outcome is expected less often than this, probabilities are summed.
# Otherwise an expansion around the normal distribution is accurate enough.
_SMALL_MEAN = 4.0
_NEGLIGIBLE_MASS = 1e-18
# The lookup table for p = 1/2 splits (0, 1) into bins, and has a row for each number of
# trials.
_BINS = 4096
_TABLE_ROWS = 1024


def binomial_quantile(u: Any, trials: Any, p: Any) -> Any:
    """Return the least k with P(Binomial(trials, p) <= k) >= u; all broadcast."""
    # P(0) >= 1 - trials p, which settles nearly every draw from stable data.
    undecided = u > 1.0 - trials * p
    count = np.count_nonzero(undecided)
    if count == 0:
        return np.zeros(undecided.shape)
    if count == undecided.size and np.min(trials * _rarer(p)) >= _SMALL_MEAN:
        return _from_expansion(u, trials, p)

    positions = np.flatnonzero(undecided)
    u = _pick(u, undecided.shape, positions)
    trials = _pick(trials, undecided.shape, positions)
    p = _pick(p, undecided.shape, positions)
    is_small = trials * _rarer(p) < _SMALL_MEAN
    quantile = np.zeros(undecided.size)
    for method, chosen in ((_from_nearer_end, is_small), (_from_expansion, ~is_small)):
        part = np.flatnonzero(chosen)
        if part.size:
            quantile[positions[part]] = method(u[part], trials[part], p[part])
    return quantile.reshape(undecided.shape)


def fair_quantile(u: Any, trials: Any, most: float) -> Any:
    """Return `binomial_quantile` at p = 1/2, for at most ``most`` trials."""
    if u.size < _BINS or most >= _TABLE_ROWS:
        return binomial_quantile(u, trials, 0.5)
    # Rounding the rows up to a power of two lets many callers share one table.
    guide, cdf = _fair_tables(1 << int(most).bit_length())
    entry = guide.take((u * _BINS).astype(np.int32) + (trials * _BINS).astype(np.int32))
    quantile = entry.astype(float)

    # A negative entry marks a bin with several quantiles, among which the CDF decides.
    split = np.flatnonzero(entry < 0)
    u = _pick(u, entry.shape, split)
    n = _pick(trials, entry.shape, split).astype(np.int64)
    k = ~entry.take(split)
    k += cdf[n, k] < u
    # Only the bins in the tails span more than two values.
    far = np.flatnonzero(cdf[n, k] < u)
    k[far] = (cdf[n[far]] >= u[far, None]).argmax(axis=1)
    quantile.flat[split] = k
    return quantile


@functools.cache
def _fair_tables(rows: int) -> tuple[Any, Floats]:
    """Return a guide table of quantiles by (trials, bin of u), and the CDFs.

    Where the quantile varies within a bin, its least value k is stored as ~k.
    """
    guide = np.empty((rows, _BINS), np.int16)
    cdf = np.ones((rows, rows))
    for n in range(rows):
        cdf[n, :n] = special.bdtr(np.arange(n), n, 0.5)
        ends = np.searchsorted(cdf[n], np.arange(_BINS + 1) / _BINS)
        guide[n] = np.where(ends[1:] == ends[:-1], ends[:-1], ~ends[:-1])
    return frozen(guide), frozen(cdf)


def _cdf_reaches(u: Any, k: Any, trials: Any, p: Any) -> Any:
    """Return whether P(Binomial(trials, p) <= k) >= u."""
    return 1.0 - special.betainc(k + 1.0, trials - k, p) >= u


def _rarer(p: Floats | float) -> Floats:
    """Return the probability of the less likely outcome."""
    return np.asarray(np.minimum(p, 1.0 - p))


def _pick(values: Floats | float, shape: tuple[int, ...], where: Ints) -> Floats:
    """Broadcast values to ``shape``, and return those at some flat positions."""
    if np.ndim(values) == 0:
        return np.full(where.size, values)
    whole = values if np.shape(values) == shape else np.broadcast_to(values, shape)
    return np.asarray(np.take(whole, where))


def _from_nearer_end(u: Floats, trials: Floats, p: Floats) -> Floats:
    """Find quantiles by summing the chances of 0, 1, 2, ... of the rarer outcome."""
    counts_failures = p > 0.5
    rare = _rarer(p)
    odds = rare / (1.0 - rare)
    mass = np.exp(trials * np.log1p(-rare))  # the probability of exactly k
    excess = np.where(counts_failures, 1.0 - u, u) - mass  # what the sum still lacks
    trials_left = trials
    count = np.zeros(u.size)
    active = np.arange(u.size)
    k = 0
    while True:
        # Rounding can leave a sliver of u once the probabilities have run out.
        has_more = (trials_left > 0) & (mass > _NEGLIGIBLE_MASS)
        go_on = np.flatnonzero((excess > 0) & has_more)
        if not go_on.size:
            break
        k += 1
        active = active[go_on]
        odds = odds[go_on]
        trials_left = trials_left[go_on]
        mass = mass[go_on] * odds * trials_left / k
        excess = excess[go_on] - mass
        trials_left -= 1.0
        count[active] = k
    return np.where(counts_failures, trials - count, count)


def _from_expansion(u: Floats, trials: Floats | float, p: Floats | float) -> Floats:
    """Find quantiles by rounding a Cornish-Fisher expansion down.

    Where the expansion is within its error of a whole number, the exact CDF decides.
    """
    root, error = continuous_quantile(special.ndtri(u), trials, p)
    quantile = np.floor(root)
    doubtful = np.flatnonzero(np.abs(root - quantile - 0.5) > 0.5 - error)
    if doubtful.size:
        quantile.flat[doubtful] = _exact_from_guess(
            _pick(quantile, root.shape, doubtful),
            _pick(u, root.shape, doubtful),
            _pick(trials, root.shape, doubtful),
            _pick(p, root.shape, doubtful),
        )
    return quantile


def continuous_quantile(
    z: Floats, trials: Floats | float, p: Floats | float
) -> tuple[Floats, Floats]:
    """Return a number whose floor is the quantile at Phi(z), and its error bound.

    The bound is empirical, with a margin; a test sweeps it over trials, p and z.
    """
    pq = p * (1.0 - p)
    variance = trials * pq
    sd = np.sqrt(variance)
    square = z * z
    linear = sd + (14.0 * pq - 2.0) / (72.0 * sd)
    cubic = (1.0 + 2.0 * pq) / (72.0 * sd)
    root = z * (linear - cubic * square)
    root += (1.0 - 2.0 * p) / 6.0 * square
    root += trials * p + (1.0 + p) / 3.0
    return root, (square * square + 4.0) * (0.015 / variance) + 1e-6


def _exact_from_guess(guess: Floats, u: Floats, trials: Floats, p: Floats) -> Floats:
    """Step from a guess to the exact quantile with the distribution function."""

    def reaches(k: Floats, which: Ints) -> Bools:
        return np.asarray(_cdf_reaches(u[which], k, trials[which], p[which]))

    k = np.clip(guess, 0.0, trials)
    # Guesses that are too high move down first, and then those too low move up.
    moving = np.flatnonzero(k > 0)
    while moving.size:
        moving = moving[reaches(k[moving] - 1.0, moving)]
        k[moving] -= 1.0
        moving = moving[k[moving] > 0]
    moving = np.flatnonzero(k < trials)
    while moving.size:
        moving = moving[~reaches(k[moving], moving)]
        k[moving] += 1.0
        moving = moving[k[moving] < trials[moving]]
    return k
