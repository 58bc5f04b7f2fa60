"""Bootstrap samples: simulated continuations of a calibration sample without a break.

Each regressor follows the model for its kind. The OLS residual e follows::

    e_i = rho e_(i-1) + lagged changes in e + a'(deterministics, x_i) + b'w_i + v_i

where w holds the regressors' innovations and v is the error's own. The term in ``a``
carries the estimation error of the fitted line, and the term in ``b`` the endogeneity.
Each bootstrap sample has its own draw of every coefficient, so the spread among them
includes the uncertainty of estimates from m calibration rows.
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

# About this many random numbers are drawn at once. They are cached, since all series
# with the same m and horizon use the same ones.
_NOISE_CELLS = 2**19
_ROUNDING = 1e-24  # of the residuals' sum of squares; it keeps an exact fit's positive
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class BootstrapSamples(NamedTuple):
    """Some bootstrap samples.

    The error ``e`` and its innovations ``shocks`` are (sample, step) arrays, and ``x``
    is (sample, p, step).
    """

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
    """The random numbers of some bootstrap samples, as (sample,) or (sample, time)."""

    for_rho: Floats
    for_sigma: Floats
    for_coefficients: Floats  # uniforms that resample the calibration's innovations
    for_steps: Floats  # uniforms that choose the innovation of each monitoring step
    tail_factor: Floats  # the log-normal factor on the innovation of each step
    for_slopes: Keys  # the streams of the errors in pooled slopes


@functools.lru_cache(maxsize=4)
def _noise(
    stream: str, first: int, stop: int, total: int, m: int, horizon: int
) -> _Noise:
    """Return the random numbers of samples ``first`` to ``stop``, out of ``total``."""
    keys = streams.family(stream, stop)[first:, None]
    # Each stream has m uniforms for the coefficients, and then two for every step.
    u = streams.uniforms(keys, np.arange(m + 2 * horizon, dtype=np.uint64))
    # The shift gives the factor a mean square of one, so it keeps the variance.
    tail_factor = np.exp(
        tuning.TAIL_SPREAD * (special.ndtri(u[:, m + 1 :: 2]) - tuning.TAIL_SPREAD)
    )
    # rho and sigma come from a low-discrepancy lattice. All series share these numbers,
    # so the sampling error of random ones would bias every threshold the same way.
    number = np.arange(first, stop) + 0.5
    return _Noise(
        for_rho=frozen(number / total),
        for_sigma=frozen(number * _GOLDEN_RATIO % 1),
        for_coefficients=frozen(u[:, :m].copy()),
        for_steps=frozen(u[:, m::2].copy()),
        tail_factor=frozen(tail_factor),
        for_slopes=frozen(streams.family(f"{stream} slopes", stop)[first:]),
    )


class StableSamples:
    """A model of one calibration sample, from its (p, m) regressors and residuals.

    The error's model is not fitted on rows that were set ``aside`` and filled in. So
    the bootstrap samples reflect the larger error of a line fitted on fewer rows.

    The coefficients of that model, other than rho, are always in this order: d for the
    deterministic terms, p for x, p for its innovations, and those of lagged changes.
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
        self.x = x
        self.e = e
        self.trend = trend
        self.d = n_deterministics(trend)
        self.kept = np.ones(len(e), dtype=bool) if aside is None else ~aside
        self.pooled = pooled
        if pooled is not None:
            pooled_kinds = list(kinds_of(pooled.x)[0])
            self.pooled_regressors = RegressorSamples(pooled.x[0], pooled_kinds)
        has_constant = trend != "n"
        self.centre = x.mean(axis=1, keepdims=True) * has_constant
        self.regressors = RegressorSamples(x, kinds)
        max_lags = self._max_lags()
        self._fit_error(self._best_lags(max_lags) if max_lags > 1 else max_lags)

    def _max_lags(self) -> int:
        """Return the most lagged changes that the rows allow, or raise if too few."""
        m = int(self.kept.sum())
        # One row goes to rho, and another to the first lag of e.
        needed = self.d + 2 * len(self.x) + 2 + tuning.FEWEST_DEGREES
        if m < needed:
            raise SeriesError(
                f"The bootstrap needs at least {needed} calibration rows here, and has "
                f"{m}. Start later, or use fewer regressors.",
                "too-short",
            )
        # Each lagged change costs both a row and a coefficient.
        return min(tuning.MOST_LAGS, m // tuning.ROWS_PER_LAG, (m - needed) // 2)

    def _deterministics(self, first: int, stop: int) -> Floats:
        """Return the constant and the trend, if the model has them, as (term, row)."""
        return (np.arange(first, stop) / len(self.e)) ** np.arange(self.d)[:, None]

    def _design(self, lags: int, first: int) -> Floats:
        """Return every regressor but e_(i-1), as (term, row), from row ``first``."""
        m = len(self.e)
        changes = np.diff(self.e)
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
        sample is short would leave its uncertainty out of the bootstrap samples.
        """
        design = self._design(max_lags, max_lags + 1)
        kept = self.kept[max_lags + 1 :]
        # The terms that every candidate has are partialled out of the lags and of e_i.
        common = np.vstack([design[:-max_lags], self.e[max_lags:-1]])
        common = common.compress(kept, axis=1)
        lags_and_e = np.vstack([design[-max_lags:], self.e[max_lags + 1 :]])
        lags_and_e = lags_and_e.compress(kept, axis=1)
        lags_and_e = lags_and_e - lags_and_e @ _pseudoinverse(common).T @ common
        # One QR decomposition gives what each further lag takes off the sum of squares.
        gains = np.asarray(np.linalg.qr(lags_and_e.T, mode="r"))[:, -1] ** 2
        squares = np.cumsum(gains[::-1])[::-1][1:]  # after one lag, two, and so on
        n = lags_and_e.shape[1]
        penalty = 2 * math.log(math.log(n)) * np.arange(max_lags)
        criterion = n * np.log(np.maximum(squares, 1e-300)) + penalty
        return 1 + int(np.argmin(criterion))

    def _fit_error(self, lags: int) -> None:
        """Fit the error's model, with the other terms partialled out of rho.

        ``on_now`` and ``on_before`` are the coefficients of e_i and e_(i-1) on those
        terms. For any rho, the model's other coefficients are then
        ``on_now - rho * on_before``.
        """
        kept = self.kept[lags + 1 :]
        self.rows = lags + np.flatnonzero(kept)  # of the regressors' innovations
        design = self._design(lags, lags + 1).compress(kept, axis=1)
        self.solver = _pseudoinverse(design)
        now = self.e[self.rows + 1]
        before = self.e[self.rows]
        self.on_now = self.solver @ now
        self.on_before = self.solver @ before
        now = now - self.on_now @ design
        before = before - self.on_before @ design

        least_squares = _ROUNDING * float(self.e @ self.e)
        self.information = max(float(before @ before), least_squares)
        self.rho = float(now @ before) / self.information
        shocks = now - self.rho * before
        # A term that is zero throughout, such as a dummy's innovation, costs nothing.
        n_terms = int(design.any(axis=1).sum())
        degrees = len(shocks) - n_terms - 1
        squares = max(float(shocks @ shocks), least_squares)
        self.sigma = math.sqrt(squares / degrees)
        self.shocks = (shocks - shocks.mean()) / math.sqrt(squares / len(shocks))
        # Fat tails make the variance less certain than its degrees of freedom say.
        kurtosis = float(np.mean(self.shocks**4))
        self.degrees = degrees * 2 / max(2.0, kurtosis - 1)

    def draw(
        self, total: int, horizon: int, stream: str = "bootstrap"
    ) -> Iterator[tuple[slice, BootstrapSamples]]:
        """Yield ``total`` bootstrap samples in batches, each with its slice of them."""
        m = len(self.e)
        noise_batch = max(1, _NOISE_CELLS // (m + horizon))
        batch = max(1, BLOCK_CELLS // horizon)
        for first in range(0, total, noise_batch):
            stop = min(first + noise_batch, total)
            noise = _noise(stream, first, stop, total, m, horizon)
            sigma, coefficients, weights = self._draw_models(noise)
            # Arrays this small stay in the processor's cache, and their memory is
            # used again without being handed back to the system.
            for offset in range(0, stop - first, batch):
                part = slice(offset, min(offset + batch, stop - first))
                part_noise = _Noise._make(values[part] for values in noise)
                samples = self._continue(
                    part_noise, sigma[part], coefficients[part], weights[part]
                )
                yield slice(first + part.start, first + part.stop), samples

    def _draw_models(self, noise: _Noise) -> tuple[Floats, Floats, Floats]:
        """Return each sample's sigma, coefficients, and weights on the lags of e."""
        n = len(self.shocks)
        sigma = self.sigma * np.sqrt(
            self.degrees / special.chdtri(self.degrees, noise.for_sigma)
        )
        rho = self._draw_rho(sigma, noise.for_rho)
        resampled = self.shocks.take(_resampled_rows(noise.for_coefficients[:, :n], n))
        coefficients = self.on_now - rho[:, None] * self.on_before
        coefficients += sigma[:, None] * np.vecdot(resampled[:, None], self.solver)
        weights = _shrink_roots(self._weights(rho, coefficients), self._ceiling())
        return sigma[:, None], coefficients, weights

    def _continue(
        self, noise: _Noise, sigma: Floats, coefficients: Floats, weights: Floats
    ) -> BootstrapSamples:
        """Simulate x and e to the horizon, under each sample's own parameters."""
        m = len(self.e)
        p = len(self.x)
        d = self.d
        on_deterministics = coefficients[:, :d]
        on_x = coefficients[:, d : d + p]
        on_innovations = coefficients[:, d + p : d + 2 * p]

        rows = _resampled_rows(noise.for_steps, len(self.shocks))
        horizon = rows.shape[1]
        shocks = self.shocks.take(rows)
        shocks *= noise.tail_factor
        shocks *= sigma
        # The regressors' innovations come from the same dates as those of the error.
        rows = self.rows.take(rows)
        x, innovations = self.regressors.draw(rows)
        shocks += combine(on_innovations, innovations)

        deterministics = self._deterministics(m, m + horizon)
        forcing = combine(on_x, x - self.centre)
        forcing += combine(on_deterministics, deterministics[None])
        forcing += shocks
        e = _autoregress(weights, self.e, forcing)
        if self.pooled is None:
            return BootstrapSamples(e, x, shocks)
        line_error, line_variance = self._pooling_error(self.pooled, noise, rows)
        return BootstrapSamples(e, x, shocks, line_error, line_variance)

    def _pooling_error(
        self, pooled: Pooled, noise: _Noise, rows: Ints
    ) -> tuple[Floats, Any]:
        """Draw the effect on y of an error in pooled slopes, and give its variance.

        Each sample has its own error, which moves y off the line as the pooled
        regressors leave their calibration means.
        """
        m = len(self.e)
        pooled_x, _ = self.pooled_regressors.draw(rows)
        i = np.arange(m + 1.0, m + 1 + rows.shape[1])
        effects = line_errors(pooled.basis, pooled_x, i, m, self.trend)
        positions = np.arange(len(effects), dtype=np.uint64)
        errors = special.ndtri(streams.uniforms(noise.for_slopes[:, None], positions))
        line_error = combine(errors, np.stack(effects, axis=1))
        return line_error, sum(effect**2 for effect in effects)

    def _weights(self, rho: Floats, coefficients: Floats) -> Floats:
        """Return each sample's coefficients on the lagged levels of e."""
        on_changes = coefficients[:, self.d + 2 * len(self.x) :]
        weights = np.diff(np.pad(on_changes, ((0, 0), (1, 1))))
        weights[:, 0] += rho
        return weights

    def _ceiling(self) -> float:
        """Return the largest autoregressive root that a bootstrap sample may have."""
        return 1 - tuning.UNIT_ROOT_MARGIN / len(self.e)

    def _draw_rho(self, sigma: Floats, u: Floats) -> Floats:
        """Draw rho from a truncated normal around its bias-corrected estimate."""
        rho = self.rho
        # White noise added to a persistent error keeps rho below the largest real root.
        # The share of noise may fall later, so rho is moved towards that root.
        fitted = self.on_now - rho * self.on_before
        weights = self._weights(np.array([rho]), fitted[None])[0]
        roots = np.roots(np.r_[1, -weights])
        largest_root = roots.real[roots.imag == 0].max(initial=rho)
        rho += tuning.ROOT_SHARE * max(min(largest_root, 1) - rho, 0)

        bias = autocorrelation_bias(rho, self.d + self.regressors.n_slow, len(self.e))
        # The first-order formula understates the bias in a short sample.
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
    # Scaling the terms keeps the cut-off for small singular values free of their units.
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
    """Continue ``past`` by one autoregression for each sample.

    ``weights`` holds the (sample, lag) coefficients, and ``drive`` what is added at
    each (sample, step). LAPACK solves all the recursions as one banded triangular
    system, which is much faster than a loop over the samples or the steps.
    """
    count, order = weights.shape
    horizon = drive.shape[1]
    values = np.empty((count, order + horizon))
    values[:, :order] = past[-order:]
    values[:, order:] = drive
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
