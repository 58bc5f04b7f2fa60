"""The randomised detector of Trapani and Whitehouse."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pdmonitor._base.errors import check_count, check_number
from pdmonitor._base.types import Bools, Floats, Ints, State
from pdmonitor._core.contract import Randomiser
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._numeric.binomial import binomial_quantile, fair_quantile
from pdmonitor._numeric.regression import running_sum

_ROOT_HALF = math.sqrt(0.5)
_CELLS_AT_ONCE = 2**15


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

    uses_horizon = False

    def __post_init__(self) -> None:
        if self.R is not None:
            check_count("R", self.R, 2, 10**9)
        check_count("nodes", self.nodes, 2, 64)
        check_number("u_scale", self.u_scale, 0, exclusive=True)

    def calibrate_block(self, sample: SampleBlock) -> State:
        return {"R": float(self.R or sample.m), "sum": 0.0}

    def step_block(self, state: State, block: Block) -> Floats:
        chances = self._chances(block.statistic[..., None])
        theta = self._theta(state["R"], chances, block.uniforms(self.nodes))
        return np.asarray(np.abs(running_sum(state, "sum", theta - 1.0)) * _ROOT_HALF)

    def step_draws(
        self, state: State, block: Block, waiting: Bools, lowest: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        # While psi is small hardly any normal falls between the nodes. Such a draw
        # takes the steps that it would take at psi = 0, the same for every series.
        trials, chances = state["R"], self._chances(block.statistic)
        u = np.ascontiguousarray(block.uniforms(self.nodes)[:, 0].swapaxes(1, 2))
        before = np.broadcast_to(state["sum"], waiting.shape)
        own = np.zeros(waiting.shape, dtype=bool)
        for chance, draw in zip(chances, u[1:], strict=True):
            own |= draw.max(axis=1) > 1.0 - trials * chance.max(axis=1, keepdims=True)
        if (waiting & ~own).any():
            stable = (self._theta(trials, [0.0] * len(chances), u) - 1.0).cumsum(axis=1)
            room = lowest / _ROOT_HALF * (1 - 1e-9)
            own |= before >= (room - stable).min(axis=1)
            own |= before <= (-room - stable).max(axis=1)
            state["sum"] = after = before + stable[:, -1]
        else:
            state["sum"] = after = before.copy()

        pairs = np.flatnonzero(own & waiting)
        size = max(1, _CELLS_AT_ONCE // len(block.k))
        for first in range(0, len(pairs), size):
            series, draws = np.divmod(pairs[first : first + size], waiting.shape[1])
            theta = self._theta(trials, [each[series] for each in chances], u[:, draws])
            carried = {"sum": before[series, draws]}
            sums = running_sum(carried, "sum", theta - 1.0)
            after[series, draws] = carried["sum"]
            yield series, draws, np.abs(sums) * _ROOT_HALF

    def _chances(self, psi: Floats) -> list[Floats]:
        """Return a normal's chance of each gap between nodes, if in none before."""
        nodes, reach = _quadrature(self.nodes, self.u_scale)[0], _reach(psi)
        edges = [special.erf(node * reach) for node in nodes[len(nodes) // 2 :]]
        edges = [-edge for edge in edges[::-1][: len(nodes) // 2]] + edges
        taken = 0.5 * (edges[1] - edges[0])
        chances = [taken]
        for j in range(2, self.nodes):
            gap = 0.5 * (edges[j] - edges[j - 1])
            chances.append(np.minimum(gap / np.maximum(1.0 - taken, 1e-300), 1.0))
            taken = taken + gap
        return chances

    def _theta(self, trials: float, chances: Sequence[Any], u: Any) -> Floats:
        _, weights = _quadrature(self.nodes, self.u_scale)
        # Fill the gaps between nodes in turn; a fair coin puts the rest below or above.
        counts, left = [], trials
        for j, chance in enumerate(chances, start=1):
            counts.append(binomial_quantile(u[j], left, chance))
            left = left - counts[-1]
        centred = fair_quantile(u[0], left, trials) - trials / 2
        theta: Floats = (4.0 * weights[0] / trials) * (centred * centred)
        for weight, count in zip(weights[1:], counts, strict=True):
            centred += count
            theta += (4.0 * weight / trials) * (centred * centred)
        return theta


def _reach(psi: Floats) -> Floats:
    """Return 1 / sqrt(2 s), so that erf(u reach) / 2 of the normals lie from 0 to u."""
    # Stable data overflow s, and s = inf is the right value.
    with np.errstate(over="ignore", divide="ignore"):
        s = abs(np.expm1(1.0 / psi))
    return np.asarray(_ROOT_HALF / np.sqrt(s + 1e-300))


def mean_step(randomiser: GaussHermiteRandomiser, psi: Floats, m: Any) -> Floats:
    """Return by how much the data are expected to raise the detector in one step."""
    nodes, weights = _quadrature(randomiser.nodes, randomiser.u_scale)
    reach = _reach(psi)
    tilt = sum(
        w * special.erf(u * reach) ** 2 for u, w in zip(nodes, weights, strict=True)
    )
    return np.asarray(((randomiser.R or m) - 1) * tilt * _ROOT_HALF)


@functools.lru_cache(maxsize=64)
def _quadrature(count: int, scale: float) -> tuple[tuple[float, ...], ...]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return tuple((scale * nodes).tolist()), tuple((weights / weights.sum()).tolist())
