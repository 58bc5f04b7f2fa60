"""Statistics on standardised prediction errors, made for the bootstrap boundary."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._contract import Block, Calibration, Statistic
from pdmonitor._errors import check_number
from pdmonitor._numeric.regression import dot, orthonormal_regressors, running_sum
from pdmonitor._types import Floats, State


class _Standardised(Statistic):
    """Works on z = e / sqrt(s^2 + omega^2 h), where h is the row's leverage.

    The second term is the variance that estimating the line adds, which grows as the
    regressors wander from their calibration range.
    """

    def _calibrate_block(self, sample: Calibration) -> State:
        return {
            **sample.ols.basis(),
            "m": sample.m,
            "trend": sample.trend,
            "variance": dot(sample.residual, sample.residual)[:, None] / sample.m,
            "long_run": sample.variance[:, None],
        }

    @staticmethod
    def _scores(state: State, block: Block) -> Floats:
        m = state["m"]
        columns = orthonormal_regressors(state, block.x, block.k + m, m, state["trend"])
        leverage = sum(column**2 for column in columns)
        spread = np.sqrt(state["variance"] + state["long_run"] * leverage)
        return np.asarray(block.residual / spread)


@dataclass(frozen=True)
class SmoothedResiduals(_Standardised):
    """The absolute exponentially weighted mean of standardised residuals.

    With z = e / sqrt(s^2 + omega^2 h), where s^2 is the calibration variance, omega^2
    the long-run variance and h the row's leverage, it is ``|a_k|`` for
    a_k = (1 - weight) a_(k-1) + weight z_k and a_0 = 0. A break pushes the residuals
    one way, while outliers and bursts of volatility largely cancel.

    Parameters
    ----------
    weight : float, default 0.2
        The weight of the newest residual, above 0 and up to 1.
    """

    weight: float = 0.2

    def __post_init__(self) -> None:
        check_number("weight", self.weight, 0, exclusive=True)
        check_number("weight", self.weight, 0, 1)

    def _calibrate_block(self, sample: Calibration) -> State:
        carried = np.zeros((len(sample.y), 1))
        return super()._calibrate_block(sample) | {"carried": carried}

    def _advance_block(self, state: State, block: Block) -> Floats:
        from scipy.signal import lfilter  # slow to import

        weight, scores = float(self.weight), self._scores(state, block)
        mean, state["carried"] = lfilter(
            [weight], [1.0, weight - 1.0], scores, zi=state["carried"]
        )
        return np.asarray(np.abs(mean))


@dataclass(frozen=True)
class PageCusum(_Standardised):
    """Page's recursion W = max(0, W + z^2 - allowance) on standardised residuals.

    z is as in `SmoothedResiduals`. Unlike that statistic, this one also reacts to a
    rise in the error's variance.

    Parameters
    ----------
    allowance : float, default 2.0
        The value of z^2 above which evidence builds up.
    """

    allowance: float = 2.0

    def __post_init__(self) -> None:
        check_number("allowance", self.allowance, 0, exclusive=True)

    def _calibrate_block(self, sample: Calibration) -> State:
        return super()._calibrate_block(sample) | {"sum": 0.0, "lowest": 0.0}

    def _advance_block(self, state: State, block: Block) -> Floats:
        # The recursion is the rise of the plain sum above its lowest point so far.
        excess = self._scores(state, block) ** 2 - float(self.allowance)
        total = running_sum(state, "sum", excess)
        lowest = np.minimum.accumulate(np.minimum(total, state["lowest"]), axis=1)
        state["lowest"] = lowest[:, -1:].copy()
        return np.asarray(total - lowest)
