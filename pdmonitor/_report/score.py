"""Comparing alarms with known break dates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, check_count, listing, suggestion
from pdmonitor._base.types import Ints
from pdmonitor._results.view import View

_Span = tuple[int, int]  # the first and last ordinals that a date, such as 2008, covers
_BEFORE_THE_DATA = -1


class _Score(NamedTuple):
    """One run's row of the table. The fields are the table's columns."""

    events: int
    detected: int
    missed: int
    false_alarms: int
    unscored: int
    delay: int  # the total over the detected events, until `score` takes the mean


def score(
    ds: xr.Dataset, events: Any, window: int | None, by_series: bool
) -> pd.DataFrame:
    """Return detections, misses, false alarms and delay at each sweep point."""
    view = View(ds)
    if window is not None:
        check_count("window", window, 0)
    breaks = _break_positions(view, events)
    n_times = ds.sizes["time"]
    alarms = view.positions(view.episodes.alarm)
    # A run that was not made starts past the end, so it has no event to score.
    starts = view.positions(view.ordinals("monitoring_start"))
    ends = np.minimum(view.positions(view.ordinals("monitoring_end")), n_times - 1)
    scores = []
    for run, known in enumerate(breaks):
        monitored = [row for row in known if starts[run] <= row <= ends[run]]
        scored = sorted(set(monitored))  # breaks within one row count once
        raised = alarms[run][alarms[run] < n_times]
        delays = _delays(scored, raised, window, n_times)
        scores.append(
            _Score(
                events=len(scored),
                detected=len(delays),
                missed=len(scored) - len(delays),
                false_alarms=len(raised) - len(delays),
                unscored=len(known) - len(monitored),
                delay=sum(delays),
            )
        )

    table = pd.DataFrame(scores, index=view.index())
    if view.panel and not by_series:
        if view.sweep_dims:
            table = table.groupby(level=view.sweep_dims, sort=False).sum()
        else:
            table = table.sum().to_frame().T
    table["delay"] = table["delay"] / table["detected"].where(table["detected"] > 0)
    return table


def _delays(
    breaks: list[int], alarms: Ints, window: int | None, n_times: int
) -> list[int]:
    """Return the number of rows from each detected break to its first alarm.

    An alarm detects a break if it comes before the next break, and within the window.
    """
    delays = []
    next_breaks = [*breaks[1:], n_times]
    for row, next_break in zip(breaks, next_breaks, strict=False):
        stop = next_break if window is None else min(next_break, row + window + 1)
        in_time = alarms[(alarms >= row) & (alarms < stop)]
        if in_time.size:
            delays.append(int(in_time[0] - row))
    return delays


def _break_positions(view: View, events: Any) -> list[list[int]]:
    """Return, for each run, the positions along ``time`` of its distinct breaks."""
    if isinstance(events, pd.DataFrame):
        raise InputError(
            "events must be a date, a list of dates, or a dict or Series from series "
            "label to dates. From a table, pass table.set_index(series)[date]."
        )
    series = view.series()
    if not isinstance(events, Mapping | pd.Series):
        return [_positions(view, _spans(view, events))] * view.n_runs
    if series[0] is None:
        raise InputError(
            "This result has one series; give its events as a list of dates."
        )
    by_label: dict[str, set[_Span]] = {}
    for label, dates in events.items():
        by_label.setdefault(str(label), set()).update(_spans(view, dates))
    known = {str(label) for label in series}
    unknown = sorted(set(by_label) - known)
    if view.panel and unknown:
        raise InputError(
            f"events names series that are not in the result: {listing(unknown)}."
            + suggestion(unknown[0], known)
        )
    return [_positions(view, by_label.get(str(label), set())) for label in series]


def _spans(view: View, dates: Any) -> set[_Span]:
    """Parse one date or several, leaving out any that are missing."""
    listed = dates if pd.api.types.is_list_like(dates) else [dates]
    return {
        view.calendar.span(date, "An event") for date in listed if not pd.isna(date)
    }


def _positions(view: View, spans: set[_Span]) -> list[int]:
    """Return the position of the first row that is in each span, or after it."""
    return [
        _BEFORE_THE_DATA if last < view.grid[0] else int(view.positions(first))
        for first, last in spans
    ]
