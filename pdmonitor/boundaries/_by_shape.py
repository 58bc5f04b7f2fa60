"""Simulations that depend only on a run's `Shape`, so that many series share one."""

import functools
from collections.abc import Hashable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from pdmonitor._base.progress import progress_bar
from pdmonitor._base.types import Floats, Ints, frozen
from pdmonitor._core.adapters import is_built_in
from pdmonitor._core.contract import Component
from pdmonitor._core.engine import BLOCK_CELLS, highest_detector, without_boundary
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import regress

# The drifts that are simulated, in standard deviations of a step. With a larger one a
# regressor behaves like a linear trend.
_DRIFTS = np.array([0.0, 0.25, 0.5, 1.0])


class Shape(NamedTuple):
    """All that a simulation knows of the series that it serves."""

    trend: str
    m: int
    horizon: int
    n_regressors: int
    drift: float = 0.0  # of the first regressor


class Null(Hashable, Protocol):
    """The samples under a null hypothesis. It is hashable, as a key of the cache."""

    stream: ClassVar[str]  # the name of their random streams

    def draw(self, uniforms: Floats, shape: Shape) -> Floats:
        """Turn (sample, variable, row) uniform draws into y and then the regressors."""


def maxima_by_drift(
    null: Null, sample: SampleBlock, m: int, horizon: int, total: int
) -> tuple[Floats, Ints]:
    """Simulate the detector's maxima, once for each drift among the series.

    Return the sorted (drift, sample) maxima, and the row of them for each series.
    """
    # A user's component may have settings that cannot be hashed, or that can change.
    can_cache = all(is_built_in(component) for component in sample.upstream)
    simulate = _cached_maxima if can_cache else _maxima
    drifts, which = np.unique(_drifts(sample), return_inverse=True)
    maxima = []
    for drift in drifts.tolist():
        shape = Shape(sample.trend, m, horizon, sample.x.shape[1], drift)
        maxima.append(simulate(null, sample.upstream, shape, total))
    return np.sort(maxima), which


def _drifts(sample: SampleBlock) -> Floats:
    """Return each series' drift, rounded to the nearest of ``_DRIFTS``.

    It is the largest ratio of mean to standard deviation among linear combinations of
    the regressors' increments.
    """
    n_series, p, m = sample.x.shape
    if sample.trend == "ct":  # which removes any drift
        return np.zeros(n_series)
    # Regressing ones on the increments leaves a mean square of 1 / (1 + ratio^2).
    fit = regress(np.ones((n_series, m - 1)), np.diff(sample.x), "n")
    # Without any drift the squared ratio is about p / m, which is subtracted.
    squared = (m - 1) / np.maximum(fit.unexplained[:, -1], 1e-12) - 1 - p / m
    drift = np.sqrt(np.maximum(squared, 0))
    nearest = np.abs(drift[:, None] - _DRIFTS).argmin(axis=1)
    return np.asarray(_DRIFTS[nearest])


def _maxima(
    null: Null, upstream: tuple[Component, ...], shape: Shape, total: int
) -> Floats:
    """Return the detector's maximum in each of ``total`` samples."""
    m = shape.m
    keys = streams.family(null.stream, total)
    cells = shape.n_regressors + 1, m + shape.horizon
    positions = np.arange(np.prod(cells), dtype=np.uint64).reshape(cells)
    maxima = np.empty(total)
    batch_size = max(1, BLOCK_CELLS // positions.size)
    with progress_bar(total, "samples") as count:
        for first in range(0, total, batch_size):
            batch = slice(first, first + batch_size)
            uniforms = streams.uniforms(keys[batch, None, None], positions)
            values = null.draw(uniforms, shape)
            y = values[:, 0]
            x = values[:, 1:]
            sample = SampleBlock(y[:, :m], x[..., :m], shape.trend, shape.horizon)
            engine = without_boundary(upstream, sample, keys[batch])
            maxima[batch] = highest_detector(engine, y[:, m:], x[..., m:])
            count(len(y))
    return np.asarray(frozen(maxima))


_cached_maxima = functools.lru_cache(maxsize=256)(_maxima)
