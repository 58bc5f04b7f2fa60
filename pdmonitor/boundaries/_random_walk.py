"""The boundary of reverse monitoring, simulated from unrelated random walks."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pdmonitor._base.limits import check_simulated_rows
from pdmonitor._base.types import Floats, State
from pdmonitor._core.inputs import SampleBlock
from pdmonitor.boundaries._by_shape import Shape, maxima_by_drift
from pdmonitor.boundaries._simulated import SimulatedBoundary


@dataclass(frozen=True)
class RandomWalkBoundary(SimulatedBoundary):
    """A constant threshold for the null that y and x are not cointegrated.

    Choose it with ``boundary="random-walk"``. It is the boundary of
    ``method="reverse"``.

    It needs a statistic that grows when cointegration appears, such as
    `RollingVarianceRatio`. It simulates whichever randomiser is in use.

    The run's own components monitor independent Gaussian random walks from a fixed
    random stream, with the run's number of calibration rows and horizon. A drift makes
    spurious fits closer, so the walks get about the drift that the calibration's
    regressors show. The threshold and ``p_value`` follow from the detector's maxima as
    in `BootstrapBoundary`.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability of a false alarm within the horizon, from 1e-5 to 0.25.
    replications : int, optional
        The number of samples; by default 2,999, or 10 / alpha - 1 if that is more.

    Examples
    --------
    Here cointegration begins after observation 70:

    >>> import pdmonitor as pm
    >>> design = pm.simulate.Design(140, 50, "cointegrates", break_at=70)
    >>> df = design.sample(seed=0)
    >>> boundary = pm.RandomWalkBoundary(alpha=0.01, replications=999)
    >>> ds = pm.monitor(df, "y", "x", start=51, method="reverse", boundary=boundary)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    104
    """

    _usual_count = 2999

    def calibrate_block(self, sample: SampleBlock) -> State:
        horizon = sample.closed_horizon("Reverse monitoring")
        check_simulated_rows(horizon, horizon)
        maxima, drift_of_series = maxima_by_drift(
            _IndependentWalks(), sample, sample.m, horizon, self.n_simulated
        )
        return self._state(maxima[drift_of_series])


@dataclass(frozen=True)
class _IndependentWalks:
    """Samples in which y and every regressor are independent random walks."""

    stream: ClassVar[str] = "random walks"

    def draw(self, uniforms: Floats, shape: Shape) -> Floats:
        steps = special.ndtri(uniforms)
        steps[:, 1:2] += shape.drift
        return np.asarray(steps.cumsum(axis=2))
