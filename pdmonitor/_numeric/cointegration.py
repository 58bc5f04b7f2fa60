"""The Engle-Granger test of no cointegration, for any number of regressors."""

import functools
import math

import numpy as np
from scipy import special

from pdmonitor._base.types import Bools, Floats, Ints, frozen
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import dot, regress

# Where MacKinnon's (1994) p-values are 0.05, for none to five regressors.
_CRITICAL = {
    "n": (-1.94, -2.762, -3.297, -3.721, -4.084, -4.407),
    "c": (-2.862, -3.336, -3.741, -4.097, -4.415, -4.707),
    "ct": (-3.411, -3.781, -4.12, -4.43, -4.716, -4.983),
}
_MOST_TABULATED = 5
# With more regressors than that, the null distribution is simulated.
_SAMPLES = 1999
_SAMPLES_AT_ONCE = 50
_ROWS_PER_TERM = 50  # beyond this, the null distribution no longer changes with m


def dickey_fuller(e: Floats, aside: Bools | None = None) -> Floats:
    """Return the augmented Dickey-Fuller t-ratios of (series, m) residuals.

    The lags are chosen by AIC. The result equals that of statsmodels' ``adfuller``,
    which takes one series at a time. ``aside`` marks rows to leave out of all series:
    the changes into and out of those rows do not count.
    """
    chosen = _lags_by_aic(e, aside)
    ratios = np.empty(len(e))
    for lags in np.unique(chosen).tolist():
        ratios[chosen == lags] = _t_ratio(e[chosen == lags], lags, aside)
    return ratios


def _lags_by_aic(e: Floats, aside: Bools | None) -> Ints:
    """Return each series' best number of lagged changes, on a common sample."""
    m = e.shape[1]
    if aside is not None:
        m -= int((aside[1:] | aside[:-1]).sum())
    schwert_limit = math.ceil(12 * (m / 100) ** 0.25)
    # Half of the rows as lags, the usual limit for a short sample, would fit exactly.
    max_lags = min(schwert_limit, max(m // 3 - 1, 0))
    changes, terms = _lagged(e, max_lags, aside)
    # One QR decomposition gives what each further term takes off the sum of squares.
    stacked = np.concatenate([terms, changes[:, None]], axis=1).swapaxes(1, 2)
    gains = np.asarray(np.linalg.qr(stacked, mode="r"))[:, :, -1] ** 2
    # These are the residual sums of squares with no lag, one lag, and so on.
    squares = np.cumsum(gains[:, ::-1], axis=1)[:, -2::-1]
    misfit = changes.shape[1] * np.log(np.maximum(squares, np.finfo(float).tiny))
    aic = misfit + 2 * np.arange(max_lags + 1)
    return np.asarray(aic.argmin(axis=1))


def _lagged(e: Floats, lags: int, aside: Bools | None) -> tuple[Floats, Floats]:
    """Return the changes in e, and their regressors: the last level, then the lags."""
    all_changes = np.diff(e)
    n = all_changes.shape[1]
    lagged = [all_changes[:, lags - lag : n - lag] for lag in range(1, lags + 1)]
    changes = all_changes[:, lags:]
    terms = np.stack([e[:, lags:-1], *lagged], axis=1)
    if aside is None:
        return changes, terms
    kept = ~(aside[1:] | aside[:-1])[lags:]
    return changes[:, kept], terms[..., kept]


def _t_ratio(e: Floats, lags: int, aside: Bools | None = None) -> Floats:
    """Return the Dickey-Fuller t-ratios with a given number of lagged changes."""
    changes, terms = _lagged(e, lags, aside)
    # With the level last, the fit reports its variation given all the other terms.
    fit = regress(changes, terms[:, ::-1], "n")
    information = fit.unexplained[:, -2]
    rounding_floor = 1e-24 * dot(changes, changes) + np.finfo(float).tiny
    squares = np.maximum(fit.unexplained[:, -1], rounding_floor)
    degrees = changes.shape[1] - lags - 1
    return np.asarray(fit.beta[:, -1] * np.sqrt(information / squares * degrees))


def p_value(statistic: float, m: int, n_regressors: int, trend: str) -> float:
    """Return the p-value of `dickey_fuller` on the residuals of a regression."""
    if n_regressors <= _MOST_TABULATED:
        from statsmodels.tsa.adfvalues import mackinnonp  # slow to import

        return float(mackinnonp(statistic, trend, n_regressors + 1))
    m = min(m, _ROWS_PER_TERM * (n_regressors + 2))
    below = np.count_nonzero(null_law(m, n_regressors, trend) <= statistic)
    return (int(below) + 1) / (_SAMPLES + 1)


def is_cointegrated(e: Floats, n_regressors: int, trend: str) -> Bools:
    """Return for which of (series, m) residuals a 5% test rejects a unit root.

    Unlike `p_value`, this never has to import statsmodels.
    """
    statistics = dickey_fuller(e)
    if n_regressors <= _MOST_TABULATED:
        return statistics <= _CRITICAL[trend][n_regressors]
    p_values = [p_value(t, e.shape[1], n_regressors, trend) for t in statistics]
    return np.array(p_values) <= 0.05


@functools.lru_cache(maxsize=64)
def null_law(m: int, n_regressors: int, trend: str) -> Floats:
    """Simulate the statistic's null distribution from independent random walks."""
    keys = streams.family("unrelated walks", _SAMPLES)[:, None, None]
    positions = np.arange((n_regressors + 1) * m, dtype=np.uint64).reshape(-1, m)
    ratios = []
    for first in range(0, _SAMPLES, _SAMPLES_AT_ONCE):
        uniforms = streams.uniforms(keys[first : first + _SAMPLES_AT_ONCE], positions)
        walks = special.ndtri(uniforms).cumsum(axis=2)
        fit = regress(walks[:, 0], walks[:, 1:], trend)
        ratios.append(_t_ratio(fit.residual, lags=0))
    return np.asarray(frozen(np.concatenate(ratios)))
