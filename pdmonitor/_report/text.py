"""A result as a short text report. The HTML page reuses its pieces."""

import html
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base import kinds
from pdmonitor._base.display import LITERAL, in_words, table_lines
from pdmonitor._base.findings import Finding, Kind
from pdmonitor._base.remedies import sentences
from pdmonitor._base.text import counted, label_text, printable, rounded
from pdmonitor._findings.alarms import REVERSE_VERDICT
from pdmonitor._findings.rules import findings_of
from pdmonitor._report import overview, panel_lines, story
from pdmonitor._report.summary import alarms, summary_of
from pdmonitor._results import power
from pdmonitor._results.lines import (
    latest_lines,
)
from pdmonitor._results.view import View
from pdmonitor._results.wording import tolerance_band_words

_MOST_ALARMS = 12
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


def _statement_and_advice(line: str | Finding | _Advice) -> tuple[str, str]:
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
        printable(sentences(statement, advice and reword(advice)))
        for statement, advice in lines
    ]


class Report(str):
    """Text that displays as its lines. ``advice`` holds its sentences for analysts."""

    advice: tuple[str, ...] = ()
    _lines: tuple[tuple[str, str], ...] = ()  # each as its statement and its advice

    @classmethod
    def _of(cls, lines: Iterable[str | Finding | _Advice]) -> Self:
        """Join lines, with any control character in a label spelt out."""
        split = tuple(map(_statement_and_advice, lines))
        report = cls("\n".join(_worded(split, str)))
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
    table = summary_of(view)
    table = overview.without_idle_columns(view, table)
    if view.dims:
        body = _many_runs(view, table)
    else:
        body = _one_run(view, table.iloc[0].dropna(), hindsight)
    span = view.monitored_span()
    title = (
        f"{view.relation()}; {f'monitored {span}' if span else 'nothing monitored yet'}"
    )
    return Report._of([title, *body, *closing_remarks(view)])


def closing_remarks(view: View) -> list[Finding]:
    """Return the findings that concern the whole result."""
    remarks = [
        Finding(_LAPSED_CORRECTION, None, text)
        for text in panel_lines.lapsed_correction(view)
    ]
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


def _one_run(view: View, run: Any, hindsight: story.Hindsight | None) -> list[Any]:
    alarm, note = run.get("alarm_time"), note_of_lone_run(view)
    return [
        "No alarm." if alarm is None else f"ALARM at {label_text(alarm)}.",
        *story.of_one_run(view, hindsight),
        *(f"  {name:<19}{text}" for name, text in facts_of_run(view, run).items()),
        *panel_lines.pooled_slopes(view, np.array([0])),
        *([_Advice(note)] if note else []),
    ]


def facts_of_run(view: View, run: Any) -> dict[str, str]:
    """Describe a lone run, given the known values in its row of the summary."""
    facts = {}
    if tolerance_band := view.tolerance_bands[0]:
        facts["alarms only while"] = (
            f"{view.y_names()[0]} is {tolerance_band_words(tolerance_band)}"
        )
    if run.get("n_alarms", 0) > 1:
        listed = alarms(view.ds)
        dates = listed["alarm_time"].astype(object).map(label_text) + np.where(
            listed["by_seed"], " (seed)", ""
        )
        latest = ", ".join(dates[-_MOST_ALARMS:])
        if len(dates) > _MOST_ALARMS:
            latest = f"..., {latest}"
        facts["alarms in all"] = f"{len(dates)}: {latest}"
    if "alarm_probability" in run:
        facts["alarm probability"] = f"{run['alarm_probability']:.0%}"
        if view.settings.renew:
            which = "the first alarm's" if "alarm_time" in run else "the last"
            facts["alarm probability"] += f" in {which} horizon"
        if "median_alarm_time" in run:
            facts["alarm probability"] += (
                f", median date over seeds {label_text(run['median_alarm_time'])}"
            )
    if "p_value" in run and "episode_start" not in view.ds:
        facts["p-value"] = f"{run['p_value']:.3g}"
    if "false_alarms_per_year" in run:
        facts["false alarms"] = (
            f"about {run['false_alarms_per_year']:.2g} a year by chance"
        )
    slopes, name = latest_lines(view)[0, 2:], "slopes"
    if view.is_reverse[0]:
        slopes = np.resize(view.numbers("window_beta"), len(slopes))
        name = "latest slopes"
    elif "episode" in view.ds.dims:
        name = "slopes in force"
    given = np.resize(view.numbers("beta_given"), len(slopes)) > 0
    mark = " (pooled)" if np.isfinite(view.numbers("pooled_se")).any() else " (given)"
    facts[name] = ", ".join(
        f"{x} {slope:.4g}{mark * bool(is_given)}"
        for x, slope, is_given in zip(view.x_names([0]), slopes, given, strict=True)
        if np.isfinite(slope)
    )
    facts["first calibration" if "episode" in view.ds.dims else "calibration"] = (
        f"{run['m']} rows, residual autocorrelation {run['autocorrelation']:.2f}"
    )
    if run.get("choices"):
        facts["choices"] = run["choices"]
    facts["horizon"] = overview.horizon_words(view)
    if "alarm_time" not in run and np.isfinite(run.get("detectable_shift", np.nan)):
        when = " at first" if "episode" in view.ds.dims else ""
        facts["detectable shift"] = f"about {rounded(run['detectable_shift'])}{when}"
    facts["band"] = _last_band(view)
    if run["n_trimmed"] or run["n_dropped"]:
        facts["incomplete rows"] = (
            f"{run['n_trimmed']} trimmed at the ends, {run['n_dropped']} dropped inside"
        )
    return {name: words for name, words in facts.items() if words}


def _last_band(view: View) -> str:
    """Describe a lone run's band on the last date that has one, or return ""."""
    if "band" not in view.ds or not view.has_paths:
        return ""
    band = view.flat("band")[0]
    known = np.flatnonzero(np.isfinite(band))
    if not known.size:
        return ""
    last = known[-1]
    return f"{rounded(band[last])} from the line, at {view.text(view.grid[last])}"


def _many_runs(view: View, table: pd.DataFrame) -> list[Any]:
    shown, footnotes = overview.table_of_runs(view, table)
    lines: list[Any] = table_lines(in_words(shown)) + footnotes
    lines += map(_Advice, mismatch_texts(view))
    if not view.panel:
        return lines
    verdicts, advice = panel_lines.verdicts(view)
    return [
        *verdicts,
        *map(_Advice, advice),
        *panel_lines.assumptions(view),
        *lines,
        *panel_lines.tallies(view),
    ]


def _power_lines(ds: xr.Dataset) -> list[str]:
    ds = power.with_breaks(ds)
    view, points = View(ds), power.by_point(ds)
    if view.panel:
        scope = f"mean of {ds.sizes[view.panel]} series"
    else:
        scope = f"residual deviation {float(ds['residual_scale'].mean()):.3g}"
    if ds["n_steps"].notnull().any():
        low, high = int(ds["n_steps"].min()), int(ds["n_steps"].max())
        steps = counted(high, "step")
        if low < high:
            steps = f"{low:,} to {steps}"
        scope = f"horizon of {steps}, {scope}"
    shown = {}
    for name, part in points.items():
        found, delay = (
            part[n].transpose("kind", "size").to_series() for n in ("power", "delay")
        )
        cells = [
            f"{p:.0%} ({d:.0f})".replace("nan", "-")
            for p, d in zip(found, delay, strict=True)
        ]
        rate = pd.Series({("no break", ""): f"{float(part['false_alarm_rate']):.0%}"})
        shown[name] = pd.concat([rate, pd.Series(cells, found.index)[found.notna()]])
    return [
        f"{view.relation()}; {scope}",
        "Share of futures that alarm (and rows from the break to the alarm)",
        *table_lines(pd.DataFrame(shown).rename_axis(["kind", "size"])),
        power.advice(ds),
    ]
