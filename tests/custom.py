"""Components as a user would write them, one for each slot."""

from collections import deque
from dataclasses import dataclass

import numpy as np

import pdmonitor as pm


@dataclass(frozen=True)
class Spread(pm.Estimator):
    def calibrate(self, sample):
        gap = sample.y - sample.x.sum(axis=1)
        beta = np.ones(sample.x.shape[1])
        return {"beta": beta, "residual": gap - gap.mean(), "mean": gap.mean()}

    def step(self, state, observation):
        return observation.y - observation.x.sum() - state["mean"]


@dataclass(frozen=True)
class PlainVariance(pm.Variance):
    def calibrate(self, sample):
        return {"long_run_variance": np.mean(sample.residual**2)}


@dataclass(frozen=True)
class RollingSquares(pm.Statistic):
    window: int = 4

    def calibrate(self, sample):
        return {"recent": deque(maxlen=self.window), "scale": sample.long_run_variance}

    def step(self, state, observation):
        state["recent"].append(observation.residual**2)
        return sum(state["recent"]) / state["scale"]


@dataclass(frozen=True)
class Jitter(pm.Randomiser):
    def calibrate(self, sample):
        return {"noise": np.zeros(1)}

    def step(self, state, observation):
        state["noise"] += observation.rng.standard_normal()
        return observation.statistic + state["noise"][0]


@dataclass(frozen=True)
class Flat(pm.Boundary):
    level: float = 20.0

    def step(self, state, observation):
        return self.level


@dataclass(frozen=True)
class Root(pm.Boundary):
    def step_block(self, state, block):
        return 40 + np.sqrt(block.k)


@dataclass(frozen=True)
class Doubled(pm.WeightedBoundary):
    def step(self, state, observation):
        return 2 * super().step(state, observation)


ALL = [Spread(), PlainVariance(), RollingSquares(), Jitter(), Flat(), Doubled()]
