"""What happened, in a few sentences for any reader. Every report opens with these."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base import kinds
from pdmonitor._base.text import counted, gap_text
from pdmonitor._findings.alarms import REVERSE_VERDICT
from pdmonitor._findings.false_alarms import MANY_REGRESSORS, PERSISTENT_GAP
from pdmonitor._findings.rules import findings_of
from pdmonitor._frames.calendar import NEVER
from pdmonitor._report import caveats, largest_gap, panel_lines
from pdmonitor._results import seeds
from pdmonitor._results.lines import FAR_OUT
from pdmonitor._results.view import View, once_per_view
from pdmonitor._results.wording import gap_words, tolerance_band_words

# The verdicts of `diagnose` in plain words. The first group have an onset.
_DATED_DIAGNOSES = {
    "coefficients changed": "the relationship changed and then held in a new form",
    "cointegration lost": "the relationship was lost",
    "passing excursion": "this was a passing excursion, not a lasting break",
    "break of unclear kind": "it is unclear what kind of break this was",
}
_DIAGNOSES = _DATED_DIAGNOSES | {
    "no clear break": "there is little sign of a break, so the alarm may be false",
    "outlier": "one outlying row raised the alarm, and nothing broke",
    "too early to tell": "it is too early to tell what broke",
}
_NOTHING_YET = "The monitor is calibrated, and no row has been monitored yet."


class Hindsight(NamedTuple):
    """What `check` and `diagnose` found for a lone run; either may be absent."""

    check: pd.DataFrame | None = None
    diagnosis: pd.DataFrame | None = None


def opening(view: View, hindsight: Hindsight | None = None) -> list[str]:
    """Return the verdict on any result, with the chance of a false alarm."""
    if not view.ran().any():
        return [f"Nothing could be run: the status is '{view.flat('status')[0]}'."]
    if not view.numbers("n_monitored").any():
        return [_NOTHING_YET]
    if view.panel:
        sentences = panel_lines.verdicts(view).sentences + panel_lines.tallies(view)
    elif view.dims:
        sentences = [_of_a_sweep(view)]
    else:
        sentences = of_one_run(view, hindsight)
        tolerance_band = view.tolerance_bands[0]
        if tolerance_band:
            words = tolerance_band_words(tolerance_band)
            sentences.append(
                f"A break counts only while {view.y_names()[0]} is {words}."
            )
    return [*sentences, _chance_of_false_alarm(view)]


def of_one_run(view: View, hindsight: Hindsight | None) -> list[str]:
    """Describe the alarm, the largest gap, the last row, the diagnosis and a caveat."""
    if not view.numbers("n_monitored")[0]:
        return [_NOTHING_YET]
    findings = findings_of(view)
    if view.is_reverse[0]:
        return [finding.text for finding in findings.of_kind(REVERSE_VERDICT)]
    check, diagnosis = hindsight or Hindsight()
    verdict, onset = _latest_diagnosis(view, diagnosis)
    has_several_alarms = _n_alarms(view) > 1

    # With several alarms, the largest gap need not belong to the diagnosed break.
    largest, has_onset = largest_gap.told(view, NEVER if has_several_alarms else onset)
    in_hindsight = _in_hindsight(view, verdict, NEVER if has_onset else onset)
    if has_several_alarms:  # keep what is said of the latest alarm together
        are_all_by_seed = (seeds.by_seed(view) == view.episodes.has_alarm).all()
        data_alarm = _data_alarm(view) if are_all_by_seed else ""
        details = [data_alarm, in_hindsight, largest, _last_row(view)]
    else:
        details = [_other_seeds(view), largest, _last_row(view), in_hindsight]
    withdrawn = [finding.text for finding in findings.of_kind(kinds.WITHDRAWN)]
    caveat = caveats.gravest(view, is_weak=_has_weak_relation(view, check))
    sentences = [_alarms(view), *withdrawn, *details, caveat]
    return [sentence for sentence in sentences if sentence]


def _latest_diagnosis(view: View, diagnosis: pd.DataFrame | None) -> tuple[str, int]:
    """Return the verdict on the latest alarm or "", and its onset or `NEVER`."""
    if diagnosis is None or view.lacks_episodes:
        return "", NEVER
    latest = diagnosis.iloc[-1]
    if latest["verdict"] not in _DATED_DIAGNOSES:
        return latest["verdict"], NEVER
    return latest["verdict"], view.calendar.ordinal(latest["onset"])


def _in_hindsight(view: View, verdict: str, onset: int) -> str:
    """Put a verdict of `diagnose` into words, with its onset unless that is `NEVER`."""
    if verdict not in _DIAGNOSES:
        return ""
    words = _DIAGNOSES[verdict]
    if onset != NEVER:
        words += f"; it began around {view.text(onset)}"
    if verdict == "passing excursion" and _is_far_now(view):
        words += "; yet the gap from the monitor's line is large now"
    which = ", for that alarm" if _n_alarms(view) > 1 else ""
    return f"In hindsight{which}, {words}."


def _has_weak_relation(view: View, check: pd.DataFrame | None) -> bool:
    """Return whether the verdict rests on a calibration without clear cointegration."""
    # Only the first calibration is tested, which says nothing about a later one.
    is_first_in_force = _episode_in_force(view) == 0
    if not (is_first_in_force or view.episodes.has_alarm[0, 0]):
        return False
    if check is None:
        return bool(panel_lines.not_cointegrated(view)[0])
    return bool(check["status"].item() == "not-cointegrated")


def _episode_in_force(view: View) -> int:
    """Return the position of a lone run's latest successful calibration."""
    _, positions = view.episodes.latest
    return int(positions[0])


def _is_far_now(view: View) -> bool:
    """Return whether a lone run is being monitored, and its last gap is far out."""
    scale = view.episodes.scale[0, _episode_in_force(view)]
    is_far = abs(view.numbers("last_gap")[0]) > FAR_OUT * scale
    return bool(is_far and not view.awaits_restart()[0])


@once_per_view
def _n_alarms(view: View) -> int:
    """Count a lone run's alarms. A selection of episodes knows only of the first."""
    if view.lacks_episodes:
        return int(view.alarmed()[0])
    return int(view.episodes.has_alarm.sum())


def _gap(view: View, gap: float, episode: int) -> str:
    """Return words such as "22.3 below its line (29 standard deviations)"."""
    scale = np.nan if view.lacks_episodes else view.episodes.scale[0, episode]
    return gap_words(gap, scale)


def _alarms(view: View) -> str:
    """Say whether and when a lone run alarmed."""
    count = _n_alarms(view)
    if count == 0:
        return "The monitor signalled no break in this relationship."
    return _only_alarm(view) if count == 1 else _several_alarms(view, count)


def _only_alarm(view: View) -> str:
    alarm = view.ordinals("alarm_time")[0]
    date = view.text(alarm)
    if alarm in view.episodes.alarm[seeds.by_seed(view)]:
        return (
            f"There is an alarm at {date}, but the monitor's own random numbers raised "
            "it, so it is no evidence of a break."
        )
    words = f"The monitor signalled a break in this relationship at {date}"
    return _with_gap_and_reason(view, words, view.numbers("gap_at_alarm")[0])


def _several_alarms(view: View, count: int) -> str:
    first = view.text(view.ordinals("alarm_time")[0])
    n_by_seed = np.count_nonzero(seeds.by_seed(view))
    if n_by_seed == count:
        return (
            f"There are {count} alarms, the first at {first}, but the monitor's own "
            "random numbers raised them, so they are no evidence of a break."
        )
    words = (
        f"The monitor signalled {count} breaks in this relationship, the first at "
        f"{first}."
    )
    if n_by_seed:
        words += f" Its own random numbers raised {n_by_seed} of them."
    words += f" The latest was at {view.text(view.last_alarms[0])}"
    gap = view.episodes.gap_at_alarm[0, _episode_of_latest_alarm(view)]
    return _with_gap_and_reason(view, words, gap)


@once_per_view
def _episode_of_latest_alarm(view: View) -> int:
    return int(np.flatnonzero(view.episodes.has_alarm[0]).max(initial=0))


def _with_gap_and_reason(view: View, words: str, gap: float) -> str:
    """Finish a sentence on the latest alarm, and add the sign that raised it."""
    episode = _episode_of_latest_alarm(view)
    if np.isfinite(gap):
        words += f", when {view.y_names()[0]} was {_gap(view, gap, episode)}"
    reason = view.episodes.reason[0, episode]
    if view.lacks_episodes and "reason" in view.ds:
        reason = view.flat("reason")[0]
    return f"{words}. The alarm came because {reason}." if reason else f"{words}."


def _data_alarm(view: View) -> str:
    """Say when the data raise an alarm, if this run's came well before."""
    date = seeds.late_medians(view).get(0)
    return f"The data themselves raise an alarm by about {date}." if date else ""


def _other_seeds(view: View) -> str:
    """Say how the verdict or its date would differ with other random numbers."""
    data_alarm = _data_alarm(view)
    if data_alarm:
        if seeds.by_seed(view).any():  # the sentence on the alarm has blamed the seed
            return data_alarm
        return f"The monitor's own random numbers made it come early. {data_alarm}"
    share = seeds.unsure(view).get(0)
    if share:
        return (
            "This verdict depends on the seed of the monitor's random numbers: "
            f"{share}."
        )
    dates = seeds.wide_dates(view).get(0)
    if dates:
        return (
            "That date depends much on the monitor's random numbers: with others the "
            f"alarm mostly comes between {dates}."
        )
    return ""


def _last_row(view: View) -> str:
    """Say where y stands in a lone run's last monitored row."""
    if view.awaits_restart()[0]:
        return (
            "It is not being monitored now, and waits for enough rows to start again."
        )
    gap = view.numbers("last_gap")[0]
    if np.isnan(gap) or view.lacks_episodes:
        return ""
    y = view.y_names()[0]
    episode = _episode_in_force(view)
    size = _gap(view, gap, episode)
    end = view.ordinals("monitoring_end")[0]
    if view.last_rows[0] > end:
        return (
            f"In the last row monitored, {view.text(end)}, {y} was {size}. Nothing "
            "here covers later rows."
        )
    words = f"In the last row, {view.text(end)}, {y} is {size}"
    if episode > 0:
        since = view.text(view.episodes.start[0, episode])
        words += f". That line has been in force since {since}"
    first_line_gap = view.numbers("first_line_gap")[0]
    if np.isfinite(first_line_gap) and first_line_gap != gap:
        line = "its first line"
        if view.episodes.has_alarm[0, :episode].any():
            line += " since the restart"
        words += f"; {y} is {gap_text(first_line_gap, line)}"
    return f"{words}."


def _of_a_sweep(view: View) -> str:
    """Say under how many of a sweep's settings there is an alarm, and when."""
    tried = counted(int(view.ran().sum()), "setting")
    ordinals = view.ordinals("alarm_time")
    alarms = ordinals[ordinals != NEVER]
    if not alarms.size:
        return f"There is no alarm under any of the {tried} tried."
    first = view.text(alarms.min())
    last = view.text(alarms.max())
    dates = f"at {first}" if first == last else f"between {first} and {last}"
    return f"There is an alarm under {len(alarms)} of the {tried} tried, {dates}."


def _chance_of_false_alarm(view: View) -> str:
    """Give the monitored period, and the false-alarm rate that applies to it."""
    span = f"Monitoring ran from {view.monitored_span()}"
    levels = view.numbers("nominal_alpha")[view.ran()]
    if view.has_mismatch.any() or np.isnan(levels).any():
        return f"{span}, and the chance of a false alarm is not known."
    low = f"{100 * levels.min():.2g}%"
    high = f"{100 * levels.max():.2g}%"
    chance = low if low == high else f"{low} to {high}"
    if view.panel:
        chance += " for each series"
    elif view.dims:
        chance += " for each setting"
    horizon = "each horizon" if view.settings.renew else "a horizon"
    sentence = (
        f"{span}, with the chance of a false alarm set to {chance} over {horizon} of "
        f"{horizon_length(view)}."
    )
    findings = findings_of(view)
    if findings.of_kind(PERSISTENT_GAP) or findings.of_kind(MANY_REGRESSORS):
        sentence += " On these data that chance may be higher."
    return sentence


@once_per_view
def horizon_length(view: View) -> str:
    """Return words such as "250 rows", or "" if no run has a horizon yet."""
    known = view.horizons[np.isfinite(view.horizons)]
    if not known.size:
        return ""
    longest = counted(int(known.max()), "row")
    return f"{known.min():,.0f} to {longest}" if known.min() < known.max() else longest
