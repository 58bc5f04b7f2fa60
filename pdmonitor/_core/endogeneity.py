"""The long-run moments that FM-OLS and the conditional variance share."""

from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Floats
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._numeric import longrun
from pdmonitor._numeric.regression import dot

# Increments are collinear if their long-run correlation matrix has an eigenvalue below
# this.
_LEAST_EIGENVALUE = 1e-13


class Endogeneity(NamedTuple):
    """The long-run regression of the error u on the regressors' increments v.

    Omega is their two-sided long-run covariance matrix, and Delta the one-sided one.
    """

    loading: Floats  # Omega_vv^-1 Omega_vu
    bias: Floats  # Delta_vu - Delta_vv loading
    variance: Floats  # Omega_uu - Omega_uv loading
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
        lags = longrun.fixed_lags(rule, sample.m)
        width = np.full(len(stacked), lags + kernel.truncated)
    delta, omega = longrun.long_run_covariances(stacked, kernel, width)

    # Working with correlations makes the result insensitive to the regressors' units.
    omega_vv = omega[:, 1:, 1:]
    scale = np.sqrt(np.diagonal(omega_vv, axis1=1, axis2=2))
    correlation = omega_vv / (scale[:, :, None] * scale[:, None])
    if scale.size and (np.linalg.eigvalsh(correlation)[:, 0] < _LEAST_EIGENVALUE).any():
        raise SeriesError(
            "The changes in the regressors are collinear over the calibration rows. "
            "Drop one of the regressors.",
            "collinear",
        )
    omega_vu = omega[:, 1:, 0]
    scaled_loading = np.linalg.solve(correlation, (omega_vu / scale)[..., None])
    loading = scaled_loading[..., 0] / scale
    bias = delta[:, 1:, 0] - dot(delta[:, 1:, 1:], loading[:, None])
    variance = omega[:, 0, 0] - dot(omega_vu, loading)
    return Endogeneity(loading, bias, variance, width)
