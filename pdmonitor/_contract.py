"""What a component is, and what it sees.

A component has two forms. Users write ``calibrate`` and ``step``, for one series
and one observation. Built-in components write ``_calibrate_block`` and
``_advance_block``, for many of both. The engine calls only the block form, which
`_stepwise` supplies for a user's component.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from pdmonitor._errors import InputError
from pdmonitor._numeric.regression import Regression, regress
from pdmonitor._types import Floats, Keys, State

SLOTS = ("estimator", "variance", "statistic", "randomiser", "boundary")

_Shared = TypeVar("_Shared")


@dataclass(frozen=True, eq=False)
class Sample:
    """The calibration sample of one series, as a component sees it.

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
    """

    y: Floats
    x: Floats
    trend: str
    horizon: int | None
    residual: Floats | None = None
    long_run_variance: float | None = None
    _upstream: "tuple[Component, ...]" = field(default=(), repr=False)

    @property
    def m(self) -> int:
        """The number of calibration rows."""
        return len(self.y)


@dataclass(frozen=True, eq=False)
class Observation:
    """One monitored observation, with the output of the earlier stages.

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


@dataclass(frozen=True, eq=False)
class Calibration:
    """The block form of `Sample`: y is (series, m) and x is (series, p, m)."""

    y: Floats
    x: Floats
    trend: str
    horizon: int | None
    residual: Floats = field(default_factory=lambda: np.empty((0, 0)))
    variance: Floats = field(default_factory=lambda: np.empty(0))
    upstream: "tuple[Component, ...]" = ()
    _cache: dict[object, Any] = field(default_factory=dict)

    @property
    def m(self) -> int:
        return int(self.y.shape[1])

    @property
    def ols(self) -> Regression:
        return self.shared(_ordinary_fit)

    def shared(self, compute: "Callable[[Calibration], _Shared]") -> _Shared:
        """Evaluate a function of y, x and the trend once for all components."""
        if compute not in self._cache:
            self._cache[compute] = compute(self)
        result: _Shared = self._cache[compute]
        return result

    def closed_horizon(self, user: str) -> int:
        """Return the horizon, which ``user`` cannot do without."""
        if self.horizon is None:
            raise InputError(
                f"{user} needs horizon=, the number of steps that will be monitored."
            )
        return self.horizon


def _ordinary_fit(sample: Calibration) -> Regression:
    return regress(sample.y, sample.x, sample.trend)


@dataclass(slots=True, eq=False)
class Block:
    """The block form of `Observation`: arrays are (series, time), x (series, p, time).

    A randomiser also gets ``keys``, which broadcasts to (series, 1, draws), and
    returns (series, time, draws). Other outputs broadcast to (series, time).
    """

    k: Floats
    y: Floats
    x: Floats
    residual: Floats = None  # type: ignore[assignment]
    statistic: Floats = None  # type: ignore[assignment]
    keys: Keys = None  # type: ignore[assignment]


class Component:
    """The base of the five kinds of component."""

    _slot: ClassVar[str]
    # Entries of the state that the engine reads, with their dimensions.
    _reports: ClassVar[dict[str, str]] = {}

    def calibrate(self, sample: Sample) -> State:
        """Return the initial state.

        Parameters
        ----------
        sample : Sample
            The calibration rows and the output of earlier stages.

        Returns
        -------
        dict
            Numbers, text, arrays, and lists, tuples, deques or dicts of these.
        """
        state = self._calibrate_block(
            Calibration(
                sample.y[None],
                np.ascontiguousarray(sample.x.T)[None],
                sample.trend,
                sample.horizon,
                np.asarray(sample.residual, dtype=float)[None],
                np.array([sample.long_run_variance], dtype=float),
                sample._upstream,
            )
        )
        reported = {name: state[name][0] for name in self._reports if name in state}
        return {"_block": state, **reported} if state else {}

    def step(self, state: State, observation: Observation) -> float:
        """Take one observation, update ``state`` in place and return the output.

        Parameters
        ----------
        state : dict
            What `calibrate` returned, as earlier steps left it.
        observation : Observation
            The new row and the output of earlier stages.

        Returns
        -------
        float
            The residual, statistic, detector or boundary at this step.
        """
        block = Block(
            np.array([float(observation.k)]),
            np.array([[observation.y]]),
            observation.x[None, :, None],
            np.array([[observation.residual]]),
            np.array([[observation.statistic]]),
            np.array([[[observation._key or 0]]], dtype=np.uint64),
        )
        return float(self._advance_block(state.get("_block", {}), block).item())

    def _calibrate_block(self, sample: Calibration) -> State:
        return {}

    def _advance_block(self, state: State, block: Block) -> Floats:
        """Advance, replacing the entries of ``state`` but never writing into them."""
        raise InputError(f"{type(self).__name__} must define step(state, observation).")


class Estimator(Component):
    """Base for components that turn y and x into residuals.

    The state from `calibrate` must hold ``"beta"``, the p slopes, and
    ``"residual"``, the m calibration residuals. `step` returns the new residual.
    """

    _slot = "estimator"
    _reports: ClassVar[dict[str, str]] = {"beta": "p", "residual": "m"}


class Variance(Component):
    """Base for components that estimate the long-run variance.

    The state from `calibrate` must hold ``"long_run_variance"``, and may hold
    ``"bandwidth"``. A variance is fixed at calibration, so it has no `step`.
    """

    _slot = "variance"
    _reports: ClassVar[dict[str, str]] = {"long_run_variance": "", "bandwidth": ""}


class Statistic(Component):
    """Base for components whose `step` turns residuals into evidence of a break."""

    _slot = "statistic"


class Randomiser(Component):
    """Base for components whose `step` turns the statistic into the detector.

    All chance must come from ``observation.rng``.
    """

    _slot = "randomiser"
    _is_random: ClassVar[bool] = True


class Boundary(Component):
    """Base for components whose `step` returns the detector's threshold.

    A field named ``alpha`` is taken as its error rate, which ``correction=`` lowers.
    """

    _slot = "boundary"
    _has_p_value: ClassVar[bool] = False

    def _p_value(self, state: State, peak: Floats) -> Floats:
        """Return the p-value of the detector's running maximum."""
        raise NotImplementedError


BASES: dict[str, type[Component]] = {
    base._slot: base for base in (Estimator, Variance, Statistic, Randomiser, Boundary)
}


def check_settings(component: object, slot: str) -> None:
    """Require a frozen dataclass instance of the kind that ``slot`` takes."""
    base = BASES[slot]
    if isinstance(component, type):
        name = component.__name__
        raise InputError(f"{slot}= needs an instance: write {name}(), not {name}.")
    if not isinstance(component, base):
        raise InputError(
            f"{slot}= must be a name or a pdmonitor.{base.__name__}, not {component!r}."
        )
    if not getattr(getattr(component, "__dataclass_params__", None), "frozen", False):
        raise InputError(
            f"{type(component).__name__} must be decorated with "
            "@dataclass(frozen=True): settings are fields, and all else is state."
        )
