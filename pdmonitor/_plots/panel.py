"""Plots of a panel: the alarm map, and the share alarmed over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Floats, Ints
from pdmonitor._core.tolerance_band import RECENT_ROWS, ToleranceBand
from pdmonitor._findings.false_alarms import PERSISTENT_GAP
from pdmonitor._findings.rules import findings_of
from pdmonitor._findings.verdicts import LOW_POWER, MISSED_GAP
from pdmonitor._frames.calendar import NEVER
from pdmonitor._plots import style
from pdmonitor._results import seeds, verdict
from pdmonitor._results.excursions import excursions
from pdmonitor._results.lines import chance_of_alarm
from pdmonitor._results.view import View, runs_where

_MOST_LABELS = 60  # a map of more series does not name them
_MOST_PIXELS = 1200  # of a map's image, in each direction

# The colours of a map's states, beside style.SHADE and style.ALARM.
_FAR = "#DEEDF7"  # far from an alarm
_NEAR = "#1F66A5"  # near an alarm
_SEED = "#F3D3A8"  # after an alarm that the seed made
_BELOW = "#8E2A7E"  # after an alarm with y below its line


def _panel_view(ds: xr.Dataset) -> View:
    view = View(ds)
    if view.panel is None:
        raise InputError("This plot needs a panel, as from backtest(..., by=).")
    return view


def _map_height(view: View) -> float:
    """Return a map's height in inches, with room for the series' names if they show."""
    n_series = view.ds.sizes[view.panel]
    rows_height = max(1.3, 0.135 * n_series) if n_series <= _MOST_LABELS else 5.0
    return 0.7 + rows_height


def plot_panel(ds: xr.Dataset, ax: Any, since: Any) -> Figure:
    """Draw the map above the share, in a column for each sweep point."""
    view = _panel_view(ds)
    if isinstance(ax, Axes):
        return plot_map(ds, ax, since).figure.figure
    points = style.facets(ds, view.sweep_dims)
    views = [View(point) for point in points.values()]
    first = style.first_shown(view, since, is_map=True)
    figure, axes = style.grid_of_axes(ax, [_map_height(view), 1.7], len(points))
    order = _order(views)
    for (top, bottom), name, point in zip(axes.T, points, views, strict=True):
        _draw_share(point.ds, bottom, first)
        _draw_map(point, top, first, order, name)
    style.share_y(axes[1])
    return figure


def plot_map(ds: xr.Dataset, ax: Axes | None, since: Any) -> Axes:
    """Draw each series' state over time, the earliest alarm on top."""
    view = _panel_view(ds)
    if view.n_runs > ds.sizes[view.panel]:
        raise InputError(
            f"The map shows one sweep point. Select one, as in "
            f"ds.isel({view.sweep_dims[0]}=0), or use plot()."
        )
    axes = ax or style.new_axes(_map_height(view))
    first = style.first_shown(view, since, is_map=True)
    _draw_map(view, axes, first, _order([view]), "")
    return axes


def _order(views: list[View]) -> Ints:
    """Return the order of the series on the maps of some sweep points, from the top.

    Series go by the date of their first alarm that the seed did not make. Among ties,
    those with an alarm that the seed made come first, and then those nearest to an
    alarm. Each criterion is averaged over the sweep points.
    """
    keys = []
    for view in views:
        alarms = view.positions(view.episodes.alarm)
        by_seed = seeds.by_seed(view)
        first_real_alarm = np.where(by_seed, len(view.grid), alarms).min(axis=1)
        final_closeness = _closeness(view)[:, -1]
        # The last key is the one that lexsort applies first.
        keys.append([-final_closeness, ~by_seed.any(axis=1), first_real_alarm])
    return np.lexsort(np.mean(keys, axis=0))


def _closeness(view: View) -> Floats:
    """Return, from 0 to 1, how near each run has come to an alarm by each date.

    A result without paths gives one column, for the end of monitoring.
    """
    if not view.has_paths:
        by_probability = np.fmax(view.numbers("final_alarm_probability"), 0)
        by_p_value = view.numbers("nominal_alpha") / view.numbers("final_p_value")
        return np.clip(np.fmax(by_probability, np.sqrt(by_p_value)), 0, 1)[:, None]
    if _is_random(view):  # one seed's detector is mostly noise
        closeness = np.clip(np.nan_to_num(view.flat("alarm_probability")), 0, 1)
    else:
        closeness = np.clip(np.nan_to_num(_ratio_to_boundary(view)), 0, 1) ** 2
    if "episode" in view.ds.coords:  # each episode starts afresh
        return np.asarray(closeness)
    return np.asarray(np.maximum.accumulate(closeness, axis=1))


def _ratio_to_boundary(view: View) -> Floats:
    """Return each detector's ratio to its boundary.

    Under a tolerance band an alarm also needs the gap to pass the margin, so the gap's
    ratio to the margin is returned where that is smaller.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio: Floats = view.flat("detector") / view.flat("boundary")
        for run, tolerance_band in enumerate(view.tolerance_bands):
            if tolerance_band:
                distance = _distances(view, run, tolerance_band)
                ratio[run] = np.minimum(ratio[run], distance / tolerance_band.margin)
    return ratio


def _distances(view: View, run: int, tolerance_band: ToleranceBand) -> Floats:
    """Return the path that is compared with a run's margin, or NaN without a row."""
    gaps = view.flat("gap")[run]
    rows = np.flatnonzero(np.isfinite(gaps))
    distances = np.full(len(gaps), np.nan)
    if len(rows) >= RECENT_ROWS:
        with_full_window = rows[RECENT_ROWS - 1 :]
        distances[with_full_window] = tolerance_band.distance(gaps[None, rows])[0]
    return distances


def _is_random(view: View) -> bool:
    """Return whether the seed decides if some run alarms."""
    return bool((view.numbers("final_alarm_probability") % 1 > 0).any())


def _draw_map(view: View, ax: Axes, first: int, order: Ints, name: str) -> None:
    """Draw the map of the sweep point ``name``, from the date at ``first`` on."""
    time = style.axis_values(view, view.grid[first:])
    n_series = len(order)
    n_shown = min(n_series, _MOST_PIXELS)
    shown = order[np.linspace(0, n_series - 1, n_shown, dtype=int)]
    # Draw the last date as wide as the one before, so that an alarm there shows.
    right = 2 * time[-1] - time[-2]
    pixel_times = np.linspace(time[0], right, _MOST_PIXELS, endpoint=False)
    positions = first + np.searchsorted(time, pixel_times, side="right") - 1
    ax.imshow(
        _colours(view, shown, positions),
        aspect="auto",
        interpolation="nearest",
        extent=(time[0], right, n_series - 0.5, -0.5),
    )
    entries = _state_entries(view)
    if n_series <= _MOST_LABELS:
        rows = np.arange(n_series)
        labels = np.array(view.series(), dtype=object)[order]
        texts = [style.literal(label) for label in labels]
        ax.set_yticks(rows, texts, fontsize="x-small")
        ax.tick_params(axis="y", length=0)
        ax.hlines(rows[1:] - 0.5, time[0], right, color="white", linewidth=0.6)
        entries |= _mark_rows(ax, view, order)
    else:
        ax.set_ylabel(f"{n_series:,} series, by alarm date")
    style.tidy(ax, view)
    ax.set_xlim(time[0], right)
    style.legend_above(ax, entries)
    style.title(ax, _map_title(view, name))


def _state_entries(view: View) -> dict[str, Any]:
    """Return the legend's entries for the colours of a map."""
    colours = {"calibration": style.SHADE, "no alarm": _FAR, "near an alarm": _NEAR}
    if view.is_reverse.all():
        colours["cointegrated"] = style.ALARM
    elif np.isfinite(view.episodes.gap_at_alarm).any():
        colours["alarm, above its line"] = style.ALARM
        colours["alarm, below"] = _BELOW
    else:
        colours["alarmed"] = style.ALARM
    if seeds.by_seed(view).any():
        colours["alarm made by the seed"] = _SEED
    return {label: Patch(color=colour) for label, colour in colours.items()}


def _map_title(view: View, name: str) -> list[str]:
    """Return the lines of a map's title: the alarms, the panel test and caveats."""
    count = f"{view.alarmed().sum():,} of {view.ran().sum():,} alarm"
    n_by_seed = seeds.only_by_seed(view).sum()
    if n_by_seed:
        count += f", {n_by_seed} by the seed"
    lines = [f"{style.heading(view, name)}: {count}"]
    if not verdict.refusal(view) and view.numbers("n_monitored").any():
        (row,) = verdict.panel_test(view).to_dict("records")
        headline = verdict.headline(view, row)
        if headline:
            lines.append(headline)
    if view.has_mismatch.any():
        lines.append(style.MISMATCH_TITLE)

    findings = findings_of(view)
    n_persistent = len(findings.of_kind(PERSISTENT_GAP))
    if n_persistent:
        lines.append(f"Gaps close slowly in {n_persistent:,}, which adds false alarms.")
    doubts = findings.of_kind(LOW_POWER) + findings.of_kind(MISSED_GAP)
    silent = set(runs_where(~view.alarmed()))
    n_doubtful = len(silent.intersection(finding.series for finding in doubts))
    if n_doubtful:
        lines.append(
            f"In {n_doubtful:,} with no alarm, a large break may have been missed."
        )
    return lines


def _mark_rows(ax: Axes, view: View, order: Ints) -> dict[str, Line2D]:
    """Mark dates on the rows of a small map, and return the legend's entries."""
    entries = {}

    def mark(label: str, ordinals: Ints, marker: str, size: float) -> None:
        if (ordinals != NEVER).any():
            times = style.axis_values(view, ordinals)[order]
            rows = np.arange(len(order))
            entries[label] = ax.plot(times, rows, marker, color="black", ms=size)[0]

    excursion_starts = np.full(view.n_runs, NEVER)
    for run, excursion in excursions(view).items():
        excursion_starts[run] = excursion.first
    mark("large gap without an alarm", excursion_starts, "x", 4)
    if _is_random(view) and "episode" not in view.ds.coords:
        mark("half of seeds have alarmed", view.ordinals("median_alarm_time"), "o", 2.5)
        _list_alarm_probabilities(ax, view, order)
    if "onset" in view.ds:
        mark("onset, in hindsight", view.flat("onset"), "|", 6)
    return entries


def _list_alarm_probabilities(ax: Axes, view: View, order: Ints) -> None:
    """Write each series' final alarm probability to the right of its row."""
    shares = view.numbers("final_alarm_probability")[order]
    texts = ["" if np.isnan(share) else f"{share:.0%}" for share in shares]
    right_axis = ax.secondary_yaxis("right")
    right_axis.set_yticks(np.arange(len(order)), texts, fontsize="x-small")
    right_axis.set_ylabel("Alarm probability by the end", fontsize="small")
    right_axis.tick_params(length=0)
    right_axis.spines["right"].set_visible(False)


def _colours(view: View, runs: Ints, positions: Ints) -> Floats:
    """Return a map's RGBA image, for some runs at some positions among the dates.

    It is transparent where a run has no data.
    """
    closeness = _closeness(view)
    columns = positions % closeness.shape[1]  # without paths there is only one
    near = closeness[runs[:, None], columns, None]
    quiet_colours = (1 - near) * to_rgba(_FAR) + near * to_rgba(_NEAR)

    starts = view.positions(view.episodes.start[runs])
    alarms = view.positions(view.episodes.alarm[runs])
    # An alarm that the seed made becomes a real one once most seeds agree.
    by_seed = seeds.by_seed(view)
    confirmed = view.positions(seeds.confirmed(view)[runs])
    real_from = np.where(by_seed[runs], confirmed, alarms)
    last_gaps = view.numbers("last_gap")[:, None]
    gaps = np.where(by_seed, last_gaps, view.episodes.gap_at_alarm)
    is_below = (gaps < 0) & ~view.is_reverse[:, None]
    alarm_colours = np.where(
        is_below[runs, :, None], to_rgba(_BELOW), to_rgba(style.ALARM)
    )

    # Each state is painted from its first date to the end, over the states before it.
    image = np.empty_like(quiet_colours)
    image[:] = to_rgba(style.SHADE)
    for episode in range(starts.shape[1]):
        for begins, colour in (
            (starts, quiet_colours),
            (alarms, to_rgba(_SEED)),
            (real_from, alarm_colours[:, episode, None]),
        ):
            has_begun = positions >= begins[:, episode, None]
            image = np.where(has_begun[..., None], colour, image)

    first = starts[:, :1] - (view.flat("m") + view.flat("n_dropped"))[runs, None]
    ends = np.where(
        view.awaits_restart(), view.last_rows, view.ordinals("monitoring_end")
    )
    last = view.positions(ends)[runs, None]
    image[(positions < first) | (positions > last) | ~view.ran()[runs, None]] = 0
    return np.clip(image, 0, 1)


def plot_share(ds: xr.Dataset, ax: Axes | None, since: Any) -> Axes:
    """Draw the share of series that have alarmed by each date."""
    first = style.first_shown(_panel_view(ds), since, is_map=True)
    axes = ax or style.new_axes(2.8)
    _draw_share(ds, axes, first)
    return axes


def _draw_share(ds: xr.Dataset, ax: Axes, first: int) -> None:
    """Draw each sweep point's share of alarms, and the share expected by chance."""
    view = View(ds)
    dates = view.grid[first:]
    time = style.axis_values(view, dates)
    points = style.facets(ds, view.sweep_dims)
    entries = {}
    chance_line = None
    for colour, (name, selection) in zip(style.COLOURS, points.items(), strict=False):
        point = View(selection)
        ran = point.ran()
        if not ran.any():
            continue
        first_alarms = np.sort(point.ordinals("alarm_time")[ran])
        share = np.searchsorted(first_alarms, dates, side="right") / ran.sum()
        (share_line,) = ax.step(time, share, color=colour, where="post")
        entries[name or "alarmed so far"] = share_line
        by_chance = chance_of_alarm(point, dates)[ran].mean(axis=0)
        (chance_line,) = ax.step(
            time, by_chance, color=style.INK, ls="--", lw=1, where="post"
        )
    if chance_line is not None:
        entries["expected by chance"] = chance_line
    ax.set(ylabel="Share alarmed", ylim=(0, None))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: f"{100 * y:g}%"))
    style.tidy(ax, view)
    style.legend_above(ax, entries)
