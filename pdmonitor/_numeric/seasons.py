"""Seasonal effects, estimated so that removing them equals adding seasonal dummies.

``seasons`` always holds each row's season, as a number from 0 to ``slots`` - 1.
"""

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints

FEWEST_IN_SEASON = 2


def season_counts(seasons: Ints, slots: int) -> Ints:
    """Return the (series, season) numbers of rows, given (series, row) seasons."""
    return np.asarray(season_sums(seasons, slots, None), dtype=np.int64)


def season_sums(seasons: Ints, slots: int, table: Floats | None) -> Floats:
    """Return the (series, season) sums of a (series, row) table, or counts for None."""
    groups = (seasons + slots * np.arange(len(seasons))[:, None]).ravel()
    weights = None if table is None else table.ravel()
    sums = np.bincount(groups, weights, minlength=len(seasons) * slots)
    return np.asarray(sums.reshape(-1, slots))


def seasonal_effects(
    values: Floats, seasons: Ints, slots: int, trend: str, aside: Bools | None = None
) -> Floats:
    """Return (series, variable, season) effects that sum to zero over the seasons.

    ``values`` is (variable, series, row) and ``seasons`` is (series, row). A season
    with too few rows has NaN. The rows that are ``aside`` do not count.
    """
    if aside is not None:  # they get a season of their own, which is dropped below
        seasons = np.where(aside, slots, seasons)
    slots += 1
    counts = season_counts(seasons, slots)

    def means(table: Floats) -> Floats:
        return np.asarray(season_sums(seasons, slots, table) / np.maximum(counts, 1))

    # The first kept row is subtracted, so that large levels cost no digits.
    is_kept = seasons < slots - 1
    first_kept = is_kept.argmax(axis=1)[None, :, None]
    tables = values - np.take_along_axis(values, first_kept, axis=2)
    effects = np.stack([means(table) for table in tables])
    if trend == "ct":
        # The trend's slope comes from the variation within seasons alone.
        time = np.broadcast_to(np.arange(float(seasons.shape[1])), seasons.shape)
        within = (time - np.take_along_axis(means(time), seasons, axis=1)) * is_kept
        slopes = (tables * within).sum(axis=2) / (within**2).sum(axis=1)
        effects -= slopes[..., None] * means(time)
    effects[:, counts < FEWEST_IN_SEASON] = np.nan
    effects = effects[..., :-1].copy()
    effects -= np.nanmean(effects, axis=2, keepdims=True)
    return np.asarray(effects.swapaxes(0, 1))


def effects_by_row(seasons: Ints, effects: Floats) -> Floats:
    """Return the (variable, series, row) effect of each row's season, or NaN."""
    return np.take_along_axis(effects.swapaxes(0, 1), seasons[None], axis=2)
