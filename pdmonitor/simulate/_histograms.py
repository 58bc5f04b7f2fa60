"""Histograms of simulated alarm dates."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BINS = 50


def plot_alarm_times(ds: xr.Dataset, ax: Any = None) -> "Figure":
    """Plot histograms of the alarm times in a study.

    Parameters
    ----------
    ds : xarray.Dataset
        From `study`, or a selection from it. Each design gets a column and each
        monitor a row; there may be up to six of either.
    ax : Figure, Axes or array of Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import pdmonitor as pm
    >>> design = pm.simulate.Design(T=200, m=50, alternative="slope")
    >>> ds = pm.simulate.study(design, replications=200)
    >>> figure = pm.simulate.plot_alarm_times(ds)
    >>> plt.close(figure)
    """
    from pdmonitor._plots import style

    if "rejection_rate" not in ds:
        raise InputError("plot_alarm_times takes the result of simulate.study().")
    designs = [ds]
    if ds.sizes.get("design"):
        designs = [ds.isel(design=number) for number in range(ds.sizes["design"])]
    if len(designs) > style.MOST_FACETS:
        raise InputError(f"Select at most {style.MOST_FACETS} designs to plot.")
    dims = [str(dim) for dim in designs[0]["rejection_rate"].dims]
    columns = [style.facets(design, dims) for design in designs]
    figure, axes = style.grid_of_axes(
        ax, [1.7] * len(columns[0]), len(columns), shared_time="col"
    )
    caption_names = _caption_names(ds)
    for design, column, monitors in zip(designs, axes.T, columns, strict=True):
        edges = _bin_edges(design)
        for cell, (name, monitor) in zip(column, monitors.items(), strict=True):
            _draw_histogram(cell, monitor, name, edges)
        style.share_y(column, keep_labels=True)
        caption = ", ".join(f"{name}={design[name].item()}" for name in caption_names)
        column[-1].set_xlabel(f"Alarm observation\n{caption}")
    return figure


def _caption_names(ds: xr.Dataset) -> list[str]:
    """Name the parameters of a column's caption: the main ones and any that vary."""
    names = ["alternative", "T", "m"]
    for name, values in ds.coords.items():
        if name in (*names, "design", "break_at"):
            continue
        if values.dims == ("design",) and len(np.unique(values)) > 1:
            names.append(str(name))
    return names


def _bin_edges(design: xr.Dataset) -> Floats:
    """Return the edges of equal bins that cover a design's monitored observations."""
    m = design["m"].item()
    length = design["T"].item()
    break_at = design["break_at"].item()
    width = math.ceil((length - m) / _MOST_BINS)
    # An edge at the break keeps early alarms apart from true ones.
    first = m if math.isnan(break_at) else m - (m - break_at) % width
    return np.asarray(np.arange(first, length + width, width) + 0.5)


def _draw_histogram(ax: "Axes", monitor: xr.Dataset, name: str, edges: Floats) -> None:
    """Draw the alarm times of one monitor under one design."""
    from pdmonitor._plots import style

    times = monitor["alarm_time"].to_numpy()
    counts, _ = np.histogram(times[np.isfinite(times)], edges)
    ax.stairs(100 * counts / len(times), edges, fill=True, color=style.COLOURS[0])
    break_at = monitor["break_at"].item()
    if not math.isnan(break_at):
        line = ax.axvline(break_at + 0.5, color=style.ALARM, linestyle="--", lw=1)
        style.legend(ax, {"break": line}, loc="lower right", bbox_to_anchor=(1, 1))
    rate = f"{monitor['rejection_rate'].item():.0%} alarm"
    label = f"{name.removeprefix('monitor=')}: {rate}" if name else rate
    ax.set_title(style.literal(label), loc="left", size="small")
    ax.set_ylabel("% of replications", size="small")
    ax.spines[["top", "right"]].set_visible(False)
