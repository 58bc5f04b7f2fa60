"""A boundary calibrated to the sample at hand, for any statistic."""

import math
from dataclasses import dataclass

import numpy as np

from pdmonitor._boundaries.futures import StableFutures
from pdmonitor._boundaries.shipped import HIGHEST_ALPHA
from pdmonitor._contract import Block, Boundary, Calibration
from pdmonitor._engine import highest_detector, without_boundary
from pdmonitor._errors import InputError, check_count, check_number
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import deviation
from pdmonitor._numeric.regressors import kinds_of
from pdmonitor._types import Floats, State

LOWEST_ALPHA = 1e-5
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class BootstrapBoundary(Boundary):
    """A constant threshold from simulated futures of the calibration sample.

    A model of the sample is continued to the horizon many times without a break,
    each time with its own draw of the parameters. The run's own components monitor
    every future, and the threshold is the 1 - alpha quantile of the detector's
    maximum. The futures come from a fixed stream, so ``seed`` has no effect.

    The result gains ``p_value``: the share of futures, counting the data as one,
    whose maximum reaches the detector's maximum so far. The alarm is its first fall
    to alpha or below.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability of a false alarm within the horizon, from 1e-5 to 0.25.
    replications : int, optional
        The number of futures; by default 499, or 10 / alpha - 1 if that is more.
    """

    alpha: float = 0.05
    replications: int | None = None

    _has_p_value = True

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, LOWEST_ALPHA, HIGHEST_ALPHA)
        if self.replications is not None:
            check_count("replications", self.replications, 1, 10**7)
            if self._exceeding(self.replications) < 1:
                raise InputError(
                    f"replications must be at least {math.ceil(1 / self.alpha) - 1} "
                    f"for alpha={self.alpha:g}, not {self.replications}."
                )

    def _exceeding(self, total: int) -> int:
        return math.floor(self.alpha * (total + 1) + 1e-9)

    def _calibrate_block(self, sample: Calibration) -> State:
        total = int(self.replications or max(499, math.ceil(10 / self.alpha) - 1))
        kinds = kinds_of(sample.x)
        maxima = np.sort(
            [_maxima(sample, row, list(each), total) for row, each in enumerate(kinds)]
        )
        # Just above that maximum, so that a tie with it is no alarm.
        threshold = np.nextafter(maxima[:, -self._exceeding(total), None], np.inf)
        return {"maxima": maxima, "threshold": threshold}

    def _advance_block(self, state: State, block: Block) -> Floats:
        return np.repeat(state["threshold"], len(block.k), axis=1)

    def _p_value(self, state: State, peak: Floats) -> Floats:
        total = state["maxima"].shape[1]
        below = np.array(list(map(np.searchsorted, state["maxima"], peak)))
        return np.asarray((total + 1 - below) / (total + 1))


def _maxima(sample: Calibration, row: int, kinds: list[str], total: int) -> Floats:
    """Return the detector's maximum in each future of one series."""
    horizon, m = sample.closed_horizon("The bootstrap boundary"), sample.m
    own = Calibration(sample.y[row, None], sample.x[row, None], sample.trend, horizon)
    futures = StableFutures(own.x[0], own.ols.residual[0], sample.trend, kinds)
    line, i = own.ols.line(own.ols.beta), np.arange(m + 1.0, m + horizon + 1)
    keys = streams.family("bootstrap randomiser", total)
    engine = without_boundary(sample.upstream, own, keys[:1])
    size = max(1, _CELLS_AT_ONCE // (m + horizon))
    maxima = []
    for first in range(0, total, size):
        stop = min(first + size, total)
        e, x = futures.draw(first, stop, total, horizon)
        y = -deviation(line, -e, x, i)  # the fitted line plus e
        copies = engine.take(np.zeros(len(y), dtype=np.int64), keys[first:stop])
        maxima.append(highest_detector(copies, y, x))
    return np.concatenate(maxima)
