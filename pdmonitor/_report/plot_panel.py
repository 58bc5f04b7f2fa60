"""Plots of a panel: the alarm map, and the share alarmed over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pdmonitor._errors import InputError
from pdmonitor._report import style
from pdmonitor._report.view import View

_MOST_LABELS = 60
_MOST_PIXELS = 1200
_STATES = {"calibration": style.SHADE, "stable": "#BBD8EA", "alarmed": style.ALARM}


def _panel_view(ds: xr.Dataset) -> View:
    view = View(ds)
    if view.panel is None:
        raise InputError("This plot needs a panel, as from backtest(..., by=).")
    return view


def _map_height(view: View) -> float:
    n_series = view.ds.sizes[view.panel]
    return max(1.5, 0.135 * n_series) if n_series <= _MOST_LABELS else 5.0


def plot_panel(ds: xr.Dataset, ax: Any) -> Figure:
    """Draw the map above the share, in a column for each sweep point."""
    view = _panel_view(ds)
    if isinstance(ax, Axes):
        return plot_map(ds, ax).figure.figure
    points = style.facets(ds, view.sweep_dims)
    figure, axes = style.grid_of_axes(ax, [_map_height(view), 1.7], len(points))
    for (top, bottom), (name, part) in zip(axes.T, points.items(), strict=True):
        plot_share(part, bottom)
        plot_map(part, top, name)
    return figure


def plot_map(ds: xr.Dataset, ax: Axes | None, name: str = "") -> Axes:
    """Draw each series' state over time, the earliest alarm on top."""
    view = _panel_view(ds)
    if view.n_runs > ds.sizes[view.panel]:
        raise InputError(
            f"The map shows one sweep point. Select one, as in "
            f"ds.isel({view.sweep_dims[0]}=0), or use plot()."
        )
    axes: Axes = ax or style.grid_of_axes(None, [_map_height(view)], 1)[1][0, 0]
    time = style.axis_values(view, ds["time"].to_numpy())
    has_share = "final_alarm_probability" in ds
    share = view.flat("final_alarm_probability") if has_share else np.zeros(view.n_runs)
    order = np.lexsort((-share, view.positions(view.flat("alarm_time"))))
    shown = order[
        np.linspace(0, len(order) - 1, min(len(order), _MOST_PIXELS), dtype=int)
    ]
    # The last row lasts as long as the one before, so that an alarm there shows.
    right = 2 * time[-1] - time[-2]
    pixels = np.linspace(time[0], right, _MOST_PIXELS, endpoint=False)
    axes.imshow(
        _states(view, shown, np.searchsorted(time, pixels, side="right") - 1),
        cmap=ListedColormap(list(_STATES.values())),
        vmin=0,
        vmax=2,
        aspect="auto",
        interpolation="nearest",
        extent=(time[0], right, len(order) - 0.5, -0.5),
    )
    entries: dict[str, Any] = {k: Patch(color=colour) for k, colour in _STATES.items()}
    is_random = bool(((share > 0) & (share < 1)).any())
    if len(order) <= _MOST_LABELS:
        rows = np.arange(len(order))
        labels = np.array(view.series(), dtype=object)[order]
        axes.set_yticks(rows, list(map(style.literal, labels)), fontsize="x-small")
        axes.tick_params(axis="y", length=0)
        axes.hlines(rows[1:] - 0.5, time[0], right, color="white", linewidth=0.6)
        if is_random:
            entries["half of seeds have alarmed"] = _show_probability(axes, view, order)
    else:
        axes.set_ylabel(f"{len(order):,} series, by alarm date")
    if "onset" in ds:
        onsets = style.axis_values(view, view.flat("onset"))[order]
        marks = axes.plot(onsets, np.arange(len(order)), "|", color="black")
        entries["onset, in hindsight"] = marks[0]
    style.tidy(axes, view)
    style.legend(
        axes,
        entries,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        borderaxespad=0,
        columnspacing=0.8,
        handlelength=1,
        fontsize="x-small",
    )
    count = f"{view.alarmed().sum():,} of {view.ran().sum():,} alarm"
    title = ", ".join(filter(None, [view.relation(), name]))
    axes.set_title(
        style.literal(f"{title}: {count}"), loc="left", pad=18, size="medium"
    )
    return axes


def _show_probability(ax: Axes, view: View, order: Any) -> Line2D:
    rows, share = np.arange(len(order)), view.flat("final_alarm_probability")[order]
    margin = ax.secondary_yaxis("right")
    texts = ["" if np.isnan(each) else f"{each:.0%}" for each in share]
    margin.set_yticks(rows, texts, fontsize="x-small")
    margin.set_ylabel("Alarm probability", fontsize="small")
    margin.tick_params(length=0)
    margin.spines["right"].set_visible(False)
    medians = style.axis_values(view, view.flat("median_alarm_time"))[order]
    return ax.plot(medians, rows, "o", color="black", markersize=2.5)[0]


def _states(view: View, runs: Any, positions: Any) -> Any:
    """Return 0 in calibration, 1 if stable, 2 once alarmed and NaN without data."""

    def at(name: str) -> Any:
        return view.positions(view.flat(name).reshape(view.n_runs, -1)[runs])

    restarts = "episode_start" in view.ds
    starts = at("episode_start" if restarts else "monitoring_start")
    alarms = view.positions(view.alarm_times()[runs])
    state = np.zeros((len(runs), len(positions)))
    for episode in range(starts.shape[1]):
        state[positions >= starts[:, episode, None]] = 1
        state[positions >= alarms[:, episode, None]] = 2
    first = (
        at("monitoring_start") - (view.flat("m") + view.flat("n_dropped"))[runs, None]
    )
    outside = (positions < first) | (positions > at("monitoring_end"))
    return np.where(outside | ~view.ran()[runs, None], np.nan, state)


def plot_share(ds: xr.Dataset, ax: Axes | None) -> Axes:
    """Draw the share of series that have alarmed by each date."""
    view = _panel_view(ds)
    axes: Axes = ax or style.grid_of_axes(None, [2.8], 1)[1][0, 0]
    time, entries = style.axis_values(view, ds["time"].to_numpy()), {}
    for colour, (name, part) in zip(
        style.COLOURS, style.facets(ds, view.sweep_dims).items(), strict=False
    ):
        point = View(part)
        ran = point.ran()
        if not ran.any():
            continue
        firsts = np.sort(point.positions(point.flat("alarm_time"))[ran])
        share = np.searchsorted(firsts, np.arange(len(time)), side="right") / ran.sum()
        entries[name or "alarmed"] = axes.step(time, share, color=colour, where="post")[
            0
        ]
        level = point.flat("nominal_alpha")[0]
        by_chance = axes.axhline(level, color=style.INK, linestyle="--", linewidth=1)
        entries["expected by chance"] = entries.pop("expected by chance", by_chance)
    axes.set(ylabel="Share alarmed", ylim=(0, None))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: f"{100 * y:g}%"))
    style.tidy(axes, view)
    style.legend(axes, entries)
    return axes
