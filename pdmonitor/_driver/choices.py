"""Choosing a calibration's trend and rows, and finding what still blunts it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.text import rounded
from pdmonitor._base.types import Bools, Floats
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.screening import screened
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.filling import stretches
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import dot, kept_fit, kept_residuals, regress
from pdmonitor._numeric.survey import FEWEST_SURVEYED, is_uneven, seasonal_share, survey

# Shares of the rows: what calibration="auto" sets aside, and what a note may name.
_MOST_CHOSEN, _MOST_NAMED = 0.16, 0.3
_COSTLY = 1.25  # the factor on the residuals' standard deviation that earns a note
ASIDE = " set aside"
_MOST_RANGES = 6  # in a description of the rows that were set aside


def samples(model: Model, rows: Rows, batch: Batch) -> list[tuple[Batch, SampleBlock]]:
    """Return a batch's calibration samples: one for each trend that is chosen."""
    aside = batch.excluded(model, rows)
    batch = replace(batch, trend=model.trend, aside=aside)
    if not model.is_auto:
        return [screened(model, rows, batch)]
    if aside is None:
        aside = np.zeros((len(batch.series), batch.m), dtype=bool)
    ready, sample = screened(model, rows, replace(batch, aside=aside))
    # At least half of the rows must stay, after those that the user excluded.
    room = np.minimum(_MOST_CHOSEN * batch.m, batch.m / 2 - aside.sum(axis=1))
    found = survey(sample.y, sample.x, model.trend, room, try_trend=model.chooses_trend)
    if not (found.has_trend.any() or found.spells.any()):
        return [(ready, sample)]
    batch = replace(batch, aside=aside | found.spells)
    try:
        return [
            screened(
                model, rows, replace(batch.take(np.flatnonzero(mask)), trend=trend)
            )
            for trend, mask in (
                (model.trend, ~found.has_trend),
                ("ct", found.has_trend),
            )
            if mask.any()
        ]
    except SeriesError:  # a choice must not stop a series that would run without it
        if len(batch.series) > 1:
            raise
        return [(ready, sample)]


def sample_of(
    model: Model,
    rows: Rows,
    series: int,
    planned: PlannedEpisode,
    horizon: int | None = None,
) -> tuple[Batch, SampleBlock]:
    """Return one series' calibration sample, and its batch of one."""
    return samples(model, rows, Batch.of({series: planned}, horizon))[0]


class Repair(NamedTuple):
    """A change to one calibration; rows are counted from its first."""

    cost: float = np.nan  # the factor by which it cuts the residuals' deviation
    trend: float | None = None  # the slope, a row, of a trend to fit
    spells: Bools | None = None
    begin: int = 0
    seasons: bool = False


class CleanScales(NamedTuple):
    """Each member's standard deviation of the calibration residuals, once cleaned."""

    without_outliers: Floats
    repaired: Floats  # without lone outliers, and after any repair


def repairs(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock
) -> tuple[dict[int, Repair], CleanScales]:
    """Return, by member, a change that would make the residuals much smaller.

    Also return how small they would then be.
    """
    e, found = ordinary_fit(sample).residual, dict[int, Repair]()
    scale = np.sqrt(dot(e, e) / sample.m)
    if sample.m < FEWEST_SURVEYED:
        return found, CleanScales(scale, scale)
    if model.cycle and not model.seasons:
        seasons = batch.seasons(model.cycle, rows, -sample.m, sample.m)
        left = np.maximum(1 - seasonal_share(e, seasons, model.cycle.slots), 1e-12)
        for n in np.flatnonzero(left < _COSTLY**-2).tolist():
            found[n] = Repair(left[n] ** -0.5, seasons=True)
    if (some := np.flatnonzero(is_uneven(e))).size:
        # Lone outliers have a note of their own.
        trend = sample.trend
        y, x, lone = without_outliers(sample.y[some], sample.x[some], trend, sample.m)
        if lone.any():
            left = regress(y, x, trend).unexplained[:, -1]
            scale[some] = np.sqrt(left / sample.m)
        used = np.ones(y.shape, bool) if batch.aside is None else ~batch.aside[some]
        for n, repair in _surveyed(y, x, trend, used):
            if repair.cost >= found.get(some[n], Repair(_COSTLY)).cost:
                found[int(some[n])] = repair
    repaired = scale.copy()
    repaired[list(found)] /= [each.cost for each in found.values()]
    return found, CleanScales(scale, repaired)


def _surveyed(
    y: Floats, x: Floats, trend: str, used: Bools
) -> Iterator[tuple[int, Repair]]:
    """Yield the best repair of each series that has a trend, a spell or a step."""
    room = np.full(len(y), _MOST_NAMED * y.shape[1])
    seen = survey(y, x, trend, room, try_trend=trend == "c")
    has_fault = seen.has_trend | seen.spells.any(axis=1) | (seen.step > 0)
    for n in np.flatnonzero(has_fault).tolist():
        spells, begin = seen.spells[n] & used[n], int(seen.step[n])
        residuals = kept_residuals(y[[n]], x[[n]], trend, np.ones_like(used[[n]]))
        before, adds_trend = float(np.mean(residuals**2)), bool(seen.has_trend[n])
        tried = [
            _measured(each, y[n], x[n], trend, adds_trend, before)
            for each in (
                Repair(spells=spells),
                Repair(begin=begin),
                Repair(spells=spells, begin=begin),
            )
        ]
        # Take the first, and so the simplest, that is about as good as any.
        yield n, next(r for r in tried if 1.1 * r.cost >= max(t.cost for t in tried))


def _measured(
    repair: Repair, y: Floats, x: Floats, trend: str, adds_trend: bool, before: float
) -> Repair:
    """Give a repair of one series its cost and, if it adds a trend, that slope.

    ``before`` is the residuals' variance without the repair.
    """
    kept, y, x = np.arange(len(y)) >= repair.begin, y[None], x[None]
    spells = None
    if repair.spells is not None and 0 < repair.spells[kept].mean() <= _MOST_NAMED:
        spells = repair.spells & kept
        kept &= ~spells
    fit = kept_fit(y, x, "ct" if adds_trend else trend, kept[None])
    if not (fit.unexplained[0, :-1] > 0).all():  # a dummy would have no rows left
        return Repair(1.0)
    left = max(fit.unexplained[0, -1] / kept.sum(), 1e-12 * before)
    slope = float(fit.beta[0, 1]) if adds_trend else None
    return Repair(np.sqrt(before / left), slope, spells, repair.begin)


class Words:
    """Describes one member's calibration in the user's dates and units."""

    def __init__(self, rows: Rows, batch: Batch, member: int) -> None:
        series, start = int(batch.series[member]), int(batch.start[member])
        self.calendar, self.is_first = rows.calendar, not batch.episode[member]
        self.ordinals = rows.ordinals[series, start - batch.m : start]

    def trend(self, slope: float) -> str:
        """Return words such as "a trend of -0.0015 a year (-0.15%, if in logs)"."""
        unit = "row"
        if self.calendar.kind != "integer":
            first, last = self.calendar.coordinate(self.ordinals[[0, -1]])
            days = (last - first) / np.timedelta64(1, "D")
            unit, length = ("year", 365.25) if days > 90 else ("day", 1)
            slope *= (len(self.ordinals) - 1) * length / days
        words = f"a trend of {'+' if slope > 0 else ''}{rounded(slope)} a {unit}"
        is_rate = 1e-5 < abs(slope) < 0.1
        return f"{words} ({100 * slope:+.2g}%, if in logs)" if is_rate else words

    def ranges(self, mask: Bools, between: str = " to ") -> list[str]:
        """Return each stretch of rows as its date, or as its first and last date."""
        ends = (sorted({first, stop - 1}) for first, stop in stretches(mask))
        return [between.join(map(self.calendar.text, self.ordinals[at])) for at in ends]

    def choices(self, slope: float | None, aside: Bools) -> str:
        """Say which trend was chosen, if any, and which rows were set aside."""
        parts = [] if slope is None else [self.trend(slope)]
        if ranges := self.ranges(aside):
            if (more := len(ranges) - _MOST_RANGES) > 1:
                ranges[_MOST_RANGES:] = [f"and {more} later stretches"]
            parts.append(", ".join(ranges) + ASIDE)
        return "; ".join(parts)

    def arguments(self, repair: Repair, model: Model) -> str:
        """Return the arguments that make a repair."""
        found = ["seasonal=True"] * repair.seasons
        if repair.trend is not None:
            found.append("trend='ct'")
        if repair.begin:
            found.append(f"begin={self._literal(repair.begin)}")
        if repair.spells is not None:
            found.append(f"exclude={self.ranges(repair.spells, '..')}")
            found[-1] += " beside the rows already excluded" * bool(model.exclude)
        return " and ".join(found)

    def _literal(self, row: int) -> str:
        text = self.calendar.text(self.ordinals[row])
        return text if self.calendar.kind == "integer" else repr(text)

    def fault(self, repair: Repair) -> str:
        """Say what a repair would remove, and how much that widens the residuals."""
        found = ["a seasonal pattern"] * repair.seasons
        if repair.trend is not None:
            found.append(self.trend(repair.trend))
        if repair.begin:
            found.append(f"a step at {self.calendar.text(self.ordinals[repair.begin])}")
        if repair.spells is not None:
            found.append(f"unusual rows at {', '.join(self.ranges(repair.spells))}")
        return (
            f"The calibration has {' and '.join(found)}, which "
            f"{'make' if len(found) > 1 or repair.spells is not None else 'makes'} the "
            f"gap's standard deviation {repair.cost:,.1f} times as large."
        )

    def advice(self, repair: Repair, model: Model) -> str:
        """Return the note for a repair, with the arguments that make it."""
        effect = "hide a break"
        if repair.spells is None or repair.trend is not None or repair.begin:
            effect += ", or raise false alarms"
        remedy = self.arguments(repair, model)
        rows = 0 if repair.spells is None else repair.spells.mean()
        if not (model.is_auto or repair.seasons or repair.begin or rows > _MOST_CHOSEN):
            remedy += ", or with calibration='auto'"
        if repair.begin and not self.is_first:
            remedy += ", and a start well after that; begin does not reach a renewal"
        return f"{self.fault(repair)} That can {effect}. Calibrate with {remedy}."


def chosen(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock
) -> dict[int, str]:
    """Say, by member, which trend was chosen and which rows were set aside."""
    if batch.aside is None:
        return {}
    fit, is_new = ordinary_fit(sample), batch.trend != model.trend
    slopes = fit.line(fit.beta)["drift"].tolist()
    return {
        n: Words(rows, batch, n).choices(slopes[n] if is_new else None, batch.aside[n])
        for n in np.flatnonzero(batch.aside.any(axis=1) | is_new).tolist()
    }


def advised(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock
) -> tuple[dict[int, str], CleanScales]:
    """Return what `repairs` does, with each repair as a note."""
    found, scales = repairs(model, rows, batch, sample)
    notes = {n: Words(rows, batch, n).advice(r, model) for n, r in found.items()}
    return notes, scales
