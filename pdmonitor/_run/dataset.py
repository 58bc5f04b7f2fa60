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
# The range of dates that nanoseconds can hold.
_FIRST_NS = np.datetime64("1678")
_LAST_NS = np.datetime64("2262")
_RESERVED = ("time", "regressor", "episode", "alarm", "alarmed", "nominal_alpha")
_EXACT_IN_FLOAT = 2**53


def run_coordinates(
    plan: Plan, labels: list[Any], taken: Any = ()
) -> tuple[dict[str, Any], str | None]:
    """Return the labels along the sweeps and the panel, and the panel's dimension."""
    coords: dict[str, Any] = {
        sweep.dimension: np.array(sweep.labels) for sweep in plan.sweeps
    }
    dimension = plan.dimension
    if dimension is not None:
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
    arrays = dict(results.arrays)
    calendar = plan.calendar
    coords, dimension = run_coordinates(plan, labels, arrays)
    run_dims = tuple(coords)
    run_shape = tuple(len(coordinate) for coordinate in coords.values())

    arrays["alarmed"] = arrays["alarm_time"] != NEVER
    levels = [[pipeline.alpha] for pipeline in plan.pipelines]
    arrays["nominal_alpha"] = np.repeat(levels, len(labels), axis=1)
    if any(plan.mismatches):
        reasons = [[reason] for reason in plan.mismatches]
        arrays["mismatch"] = np.repeat(reasons, len(labels), axis=1)
    if "episode_start" in arrays:
        coords["episode"] = np.arange(1, results.sizes["episode"] + 1)
    if "detector" in arrays:
        arrays["alarm"] = _alarm_paths(arrays, ordinals)

    times = _in_nanoseconds(calendar.coordinate(ordinals))
    kept = _as_slice(used)
    coords["time"] = times[kept].copy()
    coords["regressor"] = np.array(coordinate_labels(plan.variables[1:]))
    if plan.layout.kind == "pairs":
        pairs = {f"{y}~{x}": (y, x) for y, x in plan.layout.pairs}
        for side, coordinate in enumerate(("pair_y", "pair_x")):
            names = coordinate_labels([pairs[label][side] for label in labels])
            coords[coordinate] = (dimension, np.array(names))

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
        positions = np.minimum(np.searchsorted(grid, ordinals), len(grid) - 1)
        return np.where(ordinals == NEVER, np.datetime64("NaT", "us"), times[positions])
    if max(-int(grid[0]), int(grid[-1])) > _EXACT_IN_FLOAT:
        return ordinals  # only integers can hold these, and they have no NaN
    return np.where(ordinals == NEVER, np.nan, ordinals)


def _in_nanoseconds(times: Any) -> Any:
    """Convert dates to nanoseconds, the unit read from netCDF files, if they fit."""
    fits = times.dtype.kind == "M" and times[0] > _FIRST_NS and times[-1] < _LAST_NS
    return times.astype("datetime64[ns]") if fits else times


def _as_slice(used: Bools) -> slice | Ints:
    """Return the positions in use, as a slice if possible, which avoids copying."""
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
    for episode in range(1, arrays["episode_start"].shape[2]):
        resumed = np.isin(arrays["episode_status"][..., episode], RAN)
        resumed_at = np.where(resumed, arrays["episode_start"][..., episode], NEVER)
        alarm &= ordinals < resumed_at[..., None]
        alarm |= ordinals >= arrays["episode_alarm_time"][..., episode, None]
    return alarm
