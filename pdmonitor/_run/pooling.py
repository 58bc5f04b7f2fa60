"""Estimating a panel's common slopes, before any series is run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError, SeriesError, listing
from pdmonitor._base.limits import BYTES_A_NUMBER, FEWEST_ROWS, check_bytes
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.wiring import Wiring
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.sampling import samples
from pdmonitor._driver.screening import with_seasons
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.selection import NO_START, Selection, before
from pdmonitor._frames.sources import Chunk, Source
from pdmonitor._numeric.pooling import PanelRows, pooled_slopes
from pdmonitor._numeric.regression import kept_residuals

_COPIES = 12  # pooling holds at most this many copies of the panel
# A series is named if its weight is over a half, by this many times an equal share.
_EXCESS_WEIGHT = 0.8


def check_poolable(source: Source, n_variables: int) -> None:
    """Refuse a frame whose slopes cannot be pooled, before it is read whole."""
    if source.dimension is None or len(source.labels) < 2:
        raise InputError(
            "beta='pooled' estimates one slope from many series. Give a panel, with "
            "by= or pairs=, or give the slope as a number."
        )
    if n_variables < 2:
        raise InputError("beta='pooled' needs a regressor. Leave it out.")
    n_numbers = n_variables * len(source.labels) * len(source.ordinals)
    size = _COPIES * BYTES_A_NUMBER * n_numbers
    check_bytes(
        size, "Pooling this panel", "Use fewer series, or give beta= as numbers."
    )


def pool(
    chunk: Chunk,
    variables: Sequence[int],
    starts: Ints,
    span: tuple[int, int],
    model: Model,
    *,
    drop_missing: bool,
) -> GivenSlopes:
    """Estimate the slopes once for each start, from calibration rows before it.

    If the model already has pooled slopes, they are estimated again for its starts.
    """
    n_regressors = len(variables) - 1

    def select(cuts: Ints) -> Selection:
        early = before(chunk, cuts)
        return Selection(early, variables, cuts, span, drop_missing=drop_missing)

    starts = select(starts).rows().starts  # a missing start follows the last row
    distinct_starts = np.unique(starts[starts != NO_START])
    if model.given and model.given.starts is not None:
        distinct_starts = model.given.starts
    n_starts = len(distinct_starts)
    slopes = np.full((n_starts, n_regressors), np.nan)
    covariances = np.full((n_starts, n_regressors, n_regressors), np.nan)
    origins = [""] * n_starts
    is_collinear = False
    # Sum over series in a fixed order, so that rounding does not depend on the frame's.
    order = np.argsort(np.array([str(label) for label in chunk.labels]), kind="stable")
    for n, start in enumerate(distinct_starts):
        rows = _detrended(select(np.minimum(starts, start)), model)
        used = order[rows.half[order].any(axis=1)]
        if not used.size:
            continue
        used_rows = PanelRows._make(array[..., used, :] for array in rows)
        estimate = pooled_slopes(used_rows, model.trend)
        if estimate is None:
            is_collinear = True
        else:
            slopes[n], covariances[n], weights = estimate
            origins[n] = _origin([chunk.labels[series] for series in used], weights)
    if is_collinear and np.isnan(slopes).all():
        names = listing(repr(chunk.names[0][place]) for place in variables[1:])
        raise InputError(
            f"beta='pooled' cannot estimate the slopes of {names}: over the "
            "calibration rows one is constant, or collinear with the rest. Drop it."
        )
    return GivenSlopes(
        mask=(True,) * n_regressors,
        values=slopes,
        starts=distinct_starts,
        covariances=covariances,
        origins=tuple(origins),
        n_pooled=len(chunk.labels),
    )


def _origin(labels: list[Any], weights: Floats) -> str:
    """Say how many series were pooled, and name one that outweighs all the others."""
    if len(labels) == 1:
        return f"series {labels[0]!r} alone, as no other has usable rows by then"
    words = f"{len(labels):,} series"
    heaviest = int(weights.argmax())
    if weights[heaviest] > 0.5 + _EXCESS_WEIGHT / len(labels):
        words += (
            f", of which {labels[heaviest]!r} has {weights[heaviest]:.0%} of the "
            "weight; check its units and outliers"
        )
    return words


def _detrended(selection: Selection, model: Model) -> PanelRows:
    """Return the calibration rows, less each series' deterministic terms.

    The terms are fitted once on all the rows, and again on each half of them.
    """
    rows = selection.rows()
    sizes = _usable_sizes(selection, rows)
    shape = len(sizes), int(sizes.max())
    whole = np.zeros((len(rows.values), *shape))
    by_half = np.zeros_like(whole)
    half = np.zeros(shape, dtype=np.int64)
    ordinals = np.zeros(shape, dtype=np.int64)
    for m in np.unique(sizes[sizes >= FEWEST_ROWS]).tolist():
        members = np.flatnonzero(sizes == m).tolist()
        alike = Batch.of(dict.fromkeys(members, PlannedEpisode(0, m)), None)
        alike = replace(alike, trend=model.trend, aside=alike.excluded(model, rows))
        for batch in _prepared(model, rows, alike):
            series = batch.series
            values = batch.values(model, rows, -m, m)
            kept = np.ones(values.shape[1:], bool)
            if batch.aside is not None:
                kept = ~batch.aside
            halves = _half_numbers(kept)
            whole[:, series, :m] = _less_terms(values, kept, batch.trend)
            for number in (1, 2):
                in_half = halves == number
                by_half[:, series, :m] += _less_terms(values, in_half, batch.trend)
            half[series, :m] = halves
            ordinals[series, :m] = rows.ordinals[series, :m]
    _, date_numbers = np.unique(ordinals, return_inverse=True)
    return PanelRows(
        whole[0], whole[1:], by_half[1:], half, date_numbers.reshape(shape)
    )


def _usable_sizes(selection: Selection, rows: Rows) -> Ints:
    """Return each series' number of calibration rows, or 0 if it will not be run."""
    sizes: Ints = selection.m.copy()
    sizes[list(selection.failures)] = 0
    in_calibration = np.arange(rows.values.shape[2]) < sizes[:, None]
    moves = (rows.values != rows.values[..., :1]) & in_calibration
    has_constant_column = ~moves.any(axis=2).all(axis=0)
    sizes[has_constant_column] = 0
    return sizes


def _half_numbers(kept: Bools) -> Ints:
    """Return 1 for the first half of each series' kept rows, 2 for the rest, else 0."""
    rank = kept.cumsum(axis=1)
    n_kept = rank[:, -1:]
    return np.asarray(kept * np.where(rank > n_kept // 2, 2, 1))


def _less_terms(values: Floats, kept: Bools, trend: str) -> Floats:
    """Return the kept rows less their fitted deterministic terms, and 0 elsewhere."""
    n_rows = kept.shape[1]
    # Each variable of each series is regressed as a series of its own.
    flat = values.reshape(-1, n_rows)
    flat_kept = np.tile(kept, (len(values), 1))
    no_x = np.empty((len(flat), 0, n_rows))
    residuals = kept_residuals(flat, no_x, trend, flat_kept)
    return (residuals * flat_kept).reshape(values.shape)


def _prepared(model: Model, rows: Rows, batch: Batch) -> list[Batch]:
    """Fit any seasons, leaving out a series that cannot be fitted.

    Under calibration="auto" each series also chooses its trend and rows, as it would
    with its own slopes.
    """
    try:
        if not model.is_auto:
            return [with_seasons(model, rows, batch)]
        alone = replace(model, given=None, wiring=Wiring([]))
        return [part for part, _ in samples(alone, rows, batch)]
    except SeriesError:
        if len(batch.series) == 1:
            return []
        prepared = []
        for member in range(len(batch.series)):
            prepared += _prepared(model, rows, batch.take(np.array([member])))
        return prepared
