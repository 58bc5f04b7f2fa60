"""The table of runs as reports show it, and the lines that go under it."""

from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.text import label_text
from pdmonitor._base.types import Ints
from pdmonitor._findings.rules import findings_of
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._report.caveats import by_gravity
from pdmonitor._report.story import horizon_length
from pdmonitor._results import choices, seeds
from pdmonitor._results.lines import (
    latest_lines,
)
from pdmonitor._results.view import View
from pdmonitor._results.wording import tolerance_band_words

_SHOWN = (
    "status alarm_time gap_at_alarm last_gap n_alarms alarm_probability "
    "median_alarm_time p_value q_value m autocorrelation detectable_shift "
    "first_line_gap"
)
_MOST_SLOPES = 4


def by_alarm_date(view: View) -> Ints:
    """Order the runs by their alarms. Those that the seed made come after the rest."""
    quiet = ~view.alarmed()
    return np.lexsort(
        [view.ordinals("alarm_time"), quiet, seeds.only_by_seed(view) | quiet]
    )


def table_of_runs(
    view: View, table: pd.DataFrame, *, in_full: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """Return the columns that reports show, and the lines that go under it.

    The last column refers to footnotes: by words if ``in_full``, else by single marks.
    """
    hidden = ["m", "autocorrelation", "median_alarm_time"] if in_full else []
    if view.episodes.are_recorded:  # these are not of the episode in force
        hidden += ["m", "autocorrelation", "p_value"]
    names = [
        name
        for name in _SHOWN.split()
        if name in table and (name == "alarm_time" or table[name].notna().any())
        if name not in hidden
    ]
    shown = pd.DataFrame(table[names]).copy()
    shown["status"] = shown["status"].replace("stable", "no alarm")
    if (has_several := view.episodes.has_alarm.sum(axis=1) > 1).any():
        latest = np.where(has_several, view.last_alarms, NEVER)
        dates = view.calendar.labels_or_missing(latest)
        shown.insert(names.index("n_alarms") + 1, "latest alarm", dates)
    if view.episodes.are_recorded:
        shown = shown.rename(columns={"detectable_shift": "first_detectable_shift"})
    if len(view.regressors) <= _MOST_SLOPES:
        for x, slopes in zip(view.regressors, latest_lines(view).T[2:], strict=True):
            shown[f"beta_{x}"] = slopes
        for name in table.filter(regex="^window_beta_"):
            shown[name] = table[name]
    if len(set(view.margins)) > 1 and "margin" not in view.dims:
        shown["margin"] = np.where(view.ran(), view.margins, np.nan)
    if (waiting := view.awaits_restart()).any():
        for name in {"last_gap", "first_line_gap"} & set(names):  # as of the alarm
            shown[name] = shown[name].mask(waiting)
        shown["now"] = np.where(waiting, "awaits restart", "")
    if view.panel and (early := _ended_early(view)).any():
        ends = table["monitoring_end"].astype(object).map(label_text)
        shown["data end"] = np.where(early, ends, "")

    column, footnotes = _caveats(view, in_full=in_full)
    shown["notes" if in_full else ""] = column
    order = by_alarm_date(view) if view.panel else slice(None)
    chosen = choices.choice_lines(view, run_names(view)) if view.dims else []
    return shown.iloc[order], footnotes + chosen + _legend(view, table, shown)


def _caveats(view: View, *, in_full: bool) -> tuple[list[str], list[str]]:
    """Return each run's references to its caveats, and the footnotes that they name."""
    findings = findings_of(view)
    references: list[list[str]] = [[] for _ in range(view.n_runs)]
    footnotes = []
    for kind, caveat in by_gravity(findings.kinds()).items():
        reference = caveat.label if in_full else caveat.mark
        footnotes.append(f"{reference}{':' if in_full else ''} {caveat.text}")
        for finding in findings.of_kind(kind):
            assert finding.series is not None
            references[finding.series].append(reference)
    separator = ", " if in_full else ""
    return [separator.join(each) for each in references], footnotes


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
    if view.episodes.are_recorded and not view.lacks_episodes:
        lines.append("The slopes and the last gap are those of the line now in force.")
    if view.settings.renew and "alarm_probability" in shown:
        lines.append(
            "The probability is for the horizon of the first alarm, or else the last."
        )
    if tolerance_band := view.common_tolerance_band():
        lines.append(
            f"A crossing counts only while y is {tolerance_band_words(tolerance_band)}."
        )
    elif "margin" in shown:
        lines.append(
            "A crossing counts only while the gap is beyond that row's margin."
        )
    lines.append(f"Horizon: {horizon_words(view)}.")
    if view.is_reverse.any():
        lines.append(
            "Under the reverse method an alarm says that cointegration has appeared."
        )
    if "false_alarms_per_year" in table and table["false_alarms_per_year"].count():
        rate = table["false_alarms_per_year"].max()
        lines.append(f"Each run has up to {rate:.2g} false alarms a year by chance.")
    return lines


def _ended_early(view: View) -> Any:
    """Return which series' data end before those of another at its sweep point."""
    ends = view.ordinals("monitoring_end")
    early = np.zeros(view.n_runs, dtype=bool)
    for runs in view.points():
        early[runs] = ends[runs] < ends[runs].max(
            initial=EARLIEST, where=ends[runs] != NEVER
        )
    return early & ~view.awaits_restart()


def without_idle_columns(view: View, table: pd.DataFrame) -> pd.DataFrame:
    """Drop the alarm probability where nothing is random, as it repeats the status."""
    is_random = (view.numbers("final_alarm_probability") % 1 > 0).any()
    if is_random or "randomised" in view.setting("method"):
        return table
    return table.drop(
        columns=["alarm_probability", "median_alarm_time"], errors="ignore"
    )


def horizon_words(view: View) -> str:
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
