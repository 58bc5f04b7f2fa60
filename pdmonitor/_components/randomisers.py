"""Components that turn the statistic into the detector."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pdmonitor._contract import Block, Calibration, Randomiser
from pdmonitor._errors import check_count, check_number
from pdmonitor._numeric.binomial import binomial_quantile, fair_quantile
from pdmonitor._numeric.regression import running_sum
from pdmonitor._numeric.streams import uniforms
from pdmonitor._types import Floats, State

_ROOT_HALF = math.sqrt(0.5)


@dataclass(frozen=True)
class GaussHermiteRandomiser(Randomiser):
    """The randomised detector of Trapani and Whitehouse.

    At each step let s = exp(1/psi) - 1 and draw R standard normals xi. Then
    v(u) = (2 / sqrt R) sum(1[sqrt(s) xi <= u] - 1/2), Theta is the Gauss-Hermite
    average of v(u)^2 over u ~ N(0, u_scale^2), and the detector is the absolute
    running sum of (Theta - 1) / sqrt 2.

    Only the counts of normals between the nodes matter. They are drawn directly,
    with the same law, so the cost of a step does not depend on R.

    Parameters
    ----------
    R : int, optional
        The number of normals at each step; by default m.
    nodes : int, default 2
        The number of quadrature nodes. Two nodes lie at plus and minus ``u_scale``.
    u_scale : float, default 1.0
        The standard deviation of u.
    """

    R: int | None = None
    nodes: int = 2
    u_scale: float = 1.0

    def __post_init__(self) -> None:
        if self.R is not None:
            check_count("R", self.R, 2, 10**9)
        check_count("nodes", self.nodes, 2, 64)
        check_number("u_scale", self.u_scale, 0, exclusive=True)

    def _calibrate_block(self, sample: Calibration) -> State:
        return {"R": float(self.R or sample.m), "sum": 0.0}

    def _advance_block(self, state: State, block: Block) -> Floats:
        if block.statistic.size == block.keys.size == 1:  # the live case, in scalars
            one = block.statistic[0, 0], block.keys.item(), int(block.k[0])
            theta = np.array([[[self._theta(state["R"], *one)]]])
        else:
            k = block.k.astype(np.uint64)[:, None]
            theta = self._theta(state["R"], block.statistic[..., None], block.keys, k)
        return np.asarray(np.abs(running_sum(state, "sum", theta - 1.0)) * _ROOT_HALF)

    def _theta(self, trials: float, psi: Any, keys: Any, k: Any) -> Any:
        nodes, weights = _quadrature(self.nodes, self.u_scale)
        # Stable data overflow s, and s = inf is the right value.
        with np.errstate(over="ignore", divide="ignore"):
            s = abs(np.expm1(1.0 / psi))
        reach = _ROOT_HALF / np.sqrt(s + 1e-300)
        positions = k * len(nodes)

        # Fill the gaps between nodes in turn; a fair coin puts the rest below or above.
        counts, left, taken = [], trials, None
        edges = [special.erf(node * reach) for node in nodes[len(nodes) // 2 :]]
        edges = [-edge for edge in edges[::-1][: len(nodes) // 2]] + edges
        for j in range(1, self.nodes):
            chance = gap = 0.5 * (edges[j] - edges[j - 1])
            if taken is not None:
                chance = np.minimum(gap / np.maximum(1.0 - taken, 1e-300), 1.0)
            taken = gap if taken is None else taken + gap
            u = uniforms(keys, positions + j)
            counts.append(binomial_quantile(u, left, chance))
            left = left - counts[-1]
        centred = fair_quantile(uniforms(keys, positions), left, trials)

        centred -= trials / 2
        theta = (4.0 * weights[0] / trials) * (centred * centred)
        for weight, count in zip(weights[1:], counts, strict=True):
            centred += count
            theta += (4.0 * weight / trials) * (centred * centred)
        return theta


@functools.lru_cache(maxsize=64)
def _quadrature(count: int, scale: float) -> tuple[list[float], list[float]]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return (scale * nodes).tolist(), (weights / weights.sum()).tolist()


@dataclass(frozen=True)
class NoRandomiser(Randomiser):
    """Use the statistic itself as the detector, so that nothing depends on the seed."""

    _is_random = False

    def _advance_block(self, state: State, block: Block) -> Floats:
        return block.statistic[..., None]
