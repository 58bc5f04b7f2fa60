"""What ``watch`` prints: the new events of a call, its warnings, and the status."""

import json
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

import pdmonitor as pm
from pdmonitor._base.display import in_words, table_lines
from pdmonitor._base.errors import listing
from pdmonitor._base.remedies import Message
from pdmonitor._base.text import counted, gap_text, in_series, label_text
from pdmonitor._cli import output
from pdmonitor._cli.data.inputs import Data
from pdmonitor._cli.data.joining import is_before
from pdmonitor._cli.messages import Context, in_command

_RUNNING = ("watching", "alarmed", "finished")
_MOST_OF_A_KIND = 8  # warnings, beyond which the other series are only named


def news(
    events: Sequence[pm.Event], result: Callable[[], xr.Dataset], is_new: bool
) -> tuple[dict[str, Any], list[str], list[str]]:
    """Return a call's events as JSON values and as lines, and the announcements."""
    rows = sum(isinstance(event, pm.Observed) for event in events)
    first_line = f"{counted(rows, 'new row')}."
    lines, announcements = [f"Calibrated. {first_line}" if is_new else first_line], []
    is_random = any(
        isinstance(e, pm.Alarm) and e.alarm_probability != 1 for e in events
    )
    seeded = _made_by_seed(result()) if is_random else set()
    found: dict[str, Any] = {
        "new_rows": rows,
        "new_alarms": [],
        "revisions": [],
        "moves": [],
    }
    for event in events:
        if not isinstance(event, pm.Alarm | pm.Moved | pm.Revised):
            continue
        entry = {"series": output.plain(event.series), "time": output.plain(event.time)}
        if isinstance(event, pm.Revised):
            entry |= {
                name: getattr(event, name) for name in ("count", "restated", "message")
            }
            found["revisions"].append(entry)
            done = "Restated" if event.restated else "Kept the first vintage of"
            words = f"{event.message} {done} {counted(event.count, 'value')}."
            lines.append(in_series(event.series, words))
            continue
        place = label_text(event.time) + (
            "" if event.series is None else f" in {event.series}"
        )
        doubts = [in_command(each, Context.NEW_STATE) for each in event.doubts]
        if isinstance(event, pm.Alarm):
            by_seed = (str(event.series), label_text(event.time)) in seeded
            entry |= {"by_seed": by_seed, "gap": event.gap, "restated": event.restated}
            found["new_alarms"].append(
                entry | {"doubts": doubts, "reason": event.reason}
            )
            what = (
                "Restated rows, seen before, give an alarm"
                if event.restated
                else "New alarm"
            )
            cause, verb = (
                ", made by the seed" * by_seed,
                "was" if event.restated else "is",
            )
            line = f"{what} at {place}{cause}. The gap {verb} {gap_text(event.gap)}."
            if event.reason:
                line += f" The alarm came because {event.reason}."
        else:
            entry |= {
                "change": event.change,
                "gap": event.gap,
                "message": event.message,
            }
            found["moves"].append(entry | {"doubts": doubts})
            what = "Back" if event.change == "returned" else "Acknowledgement lapsed"
            line = f"{what} at {place}. {event.message}"
        announcements.append(" Doubt: ".join([line, *doubts]))
        lines.append(announcements[-1])
    if not is_new and (count := sum(isinstance(e, pm.Calibrated) for e in events)):
        lines.append(f"Made {counted(count, 'new calibration')}.")
    return found, lines, announcements


def _made_by_seed(ds: xr.Dataset) -> set[tuple[str, str]]:
    panel = json.loads(ds.attrs["configuration"])["panel_dimension"]
    alarms = ds.cointmon.alarms()
    alarms = alarms[alarms["by_seed"]]
    series = alarms[panel] if panel else [None] * len(alarms)
    return set(
        zip(map(str, series), map(label_text, alarms["alarm_time"]), strict=True)
    )


def input_concerns(
    data: Data, status: pd.DataFrame, settings: pm.Settings
) -> list[str]:
    """Return what is wrong with the files themselves."""
    found, by = list(data.concerns), settings.by
    pairs: Any = settings.pairs
    seen = status.loc[status["status"] != "retired", "last_date"]
    if by is not None:  # a file may hold only some of the series
        here = seen.index.map(str).isin(map(str, data.frame[by].unique()))
        seen = seen[here] if here.any() else seen
    newest = pd.Series(data.last_dates, dtype=object).dropna().max()
    is_one_of_pairs = status.index.name == "pair" and len(data.last_dates) > 1
    for name, date in data.last_dates.items():
        own = seen
        if is_one_of_pairs:  # other pairs may trade on this file's days off
            columns = set(data.columns[name])
            own = seen[
                seen.index.isin([f"{y}~{x}" for y, x in pairs if {y, x} & columns])
            ]
        if pd.isna(date):
            found.append(
                f"{name} has no complete row, so nothing new is being monitored."
            )
        elif own.count() and is_before(date, own.max()):
            message = (
                f"{name} ends at {label_text(date)}, before the rows already seen, "
                f"which run to {label_text(own.max())}. Check the download; if those "
                "rows were wrong, remove them with --forget."
            )
            if is_one_of_pairs:
                message += " If it has ended, use --retire and leave it out."
            found.append(message)
        elif date < newest:
            found.append(
                f"{name} lags behind: it ends at {label_text(date)}, and another input "
                f"at {label_text(newest)}. What needs it is not being monitored."
            )
    return found


def which(rows: "pd.DataFrame | pd.Series[Any]") -> str:
    """Name the series in some rows of the status, unless the monitor has only one."""
    return f" in {len(rows)} series ({listing(rows.index)})" if rows.index.name else ""


def series_concerns(status: pd.DataFrame) -> list[str]:
    """Return each reason why some series are not being watched."""
    if (status["status"] == "retired").all():
        return ["Every series is retired, so nothing is being monitored."]
    found, troubled = [], status[status["needs_attention"]]
    running = troubled["status"].isin(_RUNNING)
    is_over = running & troubled["steps_left"].eq(0).fillna(False)
    if len(over := troubled[is_over]):
        found.append(
            f"The horizon is reached{which(over)}, so later rows are not being "
            "monitored. Start a new --state, with --renew and --restart to go on by "
            "itself."
        )
    found += _by_cause("Monitoring is not being run", troubled[~running])
    found += _by_cause("Check the data", troubled[running & ~is_over])
    watched = status[status["status"].isin(_RUNNING[:2]) & ~status["needs_attention"]]
    newest = status.loc[status["status"] != "retired", "last_date"].max()
    if len(watched) and len(behind := watched[watched["last_date"] < newest]):
        found.append(
            f"The data lag behind{which(behind)}, as far back as "
            f"{label_text(behind['last_date'].min())}. If a series has ended, stop "
            "watching it with --retire."
        )
    return found


def _by_cause(opening: str, troubled: pd.DataFrame) -> list[str]:
    """Return one warning for each distinct cause among some rows of the status.

    Series share a warning only if all that needs attention in them is the same.
    """
    by_kinds: dict[Hashable, dict[Hashable, list[int]]] = {}
    for row, (word, note) in enumerate(troubled[["status", "note"]].to_numpy()):
        causes = [finding for finding in note.findings if finding.needs_attention]
        group = word in _RUNNING or word, tuple(finding.kind for finding in causes)
        texts = tuple(finding.text for finding in causes)
        by_kinds.setdefault(group, {}).setdefault(texts, []).append(row)
    warnings: list[str] = []
    for by_texts in by_kinds.values():
        groups = list(by_texts.values())
        for rows in groups[:_MOST_OF_A_KIND]:
            alike = troubled.iloc[rows]
            warnings.append(
                Message(f"{opening}{which(alike)}. ", alike["note"].iloc[0])
            )
        others = [row for rows in groups[_MOST_OF_A_KIND:] for row in rows]
        if others:
            warnings.append(
                f"{opening}{which(troubled.iloc[others])} too, for the same kind of "
                "reason. --json gives the note on each."
            )
    return warnings


def status_lines(status: pd.DataFrame, alarms: pd.DataFrame) -> list[str]:
    """Return the status table, and any alarm that revised data have withdrawn."""
    hidden = ["note", "first_date", "needs_attention", "choices", "kinds"]
    hidden += list(status.filter(regex="^beta_").columns)  # the report above gives them
    lines = ["", *table_lines(in_words(status.drop(columns=hidden, errors="ignore")))]
    for series, time in alarms.loc[~alarms["supported"], ["series", "time"]].to_numpy():
        message = f"The revised data no longer support the alarm at {label_text(time)}."
        lines.append(in_series(series, message))
    if count := alarms["acknowledged"].sum():
        lines.append(
            f"Acknowledged: {count} of {counted(len(alarms), 'alarm')} on record."
        )
    return lines
