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
    """One component for each slot, the seed of the randomisation and any tolerance band."""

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
        if not all(map(adapters.is_built_in, components)):
            return False  # a user's subclass may compute anything
        return (
            self.estimator._returns_gap
            and isinstance(self.statistic, SignStatistic)
            and self.randomiser._returns_statistic
        )


class Stages(NamedTuple):
    """The names under which a pipeline's states are kept, and saved."""

    estimator: str
    variance: str
    statistic: str
    randomiser: str
    draws: str
    boundary: str
    crossings: str
    alarm: str
    gap: str
    ols_gap: str


class Wiring:
    """Pipelines, with a shared name for each stage that they have in common.

    ``alarms_only``, for simulations, skips the p-values, and also the gaps unless a
    tolerance band needs them.
    """

    def __init__(
        self,
        pipelines: Sequence[Pipeline],
        draws: int = 0,
        *,
        alarms_only: bool = False,
    ) -> None:
        self.pipelines, self.draws = list(pipelines), draws
        self.forms: dict[str, Any] = {}
        self.with_p_values: set[str] = set()
        self.uses_horizon = self.is_stepwise = False
        self._names: dict[Hashable, str] = {}
        self.stages = [self._wire(each, n) for n, each in enumerate(self.pipelines)]
        self.has_gaps = not alarms_only or any(
            each.tolerance_band for each in pipelines
        )
        if alarms_only:
            self.with_p_values.clear()
        self.has_p_values = any(
            type(each.boundary).p_value is not Boundary.p_value for each in pipelines
        )
        self.has_bands = any(each.has_band for each in pipelines)
        self.seed_keys = [streams.key_of(f"seed {p.seed}") for p in self.pipelines]

    def _wire(self, pipeline: Pipeline, number: int) -> Stages:
        """Name a pipeline's stages, reusing the name of any identical earlier one."""

        def name(role: str, component: Component, *after: Hashable) -> str:
            try:
                identity: Hashable = (hash(component), component)
            except TypeError:  # settings such as lists or arrays
                identity = id(component)
            label = self._names.setdefault((role, identity, after), f"{role}.{number}")
            if label not in self.forms:
                form = self.forms[label] = adapters.block_form(component)
                self.is_stepwise |= isinstance(form, adapters.Stepwise)
                self.uses_horizon |= self.is_stepwise or component.uses_horizon
                if role == "boundary" and adapters.offers(component, "p_value"):
                    self.with_p_values.add(label)
            return label

        estimator = name("estimator", pipeline.estimator)
        variance = name("variance", pipeline.variance, estimator)
        statistic = name("statistic", pipeline.statistic, variance)
        seed = pipeline.seed if pipeline.randomiser.is_random else None
        randomiser = name("randomiser", pipeline.randomiser, statistic, seed)
        draws = name("draws", pipeline.randomiser, statistic)
        boundary = name("boundary", pipeline.boundary, draws)
        components = estimator, variance, statistic, randomiser, draws, boundary
        crossings = self._names.setdefault(
            (boundary, pipeline.tolerance_band), f"crossings.{number}"
        )
        gap = estimator.replace("estimator", "gap")
        return Stages(*components, crossings, f"alarm.{number}", gap, f"ols {gap}")
