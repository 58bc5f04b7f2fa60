"""What ``watch`` prints about the events of a call, and about the monitor's status."""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import pdmonitor as pm
from pdmonitor._base.display import in_words, table_lines
from pdmonitor._base.text import counted, gap_text, in_series, label_text
from pdmonitor._cli.messages import Context, in_command
from pdmonitor._cli.printing import json_value

# These columns of the status are printed only under --json.
_HIDDEN_COLUMNS = ("note", "first_date", "needs_attention", "choices", "kinds")


class News(NamedTuple):
    """The events of one call, in each of the forms in which they can be printed."""

    facts: dict[str, Any]  # for --json
    lines: list[str]  # for the report
    announcements: list[str]  # for --quiet: only the lines on alarms and moves


def news(
    events: Sequence[pm.Event], result: Callable[[], xr.Dataset], is_new: bool
) -> News:
    """Describe the events of a call.

    ``result`` builds the monitor's Dataset, and is called only if that is needed.
    """
    n_rows = sum(isinstance(event, pm.Observed) for event in events)
    first_line = f"{counted(n_rows, 'new row')}."
    if is_new:
        first_line = f"Calibrated. {first_line}"
    lines = [first_line]
    announcements = []
    facts: dict[str, Any] = {
        "new_rows": n_rows,
        "new_alarms": [],
        "revisions": [],
        "moves": [],
    }
    may_be_chance = any(
        isinstance(event, pm.Alarm) and event.alarm_probability != 1 for event in events
    )
    made_by_seed = _alarms_made_by_seed(result()) if may_be_chance else set()

    for event in events:
        if isinstance(event, pm.Revised):
            entry, line = _describe_revision(event)
            facts["revisions"].append(entry)
        elif isinstance(event, pm.Alarm):
            by_seed = (str(event.series), label_text(event.time)) in made_by_seed
            entry, line = _describe_alarm(event, by_seed)
            facts["new_alarms"].append(entry)
            announcements.append(line)
        elif isinstance(event, pm.Moved):
            entry, line = _describe_move(event)
            facts["moves"].append(entry)
            announcements.append(line)
        else:
            continue
        lines.append(line)

    n_calibrations = sum(isinstance(event, pm.Calibrated) for event in events)
    if n_calibrations and not is_new:
        lines.append(f"Made {counted(n_calibrations, 'new calibration')}.")
    return News(facts, lines, announcements)


def _describe_revision(event: pm.Revised) -> tuple[dict[str, Any], str]:
    """Return the JSON entry and the line for revised values."""
    entry = {
        "series": json_value(event.series),
        "time": json_value(event.time),
        "count": event.count,
        "restated": event.restated,
        "message": event.message,
    }
    action = "Restated" if event.restated else "Kept the first vintage of"
    text = f"{event.message} {action} {counted(event.count, 'value')}."
    return entry, in_series(event.series, text)


def _describe_alarm(event: pm.Alarm, by_seed: bool) -> tuple[dict[str, Any], str]:
    """Return the JSON entry and the line for an alarm."""
    doubts = _doubts(event)
    entry = {
        "series": json_value(event.series),
        "time": json_value(event.time),
        "by_seed": by_seed,
        "gap": event.gap,
        "restated": event.restated,
        "doubts": doubts,
        "reason": event.reason,
    }
    if event.restated:
        opening = "Restated rows, seen before, give an alarm"
        verb = "was"
    else:
        opening = "New alarm"
        verb = "is"
    cause = ", made by the seed" if by_seed else ""
    line = f"{opening} at {_place(event)}{cause}. The gap {verb} {gap_text(event.gap)}."
    if event.reason:
        line += f" The alarm came because {event.reason}."
    return entry, _with_doubts(line, doubts)


def _describe_move(event: pm.Moved) -> tuple[dict[str, Any], str]:
    """Return the JSON entry and the line for a gap that has moved since its alarm."""
    doubts = _doubts(event)
    entry = {
        "series": json_value(event.series),
        "time": json_value(event.time),
        "change": event.change,
        "gap": event.gap,
        "message": event.message,
        "doubts": doubts,
    }
    opening = "Back" if event.change == "returned" else "Acknowledgement lapsed"
    line = f"{opening} at {_place(event)}. {event.message}"
    return entry, _with_doubts(line, doubts)


def _place(event: pm.Alarm | pm.Moved) -> str:
    """Return an event's date, and in a panel also its series."""
    date = label_text(event.time)
    return date if event.series is None else f"{date} in {event.series}"


def _doubts(event: pm.Alarm | pm.Moved) -> list[str]:
    """Return the doubts about the data behind an event, in the command's words."""
    return [in_command(doubt, Context.NEW_STATE) for doubt in event.doubts]


def _with_doubts(line: str, doubts: list[str]) -> str:
    return line + "".join(f" Doubt: {doubt}" for doubt in doubts)


def _alarms_made_by_seed(ds: xr.Dataset) -> set[tuple[str, str]]:
    """Return the series and date, as text, of each alarm due to the random draws."""
    panel = json.loads(ds.attrs["configuration"])["panel_dimension"]
    alarms = ds.cointmon.alarms()
    alarms = alarms[alarms["by_seed"]]
    labels = alarms[panel] if panel else [None] * len(alarms)
    return {
        (str(series), label_text(time))
        for series, time in zip(labels, alarms["alarm_time"], strict=True)
    }


def status_lines(status: pd.DataFrame, alarms: pd.DataFrame) -> list[str]:
    """Return the status table, and lines on withdrawn and acknowledged alarms."""
    slopes = status.filter(regex="^beta_").columns  # the report above gives them
    shown = status.drop(columns=[*_HIDDEN_COLUMNS, *slopes], errors="ignore")
    lines = ["", *table_lines(in_words(shown))]
    withdrawn = alarms.loc[~alarms["supported"], ["series", "time"]]
    for series, time in withdrawn.to_numpy():
        message = f"The revised data no longer support the alarm at {label_text(time)}."
        lines.append(in_series(series, message))
    n_acknowledged = alarms["acknowledged"].sum()
    if n_acknowledged:
        on_record = counted(len(alarms), "alarm")
        lines.append(f"Acknowledged: {n_acknowledged} of {on_record} on record.")
    return lines
