"""The ``ds.cointmon`` accessor of results."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, check_choice, check_count
from pdmonitor._base.files import PathLike, check_writable
from pdmonitor._diagnostics.diagnose import diagnose, with_onsets
from pdmonitor._diagnostics.monitored import Monitored
from pdmonitor._frames.foreign import Frame, as_pandas
from pdmonitor._report import page, score, study, summary, text, workbook
from pdmonitor._report.episode_table import episode_table
from pdmonitor._report.front import front, hindsight
from pdmonitor._results import power, verdict
from pdmonitor._results.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@xr.register_dataset_accessor("cointmon")  # type: ignore[no-untyped-call]
class ResultAccessor:
    """``ds.cointmon``: tables and plots of a result, or of any selection from one.

    In a notebook it displays the verdict and its table.

    The result is a plain ``xarray.Dataset``, so ``to_netcdf`` works on it. Each
    variable has the dimensions of any sweep or panel. ``time`` holds a period's first
    instant, UTC for zoned data, or your integers; tables and plots use your own labels.
    The attributes are ``configuration`` (JSON), ``pdmonitor_version``, ``time_kind``,
    ``frequency`` and ``timezone``. Equal calls give identical Datasets.

    .. rubric:: The verdict

    ``status``
        "stable", "alarm", or why the run was not made.
    ``alarmed``, ``alarm_time``
        Without an alarm the date is NaT; for integers it is NaN, or the largest int64
        if they pass :math:`2^{53}`.
    ``gap_at_alarm``, ``last_gap``
        The gap at the first alarm, and in the last row.
    ``reason``
        Under the band and the z-score rule: what raised the first alarm, in words.
    ``first_line_gap``
        With ``renew``: the last row's gap from the line of the first calibration. After
        an alarm it is the gap from the line of the latest restart.
    ``crossing_time``
        With ``margin`` or ``direction``: the date on which the detector first crossed
        the boundary, whether or not that crossing counted as an alarm.
    ``final_alarm_probability``, ``probability_at_alarm``, ``median_alarm_time``
        The alarm probability in the last row and at the alarm, and the date on which it
        passes one half.
    ``final_p_value``
        The last p-value.
    ``nominal_alpha``, ``critical_value``
        The boundary's false-alarm rate, after any correction, and its constant.

    .. rubric:: Along time

    ``alarm``
        True from an alarm until monitoring resumes, if it does.
    ``observed``, ``gap``
        The value of y, and y minus its fitted line.
    ``band``
        Under the band and the z-score rule: how far from the line a lasting gap may
        stand, in y's units. It is at least the margin. A few rows can lie outside it
        without an alarm, and under the band a sudden jump can alarm inside it.
    ``residual``
        The estimator's residual. It differs from the gap if, for example, the constant
        is refitted at each row.
    ``statistic``, ``detector``, ``boundary``
        The outputs of the statistic, the randomiser and the boundary. They are NaN
        during calibration. The alarm is the first date on which the detector reaches
        the boundary.
    ``alarm_probability``
        The share of seeds that have alarmed; 0 or 1 for a method without chance.
    ``p_value``
        The p-value, for all methods but the randomised one and the z-score rule.
    ``excluded``
        The rows that ``exclude`` or ``calibration="auto"`` left out of a calibration.
    ``set_aside``
        Those rows, and the outliers that the calibrated method or the band ignored.
        ``n_set_aside`` counts them, and counts an excluded row once for each
        calibration.

    .. rubric:: The fit

    ``beta``, ``intercept``, ``trend_slope``, ``residual_scale``
        The line, and the standard deviation of the calibration residuals.
    ``choices``, ``repair``
        Both are text. With ``calibration`` or ``exclude``, the first gives the trend
        chosen and the rows set aside. The second says what in the calibration sample
        still weakens the monitor, and how to remedy it.
    ``beta_given``, ``window_beta``, ``regressor_kind``
        Which slopes were given and not estimated; for the method "reverse", the slopes
        on the latest window; and the kind of process that the bootstrap assumed for
        each regressor.
    ``pooled_se``, ``pooled_line_se``, ``pooled_from``, ``own_beta``
        For pooled slopes: their standard error, that of the line over the calibration
        rows, the series that were pooled, and each series' slope by itself.
    ``long_run_variance``, ``bandwidth``, ``autocorrelation``
        The first two come from the variance component. The last is the first-order
        autocorrelation of the OLS residuals.

    .. rubric:: The rows

    ``m``, ``n_monitored``, ``monitoring_start``, ``monitoring_end``
        The numbers of calibration rows and of monitored rows, and the first and last
        monitored dates.
    ``n_trimmed``, ``n_dropped``
        The numbers of incomplete rows left out at the ends of the series, and inside
        it.
    ``outlier_time``, ``n_outliers``, ``frozen_time``, ``n_frozen``, ``frozen_column``
        The first outlier, and the longest stretch of one repeated value.
    ``hole_time``
        The row after the latest stretch of missing rows that made the trend fall behind
        the calendar.
    ``rare_season_time``, ``mismatch``
        Only where they apply: the first row whose season has no effect, and why the
        components do not fit together.
    ``checksum``
        A checksum of the rows of a run that alarmed, by which `diagnose` recognises
        them.

    .. rubric:: Along episode, with renew or restart

    ``episode_start``, ``episode_end``, ``episode_m``, ``episode_status``
        Each episode's monitored dates, calibration rows and verdict.
    ``episode_alarm_time``, ``episode_probability_at_alarm``, ``episode_gap_at_alarm``
        Its alarm.
    ``episode_reason``
        What raised that alarm, in words.
    ``episode_beta``, ``episode_intercept``, ``episode_trend_slope``
        Its line.
    ``episode_residual_scale``
        The standard deviation of its calibration residuals.
    ``episode_choices``, ``episode_repair``
        As above, for its calibration.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __repr__(self) -> str:
        try:
            return repr(self.summary() if study.is_study(self._ds) else self.report())
        except InputError as error:
            return f"<ds.cointmon: {error}>"

    def _repr_html_(self) -> str | None:
        try:
            return page.for_notebook(View(self._monitored("display")))
        except InputError:  # a notebook then shows the text
            return None

    def _monitored(self, method: str) -> xr.Dataset:
        """Return the dataset, or raise if it is from `power` or a simulation study."""
        if power.is_power(self._ds):
            source = "power()"
        elif study.is_study(self._ds):
            source = "simulate.study()"
        else:
            return self._ds
        raise InputError(f"{method}() needs a result of monitor(), not of {source}.")

    def sel(self, **labels: Any) -> xr.Dataset:
        """Select by label along any dimensions, ``method`` among them.

        xarray's own ``sel`` takes ``method=`` as an option, and selects nothing.

        Parameters
        ----------
        **labels
            A label, or a list of them, for each dimension.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> methods = ["randomised", "wagner-wied"]
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01", method=methods)
        >>> one = ds.cointmon.sel(method="wagner-wied")
        >>> print(one.cointmon.alarms()["alarm_time"].item())
        2008-12
        """
        dimensions = [str(dim) for dim in self._ds.dims]
        for dim, wanted in labels.items():
            check_choice("The dimension", dim, dimensions)
            has_text_labels = self._ds[dim].dtype.kind in "OUT"
            if has_text_labels and isinstance(wanted, str):
                check_choice(dim, wanted, self._ds[dim].to_numpy().tolist())
        return self._ds.sel(labels)

    def summary(self) -> pd.DataFrame:
        """Tabulate the runs.

        Returns
        -------
        DataFrame
            One row a run, with its status, alarm date, alarm probability and fitted
            equation. ``gap_at_alarm`` and ``last_gap`` are y minus that line, and
            ``horizon`` is the number of steps that alpha covers.
            ``detectable_shift`` is roughly the lasting shift in y that the
            run would find four times in five, if it began halfway through the
            horizon. ``note`` says how far the verdict can be trusted, and prints in
            full. In a panel, ``expected_false_alarms`` is the number of alarms expected
            by chance, and ``q_value`` the false discovery rate at which a series is
            found. For a result of `power`, there is a row for each kind and size of
            break.

            For a result of `simulate.study`, there is a row for each design and
            monitor, with ``size``, ``power``, ``size_adjusted_power``, ``delay`` and
            their standard errors. Size comes from the study's design without a break
            that is otherwise the same; include one. ``to_latex()`` exports the table.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> ds.cointmon.summary()[["status", "alarm_time", "m", "equation"]]
          status alarm_time    m                    equation
        0  alarm    2011-06  212  WTI = 0.7721 + 1.035 Brent
        """
        if study.is_study(self._ds):
            return study.table(self._ds)
        if power.is_power(self._ds):
            return power.table(self._ds)
        return summary.summary(self._ds)

    def to_html(
        self,
        path: PathLike,
        df: Frame | None = None,
        *,
        max_series: int = 10,
        status: pd.DataFrame | None = None,
        title: str | None = None,
        comment: str | None = None,
    ) -> None:
        """Write a report that reads without Python or a network, as one web page.

        Parameters
        ----------
        path : str or path
            The file. An earlier one is replaced only once the new one is whole.
        df : DataFrame, optional
            The frame that was monitored. It adds the results of `check` and `diagnose`.
        max_series : int, default 10
            The most series that alarmed, or points of a sweep, to show in detail.
        status : DataFrame, optional
            A live monitor's `Monitor.status`. The page lists what needs attention.
        title, comment : str, optional
            A heading in place of the relation's name, and your own words under it.
            Both stay plain text; each line of the comment is a paragraph.

        Examples
        --------
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder) / "report.html"
        ...     ds.cointmon.to_html(path)
        ...     "2011-06" in path.read_text(encoding="utf-8")
        True
        """
        check_count("max_series", max_series, 0)
        check_writable(path)
        view = View(self._monitored("to_html"))
        frame = None if df is None else as_pandas(df)
        retrospect = hindsight(view, frame)
        opening = front(view, retrospect, status, title, comment)
        page.to_html(view, path, opening, frame, retrospect, max_series)

    def to_excel(
        self,
        path: PathLike,
        df: Frame | None = None,
        *,
        status: pd.DataFrame | None = None,
        title: str | None = None,
        comment: str | None = None,
        paths: bool = True,
    ) -> None:
        """Write the verdict, the tables and the paths as sheets of a workbook.

        This needs the extra ``excel``.

        Parameters
        ----------
        path : str or path
            The file, ending in .xlsx.
        df, status, title, comment
            As for `to_html`.
        paths : bool, default True
            Whether to write the paths. A sheet holds 1,048,575 rows, and more is an
            error.

        Examples
        --------
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ds.cointmon.to_excel(Path(folder) / "report.xlsx")
        """
        check_writable(path)
        view = View(self._monitored("to_excel"))
        frame = None if df is None else as_pandas(df)
        retrospect = hindsight(view, frame)
        opening = front(view, retrospect, status, title, comment)
        workbook.to_excel(view, path, opening, paths)

    def report(self, df: Frame | None = None) -> str:
        """Describe the result in a few lines, as the command line does.

        Parameters
        ----------
        df : DataFrame, optional
            The frame that was monitored. For a lone run it adds the diagnosis.

        Returns
        -------
        str
            It displays as its lines, without `print`.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> print(ds.cointmon.report())  # doctest: +ELLIPSIS
        WTI on Brent; monitored 2005-01 to 2020-01
        ALARM at 2011-06.
        ...
        """
        if df is None or power.is_power(self._ds):
            return text.report(self._ds)
        retrospect = hindsight(View(self._ds), as_pandas(df))
        return text.report(self._ds, retrospect)

    def panel_test(self) -> pd.DataFrame:
        """Test the hypothesis that no series of a panel has broken.

        This needs a method with p-values, and a result without episodes.

        Returns
        -------
        DataFrame
            One row a sweep point. ``p_value`` is that of Simes' test, and
            ``alarm_time`` the first date on which it fell to ``alpha``; the date needs
            the paths. ``n_found`` of the ``n_series`` have a ``q_value`` of at most
            ``alpha``. ``verdict`` is "broken", "no evidence" or "undecided". The last
            means that the test does not reject, but that some series have the least
            p-value that the simulations can give; ``note`` then says what would decide.

        References
        ----------
        Simes, R. J. (1986). An improved Bonferroni procedure for multiple tests of
        significance. Biometrika 73.

        Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate.
        Journal of the Royal Statistical Society B 57.

        Examples
        --------
        >>> import numpy as np
        >>> import pdmonitor as pm
        >>> df = np.log(pm.datasets.us_macro()[["realgdp", "realcons", "realinv"]])
        >>> pairs = [("realcons", "realgdp"), ("realinv", "realgdp")]
        >>> ds = pm.backtest(df, pairs=pairs, start="1990Q1", method="wagner-wied")
        >>> ds.cointmon.panel_test()[["p_value", "n_found", "n_series"]].round(2)
           p_value  n_found  n_series
        0     0.19        0         2
        """
        return verdict.panel_test(View(self._monitored("panel_test")))

    def advice(self) -> str:
        """Say which method suits the data, from a result of `power`.

        Returns
        -------
        str
            It names the one with most power among those that keep to alpha.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.power(df, "WTI", "Brent", start="2005-01", replications=100)
        >>> print(ds.cointmon.advice())  # doctest: +ELLIPSIS
        Of the monitors tried, calibrated suits these data best: ...
        """
        if not power.is_power(self._ds):
            raise InputError("advice() needs a result of power().")
        return power.advice(self._ds)

    def alarms(self) -> pd.DataFrame:
        """List the alarms.

        Returns
        -------
        DataFrame
            One row an alarm, earliest first, with the gap and other paths at that date.
            Every episode's alarm is listed. ``by_seed`` marks one that is due to the
            random draws: hardly any other seed had alarmed in that episode, and the gap
            was within 2.5 standard deviations. Under ``restart`` without ``renew``,
            ``alarm_probability`` is the share of seeds with any alarm so far. Under
            the band and the z-score rule, ``reason`` says what raised it.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> alarms = ds.cointmon.alarms().set_index("alarm_time")
        >>> alarms[["gap", "detector", "boundary"]].round(1)
        ... # doctest: +NORMALIZE_WHITESPACE
                     gap  detector  boundary
        alarm_time
        2011-06    -22.3      32.2      30.7
        """
        return summary.alarms(self._monitored("alarms"))

    def episodes(self) -> pd.DataFrame:
        """List the calibrations: one for each run, or more with renewals and restarts.

        Returns
        -------
        DataFrame
            One row a calibration, with the dates that it was fitted on and those that
            it monitored, its line (``beta_NAME``, ``intercept``, ``trend_slope``), its
            ``residual_scale`` and ``choices``, and its outcome: ``status`` and any
            alarm. In a panel the calibration dates need the paths.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()[:"2004-12"]
        >>> ds = pm.backtest(df, "WTI", "Brent", "1997-06", horizon=36, renew=120)
        >>> table = ds.cointmon.episodes().set_index("monitoring_start")
        >>> table[["m", "beta_Brent", "status"]].round(2)
        ... # doctest: +NORMALIZE_WHITESPACE
                            m  beta_Brent  status
        monitoring_start
        1997-06           121        0.93  stable
        2000-06           120        0.93  stable
        2003-06           120        1.01  stable
        """
        return episode_table(View(self._monitored("episodes")))

    def paths(self) -> pd.DataFrame:
        """Tabulate the paths.

        Returns
        -------
        DataFrame
            One row for each run and date, under your own time labels. These columns
            hold only what was known on each date: ``episode``, ``beta_NAME`` (each
            slope in force), ``z`` (the gap over that episode's residual scale) and
            ``watching`` (the row was monitored, and no alarm stands). Under the band
            and the z-score rule, ``band`` is the last column.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> paths = ds.cointmon.paths().set_index("time")
        >>> paths.loc["2011-05":"2011-07", ["detector", "boundary", "alarm"]].round(1)
        ... # doctest: +NORMALIZE_WHITESPACE
                 detector  boundary  alarm
        time
        2011-05      15.2      30.5  False
        2011-06      32.2      30.7   True
        2011-07      54.1      31.0   True
        """
        return summary.paths(self._monitored("paths"))

    def score(
        self, events: Any, *, window: int | None = None, by_series: bool = False
    ) -> pd.DataFrame:
        """Compare the alarms with known break dates.

        A break is detected by the first alarm at or after it and before the next
        break. Every other alarm is false.

        Parameters
        ----------
        events : date, list of dates, dict or Series
            Breaks common to all series, or a date or dates for each series label.
        window : int, optional
            The most rows by which an alarm may follow a break and still detect it.
        by_series : bool, default False
            Whether to give a row for each series, not totals over the panel.

        Returns
        -------
        DataFrame
            For each sweep point: ``events``, ``detected``, ``missed``,
            ``false_alarms``, ``unscored`` (breaks outside the monitored dates) and
            ``delay``, the mean number of rows from break to detection.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> ds.cointmon.score("2011-01")[["detected", "false_alarms", "delay"]]
           detected  false_alarms  delay
        0         1             0    5.0
        """
        return score.score(self._monitored("score"), events, window, by_series)

    def diagnose(self, df: Frame, *, level: float = 0.9) -> pd.DataFrame:
        """Estimate when the break behind each alarm began, and what broke.

        This is retrospective: it uses every monitored row, also those after the
        alarm, and it assumes one break.

        Parameters
        ----------
        df : DataFrame
            The frame that was monitored.
        level : float, default 0.9
            The probability of the onset's interval.

        Returns
        -------
        DataFrame
            One row a run, or an episode that alarmed. ``onset`` is the first row
            after the break, within ``onset_low`` to ``onset_high``. ``verdict`` is
            "coefficients changed", "cointegration lost", "passing excursion",
            "break of unclear kind", "no clear break", "outlier", "made by the seed",
            "too early to tell", "no alarm" or "not run".
            The first three rest on the posterior probabilities ``p_changed``,
            ``p_lost`` and ``p_passing``. Each coefficient is given before and after,
            as NaN where those rows cannot identify it.

        Examples
        --------
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> df = df.loc[:"2004-12"].copy()
        >>> df.loc["2001-01":, "WTI"] += 8  # a lasting shift
        >>> ds = pm.monitor(df, "WTI", "Brent", start="1998-01")
        >>> ds.cointmon.diagnose(df)[["verdict", "alarm_time", "onset"]]
                        verdict alarm_time    onset
        0  coefficients changed    2001-06  2001-01
        """
        view = View(self._monitored("diagnose"))
        return diagnose(Monitored(view, as_pandas(df)), level)

    def plot(
        self,
        ax: Any = None,
        *,
        facet: str | None = None,
        diagnosis: pd.DataFrame | None = None,
        fit: bool = False,
        since: Any = None,
        residual: bool = False,
    ) -> "Figure":
        """Plot the gap, the detector and the alarm probability.

        Any band is drawn around the line. After renewals or restarts the slopes are
        plotted too. Sweeps are overlaid. A panel gives `plot_map` above `plot_share`;
        select a series to see its paths. A result of `power` gives its curves.

        Parameters
        ----------
        ax : Figure, Axes or array of Axes, optional
            Where to draw. One Axes gets the detector, or a panel's map, alone.
        facet : str, optional
            A dimension to lay out in columns.
        diagnosis : DataFrame, optional
            From `diagnose`, to mark each estimated onset.
        fit : bool, default False
            Whether to lead with y against its fitted line, that of the printed
            equation. One Axes then gets that alone.
        since : optional
            The first date to show. By default most of the calibration sample is left
            out if it is much longer than the monitored period.
        residual : bool, default False
            Whether to add the estimator's own residual, which the detector is made of.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import pdmonitor as pm
        >>> df = pm.datasets.crude()
        >>> ds = pm.monitor(df, "WTI", "Brent", start="2005-01")
        >>> figure = ds.cointmon.plot(fit=True)
        >>> plt.close(figure)
        """
        # The plots are imported on first use, since matplotlib is slow to load.
        from pdmonitor._plots.panel import plot_panel
        from pdmonitor._plots.paths import plot_paths
        from pdmonitor._plots.power import plot_power

        if power.is_power(self._ds):
            return plot_power(self._ds, ax)
        view = View(self._ds)
        ds = self._ds if diagnosis is None else with_onsets(view, diagnosis)
        # An unknown facet goes to `plot_paths`, which refuses it.
        is_facet_valid = facet is None or facet in view.dims
        if view.panel and facet != view.panel and is_facet_valid:
            return plot_panel(ds, ax, since)
        return plot_paths(ds, ax, facet, since, fit, residual)

    def plot_map(self, ax: "Axes | None" = None, *, since: Any = None) -> "Axes":
        """Plot a panel as series by time, ordered by alarm date.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        since : optional
            As for `plot`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import numpy as np
        >>> import pdmonitor as pm
        >>> df = np.log(pm.datasets.us_macro()[["realgdp", "realcons", "realinv"]])
        >>> pairs = [("realcons", "realgdp"), ("realinv", "realgdp")]
        >>> ds = pm.backtest(df, pairs=pairs, start="1990Q1", method="wagner-wied")
        >>> ax = ds.cointmon.plot_map()
        >>> plt.close(ax.figure)
        """
        from pdmonitor._plots.panel import plot_map

        return plot_map(self._monitored("plot_map"), ax, since)

    def plot_share(self, ax: "Axes | None" = None, *, since: Any = None) -> "Axes":
        """Plot the share of a panel's series that have alarmed by each date.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        since : optional
            As for `plot`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import numpy as np
        >>> import pdmonitor as pm
        >>> df = np.log(pm.datasets.us_macro()[["realgdp", "realcons", "realinv"]])
        >>> pairs = [("realcons", "realgdp"), ("realinv", "realgdp")]
        >>> ds = pm.backtest(df, pairs=pairs, start="1990Q1", method="wagner-wied")
        >>> ax = ds.cointmon.plot_share()
        >>> plt.close(ax.figure)
        """
        from pdmonitor._plots.panel import plot_share

        return plot_share(self._monitored("plot_share"), ax, since)
