"""How much a randomised run's verdict depends on its seed."""

from collections.abc import Iterator

import numpy as np

from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.tolerance_band import RECENT_ROWS
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.view import View, once_per_view
from pdmonitor.randomisers import GaussHermiteRandomiser
from pdmonitor.randomisers._gauss_hermite import mean_step

# No note is given for an alarm that _FIRM_ALARM of seeds share. Nor is one for no
# alarm, if at most _FIRM_SILENCE of seeds (or twice alpha) alarm.
_FIRM_ALARM = 0.95
_FIRM_SILENCE = 0.1
# Without draws: the least share of the way to the boundary that the data must supply.
_DATA_SHARE = 0.25
# In standard deviations. An alarm at a larger gap is not put down to the seed.
_ORDINARY_GAP = 2.5
# The alarms of these shares of seeds lie far apart if the rows between them are this
# share of those monitored by then, and at least this many.
_MOST_SEEDS, _WIDE, _FEWEST_APART = (0.1, 0.9), 0.1, 5
_EARLIER = ", unless an earlier horizon has one"


def _tolerated(view: View) -> Floats:
    """Return the largest share of seeds whose alarms are put down to chance."""
    return np.asarray(np.fmax(_FIRM_SILENCE, 2 * view.numbers("nominal_alpha")))


@once_per_view
def by_seed(view: View) -> Bools:
    """Return which (run, episode) alarms few seeds had yet, at an ordinary gap.

    Only rows up to the alarm count, so later data never change the answer.
    """
    episodes = view.episodes
    is_large = np.abs(episodes.gap_at_alarm) > _ORDINARY_GAP * episodes.scale
    return np.asarray(is_rare(view) & ~is_large)


@once_per_view
def is_rare(view: View) -> Bools:
    """Flag the (run, episode) alarms that came when hardly any other seed had one."""
    episodes = view.episodes
    if episodes.records("probability_at_alarm"):
        is_few = episodes.probability_at_alarm <= _tolerated(view)[:, None]
        return np.asarray(episodes.has_alarm & is_few)
    # Without other draws, see how far the data alone had taken the detector.
    found = np.zeros_like(episodes.has_alarm)
    for index, rows, way in _expected(view, episodes.has_alarm, episodes.alarm):
        reaches_alarm = view.grid[rows[-1]] == episodes.alarm[index]
        found[index] = reaches_alarm and way[-1] < _DATA_SHARE
    return found


def _expected(
    view: View, wanted: Bools, until: Ints
) -> Iterator[tuple[tuple[int, int], Ints, Floats]]:
    """Yield some episodes, their rows, and the expected detector over the boundary."""
    if not view.has_paths:
        return
    starts = view.episodes.start
    m = np.broadcast_to(view.episodes.m, starts.shape)
    for runs, components in view.pipelines:
        if isinstance(randomiser := components["randomiser"], GaussHermiteRandomiser):
            for n, episode in np.argwhere(wanted[runs]).tolist():
                run, at = runs[n], (runs[n], episode)
                psi, boundary = (view.flat(v)[run] for v in ("statistic", "boundary"))
                is_own = (starts[at] <= view.grid) & (view.grid <= until[at])
                if (rows := np.flatnonzero(is_own & ~np.isnan(psi))).size:
                    detector = mean_step(randomiser, psi[rows], m[at]).cumsum()
                    yield at, rows, detector / boundary[rows]


@once_per_view
def confirmed(view: View) -> Ints:
    """Return by (run, episode) when half of seeds alarm, after a rare first alarm."""
    is_first = view.episodes.alarm == view.ordinals("alarm_time")[:, None]
    wanted = is_rare(view) & is_first
    if "median_alarm_time" in view.ds:
        return np.where(wanted, view.ordinals("median_alarm_time")[:, None], NEVER)
    found = np.full(wanted.shape, NEVER)
    for at, rows, way in _expected(view, wanted, view.episodes.end):
        crossed = way >= 1
        if tolerance_band := view.tolerance_bands[at[0]]:
            gaps = np.pad(view.flat("gap")[at[0], rows], (RECENT_ROWS - 1, 0))
            crossed &= tolerance_band.is_outside(gaps[None])[0]
        found[at] = view.grid[rows[crossed]].min(initial=NEVER)
    return found


@once_per_view
def only_by_seed(view: View) -> Bools:
    """Return which runs have alarms by the seed, and none that the data raise."""
    made = by_seed(view) & (confirmed(view) == NEVER)
    return np.asarray(made.any(axis=1) & (made == view.episodes.has_alarm).all(axis=1))


@once_per_view
def unsure(view: View) -> dict[int, str]:
    """Return the share of seeds that alarm, where many would give another verdict.

    Under renewal the count begins again in each horizon, so the words say which.
    """
    share, alarmed = view.numbers("final_alarm_probability"), view.alarmed()
    if view.settings.renew and "alarm_probability" in view.ds and view.has_whole_paths:
        highest = np.fmax.reduce(view.flat("alarm_probability"), axis=1)
        share = np.where(alarmed, share, highest)
    is_unsure = np.where(alarmed, share < _FIRM_ALARM, share > _tolerated(view))
    found = {}
    for run in np.flatnonzero(is_unsure).tolist():
        found[run] = f"{share[run]:.0%} of seeds alarm"
        if view.settings.renew:
            found[run] += f" within {'that' if alarmed[run] else 'one'} horizon"
    return found


@once_per_view
def wide_dates(view: View) -> dict[int, str]:
    """Return "A and B" by run, where the dates of most seeds' alarms lie far apart."""
    if not ("alarm_probability" in view.ds and view.has_whole_paths):
        return {}
    found, starts = {}, view.episodes.start
    has_alarm, horizons = view.episodes.has_alarm, view.setting("horizon")
    for run in np.flatnonzero(has_alarm.any(axis=1)).tolist():
        share = view.flat("alarm_probability")[run]
        start = starts[run, has_alarm[run].argmax() if view.settings.renew else 0]
        rows = np.flatnonzero(np.isfinite(share) & (view.grid >= start))
        if view.settings.renew:  # each renewal begins the count again
            rows = rows[: int(horizons[run])]
        low, high = np.searchsorted(share[rows], _MOST_SEEDS)
        if high < len(rows) and high - low >= max(_FEWEST_APART, _WIDE * high):
            dates = map(view.text, view.grid[rows[[low, high]]])
            found[run] = " and ".join(dates) + _EARLIER * bool(view.settings.renew)
    return found


@once_per_view
def late_medians(view: View) -> dict[int, str]:
    """Return the dates of `confirmed` by run."""
    ordinals = confirmed(view).min(axis=1)
    return {
        n: view.text(ordinals[n]) for n in np.flatnonzero(ordinals != NEVER).tolist()
    }
