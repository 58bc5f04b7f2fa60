"""How much a randomised run's verdict depends on its seed."""

import numpy as np

from pdmonitor._base.errors import listing
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._report import episodes
from pdmonitor._report.view import View
from pdmonitor.randomisers import GaussHermiteRandomiser
from pdmonitor.randomisers._gauss_hermite import mean_step

# No note is given for an alarm that _FIRM_ALARM of seeds share. Nor is one for no
# alarm, if at most _FIRM_SILENCE of seeds (or twice alpha) alarm.
_FIRM_ALARM = 0.95
_FIRM_SILENCE = 0.1
# Without draws: the least share of the way to the boundary that the data must supply.
_DATA_SHARE = 0.25
# The alarms of these shares of seeds lie far apart if the rows between them are this
# share of those monitored by then, and at least this many.
_MOST_SEEDS, _WIDE, _FEWEST_APART = (0.1, 0.9), 0.1, 5
_EARLIER = ", unless an earlier horizon has one"


def _tolerated(view: View) -> Floats:
    """Return the largest share of seeds whose alarms are put down to chance."""
    return np.asarray(np.fmax(_FIRM_SILENCE, 2 * view.numbers("nominal_alpha")))


def by_seed(view: View) -> Bools:
    """Return which (run, episode) alarms came when hardly any other seed had one."""
    alarms = view.by_episode("alarm_time")
    recorded = [
        n
        for n in ("episode_probability_at_alarm", "probability_at_alarm")
        if n in view.ds
    ]
    if not recorded:
        return _on_noise_alone(view)
    share = view.flat(recorded[0]).reshape(alarms.shape)
    return np.asarray((alarms != NEVER) & (share <= _tolerated(view)[:, None]))


def _on_noise_alone(view: View) -> Bools:
    """Estimate `by_seed` without draws, from the detector's expected path."""
    alarms, starts = (
        view.positions(view.by_episode(n)) for n in ("alarm_time", "start")
    )
    found = np.zeros(alarms.shape, dtype=bool)
    m = view.flat("episode_m" if "episode_m" in view.ds else "m").reshape(
        view.n_runs, -1
    )
    if not view.has_paths:
        return found
    for runs, components in view.pipelines:
        if isinstance(randomiser := components["randomiser"], GaussHermiteRandomiser):
            for n, episode in np.argwhere(alarms[runs] < len(view.grid)).tolist():
                run, at = runs[n], alarms[runs[n], episode]
                psi = view.flat("statistic")[run, starts[run, episode] : at + 1]
                expected = np.nansum(
                    mean_step(randomiser, psi, m[run, episode % m.shape[1]])
                )
                found[run, episode] = (
                    expected < _DATA_SHARE * view.flat("boundary")[run, at]
                )
    return found


def by_seed_alone(view: View) -> Bools:
    """Return which of `by_seed` are not merely early: the data do not bear them out."""
    gaps, scales = map(view.by_episode_or_run, ("gap_at_alarm", "residual_scale"))
    is_real = np.abs(gaps) > episodes.FAR_OUT * scales
    is_real |= _is_first(view) & (_medians(view) != NEVER)[:, None]
    return np.asarray(by_seed(view) & ~is_real)


def _is_first(view: View) -> Bools:
    return np.asarray(
        view.by_episode("alarm_time") == view.ticks("alarm_time")[:, None]
    )


def _medians(view: View) -> Ints:
    if "median_alarm_time" not in view.ds:
        return np.full(view.n_runs, NEVER)
    return view.ticks("median_alarm_time")


def only_by_seed(view: View) -> Bools:
    """Return which runs have alarms, all of which the seed alone made."""
    made = by_seed_alone(view)
    return np.asarray(made.any(axis=1) & (made == view.has_alarm()).all(axis=1))


def unsure(view: View) -> dict[int, str]:
    """Return the share of seeds that alarm, where many would give another verdict.

    Under renewal the count begins again in each horizon, so the words say which.
    """
    share, alarmed = view.numbers("final_alarm_probability"), view.alarmed()
    if view.settings.renew and "alarm_probability" in view.ds and view.has_whole_paths:
        highest = np.fmax.reduce(view.flat("alarm_probability"), axis=1)
        share = np.where(alarmed, share, highest)
    is_unsure = np.where(alarmed, share < _FIRM_ALARM, share > _tolerated(view))
    return {
        run: f"{share[run]:.0%} of seeds alarm{_horizon(view, run)}"
        for run in np.flatnonzero(is_unsure).tolist()
    }


def _horizon(view: View, run: int) -> str:
    if not view.settings.renew:
        return ""
    return " within that horizon" if view.alarmed()[run] else " within one horizon"


def wide_dates(view: View) -> dict[int, str]:
    """Return "A and B" by run, where the dates of most seeds' alarms lie far apart."""
    if not ("alarm_probability" in view.ds and view.has_whole_paths):
        return {}
    found, starts = {}, view.by_episode("start")
    for run in np.flatnonzero(view.has_alarm().any(axis=1)).tolist():
        share = view.flat("alarm_probability")[run]
        start = starts[
            run, view.has_alarm()[run].argmax() if view.settings.renew else 0
        ]
        rows = np.flatnonzero(np.isfinite(share) & (view.grid >= start))
        if view.settings.renew:  # each renewal begins the count again
            rows = rows[: int(view.setting("horizon")[run])]
        low, high = np.searchsorted(share[rows], _MOST_SEEDS)
        if high < len(rows) and high - low >= max(_FEWEST_APART, _WIDE * high):
            dates = map(view.text, view.grid[rows[[low, high]]])
            found[run] = " and ".join(dates) + _EARLIER * bool(view.settings.renew)
    return found


def late_medians(view: View) -> dict[int, str]:
    """Return when half of seeds alarm, in runs whose first alarm the seed made."""
    medians, is_first = _medians(view), (by_seed(view) & _is_first(view)).any(axis=1)
    runs = np.flatnonzero(is_first & (medians != NEVER)).tolist()
    return {run: view.text(medians[run]) for run in runs}


def seed_notes(view: View) -> dict[int, str]:
    """Say in which runs an alarm, its date or its absence depends on the seed."""
    made, alarms = by_seed_alone(view), view.by_episode("alarm_time")
    shares, wide, medians = unsure(view), wide_dates(view), late_medians(view)
    has_several, notes = view.has_alarm().sum(axis=1) > 1, {}
    is_early = np.asarray(by_seed(view).any(axis=1))
    for run in sorted({*np.flatnonzero(is_early).tolist(), *shares, *wide}):
        which, it, date, note = "this alarm", "It", "The date", ""
        if has_several[run]:
            dates = list(map(view.text, alarms[run, made[run]]))
            which = f"the alarm{'s' * (len(dates) > 1)} at {listing(dates, 3)}"
            it, date = "The first alarm", "The first alarm's date"
        if run in shares:
            note = f"{it} depends on the seed: {shares[run]}."
        elif run in wide:
            note = f"{date} depends on the seed: most alarm between {wide[run]}."
        elif run in medians:
            note = f"{date} depends on the seed: half of seeds alarm only by "
            note += f"{medians[run]}."
        if made[run].any():
            note = f"The seed made {which}, not the data. {note}"
        elif is_early[run]:
            note = f"The seed made the alarm come early. {note}"
        notes[run] = note.strip()
    return notes
