"""Statistics that accumulate evidence of a break from the residuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmonitor._base.errors import SeriesError, check_choice, check_number
from pdmonitor._base.types import Floats, State
from pdmonitor._core.contract import Statistic
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric.regression import dot, running_sum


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

    @property
    def uses_horizon(self) -> bool:  # type: ignore[override]
        return self.gamma == "paper"

    def calibrate_block(self, sample: SampleBlock) -> State:
        return {
            "m": sample.m,
            "gamma": self._gamma(sample),
            "variance": sample.long_run_variance[:, None],
            "squares": 0.0,
        }

    def _gamma(self, sample: SampleBlock) -> float:
        if not isinstance(self.gamma, str):
            return float(self.gamma)
        horizon = sample.closed_horizon("gamma='paper'")
        if horizon <= sample.m:
            raise SeriesError(
                f"gamma='paper' needs a horizon above m, but the horizon is {horizon} "
                f"and m is {sample.m}. Give gamma as a number, or a longer horizon.",
                "short-horizon",
            )
        return float(paper_gamma(self.delta, sample.m, horizon))

    def step_block(self, state: State, block: Block) -> Floats:
        q = running_sum(state, "squares", block.residual**2) / state["variance"]
        return np.asarray(q * squares_weight(block.k, state["m"], state["gamma"]))


def paper_gamma(delta: float, m: Any, horizon: Any) -> Any:
    """Return (1 - delta) / (theta - 1), where horizon = m^theta."""
    return (1 - delta) / (np.log(horizon) / np.log(m) - 1)


def squares_weight(k: Any, m: Any, gamma: Any) -> Any:
    """Return 1 / g for `SquaredResiduals`."""
    i = k + m
    # A negative power underflows quietly where a huge gamma would overflow g.
    return (i + (i / m) ** 2) ** (-1.0 - gamma)


@dataclass(frozen=True)
class KPSS(Statistic):
    """The statistic psi = Q / g with partial sums in place of squares.

    S(k) is the sum of residuals m+1..m+k, and Q(k) the sum of S^2 so far over the
    long-run variance. With n = m + k, Q is of order r = n^2 + n^4/m^2 under
    stability, plus n^5/m^3 with a linear trend, and g = r n^gamma. A lasting shift
    makes Q grow as k^3, where a sum of squares grows only as k.

    Parameters
    ----------
    gamma : float, default 0.45
        Between 0 and 1. A larger value guards better against false alarms and
        reacts later.
    """

    gamma: float = 0.45

    uses_horizon = False

    def __post_init__(self) -> None:
        check_number("gamma", self.gamma, 0, 1, exclusive=True)

    def calibrate_block(self, sample: SampleBlock) -> State:
        state = {"m": sample.m, "trend": sample.trend, "sum": 0.0, "squares": 0.0}
        return state | {"variance": sample.long_run_variance[:, None]}

    def step_block(self, state: State, block: Block) -> Floats:
        sums = running_sum(state, "sum", block.residual.copy())
        q = running_sum(state, "squares", sums**2) / state["variance"]
        weight = kpss_weight(
            block.k, state["m"], float(self.gamma), state["trend"] == "ct"
        )
        return np.asarray(q * weight)


def kpss_weight(k: Any, m: Any, gamma: float, has_trend: Any) -> Any:
    """Return 1 / g for `KPSS`."""
    n = k + m
    return n ** (-2.0 - gamma) / (1 + (n / m) ** 2 + has_trend * (n / m) ** 3)


@dataclass(frozen=True)
class PartialSums(Statistic):
    """The detector of Wagner and Wied (2017).

    With S the partial sums of the residuals and T = m + horizon, it is
    ``|sum(S^2 over m+1..i) - sum(S^2 over 1..m)| / (T^2 omega^2) / (i/T)^p``, where
    p is 5 with a linear trend and 3 otherwise.
    """

    def calibrate_block(self, sample: SampleBlock) -> State:
        total = sample.m + sample.closed_horizon("The Wagner-Wied monitor")
        sums = sample.residual.cumsum(axis=1)
        return {
            "m": sample.m,
            "length": total,
            "power": 5 if sample.trend == "ct" else 3,
            "scale": float(total) ** 2 * sample.long_run_variance[:, None],
            "sum": sums[:, -1].copy(),
            "excess": -dot(sums, sums),
        }

    def step_block(self, state: State, block: Block) -> Floats:
        sums = running_sum(state, "sum", block.residual.copy())
        excess = running_sum(state, "excess", sums**2)
        weight = ((block.k + state["m"]) / state["length"]) ** state["power"]
        return np.asarray(np.abs(excess) / state["scale"] / weight)
