"""Finding changes to a calibration that would make its residuals much smaller.

An omitted trend, seasonal pattern or step, or a spell of unusual rows, inflates the
residuals and so can hide a break. A repair is measured and reported, but not applied.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import dot, kept_fit, kept_residuals, regress
from pdmonitor._numeric.survey import FEWEST_SURVEYED, is_uneven, seasonal_share, survey

_MOST_NAMED = 0.3  # the largest share of the rows that a note may advise excluding
_COSTLY = 1.25  # the factor on the residuals' standard deviation that earns a note
_ABOUT_AS_GOOD = 1.1  # a simpler repair is preferred if within this factor of the best
_LEAST_VARIANCE_LEFT = 1e-12  # as a share, so that a perfect fit has a finite cost


class Repair(NamedTuple):
    """A change to one calibration. Rows are counted from the calibration's first."""

    cost: float = np.nan  # the residuals' standard deviation before, over that after
    trend: float | None = None  # the rise for each row of a trend to add
    spells: Bools | None = None  # the rows to exclude
    begin: int = 0  # the first row to keep
    seasons: bool = False  # whether to add seasonal effects


class CleanScales(NamedTuple):
    """Two robust standard deviations of each member's calibration residuals."""

    without_outliers: Floats
    repaired: Floats  # without lone outliers, and after any repair


def repairs(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock
) -> tuple[dict[int, Repair], CleanScales]:
    """Return, by member, a change that would make the residuals much smaller.

    Also return the residuals' standard deviations before and after those changes.
    """
    residuals = ordinary_fit(sample).residual
    scale = np.sqrt(dot(residuals, residuals) / sample.m)
    if sample.m < FEWEST_SURVEYED:
        return {}, CleanScales(scale, scale)
    best = _seasonal_repairs(model, rows, batch, residuals)
    uneven = np.flatnonzero(is_uneven(residuals))
    if uneven.size:
        # Lone outliers have a note of their own, so they must not prompt a repair.
        trend = sample.trend
        y, x, is_outlier = without_outliers(
            sample.y[uneven], sample.x[uneven], trend, sample.m
        )
        if is_outlier.any():
            sum_of_squares = regress(y, x, trend).unexplained[:, -1]
            scale[uneven] = np.sqrt(sum_of_squares / sample.m)
        used = np.ones(y.shape, bool) if batch.aside is None else ~batch.aside[uneven]
        for position, repair in _surveyed(y, x, trend, used):
            member = int(uneven[position])
            cost_to_beat = best[member].cost if member in best else _COSTLY
            if repair.cost >= cost_to_beat:
                best[member] = repair
    repaired = scale.copy()
    repaired[list(best)] /= [repair.cost for repair in best.values()]
    return best, CleanScales(scale, repaired)


def _seasonal_repairs(
    model: Model, rows: Rows, batch: Batch, residuals: Floats
) -> dict[int, Repair]:
    """Return a repair for each member whose residuals have strong, unfitted seasons."""
    if not model.cycle or model.seasons:
        return {}
    seasons = batch.seasons(model.cycle, rows, -batch.m, batch.m)
    explained = seasonal_share(residuals, seasons, model.cycle.slots)
    share_left = np.maximum(1 - explained, _LEAST_VARIANCE_LEFT)
    return {
        member: Repair(share_left[member] ** -0.5, seasons=True)
        for member in np.flatnonzero(share_left < _COSTLY**-2).tolist()
    }


def _surveyed(
    y: Floats, x: Floats, trend: str, used: Bools
) -> Iterator[tuple[int, Repair]]:
    """Yield the position and best repair of each series with a trend, spell or step."""
    room = np.full(len(y), _MOST_NAMED * y.shape[1])
    faults = survey(y, x, trend, room, try_trend=trend == "c")
    has_fault = faults.has_trend | faults.spells.any(axis=1) | (faults.step > 0)
    for n in np.flatnonzero(has_fault).tolist():
        spells = faults.spells[n] & used[n]
        begin = int(faults.step[n])
        adds_trend = bool(faults.has_trend[n])
        residuals = kept_residuals(y[[n]], x[[n]], trend, np.ones_like(used[[n]]))
        variance = float(np.mean(residuals**2))
        simplest_first = (
            Repair(spells=spells),
            Repair(begin=begin),
            Repair(spells=spells, begin=begin),
        )
        tried = [
            _measured(repair, y[n], x[n], trend, adds_trend, variance)
            for repair in simplest_first
        ]
        highest_cost = max(repair.cost for repair in tried)
        good = (each for each in tried if _ABOUT_AS_GOOD * each.cost >= highest_cost)
        yield n, next(good)


def _measured(
    repair: Repair,
    y: Floats,
    x: Floats,
    trend: str,
    adds_trend: bool,
    variance_before: float,
) -> Repair:
    """Refit one series with a repair, and fill in its cost and any trend's slope."""
    kept = np.arange(len(y)) >= repair.begin
    spells = None
    if repair.spells is not None and 0 < repair.spells[kept].mean() <= _MOST_NAMED:
        spells = repair.spells & kept
        kept &= ~spells
    fit = kept_fit(y[None], x[None], "ct" if adds_trend else trend, kept[None])
    if not (fit.unexplained[0, :-1] > 0).all():  # a dummy would have no rows left
        return Repair(1.0)
    variance_after = max(
        fit.unexplained[0, -1] / kept.sum(), _LEAST_VARIANCE_LEFT * variance_before
    )
    cost = np.sqrt(variance_before / variance_after)
    slope = float(fit.beta[0, 1]) if adds_trend else None
    return Repair(cost, slope, spells, repair.begin)
