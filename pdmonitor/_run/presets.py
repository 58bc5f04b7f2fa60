"""The methods, as presets of components, and the names that components go by."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

from pdmonitor._boundaries.bootstrap import BootstrapBoundary
from pdmonitor._boundaries.wagner_wied import WagnerWiedBoundary
from pdmonitor._boundaries.weighted import WeightedBoundary
from pdmonitor._components.corrected import DOLS, FMOLS, IMOLS
from pdmonitor._components.ols import OLS
from pdmonitor._components.randomisers import GaussHermiteRandomiser, NoRandomiser
from pdmonitor._components.robust import RobustOLS
from pdmonitor._components.standardised import (
    AdaptiveResiduals,
    PageCusum,
    SmoothedResiduals,
)
from pdmonitor._components.statistics import PartialSums, SquaredResiduals
from pdmonitor._components.variances import (
    AutoregressiveVariance,
    ConditionalVariance,
    KernelVariance,
)
from pdmonitor._contract import SLOTS, Boundary, check_settings
from pdmonitor._engine import Pipeline
from pdmonitor._errors import InputError, check_choice, check_count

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
        "conditional": ConditionalVariance(),
        "autoregressive": AutoregressiveVariance(),
    },
    "statistic": {
        "squared-residuals": SquaredResiduals(),
        "partial-sums": PartialSums(),
        "smoothed": SmoothedResiduals(),
        "page": PageCusum(),
        "adaptive": AdaptiveResiduals(),
    },
    "randomiser": {"gauss-hermite": GaussHermiteRandomiser(), "none": NoRandomiser()},
    "boundary": {
        "weighted": WeightedBoundary(),
        "finite-sample": WeightedBoundary(critical="finite-sample"),
        "wagner-wied": WagnerWiedBoundary(),
        "bootstrap": BootstrapBoundary(),
    },
}

METHODS = {
    "randomised": ("ols", "bartlett", "squared-residuals", "gauss-hermite", "weighted"),
    "wagner-wied": ("im", "conditional", "partial-sums", "none", "wagner-wied"),
    "calibrated": ("robust", "autoregressive", "adaptive", "none", "bootstrap"),
}
DEFAULT_METHOD = "randomised"
SHORT_FORMS = {"alpha": "boundary", "gamma": "statistic", "eta": "boundary"}
PIPELINE_ARGUMENTS = ("method", *SLOTS, *SHORT_FORMS, "seed")
BUILT_IN = {
    type(component).__name__: type(component)
    for named in NAMED.values()
    for component in named.values()
}


def assemble(settings: Mapping[str, Any]) -> tuple[Pipeline, set[str]]:
    """Build one pipeline; also return the short forms that it had a use for."""
    method, seed = settings.get("method", DEFAULT_METHOD), settings.get("seed", 0)
    check_choice("method", method, METHODS)
    check_count("seed", seed, 0)
    chosen: dict[str, Any] = {}
    used = set()
    for slot, preset in zip(SLOTS, METHODS[method], strict=True):
        component = settings.get(slot, preset)
        short = [name for name in settings if SHORT_FORMS.get(name) == slot]
        if isinstance(component, str):
            check_choice(slot, component, NAMED[slot])
            component = NAMED[slot][component]
            owned = {name: settings[name] for name in short if hasattr(component, name)}
            if owned:
                component = dataclasses.replace(component, **owned)
                used |= set(owned)
        else:
            check_settings(component, slot)
            if short:
                raise InputError(
                    f"{short[0]}= is a short form for the preset's {slot}, which "
                    f"{slot}= replaces. Set it on your {type(component).__name__}."
                )
        chosen[slot] = component
    return Pipeline(**chosen, seed=int(seed)), used


def nominal_alpha(boundary: Boundary) -> float:
    """Return a boundary's error rate, or NaN if it states none."""
    alpha = getattr(boundary, "alpha", None)
    return float(alpha) if isinstance(alpha, numbers.Real) else float("nan")


def corrected(boundary: Any, correction: str, n_series: int) -> Any:
    """Return the boundary at the level that holds a whole panel to its alpha."""
    if "alpha" not in {field.name for field in dataclasses.fields(boundary)}:
        raise InputError(
            f"correction= lowers the boundary's alpha, and {type(boundary).__name__} "
            "has no field of that name. Add one."
        )
    changes: dict[str, Any] = {"alpha": boundary.alpha / n_series}
    if correction == "sidak":
        changes["alpha"] = 1 - (1 - boundary.alpha) ** (1 / n_series)
    if isinstance(boundary, WeightedBoundary):
        if not isinstance(boundary.critical, str):
            raise InputError("correction= cannot change a critical value that you fix.")
        # The Brownian limit understates the far tail many times over.
        changes["critical"] = "finite-sample"
    try:
        return dataclasses.replace(boundary, **changes)
    except InputError as error:
        raise InputError(
            f"correction={correction!r} over {n_series:,} series needs a level below "
            f"the reach of {type(boundary).__name__}: {error}"
        ) from None
