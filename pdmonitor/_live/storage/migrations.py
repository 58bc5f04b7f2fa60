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
from pdmonitor._core.engine import (
    Engine,
    Fit,
    Paths,
    after_estimator,
    fit_of,
    fitted_line,
    with_boundary,
)
from pdmonitor._core.inputs import SampleBlock
from pdmonitor._core.states import one_each
from pdmonitor._core.tolerance_band import calibration_gaps, monitored_gaps
from pdmonitor._driver.batch import Batch, merged
from pdmonitor._driver.choices import advised, repairs, sample_of
from pdmonitor._driver.holes import holes, longest_steps
from pdmonitor._driver.model import PlannedEpisode
from pdmonitor._driver.recorder import Recorder
from pdmonitor._driver.results import EPISODE_ESTIMATES, PATHS, RAN
from pdmonitor._driver.scheduler import Advanced, Opened
from pdmonitor._driver.screening import with_seasons
from pdmonitor._frames.calendar import NEVER
from pdmonitor._live import sensitivity
from pdmonitor._live.following import covered_now
from pdmonitor._live.history import History
from pdmonitor._live.series import Announced, Phase, Record
from pdmonitor._live.state import LiveState
from pdmonitor._live.storage import forms
from pdmonitor._run.plan import Plan, usual_cycle
from pdmonitor.boundaries import WagnerWiedBoundary


def restore_version1(content: dict[str, Any], plan: Plan) -> LiveState:
    """Open version 1, which kept each series by itself.

    Every component goes on from where it was saved.
    """
    stored, empty = content["series"], LiveState.empty(plan, content["index_name"])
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
    model, m, ordinals = state.scheduler.model, stored["m"], stored["ticks"]
    if len(ordinals) != len(stored["table"]) or len(ordinals) < m:
        raise ValueError("the history is incomplete")
    values, paths = np.split(stored["table"].T[:, None], [len(state.plan.variables)])
    state.rows.append(np.array([series]), ordinals, values)
    state.rows.starts[series] = ordinals[m - 1] + 1
    incomplete = np.array(stored["incomplete"], dtype=np.int64)
    pending = History(incomplete, np.full((len(values), len(incomplete)), np.nan), {})
    record = state.records[series] = (
        state.records[series]._replace(pending=pending).resume()
    )

    batch = Batch.of({series: PlannedEpisode(0, m)}, model.policy.horizon)
    batch.trend = model.trend
    states = stored["states"]
    for name, form in model.wiring.forms.items():
        if isinstance(form, Stepwise) and name in states:
            states[name]["series"] = one_each(states[name]["series"])
    keys = Engine.keys_for(model.wiring, batch.keys(state.rows.labels))
    engine = Engine(model.wiring, states, keys, len(ordinals) - m)
    state.scheduler.running.append((batch, engine))

    y, x = values[0, :, :m], values[1:, :, :m].swapaxes(0, 1)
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
        steps = [engine.alarm_step()]
        recorder.record(
            Advanced(batch, 0, engine.k, [Paths(**kept)], steps), state.rows
        )
        if step := int(steps[0][0]):
            ordinal = int(ordinals[m + step - 1])
            state.records[series] = record._replace(
                alarms=(Announced(ordinal, ordinal),)
            )


def _add_p_values(sample: SampleBlock, engine: Engine, paths: Floats) -> None:
    """Give a Wagner-Wied monitor the p-values that it lacked; its threshold stays."""
    (pipeline,), (names,) = engine.wiring.pipelines, engine.wiring.stages
    if isinstance(pipeline.boundary, WagnerWiedBoundary):
        form, states = engine.wiring.forms[names.boundary], engine.states
        seen = replace(sample, upstream=pipeline.upstream, long_run_variance=np.ones(1))
        fresh = form.calibrate_block(seen)
        if form is pipeline.boundary:
            fresh |= states[names.boundary]
        if names.boundary in engine.wiring.with_p_values:
            states[names.boundary] = fresh
            if engine.k:
                peak = np.maximum.accumulate(paths[PATHS.index("detector")], axis=1)
                paths[PATHS.index("p_value")] = form.p_value(fresh, peak)
                states[names.alarm]["peak"] = peak[:, -1:]


def _fit(sample: SampleBlock, engine: Engine) -> Fit:
    (names,) = engine.wiring.stages
    estimate: State = engine.states[names.estimator] | {"residual": sample.residual}
    fit = fit_of(sample, sample, estimate, engine.states[names.variance])
    return with_boundary(fit, engine.states[names.boundary])


def records_of_version2(content: dict[str, Any]) -> list[Record]:
    """Gather what version 2 kept about each series in separate tables."""
    records = []
    for n, status in enumerate(content["results"]["status"][0]):
        record = Record.new(len(content["variables"]))
        if n in content["spare"]:
            record = record._replace(pending=forms.HISTORY.read(content["spare"][n]))
        alarms = tuple(map(forms.ANNOUNCED.read, content["alarms"].get(n, [])))
        record = record._replace(alarms=alarms)
        if status in RAN:
            record = record.resume()
        else:
            why = content["failures"].get(n, "It could not be calibrated.")
            phase = Phase.FAILED if alarms else Phase.NEW
            record = record._replace(phase=phase, problem=(status, why))
        if n in content["held"]:
            status, why = content["held"][n]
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
    for series in filter(state.is_run, range(len(state.rows.labels))):
        for planned, stop in _episodes(state, series):
            lines[series, planned.episode] = _add_episode(state, series, planned, stop)
    model = state.scheduler.model
    for batch, engine in state.scheduler.running:
        episodes = zip(batch.series.tolist(), batch.episode.tolist(), strict=True)
        values = batch.values(model, state.rows, -batch.m, batch.m + engine.k)
        y, x, m = values[0], values[1:].swapaxes(0, 1), batch.m
        line = states.join([lines[each] for each in episodes])
        _, gap_state = calibration_gaps(line, y[:, :m], x[..., :m])
        monitored_gaps(gap_state, y[:, m:], x[..., m:], np.arange(1.0, engine.k + 1))
        engine.states[model.wiring.stages[0].gap] = gap_state


def add_surveys(state: LiveState) -> None:
    """Add the repairs, holes, sensitivities and covered gaps, which came with version 4."""
    rows, results, (job,) = state.rows, state.results, state.plan.jobs
    running = list(filter(state.is_run, range(len(rows.labels))))
    ordinals = np.unique(
        np.concatenate([rows.of(n)[0] for n in range(len(rows.labels))])
    )
    cycle = usual_cycle(rows.calendar, ordinals, rows.starts[running].max(initial=0))
    state.scheduler.model = model = replace(job.model, cycle=cycle)
    state.plan = replace(state.plan, jobs=[replace(job, model=model)])
    recorder, longest = Recorder(results, model), np.full(len(rows.labels), np.inf)
    horizon = model.policy.horizon
    for series in running:
        episodes = list(_episodes(state, series))
        for planned, stop in episodes:
            with contextlib.suppress(SeriesError):  # today's checks may be stricter
                batch, sample = sample_of(model, rows, series, planned, horizon)
                notes, scales = advised(model, rows, batch, sample)
                recorder.words(batch, "repair", notes)
                batch.longest_step = longest_steps(model, rows, batch, sample)
                for step, count in (
                    (1 - batch.m, batch.m - 1),
                    (0, stop - planned.start),
                ):
                    for hole in holes(model, rows, batch, step, count, None):
                        recorder.record(hole, rows)
                if batch.longest_step is not None:
                    longest[series] = batch.longest_step[0]
                if planned in (episodes[0][0], episodes[-1][0]):
                    fits = [_stored_fit(state, batch, sample)]
                    opened = Opened(batch, fits, clean_scales=scales)
                    sensitivity.measure(state, [opened], ())
        if (record := state.records[series]).alarms and record.alarms[-1].acknowledged:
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
        unraised = max(15 * scale, state.tolerance_band(series).margin + scale)
        if record.sensitivity.tolerated <= unraised * (1 + 1e-9):
            own = record.sensitivity._replace(tolerated=0.0)
            state.records[series] = record._replace(sensitivity=own)


def add_clean_scales(state: LiveState) -> None:
    """Add each sensitivity's standard deviation without outliers, which version 4 lacked."""
    model, rows = state.scheduler.model, state.rows
    for series, record in enumerate(state.records):
        if record.sensitivity is None or not (lines := state.lines(series)):
            continue
        planned = PlannedEpisode(lines[-1].start - lines[-1].m, lines[-1].m)
        with contextlib.suppress(SeriesError):  # today's checks may be stricter
            _, scales = repairs(model, rows, *sample_of(model, rows, series, planned))
            own = record.sensitivity._replace(scale=scales.without_outliers.item())
            state.records[series] = record._replace(sensitivity=own)


def _stored_fit(state: LiveState, batch: Batch, sample: SampleBlock) -> Fit:
    """Return an episode's fit: as recorded if it is the first, and else made anew."""
    if batch.episode[0]:
        keys = batch.keys(state.rows.labels)
        return Engine.calibrate(state.scheduler.model.wiring, sample, keys)[1][0]
    arrays = state.results.arrays
    found: dict[str, Any] = {
        k: arrays[k][0, batch.series] for k in Fit._fields if k in arrays
    }
    return Fit(
        **found | {"set_aside": found.get("set_aside", np.zeros((1, 1)))[:, : batch.m]}
    )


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
    model, results, (first, m, episode, _) = (
        state.scheduler.model,
        state.results,
        planned,
    )
    batch = Batch.of({series: planned}, model.policy.horizon)
    batch = with_seasons(model, state.rows, replace(batch, trend=model.trend))
    values = batch.values(model, state.rows, -m, stop - first)
    y, x = values[0], values[1:].swapaxes(0, 1)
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
    if first + m <= (alarm := results["alarm_time"][0, series]) < stop:
        results["gap_at_alarm"][0, series] = gaps[alarm - first]
    if not episode:
        results["intercept"][0, series] = line["level"][0]
    if model.policy.has_episodes:
        at, unused = (0, series, episode), {"long_run_variance": 0, "bandwidth": 0}
        fit = fit_of(sample, seen, estimate, unused)
        for name in EPISODE_ESTIMATES:
            results[f"episode_{name}"][at] = getattr(fit, name)[0]
        if (alarm := results["episode_alarm_time"][at]) != NEVER:
            results["episode_gap_at_alarm"][at] = gaps[alarm - first]
    return line
