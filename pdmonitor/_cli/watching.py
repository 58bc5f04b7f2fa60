"""What ``watch`` takes from a saved monitor, gives to it and says about it."""

from typing import Any

import pandas as pd

from pdmonitor._cli import output
from pdmonitor._errors import InputError
from pdmonitor._events import Alarm, Event, Finished, Observed
from pdmonitor._frames.calendar import label_text
from pdmonitor._live.monitor import Monitor
from pdmonitor._run import presets
from pdmonitor._tables.structure import same_name


def as_saved(live: Monitor, given: dict[str, Any]) -> dict[str, Any]:
    """Return the saved settings, refusing any given one that means something else."""
    reader = live._setup.reader
    saved = live._setup.settings | {"by": reader.layout.by}
    if reader.layout.kind not in ("single", "long") or reader.layout.time is not None:
        raise InputError(
            "watch needs a state made from a frame indexed by its dates, with one "
            "series or a long panel. Update this one from Python."
        )

    def pipeline(settings: dict[str, Any]) -> Any:
        chosen = {k: v for k, v in settings.items() if k in presets.PIPELINE_ARGUMENTS}
        if any(isinstance(value, dict | list) for value in chosen.values()):
            return object()  # a sweep or a component's own settings: never the same
        built, used = presets.assemble(chosen)
        return built, set(chosen).intersection(presets.SHORT_FORMS) - used

    def agrees(name: str, value: Any) -> bool:
        old = saved.get(name)
        if value == old or name == "end":
            return True
        if name in presets.PIPELINE_ARGUMENTS:
            return bool(pipeline(saved | {name: value}) == pipeline(saved))
        if name == "start" and isinstance(old, str) and isinstance(value, str):
            span = reader.calendar.span
            return span(value, name)[0] == span(old, name)[0]
        return same_name(value, old)

    for name, value in given.items():
        if not agrees(name, value):
            old = (
                "left at its default" if saved.get(name) is None else repr(saved[name])
            )
            raise InputError(
                f"--{name} {value!r} differs from the saved setting, {old}. Leave it "
                "as it was, or start afresh with another --state."
            )
    return saved | {"end": given.get("end")}


def arrived(
    live: Monitor, frame: pd.DataFrame, settings: dict[str, Any]
) -> pd.DataFrame:
    """Leave out rows after the end, and last rows still waiting for a value."""
    if (end := settings["end"]) is not None:
        calendar = live._setup.reader.calendar
        last = calendar.span(end, "end")[1]
        frame = frame[[calendar.tick(label) <= last for label in frame.index]]
    backwards = frame[::-1].reset_index(drop=True)
    complete = backwards.notna().all(axis=1)
    groups = backwards[settings["by"]] if settings["by"] else complete & False
    return frame[complete.groupby(groups, dropna=False).cummax().to_numpy()[::-1]]


def news(events: list[Event], is_new: bool) -> tuple[dict[str, Any], list[str]]:
    """Return what a call brought, as JSON values and as lines."""
    rows = sum(isinstance(event, Observed) for event in events)
    alarms = [event for event in events if isinstance(event, Alarm)]
    lines = ["Calibrated. " * is_new + f"{rows:,} new row{'s' * (rows != 1)}."]
    lines += [
        f"New alarm at {label_text(alarm.time)}"
        + ("." if alarm.series is None else f" in {alarm.series}.")
        for alarm in alarms
    ]
    if any(isinstance(event, Finished) for event in events):
        lines.append("The horizon is reached; later rows need a new --state.")
    table = pd.DataFrame(
        [(e.series, e.time) for e in alarms], columns=["series", "time"]
    )
    return {"new_rows": rows, "new_alarms": output.records(table)}, lines
