"""Estimators that correct for endogenous regressors: FM-OLS and IM-OLS.

Each reports as its residual the increment of the partial sum S of Wagner and Wied
(2017), so any statistic can follow it.
"""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Estimator
from pdmonitor._core.endogeneity import endogeneity
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric.longrun import check_window
from pdmonitor._numeric.regression import (
    SPARE_ROWS,
    combine,
    deviation,
    dot,
    n_deterministics,
    regress,
    with_deterministics,
)
from pdmonitor.estimators._checks import require_rank, require_rows


class _IncrementCorrected(Estimator):
    """Base of estimators with residual ``y - line - loading' (x_i - x_(i-1))``."""

    uses_horizon = False

    def step_block(self, state: State, block: Block) -> Floats:
        return _corrected_residuals(state, block.y, block.x, block.k + state["m"])


def _corrected_residuals(state: State, y: Floats, x: Floats, i: Floats) -> Floats:
    """Return the residuals of rows ``i``, and keep the last x for the next block."""
    increments = np.diff(x, prepend=state["last_x"])
    state["last_x"] = x[:, :, -1:].copy()
    return deviation(state, y, x, i) - combine(state["loading"], increments)


def _with_calibration_residuals(state: State, sample: SampleBlock) -> State:
    """Add the calibration residuals to ``state``, taking x as zero before row 1."""
    state.update(m=sample.m, last_x=np.zeros((*sample.x.shape[:2], 1)))
    i = np.arange(1.0, sample.m + 1)
    state["residual"] = _corrected_residuals(state, sample.y, sample.x, i)
    return state


@dataclass(frozen=True)
class FMOLS(_IncrementCorrected):
    r"""Fully modified OLS.

    Choose it with ``estimator="fm"``.

    Let m be the number of calibration rows, u the OLS residuals, v the regressors'
    increments, and Z the deterministic terms and regressors. With :math:`\Omega` and
    :math:`\Delta` the two-sided and one-sided long-run covariances of u and v, the
    coefficients are estimated on rows 2..m as

    .. math::

        a = \Omega_{vv}^{-1} \Omega_{vu}, \quad y^+ = y - v'a

        \theta = (Z'Z)^{-1} (Z'y^+ - m [0; \Delta_{vu} - \Delta_{vv} a])

    The residual is :math:`y^+ - Z \theta`, and zero at the first row.

    Parameters
    ----------
    kernel : str, default "bartlett"
        The kernel of the long-run covariances, as for `ConditionalVariance`.
    bandwidth : float or str, default "andrews"
        Their bandwidth, as for `ConditionalVariance`.

    References
    ----------
    Phillips, P. C. B. and Hansen, B. E. (1990). Statistical inference in instrumental
    variables regression with I(1) processes. Review of Economic Studies 57.

    Wagner, M. and Wied, D. (2017). Consistent monitoring of cointegrating
    relationships: the US housing market and the subprime crisis. Journal of Time Series
    Analysis 38.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> fm = pm.FMOLS(kernel="parzen")
    >>> ds = pm.monitor(
    ...     df, "WTI", "Brent", start="2005-01", method="wagner-wied", estimator=fm
    ... )
    >>> round(ds["beta"].item(), 3)
    1.054
    """

    kernel: str = "bartlett"
    bandwidth: float | str = "andrews"

    def __post_init__(self) -> None:
        check_window(self.kernel, self.bandwidth)

    def calibrate_block(self, sample: SampleBlock) -> State:
        moments = sample.shared(endogeneity, self.kernel, self.bandwidth)
        modified = sample.y[:, 1:] - combine(moments.loading, np.diff(sample.x))
        fit = regress(modified, sample.x[:, :, 1:], sample.trend)
        # The bias correction is (Z'Z)^-1 m bias, and that inverse is W'W.
        whitened = dot(fit.whitener, sample.m * moments.bias[:, None])
        beta = fit.beta - combine(whitened, fit.whitener)
        state = {**fit.line(beta, first=2), "loading": moments.loading}
        state = _with_calibration_residuals(state, sample)
        state["residual"][:, 0] = 0.0  # the first row has no increment of x
        return state


@dataclass(frozen=True)
class IMOLS(_IncrementCorrected):
    """Integrated modified OLS.

    Choose it with ``estimator="im"``. It is the estimator of ``method="wagner-wied"``.

    Cumulated y is regressed on the cumulated deterministic terms and regressors, and on
    x itself. The residual is the change in that regression's residual.

    References
    ----------
    Vogelsang, T. J. and Wagner, M. (2014). Integrated modified OLS estimation and
    fixed-b inference for cointegrating regressions. Journal of Econometrics 178.

    Wagner, M. and Wied, D. (2017). Consistent monitoring of cointegrating
    relationships: the US housing market and the subprime crisis. Journal of Time Series
    Analysis 38.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", estimator=pm.IMOLS())
    >>> round(ds["beta"].item(), 3)
    1.065
    """

    def calibrate_block(self, sample: SampleBlock) -> State:
        n_series, p, _ = sample.x.shape
        d = n_deterministics(sample.trend)
        require_rows("IM-OLS", sample, d + 2 * p + SPARE_ROWS)
        levels = with_deterministics(sample.x, sample.trend)
        regressors = np.concatenate([levels.cumsum(axis=2), sample.x], axis=1)
        fit = regress(sample.y.cumsum(axis=1), regressors, "n")
        require_rank("IM-OLS", fit, regressors)
        zeros = np.zeros(n_series)
        state = {
            "level": fit.beta[:, 0] if d > 0 else zeros,
            "drift": fit.beta[:, 1] if d > 1 else zeros,
            "beta": fit.beta[:, d : d + p],
            "loading": fit.beta[:, d + p :],
        }
        return _with_calibration_residuals(state, sample)
