"""Writing the scheduler's step results into the arrays of `Results`."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.calibration import Fit
from pdmonitor._core.engine import Paths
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

# A series that fails keeps these arrays, which describe its rows and not its run.
ROW_COUNTS = ("m", "n_trimmed", "n_dropped")


class Recorder:
    """Writes step results into `Results`, with dates as each series' row numbers.

    A run's estimates are those of its first episode. Its verdict and final values
    are those of its first episode to alarm or, failing one, of its last.
    """

    def __init__(self, results: Results, model: Model) -> None:
        self.results = results
        self.arrays = results.arrays
        self.model = model
        self.policy = model.policy

    def record(self, step_result: StepResult, rows: Rows) -> None:
        """Write one step result into the results."""
        if isinstance(step_result, Advanced):
            self._advanced(step_result, rows)
        elif isinstance(step_result, Opened):
            self._opened(step_result, rows)
        elif isinstance(step_result, Hole):
            latest = self.results["hole_time"][:, step_result.series]
            latest[(latest == NEVER) | (latest < step_result.row)] = step_result.row
        elif isinstance(step_result, Failed):
            self._failure(step_result, rows)

    def _advanced(self, block: Advanced, rows: Rows) -> None:
        """Record a block of monitored rows."""
        for point, paths in enumerate(block.paths):
            self._paths(point, block, paths)
            self._latest(point, block, paths)
            self._alarms(point, block, rows)
            self._last_gap(point, block, paths)
            if "crossing_time" in self.arrays:
                self._crossings(point, block, paths)
        self._rare_seasons(block.batch, rows, block.k, block.n, block.counts)

    def _opened(self, opened: Opened, rows: Rows) -> None:
        """Record the calibrations of a batch."""
        batch = opened.batch
        self._rare_seasons(batch, rows, -batch.m, batch.m)
        for point, fit in enumerate(opened.fits):
            self._estimates(point, batch, fit)
            self._calibration_paths(point, batch, fit)
        self.words(batch, "choices", opened.choices)
        self.words(batch, "repair", opened.repairs)

    def words(self, batch: Batch, name: str, by_member: Mapping[int, str]) -> None:
        """Record a sentence on some members' calibrations."""
        for member, text in by_member.items():
            series = batch.series[member]
            episode = batch.episode[member]
            if not episode:
                self.results[name][:, series] = text
            if self.policy.has_episodes:
                self.results[f"episode_{name}"][0, series, episode] = text

    def _estimates(self, point: int, batch: Batch, fit: Fit) -> None:
        """Record a calibration's estimates for its episode and, if first, its run."""
        results = self.results
        is_first = batch.episode == 0
        runs = point, batch.series[is_first]
        results["status"][runs] = "stable"
        for name in ("beta", *ESTIMATES, "regressor_kind", "beta_given", *POOLED):
            values = getattr(fit, name)
            if values is not None:
                results[name][runs] = values[is_first]
        if self.policy.has_episodes:
            self._episode(batch.series, batch.episode, batch.start, batch.m, "stable")
            episodes = 0, batch.series, batch.episode
            for name in EPISODE_ESTIMATES:
                results[f"episode_{name}"][episodes] = getattr(fit, name)

    def _calibration_paths(self, point: int, batch: Batch, fit: Fit) -> None:
        """Record the residuals and gaps of the calibration rows, and any set aside."""
        m = batch.m
        # A renewal calibrates on rows already monitored; do not overwrite their paths.
        fresh = None
        if self.policy.renew:
            first_fresh = np.where(batch.episode == 0, 0, self._previous_end(batch) + 1)
            row_numbers = (batch.start - m)[:, None] + np.arange(m)
            fresh = row_numbers >= first_fresh[:, None]
        cells = point, *batch.cells(-m, m)
        self._write("residual", cells, fit.residual, fresh)
        if fit.gap is not None:
            self._write("gap", cells, fit.gap, fresh)
            self.results["last_gap"][point, batch.series] = fit.gap[:, -1]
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
            in_block = _first_rows(rare, batch.start + step)
            earliest = self.results["rare_season_time"]
            earliest[:, batch.series] = np.minimum(earliest[:, batch.series], in_block)

    def _previous_end(self, batch: Batch) -> Ints:
        """Return the last row of each member's earlier episodes, or -1."""
        ends = self.results["episode_end"][0, batch.series]
        return np.asarray(np.where(ends == NEVER, -1, ends).max(axis=1))

    def _episode(
        self, series: Any, episode: Any, start: Any, m: int, status: str
    ) -> None:
        """Record that some series have begun an episode, or have failed to begin it."""
        self.results.make_room("episode", int(np.max(episode)) + 1)
        for name, value in (("start", start), ("m", m), ("status", status)):
            self.results[f"episode_{name}"][0, series, episode] = value

    def _write(self, name: str, cells: Any, values: Any, mask: Any) -> None:
        """Put part of a path in its place, if that path is kept."""
        path = self.arrays.get(name)
        if path is None:
            return
        if mask is not None:
            values = np.where(mask, values, path[cells])
        path[cells] = values

    def _set_aside(self, cells: Any, batch: Batch, aside: Any, mask: Any) -> None:
        """Count and mark the rows that a component ignored."""
        if aside is not None:
            counted = aside if mask is None else aside & mask
            point = cells[0]
            self.results["n_set_aside"][point, batch.series] += counted.sum(axis=1)
            if "residual" in self.arrays:
                self.results["set_aside"][cells] |= counted

    def _paths(self, point: int, block: Advanced, paths: Paths) -> None:
        """Record the paths of a block, up to the end of each member's episode."""
        batch = block.batch
        cells = point, *batch.cells(block.k, block.n)
        in_episode = None
        if block.n_in_episode is not None:
            in_episode = np.arange(block.n) < block.n_in_episode[:, None]
        # With restarts but no renewals, alarm_probability is the chance of any alarm
        # so far. The first episode supplies all of it, even after that has ended.
        is_cumulative = self.policy.restart and not self.policy.renew
        for name, values in zip(PATHS, paths, strict=False):
            if values is not None:
                mask = in_episode
                if is_cumulative and name == "alarm_probability":
                    mask = batch.quiet[:, None]
                self._write(name, cells, values, mask)
        if paths.band is not None:
            self._write("band", cells, paths.band, in_episode)
        counted = in_episode
        if block.n_real is not None:
            counted = np.arange(block.n) < block.n_real[:, None]
        self._set_aside(cells, batch, paths.set_aside, counted)

    def _latest(self, point: int, block: Advanced, paths: Paths) -> None:
        """Record what a summary needs from a block, as the paths may not be kept."""
        batch = block.batch
        arrays = self.arrays
        members: Any = slice(None)
        last: Any = block.n - 1  # each member's last real row in the block
        if block.n_real is not None:
            members = np.flatnonzero(block.n_real)
            last = block.n_real[members] - 1
        if self.policy.has_episodes:
            self._latest_of_episodes(block)
            members = np.flatnonzero(batch.quiet)
        else:
            arrays["n_monitored"][point, batch.series[members]] = block.k + last + 1
        series = batch.series[members]
        runs = point, series
        if paths.window_beta is not None:
            self.results["window_beta"][runs] = paths.window_beta[members]
        if paths.p_value is not None:
            arrays["final_p_value"][runs] = paths.p_value[members, last]
        probability = paths.alarm_probability
        if probability is not None:
            latest = probability[members, last]
            arrays["final_alarm_probability"][runs] = latest
            median = arrays["median_alarm_time"]
            passes_half = (latest > 0.5) & (median[runs] == NEVER)
            if passes_half.any():
                offset = (probability[members] > 0.5).argmax(axis=1)
                row = batch.start[members] + block.k + offset
                median[point, series[passes_half]] = row[passes_half]

    def _latest_of_episodes(self, block: Advanced) -> None:
        """Update each episode's last row, and each run's count of monitored rows."""
        batch = block.batch
        arrays = self.arrays
        runs = 0, batch.series
        steps = block.k + block.n
        alarm_steps = block.alarm_steps[0]
        episode_steps = np.full(len(alarm_steps), steps)
        if self.policy.restart:  # an alarm ends its episode
            episode_steps = np.where(alarm_steps > 0, alarm_steps, steps)
        arrays["episode_end"][*runs, batch.episode] = batch.start + episode_steps - 1
        # Steps after an alarm count only in the episode of a series' first alarm, which
        # the scheduler keeps advancing. So the count does not depend on the block size.
        counted_steps = np.where(batch.quiet, steps, episode_steps)
        monitored = batch.start + counted_steps - arrays["m"][runs]
        arrays["n_monitored"][runs] = np.maximum(arrays["n_monitored"][runs], monitored)
        if not block.k and "median_alarm_time" in arrays:  # a renewal begins afresh
            arrays["median_alarm_time"][0, batch.series[batch.quiet]] = NEVER

    def _last_gap(self, point: int, block: Advanced, paths: Paths) -> None:
        """Record the gap in the last row that each member's episode has monitored."""
        if paths.gap is None:
            return
        series = block.batch.series
        last_gap = self.arrays["last_gap"]
        counts = block.counts
        if counts is None:
            last_gap[point, series] = paths.gap[:, -1]
        else:
            members = np.flatnonzero(counts)
            last_gap[point, series[members]] = paths.gap[members, counts[members] - 1]

    def _crossings(self, point: int, block: Advanced, paths: Paths) -> None:
        """Record each run's first crossing, even if it is inside the tolerance band."""
        crossed = paths.detector >= paths.boundary
        if block.counts is not None:
            crossed &= np.arange(block.n) < block.counts[:, None]
        in_block = _first_rows(crossed, block.batch.start + block.k)
        earliest = self.arrays["crossing_time"]
        runs = point, block.batch.series
        earliest[runs] = np.minimum(earliest[runs], in_block)

    def _alarms(self, point: int, block: Advanced, rows: Rows) -> None:
        """Record a block's alarms for their episodes and, if first, for their runs."""
        steps = block.alarm_steps[point]
        is_new = steps > block.k
        if not np.count_nonzero(is_new):
            return
        if block.n_real is not None:
            is_new &= steps <= block.k + block.n_real
        batch = block.batch
        paths = block.paths[point]
        members = np.flatnonzero(is_new)
        cells = members, steps[members] - block.k - 1

        facts = {"status": np.full(len(members), "alarm", dtype=object)}
        facts["alarm_time"] = batch.start[members] + steps[members] - 1
        if paths.alarm_probability is not None:
            facts["probability_at_alarm"] = paths.alarm_probability[cells]
        if paths.gap is not None:
            facts["gap_at_alarm"] = paths.gap[cells]
        if paths.signs:
            reasons = [
                alarm_reason(block, rows, point, member) for member in members.tolist()
            ]
            facts["reason"] = np.array(reasons, dtype=object)

        series = batch.series[members]
        episodes = batch.episode[members]
        is_first_alarm = batch.quiet[members]
        for name, values in facts.items():
            self.arrays[name][point, series[is_first_alarm]] = values[is_first_alarm]
            if self.policy.has_episodes:
                self.arrays[f"episode_{name}"][0, series, episodes] = values

    def _failure(self, failed: Failed, rows: Rows) -> None:
        """Record that a series, or one of its later episodes, could not be run."""
        results = self.results
        series, error, opening = failed
        if opening is None:
            results.erase(series, keep=ROW_COUNTS)
            results.fail(series, rows.labels[series], error)
        else:  # the earlier episodes stand, and so does the run's status
            results.fail(series, rows.labels[series], error, points=[])
            self._episode(
                series, opening.episode, opening.start, opening.m, error.status
            )


def _first_rows(mask: Bools, first_row: Ints) -> Ints:
    """Return the row of each member's first True in a block, or `NEVER` without one."""
    return np.where(mask.any(axis=1), first_row + mask.argmax(axis=1), NEVER)


def _checksums(results: Results, rows: Rows) -> Floats:
    """Return a checksum of each alarmed run's rows, so `diagnose` can verify them."""
    checksums = np.full(results["status"].shape, np.nan)
    for point, series in np.argwhere(results["status"] == "alarm").tolist():
        run = point, series
        n_rows = results["m"][run] + results["n_monitored"][run]
        checksums[run] = checksum(rows.values[:, series, :n_rows], results["beta"][run])
    return checksums


def _first_line_gaps(results: Results, rows: Rows) -> Floats:
    """Return each run's last gap, measured from its line before any renewals.

    That is the line of its first episode or, after a restart, of the latest restart.
    """
    episodes = Episodes.of_results(results)
    gaps = np.full(results["status"].shape, np.nan)
    # With episodes a job has one sweep point, so each run is a series.
    for series in np.flatnonzero(np.isin(results["status"][0], RAN)).tolist():
        made = episodes.made(series)
        restarts = [
            episode
            for before, episode in itertools.pairwise(made)
            if episodes.has_alarm[series, before]
        ]
        first = max(restarts, default=0)
        latest = made[-1]
        row = episodes.end[series, latest]
        if row == NEVER:  # the latest line has monitored no row yet
            row = episodes.start[series, latest] - 1
        # The seasonal effects, which these values still hold, cancel in the difference.
        values = rows.values[:, series, [row]]
        from_first = episodes.gaps(series, first, values, row).item()
        from_latest = episodes.gaps(series, latest, values, row).item()
        gaps[0, series] = results["last_gap"][0, series] + (from_first - from_latest)
    return gaps


def completed(results: Results, rows: Rows) -> Results:
    """Return the results with what is known only once all rows have been monitored.

    This adds observed y, the suspect rows and the checksums, and turns the row numbers
    in the arrays of dates into ordinals.
    """
    ran = np.isin(results["status"], RAN)
    arrays = results.arrays | suspect_rows(rows, results, ran)
    if "residual" in arrays:
        observed = rows.values[0]
        if not ran.all():
            observed = np.where(ran[..., None], observed, np.nan)
        arrays["observed"] = np.broadcast_to(observed, arrays["residual"].shape)
    m = arrays["m"]
    monitored = arrays["n_monitored"]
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
