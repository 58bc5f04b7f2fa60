"""Finding what widens a calibration's residuals: a trend, spells, a step or seasons.

Every rule allows for the residuals' persistence, since a stable but persistent error
also wanders for long stretches. docs/calibration.md has the measured effects.
"""

from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._numeric.regression import (
    Regression,
    autocorrelation_bias,
    combine,
    dot,
    kept_fit,
    kept_residuals,
    n_deterministics,
    regress,
    with_deterministics,
)
from pdmonitor._numeric.seasons import season_counts, season_sums

FEWEST_SURVEYED = 30  # rows; in fewer, nothing can be told from chance

# A spell is a run of rows that lie far from the line, which nearer rows may interrupt
# briefly. Distances are in standard deviations of the other rows.
FAR = 2.5
LONGEST_PAUSE = 0.012  # the longest interruption, as a share of all rows
# A spell's mean square must reach SPELL_SQUARE (1 + CHANCE_ROWS / n). Here n is the
# number of effective rows: the independent rows that the persistent ones are worth.
SPELL_SQUARE = 7.0
CHANCE_ROWS = 20.0
# It must also add this share to the variance. Lesser spells are real tails, which come
# again, so that setting them aside would raise false alarms.
SPELL_COST = 0.9

TREND_T = 7.0  # the t-ratio that a trend needs, under AR(1) errors
STEP_T = 10.0  # the t-ratio that a step needs; higher, since its date is searched for
DOUBT = 2.0  # standard errors that are added to the autocorrelation
# The effective rows are at most one of these divided by `_slow_share`. The trend has
# the lower limit, since a gap that wanders slowly passes for a trend more easily.
TREND_BLOCK_ROWS = 3.0
STEP_BLOCK_ROWS = 16.0
STEP_LEAD = 1.2  # a step must leave this many times less variance than a trend
_STEP_TRIM = 0.1  # the share of rows at either end in which no step is looked for
_SEASONS_F = 5.0  # the F-ratio that seasons need
_FEWEST_CYCLES = 3  # the rows that each season needs on average

# Residuals that stay below both of these limits need no survey.
_UNEVEN_SLOW_SHARE = 0.2
_UNEVEN_KURTOSIS = 4.2

_BLOCKS = 8  # the equal parts into which the sample is cut
_TRIAL_ROWS = 64  # the fewest rows in the subsample of a trial fit
_TRIAL_ROWS_PER_TERM = 8
_REFITS = 2  # how often the line is fitted again without the spells found so far
_NORMAL_MEDIAN = 0.6745  # of the absolute value of a standard normal


class Survey(NamedTuple):
    """What `survey` found in each series."""

    has_trend: Bools
    spells: Bools  # (series, row)
    step: Ints  # the first row after a lasting step, or 0


def is_uneven(e: Floats) -> Bools:
    """Screen cheaply for residuals with slow swings or fat tails.

    Without either, no trend, step or spell makes up a third of their variance.
    """
    squares = e * e / dot(e, e)[:, None]
    kurtosis = e.shape[1] * dot(squares, squares)
    has_slow_swings = _slow_share(e) > _UNEVEN_SLOW_SHARE
    return np.asarray(has_slow_swings | (kurtosis > _UNEVEN_KURTOSIS))


def _slow_share(e: Floats) -> Floats:
    """Return the share of the residuals' variance that is in the means of blocks."""
    m = e.shape[1]
    sums = np.add.reduceat(e, np.arange(_BLOCKS) * m // _BLOCKS, axis=1)
    return np.asarray(dot(sums, sums) * _BLOCKS / m / np.maximum(dot(e, e), 1e-300))


def seasonal_share(e: Floats, seasons: Ints, slots: int) -> Floats:
    """Return the share of the residuals' variance that the seasons explain.

    It is zero for a series in which the seasons are not clearly significant.
    """
    m = e.shape[1]
    counts = season_counts(seasons, slots)
    sums = season_sums(seasons, slots, e)
    n_seasons = np.count_nonzero(counts, axis=1)
    between_seasons = dot(sums, sums / np.maximum(counts, 1)) - m * e.mean(axis=1) ** 2
    share = between_seasons / dot(e, e)
    is_clear = share * (m - n_seasons) > _SEASONS_F * (n_seasons + 1) * (1 - share)
    return np.where(is_clear & (m >= _FEWEST_CYCLES * n_seasons), share, 0.0)


def survey(
    y: Floats, x: Floats, trend: str, room: Floats, *, try_trend: bool
) -> Survey:
    """Look in each series for a missing trend, for spells and for a lasting step.

    ``room`` is the most rows that each series' spells may take. A trend is looked for
    only with ``try_trend``, which needs ``trend="c"``.
    """
    has_trend = np.zeros(len(y), dtype=bool)
    spells = np.zeros(y.shape, dtype=bool)
    step = np.zeros(len(y), dtype=np.int64)
    if y.shape[1] < FEWEST_SURVEYED:
        return Survey(has_trend, spells, step)
    if trend != "n":
        spells = _find_spells(y, x, "ct" if try_trend else trend, room)
        has_trend, step = _trend_or_step(y, x, trend, ~spells)
        # One side of a step can pass for a spell, so look for a step in all rows too.
        has_spell = spells.any(axis=1)
        if has_spell.any():
            all_rows = np.ones_like(spells[has_spell])
            _, step_in_all = _trend_or_step(y[has_spell], x[has_spell], trend, all_rows)
            step[has_spell] = np.where(step_in_all > 0, step_in_all, step[has_spell])
        has_trend &= try_trend & (step == 0)
    # So far spells were sought around a trial trend, or not at all. Those of a series
    # that gets no trend must be measured from the line that it will really have.
    plain = ~has_trend
    if (try_trend or trend == "n") and plain.any():
        spells[plain] = _find_spells(y[plain], x[plain], trend, room[plain])
    return Survey(has_trend, spells, step)


def _effective_rows(e: Floats, kept: Bools, terms: int) -> Floats:
    """Return how many independent rows the kept residuals are worth, as an AR(1)."""
    e = e * kept
    n = kept.sum(axis=1)
    pairs = np.maximum((kept[:, 1:] & kept[:, :-1]).sum(axis=1), 1)
    rho = dot(e[:, 1:], e[:, :-1]) / np.maximum(dot(e, e), 1e-300) * (n - 1) / pairs
    rho += autocorrelation_bias(rho, terms, n)
    rho += DOUBT * np.sqrt(np.maximum(1 - rho**2, 0) / n)
    rho = np.clip(rho, 0, 1 - 1 / n)
    return np.asarray(n * (1 - rho) / (1 + rho))


def _trend_or_step(y: Floats, x: Floats, trend: str, kept: Bools) -> tuple[Bools, Ints]:
    """Return which series have a clear trend, and the row of any clear step instead."""
    m = y.shape[1]
    fit = kept_fit(y, x, trend, kept)
    squares = dot(fit.residual, fit.residual)
    n_terms = n_deterministics(trend) + x.shape[1] + 1  # with the trend or the step

    def gain_from(
        term: Floats, least_t: float, block_rows: float
    ) -> tuple[Floats, Bools]:
        """Return the factor by which a term cuts the variance, and if that is clear."""
        wider = np.concatenate([x, np.broadcast_to(term, y.shape)[:, None]], axis=1)
        e = kept_residuals(y, wider, trend, kept) * kept
        gain = squares / np.maximum(dot(e, e), 1e-24 * squares + 1e-300)
        # Noise on top of a slow error hides its persistence from the first lag.
        by_blocks = block_rows / np.maximum(_slow_share(e), 1e-12)
        rows = np.minimum(_effective_rows(e, kept, n_terms), by_blocks)
        return gain, gain > 1 + least_t**2 / rows

    trend_gain = np.ones(len(y))
    has_trend = np.zeros(len(y), dtype=bool)
    if trend == "c":
        time = np.arange(float(m))
        trend_gain, has_trend = gain_from(time, TREND_T, TREND_BLOCK_ROWS)

    step = _likeliest_step(fit, x, trend, kept)
    is_after = np.arange(m) >= step[:, None]
    step_gain, has_step = gain_from(is_after.astype(float), STEP_T, STEP_BLOCK_ROWS)
    step_fits_better = step_gain > STEP_LEAD * trend_gain
    return has_trend & ~step_fits_better, np.where(has_step & step_fits_better, step, 0)


def _likeliest_step(fit: Regression, x: Floats, trend: str, kept: Bools) -> Ints:
    """Return the first row after the step that would most improve a `kept_fit`."""
    # Take a dummy that is on up to some row. It lowers the sum of squares by the square
    # of the residuals' sum up to that row, divided by the part of its own sum of
    # squares that the regressors do not explain.
    rows_so_far = kept.cumsum(axis=1)
    sums = (with_deterministics(x, trend) * kept[:, None]).cumsum(axis=2)
    explained = sum(combine(row, sums) ** 2 for row in fit.whitener.swapaxes(0, 1))
    unexplained = np.maximum(rows_so_far - explained, 0.01)
    is_inside = np.abs(rows_so_far / rows_so_far[:, -1:] - 0.5) <= 0.5 - _STEP_TRIM
    scores = is_inside * fit.residual.cumsum(axis=1) ** 2 / unexplained
    return np.asarray(1 + scores.argmax(axis=1))


def _trial_residuals(y: Floats, x: Floats, trend: str) -> Floats:
    """Return residuals from a line that no single spell, in y or in x, has dragged.

    Several trial fits each leave out two adjacent blocks, a quarter of the rows, and
    the one with the least residual variance is used. They need only a subsample.
    """
    n_series, m = y.shape
    terms = with_deterministics(x, trend)
    n_terms = terms.shape[1]
    stride = max(1, m // max(_TRIAL_ROWS, _TRIAL_ROWS_PER_TERM * n_terms))
    rows = np.arange(0, m, stride)

    # Trial t leaves out the blocks t and t + 1.
    n_trials = _BLOCKS - 1
    block = np.arange(len(rows)) * _BLOCKS // len(rows)
    trial = np.arange(n_trials)[:, None]
    kept = (block < trial) | (block > trial + 1)

    n_fits = n_series * n_trials
    fit = regress(
        (y[:, None, rows] * kept).reshape(n_fits, len(rows)),
        (terms[:, None, :, rows] * kept[:, None]).reshape(n_fits, n_terms, len(rows)),
        "n",
    )
    variances = fit.unexplained[:, -1].reshape(n_series, n_trials) / kept.sum(axis=1)
    # A fit that leaves out all of a dummy's rows would take those for a spell.
    loses_a_term = (fit.unexplained[:, :-1] <= 0).any(axis=1)
    variances[loses_a_term.reshape(variances.shape)] = np.inf
    best = variances.argmin(axis=1) + n_trials * np.arange(n_series)
    return y - combine(fit.beta[best], terms)


def _variance_floor(y: Floats) -> Floats:
    """Return the least residual variance against which a spell is judged.

    Neither rounding error nor, where prices are coarse, a move of one price tick is
    anything unusual.
    """
    n_series, m = y.shape
    changes = np.sort(np.abs(np.diff(y)))
    n_unchanged = np.count_nonzero(changes == 0, axis=1)
    # The median of the changes that are not zero stands for the price tick.
    middle = np.minimum((n_unchanged + m - 1) // 2, m - 2)
    price_tick = changes[np.arange(n_series), middle]
    floor = np.where(n_unchanged > m / 3, price_tick**2 / 4, 0)
    return np.asarray(np.maximum(floor, 1e-14 * y.var(axis=1)))


def _find_spells(y: Floats, x: Floats, trend: str, room: Floats) -> Bools:
    """Return a mask of the stretches that lie too far from the line for chance."""
    n_series, m = y.shape
    n_terms = x.shape[1] + n_deterministics(trend)
    floor = _variance_floor(y)

    e = _trial_residuals(y, x, trend)
    median_size = np.partition(np.abs(e), m // 2)[:, m // 2]
    variance = np.maximum((median_size / _NORMAL_MEDIAN) ** 2, floor)
    least = np.full(n_series, SPELL_SQUARE)
    # This rough variance may be too large, so the first pass asks for half the cost.
    spells = _far_stretches(e, variance, least, room, SPELL_COST / 2)

    for _ in range(_REFITS):
        series = np.flatnonzero(spells.any(axis=1))
        if not series.size:
            break
        kept = ~spells[series]
        e = kept_residuals(y[series], x[series], trend, kept)
        least = SPELL_SQUARE * (1 + CHANCE_ROWS / _effective_rows(e, kept, n_terms))
        variance = np.maximum(dot(e * kept, e) / kept.sum(axis=1), floor[series])
        spells[series] = _far_stretches(e, variance, least, room[series], SPELL_COST)
    return spells


def _far_stretches(
    e: Floats, variance: Floats, least: Floats, room: Floats, cost: float
) -> Bools:
    """Return a mask of the runs of far rows that are large enough to be spells.

    A run's mean square must be above ``least`` times the variance, and its sum of
    squares above ``cost`` times that of m ordinary rows. The largest runs are marked
    first, for as long as they fit into the series' ``room``.
    """
    m = e.shape[1]
    spells = np.zeros(e.shape, dtype=bool)
    far_series, far_row = np.nonzero(e * e > FAR**2 * variance[:, None])
    if not far_row.size:
        return spells

    # The series are laid end to end, so far apart that no run can span two of them.
    position = 2 * m * far_series + far_row
    begins_run = np.diff(position, prepend=-m) > max(2, LONGEST_PAUSE * m)
    ends_run = np.roll(begins_run, -1)
    begins = np.flatnonzero(begins_run)

    # From here on, the arrays have an entry for each run.
    squares = np.add.reduceat(e[far_series, far_row] ** 2, begins)
    series = far_series[begins]
    first = far_row[begins]
    stop = far_row[ends_run] + 1
    needed = np.maximum(least[series] * (stop - first), cost * m)
    large = np.flatnonzero(squares > needed * variance[series])
    room_left = room.copy()
    for run in large[np.argsort(-squares[large], kind="stable")].tolist():
        room_left[series[run]] -= stop[run] - first[run]
        spells[series[run], first[run] : stop[run]] = room_left[series[run]] >= 0
    return spells
