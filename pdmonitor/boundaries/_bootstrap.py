"""A boundary calibrated to the sample at hand, for any statistic."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdmonitor._base.limits import check_simulated_rows
from pdmonitor._base.progress import progress_bar
from pdmonitor._base.types import Floats, State
from pdmonitor._core.engine import highest_detector, without_boundary
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import deviation
from pdmonitor._numeric.regressors import kinds_of
from pdmonitor.boundaries._futures import StableFutures
from pdmonitor.boundaries._simulated import SimulatedBoundary

_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class BootstrapBoundary(SimulatedBoundary):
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

    def calibrate_block(self, sample: SampleBlock) -> State:
        total = self._total(499)
        kinds = kinds_of(sample.x)
        maxima = np.empty((len(kinds), total))
        with progress_bar(maxima.size, "futures") as count:
            for row, each in enumerate(kinds):
                for span, found in _maxima(sample, row, list(each), total):
                    maxima[row, span] = found
                    count(len(found))
        return self._state(maxima) | {"regressor_kind": kinds}


def _maxima(
    sample: SampleBlock, row: int, kinds: list[str], total: int
) -> Iterator[tuple[slice, Floats]]:
    """Yield some futures of one series at a time, with the detector's maxima."""
    horizon, m = sample.closed_horizon("The bootstrap boundary"), sample.m
    check_simulated_rows(horizon, horizon)
    own = SampleBlock(sample.y[row, None], sample.x[row, None], sample.trend, horizon)
    fit = ordinary_fit(own)
    futures = StableFutures(own.x[0], fit.residual[0], sample.trend, kinds)
    line, i = fit.line(fit.beta), np.arange(m + 1.0, m + horizon + 1)
    keys = streams.family("bootstrap randomiser", total)
    engine = without_boundary(sample.upstream, own)
    size = max(1, _CELLS_AT_ONCE // (m + horizon))
    for first in range(0, total, size):
        span = slice(first, min(first + size, total))
        e, x, _ = futures.draw(span.start, span.stop, total, horizon)
        y = -deviation(line, -e, x, i)  # the fitted line plus e
        yield span, highest_detector(engine.repeat(keys[span]), y, x)
