"""Asymptotic critical values of the weighted boundary."""

import functools
import math

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor.boundaries._shipped import interpolate, read_table

TABLE = "brownian.csv"
LOWEST_ALPHA = 1e-8
# As eta nears 1/2 the quantile grows with the grid; the literature uses this one.
GRID_POINTS = 10_000

# `crossing_probability` holds a density on a mesh, measured in standard deviations of
# one step. The first steps get a finer mesh, since the boundary is then few cells wide.
_FINE_MESH = 1 / 16
_FINE_STEPS = 64
_COARSENING = 4  # the later mesh keeps one cell in this many
_STEP_REACH = 8  # standard deviations, beyond which a step's density is taken as zero
_WALK_REACH = 10  # the same for the walk


@functools.lru_cache(maxsize=1024)
def brownian_quantile(eta: float, alpha: float) -> float:
    """Return the 1 - alpha quantile of ``sup |B(t)| / t^eta`` over the grid."""
    alphas, rows = read_table(TABLE, 1)
    etas = np.array([float(key) for (key,) in rows])
    values = np.array(list(rows.values()))
    return float(interpolate(etas, alphas, values, eta, [alpha])[0])


def darling_erdos(m: int, alpha: float) -> float:
    """Return the Darling-Erdos critical value, which applies at eta = 1/2."""
    if m < 16:
        raise SeriesError(
            f"eta=0.5 needs at least 16 calibration rows, for ln ln ln m to be "
            f"positive, and has {m}. Use a smaller eta or a later start.",
            "too-short",
        )
    log_log = math.log(math.log(m))
    centre = 2 * log_log + 0.5 * math.log(log_log / math.pi)
    return (centre - math.log(-math.log1p(-alpha))) / math.sqrt(2 * log_log)


def crossing_probability(c: float, eta: float, points: int = GRID_POINTS) -> float:
    """Return ``P(|B(t)| / t^eta >= c at some grid point)``, without simulation.

    The density of a Gaussian random walk is carried forward by convolution, and the
    mass beyond the boundary is removed at each step. Unlike a simulation this is as
    accurate, relatively, at a level of 1e-8 as at 0.05.
    """
    mesh = _FINE_MESH
    mass = np.ones(1)
    crossed = 0.0
    for k in range(1, points + 1):
        if k in (1, _FINE_STEPS + 1):
            offsets = np.arange(-_STEP_REACH / mesh, _STEP_REACH / mesh + 1) * mesh
            kernel = mesh * np.exp(-0.5 * offsets**2) / math.sqrt(2 * math.pi)
        mass = np.convolve(mass, kernel)
        if k == _FINE_STEPS:
            first_kept = len(mass) // 2 % _COARSENING  # so that the centre is kept
            mass = _COARSENING * mass[first_kept::_COARSENING]
            mesh = _COARSENING * mesh
        centre = len(mass) // 2
        limit = min(c * points ** (0.5 - eta) * k**eta, _WALK_REACH * math.sqrt(k))
        # The boundary cuts a cell on each side, of which this fraction lies inside.
        cells, fraction = divmod(limit / mesh + 0.5, 1.0)
        edge = centre - int(cells)
        if edge >= 0:
            crossed += 2 * (mass[:edge].sum() + (1 - fraction) * mass[edge])
            mass = mass[edge : len(mass) - edge]
            mass[[0, -1]] *= fraction
    return crossed
