"""What each run's calibrations chose: a trend to add, and rows to set aside."""

import numpy as np

from pdmonitor._base.errors import listing
from pdmonitor._base.types import Bools
from pdmonitor._driver.choices import ASIDE
from pdmonitor._results.upgrade import read_choices
from pdmonitor._results.view import View, once_per_view

_MOST_RANGES = 6  # of dates, in the words on earlier calibrations
_MOST_RUNS = 20  # that get a line of their own in a report
_NOTHING = "no trend added, and all rows used"


def _texts(view: View, run: int) -> list[str]:
    """Return the words on the choices of each calibration that a run made."""
    episodes = view.episodes
    return [str(text) for text in episodes.choices[run, episodes.made(run)]]


@once_per_view
def choices(view: View) -> list[str]:
    """Say what each run's latest calibration chose, and sum up its earlier ones."""
    if not view.episodes.records("choices"):
        return [""] * view.n_runs
    return [
        _described(_texts(view, run), is_auto=calibration == "auto")
        for run, calibration in enumerate(view.setting("calibration"))
    ]


def _described(texts: list[str], *, is_auto: bool) -> str:
    """Describe one run's choices, given the words on each of its calibrations."""
    if not texts:
        return ""
    *earlier, latest = texts
    if not any(earlier):
        return latest or (_NOTHING if is_auto else "")
    chosen = [read_choices(text) for text in earlier]
    n_trends = sum(choice.has_trend for choice in chosen)
    ranges = sorted({dates for choice in chosen for dates in choice.ranges})
    parts = []
    if n_trends:
        parts.append(f"a trend in {n_trends} of {len(earlier)}")
    if ranges:
        parts.append(listing(ranges, _MOST_RANGES) + ASIDE)
    return f"{latest or _NOTHING}. In earlier calibrations: {'; '.join(parts)}"


def names_rows(view: View, run: int) -> bool:
    """Return whether a run's choices name any rows that were set aside."""
    return any(read_choices(text).ranges for text in _texts(view, run))


def choice_lines(view: View, names: list[str]) -> list[str]:
    """Return a line for each run that chose something, given the runs' names."""
    episodes = view.episodes
    has_chosen = (episodes.is_made & (episodes.choices != "")).any(axis=1)
    lines = [
        f"Calibration of {name}: {text}."
        for name, text, is_listed in zip(names, choices(view), has_chosen, strict=True)
        if is_listed
    ]
    n_more = len(lines) - _MOST_RUNS
    if n_more > 1:
        lines[_MOST_RUNS:] = [f"The summary has the choices of {n_more:,} more runs."]
    if not lines and "auto" in view.setting("calibration"):
        return [f"Calibration: {_NOTHING}."]
    return lines


def latest_choice(view: View) -> str:
    """Say what a lone run's latest calibration chose, or return "" for nothing."""
    texts = _texts(view, 0)
    if not (texts and texts[-1]):
        return ""
    which = "Latest calibration" if len(texts) > 1 else "Calibration"
    return f"{which}: {texts[-1]}."


@once_per_view
def in_spells(view: View) -> Bools:
    """Flag the rows that were left out of some calibration, with shape (run, time)."""
    if "excluded" not in view.ds:
        return np.zeros((view.n_runs, len(view.grid)), dtype=bool)
    return np.asarray(view.flat("excluded") > 0).reshape(view.n_runs, -1)
