"""The plot of one series: its fit, gap, detector and strength of evidence."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pdmonitor._base.errors import InputError, check_choice
from pdmonitor._base.types import Floats
from pdmonitor._findings.alarms import held_back_crossings, seed_dependence
from pdmonitor._findings.verdicts import missed_gaps
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.filling import stretches
from pdmonitor._plots import style
from pdmonitor._results import choices, seeds
from pdmonitor._results.lines import (
    in_force,
)
from pdmonitor._results.view import View
from pdmonitor.estimators import DOLS, FMOLS, IMOLS, OLS, RobustOLS

_HEIGHTS = {"fit": 2.2, "residual": 1.8, "gap": 1.8, "detector": 2.3}
_DASHES = ("-", "--", ":", "-.")
_EVIDENCE = ("alarm_probability", "p_value")
_SPELL: dict[str, Any] = {"color": style.SPELL, "linewidth": 0.8, "zorder": 0.9}
_BAND_LABEL = "band: a lasting gap beyond it alarms"
_BAND: dict[str, Any] = {"color": style.COLOURS[0], "alpha": 0.18, "linewidth": 0}
_BAND_EDGE: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8}
# Sweeps whose detectors are in different units.
_UNLIKE_UNITS = {"method", "statistic_name", "randomiser"}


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

    ``part`` picks among the plots of a column; only the first of them has a title.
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
    first, as_ratio = (
        style.first_shown(view, since),
        bool(_UNLIKE_UNITS & set(view.dims)),
    )
    parts = style.facets(ds, [] if facet is None else [facet])
    columns = [_Column(View(part), first, as_ratio) for part in parts.values()]
    rows = [own[part] for own in _rows(ds, ax, columns, fit, residual)]
    heights = [_HEIGHTS.get(row, 1.4) for row in rows[0]]
    figure, axes = style.grid_of_axes(ax, heights, len(columns))
    for column, own, name, each in zip(columns, rows, parts, axes.T, strict=True):
        column.draw(dict(zip(own, each, strict=True)))
        if not part.start:  # the title names a series already
            column.add_title(each[0], "" if facet == view.panel else name)
    for names, row in zip(zip(*rows, strict=True), axes, strict=True):
        for name in set(names):
            alike = [each for each, own in zip(row, names, strict=True) if own == name]
            if name == "detector":
                _scale_detectors(alike, columns)
            if facet != view.panel or name not in ("fit", "residual", "gap", "slopes"):
                style.share_y(alike)
    return figure


def _rows(
    ds: xr.Dataset, ax: Any, columns: list["_Column"], fit: bool, residual: bool
) -> list[list[str]]:
    """Name the plots in each column: equally many in all, and none empty."""
    if isinstance(ax, Axes):
        return [["fit" if fit else "residual" if residual else "detector"]] * len(
            columns
        )
    wanted = {"fit": fit, "gap": "gap" in ds, "residual": residual or "gap" not in ds}
    base = [*filter(wanted.get, wanted), "detector"]
    own = [column.evidence() for column in columns]
    count = min(map(len, own))
    if ax is not None and not isinstance(ax, Figure):
        # The caller's axes may be for another number of plots.
        given = np.size(ax) // len(columns) - len(base)
        present = [name for name in _EVIDENCE if name in ds]
        if given != count and given in (len(present), "alarm_probability" in ds):
            return [base + present[:given]] * len(columns)
    is_ours = ax is None or isinstance(ax, Figure)
    moves = is_ours and any(column.has_moving_slopes() for column in columns)
    return [base + each[:count] + ["slopes"] * moves for each in own]


def _latest_slopes(view: View) -> str:
    """Give a lone run's slopes on the latest window, if its statistic has them."""
    if "window_beta" not in view.ds:
        return ""
    slopes = zip(view.regressors, np.ravel(view.flat("window_beta")[0]), strict=True)
    known = [f"{name} {slope:.4g}" for name, slope in slopes if np.isfinite(slope)]
    return f"Slopes on the latest window: {', '.join(known)}." if known else ""


def _scale_detectors(axes: list[Axes], columns: list["_Column"]) -> None:
    detector, boundary = (
        np.concatenate([c.paths(n).ravel() for c in columns])
        for n in ("detector", "boundary")
    )
    levels = boundary[np.isfinite(boundary) & (boundary > 0)]
    finite = detector[np.isfinite(detector)]
    for ax in axes:
        ax.set_ylabel("Detector / boundary" if columns[0].as_ratio else "Detector")
        if levels.size and finite.size and finite.max() > 5 * levels.max():
            # Linear up to the boundary's order of size, so the crossing stays visible.
            linear = 10 ** np.floor(np.log10(levels.min()))
            ax.set_yscale("symlog", linthresh=linear)
            ax.set_yticks(_log_ticks(linear, finite.min(), finite.max()))
            ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
            ax.set_ylabel(f"{ax.get_ylabel()} (log scale)".replace("y (", "y\n("))
        if finite.size and finite.min() >= 0:
            ax.set_ylim(bottom=0)


def _log_ticks(linear: float, low: float, high: float) -> Floats:
    """Return zero and some round numbers from ``linear`` on, on both sides of it."""
    decades = int(np.log10(max(high, -low) / linear)) + 1
    powers = linear * 10.0 ** np.arange(0, decades, 1 + decades // 7)
    positions = np.outer(powers, [1, 2, 5] if decades < 3 else [1]).ravel()
    positions = np.r_[-positions[::-1], 0, positions]
    return np.asarray(positions[(min(low, 0) <= positions) & (positions <= high)])


def _residual_name(estimator: Any) -> str:
    if isinstance(estimator, OLS):
        return f"{estimator.residuals.capitalize()} residual"
    names = {IMOLS: "IM-OLS", FMOLS: "FM-OLS", DOLS: "D-OLS", RobustOLS: "Robust"}
    return f"{names.get(type(estimator), 'Own')} residual"


def _remark(ax: Axes, text: str, height: float) -> None:
    ax.text(0.015, height, text, transform=ax.transAxes, color=style.INK, size="small")


class _Column:
    """The runs that share one column of axes."""

    def __init__(self, view: View, first: int, as_ratio: bool) -> None:
        self.view, self.first, self.as_ratio = view, first, as_ratio
        self.time = style.axis_values(view, view.grid[first:])
        self.alarms, self.by_seed = view.episodes.alarm, seeds.by_seed(view)
        self.spells = stretches(choices.in_spells(view)[:, first:].sum(axis=0) > 0)
        self.single = view.n_runs == 1
        self.crowded = view.n_runs > len(style.COLOURS)
        has_bands = "band" in view.ds and np.isfinite(self.paths("band")).any()
        self.has_band = has_bands and not self.crowded

    def paths(self, name: str) -> Floats:
        """Return the part of a path that is shown, as (run, time)."""
        values = self.view.flat(name)
        if name == "residual":  # hide the first of IM-OLS, which differences x from 0
            is_first = np.isfinite(values).cumsum(axis=1) == 1
            hidden = self.view.uses("estimator", IMOLS)[:, None] & is_first
            values = np.where(hidden, np.nan, values)
        if self.as_ratio and name in ("detector", "boundary"):
            with np.errstate(divide="ignore", invalid="ignore"):
                values = values / self.view.flat("boundary")
        return np.asarray(values[:, self.first :])

    def evidence(self) -> list[str]:
        """Return which of the alarm probability and the p-value are worth plotting."""
        found = [
            n
            for n in _EVIDENCE
            if n in self.view.ds and np.isfinite(self.paths(n)).any()
        ]
        if found == list(_EVIDENCE) and not (self.paths(found[0]) % 1 > 0).any():
            del found[0]  # it would only repeat the alarm
        return found

    def has_moving_slopes(self) -> bool:
        """Return whether some run has fitted its slopes more than once."""
        view = self.view
        return bool(((view.episodes.latest[1] > 0) & (view.n_estimated() > 0)).any())

    def line(self, run: int) -> dict[str, Any]:
        if self.crowded:
            return {"color": style.COLOURS[0], "linewidth": 0.7, "alpha": 0.35}
        return {
            "color": style.COLOURS[run],
            "linewidth": 1.3 if len(self.time) < 2000 else 0.7,
        }

    def draw(self, axes: dict[str, Axes]) -> None:
        view = self.view
        for row, ax in axes.items():
            if row != "slopes":
                self._draw_paths(ax, row)
            self._shade_calibration(ax)
            self._shade_spells(ax)
            self._mark_alarms(ax)
            self._mark_onsets(ax)
            getattr(self, f"_finish_{row}")(ax)
            style.tidy(ax, view)
            if len(self.time) > 1:
                ax.set_xlim(self.time[0], self.time[-1])

    def add_title(self, ax: Axes, name: str) -> None:
        view = self.view
        lines = [", ".join(filter(None, [view.relation(), name]))]
        if self.single:
            lines = [f"{lines[0]}: {self._outcome(0)}"]
            lines += [each.text for each in seed_dependence(view)]
            lines += [each.plain for each in missed_gaps(view)]
            if any(held_back_crossings(view)):
                lines.append("The detector crossed only inside the green corridor.")
            lines += [_latest_slopes(view), choices.latest_choice(view)]
        if view.has_mismatch.any():
            lines.append(style.MISMATCH_TITLE)
        style.title(ax, lines)

    def _draw_paths(self, ax: Axes, row: str) -> None:
        if row == "fit":
            error = "gap" if "gap" in self.view.ds else "residual"
            paths = self.paths("observed") - self.paths(error)
        else:
            paths = self.paths(row)
        alike = not self.single and all(
            np.array_equal(p, paths[0], equal_nan=True) for p in paths
        )
        if alike and row == "fit":
            ax.plot(self.time, paths[0], **self.line(0))
        elif alike and row in ("residual", "gap", "detector"):
            ax.plot(self.time, paths[0], color=style.INK, linewidth=1.3)
        else:
            for run, path in enumerate(paths):
                ax.plot(self.time, path, **self.line(run))

    def _shade_calibration(self, ax: Axes) -> None:
        starts = style.axis_values(self.view, self.view.episodes.start)
        first = np.fmin.reduce(starts[:, 0], initial=self.time[-1])
        spans = [(self.time[0], first)]
        if self.single and self.view.settings.restart:
            resumed = np.fmin([*starts[0, 1:], np.nan], self.time[-1])
            spans += zip(
                style.axis_values(self.view, self.alarms[0]), resumed, strict=True
            )
        for low, high in spans:
            if low < high:
                ax.axvspan(low, high, color=style.SHADE, lw=0, zorder=0.8)

    def _shade_spells(self, ax: Axes) -> None:
        """Shade the rows that a calibration set aside, in any of these runs."""
        middles = (self.time[1:] + self.time[:-1]) / 2
        edges = np.r_[self.time[0], middles, self.time[-1]]
        for first, stop in self.spells:
            ax.axvspan(edges[first], edges[stop], **_SPELL)

    def _outcome(self, run: int) -> str:
        view = self.view
        if not view.ran()[run]:
            return f"not run ({view.flat('status')[run]})"
        found = [view.text(ordinal) for ordinal in self.alarms[run] if ordinal != NEVER]
        if len(found) > 1:
            return f"{len(found)} alarms from {found[0]}"
        if view.is_reverse[run]:
            return (
                f"cointegration appears by {found[0]}"
                if found
                else "no cointegration yet"
            )
        return f"alarm at {found[0]}" if found else "no alarm"

    def _mark_alarms(self, ax: Axes) -> None:
        at = style.axis_values(self.view, self.alarms)
        for run, episode in np.argwhere(np.isfinite(at) & (not self.crowded)).tolist():
            look = self.line(run) | {"linewidth": 0.9}
            if self.single:
                look["color"] = style.ALARM
            ax.axvline(
                at[run, episode], ls="-." if self.by_seed[run, episode] else "-", **look
            )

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

    def _finish_fit(self, ax: Axes) -> None:
        look: dict[str, Any] = self.line(0) | {"color": "black", "alpha": 1}
        look["linewidth"] *= 0.8
        drawn = {path.tobytes(): path for path in self.paths("observed")}
        lines = ax.plot(self.time, np.transpose(list(drawn.values())), **look)
        ax.set_ylabel(style.literal(self.view.y_names()[0]))
        fitted = self.paths("observed") - self.paths("gap") if self.has_band else 0.0
        label = "fitted" if self.single else "fitted, by run"
        if "gap" not in self.view.ds:  # a result of an earlier release
            label = "observed less the residual"
        elif self.view.is_reverse.all():
            label += " on the calibration rows"
        entries = {"observed": lines[0], label: Line2D([], [], **self.line(0))}
        style.legend_above(ax, entries | self._draw_bands(ax, fitted))

    def _draw_bands(self, ax: Axes, centre: Any) -> dict[str, Any]:
        """Draw each run's band around ``centre``, and return the legend's entry."""
        if not self.has_band:
            return {}
        directions = [each and each.direction for each in self.view.tolerance_bands]
        counts_below = np.c_[[each != "above" for each in directions]]
        counts_above = np.c_[[each != "below" for each in directions]]
        low = centre - self.paths("band") * counts_below
        high = centre + self.paths("band") * counts_above
        if self.single:
            ax.fill_between(self.time, low[0], high[0], **_BAND)
            return {_BAND_LABEL: Patch(**_BAND)}
        for run in range(self.view.n_runs):
            counted_sides = np.r_[counts_below[run], counts_above[run]]
            edges = np.c_[low[run], high[run]][:, counted_sides]
            ax.plot(self.time, edges, color=self.line(run)["color"], **_BAND_EDGE)
        return {_BAND_LABEL: Line2D([], [], color=style.INK, **_BAND_EDGE)}

    def _finish_residual(self, ax: Axes) -> None:
        ax.axhline(0, color=style.INK, linewidth=0.5, zorder=1)
        names = {_residual_name(own["estimator"]) for _, own in self.view.pipelines}
        ax.set_ylabel(names.pop() if len(names) == 1 else "Each method's residual")

    def _finish_slopes(self, ax: Axes) -> None:
        """Draw the slopes in force, in a colour for each run or else each regressor."""
        view, entries = self.view, {}
        force, slopes = in_force(view), view.episodes.beta
        for n, name in enumerate(view.x_names(range(view.n_runs))):
            paths = np.where(force.episode >= 0, force.of(slopes[..., n]), np.nan)
            for run, path in enumerate(paths[:, self.first :]):
                look: dict[str, Any] = self.line(run) | {
                    "linestyle": _DASHES[n % len(_DASHES)]
                }
                if self.single:
                    look["color"] = style.COLOURS[n % len(style.COLOURS)]
                look["linewidth"] = 1.3
                ax.step(self.time, path, where="post", **look)
            entries[f"on {name}"] = ax.lines[-1]
        ax.set_ylabel("Slope in force")
        style.legend_above(ax, entries)

    def _finish_gap(self, ax: Axes) -> None:
        """Draw any band, and shade the gaps at which no crossing counts."""
        ax.axhline(0, color=style.INK, linewidth=0.5, zorder=1)
        ax.set_ylabel("Gap from the line")
        view = self.view
        entries = self._draw_bands(ax, 0.0)
        low, high = ax.get_ylim()
        widest = 1.3 * view.margins.max()
        ax.set_ylim(min(low, -widest), max(high, widest))
        far = 1e3 * np.abs(ax.get_ylim()).max()  # off the plot, even on a shared scale
        start = style.axis_values(view, view.ordinals("monitoring_start").min())
        distinct = {
            tolerance_band: run
            for run, tolerance_band in enumerate(view.tolerance_bands)
        }
        for tolerance_band, run in distinct.items():
            if tolerance_band is None:
                continue
            label, colour = "corridor: no alarm counts here", style.TOLERANCE_BAND
            if len(distinct) > 1:
                label = (
                    f"corridor of {tolerance_band.margin:g}, {tolerance_band.direction}"
                )
                colour = self.line(run)["color"]
            low = (
                -far if tolerance_band.direction == "above" else -tolerance_band.margin
            )
            high = far if tolerance_band.direction == "below" else tolerance_band.margin
            entries[label] = ax.fill_between(
                [np.fmax(start, self.time[0]), self.time[-1]],
                low,
                high,
                color=colour,
                alpha=0.15,
                linewidth=0,
            )
        style.legend_above(ax, entries)

    def _finish_detector(self, ax: Axes) -> None:
        for run, path in enumerate(self.paths("boundary")):
            look = self.line(run)
            if self.single or self.as_ratio:
                look["color"] = style.INK
            ax.plot(self.time, path, linestyle="--", **look)
        start = self.view.positions(self.view.ordinals("monitoring_start")).min()
        if start - self.first > len(self.time) / 8:
            _remark(ax, "end of calibration" if self.first else "calibration", 0.04)
        style.legend_above(ax, self._legend_entries())

    def _legend_entries(self) -> dict[str, Any]:
        view = self.view
        entries: dict[str, Any]
        if self.single or self.crowded:
            name = "detector" if self.single else f"detectors of {view.n_runs} runs"
            entries = {name: Line2D([], [], **self.line(0))}
        else:
            doubts = {each.series for each in seed_dependence(view)}
            by_seed = seeds.only_by_seed(view)
            entries = {}
            for run, name in enumerate(style.run_names(view, view.dims)):
                doubt = ""
                if by_seed[run]:
                    doubt = " (made by the seed)"
                elif run in doubts:
                    doubt = " (depends on the seed)"
                entries[f"{name}: {self._outcome(run)}{doubt}"] = Line2D(
                    [], [], **self.line(run)
                )
        entries["boundary"] = Line2D([], [], color=style.INK, linestyle="--")
        real = (self.alarms != NEVER) & ~self.by_seed
        for name, which, dashes in (
            ("alarm", real, "-"),
            ("alarm made by the seed", self.by_seed, "-."),
        ):
            if self.single and which.any():
                entries[name] = Line2D(
                    [], [], color=style.ALARM, linewidth=0.9, ls=dashes
                )
        if self.spells:
            entries["set aside in calibration"] = Patch(**_SPELL)
        onsets = []
        if "onset" in view.ds:
            onsets = [t for t in view.flat("onset").flat if t != NEVER]
        if onsets:
            date = f" {view.text(onsets[0])}" if len(onsets) == 1 else ""
            colour = style.ONSET if self.single else style.INK
            entries[f"onset{date}, in hindsight"] = Line2D([], [], color=colour, ls=":")
        return entries

    def _finish_alarm_probability(self, ax: Axes) -> None:
        ax.set(ylabel="Alarm probability", ylim=(-0.03, 1.05), yticks=[0, 0.5, 1])
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.grid(axis="y", linewidth=0.4)
        share = self.view.numbers("final_alarm_probability")[0]
        if self.single and 0.005 < share < 0.995 and not self.view.settings.renew:
            _remark(ax, f"{share:.0%} of seeds alarm by the end", 0.78)

    def _finish_p_value(self, ax: Axes) -> None:
        ax.set(ylabel="p-value", yscale="log")
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        levels = self.view.numbers("nominal_alpha")
        for level in np.unique(levels[np.isfinite(levels)]):
            ax.axhline(level, color=style.INK, linestyle="--", linewidth=1)
        ax.set_ylim(min(ax.get_ylim()[0], 0.008), 1.2)
