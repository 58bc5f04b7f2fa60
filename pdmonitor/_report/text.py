"""A result as a short text report. The HTML page reuses its pieces."""

import html
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.display import LITERAL, in_words, table_lines
from pdmonitor._base.text import counted, label_text, printable, rounded
from pdmonitor._findings.caveats import Remark
from pdmonitor._findings.notes import Notes, tolerance_band_words
from pdmonitor._report import overview, panel_lines, story
from pdmonitor._report.summary import alarms, summary_and_notes
from pdmonitor._results import episodes, power
from pdmonitor._results.view import View

_MOST_ALARMS = 12
_RERUN = Remark(
    "The threshold was set for the number of rows at hand. A rerun on more rows sets "
    "it anew, which can move or remove an alarm and adds false ones.",
    "To run this again as data arrive, fix horizon= beforehand.",
)


class Report(str):
    """Text that displays as its lines. ``advice`` holds its sentences for analysts."""

    advice: tuple[str, ...] = ()

    @classmethod
    def of(cls, lines: list[Any]) -> Self:
        """Join lines and remarks, with any control character in a label spelt out."""
        report = cls("\n".join(printable(str(line)) for line in lines))
        remarks = (line for line in lines if isinstance(line, Remark))
        report.advice = tuple(each.advice for each in remarks if each.advice)
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        look = f'class="{LITERAL}" style="white-space: pre-wrap"'
        return f"<pre {look}>{html.escape(self)}</pre>"


def report(ds: xr.Dataset, hindsight: story.Hindsight | None = None) -> Report:
    """Describe a result of monitoring or of `power`."""
    if power.is_power(ds):
        return Report.of(_power_lines(ds))
    view = View(ds)
    if not (view.dims or view.ran()[0]):
        status = view.flat("status")[0]
        return Report.of([view.relation(), f"Not run: its status is '{status}'."])
    table, notes = summary_and_notes(view)
    table = overview.without_idle_columns(view, table)
    if view.dims:
        body = _many_runs(view, table, notes)
    else:
        body = _one_run(view, table.iloc[0].dropna(), notes, hindsight)
    span = view.monitored_span()
    title = (
        f"{view.relation()}; {f'monitored {span}' if span else 'nothing monitored yet'}"
    )
    return Report.of([title, *body, *closing_remarks(view)])


def closing_remarks(view: View) -> list[Remark]:
    """Return the caveats that concern the whole result."""
    remarks = list(map(Remark, panel_lines.lapsed_correction(view)))
    if view.horizon_from_data().any():
        remarks.append(_RERUN)
    if view.lacks_episodes:
        remarks.append(
            Remark("This describes the whole run, and not the selected episodes alone.")
        )
    return remarks


def notes_of_run(run: Any, notes: Notes) -> str:
    """Return a lone run's note, less the reverse verdict that the story has told."""
    return str(run["note"]).removeprefix(notes["appearing"].get(0, "")).strip()


def _one_run(
    view: View, run: Any, notes: Notes, hindsight: story.Hindsight | None
) -> list[Any]:
    alarm, note = run.get("alarm_time"), notes_of_run(run, notes)
    return [
        "No alarm." if alarm is None else f"ALARM at {label_text(alarm)}.",
        *story.of_one_run(view, notes, hindsight),
        *(f"  {name:<19}{text}" for name, text in facts_of_run(view, run).items()),
        *panel_lines.pooled_slopes(view, np.array([0])),
        *([Remark("", note)] if note else []),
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
    slopes, name = episodes.latest_lines(view)[0, 2:], "slopes"
    if view.is_reverse[0]:
        slopes = np.resize(view.numbers("window_beta"), len(slopes))
        name = "latest slopes"
    elif "episode" in view.ds.dims:
        name = "slopes in force"
    given = np.resize(view.numbers("beta_given"), len(slopes)) > 0
    mark = " (pooled)" if "pooled_se_" in "".join(run.index) else " (given)"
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


def _many_runs(view: View, table: pd.DataFrame, notes: Notes) -> list[Any]:
    shown, footnotes = overview.table_of_runs(view, table, notes)
    lines: list[Any] = table_lines(in_words(shown)) + footnotes
    lines += [Remark("", each) for each in dict.fromkeys(notes["mismatch"].values())]
    if not view.panel:
        return lines
    verdicts, advice = panel_lines.verdicts(view)
    return [
        *verdicts,
        *(Remark("", each) for each in advice),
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
