"""A bootstrap boundary for any statistic, fitted to the calibration sample."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.limits import check_simulated_rows
from pdmonitor._base.progress import progress_bar
from pdmonitor._base.types import State
from pdmonitor._core import states
from pdmonitor._core.engine import highest_detector, without_boundary
from pdmonitor._core.inputs import Pooled, SampleBlock, ordinary_fit
from pdmonitor._numeric import streams, tuning
from pdmonitor._numeric.regressors import kinds_of
from pdmonitor.boundaries._bootstrap_samples import StableSamples
from pdmonitor.boundaries._simulated import SimulatedBoundary


@dataclass(frozen=True)
class BootstrapBoundary(SimulatedBoundary):
    """A constant threshold from simulated futures of the calibration sample.

    Choose it with ``boundary="bootstrap"``. It is the boundary of
    ``method="calibrated"``.

    It needs nothing of the statistic or the randomiser, since it simulates the
    components before it.

    A future continues the calibration sample to the horizon without a break, from a
    fitted model with its own draw of the parameters. The run's own components monitor
    every future, and the threshold is the 1 - alpha quantile of the detector's maximum.
    The futures come from a fixed random stream, so ``seed`` has no effect on it.

    The result gains ``p_value``: the share of futures, counting the data as one, whose
    maximum reaches the detector's maximum so far. The alarm is its first fall to alpha
    or below.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability of a false alarm within the horizon, from 1e-5 to 0.25.
    replications : int, optional
        The number of futures; by default 499, or 10 / alpha - 1 if that is more.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "calibrated", "boundary": pm.BootstrapBoundary(0.01)}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-06
    >>> round(ds["final_p_value"].item(), 3)
    0.001
    """

    _usual_count = tuning.FUTURES

    def calibrate_block(self, sample: SampleBlock) -> State:
        total = self.n_simulated
        kinds = kinds_of(sample.x)
        maxima = np.empty((len(kinds), total))
        horizon, m = sample.closed_horizon("The bootstrap boundary"), sample.m
        check_simulated_rows(horizon, horizon)
        raw_sample = SampleBlock(sample.y, sample.x, sample.trend, horizon)
        fit, engine = (
            ordinary_fit(raw_sample),
            without_boundary(sample.upstream, raw_sample),
        )
        lines, i = fit.line(fit.beta), np.arange(m + 1.0, m + horizon + 1)
        keys = streams.family("bootstrap randomiser", total)
        with progress_bar(maxima.size, "futures") as count:
            for row in range(len(kinds)):
                index = np.array([row])
                line, calibrated = states.take(lines, index), engine.take(index)
                pooled = sample._pooled and Pooled(
                    *states.take([*sample._pooled], index)
                )
                model = StableSamples(
                    sample.x[row],
                    fit.residual[row],
                    sample.trend,
                    list(kinds[row]),
                    pooled,
                    sample._unfilled.aside[row] if sample._unfilled else None,
                )
                for span, futures in model.draw(total, horizon):
                    y = futures.line(line, i) + futures.e
                    maxima[row, span] = highest_detector(
                        calibrated.repeat(keys[span]),
                        y,
                        futures.x,
                        futures.line_variance,
                    )
                    count(len(y))
        return self._state(maxima) | {"regressor_kind": kinds}
