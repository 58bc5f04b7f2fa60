"""Starting a live monitor from a frame."""

import functools
from array import array
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from pdmonitor._calls import Options, Regressors, split_options
from pdmonitor._errors import InputError
from pdmonitor._events import Event
from pdmonitor._frames.batches import Batch, Grid
from pdmonitor._frames.sources import detect_layout
from pdmonitor._live.arrivals import Reader
from pdmonitor._live.monitor import Monitor, Setup, Unrun, rules_of
from pdmonitor._live.track import Admitted, Rules, Track, calibration_table
from pdmonitor._run import driver
from pdmonitor._run.chunks import ChunkRun
from pdmonitor._run.dataset import describe
from pdmonitor._run.plan import make_plan
from pdmonitor._run.results import ESTIMATES, Results


def calibrate(
    df: pd.DataFrame,
    y: Hashable = None,
    x: Regressors = None,
    start: Any = None,
    *,
    by: Hashable = None,
    pairs: Iterable[tuple[Hashable, Hashable]] | Literal["all"] | None = None,
    correction: Literal["bonferroni", "sidak"] | None = None,
    errors: Literal["record", "raise"] = "record",
    listeners: Iterable[driver.Listener] | None = None,
    **options: Unpack[Options],
) -> Monitor:
    """Calibrate a monitor for observations that are still to come.

    Parameters
    ----------
    df, y, x
        As for `monitor`.
    start : optional
        By default every row calibrates. With ``start``, the rows from then on are
        monitored at once.
    by, pairs, correction, errors
        As for `backtest`.
    listeners : list of callable, optional
        Each is called with the events of this call: `Calibrated`, and those of any
        rows from ``start``. Later events are returned by `Monitor.update`.
    **options
        As for `monitor`, without sweeps. The Wagner-Wied and calibrated methods need
        ``horizon``; without one the randomised method is open-ended.

    Returns
    -------
    Monitor
    """
    time, settings = split_options("calibrate", options)
    settings.update(y=y, x=x, start=start, correction=correction, errors=errors)
    layout = detect_layout(df, time, by, pairs, y)
    plan, source, starts = make_plan(df, layout, settings)
    if plan.sweeps:
        raise InputError(
            f"A live monitor has one value of {plan.sweeps[0].argument}, not a sweep. "
            "Calibrate a monitor for each value."
        )
    _check_no_rows_are_due(start, plan.grid)
    heard = driver.check_listeners(listeners)
    names = df.index.names
    index_name = tuple(names) if len(names) > 1 else names[0]
    setup = Setup(
        describe(plan.settings),
        Reader(layout, plan.variables, source.calendar, index_name),
        plan.grid.spacing,
        source.dimension,
        plan.models[0].wiring,
    )

    plan = replace(plan, settings=plan.settings | {"keep": "summary"})
    results = Results.blank(plan, len(source.labels))
    series: list[Track | Unrun] = []
    for task in driver.chunk_tasks(plan, source, starts):
        run = ChunkRun(*task, narrate=False)
        started = list(_start_chunk(run, rules_of(setup), heard))
        results.absorb(run.results, len(series))
        series += started
    if not any(isinstance(each, Track) for each in series):
        raise InputError(f"No series could be calibrated. {results.failures[0]}")
    driver.issue_warnings(plan, source.labels, results)
    return Monitor._assemble(setup, series)


def _check_no_rows_are_due(start: Any, grid: Grid) -> None:
    """Refuse a start so late that rows before it would be monitored when they come."""
    if start is None or grid.spacing is None or not pd.api.types.is_scalar(start):
        return
    first = grid.calendar.span(start, "start")[0]
    if grid.spacing.first_gap(grid.calendar, [int(grid.ticks[-1]), first]):
        raise InputError(
            f"start={start!r} is outside the data, which end at {grid.text(-1)}. "
            "Calibrate once the rows before it have arrived, or leave start= out."
        )


def _start_chunk(
    run: ChunkRun, rules: Rules, listeners: list[driver.Listener]
) -> Iterator[Track | Unrun]:
    (model,) = run.plan.models
    selection = run.select(model, monitored=False)
    tracks = {}
    start = functools.partial(_start_series, run, rules=rules)
    for row, (track, events) in run.one_by_one(model, selection, start):
        tracks[row] = track
        gaps = np.flatnonzero(selection.present[row] & ~selection.complete[row])
        track.incomplete.update(run.plan.grid.ticks[gaps].tolist())
        for event in events:
            for listener in listeners:
                listener(event)
    arrays = run.results.arrays
    for row, label in enumerate(run.chunk.labels):
        status, m = arrays["status"][0, row], int(arrays["m"][0, row])
        yield tracks.get(row) or Unrun(label, status, m)


def _start_series(
    run: ChunkRun, batch: Batch, rules: Rules
) -> tuple[Track, list[Event]]:
    (model,), (row,), m = run.plan.models, batch.rows, batch.m
    engine, (fit,) = run.calibrate(model, batch, model.horizon)
    ticks, values = run.plan.grid.ticks[batch.positions[0]].tolist(), batch.values[:, 0]
    names = ("beta", *ESTIMATES)
    track = Track(
        run.chunk.labels[row],
        engine,
        m,
        {name: run.results.arrays[name][:, row].copy() for name in names},
        array("q", ticks[:m]),
        calibration_table(values[:, :m], fit.residual[0]),
    )
    step = track.compute(
        Admitted(ticks[m:], values[:, m:].T.tolist(), set(), ""), rules
    )
    track.apply(step)
    return track, [run.calibrated(model, 0, batch, fit), *step.events]
