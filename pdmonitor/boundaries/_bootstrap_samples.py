"""Simulating continuations of a calibration sample without a break ("futures").

Each regressor follows the model for its kind. The OLS residual e follows::

    e_i = rho e_(i-1) + lagged changes in e + a'(deterministics, x_i) + b'w_i + v_i

where w holds the regressors' innovations and v is the error's own. The term in ``a``
carries the estimation error of the fitted line, and the term in ``b`` the endogeneity.
Each future has its own draw of every coefficient, so the spread of the futures includes
the uncertainty of estimates from m calibration rows.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Bools, Floats, Ints, Keys, State, frozen
from pdmonitor._core.engine import BLOCK_CELLS
from pdmonitor._core.inputs import Pooled, line_errors
from pdmonitor._numeric import streams, tuning
from pdmonitor._numeric.regression import (
    autocorrelation_bias,
    combine,
    line_values,
    n_deterministics,
)
from pdmonitor._numeric.regressors import kinds_of
from pdmonitor.boundaries._regressor_samples import RegressorSamples

_NOISE_CELLS = 2**19  # random numbers a batch; series of one shape share the batches
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Futures(NamedTuple):
    """The error and its innovations as (future, step), and x as (future, p, step)."""

    e: Floats
    x: Floats
    shocks: Floats
    # With pooled slopes: the effect of their estimation error on y, and its variance.
    line_error: Floats | None = None
    line_variance: Any = None

    def line(self, fitted: State, i: Floats) -> Floats:
        """Return y without its error e, at observation numbers ``i``."""
        values = line_values(fitted, self.x, i)
        return values if self.line_error is None else values + self.line_error


class _Noise(NamedTuple):
    """The random numbers of a batch of futures, as (future,) or (future, time).

    ``past`` and ``future`` are uniforms that resample the innovations, to draw the
    coefficients and to continue the sample. ``tail_factor`` is the log-normal factor on
    each future innovation.
    """

    for_rho: Floats
    for_sigma: Floats
    past: Floats
    future: Floats
    tail_factor: Floats
    for_slopes: Keys


@functools.lru_cache(maxsize=4)
def _noise(
    stream: str, first: int, stop: int, total: int, m: int, horizon: int
) -> _Noise:
    """Return the random numbers of futures ``first`` to ``stop``, out of ``total``."""
    keys = streams.family(stream, stop)[first:, None]
    u = streams.uniforms(keys, np.arange(m + 2 * horizon, dtype=np.uint64))
    tail_factor = np.exp(
        tuning.TAIL_SPREAD * (special.ndtri(u[:, m + 1 :: 2]) - tuning.TAIL_SPREAD)
    )
    # rho and sigma come from a low-discrepancy lattice. All series share these numbers,
    # so the sampling error of random ones would bias every threshold the same way.
    number = np.arange(first, stop) + 0.5
    lattice = number / total, number * _GOLDEN_RATIO % 1
    resampling = u[:, :m].copy(), u[:, m::2].copy()
    for_slopes = streams.family(f"{stream} slopes", stop)[first:]
    return _Noise(*map(frozen, (*lattice, *resampling, tail_factor, for_slopes)))


class StableSamples:
    """A model of one calibration sample, from its (p, m) regressors and residuals.

    The error's model is not fitted on rows that were set ``aside`` and filled in, so
    the futures have the larger error of a line from the other rows.
    """

    def __init__(
        self,
        x: Floats,
        e: Floats,
        trend: str,
        kinds: list[str],
        pooled: Pooled | None = None,
        aside: Bools | None = None,
    ) -> None:
        self.kept = np.ones(len(e), dtype=bool) if aside is None else ~aside
        self.trend, self.pooled = trend, pooled
        if pooled is not None:
            pooled_kinds = list(kinds_of(pooled.x)[0])
            self.pooled_regressors = RegressorSamples(pooled.x[0], pooled_kinds)
        self.x, self.e, self.d = x, e, n_deterministics(trend)
        self.centre = x.mean(axis=1, keepdims=True) * (trend != "n")
        self.regressors = RegressorSamples(x, kinds)
        m, p = int(self.kept.sum()), len(x)
        if m < (needed := self.d + 2 * p + 2 + tuning.FEWEST_DEGREES):
            raise SeriesError(
                f"The bootstrap needs at least {needed} calibration rows here, and has "
                f"{m}. Start later, or use fewer regressors.",
                "too-short",
            )
        max_lags = min(tuning.MOST_LAGS, m // tuning.ROWS_PER_LAG, (m - needed) // 2)
        self._fit_error(self._best_lags(max_lags) if max_lags > 1 else max_lags)

    def _deterministics(self, first: int, stop: int) -> Floats:
        return (np.arange(first, stop) / len(self.e)) ** np.arange(self.d)[:, None]

    def _design(self, lags: int, first: int) -> Floats:
        """Return every regressor but e_(i-1), as (term, row), from row ``first``."""
        m, changes = len(self.e), np.diff(self.e)
        return np.vstack(
            [
                self._deterministics(first, m),
                (self.x - self.centre)[:, first:],
                self.regressors.innovations[:, first - 1 :],
                *(changes[first - 1 - lag : m - 1 - lag] for lag in range(1, lags + 1)),
            ]
        )

    def _best_lags(self, max_lags: int) -> int:
        """Choose the number of lagged changes by Hannan and Quinn's criterion.

        At least one is kept. Dropping a lag that is insignificant only because the
        sample is short would leave its uncertainty out of the futures.
        """
        design = self._design(max_lags, max_lags + 1)
        others = np.vstack([design[:-max_lags], self.e[max_lags:-1]])
        rest = np.vstack([design[-max_lags:], self.e[max_lags + 1 :]])
        others, rest = (
            each.compress(self.kept[max_lags + 1 :], 1) for each in (others, rest)
        )
        rest = rest - rest @ _pseudoinverse(others).T @ others
        gains = np.asarray(np.linalg.qr(rest.T, mode="r"))[:, -1] ** 2
        squares = np.cumsum(gains[::-1])[::-1][1:]  # after one lag, two, and so on
        n = rest.shape[1]
        penalty = 2 * math.log(math.log(n)) * np.arange(max_lags)
        return 1 + int(np.argmin(n * np.log(np.maximum(squares, 1e-300)) + penalty))

    def _fit_error(self, lags: int) -> None:
        """Fit the error's model, with the other terms partialled out of rho.

        ``on_now`` and ``on_before`` are the coefficients of e_i and e_(i-1) on those
        terms, so that for any rho theirs are ``on_now - rho * on_before``.
        """
        kept = self.kept[lags + 1 :]
        self.rows = lags + np.flatnonzero(kept)  # of the regressors' innovations
        design = self._design(lags, lags + 1).compress(kept, 1)
        self.solver = _pseudoinverse(design)
        now, before = self.e[self.rows + 1], self.e[self.rows]
        self.on_now, self.on_before = self.solver @ now, self.solver @ before
        now, before = now - self.on_now @ design, before - self.on_before @ design
        self.information = max(float(before @ before), 1e-24 * float(self.e @ self.e))
        self.rho = float(now @ before) / self.information
        shocks = now - self.rho * before
        degrees = len(shocks) - int(design.any(axis=1).sum()) - 1
        squares = max(float(shocks @ shocks), 1e-24 * float(self.e @ self.e))
        self.sigma = math.sqrt(squares / degrees)
        self.shocks = (shocks - shocks.mean()) / math.sqrt(squares / len(shocks))
        # Fat tails make the variance less certain than its degrees of freedom say.
        self.degrees = degrees * 2 / max(2.0, float(np.mean(self.shocks**4)) - 1)

    def draw(
        self, total: int, horizon: int, stream: str = "bootstrap"
    ) -> Iterator[tuple[slice, Futures]]:
        """Yield ``total`` futures in batches, each with its slice of the total."""
        m = len(self.e)
        noise_batch = max(1, _NOISE_CELLS // (m + horizon))
        batch = max(1, BLOCK_CELLS // horizon)
        for first in range(0, total, noise_batch):
            stop = min(first + noise_batch, total)
            noise = _noise(stream, first, stop, total, m, horizon)
            models = self._draw_models(noise)
            # Arrays this small stay in the processor's cache, and their memory is
            # used again without being handed back to the system.
            for at in range(0, stop - first, batch):
                part = slice(at, min(at + batch, stop - first))
                futures = self._continue(
                    _Noise._make(each[part] for each in noise),
                    *(each[part] for each in models),
                )
                yield slice(first + part.start, first + part.stop), futures

    def _draw_models(self, noise: _Noise) -> tuple[Floats, Floats, Floats]:
        """Return each future's sigma, coefficients, and weights on the lags of e."""
        n = len(self.shocks)
        sigma = self.sigma * np.sqrt(
            self.degrees / special.chdtri(self.degrees, noise.for_sigma)
        )
        rho = self._draw_rho(sigma, noise.for_rho)
        resampled = self.shocks.take(_resampled_rows(noise.past[:, :n], n))
        coefficients = self.on_now - rho[:, None] * self.on_before
        coefficients += sigma[:, None] * np.vecdot(resampled[:, None], self.solver)
        weights = _shrink_roots(self._weights(rho, coefficients), self._ceiling())
        return sigma[:, None], coefficients, weights

    def _continue(
        self, noise: _Noise, sigma: Floats, coefficients: Floats, weights: Floats
    ) -> Futures:
        """Simulate x and e to the horizon, under each future's own parameters."""
        m, p, d = len(self.e), len(self.x), self.d
        rows = _resampled_rows(noise.future, len(self.shocks))
        horizon = rows.shape[1]
        shocks = self.shocks.take(rows)
        shocks *= noise.tail_factor
        shocks *= sigma
        rows = self.rows.take(rows)
        x, innovations = self.regressors.draw(rows)
        shocks += combine(coefficients[:, d + p : d + 2 * p], innovations)
        forcing = combine(coefficients[:, d : d + p], x - self.centre)
        forcing += combine(
            coefficients[:, :d], self._deterministics(m, m + horizon)[None]
        )
        forcing += shocks
        e = _autoregress(weights, self.e, forcing)
        if self.pooled is None:
            return Futures(e, x, shocks)
        # Each future has its own error in the pooled slopes, which moves y off the
        # line as the pooled regressors leave their calibration means.
        pooled_x, _ = self.pooled_regressors.draw(rows)
        i = np.arange(m + 1.0, m + 1 + horizon)
        effects = line_errors(self.pooled.basis, pooled_x, i, m, self.trend)
        positions = np.arange(len(effects), dtype=np.uint64)
        errors = special.ndtri(streams.uniforms(noise.for_slopes[:, None], positions))
        line_error = combine(errors, np.stack(effects, axis=1))
        return Futures(e, x, shocks, line_error, sum(each**2 for each in effects))

    def _weights(self, rho: Floats, coefficients: Floats) -> Floats:
        """Return each future's coefficients on the lagged levels of e."""
        on_changes = coefficients[:, self.d + 2 * len(self.x) :]
        weights = np.diff(np.pad(on_changes, ((0, 0), (1, 1))))
        weights[:, 0] += rho
        return weights

    def _ceiling(self) -> float:
        """Return the largest autoregressive root that a future may have."""
        return 1 - tuning.UNIT_ROOT_MARGIN / len(self.e)

    def _draw_rho(self, sigma: Floats, u: Floats) -> Floats:
        """Draw rho from a truncated normal around its bias-corrected estimate."""
        rho = self.rho
        # White noise added to a persistent error keeps rho below the largest real root.
        # The share of noise may fall later, so rho is moved towards that root.
        fitted = self.on_now - rho * self.on_before
        roots = np.roots(np.r_[1, -self._weights(np.array([rho]), fitted[None])[0]])
        largest_root = roots.real[roots.imag == 0].max(initial=rho)
        rho += tuning.ROOT_SHARE * max(min(largest_root, 1) - rho, 0)
        bias = autocorrelation_bias(rho, self.d + self.regressors.n_slow, len(self.e))
        bias *= 1 + (tuning.SHORT_ROWS / len(self.e)) ** 3
        centre = min(rho + tuning.BIAS_SHARE * bias, self._ceiling())
        standard_error = sigma / math.sqrt(self.information)
        mass_below = special.ndtr((self._ceiling() - centre) / standard_error)
        return np.asarray(centre + standard_error * special.ndtri(u * mass_below))


def _resampled_rows(u: Floats, n: int) -> Ints:
    """Turn uniforms into row numbers from 0 to n - 1."""
    return (u * n).astype(np.int64)


def _pseudoinverse(design: Floats) -> Floats:
    """Return the (term, row) matrix that gives least-squares coefficients."""
    size = np.linalg.norm(design, axis=1, keepdims=True)
    size[size == 0] = 1.0
    return np.ascontiguousarray(np.linalg.pinv((design / size).T) / size)


def _shrink_roots(weights: Floats, ceiling: float) -> Floats:
    """Shrink the roots of each autoregression until none is above the ceiling."""
    count, order = weights.shape
    radius = np.zeros(count)
    # Eigenvalues are slow, so skip the rows in which this bound rules out a large root.
    may_exceed = np.abs(weights) @ ceiling ** -np.arange(1.0, order + 1) > 1
    companion = np.tile(np.eye(order, k=-1), (int(may_exceed.sum()), 1, 1))
    companion[:, 0] = weights[may_exceed]
    radius[may_exceed] = np.abs(np.linalg.eigvals(companion)).max(axis=1)
    shrink = ceiling / np.maximum(radius, ceiling)
    return np.asarray(weights * shrink[:, None] ** np.arange(1, order + 1))


def _autoregress(weights: Floats, past: Floats, drive: Floats) -> Floats:
    """Continue ``past`` by each row's autoregression, as one banded linear system."""
    (count, order), horizon = weights.shape, drive.shape[1]
    values = np.empty((count, order + horizon))
    values[:, :order], values[:, order:] = past[-order:], drive
    bands = np.zeros((count, order + horizon, order + 1))
    for lag in range(1, order + 1):
        bands[:, order - lag : -lag, lag] = -weights[:, lag - 1, None]
    solved, _ = lapack.dtbtrs(
        bands.reshape(-1, order + 1).T,
        values.reshape(-1, 1),
        uplo="L",
        diag="U",
        overwrite_b=True,
    )
    return np.asarray(solved).reshape(values.shape)[:, order:]
