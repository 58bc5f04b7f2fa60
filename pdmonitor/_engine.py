"""The one loop behind replay, live updates, sweeps, panels and simulations.

An engine carries a batch of equally long series through any number of pipelines.
Pipelines that begin alike share those stages, which are computed once.
"""

import copy
import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._contract import (
    Block,
    Boundary,
    Calibration,
    Component,
    Estimator,
    Randomiser,
    Statistic,
    Variance,
)
from pdmonitor._errors import SeriesError
from pdmonitor._numeric import streams
from pdmonitor._stepwise import block_form
from pdmonitor._types import Floats, Ints, Keys, State

# Temporary arrays of this many numbers stay in the processor's cache.
BLOCK_CELLS = 2**15

# glibc returns freed memory to the system until it has once freed a large block,
# and the page faults that follow double the time of a run. This touches no page.
np.empty(2**21)


@dataclass(frozen=True)
class Pipeline:
    """One component for each slot, and the seed of the randomisation."""

    estimator: Estimator
    variance: Variance
    statistic: Statistic
    randomiser: Randomiser
    boundary: Boundary
    seed: int = 0


class Fit(NamedTuple):
    """What calibration found, for each series."""

    beta: Floats
    residual: Floats
    long_run_variance: Floats
    bandwidth: Floats


class Paths(NamedTuple):
    """One pipeline's output over a block; each broadcasts to (series, time)."""

    residual: Floats
    statistic: Floats
    detector: Floats
    boundary: Floats
    alarm_probability: Floats | None
    p_value: Floats | None


class _Stages(NamedTuple):
    """The names under which a pipeline's states are kept."""

    estimator: str
    variance: str
    statistic: str
    randomiser: str
    draws: str
    boundary: str
    crossings: str
    alarm: str


class Wiring:
    """Pipelines, with a shared name for each stage that they have in common."""

    def __init__(self, pipelines: Sequence[Pipeline], draws: int = 0) -> None:
        self.pipelines = list(pipelines)
        self.draws = draws
        # The same for every seed and series, so that the alarm probability is a
        # function of the data alone.
        if draws:
            self.draw_keys = streams.family("draws", draws)[None, None]
        self.forms: dict[str, Component] = {}
        self._names: dict[Hashable, str] = {}
        self.stages = [self._wire(each, n) for n, each in enumerate(self.pipelines)]
        self.seed_keys = [streams.key_of(f"seed {p.seed}") for p in self.pipelines]
        self.has_p_values = any(p.boundary._has_p_value for p in self.pipelines)
        self.n_draws = draws * any(p.randomiser._is_random for p in self.pipelines)

    def _wire(self, pipeline: Pipeline, number: int) -> _Stages:
        def name(role: str, component: Component, *after: Hashable) -> str:
            try:
                identity: Hashable = (hash(component), component)
            except TypeError:  # settings such as lists or arrays
                identity = id(component)
            label = self._names.setdefault((role, identity, after), f"{role}.{number}")
            if label not in self.forms:
                self.forms[label] = block_form(component)
            return label

        estimator = name("estimator", pipeline.estimator)
        variance = name("variance", pipeline.variance, estimator)
        statistic = name("statistic", pipeline.statistic, variance)
        seed = pipeline.seed if pipeline.randomiser._is_random else None
        randomiser = name("randomiser", pipeline.randomiser, statistic, seed)
        draws = name("draws", pipeline.randomiser, statistic)
        boundary = name("boundary", pipeline.boundary, draws)
        components = estimator, variance, statistic, randomiser, draws, boundary
        crossings = boundary.replace("boundary", "crossings")
        return _Stages(*components, crossings, f"alarm.{number}")


class Engine:
    """The state of a batch of series under a wiring, after ``k`` monitoring steps."""

    def __init__(
        self, wiring: Wiring, series_keys: Keys, states: dict[str, State], k: int = 0
    ) -> None:
        self.wiring = wiring
        self.states = states
        self.k = k
        self._keys = {
            stages.randomiser: streams.derive(seed_key, series_keys)[:, None, None]
            for stages, seed_key in zip(wiring.stages, wiring.seed_keys, strict=True)
        }

    @classmethod
    def calibrate(
        cls, wiring: Wiring, sample: Calibration, series_keys: Keys
    ) -> tuple["Engine", list[Fit]]:
        """Calibrate every stage; return the engine and each pipeline's fit."""
        states: dict[str, State] = {}
        fitted: dict[str, tuple[Floats, Calibration]] = {}

        def stage(name: str, seen: Calibration) -> State:
            if name not in states:
                states[name] = wiring.forms[name]._calibrate_block(seen)
            return states[name]

        fits = []
        for pipeline, names in zip(wiring.pipelines, wiring.stages, strict=True):
            estimate = stage(names.estimator, sample)
            if names.estimator not in fitted:
                residual = estimate.pop("residual")
                seen = dataclasses.replace(sample, residual=residual)
                if "mended" in estimate:
                    y, x, e = estimate.pop("mended")
                    seen = Calibration(y, x, sample.trend, sample.horizon, e)
                fitted[names.estimator] = residual, seen
            residual, seen = fitted[names.estimator]
            spread = stage(names.variance, seen)
            variance = spread["long_run_variance"]
            if not (variance > 0).all():
                raise SeriesError(
                    "The long-run variance of the calibration residuals is not "
                    "positive. Choose another kernel or a smaller bandwidth.",
                    "zero-variance",
                )
            seen = dataclasses.replace(seen, variance=variance)
            stage(names.statistic, seen)
            stage(names.randomiser, seen)
            states[names.alarm] = {"step": np.zeros(len(sample.y), dtype=np.int64)}
            if wiring.draws and pipeline.randomiser._is_random:
                stage(names.draws, seen)
                shape = len(sample.y), wiring.draws
                states[names.crossings] = {"crossed": np.zeros(shape, dtype=bool)}
            before = pipeline.estimator, pipeline.variance, pipeline.statistic
            upstream = (*before, pipeline.randomiser)
            stage(names.boundary, dataclasses.replace(seen, upstream=upstream))
            fits.append(Fit(estimate["beta"], residual, variance, spread["bandwidth"]))
        return cls(wiring, series_keys, states), fits

    def fork(self) -> "Engine":
        """Return a copy that can advance while this one stays as it is."""
        twin = copy.copy(self)
        twin.states = {name: dict(state) for name, state in self.states.items()}
        return twin

    def take(self, series: Ints, series_keys: Keys) -> "Engine":
        """Return the engine of some of the series, which may be repeated."""

        def taken(value: Any) -> Any:
            if isinstance(value, list):
                return [value[n] for n in series]
            return value[series] if np.ndim(value) else value

        states = {
            name: {key: taken(value) for key, value in state.items()}
            for name, state in self.states.items()
        }
        return Engine(self.wiring, series_keys, states, self.k)

    def alarm_step(self, pipeline: int = 0) -> Ints:
        """Return the step of each series' first crossing, or 0 for none."""
        step: Ints = self.states[self.wiring.stages[pipeline].alarm]["step"]
        return step

    def run(
        self, y: Floats, x: Floats, cells: int | None = None
    ) -> Iterator[tuple[slice, list[Paths]]]:
        """Advance over any number of steps, yielding each block's span and paths."""
        n_series, n = y.shape
        copies = max(1, self.wiring.n_draws, len(self.wiring.stages) // 16)
        width = max(1, (cells or BLOCK_CELLS) // (n_series * copies))
        for first in range(0, n, width):
            span = slice(first, min(first + width, n))
            yield span, self.advance(y[:, span], x[:, :, span])

    def advance(self, y: Floats, x: Floats) -> list[Paths]:
        """Advance over one block, and return each pipeline's paths."""
        k = np.arange(self.k + 1.0, self.k + 1.0 + y.shape[1])
        wiring, states = self.wiring, self.states
        outputs: dict[str, Floats] = {}

        def stage(name: str, block: Block) -> Floats:
            if name not in outputs:
                outputs[name] = wiring.forms[name]._advance_block(states[name], block)
            return outputs[name]

        paths = []
        for names in wiring.stages:
            block = Block(k, y, x)
            block.residual = stage(names.estimator, block)
            block.statistic = stage(names.statistic, block)
            boundary = stage(names.boundary, block)
            block.keys = self._keys[names.randomiser]
            detector = stage(names.randomiser, block)[..., 0]

            alarm = states[names.alarm]
            crossed = detector >= boundary
            if np.count_nonzero(crossed):
                fresh = crossed.any(axis=1) & (alarm["step"] == 0)
                first = self.k + 1 + crossed.argmax(axis=1)
                alarm["step"] = np.where(fresh, first, alarm["step"])

            probability = p_value = None
            if names.crossings in outputs:
                probability = outputs[names.crossings]
            elif names.crossings in states:
                block.keys, draws = wiring.draw_keys, states[names.crossings]
                probability = outputs[names.crossings] = (
                    np.ones(y.shape)
                    if draws["crossed"].all()
                    else _share_alarmed(draws, stage(names.draws, block), boundary)
                )
            elif wiring.draws:
                step = alarm["step"][:, None]
                probability = ((step > 0) & (k >= step)).astype(float)
            form = wiring.forms[names.boundary]
            if isinstance(form, Boundary) and form._has_p_value:
                peak = np.maximum(detector, alarm.get("peak", -np.inf))
                np.maximum.accumulate(peak, axis=1, out=peak)
                alarm["peak"] = peak[:, -1:].copy()
                p_value = form._p_value(states[names.boundary], peak)
            paths.append(
                Paths(
                    block.residual,
                    block.statistic,
                    detector,
                    boundary,
                    probability,
                    p_value,
                )
            )
        self.k += y.shape[1]
        return paths


def _share_alarmed(draws: State, detectors: Floats, boundary: Floats) -> Floats:
    crossed = detectors >= boundary[..., None]
    crossed[:, 0] |= draws["crossed"]
    np.logical_or.accumulate(crossed, axis=1, out=crossed)
    draws["crossed"] = crossed[:, -1].copy()
    return np.asarray(np.count_nonzero(crossed, axis=2) / crossed.shape[2])


@dataclass(frozen=True)
class _Unreachable(Boundary):
    def _advance_block(self, state: State, block: Block) -> Floats:
        return np.full(1, np.inf)


def without_boundary(
    upstream: Sequence[Component], sample: Calibration, keys: Keys
) -> Engine:
    """Calibrate the four stages before a boundary."""
    stages: list[Any] = [*upstream, _Unreachable()]
    return Engine.calibrate(Wiring([Pipeline(*stages)]), sample, keys)[0]


def highest_detector(engine: Engine, y: Floats, x: Floats) -> Floats:
    """Run an engine, and return each series' largest detector."""
    highest = np.full(len(y), -np.inf)
    for _, (paths,) in engine.run(y, x):
        highest = np.maximum(highest, paths.detector.max(axis=1))
    return highest
