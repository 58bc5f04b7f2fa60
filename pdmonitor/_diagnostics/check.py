"""Testing what every method assumes of the calibration sample."""

import functools
import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from pdmonitor._calls import Regressors
from pdmonitor._diagnostics.stability import sup_lm
from pdmonitor._errors import InputError, require
from pdmonitor._frames.sources import detect_layout
from pdmonitor._numeric.regression import autocorrelation
from pdmonitor._run import driver
from pdmonitor._run.chunks import ChunkRun
from pdmonitor._run.plan import make_plan
from pdmonitor._run.results import Results
from pdmonitor._run.sweeps import coordinate_labels
from pdmonitor._types import Floats

_LEVEL = 0.05
_MOST_REGRESSORS = 5  # in MacKinnon's tables
_COLUMNS = (
    "status m engle_granger engle_granger_p autocorrelation half_life stability "
    "stability_p conclusion"
)


def check(
    df: pd.DataFrame,
    y: Hashable = None,
    x: Regressors = None,
    start: Any = None,
    *,
    by: Hashable = None,
    pairs: Iterable[tuple[Hashable, Hashable]] | Literal["all"] | None = None,
    time: Hashable = None,
    trend: str = "c",
    missing: Literal["raise", "drop"] = "raise",
) -> pd.DataFrame:
    """Test whether the calibration sample is cointegrated and stable.

    This needs statsmodels, from the extra ``check``.

    Parameters
    ----------
    df, y, x, time, trend, missing
        As for `monitor`, without sweeps.
    start : optional
        The rows before it are tested; by default all rows.
    by, pairs
        As for `backtest`.

    Returns
    -------
    DataFrame
        One row a series. ``engle_granger`` tests the null of no cointegration, with
        lags by AIC; its p-value is NaN beyond five regressors. ``half_life`` is in
        rows, from the residuals' ``autocorrelation``. ``stability`` is a sup-LM test
        of constant coefficients. ``status`` is "ok", "unstable", "not-cointegrated",
        "untested" or why a series could not be run, at the 5% level, and
        ``conclusion`` says what follows.
    """
    require("statsmodels", "check", "check()")
    layout = detect_layout(df, time, by, pairs, y)
    settings = {"y": y, "x": x, "start": start, "trend": trend, "missing": missing}
    plan, source, starts = make_plan(df, layout, settings)
    if plan.sweeps:
        raise InputError(f"check() takes one value of {plan.sweeps[0].argument}.")
    plan = replace(plan, settings=plan.settings | {"keep": "summary"})
    (model,) = plan.models
    records: list[dict[str, Any]] = []
    results = Results.blank(plan, len(source.labels))
    for task in driver.chunk_tasks(plan, source, starts):
        run = ChunkRun(*task, narrate=False)
        selection = run.select(model, monitored=False)
        screen = functools.partial(run.screened, model, horizon=None)
        found = {
            row: _tests(sample.ols.residual[0], sample.x[0], trend)
            for row, sample in run.one_by_one(model, selection, screen)
        }
        arrays, failures = run.results.arrays, run.results.failures
        results.absorb(run.results, len(records))
        records += [
            {
                "m": arrays["m"][0, row],
                "status": status,
                "conclusion": failures.get(row),
            }
            | found.get(row, {})
            for row, status in enumerate(arrays["status"][0])
        ]
    driver.issue_warnings(plan, source.labels, results)
    table = pd.DataFrame(records, columns=_COLUMNS.split())
    if source.dimension is None:
        return table
    return table.set_axis(
        pd.Index(coordinate_labels(source.labels), name=source.dimension)
    )


def _engle_granger(e: Floats, n_regressors: int, trend: str) -> tuple[float, float]:
    """Take the second step of statsmodels' ``coint``, which refuses close fits."""
    from statsmodels.tsa.adfvalues import mackinnonp
    from statsmodels.tsa.stattools import adfuller

    # Half of the rows as lags, the default for a short sample, would fit exactly.
    most = min(math.ceil(12 * (len(e) / 100) ** 0.25), len(e) // 3 - 1)
    test = adfuller(e / e.std(), most, regression="n", result_object=True)
    if n_regressors > _MOST_REGRESSORS:
        return float(test.statistic), math.nan
    return float(test.statistic), float(
        mackinnonp(test.statistic, trend, n_regressors + 1)
    )


def _tests(e: Floats, x: Floats, trend: str) -> dict[str, Any]:
    statistic, p_value = _engle_granger(e, len(x), trend)
    rho = float(autocorrelation(e))
    half_life = math.log(0.5) / math.log(rho) if rho > 0 else 0.0
    stability, stability_p = sup_lm(e, x, trend)
    status, conclusion = _conclude(p_value, stability_p, half_life, bool(len(x)))
    return {
        "status": status,
        "engle_granger": statistic,
        "engle_granger_p": p_value,
        "autocorrelation": rho,
        "half_life": half_life,
        "stability": stability,
        "stability_p": stability_p,
        "conclusion": conclusion,
    }


def _conclude(
    cointegration_p: float, stability_p: float, half_life: float, has_regressors: bool
) -> tuple[str, str]:
    claim = "cointegration" if has_regressors else "stationarity"
    if cointegration_p > _LEVEL:
        return "not-cointegrated", (
            f"There is no clear evidence of {claim} (p = {cointegration_p:.2f}, "
            f"half-life {half_life:.1f} rows), so an alarm may mean that there was no "
            "relation to break; use a longer sample or other regressors."
        )
    if stability_p <= _LEVEL:
        return "unstable", (
            f"The coefficients seem to change within the sample (p = {stability_p:.3f})"
            ", which blunts the monitor; calibrate on a stable stretch."
        )
    if math.isnan(cointegration_p) or math.isnan(stability_p):
        untested = claim if math.isnan(cointegration_p) else "stability"
        return "untested", (
            f"Nothing speaks against monitoring, but {untested} cannot be tested with "
            "this number of regressors and rows."
        )
    return "ok", (
        f"The sample shows {claim} and no instability, with a half-life of "
        f"{half_life:.1f} rows, so it is fit to calibrate on."
    )
