"""The fitted lines of a result, and the line that was in force on each date."""

from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.view import View, once_per_view, runs_where

FAR_OUT = 4.0  # standard deviations of its calibration, beyond which a gap is large


def first_lines(view: View) -> Floats:
    """Return the intercept, the trend and the slopes of each run's first line."""
    names = "intercept", "trend_slope", "beta"
    return np.hstack([view.numbers(name).reshape(view.n_runs, -1) for name in names])


def latest_lines(view: View) -> Floats:
    """Return the intercept, the trend and the slopes of each run's line in force."""
    episodes = view.episodes
    intercepts = episodes.intercept[episodes.latest]
    trends = episodes.trend_slope[episodes.latest]
    return np.column_stack([intercepts, trends, latest_slopes(view)])


def latest_slopes(view: View) -> Floats:
    """Return the slopes of each run's line in force, with shape (run, regressor)."""
    return view.episodes.beta[view.episodes.latest]


def equations(view: View, lines: Floats) -> list[str]:
    """Write out one line for each run, such as "y = 2 + 0.5 x"; "" if it has none."""
    has_line = view.ran() & np.isfinite(lines[:, 0])
    y_names = view.y_names()
    seasonal = view.setting("seasonal")
    texts = [""] * view.n_runs
    for run in runs_where(has_line):
        names = ["", "t", *view.x_names([run])]
        terms = [
            (coefficient < 0, f"{abs(coefficient):.4g} {name}".rstrip())
            for coefficient, name in zip(lines[run].tolist(), names, strict=True)
            if abs(coefficient) > 0  # which leaves out NaN too
        ]
        if seasonal[run]:
            terms.append((False, "seasonal effects"))
        texts[run] = f"{y_names[run]} = {_sum_of(terms)}"
    return texts


def _sum_of(terms: list[tuple[bool, str]]) -> str:
    """Join terms, each given as whether it is negative and its text without a sign."""
    if not terms:
        return "0"
    is_negative, text = terms[0]
    total = f"-{text}" if is_negative else text
    for is_negative, text in terms[1:]:
        total += f" - {text}" if is_negative else f" + {text}"
    return total


class InForce(NamedTuple):
    """The episode in force on each date, and y's gap from its line, by (run, time)."""

    episode: Ints  # the position of the latest episode that has begun, or -1
    is_monitored: Bools
    z: Floats  # the gap over that episode's residual scale, in monitored rows

    def of(self, by_episode: Any) -> Any:
        """Spread a (run, episode) array over the dates, giving (run, time)."""
        runs = np.arange(len(by_episode))[:, None]
        return by_episode[runs, self.episode]


@once_per_view
def in_force(view: View) -> InForce:
    """Find the episode of each run and date, in a result with paths."""
    episodes = view.episodes
    episode = episodes.in_force(view.grid)
    index = np.arange(view.n_runs)[:, None], episode
    # After an episode, the gaps are those of a line that was fitted only later.
    is_monitored = (episode >= 0) & (view.grid <= episodes.end[index])
    is_monitored &= np.isfinite(view.flat("residual"))
    gap = view.flat("gap") if "gap" in view.ds else np.nan
    z = np.where(is_monitored, gap / episodes.scale[index], np.nan)
    return InForce(episode, is_monitored, z)


def chance_of_alarm(view: View, ordinals: Ints) -> Floats:
    """Return the chance of a false alarm by each date, with shape (run, date)."""
    n_horizons = np.ones((view.n_runs, len(ordinals)))
    if view.settings.renew:  # each horizon brings a new chance
        starts = np.where(view.episodes.is_made, view.episodes.start, NEVER)
        n_horizons = (starts[..., None] <= ordinals).sum(axis=1)
    alpha = view.numbers("nominal_alpha")[:, None]
    return np.asarray(1 - (1 - alpha) ** n_horizons)
