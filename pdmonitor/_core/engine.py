"""The one loop behind backtests, live updates, bootstraps and simulations.

An engine carries series with the same m and step through any number of pipelines.
Pipelines that begin alike share those stages, which are computed once.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Bools, Floats, Ints, Keys, State
from pdmonitor._core import states as state_tools
from pdmonitor._core.contract import Boundary, Component
from pdmonitor._core.draws import shares_alarmed
from pdmonitor._core.inputs import Block, SampleBlock, ordinary_fit
from pdmonitor._core.signs import Sign, SignStatistic, band_of, on_side, strongest
from pdmonitor._core.tolerance_band import RECENT_ROWS, calibration_gaps, monitored_gaps
from pdmonitor._core.wiring import Pipeline, Stages, Wiring
from pdmonitor._numeric import streams
from pdmonitor._numeric.regression import autocorrelation, combine, dot

# Temporary arrays of this many numbers stay in the processor's cache.
BLOCK_CELLS = 2**15


class Paths(NamedTuple):
    """One pipeline's output over a block; each broadcasts to (series, time)."""

    residual: Floats
    statistic: Floats
    detector: Floats
    boundary: Floats
    alarm_probability: Floats | None = None
    p_value: Floats | None = None
    gap: Floats | None = None
    set_aside: Bools | None = None
    window_beta: Floats | None = None  # (series, regressor), at the last step
    signs: Sequence[Sign] = ()
    band: Floats | None = None


class Fit(NamedTuple):
    """What one pipeline's calibration found, for each series."""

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
    """Return an estimator's line, with the OLS constant and trend if it has none."""
    beta = estimate["beta"]
    if "level" not in estimate or "drift" not in estimate:
        return ordinary_fit(seen).line(beta)
    drift = estimate["drift"] + np.zeros(len(beta))
    level = estimate["level"] + estimate.get("leads", 0) * drift
    return {"beta": beta, "level": level, "drift": drift}


def fit_of(
    sample: SampleBlock, seen: SampleBlock, estimate: State, spread: State
) -> Fit:
    """Describe a calibration; ``seen`` is the sample from `after_estimator`."""
    line, ordinary = fitted_line(seen, estimate), ordinary_fit(seen)
    residual = estimate["residual"]
    if given := sample._unfilled:  # show the rows as they were, and not as filled in
        residual = residual + given.y - sample.y
        residual -= combine(line["beta"], given.x - sample.x)
    return Fit(
        line["beta"],
        residual,
        spread["long_run_variance"],
        spread["bandwidth"],
        autocorrelation(ordinary_fit(sample).residual),
        np.sqrt(dot(ordinary.residual, ordinary.residual) / sample.m),
        line["level"],
        line["drift"],
        estimate.get("set_aside"),
    )


def with_boundary(fit: Fit, state: State) -> Fit:
    """Add the boundary's critical value and regressor kinds to a fit."""
    given: Any = state.get("critical_value", state.get("threshold", np.nan))
    value = np.ravel(given)
    if value.dtype.kind not in "fi" or value.size not in (1, len(fit.beta)):
        value = np.full(1, np.nan)  # a user's entry of that name is something else
    return fit._replace(
        critical_value=value + np.zeros(len(fit.beta)),
        regressor_kind=state.get("regressor_kind"),
    )


@dataclass(slots=True)
class Engine:
    """The state of some series under a wiring, after ``k`` monitoring steps."""

    wiring: Wiring
    states: dict[str, State]
    keys: dict[str, Keys]  # of each randomiser's streams, as (series, 1, 1)
    k: int = 0

    @staticmethod
    def keys_for(wiring: Wiring, series_keys: Keys) -> dict[str, Keys]:
        """Combine the series' keys with each seed."""
        return {
            names.randomiser: streams.derive(seed_key, series_keys)[:, None, None]
            for names, seed_key in zip(wiring.stages, wiring.seed_keys, strict=True)
        }

    @classmethod
    def calibrate(
        cls,
        wiring: Wiring,
        sample: SampleBlock,
        series_keys: Keys,
        labels: Sequence[Any] = (),
    ) -> tuple["Engine", list[Fit]]:
        """Calibrate every stage; return the engine and each pipeline's fit.

        The series' ``labels`` are needed only for a margin by series.
        """
        states: dict[str, State] = {}
        samples: dict[str, SampleBlock] = {}
        described: dict[str, Fit] = {}
        gaps: dict[str, Floats] = {}

        def stage(name: str, seen: SampleBlock) -> State:
            if name not in states:
                states[name] = wiring.forms[name].calibrate_block(seen)
            return states[name]

        fits, n_series, given = [], len(sample.y), sample._unfilled or sample
        for pipeline, names in zip(wiring.pipelines, wiring.stages, strict=True):
            estimate = stage(names.estimator, sample)
            if names.estimator not in samples:
                samples[names.estimator] = after_estimator(sample, estimate)
                if wiring.has_gaps:
                    line = fitted_line(samples[names.estimator], estimate)
                    gaps[names.gap], states[names.gap] = calibration_gaps(
                        line, given.y, given.x
                    )
            spread = stage(names.variance, seen := samples[names.estimator])
            if pipeline.tolerance_band:
                # Other estimators' lines are noisier, and can drift out of a tolerance band
                # while y stays put. So y must be outside that of the OLS line too.
                line = ordinary_fit(seen).line(ordinary_fit(seen).beta)
                _, states[names.ols_gap] = calibration_gaps(line, given.y, given.x)
            variance = spread["long_run_variance"]
            if not (variance > 0).all():
                raise SeriesError(
                    "The long-run variance of the calibration residuals is not "
                    "positive. Choose another kernel or a smaller bandwidth.",
                    "zero-variance",
                )
            if names.variance not in described:
                fit = fit_of(sample, seen, estimate, spread)
                described[names.variance] = fit._replace(gap=gaps.get(names.gap))
            seen = dataclasses.replace(seen, long_run_variance=variance)
            stage(names.statistic, seen)
            stage(names.randomiser, seen)
            states[names.alarm] = {"step": np.zeros(n_series, dtype=np.int64)}
            if pipeline.tolerance_band and pipeline.tolerance_band.by_series:
                states[names.alarm]["margins"] = pipeline.tolerance_band.margins(labels)
            if wiring.draws and pipeline.randomiser.is_random:
                stage(names.draws, seen)
                crossed = np.zeros((n_series, wiring.draws), dtype=bool)
                states[names.crossings] = {"crossed": crossed}
            seen = dataclasses.replace(seen, upstream=pipeline.upstream)
            fits.append(
                with_boundary(described[names.variance], stage(names.boundary, seen))
            )
        for names in wiring.stages:  # no step needs these, and the fits have them
            states[names.boundary].pop("regressor_kind", None)
            for name in ("residual", "set_aside", "mended"):
                states[names.estimator].pop(name, None)
        return cls(wiring, states, cls.keys_for(wiring, series_keys)), fits

    def fork(self) -> "Engine":
        """Return a copy that can advance while this one stays as it is."""
        states = {name: state.copy() for name, state in self.states.items()}
        return Engine(self.wiring, states, self.keys, self.k)

    def take(self, series: Ints) -> "Engine":
        """Return the engine of some of the series."""
        states, keys = state_tools.take((self.states, self.keys), series)
        return Engine(self.wiring, states, keys, self.k)

    def repeat(self, series_keys: Keys) -> "Engine":
        """Return copies of the first series, each with its own random stream."""
        states = state_tools.take(self.states, np.zeros(len(series_keys), np.int64))
        keys = self.keys_for(self.wiring, series_keys)
        return Engine(self.wiring, states, keys, self.k)

    @classmethod
    def join(cls, engines: Sequence["Engine"]) -> "Engine":
        """Return one engine for several at the same step, or raise `UnlikeError`."""
        states, keys = state_tools.join([(each.states, each.keys) for each in engines])
        return cls(engines[0].wiring, states, keys, engines[0].k)

    def alarm_step(self, pipeline: int = 0) -> Ints:
        """Return the step of each series' first crossing, or 0 for none."""
        step: Ints = self.states[self.wiring.stages[pipeline].alarm]["step"]
        return step

    def block_width(self, n_series: int, cells: int | None = None) -> int:
        """Return how many steps to take at once."""
        copies = max(1, len(self.wiring.stages) // 16)
        return max(1, (cells or BLOCK_CELLS) // (n_series * copies))

    def run(
        self,
        y: Floats,
        x: Floats,
        line_variance: Floats | None = None,
        cells: int | None = None,
    ) -> Iterator[list[Paths]]:
        """Advance over any number of steps, yielding each block's paths."""
        width = self.block_width(len(y), cells)
        for first in range(0, y.shape[1], width):
            span = slice(first, first + width)
            variance = None if line_variance is None else line_variance[:, span]
            yield self.advance(y[:, span], x[..., span], variance)

    def advance(
        self, y: Floats, x: Floats, line_variance: Floats | None = None
    ) -> list[Paths]:
        """Advance over one block, and return each pipeline's paths.

        ``line_variance`` is what the error of pooled slopes adds to each row.
        """
        k = np.arange(self.k + 1.0, self.k + 1.0 + y.shape[1])
        forms, states = self.wiring.forms, self.states
        outputs: dict[str, Floats] = {}
        extras: dict[str, tuple[Any, Any]] = {}
        signs: dict[str, list[Sign]] = {}

        def stage(name: str, block: Block) -> Floats:
            if name not in outputs:
                outputs[name] = forms[name].step_block(states[name], block)
            return outputs[name]

        def statistic_stage(name: str, block: Block) -> Floats:
            if name not in outputs and isinstance(forms[name], SignStatistic):
                signs[name] = forms[name]._signs(states[name], block)
                outputs[name] = strongest(signs[name])
            return stage(name, block)

        def gaps(name: str) -> Floats:
            if name not in outputs:
                outputs[name] = monitored_gaps(states[name], y, x, k)
            return outputs[name]

        paths, thresholds = [], []
        for pipeline, names in zip(
            self.wiring.pipelines, self.wiring.stages, strict=True
        ):
            block = Block(k, y, x, _line_variance=line_variance)
            residual = block.residual = stage(names.estimator, block)
            statistic = block.statistic = statistic_stage(names.statistic, block)
            if names.statistic not in extras:
                extras[names.statistic] = (
                    states[names.statistic].pop("set_aside", None),
                    states[names.statistic].pop("window_beta", None),
                )
            boundary = stage(names.boundary, block)
            block._keys = self.keys[names.randomiser]
            detector = stage(names.randomiser, block)[..., 0]
            gap = outside = None
            if self.wiring.has_gaps:
                gap = gaps(names.gap)[:, RECENT_ROWS - 1 :]
            thresholds.append(boundary)
            if pipeline.tolerance_band:
                outside = pipeline.tolerance_band.is_outside(
                    gaps(names.gap),
                    gaps(names.ols_gap),
                    margins=states[names.alarm].get("margins"),
                )
                thresholds[-1] = np.where(outside, boundary, np.inf)
            found = residual, statistic, detector, boundary, None, None, gap
            own = Paths(*found, *extras[names.statistic])
            evidence = detector
            if pipeline.has_band:
                own = self._with_band(own, signs[names.statistic], pipeline, names)
                evidence = strongest(own.signs)
            p_value = self._compare(names, evidence, boundary, outside)
            paths.append(own._replace(p_value=p_value))
        if self.wiring.draws:
            paths = self._with_probabilities(k, y, x, paths, thresholds)
        self.k += y.shape[1]
        return paths

    def _with_band(
        self, paths: Paths, signs: list[Sign], pipeline: Pipeline, names: Stages
    ) -> Paths:
        """Add the signs that count, and the band that they and any margin allow."""
        band = band_of(signs, paths.boundary)
        if pipeline.tolerance_band:
            margins = self.states[names.alarm].get(
                "margins", pipeline.tolerance_band.margin
            )
            band = np.maximum(band, margins)
            signs = on_side(signs, pipeline.tolerance_band.direction)
        return paths._replace(signs=signs, band=band)

    def _compare(
        self, names: Stages, detector: Floats, boundary: Floats, outside: Bools | None
    ) -> Floats | None:
        """Record each series' first alarm, and return any p-values.

        ``outside`` marks the rows outside the tolerance band, if there is one.
        """
        alarm, crossed = self.states[names.alarm], detector >= boundary
        if outside is not None:
            crossed &= outside
        if np.count_nonzero(crossed):
            fresh = crossed.any(axis=1) & (alarm["step"] == 0)
            first = self.k + 1 + crossed.argmax(axis=1)
            alarm["step"] = np.where(fresh, first, alarm["step"])
        if names.boundary not in self.wiring.with_p_values:
            return None
        counted = detector if outside is None else np.where(outside, detector, -np.inf)
        peak = np.maximum(counted, alarm.get("peak", -np.inf))
        np.maximum.accumulate(peak, axis=1, out=peak)
        alarm["peak"] = peak[:, -1:].copy()
        form: Boundary = self.wiring.forms[names.boundary]
        if outside is None:
            return form.p_value(self.states[names.boundary], peak)
        # Until y first leaves the tolerance band there is no evidence, and so no peak.
        has_left = peak > -np.inf
        peak = np.where(has_left, peak, detector)
        return np.where(has_left, form.p_value(self.states[names.boundary], peak), 1.0)

    def _with_probabilities(
        self,
        k: Floats,
        y: Floats,
        x: Floats,
        paths: list[Paths],
        thresholds: list[Floats],
    ) -> list[Paths]:
        """Add the share of draws that have alarmed; inside a tolerance band none can."""
        states, stages = self.states, self.wiring.stages
        by_draws: dict[str, dict[str, Paths]] = {}
        for names, each, threshold in zip(stages, paths, thresholds, strict=True):
            if names.crossings in states:
                users = by_draws.setdefault(names.draws, {})
                users[names.crossings] = each._replace(boundary=threshold)
        shares: dict[str, Floats] = {}
        for name, users in by_draws.items():
            residual, statistic = next(iter(users.values()))[:2]
            found = shares_alarmed(
                self.wiring.forms[name],
                states[name],
                Block(k, y, x, residual, statistic),
                [each.boundary for each in users.values()],
                [states[crossings] for crossings in users],
            )
            shares.update(zip(users, found, strict=True))

        def share(names: Stages) -> Floats:
            if names.crossings in shares:
                return shares[names.crossings]
            # Without a random detector, the share is 0 before the alarm and then 1.
            step = states[names.alarm]["step"][:, None]
            return np.asarray((step > 0) & (k >= step), dtype=float)

        return [
            each._replace(alarm_probability=share(names))
            for names, each in zip(stages, paths, strict=True)
        ]


def after_estimator(sample: SampleBlock, estimate: State) -> SampleBlock:
    """Return the sample that the stages after an estimator calibrate on."""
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


@dataclass(frozen=True)
class _Unreachable(Boundary):
    """An infinite boundary, for computing detectors without alarms."""

    def step_block(self, state: State, block: Block) -> Floats:
        return np.full(1, np.inf)


def without_boundary(
    upstream: Sequence[Component], sample: SampleBlock, keys: Keys | None = None
) -> Engine:
    """Calibrate the four stages before a boundary."""
    stages: list[Any] = [*upstream, _Unreachable()]
    keys = np.zeros(len(sample.y), np.uint64) if keys is None else keys
    wiring = Wiring([Pipeline(*stages)], alarms_only=True)
    return Engine.calibrate(wiring, sample, keys)[0]


def highest_detector(
    engine: Engine, y: Floats, x: Floats, line_variance: Floats | None = None
) -> Floats:
    """Run an engine, and return each series' largest detector."""
    highest = np.full(len(y), -np.inf)
    for (paths,) in engine.run(y, x, line_variance):
        highest = np.maximum(highest, paths.detector.max(axis=1))
    return highest
