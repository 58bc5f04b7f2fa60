"""Drawing one column of a plot of paths, with one or several runs on each axes."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pdmonitor._base.types import Floats
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.filling import stretches
from pdmonitor._plots import captions, style
from pdmonitor._results import choices, seeds
from pdmonitor._results.lines import in_force
from pdmonitor._results.view import View
from pdmonitor.estimators import IMOLS

# The paths that measure the strength of the evidence for a break.
EVIDENCE = ("alarm_probability", "p_value")

_DASHES = ("-", "--", ":", "-.")
_LINE_WIDTH = 1.3
_THIN_LINE_WIDTH = 0.7
_ALARM_LINE_WIDTH = 0.9
_MANY_ROWS = 2000  # a path this long is drawn thin
_ROOM_FOR_MARGIN = 1.3  # the gap's axis covers at least this multiple of the margin
_SPELL: dict[str, Any] = {"color": style.SPELL, "linewidth": 0.8, "zorder": 0.9}
_BAND_LABEL = "band: a lasting gap beyond it alarms"
_BAND: dict[str, Any] = {"color": style.COLOURS[0], "alpha": 0.18, "linewidth": 0}
_BAND_EDGE: dict[str, Any] = {"linestyle": "--", "linewidth": 0.8}


class Column:
    """The runs that share one column of axes.

    The plots begin at position ``first`` of the result's dates. With ``as_ratio``, each
    detector is divided by its boundary.
    """

    def __init__(self, view: View, first: int, as_ratio: bool) -> None:
        self.view = view
        self.first = first
        self.as_ratio = as_ratio
        self.time = style.axis_values(view, view.grid[first:])
        self.alarms = view.episodes.alarm
        self.by_seed = seeds.by_seed(view)
        is_set_aside = choices.in_spells(view)[:, first:].sum(axis=0) > 0
        self.spells = stretches(is_set_aside)
        self.is_single = view.n_runs == 1
        self.is_crowded = view.n_runs > len(style.COLOURS)  # so all get one colour
        has_band = "band" in view.ds and np.isfinite(self.paths("band")).any()
        self.shows_band = has_band and not self.is_crowded

    def paths(self, name: str) -> Floats:
        """Return the part of a path that is shown, as (run, time)."""
        values = self.view.flat(name)
        if name == "residual":
            # The first IM-OLS residual is huge, since it takes the x before it as zero.
            is_first = np.isfinite(values).cumsum(axis=1) == 1
            hidden = self.view.uses("estimator", IMOLS)[:, None] & is_first
            values = np.where(hidden, np.nan, values)
        if self.as_ratio and name in ("detector", "boundary"):
            with np.errstate(divide="ignore", invalid="ignore"):
                values = values / self.view.flat("boundary")
        return np.asarray(values[:, self.first :])

    def evidence(self) -> list[str]:
        """Return which of the alarm probability and the p-value are worth plotting."""
        names = [
            name
            for name in EVIDENCE
            if name in self.view.ds and np.isfinite(self.paths(name)).any()
        ]
        if names == list(EVIDENCE):
            has_fractions = (self.paths("alarm_probability") % 1 > 0).any()
            if not has_fractions:  # a step from 0 to 1 would only repeat the alarm
                names.remove("alarm_probability")
        return names

    def has_moving_slopes(self) -> bool:
        """Return whether some run has fitted its slopes more than once."""
        has_later_episode = self.view.episodes.latest[1] > 0
        estimates_slopes = self.view.n_estimated() > 0
        return bool((has_later_episode & estimates_slopes).any())

    def draw(self, axes: dict[str, Axes]) -> None:
        """Draw the column on its axes, which are given by the name of their plot."""
        finish = {
            "fit": self._finish_fit,
            "gap": self._finish_gap,
            "residual": self._finish_residual,
            "detector": self._finish_detector,
            "alarm_probability": self._finish_alarm_probability,
            "p_value": self._finish_p_value,
            "slopes": self._finish_slopes,
        }
        for name, ax in axes.items():
            if name != "slopes":
                self._draw_paths(ax, name)
            self._shade_calibration(ax)
            self._shade_spells(ax)
            self._mark_alarms(ax)
            self._mark_onsets(ax)
            finish[name](ax)
            style.tidy(ax, self.view)
            if len(self.time) > 1:
                ax.set_xlim(self.time[0], self.time[-1])

    def _look(self, run: int) -> dict[str, Any]:
        """Return the options with which matplotlib draws a run's lines."""
        if self.is_crowded:
            return {
                "color": style.COLOURS[0],
                "linewidth": _THIN_LINE_WIDTH,
                "alpha": 0.35,
            }
        width = _LINE_WIDTH if len(self.time) < _MANY_ROWS else _THIN_LINE_WIDTH
        return {"color": style.COLOURS[run], "linewidth": width}

    def _legend_line(self, run: int) -> Line2D:
        return Line2D([], [], **self._look(run))

    def _draw_paths(self, ax: Axes, name: str) -> None:
        """Draw each run's path, or only one if all runs have the same."""
        if name == "fit":
            error = "gap" if "gap" in self.view.ds else "residual"
            paths = self.paths("observed") - self.paths(error)
        else:
            paths = self.paths(name)
        all_equal = not self.is_single and all(
            np.array_equal(path, paths[0], equal_nan=True) for path in paths
        )
        if all_equal and name == "fit":
            ax.plot(self.time, paths[0], **self._look(0))
        elif all_equal and name in ("residual", "gap", "detector"):
            ax.plot(self.time, paths[0], color=style.INK, linewidth=_LINE_WIDTH)
        else:
            for run, path in enumerate(paths):
                ax.plot(self.time, path, **self._look(run))

    def _shade_calibration(self, ax: Axes) -> None:
        """Shade the rows before any run starts, and a lone run's waits to restart."""
        starts = style.axis_values(self.view, self.view.episodes.start)
        earliest_start = np.fmin.reduce(starts[:, 0], initial=self.time[-1])
        spans = [(self.time[0], earliest_start)]
        if self.is_single and self.view.settings.restart:
            alarms = style.axis_values(self.view, self.alarms[0])
            restarts = np.fmin([*starts[0, 1:], np.nan], self.time[-1])
            spans.extend(zip(alarms, restarts, strict=True))
        for left, right in spans:
            if left < right:
                ax.axvspan(left, right, color=style.SHADE, lw=0, zorder=0.8)

    def _shade_spells(self, ax: Axes) -> None:
        """Shade the rows that a calibration set aside, in any of these runs."""
        middles = (self.time[1:] + self.time[:-1]) / 2
        edges = np.r_[self.time[0], middles, self.time[-1]]
        for first, stop in self.spells:
            ax.axvspan(edges[first], edges[stop], **_SPELL)

    def _mark_alarms(self, ax: Axes) -> None:
        if self.is_crowded:
            return
        times = style.axis_values(self.view, self.alarms)
        for run, episode in np.argwhere(np.isfinite(times)).tolist():
            look = self._look(run) | {"linewidth": _ALARM_LINE_WIDTH}
            if self.is_single:
                look["color"] = style.ALARM
            dashes = "-." if self.by_seed[run, episode] else "-"
            ax.axvline(times[run, episode], ls=dashes, **look)

    def _mark_onsets(self, ax: Axes) -> None:
        """Mark the onsets from a diagnosis, and for a lone run their intervals."""
        view = self.view
        if "onset" not in view.ds:
            return
        onset = style.axis_values(view, view.flat("onset"))
        low = style.axis_values(view, view.flat("onset_low"))
        high = style.axis_values(view, view.flat("onset_high"))
        for run, episode in np.argwhere(np.isfinite(onset)).tolist():
            colour = style.ONSET if self.is_single else self._look(run)["color"]
            ax.axvline(onset[run, episode], color=colour, linestyle=":", linewidth=1.4)
            if self.is_single:
                interval = low[run, episode], high[run, episode]
                ax.axvspan(*interval, color=colour, alpha=0.15, linewidth=0)

    def _finish_fit(self, ax: Axes) -> None:
        """Add the observed y, any band and the legend to the fitted values."""
        view = self.view
        look: dict[str, Any] = self._look(0) | {"color": "black", "alpha": 1}
        look["linewidth"] *= 0.8
        observed = self.paths("observed")
        distinct = {path.tobytes(): path for path in observed}
        lines = ax.plot(self.time, np.transpose(list(distinct.values())), **look)
        ax.set_ylabel(style.literal(view.y_names()[0]))

        label = "fitted" if self.is_single else "fitted, by run"
        if "gap" not in view.ds:  # a result of an earlier release
            label = "observed less the residual"
        elif view.is_reverse.all():
            label += " on the calibration rows"
        entries: dict[str, Any] = {"observed": lines[0], label: self._legend_line(0)}
        if self.shows_band:
            entries[_BAND_LABEL] = self._draw_bands(ax, observed - self.paths("gap"))
        style.legend_above(ax, entries)

    def _draw_bands(self, ax: Axes, centre: Floats | float) -> Patch | Line2D:
        """Draw each run's band around ``centre``, and return its key for the legend."""
        directions = [
            tolerance_band.direction if tolerance_band else None
            for tolerance_band in self.view.tolerance_bands
        ]
        alarms_below = np.array([direction != "above" for direction in directions])
        alarms_above = np.array([direction != "below" for direction in directions])
        low = centre - self.paths("band") * alarms_below[:, None]
        high = centre + self.paths("band") * alarms_above[:, None]
        if self.is_single:
            ax.fill_between(self.time, low[0], high[0], **_BAND)
            return Patch(**_BAND)
        for run in range(self.view.n_runs):
            both_edges = np.column_stack([low[run], high[run]])
            edges = both_edges[:, [alarms_below[run], alarms_above[run]]]
            ax.plot(self.time, edges, color=self._look(run)["color"], **_BAND_EDGE)
        return Line2D([], [], color=style.INK, **_BAND_EDGE)

    def _finish_residual(self, ax: Axes) -> None:
        _zero_line(ax)
        ax.set_ylabel(captions.residual_label(self.view))

    def _finish_slopes(self, ax: Axes) -> None:
        """Draw the slopes in force, with other dashes for each regressor.

        Colours tell the runs apart, or the regressors if there is only one run.
        """
        view = self.view
        current = in_force(view)
        entries = {}
        for regressor, name in enumerate(view.x_names(range(view.n_runs))):
            slopes = current.of(view.episodes.beta[..., regressor])
            paths = np.where(current.episode >= 0, slopes, np.nan)
            for run, path in enumerate(paths[:, self.first :]):
                look = self._look(run)
                look["linestyle"] = _DASHES[regressor % len(_DASHES)]
                look["linewidth"] = _LINE_WIDTH
                if self.is_single:
                    look["color"] = style.COLOURS[regressor % len(style.COLOURS)]
                ax.step(self.time, path, where="post", **look)
            entries[f"on {name}"] = ax.lines[-1]
        ax.set_ylabel("Slope in force")
        style.legend_above(ax, entries)

    def _finish_gap(self, ax: Axes) -> None:
        """Add the band of ``method="band"`` and any tolerance band to the gap."""
        _zero_line(ax)
        ax.set_ylabel("Gap from the line")
        entries: dict[str, Any] = {}
        if self.shows_band:
            entries[_BAND_LABEL] = self._draw_bands(ax, 0.0)
        bottom, top = ax.get_ylim()
        room = _ROOM_FOR_MARGIN * self.view.margins.max()
        ax.set_ylim(min(bottom, -room), max(top, room))
        entries |= self._shade_tolerance_bands(ax)
        style.legend_above(ax, entries)

    def _shade_tolerance_bands(self, ax: Axes) -> dict[str, Any]:
        """Shade the gaps at which no crossing counts, and return legend entries."""
        view = self.view
        far = 1e3 * np.abs(ax.get_ylim()).max()  # off the plot, even on a shared scale
        start = style.axis_values(view, view.ordinals("monitoring_start").min())
        monitored_span = [np.fmax(start, self.time[0]), self.time[-1]]
        run_by_band = {band: run for run, band in enumerate(view.tolerance_bands)}
        entries = {}
        for band, run in run_by_band.items():
            if band is None:
                continue
            if len(run_by_band) == 1:
                label = "corridor: no alarm counts here"
                colour = style.TOLERANCE_BAND
            else:
                label = f"corridor of {band.margin:g}, {band.direction}"
                colour = self._look(run)["color"]
            low = -far if band.direction == "above" else -band.margin
            high = far if band.direction == "below" else band.margin
            entries[label] = ax.fill_between(
                monitored_span, low, high, color=colour, alpha=0.15, linewidth=0
            )
        return entries

    def _finish_detector(self, ax: Axes) -> None:
        """Add the boundaries to the detectors, and the column's main legend."""
        for run, path in enumerate(self.paths("boundary")):
            look = self._look(run)
            if self.is_single or self.as_ratio:
                look["color"] = style.INK
            ax.plot(self.time, path, linestyle="--", **look)
        start = self.view.positions(self.view.ordinals("monitoring_start")).min()
        has_room_for_remark = start - self.first > len(self.time) / 8
        if has_room_for_remark:
            _remark(ax, "end of calibration" if self.first else "calibration", 0.04)
        style.legend_above(ax, self._detector_entries() | self._mark_entries())

    def _detector_entries(self) -> dict[str, Any]:
        """Return the legend's entries for the detectors and the boundary."""
        if self.is_single:
            labels = ["detector"]
        elif self.is_crowded:
            labels = [f"detectors of {self.view.n_runs} runs"]
        else:
            labels = captions.run_labels(self.view)
        entries = {label: self._legend_line(run) for run, label in enumerate(labels)}
        entries["boundary"] = Line2D([], [], color=style.INK, linestyle="--")
        return entries

    def _mark_entries(self) -> dict[str, Any]:
        """Return the legend's entries for alarms, rows set aside and onsets."""
        view = self.view
        entries: dict[str, Any] = {}
        if self.is_single:
            look: dict[str, Any] = {"color": style.ALARM, "lw": _ALARM_LINE_WIDTH}
            if ((self.alarms != NEVER) & ~self.by_seed).any():
                entries["alarm"] = Line2D([], [], ls="-", **look)
            if self.by_seed.any():
                entries["alarm made by the seed"] = Line2D([], [], ls="-.", **look)
        if self.spells:
            entries["set aside in calibration"] = Patch(**_SPELL)
        onsets = []
        if "onset" in view.ds:
            onsets = [onset for onset in view.flat("onset").flat if onset != NEVER]
        if onsets:
            date = f" {view.text(onsets[0])}" if len(onsets) == 1 else ""
            colour = style.ONSET if self.is_single else style.INK
            entries[f"onset{date}, in hindsight"] = Line2D([], [], color=colour, ls=":")
        return entries

    def _finish_alarm_probability(self, ax: Axes) -> None:
        ax.set(ylabel="Alarm probability", ylim=(-0.03, 1.05), yticks=[0, 0.5, 1])
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.grid(axis="y", linewidth=0.4)
        share = self.view.numbers("final_alarm_probability")[0]
        seeds_disagree = 0.005 < share < 0.995  # it rounds to neither 0% nor 100%
        if self.is_single and seeds_disagree and not self.view.settings.renew:
            _remark(ax, f"{share:.0%} of seeds alarm by the end", 0.78)

    def _finish_p_value(self, ax: Axes) -> None:
        ax.set(ylabel="p-value", yscale="log")
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        levels = self.view.numbers("nominal_alpha")
        for level in np.unique(levels[np.isfinite(levels)]):
            ax.axhline(level, color=style.INK, linestyle="--", linewidth=1)
        # The axis always covers p-values from 0.01 to 1, with a little to spare.
        ax.set_ylim(min(ax.get_ylim()[0], 0.008), 1.2)


def _zero_line(ax: Axes) -> None:
    ax.axhline(0, color=style.INK, linewidth=0.5, zorder=1)


def _remark(ax: Axes, text: str, height: float) -> None:
    """Write at the left of an axes, at a share ``height`` of the way up."""
    ax.text(0.015, height, text, transform=ax.transAxes, color=style.INK, size="small")
