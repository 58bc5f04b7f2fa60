"""Stretches of rows in which y was far from its line, and no alarm came."""

from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Floats, Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.filling import stretches
from pdmonitor._results.lines import FAR_OUT, in_force
from pdmonitor._results.view import View, once_per_view, runs_where

# The least sum of squared z-scores in an excursion: five rows just beyond FAR_OUT, or
# fewer that lie further out.
_LEAST_SQUARES = 5 * FAR_OUT**2


class Excursion(NamedTuple):
    """One stretch of large gaps."""

    first: int  # the ordinal of its first row
    last: int  # the ordinal of its last row
    gap: float  # its largest gap
    scale: float  # the standard deviation of the calibration in force


@once_per_view
def excursions(view: View) -> dict[int, Excursion]:
    """Return, by run, the largest excursion in an episode without an alarm."""
    episodes = view.episodes
    is_quiet = (episodes.status == "stable") & ~view.is_reverse[:, None]
    if not (view.has_paths and is_quiet.any()):
        return {}
    lines = in_force(view)
    alarms = lines.of(episodes.alarm)
    scales = lines.of(episodes.scale)
    gaps = view.flat("gap" if "gap" in view.ds else "residual")
    is_counted = lines.is_monitored & lines.of(is_quiet)
    sizes = np.where(is_counted, np.abs(gaps) / scales, 0)
    by_run = {}
    for run in runs_where(np.asarray((sizes > FAR_OUT).any(axis=1))):
        largest = _largest(view, run, gaps[run], sizes[run], scales[run], alarms[run])
        if largest:
            by_run[run] = largest
    return by_run


def _largest(
    view: View, run: int, gaps: Floats, sizes: Floats, scales: Floats, alarms: Ints
) -> Excursion | None:
    """Return one run's largest excursion.

    Each array has a value for every date. ``sizes`` holds the absolute z-scores, with
    zero in the rows that do not count.
    """
    rows = np.flatnonzero(np.isfinite(gaps))
    z = sizes[rows]
    tolerance_band = view.tolerance_bands[run]
    if tolerance_band:  # gaps inside it could raise no alarm
        z = z * tolerance_band.counts(gaps[rows])
    candidates = []
    for first, stop in stretches(z > FAR_OUT):
        if np.square(z[first:stop]).sum() <= _LEAST_SQUARES:
            continue
        last_scale = scales[rows[stop - 1]]
        if not _alarms_later(view, run, rows[stop:], last_scale, alarms):
            candidates.append((z[first:stop].max(), first, stop))
    if not candidates:
        return None
    _, first, stop = max(candidates)
    peak = rows[first + z[first:stop].argmax()]
    first_date = int(view.grid[rows[first]])
    last_date = int(view.grid[rows[stop - 1]])
    return Excursion(first_date, last_date, gaps[peak], scales[peak])


def _alarms_later(
    view: View, run: int, later: Ints, scale: float, alarms: Ints
) -> bool:
    """Return whether a large gap goes on past a renewal, and an alarm then follows.

    ``later`` holds the positions of the rows after the stretch. ``alarms`` holds for
    each date the alarm of the episode in force, or `NEVER`.
    """
    is_alarm = view.grid[later] == alarms[later]
    if not is_alarm.any() or "gap" not in view.ds:
        return False
    until_alarm = later[: is_alarm.argmax() + 1]
    z = np.abs(view.flat("gap")[run, until_alarm]) / scale
    enters_that_episode = alarms[later[0]] != NEVER and z[0] > FAR_OUT
    return bool(enters_that_episode or np.median(z) > FAR_OUT)
