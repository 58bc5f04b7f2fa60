"""Estimating a panel's common slopes, before any series is run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError, SeriesError, listing
from pdmonitor._base.limits import FEWEST_ROWS, check_bytes
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._driver.cohort import Cohort
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.screening import with_seasons
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.selection import NO_START, Selection, before
from pdmonitor._frames.sources import Source
from pdmonitor._numeric.pooling import pooled_slopes
from pdmonitor._numeric.regression import kept_residuals, regress

_COPIES = 8  # of the panel, at the most, while it is pooled


def pool(
    source: Source,
    variables: Sequence[int],
    starts: Ints,
    span: tuple[int, int],
    model: Model,
    *,
    drop_missing: bool,
) -> GivenSlopes:
    """Estimate the slopes once for each start, from calibration rows before it."""
    n_series, p = len(source.labels), len(variables) - 1
    if source.dimension is None or n_series < 2:
        raise InputError(
            "beta='pooled' estimates one slope from many series. Give a panel, with "
            "by= or pairs=, or give the slope as a number."
        )
    if not p:
        raise InputError("beta='pooled' needs a regressor. Leave it out.")
    size = _COPIES * 8 * len(variables) * n_series * len(source.ticks)
    check_bytes(
        size, "Pooling this panel", "Use fewer series, or give beta= as numbers."
    )
    chunk = source.read(0, n_series)

    def select(cuts: Ints) -> Selection:
        early = before(chunk, cuts)
        return Selection(early, variables, cuts, span, drop_missing=drop_missing)

    starts = select(starts).rows().starts  # a missing start follows the last row
    distinct = np.unique(starts[starts != NO_START])
    slopes = np.full((len(distinct), p), np.nan)
    covariances = np.full((len(distinct), p, p), np.nan)
    # Sum over series in a fixed order, so that rounding does not depend on the frame's.
    order = np.argsort(np.array(list(map(str, source.labels))), kind="stable")
    is_collinear, origins = False, [""] * len(distinct)
    for n, start in enumerate(distinct):
        values, held = _detrended(select(np.minimum(starts, start)), model)
        used = order[held[order].any(axis=1)]
        if not used.size:
            continue
        found = pooled_slopes(values[:, used], held[used])
        if found is None:
            is_collinear = True
        else:
            slopes[n], covariances[n], weights = found
            origins[n] = _origin([source.labels[each] for each in used], weights)
    if is_collinear and np.isnan(slopes).all():
        names = listing(repr(chunk.names[0][n]) for n in variables[1:])
        raise InputError(
            f"beta='pooled' cannot estimate the slopes of {names}: over the "
            "calibration rows one is constant, or collinear with the rest. Drop it."
        )
    return GivenSlopes((True,) * p, slopes, distinct, covariances, tuple(origins))


def _origin(labels: list[Any], weights: Floats) -> str:
    """Say how many series were pooled, and name one that outweighs all the others."""
    if len(labels) == 1:
        return f"series {labels[0]!r} alone, as no other has usable rows by then"
    words, heaviest = f"{len(labels):,} series", int(weights.argmax())
    if weights[heaviest] > 0.5 + 0.8 / len(labels):
        words += (
            f", of which {labels[heaviest]!r} has {weights[heaviest]:.0%} of the "
            "weight; check its units and outliers"
        )
    return words


def _detrended(selection: Selection, model: Model) -> tuple[Floats, Bools]:
    """Return the calibration rows by date, less each series' deterministic terms."""
    rows, sizes = selection.rows(), selection.m.copy()
    sizes[list(selection.failures)] = 0
    is_early = np.arange(rows.values.shape[2]) < sizes[:, None]
    moves = (rows.values != rows.values[..., :1]) & is_early
    has_constant_column = ~moves.any(axis=2).all(axis=0)
    sizes[has_constant_column] = 0  # such a series is not run
    values = np.zeros((len(rows.values), *selection.complete.shape))
    held = np.zeros(selection.complete.shape, dtype=bool)
    for m in np.unique(sizes[sizes >= FEWEST_ROWS]).tolist():
        openings = dict.fromkeys(
            np.flatnonzero(sizes == m).tolist(), PlannedEpisode(0, m)
        )
        whole = Cohort.of(openings, None)
        whole = replace(whole, trend=model.trend, aside=whole.excluded(model, rows))
        for cohort in _with_seasons(model, rows, whole):
            own = cohort.values(model, rows, -m, m)
            flat, no_x = own.reshape(-1, m), np.empty((own.size // m, 0, m))
            kept: Any = True
            if cohort.aside is None:
                left = regress(flat, no_x, model.trend).residual
            else:
                kept = ~cohort.aside
                each = np.tile(kept, (len(own), 1))
                left = kept_residuals(flat, no_x, model.trend, each) * each
            dates = np.searchsorted(selection.ticks, rows.ticks[cohort.series, :m])
            cells = cohort.series[:, None], dates
            values[:, *cells], held[cells] = left.reshape(own.shape), kept
    dated = np.flatnonzero(held.any(axis=0))
    return values[..., dated], held[:, dated]


def _with_seasons(model: Model, rows: Rows, cohort: Cohort) -> list[Cohort]:
    """Fit the seasonal effects, leaving out any series that has too few rows."""
    try:
        return [with_seasons(model, rows, cohort)]
    except SeriesError:
        if len(cohort.series) == 1:
            return []
        singles = (cohort.take(np.array([n])) for n in range(len(cohort.series)))
        return [each for one in singles for each in _with_seasons(model, rows, one)]
