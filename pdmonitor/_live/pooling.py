"""Fitting a live monitor's pooled slopes again, once bad rows are forgotten."""

import contextlib
from collections.abc import Iterator

import numpy as np

from pdmonitor._base.errors import listing
from pdmonitor._live.history import History, as_chunk
from pdmonitor._live.series import Phase
from pdmonitor._live.update import Update
from pdmonitor._run.pooling import pool


def is_behind_slopes(update: Update, series: int, gone: History) -> bool:
    """Return whether some rows of a series lie where pooled slopes are fitted."""
    model, ordinals = update.scheduler.model, gone.ordinals[gone.complete]
    if (given := model.given) is None or given.starts is None:
        return False
    if not update.state.is_run(series) or series >= (given.n_pooled or np.inf):
        return False
    for first, last in model.exclude:
        ordinals = ordinals[(ordinals < first) | (last < ordinals)]
    return bool((ordinals < min(given.starts[-1], update.rows.starts[series])).any())


@contextlib.contextmanager
def again(update: Update, left: dict[int, History]) -> Iterator[None]:
    """Pool anew, and have the update that runs inside replay every running series.

    ``left`` holds the rows that remain in the series that have lost some.
    """
    rows, (job,), old = update.rows, update.plan.jobs, update.scheduler.model.given
    assert old is not None
    histories = []
    for n, record in enumerate(update.records):
        past = update.past(n)  # a retired series keeps its forgotten rows there
        if record.phase is Phase.RETIRED:
            past = past.where(~np.isin(past.ordinals, record.forgotten.ordinals))
        histories.append(left.get(n) or past)
    first = slice(old.n_pooled)
    chunk = as_chunk(
        rows.calendar, histories[first], rows.labels[first], rows.names[first]
    )
    drop = update.settings.missing == "drop"
    new = pool(
        chunk, job.variables, rows.starts[first], job.span, job.model, drop_missing=drop
    )
    was, now = (listing(f"{v:.4g}" for v in each.values[-1]) for each in (old, new))
    update.remodel(given=new)
    update.log("pool", None, f"The pooled slopes were {was}, and are now {now}.")
    others = {
        n: record
        for n, record in enumerate(update.records)
        if record.has_results and n not in left
    }
    for n in others:
        update.replay(n, histories[n])
    yield
    for n, record in others.items():  # their waiting rows and any hold are as before
        if update.records[n].has_results:
            update.records[n] = update.records[n]._replace(
                pending=record.pending, phase=record.phase, problem=record.problem
            )
