"""Checking that given settings equal those that a monitor was made with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import differs, same_name
from pdmonitor._run import presets
from pdmonitor._run.configuration import describe
from pdmonitor._run.dates import excluded_ordinals, exclusions
from pdmonitor._run.entries import BY_SERIES, settled
from pdmonitor._run.literals import Foreign, code
from pdmonitor._run.plan import Plan
from pdmonitor._run.settings import Settings, check_options, given
from pdmonitor._run.slopes import given_slopes, is_pooled


def require_same(plan: Plan, settings: Mapping[str, Any], labels: list[Any]) -> None:
    """Raise for the first setting that differs in meaning from the plan's."""
    check_options("check_settings", settings, Settings.__dataclass_fields__)
    for name, value in settings.items():
        old = getattr(plan.settings, name)
        if name in BY_SERIES:
            value = _of_these_series(plan, name, value, labels)
        if not _agrees(plan, name, value, old):
            saved = "left at its default" if old is None else _shown(old)
            raise InputError(differs(f"{name}={_shown(value)}", saved))


def _shown(value: Any) -> str:
    return code(value.to_dict() if isinstance(value, pd.Series) else value)


def _of_these_series(plan: Plan, name: str, value: Any, labels: list[Any]) -> Any:
    """Return a setting given by series in its saved form, for the saved series only.

    A series that ``value`` leaves out gets its saved entry, and so does not differ.
    """
    old = getattr(plan.settings, name)
    is_pairs = plan.layout.kind == "pairs"
    new = settled(name, value, plan.variables[1:], labels, is_pairs)
    if isinstance(new, pd.Series) and isinstance(old, pd.Series):
        return pd.Series({label: new.get(label, saved) for label, saved in old.items()})
    return new


def _agrees(plan: Plan, name: str, value: Any, old: Any) -> bool:
    """Return whether a setting's given value means the same as its saved one."""
    if describe(value) == describe(old):
        return True
    if name in ("margin", "direction"):
        new = replace(plan.settings, **{name: value})
        tolerance_band = presets.tolerance_band_of(new.margin, new.direction)
        return tolerance_band == plan.pipelines[0].tolerance_band
    if name == "replications" and old is None:
        return bool(value == getattr(plan.pipelines[0].boundary, "n_simulated", None))
    if name == "calibration":
        return bool((value or "given") == (old or "given"))
    if name == "exclude":
        spans = excluded_ordinals(exclusions(value), plan.calendar)
        return set(spans) == set(plan.jobs[0].model.exclude)
    if name == "beta":
        if is_pooled(value) or is_pooled(old):
            return False
        x = plan.variables[1:]
        new_slopes = given_slopes(value, x, x, is_pairs=False)
        old_slopes = given_slopes(old, x, x, is_pairs=False)
        return bool(describe(new_slopes) == describe(old_slopes))
    if name in presets.PIPELINE_ARGUMENTS:  # a default may be spelt out
        new = replace(plan.settings, **{name: value})
        return bool(_built(new) == _built(plan.settings))
    if name == "seasonal":
        seasons = plan.jobs[0].model.seasons
        period = seasons.period if seasons else 0
        return bool((value or 0) == period)
    if (
        name in ("start", "begin")
        and None not in (value, old)
        and not isinstance(value, dict | pd.Series)
        and not isinstance(old, dict | pd.Series)
    ):
        return plan.calendar.span(value, name)[0] == plan.calendar.span(old, name)[0]
    if name == "x" and isinstance(value, str):
        value = [value]
    return same_name(value, old)


def _built(settings: Settings) -> Any:
    """Return the pipeline that settings give, and the short forms left unused."""
    chosen = given(settings, presets.PIPELINE_ARGUMENTS)
    if any(isinstance(value, dict | list | Foreign) for value in chosen.values()):
        return object()  # a sweep or a component's description: never the same
    pipeline, used = presets.assemble(settings)
    unused = chosen.keys() & (presets.SHORT_FORMS.keys() - used)
    return pipeline, unused
