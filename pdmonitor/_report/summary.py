"""Tables of runs, of alarms and of paths."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Floats
from pdmonitor._findings.rules import findings_of
from pdmonitor._results import choices, seeds, verdict
from pdmonitor._results.detectable_shift import detectable_shifts
from pdmonitor._results.lines import equations, first_lines, in_force
from pdmonitor._results.table import Table
from pdmonitor._results.view import View, once_per_view

# Columns that came after the first release of paths(), in the order in which they came.
_LATER_PATHS = ("excluded", "band")
_DAYS_A_YEAR = 365.25


def summary(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each run of a result."""
    return summary_of(View(ds))


@once_per_view
def summary_of(view: View) -> pd.DataFrame:
    """Return one row for each run of a view."""
    columns = _verdict_columns(view) | _sample_columns(view) | _fit_columns(view)
    columns["detectable_shift"] = detectable_shifts(view)
    findings = findings_of(view)
    columns["note"] = [str(findings.note(run)) for run in range(view.n_runs)]
    # Later releases added these, and new columns go last.
    if "first_line_gap" in view.ds:
        columns["first_line_gap"] = view.numbers("first_line_gap")
    if "choices" in view.ds:
        columns["choices"] = choices.choices(view)
    if "reason" in view.ds:
        columns["reason"] = view.flat("reason")
    return Table(columns).set_axis(view.index())


def _verdict_columns(view: View) -> dict[str, Any]:
    """Return the columns on each run's alarm, and on the strength of its evidence."""
    columns: dict[str, Any] = {
        "status": view.flat("status"),
        "alarm_time": view.dates("alarm_time"),
        "gap_at_alarm": view.numbers("gap_at_alarm"),
        "last_gap": view.numbers("last_gap"),
    }
    if "final_alarm_probability" in view.ds:
        columns["alarm_probability"] = view.flat("final_alarm_probability")
        columns["median_alarm_time"] = view.dates("median_alarm_time")
    if "final_p_value" in view.ds:
        columns["p_value"] = view.flat("final_p_value")
        if not verdict.refusal(view):
            columns["q_value"] = verdict.q_values(view)
    if view.episodes.are_recorded:
        columns["n_alarms"] = view.episodes.has_alarm.sum(axis=1)
    if view.settings.renew:
        columns["false_alarms_per_year"] = _false_alarms_per_year(view)
    if view.panel:
        columns["expected_false_alarms"] = _expected_false_alarms(view)
    return columns


def _sample_columns(view: View) -> dict[str, Any]:
    """Return the columns on the rows that each run used."""
    columns = {name: view.flat(name) for name in ("m", "n_trimmed", "n_dropped")}
    if "horizon" not in view.dims:  # else it is in the index
        columns["horizon"] = pd.Series(view.horizons).astype("Int64").array
    columns["monitoring_start"] = view.dates("monitoring_start")
    columns["monitoring_end"] = view.dates("monitoring_end")
    return columns


def _fit_columns(view: View) -> dict[str, Any]:
    """Return the columns on each run's first regression."""
    columns: dict[str, Any] = {}
    for variable in ("beta", "window_beta", "pooled_se", "own_beta"):
        if variable in view.ds:
            by_regressor = view.flat(variable).reshape(view.n_runs, -1).T
            for regressor, values in zip(view.regressors, by_regressor, strict=True):
                columns[f"{variable}_{regressor}"] = values
    columns["long_run_variance"] = view.flat("long_run_variance")
    columns["autocorrelation"] = view.flat("autocorrelation")
    columns["intercept"] = view.numbers("intercept")
    columns["equation"] = equations(view, first_lines(view))
    return columns


def _expected_false_alarms(view: View) -> Any:
    """Return, for each run, the number of false alarms expected in its whole panel."""
    if view.settings.renew and not view.episodes.are_recorded:
        raise InputError(
            "This selection has lost the variables along `episode`, which a panel "
            "with renew= needs for its summary. Select without dropping them."
        )
    # Under renewal, alpha applies anew to each horizon.
    n_horizons = view.episodes.is_made.sum(axis=1) if view.settings.renew else 1
    expected = np.where(view.ran(), view.flat("nominal_alpha") * n_horizons, 0)
    if "mismatch" in view.ds:
        expected = np.where(view.flat("mismatch") == "", expected, np.nan)
    status = view.ds["status"]
    by_run = status.copy(data=expected.reshape(status.shape))
    return view.flattened(by_run.sum(view.panel, skipna=False))


def _false_alarms_per_year(view: View) -> Floats:
    """Return alpha times the horizons in a year; NaN if the rows have no dates."""
    if view.calendar.kind == "integer" or len(view.grid) < 2:
        return np.full(view.n_runs, np.nan)
    first, last = view.calendar.coordinate(view.grid[[0, -1]])
    years = (last - first) / np.timedelta64(1, "D") / _DAYS_A_YEAR
    rows_a_year = (len(view.grid) - 1) / years
    horizons = np.array(view.setting("horizon"), dtype=float)
    return np.asarray(view.numbers("nominal_alpha") * rows_a_year / horizons)


def alarms(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each alarm of a result, earliest first."""
    return alarms_of(View(ds))


def alarms_of(view: View) -> pd.DataFrame:
    """Return one row for each alarm of a view, earliest first."""
    runs, episodes = np.nonzero(view.episodes.has_alarm)
    ordinals = view.episodes.alarm[runs, episodes]
    columns: dict[str, Any] = {dim: view.flat(dim)[runs] for dim in view.dims}
    if "episode" in view.ds.coords:
        columns["episode"] = view.episode_numbers[episodes]
    columns["alarm_time"] = view.calendar.labels_or_missing(ordinals)
    columns["gap"] = view.episodes.gap_at_alarm[runs, episodes]
    for name in ("detector", "boundary", "alarm_probability", "p_value"):
        if name in view.ds and "time" in view.ds.dims:
            columns[name] = view.values_at(name, runs, ordinals)
    columns["by_seed"] = seeds.by_seed(view)[runs, episodes]
    if "reason" in view.ds:
        columns["reason"] = view.episodes.reason[runs, episodes]
    order = np.argsort(ordinals, kind="stable")
    return Table(columns).iloc[order].reset_index(drop=True)


def paths(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each run and date of a result."""
    return paths_of(View(ds))


def paths_of(view: View) -> pd.DataFrame:
    """Return one row for each run and date of a view."""
    if not view.has_paths:
        raise InputError("This result has no paths. Run it with keep='paths'.")
    names = [str(name) for name in view.ds.data_vars if "time" in view.ds[name].dims]
    first_names = [name for name in names if name not in _LATER_PATHS]
    last_names = [name for name in _LATER_PATHS if name in names]
    columns: dict[str, Any] = {
        dim: np.repeat(view.flat(dim), len(view.grid)) for dim in view.dims
    }
    columns["time"] = view.calendar.labels(np.tile(view.grid, view.n_runs))
    columns |= {name: view.flat(name).ravel() for name in first_names}
    for name, values in _in_force(view).items():
        # The user's column of series may already have this name.
        free_name = f"{name}_" if name in columns else name
        columns[free_name] = values.ravel()
    columns["episode"] = pd.array(columns["episode"], dtype="Int64")
    columns |= {name: view.flat(name).ravel() for name in last_names}
    return pd.DataFrame(columns)


def _in_force(view: View) -> dict[str, Any]:
    """Return the episode, slopes, z and watching flag of each (run, time)."""
    lines = in_force(view)
    has_begun = lines.episode >= 0
    numbers = view.episode_numbers[lines.episode]
    columns = {"episode": np.where(has_begun, numbers, np.nan)}
    for position, regressor in enumerate(view.regressors):
        slopes = lines.of(view.episodes.beta[..., position])
        columns[f"beta_{regressor}"] = np.where(has_begun, slopes, np.nan)
    columns["z"] = lines.z
    is_watching = lines.is_monitored & (view.grid < lines.of(view.episodes.alarm))
    if not view.settings.restart:  # an alarm then stands for good
        is_watching &= view.grid < view.ordinals("alarm_time")[:, None]
    columns["watching"] = is_watching
    return columns
