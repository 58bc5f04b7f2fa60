"""The warnings that ``watch`` repeats on every call, and on which --strict fails."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

import pdmonitor as pm
from pdmonitor._base.errors import listing
from pdmonitor._base.findings import Note
from pdmonitor._base.remedies import CONTROLS, Message, Remedy, remedy
from pdmonitor._base.text import label_text
from pdmonitor._cli.data.inputs import Data
from pdmonitor._cli.data.joining import is_before

_TAKING_ROWS = ("watching", "alarmed")
_RUNNING = (*_TAKING_ROWS, "finished")
_MOST_OF_A_KIND = 8  # warnings, beyond which the other series are only named


def which_series(rows: "pd.DataFrame | pd.Series[Any]") -> str:
    """Name the series in some rows of the status, unless the monitor has only one."""
    if not rows.index.name:
        return ""
    return f" in {len(rows)} series ({listing(rows.index)})"


def input_concerns(
    data: Data, status: pd.DataFrame, settings: pm.Settings
) -> list[str]:
    """Return a warning for each file that is unreadable, empty, stale or lagging."""
    concerns = list(data.concerns)
    last_seen = _last_dates_seen(data, status, settings.by)
    newest_input = pd.Series(data.last_dates, dtype=object).dropna().max()
    pairs_span_files = status.index.name == "pair" and len(data.last_dates) > 1
    for name, last_date in data.last_dates.items():
        seen = last_seen
        if pairs_span_files:  # other pairs may trade on this file's days off
            labels = _pairs_using(set(data.columns[name]), settings.pairs)
            seen = last_seen[last_seen.index.isin(labels)]
        if pd.isna(last_date):
            concerns.append(
                f"{name} has no complete row, so nothing new is being monitored."
            )
        elif seen.count() and is_before(last_date, seen.max()):
            message = (
                f"{name} ends at {label_text(last_date)}, before the rows already "
                f"seen, which run to {label_text(seen.max())}. Check the download; if "
                "those rows were wrong, remove them with --forget."
            )
            if pairs_span_files:
                message += " If it has ended, use --retire and leave it out."
            concerns.append(message)
        elif last_date < newest_input:
            concerns.append(
                f"{name} lags behind: it ends at {label_text(last_date)}, and another "
                f"input at {label_text(newest_input)}. What needs it is not being "
                "monitored."
            )
    return concerns


def _last_dates_seen(
    data: Data, status: pd.DataFrame, by: Hashable
) -> "pd.Series[Any]":
    """Return the monitor's last date for each series that the files should reach."""
    last_dates = status.loc[status["status"] != "retired", "last_date"]
    if by is None:
        return last_dates
    # A download may hold only some of a panel's series.
    labels = [str(label) for label in data.frame[by].unique()]
    is_in_files = last_dates.index.map(str).isin(labels)
    return last_dates[is_in_files] if is_in_files.any() else last_dates


def _pairs_using(columns: set[Any], pairs: Any) -> list[str]:
    """Return the labels of the pairs that have one of some columns on either side."""
    return [f"{y}~{x}" for y, x in pairs if y in columns or x in columns]


def end_concerns(data: Data, status: pd.DataFrame) -> list[str]:
    """Return a warning if --end has kept the newest rows from a watched series."""
    if not (status["status"] == "watching").any():
        return []
    newest = data.frame.index.max()
    if pd.notna(newest) and is_before(status["last_date"].max(), newest):
        return [f"--end leaves the rows to {label_text(newest)} unmonitored."]
    return []


def series_concerns(status: pd.DataFrame) -> list[str]:
    """Return each reason why some series are not being watched."""
    if (status["status"] == "retired").all():
        return ["Every series is retired, so nothing is being monitored."]
    troubled = status[status["needs_attention"]]
    is_running = troubled["status"].isin(_RUNNING)
    is_at_horizon = is_running & troubled["steps_left"].eq(0).fillna(False)
    concerns = []
    if is_at_horizon.any():
        concerns.append(
            f"The horizon is reached{which_series(troubled[is_at_horizon])}, so later "
            "rows are not being monitored. Start a new --state, with --renew and "
            "--restart to go on by itself."
        )
    concerns += _by_cause("Monitoring is not being run", troubled[~is_running])
    concerns += _by_cause("Check the data", troubled[is_running & ~is_at_horizon])
    concerns += _lag_concerns(status)
    return concerns


def _lag_concerns(status: pd.DataFrame) -> list[str]:
    """Return a warning if series that are otherwise sound end before the others."""
    sound = status[status["status"].isin(_TAKING_ROWS) & ~status["needs_attention"]]
    if sound.empty:
        return []
    newest = status.loc[status["status"] != "retired", "last_date"].max()
    behind = sound[sound["last_date"] < newest]
    if behind.empty:
        return []
    return [
        f"The data lag behind{which_series(behind)}, as far back as "
        f"{label_text(behind['last_date'].min())}. If a series has ended, stop "
        "watching it with --retire."
    ]


def _by_cause(opening: str, troubled: pd.DataFrame) -> list[str]:
    """Return one warning for each distinct cause among some rows of the status."""
    warnings: list[str] = []
    for groups in _group_by_cause(troubled):
        for rows in groups[:_MOST_OF_A_KIND]:
            alike = troubled.iloc[rows]
            note = _shared_note(alike["note"].tolist())
            warnings.append(Message(f"{opening}{which_series(alike)}. ", note))
        other_rows = [row for rows in groups[_MOST_OF_A_KIND:] for row in rows]
        if other_rows:
            others = which_series(troubled.iloc[other_rows])
            warnings.append(
                f"{opening}{others} too, for the same kind of reason. --json gives the "
                "note on each."
            )
    return warnings


def _group_by_cause(troubled: pd.DataFrame) -> list[list[list[int]]]:
    """Group the positions of some rows of the status, on two levels.

    The outer groups have the same kinds of finding. Within each, the inner groups have
    the same findings, apart from the series in their advice, so that they can share one
    warning. Only findings that need attention count.
    """
    by_kinds: dict[Hashable, dict[Hashable, list[int]]] = {}
    for row, (status, note) in enumerate(troubled[["status", "note"]].to_numpy()):
        phase = "running" if status in _RUNNING else status
        causes = _causes(note)
        kinds = tuple(finding.kind for finding in causes.findings)
        texts = tuple(map(_without_series, causes.parts))
        by_texts = by_kinds.setdefault((phase, kinds), {})
        by_texts.setdefault(texts, []).append(row)
    return [list(by_texts.values()) for by_texts in by_kinds.values()]


def _causes(note: Note) -> Note:
    """Return the part of a note that needs attention."""
    return Note.of(finding for finding in note.findings if finding.needs_attention)


def _without_series(part: str | Remedy) -> Hashable:
    """Return a part of a message as it would be for any series."""
    if not isinstance(part, Remedy):
        return part
    if part.action in CONTROLS:
        return Remedy(part.action)
    return repr(part)  # its details may be lists


def _shared_note(notes: list[Note]) -> str:
    """Return the note for some series with the same causes, and advice for all."""
    if len(notes) == 1:
        return notes[0]
    # The other findings in a note are about its own series alone, and are left out.
    parts_by_series = [_causes(note).parts for note in notes]
    return Message(*map(_for_all_series, zip(*parts_by_series, strict=True)))


def _for_all_series(parts: tuple[Any, ...]) -> str | Remedy:
    """Merge the part that stands at one place in each of some series' notes."""
    first: str | Remedy = parts[0]
    if not (isinstance(first, Remedy) and first.action in CONTROLS):
        return first
    if first.action == "forget":
        details = (part.details for part in parts)
        rows = [f"{label}@{date}" for dates, label in details for date in dates]
        return remedy("forget", rows)
    labels = dict.fromkeys(label for part in parts for label in part.details)
    return remedy(first.action, *labels)
