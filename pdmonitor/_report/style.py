"""What the plots share: colours, the time axis and literal text."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdmonitor._errors import InputError
from pdmonitor._report.view import View

# Okabe and Ito's palette, which stays distinct under common colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
ALARM = "#D55E00"
ONSET = "#009E73"
SHADE = "#E9E9E9"
INK = "#444444"
MOST_FACETS = 6


def literal(text: object) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def axis_values(view: View, times: Any) -> Any:
    """Return time values as positions on an axis, by the user's own clock."""
    if view.calendar.kind == "integer":
        return np.asarray(times, dtype=float)
    times = view.calendar.wall_clock(times)
    return dates.date2num(times)  # type: ignore[no-untyped-call]


def tidy(ax: Axes, view: View) -> None:
    """Give an axes its time scale and a light frame."""
    if view.calendar.kind == "integer":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
    else:
        ax.xaxis_date()
        locator: Any = dates.AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0)


def legend(ax: Axes, entries: dict[str, Any], **options: Any) -> None:
    """Add a legend whose labels are taken literally, leading underscores included."""
    options = {"frameon": False, "fontsize": "small", "loc": "upper left", **options}
    made = ax.legend(list(entries.values()), ["label"] * len(entries), **options)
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
    ax: Any, heights: list[float], columns: int, shared_time: bool | str = True
) -> tuple[Figure, Any]:
    """Return a figure and (rows, columns) axes, new or from those given."""
    options: dict[str, Any] = {
        "squeeze": False,
        "sharex": shared_time,
        "height_ratios": heights,
    }
    if ax is None:
        import matplotlib.pyplot as plt

        size = (8.0 if columns == 1 else 4.6 * columns, sum(heights) + 0.8)
        ax = plt.figure(figsize=size, layout="constrained")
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
    return [", ".join(parts) for parts in zip(*columns, strict=True)] or [
        ""
    ] * view.n_runs
