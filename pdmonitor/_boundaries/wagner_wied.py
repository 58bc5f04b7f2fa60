"""The boundary of Wagner and Wied, and the simulation behind its critical values."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pdmonitor._boundaries.shipped import HIGHEST_ALPHA, interpolate, read_table
from pdmonitor._components.corrected import DOLS, FMOLS, IMOLS
from pdmonitor._components.ols import OLS
from pdmonitor._components.randomisers import NoRandomiser
from pdmonitor._components.statistics import PartialSums
from pdmonitor._contract import Block, Boundary, Calibration, Variance
from pdmonitor._engine import BLOCK_CELLS, highest_detector, without_boundary
from pdmonitor._errors import InputError, check_number
from pdmonitor._types import Floats, State

TABLE = "wagner_wied.csv"
LOWEST_ALPHA = 1e-6
_SEED = 2017


@dataclass(frozen=True)
class WagnerWiedBoundary(Boundary):
    """The constant threshold for `PartialSums`, from its simulated limit law.

    It depends on m / T, the number of regressors, the trend and the estimator;
    FM-OLS and D-OLS share a law. The shipped table covers up to eight regressors,
    m / T from 0.05 to 0.95 and alpha down to 0.001. Any other value is simulated on
    first use, with a fixed seed and max(20,000, 10 / alpha) replications.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability of a false alarm within the horizon, from 1e-6 to 0.25.
    """

    alpha: float = 0.05

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, LOWEST_ALPHA, HIGHEST_ALPHA)

    def _calibrate_block(self, sample: Calibration) -> State:
        estimator = sample.upstream[0]
        if not isinstance(estimator, IMOLS | FMOLS | DOLS):
            raise InputError(
                "The Wagner-Wied critical values hold for estimator='im', 'fm' or "
                f"'dols', not for {type(estimator).__name__}. With other estimators "
                "use boundary='bootstrap'."
            )
        law = "im" if isinstance(estimator, IMOLS) else "fm"
        total = sample.m + sample.closed_horizon("The Wagner-Wied monitor")
        design = law, sample.trend, sample.x.shape[1], sample.m / total
        return {"critical_value": critical_value(*design, float(self.alpha))}

    def _advance_block(self, state: State, block: Block) -> Floats:
        return np.full(len(block.k), state["critical_value"])


@functools.lru_cache(maxsize=4096)
def critical_value(
    law: str, trend: str, regressors: int, fraction: float, alpha: float
) -> float:
    """Return the 1 - alpha quantile, from the table if it reaches that far."""
    alphas, table = read_table(TABLE, 4)
    design = (law, trend, str(regressors))
    rows = {float(key[3]): row for key, row in table.items() if key[:3] == design}
    if rows and min(rows) <= fraction <= max(rows) and alpha >= alphas.min():
        grid, logs = special.logit(list(rows)), np.log(list(rows.values()))
        return math.exp(interpolate(grid, alphas, logs, special.logit(fraction), alpha))
    replications = max(20_000, math.ceil(10 / alpha))
    (maxima,) = _remembered_maxima(((law, trend),), regressors, fraction, replications)
    return float(np.quantile(maxima, 1 - alpha))


@dataclass(frozen=True)
class _UnitVariance(Variance):
    def _calibrate_block(self, sample: Calibration) -> State:
        ones = np.ones(len(sample.y))
        return {"long_run_variance": ones, "bandwidth": ones}


def simulate_maxima(
    cases: tuple[tuple[str, str], ...],
    regressors: int,
    fraction: float,
    replications: int,
) -> Floats:
    """Draw the detector's maximum with white errors and exogenous random walks.

    There FM-OLS and D-OLS have nothing to correct, and are plain OLS in the limit.
    Each (law, trend) in ``cases`` gets a row, from the same draws.
    """
    # Enough rows on both sides of m for the limit, but not so many as to take hours.
    rows = max(200, 25 * regressors) if fraction >= 0.05 else 10 * (regressors + 5)
    length = round(max(500, rows / fraction, 25 / (1 - fraction)))
    length = max(length, 4000) if fraction < 0.05 else length
    m = round(fraction * length)
    estimators = {"im": IMOLS(), "fm": OLS("fixed")}
    later = _UnitVariance(), PartialSums(), NoRandomiser()
    rng = np.random.default_rng([_SEED, regressors, m, length])
    batch = max(4, BLOCK_CELLS // length)
    maxima = []
    for first in range(0, replications, batch):
        size = min(batch, replications - first)
        noise = rng.standard_normal((size, regressors + 1, length))
        y, x, keys = noise[:, 0], noise[:, 1:].cumsum(axis=2), np.zeros(size, np.uint64)
        maxima.append(
            [
                highest_detector(
                    without_boundary(
                        (estimators[law], *later),
                        Calibration(y[:, :m], x[:, :, :m], trend, length - m),
                        keys,
                    ),
                    y[:, m:],
                    x[:, :, m:],
                )
                for law, trend in cases
            ]
        )
    return np.concatenate(maxima, axis=1)


_remembered_maxima = functools.lru_cache(maxsize=16)(simulate_maxima)
