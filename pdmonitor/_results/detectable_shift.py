"""The smallest lasting shift that a run would probably have found.

A shift begins halfway through the horizon. Each statistic's path is taken at its
expected value, the shift that just reaches the boundary is found by bisection, and an
allowance for noise turns that even chance into one of about 80%. These are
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
_LEAST_RHO = -0.9
# The bisection searches between these shifts, in standard deviations. Its steps leave
# a bracket that is less than 1% wide.
_SMALLEST_SHIFT = 1e-2
_LARGEST_SHIFT = 1e4
_BISECTIONS = 11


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


class _Runs(NamedTuple):
    """The parameters of some runs, as (run, 1) columns.

    Every variance is a multiple of the variance of the calibration residuals.
    """

    m: Floats
    horizon: Floats
    deterministics: Floats
    regressors: Floats
    rho: Floats
    estimated_long_run: Floats  # the long-run variance that the run estimated
    critical: Floats
    pooled_variance: Floats  # what pooled slopes add to the line's, in the calibration

    @property
    def n_after(self) -> Floats:
        """The number of rows after the shift."""
        return np.ceil(self.horizon / 2)

    @property
    def long_run(self) -> Floats:
        """The long-run variance of an AR(1) with this rho."""
        return (1 + self.rho) / (1 - self.rho)

    @property
    def leverage(self) -> Floats:
        """The leverage of a typical row after the shift.

        That row lies a m rows past the calibration, where a = ``ahead``. Each term adds
        its squared distance from its mean, over its sum of squares. Times m, that is
        1 for the constant and 12 (a + 1/2)^2 for a trend. For a random walk, the ratio
        of expectations is m (1/3 + a) over m^2 / 6, which gives 2 + 6 a; with a trend
        it is m (2/15 + 6/5 a (1 + a)) over m^2 / 15, which gives 2 + 18 a (1 + a). A
        typical ratio is below that of the means, so 1.5 stands for the 2.
        """
        ahead = 0.75 * self.horizon / self.m  # midway through the horizon's second half
        has_trend = self.deterministics > 1
        of_trend = has_trend * 12 * (ahead + 0.5) ** 2
        of_walk = 1.5 + np.where(has_trend, 18 * ahead * (1 + ahead), 6 * ahead)
        of_own_fit = (1 + of_trend + self.regressors * of_walk) / self.m
        of_pooled_slopes = self.pooled_variance * of_walk / self.estimated_long_run
        return np.asarray(of_own_fit + of_pooled_slopes)

    @property
    def line_variance(self) -> Floats:
        """The variance of the fitted line at a typical row after the shift."""
        return self.long_run * self.leverage

    @property
    def prediction_scale(self) -> Floats:
        """The standard deviation that the monitor expects of that row's gap."""
        return np.sqrt(1 + self.estimated_long_run * self.leverage)


@once_per_view
def detectable_shifts(view: View) -> Floats:
    """Return each run's detectable shift in y's units, or NaN if it is unknown."""
    m = view.numbers("m")
    deterministics, regressors = _numbers_of_terms(view)
    of_all_runs = Figures(
        m=m,
        horizon=np.where(np.isnan(view.horizons), m, view.horizons),
        deterministics=deterministics,
        regressors=regressors,
        margin=view.margins,
        autocorrelation=view.numbers("autocorrelation"),
        long_run_variance=view.numbers("long_run_variance"),
        residual_scale=view.numbers("residual_scale"),
        critical_value=view.numbers("critical_value"),
        pooled_line_se=view.numbers("pooled_line_se"),
        n_set_aside=view.numbers("n_set_aside"),
    )
    table = np.array(of_all_runs)  # (figure, run)
    shifts = np.full(view.n_runs, np.nan)
    for runs, components in view.pipelines:
        shifts[runs] = shifts_from(Figures(*table[:, runs]), components)
    return shifts


def shifts_from(figures: Figures, components: dict[str, Any]) -> Floats:
    """Return the detectable shifts of some calibrations that share their components.

    A component that the user wrote is given as None, and makes every shift NaN.
    """
    shifts = np.full(len(figures.m), np.nan)
    all_runs = _parameters(figures, components)
    is_known = np.isfinite(np.hstack(all_runs)).all(axis=1)
    if not (all(components.values()) and is_known.any()):
        return shifts
    runs = _Runs(*(column[is_known] for column in all_runs))
    scale = figures.residual_scale[is_known]
    margin = figures.margin[is_known]
    needed = scale * np.ravel(_shift(runs, components))
    if margin.any():
        past_margin = _past_the_margin(runs, margin, scale)
        needed = np.where(margin > 0, np.maximum(needed, past_margin), needed)
    shifts[is_known] = needed
    return shifts


@once_per_view
def corrected_rho(view: View) -> Floats:
    """Return each run's residual autocorrelation, corrected for its bias."""
    deterministics, regressors = _numbers_of_terms(view)
    rho = view.numbers("autocorrelation")
    return _unbiased(rho, deterministics + regressors, view.numbers("m"))


def _unbiased(rho: Floats, n_terms: Any, m: Floats) -> Floats:
    return np.asarray(rho + autocorrelation_bias(rho, n_terms, np.maximum(m, 1)))


@once_per_view
def _numbers_of_terms(view: View) -> tuple[Ints, Ints]:
    """Return each run's numbers of deterministic terms and of estimated slopes."""
    deterministics = np.array([n_deterministics(trend) for trend in view.trends])
    return deterministics, view.n_estimated()


def _parameters(figures: Figures, components: dict[str, Any]) -> _Runs:
    """Standardise the figures of some calibrations, and fit an AR(1) to each."""
    m = figures.m
    long_run = figures.long_run_variance / figures.residual_scale**2
    n_terms = figures.deterministics + figures.regressors
    rho = _unbiased(figures.autocorrelation, n_terms, m)
    rho = np.minimum(rho, 1 - 2 / np.maximum(m, 2))
    classes = {type(component) for component in components.values()}
    if RobustOLS in classes or AdaptiveResiduals in classes:
        # The autocorrelation includes the lone outliers that these set aside, so take
        # the rho that their long-run variance implies.
        rho = np.where(figures.n_set_aside > 0, (long_run - 1) / (long_run + 1), rho)
    pooled_se = np.nan_to_num(figures.pooled_line_se / figures.residual_scale)
    return _Runs(
        m=_column(m),
        horizon=_column(figures.horizon),
        deterministics=_column(figures.deterministics),
        regressors=_column(figures.regressors),
        rho=_column(np.maximum(rho, _LEAST_RHO)),
        estimated_long_run=_column(long_run),
        critical=_column(figures.critical_value),
        pooled_variance=_column(pooled_se**2),
    )


def _column(values: Any) -> Floats:
    return np.asarray(values, dtype=float)[:, None]


def _shift(runs: _Runs, components: dict[str, Any]) -> Any:
    """Return the detectable shift in residual standard deviations, or NaN."""
    statistic = components["statistic"]
    if isinstance(statistic, SquaredResiduals | KPSS | PartialSums):
        return _past_a_cumulative_sum(runs, components)
    # The other formulas hold only for a plain detector under a flat boundary.
    is_weighted = isinstance(components["boundary"], WeightedBoundary)
    if components["randomiser"].is_random or is_weighted:
        return np.nan
    if isinstance(statistic, GapMedians):
        return np.minimum(_past_a_median(runs), _past_the_jump(runs))
    if isinstance(statistic, ZScore):
        return _past_a_z_score(runs, statistic.rows)
    if isinstance(statistic, PageCusum):
        return _past_a_page_cusum(runs, statistic.allowance)
    if isinstance(statistic, SmoothedResiduals):
        return _past_a_smoothed_level(runs, statistic.weight)
    if isinstance(statistic, AdaptiveResiduals):
        as_level = _past_a_smoothed_level(runs, tuning.LEVEL_WEIGHT)
        return np.minimum(as_level, _past_the_drift(runs))
    return np.nan


# Statistics that look at recent rows


def _past_the_margin(runs: _Runs, margin: Floats, scale: Floats) -> Floats:
    """Return the shift, in y's units, that takes the median gap beyond the margin."""
    level = (margin / scale)[:, None]
    shift = _smoothed(level, _MEDIAN_WEIGHT, runs.rho, runs.n_after, runs.line_variance)
    # Noise can carry a smaller shift over the margin, but only for a moment.
    return np.asarray(np.maximum(scale * np.ravel(shift), margin))


def _past_a_page_cusum(runs: _Runs, allowance: float) -> Floats:
    """Return the shift at which Page's CUSUM of squared gaps reaches its boundary."""
    mean_square = allowance + runs.critical / runs.n_after
    squared_shift = np.maximum(mean_square * runs.prediction_scale**2 - 1, 0)
    noise = np.sqrt(runs.line_variance + runs.long_run / runs.n_after)
    return np.asarray(np.sqrt(squared_shift) + _Z * noise)


def _past_a_smoothed_level(runs: _Runs, weight: float) -> Floats:
    """Return the shift at which a weighted mean of the gaps reaches its boundary."""
    level = runs.critical * runs.prediction_scale
    return _smoothed(level, weight, runs.rho, runs.n_after, runs.line_variance)


def _past_the_drift(runs: _Runs) -> Floats:
    """Return the shift that the adaptive statistic finds in its slowly moving mean."""
    weight = tuning.DRIFT_WEIGHT
    error = np.sqrt(weight / (2 - weight) + runs.leverage)
    level = runs.critical * error / trust(runs.m)
    # So long a mean sees the noise as white, with the long-run variance.
    no_rho = np.zeros_like(runs.rho)
    shift = _smoothed(level, weight, no_rho, runs.n_after, runs.leverage)
    return np.asarray(shift * np.sqrt(runs.long_run))


def _variance_of_mean(rho: Floats, n: Any) -> Floats:
    """Return the variance of the mean of n rows of an AR(1) with unit variance."""
    edges = 2 * rho * (1 - rho**n) / (n * (1 - rho) ** 2)
    return np.asarray(((1 + rho) / (1 - rho) - edges) / n)


def _band_windows(runs: _Runs) -> Ints:
    """Return the lengths of the band's three windows, with shape (window, run, 1)."""
    by_run = np.array([band.windows(int(m)) for m in runs.m[:, 0]])
    return by_run.T[..., None]


def _past_a_window(runs: _Runs, level: Floats, rows: Any) -> Floats:
    """Return the shift at which the mean of a window of rows reaches a level."""
    weight = 2 / (rows + 1)  # an exponentially weighted mean of the same mean age
    return _smoothed(level, weight, runs.rho, runs.n_after, runs.line_variance)


def _past_a_median(runs: _Runs) -> Floats:
    """Return the least shift that takes one of the band's medians past its width."""
    estimated_line_variance = runs.estimated_long_run * runs.leverage
    shifts = []
    for rows, rule in zip(_band_windows(runs), band.WIDTH_RULES, strict=True):
        variance = _variance_of_mean(runs.rho, rows) + estimated_line_variance
        shift = _past_a_window(runs, runs.critical * rule.width(variance), rows)
        # A median moves only once the shift fills more than half of its window.
        shifts.append(np.where(runs.n_after > rows / 2, shift, np.inf))
    return np.asarray(np.min(shifts, axis=0))


def _past_the_jump(runs: _Runs) -> Floats:
    """Return the shift that the band finds as a jump."""
    rows = _band_windows(runs)[0]
    # The variance of the difference between the means of two windows in a row.
    variance = 4 * (
        _variance_of_mean(runs.rho, rows) - _variance_of_mean(runs.rho, 2 * rows)
    )
    # The jump must be large, and it must also end far enough from the line.
    jumping = runs.critical * band.jump_width(variance) + _Z * np.sqrt(variance)
    level_noise = np.sqrt(1 + runs.line_variance)
    landing = runs.critical * band.JUMP_LANDING + _Z * level_noise
    return np.where(runs.n_after > rows / 2, np.maximum(jumping, landing), np.inf)


def _past_a_z_score(runs: _Runs, rows: int) -> Floats:
    """Return the shift that keeps the gap beyond the boundary for some rows."""
    spread_in_window = np.sqrt(np.maximum(1 - _variance_of_mean(runs.rho, rows), 0))
    # Blom's approximation to the expected largest of so many standard normals.
    least_below_mean = special.ndtri((rows - 0.375) / (rows + 0.25)) * spread_in_window
    shift = _past_a_window(runs, runs.critical + least_below_mean, rows)
    return np.where(runs.n_after >= rows, shift, np.inf)


def _smoothed(
    level: Floats, weight: Any, rho: Floats, n_rows: Floats, line_variance: Floats
) -> Floats:
    """Return the shift at which an exponentially weighted mean reaches a level.

    The mean is of ``n_rows`` shifted rows of AR(1) noise. ``weight`` is that of the
    newest row.
    """
    decay = 1 - weight
    noise = np.sqrt(weight / (2 - weight) * (1 + rho * decay) / (1 - rho * decay))
    # A Gaussian series with first autocorrelation r crosses its mean upwards
    # arccos(r) / 2 pi times a row (Rice 1945; Kedem 1980). Its maximum is taken as that
    # of so many independent normals: about sqrt(2 log N), with a variance that falls
    # as 1 / (2 log N).
    autocorrelation = (decay + rho) / (1 + decay * rho)
    n_peaks = np.maximum(n_rows * np.arccos(autocorrelation) / (2 * np.pi), 1)
    highest_peak = np.sqrt(2 * np.log(n_peaks))
    uncertainty = np.sqrt(line_variance + noise**2 / (1 + 2 * np.log(n_peaks)))
    share_taken_up = 1 - decay**n_rows  # of the shift, by the last row
    return np.asarray(
        (level - highest_peak * noise + _Z * uncertainty) / share_taken_up
    )


# Statistics that sum over all monitored rows


def _past_a_cumulative_sum(runs: _Runs, components: dict[str, Any]) -> Floats:
    """Return the detectable shift of a statistic that sums over the monitored rows.

    Sums over rows are taken by the midpoint rule, on the intervals of `_GRID`.
    """
    statistic = components["statistic"]
    randomiser = components["randomiser"]
    rows = runs.n_after * _GRID  # since the shift
    widths = np.diff(rows, prepend=0)
    k = runs.horizon - runs.n_after + rows  # the monitoring step
    visible = _visible_share(components["estimator"], runs, rows - widths / 2)

    # Before its weight, the expected statistic is baseline + shift^2 * signal.
    if isinstance(statistic, SquaredResiduals):
        baseline = k
        signal = (visible**2 * widths).cumsum(axis=1)
    else:
        baseline = np.zeros_like(k)
        partial_sums = (visible * widths).cumsum(axis=1) - visible * widths / 2
        signal = (partial_sums**2 * widths).cumsum(axis=1)
    weight = _weight(statistic, runs, k)
    boundary = runs.critical * _boundary_shape(components["boundary"], k, runs.m)

    def reaches_boundary(shift: Floats) -> Any:
        detector = (baseline + shift**2 * signal) * weight / runs.estimated_long_run
        if isinstance(randomiser, GaussHermiteRandomiser):
            steps = mean_step(randomiser, detector, runs.m) * widths
            detector = steps.cumsum(axis=1) - steps / 2 - _Z * np.sqrt(k)
        return (detector >= boundary).any(axis=1, keepdims=True)

    # Partial sums also carry the line's error from before the shift.
    carried = 1 if isinstance(statistic, SquaredResiduals) else 2
    of_line = carried * runs.leverage * visible.mean(axis=1, keepdims=True) ** 2
    noise = np.sqrt(runs.long_run * (of_line + carried / runs.n_after))
    return np.asarray(_least_shift(reaches_boundary, len(k)) + _Z * noise)


def _weight(statistic: Any, runs: _Runs, k: Floats) -> Any:
    """Return the factor by which a cumulative statistic scales its sum at step k."""
    if isinstance(statistic, SquaredResiduals):
        gamma: Any = statistic.gamma
        if gamma == "paper":
            gamma = paper_gamma(statistic.delta, runs.m, runs.horizon)
        return squares_weight(k, runs.m, gamma)
    has_trend = runs.deterministics > 1
    if isinstance(statistic, KPSS):
        return kpss_weight(k, runs.m, statistic.gamma, has_trend)
    # Wagner and Wied divide by s^3, or by s^5 with a trend, at a share s of all rows.
    length = runs.m + runs.horizon
    power = np.where(has_trend, 5, 3)
    return length**-2 * (length / (runs.m + k)) ** power


def _boundary_shape(boundary: Any, k: Any, m: Any) -> Any:
    """Return the boundary at step k, as a multiple of its critical value."""
    if isinstance(boundary, WeightedBoundary):
        return boundary_shape(k, m, float(boundary.eta))
    return 1.0


def _visible_share(estimator: Any, runs: _Runs, rows: Floats) -> Any:
    """Return the share of a shift that the residuals still show, some rows later."""
    if not isinstance(estimator, OLS) or estimator.residuals == "fixed":
        return np.ones(rows.shape)
    before = 1 - rows / (runs.m + runs.horizon - runs.n_after + rows)
    # If a share b of the rows precede a unit step, its last residual is b about their
    # mean, and b (3 b - 2) about their least-squares trend.
    about_trend = before * (3 * before - 2)
    about_any_mean = before ** np.minimum(runs.deterministics, 1)
    visible = np.where(runs.deterministics > 1, about_trend, about_any_mean)
    # A slope that is refitted absorbs more. That exponent is fitted, not derived.
    n_refitted = runs.regressors * (estimator.residuals == "expanding")
    return visible * before ** (1.5 * n_refitted)


def _least_shift(is_enough: Callable[[Floats], Any], n_runs: int) -> Floats:
    """Find the least shift that is enough, by bisection on a log scale; else inf."""
    low = np.full((n_runs, 1), _SMALLEST_SHIFT)
    high = np.full((n_runs, 1), _LARGEST_SHIFT)
    is_possible = is_enough(high)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        suffices = is_enough(middle)
        low = np.where(suffices, low, middle)
        high = np.where(suffices, middle, high)
    return np.where(is_possible, np.sqrt(low * high), np.inf)
