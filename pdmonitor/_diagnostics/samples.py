"""The calibration samples of a call, one series at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Ints
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._driver.cohort import Cohort
from pdmonitor._driver.policy import Opening
from pdmonitor._driver.results import Results
from pdmonitor._driver.screening import screened
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.sources import Chunk, Source
from pdmonitor._run.chunks import select
from pdmonitor._run.collecting import chunk_tasks
from pdmonitor._run.plan import Job, Plan


class Case(NamedTuple):
    """One series under one job."""

    job: Job
    number: int  # among all series
    rows: Rows
    series: int  # among those rows
    m: int
    error: SeriesError | None

    def sample(self, job: Job | None = None) -> SampleBlock:
        """Return its calibration sample, or raise if it is unfit."""
        if self.error is not None:
            raise self.error
        model = (job or self.job).model
        cohort = Cohort.of(
            {self.series: Opening(0, self.m)}, model.policy.horizon or self.m
        )
        return screened(model, self.rows, cohort)[1]


def cases(
    plan: Plan, source: Source, starts: list[Ints], results: Results
) -> Iterator[Case]:
    """Yield every job's series, noting their m and gaps. No later row is looked at."""
    first = 0
    for _, chunk, own_starts in chunk_tasks(plan, source, starts):
        for job in plan.jobs:
            early = _before(chunk, own_starts[job.start])
            selection = select(plan, job, early, own_starts[job.start], monitored=False)
            found, rows = selection.irregularities(job.model.spacing), selection.rows()
            results.irregular |= {first + n: text for n, text in found.items()}
            results["m"][list(job.points), first : first + len(rows.count)] = (
                selection.m
            )
            for n, m in enumerate(selection.m.tolist()):
                yield Case(job, first + n, rows, n, m, selection.failures.get(n))
        first += len(chunk.labels)


def _before(chunk: Chunk, starts: Ints) -> Chunk:
    early = chunk.ticks < starts[:, None]
    early |= ~(early & chunk.present).any(axis=1, keepdims=True)  # to say what is there
    return replace(
        chunk,
        values=np.where(early, chunk.values, np.nan),
        present=chunk.present & early,
        duplicates={n: at for n, at in chunk.duplicates.items() if early[n, at]},
    )
