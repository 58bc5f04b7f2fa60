"""Choosing the trend and the rows on which each series is calibrated."""

from dataclasses import replace

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.screening import screened
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.survey import survey

MOST_CHOSEN = 0.16  # the largest share of the rows that calibration="auto" sets aside


def samples(model: Model, rows: Rows, batch: Batch) -> list[tuple[Batch, SampleBlock]]:
    """Return a batch's calibration samples, each with the members that it belongs to.

    There is one sample, unless calibration="auto" adds a trend for only some members.
    """
    aside = batch.excluded(model, rows)
    batch = replace(batch, trend=model.trend, aside=aside)
    if not model.is_auto:
        return [screened(model, rows, batch)]
    if aside is None:
        aside = np.zeros((len(batch.series), batch.m), dtype=bool)
    as_given, sample = screened(model, rows, replace(batch, aside=aside))
    # At least half of the rows must stay, after those that the user excluded.
    room = np.minimum(MOST_CHOSEN * batch.m, batch.m / 2 - aside.sum(axis=1))
    faults = survey(
        sample.y, sample.x, model.trend, room, try_trend=model.chooses_trend
    )
    if not (faults.has_trend.any() or faults.spells.any()):
        return [(as_given, sample)]

    batch = replace(batch, aside=aside | faults.spells)
    parts = []
    for trend, mask in ((model.trend, ~faults.has_trend), ("ct", faults.has_trend)):
        if mask.any():
            members = batch.take(np.flatnonzero(mask))
            parts.append(replace(members, trend=trend))
    try:
        return [screened(model, rows, part) for part in parts]
    except SeriesError:  # a choice must not stop a series that would run without it
        if len(batch.series) > 1:
            raise
        return [(as_given, sample)]


def sample_of(
    model: Model,
    rows: Rows,
    series: int,
    planned: PlannedEpisode,
    horizon: int | None = None,
) -> tuple[Batch, SampleBlock]:
    """Return a batch that holds only one series, and its calibration sample."""
    return samples(model, rows, Batch.of({series: planned}, horizon))[0]
