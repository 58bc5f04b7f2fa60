"""Kernel estimates of long-run covariances, and their bandwidth rules."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdmonitor._base.errors import check_choice, check_number
from pdmonitor._base.types import Floats
from pdmonitor._numeric.regression import dot

_MOST_DIRECT_LAGS = 32  # beyond this many, a Fourier transform is faster than a loop


@dataclass(frozen=True)
class Kernel:
    """A lag window, with the constants of Andrews (1991) and Newey and West (1994)."""

    weight: Callable[[Floats], Floats]
    order: int  # the characteristic exponent q
    constant: float  # the factor in the optimal bandwidth
    pilot_rate: float  # the exponent in Newey and West's number of pilot lags
    truncated: bool  # whether the weight is zero from one bandwidth on


def _bartlett(z: Floats) -> Floats:
    return np.asarray(np.maximum(1.0 - z, 0.0))


def _parzen(z: Floats) -> Floats:
    return np.where(z <= 0.5, 1.0 - 6.0 * z**2 * (1.0 - z), 2.0 * _bartlett(z) ** 3)


def _quadratic_spectral(z: Floats) -> Floats:
    angle = np.maximum(1.2 * np.pi * z, 1e-300)
    exact = 3.0 * (np.sin(angle) / angle - np.cos(angle)) / np.maximum(angle, 1e-3) ** 2
    # Near zero the exact formula loses its digits, so its Taylor series takes over.
    return np.asarray(np.where(angle < 1e-3, 1.0 - angle**2 / 10.0, exact))


KERNELS = {
    "bartlett": Kernel(_bartlett, 1, 1.1447, 2 / 9, truncated=True),
    "parzen": Kernel(_parzen, 2, 2.6614, 4 / 25, truncated=True),
    "quadratic-spectral": Kernel(_quadratic_spectral, 2, 1.3221, 2 / 25, False),
}


def sixth_root_floor(m: int) -> int:
    """Return floor(m^(1/6)) in whole numbers; ``4096 ** (1 / 6)`` falls short of 4."""
    root = round(math.pow(m, 1 / 6))
    return root - 1 if root**6 > m else root


def check_window(kernel: str, bandwidth: float | str) -> None:
    """Require a known kernel, and a number or a known rule for its bandwidth."""
    check_choice("kernel", kernel, KERNELS)
    if isinstance(bandwidth, str):
        check_choice(
            "bandwidth", bandwidth, ("paper", "rounded", "andrews", "newey-west")
        )
    else:
        check_number("bandwidth", bandwidth, 0)


def fixed_lags(bandwidth: float | str, m: int) -> float:
    """Return a bandwidth that does not depend on the data."""
    if bandwidth == "paper":
        return float(sixth_root_floor(m))
    return float(round(m ** (1 / 6)) if bandwidth == "rounded" else bandwidth)


def andrews_width(series: Floats, kernel: Kernel) -> Floats:
    """Return Andrews' AR(1) plug-in bandwidth for (series, column, time) values.

    With n rows it is at most n - 1.
    """
    n = series.shape[-1]
    now = series[..., 1:]
    before = series[..., :-1]
    rho = dot(now, before) / np.maximum(dot(before, before), np.finfo(float).tiny)
    innovation = now - rho[..., None] * before
    variance = dot(innovation, innovation)
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = (variance / variance.max(axis=1, keepdims=True)) ** 2 / (1 - rho) ** 4
        divisor = (1 - rho**2) ** 2 if kernel.order == 1 else (1 - rho) ** 4
        curvature = dot(weight, 4 * rho**2 / divisor) / weight.sum(axis=1)
    return _optimal_width(curvature, n, kernel)


def newey_west_width(values: Floats, kernel: Kernel) -> Floats:
    """Return Newey and West's plug-in bandwidth for (series, time) values.

    With n rows it is at most n - 1.
    """
    n = values.shape[-1]
    pilot_lags = min(int(4 * (n / 100) ** kernel.pilot_rate), n - 1)
    # These estimate the spectral density at zero, and its derivative of order q.
    density = dot(values, values)
    derivative = np.zeros(len(values))
    for lag in range(1, pilot_lags + 1):
        both_sides = 2.0 * dot(values[:, lag:], values[:, :-lag])
        density = density + both_sides
        derivative = derivative + lag**kernel.order * both_sides
    with np.errstate(divide="ignore", invalid="ignore"):
        return _optimal_width((derivative / density) ** 2, n, kernel)


def _optimal_width(curvature: Floats, n: int, kernel: Kernel) -> Floats:
    width = kernel.constant * (curvature * n) ** (1 / (2 * kernel.order + 1))
    # An exact unit root gives NaN or inf, and the cap is then the right width.
    return np.asarray(np.fmin(width, n - 1))


def long_run_covariances(
    series: Floats, kernel: Kernel, width: Floats | float
) -> tuple[Floats, Floats]:
    """Return the one- and two-sided long-run covariances of (series, column, time).

    With G_j = sum w_i w_(i+j)' / n, these are Delta = sum k(j / width) G_j over
    j >= 0, and Omega = Delta + Delta' - G_0. Nothing is demeaned.
    """
    n = series.shape[-1]
    ahead = _weighted_leads(series, kernel, width)
    one_sided = dot(series[:, :, None], ahead[:, None]) / n
    contemporary = dot(series[:, :, None], series[:, None]) / n
    return one_sided, one_sided + one_sided.swapaxes(1, 2) - contemporary


def _weighted_leads(series: Floats, kernel: Kernel, width: Floats | float) -> Floats:
    """Return at each row the kernel-weighted sum of that row and all later ones."""
    n = series.shape[-1]
    if isinstance(width, float) and kernel.truncated and width <= _MOST_DIRECT_LAGS:
        ahead = series.copy()
        weights = kernel.weight(np.arange(min(math.ceil(width), n)) / width)
        for lag, weight in enumerate(weights[1:], start=1):
            ahead[..., :-lag] += weight * series[..., lag:]
        return ahead
    # Padding to twice the length keeps the convolution from wrapping around.
    scale = np.maximum(np.reshape(width, (-1, 1, 1)), 1e-12)
    window = np.fft.rfft(kernel.weight(np.arange(n) / scale), 2 * n)
    return np.fft.irfft(np.fft.rfft(series, 2 * n) * window.conj())[..., :n]
