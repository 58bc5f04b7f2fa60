"""What a component sees: one series and row at a time, or blocks of both."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Bools, Floats, Keys, State
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import (
    Regression,
    n_deterministics,
    orthonormal_regressors,
    regress,
)

_Shared = TypeVar("_Shared")
# The default of a field that an earlier stage fills in. It is typed Any so that the
# field can be typed as the array that later stages see.
_NOT_YET: Any = None


@dataclass(frozen=True, eq=False)
class Sample:
    """The calibration sample of one series, as ``calibrate`` sees it.

    Attributes
    ----------
    y : ndarray of shape (m,)
        The dependent variable. All arrays are read-only.
    x : ndarray of shape (m, p)
        The regressors, without deterministic terms.
    trend : {"n", "c", "ct"}
        The deterministic terms.
    horizon : int or None
        The number of monitoring steps; None in open-ended live use.
    residual : ndarray of shape (m,) or None
        The estimator's residuals; None for the estimator itself.
    long_run_variance : float or None
        None for the estimator and the variance.
    upstream : tuple of components
        For a boundary, the four components before it.
    """

    y: Floats
    x: Floats
    trend: str
    horizon: int | None
    residual: Floats | None = None
    long_run_variance: float | None = None
    upstream: tuple[Any, ...] = field(default=(), repr=False)

    @property
    def m(self) -> int:
        """The number of calibration rows."""
        return len(self.y)


@dataclass(frozen=True, eq=False)
class Observation:
    """One monitored row and the output of earlier stages, as ``step`` sees them.

    Attributes
    ----------
    k : int
        The monitoring step, from 1. This is observation m + k.
    y : float
        The dependent variable.
    x : ndarray of shape (p,)
        The regressors, read-only.
    residual : float
        The estimator's output; NaN for the estimator itself.
    statistic : float
        The statistic's output; NaN for the estimator and the statistic.
    """

    k: int
    y: float
    x: Floats
    residual: float = math.nan
    statistic: float = math.nan
    _key: int | None = field(default=None, repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A randomiser's generator, fixed by the seed, the series and the step."""
        if self._key is None:
            raise InputError("Only a randomiser may draw from observation.rng.")
        counter = np.array([0, self.k, 0, 0], dtype=np.uint64)
        return np.random.Generator(np.random.Philox(key=self._key, counter=counter))


class Pooled(NamedTuple):
    """The regressors whose effect, at slopes pooled over series, was taken out of y."""

    x: Floats  # (series, p, m)
    own_beta: Floats  # the slopes that each series would have had alone
    basis: State  # as in `Regression`, but W'W is the pooled slopes' covariance

    @classmethod
    def of(cls, x: Floats, own: Regression, covariance: Floats) -> "Pooled":
        """Combine each series' ``own`` fit with the pooled slopes' ``covariance``."""
        # Reversing both axes makes W lower triangular, as a basis must be.
        factor = np.linalg.cholesky(covariance[:, ::-1, ::-1])[:, ::-1, ::-1]
        basis = own.basis() | {"whitener": factor.swapaxes(1, 2).copy()}
        own_beta = np.where(own.is_collinear(x)[:, None], np.nan, own.beta)
        return cls(x, own_beta, basis)


class Unfilled(NamedTuple):
    """A sample as it was given, and the rows that were set aside and filled in."""

    y: Floats
    x: Floats
    aside: Bools


def line_errors(basis: State, x: Floats, i: Floats, m: int, trend: str) -> list[Floats]:
    """Return the effects on the fitted line of the estimation error in pooled slopes.

    That error is split into p independent standard normals. Each array is the effect of
    one of them, at the regressors ``x`` and the observation numbers ``i``.
    """
    return orthonormal_regressors(basis, x, i, m, trend)[n_deterministics(trend) :]


def line_variance(basis: State, x: Floats, i: Floats, m: int, trend: str) -> Floats:
    """Return the variance that the error in pooled slopes gives the line at x."""
    effects = line_errors(basis, x, i, m, trend)
    return np.asarray(sum(effect**2 for effect in effects))


@dataclass(frozen=True, eq=False)
class SampleBlock:
    """The calibration samples of many series, as ``calibrate_block`` sees them.

    Attributes
    ----------
    y : ndarray of shape (series, m)
        The dependent variable. All arrays are read-only.
    x : ndarray of shape (series, p, m)
        The regressors.
    trend, horizon, upstream
        As in `Sample`.
    residual : ndarray of shape (series, m) or None
        The estimator's residuals.
    long_run_variance : ndarray of shape (series,) or None
        The variance's estimates.
    """

    y: Floats
    x: Floats
    trend: str
    horizon: int | None
    residual: Floats = _NOT_YET
    long_run_variance: Floats = _NOT_YET
    upstream: tuple[Any, ...] = field(default=(), repr=False)
    _cache: dict[object, Any] = field(default_factory=dict, repr=False)
    _pooled: Pooled | None = field(default=None, repr=False)
    _unfilled: Unfilled | None = field(default=None, repr=False)

    @property
    def m(self) -> int:
        """The number of calibration rows."""
        return int(self.y.shape[1])

    def shared(self, compute: Callable[..., _Shared], *settings: object) -> _Shared:
        """Evaluate ``compute(sample, *settings)`` once for all components.

        ``compute`` may use y, x and the trend, but not the output of any stage.
        """
        key = compute, settings
        if key not in self._cache:
            self._cache[key] = compute(self, *settings)
        result: _Shared = self._cache[key]
        return result

    def closed_horizon(self, user: str) -> int:
        """Return the horizon, or raise an error saying that ``user`` needs one."""
        if self.horizon is None:
            raise InputError(
                f"{user} needs horizon=, the number of steps that will be monitored."
            )
        return self.horizon


def ordinary_fit(sample: SampleBlock) -> Regression:
    """Return the OLS fit, which many components start from."""
    return sample.shared(_regress)


def _regress(sample: SampleBlock) -> Regression:
    return regress(sample.y, sample.x, sample.trend)


@dataclass(slots=True, eq=False)
class Block:
    """Some monitored rows of many series, as ``step_block`` sees them.

    Attributes
    ----------
    k : ndarray of shape (time,)
        The monitoring steps, as floats. All arrays are read-only.
    y : ndarray of shape (series, time)
        The dependent variable.
    x : ndarray of shape (series, p, time)
        The regressors.
    residual, statistic : ndarray of shape (series, time) or None
        The output of those stages, once they have run.
    """

    k: Floats
    y: Floats
    x: Floats
    residual: Floats = _NOT_YET
    statistic: Floats = _NOT_YET
    _keys: Keys | None = field(default=None, repr=False)  # (series or 1, 1, draws)
    _line_variance: Floats | None = field(default=None, repr=False)  # if pooled

    def uniforms(self, count: int = 1) -> Floats:
        """Return a randomiser's draws from (0, 1), fixed by seed, series and step.

        Parameters
        ----------
        count : int, default 1
            The number of draws that each step needs. Call this once for each block,
            since a second call returns the same draws.

        Returns
        -------
        ndarray of shape (count, series, time, draws)
            The last axis holds independent randomisations. The series axis has
            length one where all series share them.
        """
        if self._keys is None:
            raise InputError("Only a randomiser may draw from block.uniforms().")
        positions = self.k * count + np.arange(count)[:, None]
        return streams.uniforms(
            self._keys, positions.astype(np.uint64)[:, None, :, None]
        )
