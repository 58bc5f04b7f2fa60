"""The boundary of Wagner and Wied, and the simulation behind its critical values."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pdmonitor._base.errors import InputError, check_number
from pdmonitor._base.limits import check_simulated_rows
from pdmonitor._base.progress import progress_bar
from pdmonitor._base.types import Floats, State, frozen
from pdmonitor._core.contract import Boundary, Variance
from pdmonitor._core.engine import BLOCK_CELLS, highest_detector, without_boundary
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor.boundaries._shipped import HIGHEST_ALPHA, interpolate, read_table
from pdmonitor.estimators import DOLS, FMOLS, IMOLS, OLS
from pdmonitor.randomisers import NoRandomiser
from pdmonitor.statistics import PartialSums

TABLE = "wagner_wied.csv"
LOWEST_ALPHA = 1e-6
_KEY_COLUMNS = 4  # of the table: the law, the trend, the regressors and m / T
_LOWEST_FRACTION = 0.05  # the least m / T in the table
_FEWEST_REPLICATIONS = 20_000
_FEWEST_EXCEEDING = 10  # simulated maxima above a critical value
_SEED = 2017


@dataclass(frozen=True)
class WagnerWiedBoundary(Boundary):
    """The constant threshold of Wagner and Wied, from a simulated limit distribution.

    Choose it with ``boundary="wagner-wied"``. It is the boundary of
    ``method="wagner-wied"``.

    It needs the statistic `PartialSums` with `NoRandomiser`, the estimator `IMOLS`,
    `FMOLS` or `DOLS`, and integrated regressors.

    With m calibration rows and T = m + horizon, it depends on m / T, the number of
    regressors, the trend and the estimator; FM-OLS and D-OLS share a distribution. The
    shipped table covers up to eight regressors, m / T from 0.05 to 0.95 and alpha down
    to 0.001. Any other value is simulated on first use, with a fixed seed and
    ``max(20000, 10 / alpha)`` replications.

    ``p_value`` is the probability, without a break, that the detector's maximum over
    the horizon reaches its maximum so far. It stops at the table's ends: 0.25 means
    0.25 or more, and 0.001, or alpha if that is lower, means that much or less.

    Parameters
    ----------
    alpha : float, default 0.05
        The probability of a false alarm within the horizon, from 1e-6 to 0.25.

    References
    ----------
    Wagner, M. and Wied, D. (2017). Consistent monitoring of cointegrating
    relationships: the US housing market and the subprime crisis. Journal of Time Series
    Analysis 38.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> options = {"method": "wagner-wied", "boundary": pm.WagnerWiedBoundary(0.01)}
    >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", **options)
    >>> round(ds["critical_value"].item(), 1)
    10.3
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2010-06
    """

    alpha: float = 0.05

    needs_wandering_regressors = True

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, LOWEST_ALPHA, HIGHEST_ALPHA)

    def calibrate_block(self, sample: SampleBlock) -> State:
        estimator = sample.upstream[0]
        if not isinstance(estimator, IMOLS | FMOLS | DOLS):
            raise InputError(
                "The Wagner-Wied critical values hold for estimator='im', 'fm' or "
                f"'dols', not for {type(estimator).__name__}. With other estimators "
                "use boundary='bootstrap'."
            )
        law = "im" if isinstance(estimator, IMOLS) else "fm"
        horizon = sample.closed_horizon("The Wagner-Wied monitor")
        regressors = sample.x.shape[1]
        fraction = sample.m / (sample.m + horizon)
        if fraction < _LOWEST_FRACTION:
            check_simulated_rows(_simulated_length(regressors, fraction), horizon)
        design = law, sample.trend, regressors, fraction
        levels, quantiles = _p_value_grid(*design, float(self.alpha))
        value = critical_value(*design, float(self.alpha))
        return {"critical_value": value, "levels": levels, "quantiles": quantiles}

    def step_block(self, state: State, block: Block) -> Floats:
        return np.full(len(block.k), state["critical_value"])

    def p_value(self, state: State, peak: Floats) -> Floats:
        logs = np.log(np.maximum(peak, 1e-300))
        p = special.ndtr(np.interp(logs, state["quantiles"], state["levels"]))
        # Despite rounding, p must be at most alpha exactly when there is an alarm.
        alpha = float(self.alpha)
        above_alpha = np.nextafter(alpha, 1)
        has_alarm = peak >= state["critical_value"]
        return np.where(has_alarm, np.minimum(p, alpha), np.maximum(p, above_alpha))


@functools.lru_cache(maxsize=4096)
def _p_value_grid(
    law: str, trend: str, regressors: int, fraction: float, alpha: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the normal scores of the tabulated levels, and their log quantiles."""
    tabulated, _ = read_table(TABLE, _KEY_COLUMNS)
    levels = sorted({*tabulated.tolist(), alpha}, reverse=True)
    values = _quantiles(law, trend, regressors, fraction, levels, alpha)
    return tuple(special.ndtri(levels).tolist()), tuple(np.log(values).tolist())


@functools.lru_cache(maxsize=4096)
def critical_value(
    law: str, trend: str, regressors: int, fraction: float, alpha: float
) -> float:
    """Return the 1 - alpha quantile, from the table if it reaches that far."""
    return float(_quantiles(law, trend, regressors, fraction, [alpha], alpha)[0])


def _quantiles(
    law: str,
    trend: str,
    regressors: int,
    fraction: float,
    levels: list[float],
    alpha: float,
) -> Floats:
    """Return quantiles from the table, or simulated if it does not cover the case."""
    alphas, table = read_table(TABLE, _KEY_COLUMNS)
    design = (law, trend, str(regressors))
    rows = {float(key[3]): row for key, row in table.items() if key[:3] == design}
    fractions = list(rows)
    if rows and min(fractions) <= fraction <= max(fractions) and alpha >= alphas.min():
        grid = special.logit(fractions)
        logs = np.log(list(rows.values()))
        return np.exp(interpolate(grid, alphas, logs, special.logit(fraction), levels))
    replications = max(_FEWEST_REPLICATIONS, math.ceil(_FEWEST_EXCEEDING / alpha))
    (maxima,) = _cached_maxima(((law, trend),), regressors, fraction, replications)
    return np.asarray(np.quantile(maxima, 1 - np.array(levels)))


@dataclass(frozen=True)
class _UnitVariance(Variance):
    """The known long-run variance of the simulated errors, which is one."""

    def calibrate_block(self, sample: SampleBlock) -> State:
        ones = np.ones(len(sample.y))
        return {"long_run_variance": ones, "bandwidth": ones}


def _simulated_length(regressors: int, fraction: float) -> int:
    """Return a length T that approximates the limit at m / T = ``fraction``."""
    if fraction < _LOWEST_FRACTION:
        # The usual number of calibration rows would make T too long to simulate.
        calibration_rows = 10 * (regressors + 5)
        return round(max(4000, calibration_rows / fraction))
    calibration_rows = max(200, 25 * regressors)
    monitored_rows = 25
    return round(max(500, calibration_rows / fraction, monitored_rows / (1 - fraction)))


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
    length = _simulated_length(regressors, fraction)
    m = round(fraction * length)
    estimators = {"im": IMOLS(), "fm": OLS("fixed")}
    other_components = _UnitVariance(), PartialSums(), NoRandomiser()
    rng = np.random.default_rng([_SEED, regressors, m, length])
    batch = max(4, BLOCK_CELLS // length)
    maxima = np.empty((len(cases), replications))
    with progress_bar(replications, "samples") as count:
        for first in range(0, replications, batch):
            size = min(batch, replications - first)
            noise = rng.standard_normal((size, regressors + 1, length))
            y = noise[:, 0]
            x = noise[:, 1:].cumsum(axis=2)
            for case_maxima, (law, trend) in zip(maxima, cases, strict=True):
                sample = SampleBlock(y[:, :m], x[:, :, :m], trend, length - m)
                engine = without_boundary((estimators[law], *other_components), sample)
                highest = highest_detector(engine, y[:, m:], x[:, :, m:])
                case_maxima[first : first + size] = highest
            count(size)
    return np.asarray(frozen(maxima))


_cached_maxima = functools.lru_cache(maxsize=16)(simulate_maxima)
