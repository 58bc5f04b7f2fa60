"""Starting a live monitor from a frame."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Message
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.foreign import Frame, as_pandas
from pdmonitor._frames.sources import Source
from pdmonitor._frames.spacing import Spacing
from pdmonitor._live.monitor import Monitor
from pdmonitor._live.state import LiveState
from pdmonitor._live.update import Update
from pdmonitor._run.collecting import (
    Listener,
    check_listeners,
    issue_warnings,
    warn_mismatch,
)
from pdmonitor._run.plan import check_size, layout_of, make_plan
from pdmonitor._run.settings import (
    Correction,
    Options,
    Pairs,
    Regressors,
    Revisions,
    settings_of,
)


def calibrate(
    df: Frame,
    y: Hashable = None,
    x: Regressors = None,
    start: Any = None,
    *,
    by: Hashable = None,
    pairs: Pairs = None,
    correction: Correction = None,
    restart: int | None = None,
    renew: int | None = None,
    revisions: Revisions = "raise",
    tolerance: float = 1e-6,
    errors: Literal["record", "raise"] = "record",
    listeners: Iterable[Listener] | None = None,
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
    by, pairs, correction, restart, renew, errors
        As for `backtest`.
    revisions : {"raise", "keep", "restate"}, default "raise"
        What an update does if rows seen before have changed: refuse it, keep the
        first vintage, or recalibrate and replay on the revised history. Under the
        last two, one series' trouble does not stop a panel, and new series join it.
    tolerance : float, default 1e-6
        The largest relative change in a value that does not count as a revision.
    listeners : list of callable, optional
        Each is called with the events of this call: `Calibrated`, and those of any
        rows from ``start``. Later events are returned by `Monitor.update`.
    **options
        As for `monitor`, without sweeps. The band and the Wagner-Wied and calibrated
        methods need ``horizon``; without one the others are open-ended.

    Returns
    -------
    Monitor

    Examples
    --------
    Calibrate on the rows up to 2004, and monitor the next eight years.

    >>> import pdmonitor as pm
    >>> oil = pm.datasets.crude()
    >>> live = pm.calibrate(
    ...     oil.loc[:"2004-12"], y="WTI", x="Brent", method="calibrated", horizon=240
    ... )
    >>> for event in live.update(oil.loc["2005-01":"2012-12"]):
    ...     if isinstance(event, pm.Alarm):
    ...         print(event.time, round(event.gap, 1))
    2011-04 -18.8
    """
    settings = settings_of(
        "calibrate",
        options,
        y=y,
        x=x,
        start=start,
        by=by,
        pairs=pairs,
        correction=correction,
        restart=restart,
        renew=renew,
        revisions=revisions,
        tolerance=tolerance,
        errors=errors,
    )
    df = as_pandas(df)
    plan, source, starts = make_plan(df, layout_of(df, settings), settings)
    if plan.sweeps:
        raise InputError(
            f"A live monitor has one value of {plan.sweeps[0].argument}, not a sweep. "
            "Calibrate a monitor for each value."
        )
    (job,) = plan.jobs
    series = list(range(len(source.labels)))
    check_size(settings, 1, len(series), len(source.ordinals))
    _check_start_follows_data(start, source, job.model.spacing)
    listeners = check_listeners(listeners)
    names = df.index.names
    index_name = tuple(names) if len(names) > 1 else names[0]

    chunk = source.read(0, len(series))
    state = LiveState.empty(plan, index_name)
    state.all_pairs = isinstance(pairs, str) and pairs == "all"
    update = Update(state, plan.settings, with_events=bool(listeners))
    update.add_series(chunk.labels, chunk.names)
    update.start(series, chunk, starts[0])
    update.run()
    events = update.commit()
    if not state.series_run():
        raise InputError(
            Message("No series could be calibrated. ", state.results.failures[0])
        )
    # end= limits this frame, not the rows that are still to come.
    state.plan = replace(plan, jobs=[replace(job, span=(job.span[0], NEVER))])
    for dated in sorted(events, key=lambda dated: (dated.series, dated.ordinal)):
        for listener in listeners:
            listener(dated.event)
    warn_mismatch(state.plan)
    update.warn_of_far_rows()
    issue_warnings(source.labels, replace(state.results, irregular=update.irregular))
    return Monitor(state)


def _check_start_follows_data(
    start: Any, source: Source, spacing: Spacing | None
) -> None:
    """Refuse a start that leaves periods between the end of the data and itself."""
    if start is None or spacing is None or not pd.api.types.is_scalar(start):
        return
    calendar = source.calendar
    last = source.ordinals[-1]
    start_ordinal = calendar.span(start, "start")[0]
    if spacing.longest_skip(calendar, np.array([last, start_ordinal])):
        raise InputError(
            f"start={start!r} is outside the data, which end at {calendar.text(last)}. "
            "Calibrate once the rows before it have arrived, or leave start= out."
        )
