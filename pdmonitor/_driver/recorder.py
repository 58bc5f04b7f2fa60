"""Writing the driver's notices into results."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmonitor._base.types import Floats, Ints
from pdmonitor._core.engine import Fit, Paths
from pdmonitor._driver.cohort import Cohort
from pdmonitor._driver.fleet import Advanced, Failed, Notice, Opened
from pdmonitor._driver.holes import Hole
from pdmonitor._driver.model import Model
from pdmonitor._driver.reasons import alarm_reason
from pdmonitor._driver.results import (
    DIMENSIONS,
    EPISODE_DATES,
    EPISODE_ESTIMATES,
    ESTIMATES,
    PATHS,
    POOLED,
    RAN,
    RUN_DATES,
    Results,
)
from pdmonitor._driver.suspect_rows import suspect_rows
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.regression import checksum, dot


class Recorder:
    """Writes notices into results, with paths and dates as each series' row numbers.

    A run's estimates are those of its first episode. Its verdict and final values
    are those of its first episode to alarm or, failing one, of its last.
    """

    def __init__(self, results: Results, model: Model) -> None:
        self.results, self.arrays = results, results.arrays
        self.model, self.policy = model, model.policy

    def record(self, notice: Notice, rows: Rows) -> None:
        """Write one notice into the results."""
        if isinstance(notice, Advanced):
            for point, paths in enumerate(notice.paths):
                self._paths(point, notice, paths)
                self._latest(point, notice, paths)
                self._alarms(point, notice, rows)
                self._last_gap(point, notice, paths)
                if "crossing_time" in self.arrays:
                    self._crossings(point, notice, paths)
            self._rare_seasons(notice.cohort, rows, notice.k, notice.n, notice.counts)
        elif isinstance(notice, Opened):
            self._rare_seasons(notice.cohort, rows, -notice.cohort.m, notice.cohort.m)
            for point, fit in enumerate(notice.fits):
                self._fit(point, notice.cohort, fit)
            self.words(notice.cohort, "choices", notice.choices)
            self.words(notice.cohort, "repair", notice.repairs)
        elif isinstance(notice, Hole):
            latest = self.results["hole_time"][:, notice.series]
            latest[(latest == NEVER) | (latest < notice.row)] = notice.row
        elif isinstance(notice, Failed):
            self._failure(notice, rows)

    def words(self, cohort: Cohort, name: str, by_member: Mapping[int, str]) -> None:
        """Record a sentence on some members' calibrations."""
        for member, text in by_member.items():
            series, episode = cohort.series[member], cohort.episode[member]
            if not episode:
                self.results[name][:, series] = text
            if self.policy.has_episodes:
                self.results[f"episode_{name}"][0, series, episode] = text

    def _fit(self, point: int, cohort: Cohort, fit: Fit) -> None:
        results, m = self.results, cohort.m
        is_first = cohort.episode == 0
        at = point, cohort.series[is_first]
        results["status"][at] = "stable"
        for name in ("beta", *ESTIMATES, "regressor_kind", "beta_given", *POOLED):
            if (values := getattr(fit, name)) is not None:
                results[name][at] = values[is_first]
        if self.policy.has_episodes:
            self._episode(cohort.series, cohort.episode, cohort.start, m, "stable")
            episodes = 0, cohort.series, cohort.episode
            for name in EPISODE_ESTIMATES:
                results[f"episode_{name}"][episodes] = getattr(fit, name)

        # A renewal calibrates on rows already monitored; do not overwrite their paths.
        fresh = None
        if self.policy.renew:
            ends = np.where(is_first, 0, self._previous_end(cohort) + 1)
            fresh = (cohort.start - m)[:, None] + np.arange(m) >= ends[:, None]
        cells = point, *cohort.cells(-m, m)
        self._write("residual", cells, fit.residual, fresh)
        if fit.gap is not None:
            self._write("gap", cells, fit.gap, fresh)
            results["last_gap"][point, cohort.series] = fit.gap[:, -1]
        aside = fit.set_aside
        if aside is not None and fresh is not None:
            aside = aside & fresh
        if cohort.aside is not None:
            self._write("excluded", cells, True, cohort.aside)
        self._set_aside(cells, cohort, cohort.all_aside(aside), None)

    def _rare_seasons(
        self, cohort: Cohort, rows: Rows, step: int, n: int, counts: Ints | None = None
    ) -> None:
        """Record each series' first row whose season was too rare to get an effect."""
        if cohort.effects is None:
            return
        rare = np.isnan(cohort.seasonal_part(self.model, rows, step, n)[0])
        if counts is not None:
            rare &= np.arange(n) < counts[:, None]
        if rare.any():
            found = cohort.start + step + rare.argmax(axis=1)
            first, at = self.results["rare_season_time"], (slice(None), cohort.series)
            first[at] = np.minimum(first[at], np.where(rare.any(axis=1), found, NEVER))

    def _previous_end(self, cohort: Cohort) -> Ints:
        """Return the last row of each member's earlier episodes, or -1."""
        ends = self.results["episode_end"][0, cohort.series]
        return np.asarray(np.where(ends == NEVER, -1, ends).max(axis=1))

    def _episode(
        self, series: Any, episode: Any, start: Any, m: int, status: str
    ) -> None:
        self.results.make_room("episode", int(np.max(episode)) + 1)
        for name, value in (("start", start), ("m", m), ("status", status)):
            self.results[f"episode_{name}"][0, series, episode] = value

    def _write(self, name: str, cells: Any, values: Any, mask: Any) -> None:
        """Put part of a path in its place, if that path is kept."""
        if (path := self.arrays.get(name)) is not None:
            path[cells] = (
                values if mask is None else np.where(mask, values, path[cells])
            )

    def _set_aside(self, cells: Any, cohort: Cohort, aside: Any, mask: Any) -> None:
        """Count and mark the rows that a component ignored."""
        if aside is not None:
            counted = aside if mask is None else aside & mask
            self.results["n_set_aside"][cells[0], cohort.series] += counted.sum(axis=1)
            if "residual" in self.arrays:
                self.results["set_aside"][cells] |= counted

    def _paths(self, point: int, notice: Advanced, paths: Paths) -> None:
        cohort, n = notice.cohort, notice.n
        cells = point, *cohort.cells(notice.k, n)
        own = None if notice.own is None else np.arange(n) < notice.own[:, None]
        for name, values in zip(PATHS, paths, strict=False):
            if values is not None:
                mask = own
                if name == "alarm_probability" and self.policy.restart:
                    # Without renewal it is the chance of any alarm, restarts or not.
                    mask = own if self.policy.renew else cohort.quiet[:, None]
                self._write(name, cells, values, mask)
        if paths.band is not None:
            self._write("band", cells, paths.band, own)
        if notice.real is not None:
            own = np.arange(n) < notice.real[:, None]
        self._set_aside(cells, cohort, paths.set_aside, own)

    def _latest(self, point: int, notice: Advanced, paths: Paths) -> None:
        """Record what a summary needs from a block, as the paths may not be kept."""
        cohort, arrays, n = notice.cohort, self.arrays, notice.n
        series, real = cohort.series, notice.real
        members: Any = slice(None)
        last: Any = n - 1
        if real is not None:
            members = np.flatnonzero(real)
            last = real[members] - 1
        if self.policy.has_episodes:
            self._latest_of_episodes(notice)
            members = np.flatnonzero(cohort.quiet)
        else:
            arrays["n_monitored"][point, series[members]] = notice.k + last + 1
        at = point, series[members]
        if paths.window_beta is not None:
            self.results["window_beta"][at] = paths.window_beta[members]
        if paths.p_value is not None:
            arrays["final_p_value"][at] = paths.p_value[members, last]
        share = paths.alarm_probability
        if share is not None:
            arrays["final_alarm_probability"][at] = latest = share[members, last]
            median = arrays["median_alarm_time"]
            fresh = (latest > 0.5) & (median[at] == NEVER)
            if fresh.any():
                reached = (share[members] > 0.5).argmax(axis=1)
                row = cohort.start[members] + notice.k + reached
                median[point, at[1][fresh]] = row[fresh]

    def _latest_of_episodes(self, notice: Advanced) -> None:
        """Update each episode's last row, and each run's count of monitored rows."""
        cohort, arrays = notice.cohort, self.arrays
        at, steps = (0, cohort.series), notice.k + notice.n
        alarm = notice.alarm_steps[0]
        own = np.full(len(alarm), steps)
        if self.policy.restart:  # an alarm ends its episode
            own = np.where(alarm > 0, alarm, steps)
        arrays["episode_end"][*at, cohort.episode] = cohort.start + own - 1
        # Steps after an alarm count only in the episode of a series' first alarm, which
        # the fleet keeps advancing. So the count does not depend on the block size.
        monitored = cohort.start + np.where(cohort.quiet, steps, own) - arrays["m"][at]
        arrays["n_monitored"][at] = np.maximum(arrays["n_monitored"][at], monitored)
        if not notice.k and "median_alarm_time" in arrays:
            arrays["median_alarm_time"][0, cohort.series[cohort.quiet]] = NEVER

    def _last_gap(self, point: int, notice: Advanced, paths: Paths) -> None:
        if paths.gap is None:
            return
        series, last_gap = notice.cohort.series, self.arrays["last_gap"]
        if (counts := notice.counts) is None:
            last_gap[point, series] = paths.gap[:, -1]
        else:
            members = np.flatnonzero(counts)
            last_gap[point, series[members]] = paths.gap[members, counts[members] - 1]

    def _crossings(self, point: int, notice: Advanced, paths: Paths) -> None:
        """Record each run's first crossing, also one inside the corridor."""
        cohort, first = notice.cohort, self.arrays["crossing_time"]
        crossed = paths.detector >= paths.boundary
        if notice.counts is not None:
            crossed &= np.arange(notice.n) < notice.counts[:, None]
        rows = cohort.start + notice.k + crossed.argmax(axis=1)
        at = point, cohort.series
        first[at] = np.minimum(first[at], np.where(crossed.any(axis=1), rows, NEVER))

    def _alarms(self, point: int, notice: Advanced, rows: Rows) -> None:
        cohort, arrays, paths = notice.cohort, self.arrays, notice.paths[point]
        steps = notice.alarm_steps[point]
        fresh = steps > notice.k
        if not np.count_nonzero(fresh):
            return
        if notice.real is not None:
            fresh &= steps <= notice.k + notice.real
        members = np.flatnonzero(fresh)
        found = {"status": np.full(len(members), "alarm", dtype=object)}
        found["alarm_time"] = cohort.start[members] + steps[members] - 1
        for name, path in (
            ("probability_at_alarm", paths.alarm_probability),
            ("gap_at_alarm", paths.gap),
        ):
            if path is not None:
                found[name] = path[members, steps[members] - notice.k - 1]
        if paths.signs:
            reasons = [alarm_reason(notice, rows, point, n) for n in members.tolist()]
            found["reason"] = np.array(reasons, dtype=object)
        series, quiet = cohort.series[members], cohort.quiet[members]
        for name, values in found.items():
            arrays[name][point, series[quiet]] = values[quiet]
            if self.policy.has_episodes:
                arrays[f"episode_{name}"][0, series, cohort.episode[members]] = values

    def _failure(self, notice: Failed, rows: Rows) -> None:
        results, (series, error, opening) = self.results, notice
        if opening is None:
            results.erase(series, keep=("m", "n_trimmed", "n_dropped"))
            results.fail(series, rows.labels[series], error)
        else:  # the earlier episodes stand, and so does the run's status
            results.fail(series, rows.labels[series], error, points=[])
            self._episode(
                series, opening.episode, opening.start, opening.m, error.status
            )


def _checksums(results: Results, rows: Rows) -> Floats:
    """Return what lets `diagnose` recognise the rows of each run that alarmed."""
    found = np.full(results["status"].shape, np.nan)
    for point, series in np.argwhere(results["status"] == "alarm").tolist():
        at = point, series
        values = rows.values[:, series, : results["m"][at] + results["n_monitored"][at]]
        found[at] = checksum(values, results["beta"][at])
    return found


def _first_line_gaps(results: Results, rows: Rows) -> Floats:
    """Return the last gaps from the line that was first fitted since any alarm."""
    found = np.full(results["status"].shape, np.nan)
    for point, series in np.argwhere(np.isin(results["status"], RAN)).tolist():
        own = {
            name: results[f"episode_{name}"][point, series]
            for name in ("status", "start", "end", "m", *EPISODE_ESTIMATES)
        }
        ran = np.flatnonzero(np.isin(own["status"], RAN))
        restarts = ran[1:][own["status"][ran[:-1]] == "alarm"]
        both = [restarts.max(initial=0), ran[-1]]
        row = own["end"][ran[-1]]
        row = own["start"][ran[-1]] - 1 if row == NEVER else row
        i = row + 1 - (own["start"] - own["m"])[both]
        first, now = (
            own["intercept"][both]
            + own["trend_slope"][both] * i
            + dot(own["beta"][both], rows.values[None, 1:, series, row])
        )
        found[point, series] = results["last_gap"][point, series] + (now - first)
    return found


def completed(results: Results, rows: Rows) -> Results:
    """Add observed y, suspect rows and checksums, and turn row numbers into ticks."""
    ran = np.isin(results["status"], RAN)
    arrays = results.arrays | suspect_rows(rows, results, ran)
    if "residual" in arrays:
        observed = (
            rows.values[0]
            if ran.all()
            else np.where(ran[..., None], rows.values[0], np.nan)
        )
        arrays["observed"] = np.broadcast_to(observed, arrays["residual"].shape)
    m, monitored = arrays["m"], arrays["n_monitored"]
    arrays["monitoring_start"] = np.where(monitored > 0, m, NEVER)
    arrays["monitoring_end"] = np.where(monitored > 0, m + monitored - 1, NEVER)
    arrays["checksum"] = _checksums(results, rows)
    if "first_line_gap" in arrays:
        arrays["first_line_gap"] = _first_line_gaps(results, rows)
    series = np.arange(len(rows.count))
    for name in (*RUN_DATES, *EPISODE_DATES):
        if name in arrays:
            index = series[:, None] if DIMENSIONS[name] else series
            known = arrays[name] < rows.count[index]
            ticks = rows.ticks[index, np.where(known, arrays[name], 0)]
            arrays[name] = np.where(known, ticks, NEVER)
    return Results(results.sizes, arrays, results.failures, results.irregular)
