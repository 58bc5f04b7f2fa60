"""The Engle-Granger test of no cointegration, for any number of regressors."""

import functools
import math

import numpy as np
from scipy import special

from pdmonitor._base.types import Bools, Floats, frozen
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import dot, regress

# Where MacKinnon's (1994) p-values are 0.05, for none to five regressors.
_CRITICAL = {
    "n": (-1.94, -2.762, -3.297, -3.721, -4.084, -4.407),
    "c": (-2.862, -3.336, -3.741, -4.097, -4.415, -4.707),
    "ct": (-3.411, -3.781, -4.12, -4.43, -4.716, -4.983),
}
_MOST_TABULATED = 5
_SAMPLES, _SAMPLES_AT_ONCE = 1999, 50
_ROWS_PER_TERM = 50  # beyond this, the null distribution no longer changes with m


def dickey_fuller(e: Floats, aside: Bools | None = None) -> Floats:
    """Return the augmented t-ratio of each of (series, m) residuals, lags by AIC.

    It equals statsmodels' ``adfuller``, which takes one series at a time. The changes
    into and out of rows that are ``aside``, in all series alike, do not count.
    """
    m = e.shape[1] - (0 if aside is None else int((aside[1:] | aside[:-1]).sum()))
    # Half of the rows as lags, the usual limit for a short sample, would fit exactly.
    most = min(math.ceil(12 * (m / 100) ** 0.25), max(m // 3 - 1, 0))
    changes, terms = _lagged(e, most, aside)
    stacked = np.concatenate([terms, changes[:, None]], axis=1).swapaxes(1, 2)
    gains = np.asarray(np.linalg.qr(stacked, mode="r"))[:, :, -1] ** 2
    # The residual sums of squares with no lag, one lag, and so on.
    squares = np.cumsum(gains[:, ::-1], axis=1)[:, -2::-1]
    scores = changes.shape[1] * np.log(np.maximum(squares, np.finfo(float).tiny))
    chosen = (scores + 2 * np.arange(most + 1)).argmin(axis=1)
    found = np.empty(len(e))
    for lags in np.unique(chosen).tolist():
        found[chosen == lags] = _t_ratio(e[chosen == lags], lags, aside)
    return found


def _lagged(e: Floats, lags: int, aside: Bools | None) -> tuple[Floats, Floats]:
    """Return the changes, and as their regressors the last level and some lags."""
    changes, n = np.diff(e), e.shape[1] - 1
    lagged = [changes[:, lags - lag : n - lag] for lag in range(1, lags + 1)]
    changes, terms = changes[:, lags:], np.stack([e[:, lags:-1], *lagged], axis=1)
    if aside is None:
        return changes, terms
    kept = ~(aside[1:] | aside[:-1])[lags:]
    return changes[:, kept], terms[..., kept]


def _t_ratio(e: Floats, lags: int, aside: Bools | None = None) -> Floats:
    changes, terms = _lagged(e, lags, aside)
    fit = regress(changes, terms[:, ::-1], "n")
    information, squares = fit.unexplained[:, -2:].T
    squares = np.maximum(squares, 1e-24 * dot(changes, changes) + np.finfo(float).tiny)
    degrees = changes.shape[1] - lags - 1
    return np.asarray(fit.beta[:, -1] * np.sqrt(information / squares * degrees))


def p_value(statistic: float, m: int, n_regressors: int, trend: str) -> float:
    """Return the p-value of `dickey_fuller` on the residuals of a regression."""
    if n_regressors <= _MOST_TABULATED:
        from statsmodels.tsa.adfvalues import mackinnonp

        return float(mackinnonp(statistic, trend, n_regressors + 1))
    m = min(m, _ROWS_PER_TERM * (n_regressors + 2))
    below = np.count_nonzero(null_law(m, n_regressors, trend) <= statistic)
    return (int(below) + 1) / (_SAMPLES + 1)


def is_cointegrated(e: Floats, n_regressors: int, trend: str) -> Bools:
    """Test each of (series, m) residuals at the 5% level, without statsmodels."""
    statistics, m = dickey_fuller(e), e.shape[1]
    if n_regressors <= _MOST_TABULATED:
        return statistics <= _CRITICAL[trend][n_regressors]
    return np.array([p_value(t, m, n_regressors, trend) for t in statistics]) <= 0.05


@functools.lru_cache(maxsize=64)
def null_law(m: int, n_regressors: int, trend: str) -> Floats:
    """Simulate the statistic's null distribution from independent random walks."""
    keys = streams.family("unrelated walks", _SAMPLES)[:, None, None]
    positions = np.arange((n_regressors + 1) * m, dtype=np.uint64).reshape(-1, m)
    ratios = []
    for first in range(0, _SAMPLES, _SAMPLES_AT_ONCE):
        uniforms = streams.uniforms(keys[first : first + _SAMPLES_AT_ONCE], positions)
        walks = special.ndtri(uniforms).cumsum(axis=2)
        ratios.append(_t_ratio(regress(walks[:, 0], walks[:, 1:], trend).residual, 0))
    return np.asarray(frozen(np.concatenate(ratios)))
