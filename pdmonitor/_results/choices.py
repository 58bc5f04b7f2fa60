"""Sentences on what each run's calibrations chose, and on what they still lack."""

from typing import Any

import numpy as np

from pdmonitor._base.errors import listing
from pdmonitor._base.text import counted, gap_text
from pdmonitor._base.types import Bools
from pdmonitor._driver.choices import ASIDE
from pdmonitor._driver.holes import hole_sentence
from pdmonitor._driver.results import RAN
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.episodes import latest as latest_episodes
from pdmonitor._results.view import View

_MOST_RANGES, _MOST_RUNS = 6, 20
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
    """Say what each run chose; of several episodes, sum up all but the latest."""
    if "choices" not in view.ds:
        return [""] * view.n_runs
    found, asked = [], view.setting("calibration")
    for run, episodes in enumerate(_by_episode(view, "choices")):
        *earlier, latest = [text for _, text in episodes] or [""]
        if not latest and episodes and (asked[run] == "auto" or any(earlier)):
            latest = _NOTHING
        if any(earlier):
            parts = [part for text in earlier for part in text.split("; ") if part]
            spells = [p.removesuffix(ASIDE) for p in parts if p.endswith(ASIDE)]
            ranges = sorted(set(", ".join(spells).split(", ")))
            before = [listing(ranges, _MOST_RANGES) + ASIDE] if spells else []
            if trends := len(parts) - len(spells):
                before.insert(0, f"a trend in {trends} of {len(earlier)}")
            latest = f"{latest}. In earlier calibrations: {'; '.join(before)}"
        found.append(latest)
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
    """Return the (run, time) rows that were left out of some calibration."""
    if "excluded" not in view.ds:
        return np.zeros((view.n_runs, len(view.grid)), dtype=bool)
    return np.asarray(view.flat("excluded") > 0).reshape(view.n_runs, -1)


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
    ordinals = view.ordinals("hole_time")
    runs = np.flatnonzero(ordinals != NEVER).tolist()
    return {run: hole_sentence(view.text(ordinals[run])) for run in runs}


def drift_notes(view: View) -> dict[int, str]:
    """Say which runs are beyond their first line's margin, and their line followed."""
    gaps, notes = view.numbers("first_line_gap"), {}
    moved = (gaps - view.numbers("last_gap")) * np.sign(gaps)
    scales = view.by_episode_or_run("residual_scale")[latest_episodes(view)]
    has_followed = moved > np.fmax(view.margins / 2, scales)
    for run in np.flatnonzero(has_followed & ~view.awaits_restart()).tolist():
        tolerance_band = view.tolerance_bands[run]
        if (
            tolerance_band
            and tolerance_band.margin
            and tolerance_band.counts(gaps[run])
        ):
            notes[run] = (
                f"Renewals have followed a drift: {view.y_names()[run]} is "
                f"{gap_text(gaps[run], 'its first line')}, beyond the margin of "
                f"{tolerance_band.margin:g}, which counts only from the latest line."
            )
    return notes
