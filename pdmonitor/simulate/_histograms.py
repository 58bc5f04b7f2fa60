"""Histograms of simulated alarm dates."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pdmonitor._base.errors import InputError

if TYPE_CHECKING:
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
    designs = [ds.isel(design=n) for n in range(ds.sizes.get("design", 0))] or [ds]
    if len(designs) > style.MOST_FACETS:
        raise InputError(f"Select at most {style.MOST_FACETS} designs to plot.")
    dims = [str(dim) for dim in designs[0]["rejection_rate"].dims]
    columns = [style.facets(design, dims) for design in designs]
    figure, axes = style.grid_of_axes(
        ax, [1.7] * len(columns[0]), len(columns), shared_time="col"
    )
    varying = [
        str(name)
        for name, values in ds.coords.items()
        if name not in ("design", "break_at")
        and values.dims == ("design",)
        and len(np.unique(values)) > 1
    ]
    for design, column, parts in zip(designs, axes.T, columns, strict=True):
        m, length, k = (design[name].item() for name in ("m", "T", "break_at"))
        width = math.ceil((length - m) / _MOST_BINS)
        # An edge at the break keeps early alarms apart from true ones.
        first = m if math.isnan(k) else m - (m - k) % width
        edges = np.arange(first, length + width, width) + 0.5
        for panel, (name, part) in zip(column, parts.items(), strict=True):
            times = part["alarm_time"].to_numpy()
            counts, _ = np.histogram(times[np.isfinite(times)], edges)
            panel.stairs(
                100 * counts / len(times), edges, fill=True, color=style.COLOURS[0]
            )
            if not math.isnan(k):
                line = panel.axvline(k + 0.5, color=style.ALARM, linestyle="--", lw=1)
                style.legend(
                    panel, {"break": line}, loc="lower right", bbox_to_anchor=(1, 1)
                )
            rate = f"{part['rejection_rate'].item():.0%} alarm"
            label = f"{name.removeprefix('monitor=')}: {rate}" if name else rate
            panel.set_title(style.literal(label), loc="left", size="small")
            panel.set_ylabel("% of replications", size="small")
            panel.spines[["top", "right"]].set_visible(False)
        style.share_y(column, keep_labels=True)
        names = dict.fromkeys(["alternative", "T", "m", *varying])
        caption = ", ".join(f"{name}={design[name].item()}" for name in names)
        column[-1].set_xlabel(f"Alarm observation\n{caption}")
    return figure
