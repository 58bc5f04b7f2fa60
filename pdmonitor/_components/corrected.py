"""Estimators that correct for endogenous regressors: FM-OLS, IM-OLS and D-OLS.

Each reports as its residual the increment of the partial sum S of Wagner and Wied
(2017), so any statistic can follow it.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pdmonitor._components.variances import endogeneity
from pdmonitor._contract import Block, Calibration, Estimator
from pdmonitor._errors import SeriesError, check_count
from pdmonitor._numeric.regression import (
    SPARE_ROWS,
    Regression,
    combine,
    deviation,
    dot,
    n_deterministics,
    regress,
)
from pdmonitor._types import Floats, Ints, State


def _require_rows(name: str, sample: Calibration, needed: int) -> None:
    if sample.m < needed:
        raise SeriesError(
            f"{name} needs at least {needed} calibration rows here, and has "
            f"{sample.m}. Start later, or fit fewer terms.",
            "too-short",
        )


class _IncrementCorrected(Estimator):
    """Residuals of the form y - fitted line - loading' (x_i - x_(i-1))."""

    def _advance_block(self, state: State, block: Block) -> Floats:
        return _corrected_residuals(state, block.y, block.x, block.k + state["m"])


def _corrected_residuals(state: State, y: Floats, x: Floats, i: Floats) -> Floats:
    increments = np.diff(x, prepend=state["last_x"])
    state["last_x"] = x[:, :, -1:].copy()
    return deviation(state, y, x, i) - combine(state["loading"], increments)


def _with_calibration_residuals(state: State, sample: Calibration) -> State:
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
    """

    def _calibrate_block(self, sample: Calibration) -> State:
        moments = sample.shared(endogeneity)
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

    def _calibrate_block(self, sample: Calibration) -> State:
        n_series, p, m = sample.x.shape
        d = n_deterministics(sample.trend)
        _require_rows("IM-OLS", sample, d + 2 * p + SPARE_ROWS)
        powers = np.arange(1.0, m + 1) ** np.arange(d)[:, None]
        levels = np.concatenate(
            [np.broadcast_to(powers, (n_series, d, m)), sample.x], 1
        )
        regressors = np.concatenate([levels.cumsum(axis=2), sample.x], axis=1)
        fit = regress(sample.y.cumsum(axis=1), regressors, "n")
        _require_rank("IM-OLS", fit, regressors)
        absent = np.zeros(n_series)
        state = {
            "level": fit.beta[:, 0] if d > 0 else absent,
            "drift": fit.beta[:, 1] if d > 1 else absent,
            "beta": fit.beta[:, d : d + p],
            "loading": fit.beta[:, d + p :],
        }
        return _with_calibration_residuals(state, sample)


def _require_rank(name: str, fit: Regression, regressors: Floats) -> None:
    if (fit.unexplained[:, :-1] <= 1e-26 * dot(regressors, regressors)).any():
        raise SeriesError(
            f"The terms that {name} adds are collinear with the regressors, as when "
            "one is a pure trend or a lag of another. Drop that regressor.",
            "collinear",
        )


@dataclass(frozen=True)
class DOLS(Estimator):
    """Dynamic OLS (Saikkonen, 1991; Stock and Watson, 1993).

    The regression adds leads and lags of the regressors' increments. With q leads a
    residual is known q steps late, and it is reported at the step when it becomes
    known. Residuals are zero until the first is known.

    Parameters
    ----------
    leads, lags : int, optional
        By default each is chosen by BIC on a common sample, from 0 to
        floor(4 (m/100)^(1/4)), or fewer if the rows do not allow as many.
    """

    leads: int | None = None
    lags: int | None = None

    def __post_init__(self) -> None:
        for name, order in (("leads", self.leads), ("lags", self.lags)):
            if order is not None:
                check_count(name, order, 0)

    def _calibrate_block(self, sample: Calibration) -> State:
        n_series, p, m = sample.x.shape
        candidates = self._candidates(sample)
        memory = sum(candidates[-1]) + 1
        # Each series' residual is a filter over its last rows, whatever its orders.
        state: State = {
            "m": m,
            "beta": np.zeros((n_series, p)),
            "level": np.zeros(n_series),
            "drift": np.zeros(n_series),
            "leads": np.zeros(n_series, dtype=np.int64),
            "loadings": np.zeros((n_series, memory, p)),
            "recent": np.zeros((n_series, p + 1, memory)),
        }
        chosen = _lowest_bic(sample, candidates)
        known = np.empty((n_series, m), dtype=bool)
        for choice in np.unique(chosen):
            rows, (leads, lags) = chosen == choice, candidates[choice]
            y, regressors = _augmented(
                sample.y[rows], sample.x[rows], (leads, lags), (leads, lags)
            )
            fit = regress(y, regressors, sample.trend)
            _require_rank("D-OLS", fit, regressors)
            line = fit.line(fit.beta, first=lags + 2)
            state["beta"][rows] = fit.beta[:, :p]
            state["level"][rows] = line["level"] - leads * line["drift"]
            state["drift"][rows] = line["drift"]
            state["leads"][rows] = leads
            loadings = fit.beta[:, p:].reshape(len(y), leads + lags + 1, p)
            state["loadings"][rows, : leads + lags + 1] = loadings
            known[rows] = np.arange(m) > leads + lags
        residual = _filtered(state, sample.y, sample.x, np.arange(1.0, m + 1))
        state["residual"] = np.where(known, residual, 0.0)
        return state

    def _advance_block(self, state: State, block: Block) -> Floats:
        return _filtered(state, block.y, block.x, block.k + state["m"])

    def _candidates(self, sample: Calibration) -> list[tuple[int, int]]:
        """Return the (leads, lags) to compare, the largest last."""
        p = sample.x.shape[1]
        if not p:
            return [(0, 0)]
        for most in range(math.floor(4 * (sample.m / 100) ** 0.25), -1, -1):
            leads, lags = (
                range(most + 1) if order is None else [order]
                for order in (self.leads, self.lags)
            )
            width = leads[-1] + lags[-1] + 1
            terms = n_deterministics(sample.trend) + p * (1 + width)
            if sample.m - width >= 2 * terms:
                break
        _require_rows("D-OLS", sample, width + terms + SPARE_ROWS)
        return list(itertools.product(leads, lags))


def _augmented(
    y: Floats, x: Floats, orders: tuple[int, int], margins: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Return y and (x, increments from the furthest lead to the furthest lag)."""
    first, stop = margins[1] + 1, y.shape[1] - margins[0]
    increments = np.diff(x)
    shifted = [
        increments[:, :, first - 1 + shift : stop - 1 + shift]
        for shift in range(orders[0], -orders[1] - 1, -1)
    ]
    return y[:, first:stop], np.concatenate([x[:, :, first:stop], *shifted], axis=1)


def _lowest_bic(sample: Calibration, candidates: list[tuple[int, int]]) -> Ints:
    scores = []
    for orders in candidates:
        y, regressors = _augmented(sample.y, sample.x, orders, candidates[-1])
        squares = regress(y, regressors, sample.trend).unexplained[:, -1]
        n = y.shape[1]
        fit = np.log(np.maximum(squares, np.finfo(float).tiny))
        scores.append(fit + regressors.shape[1] * math.log(n) / n)
    return np.asarray(np.argmin(scores, axis=0))


def _filtered(state: State, y: Floats, x: Floats, i: Floats) -> Floats:
    memory, n = state["recent"].shape[2], y.shape[1]
    new = np.concatenate([x, y[:, None]], axis=1)
    rows = np.concatenate([state["recent"], new], axis=2)
    state["recent"] = rows[:, :, -memory:].copy()
    due = memory - state["leads"][:, None, None] + np.arange(n)
    dated = np.take_along_axis(rows, due, axis=2)
    residual = deviation(state, dated[:, -1], dated[:, :-1], i)
    increments = np.diff(rows[:, :-1])
    for age in range(memory):
        first = memory - 1 - age
        residual -= combine(
            state["loadings"][:, age], increments[..., first : first + n]
        )
    return residual
