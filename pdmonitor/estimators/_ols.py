"""Ordinary least squares, with three kinds of residual."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmonitor._base.errors import check_choice
from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Estimator
from pdmonitor._core.inputs import Block, SampleBlock, ordinary_fit
from pdmonitor._numeric.regression import (
    deviation,
    dot,
    orthonormal_regressors,
    running_sum,
)


@dataclass(frozen=True)
class OLS(Estimator):
    """Ordinary least squares on the calibration sample.

    Choose it with ``estimator="recursive"``, ``"fixed"`` or ``"expanding"``, which set
    ``residuals``. ``estimator="ols"`` is the first of these, and is the estimator of
    ``method="randomised"``.

    Parameters
    ----------
    residuals : {"recursive", "fixed", "expanding"}, default "recursive"
        How the residual of row i is formed. "recursive" is the choice of Trapani and
        Whitehouse: :math:`y_i - b'x_i` for the calibration slopes b, less its own
        constant (and trend) fitted on rows 1..i. "fixed" keeps the calibration fit.
        "expanding" is the prediction error of a regression on rows 1..i-1; its
        calibration residuals are the fixed ones.

    References
    ----------
    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> ols = pm.OLS(residuals="fixed")
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", estimator=ols)
    >>> round(ds["beta"].item(), 3)
    1.035
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-06
    """

    residuals: str = "recursive"

    uses_horizon = False

    def __post_init__(self) -> None:
        check_choice("residuals", self.residuals, ("recursive", "fixed", "expanding"))

    @property
    def _returns_gap(self) -> bool:
        return self.residuals == "fixed"

    def calibrate_block(self, sample: SampleBlock) -> State:
        fit = ordinary_fit(sample)
        state = {**fit.line(fit.beta), "m": sample.m, "trend": sample.trend}
        state["residual"] = fit.residual
        if self.residuals == "recursive":
            state.update(total=0.0, weighted_total=0.0)
            i = np.arange(1.0, sample.m + 1)
            state["residual"] = _detrended(state, fit.residual, i)
        elif self.residuals == "expanding":
            state.update(fit.basis(), gram=0.0, moment=0.0)
        return state

    def step_block(self, state: State, block: Block) -> Floats:
        i = block.k + state["m"]
        fixed = deviation(state, block.y, block.x, i)
        if self.residuals == "recursive":
            return _detrended(state, fixed, i)
        if self.residuals == "expanding":
            return _prediction_errors(state, fixed, block.x, i)
        return fixed


def _detrended(state: State, fixed: Floats, i: Floats) -> Floats:
    """Remove from each value the constant (and trend) fitted up to it.

    The calibration fit is already out of ``fixed``, so the sums stay small however
    large the data.
    """
    if state["trend"] == "n":
        return fixed
    total = running_sum(state, "total", fixed.copy())
    if state["trend"] == "c":
        return fixed - total / i
    weighted = running_sum(state, "weighted_total", fixed * i)
    # This is the closed form of a least-squares line over rows 1..i, at row i.
    residual = fixed - (6.0 * weighted / (i + 1.0) - 2.0 * total) / i
    if i[0] == 1:
        residual[:, :2] = 0.0  # a line fits two points exactly; drop the rounding
    return residual


def _prediction_errors(state: State, fixed: Floats, x: Floats, i: Floats) -> Floats:
    """Return the one-step prediction errors of a regression on all earlier rows.

    Each is the fixed residual less its prediction from a regression of the earlier
    fixed residuals. In orthonormal coordinates the calibration rows add the identity to
    the Gram matrix and nothing to the moments.
    """
    columns = orthonormal_regressors(state, x, i, state["m"], state["trend"])
    if not columns:
        return fixed
    z = np.stack([np.broadcast_to(column, fixed.shape) for column in columns], axis=-1)
    gram = _sum_of_earlier(state, "gram", z[..., None] * z[..., None, :])
    moment = _sum_of_earlier(state, "moment", z * fixed[..., None])
    change: Any = np.linalg.solve(gram + np.eye(len(columns)), moment[..., None])
    return fixed - dot(z, change[..., 0])


def _sum_of_earlier(state: State, name: str, terms: Floats) -> Floats:
    """Return the running sum of ``terms`` up to, but not including, each row."""
    earlier = np.empty_like(terms)
    earlier[:, 0] = state[name]
    earlier[:, 1:] = running_sum(state, name, terms)[:, :-1]
    return earlier
