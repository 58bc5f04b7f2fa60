"""The plot of a result of `power`: power and delay against the size of a break."""

from typing import Any

import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdmonitor._base.errors import InputError
from pdmonitor._plots import style
from pdmonitor._results.power import by_point, with_breaks
from pdmonitor._results.view import View

_SIZE_LABELS = {
    "shift": "Shift, in residual deviations",
    "slope": "Turn, in residual deviations\nper deviation of x",
    "lost cointegration": "Step of the walk, in innovations",
}


def plot_power(ds: xr.Dataset, ax: Any) -> Figure:
    """Draw a column for each kind of break, and a curve for each sweep point."""
    ds = with_breaks(ds)
    view = View(ds)
    points = by_point(ds)
    if len(points) > len(style.COLOURS):
        raise InputError(f"At most {len(style.COLOURS)} curves fit. Select some first.")
    kinds = [
        kind
        for kind in ds["kind"].to_numpy()
        if ds["power"].sel(kind=kind).notnull().any()
    ]
    figure, axes = style.grid_of_axes(ax, [2.8, 2.0], len(kinds), width=3.6)
    sizes = ds["size"].to_numpy()
    entries = {}
    for (top, bottom), kind in zip(axes.T, kinds, strict=True):
        for colour, (name, point) in zip(style.COLOURS, points.items(), strict=False):
            _draw_curve(top, point, "power", kind, colour)
            line = _draw_curve(bottom, point, "delay", kind, colour)
            false_alarm_rate = float(point["false_alarm_rate"])
            entries[f"{name}: {false_alarm_rate:.0%} false alarms"] = line
        top.set_title(kind.capitalize(), loc="left", size="medium")
        bottom.set(xscale="log", xlabel=_SIZE_LABELS[kind])
        bottom.set_xticks(sizes, [f"{size:g}" for size in sizes])
        bottom.minorticks_off()
    for row in axes:
        style.share_y(row)
        for cell in row:
            cell.spines[["top", "right"]].set_visible(False)
    axes[0, 0].set(ylabel="Breaks found", ylim=(0, 1.03))
    axes[0, 0].yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes[1, 0].set(ylabel="Rows to the alarm", ylim=(0, None))
    style.legend(figure, entries, loc="outside lower center", ncols=min(3, len(kinds)))
    mean_of = f", mean of {ds.sizes[view.panel]} series" if view.panel else ""
    figure.suptitle(
        style.literal(f"{view.relation()}: what the monitors could find{mean_of}"),
        size="medium",
    )
    return figure


def _draw_curve(
    ax: Axes, point: xr.Dataset, measure: str, kind: str, colour: str
) -> Line2D:
    """Draw power or delay against size, within a band of two standard errors."""
    sizes = point["size"].to_numpy()
    mean = point[measure].sel(kind=kind)
    error = point[f"{measure}_se"].sel(kind=kind)
    (line,) = ax.plot(sizes, mean, "o-", color=colour, markersize=3.5)
    low = mean - 2 * error
    high = mean + 2 * error
    ax.fill_between(sizes, low, high, color=colour, alpha=0.15, lw=0)
    return line
