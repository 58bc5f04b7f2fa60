"""What each command does, as calls on the library."""

import argparse
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from pdmonitor import _accessors as _accessors
from pdmonitor._calls import backtest, monitor
from pdmonitor._cli import output
from pdmonitor._cli.joining import Joined, join
from pdmonitor._cli.parser import ALARM, NO_ALARM, READING, SWEEPABLE
from pdmonitor._errors import InputError, check_number
from pdmonitor._events import Alarm, Event, Finished, Observed
from pdmonitor._files import check_writable
from pdmonitor._frames.calendar import label_text
from pdmonitor._live.calibration import calibrate
from pdmonitor._live.monitor import Monitor
from pdmonitor._run import presets
from pdmonitor._tables.reader import read_table
from pdmonitor._tables.structure import same_name
from pdmonitor.datasets import crude

_SINGLE = ("y", "by", "draws", "missing", "correction", "restart")


def demo(arguments: argparse.Namespace) -> int:
    """Monitor WTI against Brent."""
    output.check_destinations(arguments)
    ds = monitor(crude(), y="WTI", x="Brent", start="2005-01")
    output.save(ds, arguments)
    output.report(ds, arguments, {}, ["Monthly crude oil prices, from the US EIA."])
    return NO_ALARM


def run(arguments: argparse.Namespace) -> int:
    """Replay files."""
    output.check_destinations(arguments)
    settings = _settings(arguments)
    joined = _read(arguments, settings)
    ds = backtest(joined.frame, **settings)
    output.save(ds, arguments)
    output.report(ds, arguments, {"dropped_rows": joined.dropped}, _join_lines(joined))
    return NO_ALARM


def watch(arguments: argparse.Namespace) -> int:
    """Take the new rows of files, under a lock on the state."""
    output.check_destinations(arguments)
    check_number("--wait", arguments.wait, 0)
    state = check_writable(arguments.state)
    try:
        with FileLock(f"{state}.lock", timeout=arguments.wait):
            is_new = not state.exists()
            events: list[Event] = []
            settings = _settings(arguments)
            if is_new:
                if "y" not in settings or "x" not in settings:
                    raise InputError(
                        f"There is no {state} yet, so --y and --x are needed."
                    )
                joined = _read(arguments, settings)
                live = calibrate(joined.frame, **settings, listeners=[events.append])
            else:
                live = Monitor.load(state)
                settings = _as_saved(live, settings)
                joined = _read(arguments, settings)
                events = live.update(_arrived(live, joined.frame, settings))
            ds = live.result()
            output.save(ds, arguments)
            # Last, so that a call that fails has consumed no alarm.
            if is_new or events:
                live.save(state)
    except Timeout:
        raise InputError(
            f"Another call is using {arguments.state}. Try later, or raise --wait."
        ) from None
    facts, lines = _news(events, is_new)
    facts |= {"alarmed": live.alarmed, "dropped_rows": joined.dropped}
    output.report(ds, arguments, facts, _join_lines(joined) + lines)
    return ALARM if live.alarmed else NO_ALARM


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that were given; one value makes no sweep."""
    given = vars(arguments)
    settings = {name: given[name] for name in _SINGLE if given.get(name) is not None}
    for name in ("x", *SWEEPABLE):
        if (values := given[name]) is not None:
            settings[name] = values[0] if len(values) == 1 else values
    return settings


def _read(arguments: argparse.Namespace, settings: dict[str, Any]) -> Joined:
    if len(set(arguments.files)) < len(arguments.files):
        raise InputError("A file is given twice. Name each once.")
    names = (*READING, "header", "dayfirst", "na_values")
    options = {name: getattr(arguments, name) for name in names}
    tables = {}
    for path in arguments.files:
        is_workbook = path.lower().endswith((".xlsx", ".xls", ".xlsm"))
        alone = len(arguments.files) == 1
        options["sheet"] = arguments.sheet if is_workbook or alone else None
        tables[path] = read_table(path, **options)
    sets = [each if isinstance(each, list) else [each] for each in settings["x"]]
    wanted = dict.fromkeys([settings["y"], *(name for each in sets for name in each)])
    return join(tables, list(wanted), settings.get("by"))


def _join_lines(joined: Joined) -> list[str]:
    if not joined.dropped:
        return []
    each = ", ".join(f"{count:,} from {path}" for path, count in joined.dropped.items())
    return [
        f"Joined the files on their dates: {len(joined.frame):,} rows "
        f"kept, {sum(joined.dropped.values()):,} dropped ({each})."
    ]


def _as_saved(live: Monitor, given: dict[str, Any]) -> dict[str, Any]:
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


def _arrived(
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


def _news(events: list[Event], is_new: bool) -> tuple[dict[str, Any], list[str]]:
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
