"""The settings of a result, and the call that reproduces it."""

import dataclasses
from typing import Any

import numpy as np

from pdmonitor._frames.calendar import NEVER
from pdmonitor._report.view import View
from pdmonitor._run import presets
from pdmonitor._run.settings import Settings

_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Settings)}


def settings_table(view: View) -> dict[str, str]:
    """Return every setting as text, then the components and the version."""
    found = {name: _code(value) for name, value in _arguments(view).items()}
    for slot, used in view.configuration["components"].items():
        found[slot] = "; ".join(_code(each).removeprefix("pm.") for each in used)
    if view.calendar.zone:
        found["time zone"] = view.calendar.zone
    found["pdmonitor version"] = view.ds.attrs.get("pdmonitor_version", "unknown")
    return found


def _arguments(view: View) -> dict[str, Any]:
    stored, layout = view.configuration, view.configuration["layout"]
    found = {name: stored[name] for name in _DEFAULTS if name in stored}
    for name, sweep in stored["sweeps"].items():
        if sweep["labels"] != found[name]:
            found[name] = dict(zip(sweep["labels"], found[name], strict=True))
    found |= {name: layout[name] for name in ("time", "by") if layout[name] is not None}
    if layout["kind"] == "pairs":
        found = {"pairs": list(map(tuple, layout["pairs"])), **found}
        del found["y"], found["x"]
    elif isinstance(found["y"], list):  # JSON has no tuples
        found["y"], found["x"] = tuple(found["y"]), list(map(tuple, found["x"]))
    if "start" not in found:
        found |= _starts(view)
    return found


def _starts(view: View) -> dict[str, Any]:
    """Return where monitoring began, for a live monitor that was given no start."""
    ticks = view.ticks("monitoring_start")
    starts = {
        label: tick if view.calendar.kind == "integer" else view.text(tick)
        for label, tick in zip(view.series(), ticks.tolist(), strict=True)
        if tick != NEVER
    }
    if not starts:
        return {}
    distinct = set(starts.values())
    return {"start": starts if len(distinct) > 1 else distinct.pop()}


def reproducing_call(view: View) -> str:
    """Return the command that made a result, or else Python that makes it from df."""
    command = str(view.ds.attrs.get("command", ""))
    if command and command.split()[1] != "watch":  # that one needs its state file
        return command
    # Under calibration="auto", leaving out the default trend would let it be chosen.
    defaults = _DEFAULTS | (
        {"trend": None} if "calibration" in view.configuration else {}
    )
    arguments = {k: v for k, v in _arguments(view).items() if v != defaults[k]}
    lines = [f"    {name}={_code(value)}," for name, value in arguments.items()]
    call = (
        ("pm.backtest(", ")")
        if "start" in arguments
        else ("pm.calibrate(", ").result()")
    )
    labels = {
        s["dimension"]: s["labels"] for s in view.configuration["sweeps"].values()
    }
    picked = {
        dim: own
        for dim in [*labels, view.configuration["panel_dimension"]]
        if dim in view.ds.coords and dim != view.panel
        if (own := np.asarray(view.ds[dim]).tolist()) != labels.get(dim)
    }
    selection = f".sel({picked})" if picked else ""
    body = [f"ds = {call[0]}", "    df,", *lines, call[1] + selection]
    series = f", of these {view.ds.sizes[view.panel]:,} series" if view.panel else ""
    comments = [f"# {command}"] if command else []
    comments.append(f"# df holds the rows that were monitored{series}.")
    return "\n".join([*comments, "import pdmonitor as pm", "", *body])


def _code(value: Any) -> str:
    """Return a stored setting as Python."""
    if isinstance(value, list):
        return f"[{', '.join(map(_code, value))}]"
    if not isinstance(value, dict):
        return repr(value)
    if value.keys() == {"type", "settings"}:
        fields = ", ".join(f"{k}={_code(v)}" for k, v in value["settings"].items())
        prefix = "pm." if value["type"] in presets.BUILT_IN else ""
        return f"{prefix}{value['type']}({fields})"
    return f"{{{', '.join(f'{k!r}: {_code(v)}' for k, v in value.items())}}}"
