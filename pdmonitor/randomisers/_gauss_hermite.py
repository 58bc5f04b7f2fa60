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
    r"""The randomised detector of Trapani and Whitehouse.

    Choose it with ``randomiser="gauss-hermite"``. It is the randomiser of
    ``method="randomised"``, and needs a statistic :math:`\psi` that tends to zero in
    stable data and grows after a break.

    At each step it draws R standard normals :math:`\xi_j`, and computes

    .. math::

        s = \exp(1 / \psi) - 1

        v(u) = \frac{2}{\sqrt{R}} \sum_{j=1}^R
        \left( 1[\sqrt{s} \xi_j \le u] - \frac{1}{2} \right)

    :math:`\Theta` is the Gauss-Hermite average of :math:`v(u)^2` over a normal u with
    mean zero. The detector is :math:`| \sum (\Theta - 1) | / \sqrt{2}`, summed over the
    steps so far.

    Only the counts of normals between the nodes matter. They are drawn directly, with
    the same distribution, so the cost of a step does not depend on R.

    Parameters
    ----------
    R : int, optional
        The number of normals at each step; by default the number of calibration rows.
    nodes : int, default 2
        The number of quadrature nodes. Two nodes lie at plus and minus ``u_scale``.
    u_scale : float, default 1.0
        The standard deviation of u.

    References
    ----------
    Trapani, L. and Whitehouse, E. (2020). Sequential monitoring for cointegrating
    regressions. arXiv:2003.12182.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> randomiser = pm.GaussHermiteRandomiser(R=100, nodes=4)
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", randomiser=randomiser)
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-08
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
        probabilities = self._gap_probabilities(block.statistic[..., None])
        theta = self._theta(state["R"], probabilities, block.uniforms(self.nodes))
        return np.asarray(np.abs(running_sum(state, "sum", theta - 1.0)) * _ROOT_HALF)

    def step_draws(
        self, state: State, block: Block, waiting: Bools, lowest: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        # While psi is small hardly any normal falls between the nodes. A draw in which
        # none does has the increments of psi = 0, which all series share. A (series,
        # draw) pair is computed in full only if a normal may fall between the nodes,
        # or if the shared increments may take it to the boundary.
        trials = state["R"]
        probabilities = self._gap_probabilities(block.statistic)
        # All series share the uniforms, which are laid out as (node, draw, time).
        u = np.ascontiguousarray(block.uniforms(self.nodes)[:, 0].swapaxes(1, 2))
        before = np.broadcast_to(state["sum"], waiting.shape)

        in_full = np.zeros(waiting.shape, dtype=bool)
        for probability, gap_u in zip(probabilities, u[1:], strict=True):
            # A gap is empty with a probability of at least 1 - R p.
            highest = probability.max(axis=1, keepdims=True)
            in_full |= gap_u.max(axis=1) > 1.0 - trials * highest
        if (waiting & ~in_full).any():
            null_theta = self._theta(trials, [0.0] * len(probabilities), u)
            null_sums = (null_theta - 1.0).cumsum(axis=1)
            # The limit is a little low, so that rounding cannot hide a crossing.
            limit = lowest / _ROOT_HALF * (1 - 1e-9)
            in_full |= before >= (limit - null_sums).min(axis=1)
            in_full |= before <= (-limit - null_sums).max(axis=1)
            after = before + null_sums[:, -1]
        else:
            after = before.copy()
        state["sum"] = after  # the loop below overwrites the pairs that it computes

        pairs = np.flatnonzero(in_full & waiting)
        pairs_at_once = max(1, _CELLS_AT_ONCE // len(block.k))
        for first in range(0, len(pairs), pairs_at_once):
            chosen = pairs[first : first + pairs_at_once]
            series, draws = np.divmod(chosen, waiting.shape[1])
            theta = self._theta(
                trials, [each[series] for each in probabilities], u[:, draws]
            )
            carried = {"sum": before[series, draws]}
            sums = running_sum(carried, "sum", theta - 1.0)
            after[series, draws] = carried["sum"]
            yield series, draws, np.abs(sums) * _ROOT_HALF

    def _gap_probabilities(self, psi: Floats) -> list[Floats]:
        """Return the chance that a normal falls between each pair of adjacent nodes.

        Each is conditional on its not having fallen between an earlier pair.
        """
        nodes, _ = _quadrature(self.nodes, self.u_scale)
        scale = _erf_scale(psi)
        # The nodes are symmetric about zero, so only the upper half needs the slow erf.
        n_negative = len(nodes) // 2
        upper = [special.erf(node * scale) for node in nodes[n_negative:]]
        lower = [-edge for edge in upper[::-1][:n_negative]]
        edges = lower + upper
        cumulative = 0.5 * (edges[1] - edges[0])
        probabilities = [cumulative]
        for j in range(2, self.nodes):
            gap = 0.5 * (edges[j] - edges[j - 1])
            probabilities.append(
                np.minimum(gap / np.maximum(1.0 - cumulative, 1e-300), 1.0)
            )
            cumulative = cumulative + gap
        return probabilities

    def _theta(self, trials: float, probabilities: Sequence[Any], u: Any) -> Floats:
        """Draw Theta from the uniforms ``u``, one for each node, by inversion."""
        _, weights = _quadrature(self.nodes, self.u_scale)
        # Draw each gap's count in turn. The other normals lie below the first node or
        # above the last, with equal probability.
        counts = []
        remaining = trials
        for j, probability in enumerate(probabilities, start=1):
            counts.append(binomial_quantile(u[j], remaining, probability))
            remaining = remaining - counts[-1]
        # This is the number of normals below a node, less half of them all.
        centred = fair_quantile(u[0], remaining, trials) - trials / 2
        theta: Floats = (4.0 * weights[0] / trials) * (centred * centred)
        for weight, count in zip(weights[1:], counts, strict=True):
            centred += count
            theta += (4.0 * weight / trials) * (centred * centred)
        return theta


def _erf_scale(psi: Floats) -> Floats:
    """Return the c for which P(0 < sqrt(s) xi <= u) = erf(c u) / 2: 1 / sqrt(2 s)."""
    # Stable data overflow s, and s = inf is the right value.
    with np.errstate(over="ignore", divide="ignore"):
        s = abs(np.expm1(1.0 / psi))
    return np.asarray(_ROOT_HALF / np.sqrt(s + 1e-300))


def mean_step(randomiser: GaussHermiteRandomiser, psi: Floats, m: Any) -> Floats:
    """Return the expected value of (Theta - 1) / sqrt(2), given the statistic psi."""
    nodes, weights = _quadrature(randomiser.nodes, randomiser.u_scale)
    scale = _erf_scale(psi)
    mean_square = sum(
        w * special.erf(u * scale) ** 2 for u, w in zip(nodes, weights, strict=True)
    )
    return np.asarray(((randomiser.R or m) - 1) * mean_square * _ROOT_HALF)


@functools.lru_cache(maxsize=64)
def _quadrature(count: int, scale: float) -> tuple[tuple[float, ...], ...]:
    """Return the Gauss-Hermite nodes and weights for a N(0, scale^2) variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return tuple((scale * nodes).tolist()), tuple((weights / weights.sum()).tolist())
