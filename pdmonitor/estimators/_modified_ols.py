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
)
from pdmonitor.estimators._checks import require_rank, require_rows


class _IncrementCorrected(Estimator):
    """Residuals of the form y - fitted line - loading' (x_i - x_(i-1))."""

    uses_horizon = False

    def step_block(self, state: State, block: Block) -> Floats:
        return _corrected_residuals(state, block.y, block.x, block.k + state["m"])


def _corrected_residuals(state: State, y: Floats, x: Floats, i: Floats) -> Floats:
    increments = np.diff(x, prepend=state["last_x"])
    state["last_x"] = x[:, :, -1:].copy()
    return deviation(state, y, x, i) - combine(state["loading"], increments)


def _with_calibration_residuals(state: State, sample: SampleBlock) -> State:
    state.update(m=sample.m, last_x=np.zeros((*sample.x.shape[:2], 1)))
    i = np.arange(1.0, sample.m + 1)
    state["residual"] = _corrected_residuals(state, sample.y, sample.x, i)
    return state


@dataclass(frozen=True)
class FMOLS(_IncrementCorrected):
    """Fully modified OLS (Phillips and Hansen, 1990).

    With y+ = y - v' Omega_vv^-1 Omega_vu, the coefficients are
    (Z'Z)^-1 (Z'y+ - m [0; Delta+_vu]) over rows 2..m. The residual is y+ less the
    fit, and zero at the first row.

    Parameters
    ----------
    kernel, bandwidth : default "bartlett" and "andrews"
        Those of the long-run covariances, as for `ConditionalVariance`.
    """

    kernel: str = "bartlett"
    bandwidth: float | str = "andrews"

    def __post_init__(self) -> None:
        check_window(self.kernel, self.bandwidth)

    def calibrate_block(self, sample: SampleBlock) -> State:
        moments = sample.shared(endogeneity, self.kernel, self.bandwidth)
        modified = sample.y[:, 1:] - combine(moments.loading, np.diff(sample.x))
        fit = regress(modified, sample.x[:, :, 1:], sample.trend)
        whitened = dot(fit.whitener, sample.m * moments.bias[:, None])
        beta = fit.beta - combine(whitened, fit.whitener)
        state = {**fit.line(beta, first=2), "loading": moments.loading}
        _with_calibration_residuals(state, sample)["residual"][:, 0] = 0.0
        return state


@dataclass(frozen=True)
class IMOLS(_IncrementCorrected):
    """Integrated modified OLS (Vogelsang and Wagner, 2014).

    Cumulated y is regressed on the cumulated regressors and on x. The residual is
    the change in that regression's residual.
    """

    def calibrate_block(self, sample: SampleBlock) -> State:
        n_series, p, m = sample.x.shape
        d = n_deterministics(sample.trend)
        require_rows("IM-OLS", sample, d + 2 * p + SPARE_ROWS)
        powers = np.arange(1.0, m + 1) ** np.arange(d)[:, None]
        levels = np.concatenate(
            [np.broadcast_to(powers, (n_series, d, m)), sample.x], 1
        )
        regressors = np.concatenate([levels.cumsum(axis=2), sample.x], axis=1)
        fit = regress(sample.y.cumsum(axis=1), regressors, "n")
        require_rank("IM-OLS", fit, regressors)
        absent = np.zeros(n_series)
        state = {
            "level": fit.beta[:, 0] if d > 0 else absent,
            "drift": fit.beta[:, 1] if d > 1 else absent,
            "beta": fit.beta[:, d : d + p],
            "loading": fit.beta[:, d + p :],
        }
        return _with_calibration_residuals(state, sample)
