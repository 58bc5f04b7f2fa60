"""Seasonal effects, estimated so that removing them equals adding dummies."""

import numpy as np

from pdmonitor._base.types import Floats, Ints


def seasonal_effects(values: Floats, seasons: Ints, period: int, trend: str) -> Floats:
    """Return (series, variable, season) effects that sum to zero over the seasons.

    ``values`` is (variable, series, row) and ``seasons`` is (series, row).
    """
    n_series, m = seasons.shape
    groups = (seasons + period * np.arange(n_series)[:, None]).ravel()
    counts = np.bincount(groups, minlength=n_series * period)

    def means(table: Floats) -> Floats:
        sums = np.bincount(groups, table.ravel(), len(counts))
        return np.asarray((sums / counts).reshape(n_series, period))

    # The first row is taken out, so that large levels cost no digits.
    tables = values - values[..., :1]
    effects = np.stack([means(table) for table in tables])
    if trend == "ct":
        time = np.broadcast_to(np.arange(float(m)), seasons.shape)
        within = time - np.take_along_axis(means(time), seasons, axis=1)
        slopes = (tables * within).sum(axis=2) / (within**2).sum(axis=1)
        effects -= slopes[..., None] * means(time)
    effects -= effects.mean(axis=2, keepdims=True)
    return np.asarray(effects.swapaxes(0, 1))


def without_seasons(values: Floats, seasons: Ints, effects: Floats) -> Floats:
    """Subtract from each value the effect of its season."""
    return values - np.take_along_axis(effects.swapaxes(0, 1), seasons[None], axis=2)
