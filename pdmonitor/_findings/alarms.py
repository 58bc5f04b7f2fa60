"""Rules on what a run's alarm, or the lack of one, stands for."""

from collections.abc import Iterator

import numpy as np

from pdmonitor._base import kinds
from pdmonitor._base.errors import listing
from pdmonitor._base.findings import Caveat, Finding, Kind
from pdmonitor._base.remedies import sentences
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results import seeds
from pdmonitor._results.view import View, runs_where
from pdmonitor._results.wording import tolerance_band_words

REVERSE_VERDICT = Kind("reverse-verdict")
MADE_BY_SEED = Kind(
    "made-by-seed",
    Caveat(
        rank=20,
        text="The monitor's own random numbers made this alarm, not the data.",
        label="random alarm",
        mark="s",
        matters="never",
    ),
)
PARTLY_BY_SEED = Kind(
    "partly-by-seed",
    Caveat(
        rank=30,
        text="The monitor's own random numbers made some of these alarms, but not all.",
        label="partly random",
        mark="p",
        matters="never",
    ),
)
DEPENDS_ON_SEED = Kind(
    "depends-on-seed",
    Caveat(
        rank=150,
        text="The verdict or its date depends on the monitor's random numbers.",
        label="seed",
        mark="*",
        matters="never",
    ),
)


def reverse_verdicts(view: View) -> Iterator[Finding]:
    """Give the verdict of each run that waits for cointegration to appear."""
    alarmed = view.alarmed()
    alarms = view.ordinals("alarm_time")
    for run in runs_where(view.is_reverse & view.ran()):
        text = "There is no sign of cointegration yet."
        if alarmed[run]:
            text = f"Cointegration has appeared by {view.text(alarms[run])}."
        yield Finding(REVERSE_VERDICT, run, text)


def mismatches(view: View) -> Iterator[Finding]:
    """Find the runs whose components do not fit together."""
    for run in runs_where(view.has_mismatch):
        yield Finding(kinds.MISMATCH, run, str(view.flat("mismatch")[run]))


def withdrawn_alarms(view: View) -> Iterator[Finding]:
    """Name the alarms that a live monitor announced before its data were changed."""
    for run, dates in view.live_record("withdrawn").items():
        alarms = "alarms" if len(dates) > 1 else "alarm"
        text = (
            f"The revised data no longer support the {alarms} announced at "
            f"{listing(dates, 3)}."
        )
        yield Finding(kinds.WITHDRAWN, run, text)


def held_back_crossings(view: View) -> Iterator[Finding]:
    """Find the runs whose detector crossed only inside the tolerance band."""
    if "crossing_time" not in view.ds:
        return
    crossings = view.ordinals("crossing_time")
    y_names = view.y_names()
    is_silent = view.flat("status") == "stable"
    for run in runs_where(is_silent & (crossings != NEVER)):
        tolerance_band = view.tolerance_bands[run]
        if tolerance_band:
            text = (
                "No alarm, although the detector crossed its boundary at "
                f"{view.text(crossings[run])}: a crossing counts only while "
                f"{y_names[run]} is {tolerance_band_words(tolerance_band)}."
            )
            yield Finding(kinds.HELD_BACK, run, text)


def seed_dependence(view: View) -> Iterator[Finding]:
    """Find the runs in which an alarm, its date or its absence depends on the seed."""
    by_seed = seeds.by_seed(view)
    is_rare = seeds.is_rare(view)
    has_alarm = view.episodes.has_alarm
    with_rare_alarm = runs_where(np.asarray(is_rare.any(axis=1)))
    runs = {*with_rare_alarm, *seeds.unsure(view), *seeds.wide_dates(view)}
    for run in sorted(runs):
        kind = DEPENDS_ON_SEED
        if seeds.only_by_seed(view)[run]:
            kind = MADE_BY_SEED
        elif by_seed[run].any() and (by_seed[run] != has_alarm[run]).any():
            kind = PARTLY_BY_SEED
        parts = []
        if by_seed[run].any():
            alarms = _named_alarms(view, run, by_seed[run])
            parts.append(f"The seed made {alarms}, not the data.")
        is_early = is_rare[run] & ~by_seed[run]
        if is_early.any():
            alarms = _named_alarms(view, run, is_early)
            parts.append(f"Few other seeds had alarmed by the time of {alarms}.")
        yield Finding(kind, run, sentences(*parts, _other_seeds(view, run)))


def _has_several_alarms(view: View, run: int) -> bool:
    return bool(np.count_nonzero(view.episodes.has_alarm[run]) > 1)


def _named_alarms(view: View, run: int, episodes: np.ndarray) -> str:
    """Name the alarms of the episodes in a mask; a run's only alarm needs no date."""
    if not _has_several_alarms(view, run):
        return "this alarm"
    dates = [view.text(alarm) for alarm in view.episodes.alarm[run, episodes]]
    alarms = "alarms" if len(dates) > 1 else "alarm"
    return f"the {alarms} at {listing(dates, 3)}"


def _other_seeds(view: View, run: int) -> str:
    """Say how other seeds would change a run's first alarm, or return ""."""
    has_several = _has_several_alarms(view, run)
    alarm = "The first alarm" if has_several else "It"
    date = "The first alarm's date" if has_several else "The date"
    if run in seeds.unsure(view):
        return f"{alarm} depends on the seed: {seeds.unsure(view)[run]}."
    if run in seeds.wide_dates(view):
        dates = seeds.wide_dates(view)[run]
        return f"{date} depends on the seed: most alarm between {dates}."
    if run in seeds.late_medians(view):
        median = seeds.late_medians(view)[run]
        return f"{date} depends on the seed: half of seeds alarm only by {median}."
    return ""


RULES = (
    mismatches,
    reverse_verdicts,
    withdrawn_alarms,
    held_back_crossings,
    seed_dependence,
)
