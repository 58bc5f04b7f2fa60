"""Finite-sample critical values of the weighted boundary.

In stable data psi is near zero, so Theta = D^2 / R, where D is a sum of R fair signs,
whatever the nodes. The law of the running sum of D^2 is carried forward by
convolution, and the mass beyond the boundary is removed along the way.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdmonitor._base.types import Floats

_FINEST_MESH = 0.02
_SINGLE_STEPS = 64  # steps taken one at a time; later strides double as k doubles
# Siegmund's continuity correction. Checking the walk only every few steps misses some
# crossings, and lowering the boundary in proportion to this makes up for them.
_OVERSHOOT = 0.5826
# After this many times m steps, the boundary is more than 4 c standard deviations away.
_LONGEST_HORIZON = 16
_TOLERANCE = 5e-4  # the relative error at which the bisection stops


def boundary_shape(k: Any, m: Any, eta: float) -> Floats:
    """Return sqrt(m) (1 + k/m) (k / (m + k))^eta."""
    i = m + k
    return np.asarray(i * (k / i) ** eta * m**-0.5)


@functools.lru_cache(maxsize=1024)
def finite_sample_quantile(
    m: int, trials: int, horizon: int | None, eta: float, alpha: float
) -> float:
    """Return a c that the null detector crosses with probability at most alpha."""
    most_steps = _LONGEST_HORIZON * m
    steps = min(horizon or most_steps, most_steps)
    walk = _NullWalk(trials)
    low, high = 0.0, 4.0
    while walk.crossing_probability(high, m, eta, steps) > alpha:
        low = high
        high = 2 * high
    while high - low > _TOLERANCE * high:
        middle = (low + high) / 2
        if walk.crossing_probability(middle, m, eta, steps) > alpha:
            low = middle
        else:
            high = middle
    return high + walk.mesh_error / float(boundary_shape(1.0, m, eta))


class _Law(NamedTuple):
    """A distribution on a mesh of equally spaced cells."""

    origin: float  # the position of the first cell
    mass: Floats

    def plus(self, other: "_Law") -> "_Law":
        """Return the distribution of the sum of two independent variables."""
        from scipy.signal import fftconvolve  # slow to import

        mass = np.asarray(fftconvolve(self.mass, other.mass), dtype=float)
        return _Law(self.origin + other.origin, mass)


class _NullWalk:
    """The random walk with the steps (D^2 / R - 1) / sqrt 2, where R is ``trials``."""

    def __init__(self, trials: int) -> None:
        # |D| has the parity of R, and is followed out to ten standard deviations.
        largest = min(trials, 2 * math.ceil(5 * math.sqrt(trials)) + trials % 2)
        d = np.arange(trials % 2, largest + 1, 2.0)
        heads = (trials + d) / 2
        log_binomial = (
            -special.betaln(heads + 1, trials - heads + 1)
            - math.log(trials + 1)
            - trials * math.log(2)
        )
        probability = np.where(d > 0, 2.0, 1.0) * np.exp(log_binomial)  # of D and -D
        values = (d**2 / trials - 1) / math.sqrt(2)

        # Odd squares differ by multiples of 8, and even squares by multiples of 4.
        lattice = (8 if trials % 2 else 4) / (trials * math.sqrt(2))
        self.mesh = max(lattice, _FINEST_MESH)
        # If the mesh is coarser than the lattice of possible values, each value's mass
        # is split between two cells so as to keep the mean.
        self.mesh_error = self.mesh if lattice < _FINEST_MESH else 0.0
        cell, fraction = np.divmod((values - values[0]) / self.mesh + 1e-9, 1.0)
        cells = np.concatenate([cell, cell + 1]).astype(np.int64)
        shares = np.concatenate([probability * (1 - fraction), probability * fraction])
        mass = np.bincount(cells, shares)
        self._sums = {1: _Law(float(values[0]), mass / mass.sum())}

    def _sum_of(self, stride: int) -> _Law:
        """Return the distribution of a sum of ``stride`` steps, a power of two."""
        if stride not in self._sums:
            half = self._sum_of(stride // 2)
            self._sums[stride], _ = self._truncate(half.plus(half), _tail_bound(stride))
        return self._sums[stride]

    def _truncate(self, law: _Law, limit: float) -> tuple[_Law, float]:
        """Return the part of a law strictly within a limit, and the mass outside it."""
        origin, mass = law
        first = max(0, math.floor((-limit - origin) / self.mesh) + 1)
        stop = max(first, math.ceil((limit - origin) / self.mesh))
        removed = float(mass[:first].sum() + mass[stop:].sum())
        return _Law(origin + first * self.mesh, mass[first:stop]), removed

    def crossing_probability(self, c: float, m: int, eta: float, steps: int) -> float:
        """Return the probability of reaching the boundary within ``steps`` steps."""
        law = _Law(0.0, np.ones(1))
        crossed = 0.0
        k = 0
        while k < steps and law.mass.size:
            longest = max(1, min(2 * k // _SINGLE_STEPS, steps - k))
            stride = 2 ** (longest.bit_length() - 1)  # rounded down to a power of two
            k += stride
            limit = c * float(boundary_shape(k, m, eta))
            limit -= _OVERSHOOT * (math.sqrt(stride) - 1)
            law = law.plus(self._sum_of(stride))
            law, removed = self._truncate(law, min(limit, _tail_bound(k)))
            crossed += removed
        return crossed


def _tail_bound(steps: int) -> float:
    """Return a distance that the sum exceeds with a probability below 1e-13."""
    return 8 * math.sqrt(steps) + 45
