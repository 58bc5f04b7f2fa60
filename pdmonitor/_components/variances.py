"""Long-run variance estimators."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdmonitor._contract import Calibration, Variance
from pdmonitor._errors import SeriesError, check_choice, check_number
from pdmonitor._numeric import longrun
from pdmonitor._numeric.regression import autocorrelation, dot
from pdmonitor._types import Floats, State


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

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, longrun.KERNELS)
        if isinstance(self.bandwidth, str):
            rules = ("paper", "rounded", "andrews", "newey-west")
            check_choice("bandwidth", self.bandwidth, rules)
        else:
            check_number("bandwidth", self.bandwidth, 0)

    def _calibrate_block(self, sample: Calibration) -> State:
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
        m = residual.shape[1]
        if self.bandwidth == "paper":
            return float(longrun.sixth_root_floor(m))
        if self.bandwidth == "rounded":
            return float(round(m ** (1 / 6)))
        if self.bandwidth == "andrews":
            width = longrun.andrews_width(residual[:, None], kernel)
            return np.maximum(width - kernel.truncated, 0.0)
        if self.bandwidth == "newey-west":
            width = longrun.newey_west_width(residual, kernel)
            return np.floor(width) if kernel.truncated else width
        return float(self.bandwidth)


@dataclass(frozen=True)
class AutoregressiveVariance(Variance):
    """The long-run variance s^2 (1 + rho) / (1 - rho) of a first-order autoregression.

    s^2 and rho are the variance and first autocorrelation of the calibration
    residuals. Unlike a kernel with a short bandwidth, it keeps up with persistence.
    """

    def _calibrate_block(self, sample: Calibration) -> State:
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
    estimator is in use. Lag j has the Bartlett weight 1 - j/b, where b is the
    plug-in of Andrews (1991) and is reported as the bandwidth.
    """

    def _calibrate_block(self, sample: Calibration) -> State:
        moments = sample.shared(endogeneity)
        return {"long_run_variance": moments.variance, "bandwidth": moments.bandwidth}


class Endogeneity(NamedTuple):
    """The long-run link between the error and the regressors' increments."""

    loading: Floats  # Omega_vv^-1 Omega_vu
    bias: Floats  # Delta_vu - Delta_vv loading
    variance: Floats
    bandwidth: Floats


def endogeneity(sample: Calibration) -> Endogeneity:
    """Estimate the nuisance parameters of the Wagner-Wied procedures."""
    stacked = np.concatenate([sample.ols.residual[:, None, 1:], np.diff(sample.x)], 1)
    kernel = longrun.KERNELS["bartlett"]
    width = longrun.andrews_width(stacked, kernel)
    delta, omega = longrun.long_run_covariances(stacked, kernel, width)
    scale = np.sqrt(np.diagonal(omega[:, 1:, 1:], axis1=1, axis2=2))
    correlation = omega[:, 1:, 1:] / (scale[:, :, None] * scale[:, None])
    if scale.size and (np.linalg.eigvalsh(correlation)[:, 0] < 1e-13).any():
        raise SeriesError(
            "The changes in the regressors are collinear over the calibration rows. "
            "Drop one of the regressors.",
            "collinear",
        )
    cross = omega[:, 1:, 0]
    loading = np.linalg.solve(correlation, (cross / scale)[..., None])[..., 0] / scale
    bias = delta[:, 1:, 0] - dot(delta[:, 1:, 1:], loading[:, None])
    return Endogeneity(loading, bias, omega[:, 0, 0] - dot(cross, loading), width)
