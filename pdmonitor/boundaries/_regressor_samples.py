"""Continuing the regressors in bootstrap samples, with a model for each kind.

A model has the ``innovations`` of the calibration rows, and ``simulate`` turns a
(sample, step) resample of them into values of the regressor.
"""

import numpy as np

from pdmonitor._base.types import Floats, Ints
from pdmonitor._numeric import regressors, tuning
from pdmonitor._numeric.regression import autocorrelation


class _Deterministic:
    """A deterministic regressor, which has no innovations.

    A seasonal pattern repeats, a step dummy keeps its last value, and an impulse dummy
    stays at its median.
    """

    def __init__(self, column: Floats, kind: str) -> None:
        self.innovations = np.zeros(len(column) - 1)
        self.offset = 0.0
        self.cycle = column[-1:]
        if kind == regressors.SEASONAL:
            self.cycle = column[-regressors.period_of(column) :]
        elif kind == regressors.IMPULSE:
            self.cycle = np.median(column, keepdims=True)

    def simulate(self, innovations: Floats) -> Floats:
        return np.resize(self.cycle, innovations.shape[1])


class _Stationary:
    """An AR(1) around the sample's mean."""

    def __init__(self, values: Floats) -> None:
        self.mean = float(values.mean())
        centred = values - self.mean
        with np.errstate(invalid="ignore"):  # the changes in a pure trend are constant
            self.rho = float(np.nan_to_num(autocorrelation(centred)))
        self.last = float(values[-1])
        self.shocks = centred - self.rho * np.r_[0, centred[:-1]]
        # The error's model is fitted on demeaned shocks. `offset` is added to the drawn
        # innovations before they enter that model.
        self.offset = -float(self.shocks[1:].mean())
        self.innovations = self.shocks[1:] + self.offset

    def simulate(self, innovations: Floats) -> Floats:
        from scipy.signal import lfilter  # slow to import

        carried = np.full((len(innovations), 1), self.rho * (self.last - self.mean))
        values, _ = lfilter([1.0], [1.0, -self.rho], innovations, zi=carried)
        values += self.mean
        return np.asarray(values, dtype=float)


class _Wandering(_Stationary):
    """A random walk with AR(1) steps, whose drift is shrunk by its t-ratio."""

    def __init__(self, column: Floats) -> None:
        super().__init__(np.diff(column))
        self.level = column[-1]
        self.innovations = self.shocks - self.shocks.mean()
        drift = self.mean
        drift_variance = self.shocks.var() / (1 - self.rho) ** 2 / len(self.shocks)
        if drift:
            self.mean *= max(1 - tuning.DRIFT_T_SQUARED * drift_variance / drift**2, 0)
        # The error's model measures innovations from the drift before shrinking.
        self.offset = (self.mean - drift) * (1 - self.rho)

    def simulate(self, innovations: Floats) -> Floats:
        steps = super().simulate(innovations)
        steps[:, 0] += self.level
        return np.cumsum(steps, axis=1, out=steps)


def _model(column: Floats, kind: str) -> _Deterministic | _Stationary:
    if kind in (regressors.WANDERING, regressors.TREND):
        return _Wandering(column)
    if kind == regressors.STATIONARY:
        return _Stationary(column)
    return _Deterministic(column, kind)


class RegressorSamples:
    """Models of (p, m) regressors, with their (p, m - 1) innovations."""

    def __init__(self, x: Floats, kinds: list[str]) -> None:
        self.models = [
            _model(column, kind) for column, kind in zip(x, kinds, strict=True)
        ]
        self.innovations = np.reshape(
            [model.innovations for model in self.models], (len(x), x.shape[1] - 1)
        )
        # Only persistent regressors bias the residuals' autocorrelation downwards.
        slow = (regressors.WANDERING, regressors.TREND, regressors.STEP)
        self.n_slow = sum(kind in slow for kind in kinds)

    def draw(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return x and its innovations as (sample, p, step), from resampled rows."""
        x, innovations = np.empty((2, len(rows), len(self.models), rows.shape[1]))
        for j, model in enumerate(self.models):
            drawn = model.innovations.take(rows)
            x[:, j] = model.simulate(drawn)
            np.add(drawn, model.offset, out=innovations[:, j])
        return x, innovations
