"""The plot of a result of `power`: power and delay against the size of a break."""

from typing import Any

import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from pdmonitor._base.errors import InputError
from pdmonitor._plots import style
from pdmonitor._results.power import by_point, with_breaks
from pdmonitor._results.view import View

_SIZES = {
    "shift": "Shift, in residual deviations",
    "slope": "Turn, in residual deviations\nper deviation of x",
    "lost cointegration": "Step of the walk, in innovations",
}


def plot_power(ds: xr.Dataset, ax: Any) -> Figure:
    """Draw a column for each kind of break, and a curve for each sweep point."""
    ds = with_breaks(ds)
    view, points = View(ds), by_point(ds)
    if len(points) > len(style.COLOURS):
        raise InputError(f"At most {len(style.COLOURS)} curves fit. Select some first.")
    kinds = [
        k for k in ds["kind"].to_numpy() if ds["power"].sel(kind=k).notnull().any()
    ]
    figure, axes = style.grid_of_axes(ax, [2.8, 2.0], len(kinds), width=3.6)
    sizes, entries = ds["size"].to_numpy(), {}
    for (top, bottom), kind in zip(axes.T, kinds, strict=True):
        for colour, (name, part) in zip(style.COLOURS, points.items(), strict=False):
            for each, measure in ((top, "power"), (bottom, "delay")):
                mean, error = (
                    part[n].sel(kind=kind) for n in (measure, f"{measure}_se")
                )
                (line,) = each.plot(sizes, mean, "o-", color=colour, markersize=3.5)
                each.fill_between(
                    sizes,
                    mean - 2 * error,
                    mean + 2 * error,
                    color=colour,
                    alpha=0.15,
                    lw=0,
                )
            entries[f"{name}: {float(part['false_alarm_rate']):.0%} false alarms"] = (
                line
            )
        top.set_title(kind.capitalize(), loc="left", size="medium")
        bottom.set(xscale="log", xlabel=_SIZES[kind])
        bottom.set_xticks(sizes, [f"{size:g}" for size in sizes])
        bottom.minorticks_off()
    for row in axes:
        style.share_y(row)
        for each in row:
            each.spines[["top", "right"]].set_visible(False)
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
