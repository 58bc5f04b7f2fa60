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
    """Kernel estimate of the long-run variance of the calibration residuals.

    Choose it with ``variance="bartlett"``, ``"parzen"`` or ``"quadratic-spectral"``,
    which set the kernel, or with ``variance="andrews"`` for the Bartlett kernel and
    Andrews' bandwidth. The first is the variance of ``method="randomised"`` and
    ``method="reverse"``.

    The autocovariances have the divisor m, the number of calibration rows.

    Parameters
    ----------
    kernel : {"bartlett", "parzen", "quadratic-spectral"}, default "bartlett"
        The weight function w. At bandwidth H, lag j has weight :math:`w(j / (H + 1))`
        under the first two and :math:`w(j / H)` under the third, as in arch.
    bandwidth : float or str, default "paper"
        H, or a rule for it: "paper" for :math:`m^{1/6}` rounded down, "rounded" for the
        nearest whole number to that, "andrews" for the AR(1) plug-in of Andrews (1991),
        or "newey-west" for the plug-in of Newey and West (1994).

    References
    ----------
    Andrews, D. W. K. (1991). Heteroskedasticity and autocorrelation consistent
    covariance matrix estimation. Econometrica 59.

    Newey, W. K. and West, K. D. (1994). Automatic lag selection in covariance matrix
    estimation. Review of Economic Studies 61.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> variance = pm.KernelVariance("parzen", bandwidth="andrews")
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", variance=variance)
    >>> round(ds["long_run_variance"].item(), 2)
    1.94
    >>> round(ds["bandwidth"].item(), 1)
    18.4
    """

    kernel: str = "bartlett"
    bandwidth: float | str = "paper"

    uses_horizon = False

    def __post_init__(self) -> None:
        longrun.check_window(self.kernel, self.bandwidth)

    def calibrate_block(self, sample: SampleBlock) -> State:
        kernel = longrun.KERNELS[self.kernel]
        bandwidth = self._bandwidth(sample.residual, kernel)
        # A truncated kernel gives no weight to the lag at its width, so H lags need a
        # width of H + 1.
        width = bandwidth + kernel.truncated
        _, omega = longrun.long_run_covariances(sample.residual[:, None], kernel, width)
        return {
            "long_run_variance": omega[:, 0, 0],
            "bandwidth": np.full(len(omega), bandwidth),
        }

    def _bandwidth(self, residual: Floats, kernel: longrun.Kernel) -> Floats | float:
        """Return H, for each series if its rule depends on the data."""
        if self.bandwidth == "andrews":
            width = longrun.andrews_width(residual[:, None], kernel)
            return np.maximum(width - kernel.truncated, 0.0)
        if self.bandwidth == "newey-west":
            width = longrun.newey_west_width(residual, kernel)
            return np.floor(width) if kernel.truncated else width
        return longrun.fixed_lags(self.bandwidth, residual.shape[1])


@dataclass(frozen=True)
class AutoregressiveVariance(Variance):
    r"""The long-run variance of an AR(1) fitted to the calibration residuals.

    Choose it with ``variance="autoregressive"``. It is the variance of
    ``method="calibrated"``.

    With :math:`s^2` the variance of the residuals and :math:`\rho` their first
    autocorrelation, it is

    .. math:: s^2 \frac{1 + \rho}{1 - \rho}

    A kernel with a short bandwidth understates the long-run variance of persistent
    errors, which this estimate allows for.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> variance = pm.AutoregressiveVariance()
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", variance=variance)
    >>> round(ds["long_run_variance"].item(), 2)
    2.55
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
    r"""Long-run variance of the error given the regressors' increments.

    Choose it with ``variance="conditional"``. It is the variance of
    ``method="wagner-wied"``.

    Let :math:`\Omega` be the long-run covariance matrix of the OLS residuals u and the
    regressors' increments v over rows 2..m, where m is the number of calibration rows.
    Whichever estimator is in use, the variance is

    .. math:: \omega^2 = \Omega_{uu} - \Omega_{uv} \Omega_{vv}^{-1} \Omega_{vu}

    Parameters
    ----------
    kernel : str, default "bartlett"
        The weight function w, as for `KernelVariance`. Lag j has the weight
        :math:`w(j / b)`, and b is reported as the bandwidth.
    bandwidth : float or str, default "andrews"
        As for `KernelVariance`, so a number H gives b = H + 1 under the Bartlett and
        Parzen kernels. The two plug-in rules give b itself, as in R's cointReg.

    References
    ----------
    Wagner, M. and Wied, D. (2017). Consistent monitoring of cointegrating
    relationships: the US housing market and the subprime crisis. Journal of Time Series
    Analysis 38.

    Andrews, D. W. K. (1991). Heteroskedasticity and autocorrelation consistent
    covariance matrix estimation. Econometrica 59.

    Newey, W. K. and West, K. D. (1994). Automatic lag selection in covariance matrix
    estimation. Review of Economic Studies 61.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> variance = pm.ConditionalVariance(bandwidth=4)
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", variance=variance)
    >>> round(ds["long_run_variance"].item(), 2)
    1.52
    >>> round(ds["bandwidth"].item(), 1)
    5.0
    """

    kernel: str = "bartlett"
    bandwidth: float | str = "andrews"

    uses_horizon = False

    def __post_init__(self) -> None:
        longrun.check_window(self.kernel, self.bandwidth)

    def calibrate_block(self, sample: SampleBlock) -> State:
        moments = sample.shared(endogeneity, self.kernel, self.bandwidth)
        return {"long_run_variance": moments.variance, "bandwidth": moments.bandwidth}
