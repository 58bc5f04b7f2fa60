"""Building the result Dataset and its attributes."""

from typing import Any

import numpy as np
import xarray as xr

from pdmonitor._base.types import Bools, Ints
from pdmonitor._driver.results import (
    DIMENSIONS,
    EPISODE_DATES,
    PATHS,
    RAN,
    RUN_DATES,
    Results,
)
from pdmonitor._frames.calendar import NEVER, Calendar
from pdmonitor._run.configuration import configuration
from pdmonitor._run.plan import Plan
from pdmonitor._run.sweeps import coordinate_labels
from pdmonitor._version import __version__

_LEADING = ("status", "alarmed", "alarm_time", "alarm", *PATHS, "beta")
_FIRST_NS, _LAST_NS = np.datetime64("1678"), np.datetime64("2262")
_RESERVED = ("time", "regressor", "episode", "alarm", "alarmed", "nominal_alpha")
_EXACT_IN_FLOAT = 2**53


def run_coordinates(
    plan: Plan, labels: list[Any], taken: Any = ()
) -> tuple[dict[str, Any], str | None]:
    """Return the labels along the sweeps and the panel, and the panel's dimension."""
    coords: dict[str, Any] = {s.dimension: np.array(s.labels) for s in plan.sweeps}
    if (dimension := plan.dimension) is not None:
        if dimension in (*taken, *coords, *_RESERVED):
            dimension += "_name"
        coords[dimension] = np.array(coordinate_labels(labels))
    return coords, dimension


def stamp(plan: Plan, dimension: str | None, n_series: int) -> dict[str, str]:
    """Return a Dataset's attributes."""
    return {
        "configuration": configuration(plan, dimension, n_series),
        "pdmonitor_version": __version__,
        "time_kind": plan.calendar.kind,
        "frequency": plan.calendar.frequency,
        "timezone": plan.calendar.zone,
    }


def build_dataset(
    plan: Plan, labels: list[Any], ordinals: Ints, results: Results, used: Bools
) -> xr.Dataset:
    """Return the results with labelled dimensions, on the ordinals that were used."""
    arrays, calendar = dict(results.arrays), plan.calendar
    coords, dimension = run_coordinates(plan, labels, arrays)
    run_dims, run_shape = tuple(coords), tuple(map(len, coords.values()))

    arrays["alarmed"] = arrays["alarm_time"] != NEVER
    levels = [[pipeline.alpha] for pipeline in plan.pipelines]
    arrays["nominal_alpha"] = np.repeat(levels, len(labels), axis=1)
    if any(plan.mismatches):
        arrays["mismatch"] = np.repeat(np.c_[plan.mismatches], len(labels), axis=1)
    if "episode_start" in arrays:
        coords["episode"] = np.arange(1, results.sizes["episode"] + 1)
    if "detector" in arrays:
        arrays["alarm"] = _alarm_paths(arrays, ordinals)

    times, kept = _in_nanoseconds(calendar.coordinate(ordinals)), _as_slice(used)
    coords["time"] = times[kept].copy()
    coords["regressor"] = np.array(coordinate_labels(plan.variables[1:]))
    if plan.layout.kind == "pairs":
        pairs = {f"{y}~{x}": (y, x) for y, x in plan.layout.pairs}
        for n, side in enumerate("yx"):
            names = coordinate_labels([pairs[label][n] for label in labels])
            coords[f"pair_{side}"] = (dimension, np.array(names))

    variables = {}
    leading = [name for name in _LEADING if name in arrays]
    for name in leading + sorted(set(arrays) - set(leading)):
        values = arrays[name]
        dims = ("time",) if name == "alarm" else DIMENSIONS.get(name, ())
        if name in (*RUN_DATES, *EPISODE_DATES):
            values = _dates(calendar, ordinals, times, values)
        elif dims == ("time",):
            values = values[..., kept]
        elif values.dtype == object:
            values = values.astype(str)
        variables[name] = run_dims + dims, values.reshape(run_shape + values.shape[2:])
    return xr.Dataset(variables, coords, stamp(plan, dimension, len(labels)))


def _dates(calendar: Calendar, grid: Ints, times: Any, ordinals: Ints) -> Any:
    """Return ordinals as time values, with NaT or NaN where there is none."""
    if calendar.kind != "integer":
        found = times[np.minimum(np.searchsorted(grid, ordinals), len(grid) - 1)]
        return np.where(ordinals == NEVER, np.datetime64("NaT", "us"), found)
    if max(-int(grid[0]), int(grid[-1])) > _EXACT_IN_FLOAT:
        return ordinals  # only integers can hold these, and they have no NaN
    return np.where(ordinals == NEVER, np.nan, ordinals)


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


def _alarm_paths(arrays: dict[str, Any], ordinals: Ints) -> Bools:
    """Return True from each alarm until monitoring resumes, if it does."""
    alarm: Bools = ordinals >= arrays["alarm_time"][..., None]
    if "episode_start" not in arrays:
        return alarm
    for n in range(1, arrays["episode_start"].shape[2]):
        resumed = np.isin(arrays["episode_status"][..., n], RAN)
        resumed_at = np.where(resumed, arrays["episode_start"][..., n], NEVER)
        alarm &= ordinals < resumed_at[..., None]
        alarm |= ordinals >= arrays["episode_alarm_time"][..., n, None]
    return alarm
