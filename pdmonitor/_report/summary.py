"""Tables of runs and of alarms."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._report import notes
from pdmonitor._report.view import View


def summary(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row a run."""
    view = View(ds)
    table: dict[str, Any] = {
        "status": view.flat("status"),
        "alarm_time": view.dates("alarm_time"),
    }
    if "final_alarm_probability" in ds:
        table["alarm_probability"] = view.flat("final_alarm_probability")
        table["median_alarm_time"] = view.dates("median_alarm_time")
    if "final_p_value" in ds:
        table["p_value"] = view.flat("final_p_value")
    if "episode_alarm_time" in ds:
        table["n_alarms"] = pd.notna(view.alarm_times()).sum(axis=1)
    if view.panel:
        ran = ds["status"].copy(data=view.ran().reshape(ds["status"].shape))
        expected = ds["nominal_alpha"].where(ran, 0).sum(view.panel, skipna=False)
        table["expected_false_alarms"] = view.flat(expected)
    table |= {name: view.flat(name) for name in ("m", "n_trimmed", "n_dropped")}
    table["monitoring_start"] = view.dates("monitoring_start")
    table["monitoring_end"] = view.dates("monitoring_end")
    slopes = view.flat("beta").reshape(view.n_runs, -1)
    for name, column in zip(np.atleast_1d(ds["regressor"]), slopes.T, strict=True):
        table[f"beta_{name}"] = column
    table["long_run_variance"] = view.flat("long_run_variance")
    table["autocorrelation"] = view.flat("autocorrelation")
    doubts = zip(notes.seed_notes(view), notes.persistence_notes(view), strict=True)
    table["note"] = [" ".join(both).strip() for both in doubts]
    return pd.DataFrame(table).set_axis(view.index())


def alarms(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row an alarm, earliest first."""
    view = View(ds)
    every = view.alarm_times()
    runs, episodes = np.nonzero(pd.notna(every))
    times = every[runs, episodes]
    table: dict[str, Any] = {dim: view.flat(dim)[runs] for dim in view.dims}
    if "episode" in ds.coords:
        table["episode"] = np.atleast_1d(ds["episode"])[episodes]
    table["alarm_time"] = view.calendar.labels_from(times)
    for name in ("detector", "boundary", "alarm_probability", "p_value"):
        if name in ds and "time" in ds.dims:
            table[name] = notes.values_at(view, name, runs, times)
    order = np.argsort(times, kind="stable")
    return pd.DataFrame(table).iloc[order].reset_index(drop=True)
