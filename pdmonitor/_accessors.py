"""The ``cointmon`` accessors. They hold their object and delegate."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import pandas as pd
import xarray as xr

from pdmonitor import _calls
from pdmonitor._diagnostics.check import check
from pdmonitor._diagnostics.diagnose import diagnose, with_onsets
from pdmonitor._live.calibration import calibrate
from pdmonitor._report import score, summary
from pdmonitor._report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _on_frame(
    function: Callable[Concatenate[pd.DataFrame, _Arguments], _Result],
) -> "Callable[Concatenate[FrameAccessor, _Arguments], _Result]":
    """Make a method of a function, keeping its signature and its docstring."""

    def method(
        self: "FrameAccessor", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return function(self._frame, *args, **kwargs)

    method.__name__, method.__doc__ = function.__name__, function.__doc__
    method.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return method


@pd.api.extensions.register_dataframe_accessor("cointmon")
class FrameAccessor:
    """``df.cointmon``: the package's functions, with the frame as first argument."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    monitor = _on_frame(_calls.monitor)
    replay = _on_frame(_calls.replay)
    backtest = _on_frame(_calls.backtest)
    calibrate = _on_frame(calibrate)
    check = _on_frame(check)


@xr.register_dataset_accessor("cointmon")  # type: ignore[no-untyped-call]
class ResultAccessor:
    """``ds.cointmon``: tables and plots of a result, or of any selection from one."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def summary(self) -> pd.DataFrame:
        """Tabulate the runs.

        Returns
        -------
        DataFrame
            One row a run, with its status, alarm date, alarm probability and
            estimates. ``note`` says when the verdict depends on the seed or the
            residuals are too persistent for the method. In a panel,
            ``expected_false_alarms`` is the number of series that alarm by chance.
        """
        return summary.summary(self._ds)

    def alarms(self) -> pd.DataFrame:
        """List the alarms.

        Returns
        -------
        DataFrame
            One row an alarm, earliest first, with the paths' values at that date.
            Under ``restart=`` every episode's alarm is listed.
        """
        return summary.alarms(self._ds)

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
        """
        return score.score(self._ds, events, window, by_series)

    def diagnose(self, df: pd.DataFrame, *, level: float = 0.9) -> pd.DataFrame:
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
            One row a run, or an episode under ``restart=``. ``onset`` is the first
            row after the break, within ``onset_low`` to ``onset_high``. ``verdict``
            is "coefficients changed", "cointegration lost", "too early to tell",
            "no alarm" or "not run", and rests on the posterior probabilities
            ``p_changed`` and ``p_lost``. Each coefficient is given before and after.
        """
        return diagnose(self._ds, df, level)

    def plot(
        self,
        ax: Any = None,
        *,
        facet: str | None = None,
        diagnosis: pd.DataFrame | None = None,
    ) -> "Figure":
        """Plot the residuals, the detector and the alarm probability.

        Sweeps are overlaid. A panel gives `plot_map` above `plot_share`; select a
        series to see its paths.

        Parameters
        ----------
        ax : Figure, Axes or array of Axes, optional
            Where to draw. One Axes gets the detector, or a panel's map, alone.
        facet : str, optional
            A dimension to lay out in columns.
        diagnosis : DataFrame, optional
            From `diagnose`, to mark each estimated onset.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pdmonitor._report.plot_panel import plot_panel
        from pdmonitor._report.plot_paths import plot_paths

        view = View(self._ds)
        ds = self._ds if diagnosis is None else with_onsets(view, diagnosis)
        if view.panel and facet != view.panel and (facet is None or facet in view.dims):
            return plot_panel(ds, ax)
        return plot_paths(ds, ax, facet)

    def plot_map(self, ax: "Axes | None" = None) -> "Axes":
        """Plot a panel as series by time, ordered by alarm date.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pdmonitor._report.plot_panel import plot_map

        return plot_map(self._ds, ax)

    def plot_share(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the share of a panel's series that have alarmed by each date.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from pdmonitor._report.plot_panel import plot_share

        return plot_share(self._ds, ax)
