"""What the page, the workbook and a notebook all show first."""

from typing import Any, NamedTuple

import pandas as pd

from pdmonitor._base.errors import InputError, listing
from pdmonitor._base.findings import Finding, Kind
from pdmonitor._base.text import gap_text, in_series, label_text
from pdmonitor._diagnostics.check import check_result
from pdmonitor._diagnostics.diagnose import diagnose
from pdmonitor._diagnostics.monitored import Monitored
from pdmonitor._report import overview, panel_lines, story, text
from pdmonitor._results import verdict
from pdmonitor._results.view import View

_LOGARITHMS = Kind("logarithms")
_ONSET_COVERAGE = 0.9  # of the interval around a break's onset


class Front(NamedTuple):
    """A result in words for any reader, and the advice that is for an analyst."""

    title: str
    comment: list[str]  # its paragraphs
    verdict: list[str]
    has_alarm: bool  # or anything else for which the verdict gets the alarm's colour
    remarks: list[str]
    table: pd.DataFrame  # not yet formatted
    footnotes: list[str]
    advice: list[str]


def hindsight(view: View, df: pd.DataFrame | None) -> story.Hindsight:
    """Check a lone run's calibration and diagnose its alarms, given its frame."""
    if df is None or view.dims or not view.ran()[0]:
        return story.Hindsight()
    monitored = Monitored(view, df)
    diagnosis = None
    if view.episodes.has_alarm.any() and not view.is_reverse[0]:
        diagnosis = diagnose(monitored, _ONSET_COVERAGE)
    try:
        return story.Hindsight(check_result(monitored), diagnosis)
    except ImportError:  # the page says that the extra is missing
        return story.Hindsight(None, diagnosis)


def front(
    view: View,
    in_hindsight: story.Hindsight | None = None,
    status: pd.DataFrame | None = None,
    title: str | None = None,
    comment: str | None = None,
) -> Front:
    """Put a result into words. ``status`` is the status table of its live monitor."""
    for name, given in {"title": title, "comment": comment}.items():
        if not isinstance(given, str | None):
            raise InputError(f"{name} must be text, not {type(given).__name__}.")
    sentences = story.opening(view, in_hindsight)
    remarks = _remarks(view)
    advice = _advice(view, remarks)

    troubled = _troubled(status)
    if troubled:
        names = "this series" if None in troubled else listing(troubled)
        warning = f"A break could now go unseen in {names}, which needs attention."
        first, *rest = sentences
        sentences = [warning, first, *_unmonitored_gap(view, status), *rest]
        advice = [*troubled.values(), *advice]

    table, footnotes = overview.table_of_runs(view, in_full=True)
    return Front(
        title=title or view.relation(),
        comment=[line for line in (comment or "").splitlines() if line.strip()],
        verdict=sentences,
        has_alarm=_may_have_broken(view) or bool(troubled),
        remarks=[remark.text for remark in remarks],
        table=table,
        footnotes=footnotes,
        advice=advice,
    )


def _may_have_broken(view: View) -> bool:
    """Judge a panel by its joint test, and any other result by its alarms."""
    if verdict.refusal(view):
        return bool(view.alarmed().any())
    return bool(verdict.panel_test(view)["verdict"].ne("no evidence").any())


def _remarks(view: View) -> list[Finding]:
    """Return the findings on the whole result, which go under the verdict."""
    remarks = panel_lines.assumptions(view) if view.panel else []
    remarks += text.closing_remarks(view)
    logged = view.ds.attrs.get("logarithms")
    if logged:
        words = (
            f"These are natural logarithms: {logged}. A gap of 0.01 in one is about 1%."
        )
        remarks.append(Finding(_LOGARITHMS, None, words))
    return remarks


def _advice(view: View, remarks: list[Finding]) -> list[str]:
    """Return the advice on the whole result. That on one run is in its note."""
    advice = text.mismatch_texts(view) if view.dims else []
    if view.panel:
        advice += panel_lines.verdicts(view).advice
    advice += [remark.in_full() for remark in remarks if remark.advice]
    return advice


def _unmonitored_gap(view: View, status: Any) -> list[str]:
    """Give a lone live series' latest gap, if it is in a row that was not monitored."""
    if view.dims or len(status) > 1 or not {"gap", "last_date"} <= set(status):
        return []
    gap = status["gap"].iloc[0]
    date = status["last_date"].iloc[0]
    if pd.isna(gap):
        return []
    if view.calendar.ordinal(date) <= view.ordinals("monitoring_end")[0]:
        return []
    return [
        f"In the newest row, {label_text(date)}, which was not monitored, "
        f"{view.y_names()[0]} is {gap_text(gap, 'its line')}."
    ]


def _troubled(status: pd.DataFrame | None) -> dict[Any, str]:
    """Describe each series of a live monitor that needs attention, by its label."""
    if status is None:
        return {}
    columns = set(getattr(status, "columns", ()))
    if not {"status", "note", "needs_attention"} <= columns:
        raise InputError("status must be the table from Monitor.status().")
    rows = status.loc[status["needs_attention"], ["status", "note"]]
    labels = rows.index if status.index.name else [None] * len(rows)
    return {
        label: in_series(label, f"Its status is '{word}'. {note}")
        for label, (word, note) in zip(labels, rows.to_numpy(), strict=True)
    }
