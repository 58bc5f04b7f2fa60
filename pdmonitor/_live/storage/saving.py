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
            migrations.add_surveys(state)
        if version == 4:
            migrations.keep_accepted_gaps(state)
            migrations.add_clean_scales(state)
        return state

    return container.read(path, build)


def _plain(label: Any) -> Hashable:
    """Return a label that can be stored; labels are also matched by their text."""
    if isinstance(label, tuple | list):
        return tuple(map(_plain, label))
    if label is None or isinstance(label, str | int | float | np.number):
        return label
    return str(label)


def _setup(state: LiveState) -> dict[str, Any]:
    """Return the part of the state that is fixed at calibration."""
    plan, (job,) = state.plan, state.plan.jobs
    (pipeline,), spacing = job.model.wiring.pipelines, job.model.spacing
    return {
        "call": written(plan.settings),
        "layout": _stored_layout(plan.layout),
        "variables": list(map(_plain, plan.variables)),
        "index_name": _plain(state.index_name),
        "calendar": CALENDAR.write(plan.calendar),
        "spacing": SPACING.write(spacing),
        "dimension": plan.dimension,
        "seasons": SEASONS.write(job.model.seasons),
        "slopes": forms.GIVEN_SLOPES.write(job.model.given),
        "begin": job.span[0],
        "cycle": SEASONS.write(job.model.cycle),
        "components": {
            s: container.store_component(getattr(pipeline, s)) for s in SLOTS
        },
    }


def _stored_layout(layout: Layout) -> dict[str, Hashable]:
    """Return a layout's stored form, with labels that the file can hold."""
    stored = LAYOUT.write(layout) or {}
    return {key: _plain(label) for key, label in stored.items()}


def _plan(content: dict[str, Any], offered: Sequence[Any]) -> Plan:
    layout, variables = LAYOUT.read(content["layout"]), content["variables"]
    settings = read_settings(content.get("call"), content.get("settings", {}), layout)
    chosen = {
        s: container.restore_component(content["components"][s], offered) for s in SLOTS
    }
    tolerance_band = tolerance_band_of(settings.margin, settings.direction)
    pipeline = Pipeline(
        **chosen, seed=cast(int, settings.seed), tolerance_band=tolerance_band
    )
    wiring = Wiring([pipeline], settings.draws)
    spacing = content["spacing"] and SPACING.read(content["spacing"])
    if spacing and spacing.scale == "days" and spacing.widest % 7 == 0:  # version 1
        spacing = Spacing("weeks", spacing.widest // 7)
    slopes = (
        forms.GIVEN_SLOPES.read(content["slopes"]) if content.get("slopes") else None
    )
    seasons, cycle = (_seasons(content.get(k), spacing) for k in ("seasons", "cycle"))
    calendar = CALENDAR.read(content["calendar"])
    model = model_of(settings, calendar, seasons, spacing, wiring, slopes)
    model = dataclasses.replace(model, cycle=cycle)
    span = content.get("begin", EARLIEST), NEVER
    job = Job((0,), tuple(range(len(variables))), 0, span, model)
    return Plan(settings, layout, content["dimension"], calendar, variables, [], [job])


def _seasons(stored: Any, spacing: Spacing | None) -> Seasons | None:
    if not stored:
        return None
    if isinstance(stored, int):  # version 2 stored only the number of seasons
        return Seasons.in_turn(stored, spacing)
    return SEASONS.read(stored)


def _progress(state: LiveState) -> dict[str, Any]:
    """Return the part of the state that updates change."""
    rows, width = state.rows, max(1, int(state.rows.count.max()))
    values, ordinals = rows.values[..., :width], rows.ordinals[:, :width]
    # A refused update may have left values in the unused ends of the arrays.
    if rows.count.min() < width:
        is_row = np.arange(width) < rows.count[:, None]
        values, ordinals = np.where(is_row, values, 0), np.where(is_row, ordinals, 0)
    return {
        "labels": list(map(_plain, rows.labels)),
        "names": list(map(_plain, rows.names)),
        "values": values,
        "ticks": ordinals,
        "count": rows.count,
        "starts": rows.starts,
        "records": [
            {
                "phase": str(each.phase),
                "problem": each.problem
                and (each.problem[0], _stored_text(each.problem[1])),
                "sight": forms.SENSITIVITY.write(each.sensitivity),
                "covered": forms.COVERED.write(each.covered),
                "accepted": each.accepted,
                "alarms": list(map(forms.ANNOUNCED.write, each.alarms)),
                "pending": _stored_rows(each.pending),
                "forgotten": _stored_rows(each.forgotten),
            }
            for each in state.records
        ],
        "all_pairs": state.all_pairs,
        "controls": state.controls,
        "seams": np.array(list(state.without_overlap.items()), dtype=np.int64),
        "failures": {n: _stored_text(t) for n, t in state.results.failures.items()},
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


def _stored_text(text: str) -> list[Any]:
    """Return a message as its texts, and its remedies as (action, details)."""
    return [
        each if isinstance(each, str) else (each.action, describe(each.details))
        for each in parts_of(text)
    ]


def _text(stored: Any) -> str:
    if isinstance(stored, str):  # up to version 3
        return stored
    return Message(*(p if isinstance(p, str) else remedy(p[0], *p[1]) for p in stored))


def _stored_rows(rows: History) -> tuple[Any, ...] | None:
    texts = {cell: _plain(text) for cell, text in rows.texts.items()}
    return (
        forms.HISTORY.write(rows._replace(texts=texts)) if rows.ordinals.size else None
    )


def _records(content: dict[str, Any]) -> list[Record]:
    n_variables = len(content["variables"])
    return [_record(stored, n_variables) for stored in content["records"]]


def _record(stored: dict[str, Any], n_variables: int) -> Record:
    """Rebuild one series' record. Version 3 lacks the last three keys."""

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
        accepted=stored.get("accepted", NEVER),
    )


def _restore(content: dict[str, Any], plan: Plan, records: list[Record]) -> LiveState:
    rows = Rows(
        calendar=plan.calendar,
        labels=content["labels"],
        names=content["names"],
        values=content["values"],
        ordinals=content["ticks"],
        count=content["count"],
        starts=content["starts"],
    )
    if rows.values.shape[1:] != rows.ordinals.shape or len(rows.labels) != len(
        rows.ordinals
    ):
        raise ValueError("the history is incomplete")
    scheduler = Scheduler(plan.jobs[0].model)
    for each in content["running"]:
        batch = forms.BATCH.read({"trend": scheduler.model.trend} | each["cohort"])
        wiring = scheduler.model.wiring
        keys = Engine.keys_for(wiring, batch.keys(rows.labels))
        scheduler.running.append(
            (batch, Engine(wiring, each["states"], keys, each["k"]))
        )
    scheduler.waiting = {
        series: forms.PLANNED_EPISODE.read(planned)
        for series, planned in content["waiting"].items()
    }
    arrays = content["results"]
    sizes = dict(
        zip(("point", "series", "time"), arrays["residual"].shape, strict=True)
    )
    sizes["regressor"] = len(plan.variables) - 1
    sizes["episode"] = arrays["episode_m"].shape[2] if "episode_m" in arrays else 1
    failures = {series: _text(why) for series, why in content["failures"].items()}
    return LiveState(
        plan=plan,
        index_name=content["index_name"],
        rows=rows,
        scheduler=scheduler,
        results=Results(sizes, arrays, failures),
        records=records,
        all_pairs=content.get("all_pairs", False),
        controls=content.get("controls", []),
        metadata=content["metadata"],
        without_overlap=dict(np.asarray(content.get("seams", [])).tolist()),
    )
