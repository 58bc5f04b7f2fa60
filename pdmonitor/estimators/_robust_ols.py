"""Least squares that is robust to isolated outliers in the calibration sample."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Estimator
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import deviation, regress


@dataclass(frozen=True)
class RobustOLS(Estimator):
    r"""OLS with fixed residuals, after setting aside isolated calibration outliers.

    Choose it with ``estimator="robust"``. It is the estimator of
    ``method="calibrated"``.

    A row is set aside if its residual lies beyond both neighbours by more than
    :math:`\max(6.5, \sqrt{m / 2})` robust standard deviations of a change, where m is
    the number of calibration rows. The fault may be in y or in x. The fit and all later
    stages get the row interpolated from its neighbours, while ``residual`` shows it as
    it was. Without such rows this is ``OLS("fixed")``.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> df.loc["1995-06", "Brent"] *= 10  # a misplaced decimal point
    >>> ds = pm.monitor(
    ...     df, "WTI", "Brent", start="2005-01", estimator=pm.RobustOLS()
    ... )
    >>> int(ds["n_set_aside"])
    1
    >>> round(ds["beta"].item(), 3)
    1.035
    """

    uses_horizon = False

    @property
    def _returns_gap(self) -> bool:
        return True

    def calibrate_block(self, sample: SampleBlock) -> State:
        i = np.arange(1.0, sample.m + 1)
        y, x, set_aside = without_outliers(sample.y, sample.x, sample.trend, sample.m)
        fit = regress(y, x, sample.trend)
        state = fit.line(fit.beta)
        state["residual"] = deviation(state, sample.y, sample.x, i)
        interpolated = y, x, deviation(state, y, x, i)
        return state | {"m": sample.m, "set_aside": set_aside, "mended": interpolated}

    def step_block(self, state: State, block: Block) -> Floats:
        return deviation(state, block.y, block.x, block.k + state["m"])
