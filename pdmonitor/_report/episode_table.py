"""The table of a result's calibrations, which `episodes()` returns."""

from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.table import Table
from pdmonitor._results.view import View


def episode_table(view: View) -> pd.DataFrame:
    """Return one row for each calibration, including those that failed."""
    episodes = view.episodes
    as_dates = view.calendar.labels_or_missing
    # A run that failed at once has no episode, but it gets a row with its status.
    status = episodes.status.copy()
    status[:, 0] = np.where(view.ran(), status[:, 0], view.flat("status"))
    runs, positions = np.nonzero(status != "")
    listed = runs, positions
    starts = episodes.start[listed]
    m = episodes.m[listed]
    first_calibrated, last_calibrated = _calibration_dates(view, runs, starts, m)

    table: dict[str, Any] = {dim: view.flat(dim)[runs] for dim in view.dims}
    table["episode"] = view.episode_numbers[positions]
    table["calibration_start"] = as_dates(first_calibrated)
    table["calibration_end"] = as_dates(last_calibrated)
    table["monitoring_start"] = as_dates(starts)
    table["monitoring_end"] = as_dates(episodes.end[listed])
    table["m"] = m
    for name, slopes in zip(view.regressors, episodes.beta[listed].T, strict=True):
        table[f"beta_{name}"] = slopes
    table["intercept"] = episodes.intercept[listed]
    table["trend_slope"] = episodes.trend_slope[listed]
    table["residual_scale"] = episodes.scale[listed]
    table["choices"] = episodes.choices[listed] if episodes.records("choices") else ""
    table["status"] = status[listed]
    table["alarm_time"] = as_dates(episodes.alarm[listed])
    table["gap_at_alarm"] = episodes.gap_at_alarm[listed]
    if episodes.records("reason"):
        table["reason"] = episodes.reason[listed]
    return Table(table)


def _calibration_dates(view: View, runs: Ints, starts: Ints, sizes: Any) -> Ints:
    """Return the first and last ordinals of some calibrations, or NEVER if unknown."""
    dates = np.full((2, len(runs)), NEVER)
    if not view.has_paths and view.configuration.dimension:
        return dates  # the result has only the dates of all its series together
    path = "observed" if "observed" in view.ds else "residual"
    for number, (run, start, m) in enumerate(zip(runs, starts, sizes, strict=True)):
        ordinals = view.grid
        if view.has_paths:
            ordinals = ordinals[np.isfinite(view.flat(path)[run])]
        n_before = int(np.searchsorted(ordinals, start))
        # A selection that ends before the start may also lack some calibration rows.
        is_selected_away = start != NEVER and n_before == len(ordinals)
        if 0 < m <= n_before and not is_selected_away:
            dates[:, number] = ordinals[[n_before - int(m), n_before - 1]]
    return dates
