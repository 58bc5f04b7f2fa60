"""The one loop behind backtests, live updates, bootstraps and simulations.

An engine runs any number of pipelines on series that have the same number m of
calibration rows and have reached the same monitoring step. If several pipelines begin
with the same components, those stages are computed only once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints, Keys, State
from pdmonitor._core import states as state_tools
from pdmonitor._core.calibration import Calibration, Fit
from pdmonitor._core.contract import Boundary, Component
from pdmonitor._core.draws import shares_alarmed
from pdmonitor._core.inputs import Block, SampleBlock
from pdmonitor._core.signs import Sign, SignStatistic, band_of, on_side, strongest
from pdmonitor._core.tolerance_band import RECENT_ROWS, monitored_gaps
from pdmonitor._core.wiring import Pipeline, Stages, Wiring
from pdmonitor._numeric import streams

# Temporary arrays of this many numbers stay in the processor's cache.
BLOCK_CELLS = 2**15
# Every pipeline keeps its paths in memory, so a block is made narrower for each further
# group of this many pipelines.
_PIPELINES_PER_BLOCK = 16


class Paths(NamedTuple):
    """One pipeline's output over a block. Each array broadcasts to (series, time)."""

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


class _StageOutputs:
    """The outputs of the stages over one block, each computed on first use.

    Computing an output advances the stage's state. So a stage that several pipelines
    share must be computed only once for each block.
    """

    __slots__ = ("_by_products", "_forms", "_outputs", "_states", "signs")

    def __init__(self, forms: dict[str, Any], states: dict[str, State]) -> None:
        self._forms = forms
        self._states = states
        self._outputs: dict[str, Floats] = {}
        self._by_products: dict[str, tuple[Bools | None, Floats | None]] = {}
        self.signs: dict[str, list[Sign]] = {}  # by the name of the statistic

    def of(self, name: str, block: Block) -> Floats:
        """Return the output of a stage."""
        if name not in self._outputs:
            form = self._forms[name]
            self._outputs[name] = form.step_block(self._states[name], block)
        return self._outputs[name]

    def statistic(self, name: str, block: Block) -> Floats:
        """Return the output of a statistic, and keep its signs if it has any."""
        form = self._forms[name]
        if name not in self._outputs and isinstance(form, SignStatistic):
            self.signs[name] = form._signs(self._states[name], block)
            self._outputs[name] = strongest(self.signs[name])
        return self.of(name, block)

    def by_products(self, name: str) -> tuple[Bools | None, Floats | None]:
        """Take out of a statistic's state the rows set aside and the latest slopes."""
        if name not in self._by_products:
            set_aside = self._states[name].pop("set_aside", None)
            window_beta = self._states[name].pop("window_beta", None)
            self._by_products[name] = set_aside, window_beta
        return self._by_products[name]

    def gaps(self, name: str, block: Block) -> Floats:
        """Return y's gaps from a line, preceded by the last ``RECENT_ROWS - 1``."""
        if name not in self._outputs:
            state = self._states[name]
            self._outputs[name] = monitored_gaps(state, block.y, block.x, block.k)
        return self._outputs[name]


@dataclass(slots=True)
class Engine:
    """The state of some series under a wiring, after ``k`` monitoring steps."""

    wiring: Wiring
    states: dict[str, State]
    keys: dict[str, Keys]  # of each randomiser's streams, as (series, 1, 1)
    k: int = 0

    @staticmethod
    def keys_for(wiring: Wiring, series_keys: Keys) -> dict[str, Keys]:
        """Return each randomiser's stream keys, from its seed and the series."""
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

        The series' ``labels`` are needed only if the margin differs between series.
        """
        calibration = Calibration(wiring, sample, labels)
        fits = [
            calibration.add(pipeline, names)
            for pipeline, names in zip(wiring.pipelines, wiring.stages, strict=True)
        ]
        keys = cls.keys_for(wiring, series_keys)
        return cls(wiring, calibration.finish(), keys), fits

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
        copies = max(1, len(self.wiring.stages) // _PIPELINES_PER_BLOCK)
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

        ``line_variance`` is the variance that the estimation error of pooled slopes
        gives the fitted line at each row.
        """
        wiring = self.wiring
        n_steps = y.shape[1]
        k = np.arange(self.k + 1.0, self.k + 1.0 + n_steps)
        outputs = _StageOutputs(wiring.forms, self.states)
        all_paths = []
        thresholds = []
        for pipeline, names in zip(wiring.pipelines, wiring.stages, strict=True):
            block = Block(k, y, x, _line_variance=line_variance)
            paths, threshold = self._advance_pipeline(pipeline, names, block, outputs)
            all_paths.append(paths)
            thresholds.append(threshold)
        if wiring.draws:
            all_paths = self._with_probabilities(k, y, x, all_paths, thresholds)
        self.k += n_steps
        return all_paths

    def _advance_pipeline(
        self, pipeline: Pipeline, names: Stages, block: Block, outputs: _StageOutputs
    ) -> tuple[Paths, Floats]:
        """Run one pipeline over a block, and return its paths and its threshold.

        The threshold is the boundary, but infinite while y is inside a tolerance band.
        """
        block.residual = outputs.of(names.estimator, block)
        block.statistic = outputs.statistic(names.statistic, block)
        set_aside, window_beta = outputs.by_products(names.statistic)
        boundary = outputs.of(names.boundary, block)
        # Only the randomiser may draw, so the block gets its keys after the boundary.
        block._keys = self.keys[names.randomiser]
        detector = outputs.of(names.randomiser, block)[..., 0]

        gap = None
        if self.wiring.has_gaps:
            gap = outputs.gaps(names.gap, block)[:, RECENT_ROWS - 1 :]

        outside = None
        threshold = boundary
        if pipeline.tolerance_band:
            outside = pipeline.tolerance_band.is_outside(
                outputs.gaps(names.gap, block),
                outputs.gaps(names.ols_gap, block),
                margins=self.states[names.alarm].get("margins"),
            )
            threshold = np.where(outside, boundary, np.inf)

        signs: Sequence[Sign] = ()
        band = None
        evidence = detector
        if pipeline.has_band:
            all_signs = outputs.signs[names.statistic]
            signs, band = self._signs_and_band(pipeline, names, all_signs, boundary)
            if pipeline.tolerance_band:  # which may rule out the signs on one side
                evidence = strongest(signs)

        self._record_alarms(names, evidence, boundary, outside)
        p_value = None
        if names.boundary in self.wiring.with_p_values:
            p_value = self._p_values(names, evidence, outside)

        paths = Paths(
            block.residual,
            block.statistic,
            detector,
            boundary,
            p_value=p_value,
            gap=gap,
            set_aside=set_aside,
            window_beta=window_beta,
            signs=signs,
            band=band,
        )
        return paths, threshold

    def _signs_and_band(
        self, pipeline: Pipeline, names: Stages, signs: list[Sign], boundary: Floats
    ) -> tuple[list[Sign], Floats]:
        """Return the signs that can raise an alarm, and the band's width in y's units.

        A tolerance band widens the band to its margin, and may ignore one side.
        """
        band = band_of(signs, boundary)
        tolerance_band = pipeline.tolerance_band
        if not tolerance_band:
            return signs, band
        margins = self.states[names.alarm].get("margins", tolerance_band.margin)
        return on_side(signs, tolerance_band.direction), np.maximum(band, margins)

    def _record_alarms(
        self, names: Stages, detector: Floats, boundary: Floats, outside: Bools | None
    ) -> None:
        """Store the step of the first crossing, for each series without an alarm yet.

        ``outside`` marks the rows outside the tolerance band, if there is one.
        """
        crossed = detector >= boundary
        if outside is not None:
            crossed &= outside
        if np.count_nonzero(crossed):
            alarm = self.states[names.alarm]
            is_new = crossed.any(axis=1) & (alarm["step"] == 0)
            first_step = self.k + 1 + crossed.argmax(axis=1)
            alarm["step"] = np.where(is_new, first_step, alarm["step"])

    def _p_values(
        self, names: Stages, detector: Floats, outside: Bools | None
    ) -> Floats:
        """Update the detector's running maximum, and return the p-values of that.

        ``outside`` marks the rows outside the tolerance band, if there is one.
        """
        alarm = self.states[names.alarm]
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
        all_paths: list[Paths],
        thresholds: list[Floats],
    ) -> list[Paths]:
        """Add to each pipeline's paths the share of draws that have alarmed so far."""
        shares = self._advance_draws(k, y, x, all_paths, thresholds)
        completed = []
        for names, paths in zip(self.wiring.stages, all_paths, strict=True):
            if names.crossings in shares:
                share = shares[names.crossings]
            else:
                # Without a random detector, the share is 0 before the alarm and then 1.
                step = self.states[names.alarm]["step"][:, None]
                share = np.asarray((step > 0) & (k >= step), dtype=float)
            completed.append(paths._replace(alarm_probability=share))
        return completed

    def _advance_draws(
        self,
        k: Floats,
        y: Floats,
        x: Floats,
        all_paths: list[Paths],
        thresholds: list[Floats],
    ) -> dict[str, Floats]:
        """Advance the further draws of the random detectors over a block.

        Return the shares that have alarmed, by the name of the ``crossings`` stage.
        """
        states = self.states
        # Pipelines that differ only in their threshold or their seed share their draws.
        blocks: dict[str, Block] = {}
        thresholds_by_draws: dict[str, dict[str, Floats]] = {}
        for names, paths, threshold in zip(
            self.wiring.stages, all_paths, thresholds, strict=True
        ):
            if names.crossings not in states:
                continue
            if names.draws not in blocks:
                blocks[names.draws] = Block(k, y, x, paths.residual, paths.statistic)
                thresholds_by_draws[names.draws] = {}
            thresholds_by_draws[names.draws][names.crossings] = threshold

        shares: dict[str, Floats] = {}
        for name, by_crossings in thresholds_by_draws.items():
            alarmed = shares_alarmed(
                self.wiring.forms[name],
                states[name],
                blocks[name],
                list(by_crossings.values()),
                [states[crossings] for crossings in by_crossings],
            )
            shares.update(zip(by_crossings, alarmed, strict=True))
        return shares


@dataclass(frozen=True)
class _Unreachable(Boundary):
    """An infinite boundary, for computing detectors without alarms."""

    def step_block(self, state: State, block: Block) -> Floats:
        return np.full(1, np.inf)


def without_boundary(
    upstream: Sequence[Component], sample: SampleBlock, keys: Keys | None = None
) -> Engine:
    """Return an engine that runs the four stages before a boundary and never alarms."""
    components: list[Any] = [*upstream, _Unreachable()]
    if keys is None:
        keys = np.zeros(len(sample.y), np.uint64)
    wiring = Wiring([Pipeline(*components)], alarms_only=True)
    engine, _ = Engine.calibrate(wiring, sample, keys)
    return engine


def highest_detector(
    engine: Engine, y: Floats, x: Floats, line_variance: Floats | None = None
) -> Floats:
    """Run an engine of one pipeline, and return the detector's maximum by series."""
    highest = np.full(len(y), -np.inf)
    for (paths,) in engine.run(y, x, line_variance):
        highest = np.maximum(highest, paths.detector.max(axis=1))
    return highest
