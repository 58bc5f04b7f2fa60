"""The plot of one series: residuals, detector and alarm probability."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pdmonitor._errors import InputError, check_choice
from pdmonitor._frames.calendar import label_text
from pdmonitor._report import notes, style
from pdmonitor._report.view import View

_HEIGHTS = {"residual": 1.9, "detector": 2.4, "alarm_probability": 1.4, "p_value": 1.4}


def plot_paths(ds: xr.Dataset, ax: Any, facet: str | None) -> Figure:
    """Draw every run, overlaid or in a column for each label of ``facet``."""
    view = View(ds)
    if "detector" not in ds:
        raise InputError("This result has no paths to plot. Run it with keep='paths'.")
    if facet is not None:
        check_choice("facet", facet, view.dims)
    parts = style.facets(ds, [] if facet is None else [facet])
    rows = ["detector"] if isinstance(ax, Axes) else _rows(ds)
    figure, axes = style.grid_of_axes(ax, [_HEIGHTS[row] for row in rows], len(parts))
    for column, (name, part) in zip(axes.T, parts.items(), strict=True):
        _Column(View(part)).draw(dict(zip(rows, column, strict=True)), name)
    return figure


def _rows(ds: xr.Dataset) -> list[str]:
    rows = [row for row in _HEIGHTS if row in ds]
    if "p_value" in rows and "alarm_probability" in rows:
        share = ds["alarm_probability"]
        if not ((share > 0) & (share < 1)).any():  # it would only repeat the alarm
            rows.remove("alarm_probability")
    return rows


def _remark(ax: Axes, text: str, height: float) -> None:
    ax.text(0.015, height, text, transform=ax.transAxes, color=style.INK, size="small")


class _Column:
    """The runs that share one column of axes."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.time = style.axis_values(view, view.ds["time"].to_numpy())
        self.alarms = view.alarm_times()
        self.single = view.n_runs == 1
        self.crowded = view.n_runs > len(style.COLOURS)

    def line(self, run: int) -> dict[str, Any]:
        if self.crowded:
            return {"color": style.COLOURS[0], "linewidth": 0.7, "alpha": 0.35}
        return {"color": style.COLOURS[run], "linewidth": 1.3}

    def draw(self, axes: dict[str, Axes], name: str) -> None:
        view = self.view
        starts = style.axis_values(view, view.flat("monitoring_start"))
        for row, ax in axes.items():
            paths = view.flat(row)
            shared = not self.single and all(
                np.array_equal(path, paths[0], equal_nan=True) for path in paths
            )
            if shared and row in ("residual", "detector"):
                ax.plot(self.time, paths[0], color=style.INK, linewidth=1.3)
            else:
                for run, path in enumerate(paths):
                    ax.plot(self.time, path, **self.line(run))
            if np.isfinite(starts).any():
                ax.axvspan(self.time[0], np.nanmin(starts), color=style.SHADE, lw=0)
            self._mark_alarms(ax)
            self._mark_onsets(ax)
            getattr(self, f"_finish_{row}")(ax)
            style.tidy(ax, view)
        title = ", ".join(filter(None, [view.relation(), name]))
        if self.single:
            title += f": {self._outcome(0)}"
            title += "\n" + textwrap.fill(notes.seed_notes(view)[0], 45 if name else 80)
        first = next(iter(axes.values()))
        first.set_title(style.literal(title.strip()), loc="left", fontsize="medium")

    def _outcome(self, run: int) -> str:
        view = self.view
        if not view.ran()[run]:
            return f"not run ({view.flat('status')[run]})"
        found = view.calendar.labels_from(self.alarms[run]).dropna()
        if len(found) > 1:
            return f"{len(found)} alarms from {label_text(found[0])}"
        return f"alarm at {label_text(found[0])}" if len(found) else "no alarm"

    def _mark_alarms(self, ax: Axes) -> None:
        for run, episode in zip(*np.nonzero(pd.notna(self.alarms)), strict=True):
            look = self.line(run) | {"linewidth": 0.9}
            if self.single:
                look["color"] = style.ALARM
            if not self.crowded:
                at = style.axis_values(
                    self.view, self.alarms[run, episode : episode + 1]
                )
                ax.axvline(at[0], **look)

    def _mark_onsets(self, ax: Axes) -> None:
        if "onset" not in self.view.ds:
            return
        low, onset, high = (
            style.axis_values(self.view, self.view.flat(name))
            for name in ("onset_low", "onset", "onset_high")
        )
        for at in zip(*np.nonzero(np.isfinite(onset)), strict=True):
            colour = style.ONSET if self.single else self.line(at[0])["color"]
            ax.axvline(onset[at], color=colour, linestyle=":", linewidth=1.4)
            if self.single:
                ax.axvspan(low[at], high[at], color=colour, alpha=0.15, linewidth=0)

    def _finish_residual(self, ax: Axes) -> None:
        ax.axhline(0, color=style.INK, linewidth=0.5, zorder=1)
        ax.set_ylabel("Residual")

    def _finish_detector(self, ax: Axes) -> None:
        view = self.view
        detector, boundary = view.flat("detector"), view.flat("boundary")
        for run, path in enumerate(boundary):
            look = self.line(run)
            if self.single:
                look["color"] = style.INK
            ax.plot(self.time, path, linestyle="--", **look)
        ax.set_ylabel("Detector")
        _remark(ax, "calibration", 0.04)
        levels = boundary[np.isfinite(boundary) & (boundary > 0)]
        finite = detector[np.isfinite(detector)]
        if levels.size and finite.size and finite.max() > 5 * levels.max():
            # Linear up to the boundary's order of size, so the crossing stays visible.
            ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(levels.min())))
            ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
            ax.set_ylabel("Detector (log scale)")
        if finite.size and finite.min() >= 0:
            ax.set_ylim(bottom=0)
        style.legend(ax, self._entries())

    def _entries(self) -> dict[str, Line2D]:
        view = self.view
        if self.single or self.crowded:
            name = "detector" if self.single else f"detectors of {view.n_runs} runs"
            entries = {name: Line2D([], [], **self.line(0))}
        else:
            doubts = notes.seed_notes(view)
            entries = {
                f"{name}: {self._outcome(run)}"
                + " (depends on the seed)" * bool(doubts[run]): Line2D(
                    [], [], **self.line(run)
                )
                for run, name in enumerate(style.run_names(view, view.dims))
            }
        entries["boundary"] = Line2D([], [], color=style.INK, linestyle="--")
        if self.single and pd.notna(self.alarms).any():
            entries["alarm"] = Line2D([], [], color=style.ALARM, linewidth=0.9)
        if "onset" in view.ds and len(onsets := view.dates("onset").dropna()):
            date = f" {label_text(onsets[0])}" if len(onsets) == 1 else ""
            colour = style.ONSET if self.single else style.INK
            entries[f"onset{date}, in hindsight"] = Line2D([], [], color=colour, ls=":")
        return entries

    def _finish_alarm_probability(self, ax: Axes) -> None:
        ax.set(ylabel="Alarm probability", ylim=(-0.03, 1.05), yticks=[0, 0.5, 1])
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.grid(axis="y", linewidth=0.4)
        if self.single and self.view.ran()[0]:
            share = self.view.flat("final_alarm_probability")[0]
            if 0 < share < 1:
                _remark(ax, f"{share:.0%} of seeds alarm by the end", 0.78)

    def _finish_p_value(self, ax: Axes) -> None:
        ax.set(ylabel="p-value", yscale="log")
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        for level in np.unique(self.view.flat("nominal_alpha")):
            ax.axhline(level, color=style.INK, linestyle="--", linewidth=1)
