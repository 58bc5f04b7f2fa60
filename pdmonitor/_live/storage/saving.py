"""A live monitor's state as the content of a file, and back."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np

from pdmonitor._base.files import PathLike
from pdmonitor._base.remedies import Message, parts_of, remedy
from pdmonitor._core.contract import SLOTS
from pdmonitor._core.engine import Engine
from pdmonitor._core.wiring import Pipeline, Wiring
from pdmonitor._driver.results import DIMENSIONS, Results
from pdmonitor._driver.scheduler import Scheduler
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.seasons import Seasons
from pdmonitor._frames.sources import Layout
from pdmonitor._frames.spacing import Spacing
from pdmonitor._frames.stored import CALENDAR, LAYOUT, SEASONS, SPACING
from pdmonitor._live.history import History
from pdmonitor._live.series import Phase, Record
from pdmonitor._live.state import LiveState
from pdmonitor._live.storage import container, forms, migrations
from pdmonitor._run.configuration import describe, read_settings, written
from pdmonitor._run.plan import Job, Plan, model_of
from pdmonitor._run.presets import tolerance_band_of


def save(state: LiveState, path: PathLike) -> None:
    """Write a state in the present format."""
    container.write(path, _setup(state) | _progress(state))


def load(path: PathLike, components: Sequence[Any]) -> LiveState:
    """Read a state of any format."""

    def build(version: int, content: dict[str, Any]) -> LiveState:
        plan = _plan(content, components)
        if version == 1:
            state = migrations.restore_version1(content, plan)
        elif version == 2:
            state = _restore(content, plan, migrations.records_of_version2(content))
        else:
            state = _restore(content, plan, _records(content))
        if version < 4:
            migrations.add_arrays(state)
        if version < 3:
            migrations.add_gaps(state)
        if version < 4:
            migrations.add_data_checks(state)
        if version == 4:
            migrations.keep_accepted_gaps(state)
            migrations.add_clean_scales(state)
        return state

    return container.read(path, build)


def _storable(label: Any) -> Hashable:
    """Return a label that can be stored; labels are also matched by their text."""
    if isinstance(label, tuple | list):
        return tuple(map(_storable, label))
    if label is None or isinstance(label, str | int | float | np.number):
        return label
    return str(label)


def _setup(state: LiveState) -> dict[str, Any]:
    """Return the part of the state that is fixed at calibration."""
    plan = state.plan
    (job,) = plan.jobs
    (pipeline,) = job.model.wiring.pipelines
    return {
        "call": written(plan.settings),
        "layout": _stored_layout(plan.layout),
        "variables": list(map(_storable, plan.variables)),
        "index_name": _storable(state.index_name),
        "calendar": CALENDAR.write(plan.calendar),
        "spacing": SPACING.write(job.model.spacing),
        "dimension": plan.dimension,
        "seasons": SEASONS.write(job.model.seasons),
        "slopes": forms.GIVEN_SLOPES.write(job.model.given),
        "begin": job.span[0],
        "cycle": SEASONS.write(job.model.cycle),
        "components": {
            slot: container.store_component(getattr(pipeline, slot)) for slot in SLOTS
        },
    }


def _stored_layout(layout: Layout) -> dict[str, Hashable]:
    """Return a layout's stored form, with labels that the file can hold."""
    stored = LAYOUT.write(layout) or {}
    return {key: _storable(label) for key, label in stored.items()}


def _plan(content: dict[str, Any], offered: Sequence[Any]) -> Plan:
    """Rebuild the part of the state that `_setup` stores."""
    layout = LAYOUT.read(content["layout"])
    variables = content["variables"]
    settings = read_settings(content.get("call"), content.get("settings", {}), layout)
    components = {
        slot: container.restore_component(content["components"][slot], offered)
        for slot in SLOTS
    }
    tolerance_band = tolerance_band_of(settings.margin, settings.direction)
    pipeline = Pipeline(
        **components, seed=cast(int, settings.seed), tolerance_band=tolerance_band
    )
    wiring = Wiring([pipeline], settings.draws)
    spacing = _spacing(content["spacing"])
    slopes = None
    if content.get("slopes"):
        slopes = forms.GIVEN_SLOPES.read(content["slopes"])
    seasons = _seasons(content.get("seasons"), spacing)
    cycle = _seasons(content.get("cycle"), spacing)
    calendar = CALENDAR.read(content["calendar"])
    model = model_of(settings, calendar, seasons, spacing, wiring, slopes)
    model = dataclasses.replace(model, cycle=cycle)
    span = content.get("begin", EARLIEST), NEVER
    job = Job((0,), tuple(range(len(variables))), 0, span, model)
    return Plan(settings, layout, content["dimension"], calendar, variables, [], [job])


def _spacing(stored: Any) -> Spacing | None:
    if not stored:
        return None
    spacing = SPACING.read(stored)
    # Version 1 stored a spacing of weeks in days.
    if spacing.scale == "days" and spacing.widest % 7 == 0:
        return Spacing("weeks", spacing.widest // 7)
    return spacing


def _seasons(stored: Any, spacing: Spacing | None) -> Seasons | None:
    if not stored:
        return None
    if isinstance(stored, int):  # version 2 stored only the number of seasons
        return Seasons.in_turn(stored, spacing)
    return SEASONS.read(stored)


def _progress(state: LiveState) -> dict[str, Any]:
    """Return the part of the state that updates change."""
    rows = state.rows
    width = max(1, int(rows.count.max()))
    values = rows.values[..., :width]
    ordinals = rows.ordinals[:, :width]
    # A refused update may have left values in the unused ends of the arrays.
    if rows.count.min() < width:
        is_row = np.arange(width) < rows.count[:, None]
        values = np.where(is_row, values, 0)
        ordinals = np.where(is_row, ordinals, 0)
    return {
        "labels": list(map(_storable, rows.labels)),
        "names": list(map(_storable, rows.names)),
        "values": values,
        "ticks": ordinals,
        "count": rows.count,
        "starts": rows.starts,
        "records": [_stored_record(record) for record in state.records],
        "all_pairs": state.all_pairs,
        "controls": state.controls,
        "seams": np.array(list(state.without_overlap.items()), dtype=np.int64),
        "failures": {
            series: _stored_text(cause)
            for series, cause in state.results.failures.items()
        },
        "results": {
            name: values[..., :width] if "time" in DIMENSIONS[name] else values
            for name, values in state.results.arrays.items()
        },
        "running": [
            {
                "cohort": forms.BATCH.write(batch),
                "k": engine.k,
                "states": engine.states,
            }
            for batch, engine in state.scheduler.running
        ],
        "waiting": {
            series: forms.PLANNED_EPISODE.write(planned)
            for series, planned in state.scheduler.waiting.items()
        },
        "metadata": state.metadata,
    }


def _stored_record(record: Record) -> dict[str, Any]:
    problem = None
    if record.problem:
        status, cause = record.problem
        problem = status, _stored_text(cause)
    return {
        "phase": str(record.phase),
        "problem": problem,
        "sight": forms.SENSITIVITY.write(record.sensitivity),
        "covered": forms.COVERED.write(record.covered),
        "accepted": record.accepted_until,
        "alarms": [forms.ANNOUNCED.write(alarm) for alarm in record.alarms],
        "pending": _stored_rows(record.pending),
        "forgotten": _stored_rows(record.forgotten),
    }


def _stored_text(text: str) -> list[Any]:
    """Return a message as a list of its texts and its remedies' (action, details)."""
    return [
        part if isinstance(part, str) else (part.action, describe(part.details))
        for part in parts_of(text)
    ]


def _text(stored: Any) -> str:
    """Rebuild the message that `_stored_text` stores."""
    if isinstance(stored, str):  # up to version 3
        return stored
    parts: list[object] = []
    for part in stored:
        if isinstance(part, str):
            parts.append(part)
        else:
            action, details = part
            parts.append(remedy(action, *details))
    return Message(*parts)


def _stored_rows(rows: History) -> tuple[Any, ...] | None:
    if not rows.ordinals.size:
        return None
    texts = {cell: _storable(text) for cell, text in rows.texts.items()}
    return forms.HISTORY.write(rows._replace(texts=texts))


def _records(content: dict[str, Any]) -> list[Record]:
    n_variables = len(content["variables"])
    return [_record(stored, n_variables) for stored in content["records"]]


def _record(stored: dict[str, Any], n_variables: int) -> Record:
    """Rebuild one series' record. Version 3 lacks "sight", "covered" and "accepted"."""

    def rows(key: str) -> History:
        if stored[key] is None:
            return History.empty(n_variables)
        return forms.HISTORY.read(stored[key])

    problem = stored["problem"]
    if problem is not None:
        status, why = problem
        problem = status, _text(why)
    sensitivity = stored.get("sight")
    covered = stored.get("covered")
    return Record(
        pending=rows("pending"),
        forgotten=rows("forgotten"),
        phase=Phase(stored["phase"]),
        problem=problem,
        alarms=tuple(map(forms.ANNOUNCED.read, stored["alarms"])),
        sensitivity=forms.SENSITIVITY.read(sensitivity) if sensitivity else None,
        covered=forms.COVERED.read(covered) if covered else None,
        accepted_until=stored.get("accepted", NEVER),
    )


def _restore(content: dict[str, Any], plan: Plan, records: list[Record]) -> LiveState:
    """Rebuild the state from a file of version 2 or later."""
    rows = _rows(content, plan)
    return LiveState(
        plan=plan,
        index_name=content["index_name"],
        rows=rows,
        scheduler=_scheduler(content, plan, rows.labels),
        results=_results(content, plan),
        records=records,
        all_pairs=content.get("all_pairs", False),
        controls=content.get("controls", []),
        metadata=content["metadata"],
        without_overlap=dict(np.asarray(content.get("seams", [])).tolist()),
    )


def _rows(content: dict[str, Any], plan: Plan) -> Rows:
    rows = Rows(
        calendar=plan.calendar,
        labels=content["labels"],
        names=content["names"],
        values=content["values"],
        ordinals=content["ticks"],
        count=content["count"],
        starts=content["starts"],
    )
    shapes_agree = rows.values.shape[1:] == rows.ordinals.shape
    if not shapes_agree or len(rows.labels) != len(rows.ordinals):
        raise ValueError("the history is incomplete")
    return rows


def _scheduler(content: dict[str, Any], plan: Plan, labels: list[Any]) -> Scheduler:
    model = plan.jobs[0].model
    scheduler = Scheduler(model)
    for running in content["running"]:
        # Before version 4, a batch had no trend of its own.
        batch = forms.BATCH.read({"trend": model.trend} | running["cohort"])
        keys = Engine.keys_for(model.wiring, batch.keys(labels))
        engine = Engine(model.wiring, running["states"], keys, running["k"])
        scheduler.running.append((batch, engine))
    scheduler.waiting = {
        series: forms.PLANNED_EPISODE.read(planned)
        for series, planned in content["waiting"].items()
    }
    return scheduler


def _results(content: dict[str, Any], plan: Plan) -> Results:
    arrays = content["results"]
    n_points, n_series, n_rows = arrays["residual"].shape
    sizes = {
        "point": n_points,
        "series": n_series,
        "time": n_rows,
        "regressor": len(plan.variables) - 1,
        "episode": arrays["episode_m"].shape[2] if "episode_m" in arrays else 1,
    }
    failures = {series: _text(why) for series, why in content["failures"].items()}
    return Results(sizes, arrays, failures)
