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
# A calibration is drawn whole if it has at most this multiple of the monitored rows.
_LONGEST_CALIBRATION = 3

# Text is wrapped before the figure is laid out, so its size is estimated from these.
_CHARACTERS_AN_INCH = 10.5  # in a title
_LEGEND_DENSITY = 1.3  # the characters of a legend that take the room of one in a title
_LEGEND_KEY_CHARACTERS = 7  # the width of an entry's line and of the space around it
_LEGEND_ROW_HEIGHT = 1.45  # as a multiple of the font's size
_AXIS_LABEL_INCHES = 0.7
_FEWEST_CHARACTERS = 20


def literal(text: object) -> str:
    """Spell out control characters, and keep dollar signs from starting a formula."""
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
    """Estimate how many characters of a title fit across an axes."""
    spec = ax.get_subplotspec()
    n_columns = spec.get_gridspec().ncols if spec else 1
    inches = ax.figure.figure.get_figwidth() / n_columns - _AXIS_LABEL_INCHES
    return max(_FEWEST_CHARACTERS, int(inches * _CHARACTERS_AN_INCH))


def heading(view: View, name: str) -> str:
    """Return the start of a title: the relation, and the name of any facet."""
    return ", ".join(part for part in (view.relation(), name) if part)


def title(ax: Axes, lines: Iterable[str]) -> None:
    """Set a title above any legend, wrapped to the width of its axes."""
    pad = 6.0  # in points
    legend_below = ax.get_legend()
    if legend_below:
        texts = legend_below.get_texts()
        n_columns = _legend_columns(ax, [text.get_text() for text in texts])
        n_rows = math.ceil(len(texts) / n_columns)
        pad += 4 + _LEGEND_ROW_HEIGHT * n_rows * float(texts[0].get_fontsize())
    width = _characters_across(ax)
    wrapped = []
    for line in lines:
        wrapped += [literal(part) for part in textwrap.wrap(printable(line), width)]
    ax.set_title("\n".join(wrapped), loc="left", size="medium", pad=pad)


def _legend_columns(ax: Axes, labels: list[str]) -> int:
    """Return the largest number of legend columns that fit across an axes."""
    lengths = np.array([len(label) for label in labels])
    room = _LEGEND_DENSITY * _characters_across(ax)
    for count in range(len(labels), 1, -1):
        columns = np.array_split(lengths, count)
        if sum(column.max() + _LEGEND_KEY_CHARACTERS for column in columns) <= room:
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
            ncols=_legend_columns(ax, [literal(label) for label in entries]),
            borderaxespad=0,
            columnspacing=1.2,
            handlelength=1.6,
            labelspacing=0.3,
            frameon=False,
        )


def axis_values(view: View, ordinals: Any) -> Floats:
    """Return ordinals as positions on an axis, in local time; NaN for NEVER."""
    ordinals = np.asarray(ordinals)
    is_missing = ordinals == NEVER
    # NEVER is no valid date, so the first date stands in for it during the conversion.
    values = np.where(is_missing, view.grid[0], ordinals).ravel()
    if view.calendar.kind != "integer":
        times = view.calendar.wall_clock(view.calendar.coordinate(values))
        values = dates.date2num(times)  # type: ignore[no-untyped-call]
    return np.where(is_missing, np.nan, values.reshape(ordinals.shape))


def first_shown(view: View, since: Any, *, is_map: bool = False) -> int:
    """Return the first position to draw, so that the monitored rows show well.

    A map shows only the end of the calibration period.
    """
    n_dates = len(view.grid)
    if since is not None:
        first = int(view.positions(view.calendar.span(since, "since")[0]))
        if first > n_dates - 2:  # a line needs two points
            raise InputError(
                f"since={since!r} leaves nothing to plot: the result ends at "
                f"{view.text(view.grid[-1])}."
            )
        return first
    start = int(view.positions(view.ordinals("monitoring_start")).min())
    monitored = n_dates - start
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
    low, high = np.transpose([ax.get_ylim() for ax in (first, *others)])
    for ax in others:
        ax.sharey(first)
        ax.yaxis.label.set_visible(keep_labels)
    first.set_ylim(low.min(), high.max())


def legend(where: Axes | Figure, entries: dict[str, Any], **options: Any) -> None:
    """Add a legend whose labels are taken literally, leading underscores included."""
    options = {"fontsize": "small", "loc": "upper left", "edgecolor": "none", **options}
    # Matplotlib drops a label that starts with an underscore, so labels are set later.
    placeholders = ["label"] * len(entries)
    added = where.legend(list(entries.values()), placeholders, **options)
    for text, label in zip(added.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def facets(ds: xr.Dataset, dims: list[str]) -> dict[str, xr.Dataset]:
    """Return the selection at each point along some dimensions, by name."""
    shape = [ds.sizes[dim] for dim in dims]
    if math.prod(shape) > MOST_FACETS:
        raise InputError(
            f"At most {MOST_FACETS} plots fit side by side. Select first, as in "
            f"ds.isel({dims[0]}=0)."
        )
    selections = {}
    for positions in np.ndindex(*shape):
        selection = ds.isel(dict(zip(dims, positions, strict=True)))
        name = ", ".join(f"{dim}={selection[dim].item()}" for dim in dims)
        selections[name] = selection
    return selections


def grid_of_axes(
    ax: Any,
    heights: list[float],
    columns: int,
    shared_time: bool | str = True,
    width: float = 4.8,
) -> tuple[Figure, Any]:
    """Return a figure and its axes, as an array of (row, column).

    ``ax`` is None for a new figure, a Figure to add axes to, or the axes to use.
    ``heights`` of the rows and the ``width`` of a column are in inches.
    """
    options: dict[str, Any] = {
        "squeeze": False,
        "sharex": shared_time,
        "height_ratios": heights,
    }
    height = sum(heights) + 1.2  # with room for the title and the time axis
    if ax is None:
        import matplotlib.pyplot as plt

        size = (max(8.0, width * columns), height)
        ax = plt.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    elif isinstance(ax, SizedToFit):
        # Narrower, so that its words can be read on a phone.
        ax.set_size_inches(max(6.4, width * columns), height)
    if isinstance(ax, Figure):
        return ax, ax.subplots(len(heights), columns, **options)
    axes = np.asarray(ax, dtype=object)
    if axes.size != len(heights) * columns or not isinstance(axes.flat[0], Axes):
        raise InputError(
            f"ax must be a Figure, or {len(heights)} rows of {columns} Axes."
        )
    return axes.flat[0].figure.figure, axes.reshape(len(heights), columns)


def new_axes(height: float) -> Axes:
    """Return the only axes of a new figure."""
    _, axes = grid_of_axes(None, [height], 1)
    ax: Axes = axes[0, 0]
    return ax


def run_names(view: View, dims: list[str]) -> list[str]:
    """Return a name such as "eta=0.45, trend=c" for each run."""
    columns = [[f"{dim}={label}" for label in view.flat(dim).tolist()] for dim in dims]
    names = [", ".join(parts) for parts in zip(*columns, strict=True)]
    return names or [""] * view.n_runs
