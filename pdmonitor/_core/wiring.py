"""Pipelines of five components, and the stages that they have in common."""

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pdmonitor._core import adapters
from pdmonitor._core.contract import (
    Boundary,
    Component,
    Estimator,
    Randomiser,
    Statistic,
    Variance,
)
from pdmonitor._core.signs import SignStatistic
from pdmonitor._core.tolerance_band import ToleranceBand
from pdmonitor._numeric import streams


@dataclass(frozen=True)
class Pipeline:
    """Five components, with the randomiser's seed and an optional tolerance band."""

    estimator: Estimator
    variance: Variance
    statistic: Statistic
    randomiser: Randomiser
    boundary: Boundary
    seed: int = 0
    tolerance_band: ToleranceBand | None = None

    @property
    def upstream(self) -> tuple[Component, ...]:
        """The components before the boundary."""
        return self.estimator, self.variance, self.statistic, self.randomiser

    @property
    def alpha(self) -> float:
        """The boundary's error rate, or NaN if it states none."""
        alpha = getattr(self.boundary, "alpha", None)
        return float(alpha) if isinstance(alpha, numbers.Real) else float("nan")

    @cached_property
    def has_band(self) -> bool:
        """Whether the boundary translates into a band around the fitted line."""
        components = self.estimator, self.statistic, self.randomiser
        if not all(adapters.is_built_in(component) for component in components):
            return False  # a user's subclass may compute anything
        return (
            self.estimator._returns_gap
            and isinstance(self.statistic, SignStatistic)
            and self.randomiser._returns_statistic
        )


class Stages(NamedTuple):
    """The names under which the engine keeps a pipeline's states, also in a file."""

    estimator: str
    variance: str
    statistic: str
    randomiser: str
    draws: str  # the randomiser again, for the draws behind the alarm probability
    boundary: str
    crossings: str  # which of those draws have crossed the boundary
    alarm: str  # the step of the first alarm, and the detector's maximum so far
    gap: str  # the gap between y and the estimator's line
    ols_gap: str  # the gap from the OLS line, which a tolerance band also checks


class Wiring:
    """Pipelines, with a shared name for each stage that they have in common.

    ``draws`` is the number of further randomisations behind the alarm probability.
    Simulations set ``alarms_only`` to skip the p-values, and also the gaps unless a
    tolerance band needs them.
    """

    def __init__(
        self,
        pipelines: Sequence[Pipeline],
        draws: int = 0,
        *,
        alarms_only: bool = False,
    ) -> None:
        self.pipelines = list(pipelines)
        self.draws = draws

        # `_wire` fills these in.
        self.forms: dict[str, Any] = {}  # each stage's component, in block form
        self.with_p_values: set[str] = set()  # the boundaries that give p-values
        self.uses_horizon = False
        self.is_stepwise = False
        self._names: dict[Hashable, str] = {}
        self.stages = [
            self._wire(pipeline, number) for number, pipeline in enumerate(pipelines)
        ]
        if alarms_only:
            self.with_p_values.clear()

        has_tolerance_band = any(each.tolerance_band for each in pipelines)
        self.has_gaps = has_tolerance_band or not alarms_only
        self.has_p_values = any(
            type(each.boundary).p_value is not Boundary.p_value for each in pipelines
        )
        self.has_bands = any(each.has_band for each in pipelines)
        self.seed_keys = [streams.key_of(f"seed {each.seed}") for each in pipelines]

    def _wire(self, pipeline: Pipeline, number: int) -> Stages:
        """Name a pipeline's stages, reusing the name of any identical earlier one."""

        def name(role: str, component: Component, *inputs: Hashable) -> str:
            # Two stages are identical if they apply equal components to equal inputs.
            key = role, _identity(component), inputs
            if key not in self._names:
                self._names[key] = f"{role}.{number}"
                self._add_stage(self._names[key], role, component)
            return self._names[key]

        estimator = name("estimator", pipeline.estimator)
        variance = name("variance", pipeline.variance, estimator)
        statistic = name("statistic", pipeline.statistic, variance)
        seed = pipeline.seed if pipeline.randomiser.is_random else None
        randomiser = name("randomiser", pipeline.randomiser, statistic, seed)
        draws = name("draws", pipeline.randomiser, statistic)
        boundary = name("boundary", pipeline.boundary, draws)
        crossings = self._names.setdefault(
            (boundary, pipeline.tolerance_band), f"crossings.{number}"
        )
        gap = estimator.replace("estimator", "gap")
        return Stages(
            estimator=estimator,
            variance=variance,
            statistic=statistic,
            randomiser=randomiser,
            draws=draws,
            boundary=boundary,
            crossings=crossings,
            alarm=f"alarm.{number}",
            gap=gap,
            ols_gap=f"ols {gap}",
        )

    def _add_stage(self, name: str, role: str, component: Component) -> None:
        """Store a new stage's component, and record what it needs and offers."""
        form = adapters.block_form(component)
        self.forms[name] = form
        self.is_stepwise |= isinstance(form, adapters.Stepwise)
        self.uses_horizon |= self.is_stepwise or component.uses_horizon
        if role == "boundary" and adapters.offers(component, "p_value"):
            self.with_p_values.add(name)


def _identity(component: Component) -> Hashable:
    """Return a dictionary key that equal components share, if they can be hashed."""
    try:
        return hash(component), component
    except TypeError:  # its settings include a list or an array
        return id(component)
