"""The one place that builds the Dataset and stamps it."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._contract import SLOTS
from pdmonitor._engine import Paths
from pdmonitor._frames.calendar import Calendar, label_text
from pdmonitor._frames.sources import Layout
from pdmonitor._run.plan import Plan
from pdmonitor._run.presets import nominal_alpha
from pdmonitor._run.quick_dataset import quick_dataset
from pdmonitor._run.results import DATES, NEVER, RAN, Results
from pdmonitor._run.sweeps import coordinate_labels
from pdmonitor._types import Bools, Ints
from pdmonitor._version import __version__

# These change how a result is computed, never what it is.
_NOT_CONFIGURATION = ("chunk_size", "errors")
_LEADING = ("status", "alarmed", "alarm_time", "alarm", *Paths._fields, "beta")
_FIRST_NS, _LAST_NS = np.datetime64("1678"), np.datetime64("2262")
_RESERVED = ("time", "regressor", "episode", "alarm", "alarmed", "nominal_alpha")


def build_dataset(
    plan: Plan,
    layout: Layout,
    dimension: str | None,
    labels: list[Any],
    results: Results,
) -> xr.Dataset:
    """Return the results with labelled dimensions."""
    arrays, grid = dict(results.arrays), plan.grid
    coords: dict[str, Any] = {s.dimension: np.array(s.labels) for s in plan.sweeps}
    if dimension is not None:
        if dimension in (*arrays, *coords, *_RESERVED):
            dimension += "_name"
        coords[dimension] = np.array(coordinate_labels(labels))
    run_dims = tuple(coords)
    run_shape = tuple(len(values) for values in coords.values())

    trailing: dict[str, tuple[str, ...]] = {"beta": ("regressor",)}
    trailing |= dict.fromkeys(Paths._fields, ("time",))
    arrays["status"] = arrays["status"].astype(str)
    arrays["alarmed"] = arrays["alarm_time"] != NEVER
    levels = [[nominal_alpha(pipeline.boundary)] for pipeline in plan.pipelines]
    arrays["nominal_alpha"] = np.repeat(levels, len(labels), axis=1)
    if "restart" in plan.settings:
        episodes = _episode_arrays(results)
        arrays |= episodes
        trailing |= dict.fromkeys(episodes, ("episode",))
        trailing["episode_beta"] = ("episode", "regressor")
        coords["episode"] = np.arange(1, episodes["episode_start"].shape[2] + 1)
    if "detector" in arrays:
        arrays["alarm"] = _alarm_paths(arrays, len(grid.ticks))
        trailing["alarm"] = ("time",)

    times = _in_nanoseconds(grid.calendar.coordinate(grid.ticks))
    used = _as_slice(results.used)
    coords["time"] = times[used]
    coords["regressor"] = np.array(coordinate_labels(plan.variables[1:]))
    if layout.kind == "pairs":
        for side, names in zip("yx", zip(*layout.pairs, strict=True), strict=True):
            coords[f"pair_{side}"] = (dimension, np.array(coordinate_labels(names)))

    variables = {}
    for name in [n for n in _LEADING if n in arrays] + sorted(
        set(arrays) - {*_LEADING}
    ):
        values, dims = arrays[name], trailing.get(name, ())
        if name in (*DATES, "episode_start", "episode_alarm_time"):
            values = dates_at(times, values)
        elif dims == ("time",):
            values = values[..., used]
        shaped = values.reshape(run_shape + values.shape[2:])
        variables[name] = run_dims + dims, shaped
    attrs = {
        "configuration": configuration(plan, layout, dimension),
        "pdmonitor_version": __version__,
        "time_kind": grid.calendar.kind,
        "frequency": grid.calendar.frequency,
        "timezone": grid.calendar.zone,
    }
    return quick_dataset(variables, coords, attrs)


def calendar_of(ds: xr.Dataset) -> Calendar:
    """Return the calendar that a result was stamped with."""
    kind = ds.attrs["time_kind"]
    finest: Literal["us", "ns"] = "us"
    if kind == "datetime" and "time" in ds.coords:
        instants = ds["time"].to_numpy()
        finest = "us" if (instants == instants.astype("datetime64[us]")).all() else "ns"
    return Calendar(kind, ds.attrs["frequency"], ds.attrs["timezone"], finest)


def dates_at(times: Any, positions: Ints) -> Any:
    """Return the times at some positions, with NaT (or NaN) for `NEVER`."""
    missing = np.datetime64("NaT", "us") if times.dtype.kind == "M" else np.nan
    return np.where(positions == NEVER, missing, times[positions])


def _in_nanoseconds(times: Any) -> Any:
    """Use the unit that netCDF files are read back in, for dates that it can hold."""
    fits = times.dtype.kind == "M" and times[0] > _FIRST_NS and times[-1] < _LAST_NS
    return times.astype("datetime64[ns]") if fits else times


def _as_slice(used: Bools) -> slice | Ints:
    """Select by a slice where possible, so that long paths are not copied."""
    positions = np.flatnonzero(used)
    if not positions.size:  # no series could be run
        return slice(None)
    if positions[-1] - positions[0] + 1 == positions.size:
        return slice(positions[0], positions[-1] + 1)
    return positions


def _episode_arrays(results: Results) -> dict[str, Any]:
    count = 1 + max((episode.number for episode in results.episodes), default=0)
    *runs, regressors = results.arrays["beta"].shape
    start, alarm = (np.full((*runs, count), NEVER) for _ in range(2))
    status = np.full((*runs, count), "", dtype=object)
    beta = np.full((*runs, count, regressors), np.nan)
    for each in results.episodes:
        at = each.point, each.series, each.number
        start[at], alarm[at], status[at], beta[at] = each[3:]
    return {
        "episode_start": start,
        "episode_alarm_time": alarm,
        "episode_status": status.astype(str),
        "episode_beta": beta,
    }


def _alarm_paths(arrays: dict[str, Any], n_times: int) -> Bools:
    """Return True from each alarm until monitoring resumes, if it does."""
    positions = np.arange(n_times)

    def since(first: Ints) -> Bools:
        return np.asarray(
            positions >= np.where(first == NEVER, n_times, first)[..., None]
        )

    alarm = since(arrays["alarm_time"])
    if "episode_start" in arrays:
        for n in range(1, arrays["episode_start"].shape[2]):
            resumed = np.isin(arrays["episode_status"][..., n], RAN)
            alarm &= ~since(np.where(resumed, arrays["episode_start"][..., n], NEVER))
            alarm |= since(arrays["episode_alarm_time"][..., n])
    return alarm


def configuration(plan: Plan, layout: Layout, dimension: str | None) -> str:
    """Return the full configuration as JSON."""
    settings = {k: v for k, v in plan.settings.items() if k not in _NOT_CONFIGURATION}
    settings |= {sweep.argument: sweep.values for sweep in plan.sweeps}
    pipelines = plan.pipelines
    components = {
        slot: {id(getattr(p, slot)): getattr(p, slot) for p in pipelines}.values()
        for slot in SLOTS
    }
    described = describe(settings) | {
        "layout": describe(vars(layout)),
        "panel_dimension": dimension,
        "sweeps": {
            sweep.argument: {"dimension": sweep.dimension, "labels": sweep.labels}
            for sweep in plan.sweeps
        },
        "components": {
            slot: list({str(each): each for each in map(describe, found)}.values())
            for slot, found in components.items()
        },
    }
    return json.dumps(described, sort_keys=True)


def describe(value: Any) -> Any:
    """Return a setting as JSON values, the same in every process."""
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, dict):
        return {str(key): describe(each) for key, each in value.items()}
    if isinstance(value, (np.ndarray, np.number, np.bool_)):
        return describe(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = dataclasses.fields(value)
        settings = {field.name: getattr(value, field.name) for field in fields}
        return {"type": type(value).__name__, "settings": describe(settings)}
    if isinstance(value, Mapping | pd.Series):
        return describe(dict(value.items()))
    if isinstance(value, list | tuple):
        return [describe(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(describe, value), key=str)
    # The default text of a function or an object holds its address.
    text = getattr(value, "__qualname__", None) or label_text(value)
    return type(value).__qualname__ if " at 0x" in text else text
