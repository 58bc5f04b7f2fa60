"""Statistics that accumulate evidence of a break from the residuals."""

import math
from dataclasses import dataclass

import numpy as np

from pdmonitor._contract import Block, Calibration, Statistic
from pdmonitor._errors import SeriesError, check_choice, check_number
from pdmonitor._numeric.regression import dot, running_sum
from pdmonitor._types import Floats, State


@dataclass(frozen=True)
class SquaredResiduals(Statistic):
    """The statistic psi = Q / g of Trapani and Whitehouse.

    Q(k) is the sum of squared residuals m+1..m+k over the long-run variance, and
    g(k) = [(m+k) + ((m+k)/m)^2]^(1+gamma). Under stability psi tends to zero; after
    a break it grows without limit.

    Parameters
    ----------
    gamma : float or "paper", default 0.45
        A larger value guards better against false alarms and reacts later. "paper"
        is the rule (1 - delta) / (theta - 1) with horizon = m^theta, which needs a
        horizon above m.
    delta : float, default 0.5
        The constant of that rule, between 0 and 1.
    """

    gamma: float | str = 0.45
    delta: float = 0.5

    def __post_init__(self) -> None:
        if isinstance(self.gamma, str):
            check_choice("gamma, if not a number,", self.gamma, ("paper",))
        else:
            check_number("gamma", self.gamma, 0, exclusive=True)
        check_number("delta", self.delta, 0, 1, exclusive=True)

    def _calibrate_block(self, sample: Calibration) -> State:
        return {
            "m": sample.m,
            "gamma": self._gamma(sample),
            "variance": sample.variance[:, None],
            "squares": 0.0,
        }

    def _gamma(self, sample: Calibration) -> float:
        if not isinstance(self.gamma, str):
            return float(self.gamma)
        horizon = sample.closed_horizon("gamma='paper'")
        if horizon <= sample.m:
            raise SeriesError(
                f"gamma='paper' needs a horizon above m, but the horizon is {horizon} "
                f"and m is {sample.m}. Give gamma as a number, or a longer horizon.",
                "short-horizon",
            )
        return (1 - self.delta) / (math.log(horizon) / math.log(sample.m) - 1)

    def _advance_block(self, state: State, block: Block) -> Floats:
        i = block.k + state["m"]
        # A negative power underflows quietly where a huge gamma would overflow g.
        inverse_g = (i + (i / state["m"]) ** 2) ** (-1.0 - state["gamma"])
        q = running_sum(state, "squares", block.residual**2) / state["variance"]
        return np.asarray(q * inverse_g)


@dataclass(frozen=True)
class PartialSums(Statistic):
    """The detector of Wagner and Wied (2017).

    With S the partial sums of the residuals and T = m + horizon, it is
    ``|sum(S^2 over m+1..i) - sum(S^2 over 1..m)| / (T^2 omega^2) / (i/T)^p``, where
    p is 5 with a linear trend and 3 otherwise.
    """

    def _calibrate_block(self, sample: Calibration) -> State:
        total = sample.m + sample.closed_horizon("The Wagner-Wied monitor")
        sums = sample.residual.cumsum(axis=1)
        return {
            "m": sample.m,
            "length": total,
            "power": 5 if sample.trend == "ct" else 3,
            "scale": float(total) ** 2 * sample.variance[:, None],
            "sum": sums[:, -1].copy(),
            "excess": -dot(sums, sums),
        }

    def _advance_block(self, state: State, block: Block) -> Floats:
        sums = running_sum(state, "sum", block.residual.copy())
        excess = running_sum(state, "excess", sums**2)
        weight = ((block.k + state["m"]) / state["length"]) ** state["power"]
        return np.asarray(np.abs(excess) / state["scale"] / weight)
