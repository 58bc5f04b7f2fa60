"""What the plots share: colours, the time axis and literal text."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import printable
from pdmonitor._base.types import Floats
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.view import View

# Okabe and Ito's palette, which stays distinct under common colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
ALARM = "#D55E00"
ONSET = TOLERANCE_BAND = "#009E73"
SHADE = "#E9E9E9"
SPELL = "#F5D98B"
INK = "#444444"
MISMATCH_TITLE = "Components do not fit together, so an alarm may mean nothing."
MOST_FACETS = 6
_LONGEST_CALIBRATION = 3  # that is drawn whole, as a multiple of the monitored rows
_CHARACTERS_AN_INCH = 10.5


def literal(text: object) -> str:
    """Spell out control characters, and keep dollar signs from starting mathematics."""
    return printable(str(text)).replace("$", r"\$")


class SizedToFit(Figure):
    """A figure outside pyplot, which takes the size that its plot asks for."""


class ShownOnce(Figure):
    """A pyplot figure that a notebook shows once, even as the value of a cell."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():  # it shows every open figure after the cell
            plt.close(self)
        return {}


def _characters_across(ax: Axes) -> int:
    spec, figure = ax.get_subplotspec(), ax.figure.figure
    inches = figure.get_figwidth() / (spec.get_gridspec().ncols if spec else 1) - 0.7
    return max(20, int(inches * _CHARACTERS_AN_INCH))


def title(ax: Axes, lines: Iterable[str]) -> None:
    """Set a title above any legend, wrapped to the width of its axes."""
    width, pad = _characters_across(ax), 6.0
    if made := ax.get_legend():
        texts = made.get_texts()
        rows = math.ceil(
            len(texts) / _legend_columns(ax, [t.get_text() for t in texts])
        )
        pad += 4 + 1.45 * rows * float(texts[0].get_fontsize())
    wrapped = (part for line in lines for part in textwrap.wrap(printable(line), width))
    ax.set_title("\n".join(map(literal, wrapped)), loc="left", size="medium", pad=pad)


def _legend_columns(ax: Axes, labels: list[str]) -> int:
    """Return the most columns of a legend that fit across some axes."""
    for count in range(len(labels), 1, -1):
        columns = np.array_split(np.array(list(map(len, labels))), count)
        if sum(each.max() + 7 for each in columns) <= 1.3 * _characters_across(ax):
            return count
    return 1


def legend_above(ax: Axes, entries: dict[str, Any]) -> None:
    """Put a legend above its axes, where it covers no curve."""
    if entries:
        legend(
            ax,
            entries,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=_legend_columns(ax, list(map(literal, entries))),
            borderaxespad=0,
            columnspacing=1.2,
            handlelength=1.6,
            labelspacing=0.3,
            frameon=False,
        )


def axis_values(view: View, ordinals: Any) -> Floats:
    """Return ordinals as positions on an axis, in local time; NaN for NEVER."""
    ordinals = np.asarray(ordinals)
    values = known = np.where(ordinals == NEVER, view.grid[0], ordinals).ravel()
    if view.calendar.kind != "integer":
        times = view.calendar.wall_clock(view.calendar.coordinate(known))
        values = dates.date2num(times)  # type: ignore[no-untyped-call]
    return np.where(ordinals == NEVER, np.nan, values.reshape(ordinals.shape))


def first_shown(view: View, since: Any, *, is_map: bool = False) -> int:
    """Return the first position to draw, so that the monitored rows show well.

    A map shows only the end of the calibration period.
    """
    n = len(view.grid)
    if since is not None:
        first = int(view.positions(view.calendar.span(since, "since")[0]))
        if first > n - 2:
            raise InputError(
                f"since={since!r} leaves nothing to plot: the result ends at "
                f"{view.text(view.grid[-1])}."
            )
        return first
    start = int(view.positions(view.ordinals("monitoring_start")).min())
    monitored = n - start
    if is_map and monitored:
        return max(0, start - max(monitored // 10, 2))
    if not monitored or start <= _LONGEST_CALIBRATION * monitored:
        return 0
    return start - max(monitored // 2, 2)


def tidy(ax: Axes, view: View) -> None:
    """Give an axes its time scale and a light frame."""
    if view.calendar.kind == "integer":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True))
    else:
        ax.xaxis_date()
        locator: Any = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0)


def share_y(axes: Iterable[Axes], *, keep_labels: bool = False) -> None:
    """Put axes on one vertical scale, wide enough for all."""
    first, *others = axes
    low, high = np.transpose([each.get_ylim() for each in (first, *others)])
    for each in others:
        each.sharey(first)
        each.yaxis.label.set_visible(keep_labels)
    first.set_ylim(low.min(), high.max())


def legend(where: Axes | Figure, entries: dict[str, Any], **options: Any) -> None:
    """Add a legend whose labels are taken literally, leading underscores included."""
    options = {"fontsize": "small", "loc": "upper left", "edgecolor": "none", **options}
    made = where.legend(list(entries.values()), ["label"] * len(entries), **options)
    for text, label in zip(made.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def facets(ds: xr.Dataset, dims: list[str]) -> dict[str, xr.Dataset]:
    """Return the selection at each point along some dimensions, by name."""
    shape = [ds.sizes[dim] for dim in dims]
    if math.prod(shape) > MOST_FACETS:
        raise InputError(
            f"At most {MOST_FACETS} plots fit side by side. Select first, as in "
            f"ds.isel({dims[0]}=0)."
        )
    parts = [ds.isel(dict(zip(dims, at, strict=True))) for at in np.ndindex(*shape)]
    return {", ".join(f"{d}={part[d].item()}" for d in dims): part for part in parts}


def grid_of_axes(
    ax: Any,
    heights: list[float],
    columns: int,
    shared_time: bool | str = True,
    width: float = 4.8,
) -> tuple[Figure, Any]:
    """Return a figure and (rows, columns) axes, new or from those given."""
    options: dict[str, Any] = {
        "squeeze": False,
        "sharex": shared_time,
        "height_ratios": heights,
    }
    size = (max(8.0, width * columns), sum(heights) + 1.2)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    elif isinstance(ax, SizedToFit):
        # Narrower, so that its words can be read on a phone.
        ax.set_size_inches(max(6.4, width * columns), size[1])
    if isinstance(ax, Figure):
        return ax, ax.subplots(len(heights), columns, **options)
    axes = np.asarray(ax, dtype=object)
    if axes.size != len(heights) * columns or not isinstance(axes.flat[0], Axes):
        raise InputError(
            f"ax must be a Figure, or {len(heights)} rows of {columns} Axes."
        )
    return axes.flat[0].figure.figure, axes.reshape(len(heights), columns)


def run_names(view: View, dims: list[str]) -> list[str]:
    """Return a name such as "eta=0.45, trend=c" for each run."""
    columns = [[f"{dim}={label}" for label in view.flat(dim).tolist()] for dim in dims]
    names = [", ".join(parts) for parts in zip(*columns, strict=True)]
    return names or [""] * view.n_runs
