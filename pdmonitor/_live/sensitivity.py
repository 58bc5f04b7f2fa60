"""Each series' detectable shift, and whether recalibration has made it far larger."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pdmonitor._base.remedies import Message, remedy
from pdmonitor._base.text import rounded
from pdmonitor._base.types import Floats
from pdmonitor._core.adapters import is_built_in
from pdmonitor._core.contract import SLOTS
from pdmonitor._driver.scheduler import Opened
from pdmonitor._frames.rows import Rows
from pdmonitor._live.series import Record, Sensitivity
from pdmonitor._live.state import LiveState
from pdmonitor._numeric.regression import n_deterministics
from pdmonitor._results.detectable_shift import Figures, shifts_from

# A series needs attention once its detectable shift is this many times the usual one.
_TOO_MANY_TIMES = 4.0
# A first calibration has no earlier one to compare with. Its usual shift is at most
# this many standard deviations of its residuals, after their faults are repaired.
_FIRST_BENCHMARK = 7.5
# Units count as changed once all restatements together have scaled a column this much.
_SPLIT_FACTOR = 1.15


def _detectable_shifts(state: LiveState, figures: Figures) -> Floats:
    built_in: dict[str, Any] = {}
    for slot in SLOTS:
        component = getattr(state.pipeline, slot)
        built_in[slot] = component if is_built_in(component) else None
    return shifts_from(figures, built_in)


def shifts_in_force(state: LiveState) -> Floats:
    """Return each series' detectable shift under its latest calibration.

    An open-ended monitor has no horizon. Twice the number of rows monitored so far
    stands in for it, or m if that is larger.
    """
    unknown = (math.nan,) * len(Figures._fields)
    by_series: list[tuple[Any, ...]] = []
    for record in state.records:
        if record.sensitivity and record.has_results:
            by_series.append(record.sensitivity.figures)
        else:
            by_series.append(unknown)
    figures = Figures(*np.array(by_series).T)
    if state.scheduler.model.policy.horizon is None:
        steps = 2 * state.results["n_monitored"][0]
        figures = figures._replace(horizon=np.maximum(figures.m, steps))
    return _detectable_shifts(state, figures)


def record_calibrations(
    state: LiveState, calibrations: Iterable[Opened], replayed: Iterable[int]
) -> None:
    """Update each series' sensitivity from its new calibrations.

    For a series that was ``replayed``, only the last calibration is compared with the
    sensitivity from before the replay.
    """
    by_series: dict[int, list[Sensitivity]] = {}
    for opened in calibrations:
        members = opened.batch.series.tolist()
        for series, new in zip(members, _sensitivities(state, opened), strict=True):
            by_series.setdefault(series, []).append(new)

    replayed = set(replayed)
    for series, sensitivities in by_series.items():
        record = state.records[series]
        sensitivity = record.sensitivity
        if sensitivity is None:
            sensitivity = sensitivities[0]
            # Faults in the rows that a series starts with need no attention.
            last_ordinal = int(state.rows.of(series)[0][-1])
            record = record._replace(accepted_until=last_ordinal)
        elif series in replayed:
            sensitivities = sensitivities[-1:]
        for new in sensitivities:
            sensitivity = _with_benchmarks_of(sensitivity, new)
        state.records[series] = record._replace(sensitivity=sensitivity)


def _with_benchmarks_of(old: Sensitivity, new: Sensitivity) -> Sensitivity:
    """Return a new calibration's sensitivity, with the benchmarks carried forward."""
    usual_shift = old.usual_shift
    if new.shift < _TOO_MANY_TIMES * usual_shift:
        # The cap stops a run of small increases from becoming the usual shift.
        usual_shift = min(old.accepted_shift, new.shift)
    return new._replace(
        usual_shift=usual_shift,
        accepted_shift=old.accepted_shift,
        tolerated_gap=old.tolerated_gap,
        unit_factors=old.unit_factors,
    )


def _figures_of(state: LiveState, opened: Opened) -> Figures:
    """Return the estimates on which the detectable shifts of a batch depend."""
    batch = opened.batch
    (fit,) = opened.fits
    given = state.scheduler.model.given
    n_given_slopes = sum(given.mask) if given else 0
    set_aside = batch.all_aside(fit.set_aside)
    margins = [state.tolerance_band(series).margin for series in batch.series]
    return Figures(
        m=batch.m,
        horizon=batch.horizon or batch.m,
        deterministics=n_deterministics(batch.trend),
        regressors=len(state.plan.variables) - 1 - n_given_slopes,
        autocorrelation=fit.autocorrelation,
        long_run_variance=fit.long_run_variance,
        residual_scale=fit.residual_scale,
        critical_value=fit.critical_value,
        pooled_line_se=0 if fit.pooled_line_se is None else fit.pooled_line_se,
        n_set_aside=0 if set_aside is None else set_aside.sum(axis=1),
        margin=np.array(margins),
    )


def _sensitivities(state: LiveState, opened: Opened) -> list[Sensitivity]:
    """Return the sensitivity of each series of a batch, as for a first calibration."""
    (fit,) = opened.fits
    figures = _figures_of(state, opened)
    table = np.array(np.broadcast_arrays(*figures), dtype=float)  # (figure, series)

    shifts = _detectable_shifts(state, Figures(*table))
    shifts = np.where(np.isfinite(shifts), shifts, fit.residual_scale)
    shifts = np.fmax(shifts, figures.margin)
    repaired_scales = np.fmin(opened.clean_scales.repaired, fit.residual_scale)
    usual_shifts = np.clip(_FIRST_BENCHMARK * repaired_scales, figures.margin, shifts)
    clean_scales = np.fmin(opened.clean_scales.without_outliers, fit.residual_scale)

    unit_factors = (1.0,) * len(state.plan.variables)
    by_series = np.c_[shifts, usual_shifts, clean_scales, table.T].tolist()
    return [
        Sensitivity(
            figures=Figures(*series_figures),
            shift=shift,
            usual_shift=usual_shift,
            accepted_shift=usual_shift,
            tolerated_gap=0.0,
            unit_factors=unit_factors,
            clean_scale=clean_scale,
        )
        for shift, usual_shift, clean_scale, *series_figures in by_series
    ]


def in_new_units(record: Record, old: Rows, new: Rows, series: int) -> Record:
    """Rescale a series' benchmarks and covered gap after a restatement like a split."""
    factors = _scale_factors(old, new, series)
    y_factor = factors[0]
    sensitivity = record.sensitivity
    if sensitivity:
        unit_factors = tuple(
            so_far * factor
            for so_far, factor in zip(sensitivity.unit_factors, factors, strict=True)
        )
        sensitivity = sensitivity._replace(
            usual_shift=sensitivity.usual_shift * y_factor,
            accepted_shift=sensitivity.accepted_shift * y_factor,
            tolerated_gap=sensitivity.tolerated_gap * y_factor,
            unit_factors=unit_factors,
        )
        record = record._replace(sensitivity=sensitivity)
    covered = record.covered
    if covered:
        covered = covered._replace(
            gap=covered.gap * y_factor, least_move=covered.least_move * y_factor
        )
        record = record._replace(covered=covered)
    return record


def _scale_factors(old: Rows, new: Rows, series: int) -> list[float]:
    """Return the factor by which a restatement scaled each column, or 1 if none."""
    old_ordinals, old_values = old.of(series)
    new_ordinals, new_values = new.of(series)
    _, old_rows, new_rows = np.intersect1d(
        old_ordinals, new_ordinals, assume_unique=True, return_indices=True
    )
    factors = []
    for was, now in zip(old_values[:, old_rows], new_values[:, new_rows], strict=True):
        of_changes = _median_ratio(np.diff(now), np.diff(was))
        of_levels = _median_ratio(now, was)
        # A split scales levels and their changes alike, and in logarithms neither.
        is_scaled = (
            of_changes > 0 and of_levels > 0 and not _is_split(of_changes / of_levels)
        )
        factors.append(of_changes if is_scaled else 1.0)
    return factors


def _median_ratio(now: Floats, was: Floats) -> float:
    if not was.any():
        return 1.0
    is_nonzero = was != 0
    return float(np.median(now[is_nonzero] / was[is_nonzero]))


def _is_split(factor: float) -> bool:
    """Return whether a factor is far enough from 1 to count as a change of units."""
    return not 1 / _SPLIT_FACTOR < factor < _SPLIT_FACTOR


def old_units_text(state: LiveState, series: int) -> str:
    """Say that a split left the margin or a known slope in old units, or return ""."""
    sensitivity = state.records[series].sensitivity
    if sensitivity is None:
        return ""
    y_factor, *x_factors = sensitivity.unit_factors
    given = state.scheduler.model.given
    stale_settings = []
    if state.tolerance_band(series).margin and _is_split(y_factor):
        stale_settings.append("margin")
    if given and any(
        is_given and _is_split(y_factor / x_factor)
        for x_factor, is_given in zip(x_factors, given.mask, strict=False)
    ):
        stale_settings.append("known slope")
    if not stale_settings:
        return ""

    columns = zip(state.rows.names[series], sensitivity.unit_factors, strict=True)
    scaled = " and ".join(
        f"{name!r} by {factor:.3g}" for name, factor in columns if _is_split(factor)
    )
    return Message(
        f"Restatements have multiplied {scaled}, which leaves the "
        f"{' and the '.join(stale_settings)} in the old units. To change that, ",
        remedy("new monitor"),
        ".",
    )


def lost_sensitivity_text(state: LiveState, series: int, shift: float) -> str:
    """Say that a series' detectable ``shift`` is far above the usual, or return ""."""
    sensitivity = state.records[series].sensitivity
    if math.isinf(shift):
        return "Its horizon is too short for this method to find any shift."
    if sensitivity is None:
        return ""
    if sensitivity.shift < _TOO_MANY_TIMES * sensitivity.usual_shift:
        return ""
    times = f"{sensitivity.shift / sensitivity.usual_shift:,.0f} times"
    if math.isnan(shift):
        return f"Its calibration's residuals are {times} as large as they should be."
    return (
        f"Its calibration lets it find only a shift of about {rounded(shift)}, which "
        f"is {times} what it should be. Look for bad rows or a break in it."
    )
