"""Tables of runs, of alarms and of paths."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Floats
from pdmonitor._findings.rules import findings_of
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results import choices, seeds, verdict
from pdmonitor._results.detectable_shift import detectable_shifts
from pdmonitor._results.lines import (
    equations,
    first_lines,
    in_force,
)
from pdmonitor._results.table import Table
from pdmonitor._results.view import View

# Columns that came after the first release of paths(), in the order in which they came.
_LATER_PATHS = ("excluded", "band")


def summary(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each run of a result."""
    return summary_of(View(ds))


def summary_of(view: View) -> pd.DataFrame:
    """Return one row for each run of a view."""
    ds = view.ds
    table: dict[str, Any] = {
        "status": view.flat("status"),
        "alarm_time": view.dates("alarm_time"),
    }
    table |= {name: view.numbers(name) for name in ("gap_at_alarm", "last_gap")}
    if "final_alarm_probability" in ds:
        table["alarm_probability"] = view.flat("final_alarm_probability")
        table["median_alarm_time"] = view.dates("median_alarm_time")
    if "final_p_value" in ds:
        table["p_value"] = view.flat("final_p_value")
        if not verdict.refusal(view):
            table["q_value"] = verdict.q_values(view)
    if view.episodes.are_recorded:
        table["n_alarms"] = view.episodes.has_alarm.sum(axis=1)
    if view.settings.renew:
        table["false_alarms_per_year"] = _yearly_rate(view)
    if view.panel:
        levels = np.where(view.ran(), view.flat("nominal_alpha") * _n_horizons(view), 0)
        if "mismatch" in ds:
            levels = np.where(view.flat("mismatch") == "", levels, np.nan)
        by_run = ds["status"].copy(data=levels.reshape(ds["status"].shape))
        table["expected_false_alarms"] = view.flattened(
            by_run.sum(view.panel, skipna=False)
        )
    table |= {name: view.flat(name) for name in ("m", "n_trimmed", "n_dropped")}
    if "horizon" not in view.dims:  # else it is in the index
        table["horizon"] = pd.Series(view.horizons).astype("Int64").array
    table["monitoring_start"] = view.dates("monitoring_start")
    table["monitoring_end"] = view.dates("monitoring_end")
    for slopes in ("beta", "window_beta", "pooled_se", "own_beta"):
        if slopes in ds:
            columns = view.flat(slopes).reshape(view.n_runs, -1).T
            names = [f"{slopes}_{name}" for name in view.regressors]
            table |= dict(zip(names, columns, strict=True))
    table["long_run_variance"] = view.flat("long_run_variance")
    table["autocorrelation"] = view.flat("autocorrelation")
    table["intercept"] = view.numbers("intercept")
    table["equation"] = equations(view, first_lines(view))
    table["detectable_shift"] = detectable_shifts(view)
    findings = findings_of(view)
    table["note"] = [str(findings.note(run)) for run in range(view.n_runs)]
    if "first_line_gap" in ds:
        table["first_line_gap"] = view.numbers("first_line_gap")
    if "choices" in ds:
        table["choices"] = choices.choices(view)
    if "reason" in ds:
        table["reason"] = view.flat("reason")
    return Table(table).set_axis(view.index())


def _n_horizons(view: View) -> Any:
    """Return how many times alpha applies to each run."""
    if not view.settings.renew:
        return 1
    return view.episodes.is_made.sum(axis=1)


def _yearly_rate(view: View) -> Floats:
    """Return alpha times the horizons in a year; NaN if the rows have no dates."""
    ordinals, steps = view.grid, np.array(view.setting("horizon"), dtype=float)
    if view.calendar.kind == "integer" or len(ordinals) < 2:
        return np.full(view.n_runs, np.nan)
    first, last = view.calendar.coordinate(ordinals[[0, -1]])
    rows_a_year = (len(ordinals) - 1) / (
        (last - first) / np.timedelta64(1, "D") / 365.25
    )
    return np.asarray(view.numbers("nominal_alpha") * rows_a_year / steps)


def alarms(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row an alarm, earliest first."""
    view = View(ds)
    every = view.episodes.alarm
    runs, episodes = np.nonzero(every != NEVER)
    ordinals = every[runs, episodes]
    table: dict[str, Any] = {dim: view.flat(dim)[runs] for dim in view.dims}
    if "episode" in ds.coords:
        table["episode"] = np.atleast_1d(ds["episode"])[episodes]
    table["alarm_time"] = view.calendar.labels_or_missing(ordinals)
    table["gap"] = view.episodes.gap_at_alarm[runs, episodes]
    for name in ("detector", "boundary", "alarm_probability", "p_value"):
        if name in ds and "time" in ds.dims:
            table[name] = view.values_at(name, runs, ordinals)
    table["by_seed"] = seeds.by_seed(view)[runs, episodes]
    if "reason" in ds:
        table["reason"] = view.episodes.reason[runs, episodes]
    return Table(table).iloc[np.argsort(ordinals, kind="stable")].reset_index(drop=True)


def paths(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each run and date."""
    view = View(ds)
    if not view.has_paths:
        raise InputError("This result has no paths. Run it with keep='paths'.")
    names = [name for name in ds.data_vars if "time" in ds[name].dims]
    last_names = [name for name in _LATER_PATHS if name in names]
    names = [name for name in names if name not in last_names]
    n_times = len(view.grid)
    table: dict[str, Any] = {
        dim: np.repeat(view.flat(dim), n_times) for dim in view.dims
    }
    table["time"] = view.calendar.labels(np.tile(view.grid, view.n_runs))
    table |= {str(name): view.flat(str(name)).ravel() for name in names}
    for name, values in _in_force(view).items():
        table[f"{name}_" if name in table else name] = values.ravel()
    table["episode"] = pd.array(table["episode"], dtype="Int64")
    table |= {name: view.flat(name).ravel() for name in last_names}
    return pd.DataFrame(table)


def _in_force(view: View) -> dict[str, Any]:
    """Return the episode, slopes, z and watching flag of each (run, time)."""
    force = in_force(view)
    has_begun, slopes = force.episode >= 0, view.episodes.beta
    numbers = np.atleast_1d(view.ds.coords.get("episode", 1))
    found = {"episode": np.where(has_begun, numbers[force.episode], np.nan)}
    for n, name in enumerate(view.regressors):
        found[f"beta_{name}"] = np.where(has_begun, force.of(slopes[..., n]), np.nan)
    found["z"] = force.z
    alarms = force.of(view.episodes.alarm)
    found["watching"] = force.is_monitored & (view.grid < alarms)
    if not view.settings.restart:  # an alarm then stands for good
        found["watching"] &= view.grid < view.ordinals("alarm_time")[:, None]
    return found
