"""Calibrating the stages of some pipelines, and describing what each one found."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Bools, Floats, State
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._core.tolerance_band import calibration_gaps
from pdmonitor._core.wiring import Pipeline, Stages, Wiring
from pdmonitor._numeric.regression import autocorrelation, combine, dot


class Fit(NamedTuple):
    """The estimates from one pipeline's calibration, with an entry for each series."""

    beta: Floats
    residual: Floats
    long_run_variance: Floats
    bandwidth: Floats
    autocorrelation: Floats
    residual_scale: Floats
    intercept: Floats
    trend_slope: Floats
    set_aside: Bools | None = None
    critical_value: Any = None
    regressor_kind: Any = None
    gap: Any = None
    beta_given: Any = None
    own_beta: Any = None
    pooled_from: Any = None
    pooled_se: Any = None
    pooled_line_se: Any = None


def fitted_line(seen: SampleBlock, estimate: State) -> State:
    """Return the slopes, intercept and trend slope in an estimator's state.

    If the estimator reports slopes only, OLS gives the intercept and the trend slope.
    ``seen`` is the sample that `after_estimator` returns.
    """
    beta = estimate["beta"]
    if "level" not in estimate or "drift" not in estimate:
        return ordinary_fit(seen).line(beta)
    drift = estimate["drift"] + np.zeros(len(beta))
    # An estimator with leads dates its intercept late by as many rows.
    level = estimate["level"] + estimate.get("leads", 0) * drift
    return {"beta": beta, "level": level, "drift": drift}


def fit_of(
    sample: SampleBlock, seen: SampleBlock, estimate: State, variance_state: State
) -> Fit:
    """Collect the estimates in the initial states of an estimator and a variance.

    ``seen`` is the sample that `after_estimator` returns.
    """
    line = fitted_line(seen, estimate)
    ols_residual = ordinary_fit(seen).residual
    residual = estimate["residual"]
    unfilled = sample._unfilled
    if unfilled is not None:
        # Users see the residuals of their own data, and not of the filled-in rows.
        residual = residual + unfilled.y - sample.y
        residual -= combine(line["beta"], unfilled.x - sample.x)
    return Fit(
        beta=line["beta"],
        residual=residual,
        long_run_variance=variance_state["long_run_variance"],
        bandwidth=variance_state["bandwidth"],
        autocorrelation=autocorrelation(ordinary_fit(sample).residual),
        residual_scale=np.sqrt(dot(ols_residual, ols_residual) / sample.m),
        intercept=line["level"],
        trend_slope=line["drift"],
        set_aside=estimate.get("set_aside"),
    )


def with_boundary(fit: Fit, state: State) -> Fit:
    """Add the boundary's critical value and regressor kinds to a fit."""
    reported: Any = state.get("critical_value", state.get("threshold", np.nan))
    value = np.ravel(reported)
    if value.dtype.kind not in "fi" or value.size not in (1, len(fit.beta)):
        # A user's boundary may keep something else under the same key.
        value = np.full(1, np.nan)
    return fit._replace(
        critical_value=value + np.zeros(len(fit.beta)),
        regressor_kind=state.get("regressor_kind"),
    )


class Calibration:
    """Builds the initial states of a wiring's stages, calibrating each stage once."""

    def __init__(
        self, wiring: Wiring, sample: SampleBlock, labels: Sequence[Any]
    ) -> None:
        self.wiring = wiring
        self.sample = sample
        self.labels = labels
        self.states: dict[str, State] = {}
        # These hold what pipelines share, by the name of the stage that it depends on.
        self._samples_by_estimator: dict[str, SampleBlock] = {}
        self._gaps_by_estimator: dict[str, Floats] = {}
        self._fits_by_variance: dict[str, Fit] = {}

    def add(self, pipeline: Pipeline, names: Stages) -> Fit:
        """Calibrate those stages of a pipeline that are new, and return its fit."""
        seen = self._estimator(names)
        variance_state = self._stage(names.variance, seen)
        if pipeline.tolerance_band:
            # Other estimators' lines are noisier than that of OLS, and can drift away
            # while y stays put. So y must also leave the band around the OLS line.
            ols = ordinary_fit(seen)
            self._start_gaps(names.ols_gap, ols.line(ols.beta))
        variance = variance_state["long_run_variance"]
        _require_positive(variance)
        fit = self._fit(names, seen)

        seen = dataclasses.replace(seen, long_run_variance=variance)
        self._stage(names.statistic, seen)
        self._stage(names.randomiser, seen)
        self._start_alarms(pipeline, names, seen)

        seen = dataclasses.replace(seen, upstream=pipeline.upstream)
        return with_boundary(fit, self._stage(names.boundary, seen))

    def finish(self) -> dict[str, State]:
        """Return the states, without the entries that only the fits needed."""
        for names in self.wiring.stages:
            self.states[names.boundary].pop("regressor_kind", None)
            for key in ("residual", "set_aside", "mended"):
                self.states[names.estimator].pop(key, None)
        return self.states

    def _stage(self, name: str, seen: SampleBlock) -> State:
        """Return a stage's initial state, calibrating it on first use."""
        if name not in self.states:
            self.states[name] = self.wiring.forms[name].calibrate_block(seen)
        return self.states[name]

    def _estimator(self, names: Stages) -> SampleBlock:
        """Calibrate the estimator, and return the sample that later stages see."""
        if names.estimator not in self._samples_by_estimator:
            estimate = self._stage(names.estimator, self.sample)
            seen = after_estimator(self.sample, estimate)
            self._samples_by_estimator[names.estimator] = seen
            if self.wiring.has_gaps:
                gaps = self._start_gaps(names.gap, fitted_line(seen, estimate))
                self._gaps_by_estimator[names.estimator] = gaps
        return self._samples_by_estimator[names.estimator]

    def _start_gaps(self, name: str, line: State) -> Floats:
        """Store the state that follows y's gap from a line; return the gaps so far."""
        given = self.sample._unfilled or self.sample
        gaps, self.states[name] = calibration_gaps(line, given.y, given.x)
        return gaps

    def _fit(self, names: Stages, seen: SampleBlock) -> Fit:
        """Return the part of a fit that the estimator and the variance determine."""
        if names.variance not in self._fits_by_variance:
            estimate = self.states[names.estimator]
            fit = fit_of(self.sample, seen, estimate, self.states[names.variance])
            gaps = self._gaps_by_estimator.get(names.estimator)
            self._fits_by_variance[names.variance] = fit._replace(gap=gaps)
        return self._fits_by_variance[names.variance]

    def _start_alarms(
        self, pipeline: Pipeline, names: Stages, seen: SampleBlock
    ) -> None:
        """Store the states that record the first alarm of each series and draw."""
        n_series = len(self.sample.y)
        alarm: State = {"step": np.zeros(n_series, dtype=np.int64)}
        if pipeline.tolerance_band and pipeline.tolerance_band.by_series:
            alarm["margins"] = pipeline.tolerance_band.margins(self.labels)
        self.states[names.alarm] = alarm
        if self.wiring.draws and pipeline.randomiser.is_random:
            self._stage(names.draws, seen)
            crossed = np.zeros((n_series, self.wiring.draws), dtype=bool)
            self.states[names.crossings] = {"crossed": crossed}


def _require_positive(long_run_variance: Floats) -> None:
    if not (long_run_variance > 0).all():
        raise SeriesError(
            "The long-run variance of the calibration residuals is not "
            "positive. Choose another kernel or a smaller bandwidth.",
            "zero-variance",
        )


def after_estimator(sample: SampleBlock, estimate: State) -> SampleBlock:
    """Return the sample on which the stages after an estimator are calibrated.

    It has the estimator's residuals, and any rows that the estimator interpolated.
    """
    if "mended" not in estimate:
        return dataclasses.replace(sample, residual=estimate["residual"])
    y, x, residual = estimate["mended"]
    return SampleBlock(
        y,
        x,
        sample.trend,
        sample.horizon,
        residual,
        _pooled=sample._pooled,
        _unfilled=sample._unfilled,
    )
