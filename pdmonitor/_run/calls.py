"""The public calls on a frame: monitor, replay and backtest."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any, Literal, Unpack

import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._driver.events import Event
from pdmonitor._driver.results import Part
from pdmonitor._frames.foreign import Frame, as_pandas
from pdmonitor._frames.sources import Layout
from pdmonitor._run.chunks import chunk_events
from pdmonitor._run.collecting import (
    Listener,
    check_listeners,
    collect,
    issue_warnings,
    warn_mismatch,
)
from pdmonitor._run.dataset import build_dataset
from pdmonitor._run.plan import layout_of, make_plan
from pdmonitor._run.settings import (
    Correction,
    Options,
    Pairs,
    Regressors,
    Settings,
    settings_of,
)


def _require_start(start: Any) -> None:
    if start is None:
        raise InputError(
            "Give start=, the first date to monitor; earlier rows calibrate."
        )


def monitor(
    df: Frame,
    y: Hashable,
    x: Regressors,
    start: Any,
    *,
    listeners: Iterable[Listener] | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Monitor one cointegrating regression for a break.

    A list, range or dict in place of a date, ``horizon``, ``trend``, ``seasonal``,
    ``calibration``, ``method``, a component, a short form, ``margin``, ``direction`` or
    ``seed`` adds a dimension to the result, as does a dict for ``x`` or a list for
    ``beta``. Dimensions cross.

    Parameters
    ----------
    df : DataFrame
        One row a date, in any order. It is never changed. A polars frame or an Arrow
        table will do too, with ``time``.
    y : hashable
        The column of the dependent variable.
    x : hashable or list
        The columns of the regressors; ``[]`` monitors the stationarity of y.
    start : str, Period, Timestamp, date or int
        The first date to monitor. Earlier rows calibrate.
    listeners : list of callable, optional
        Each is called with every `Event`, in order.
    begin, end : str, Period, Timestamp, date or int, optional
        The first date to calibrate on and the last to monitor; by default those of
        the first and the last row.
    time : hashable, optional
        The column of dates; by default the index.
    trend : {"n", "c", "ct"}, default "c"
        No deterministic terms, a constant, or a constant and a linear trend.
    seasonal : bool or int, optional
        Fit an effect for each season. True takes the seasons from the dates: the
        quarters, months or weeks of a year, the days of a week, or the times of day.
        A number is the rows in a cycle. By default there are no seasonal effects.
    calibration : {"given", "auto"}, default "given"
        "auto" chooses from the rows of each calibration whether to fit a trend, unless
        ``trend`` is given, and which unusual spells to set aside: at most 16% of the
        rows. The result's ``choices`` says what it chose.
    exclude : date, (first, last), or a list of these, optional
        Calibration rows to set aside, in every episode. They keep their places in
        time. A period means all its rows, and "2020-03..2020-04" is a range too. At
        least half of the rows must stay. It is not swept.
    beta : float, dict or "pooled", optional
        Slopes that you know: a number for a single regressor, or a dict by column.
        The others are estimated. In a panel, "pooled" estimates one set of slopes
        from the calibration rows of all series, and a Series, a dict or a DataFrame
        by series label gives each its own. By default all slopes are estimated.
    margin : float or Series, optional
        A crossing counts only while y is further than this from its fitted line, in
        y's units. The distance is the median of the last five gaps. In a panel, a
        Series or a dict by series label gives each its own. By default there is none.
    direction : {"both", "above", "below"}, default "both"
        A crossing counts only while y is on this side of its line.
    method : str, default "randomised"
        A preset of the five components below: "randomised" [1]_, "wagner-wied",
        "calibrated", "band", "z-score" or "reverse". The last waits for cointegration
        to appear, and the others look for a break. For daily prices use "band".
    estimator : str or Estimator, optional
        Turns y and x into residuals: "ols" (the same as "recursive"), "fixed",
        "expanding", "robust", "im", "fm" or "dols". By default the method's, which
        is "ols" for "randomised".
    variance : str or Variance, optional
        Estimates the long-run variance: "bartlett", "parzen", "quadratic-spectral",
        "andrews", "conditional" or "autoregressive". By default the method's, which
        is "bartlett" for "randomised".
    statistic : str or Statistic, optional
        Turns residuals into evidence of a break: "squared-residuals", "kpss",
        "partial-sums", "adaptive", "smoothed", "page", "medians", "z-score" or
        "variance-ratio". By default the method's, which is "squared-residuals" for
        "randomised".
    randomiser : str or Randomiser, optional
        Turns the statistic into the detector: "gauss-hermite" or "none". By default
        "gauss-hermite" for "randomised", and "none" for the other methods.
    boundary : str or Boundary, optional
        The detector's threshold: "weighted", "finite-sample", "wagner-wied",
        "bootstrap", "persistent-gap", "fixed" or "random-walk". By default the
        method's, which is "weighted" for "randomised".
    alpha : float, default 0.05
        The probability of a false alarm within the horizon. This and the next five
        are short forms: each sets the field of its name on the method's components,
        or on those given by name. Set it yourself on a component given as an object.
    gamma : float or "paper", default 0.45
        The exponent of `SquaredResiduals` or `KPSS`. A larger value guards better
        against false alarms and reacts later. `SquaredResiduals` describes "paper".
    eta : float, default 0.45
        The exponent of `WeightedBoundary`, from 0 to 0.5. A larger value reacts
        sooner to an early break.
    kernel : {"bartlett", "parzen", "quadratic-spectral"}, default "bartlett"
        The kernel of every long-run covariance. The calibrated method and the band use
        none, unless this or ``bandwidth`` is given.
    bandwidth : float or {"paper", "rounded", "andrews", "newey-west"}, optional
        The kernel's bandwidth, or a rule for it; see `KernelVariance`. By default
        each component's own: "paper" for the randomised and reverse methods, and
        "andrews" for the others.
    replications : int, optional
        The number of simulations behind the threshold of the calibrated method, the
        band or the reverse method. No p-value is below 1 / (replications + 1). The
        default is the boundary's.
    horizon : int, optional
        The number of steps that alpha covers; by default the rows monitored. The
        thresholds of all methods but the randomised one and the z-score rule depend on
        it, so give it if you will run the call again on more rows.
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

    References
    ----------
    .. [1] L. Trapani and E. Whitehouse, "Sequential monitoring for cointegrating
       regressions", arXiv:2003.12182.

    Examples
    --------
    Calibrate on the months before 2005, and monitor the rest.

    >>> import pdmonitor as pm
    >>> oil = pm.datasets.crude()
    >>> ds = pm.monitor(oil, y="WTI", x="Brent", start="2005-01", horizon=240)
    >>> ds["status"].item()
    'alarm'
    >>> print(ds.cointmon.summary()["alarm_time"].item())
    2011-06
    >>> round(ds["beta"].item(), 2)
    1.04
    """
    settings = settings_of("monitor", options, y=y, x=x, start=start)
    return _run(as_pandas(df), Layout(time=settings.time), settings, listeners)


def replay(
    df: Frame, y: Hashable, x: Regressors, start: Any, **options: Unpack[Options]
) -> Iterator[Event]:
    """Monitor one regression lazily, yielding events in order of time.

    Parameters
    ----------
    df : DataFrame
        One row a date, as for `monitor`.
    y : hashable
        The column of the dependent variable.
    x : hashable or list
        The columns of the regressors.
    start : str, Period, Timestamp, date or int
        The first date to monitor. Earlier rows calibrate.
    **options
        Any other keyword argument of `monitor` but ``listeners``, with the same
        meaning, default and sweeps.

    Returns
    -------
    iterator of Event
        `Calibrated`, then `Observed` for each row with at most one `Alarm`, then
        `Finished`; for each sweep point.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> oil = pm.datasets.crude()
    >>> for event in pm.replay(oil, y="WTI", x="Brent", start="2005-01", horizon=240):
    ...     if isinstance(event, pm.Alarm):
    ...         print(event.time, round(event.gap, 1))
    ...         break
    2011-06 -22.3
    """
    settings = settings_of("replay", options, y=y, x=x, start=start, keep="summary")
    _require_start(start)
    layout = Layout(time=settings.time)
    plan, source, starts = make_plan(as_pandas(df), layout, settings)
    parts: list[Part] = []
    all_events = chunk_events(plan, source.read(0, 1), starts, parts, with_events=True)

    def events() -> Iterator[Event]:
        # Warn at the outset, since a reader may stop at the first alarm.
        for count, event in enumerate(all_events):
            if count == 0:
                warn_mismatch(plan)
                issue_warnings(source.labels, parts[0].results)
            yield event

    return events()


def backtest(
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
    errors: Literal["record", "raise"] = "record",
    keep: Literal["paths", "summary"] = "paths",
    executor: Any = None,
    chunk_size: int | None = None,
    progress: bool = True,
    listeners: Iterable[Listener] | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Monitor every series of a panel, or one series with renewals and restarts.

    Parameters
    ----------
    df : DataFrame
        A long frame, a wide one with two column levels, or a plain table for
        ``pairs``. Without any of these it is one series, as for `monitor`.
    y : hashable, optional
        The column of the dependent variable. Required, unless ``pairs`` is given.
    x : hashable or list, optional
        The columns of the regressors. Required, unless ``pairs`` is given.
    start : str, Period, Timestamp, date, int, Series or dict, optional
        The first date to monitor, or a Series or dict from series label to that date.
        Earlier rows calibrate. It is required unless ``renew`` is given; each series
        then starts after its own first ``renew`` complete rows.
    by : hashable, optional
        The column, index level or column level that names the series.
    pairs : list of (y, x) or "all", optional
        Column pairs to monitor. "all" regresses each column on every later one.
    correction : {"bonferroni", "sidak"}, optional
        Lower each series' level so that alpha is the chance of any false alarm in
        the panel. `WeightedBoundary` then uses finite-sample critical values. By
        default alpha applies to each series.
    restart : int, optional
        After each alarm, recalibrate on this many new rows and go on. By default a
        series is calibrated once.
    renew : int, optional
        Each time that ``horizon`` steps pass without an alarm, recalibrate on this
        many of the latest rows and go on. Alpha then applies to each horizon. By
        default rows past the horizon are an error.
    errors : {"record", "raise"}, default "record"
        Whether a series that cannot be run gets a ``status`` or stops the call.
    keep : {"paths", "summary"}, default "paths"
        "summary" drops the variables along ``time``, which bounds the memory.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where chunks of series run; by default in this process. Results do not depend
        on it. It cannot be combined with ``listeners``.
    chunk_size : int, optional
        The number of series in a chunk; by default about a second's work.
    progress : bool, default True
        Whether a call that lasts over two seconds shows a progress bar.
    listeners : list of callable, optional
        Each is called with every `Event`, one series after another.
    **options
        Any other keyword argument of `monitor` but ``listeners``, with the same
        meaning, default and sweeps.

    Returns
    -------
    xarray.Dataset
        As from `monitor`, with a dimension named after ``by``, or "pair".

    Examples
    --------
    Monitor the regression of each price on the other.

    >>> import pdmonitor as pm
    >>> oil = pm.datasets.crude()
    >>> pairs = [("WTI", "Brent"), ("Brent", "WTI")]
    >>> ds = pm.backtest(oil, pairs=pairs, start="2005-01", horizon=240)
    >>> for pair, date in ds.cointmon.summary()["alarm_time"].items():
    ...     print(pair, date)
    WTI~Brent 2011-07
    Brent~WTI 2011-05
    """
    settings = settings_of(
        "backtest",
        options,
        y=y,
        x=x,
        start=start,
        by=by,
        pairs=pairs,
        correction=correction,
        restart=restart,
        renew=renew,
        errors=errors,
        keep=keep,
        chunk_size=chunk_size,
        progress=progress,
    )
    df = as_pandas(df)
    return _run(df, layout_of(df, settings), settings, listeners, executor)


def _run(
    df: pd.DataFrame,
    layout: Layout,
    settings: Settings,
    listeners: Iterable[Listener] | None,
    executor: Any = None,
) -> xr.Dataset:
    """Plan a call, run it and return its Dataset."""
    if not settings.renew:
        _require_start(settings.start)
    plan, source, starts = make_plan(df, layout, settings, first_rows=settings.renew)
    results, used = collect(plan, source, starts, check_listeners(listeners), executor)
    return build_dataset(plan, source.labels, source.ordinals, results, used)
