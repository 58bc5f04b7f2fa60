"""Finding what widens a calibration's residuals: a trend, spells, a step or seasons.

Every rule allows for the residuals' persistence, since a stable but persistent error
also wanders for long stretches. docs/calibration.md has the measured effects.
"""

from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._numeric.regression import (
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

# A spell is a run of far rows, which nearer ones may interrupt briefly. Distances are
# in standard deviations of the other rows.
FAR = 2.5
LONGEST_PAUSE = 0.012  # as a share of the rows
# Its mean square must reach SPELL_SQUARE (1 + CHANCE_ROWS / the effective rows).
SPELL_SQUARE = 7.0
CHANCE_ROWS = 20.0
# It must also add this share to the variance. Lesser spells are real tails, which come
# again, so that setting them aside would raise false alarms.
SPELL_COST = 0.9

TREND_T = 7.0  # the t-ratio that a trend needs, under AR(1) errors
STEP_T = 10.0  # that of a step, whose date is searched for
DOUBT = 2.0  # standard errors that are added to the autocorrelation
# These over `_slow_share` are the most effective rows. A gap that wanders slowly passes
# for a trend more easily than for a step.
TREND_BLOCK_ROWS = 3.0
STEP_BLOCK_ROWS = 16.0
STEP_LEAD = 1.2  # a step must leave this many times less variance than a trend
_STEP_TRIM = 0.1  # the share of rows at either end in which no step is looked for
_SEASONS_F = 5.0  # the F-ratio that seasons need

_BLOCKS = 8
_TRIAL_ROWS = 64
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
    return np.asarray((_slow_share(e) > 0.2) | (kurtosis > 4.2))


def _slow_share(e: Floats) -> Floats:
    """Return the share of the residuals' variance that is in the means of blocks."""
    m = e.shape[1]
    sums = np.add.reduceat(e, np.arange(_BLOCKS) * m // _BLOCKS, axis=1)
    return np.asarray(dot(sums, sums) * _BLOCKS / m / np.maximum(dot(e, e), 1e-300))


def seasonal_share(e: Floats, seasons: Ints, slots: int) -> Floats:
    """Return the share of the residuals' variance due to seasons; 0 if not clear."""
    counts, m = season_counts(seasons, slots), e.shape[1]
    sums, n = season_sums(seasons, slots, e), np.count_nonzero(counts, axis=1)
    share = (dot(sums, sums / np.maximum(counts, 1)) - m * e.mean(axis=1) ** 2) / dot(
        e, e
    )
    is_clear = share * (m - n) > _SEASONS_F * (n + 1) * (1 - share)
    return np.where(is_clear & (m >= 3 * n), share, 0.0)


def survey(
    y: Floats, x: Floats, trend: str, room: Floats, *, try_trend: bool
) -> Survey:
    """Survey each series, marking at most ``room`` rows; ``try_trend`` needs "c"."""
    has_trend, step = np.zeros(len(y), dtype=bool), np.zeros(len(y), dtype=np.int64)
    spells = np.zeros(y.shape, dtype=bool)
    if y.shape[1] < FEWEST_SURVEYED:
        return Survey(has_trend, spells, step)
    if trend != "n":
        spells = _find_spells(y, x, "ct" if try_trend else trend, room)
        has_trend, step = _trend_or_step(y, x, trend, ~spells)
        if (
            some := spells.any(axis=1)
        ).any():  # one side of a step can pass for a spell
            whole = _trend_or_step(y[some], x[some], trend, np.ones_like(spells[some]))[
                1
            ]
            step[some] = np.where(whole > 0, whole, step[some])
        has_trend &= try_trend & (step == 0)
    if (try_trend or trend == "n") and (plain := ~has_trend).any():
        spells[plain] = _find_spells(y[plain], x[plain], trend, room[plain])
    return Survey(has_trend, spells, step)


def _effective_rows(e: Floats, kept: Bools, terms: int) -> Floats:
    """Return how many independent rows the kept residuals are worth, as an AR(1)."""
    e, n = e * kept, kept.sum(axis=1)
    pairs = np.maximum((kept[:, 1:] & kept[:, :-1]).sum(axis=1), 1)
    rho = dot(e[:, 1:], e[:, :-1]) / np.maximum(dot(e, e), 1e-300) * (n - 1) / pairs
    rho += autocorrelation_bias(rho, terms, n)
    rho += DOUBT * np.sqrt(np.maximum(1 - rho**2, 0) / n)
    rho = np.clip(rho, 0, 1 - 1 / n)
    return np.asarray(n * (1 - rho) / (1 + rho))


def _trend_or_step(y: Floats, x: Floats, trend: str, kept: Bools) -> tuple[Bools, Ints]:
    """Return which series have a clear trend, and the row of any clear step instead."""
    fit, m = kept_fit(y, x, trend, kept), y.shape[1]
    flat, before = fit.residual, kept.cumsum(axis=1)
    # A step before each row explains its residuals' squared sum, over the part of the
    # step that the regressors cannot imitate.
    sums = (with_deterministics(x, trend) * kept[:, None]).cumsum(axis=2)
    imitated = sum(combine(each, sums) ** 2 for each in fit.whitener.swapaxes(0, 1))
    inside = np.abs(before / before[:, -1:] - 0.5) <= 0.5 - _STEP_TRIM
    scores = inside * flat.cumsum(axis=1) ** 2 / np.maximum(before - imitated, 0.01)
    step, terms = 1 + scores.argmax(axis=1), sums.shape[1] + 1

    def gain_from(
        term: Floats, least_t: float, block_rows: float
    ) -> tuple[Floats, Bools]:
        """Return the factor by which a term cuts the variance, and if that is clear."""
        wider = np.concatenate([x, np.broadcast_to(term, y.shape)[:, None]], axis=1)
        e = kept_residuals(y, wider, trend, kept) * kept
        gain = dot(flat, flat) / np.maximum(dot(e, e), 1e-24 * dot(flat, flat) + 1e-300)
        # Noise on top of a slow error hides its persistence from the first lag.
        by_blocks = block_rows / np.maximum(_slow_share(e), 1e-12)
        rows = np.minimum(_effective_rows(e, kept, terms), by_blocks)
        return gain, gain > 1 + least_t**2 / rows

    by_trend, has_trend = np.ones(len(y)), np.zeros(len(y), dtype=bool)
    if trend == "c":
        by_trend, has_trend = gain_from(np.arange(float(m)), TREND_T, TREND_BLOCK_ROWS)
    is_after = np.arange(m) >= step[:, None]
    by_step, has_step = gain_from(1.0 * is_after, STEP_T, STEP_BLOCK_ROWS)
    is_a_step = by_step > STEP_LEAD * by_trend
    return has_trend & ~is_a_step, step * (has_step & is_a_step)


def _trial_residuals(y: Floats, x: Floats, trend: str) -> Floats:
    """Return residuals from a line that no single spell, in y or in x, has dragged.

    It is the closest of the fits that each leave out a quarter of the rows. A sample
    of the rows is enough for them.
    """
    terms, m = with_deterministics(x, trend), y.shape[1]
    rows = np.arange(0, m, max(1, m // max(_TRIAL_ROWS, 8 * terms.shape[1])))
    block = np.arange(len(rows)) * _BLOCKS // len(rows) - np.c_[: _BLOCKS - 1]
    kept = (block < 0) | (block > 1)
    shape = len(y) * (_BLOCKS - 1), terms.shape[1], len(rows)
    fit = regress(
        (y[:, None, rows] * kept).reshape(-1, len(rows)),
        (terms[:, None, :, rows] * kept[:, None]).reshape(shape),
        "n",
    )
    squares = fit.unexplained[:, -1].reshape(len(y), -1) / kept.sum(axis=1)
    # A fit that leaves out all of a dummy's rows would take those for a spell.
    squares[(fit.unexplained[:, :-1] <= 0).any(axis=1).reshape(squares.shape)] = np.inf
    best = squares.argmin(axis=1) + (_BLOCKS - 1) * np.arange(len(y))
    return y - combine(fit.beta[best], terms)


def _find_spells(y: Floats, x: Floats, trend: str, room: Floats) -> Bools:
    """Return a mask of the stretches that lie too far from the line for chance."""
    m, terms = y.shape[1], x.shape[1] + n_deterministics(trend)
    e = _trial_residuals(y, x, trend)
    # Where prices are coarse, a move of one tick is nothing unusual.
    changes = np.sort(np.abs(np.diff(y)))
    ties = np.count_nonzero(changes == 0, axis=1)
    tick = changes[np.arange(len(y)), np.minimum((ties + m - 1) // 2, m - 2)]
    floor = np.where(ties > m / 3, tick**2 / 4, 0)
    floor = np.maximum(floor, 1e-14 * y.var(axis=1))  # nor is rounding error
    variance = (np.partition(np.abs(e), m // 2)[:, m // 2] / _NORMAL_MEDIAN) ** 2
    variance = np.maximum(variance, floor)
    # This rough variance may be too large, so the first pass asks for half the cost.
    spells = _far_stretches(
        e, variance, np.full(len(y), SPELL_SQUARE), room, SPELL_COST / 2
    )
    for _ in range(2):
        if not (some := np.flatnonzero(spells.any(axis=1))).size:
            break
        kept = ~spells[some]
        e = kept_residuals(y[some], x[some], trend, kept)
        least = SPELL_SQUARE * (1 + CHANCE_ROWS / _effective_rows(e, kept, terms))
        variance = np.maximum(dot(e * kept, e) / kept.sum(axis=1), floor[some])
        spells[some] = _far_stretches(e, variance, least, room[some], SPELL_COST)
    return spells


def _far_stretches(
    e: Floats, variance: Floats, least: Floats, room: Floats, cost: float
) -> Bools:
    """Mark the costly runs of far rows whose mean square is ``least`` variances."""
    m, found = e.shape[1], np.zeros(e.shape, dtype=bool)
    series, row = np.nonzero(e * e > FAR**2 * variance[:, None])
    if not row.size:
        return found
    is_apart = np.diff(2 * m * series + row, prepend=-m) > max(2, LONGEST_PAUSE * m)
    begins = np.flatnonzero(is_apart)
    squares = np.add.reduceat(e[series, row] ** 2, begins)
    series, first, stop = series[begins], row[begins], row[np.roll(is_apart, -1)] + 1
    needed = np.maximum(least[series] * (stop - first), cost * m)
    costly, room = np.flatnonzero(squares > needed * variance[series]), room.copy()
    for n in costly[np.argsort(-squares[costly], kind="stable")].tolist():
        room[series[n]] -= stop[n] - first[n]
        found[series[n], first[n] : stop[n]] = room[series[n]] >= 0
    return found
