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
from pdmonitor._core.wiring import Wiring
from pdmonitor._diagnostics.samples import Case, measure_samples
from pdmonitor._frames.foreign import Frame, as_pandas
from pdmonitor._numeric import regressors, streams
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import combine, mean_and_error, regress
from pdmonitor._run.dataset import run_coordinates, stamp
from pdmonitor._run.plan import Job, layout_of, make_plan
from pdmonitor._run.settings import (
    Correction,
    Pairs,
    Regressors,
    SharedOptions,
    settings_of,
)
from pdmonitor.boundaries import RandomWalkBoundary
from pdmonitor.boundaries._bootstrap_samples import Futures, StableSamples

KINDS = ("shift", "slope", "lost cointegration")
_METHODS = ["randomised", "wagner-wied", "calibrated"]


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
    """Measure false alarms, power and delay on futures of the calibration sample.

    The sample is continued to the horizon by the model of `BootstrapBoundary`,
    without a break and with each kind and size of break from halfway. So for the
    calibrated method the false-alarm rate is no independent check. No row from
    ``start`` on is read.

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
        The number of futures. To set that of a threshold, give ``boundary``.
    by, pairs, correction, executor, progress
        As for `backtest`.
    **options
        As for `monitor`, sweeps included. ``method`` defaults to the three that
        look for breaks, and ``horizon`` to the number of calibration rows.

    Returns
    -------
    xarray.Dataset
        ``false_alarm_rate``, and by ``kind`` and ``size`` the ``power`` (the share
        of futures that alarm) and ``delay`` (the mean number of rows from the break
        to an alarm after it). Each has a standard error, with the suffix ``_se``.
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
    check_count("replications", replications, 2, 10**6)
    listed = _checked_sizes(sizes)
    df = as_pandas(df)
    plan, source, starts = make_plan(df, layout_of(df, settings), settings)
    if any(isinstance(each.boundary, RandomWalkBoundary) for each in plan.pipelines):
        raise InputError(
            "power() continues a cointegrated sample, and method='reverse' starts from "
            "one that is not. Use pm.simulate with alternative='cointegrates'."
        )
    runs = plan.n_points, len(source.labels)
    size = 8 * plan.n_points * len(KINDS) * len(listed) * max(4 * runs[1], replications)
    check_bytes(
        size, "These futures", "Use fewer sizes or replications, or a smaller sweep."
    )
    measure = functools.partial(_measure, listed, replications)
    outcomes = measure_samples(plan, source, starts, measure, executor)
    errors = [each.error for row in outcomes for each in row]
    if all(errors):
        raise InputError(in_series(source.labels[0], errors[0]))
    found = _blank(runs, len(listed))
    for point, series in np.ndindex(*runs):
        for name, values in outcomes[point][series].figures.items():
            found[name][point, series] = values
    found["status"] = np.reshape([e.status if e else "ok" for e in errors], runs)
    found["m"] = np.array([[each.m for each in row] for row in outcomes])
    found["nominal_alpha"] = np.repeat(
        [[p.alpha] for p in plan.pipelines], runs[1], axis=1
    )
    coords, dimension = run_coordinates(plan, source.labels, [*found, "kind", "size"])
    shape = tuple(map(len, coords.values()))
    variables = {
        name: (
            (*coords, *("kind", "size")[: v.ndim - 2]),
            v.reshape(shape + v.shape[2:]),
        )
        for name, v in found.items()
    }
    labels = coords | {"kind": list(KINDS), "size": listed}
    return xr.Dataset(
        variables,
        labels,
        stamp(plan, dimension, runs[1]) | {"replications": replications},
    )


def _checked_sizes(sizes: Any) -> list[float]:
    listed = list(sizes) if pd.api.types.is_list_like(sizes) else [sizes]
    for size in listed or [None]:  # an empty list is refused as None is
        check_number("Each of sizes", size, 0, 1e6, exclusive=True)
    return sorted(set(map(float, listed)))


def _blank(runs: tuple[int, int], n_sizes: int) -> dict[str, Any]:
    """Return the result's arrays for (points, series) runs, filled with NaN."""
    by_break = [
        f"{name}{suffix}" for name in ("power", "delay") for suffix in ("", "_se")
    ]
    per_run = "false_alarm_rate", "false_alarm_rate_se", "residual_scale", "n_steps"
    return {
        name: np.full((*runs, len(KINDS), n_sizes), np.nan) for name in by_break
    } | {name: np.full(runs, np.nan) for name in per_run}


def _measure(sizes: list[float], total: int, case: Case) -> list[dict[str, Any]]:
    label = case.rows.labels[case.batch.series[0]]
    return _Experiment(case.sample, sizes).measure(case.job, total, label)


class _Experiment:
    """The futures of one calibration sample, with breaks added from halfway."""

    def __init__(self, sample: SampleBlock, sizes: list[float]) -> None:
        self.sample, self.sizes = sample, sizes
        self.horizon = sample.closed_horizon("power()")
        self.n_stable = self.horizon // 2
        check_simulated_rows(self.horizon, self.horizon)
        y, x, _ = without_outliers(sample.y, sample.x, sample.trend, sample.m)
        fit, (kinds,) = regress(y, x, sample.trend), regressors.kinds_of(x)
        self.line, self.scale = fit.line(fit.beta), float(fit.residual.std())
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

    def _breaks(self, futures: Futures, sign: int) -> Iterator[Floats]:
        """Yield the error after the break: without one, then by kind and size."""
        e, x, shocks = (each[..., self.n_stable :] for each in futures[:3])
        last = (
            futures.e[:, self.n_stable - 1, None] if self.n_stable else self.model.e[-1]
        )
        rotation = combine(self.slope_change, x - self.centre)
        walk = shocks.cumsum(axis=1)
        yield e
        yield from (e + sign * size * self.scale for size in self.sizes)
        yield from (e + sign * size * self.scale * rotation for size in self.sizes)
        yield from (last + size * walk for size in self.sizes)

    def _alarm_steps(self, engine: Engine, futures: Futures) -> Ints:
        """Return the alarm steps as (pipeline, scenario, future), or 0 for no alarm.

        The rows before the break are monitored once, for all scenarios.
        """
        n_stable, x, m = self.n_stable, futures.x, self.sample.m
        i = np.arange(m + 1.0, m + self.horizon + 1)
        line, early_variance, late_variance = futures.line(self.line, i), None, None
        if futures.line_variance is not None:
            early_variance, late_variance = np.split(
                futures.line_variance, [n_stable], axis=1
            )
        early_y = (line + futures.e)[:, :n_stable]
        for _ in engine.run(early_y, x[..., :n_stable], early_variance):
            pass

        def alarm_steps(e: Floats) -> list[Ints]:
            branch = engine.fork()
            late_y = line[:, n_stable:] + e
            for _ in branch.run(late_y, x[..., n_stable:], late_variance):
                pass
            return list(map(branch.alarm_step, range(len(signs))))

        signs = [
            -1
            if each.tolerance_band and each.tolerance_band.direction == "below"
            else 1
            for each in engine.wiring.pipelines
        ]
        steps = {
            sign: np.array(list(map(alarm_steps, self._breaks(futures, sign))))
            for sign in set(signs)
        }
        return np.array([steps[sign][:, n] for n, sign in enumerate(signs)])

    def measure(self, job: Job, total: int, label: Any) -> list[dict[str, Any]]:
        """Return the figures of each of a job's points."""
        wiring = Wiring(job.model.wiring.pipelines, alarms_only=True)
        keys = streams.family("power randomiser", total)
        engine, parts = Engine.calibrate(wiring, self.sample, keys[:1], [label])[0], []
        for span, futures in self.model.draw(total, self.horizon, "power"):
            parts.append(self._alarm_steps(engine.repeat(keys[span]), futures))
        return list(map(self._figures, np.concatenate(parts, axis=2)))

    def _figures(self, steps: Ints) -> dict[str, Any]:
        """Return alarm rates and delays from (scenario, future) alarm steps."""
        rates = mean_and_error((steps > 0).astype(float))
        delays = mean_and_error(
            np.where(steps > self.n_stable, steps - self.n_stable - 1, np.nan)
        )
        figures: dict[str, Any] = {
            "residual_scale": self.scale,
            "n_steps": self.horizon,
        }
        for suffix, rate, delay in zip(("", "_se"), rates, delays, strict=True):
            figures[f"false_alarm_rate{suffix}"] = rate[0]
            for name, values in (("power", rate), ("delay", delay)):
                figures[name + suffix] = by_break = values[1:].reshape(len(KINDS), -1)
                if not self.slope_change.any():  # there is no slope to break
                    by_break[KINDS.index("slope")] = np.nan
        return figures
