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
from pdmonitor._driver.choices import Words
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.repairs import Repair, repairs
from pdmonitor._driver.sampling import sample_of
from pdmonitor._driver.screening import screened
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric import cointegration
from pdmonitor._numeric.filling import stretches
from pdmonitor._numeric.regression import autocorrelation

LEVEL = 0.05
_FEWEST_LEFT = 50  # rows that must remain if a repair drops the first ones

Figures = dict[str, Any]


def _engle_granger(sample: SampleBlock) -> tuple[float, float]:
    """Return the p-value and the statistic of the Engle-Granger test."""
    e = ordinary_fit(sample).residual
    aside = sample._unfilled.aside[0] if sample._unfilled else None
    if aside is not None:
        n_adjacent_pairs = np.count_nonzero(~(aside[1:] | aside[:-1]))
        if n_adjacent_pairs < FEWEST_ROWS:
            aside = None  # so the values filled in for those rows are tested too
    statistic = float(cointegration.dickey_fuller(e, aside)[0])
    p = cointegration.p_value(statistic, sample.m, sample.x.shape[1], sample.trend)
    return p, statistic


def figures_of(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock, level: float = 1.0
) -> Figures:
    """Test a calibration sample for cointegration and for stable coefficients.

    The test of stability is slow. It is skipped, and its figures are NaN, if the
    Engle-Granger p-value is above ``level``.
    """
    tests = {sample.trend: _engle_granger(sample)}
    if model.chooses_trend:  # try both trends, each at half the level
        other_trend = "c" if batch.trend == "ct" else "ct"
        other_batch = replace(batch, trend=other_trend, effects=None)
        with contextlib.suppress(SeriesError):  # x may hold a trend already
            other_sample = screened(model, rows, other_batch)[1]
            tests[other_trend] = _engle_granger(other_sample)
    smallest_p, statistic = min(tests.values())
    p = min(smallest_p * len(tests), 1.0)
    e = ordinary_fit(sample).residual[0]
    rho = float(autocorrelation(e))
    stability = stability_p = math.nan
    if p <= level:
        stability, stability_p = sup_lm(e, sample.x[0], sample.trend)
    return {
        "engle_granger": statistic,
        "engle_granger_p": p,
        "autocorrelation": rho,
        "half_life": math.log(0.5) / math.log(rho) if rho > 0 else 0.0,
        "stability": stability,
        "stability_p": stability_p,
        "needs_trend": sample.trend == "c" and p <= LEVEL < tests["c"][0],
    }


def conclude_reverse(figures: Figures, claim: str) -> tuple[str, str]:
    """Return the status and the conclusion for reverse monitoring.

    ``claim`` is what the test can show: "cointegration", or "stationarity" if there
    are no regressors.
    """
    p = figures["engle_granger_p"]
    if p <= LEVEL:
        return "cointegrated", (
            f"The sample already shows {claim} (p = {p:.3f}), so an alarm would not "
            "date its beginning; calibrate on an earlier stretch."
        )
    return "ok", (
        f"The sample shows no clear {claim} (p = {p:.2f}), so you can calibrate on it "
        "and wait for it to appear."
    )


def _finding(figures: Figures, claim: str) -> tuple[str, str, str]:
    """Return the status, what was found, and the advice if no repair is known."""
    p = figures["engle_granger_p"]
    stability_p = figures["stability_p"]
    half_life = figures["half_life"]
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
    figures: Figures,
    claim: str,
    model: Model,
    rows: Rows,
    batch: Batch,
    sample: SampleBlock,
) -> tuple[str, str]:
    """Return the status, and a conclusion that names any repair that works."""
    status, finding, advice = _finding(figures, claim)
    if figures["needs_trend"]:
        advice = f". It shows {claim} only about a trend, too faint to be chosen"
        advice += "; pass trend='ct' to fit it"

    # This is a repair that would make the residuals much smaller, if there is one.
    indicated = repairs(model, rows, batch, sample)[0].get(0)
    words = Words(rows, batch, 0)
    diagnosis = f"{finding}."
    candidates = []
    if indicated:
        diagnosis += f" {words.fault(indicated)}"
        candidates.append((indicated, LEVEL))
    if status in ("not-cointegrated", "unstable"):
        candidates.extend(_guesses(sample, indicated))

    partial_remedy = ""  # the first that gives cointegration, but not stability
    for repair, level in candidates:
        repaired = _figures_after(repair, level, model, rows, batch)
        if not repaired or repaired["engle_granger_p"] > level:
            continue
        remedy = f"With {words.arguments(repair, model)} the sample shows {claim}"
        stability_p = repaired["stability_p"]
        if stability_p > LEVEL:
            remedy += " and no instability"
        if stability_p > LEVEL or math.isnan(stability_p):
            return status, f"{diagnosis} {remedy}; calibrate with that."
        is_progress = status == "not-cointegrated" or repair is indicated
        if is_progress and not partial_remedy:
            partial_remedy = f"{remedy}, though its coefficients seem to change."

    if partial_remedy:
        return status, f"{diagnosis} {partial_remedy}"
    if indicated:
        return status, (
            f"{diagnosis} Passing {words.arguments(indicated, model)} removes that, "
            f"but leaves no clear evidence of {claim}."
        )
    return status, f"{finding}{advice}."


def _guesses(
    sample: SampleBlock, indicated: Repair | None
) -> Iterator[tuple[Repair, float]]:
    """Yield repairs to try although the residuals do not point to them.

    Each comes with the level at which it must show cointegration. These levels are
    below the usual one, because one of several attempts could succeed by chance.
    """
    trend_is_indicated = indicated is not None and indicated.trend is not None
    if sample.trend == "c" and not trend_is_indicated:
        spells = indicated.spells if indicated else None
        yield Repair(trend=0.0, spells=spells), LEVEL / 2
    for begin in (sample.m // 4, sample.m // 2):
        if sample.m - begin >= _FEWEST_LEFT:
            yield Repair(begin=begin), LEVEL / 10


def _figures_after(
    repair: Repair, level: float, model: Model, rows: Rows, batch: Batch
) -> Figures:
    """Test the sample after a repair. Return no figures if it is then unusable."""
    series = int(batch.series[0])
    if repair.trend is not None:
        model = replace(model, trend="ct", chooses_trend=False)
    if repair.seasons:
        model = replace(model, seasons=model.cycle)
    if repair.spells is not None:
        ordinals = rows.ordinals[series].tolist()
        spans = [
            (ordinals[first], ordinals[stop - 1])
            for first, stop in stretches(repair.spells)
        ]
        model = replace(model, exclude=(*model.exclude, *spans))
    planned = PlannedEpisode(repair.begin, batch.m - repair.begin)
    try:
        batch, sample = sample_of(model, rows, series, planned)
    except SeriesError:
        return {}
    return figures_of(model, rows, batch, sample, level)
