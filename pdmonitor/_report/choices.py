"""Sentences on what each run's calibrations chose, and on what they still lack."""

from typing import Any

import numpy as np

from pdmonitor._base.text import counted, rounded
from pdmonitor._base.types import Bools
from pdmonitor._driver.holes import hole_sentence
from pdmonitor._driver.results import RAN
from pdmonitor._frames.calendar import NEVER
from pdmonitor._report.view import View

_MOST_EPISODES, _MOST_RUNS = 4, 20
_NOTHING = "no trend added, and all rows used"


def _by_episode(view: View, name: str) -> list[list[tuple[int, str]]]:
    """Return for each run the start and the text of each episode that was run."""
    starts = view.by_episode("start")
    if f"episode_{name}" in view.ds:
        texts, ran = view.flat(f"episode_{name}"), view.flat("episode_status")
    else:
        texts, ran = view.flat(name), view.flat("status")
    texts, ran = (each.reshape(starts.shape) for each in (texts, np.isin(ran, RAN)))
    return [
        list(zip(at[own].tolist(), text[own].tolist(), strict=True))
        for at, text, own in zip(starts, texts, ran, strict=True)
    ]


def choices(view: View) -> list[str]:
    """Say what each run chose: in every episode, or in the latest few that chose."""
    if "choices" not in view.ds:
        return [""] * view.n_runs
    found, is_auto = [], view.setting("calibration")
    for run, episodes in enumerate(_by_episode(view, "choices")):
        if not any(text for _, text in episodes):
            found.append(_NOTHING if episodes and is_auto[run] == "auto" else "")
        elif "episode_choices" not in view.ds:
            found.append(episodes[0][1])
        else:
            parts = [
                f"for monitoring from {view.text(start)}, {text or 'nothing'}"
                for n, (start, text) in enumerate(episodes, 1)
                if text or n == len(episodes)
            ]
            if (more := len(parts) - _MOST_EPISODES) > 1:
                parts[:more] = [f"choices in {more} earlier calibrations"]
            found.append(". F".join([parts[0], *(each[1:] for each in parts[1:])]))
    return found


def choice_lines(view: View, names: list[str]) -> list[str]:
    """Return a line for each run that chose something, given the runs' names."""
    lines = [
        f"Calibration of {name}: {text}."
        for name, text in zip(names, choices(view), strict=True)
        if text not in ("", _NOTHING)
    ]
    if (more := len(lines) - _MOST_RUNS) > 1:
        lines[_MOST_RUNS:] = [f"The summary has the choices of {more:,} more runs."]
    if not lines and "auto" in view.setting("calibration"):
        return [f"Calibration: {_NOTHING}."]
    return lines


def in_force(view: View) -> str:
    """Say what a lone run's latest calibration chose, if anything."""
    episodes = _by_episode(view, "choices")[0] if "choices" in view.ds else []
    if not (episodes and episodes[-1][1]):
        return ""
    return (
        f"{'Latest calibration' if episodes[1:] else 'Calibration'}: {episodes[-1][1]}."
    )


def in_spells(view: View) -> Bools:
    """Return the (run, time) rows that a calibration set aside, in runs that chose."""
    if "choices" not in view.ds or "set_aside" not in view.ds:
        return np.zeros((view.n_runs, len(view.grid)), dtype=bool)
    # The detector's lone outliers are in the same variable, so go by the words.
    aside = np.array(view.flat("set_aside") > 0)
    for run, episodes in enumerate(_by_episode(view, "choices")):
        starts = [start for start, text in episodes if text.endswith("set aside")]
        aside[run] &= view.grid < max(starts, default=view.grid[0])
    return aside


def repair_notes(view: View) -> dict[int, str]:
    """Name what blunts each run's latest faulty calibration, and what mends it."""
    if "repair" not in view.ds:
        return {}
    texts: Any = view.flat(
        "episode_repair" if "episode_repair" in view.ds else "repair"
    )
    if not (texts != "").any():
        return {}
    notes = {}
    for run, episodes in enumerate(_by_episode(view, "repair")):
        if (faulty := [each for each in episodes if each[1]]) and not view.is_reverse[
            run
        ]:
            start, notes[run] = faulty[-1]
            if len(episodes) > 1:
                notes[run] = f"For monitoring from {view.text(start)}: {notes[run]}"
            if earlier := len(faulty) - 1:
                others = counted(earlier, "earlier calibration")
                notes[run] += f" Such a fault is also in {others}."
    return notes


def hole_notes(view: View) -> dict[int, str]:
    """Name each run's latest hole under a trend."""
    if "hole_time" not in view.ds:
        return {}
    ticks = view.ticks("hole_time")
    runs = np.flatnonzero(ticks != NEVER).tolist()
    return {run: hole_sentence(view.text(ticks[run])) for run in runs}


def drift_sentence(y: object, gap: float, margin: float) -> str:
    """Say that renewals have carried the line past the margin."""
    return (
        f"Renewals have followed a drift: {y} is {rounded(abs(gap))} "
        f"{'below' if gap < 0 else 'above'} its first line, beyond the margin of "
        f"{margin:g}, which counts only from the latest line."
    )


def drift_notes(view: View) -> dict[int, str]:
    """Say which runs are beyond the margin of their first line, after a renewal."""
    gaps, notes = view.numbers("first_line_gap"), {}
    is_renewed = np.isfinite(gaps) & (gaps != view.numbers("last_gap"))
    for run in np.flatnonzero(is_renewed & ~view.awaits_restart()).tolist():
        corridor = view.corridors[run]
        if corridor and corridor.margin and corridor.counts(gaps[run]):
            notes[run] = drift_sentence(view.y_names()[run], gaps[run], corridor.margin)
    return notes
