"""Fitting a live monitor's pooled slopes again, once bad rows are forgotten."""

import numpy as np

from pdmonitor._base.errors import listing
from pdmonitor._live.history import History, as_chunk
from pdmonitor._live.series import Phase
from pdmonitor._live.update import Update
from pdmonitor._run.pooling import pool


def is_behind_slopes(update: Update, series: int, rows: History) -> bool:
    """Return whether any of some rows of a series were used to fit pooled slopes."""
    model = update.scheduler.model
    slopes = model.given
    if slopes is None or slopes.starts is None:  # no slopes are pooled
        return False
    joined_later = series >= (slopes.n_pooled or np.inf)
    if not update.state.is_run(series) or joined_later:
        return False
    ordinals = rows.ordinals[rows.complete]
    for first, last in model.exclude:
        ordinals = ordinals[(ordinals < first) | (last < ordinals)]
    end_of_sample = min(slopes.starts[-1], update.rows.starts[series])
    return bool((ordinals < end_of_sample).any())


def run_with_new_slopes(update: Update, remaining: dict[int, History]) -> None:
    """Re-estimate the pooled slopes, and run the update with every series replayed.

    ``remaining`` holds the rows that are left in the series that have lost some. Those
    series must already be scheduled for replay.
    """
    histories = []
    for series, record in enumerate(update.records):
        past = update.past(series)
        if record.phase is Phase.RETIRED:  # it still has its forgotten rows
            past = past.where(~np.isin(past.ordinals, record.forgotten.ordinals))
        histories.append(remaining.get(series, past))
    _estimate_slopes(update, histories)

    others = {
        series: record
        for series, record in enumerate(update.records)
        if record.has_results and series not in remaining
    }
    for series in others:
        update.replay(series, histories[series])
    update.run()
    for series, record in others.items():  # their pending rows and any hold remain
        if update.records[series].has_results:
            update.records[series] = update.records[series]._replace(
                pending=record.pending, phase=record.phase, problem=record.problem
            )


def _estimate_slopes(update: Update, histories: list[History]) -> None:
    """Fit the pooled slopes on each series' rows, and put them in the model."""
    rows = update.rows
    (job,) = update.plan.jobs
    old = update.scheduler.model.given
    assert old is not None
    pooled = slice(old.n_pooled)  # series that joined later are never pooled
    chunk = as_chunk(
        rows.calendar, histories[pooled], rows.labels[pooled], rows.names[pooled]
    )
    new = pool(
        chunk,
        job.variables,
        rows.starts[pooled],
        job.span,
        job.model,
        drop_missing=update.settings.missing == "drop",
    )
    was = listing(f"{slope:.4g}" for slope in old.values[-1])
    now = listing(f"{slope:.4g}" for slope in new.values[-1])
    update.remodel(given=new)
    update.log("pool", None, f"The pooled slopes were {was}, and are now {now}.")
