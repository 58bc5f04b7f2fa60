"""What happened, in a few sentences for any reader. Every report opens with these."""

from typing import Any, NamedTuple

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
from pdmonitor._results.lines import (
    FAR_OUT,
)
from pdmonitor._results.view import View
from pdmonitor._results.wording import gap_words, tolerance_band_words

_DIAGNOSES = {
    "coefficients changed": "the relationship changed and then held in a new form",
    "cointegration lost": "the relationship was lost",
    "passing excursion": "this was a passing excursion, not a lasting break",
    "break of unclear kind": "it is unclear what kind of break this was",
    "no clear break": "there is little sign of a break, so the alarm may be false",
    "outlier": "one outlying row raised the alarm, and nothing broke",
    "too early to tell": "it is too early to tell what broke",
}
_DATED = list(_DIAGNOSES)[:4]
_NOTHING_YET = "The monitor is calibrated, and no row has been monitored yet."


class Hindsight(NamedTuple):
    """What `check` and `diagnose` found for a lone run; either may be absent."""

    check: pd.DataFrame | None = None
    diagnosis: pd.DataFrame | None = None


def of_one_run(view: View, hindsight: Hindsight | None) -> list[str]:
    """Tell of the alarm, the largest gap, the present, the diagnosis and one caveat."""
    if not view.numbers("n_monitored")[0]:
        return [_NOTHING_YET]
    findings = findings_of(view)
    check, diagnosis = hindsight or Hindsight()
    if view.is_reverse[0]:
        return [each.text for each in findings.of_kind(REVERSE_VERDICT)]
    verdict: Any = {}
    if diagnosis is not None and not view.lacks_episodes:
        verdict = diagnosis.iloc[-1]
    is_dated, has_several = verdict.get("verdict") in _DATED, _n_alarms(view) > 1
    onset = view.calendar.ordinal(verdict["onset"]) if is_dated else NEVER
    largest, has_onset = largest_gap.told(view, NEVER if has_several else onset)
    if words := _DIAGNOSES.get(verdict.get("verdict"), ""):
        if is_dated and not has_onset:
            words += f"; it began around {view.text(onset)}"
        if verdict["verdict"] == "passing excursion" and _is_far_now(view):
            words += "; yet the gap from the monitor's line is large now"
        words = f"In hindsight{', for that alarm' * has_several}, {words}."
    sentences = [_alarm(view), _other_seeds(view), largest, _present(view), words]
    if has_several:  # keep what is said of the latest alarm together
        is_chance = (seeds.by_seed(view) == view.episodes.has_alarm).all()
        later = _data_alarm(view) if is_chance else ""
        sentences = [_alarm(view), later, words, largest, _present(view)]
    sentences[1:1] = [each.text for each in findings.of_kind(kinds.WITHDRAWN)]
    is_weak = panel_lines.not_cointegrated(view)[0]
    if check is not None:
        is_weak = check["status"].item() == "not-cointegrated"
    # Both test the first calibration, which says nothing about a later one.
    is_weak &= view.episodes.latest[1][0] == 0 or view.episodes.has_alarm[0, 0]
    sentences.append(caveats.gravest(view, is_weak=is_weak))
    return list(filter(None, sentences))


def _is_far_now(view: View) -> bool:
    scale = view.episodes.scale[view.episodes.latest][0]
    is_far = abs(view.numbers("last_gap")[0]) > FAR_OUT * scale
    return bool(is_far and not view.awaits_restart()[0])


def _n_alarms(view: View) -> int:
    return int(
        view.alarmed()[0] if view.lacks_episodes else view.episodes.has_alarm.sum()
    )


def _gap(view: View, gap: float, episode: int, line: str = "its line") -> str:
    """Return words such as "22.3 below its line (29 standard deviations)"."""
    scale = view.episodes.scale[0, episode]
    return gap_words(gap, np.nan if view.lacks_episodes else scale, line)


def _alarm(view: View) -> str:
    if not (count := _n_alarms(view)):
        return "The monitor signalled no break in this relationship."
    date, gap = (
        view.text(view.ordinals("alarm_time")[0]),
        view.numbers("gap_at_alarm")[0],
    )
    episode = np.flatnonzero(view.episodes.has_alarm[0]).max(initial=0)
    made = view.episodes.alarm[seeds.by_seed(view)]
    by_seed = len(made) if count > 1 else view.ordinals("alarm_time")[0] in made
    if by_seed == count > 1:
        return (
            f"There are {count} alarms, the first at {date}, but the monitor's own "
            "random numbers raised them, so they are no evidence of a break."
        )
    if count > 1:
        gap = view.episodes.gap_at_alarm[0, episode]
        chance = f" Its own random numbers raised {by_seed} of them." * bool(by_seed)
        words = (
            f"The monitor signalled {count} breaks in this relationship, the first at "
            f"{date}.{chance} The latest was at "
            f"{view.text(view.last_alarms[0])}"
        )
    elif by_seed:
        return (
            f"There is an alarm at {date}, but the monitor's own random numbers raised "
            "it, so it is no evidence of a break."
        )
    else:
        words = f"The monitor signalled a break in this relationship at {date}"
    if np.isfinite(gap):
        words += f", when {view.y_names()[0]} was {_gap(view, gap, episode)}"
    return f"{words}.{_reason(view, episode)}"


def _reason(view: View, episode: int) -> str:
    """Return the sentence on the sign behind an episode's alarm, after a space."""
    reason = view.episodes.reason[0, episode]
    if view.lacks_episodes and "reason" in view.ds:
        reason = view.flat("reason")[0]
    return f" The alarm came because {reason}." if reason else ""


def _data_alarm(view: View) -> str:
    """Say when the data raise an alarm, if this run's came well before."""
    date = seeds.late_medians(view).get(0)
    return f"The data themselves raise an alarm by about {date}." if date else ""


def _other_seeds(view: View) -> str:
    """Say how the verdict or its date would differ with other random numbers."""
    if words := _data_alarm(view):
        early = "The monitor's own random numbers made it come early. "
        return words if seeds.by_seed(view).any() else early + words
    if shares := seeds.unsure(view):
        return (
            "This verdict depends on the seed of the monitor's random numbers: "
            f"{shares[0]}."
        )
    if dates := seeds.wide_dates(view):
        return (
            "That date depends much on the monitor's random numbers: with others the "
            f"alarm mostly comes between {dates[0]}."
        )
    return ""


def _present(view: View) -> str:
    if view.awaits_restart()[0]:
        return (
            "It is not being monitored now, and waits for enough rows to start again."
        )
    if np.isnan(gap := view.numbers("last_gap")[0]) or view.lacks_episodes:
        return ""
    end, episode = view.ordinals("monitoring_end")[0], view.episodes.latest[1][0]
    y, has_more = view.y_names()[0], view.last_rows[0] > end
    words = f"In the last row{' monitored' * bool(has_more)}, {view.text(end)}, {y} "
    words += f"{'was' if has_more else 'is'} {_gap(view, gap, episode)}"
    if has_more:
        return f"{words}. Nothing here covers later rows."
    if episode:
        since = view.text(view.episodes.start[0, episode])
        words += f". That line has been in force since {since}"
    if np.isfinite(first := view.numbers("first_line_gap")[0]) and first != gap:
        restart = " since the restart" * bool(
            view.episodes.has_alarm[0, :episode].any()
        )
        words += f"; {y} is {gap_text(first, f'its first line{restart}')}"
    return f"{words}."


def opening(view: View, hindsight: Hindsight | None = None) -> list[str]:
    """Return the verdict on any result, with the chance of a false alarm."""
    if not view.ran().any():
        return [f"Nothing could be run: the status is '{view.flat('status')[0]}'."]
    if not view.numbers("n_monitored").any():
        return [_NOTHING_YET]
    if view.panel:
        sentences = panel_lines.verdicts(view)[0] + panel_lines.tallies(view)
    elif view.dims:
        sentences = [_of_a_sweep(view)]
    else:
        sentences = of_one_run(view, hindsight)
        if tolerance_band := view.tolerance_bands[0]:
            words = tolerance_band_words(tolerance_band)
            sentences.append(
                f"A break counts only while {view.y_names()[0]} is {words}."
            )
    return [*sentences, _chance(view)]


def _of_a_sweep(view: View) -> str:
    alarms, tried = (
        view.ordinals("alarm_time"),
        counted(int(view.ran().sum()), "setting"),
    )
    found = alarms[alarms != NEVER]
    if not found.size:
        return f"There is no alarm under any of the {tried} tried."
    first, last = view.text(found.min()), view.text(found.max())
    dates = f"at {first}" if first == last else f"between {first} and {last}"
    return f"There is an alarm under {len(found)} of the {tried} tried, {dates}."


def _chance(view: View) -> str:
    span = f"Monitoring ran from {view.monitored_span()}"
    levels = view.numbers("nominal_alpha")[view.ran()]
    if view.has_mismatch.any() or np.isnan(levels).any():
        return f"{span}, and the chance of a false alarm is not known."
    low, high = (f"{100 * each:.2g}%" for each in (levels.min(), levels.max()))
    whose = ""
    if view.panel:
        whose = " for each series"
    elif view.dims:
        whose = " for each setting"
    each = "each" if view.settings.renew else "a"
    sentence = (
        f"{span}, with the chance of a false alarm set to "
        f"{low if low == high else f'{low} to {high}'}{whose} over {each} horizon of "
        f"{horizon_length(view)}."
    )
    findings = findings_of(view)
    if findings.of_kind(PERSISTENT_GAP) or findings.of_kind(MANY_REGRESSORS):
        sentence += " On these data that chance may be higher."
    return sentence


def horizon_length(view: View) -> str:
    """Return words such as "250 rows", or "" if no run has a horizon yet."""
    known = view.horizons[np.isfinite(view.horizons)]
    if not known.size:
        return ""
    longest = counted(int(known.max()), "row")
    return f"{known.min():,.0f} to {longest}" if known.min() < known.max() else longest
