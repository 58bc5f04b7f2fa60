"""Estimating a panel's common slopes, before any series is run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError, SeriesError, listing
from pdmonitor._base.limits import FEWEST_ROWS, check_bytes
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.wiring import Wiring
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.choices import samples
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.screening import with_seasons
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.selection import NO_START, Selection, before
from pdmonitor._frames.sources import Chunk, Source
from pdmonitor._numeric.pooling import PanelRows, pooled_slopes
from pdmonitor._numeric.regression import kept_residuals

_COPIES = 12  # of the panel, at the most, while it is pooled


def check_poolable(source: Source, n_variables: int) -> None:
    """Refuse a frame whose slopes cannot be pooled, before it is read whole."""
    if source.dimension is None or len(source.labels) < 2:
        raise InputError(
            "beta='pooled' estimates one slope from many series. Give a panel, with "
            "by= or pairs=, or give the slope as a number."
        )
    if n_variables < 2:
        raise InputError("beta='pooled' needs a regressor. Leave it out.")
    size = _COPIES * 8 * n_variables * len(source.labels) * len(source.ordinals)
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
    p = len(variables) - 1

    def select(cuts: Ints) -> Selection:
        early = before(chunk, cuts)
        return Selection(early, variables, cuts, span, drop_missing=drop_missing)

    starts = select(starts).rows().starts  # a missing start follows the last row
    distinct = np.unique(starts[starts != NO_START])
    if model.given and model.given.starts is not None:
        distinct = model.given.starts
    slopes = np.full((len(distinct), p), np.nan)
    covariances = np.full((len(distinct), p, p), np.nan)
    # Sum over series in a fixed order, so that rounding does not depend on the frame's.
    order = np.argsort(np.array(list(map(str, chunk.labels))), kind="stable")
    is_collinear, origins = False, [""] * len(distinct)
    for n, start in enumerate(distinct):
        rows = _detrended(select(np.minimum(starts, start)), model)
        used = order[rows.half[order].any(axis=1)]
        if not used.size:
            continue
        found = pooled_slopes(
            PanelRows._make(each[..., used, :] for each in rows), model.trend
        )
        if found is None:
            is_collinear = True
        else:
            slopes[n], covariances[n], weights = found
            origins[n] = _origin([chunk.labels[each] for each in used], weights)
    if is_collinear and np.isnan(slopes).all():
        names = listing(repr(chunk.names[0][n]) for n in variables[1:])
        raise InputError(
            f"beta='pooled' cannot estimate the slopes of {names}: over the "
            "calibration rows one is constant, or collinear with the rest. Drop it."
        )
    found_by_start = slopes, distinct, covariances, tuple(origins)
    return GivenSlopes((True,) * p, *found_by_start, n_pooled=len(chunk.labels))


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


def _detrended(selection: Selection, model: Model) -> PanelRows:
    """Return the calibration rows, less each series' deterministic terms."""
    rows, sizes = selection.rows(), selection.m.copy()
    sizes[list(selection.failures)] = 0
    is_early = np.arange(rows.values.shape[2]) < sizes[:, None]
    moves = (rows.values != rows.values[..., :1]) & is_early
    has_constant_column = ~moves.any(axis=2).all(axis=0)
    sizes[has_constant_column] = 0  # such a series is not run
    shape = len(sizes), int(sizes.max())
    whole, by_half = np.zeros((2, len(rows.values), *shape))
    half, ordinals = np.zeros((2, *shape), dtype=np.int64)
    for m in np.unique(sizes[sizes >= FEWEST_ROWS]).tolist():
        openings = dict.fromkeys(
            np.flatnonzero(sizes == m).tolist(), PlannedEpisode(0, m)
        )
        alike = Batch.of(openings, None)
        alike = replace(alike, trend=model.trend, aside=alike.excluded(model, rows))
        for batch in _prepared(model, rows, alike):
            own, series = batch.values(model, rows, -m, m), batch.series
            kept = np.ones(own.shape[1:], bool) if batch.aside is None else ~batch.aside
            rank = kept.cumsum(axis=1)
            numbers = kept * np.where(rank > rank[:, -1:] // 2, 2, 1)
            whole[:, series, :m] = _less_terms(own, kept, batch.trend)
            for n in (1, 2):
                by_half[:, series, :m] += _less_terms(own, numbers == n, batch.trend)
            half[series, :m], ordinals[series, :m] = numbers, rows.ordinals[series, :m]
    dates = np.unique(ordinals, return_inverse=True)[1].reshape(shape)
    return PanelRows(whole[0], whole[1:], by_half[1:], half, dates)


def _less_terms(values: Floats, kept: Bools, trend: str) -> Floats:
    """Fit the deterministic terms on the kept rows; return zero for the others."""
    flat, each = values.reshape(-1, kept.shape[1]), np.tile(kept, (len(values), 1))
    no_x = np.empty((len(flat), 0, kept.shape[1]))
    return (kept_residuals(flat, no_x, trend, each) * each).reshape(values.shape)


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
        singles = (batch.take(np.array([n])) for n in range(len(batch.series)))
        return [each for one in singles for each in _prepared(model, rows, one)]
