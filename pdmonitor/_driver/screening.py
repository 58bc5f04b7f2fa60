"""Making calibration samples, and refusing those on which a fit would mean nothing.

Messages name the dates and columns of a batch's first series. The scheduler splits a
batch that fails, and reports only the message of a batch of one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdmonitor._base.errors import SeriesError, listing
from pdmonitor._base.limits import FEWEST_ROWS
from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.types import Floats
from pdmonitor._core.inputs import Pooled, SampleBlock, Unfilled, ordinary_fit
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric import regressors
from pdmonitor._numeric.filling import without_rows
from pdmonitor._numeric.regression import SPARE_ROWS, dot, n_deterministics, regress
from pdmonitor._numeric.seasons import season_counts, seasonal_effects

# Tolerances, as shares of a column's sum of squares: the rounding error of an exact
# relation in double precision, and of one that was stored with seven digits.
_ROUNDING = 1e-26
_COLLINEAR = 1e-14
_DESCRIPTION_AND_REMEDY = {
    regressors.SEASONAL: ("a seasonal dummy", "Pass seasonal=True in its place"),
    regressors.TREND: ("a linear trend", "Pass trend='ct' in its place"),
    regressors.STEP: ("a step dummy", "Drop it"),
    regressors.IMPULSE: ("an impulse dummy", "Drop it"),
    regressors.STATIONARY: ("stationary", "Drop it"),
}


def screened(model: Model, rows: Rows, batch: Batch) -> tuple[Batch, SampleBlock]:
    """Return a batch, with its seasonal effects and given slopes, and its sample.

    The batch's ``trend`` is fitted, and the rows that it has ``aside`` are filled in.
    """
    m, series, start = batch.m, int(batch.series[0]), int(batch.start[0])
    names, given, pooled = rows.names[series], model.given, None
    if given:
        names = [names[0], *given.estimated(names[1:])]
    values = unadjusted = batch.values(model, rows, -m, m)
    terms = len(names) - 1 + n_deterministics(batch.trend)
    batch = with_seasons(model, rows, batch, terms)
    if model.seasons:
        values = batch.values(model, rows, -m, m)
    try:
        if given:
            if given.covariances is not None:
                _check_varying(unadjusted, rows.names[series])
            batch = _with_slopes(given, rows, batch)
            _check_error_left(unadjusted, batch.less_given(model, unadjusted), names)
        unfilled = None
        if batch.aside is not None:
            first = np.argmin(batch.aside, axis=1)[None, :, None]
            in_use = np.where(
                batch.aside, np.take_along_axis(unadjusted, first, 2), unadjusted
            )
            _check_varying(batch.less_given(model, in_use), names)
            raw = batch.less_given(model, values)
            unfilled = Unfilled(raw[0], raw[1:].swapaxes(0, 1), batch.aside)
            unadjusted = filled(model, batch, unadjusted)
            values = filled(model, batch, values) if model.seasons else unadjusted
        if given and given.covariances is not None:
            x, at = (
                values[1:].swapaxes(0, 1),
                given.rows_for(rows, batch.series),
            )
            own = regress(values[0], x, batch.trend)
            pooled = Pooled.of(x, own, given.covariances[at])
            batch = replace(batch, slope_errors=pooled.basis)
        values, unadjusted = (batch.less_given(model, v) for v in (values, unadjusted))
        y, x = values[0], values[1:].swapaxes(0, 1)
        sample = SampleBlock(
            y, x, batch.trend, batch.horizon, _pooled=pooled, _unfilled=unfilled
        )
        _check_rank(sample, unadjusted, names, bool(model.seasons))
        pipelines = model.wiring.pipelines
        if any(each.boundary.needs_wandering_regressors for each in pipelines):
            _check_wandering(unadjusted[1:].swapaxes(0, 1), names)
    except _Unfit as unfit:
        before, after, status = unfit.args
        span = f"{rows.text(series, start - m)} to {rows.text(series, start - 1)}"
        if batch.aside is not None and batch.aside[0].any():
            span += ", less those set aside"
        message = f"{before} over the calibration rows, {span}{after}"
        raise SeriesError(message, status) from None
    return batch, sample


class _Unfit(Exception):
    """An unusable sample, which `screened` turns into a `SeriesError` with dates.

    The arguments are the message before the dates, that after them, and the status.
    """


def _with_slopes(given: GivenSlopes, rows: Rows, batch: Batch) -> Batch:
    """Add the given slopes to a batch."""
    slopes = given.values[given.rows_for(rows, batch.series)]
    if np.isnan(slopes).any():
        raise SeriesError(
            Message(
                "The rows before this series' start do not identify the pooled "
                "slopes. ",
                remedy("later start"),
            ),
            "too-short",
        )
    return replace(batch, slopes=slopes)


def filled(model: Model, batch: Batch, values: Floats) -> Floats:
    """Fill in the (variable, series, row) values that a batch has set aside."""
    assert batch.aside is not None
    values, slopes = values.copy(), np.full(len(values) - 1, np.nan)
    for n in np.flatnonzero(batch.aside.any(axis=1)).tolist():
        if model.given and batch.slopes is not None:
            slopes[np.array(model.given.mask)] = batch.slopes[n]
        values[:, n] = without_rows(values[:, n], slopes, batch.trend, batch.aside[n])
    return values


def with_seasons(model: Model, rows: Rows, batch: Batch, terms: int = 0) -> Batch:
    """Require enough rows for some terms and any seasons, and fit the seasons."""
    m, rule = batch.m, model.seasons
    if rule is None:
        _check_enough(rows, batch, terms + SPARE_ROWS)
        return batch
    seasons = batch.seasons(rule, rows, -m, m)
    count = int(np.count_nonzero(season_counts(seasons, rule.slots), axis=1).max())
    if count == m:  # the rows are less than a cycle
        count = max(count, rule.period)
    _check_enough(rows, batch, max(terms + count - 1 + SPARE_ROWS, 2 * count))
    values = batch.values(model, rows, -m, m)
    effects = seasonal_effects(values, seasons, rule.slots, batch.trend, batch.aside)
    return replace(batch, effects=effects)


def _check_enough(rows: Rows, batch: Batch, needed: int) -> None:
    m, needed = batch.m, max(needed, FEWEST_ROWS)
    kept = m if batch.aside is None else m - int(batch.aside.sum(axis=1).max())
    if kept >= max(needed, m / 2):
        return
    last = rows.text(int(batch.series[0]), int(batch.start[0]) - 1)
    if m < needed:
        raise SeriesError(
            Message(
                f"Too few calibration rows: {m}, up to {last}, where this model "
                f"needs at least {needed}. ",
                remedy("later start"),
            ),
            "too-short",
        )
    raise SeriesError(
        f"exclude= leaves {kept} of the {m} calibration rows up to {last}, and at "
        f"least {max(needed, math.ceil(m / 2))} must stay. Exclude fewer, or leave out "
        "early rows with begin=.",
        "too-short",
    )


def _check_error_left(whole: Floats, left: Floats, names: Sequence[object]) -> None:
    """Refuse a y that the given terms explain, but for a constant and rounding."""
    y, error = (each[0] - each[0, :, :1] for each in (whole, left))
    least = np.maximum(_ROUNDING * dot(whole[0], whole[0]), _COLLINEAR * dot(y, y))
    if (dot(error, error) <= least).any():
        raise SeriesError(
            f"Column {names[0]!r} less the terms in beta= is constant, which leaves no "
            "error to monitor. Check that y is not computed from x.",
            "perfect-fit",
        )


def _check_varying(values: Floats, names: Sequence[object]) -> Floats:
    """Refuse a constant column; return the least variation that each must keep.

    The result is (series, variable) sums of squares, with y last as in a regression.
    """
    order = [*range(1, len(names)), 0]
    raw = dot(values, values)[order].T
    shifted = values - values[:, :, :1]
    spread = dot(shifted, shifted)[order].T
    if (constant := spread <= _ROUNDING * raw).any():
        variable = order[int(constant.any(axis=0).argmax())]
        advice = ". Drop it (trend='c' supplies the intercept) or choose a later start."
        if not variable:
            advice = (
                ", so there is no usual variation to compare a break with. Use quotes "
                "with more digits, or calibrate on dates when it moved. An exact peg "
                "needs no test: any other value is a break."
            )
        raise _Unfit(f"Column {names[variable]!r} is constant", advice, "constant")
    return np.asarray(np.maximum(_ROUNDING * raw, _COLLINEAR * spread))


def _check_rank(
    sample: SampleBlock, values: Floats, names: Sequence[object], seasonal: bool
) -> None:
    """Refuse a constant column, collinear regressors or a perfect fit."""
    p, least = len(names) - 1, _check_varying(values, names)
    if (explained := ordinary_fit(sample).unexplained <= least).any():
        j = int(explained.any(axis=0).argmax())
        terms = ["the constant", "the trend"][: n_deterministics(sample.trend)]
        if seasonal:
            terms.append("the seasons")
        others = listing([*map(repr, names[1 : j + 1]), *terms])
        if j < p:
            raise _Unfit(
                f"Column {names[j + 1]!r} is collinear with {others}",
                ". Drop it from x.",
                "collinear",
            )
        raise _Unfit(
            f"Column {names[0]!r} is a perfect fit of {others}",
            ", which leaves no error to monitor. Check that y is not computed from x.",
            "perfect-fit",
        )


def _check_wandering(x: Floats, names: Sequence[object]) -> None:
    """Refuse a regressor that is deterministic or clearly stationary."""
    kinds = regressors.kinds_of(x, regressors.CERTAIN)
    if (unfit := kinds != regressors.WANDERING).any():
        series, j = np.argwhere(unfit)[0]
        what, advice = _DESCRIPTION_AND_REMEDY[kinds[series, j]]
        raise _Unfit(
            f"Column {names[j + 1]!r} is {what}",
            ", and the Wagner-Wied critical values hold only for regressors that "
            f"wander. {advice}, or use method='calibrated'.",
            "not-wandering",
        )
