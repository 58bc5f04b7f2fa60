"""Finding mixtures of components whose false-alarm rate is not their alpha."""

import functools
import math
import warnings
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy import special

from pdmonitor._base.progress import showing_progress
from pdmonitor._core.adapters import is_built_in
from pdmonitor._core.engine import Engine
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._core.wiring import Pipeline, Wiring
from pdmonitor._numeric import streams
from pdmonitor.boundaries import FixedBoundary, RandomWalkBoundary, WeightedBoundary
from pdmonitor.boundaries._simulated import SimulatedBoundary
from pdmonitor.estimators import OLS
from pdmonitor.randomisers import GaussHermiteRandomiser, NoRandomiser
from pdmonitor.statistics import (
    KPSS,
    PartialSums,
    RollingVarianceRatio,
    SquaredResiduals,
)

# A user's component is tested on simulated stable samples. A sound monitor alarms in
# about alpha of them, and in some its detector comes near the boundary.
_SAMPLES = 60
_M = 100
_HORIZON = 120
# The share of alarms may exceed twice alpha by this, which is over 3 standard errors.
_EXCESS = 0.15
_FAR_BELOW = 0.2  # a detector that stays under this share of the boundary is too small
_REMEDY = (
    "Use boundary='bootstrap' with randomiser='none', as method='calibrated' does: the "
    "bootstrap finds the threshold for any statistic."
)


def mismatch(pipeline: Pipeline, method: str, trend: str, n_regressors: int) -> str:
    """Return why a pipeline's alpha is not its false-alarm rate, or "" if it is."""
    statistic = pipeline.statistic
    boundary = pipeline.boundary
    components = statistic, pipeline.randomiser, boundary
    names = [type(component).__name__ for component in components]
    opening = f"{names[0]}, {names[1]} and {names[2]} do not fit together"
    is_randomised = isinstance(pipeline.randomiser, GaussHermiteRandomiser)
    if is_randomised and isinstance(boundary, FixedBoundary):
        return (
            f"{opening}: even in stable data that detector wanders past any fixed "
            "boundary. For a rule on the z-score, add method='z-score'."
        )
    has_fixed_critical = isinstance(boundary, WeightedBoundary) and not isinstance(
        boundary.critical, str
    )
    claims_alpha = not (has_fixed_critical or math.isnan(pipeline.alpha))
    if not claims_alpha or isinstance(boundary, RandomWalkBoundary):
        return ""
    if isinstance(statistic, RollingVarianceRatio):
        return (
            f"{opening}, so alpha is not the false-alarm rate. That statistic waits "
            "for cointegration to appear: use method='reverse' with its own boundary."
        )
    if isinstance(boundary, SimulatedBoundary) or method == "reverse":
        return ""
    if all(is_built_in(component) for component in components):
        fault = _known_fault(pipeline)
        if not fault and not is_built_in(pipeline.variance):
            fault = _simulated_fault(pipeline, trend, n_regressors)
            opening = f"{type(pipeline.variance).__name__} does not fit {names[0]}"
    else:
        fault = _simulated_fault(pipeline, trend, n_regressors)
    if not fault:
        return ""
    return f"{opening}, so alpha is not the false-alarm rate: {fault} {_REMEDY}"


def _known_fault(pipeline: Pipeline) -> str:
    """Judge built-in components by what each boundary's theory assumes."""
    statistic = pipeline.statistic
    randomiser = pipeline.randomiser
    if not isinstance(pipeline.boundary, WeightedBoundary):
        if isinstance(statistic, PartialSums) and isinstance(randomiser, NoRandomiser):
            return ""
        return "that boundary holds only for PartialSums without a randomiser."
    if not isinstance(randomiser, GaussHermiteRandomiser):
        return "that boundary is made for the detector of GaussHermiteRandomiser."
    if not isinstance(statistic, SquaredResiduals | KPSS):
        return "that randomiser needs a statistic that tends to zero in stable data."
    return ""


def _simulated_fault(pipeline: Pipeline, trend: str, n_regressors: int) -> str:
    """Judge a user's components by their alarms on simulated stable data."""
    pipeline = replace(pipeline, seed=0, tolerance_band=None)
    if not is_built_in(pipeline.estimator):  # it may hold the slopes of real data
        pipeline = replace(pipeline, estimator=OLS("fixed"))
    try:
        hash(pipeline)
    except TypeError:  # settings such as lists or arrays
        return _simulate(pipeline, trend, n_regressors)
    key: Hashable = pipeline
    return _simulate_cached(key, trend, n_regressors)


def _simulate(pipeline: Pipeline, trend: str, n_regressors: int) -> str:
    """Run a pipeline on simulated stable samples; describe any fault, or return ""."""
    keys = streams.family("mixture trial", _SAMPLES)
    shape = n_regressors + 1, _M + _HORIZON
    positions = np.arange(math.prod(shape), dtype=np.uint64).reshape(shape)
    noise = special.ndtri(streams.uniforms(keys[:, None, None], positions))
    x = noise[:, 1:].cumsum(axis=2)
    y = x.sum(axis=1) + noise[:, 0]
    sample = SampleBlock(y[:, :_M], x[..., :_M], trend, _HORIZON)
    try:
        with showing_progress(False), warnings.catch_warnings(action="ignore"):
            engine, _ = Engine.calibrate(
                Wiring([pipeline], alarms_only=True), sample, keys
            )
            (paths,) = engine.advance(y[:, _M:], x[..., _M:])
    except Exception:  # a component may need its user's own kind of data
        return ""
    alarm_share = (engine.alarm_step() > 0).mean()
    if alarm_share > 2 * pipeline.alpha + _EXCESS:
        fault = "far too many simulated stable samples alarm."
        if isinstance(pipeline.randomiser, GaussHermiteRandomiser):
            fault += " The randomiser needs a statistic that tends to zero in them."
        return fault
    if (np.abs(paths.detector) < _FAR_BELOW * paths.boundary).all():
        return "in simulated stable samples the detector stays far below the boundary."
    return ""


_simulate_cached = functools.lru_cache(maxsize=256)(_simulate)
