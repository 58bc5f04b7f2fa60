"""How much a randomised run's verdict depends on its seed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.tolerance_band import RECENT_ROWS
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.view import View, once_per_view, runs_where
from pdmonitor.randomisers import GaussHermiteRandomiser
from pdmonitor.randomisers._gauss_hermite import mean_step

# An alarm needs no note if this share of seeds also alarm.
_FIRM_ALARM = 0.95
# The lack of an alarm needs no note if at most this share (or twice alpha) alarm.
_FIRM_SILENCE = 0.1
# In a result without draws, an alarm is rare if the expected detector was then below
# this share of the boundary.
_DATA_SHARE = 0.25
# In standard deviations. An alarm at a larger gap is not put down to the seed.
_ORDINARY_GAP = 2.5
# The range of alarm dates runs between these quantiles over seeds.
_RANGE_QUANTILES = (0.1, 0.9)
# The range is wide if it has this share of the rows that were monitored by its end,
# and at least this many rows.
_WIDE_SHARE = 0.1
_WIDE_ROWS = 5


@once_per_view
def _chance_share(view: View) -> Floats:
    """Return, for each run, the largest share of seeds that may alarm by chance."""
    return np.asarray(np.fmax(_FIRM_SILENCE, 2 * view.numbers("nominal_alpha")))


@once_per_view
def by_seed(view: View) -> Bools:
    """Flag the alarms that few other seeds raised and whose gap is small.

    The shape is (run, episode). Only rows up to the alarm count, so later data never
    change the answer.
    """
    episodes = view.episodes
    is_large = np.abs(episodes.gap_at_alarm) > _ORDINARY_GAP * episodes.scale
    return np.asarray(is_rare(view) & ~is_large)


@once_per_view
def is_rare(view: View) -> Bools:
    """Flag the (run, episode) alarms that came when hardly any other seed had one."""
    episodes = view.episodes
    if episodes.records("probability_at_alarm"):
        is_few = episodes.probability_at_alarm <= _chance_share(view)[:, None]
        return np.asarray(episodes.has_alarm & is_few)
    # Without other draws, see how far the data alone had taken the detector.
    flags = np.zeros_like(episodes.has_alarm)
    for path in _expected_paths(view, episodes.has_alarm, until=episodes.alarm):
        index = path.run, path.episode
        # A selection of dates may have cut the path short of the alarm.
        reaches_alarm = view.grid[path.rows[-1]] == episodes.alarm[index]
        flags[index] = reaches_alarm and path.share_of_boundary[-1] < _DATA_SHARE
    return flags


class _ExpectedPath(NamedTuple):
    """One episode's detector, averaged over all the random numbers it might draw."""

    run: int
    episode: int
    rows: Ints  # positions along ``time``
    share_of_boundary: Floats  # the expected detector divided by the boundary


def _expected_paths(view: View, wanted: Bools, until: Ints) -> Iterator[_ExpectedPath]:
    """Yield the expected path of each wanted episode, up to its date in ``until``."""
    if not view.has_paths:
        return
    starts = view.episodes.start
    m = np.broadcast_to(view.episodes.m, starts.shape)
    for runs, components in view.pipelines:
        randomiser = components["randomiser"]
        if not isinstance(randomiser, GaussHermiteRandomiser):
            continue
        for member, episode in np.argwhere(wanted[runs]).tolist():
            run = runs[member]
            statistic = view.flat("statistic")[run]
            has_begun = starts[run, episode] <= view.grid
            in_episode = has_begun & (view.grid <= until[run, episode])
            rows = np.flatnonzero(in_episode & ~np.isnan(statistic))
            if rows.size:
                steps = mean_step(randomiser, statistic[rows], m[run, episode])
                boundary = view.flat("boundary")[run, rows]
                yield _ExpectedPath(run, episode, rows, steps.cumsum() / boundary)


@once_per_view
def confirmed(view: View) -> Ints:
    """Return the date by which half of seeds alarm, where a first alarm was rare.

    The shape is (run, episode). Every other episode has `NEVER`.
    """
    is_first = view.episodes.alarm == view.ordinals("alarm_time")[:, None]
    wanted = is_rare(view) & is_first
    if "median_alarm_time" in view.ds:
        return np.where(wanted, view.ordinals("median_alarm_time")[:, None], NEVER)
    # Without other draws, take the date at which the expected detector crosses.
    dates = np.full(wanted.shape, NEVER)
    for path in _expected_paths(view, wanted, until=view.episodes.end):
        has_crossed = path.share_of_boundary >= 1
        tolerance_band = view.tolerance_bands[path.run]
        if tolerance_band:
            # The tolerance band also looks at the rows just before each one.
            gaps = np.pad(view.flat("gap")[path.run, path.rows], (RECENT_ROWS - 1, 0))
            has_crossed &= tolerance_band.is_outside(gaps[None])[0]
        crossings = view.grid[path.rows[has_crossed]]
        dates[path.run, path.episode] = crossings.min(initial=NEVER)
    return dates


@once_per_view
def only_by_seed(view: View) -> Bools:
    """Flag the runs whose every alarm is due to the seed, and was never confirmed."""
    is_chance = by_seed(view) & (confirmed(view) == NEVER)
    has_no_other = (is_chance == view.episodes.has_alarm).all(axis=1)
    return np.asarray(is_chance.any(axis=1) & has_no_other)


@once_per_view
def unsure(view: View) -> dict[int, str]:
    """Say what share of seeds alarm, for each run whose verdict many seeds reverse.

    Under renewal the count begins again in each horizon, so the words say which.
    """
    shares = view.numbers("final_alarm_probability")
    alarmed = view.alarmed()
    if view.settings.renew and "alarm_probability" in view.ds and view.has_whole_paths:
        # A quiet run may have come nearer to an alarm in an earlier horizon.
        highest = np.fmax.reduce(view.flat("alarm_probability"), axis=1)
        shares = np.where(alarmed, shares, highest)
    is_unsure = np.where(alarmed, shares < _FIRM_ALARM, shares > _chance_share(view))
    words = {}
    for run in runs_where(is_unsure):
        words[run] = f"{shares[run]:.0%} of seeds alarm"
        if view.settings.renew:
            which = "that" if alarmed[run] else "one"
            words[run] += f" within {which} horizon"
    return words


@once_per_view
def wide_dates(view: View) -> dict[int, str]:
    """Give the range of alarm dates over seeds, for each run in which it is wide.

    The words are such as "2003Q1 and 2009Q4".
    """
    if not ("alarm_probability" in view.ds and view.has_whole_paths):
        return {}
    has_alarm = view.episodes.has_alarm
    horizons = view.setting("horizon")
    is_renewed = bool(view.settings.renew)
    words = {}
    for run in runs_where(np.asarray(has_alarm.any(axis=1))):
        shares = view.flat("alarm_probability")[run]
        # Each renewal begins the count again, so keep to the first alarm's horizon.
        episode = has_alarm[run].argmax() if is_renewed else 0
        start = view.episodes.start[run, episode]
        rows = np.flatnonzero(np.isfinite(shares) & (view.grid >= start))
        if is_renewed:
            rows = rows[: int(horizons[run])]
        low, high = np.searchsorted(shares[rows], _RANGE_QUANTILES)
        if high < len(rows) and high - low >= max(_WIDE_ROWS, _WIDE_SHARE * high):
            first = view.text(view.grid[rows[low]])
            last = view.text(view.grid[rows[high]])
            words[run] = f"{first} and {last}"
            if is_renewed:
                words[run] += ", unless an earlier horizon has one"
    return words


@once_per_view
def late_medians(view: View) -> dict[int, str]:
    """Return the date from `confirmed` as text, for each run that has one."""
    ordinals = confirmed(view).min(axis=1)
    return {run: view.text(ordinals[run]) for run in runs_where(ordinals != NEVER)}
