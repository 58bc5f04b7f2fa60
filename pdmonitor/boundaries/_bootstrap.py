"""A bootstrap boundary for any statistic, fitted to the calibration sample."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.limits import check_simulated_rows
from pdmonitor._base.progress import progress_bar
from pdmonitor._base.types import Floats, State
from pdmonitor._core import states
from pdmonitor._core.engine import highest_detector, without_boundary
from pdmonitor._core.inputs import Pooled, SampleBlock, ordinary_fit
from pdmonitor._numeric import streams, tuning
from pdmonitor._numeric.regressors import kinds_of
from pdmonitor.boundaries._bootstrap_samples import StableSamples
from pdmonitor.boundaries._simulated import SimulatedBoundary


@dataclass(frozen=True)
class BootstrapBoundary(SimulatedBoundary):
    """A constant threshold from simulated continuations of the calibration sample.

    Choose it with ``boundary="bootstrap"``. It is the boundary of
    ``method="calibrated"``.

    It needs nothing of the statistic or the randomiser, since it simulates the
    components before it.

    A bootstrap sample continues the calibration sample to the horizon without a break,
    from a fitted model with its own draw of the parameters. The run's own components
    monitor every bootstrap sample, and the threshold is the 1 - alpha quantile of the
    detector's maximum. The samples come from a fixed random stream, so ``seed`` has no
    effect on the threshold.

    The result gains ``p_value``: the share of bootstrap samples, counting the data as
    one, whose maximum reaches the detector's maximum so far. The alarm comes when it
    first falls to alpha or below.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability of a false alarm within the horizon, from 1e-5 to 0.25.
    replications : int, optional
        The number of bootstrap samples; by default 499, or 10 / alpha - 1 if that is
        more.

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

    _usual_count = tuning.BOOTSTRAP_SAMPLES

    def calibrate_block(self, sample: SampleBlock) -> State:
        total = self.n_simulated
        kinds = kinds_of(sample.x)
        maxima = np.empty((len(kinds), total))
        horizon = sample.closed_horizon("The bootstrap boundary")
        check_simulated_rows(horizon, horizon)

        raw_sample = SampleBlock(sample.y, sample.x, sample.trend, horizon)
        fit = ordinary_fit(raw_sample)
        engine = without_boundary(sample.upstream, raw_sample)
        lines = fit.line(fit.beta)
        i = np.arange(sample.m + 1.0, sample.m + horizon + 1)
        keys = streams.family("bootstrap randomiser", total)

        with progress_bar(maxima.size, "futures") as count:
            for series in range(len(kinds)):
                index = np.array([series])
                line = states.take(lines, index)
                calibrated = engine.take(index)
                model = _model_of(sample, series, fit.residual, list(kinds[series]))
                for span, drawn in model.draw(total, horizon):
                    y = drawn.line(line, i) + drawn.e
                    maxima[series, span] = highest_detector(
                        calibrated.repeat(keys[span]), y, drawn.x, drawn.line_variance
                    )
                    count(len(y))
        return self._state(maxima) | {"regressor_kind": kinds}


def _model_of(
    sample: SampleBlock, series: int, residuals: Floats, kinds: list[str]
) -> StableSamples:
    """Fit the model from which the bootstrap samples of one series are drawn."""
    pooled = None
    if sample._pooled is not None:
        pooled = Pooled(*states.take(list(sample._pooled), np.array([series])))
    aside = None
    if sample._unfilled is not None:
        aside = sample._unfilled.aside[series]
    return StableSamples(
        sample.x[series], residuals[series], sample.trend, kinds, pooled, aside
    )
