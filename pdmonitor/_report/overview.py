"""The table of runs as reports show it, and the lines that go under it."""

import numpy as np
import pandas as pd

from pdmonitor._base.text import label_text
from pdmonitor._base.types import Bools, Ints
from pdmonitor._findings.rules import findings_of
from pdmonitor._frames.calendar import EARLIEST, NEVER
from pdmonitor._report.caveats import by_gravity
from pdmonitor._report.story import horizon_length
from pdmonitor._report.summary import summary_of
from pdmonitor._results import choices, seeds
from pdmonitor._results.lines import latest_slopes
from pdmonitor._results.view import View, once_per_view
from pdmonitor._results.wording import tolerance_band_words

# The columns of the summary that a report may show, in its order.
_SHOWN = (
    "status",
    "alarm_time",
    "gap_at_alarm",
    "last_gap",
    "n_alarms",
    "alarm_probability",
    "median_alarm_time",
    "p_value",
    "q_value",
    "m",
    "autocorrelation",
    "detectable_shift",
    "first_line_gap",
)
_MOST_SLOPES = 4  # with more regressors, the table shows no slopes


@once_per_view
def summary_for_reports(view: View) -> pd.DataFrame:
    """Return the summary, without the alarm probability if nothing is random.

    That probability would only repeat the status.
    """
    table = summary_of(view)
    # A probability strictly between 0 and 1 reveals a user's own randomiser.
    is_random = (view.numbers("final_alarm_probability") % 1 > 0).any()
    if is_random or "randomised" in view.setting("method"):
        return table
    return table.drop(
        columns=["alarm_probability", "median_alarm_time"], errors="ignore"
    )


@once_per_view
def by_alarm_date(view: View) -> Ints:
    """Order the runs by the dates of their alarms.

    Alarms that are due to the seed come after the others, and quiet runs come last.
    """
    is_quiet = ~view.alarmed()
    lacks_real_alarm = seeds.only_by_seed(view) | is_quiet
    # lexsort sorts by its last key first.
    return np.lexsort([view.ordinals("alarm_time"), is_quiet, lacks_real_alarm])


def table_of_runs(
    view: View, *, in_full: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table that reports show, and the lines that go under it.

    The last column refers to footnotes: by words if ``in_full``, else by single marks.
    """
    shown = _columns_of_summary(view, in_full=in_full)
    _add_slopes(view, shown)
    if len(set(view.margins)) > 1 and "margin" not in view.dims:
        shown["margin"] = np.where(view.ran(), view.margins, np.nan)
    _mark_runs_that_stopped(view, shown)
    references, footnotes = _caveats(view, in_full=in_full)
    shown["notes" if in_full else ""] = references

    if view.dims:
        footnotes += choices.choice_lines(view, run_names(view))
    footnotes += _legend(view, shown)
    if view.panel:
        shown = shown.iloc[by_alarm_date(view)]
    return shown, footnotes


def _columns_of_summary(view: View, *, in_full: bool) -> pd.DataFrame:
    """Copy the columns of the summary that have something to show."""
    summary = summary_for_reports(view)
    hidden = ["m", "autocorrelation", "median_alarm_time"] if in_full else []
    if view.episodes.are_recorded:  # these are not of the episode in force
        hidden += ["m", "autocorrelation", "p_value"]
    allowed = [name for name in _SHOWN if name in summary and name not in hidden]
    names = [
        name for name in allowed if name == "alarm_time" or summary[name].notna().any()
    ]
    shown = pd.DataFrame(summary[names]).copy()
    shown["status"] = shown["status"].replace("stable", "no alarm")
    has_several_alarms = view.episodes.has_alarm.sum(axis=1) > 1
    if has_several_alarms.any():
        latest = np.where(has_several_alarms, view.last_alarms, NEVER)
        dates = view.calendar.labels_or_missing(latest)
        shown.insert(names.index("n_alarms") + 1, "latest alarm", dates)
    if view.episodes.are_recorded:
        return shown.rename(columns={"detectable_shift": "first_detectable_shift"})
    return shown


def _add_slopes(view: View, shown: pd.DataFrame) -> None:
    """Add the slopes of the lines in force, unless there are too many."""
    if len(view.regressors) > _MOST_SLOPES:
        return
    for regressor, slopes in zip(view.regressors, latest_slopes(view).T, strict=True):
        shown[f"beta_{regressor}"] = slopes
    summary = summary_for_reports(view)
    for name in summary.filter(regex="^window_beta_"):
        shown[name] = summary[name]


def _mark_runs_that_stopped(view: View, shown: pd.DataFrame) -> None:
    """Add columns for runs that await a restart, and for series that end early."""
    is_waiting = view.awaits_restart()
    if is_waiting.any():
        for name in ("last_gap", "first_line_gap"):
            if name in shown:  # these gaps date from the alarm, and would mislead
                shown[name] = shown[name].mask(is_waiting)
        shown["now"] = np.where(is_waiting, "awaits restart", "")
    if not view.panel:
        return
    has_ended = _ended_early(view) & ~is_waiting
    if has_ended.any():
        ends = summary_of(view)["monitoring_end"].astype(object).map(label_text)
        shown["data end"] = np.where(has_ended, ends, "")


def _ended_early(view: View) -> Bools:
    """Return which series' data end before those of another at its sweep point."""
    ends = view.ordinals("monitoring_end")
    is_early = np.zeros(view.n_runs, dtype=bool)
    for runs in view.points():
        latest = ends[runs].max(initial=EARLIEST, where=ends[runs] != NEVER)
        is_early[runs] = ends[runs] < latest
    return is_early


def _caveats(view: View, *, in_full: bool) -> tuple[list[str], list[str]]:
    """Return each run's references to its caveats, and the footnotes that they name."""
    findings = findings_of(view)
    references: list[list[str]] = [[] for _ in range(view.n_runs)]
    footnotes = []
    for kind, caveat in by_gravity(findings.kinds()).items():
        reference = caveat.label if in_full else caveat.mark
        colon = ":" if in_full else ""
        footnotes.append(f"{reference}{colon} {caveat.text}")
        for finding in findings.of_kind(kind):
            assert finding.series is not None
            references[finding.series].append(reference)
    separator = ", " if in_full else ""
    return [separator.join(of_run) for of_run in references], footnotes


@once_per_view
def run_names(view: View) -> list[str]:
    """Return each run's series and sweep labels, such as "CA, eta=0.5"."""
    by_dimension = []
    for dim in view.dims:
        prefix = "" if dim == view.panel else f"{dim}="
        by_dimension.append([f"{prefix}{label}" for label in view.flat(dim).tolist()])
    return [", ".join(of_run) for of_run in zip(*by_dimension, strict=True)]


def _legend(view: View, shown: pd.DataFrame) -> list[str]:
    """Return the lines that explain the columns of the table."""
    lines = []
    if "last_gap" in view.ds:
        lines.append("A gap is y less its fitted line, in y's units.")
    if view.episodes.are_recorded and not view.lacks_episodes:
        lines.append("The slopes and the last gap are those of the line now in force.")
    if view.settings.renew and "alarm_probability" in shown:
        lines.append(
            "The probability is for the horizon of the first alarm, or else the last."
        )
    tolerance_band = view.common_tolerance_band()
    if tolerance_band:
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
    rates = summary_of(view).get("false_alarms_per_year")
    if rates is not None and rates.count():
        lines.append(
            f"Each run has up to {rates.max():.2g} false alarms a year by chance."
        )
    return lines


def horizon_words(view: View) -> str:
    """Name the horizons of the runs that were made, and say where they came from."""
    length = horizon_length(view)
    if not length:
        return "open-ended"
    given = view.setting("horizon")
    if view.horizon_from_data().any():
        if any(given):
            return f"{length}, taken from the data where none was given"
        return f"{length}, taken from the data"
    if None in given:
        return f"{length} so far; the threshold does not depend on it"
    return f"{length}, then renewed" if view.settings.renew else length
