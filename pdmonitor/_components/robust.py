"""Least squares that a bad tick in the calibration sample does not upset."""

from dataclasses import dataclass

import numpy as np

from pdmonitor._contract import Block, Calibration, Estimator
from pdmonitor._numeric.outliers import find_spikes
from pdmonitor._numeric.regression import deviation, regress
from pdmonitor._types import Floats, State


@dataclass(frozen=True)
class RobustOLS(Estimator):
    """OLS with fixed residuals, after setting aside lone outlying calibration rows.

    A row is set aside if its residual lies beyond both neighbours by more than
    max(6.5, sqrt(m / 2)) robust standard deviations of a change. The fault may be in
    y or in x. The fit and all later stages get the row interpolated from its
    neighbours, while ``residual`` shows it as it was. Without such rows this is
    ``OLS("fixed")``.
    """

    def _calibrate_block(self, sample: Calibration) -> State:
        i = np.arange(1.0, sample.m + 1)
        in_y, in_x = find_spikes(sample.y), find_spikes(sample.x)
        explained = in_x.by_design.any(axis=1)

        # A bad x would drag the line through itself, so the trial fit leaves out
        # every spike, also the harmless ones that y and x share.
        calm_x = np.where(in_x.found, in_x.bridge, sample.x)
        calm_y = np.where(in_y.found & ~explained, in_y.bridge, sample.y)
        trial = _line(calm_y, calm_x, sample.trend)
        in_error = find_spikes(deviation(trial, sample.y, sample.x, i))
        aside = in_error.found & ~explained

        x = np.where(aside[:, None], calm_x, sample.x)
        y = np.where(aside, -deviation(trial, -in_error.bridge, x, i), sample.y)
        state = _line(y, x, sample.trend)
        state["residual"] = deviation(state, sample.y, sample.x, i)
        mended = y, x, deviation(state, y, x, i)
        return state | {"m": sample.m, "set_aside": aside, "mended": mended}

    def _advance_block(self, state: State, block: Block) -> Floats:
        return deviation(state, block.y, block.x, block.k + state["m"])


def _line(y: Floats, x: Floats, trend: str) -> State:
    fit = regress(y, x, trend)
    return fit.line(fit.beta)
