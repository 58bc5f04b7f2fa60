"""Converting a live monitor's state to the Dataset that a backtest would give."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.text import label_text
from pdmonitor._base.types import Ints
from pdmonitor._driver.recorder import completed
from pdmonitor._driver.results import DIMENSIONS, Part, Results
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._frames.sources import sorted_order
from pdmonitor._live.state import LiveState
from pdmonitor._run.dataset import build_dataset
from pdmonitor._run.dates import start_ordinals
from pdmonitor._run.settings import Settings
from pdmonitor.boundaries import WeightedBoundary


def dataset_of(state: LiveState) -> xr.Dataset:
    """Return the Dataset that a backtest gives on the rows of a state."""
    ordinals, results = _on_common_dates(state)
    for series in state.series_run():
        n_dropped, n_trimmed = _count_left_out(state, series)
        results["n_dropped"][0, series] = n_dropped
        results["n_trimmed"][0, series] = n_trimmed

    # A backtest sorts its series, except pairs, but those that joined later are last.
    labels = state.rows.labels
    order = sorted_order(labels)
    if (np.diff(order) < 0).any() and state.plan.layout.kind != "pairs":
        results.arrays = {
            name: values[:, order] for name, values in results.arrays.items()
        }
        labels = [labels[series] for series in order]

    settings = _backtest_settings(state, int(ordinals.max(initial=EARLIEST)))
    plan = replace(state.plan, settings=settings)
    ds = build_dataset(plan, labels, ordinals, results, np.ones(len(ordinals), bool))

    forgotten = _forgotten_rows(state)
    if forgotten:
        ds.attrs["forgotten"] = json.dumps(forgotten)
    withdrawn = _withdrawn_alarms(state)
    if withdrawn:
        ds.attrs["withdrawn"] = json.dumps(withdrawn)
    boundary = state.pipeline.boundary
    uses_horizon = isinstance(boundary, WeightedBoundary) and boundary.uses_horizon
    if uses_horizon and settings.horizon is None:
        # A backtest would take the number of its rows as the horizon.
        ds.attrs["threshold"] = "open-ended"
    return ds


def _on_common_dates(state: LiveState) -> tuple[Ints, Results]:
    """Return the union of all series' dates, and the results aligned on those dates."""
    rows = state.rows
    is_row = np.arange(rows.ordinals.shape[1]) < rows.count[:, None]
    ordinals = np.sort(pd.unique(rows.ordinals[is_row]))
    series_of_row = np.nonzero(is_row)[0]
    position_of_row = np.searchsorted(ordinals, rows.ordinals[is_row])
    has_date = np.zeros((len(is_row), len(ordinals)), dtype=bool)
    has_date[series_of_row, position_of_row] = True

    by_row = _without_empty_episodes(completed(state.results, rows))
    regressors = list(range(len(state.plan.variables) - 1))
    by_date = state.plan.blank_results(*has_date.shape)
    by_date.absorb(Part(by_row, [0], regressors, slice(None), has_date, is_row), 0)
    return ordinals, by_date


def _without_empty_episodes(results: Results) -> Results:
    """Leave out the last episodes if a restatement has emptied them in every series."""
    if "episode_status" not in results.arrays:
        return results
    episodes_by_series = (results["episode_status"] != "").sum(axis=2)
    count = max(1, int(episodes_by_series.max()))
    arrays = {
        name: values[:, :, :count] if "episode" in DIMENSIONS[name] else values
        for name, values in results.arrays.items()
    }
    return Results(results.sizes | {"episode": count}, arrays)


def _count_left_out(state: LiveState, series: int) -> tuple[int, int]:
    """Count a series' incomplete rows between its complete rows, and outside them."""
    pending = state.records[series].pending
    if not pending.ordinals.size:
        return 0, 0
    incomplete = pending.ordinals[~pending.complete]
    used = state.rows.of(series)[0]
    is_inside = (used[0] < incomplete) & (incomplete < used[-1])
    n_dropped = int(np.count_nonzero(is_inside))
    return n_dropped, len(incomplete) - n_dropped


def _backtest_settings(state: LiveState, last_ordinal: int) -> Settings:
    """Return the settings, with the start and end that a backtest would need."""
    settings = state.plan.settings
    calendar = state.plan.calendar
    rows = state.rows
    end = settings.end
    if end is not None and calendar.span(end, "end")[1] < last_ordinal:
        settings = replace(settings, end=None)  # it limited only the first frame
    monitored = np.flatnonzero(state.results["n_monitored"][0])
    if not monitored.size:
        return settings

    m = state.results["m"][0, monitored]
    last_calibrated = rows.ordinals[monitored, m - 1]
    first_monitored = rows.ordinals[monitored, m]
    if settings.start is None:
        settings = replace(settings, start=calendar.argument(first_monitored.min()))
    starts = start_ordinals(settings.start, calendar, rows.labels)[monitored]
    if ((last_calibrated < starts) & (starts <= first_monitored)).all():
        return settings

    # A series that joined later was calibrated on other rows, so each gets its start.
    start_by_label = {
        rows.labels[series]: calendar.argument(ordinal)
        for series, ordinal in zip(monitored, first_monitored, strict=True)
    }
    return replace(settings, start=pd.Series(start_by_label))


def _forgotten_rows(state: LiveState) -> dict[str, list[Any]]:
    """Return by label how many rows were forgotten, and their first and last date."""
    rows = state.rows
    forgotten = {}
    for series, record in enumerate(state.records):
        ordinals = record.forgotten.ordinals
        if ordinals.size:  # a forgotten date may since have come with new values
            ordinals = np.setdiff1d(ordinals, rows.of(series)[0])
        if ordinals.size:
            first = rows.calendar.text(ordinals[0])
            last = rows.calendar.text(ordinals[-1])
            forgotten[label_text(rows.labels[series])] = [len(ordinals), first, last]
    return forgotten


def _withdrawn_alarms(state: LiveState) -> dict[str, list[str]]:
    """Return by label the dates of announced alarms that revisions have removed."""
    withdrawn = {}
    for label, record in zip(state.rows.labels, state.records, strict=True):
        dates = [
            state.rows.calendar.text(alarm.ordinal)
            for alarm in record.alarms
            if alarm.current_ordinal == NEVER
        ]
        if dates:
            withdrawn[label_text(label)] = dates
    return withdrawn
