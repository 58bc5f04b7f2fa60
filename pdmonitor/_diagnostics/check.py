"""Tests that the calibration sample is cointegrated and has stable coefficients."""

from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdmonitor._base.errors import require
from pdmonitor._base.text import in_series
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._diagnostics import fitness
from pdmonitor._diagnostics.monitored import Monitored
from pdmonitor._diagnostics.samples import Case, measure_samples
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.choices import chosen
from pdmonitor._driver.model import Model
from pdmonitor._driver.suspect_rows import describe_suspect_rows
from pdmonitor._frames.foreign import Frame, as_pandas
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.sources import Source
from pdmonitor._results.table import Table
from pdmonitor._results.wording import frozen_sentence, outlier_sentence
from pdmonitor._run.dataset import run_coordinates
from pdmonitor._run.plan import Plan, layout_of, make_plan
from pdmonitor._run.settings import Options, Pairs, Regressors, settings_of
from pdmonitor.boundaries import RandomWalkBoundary

_SERIES_IN_A_TASK = 32  # which then takes about a second
_COLUMNS = (
    "status m engle_granger engle_granger_p autocorrelation half_life stability "
    "stability_p conclusion note"
)


def check(
    df: Frame,
    y: Hashable = None,
    x: Regressors = None,
    start: Any = None,
    *,
    by: Hashable = None,
    pairs: Pairs = None,
    listeners: Any = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Test whether the calibration sample is cointegrated and stable.

    This needs statsmodels, from the extra ``check``.

    Parameters
    ----------
    df, y, x
        As for `monitor`.
    start : optional
        The rows before it are tested; by default all rows.
    by, pairs
        As for `backtest`.
    listeners
        As for `monitor`, but without effect.
    **options
        As for `monitor`, sweeps included. Those that concern only the monitoring
        have no effect, but ``method="reverse"`` needs a sample that is not yet
        cointegrated, and the conclusion allows for that. The rows and the trend are
        those that ``calibration`` and ``exclude`` give.

    Returns
    -------
    DataFrame
        One row for each run. ``engle_granger`` tests the null of no cointegration, with
        lags by AIC; beyond five regressors its p-value is simulated. Slopes given
        in ``beta`` are not estimated, and not tested. ``half_life`` is in
        rows, from the residuals' ``autocorrelation``. ``stability`` is a sup-LM test
        of constant coefficients. ``status`` is "ok", "unstable", "not-cointegrated",
        "untested" or why a series could not be run, at the 5% level, and
        ``conclusion`` says what follows, with any repair that works on these rows. For
        reverse monitoring it is "ok" or "cointegrated". ``note`` names outlying rows
        and frozen values, and ``choices`` any trend chosen and rows set aside. Where a
        trend may be chosen, ``engle_granger_p`` is twice the smaller of the p-values
        with and without it.

    References
    ----------
    Engle, R. F. and Granger, C. W. J. (1987). Co-integration and error correction:
    representation, estimation, and testing. Econometrica 55.

    MacKinnon, J. G. (1994). Approximate asymptotic distribution functions for unit-root
    and cointegration tests. Journal of Business and Economic Statistics 12.

    Andrews, D. W. K. (1993). Tests for parameter instability and structural change with
    unknown change point. Econometrica 61.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> table = pm.check(df, "WTI", "Brent", start="2000-01")
    >>> table[["status", "m", "engle_granger", "half_life"]].round(2)
      status    m  engle_granger  half_life
    0     ok  152           -5.6        1.3
    """
    require("statsmodels", "check", "check()")
    settings = settings_of(
        "check",
        options,
        y=y,
        x=x,
        start=start,
        by=by,
        pairs=pairs,
        keep="summary",
        chunk_size=_SERIES_IN_A_TASK,
    )
    df = as_pandas(df)
    plan, source, starts = make_plan(df, layout_of(df, settings), settings)
    records = []
    for outcomes in measure_samples(plan, source, starts, _measure):
        for label, (m, figures, error) in zip(source.labels, outcomes, strict=True):
            if error is not None:
                figures = {
                    "status": error.status,
                    "conclusion": in_series(label, error),
                }
            records.append({"m": m, "note": "", "choices": ""} | figures)
    columns = _COLUMNS.split()
    if settings.calibration is not None or plan.settings.exclude is not None:
        columns.append("choices")
    return _indexed_by_run(Table(records, columns=columns), plan, source)


def _indexed_by_run(table: pd.DataFrame, plan: Plan, source: Source) -> pd.DataFrame:
    """Give a table an index level for each swept argument and for the series."""
    coordinates, _ = run_coordinates(plan, source.labels)
    levels = [
        pd.Index(labels.tolist(), name=name) for name, labels in coordinates.items()
    ]
    if not levels:
        return table
    if len(levels) == 1:
        return table.set_axis(levels[0])
    return table.set_axis(pd.MultiIndex.from_product(levels))


def check_result(monitored: Monitored) -> pd.DataFrame:
    """Return the table of `check` for the calibration rows of a result with one run."""
    require("statsmodels", "check", "Testing the calibration rows")
    model, rows, batch, sample = monitored.calibration(0)
    records = _records(model, rows, batch, sample, monitored.view.is_reverse[:1])
    return Table(records, columns=_COLUMNS.split()).drop(columns="m")


def _measure(case: Case) -> list[dict[str, Any]]:
    """Test one calibration sample, and return a table row for each sweep point."""
    model = case.job.model
    reverse_by_point = [
        isinstance(pipeline.boundary, RandomWalkBoundary)
        for pipeline in model.wiring.pipelines
    ]
    return _records(model, case.rows, case.batch, case.sample, reverse_by_point)


def _records(
    model: Model, rows: Rows, batch: Batch, sample: SampleBlock, reverse_by_point: Any
) -> list[dict[str, Any]]:
    """Test a calibration sample once, and return a table row for each sweep point.

    ``reverse_by_point`` says whether each point uses reverse monitoring. The rows
    differ only in their status and conclusion, which depend on that.
    """
    figures = fitness.figures_of(model, rows, batch, sample)
    has_regressors = len(rows.values) > 1
    claim = "cointegration" if has_regressors else "stationarity"
    verdicts = {}
    for is_reverse in set(reverse_by_point):
        if is_reverse:
            status, conclusion = fitness.conclude_reverse(figures, claim)
        else:
            status, conclusion = fitness.conclude(
                figures, claim, model, rows, batch, sample
            )
        verdicts[is_reverse] = {"status": status, "conclusion": conclusion}
    figures["note"] = _note(rows, batch)
    figures["choices"] = chosen(model, rows, batch, sample).get(0, "")
    return [figures | verdicts[is_reverse] for is_reverse in reverse_by_point]


def _note(rows: Rows, batch: Batch) -> str:
    """Describe any outliers and frozen values among the calibration rows in use."""
    series = int(batch.series[0])
    used = np.arange(batch.m)
    if batch.aside is not None:
        used = used[~batch.aside[0]]
    values = rows.values[:, series, used]
    suspect = describe_suspect_rows(values, len(used), rows.names[series])
    notes = []
    if "n_outliers" in suspect:
        date = rows.text(series, used[suspect["outlier_time"]])
        notes.append(outlier_sentence(date, suspect["n_outliers"]))
    if "n_frozen" in suspect:
        date = rows.text(series, used[suspect["frozen_time"]])
        notes.append(
            frozen_sentence(suspect["frozen_column"], date, suspect["n_frozen"])
        )
    if notes:
        notes.append("The tests may mislead until that is corrected.")
    return " ".join(notes)
