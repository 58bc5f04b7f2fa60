"""What the page, the workbook and a notebook all show first."""

from typing import Any, NamedTuple

import pandas as pd

from pdmonitor._base.errors import InputError, listing
from pdmonitor._base.findings import Finding, Kind
from pdmonitor._base.text import gap_text, in_series, label_text
from pdmonitor._diagnostics.check import check_result
from pdmonitor._diagnostics.diagnose import diagnose
from pdmonitor._diagnostics.monitored import Monitored
from pdmonitor._report import overview, panel_lines, story, summary, text
from pdmonitor._results import verdict
from pdmonitor._results.view import View

_LOGARITHMS = Kind("logarithms")
_LEVEL = 0.9  # of the onset's interval


class Front(NamedTuple):
    """A result in words for any reader, and the advice that is for an analyst."""

    title: str
    comment: list[str]  # its paragraphs
    verdict: list[str]
    has_alarm: bool
    remarks: list[str]
    table: pd.DataFrame  # not yet formatted
    footnotes: list[str]
    advice: list[str]


def hindsight(view: View, df: pd.DataFrame | None) -> story.Hindsight:
    """Check a lone run's calibration and diagnose its alarms, given its frame."""
    if df is None or view.dims or not view.ran()[0]:
        return story.Hindsight()
    monitored, diagnosis = Monitored(view, df), None
    if view.episodes.has_alarm.any() and not view.is_reverse[0]:
        diagnosis = diagnose(monitored, _LEVEL)
    try:
        return story.Hindsight(check_result(monitored), diagnosis)
    except ImportError:  # the page says that the extra is missing
        return story.Hindsight(None, diagnosis)


def front(
    view: View,
    found: story.Hindsight | None = None,
    status: pd.DataFrame | None = None,
    title: str | None = None,
    comment: str | None = None,
) -> Front:
    """Put a result into words; ``status`` is that of its live monitor."""
    for name, given in {"title": title, "comment": comment}.items():
        if not isinstance(given, str | None):
            raise InputError(f"{name} must be text, not {type(given).__name__}.")
    table = summary.summary_of(view)
    table = overview.without_idle_columns(view, table)
    sentences, has_alarm = story.opening(view, found), view.alarmed().any()
    remarks = text.closing_remarks(view)
    advice = text.mismatch_texts(view) if view.dims else []
    if view.panel:
        remarks = panel_lines.assumptions(view) + remarks
        advice += panel_lines.verdicts(view)[1]
        if not verdict.refusal(view):
            has_alarm = verdict.panel_test(view)["verdict"].ne("no evidence").any()
    if logged := view.ds.attrs.get("logarithms"):
        words = (
            f"These are natural logarithms: {logged}. A gap of 0.01 in one is about 1%."
        )
        remarks.append(Finding(_LOGARITHMS, None, words))
    advice += [each.in_full() for each in remarks if each.advice]
    if troubled := _troubled(status):
        sentences[1:1] = _unmonitored_gap(view, status)
        names = "this series" if None in troubled else listing(troubled)
        sentences.insert(
            0, f"A break could now go unseen in {names}, which needs attention."
        )
        advice = [*troubled.values(), *advice]
    shown, footnotes = overview.table_of_runs(view, table, in_full=True)
    return Front(
        title or view.relation(),
        [line for line in (comment or "").splitlines() if line.strip()],
        sentences,
        bool(has_alarm or troubled),
        [each.text for each in remarks],
        shown,
        footnotes,
        advice,
    )


def _unmonitored_gap(view: View, status: Any) -> list[str]:
    """Give a lone live series' latest gap, if it is in a row that was not monitored."""
    if view.dims or len(status) > 1 or not {"gap", "last_date"} <= set(status):
        return []
    gap, date = status["gap"].iloc[0], status["last_date"].iloc[0]
    if (
        pd.isna(gap)
        or view.calendar.ordinal(date) <= view.ordinals("monitoring_end")[0]
    ):
        return []
    return [
        f"In the newest row, {label_text(date)}, which was not monitored, "
        f"{view.y_names()[0]} is {gap_text(gap, 'its line')}."
    ]


def _troubled(status: pd.DataFrame | None) -> dict[Any, str]:
    """Return by label a line on each series of a live monitor that needs attention."""
    if status is None:
        return {}
    if not {"status", "note", "needs_attention"} <= set(getattr(status, "columns", ())):
        raise InputError("status must be the table from Monitor.status().")
    rows = status.loc[status["needs_attention"], ["status", "note"]]
    labels = rows.index if status.index.name else [None] * len(rows)
    return {
        label: in_series(label, f"Its status is '{word}'. {note}")
        for label, (word, note) in zip(labels, rows.to_numpy(), strict=True)
    }
