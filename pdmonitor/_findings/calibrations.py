"""Rules on faults in a run's calibrations and fitted lines."""

from collections.abc import Iterator

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.findings import Caveat, Finding, Kind
from pdmonitor._base.text import counted, gap_text
from pdmonitor._driver.holes import hole_finding
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.view import View, runs_where

FOLLOWED_DRIFT = Kind(
    "followed-drift",
    Caveat(
        rank=90,
        text="Renewals have followed a drift past the first line's margin.",
        label="drift",
        mark="d",
    ),
)


def faulty_calibrations(view: View) -> Iterator[Finding]:
    """Name the fault in each run's latest faulty calibration, and what mends it."""
    episodes = view.episodes
    is_faulty = episodes.is_made & (episodes.repair != "")
    for run in runs_where(is_faulty.any(axis=1) & ~view.is_reverse):
        *earlier, latest = np.flatnonzero(is_faulty[run])
        text = str(episodes.repair[run, latest])
        if len(episodes.made(run)) > 1:
            start = view.text(episodes.start[run, latest])
            text = f"For monitoring from {start}: {text}"
        if earlier:
            others = counted(len(earlier), "earlier calibration")
            text += f" Such a fault is also in {others}."
        yield Finding(kinds.FAULTY_CALIBRATION, run, text)


def holes_under_trends(view: View) -> Iterator[Finding]:
    """Name each run's latest stretch of missing rows that left its trend behind."""
    if "hole_time" not in view.ds:
        return
    holes = view.ordinals("hole_time")
    for run in runs_where(holes != NEVER):
        yield hole_finding(run, view.text(holes[run]))


def followed_drifts(view: View) -> Iterator[Finding]:
    """Find the runs that renewals have carried beyond their first line's margin."""
    first_line_gaps = view.numbers("first_line_gap")
    # How far the line has moved towards y since it was first fitted.
    moved = (first_line_gaps - view.numbers("last_gap")) * np.sign(first_line_gaps)
    scales = view.episodes.scale[view.episodes.latest]
    has_followed = moved > np.fmax(view.margins / 2, scales)
    y_names = view.y_names()
    for run in runs_where(has_followed & ~view.awaits_restart()):
        tolerance_band = view.tolerance_bands[run]
        gap = first_line_gaps[run]
        if tolerance_band and tolerance_band.margin and tolerance_band.counts(gap):
            text = (
                f"Renewals have followed a drift: {y_names[run]} is "
                f"{gap_text(gap, 'its first line')}, beyond the margin of "
                f"{tolerance_band.margin:g}, which counts only from the latest line."
            )
            yield Finding(FOLLOWED_DRIFT, run, text)


RULES = (faulty_calibrations, holes_under_trends, followed_drifts)
