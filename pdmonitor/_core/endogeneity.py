"""The long-run moments that FM-OLS and the conditional variance share."""

from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Floats
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._numeric import longrun
from pdmonitor._numeric.regression import dot


class Endogeneity(NamedTuple):
    """The long-run link between the error and the regressors' increments."""

    loading: Floats  # Omega_vv^-1 Omega_vu
    bias: Floats  # Delta_vu - Delta_vv loading
    variance: Floats
    bandwidth: Floats


def endogeneity(
    sample: SampleBlock, kernel_name: str, rule: float | str
) -> Endogeneity:
    """Estimate the nuisance parameters of the Wagner-Wied procedures."""
    residual = ordinary_fit(sample).residual
    stacked = np.concatenate([residual[:, None, 1:], np.diff(sample.x)], axis=1)
    kernel = longrun.KERNELS[kernel_name]
    if rule == "andrews":
        width = longrun.andrews_width(stacked, kernel)
    elif rule == "newey-west":
        width = longrun.newey_west_width(stacked.sum(axis=1), kernel)
    else:
        width = np.full(
            len(stacked), longrun.fixed_lags(rule, sample.m) + kernel.truncated
        )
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
