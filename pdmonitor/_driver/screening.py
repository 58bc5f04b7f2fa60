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
from pdmonitor._base.types import Bools, Floats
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

    The sample has the batch's ``trend``. The rows that the batch has set aside are
    filled in. Raise `SeriesError` if the sample of any member cannot be used.
    """
    names = rows.names[int(batch.series[0])]
    if model.given:
        names = [names[0], *model.given.estimated(names[1:])]
    unadjusted = batch.values(model, rows, -batch.m, batch.m)
    n_terms = len(names) - 1 + n_deterministics(batch.trend)
    batch = with_seasons(model, rows, batch, n_terms)
    try:
        return _checked_sample(model, rows, batch, unadjusted, names)
    except _Unfit as unfit:
        before, after, status = unfit.args
        span = _calibration_span(rows, batch)
        message = f"{before} over the calibration rows, {span}{after}"
        raise SeriesError(message, status) from None


def _checked_sample(
    model: Model, rows: Rows, batch: Batch, unadjusted: Floats, names: Sequence[object]
) -> tuple[Batch, SampleBlock]:
    """Build and check the sample of a batch whose seasonal effects are fitted.

    ``unadjusted`` has the calibration rows with their seasonal effects still in them.
    ``names`` has y and the regressors whose slopes are estimated.
    """
    given = model.given
    values = unadjusted
    if model.seasons:
        values = batch.values(model, rows, -batch.m, batch.m)

    if given:
        if given.covariances is not None:  # pooling also needs each series' own slopes
            _check_varying(unadjusted, rows.names[int(batch.series[0])])
        batch = _with_slopes(given, rows, batch)
        _check_error_left(unadjusted, batch.less_given(model, unadjusted), names)

    unfilled = None
    if batch.aside is not None:
        in_use = _only_rows_in_use(unadjusted, batch.aside)
        _check_varying(batch.less_given(model, in_use), names)
        raw = batch.less_given(model, values)
        unfilled = Unfilled(raw[0], raw[1:].swapaxes(0, 1), batch.aside)
        unadjusted = filled(model, batch, unadjusted)
        values = filled(model, batch, values) if model.seasons else unadjusted

    pooled = None
    if given and given.covariances is not None:
        every_x = values[1:].swapaxes(0, 1)
        covariances = given.covariances[given.rows_for(rows, batch.series)]
        own_fit = regress(values[0], every_x, batch.trend)
        pooled = Pooled.of(every_x, own_fit, covariances)
        batch = replace(batch, slope_errors=pooled.basis)

    values = batch.less_given(model, values)
    unadjusted = batch.less_given(model, unadjusted)
    x = values[1:].swapaxes(0, 1)
    sample = SampleBlock(
        values[0], x, batch.trend, batch.horizon, _pooled=pooled, _unfilled=unfilled
    )
    _check_rank(sample, unadjusted, names, bool(model.seasons))
    pipelines = model.wiring.pipelines
    if any(pipeline.boundary.needs_wandering_regressors for pipeline in pipelines):
        _check_wandering(unadjusted[1:].swapaxes(0, 1), names)
    return batch, sample


def _only_rows_in_use(values: Floats, aside: Bools) -> Floats:
    """Overwrite the rows set aside with the first row in use, so they add no spread."""
    first_in_use = np.argmin(aside, axis=1)[None, :, None]
    return np.where(aside, np.take_along_axis(values, first_in_use, 2), values)


def _calibration_span(rows: Rows, batch: Batch) -> str:
    """Return the calibration dates of a batch's first series, for a message."""
    series = int(batch.series[0])
    start = int(batch.start[0])
    span = f"{rows.text(series, start - batch.m)} to {rows.text(series, start - 1)}"
    if batch.aside is not None and batch.aside[0].any():
        span += ", less those set aside"
    return span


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
    values = values.copy()
    slopes = np.full(len(values) - 1, np.nan)  # NaN for those that are estimated
    for member in np.flatnonzero(batch.aside.any(axis=1)).tolist():
        if model.given and batch.slopes is not None:
            slopes[np.array(model.given.mask)] = batch.slopes[member]
        aside = batch.aside[member]
        values[:, member] = without_rows(values[:, member], slopes, batch.trend, aside)
    return values


def with_seasons(model: Model, rows: Rows, batch: Batch, terms: int = 0) -> Batch:
    """Return a batch with its seasonal effects fitted, if the model has seasons.

    Refuse a batch with too few rows for those and for ``terms`` other coefficients.
    """
    m = batch.m
    rule = model.seasons
    if rule is None:
        _check_enough(rows, batch, terms + SPARE_ROWS)
        return batch
    seasons = batch.seasons(rule, rows, -m, m)
    rows_by_season = season_counts(seasons, rule.slots)
    n_seasons = int(np.count_nonzero(rows_by_season, axis=1).max())
    if n_seasons == m:  # the rows are less than a cycle
        n_seasons = max(n_seasons, rule.period)
    n_coefficients = terms + n_seasons - 1
    _check_enough(rows, batch, max(n_coefficients + SPARE_ROWS, 2 * n_seasons))
    values = batch.values(model, rows, -m, m)
    effects = seasonal_effects(values, seasons, rule.slots, batch.trend, batch.aside)
    return replace(batch, effects=effects)


def _check_enough(rows: Rows, batch: Batch, needed: int) -> None:
    """Refuse a batch that keeps fewer rows than needed, or less than half of them."""
    m = batch.m
    needed = max(needed, FEWEST_ROWS)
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
    # Subtracting the first row removes any constant.
    y = whole[0] - whole[0, :, :1]
    error = left[0] - left[0, :, :1]
    least = np.maximum(_ROUNDING * dot(whole[0], whole[0]), _COLLINEAR * dot(y, y))
    if (dot(error, error) <= least).any():
        raise SeriesError(
            f"Column {names[0]!r} less the terms in beta= is constant, which leaves no "
            "error to monitor. Check that y is not computed from x.",
            "perfect-fit",
        )


def _check_varying(values: Floats, names: Sequence[object]) -> Floats:
    """Refuse a constant column, and return the tolerance for a test of rank.

    A column whose residual sum of squares is within the tolerance counts as explained
    exactly. The result is (series, variable), with y last as in a regression.
    """
    order = [*range(1, len(names)), 0]
    raw = dot(values, values)[order].T
    shifted = values - values[:, :, :1]
    spread = dot(shifted, shifted)[order].T
    constant = spread <= _ROUNDING * raw
    if constant.any():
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
    n_regressors = len(names) - 1
    tolerance = _check_varying(values, names)
    explained = ordinary_fit(sample).unexplained <= tolerance
    if explained.any():
        # The first column that the terms and the columns before it explain; y is last.
        j = int(explained.any(axis=0).argmax())
        terms = ["the constant", "the trend"][: n_deterministics(sample.trend)]
        if seasonal:
            terms.append("the seasons")
        earlier = [repr(name) for name in names[1 : j + 1]]
        others = listing(earlier + terms)
        if j < n_regressors:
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
    unfit = kinds != regressors.WANDERING
    if unfit.any():
        series, j = np.argwhere(unfit)[0]
        what, advice = _DESCRIPTION_AND_REMEDY[kinds[series, j]]
        raise _Unfit(
            f"Column {names[j + 1]!r} is {what}",
            ", and the Wagner-Wied critical values hold only for regressors that "
            f"wander. {advice}, or use method='calibrated'.",
            "not-wandering",
        )
