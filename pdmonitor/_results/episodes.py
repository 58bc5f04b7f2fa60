"""Each run's calibrations, and the line that was in force on each date."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._driver.results import RAN
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.table import Table
from pdmonitor._results.view import View

FAR_OUT = 4.0  # standard deviations of its calibration, beyond which a gap is large


def of_episodes(view: View, name: str) -> Any:
    """Return a variable as (run, episode), also in a result without episodes."""
    name = f"episode_{name}" if "episode_start" in view.ds else name
    return view.flat(name).reshape(view.n_runs, -1)


def reasons(view: View) -> Any:
    """Return the sign behind each (run, episode) alarm in words, or ""."""
    found = of_episodes(view, "reason")
    return np.where(pd.isna(found), "", found)  # ds.where leaves NaN among the words


def slopes(view: View) -> Floats:
    """Return the slopes as (run, episode, regressor)."""
    shape = *view.by_episode("start").shape, len(view.regressors)
    if "episode_beta" in view.ds:
        return view.numbers("episode_beta").reshape(shape)
    found = np.full(shape, np.nan)  # format version 1 has only the first episode's
    found[:, 0] = view.numbers("beta").reshape(shape[::2])
    return found


def is_made(view: View) -> Bools:
    """Return which (run, episode) calibrations were made."""
    return np.isin(of_episodes(view, "status"), RAN)


def latest(view: View) -> tuple[Ints, Ints]:
    """Index each run's last calibration that was made."""
    made = is_made(view)
    return np.arange(view.n_runs), (made * np.arange(made.shape[1])).max(axis=1)


def first_lines(view: View) -> Floats:
    """Return the intercept, the trend and the slopes of each run's first line."""
    names = "intercept", "trend_slope", "beta"
    return np.hstack([view.numbers(name).reshape(view.n_runs, -1) for name in names])


def latest_lines(view: View) -> Floats:
    """Return the same for the line in force."""
    at = latest(view)
    terms = [view.by_episode_or_run(name)[at] for name in ("intercept", "trend_slope")]
    return np.column_stack([*terms, slopes(view)[at]])


def equations(view: View, values: Floats) -> list[str]:
    """Write out a line for each run."""
    complete = view.ran() & np.isfinite(values[:, 0])
    found, y_names = [""] * view.n_runs, view.y_names()
    for run, seasonal in enumerate(view.setting("seasonal")):
        if complete[run]:
            names = ["", "t", *view.x_names([run])]
            parts = [
                f" {'-' if value < 0 else '+'} {abs(value):.4g} {name}".rstrip()
                for value, name in zip(values[run].tolist(), names, strict=True)
                if abs(value) > 0
            ]
            if seasonal:
                parts.append(" + seasonal effects")
            right = "".join(parts) or " 0"
            sign = "-" if right.startswith(" - ") else ""
            found[run] = f"{y_names[run]} = {sign}{right.lstrip(' +-')}"
    return found


class InForce(NamedTuple):
    """For each (run, time): the latest episode to have begun, and what it saw."""

    episode: Ints  # its position, or -1
    is_monitored: Bools
    z: Floats  # the gap over that episode's residual scale, in monitored rows

    def of(self, by_episode: Any) -> Any:
        """Return a (run, episode) array by (run, time)."""
        return by_episode[np.arange(len(by_episode))[:, None], self.episode]


def in_force(view: View) -> InForce:
    """Find the episode of each run and date, in a result with paths."""
    starts, ends = view.by_episode("start"), view.by_episode("end")
    episode = np.full((view.n_runs, len(view.grid)), -1)
    for n in range(starts.shape[1]):
        began = np.where(ends[:, n] == NEVER, NEVER, starts[:, n])
        episode[view.grid >= began[:, None]] = n
    at = np.arange(view.n_runs)[:, None], episode
    # After an episode, the gaps are those of a line that was fitted only later.
    is_monitored = (episode >= 0) & (view.grid <= ends[at])
    is_monitored &= np.isfinite(view.flat("residual"))
    gap = view.flat("gap") if "gap" in view.ds else np.nan
    z = np.where(
        is_monitored, gap / view.by_episode_or_run("residual_scale")[at], np.nan
    )
    return InForce(episode, is_monitored, z)


def episode_table(view: View) -> pd.DataFrame:
    """Return one row a calibration, including those that failed."""
    status, starts = of_episodes(view, "status"), view.by_episode("start")
    status = status.copy()
    status[:, 0] = np.where(view.ran(), status[:, 0], view.flat("status"))
    at = runs, places = np.nonzero(status != "")
    m = of_episodes(view, "m")[at]
    table: dict[str, Any] = {dim: view.flat(dim)[runs] for dim in view.dims}
    table["episode"] = np.atleast_1d(view.ds.coords.get("episode", 1))[places]
    first, last = _calibration_dates(view, runs, starts[at], m)
    dates = {
        "calibration_start": first,
        "calibration_end": last,
        "monitoring_start": starts[at],
        "monitoring_end": view.by_episode("end")[at],
    }
    table |= {name: view.calendar.labels_or_missing(t) for name, t in dates.items()}
    table["m"] = m
    names = view.regressors
    table |= {
        f"beta_{x}": own for x, own in zip(names, slopes(view)[at].T, strict=True)
    }
    for name in ("intercept", "trend_slope", "residual_scale"):
        table[name] = view.by_episode_or_run(name)[at]
    table["choices"] = of_episodes(view, "choices")[at] if "choices" in view.ds else ""
    table["status"] = status[at]
    table["alarm_time"] = view.calendar.labels_or_missing(
        view.by_episode("alarm_time")[at]
    )
    table["gap_at_alarm"] = view.by_episode_or_run("gap_at_alarm")[at]
    if "reason" in view.ds:
        table["reason"] = reasons(view)[at]
    return Table(table)


def _calibration_dates(view: View, runs: Ints, starts: Ints, sizes: Any) -> Ints:
    """Return the first and last ordinals of some calibrations, or NEVER if unknown."""
    found = np.full((2, len(runs)), NEVER)
    if not view.has_paths and view.configuration.dimension:
        return found  # the dates are those of all series together
    path = "observed" if "observed" in view.ds else "residual"
    for n, (run, start, m) in enumerate(zip(runs, starts, sizes, strict=True)):
        ordinals = view.grid
        if view.has_paths:
            ordinals = ordinals[np.isfinite(view.flat(path)[run])]
        stop = int(np.searchsorted(ordinals, start))
        if 0 < m <= stop and (start == NEVER or stop < len(ordinals)):
            found[:, n] = ordinals[[stop - int(m), stop - 1]]
    return found
