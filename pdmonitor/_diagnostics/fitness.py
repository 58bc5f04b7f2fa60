"""Judging one calibration sample, and trying the repairs that could make it fit."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.limits import FEWEST_ROWS
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._diagnostics.stability import sup_lm
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.choices import Repair, Words, repairs, sample_of
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.screening import screened
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric import cointegration
from pdmonitor._numeric.filling import stretches
from pdmonitor._numeric.regression import autocorrelation

LEVEL = 0.05
_FEWEST_LEFT = 50  # rows, after a later begin

Figures = dict[str, Any]


def _engle_granger(sample: SampleBlock) -> tuple[float, float]:
    """Return the p-value and the statistic."""
    e = ordinary_fit(sample).residual
    aside = sample._unfilled.aside[0] if sample._unfilled else None
    if aside is not None and np.count_nonzero(~(aside[1:] | aside[:-1])) < FEWEST_ROWS:
        aside = None  # too few neighbours are left, so the filled rows must serve
    statistic = float(cointegration.dickey_fuller(e, aside)[0])
    p = cointegration.p_value(statistic, sample.m, sample.x.shape[1], sample.trend)
    return p, statistic


def figures_of(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock, level: float = 1.0
) -> Figures:
    """Return the tests; that of stability only if Engle-Granger passes at ``level``."""
    tests = {sample.trend: _engle_granger(sample)}
    if model.chooses_trend:  # try both trends, each at half the level
        other = replace(batch, trend="c" if batch.trend == "ct" else "ct", effects=None)
        with contextlib.suppress(SeriesError):  # x may hold a trend already
            tests[other.trend] = _engle_granger(screened(model, rows, other)[1])
    p, statistic = min(tests.values())
    p, e = min(p * len(tests), 1.0), ordinary_fit(sample).residual[0]
    rho = float(autocorrelation(e))
    stability = sup_lm(e, sample.x[0], sample.trend) if p <= level else (math.nan,) * 2
    return {
        "engle_granger": statistic,
        "engle_granger_p": p,
        "autocorrelation": rho,
        "half_life": math.log(0.5) / math.log(rho) if rho > 0 else 0.0,
        "stability": stability[0],
        "stability_p": stability[1],
        "needs_trend": sample.trend == "c" and p <= LEVEL < tests["c"][0],
    }


def conclude_reverse(found: Figures, claim: str) -> tuple[str, str]:
    """Return the status and the conclusion for a method that awaits cointegration."""
    p = found["engle_granger_p"]
    if p <= LEVEL:
        return "cointegrated", (
            f"The sample already shows {claim} (p = {p:.3f}), so an alarm would not "
            "date its beginning; calibrate on an earlier stretch."
        )
    return "ok", (
        f"The sample shows no clear {claim} (p = {p:.2f}), so you can calibrate on it "
        "and wait for it to appear."
    )


def _finding(found: Figures, claim: str) -> tuple[str, str, str]:
    """Return the status, what was found, and the advice if no repair is known."""
    p, stability_p = found["engle_granger_p"], found["stability_p"]
    half_life = found["half_life"]
    if p > LEVEL:
        finding = (
            f"There is no clear evidence of {claim} (p = {p:.2f}, half-life "
            f"{half_life:.1f} rows), so an alarm may mean that there was no relation "
            "to break"
        )
        advice = "; use a longer sample or other regressors"
        if stability_p <= LEVEL:
            advice = "; its coefficients seem to change, so try other rows"
        return "not-cointegrated", finding, advice
    if stability_p <= LEVEL:
        finding = (
            f"The coefficients seem to change within the sample (p = {stability_p:.3f})"
            ", which blunts the monitor"
        )
        return "unstable", finding, "; calibrate on a stable stretch"
    if math.isnan(stability_p):
        finding = (
            f"The sample shows {claim}, but its stability cannot be tested with this "
            "number of regressors and rows"
        )
        return "untested", finding, ""
    finding = (
        f"The sample shows {claim} and no instability, with a half-life of "
        f"{half_life:.1f} rows"
    )
    return "ok", finding, ", so it is fit to calibrate on"


def conclude(
    found: Figures,
    claim: str,
    model: Model,
    rows: Rows,
    batch: Batch,
    sample: SampleBlock,
) -> tuple[str, str]:
    """Return the status, and a conclusion that names any repair that works."""
    status, finding, advice = _finding(found, claim)
    words = Words(rows, batch, 0)
    costly = repairs(model, rows, batch, sample)[0].get(0)
    if found["needs_trend"]:
        advice = f". It shows {claim} only about a trend, too faint to be chosen"
        advice += "; pass trend='ct' to fit it"
    tries = [(costly, LEVEL)] if costly else []
    if status in ("not-cointegrated", "unstable"):
        tries += _guesses(sample, costly)
    fault, partial = f" {words.fault(costly)}" if costly else "", ""
    for repair, level in tries:
        after = _after(repair, level, model, rows, batch)
        if after.get("engle_granger_p", 1) > level:
            continue
        remedy = f"With {words.arguments(repair, model)} the sample shows {claim}"
        if not after["stability_p"] <= LEVEL:
            stable = " and no instability" * (after["stability_p"] > LEVEL)
            return status, f"{finding}.{fault} {remedy}{stable}; calibrate with that."
        if status == "not-cointegrated" or repair is costly:
            partial = partial or f"{remedy}, though its coefficients seem to change."
    if costly and not partial:
        remedy = words.arguments(costly, model)
        partial = f"{remedy} removes that, but leaves no clear evidence of {claim}."
        partial = f"Passing {partial}"
    return status, f"{finding}.{fault} {partial}" if partial else f"{finding}{advice}."


def _guesses(
    sample: SampleBlock, costly: Repair | None
) -> Iterator[tuple[Repair, float]]:
    """Yield repairs that nothing points to, with levels that allow for trying them."""
    if sample.trend == "c" and not (costly and costly.trend is not None):
        yield Repair(trend=0.0, spells=costly.spells if costly else None), LEVEL / 2
    for begin in (sample.m // 4, sample.m // 2):
        if sample.m - begin >= _FEWEST_LEFT:
            yield Repair(begin=begin), LEVEL / 10


def _after(
    repair: Repair, level: float, model: Model, rows: Rows, batch: Batch
) -> Figures:
    """Return the tests under a repair's arguments, or none if they are refused."""
    series = int(batch.series[0])
    if repair.trend is not None:
        model = replace(model, trend="ct", chooses_trend=False)
    if repair.seasons:
        model = replace(model, seasons=model.cycle)
    if repair.spells is not None:
        ordinals = rows.ordinals[series].tolist()
        spans = [(ordinals[a], ordinals[b - 1]) for a, b in stretches(repair.spells)]
        model = replace(model, exclude=(*model.exclude, *spans))
    planned = PlannedEpisode(repair.begin, batch.m - repair.begin)
    try:
        batch, sample = sample_of(model, rows, series, planned)
    except SeriesError:
        return {}
    return figures_of(model, rows, batch, sample, level)
