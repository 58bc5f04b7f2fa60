"""The layout of a plot of paths: which plots it has, and which scales they share.

The plots are the fit, the gap, the detector and the strength of evidence.
`pdmonitor._plots.column` draws them.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdmonitor._base.errors import InputError, check_choice
from pdmonitor._base.types import Floats
from pdmonitor._plots import captions, style
from pdmonitor._plots.column import EVIDENCE, Column
from pdmonitor._results.view import View

_HEIGHTS = {  # in inches
    "fit": 2.2,
    "residual": 1.8,
    "gap": 1.8,
    "detector": 2.3,
    "alarm_probability": 1.4,
    "p_value": 1.4,
    "slopes": 1.4,
}
# Sweeps whose detectors are in different units.
_UNLIKE_UNITS = {"method", "statistic_name", "randomiser"}
# Plots in the units of the data, which differ between the series of a panel.
_IN_DATA_UNITS = ("fit", "residual", "gap", "slopes")
# Detectors get a log scale if one exceeds this multiple of the highest boundary.
_FAR_ABOVE_BOUNDARY = 5


def plot_paths(
    ds: xr.Dataset,
    ax: Any,
    facet: str | None = None,
    since: Any = None,
    fit: bool = False,
    residual: bool = False,
    part: slice = slice(None),
) -> Figure:
    """Draw every run, overlaid or in a column for each label of ``facet``.

    ``part`` selects some of the plots in each column. The title is left out unless
    they include the top one.
    """
    view = View(ds)
    if not view.has_paths:
        raise InputError("This result has no paths to plot. Run it with keep='paths'.")
    if fit and "observed" not in ds:
        raise InputError(
            "This result is from an earlier release, and lacks y. Rerun it."
        )
    if facet is not None:
        check_choice("facet", facet, view.dims)
    first = style.first_shown(view, since)
    as_ratio = bool(_UNLIKE_UNITS & set(view.dims))
    facets = style.facets(ds, [] if facet is None else [facet])
    facets_are_series = facet == view.panel
    columns = [
        Column(View(selection), first, as_ratio) for selection in facets.values()
    ]
    plot_names = [names[part] for names in _plot_names(ds, ax, columns, fit, residual)]
    heights = [_HEIGHTS[name] for name in plot_names[0]]
    figure, axes = style.grid_of_axes(ax, heights, len(columns))

    for number, facet_name in enumerate(facets):
        column = columns[number]
        column.draw(dict(zip(plot_names[number], axes[:, number], strict=True)))
        if not part.start:
            name = "" if facets_are_series else facet_name  # a title names its series
            style.title(axes[0, number], captions.title_lines(column.view, name))

    for row, row_axes in enumerate(axes):
        # Plots in one row can differ, as when only one column has a p-value.
        axes_by_plot: dict[str, list[Axes]] = {}
        for names, axes_in_column in zip(plot_names, row_axes, strict=True):
            axes_by_plot.setdefault(names[row], []).append(axes_in_column)
        for name, alike in axes_by_plot.items():
            if name == "detector":
                _scale_detectors(alike, columns)
            if not (facets_are_series and name in _IN_DATA_UNITS):
                style.share_y(alike)
    return figure


def _plot_names(
    ds: xr.Dataset, ax: Any, columns: list[Column], fit: bool, residual: bool
) -> list[list[str]]:
    """Name the plots of each column, from the top. All columns get equally many."""
    if isinstance(ax, Axes):
        return [[_only_plot(fit, residual)]] * len(columns)

    common = []
    if fit:
        common.append("fit")
    if "gap" in ds:
        common.append("gap")
    if residual or "gap" not in ds:
        common.append("residual")
    common.append("detector")

    evidence_by_column = [column.evidence() for column in columns]
    n_evidence = min(len(evidence) for evidence in evidence_by_column)
    slopes = []
    if ax is None or isinstance(ax, Figure):
        if any(column.has_moving_slopes() for column in columns):
            slopes = ["slopes"]
    else:
        # The caller cannot know which evidence is worth plotting. So also accept axes
        # for all the evidence in the result, or for all of it but the p-value.
        n_spare = np.size(ax) // len(columns) - len(common)
        present = [name for name in EVIDENCE if name in ds]
        n_without_p_value = 1 if "alarm_probability" in ds else 0
        if n_spare != n_evidence and n_spare in (len(present), n_without_p_value):
            return [common + present[:n_spare]] * len(columns)
    return [common + evidence[:n_evidence] + slopes for evidence in evidence_by_column]


def _only_plot(fit: bool, residual: bool) -> str:
    """Name the plot to draw when the caller gives a single axes."""
    if fit:
        return "fit"
    return "residual" if residual else "detector"


def _scale_detectors(axes: list[Axes], columns: list[Column]) -> None:
    """Label the detectors' axes, and choose one scale from all the columns' paths."""
    detector = np.concatenate([column.paths("detector").ravel() for column in columns])
    boundary = np.concatenate([column.paths("boundary").ravel() for column in columns])
    detector = detector[np.isfinite(detector)]
    boundary = boundary[np.isfinite(boundary) & (boundary > 0)]
    needs_log_scale = (
        boundary.size > 0
        and detector.size > 0
        and detector.max() > _FAR_ABOVE_BOUNDARY * boundary.max()
    )
    as_ratio = columns[0].as_ratio
    label = "Detector / boundary" if as_ratio else "Detector"
    if needs_log_scale:
        label += "\n(log scale)" if as_ratio else " (log scale)"
    for ax in axes:
        ax.set_ylabel(label)
        if needs_log_scale:
            # Linear up to the boundary's order of size, so the crossing stays visible.
            linear_to = 10 ** np.floor(np.log10(boundary.min()))
            ax.set_yscale("symlog", linthresh=linear_to)
            ax.set_yticks(_log_ticks(linear_to, detector.min(), detector.max()))
            ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        if detector.size and detector.min() >= 0:
            ax.set_ylim(bottom=0)


def _log_ticks(linear_to: float, low: float, high: float) -> Floats:
    """Return the ticks of a symmetric log axis for values from ``low`` to ``high``.

    They are zero, and round numbers of either sign that are at least ``linear_to``.
    """
    n_decades = int(np.log10(max(high, -low) / linear_to)) + 1
    decades_per_tick = 1 + n_decades // 7
    powers = linear_to * 10.0 ** np.arange(0, n_decades, decades_per_tick)
    multiples = [1, 2, 5] if n_decades < 3 else [1]
    positive = np.outer(powers, multiples).ravel()
    ticks = np.r_[-positive[::-1], 0, positive]
    return np.asarray(ticks[(min(low, 0) <= ticks) & (ticks <= high)])
