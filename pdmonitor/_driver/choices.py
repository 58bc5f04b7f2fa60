"""Describing what a calibration chose, and advising how to repair it."""

import numpy as np

from pdmonitor._base.text import rounded
from pdmonitor._base.types import Bools
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model
from pdmonitor._driver.repairs import CleanScales, Repair, repairs
from pdmonitor._driver.sampling import MOST_CHOSEN
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.filling import stretches

ASIDE = " set aside"
_MOST_RANGES = 6  # in a description of the rows that were set aside
_DAYS_A_YEAR = 365.25
_MOST_DAYS_FOR_DAILY_TREND = 90  # a longer calibration has its trend stated by the year
# A trend between these sizes could be a growth rate, and is also given in per cent.
_SMALLEST_RATE = 1e-5
_LARGEST_RATE = 0.1


class Words:
    """Describes one member's calibration in the user's dates and units."""

    def __init__(self, rows: Rows, batch: Batch, member: int) -> None:
        series = int(batch.series[member])
        start = int(batch.start[member])
        self.calendar = rows.calendar
        self.is_first = not batch.episode[member]
        self.ordinals = rows.ordinals[series, start - batch.m : start]

    def _date(self, row: int) -> str:
        return self.calendar.text(self.ordinals[row])

    def trend(self, slope: float) -> str:
        """Return words such as "a trend of -0.0015 a year (-0.15%, if in logs)"."""
        unit = "row"
        if self.calendar.kind != "integer":
            first, last = self.calendar.coordinate(self.ordinals[[0, -1]])
            days = (last - first) / np.timedelta64(1, "D")
            unit = "year" if days > _MOST_DAYS_FOR_DAILY_TREND else "day"
            days_in_unit = _DAYS_A_YEAR if unit == "year" else 1
            slope *= (len(self.ordinals) - 1) * days_in_unit / days
        sign = "+" if slope > 0 else ""
        words = f"a trend of {sign}{rounded(slope)} a {unit}"
        if _SMALLEST_RATE < abs(slope) < _LARGEST_RATE:
            words += f" ({100 * slope:+.2g}%, if in logs)"
        return words

    def ranges(self, mask: Bools, between: str = " to ") -> list[str]:
        """Return each stretch of rows as its date, or as its first and last date."""
        texts = []
        for first, stop in stretches(mask):
            text = self._date(first)
            if stop - 1 > first:
                text += between + self._date(stop - 1)
            texts.append(text)
        return texts

    def choices(self, slope: float | None, aside: Bools) -> str:
        """Say which trend was chosen, if any, and which rows were set aside."""
        parts = [] if slope is None else [self.trend(slope)]
        ranges = self.ranges(aside)
        n_more = len(ranges) - _MOST_RANGES
        if n_more > 1:
            ranges[_MOST_RANGES:] = [f"and {n_more} later stretches"]
        if ranges:
            parts.append(", ".join(ranges) + ASIDE)
        return "; ".join(parts)

    def arguments(self, repair: Repair, model: Model) -> str:
        """Return the arguments that would make a repair, as the user writes them."""
        arguments = []
        if repair.seasons:
            arguments.append("seasonal=True")
        if repair.trend is not None:
            arguments.append("trend='ct'")
        if repair.begin:
            arguments.append(f"begin={self._literal(repair.begin)}")
        if repair.spells is not None:
            exclude = f"exclude={self.ranges(repair.spells, '..')}"
            if model.exclude:
                exclude += " beside the rows already excluded"
            arguments.append(exclude)
        return " and ".join(arguments)

    def _literal(self, row: int) -> str:
        """Return a row's date as Python text: in quotes, unless it is a number."""
        text = self._date(row)
        return text if self.calendar.kind == "integer" else repr(text)

    def fault(self, repair: Repair) -> str:
        """Say what a repair would remove, and how much that widens the residuals."""
        faults = []
        if repair.seasons:
            faults.append("a seasonal pattern")
        if repair.trend is not None:
            faults.append(self.trend(repair.trend))
        if repair.begin:
            faults.append(f"a step at {self._date(repair.begin)}")
        if repair.spells is not None:
            faults.append(f"unusual rows at {', '.join(self.ranges(repair.spells))}")
        is_plural = len(faults) > 1 or repair.spells is not None
        verb = "make" if is_plural else "makes"
        return (
            f"The calibration has {' and '.join(faults)}, which {verb} the "
            f"gap's standard deviation {repair.cost:,.1f} times as large."
        )

    def advice(self, repair: Repair, model: Model) -> str:
        """Return the note for a repair, with the arguments that make it."""
        effect = "hide a break"
        if repair.spells is None or repair.trend is not None or repair.begin:
            effect += ", or raise false alarms"
        remedy = self.arguments(repair, model)
        share_aside = 0 if repair.spells is None else repair.spells.mean()
        is_beyond_auto = repair.seasons or repair.begin or share_aside > MOST_CHOSEN
        if not (model.is_auto or is_beyond_auto):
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
    fit = ordinary_fit(sample)
    slopes = fit.line(fit.beta)["drift"].tolist()
    adds_trend = batch.trend != model.trend
    texts = {}
    for member in np.flatnonzero(batch.aside.any(axis=1) | adds_trend).tolist():
        slope = slopes[member] if adds_trend else None
        texts[member] = Words(rows, batch, member).choices(slope, batch.aside[member])
    return texts


def advised(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock
) -> tuple[dict[int, str], CleanScales]:
    """Return a note for each member that needs a repair, and all members' scales."""
    by_member, scales = repairs(model, rows, batch, sample)
    notes = {
        member: Words(rows, batch, member).advice(repair, model)
        for member, repair in by_member.items()
    }
    return notes, scales
