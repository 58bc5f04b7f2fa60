"""A result as a short text report. The HTML page reuses its pieces."""

import html
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base import kinds
from pdmonitor._base.display import LITERAL, in_words, table_lines
from pdmonitor._base.findings import Finding, Kind
from pdmonitor._base.remedies import sentences
from pdmonitor._base.text import counted, label_text, printable
from pdmonitor._findings.alarms import REVERSE_VERDICT
from pdmonitor._findings.rules import findings_of
from pdmonitor._report import overview, panel_lines, story
from pdmonitor._report.facts import facts_of_run
from pdmonitor._results import power
from pdmonitor._results.view import View

_HEADING_WIDTH = 19  # in the list of a lone run's figures
_HORIZON_FROM_DATA = Finding(
    Kind("horizon-from-data"),
    None,
    "The threshold was set for the number of rows at hand. A rerun on more rows sets "
    "it anew, which can move or remove an alarm and adds false ones.",
    "To run this again as data arrive, fix horizon= beforehand.",
)
_SELECTED_EPISODES = Finding(
    Kind("selected-episodes"),
    None,
    "This describes the whole run, and not the selected episodes alone.",
)
_LAPSED_CORRECTION = Kind("lapsed-correction")


class _Advice(NamedTuple):
    """A line of a report that is wholly for an analyst."""

    text: str


_Line = str | Finding | _Advice


def _statement_and_advice(line: _Line) -> tuple[str, str]:
    """Split a line into the part for any reader and the part for an analyst."""
    if isinstance(line, Finding):
        return line.text, line.advice
    if isinstance(line, _Advice):
        return "", line.text
    return line, ""


def _worded(
    lines: Iterable[tuple[str, str]], reword: Callable[[str], str]
) -> list[str]:
    """Join the statement and the reworded advice of each line."""
    return [
        printable(sentences(statement, reword(advice) if advice else ""))
        for statement, advice in lines
    ]


class Report(str):
    """Text that displays as its lines. ``advice`` holds its sentences for analysts."""

    advice: tuple[str, ...] = ()
    _lines: tuple[tuple[str, str], ...] = ()  # each as its statement and its advice

    @classmethod
    def _of(cls, lines: Iterable[_Line]) -> Self:
        """Join lines, with any control character in a label spelt out."""
        split = tuple(_statement_and_advice(line) for line in lines)
        report = cls("\n".join(_worded(split, reword=str)))
        report._lines = split
        report.advice = tuple(advice for _, advice in split if advice)
        return report

    def _in_other_words(self, reword: Callable[[str], str]) -> list[str]:
        """Return the lines with their advice reworded, as the command needs them."""
        return _worded(self._lines, reword)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        look = f'class="{LITERAL}" style="white-space: pre-wrap"'
        return f"<pre {look}>{html.escape(self)}</pre>"


def report(ds: xr.Dataset, hindsight: story.Hindsight | None = None) -> Report:
    """Describe a result of monitoring or of `power`."""
    if power.is_power(ds):
        return Report._of(_power_lines(ds))
    view = View(ds)
    if not (view.dims or view.ran()[0]):
        status = view.flat("status")[0]
        return Report._of([view.relation(), f"Not run: its status is '{status}'."])
    body = _many_runs(view) if view.dims else _one_run(view, hindsight)
    span = view.monitored_span()
    period = f"monitored {span}" if span else "nothing monitored yet"
    return Report._of([f"{view.relation()}; {period}", *body, *closing_remarks(view)])


def closing_remarks(view: View) -> list[Finding]:
    """Return the findings that concern the whole result."""
    remarks = []
    lapse = panel_lines.lapsed_correction(view)
    if lapse:
        remarks.append(Finding(_LAPSED_CORRECTION, None, lapse))
    if view.horizon_from_data().any():
        remarks.append(_HORIZON_FROM_DATA)
    if view.lacks_episodes:
        remarks.append(_SELECTED_EPISODES)
    return remarks


def note_of_lone_run(view: View) -> str:
    """Return a lone run's note, less the reverse verdict that the story has told."""
    return findings_of(view).note(0, without=REVERSE_VERDICT)


def mismatch_texts(view: View) -> list[str]:
    """Return each distinct reason why some runs' components do not fit together."""
    mismatches = findings_of(view).of_kind(kinds.MISMATCH)
    return list(dict.fromkeys(finding.text for finding in mismatches))


def _one_run(view: View, hindsight: story.Hindsight | None) -> list[_Line]:
    """Return the body of the report on a lone run."""
    alarm = overview.summary_for_reports(view).iloc[0]["alarm_time"]
    lines: list[_Line] = []
    lines.append("No alarm." if pd.isna(alarm) else f"ALARM at {label_text(alarm)}.")
    lines += story.of_one_run(view, hindsight)
    for heading, words in facts_of_run(view).items():
        lines.append(f"  {heading:<{_HEADING_WIDTH}}{words}")
    lines += panel_lines.pooled_slopes(view, np.array([0]))
    note = note_of_lone_run(view)
    if note:
        lines.append(_Advice(note))
    return lines


def _many_runs(view: View) -> list[_Line]:
    """Return the body of the report on a sweep or a panel."""
    table, footnotes = overview.table_of_runs(view)
    lines: list[_Line] = [*table_lines(in_words(table)), *footnotes]
    lines += [_Advice(text) for text in mismatch_texts(view)]
    if not view.panel:
        return lines
    verdicts = panel_lines.verdicts(view)
    return [
        *verdicts.sentences,
        *(_Advice(text) for text in verdicts.advice),
        *panel_lines.assumptions(view),
        *lines,
        *panel_lines.tallies(view),
    ]


def _power_lines(ds: xr.Dataset) -> list[str]:
    """Return the report on a result of `power`."""
    ds = power.with_breaks(ds)
    view = View(ds)
    columns = {name: _power_column(point) for name, point in power.by_point(ds).items()}
    return [
        f"{view.relation()}; {_power_scope(view)}",
        "Share of futures that alarm (and rows from the break to the alarm)",
        *table_lines(pd.DataFrame(columns).rename_axis(["kind", "size"])),
        power.advice(ds),
    ]


def _power_scope(view: View) -> str:
    """Give the horizon of a result of `power`, and its scale or number of series."""
    ds = view.ds
    if view.panel:
        scope = f"mean of {ds.sizes[view.panel]} series"
    else:
        scope = f"residual deviation {float(ds['residual_scale'].mean()):.3g}"
    if ds["n_steps"].isnull().all():
        return scope
    fewest = int(ds["n_steps"].min())
    most = int(ds["n_steps"].max())
    steps = counted(most, "step")
    if fewest < most:
        steps = f"{fewest:,} to {steps}"
    return f"horizon of {steps}, {scope}"


def _power_column(point: xr.Dataset) -> "pd.Series[str]":
    """Format one monitor's false-alarm rate, and its power and delay for each break."""
    shares = point["power"].transpose("kind", "size").to_series()
    delays = point["delay"].transpose("kind", "size").to_series()
    cells = []
    for share, delay in zip(shares, delays, strict=True):
        rows = "-" if np.isnan(delay) else f"{delay:.0f}"
        cells.append(f"{share:.0%} ({rows})")
    with_break = pd.Series(cells, shares.index)[shares.notna()]
    rate = f"{float(point['false_alarm_rate']):.0%}"
    without_break = pd.Series({("no break", ""): rate})
    return pd.concat([without_break, with_break])
