"""The public calls on a frame: monitor, replay and backtest."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar, Unpack

import pandas as pd
import xarray as xr

from pdmonitor._contract import Boundary, Estimator, Randomiser, Statistic, Variance
from pdmonitor._errors import InputError
from pdmonitor._events import Event
from pdmonitor._frames.sources import Layout, check_frame, detect_layout
from pdmonitor._run import driver
from pdmonitor._run.chunks import ChunkRun
from pdmonitor._run.dataset import build_dataset
from pdmonitor._run.plan import check_options, make_plan

_Value = TypeVar("_Value")
Swept: TypeAlias = _Value | Sequence[_Value] | Mapping[Any, _Value]
Regressors: TypeAlias = Swept[Hashable | Sequence[Hashable]]


class Options(TypedDict, total=False):
    """The keyword arguments that all calls share; `monitor` describes them."""

    end: Any
    time: Hashable
    trend: Swept[str]
    method: Swept[str]
    estimator: Swept[str | Estimator] | None
    variance: Swept[str | Variance] | None
    statistic: Swept[str | Statistic] | None
    randomiser: Swept[str | Randomiser] | None
    boundary: Swept[str | Boundary] | None
    alpha: Swept[float] | None
    gamma: Swept[float | str] | None
    eta: Swept[float] | None
    horizon: Swept[int] | None
    seed: Swept[int]
    draws: int
    missing: Literal["raise", "drop"]


def split_options(function: str, options: Options) -> tuple[Hashable, dict[str, Any]]:
    """Return ``time`` and the other options, refusing unknown ones."""
    check_options(function, options, Options.__annotations__)
    others = dict(options)
    return others.pop("time", None), others


def _require_start(start: Any) -> None:
    if start is None:
        raise InputError(
            "Give start=, the first date to monitor; earlier rows calibrate."
        )


def monitor(
    df: pd.DataFrame,
    y: Hashable,
    x: Regressors,
    start: Any,
    *,
    listeners: Iterable[driver.Listener] | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Monitor one cointegrating regression for a break.

    A list, range or dict in place of ``start``, ``end``, ``horizon``, ``trend``,
    ``method``, a component, ``alpha``, ``gamma``, ``eta`` or ``seed`` adds a
    dimension to the result, as does a dict for ``x``. Dimensions cross.

    Parameters
    ----------
    df : DataFrame
        One row a date, in any order. It is never changed.
    y : hashable
        The column of the dependent variable.
    x : hashable or list
        The columns of the regressors; ``[]`` monitors the stationarity of y.
    start : str, Period, Timestamp, date or int
        The first date to monitor. Earlier rows calibrate.
    listeners : list of callable, optional
        Each is called with every `Event`, in order.
    end : optional
        The last date to monitor; by default the last row.
    time : hashable, optional
        The column of dates; by default the index.
    trend : {"n", "c", "ct"}, default "c"
        No deterministic terms, a constant, or a constant and a linear trend.
    method : {"randomised", "wagner-wied", "calibrated"}, default "randomised"
        A preset of the five components.
    estimator, variance, statistic, randomiser, boundary : str or component, optional
        Replace one component of the preset, by name or by object.
    alpha, gamma, eta : float, optional
        Short forms for the preset's settings: the false-alarm rate (0.05), the
        exponent of `SquaredResiduals` (0.45) and that of `WeightedBoundary` (0.45).
    horizon : int, optional
        The number of steps that alpha covers; by default the rows monitored.
    seed : int, default 0
        The randomisation behind ``detector`` and ``alarm``.
    draws : int, default 1000
        The number of further randomisations behind ``alarm_probability``; 0 leaves
        that variable out.
    missing : {"raise", "drop"}, default "raise"
        What to do with incomplete rows inside the data. Those at either end are
        always trimmed.

    Returns
    -------
    xarray.Dataset
        Paths, alarms and estimates. ``ds.cointmon`` summarises and plots it.

    Raises
    ------
    InputError
        If the data or a setting cannot be used.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> ds = pm.monitor(pm.datasets.crude(), "WTI", "Brent", start="2005-01")
    >>> ds["status"].item()
    'alarm'
    """
    time, settings = split_options("monitor", options)
    check_frame(df)
    settings.update(y=y, x=x, start=start)
    return _run(df, Layout(time=time), settings, listeners)


def replay(
    df: pd.DataFrame, y: Hashable, x: Regressors, start: Any, **options: Unpack[Options]
) -> Iterator[Event]:
    """Run the monitor as its events are asked for.

    Parameters
    ----------
    df, y, x, start, **options
        As for `monitor`.

    Returns
    -------
    iterator of Event
        `Calibrated`, then `Observed` for each row with at most one `Alarm`, then
        `Finished`; for each sweep point.
    """
    time, settings = split_options("replay", options)
    _require_start(start)
    check_frame(df)
    settings.update(y=y, x=x, start=start, keep="summary")
    plan, source, starts = make_plan(df, Layout(time=time), settings)
    run = ChunkRun(plan, source.read(0, 1), starts, narrate=True)

    def events() -> Iterator[Event]:
        # Warn at the outset, since a reader may stop at the first alarm.
        for count, event in enumerate(run):
            if not count:
                driver.issue_warnings(plan, source.labels, run.results)
            yield event

    return events()


def backtest(
    df: pd.DataFrame,
    y: Hashable = None,
    x: Regressors = None,
    start: Any = None,
    *,
    by: Hashable = None,
    pairs: Iterable[tuple[Hashable, Hashable]] | Literal["all"] | None = None,
    correction: Literal["bonferroni", "sidak"] | None = None,
    restart: int | None = None,
    errors: Literal["record", "raise"] = "record",
    keep: Literal["paths", "summary"] = "paths",
    executor: Any = None,
    chunk_size: int | None = None,
    progress: bool = True,
    listeners: Iterable[driver.Listener] | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Monitor every series of a panel.

    Parameters
    ----------
    df : DataFrame
        A long frame, a wide one with two column levels, or a plain table for
        ``pairs``. Without any of these it is one series, as for `monitor`.
    y, x
        As for `monitor`; left out with ``pairs``.
    start
        As for `monitor`, or a Series or dict from series label to date.
    by : hashable, optional
        The column, index level or column level that names the series.
    pairs : list of (y, x) or "all", optional
        Column pairs to monitor. "all" regresses each column on every later one.
    correction : {"bonferroni", "sidak"}, optional
        Lower each series' level so that alpha is the chance of any false alarm in
        the panel. `WeightedBoundary` then uses finite-sample critical values.
    restart : int, optional
        After each alarm, recalibrate on this many rows and go on.
    errors : {"record", "raise"}, default "record"
        Whether a series that cannot be run gets a ``status`` or stops the call.
    keep : {"paths", "summary"}, default "paths"
        "summary" drops the variables along ``time``, which bounds the memory.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where chunks run. Results do not depend on it.
    chunk_size : int, optional
        The number of series in a chunk; by default a few megabytes of them.
    progress : bool, default True
        Whether a run that lasts over two seconds shows a bar.
    listeners : list of callable, optional
        Each is called with every `Event`, one series after another.
    **options
        As for `monitor`, sweeps included.

    Returns
    -------
    xarray.Dataset
        As from `monitor`, with a dimension named after ``by``, or "pair".
    """
    time, settings = split_options("backtest", options)
    settings.update(y=y, x=x, start=start, correction=correction, restart=restart)
    settings.update(errors=errors, keep=keep, chunk_size=chunk_size)
    layout = detect_layout(df, time, by, pairs, y)
    return _run(df, layout, settings, listeners, executor, progress)


def _run(
    df: pd.DataFrame,
    layout: Layout,
    settings: dict[str, Any],
    listeners: Iterable[driver.Listener] | None,
    executor: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    _require_start(settings["start"])
    plan, source, starts = make_plan(df, layout, settings)
    heard = driver.check_listeners(listeners)
    results = driver.collect(plan, source, starts, heard, executor, progress)
    return build_dataset(plan, layout, source.dimension, source.labels, results)
