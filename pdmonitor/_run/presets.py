"""The methods, as presets of components, and the names that components go by."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pdmonitor._base.arguments import ARGUMENTS, names_of
from pdmonitor._base.errors import InputError, check_choice, check_count, check_number
from pdmonitor._core.contract import SLOTS, check_settings
from pdmonitor._core.tolerance_band import DIRECTIONS, ToleranceBand
from pdmonitor._core.wiring import Pipeline
from pdmonitor._run.settings import Settings, given
from pdmonitor.boundaries import (
    BootstrapBoundary,
    FixedBoundary,
    PersistentGapBoundary,
    RandomWalkBoundary,
    WagnerWiedBoundary,
    WeightedBoundary,
)
from pdmonitor.estimators import DOLS, FMOLS, IMOLS, OLS, RobustOLS
from pdmonitor.randomisers import GaussHermiteRandomiser, NoRandomiser
from pdmonitor.statistics import (
    KPSS,
    AdaptiveResiduals,
    GapMedians,
    PageCusum,
    PartialSums,
    RollingVarianceRatio,
    SmoothedResiduals,
    SquaredResiduals,
    ZScore,
)
from pdmonitor.variances import (
    AutoregressiveVariance,
    ConditionalVariance,
    KernelVariance,
)

NAMED: dict[str, dict[str, Any]] = {
    "estimator": {
        "ols": OLS(),
        "recursive": OLS("recursive"),
        "fixed": OLS("fixed"),
        "expanding": OLS("expanding"),
        "robust": RobustOLS(),
        "im": IMOLS(),
        "fm": FMOLS(),
        "dols": DOLS(),
    },
    "variance": {
        "bartlett": KernelVariance("bartlett"),
        "parzen": KernelVariance("parzen"),
        "quadratic-spectral": KernelVariance("quadratic-spectral"),
        "andrews": KernelVariance(bandwidth="andrews"),
        "conditional": ConditionalVariance(),
        "autoregressive": AutoregressiveVariance(),
    },
    "statistic": {
        "squared-residuals": SquaredResiduals(),
        "partial-sums": PartialSums(),
        "smoothed": SmoothedResiduals(),
        "page": PageCusum(),
        "adaptive": AdaptiveResiduals(),
        "kpss": KPSS(),
        "variance-ratio": RollingVarianceRatio(),
        "medians": GapMedians(),
        "z-score": ZScore(),
    },
    "randomiser": {"gauss-hermite": GaussHermiteRandomiser(), "none": NoRandomiser()},
    "boundary": {
        "weighted": WeightedBoundary(),
        "finite-sample": WeightedBoundary(critical="finite-sample"),
        "wagner-wied": WagnerWiedBoundary(),
        "bootstrap": BootstrapBoundary(),
        "random-walk": RandomWalkBoundary(),
        "persistent-gap": PersistentGapBoundary(),
        "fixed": FixedBoundary(),
    },
}

# Each method's estimator, variance, statistic, randomiser and boundary.
METHODS = {
    "randomised": ("ols", "bartlett", "squared-residuals", "gauss-hermite", "weighted"),
    "wagner-wied": ("im", "conditional", "partial-sums", "none", "wagner-wied"),
    "calibrated": ("robust", "autoregressive", "adaptive", "none", "bootstrap"),
    "reverse": ("fixed", "bartlett", "variance-ratio", "none", "random-walk"),
    "band": ("robust", "autoregressive", "medians", "none", "persistent-gap"),
    "z-score": ("fixed", "autoregressive", "z-score", "none", "fixed"),
}
# Arguments that set the field of their name on a preset or named component.
SHORT_FORMS = {
    argument.name: argument.short_form_for
    for argument in ARGUMENTS
    if argument.short_form_for
}
PIPELINE_ARGUMENTS = names_of(stage="pipeline")
BUILT_IN = {
    type(component).__name__: type(component)
    for named in NAMED.values()
    for component in named.values()
}


def assemble(point: Settings) -> tuple[Pipeline, set[str]]:
    """Build one pipeline; also return the names of the short forms that it used."""
    check_choice("method", point.method, METHODS)
    check_count("seed", point.seed, 0)
    short_forms = given(point, SHORT_FORMS)
    used: set[str] = set()
    chosen: dict[str, Any] = {"seed": int(point.seed)}  # type: ignore[arg-type]
    for slot, preset in zip(SLOTS, METHODS[str(point.method)], strict=True):
        component = getattr(point, slot)
        chosen[slot], applied = _component(slot, component, preset, short_forms)
        used |= applied
    tolerance_band = tolerance_band_of(point.margin, point.direction)
    if tolerance_band and is_reverse(point.method, chosen["boundary"]):
        raise InputError(
            f"{'direction' if point.margin is None else 'margin'}= is for methods "
            "that look for a break, and method='reverse' waits for cointegration to "
            "appear. Leave it out."
        )
    return Pipeline(**chosen, tolerance_band=tolerance_band), used


def _component(
    slot: str, component: Any, preset: str, short_forms: dict[str, Any]
) -> tuple[Any, set[str]]:
    """Return the component for a slot, and the names of the short forms set on it.

    ``component`` is the user's argument: a name, an object, or None for the preset.
    """
    for_slot = [name for name in short_forms if SHORT_FORMS[name] == slot]
    if component is None:
        # The autoregressive variance has no kernel, so kernel= or bandwidth=
        # replaces it with a kernel variance.
        component = "andrews" if preset == "autoregressive" and for_slot else preset
    if not isinstance(component, str):
        check_settings(component, slot)
        if for_slot:
            raise InputError(
                f"{for_slot[0]}= is a short form for the preset's {slot}, which "
                f"{slot}= replaces. Set it on your {type(component).__name__}."
            )
        return component, set()
    check_choice(slot, component, NAMED[slot])
    named = NAMED[slot][component]
    fields = {
        name: value for name, value in short_forms.items() if hasattr(named, name)
    }
    if fields:
        named = dataclasses.replace(named, **fields)
    return named, set(fields)


def is_reverse(method: Any, boundary: Any) -> bool:
    """Return whether a run waits for cointegration to appear, and not to break."""
    return method == "reverse" or isinstance(boundary, RandomWalkBoundary)


def tolerance_band_of(margin: Any, direction: Any) -> ToleranceBand | None:
    """Return the tolerance band of some arguments, or None if every crossing counts."""
    if direction is not None:
        check_choice("direction", direction, DIRECTIONS)
    if isinstance(margin, pd.Series):
        entries: list[tuple[Any, float]] = []
        for key, entry in margin.items():
            check_number(f"The margin of {key!r}", entry, 0)
            entries.append((key, float(entry)))
        return ToleranceBand(0.0, direction or "both", tuple(sorted(entries)))
    if margin is not None:
        check_number("margin", margin, 0)
    tolerance_band = ToleranceBand(float(margin or 0), direction or "both")
    return None if tolerance_band == ToleranceBand() else tolerance_band


def assemble_all(every_point: Sequence[Settings]) -> list[Pipeline]:
    """Build each point's pipeline, refusing a short form that none can use."""
    pipelines = []
    used: set[str] = set()
    for point in every_point:
        pipeline, short_forms = assemble(point)
        pipelines.append(pipeline)
        used |= short_forms
    unused = [name for name in given(every_point[0], SHORT_FORMS) if name not in used]
    if unused:
        name = unused[0]
        slot = SHORT_FORMS[name]
        owner = type(getattr(pipelines[0], slot)).__name__
        raise InputError(f"This method's {slot}, {owner}, has no {name}. Leave it out.")
    return pipelines
