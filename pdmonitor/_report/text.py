"""A result as a short text report. The HTML page reuses its pieces."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.display import in_words, table_lines
from pdmonitor._base.text import counted, label_text, printable, rounded
from pdmonitor._base.types import Ints
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._report import choices, panel_lines, power, seeds
from pdmonitor._report.notes import Notes, corridor_words, gap_words
from pdmonitor._report.summary import alarms, summary_and_notes
from pdmonitor._report.view import View


class _Footnote(NamedTuple):
    mark: str  # in a terminal
    word: str  # on a page
    text: str


_SHOWN = (
    "status alarm_time gap_at_alarm last_gap n_alarms alarm_probability "
    "median_alarm_time p_value q_value m autocorrelation detectable_shift "
    "first_line_gap"
)
_FOOTNOTES = {
    "made by seed": _Footnote(
        "s", "random alarm", "The seed made this alarm, not the data."
    ),
    "seed": _Footnote("*", "seed", "The verdict or its date depends on the seed."),
    "persistence": _Footnote(
        "!", "persistent", "Persistent residuals: false alarms may exceed alpha."
    ),
    "repair": _Footnote(
        "b",
        "blunt",
        "A trend, a spell, a step or seasons in a calibration can hide a break; the "
        "summary's note names it, and the argument that mends it.",
    ),
    "hole": _Footnote(
        "h", "hole", "Rows are missing under a trend, which can raise a false alarm."
    ),
    "drift": _Footnote(
        "d", "drift", "Renewals have followed a drift past the first line's margin."
    ),
    "blind": _Footnote(
        "?",
        "weak",
        "No alarm, but the residuals left their calibration range, or only a very "
        "large shift would be found.",
    ),
    "outliers": _Footnote(
        "o",
        "outlier",
        "An outlying row or a frozen value; that series' own report names it.",
    ),
    "first row": _Footnote(
        "c", "calibration", "The calibration rows alone raised this alarm."
    ),
    "far tail": _Footnote(
        "t", "low level", "The far tail cannot be trusted at so low a level."
    ),
    "corridor": _Footnote(
        "m",
        "margin",
        "The detector crossed, but only inside the margin or on the other side.",
    ),
    "forgotten": _Footnote(
        "f", "rows removed", "The operator removed some rows as bad."
    ),
    "rare season": _Footnote(
        "e", "rare season", "Some rows are in a season too rare to be given an effect."
    ),
    "regressors": _Footnote(
        "r",
        "many regressors",
        "With so many regressors, false alarms may far exceed alpha.",
    ),
    "filled": _Footnote(
        "a",
        "set aside",
        "With rows set aside, Wagner-Wied's false alarms may exceed alpha.",
    ),
    "mismatch": _Footnote("x", "mismatch", ""),
}
_MOST_ALARMS, _MOST_SLOPES = 12, 4
_RERUN = (
    "The threshold was set for the number of rows at hand. A rerun on more rows sets "
    "it anew, which can move or remove an alarm and adds false ones. To run this "
    "again as data arrive, fix horizon= beforehand."
)


def report(ds: xr.Dataset) -> str:
    """Return the text, with any control character in a label spelt out."""
    lines = _power_lines(ds) if power.is_power(ds) else _lines(ds)
    return "\n".join(map(printable, lines))


def _lines(ds: xr.Dataset) -> list[str]:
    view = View(ds)
    table, notes = summary_and_notes(view)
    table = without_idle_columns(view, table)
    if view.dims:
        body = _many_runs(view, table, notes)
    elif view.ran()[0]:
        body = _one_run(view, table.iloc[0].dropna())
    else:
        return [view.relation(), f"Not run: its status is '{view.flat('status')[0]}'."]
    return [
        f"{view.relation()}; {_monitored_span(table)}",
        *body,
        *closing_remarks(view),
    ]


def _monitored_span(table: pd.DataFrame) -> str:
    """Name the first and the last date that a summary's runs monitored."""
    first, last = table["monitoring_start"].min(), table["monitoring_end"].max()
    if pd.isna(first):
        return "nothing monitored yet"
    return f"monitored {label_text(first)} to {label_text(last)}"


def without_idle_columns(view: View, table: pd.DataFrame) -> pd.DataFrame:
    """Drop the alarm probability where nothing is random, as it repeats the status."""
    is_random = (view.numbers("final_alarm_probability") % 1 > 0).any()
    if is_random or "randomised" in view.setting("method"):
        return table
    return table.drop(
        columns=["alarm_probability", "median_alarm_time"], errors="ignore"
    )


def closing_remarks(view: View) -> list[str]:
    """Return the caveats that concern the whole result."""
    remarks = panel_lines.lapsed_correction(view)
    if view.horizon_from_data().any():
        remarks.append(_RERUN)
    if "episode" in view.ds.coords and "episode" not in view.ds.dims:
        remarks.append(
            "This describes the whole run, and not the selected episode alone."
        )
    return remarks


def horizon_length(view: View) -> str:
    """Return words such as "250 rows", or "" if no run has a horizon yet."""
    known = view.horizons[np.isfinite(view.horizons)]
    if not known.size:
        return ""
    longest = counted(int(known.max()), "row")
    return f"{known.min():,.0f} to {longest}" if known.min() < known.max() else longest


def _horizon_words(view: View) -> str:
    """Name the horizons of the runs that were made, and say where they came from."""
    if not (words := horizon_length(view)):
        return "open-ended"
    if view.horizon_from_data().any():
        if any(view.setting("horizon")):
            return f"{words}, taken from the data where none was given"
        return f"{words}, taken from the data"
    if None in view.setting("horizon"):
        return f"{words} so far; the threshold does not depend on it"
    return f"{words}, then renewed" if view.settings.renew else words


def gap_facts(view: View, run: Any, verb: str = "is") -> dict[str, str]:
    """Say how far y was from its line at the first alarm, and in the last row."""
    y, facts = view.y_names()[0], {}
    scales = view.by_episode_or_run("residual_scale")[0]
    if "episode" in view.ds.coords and "episode" not in view.ds.dims:
        scales = scales * np.nan  # those of the other episodes are gone
    if "gap_at_alarm" in run:
        scale = scales[view.has_alarm()[0].argmax()]
        facts["at the alarm"] = gap_words(y, run["gap_at_alarm"], scale, verb)
    if view.awaits_restart()[0]:
        facts["now"] = "not monitored, until there are rows to restart on"
    elif "last_gap" in run and not view.is_reverse[0]:
        scale = np.r_[np.nan, scales[np.isfinite(scales)]][-1]
        facts["in the last row"] = gap_words(y, run["last_gap"], scale)
        if run.get("first_line_gap", run["last_gap"]) != run["last_gap"]:
            words = gap_words(y, run["first_line_gap"], np.nan)
            facts["over the renewals"] = words.replace("its line", "its first line")
    if corridor := view.corridors[0]:
        facts["alarms only while"] = f"{y} is {corridor_words(corridor)}"
    return facts


def outcome(run: Any) -> str:
    """Return the verdict in a row of the summary."""
    if "alarm_time" in run:
        return f"ALARM at {label_text(run['alarm_time'])}."
    return "No alarm."


def _one_run(view: View, run: Any) -> list[str]:
    return [
        outcome(run),
        *(f"  {name:<19}{text}" for name, text in facts_of_run(view, run).items()),
        *panel_lines.pooled_slopes(view, np.array([0])),
        *filter(None, [run["note"]]),
    ]


def facts_of_run(view: View, run: Any) -> dict[str, str]:
    """Describe a lone run, given the known values in its row of the summary."""
    facts = gap_facts(view, run)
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
        if "median_alarm_time" in run:
            facts["alarm probability"] += (
                f", median date over seeds {label_text(run['median_alarm_time'])}"
            )
    if "p_value" in run:
        facts["p-value"] = f"{run['p_value']:.3g}"
    if "false_alarms_per_year" in run:
        facts["false alarms"] = (
            f"about {run['false_alarms_per_year']:.2g} a year by chance"
        )
    name = "window_beta" if view.is_reverse[0] else "beta"
    if name in view.ds:
        given = np.ravel(view.numbers("beta_given")) > 0
        mark = " (pooled)" if "pooled_se_" in "".join(run.index) else " (given)"
        slopes = [
            f"{x} {slope:.4g}{mark if given[n % len(given)] else ''}"
            for n, (x, slope) in enumerate(
                zip(view.x_names([0]), np.ravel(view.flat(name)), strict=True)
            )
            if np.isfinite(slope)
        ]
        if slopes:
            facts["slopes" if name == "beta" else "latest slopes"] = ", ".join(slopes)
    if "episode" in view.ds.dims and "slopes" in facts:
        facts["first slopes"] = facts.pop("slopes")
    facts["first calibration" if "episode" in view.ds.dims else "calibration"] = (
        f"{run['m']} rows, residual autocorrelation {run['autocorrelation']:.2f}"
    )
    if run.get("choices"):
        facts["choices"] = run["choices"]
    facts["horizon"] = _horizon_words(view)
    if "alarm_time" not in run and np.isfinite(run.get("detectable_shift", np.nan)):
        facts["detectable shift"] = f"about {rounded(run['detectable_shift'])}"
    if run["n_trimmed"] or run["n_dropped"]:
        facts["incomplete rows"] = (
            f"{run['n_trimmed']} trimmed at the ends, {run['n_dropped']} dropped inside"
        )
    return facts


def by_alarm_date(view: View) -> Ints:
    """Order the runs by their alarms. Those that the seed made come after the rest."""
    quiet = ~view.alarmed()
    return np.lexsort(
        [view.ticks("alarm_time"), quiet, seeds.first_by_seed(view) | quiet]
    )


def table_of_runs(
    view: View, table: pd.DataFrame, notes: Notes, *, in_full: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """Return the summary as it is shown, and the lines that go under it.

    The last column refers to footnotes: by words if ``in_full``, else by single marks.
    """
    names = [
        name
        for name in _SHOWN.split()
        if name in table and (name == "alarm_time" or table[name].notna().any())
        if not (in_full and name in ("m", "autocorrelation", "median_alarm_time"))
    ]
    for prefix in ("beta_", "window_beta_"):
        slopes = [name for name in table if str(name).startswith(prefix)]
        if len(slopes) <= _MOST_SLOPES:
            names += map(str, slopes)
    shown = in_words(table[names])
    shown["status"] = shown["status"].replace("stable", "no alarm")
    if len(set(view.margins)) > 1 and "margin" not in view.dims:
        shown["margin"] = [f"{each:g}" for each in view.margins]
    if (waiting := view.awaits_restart()).any():
        shown["now"] = np.where(waiting, "awaits restart", "")
    if view.panel and (early := _ended_early(view)).any():
        ends = table["monitoring_end"].astype(object).map(label_text)
        shown["data end"] = np.where(early, ends, "")

    concerned = {rule: set(by_run) for rule, by_run in notes.items()}
    concerned["made by seed"] = set(np.flatnonzero(seeds.first_by_seed(view)).tolist())
    concerned["seed"] -= concerned["made by seed"]
    concerned["outliers"] |= concerned["frozen"]
    marks = {
        rule: footnote.word if in_full else footnote.mark
        for rule, footnote in _FOOTNOTES.items()
        if concerned[rule]
    }
    shown["notes" if in_full else ""] = [
        (", " if in_full else "").join(
            m for rule, m in marks.items() if run in concerned[rule]
        )
        for run in range(view.n_runs)
    ]
    footnotes = [
        f"{mark}: {text}" if in_full else f"{mark} {text}"
        for rule, mark in marks.items()
        for text in dict.fromkeys(
            notes[rule].values() if rule == "mismatch" else [_FOOTNOTES[rule].text]
        )
    ]
    order = by_alarm_date(view) if view.panel else slice(None)
    chosen = choices.choice_lines(view, run_names(view))
    return shown.iloc[order], footnotes + chosen + _legend(view, table, shown)


def run_names(view: View) -> list[str]:
    """Return each run's series and sweep labels, such as "CA, eta=0.5"."""
    columns = [
        [
            str(label) if dim == view.panel else f"{dim}={label}"
            for label in view.flat(dim).tolist()
        ]
        for dim in view.dims
    ]
    return [", ".join(each) for each in zip(*columns, strict=True)]


def _legend(view: View, table: pd.DataFrame, shown: pd.DataFrame) -> list[str]:
    lines = []
    if "last_gap" in view.ds:
        lines.append("A gap is y less its fitted line, in y's units.")
    if corridor := view.common_corridor():
        lines.append(f"A crossing counts only while y is {corridor_words(corridor)}.")
    elif "margin" in shown:
        lines.append(
            "A crossing counts only while the gap is beyond that row's margin."
        )
    lines.append(f"Horizon: {_horizon_words(view)}.")
    if view.is_reverse.any():
        lines.append(
            "Under the reverse method an alarm says that cointegration has appeared."
        )
    if "false_alarms_per_year" in table and table["false_alarms_per_year"].count():
        rate = table["false_alarms_per_year"].max()
        lines.append(f"Each run has up to {rate:.2g} false alarms a year by chance.")
    return lines


def _many_runs(view: View, table: pd.DataFrame, notes: Notes) -> list[str]:
    shown, footnotes = table_of_runs(view, table, notes)
    lines = table_lines(shown) + footnotes
    if not view.panel:
        return lines
    tallies = panel_lines.tallies(view, table["expected_false_alarms"].to_numpy())
    return [
        *itertools.chain(*panel_lines.verdicts(view)),
        *panel_lines.assumptions(view),
        *lines,
        *tallies,
    ]


def _ended_early(view: View) -> Any:
    """Return which series' data end before those of another at its sweep point."""
    ends = view.ticks("monitoring_end")
    early = np.zeros(view.n_runs, dtype=bool)
    for runs in view.points():
        early[runs] = ends[runs] < ends[runs].max(
            initial=EARLIEST, where=ends[runs] != NEVER
        )
    return early & ~view.awaits_restart()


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
