"""Variances: components that estimate the long-run variance of the error."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Variance
from pdmonitor._core.endogeneity import endogeneity
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._numeric import longrun
from pdmonitor._numeric.regression import autocorrelation, dot

__all__ = [
    "AutoregressiveVariance",
    "ConditionalVariance",
    "KernelVariance",
    "Variance",
]


@dataclass(frozen=True)
class KernelVariance(Variance):
    """Kernel long-run variance of the calibration residuals, with divisor m.

    Parameters
    ----------
    kernel : {"bartlett", "parzen", "quadratic-spectral"}, default "bartlett"
        At bandwidth H, lag l has weight k(l / (H + 1)) under the first two and
        k(l / H) under the third, as in the arch package.
    bandwidth : float or str, default "paper"
        H, or a rule for it: "paper" for floor(m^(1/6)), "rounded" for
        round(m^(1/6)), "andrews" for the AR(1) plug-in of Andrews (1991), or
        "newey-west" for the plug-in of Newey and West (1994).
    """

    kernel: str = "bartlett"
    bandwidth: float | str = "paper"

    uses_horizon = False

    def __post_init__(self) -> None:
        longrun.check_window(self.kernel, self.bandwidth)

    def calibrate_block(self, sample: SampleBlock) -> State:
        kernel = longrun.KERNELS[self.kernel]
        bandwidth = self._bandwidth(sample.residual, kernel)
        _, omega = longrun.long_run_covariances(
            sample.residual[:, None], kernel, bandwidth + kernel.truncated
        )
        return {
            "long_run_variance": omega[:, 0, 0],
            "bandwidth": np.full(len(omega), bandwidth),
        }

    def _bandwidth(self, residual: Floats, kernel: longrun.Kernel) -> Floats | float:
        if self.bandwidth == "andrews":
            width = longrun.andrews_width(residual[:, None], kernel)
            return np.maximum(width - kernel.truncated, 0.0)
        if self.bandwidth == "newey-west":
            width = longrun.newey_west_width(residual, kernel)
            return np.floor(width) if kernel.truncated else width
        return longrun.fixed_lags(self.bandwidth, residual.shape[1])


@dataclass(frozen=True)
class AutoregressiveVariance(Variance):
    """The long-run variance s^2 (1 + rho) / (1 - rho) of a first-order autoregression.

    s^2 and rho are the variance and first autocorrelation of the calibration
    residuals. Unlike a kernel with a short bandwidth, it keeps up with persistence.
    """

    uses_horizon = False

    def calibrate_block(self, sample: SampleBlock) -> State:
        e = sample.residual
        rho = autocorrelation(e)
        return {
            "long_run_variance": dot(e, e) / sample.m * (1 + rho) / (1 - rho),
            "bandwidth": np.full(len(e), np.nan),
        }


@dataclass(frozen=True)
class ConditionalVariance(Variance):
    """Long-run variance of the error given the regressors' increments.

    This is omega^2 = Omega_uu - Omega_uv Omega_vv^-1 Omega_vu of Wagner and Wied
    (2017), from the OLS residuals u and the increments v over rows 2..m, whichever
    estimator is in use.

    Parameters
    ----------
    kernel : str, default "bartlett"
        As for `KernelVariance`. Lag j has the weight k(j / b), and b is reported as
        the bandwidth.
    bandwidth : float or str, default "andrews"
        As for `KernelVariance`, so a number H gives b = H + 1 under the Bartlett and
        Parzen kernels. The two plug-in rules give b itself, as in R's cointReg.
    """

    kernel: str = "bartlett"
    bandwidth: float | str = "andrews"

    uses_horizon = False

    def __post_init__(self) -> None:
        longrun.check_window(self.kernel, self.bandwidth)

    def calibrate_block(self, sample: SampleBlock) -> State:
        moments = sample.shared(endogeneity, self.kernel, self.bandwidth)
        return {"long_run_variance": moments.variance, "bandwidth": moments.bandwidth}
