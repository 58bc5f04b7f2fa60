"""A monitor's size, power and delay on simulated continuations of the user's data."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, check_count, check_number
from pdmonitor._base.limits import check_bytes, check_simulated_rows
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Floats, Ints
from pdmonitor._core.engine import Engine
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._core.wiring import Pipeline, Wiring
from pdmonitor._diagnostics.samples import Case, Outcome, measure_samples
from pdmonitor._frames.foreign import Frame, as_pandas
from pdmonitor._frames.sources import Source
from pdmonitor._numeric import regressors, streams
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import combine, mean_and_error, regress
from pdmonitor._results.power import BY_BREAK
from pdmonitor._run.dataset import run_coordinates, stamp
from pdmonitor._run.plan import Job, Plan, layout_of, make_plan
from pdmonitor._run.settings import (
    Correction,
    Pairs,
    Regressors,
    SharedOptions,
    settings_of,
)
from pdmonitor.boundaries import RandomWalkBoundary
from pdmonitor.boundaries._bootstrap_samples import BootstrapSamples, StableSamples

KINDS = ("shift", "slope", "lost cointegration")
_METHODS = ["randomised", "wagner-wied", "calibrated"]
_MOST_REPLICATIONS = 10**6
_LARGEST_SIZE = 1e6
_BY_RUN = ("false_alarm_rate", "false_alarm_rate_se", "residual_scale", "n_steps")


def power(
    df: Frame,
    y: Hashable = None,
    x: Regressors = None,
    start: Any = None,
    *,
    sizes: Sequence[float] = (0.5, 1, 2, 3, 5, 10),
    replications: int = 500,
    by: Hashable = None,
    pairs: Pairs = None,
    correction: Correction = None,
    executor: Any = None,
    progress: bool = True,
    **options: Unpack[SharedOptions],
) -> xr.Dataset:
    """Measure false alarms, power and delay on bootstrap samples of your data.

    Each bootstrap sample continues the calibration sample to the horizon, by the model
    of `BootstrapBoundary`. It is monitored without a break, and with each kind and size
    of break from halfway. The calibrated method takes its threshold from the same
    model, so its false-alarm rate is no independent check. No row from ``start`` on is
    read.

    Parameters
    ----------
    df, y, x
        As for `monitor`.
    start : optional
        The rows before it calibrate; by default all rows.
    sizes : list of float, default (0.5, 1, 2, 3, 5, 10)
        A "shift" adds this many standard deviations of the calibration residuals. A
        "slope" break rotates the line about the regressors' means, by that much for
        one standard deviation of the regressors. After "lost cointegration" the
        error is a random walk, whose steps are its innovations times the size.
        Under ``direction="below"`` the shifts are downward.
    replications : int, default 500
        The number of bootstrap samples. To set the number from which a threshold is
        computed, give ``boundary``.
    by, pairs, correction, executor, progress
        As for `backtest`.
    **options
        As for `monitor`, sweeps included. ``method`` defaults to the three that
        look for breaks, and ``horizon`` to the number of calibration rows.

    Returns
    -------
    xarray.Dataset
        ``false_alarm_rate``, and by ``kind`` and ``size`` the ``power`` (the share
        of bootstrap samples that alarm) and ``delay`` (the mean number of rows from the
        break to an alarm after it). Each has a standard error, with the suffix ``_se``.
        ``ds.cointmon`` gives its ``summary``, ``plot`` and ``advice``.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> ds = pm.power(df, "WTI", "Brent", "2005-01", sizes=[1, 3], replications=100)
    >>> shifts = ds["power"].sel(kind="shift")
    >>> shifts.to_pandas().round(2)  # doctest: +NORMALIZE_WHITESPACE
    size          1.0   3.0
    method
    randomised   0.03  0.06
    wagner-wied  0.20  0.71
    calibrated   0.25  0.79
    """
    fixed: dict[str, Any] = {
        "by": by,
        "pairs": pairs,
        "correction": correction,
        "draws": 0,
        "progress": progress,
        "chunk_size": 1,
    }
    if options.get("method") is None:
        fixed["method"] = _METHODS
    settings = settings_of(
        "power", options, y=y, x=x, start=start, keep="summary", **fixed
    )
    check_count("replications", replications, 2, _MOST_REPLICATIONS)
    break_sizes = _checked_sizes(sizes)
    df = as_pandas(df)
    plan, source, starts = make_plan(df, layout_of(df, settings), settings)
    if any(
        isinstance(pipeline.boundary, RandomWalkBoundary) for pipeline in plan.pipelines
    ):
        raise InputError(
            "power() continues a cointegrated sample, and method='reverse' starts from "
            "one that is not. Use pm.simulate with alternative='cointegrates'."
        )
    n_breaks = len(KINDS) * len(break_sizes)
    # The larger of the result and one series' alarm steps decides the memory needed.
    values_per_break = max(len(BY_BREAK) * len(source.labels), replications)
    check_bytes(
        8 * plan.n_points * n_breaks * values_per_break,
        "These futures",
        "Use fewer sizes or replications, or a smaller sweep.",
    )
    measure = functools.partial(_measure, break_sizes, replications)
    outcomes = measure_samples(plan, source, starts, measure, executor)
    errors = [outcome.error for by_series in outcomes for outcome in by_series]
    if all(errors):
        raise InputError(in_series(source.labels[0], errors[0]))
    arrays = _arrays(plan, outcomes, len(break_sizes))
    return _dataset(plan, source, arrays, break_sizes, replications)


def _checked_sizes(sizes: Any) -> list[float]:
    """Check the sizes of break, and return the distinct ones in rising order."""
    listed = list(sizes) if pd.api.types.is_list_like(sizes) else [sizes]
    for size in listed or [None]:  # an empty list is refused as None is
        check_number("Each of sizes", size, 0, _LARGEST_SIZE, exclusive=True)
    return sorted({float(size) for size in listed})


def _arrays(plan: Plan, outcomes: list[list[Outcome]], n_sizes: int) -> dict[str, Any]:
    """Gather the outcomes in arrays whose first axes are (sweep point, series).

    The figures of a run that failed are NaN.
    """
    n_series = len(outcomes[0])
    shape = (plan.n_points, n_series)
    arrays: dict[str, Any] = {}
    for name in BY_BREAK:
        arrays[name] = np.full((*shape, len(KINDS), n_sizes), np.nan)
    for name in _BY_RUN:
        arrays[name] = np.full(shape, np.nan)
    statuses = []
    calibration_lengths = []
    for point, series in np.ndindex(*shape):
        m, figures, error = outcomes[point][series]
        for name, values in figures.items():
            arrays[name][point, series] = values
        statuses.append(error.status if error else "ok")
        calibration_lengths.append(m)
    arrays["status"] = np.reshape(statuses, shape)
    arrays["m"] = np.reshape(calibration_lengths, shape)
    levels = [[pipeline.alpha] for pipeline in plan.pipelines]
    arrays["nominal_alpha"] = np.repeat(levels, n_series, axis=1)
    return arrays


def _dataset(
    plan: Plan,
    source: Source,
    arrays: dict[str, Any],
    sizes: list[float],
    replications: int,
) -> xr.Dataset:
    """Label the arrays, with a dimension for each swept argument and for the series."""
    coords, dimension = run_coordinates(plan, source.labels, [*arrays, "kind", "size"])
    run_shape = tuple(len(labels) for labels in coords.values())
    variables = {}
    for name, values in arrays.items():
        break_dims = ("kind", "size") if name in BY_BREAK else ()
        shape = run_shape + values.shape[2:]
        variables[name] = (*coords, *break_dims), values.reshape(shape)
    return xr.Dataset(
        variables,
        coords | {"kind": list(KINDS), "size": sizes},
        stamp(plan, dimension, len(source.labels)) | {"replications": replications},
    )


def _measure(sizes: list[float], replications: int, case: Case) -> list[dict[str, Any]]:
    """Return one series' figures at each of a job's sweep points."""
    label = case.rows.labels[case.batch.series[0]]
    return _Experiment(case.sample, sizes).measure(case.job, replications, label)


def _sign_of_breaks(pipeline: Pipeline) -> int:
    """Return -1 for a monitor that alarms only below the line, and otherwise 1."""
    band = pipeline.tolerance_band
    return -1 if band and band.direction == "below" else 1


class _Experiment:
    """Bootstrap samples that continue one calibration, with breaks from halfway.

    A scenario is either no break, which comes first, or one kind and size of break.
    """

    def __init__(self, sample: SampleBlock, sizes: list[float]) -> None:
        self.sample = sample
        self.sizes = sizes
        self.horizon = sample.closed_horizon("power()")
        self.n_stable = self.horizon // 2
        check_simulated_rows(self.horizon, self.horizon)
        y, x, _ = without_outliers(sample.y, sample.x, sample.trend, sample.m)
        fit = regress(y, x, sample.trend)
        (kinds,) = regressors.kinds_of(x)
        self.line = fit.line(fit.beta)
        self.scale = float(fit.residual.std())
        aside = sample._unfilled.aside[0] if sample._unfilled else None
        self.model = StableSamples(
            x[0], fit.residual[0], sample.trend, list(kinds), sample._pooled, aside
        )
        self.centre = x.mean(axis=2, keepdims=True)
        is_stochastic = np.isin(kinds, (regressors.WANDERING, regressors.STATIONARY))
        # The change in each slope, in residual standard deviations, at a size of one.
        self.slope_change = (
            is_stochastic / np.sqrt(max(is_stochastic.sum(), 1)) / x.std(axis=2)
        )

    def _late_errors(self, samples: BootstrapSamples, sign: int) -> Iterator[Floats]:
        """Yield each scenario's regression errors, from the date of the break on."""
        n_stable = self.n_stable
        e = samples.e[..., n_stable:]
        yield e

        for size in self.sizes:
            yield e + sign * size * self.scale

        rotation = combine(self.slope_change, samples.x[..., n_stable:] - self.centre)
        for size in self.sizes:
            yield e + sign * size * self.scale * rotation

        last_stable = samples.e[:, n_stable - 1, None] if n_stable else self.model.e[-1]
        walk = samples.shocks[..., n_stable:].cumsum(axis=1)
        for size in self.sizes:
            yield last_stable + size * walk

    def _alarm_steps(self, engine: Engine, samples: BootstrapSamples) -> Ints:
        """Return the alarm steps as (pipeline, scenario, sample), or 0 for no alarm.

        The rows before the break are monitored once, for all scenarios.
        """
        n_stable = self.n_stable
        m = self.sample.m
        line = samples.line(self.line, np.arange(m + 1.0, m + self.horizon + 1))
        early_variance = late_variance = None
        if samples.line_variance is not None:
            early_variance, late_variance = np.split(
                samples.line_variance, [n_stable], axis=1
            )
        early_y = (line + samples.e)[:, :n_stable]
        for _ in engine.run(early_y, samples.x[..., :n_stable], early_variance):
            pass

        signs = [_sign_of_breaks(pipeline) for pipeline in engine.wiring.pipelines]

        def alarm_steps(late_e: Floats) -> list[Ints]:
            branch = engine.fork()
            late_y = line[:, n_stable:] + late_e
            for _ in branch.run(late_y, samples.x[..., n_stable:], late_variance):
                pass
            return [branch.alarm_step(pipeline) for pipeline in range(len(signs))]

        steps_by_sign = {
            sign: np.array([alarm_steps(e) for e in self._late_errors(samples, sign)])
            for sign in set(signs)
        }
        return np.array(
            [steps_by_sign[sign][:, pipeline] for pipeline, sign in enumerate(signs)]
        )

    def measure(self, job: Job, replications: int, label: Any) -> list[dict[str, Any]]:
        """Return the figures of each of a job's sweep points."""
        wiring = Wiring(job.model.wiring.pipelines, alarms_only=True)
        keys = streams.family("power randomiser", replications)
        engine, _ = Engine.calibrate(wiring, self.sample, keys[:1], [label])
        parts = []
        for span, samples in self.model.draw(replications, self.horizon, "power"):
            parts.append(self._alarm_steps(engine.repeat(keys[span]), samples))
        return [self._figures(steps) for steps in np.concatenate(parts, axis=2)]

    def _figures(self, steps: Ints) -> dict[str, Any]:
        """Return alarm rates and delays from (scenario, sample) alarm steps."""
        rate, rate_se = mean_and_error((steps > 0).astype(float))
        delays = np.where(steps > self.n_stable, steps - self.n_stable - 1, np.nan)
        delay, delay_se = mean_and_error(delays)
        return {
            "residual_scale": self.scale,
            "n_steps": self.horizon,
            "false_alarm_rate": rate[0],
            "false_alarm_rate_se": rate_se[0],
            "power": self._by_break(rate),
            "power_se": self._by_break(rate_se),
            "delay": self._by_break(delay),
            "delay_se": self._by_break(delay_se),
        }

    def _by_break(self, by_scenario: Floats) -> Floats:
        """Arrange the figures of the scenarios that have a break as (kind, size)."""
        by_break = by_scenario[1:].reshape(len(KINDS), -1)
        if not self.slope_change.any():  # there is no slope to break
            by_break[KINDS.index("slope")] = np.nan
        return by_break
