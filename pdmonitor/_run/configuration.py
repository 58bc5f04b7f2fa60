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
    """Return the arguments as Python text, but for those that the layout holds."""
    chosen = given(settings).items()
    return {name: literals.code(v) for name, v in chosen if name not in _IN_LAYOUT}


def read_settings(
    call: dict[str, str] | None, described: dict[str, Any], layout: Layout
) -> Settings:
    """Reverse `written`; without a ``call``, use an earlier release's description."""
    if call is not None:
        found = {name: literals.value_of(text) for name, text in call.items()}
    else:
        found = _from_description(described)
    found |= {"time": layout.time, "by": layout.by, "pairs": layout.pairs or None}
    found.setdefault("trend", None)
    return Settings(**found)


def _from_description(described: dict[str, Any]) -> dict[str, Any]:
    names = Settings.__dataclass_fields__.keys() & described.keys()
    found, sweeps = (
        {n: _restored(described[n]) for n in names},
        described.get("sweeps", {}),
    )
    found["y"] = _label(found["y"])
    if "x" in sweeps:
        found["x"] = [list(map(_label, each)) for each in found["x"]]
    else:
        found["x"] = list(map(_label, found["x"]))
    if isinstance(found.get("start"), dict):  # its labels have become text
        found["start"] = pd.Series(found["start"])
    for name, sweep in sweeps.items():
        if name != "beta" and sweep["labels"] != found[name]:
            found[name] = dict(zip(sweep["labels"], found[name], strict=True))
    return found


def _restored(described: Any) -> Any:
    """Reverse `describe` for components."""
    if isinstance(described, list):
        return list(map(_restored, described))
    if isinstance(described, dict) and described.keys() == {"type", "settings"}:
        return literals.component(described["type"], described["settings"])
    return described


def _label(stored: Any) -> Any:
    """Undo JSON's turning of tuples into lists."""
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def configuration(plan: Plan, dimension: str | None, n_series: int) -> str:
    """Return the JSON of a Dataset's ``configuration`` attribute."""
    call = {k: v for k, v in written(plan.settings).items() if k not in _NO_EFFECT}
    settings = given(plan.settings, call)
    settings |= {sweep.argument: sweep.values for sweep in plan.sweeps}
    pipelines = plan.pipelines
    components = {
        slot: {id(getattr(p, slot)): getattr(p, slot) for p in pipelines}.values()
        for slot in SLOTS
    }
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
        "components": {
            slot: list({str(each): each for each in map(describe, found)}.values())
            for slot, found in components.items()
        },
        "call": call,
        # Where series affect each other, a selection must be told from the whole.
        "n_series": n_series if is_joint else None,
        "seasons": [
            {"points": job.points, "rule": SEASONS.write(job.model.seasons)}
            for job in plan.jobs
            if job.model.seasons
        ],
    }
    return json.dumps(described, sort_keys=True)


class Configuration:
    """What `configuration` wrote. An earlier release recorded no seasons."""

    def __init__(self, text: str) -> None:
        stored = json.loads(text)
        self.layout = LAYOUT.read({k: _label(v) for k, v in stored["layout"].items()})
        self.settings = read_settings(stored.get("call"), stored, self.layout)
        self.is_earlier = "call" not in stored
        self.dimension: str | None = stored["panel_dimension"]
        self.n_series: int | None = stored.get("n_series")
        self.used = {s: _restored(each) for s, each in stored["components"].items()}
        self.sweeps: dict[str, Sweep] = {}
        for name in filter(stored["sweeps"].__contains__, SWEEPABLE):
            values = getattr(self.settings, name)
            values = list(values.values() if isinstance(values, dict) else values)
            self.sweeps[name] = Sweep(name, stored["sweeps"][name]["labels"], values)
        self.seasons: dict[int, Seasons] = {}  # by sweep point
        for each in stored.get("seasons", ()):
            self.seasons |= dict.fromkeys(each["points"], SEASONS.read(each["rule"]))

    def components(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return a sweep point's components by slot, with None for a user's own."""
        objects = {k: v for k, v in arguments.items() if literals.name_and_fields(v)}
        named = {k: v for k, v in arguments.items() if k not in objects}
        pipeline, found = presets.assemble(Settings(**named))[0], {}
        for slot in SLOTS:
            own = getattr(pipeline, slot)
            if len(self.used[slot]) == 1:  # a preset may have changed since
                own = self.used[slot][0]
            own = objects.get(slot, own)
            found[slot] = None if isinstance(own, literals.Foreign) else own
        return found


def described(settings: Settings) -> Settings:
    """Return settings whose dates are text, and whose components are descriptions."""
    chosen = {k: v for k, v in given(settings).items() if k not in _IN_LAYOUT}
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
    if found := literals.name_and_fields(value):
        return {"type": found[0], "settings": describe(found[1])}
    if isinstance(value, list | tuple):
        return [describe(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(describe, value), key=str)
    return literals.fixed_text(value)
