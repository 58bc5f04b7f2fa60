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

_MOST_LABELS = 60
_MOST_PIXELS = 1200
_FAR, _NEAR, _SEED = "#DEEDF7", "#1F66A5", "#F3D3A8"
_BELOW = "#8E2A7E"


def _panel_view(ds: xr.Dataset) -> View:
    view = View(ds)
    if view.panel is None:
        raise InputError("This plot needs a panel, as from backtest(..., by=).")
    return view


def _map_height(view: View) -> float:
    n_series = view.ds.sizes[view.panel]
    return 0.7 + (max(1.3, 0.135 * n_series) if n_series <= _MOST_LABELS else 5.0)


def plot_panel(ds: xr.Dataset, ax: Any, since: Any) -> Figure:
    """Draw the map above the share, in a column for each sweep point."""
    view = _panel_view(ds)
    if isinstance(ax, Axes):
        return plot_map(ds, ax, since).figure.figure
    points = style.facets(ds, view.sweep_dims)
    views = list(map(View, points.values()))
    first = style.first_shown(view, since, is_map=True)
    figure, axes = style.grid_of_axes(ax, [_map_height(view), 1.7], len(points))
    order = _order(views)
    for (top, bottom), name, part in zip(axes.T, points, views, strict=True):
        _draw_share(part.ds, bottom, first)
        _draw_map(part, top, first, order, name)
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
    axes: Axes = ax or style.grid_of_axes(None, [_map_height(view)], 1)[1][0, 0]
    _draw_map(
        view, axes, style.first_shown(view, since, is_map=True), _order([view]), ""
    )
    return axes


def _order(views: list[View]) -> Ints:
    """Order series: by alarm date, then seed-made alarms, then nearness to one."""
    keys = []
    for view in views:
        alarms = view.positions(view.episodes.alarm)
        by_seed = seeds.by_seed(view)
        real = np.where(by_seed, len(view.grid), alarms).min(axis=1)
        keys.append([-_closeness(view)[:, -1], ~by_seed.any(axis=1), real])
    return np.lexsort(np.mean(keys, axis=0))


def _closeness(view: View) -> Floats:
    """Return, from 0 to 1, how near each run has come to an alarm by each date."""
    if not view.has_paths:
        near = np.fmax(view.numbers("final_alarm_probability"), 0)
        by_p = view.numbers("nominal_alpha") / view.numbers("final_p_value")
        return np.clip(np.fmax(near, np.sqrt(by_p)), 0, 1)[:, None]
    if _is_random(view):  # one seed's detector is mostly noise
        near = view.flat("alarm_probability")
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            near = view.flat("detector") / view.flat("boundary")
            for run, tolerance_band in enumerate(view.tolerance_bands):
                if (
                    tolerance_band
                ):  # an alarm needs both the boundary and the margin passed
                    distance = _distances(view, run, tolerance_band)
                    near[run] = np.minimum(near[run], distance / tolerance_band.margin)
    near = np.clip(np.nan_to_num(near), 0, 1) ** (1 if _is_random(view) else 2)
    return np.asarray(
        near if "episode" in view.ds.coords else np.maximum.accumulate(near, axis=1)
    )


def _is_random(view: View) -> bool:
    return bool((view.numbers("final_alarm_probability") % 1 > 0).any())


def _draw_map(view: View, ax: Axes, first: int, order: Ints, name: str) -> None:
    time = style.axis_values(view, view.grid[first:])
    shown = order[
        np.linspace(0, len(order) - 1, min(len(order), _MOST_PIXELS), dtype=int)
    ]
    # Draw the last row as wide as the one before, so that an alarm there shows.
    right = 2 * time[-1] - time[-2]
    pixels = np.linspace(time[0], right, _MOST_PIXELS, endpoint=False)
    ax.imshow(
        _colours(view, shown, first + np.searchsorted(time, pixels, side="right") - 1),
        aspect="auto",
        interpolation="nearest",
        extent=(time[0], right, len(order) - 0.5, -0.5),
    )
    reverse = bool(view.is_reverse.all())
    states = {"calibration": style.SHADE, "no alarm": _FAR, "near an alarm": _NEAR}
    gaps = view.episodes.gap_at_alarm
    if reverse or not np.isfinite(gaps).any():
        states["cointegrated" if reverse else "alarmed"] = style.ALARM
    else:
        states |= {"alarm, above its line": style.ALARM, "alarm, below": _BELOW}
    if seeds.by_seed(view).any():
        states["alarm made by the seed"] = _SEED
    entries: dict[str, Any] = {
        label: Patch(color=colour) for label, colour in states.items()
    }
    if len(order) <= _MOST_LABELS:
        rows = np.arange(len(order))
        labels = np.array(view.series(), dtype=object)[order]
        ax.set_yticks(rows, list(map(style.literal, labels)), fontsize="x-small")
        ax.tick_params(axis="y", length=0)
        ax.hlines(rows[1:] - 0.5, time[0], right, color="white", linewidth=0.6)
        entries |= _mark_rows(ax, view, order)
    else:
        ax.set_ylabel(f"{len(order):,} series, by alarm date")
    style.tidy(ax, view)
    ax.set_xlim(time[0], right)
    style.legend_above(ax, entries)

    count = f"{view.alarmed().sum():,} of {view.ran().sum():,} alarm"
    if (by_seed := seeds.only_by_seed(view)).any():
        count += f", {by_seed.sum()} by the seed"
    lines = [f"{', '.join(filter(None, [view.relation(), name]))}: {count}"]
    if not verdict.refusal(view) and view.numbers("n_monitored").any():
        (row,) = verdict.panel_test(view).to_dict("records")
        lines += filter(None, [verdict.headline(view, row)])
    if view.has_mismatch.any():
        lines.append(style.MISMATCH_TITLE)
    findings = findings_of(view)
    n_persistent = len(findings.of_kind(PERSISTENT_GAP))
    if n_persistent:
        lines.append(f"Gaps close slowly in {n_persistent:,}, which adds false alarms.")
    doubtful = findings.of_kind(LOW_POWER) + findings.of_kind(MISSED_GAP)
    silent = set(runs_where(~view.alarmed()))
    n_low_power = len(silent.intersection(each.series for each in doubtful))
    if n_low_power:
        lines.append(
            f"In {n_low_power:,} with no alarm, a large break may have been missed."
        )
    style.title(ax, lines)


def _distances(view: View, run: int, tolerance_band: ToleranceBand) -> Floats:
    """Return the path that is compared with a run's margin; NaN between its rows."""
    gaps = view.flat("gap")[run]
    rows = np.flatnonzero(np.isfinite(gaps))
    found = np.full(len(gaps), np.nan)
    if len(rows) >= RECENT_ROWS:
        found[rows[RECENT_ROWS - 1 :]] = tolerance_band.distance(gaps[None, rows])[0]
    return found


def _mark_rows(ax: Axes, view: View, order: Ints) -> dict[str, Line2D]:
    """Mark dates on the rows of a small map; return the legend's entries."""
    left = np.full(view.n_runs, NEVER)
    for run, excursion in excursions(view).items():
        left[run] = excursion.first
    marks: dict[str, Any] = {"large gap without an alarm": (left, "x", 4)}
    if _is_random(view) and "episode" not in view.ds.coords:
        marks["half of seeds have alarmed"] = (
            view.ordinals("median_alarm_time"),
            "o",
            2.5,
        )
        margin = ax.secondary_yaxis("right")
        share = view.numbers("final_alarm_probability")
        texts = ["" if np.isnan(each) else f"{each:.0%}" for each in share[order]]
        margin.set_yticks(np.arange(len(order)), texts, fontsize="x-small")
        margin.set_ylabel("Alarm probability by the end", fontsize="small")
        margin.tick_params(length=0)
        margin.spines["right"].set_visible(False)
    if "onset" in view.ds:
        marks["onset, in hindsight"] = view.flat("onset"), "|", 6
    return {
        label: ax.plot(
            style.axis_values(view, ordinals)[order],
            np.arange(len(order)),
            marker,
            color="black",
            ms=size,
        )[0]
        for label, (ordinals, marker, size) in marks.items()
        if (ordinals != NEVER).any()
    }


def _colours(view: View, runs: Ints, positions: Ints) -> Floats:
    """Return the (run, position) colour of each state; none where there are no data."""
    closeness = _closeness(view)
    near = closeness[runs[:, None], positions % closeness.shape[1], None]
    quiet = (1 - near) * to_rgba(_FAR) + near * to_rgba(_NEAR)
    image = np.empty_like(quiet)
    image[:] = to_rgba(style.SHADE)
    starts = view.positions(view.episodes.start[runs])
    alarms = view.positions(view.episodes.alarm[runs])
    # An alarm that the seed made becomes a real one once most seeds agree.
    by_seed, gaps = seeds.by_seed(view), view.episodes.gap_at_alarm
    real_from = np.where(
        by_seed[runs], view.positions(seeds.confirmed(view)[runs]), alarms
    )
    gaps = np.where(by_seed, view.numbers("last_gap")[:, None], gaps)
    below = (gaps < 0) & ~view.is_reverse[:, None]
    alarmed = np.where(below[runs, :, None], to_rgba(_BELOW), to_rgba(style.ALARM))
    for episode in range(starts.shape[1]):
        for begins, colour in (
            (starts, quiet),
            (alarms, to_rgba(_SEED)),
            (real_from, alarmed[:, episode, None]),
        ):
            image = np.where(
                (positions >= begins[:, episode, None])[..., None], colour, image
            )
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
    axes: Axes = ax or style.grid_of_axes(None, [2.8], 1)[1][0, 0]
    _draw_share(ds, axes, first)
    return axes


def _draw_share(ds: xr.Dataset, ax: Axes, first: int) -> None:
    view, entries = View(ds), {}
    time = style.axis_values(view, view.grid[first:])
    points = style.facets(ds, view.sweep_dims)
    for colour, (name, part) in zip(style.COLOURS, points.items(), strict=False):
        point = View(part)
        if not (ran := point.ran()).any():
            continue
        firsts = np.sort(point.ordinals("alarm_time")[ran])
        share = np.searchsorted(firsts, view.grid[first:], side="right") / ran.sum()
        (entries[name or "alarmed so far"],) = ax.step(
            time, share, color=colour, where="post"
        )
        chance = chance_of_alarm(point, view.grid[first:])[ran]
        entries.pop("expected by chance", None)  # keep it last in the legend
        (entries["expected by chance"],) = ax.step(
            time, chance.mean(axis=0), color=style.INK, ls="--", lw=1, where="post"
        )
    ax.set(ylabel="Share alarmed", ylim=(0, None))
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: f"{100 * y:g}%"))
    style.tidy(ax, view)
    style.legend_above(ax, entries)
