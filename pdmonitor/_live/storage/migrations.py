"""Converting the states that earlier releases saved."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pdmonitor._base.errors import SeriesError
from pdmonitor._base.types import Floats, State
from pdmonitor._core import states
from pdmonitor._core.adapters import Stepwise
from pdmonitor._core.calibration import (
    Fit,
    after_estimator,
    fit_of,
    fitted_line,
    with_boundary,
)
from pdmonitor._core.engine import Engine, Paths
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._core.states import one_each
from pdmonitor._core.tolerance_band import calibration_gaps, monitored_gaps
from pdmonitor._driver.batch import Batch, merged
from pdmonitor._driver.choices import advised
from pdmonitor._driver.holes import holes, longest_steps
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.recorder import Recorder
from pdmonitor._driver.repairs import repairs
from pdmonitor._driver.results import EPISODE_ESTIMATES, PATHS, RAN
from pdmonitor._driver.sampling import sample_of
from pdmonitor._driver.scheduler import Advanced, Opened
from pdmonitor._driver.screening import with_seasons
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._live import sensitivity
from pdmonitor._live.following import covered_now
from pdmonitor._live.history import History
from pdmonitor._live.series import AnnouncedAlarm, Phase, Record
from pdmonitor._live.state import LiveState
from pdmonitor._live.storage import forms
from pdmonitor._run.plan import Plan, usual_cycle
from pdmonitor.boundaries import WagnerWiedBoundary

# Version 4 asked for attention at a gap of this many standard deviations.
_VERSION4_FAR_GAP = 15


def restore_version1(content: dict[str, Any], plan: Plan) -> LiveState:
    """Open version 1, which kept each series by itself.

    Every component goes on from where it was saved.
    """
    stored = content["series"]
    empty = LiveState.empty(plan, content["index_name"])
    labels = [each["label"] for each in stored]
    names: list[Any] = list(plan.layout.pairs) or [plan.variables] * len(stored)
    rows = empty.rows.with_series(labels, names)
    rows = rows.draft(max(len(each.get("ticks", ())) for each in stored))
    state = replace(
        empty,
        rows=rows,
        results=plan.blank_results(*rows.ordinals.shape),
        records=[Record.new(len(plan.variables))] * len(stored),
        metadata={"reading": content["reading"]} if content.get("reading") else {},
    )
    for series, each in enumerate(stored):
        state.results["m"][0, series] = each["m"]
        if "status" in each:
            state.results["status"][0, series] = each["status"]
            error = SeriesError("It could not be calibrated.", each["status"])
            state.records[series] = state.records[series].fail(error)
        else:
            _restore_series(state, series, each)
    running = np.array(["status" not in each for each in stored])
    rows.starts[~running] = rows.starts[running].max()
    state.scheduler.running = merged(state.scheduler.running)
    return state


def _restore_series(state: LiveState, series: int, stored: dict[str, Any]) -> None:
    """Restore the rows, engine and results of one running series of version 1."""
    model = state.scheduler.model
    m = stored["m"]
    ordinals = stored["ticks"]
    if len(ordinals) != len(stored["table"]) or len(ordinals) < m:
        raise ValueError("the history is incomplete")
    # The table has a column for y and each x, and then one for each path.
    values, paths = np.split(stored["table"].T[:, None], [len(state.plan.variables)])
    state.rows.append(np.array([series]), ordinals, values)
    state.rows.starts[series] = ordinals[m - 1] + 1
    incomplete = np.array(stored["incomplete"], dtype=np.int64)
    pending = History(incomplete, np.full((len(values), len(incomplete)), np.nan), {})
    record = state.records[series]._replace(pending=pending).resume()
    state.records[series] = record

    batch = Batch.of({series: PlannedEpisode(0, m)}, model.policy.horizon)
    batch.trend = model.trend
    states = stored["states"]
    for name, form in model.wiring.forms.items():
        if isinstance(form, Stepwise) and name in states:
            states[name]["series"] = one_each(states[name]["series"])
    keys = Engine.keys_for(model.wiring, batch.keys(state.rows.labels))
    engine = Engine(model.wiring, states, keys, len(ordinals) - m)
    state.scheduler.running.append((batch, engine))

    y, x = _y_and_x(values[..., :m])
    sample = SampleBlock(y, x, model.trend, batch.horizon, paths[0, :, :m])
    _add_p_values(sample, engine, paths[:, :, m:])
    recorder = Recorder(state.results, model)
    recorder.record(Opened(batch, [_fit(sample, engine)]), state.rows)
    if engine.k:
        kept: dict[str, Any] = {
            name: path[:, m:]
            for name, path in zip(PATHS, paths, strict=False)  # version 1 lacks "gap"
            if name in state.results.arrays
        }
        alarm_steps = engine.alarm_step()
        advanced = Advanced(batch, 0, engine.k, [Paths(**kept)], [alarm_steps])
        recorder.record(advanced, state.rows)
        alarm_step = int(alarm_steps[0])
        if alarm_step:
            ordinal = int(ordinals[m + alarm_step - 1])
            state.records[series] = record._replace(
                alarms=(AnnouncedAlarm(ordinal, ordinal),)
            )


def _y_and_x(values: Floats) -> tuple[Floats, Floats]:
    """Split (variable, series, row) values into y and (series, regressor, row) x."""
    return values[0], values[1:].swapaxes(0, 1)


def _add_p_values(sample: SampleBlock, engine: Engine, paths: Floats) -> None:
    """Give a Wagner-Wied monitor the p-values that it lacked. Its threshold stays."""
    (pipeline,) = engine.wiring.pipelines
    (names,) = engine.wiring.stages
    if not isinstance(pipeline.boundary, WagnerWiedBoundary):
        return
    form = engine.wiring.forms[names.boundary]
    seen = replace(sample, upstream=pipeline.upstream, long_run_variance=np.ones(1))
    boundary_state = form.calibrate_block(seen)
    if form is pipeline.boundary:
        boundary_state |= engine.states[names.boundary]
    if names.boundary in engine.wiring.with_p_values:
        engine.states[names.boundary] = boundary_state
        if engine.k:
            peak = np.maximum.accumulate(paths[PATHS.index("detector")], axis=1)
            paths[PATHS.index("p_value")] = form.p_value(boundary_state, peak)
            engine.states[names.alarm]["peak"] = peak[:, -1:]


def _fit(sample: SampleBlock, engine: Engine) -> Fit:
    """Return the estimates that an engine's stored component states hold."""
    (names,) = engine.wiring.stages
    estimate: State = engine.states[names.estimator] | {"residual": sample.residual}
    fit = fit_of(sample, sample, estimate, engine.states[names.variance])
    return with_boundary(fit, engine.states[names.boundary])


def records_of_version2(content: dict[str, Any]) -> list[Record]:
    """Gather what version 2 kept about each series in separate tables."""
    records = []
    for series, status in enumerate(content["results"]["status"][0]):
        record = Record.new(len(content["variables"]))
        if series in content["spare"]:
            pending = forms.HISTORY.read(content["spare"][series])
            record = record._replace(pending=pending)
        stored_alarms = content["alarms"].get(series, [])
        alarms = tuple(forms.ANNOUNCED.read(alarm) for alarm in stored_alarms)
        record = record._replace(alarms=alarms)
        if status in RAN:
            record = record.resume()
        else:
            why = content["failures"].get(series, "It could not be calibrated.")
            phase = Phase.FAILED if alarms else Phase.NEW
            record = record._replace(phase=phase, problem=(status, why))
        if series in content["held"]:
            status, why = content["held"][series]
            record = record.hold(SeriesError(why, status))
        records.append(record)
    return records


def add_arrays(state: LiveState) -> None:
    """Add, still blank, the result arrays that came after the state was saved."""
    for name in state.plan.blank_results(0, 0).arrays:
        state.results[name]  # reading an array creates it if it is absent


def add_gaps(state: LiveState) -> None:
    """Add the gaps, which versions 1 and 2 lacked, by fitting each line again."""
    lines = {}
    for series in state.series_run():
        for planned, stop in _episodes(state, series):
            lines[series, planned.episode] = _add_episode(state, series, planned, stop)
    model = state.scheduler.model
    for batch, engine in state.scheduler.running:
        episodes = zip(batch.series.tolist(), batch.episode.tolist(), strict=True)
        values = batch.values(model, state.rows, -batch.m, batch.m + engine.k)
        y, x = _y_and_x(values)
        m = batch.m
        line = states.join([lines[each] for each in episodes])
        _, gap_state = calibration_gaps(line, y[:, :m], x[..., :m])
        monitored_gaps(gap_state, y[:, m:], x[..., m:], np.arange(1.0, engine.k + 1))
        engine.states[model.wiring.stages[0].gap] = gap_state


def add_data_checks(state: LiveState) -> None:
    """Add what version 4 introduced to check the data of each series.

    That is the notes on faulty calibrations, the holes under a trend, the sensitivities
    and the gaps that acknowledgements cover.
    """
    rows = state.rows
    (job,) = state.plan.jobs
    running = state.series_run()
    by_series = [rows.of(series)[0] for series in range(len(rows.labels))]
    ordinals = np.unique(np.concatenate(by_series))
    latest_start = rows.starts[running].max(initial=EARLIEST)
    cycle = usual_cycle(rows.calendar, ordinals, latest_start)
    model = replace(job.model, cycle=cycle)
    state.scheduler.model = model
    state.plan = replace(state.plan, jobs=[replace(job, model=model)])

    recorder = Recorder(state.results, model)
    longest = np.full(len(rows.labels), np.inf)  # by series, its batch's longest step
    horizon = model.policy.horizon
    for series in running:
        episodes = list(_episodes(state, series))
        for planned, stop in episodes:
            with contextlib.suppress(SeriesError):  # today's checks may be stricter
                batch, sample = sample_of(model, rows, series, planned, horizon)
                notes, scales = advised(model, rows, batch, sample)
                recorder.words(batch, "repair", notes)
                batch.longest_step = longest_steps(model, rows, batch, sample)
                # Each of these is a first step and a number of steps.
                calibration = 1 - batch.m, batch.m - 1
                monitoring = 0, stop - planned.start
                for step, count in (calibration, monitoring):
                    for hole in holes(model, rows, batch, step, count, None):
                        recorder.record(hole, rows)
                if batch.longest_step is not None:
                    longest[series] = batch.longest_step[0]
                # The first episode sets the benchmarks, and the last is in force.
                if planned in (episodes[0][0], episodes[-1][0]):
                    fits = [_stored_fit(state, batch, sample)]
                    opened = Opened(batch, fits, clean_scales=scales)
                    sensitivity.record_calibrations(state, [opened], ())
        record = state.records[series]
        if record.alarms and record.alarms[-1].acknowledged:
            state.records[series] = record._replace(covered=covered_now(state, series))
    if model.trend == "ct":
        for batch, _ in state.scheduler.running:
            batch.longest_step = longest[batch.series]


def keep_accepted_gaps(state: LiveState) -> None:
    """Convert the gap beyond which version 4 asked for attention.

    It was 15 standard deviations, or one beyond the margin, unless the operator had
    accepted a gap and so raised it. Only what the operator accepted is kept.
    """
    for series, record in enumerate(state.records):
        if record.sensitivity is None:
            continue
        lines = state.lines(series)
        scale = lines[-1].scale if lines else np.inf
        margin = state.tolerance_band(series).margin
        unraised = max(_VERSION4_FAR_GAP * scale, margin + scale)
        if record.sensitivity.tolerated_gap <= unraised * (1 + 1e-9):  # for rounding
            converted = record.sensitivity._replace(tolerated_gap=0.0)
            state.records[series] = record._replace(sensitivity=converted)


def add_clean_scales(state: LiveState) -> None:
    """Add the residuals' standard deviation without outliers, new in version 5."""
    model = state.scheduler.model
    rows = state.rows
    for series, record in enumerate(state.records):
        if record.sensitivity is None:
            continue
        lines = state.lines(series)
        if not lines:
            continue
        latest = lines[-1]
        planned = PlannedEpisode(latest.start - latest.m, latest.m)
        with contextlib.suppress(SeriesError):  # today's checks may be stricter
            batch, sample = sample_of(model, rows, series, planned)
            _, scales = repairs(model, rows, batch, sample)
            clean_scale = scales.without_outliers.item()
            converted = record.sensitivity._replace(clean_scale=clean_scale)
            state.records[series] = record._replace(sensitivity=converted)


def _stored_fit(state: LiveState, batch: Batch, sample: SampleBlock) -> Fit:
    """Return an episode's fit: as recorded if it is the first, and else made anew."""
    if batch.episode[0]:
        keys = batch.keys(state.rows.labels)
        _, fits = Engine.calibrate(state.scheduler.model.wiring, sample, keys)
        return fits[0]
    arrays = state.results.arrays
    recorded: dict[str, Any] = {
        name: arrays[name][0, batch.series] for name in Fit._fields if name in arrays
    }
    set_aside = recorded.get("set_aside", np.zeros((1, 1)))
    recorded["set_aside"] = set_aside[:, : batch.m]
    return Fit(**recorded)


def _episodes(state: LiveState, series: int) -> Iterator[tuple[PlannedEpisode, int]]:
    """Yield how each episode began, and the row after its last."""
    episodes = state.episodes
    for episode in episodes.made(series):
        start = int(episodes.start[series, episode])
        end = int(episodes.end[series, episode])
        m = int(episodes.m[series, episode])
        stop = start if end == NEVER else end + 1
        yield PlannedEpisode(start - m, m, episode), stop


def _add_episode(
    state: LiveState, series: int, planned: PlannedEpisode, stop: int
) -> State:
    """Record one episode's gaps, and return its line."""
    model = state.scheduler.model
    results = state.results
    first, m, episode, _ = planned
    batch = Batch.of({series: planned}, model.policy.horizon)
    batch = with_seasons(model, state.rows, replace(batch, trend=model.trend))
    values = batch.values(model, state.rows, -m, stop - first)
    y, x = _y_and_x(values)
    sample = SampleBlock(y[:, :m], x[..., :m], model.trend, batch.horizon)
    estimator = model.wiring.forms[model.wiring.stages[0].estimator]
    estimate = estimator.calibrate_block(sample)
    seen = after_estimator(sample, estimate)
    line = fitted_line(seen, estimate)
    (gaps,), _ = calibration_gaps(line, y, x)

    # A renewal calibrates on rows that were monitored, and those keep their gaps.
    path = results["gap"][0, series, first:stop]
    path[:] = np.where(np.isnan(path), gaps, path)
    results["last_gap"][0, series] = gaps[-1]
    alarm = results["alarm_time"][0, series]
    if first + m <= alarm < stop:
        results["gap_at_alarm"][0, series] = gaps[alarm - first]
    if not episode:
        results["intercept"][0, series] = line["level"][0]
    if model.policy.has_episodes:
        cell = 0, series, episode
        unused_variance = {"long_run_variance": 0, "bandwidth": 0}
        fit = fit_of(sample, seen, estimate, unused_variance)
        for name in EPISODE_ESTIMATES:
            results[f"episode_{name}"][cell] = getattr(fit, name)[0]
        alarm = results["episode_alarm_time"][cell]
        if alarm != NEVER:
            results["episode_gap_at_alarm"][cell] = gaps[alarm - first]
    return line
