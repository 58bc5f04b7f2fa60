"""Comparing alarms with known break dates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, check_count, listing, suggestion
from pdmonitor._results.view import View

_COUNTS = ["events", "detected", "missed", "false_alarms", "unscored"]


def score(
    ds: xr.Dataset, events: Any, window: int | None, by_series: bool
) -> pd.DataFrame:
    """Return detections, misses, false alarms and delay at each sweep point."""
    view = View(ds)
    if window is not None:
        check_count("window", window, 0)
    breaks = _break_positions(view, events)
    alarms, n_times = view.positions(view.episodes.alarm), ds.sizes["time"]
    first, last = (
        view.positions(view.ordinals(name))
        for name in ("monitoring_start", "monitoring_end")
    )
    rows = []
    for run, known in enumerate(breaks):
        # A run that was not made starts past the end, so it has no event to score.
        inside = [at for at in known if first[run] <= at <= min(last[run], n_times - 1)]
        scored = sorted(set(inside))  # breaks within one row count once
        raised = alarms[run][alarms[run] < n_times]
        delays = []
        for at, following in zip(scored, [*scored[1:], n_times], strict=False):
            limit = following if window is None else min(following, at + window + 1)
            delays += (raised[(raised >= at) & (raised < limit)][:1] - at).tolist()
        found, unscored = len(delays), len(known) - len(inside)
        missed, false = len(scored) - found, len(raised) - found
        rows.append((len(scored), found, missed, false, unscored, sum(delays)))

    table = pd.DataFrame(rows, view.index(), [*_COUNTS, "delay"])
    if view.panel and not by_series:
        if view.sweep_dims:
            table = table.groupby(level=view.sweep_dims, sort=False).sum()
        else:
            table = table.sum().to_frame().T
    table["delay"] = table["delay"] / table["detected"].where(table["detected"] > 0)
    return table


def _break_positions(view: View, events: Any) -> list[list[int]]:
    """Return the row of each of a run's distinct breaks; -1 is before the data."""
    ordinals = view.grid

    def spans(dates: Any) -> set[tuple[int, int]]:
        listed = dates if pd.api.types.is_list_like(dates) else [dates]
        return {view.calendar.span(d, "An event") for d in listed if not pd.isna(d)}

    def positions(known: set[tuple[int, int]]) -> list[int]:
        return [
            -1 if last < ordinals[0] else int(np.searchsorted(ordinals, first))
            for first, last in known
        ]

    if isinstance(events, pd.DataFrame):
        raise InputError(
            "events must be a date, a list of dates, or a dict or Series from series "
            "label to dates. From a table, pass table.set_index(series)[date]."
        )
    series = view.series()
    if not isinstance(events, Mapping | pd.Series):
        return [positions(spans(events))] * view.n_runs
    if series[0] is None:
        raise InputError(
            "This result has one series; give its events as a list of dates."
        )
    by_label: dict[str, set[tuple[int, int]]] = {}
    for label, dates in events.items():
        by_label.setdefault(str(label), set()).update(spans(dates))
    known = set(map(str, series))
    if view.panel and (unknown := sorted(set(by_label) - known)):
        raise InputError(
            f"events names series that are not in the result: {listing(unknown)}."
            + suggestion(unknown[0], known)
        )
    return [positions(by_label.get(str(label), set())) for label in series]
