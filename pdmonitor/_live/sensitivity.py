"""How large a shift each series could find, and whether that has grown many times."""

import math
from collections.abc import Iterable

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

_SEVERAL = 4.0  # times the usual detectable shift, at which a series needs attention
# A first calibration has none to compare with, so it is compared with this many
# standard deviations of its residuals once repaired.
_SHARP = 7.5
_SPLIT = 1.15  # the factor, over all restatements, at which units count as changed


def _shifts(state: LiveState, figures: Figures) -> Floats:
    chosen = {slot: getattr(state.pipeline, slot) for slot in SLOTS}
    return shifts_from(
        figures, {s: c if is_built_in(c) else None for s, c in chosen.items()}
    )


def shifts_in_force(state: LiveState) -> Floats:
    """Return each series' detectable shift; without a horizon, one from now on."""
    unknown = (math.nan,) * len(Figures._fields)
    table = [
        r.sensitivity.figures if r.sensitivity and r.has_results else unknown
        for r in state.records
    ]
    figures = Figures(*np.array(table).T)
    if state.scheduler.model.policy.horizon is None:
        steps = 2 * state.results["n_monitored"][0]
        figures = figures._replace(horizon=np.maximum(figures.m, steps))
    return _shifts(state, figures)


def measure(
    state: LiveState, opened: Iterable[Opened], replayed: Iterable[int]
) -> None:
    """Update each series' sensitivity from its new calibrations; of a replay, the last."""
    found: dict[int, list[Sensitivity]] = {}
    for step_result in opened:
        for series, each in zip(
            step_result.batch.series.tolist(),
            _sensitivities(state, step_result),
            strict=True,
        ):
            found.setdefault(series, []).append(each)
    replayed = set(replayed)
    for series, sensitivities in found.items():
        record = state.records[series]
        if (sensitivity := record.sensitivity) is None:
            record, sensitivity = (
                record._replace(accepted=int(state.rows.of(series)[0][-1])),
                sensitivities[0],
            )
        elif series in replayed:
            sensitivities = sensitivities[-1:]
        for new in sensitivities:
            usual = sensitivity.usual
            if new.size < _SEVERAL * usual:
                usual = min(sensitivity.accepted, new.size)
            sensitivity = new._replace(
                usual=usual,
                accepted=sensitivity.accepted,
                tolerated=sensitivity.tolerated,
                units=sensitivity.units,
            )
        state.records[series] = record._replace(sensitivity=sensitivity)


def _sensitivities(state: LiveState, opened: Opened) -> list[Sensitivity]:
    """Return what each member's sensitivity would be if this were its first calibration."""
    batch, (fit,), model = opened.batch, opened.fits, state.scheduler.model
    p, aside = len(state.plan.variables) - 1, batch.all_aside(fit.set_aside)
    columns = Figures(
        m=batch.m,
        horizon=batch.horizon or batch.m,
        deterministics=n_deterministics(batch.trend),
        regressors=p - (sum(model.given.mask) if model.given else 0),
        autocorrelation=fit.autocorrelation,
        long_run_variance=fit.long_run_variance,
        residual_scale=fit.residual_scale,
        critical_value=fit.critical_value,
        pooled_line_se=0 if fit.pooled_line_se is None else fit.pooled_line_se,
        n_set_aside=0 if aside is None else aside.sum(axis=1),
        margin=np.array([state.tolerance_band(n).margin for n in batch.series]),
    )
    table = np.array(np.broadcast_arrays(*columns), dtype=float)
    sizes = _shifts(state, Figures(*table))
    sizes = np.fmax(
        np.where(np.isfinite(sizes), sizes, fit.residual_scale), columns.margin
    )
    clean = np.fmin(opened.clean_scales.repaired, fit.residual_scale)
    usual = np.clip(_SHARP * clean, columns.margin, sizes)
    units = (1.0,) * (p + 1)
    scales = np.fmin(opened.clean_scales.without_outliers, fit.residual_scale)
    by_member = np.c_[sizes, usual, scales, table.T].tolist()
    return [
        Sensitivity(Figures(*figures), size, own_usual, own_usual, 0.0, units, scale)
        for size, own_usual, scale, *figures in by_member
    ]


def in_new_units(record: Record, old: Rows, new: Rows, series: int) -> Record:
    """Carry a series' sensitivity and covered gap over a restatement, such as a split."""
    (old_ordinals, before), (ordinals, after) = old.of(series), new.of(series)
    _, at_old, at_new = np.intersect1d(
        old_ordinals, ordinals, True, return_indices=True
    )
    factors = []
    # A split scales levels and their changes alike, and in logarithms neither.
    for was, now in zip(before[:, at_old], after[:, at_new], strict=True):
        factor, of_levels = _ratio(np.diff(now), np.diff(was)), _ratio(now, was)
        is_scaled = factor > 0 and of_levels > 0 and not _is_split(factor / of_levels)
        factors.append(factor if is_scaled else 1.0)
    if sensitivity := record.sensitivity:
        units = tuple(a * b for a, b in zip(sensitivity.units, factors, strict=True))
        sensitivity = sensitivity._replace(
            usual=sensitivity.usual * factors[0],
            accepted=sensitivity.accepted * factors[0],
            tolerated=sensitivity.tolerated * factors[0],
            units=units,
        )
        record = record._replace(sensitivity=sensitivity)
    if covered := record.covered:
        gap, noise = covered.gap * factors[0], covered.noise * factors[0]
        record = record._replace(covered=covered._replace(gap=gap, noise=noise))
    return record


def _ratio(now: Floats, was: Floats) -> float:
    return float(np.median(now[was != 0] / was[was != 0])) if was.any() else 1.0


def _is_split(factor: float) -> bool:
    return not 1 / _SPLIT < factor < _SPLIT


def stale_units(state: LiveState, series: int) -> str:
    """Say if a split has left the margin or a known slope in the old units."""
    sensitivity, model = state.records[series].sensitivity, state.scheduler.model
    if sensitivity is None:
        return ""
    (y, *x), mask = sensitivity.units, model.given.mask if model.given else ()
    stale = ["margin"] if state.tolerance_band(series).margin and _is_split(y) else []
    if any(
        is_given and _is_split(y / own) for own, is_given in zip(x, mask, strict=False)
    ):
        stale.append("known slope")
    if not stale:
        return ""
    names = zip(state.rows.names[series], sensitivity.units, strict=True)
    scaled = " and ".join(
        f"{n!r} by {factor:.3g}" for n, factor in names if _is_split(factor)
    )
    return Message(
        f"Restatements have multiplied {scaled}, which leaves the "
        f"{' and the '.join(stale)} in the old units. To change that, ",
        remedy("new monitor"),
        ".",
    )


def blindness(state: LiveState, series: int, shift: float) -> str:
    """Say if a series could find only a far larger shift than it should."""
    sensitivity = state.records[series].sensitivity
    if math.isinf(shift):
        return "Its horizon is too short for this method to find any shift."
    if sensitivity is None or sensitivity.size < _SEVERAL * sensitivity.usual:
        return ""
    times = f"{sensitivity.size / sensitivity.usual:,.0f} times"
    if math.isnan(shift):
        return f"Its calibration's residuals are {times} as large as they should be."
    return (
        f"Its calibration lets it find only a shift of about {rounded(shift)}, which "
        f"is {times} what it should be. Look for bad rows or a break in it."
    )
