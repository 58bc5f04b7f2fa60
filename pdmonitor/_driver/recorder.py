"""Writing the driver's notices into results."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmonitor._base.types import Floats, Ints
from pdmonitor._core.engine import Fit, Paths
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.episodes import Episodes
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
from pdmonitor._driver.scheduler import Advanced, Failed, Opened, StepResult
from pdmonitor._driver.suspect_rows import suspect_rows
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._numeric.regression import checksum


class Recorder:
    """Writes notices into results, with paths and dates as each series' row numbers.

    A run's estimates are those of its first episode. Its verdict and final values
    are those of its first episode to alarm or, failing one, of its last.
    """

    def __init__(self, results: Results, model: Model) -> None:
        self.results, self.arrays = results, results.arrays
        self.model, self.policy = model, model.policy

    def record(self, step_result: StepResult, rows: Rows) -> None:
        """Write one notice into the results."""
        if isinstance(step_result, Advanced):
            for point, paths in enumerate(step_result.paths):
                self._paths(point, step_result, paths)
                self._latest(point, step_result, paths)
                self._alarms(point, step_result, rows)
                self._last_gap(point, step_result, paths)
                if "crossing_time" in self.arrays:
                    self._crossings(point, step_result, paths)
            self._rare_seasons(
                step_result.batch,
                rows,
                step_result.k,
                step_result.n,
                step_result.counts,
            )
        elif isinstance(step_result, Opened):
            self._rare_seasons(
                step_result.batch, rows, -step_result.batch.m, step_result.batch.m
            )
            for point, fit in enumerate(step_result.fits):
                self._fit(point, step_result.batch, fit)
            self.words(step_result.batch, "choices", step_result.choices)
            self.words(step_result.batch, "repair", step_result.repairs)
        elif isinstance(step_result, Hole):
            latest = self.results["hole_time"][:, step_result.series]
            latest[(latest == NEVER) | (latest < step_result.row)] = step_result.row
        elif isinstance(step_result, Failed):
            self._failure(step_result, rows)

    def words(self, batch: Batch, name: str, by_member: Mapping[int, str]) -> None:
        """Record a sentence on some members' calibrations."""
        for member, text in by_member.items():
            series, episode = batch.series[member], batch.episode[member]
            if not episode:
                self.results[name][:, series] = text
            if self.policy.has_episodes:
                self.results[f"episode_{name}"][0, series, episode] = text

    def _fit(self, point: int, batch: Batch, fit: Fit) -> None:
        results, m = self.results, batch.m
        is_first = batch.episode == 0
        at = point, batch.series[is_first]
        results["status"][at] = "stable"
        for name in ("beta", *ESTIMATES, "regressor_kind", "beta_given", *POOLED):
            if (values := getattr(fit, name)) is not None:
                results[name][at] = values[is_first]
        if self.policy.has_episodes:
            self._episode(batch.series, batch.episode, batch.start, m, "stable")
            episodes = 0, batch.series, batch.episode
            for name in EPISODE_ESTIMATES:
                results[f"episode_{name}"][episodes] = getattr(fit, name)

        # A renewal calibrates on rows already monitored; do not overwrite their paths.
        fresh = None
        if self.policy.renew:
            ends = np.where(is_first, 0, self._previous_end(batch) + 1)
            fresh = (batch.start - m)[:, None] + np.arange(m) >= ends[:, None]
        cells = point, *batch.cells(-m, m)
        self._write("residual", cells, fit.residual, fresh)
        if fit.gap is not None:
            self._write("gap", cells, fit.gap, fresh)
            results["last_gap"][point, batch.series] = fit.gap[:, -1]
        aside = fit.set_aside
        if aside is not None and fresh is not None:
            aside = aside & fresh
        if batch.aside is not None:
            self._write("excluded", cells, True, batch.aside)
        self._set_aside(cells, batch, batch.all_aside(aside), None)

    def _rare_seasons(
        self, batch: Batch, rows: Rows, step: int, n: int, counts: Ints | None = None
    ) -> None:
        """Record each series' first row whose season was too rare to get an effect."""
        if batch.effects is None:
            return
        rare = np.isnan(batch.seasonal_part(self.model, rows, step, n)[0])
        if counts is not None:
            rare &= np.arange(n) < counts[:, None]
        if rare.any():
            found = batch.start + step + rare.argmax(axis=1)
            first, at = self.results["rare_season_time"], (slice(None), batch.series)
            first[at] = np.minimum(first[at], np.where(rare.any(axis=1), found, NEVER))

    def _previous_end(self, batch: Batch) -> Ints:
        """Return the last row of each member's earlier episodes, or -1."""
        ends = self.results["episode_end"][0, batch.series]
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

    def _set_aside(self, cells: Any, batch: Batch, aside: Any, mask: Any) -> None:
        """Count and mark the rows that a component ignored."""
        if aside is not None:
            counted = aside if mask is None else aside & mask
            self.results["n_set_aside"][cells[0], batch.series] += counted.sum(axis=1)
            if "residual" in self.arrays:
                self.results["set_aside"][cells] |= counted

    def _paths(self, point: int, step_result: Advanced, paths: Paths) -> None:
        batch, n = step_result.batch, step_result.n
        cells = point, *batch.cells(step_result.k, n)
        own = (
            None if step_result.own is None else np.arange(n) < step_result.own[:, None]
        )
        for name, values in zip(PATHS, paths, strict=False):
            if values is not None:
                mask = own
                if name == "alarm_probability" and self.policy.restart:
                    # Without renewal it is the chance of any alarm, restarts or not.
                    mask = own if self.policy.renew else batch.quiet[:, None]
                self._write(name, cells, values, mask)
        if paths.band is not None:
            self._write("band", cells, paths.band, own)
        if step_result.real is not None:
            own = np.arange(n) < step_result.real[:, None]
        self._set_aside(cells, batch, paths.set_aside, own)

    def _latest(self, point: int, step_result: Advanced, paths: Paths) -> None:
        """Record what a summary needs from a block, as the paths may not be kept."""
        batch, arrays, n = step_result.batch, self.arrays, step_result.n
        series, real = batch.series, step_result.real
        members: Any = slice(None)
        last: Any = n - 1
        if real is not None:
            members = np.flatnonzero(real)
            last = real[members] - 1
        if self.policy.has_episodes:
            self._latest_of_episodes(step_result)
            members = np.flatnonzero(batch.quiet)
        else:
            arrays["n_monitored"][point, series[members]] = step_result.k + last + 1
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
                row = batch.start[members] + step_result.k + reached
                median[point, at[1][fresh]] = row[fresh]

    def _latest_of_episodes(self, step_result: Advanced) -> None:
        """Update each episode's last row, and each run's count of monitored rows."""
        batch, arrays = step_result.batch, self.arrays
        at, steps = (0, batch.series), step_result.k + step_result.n
        alarm = step_result.alarm_steps[0]
        own = np.full(len(alarm), steps)
        if self.policy.restart:  # an alarm ends its episode
            own = np.where(alarm > 0, alarm, steps)
        arrays["episode_end"][*at, batch.episode] = batch.start + own - 1
        # Steps after an alarm count only in the episode of a series' first alarm, which
        # the scheduler keeps advancing. So the count does not depend on the block size.
        monitored = batch.start + np.where(batch.quiet, steps, own) - arrays["m"][at]
        arrays["n_monitored"][at] = np.maximum(arrays["n_monitored"][at], monitored)
        if not step_result.k and "median_alarm_time" in arrays:
            arrays["median_alarm_time"][0, batch.series[batch.quiet]] = NEVER

    def _last_gap(self, point: int, step_result: Advanced, paths: Paths) -> None:
        if paths.gap is None:
            return
        series, last_gap = step_result.batch.series, self.arrays["last_gap"]
        if (counts := step_result.counts) is None:
            last_gap[point, series] = paths.gap[:, -1]
        else:
            members = np.flatnonzero(counts)
            last_gap[point, series[members]] = paths.gap[members, counts[members] - 1]

    def _crossings(self, point: int, step_result: Advanced, paths: Paths) -> None:
        """Record each run's first crossing, also one inside the tolerance band."""
        batch, first = step_result.batch, self.arrays["crossing_time"]
        crossed = paths.detector >= paths.boundary
        if step_result.counts is not None:
            crossed &= np.arange(step_result.n) < step_result.counts[:, None]
        rows = batch.start + step_result.k + crossed.argmax(axis=1)
        at = point, batch.series
        first[at] = np.minimum(first[at], np.where(crossed.any(axis=1), rows, NEVER))

    def _alarms(self, point: int, step_result: Advanced, rows: Rows) -> None:
        batch, arrays, paths = step_result.batch, self.arrays, step_result.paths[point]
        steps = step_result.alarm_steps[point]
        fresh = steps > step_result.k
        if not np.count_nonzero(fresh):
            return
        if step_result.real is not None:
            fresh &= steps <= step_result.k + step_result.real
        members = np.flatnonzero(fresh)
        found = {"status": np.full(len(members), "alarm", dtype=object)}
        found["alarm_time"] = batch.start[members] + steps[members] - 1
        for name, path in (
            ("probability_at_alarm", paths.alarm_probability),
            ("gap_at_alarm", paths.gap),
        ):
            if path is not None:
                found[name] = path[members, steps[members] - step_result.k - 1]
        if paths.signs:
            reasons = [
                alarm_reason(step_result, rows, point, n) for n in members.tolist()
            ]
            found["reason"] = np.array(reasons, dtype=object)
        series, quiet = batch.series[members], batch.quiet[members]
        for name, values in found.items():
            arrays[name][point, series[quiet]] = values[quiet]
            if self.policy.has_episodes:
                arrays[f"episode_{name}"][0, series, batch.episode[members]] = values

    def _failure(self, step_result: Failed, rows: Rows) -> None:
        results, (series, error, opening) = self.results, step_result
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
    episodes = Episodes.of_results(results)
    found = np.full(results["status"].shape, np.nan)
    # With episodes a job has one sweep point, so each run is a series.
    for series in np.flatnonzero(np.isin(results["status"][0], RAN)).tolist():
        made = episodes.made(series)
        restarts = [
            episode
            for before, episode in itertools.pairwise(made)
            if episodes.has_alarm[series, before]
        ]
        first, latest = max(restarts, default=0), made[-1]
        row = episodes.end[series, latest]
        if row == NEVER:  # the latest line has monitored no row yet
            row = episodes.start[series, latest] - 1
        # The seasonal effects, which these values still hold, cancel in the difference.
        values = rows.values[:, series, [row]]
        from_first = episodes.gaps(series, first, values, row).item()
        from_latest = episodes.gaps(series, latest, values, row).item()
        found[0, series] = results["last_gap"][0, series] + (from_first - from_latest)
    return found


def completed(results: Results, rows: Rows) -> Results:
    """Add observed y, suspect rows and checksums, and turn row numbers into ordinals."""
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
            ordinals = rows.ordinals[index, np.where(known, arrays[name], 0)]
            arrays[name] = np.where(known, ordinals, NEVER)
    return Results(results.sizes, arrays, results.failures, results.irregular)
