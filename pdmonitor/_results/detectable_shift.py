"""The smallest lasting shift that a run would probably have found.

A shift begins halfway through the horizon. Each statistic's path is taken at its
expected value, the shift that just reaches the boundary is found by bisection, and a
margin for noise turns that even chance into one of about 80%. These are
approximations; examples/power_check.py and the tests compare them with simulation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdmonitor._base.types import Floats, Ints
from pdmonitor._numeric import band, tuning
from pdmonitor._numeric.regression import autocorrelation_bias, n_deterministics
from pdmonitor._results.view import View, once_per_view
from pdmonitor.boundaries import WeightedBoundary
from pdmonitor.boundaries._finite_sample import boundary_shape
from pdmonitor.estimators import OLS, RobustOLS
from pdmonitor.randomisers import GaussHermiteRandomiser
from pdmonitor.randomisers._gauss_hermite import mean_step
from pdmonitor.statistics import (
    KPSS,
    AdaptiveResiduals,
    GapMedians,
    PageCusum,
    PartialSums,
    SmoothedResiduals,
    SquaredResiduals,
    ZScore,
)
from pdmonitor.statistics._cumulative import kpss_weight, paper_gamma, squares_weight
from pdmonitor.statistics._prediction_errors import trust

_CHANCE = 0.8
_Z = float(special.ndtri(_CHANCE))
# Shares of the rows after the shift at which paths are evaluated; denser at first.
_GRID = (np.arange(1, 17) / 16) ** 1.5
# The median of five standard normals has a variance of 0.287. An exponentially
# weighted mean has w / (2 - w), which is about the same at this weight.
_MEDIAN_WEIGHT = 0.45


class _Runs(NamedTuple):
    """Some runs, as (run, 1) columns. The residual's variance is the unit."""

    m: Floats
    horizon: Floats
    deterministics: Floats
    regressors: Floats
    rho: Floats
    estimated: Floats  # the long-run variance that the run estimated
    critical: Floats
    pooled: Floats  # the variance that pooled slopes give the line in calibration

    @property
    def after(self) -> Floats:
        """The number of rows after the shift."""
        return np.ceil(self.horizon / 2)

    @property
    def long_run(self) -> Floats:
        """The long-run variance of an AR(1) with this rho."""
        return (1 + self.rho) / (1 - self.rho)

    @property
    def leverage(self) -> Floats:
        """The variance of the fitted line at a typical row after the shift.

        That row lies a m rows past the calibration, where a = ``ahead``. Each term adds
        its squared distance from its mean, over its sum of squares. Times m, that is
        1 for the constant and 12 (a + 1/2)^2 for a trend. For a random walk, the ratio
        of expectations is m (1/3 + a) over m^2 / 6, which gives 2 + 6 a; with a trend
        it is m (2/15 + 6/5 a (1 + a)) over m^2 / 15, which gives 2 + 18 a (1 + a). A
        typical ratio is below that of the means, so 1.5 stands for the 2.
        """
        ahead = 0.75 * self.horizon / self.m  # midway through the horizon's second half
        with_trend = self.deterministics > 1
        of_trend = with_trend * 12 * (ahead + 0.5) ** 2
        of_walk = 1.5 + np.where(with_trend, 18 * ahead * (1 + ahead), 6 * ahead)
        own = (1 + of_trend + self.regressors * of_walk) / self.m
        return np.asarray(own + self.pooled * of_walk / self.estimated)


class Figures(NamedTuple):
    """What the detectable shifts of some calibrations depend on, each as an array."""

    m: Any
    horizon: Any
    deterministics: Any
    regressors: Any  # whose slopes were estimated
    margin: Any
    autocorrelation: Any
    long_run_variance: Any
    residual_scale: Any
    critical_value: Any
    pooled_line_se: Any
    n_set_aside: Any


@once_per_view
def detectable_shifts(view: View) -> Floats:
    """Return each run's detectable shift in y's units, or NaN if it is unknown."""
    m, shifts = view.numbers("m"), np.full(view.n_runs, np.nan)
    horizon = np.where(np.isnan(view.horizons), m, view.horizons)
    recorded = map(view.numbers, Figures._fields[5:])
    table = np.array([m, horizon, *_terms(view), view.margins, *recorded])
    for runs, components in view.pipelines:
        shifts[runs] = shifts_from(Figures(*table[:, runs]), components)
    return shifts


def shifts_from(figures: Figures, components: dict[str, Any]) -> Floats:
    """Return the detectable shifts under some components; None stands for a user's."""
    shifts, table = np.full(len(figures.m), np.nan), _parameters(figures, components)
    known = np.isfinite(np.hstack(table)).all(axis=1)
    if not (all(components.values()) and known.any()):
        return shifts
    runs = _Runs(*(column[known] for column in table))
    scale, margin = figures.residual_scale[known], figures.margin[known]
    found = scale * np.ravel(_shift(runs, components))
    if margin.any():
        needed, of_line = (margin / scale)[:, None], runs.long_run * runs.leverage
        leaving = _smoothed(needed, _MEDIAN_WEIGHT, runs.rho, runs.after, of_line)
        # Noise can carry a smaller shift over the margin, but only for a moment.
        leaving = np.maximum(scale * np.ravel(leaving), margin)
        found = np.where(margin > 0, np.maximum(found, leaving), found)
    shifts[known] = found
    return shifts


@once_per_view
def corrected_rho(view: View) -> Floats:
    """Return each run's residual autocorrelation, corrected for its bias."""
    return _unbiased(
        view.numbers("autocorrelation"), sum(_terms(view)), view.numbers("m")
    )


def _unbiased(rho: Floats, terms: Any, m: Floats) -> Floats:
    return np.asarray(rho + autocorrelation_bias(rho, terms, np.maximum(m, 1)))


def _terms(view: View) -> tuple[Ints, Ints]:
    """Return each run's numbers of deterministic terms and of estimated slopes."""
    deterministics = np.array(list(map(n_deterministics, view.trends)))
    return deterministics, view.n_estimated()


def _parameters(figures: Figures, components: dict[str, Any]) -> _Runs:
    m, scale = figures.m, figures.residual_scale
    estimated = figures.long_run_variance / scale**2
    rho = _unbiased(
        figures.autocorrelation, figures.deterministics + figures.regressors, m
    )
    rho = np.minimum(rho, 1 - 2 / np.maximum(m, 2))
    if {RobustOLS, AdaptiveResiduals} & set(map(type, components.values())):
        # The autocorrelation includes the lone outliers that these set aside.
        rho = np.where(figures.n_set_aside > 0, (estimated - 1) / (estimated + 1), rho)
    pooled = np.nan_to_num(figures.pooled_line_se / scale) ** 2
    columns = (
        *figures[:4],
        np.maximum(rho, -0.9),
        estimated,
        figures.critical_value,
        pooled,
    )
    return _Runs(*(np.asarray(each, dtype=float)[:, None] for each in columns))


def _shape(boundary: Any, k: Any, m: Any) -> Any:
    if isinstance(boundary, WeightedBoundary):
        return boundary_shape(k, m, float(boundary.eta))
    return 1.0


def _shift(runs: _Runs, components: dict[str, Any]) -> Any:
    """Return the detectable shift in residual standard deviations, or NaN."""
    statistic = components["statistic"]
    if isinstance(statistic, SquaredResiduals | KPSS | PartialSums):
        return _cumulative(runs, components)
    if components["randomiser"].is_random or isinstance(
        components["boundary"], WeightedBoundary
    ):
        return np.nan
    if isinstance(statistic, GapMedians):
        return np.minimum(_past_a_median(runs), _past_the_jump(runs))
    if isinstance(statistic, ZScore):
        return _past_a_z_score(runs, statistic.rows)
    of_line = runs.long_run * runs.leverage
    spread = np.sqrt(1 + runs.estimated * runs.leverage)
    if isinstance(statistic, PageCusum):
        excess = statistic.allowance + runs.critical / runs.after
        noise = np.sqrt(of_line + runs.long_run / runs.after)
        return np.sqrt(np.maximum(excess * spread**2 - 1, 0)) + _Z * noise
    if not isinstance(statistic, SmoothedResiduals | AdaptiveResiduals):
        return np.nan
    weight = getattr(statistic, "weight", tuning.LEVEL_WEIGHT)
    level = _smoothed(runs.critical * spread, weight, runs.rho, runs.after, of_line)
    if isinstance(statistic, SmoothedResiduals):
        return level
    error = np.sqrt(tuning.DRIFT_WEIGHT / (2 - tuning.DRIFT_WEIGHT) + runs.leverage)
    needed = runs.critical * error / trust(runs.m)
    drift = _smoothed(
        needed, tuning.DRIFT_WEIGHT, 0 * runs.rho, runs.after, runs.leverage
    )
    return np.minimum(level, drift * np.sqrt(runs.long_run))


def _variance_of_mean(rho: Floats, n: Any) -> Floats:
    """Return the variance of the mean of n rows of an AR(1) with unit variance."""
    edges = 2 * rho * (1 - rho**n) / (n * (1 - rho) ** 2)
    return np.asarray(((1 + rho) / (1 - rho) - edges) / n)


def _band_windows(runs: _Runs) -> Ints:
    """Return the band's three windows, each as a column."""
    return np.array([band.windows(int(m)) for m in runs.m[:, 0]]).T[..., None]


def _past_a_window(runs: _Runs, needed: Floats, rows: Any) -> Floats:
    """Return the shift at which the mean of a window reaches a level."""
    weight = 2 / (rows + 1)  # an exponentially weighted mean of the same mean age
    of_line = runs.long_run * runs.leverage
    return np.asarray(_smoothed(needed, weight, runs.rho, runs.after, of_line))


def _past_a_median(runs: _Runs) -> Floats:
    """Return the least shift that takes one of the band's medians past its width."""
    shifts = []
    for rows, rule in zip(_band_windows(runs), band.WIDTH_RULES, strict=True):
        variance = _variance_of_mean(runs.rho, rows) + runs.estimated * runs.leverage
        shift = _past_a_window(runs, runs.critical * rule.width(variance), rows)
        shifts.append(np.where(runs.after > rows / 2, shift, np.inf))
    return np.asarray(np.min(shifts, axis=0))


def _past_the_jump(runs: _Runs) -> Floats:
    """Return the shift that the band finds as a jump."""
    rows = _band_windows(runs)[0]
    # The variance of the difference between the means of two windows in a row.
    variance = 4 * (
        _variance_of_mean(runs.rho, rows) - _variance_of_mean(runs.rho, 2 * rows)
    )
    jumping = runs.critical * band.jump_width(variance) + _Z * np.sqrt(variance)
    level_noise = np.sqrt(1 + runs.long_run * runs.leverage)
    landing = runs.critical * band.JUMP_LANDING + _Z * level_noise
    return np.where(runs.after > rows / 2, np.maximum(jumping, landing), np.inf)


def _past_a_z_score(runs: _Runs, rows: int) -> Floats:
    """Return the shift that keeps the gap beyond the boundary for some rows."""
    spread_in_window = np.sqrt(np.maximum(1 - _variance_of_mean(runs.rho, rows), 0))
    # Blom's approximation to the expected largest of so many standard normals.
    least_below_mean = special.ndtri((rows - 0.375) / (rows + 0.25)) * spread_in_window
    shift = _past_a_window(runs, runs.critical + least_below_mean, rows)
    return np.where(runs.after >= rows, shift, np.inf)


def _smoothed(
    needed: Floats, weight: Any, rho: Floats, n: Floats, of_line: Floats
) -> Any:
    """Return the shift at which a weighted mean of AR(1) noise reaches a level."""
    kept = 1 - weight
    noise = np.sqrt(weight / (2 - weight) * (1 + rho * kept) / (1 - rho * kept))
    # A Gaussian series with first autocorrelation r crosses its mean upwards
    # arccos(r) / 2 pi times a row (Rice 1945; Kedem 1980). Its maximum is taken as that
    # of so many independent normals: about sqrt(2 log N), with a variance that falls
    # as 1 / (2 log N).
    tries = np.maximum(n * np.arccos((kept + rho) / (1 + kept * rho)) / (2 * np.pi), 1)
    highest = np.sqrt(2 * np.log(tries))
    unsure = np.sqrt(of_line + noise**2 / (1 + 2 * np.log(tries)))
    return (needed - highest * noise + _Z * unsure) / (1 - kept**n)


def _cumulative(runs: _Runs, components: dict[str, Any]) -> Floats:
    """Return the detectable shift of a statistic that sums over the monitored rows."""
    statistic, randomiser = components["statistic"], components["randomiser"]
    rows = runs.after * _GRID
    widths, k = np.diff(rows, prepend=0), runs.horizon - runs.after + rows
    seen = _visible_share(components["estimator"], runs, rows - widths / 2)
    if isinstance(statistic, SquaredResiduals):
        gamma: Any = statistic.gamma
        if gamma == "paper":
            gamma = paper_gamma(statistic.delta, runs.m, runs.horizon)
        weight = squares_weight(k, runs.m, gamma)
        usual, signal = k, (seen**2 * widths).cumsum(axis=1)
    else:
        sums = (seen * widths).cumsum(axis=1) - seen * widths / 2
        usual, signal = 0 * k, (sums**2 * widths).cumsum(axis=1)
        if isinstance(statistic, KPSS):
            weight = kpss_weight(k, runs.m, statistic.gamma, runs.deterministics > 1)
        else:
            length = runs.m + runs.horizon
            power = np.where(runs.deterministics > 1, 5, 3)
            weight = length**-2 * (length / (runs.m + k)) ** power
    boundary = runs.critical * _shape(components["boundary"], k, runs.m)

    def reaches(shift: Floats) -> Any:
        detector = (usual + shift**2 * signal) * weight / runs.estimated
        if isinstance(randomiser, GaussHermiteRandomiser):
            steps = mean_step(randomiser, detector, runs.m) * widths
            detector = steps.cumsum(axis=1) - steps / 2 - _Z * np.sqrt(k)
        return (detector >= boundary).any(axis=1, keepdims=True)

    # Partial sums also carry the line's error from before the shift.
    carried = 1 if isinstance(statistic, SquaredResiduals) else 2
    of_line = carried * runs.leverage * seen.mean(axis=1, keepdims=True) ** 2
    noise = np.sqrt(runs.long_run * (of_line + carried / runs.after))
    return np.asarray(_least_shift(reaches, len(k)) + _Z * noise)


def _visible_share(estimator: Any, runs: _Runs, rows: Floats) -> Any:
    """Return the share of a shift that the residuals still show, some rows later."""
    if not isinstance(estimator, OLS) or estimator.residuals == "fixed":
        return np.ones(rows.shape)
    before = 1 - rows / (runs.m + runs.horizon - runs.after + rows)
    # If a share b of the rows precede a unit step, its last residual is b about their
    # mean, and b (3 b - 2) about their least-squares trend.
    terms = runs.deterministics
    seen = np.where(
        terms > 1, before * (3 * before - 2), before ** np.minimum(terms, 1)
    )
    # A slope that is refitted absorbs more. That exponent is fitted, not derived.
    refitted = runs.regressors * (estimator.residuals == "expanding")
    return seen * before ** (1.5 * refitted)


def _least_shift(reaches: Callable[[Floats], Any], n_runs: int) -> Floats:
    """Find the least shift that ``reaches`` by log bisection; inf if none does."""
    low, high = np.full((n_runs, 1), 1e-2), np.full((n_runs, 1), 1e4)
    possible = reaches(high)
    for _ in range(11):
        middle = np.sqrt(low * high)
        enough = reaches(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(possible, np.sqrt(low * high), np.inf)
