"""Writing a call's settings as JSON, and reading them back from any release.

``call`` holds each argument as Python text, without loss. The other entries describe
the same arguments in plain JSON, for other programs; releases up to 0.3.0 wrote only
those.
"""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.arguments import names_of
from pdmonitor._core.contract import SLOTS
from pdmonitor._core.wiring import Pipeline
from pdmonitor._frames.seasons import Seasons
from pdmonitor._frames.sources import Layout
from pdmonitor._frames.stored import LAYOUT, SEASONS
from pdmonitor._run import literals, presets
from pdmonitor._run.plan import SWEEPABLE, Plan
from pdmonitor._run.settings import Settings, given
from pdmonitor._run.sweeps import Sweep

_IN_LAYOUT = names_of(stage="layout")
_NO_EFFECT = names_of(affects_result=False)


def written(settings: Settings) -> dict[str, str]:
    """Return the arguments as Python text, except those that the layout holds."""
    return {
        name: literals.code(value)
        for name, value in given(settings).items()
        if name not in _IN_LAYOUT
    }


def read_settings(
    call: dict[str, str] | None, described: dict[str, Any], layout: Layout
) -> Settings:
    """Reverse `written`; without a ``call``, use an earlier release's description."""
    if call is not None:
        arguments = {name: literals.value_of(text) for name, text in call.items()}
    else:
        arguments = _from_description(described)
    arguments |= {"time": layout.time, "by": layout.by, "pairs": layout.pairs or None}
    arguments.setdefault("trend", None)
    return Settings(**arguments)


def _from_description(described: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments in the JSON description that releases to 0.3.0 wrote."""
    names = Settings.__dataclass_fields__.keys() & described.keys()
    arguments = {name: _restored(described[name]) for name in names}
    sweeps = described.get("sweeps", {})
    arguments["y"] = _label(arguments["y"])
    if "x" in sweeps:
        arguments["x"] = [_labels(columns) for columns in arguments["x"]]
    else:
        arguments["x"] = _labels(arguments["x"])
    if isinstance(arguments.get("start"), dict):  # its labels have become text
        arguments["start"] = pd.Series(arguments["start"])
    for name, sweep in sweeps.items():
        # Labels that differ from the values were the keys of a dict.
        if name != "beta" and sweep["labels"] != arguments[name]:
            arguments[name] = dict(zip(sweep["labels"], arguments[name], strict=True))
    return arguments


def _restored(described: Any) -> Any:
    """Reverse `describe` for components."""
    if isinstance(described, list):
        return [_restored(item) for item in described]
    if isinstance(described, dict) and described.keys() == {"type", "settings"}:
        return literals.component(described["type"], described["settings"])
    return described


def _label(stored: Any) -> Any:
    """Undo JSON's turning of tuples into lists."""
    return tuple(_labels(stored)) if isinstance(stored, list) else stored


def _labels(stored: list[Any]) -> list[Any]:
    return [_label(item) for item in stored]


def configuration(plan: Plan, dimension: str | None, n_series: int) -> str:
    """Return the JSON of a Dataset's ``configuration`` attribute."""
    call = {
        name: text
        for name, text in written(plan.settings).items()
        if name not in _NO_EFFECT
    }
    settings = given(plan.settings, call)
    settings |= {sweep.argument: sweep.values for sweep in plan.sweeps}
    pipelines = plan.pipelines
    is_joint = plan.settings.correction or any(
        job.model.given and job.model.given.origins for job in plan.jobs
    )
    described = describe(settings) | {
        "layout": describe(LAYOUT.write(plan.layout)),
        "panel_dimension": dimension,
        "sweeps": {
            sweep.argument: {"dimension": sweep.dimension, "labels": sweep.labels}
            for sweep in plan.sweeps
        },
        "components": {slot: _distinct_components(pipelines, slot) for slot in SLOTS},
        "call": call,
        # With a correction or pooled slopes, each result depends on the whole panel.
        # The count shows whether a Dataset has since been cut down to fewer series.
        "n_series": n_series if is_joint else None,
        "seasons": [
            {"points": job.points, "rule": SEASONS.write(job.model.seasons)}
            for job in plan.jobs
            if job.model.seasons
        ],
    }
    return json.dumps(described, sort_keys=True)


def _distinct_components(pipelines: list[Pipeline], slot: str) -> list[Any]:
    """Describe each distinct component that some pipelines have in a slot."""
    components = [getattr(pipeline, slot) for pipeline in pipelines]
    # A large sweep repeats a few objects, so each is described only once.
    by_identity = {id(component): component for component in components}
    descriptions = [describe(component) for component in by_identity.values()]
    by_text = {str(description): description for description in descriptions}
    return list(by_text.values())


class Configuration:
    """A Dataset's ``configuration`` attribute, as read back from its JSON.

    ``seasons`` is empty for the results of releases that did not record them.
    """

    def __init__(self, text: str) -> None:
        stored = json.loads(text)
        layout = {key: _label(value) for key, value in stored["layout"].items()}
        self.layout = LAYOUT.read(layout)
        self.settings = read_settings(stored.get("call"), stored, self.layout)
        self.is_earlier = "call" not in stored
        self.dimension: str | None = stored["panel_dimension"]
        self.n_series: int | None = stored.get("n_series")
        self.used = {
            slot: _restored(used) for slot, used in stored["components"].items()
        }
        self.sweeps: dict[str, Sweep] = {}
        for name in SWEEPABLE:  # the stored keys are sorted, so their order is no guide
            if name not in stored["sweeps"]:
                continue
            values = getattr(self.settings, name)
            values = list(values.values() if isinstance(values, dict) else values)
            self.sweeps[name] = Sweep(name, stored["sweeps"][name]["labels"], values)
        self.seasons: dict[int, Seasons] = {}  # by sweep point
        for job in stored.get("seasons", ()):
            self.seasons |= dict.fromkeys(job["points"], SEASONS.read(job["rule"]))

    def components(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return a sweep point's components by slot, with None for a user's own."""
        objects = {}
        others = {}
        for name, value in arguments.items():
            if literals.name_and_fields(value):
                objects[name] = value
            else:
                others[name] = value
        pipeline, _ = presets.assemble(Settings(**others))
        by_slot = {}
        for slot in SLOTS:
            if slot in objects:
                component = objects[slot]
            elif len(self.used[slot]) == 1:  # a preset may have changed since
                component = self.used[slot][0]
            else:
                component = getattr(pipeline, slot)
            is_foreign = isinstance(component, literals.Foreign)
            by_slot[slot] = None if is_foreign else component
        return by_slot


def described(settings: Settings) -> Settings:
    """Return settings whose dates are text, and whose components are descriptions."""
    chosen = {
        name: value for name, value in given(settings).items() if name not in _IN_LAYOUT
    }
    return dataclasses.replace(settings, **describe(chosen))


def describe(value: Any) -> Any:
    """Return a setting as JSON values, the same in every process."""
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, Mapping | pd.Series):
        return {str(key): describe(each) for key, each in value.items()}
    if isinstance(value, (np.ndarray, np.number, np.bool_)):
        return describe(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    component = literals.name_and_fields(value)
    if component:
        name, fields = component
        return {"type": name, "settings": describe(fields)}
    if isinstance(value, list | tuple):
        return [describe(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(describe, value), key=str)
    return literals.fixed_text(value)
