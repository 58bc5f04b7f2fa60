"""Plain sentences about how far a run's verdict can be trusted.

Each rule returns a sentence for the runs that it concerns.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._base.errors import listing
from pdmonitor._base.text import counted, gap_text, label_text
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.signs import SignStatistic
from pdmonitor._core.tolerance_band import RECENT_ROWS, ToleranceBand
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.band import highest_persistence
from pdmonitor._numeric.filling import stretches
from pdmonitor._results import choices, episodes
from pdmonitor._results.detectable_shift import corrected_rho
from pdmonitor._results.episodes import FAR_OUT
from pdmonitor._results.seeds import seed_notes
from pdmonitor._results.view import View
from pdmonitor.boundaries import (
    BootstrapBoundary,
    PersistentGapBoundary,
    WagnerWiedBoundary,
    WeightedBoundary,
)
from pdmonitor.estimators import OLS
from pdmonitor.statistics import KPSS, AdaptiveResiduals, GapMedians, PartialSums

# A method over-rejects when the error's rho is at least the first number and
# m (1 - rho) is at most the second. These round off the sizes in docs/choosing.md.
_OVER_REJECTS = {
    "randomised": (0.7, 12.0),
    "wagner-wied": (0.6, np.inf),
    "calibrated": (0.7, 8.0),
}
_FAR_TAIL = 0.005
# In standard deviations of the calibration residuals.
_VERY_LARGE = 8.0
_LEAST_SQUARES = 5 * FAR_OUT**2  # of an excursion: five rows just out, or fewer further
_FINDS_MORE = "Use method='calibrated', which finds smaller breaks."
_SENSITIVE = AdaptiveResiduals | SignStatistic  # for which that advice would be wrong

MISMATCH_TITLE = "Components do not fit together, so an alarm may mean nothing."

Notes = dict[str, dict[int, str]]  # by rule, then by run


def notes_by_rule(view: View, shifts: Floats) -> Notes:
    """Return each rule's sentences by run, given the runs' detectable shifts."""
    blind = low_power_notes(view, shifts)
    return {
        "mismatch": mismatches(view),
        "appearing": appearing(view),
        "withdrawn": _withdrawn(view),
        "corridor": uncounted_crossings(view),
        "seed": seed_notes(view),
        "repair": choices.repair_notes(view),
        "hole": choices.hole_notes(view),
        "drift": choices.drift_notes(view),
        "excursion": _excursion_notes(view, blind),
        "blind": blind,
        "first row": _first_row(view),
        "outliers": _outliers(view),
        "frozen": _frozen(view),
        "forgotten": _forgotten(view),
        "rare season": _rare_seasons(view),
        "persistence": _persistence(view),
        "regressors": _many_regressors(view),
        "filled": _filled_rows(view),
        "far tail": _far_tail(view),
    }


def _where(mask: Bools) -> Iterator[int]:
    return iter(np.flatnonzero(mask).tolist())


def mismatches(view: View) -> dict[int, str]:
    """Say which runs' components do not fit together."""
    if "mismatch" not in view.ds:
        return {}
    sentences = view.flat("mismatch")
    return {run: str(sentences[run]) for run in _where(view.ran() & (sentences != ""))}


def uncounted_crossings(view: View) -> dict[int, str]:
    """Say when the detector crossed, but only while the gap was in the tolerance band."""
    if "crossing_time" not in view.ds:
        return {}
    crossings, notes = view.ordinals("crossing_time"), {}
    for run in _where((view.flat("status") == "stable") & (crossings != NEVER)):
        if tolerance_band := view.tolerance_bands[run]:
            notes[run] = (
                "No alarm, although the detector crossed its boundary at "
                f"{view.text(crossings[run])}: a crossing counts only while "
                f"{view.y_names()[run]} is {tolerance_band_words(tolerance_band)}."
            )
    return notes


def tolerance_band_words(tolerance_band: ToleranceBand) -> str:
    """Return words such as "above its line by more than the margin of 0.01"."""
    side = (
        "away from" if tolerance_band.direction == "both" else tolerance_band.direction
    )
    if not tolerance_band.margin:
        return f"{side} its line"
    return f"{side} its line by more than the margin of {tolerance_band.margin:g}"


def gap_words(gap: float, scale: float, line: str = "its line") -> str:
    """Return words such as "22.3 below its line (29 standard deviations)"."""
    words = gap_text(gap, line)
    if not scale > 0:
        return words
    size = abs(gap) / scale
    return f"{words} ({size:,.{0 if size >= 10 else 1}f} standard deviations)"


def appearing(view: View) -> dict[int, str]:
    """Give the verdict of each run that waits for cointegration to appear."""
    alarmed, alarms = view.alarmed(), view.ordinals("alarm_time")
    return {
        run: f"Cointegration has appeared by {view.text(alarms[run])}."
        if alarmed[run]
        else "There is no sign of cointegration yet."
        for run in _where(view.is_reverse & view.ran())
    }


def latest_slopes(view: View, run: int) -> str:
    """Give a run's slopes on the latest window, if it has any."""
    if "window_beta" not in view.ds:
        return ""
    names = view.regressors
    slopes = zip(names, np.ravel(view.flat("window_beta")[run]), strict=True)
    found = [f"{name} {slope:.4g}" for name, slope in slopes if np.isfinite(slope)]
    return f"Slopes on the latest window: {', '.join(found)}." if found else ""


def over_rejects(view: View) -> Bools:
    """Return whether each run's errors are too persistent for its method."""
    rho, m = corrected_rho(view), view.numbers("m")
    limits = [
        _OVER_REJECTS.get(method, (np.inf, 0)) for method in view.setting("method")
    ]
    least_rho, most_effective_rows = np.transpose(limits)
    by_method = (rho >= least_rho) & (m * (1 - rho) <= most_effective_rows)
    is_simulated = view.uses("boundary", PersistentGapBoundary)
    rows_in_use = m - np.nan_to_num(view.numbers("n_set_aside"))
    found = np.where(is_simulated, rho > highest_persistence(rows_in_use), by_method)
    return np.asarray(found & ~view.is_reverse)


def _persistence(view: View) -> dict[int, str]:
    found = view.numbers("autocorrelation")
    m = view.numbers("m")
    methods = view.setting("method")
    return {
        run: f"Persistent residuals (autocorrelation {found[run]:.2f}, m = "
        f"{m[run]:.0f}): the {methods[run]} method may give more false alarms than "
        "alpha."
        for run in _where(over_rejects(view))
    }


def has_many_regressors(view: View) -> Bools:
    """Return whether each run estimates too many slopes for its rows and method."""
    p, m = view.n_estimated(), np.maximum(view.numbers("m"), 1)
    # These limits round off where examples/baskets.py finds over 8% false alarms.
    limit = np.full(view.n_runs, np.inf)
    for runs, components in view.pipelines:
        boundary, estimator = components["boundary"], components["estimator"]
        if isinstance(boundary, BootstrapBoundary):
            limit[runs] = 0.12 * m[runs]
        elif isinstance(boundary, WagnerWiedBoundary):
            is_correlated = corrected_rho(view)[runs] >= 0.3
            limit[runs] = np.where(is_correlated, 3, np.maximum(3, 0.06 * m[runs]))
        elif isinstance(boundary, WeightedBoundary) and estimator != OLS("expanding"):
            ahead = view.horizons[runs] / m[runs]
            limit[runs] = np.fmax(
                2, 0.3 * m[runs] ** (2 / 3) / np.sqrt(np.fmax(ahead, 0.1))
            )
            if isinstance(components["statistic"], KPSS):
                limit[runs] = np.minimum(limit[runs], 5)
    return np.asarray((p >= limit) & view.ran())


def _many_regressors(view: View) -> dict[int, str]:
    p, m = view.n_estimated(), view.numbers("m")
    calibrated = view.uses("boundary", BootstrapBoundary)
    return {
        run: f"With {p[run]} estimated slopes and {m[run]:.0f} calibration rows, this "
        "method may give many more false alarms than alpha. Use fewer regressors, "
        "known slopes in beta=, or "
        + ("more rows." if calibrated[run] else "method='calibrated'.")
        for run in _where(has_many_regressors(view))
    }


def _filled_rows(view: View) -> dict[int, str]:
    is_many = view.numbers("n_set_aside") > 0.05 * view.numbers("m")
    return dict.fromkeys(
        _where(is_many & view.uses("boundary", WagnerWiedBoundary)),
        "The Wagner-Wied critical values do not allow for rows that are set aside. If "
        "those are at an end of the calibration, false alarms can be several times "
        "alpha; method='calibrated' allows for them.",
    )


def _far_tail(view: View) -> dict[int, str]:
    alpha = view.numbers("nominal_alpha")
    simulated = view.uses("boundary", BootstrapBoundary | PersistentGapBoundary)
    simulated |= view.is_reverse
    return {
        run: f"The far tail cannot be trusted: at a level of {alpha[run]:.2g}, real "
        "data can give many times more false alarms than the simulation behind the "
        "threshold."
        for run in _where(simulated & (alpha < _FAR_TAIL) & view.ran())
    }


def distances(view: View, run: int, tolerance_band: ToleranceBand) -> Floats:
    """Return the path that a tolerance band compares with its margin; NaN between rows."""
    gaps = view.flat("gap")[run]
    rows, found = np.flatnonzero(np.isfinite(gaps)), np.full(len(gaps), np.nan)
    if len(rows) >= RECENT_ROWS:
        found[rows[RECENT_ROWS - 1 :]] = tolerance_band.distance(gaps[None, rows])[0]
    return found


class Excursion(NamedTuple):
    """Rows in which y was far from its line, and no alarm came."""

    first: int  # an ordinal, as is the next
    last: int
    gap: float  # the largest
    scale: float

    def sentence(self, view: View) -> str:
        """Name it in few words."""
        return f"No alarm came for the large gap {self.dates(view)}."

    def dates(self, view: View) -> str:
        """Return words such as "from 2020-03 to 2020-05"."""
        first, last = view.text(self.first), view.text(self.last)
        return f"at {first}" if first == last else f"from {first} to {last}"


def excursions(view: View) -> dict[int, Excursion]:
    """Return each run's largest excursion in an episode without an alarm."""
    is_quiet = episodes.of_episodes(view, "status") == "stable"
    is_quiet &= ~view.is_reverse[:, None]
    if not (view.has_paths and is_quiet.any()):
        return {}
    force, found = episodes.in_force(view), {}
    due = force.of(view.by_episode("alarm_time"))
    scales = force.of(view.by_episode_or_run("residual_scale"))
    gaps = view.flat("gap" if "gap" in view.ds else "residual")
    sizes = np.where(force.is_monitored & force.of(is_quiet), np.abs(gaps) / scales, 0)
    for run in _where(np.asarray((sizes > FAR_OUT).any(axis=1))):
        rows = np.flatnonzero(np.isfinite(gaps[run]))
        z = sizes[run, rows]
        if tolerance_band := view.tolerance_bands[
            run
        ]:  # rows in the tolerance band do not count
            z = z * tolerance_band.counts(gaps[run, rows])
        large = [
            (z[a:b].max(), a, b)
            for a, b in stretches(z > FAR_OUT)
            if np.square(z[a:b]).sum() > _LEAST_SQUARES
            and not _goes_on(view, run, rows[b:], scales[run, rows[b - 1]], due[run])
        ]
        if large:
            _, a, b = max(large)
            peak = run, rows[a + z[a:b].argmax()]
            first, last = view.grid[rows[[a, b - 1]]].tolist()
            found[run] = Excursion(first, last, gaps[peak], scales[peak])
    return found


def _goes_on(view: View, run: int, later: Ints, scale: float, due: Ints) -> bool:
    """Return whether a large gap goes on past a renewal, and an alarm follows.

    ``due`` holds for each date the alarm of the episode in force, or `NEVER`.
    """
    alarms = view.grid[later] == due[later]
    if not alarms.any() or "gap" not in view.ds:
        return False
    z = np.abs(view.flat("gap")[run, later[: alarms.argmax() + 1]]) / scale
    goes_into_episode = due[later[0]] != NEVER and z[0] > FAR_OUT
    return bool(goes_into_episode or np.median(z) > FAR_OUT)


def _excursion_notes(view: View, blind: dict[int, str]) -> dict[int, str]:
    notes, names = {}, view.y_names()
    is_sensitive = view.uses("statistic", _SENSITIVE)
    for run, found in excursions(view).items():
        notes[run] = (
            f"No alarm came when {names[run]} left its usual range "
            f"{found.dates(view)}, and reached {gap_words(found.gap, found.scale)}."
        )
        if not (is_sensitive[run] or run in blind):
            notes[run] += f" {_FINDS_MORE}"
    return notes


def low_power_notes(view: View, shifts: Floats) -> dict[int, str]:
    """Say when a run with no alarm could have found only a very large shift."""
    scale, notes = view.numbers("residual_scale"), {}
    is_sensitive = view.uses("statistic", _SENSITIVE)
    is_large = shifts > _VERY_LARGE * scale + view.margins
    for run in _where((view.flat("status") == "stable") & is_large):
        notes[run] = (
            "No shift from halfway through would be found in so few steps. "
            if np.isinf(shifts[run])
            else f"This run would find only a shift of about {shifts[run]:.3g} or "
            f"more, which is {shifts[run] / scale[run]:.0f} standard deviations. "
        ) + (
            "The calibration cannot rule out such swings: use more rows, or regressors "
            "that fit better."
            if is_sensitive[run]
            else _FINDS_MORE
        )
    return notes


def _first_row(view: View) -> dict[int, str]:
    """Explain a first-step Wagner-Wied alarm that is due to the calibration rows."""
    alarms, starts = view.ordinals("alarm_time"), view.ordinals("monitoring_start")
    notes = {}
    for run in _where(
        view.uses("statistic", PartialSums) & view.alarmed() & (alarms == starts)
    ):
        if view.has_paths:
            residual = view.flat("residual")[run, view.grid <= starts[run]]
            squares = residual[np.isfinite(residual)].cumsum() ** 2
            if not squares.size or squares[-1] > squares[:-1].sum():
                continue
        notes[run] = (
            "The calibration rows alone took the Wagner-Wied detector over its "
            "boundary on the first step. That is no new break: run check() on those "
            "rows."
        )
    return notes


def _outliers(view: View) -> dict[int, str]:
    counts, aside, notes = view.numbers("n_outliers"), view.numbers("n_set_aside"), {}
    robust = view.uses("statistic", AdaptiveResiduals | GapMedians) | (aside > 0)
    for run in _where(counts > 0):
        notes[run] = outlier_sentence(
            view.text(view.ordinals("outlier_time")[run]), int(counts[run])
        )
        if not (robust[run] or view.is_reverse[run]):
            notes[run] += (
                " One such row can hide a break or raise an alarm: correct it, or use "
                "method='calibrated'."
            )
    named, chose = choices.in_spells(view), choices.choices(view)
    for run in _where(aside > 0):
        rows = counted(int(aside[run]), "row")
        if not view.has_paths and "set aside" in chose[run]:
            continue
        if view.has_paths:
            dates = list(map(view.text, _lone_rows(view, run, named[run])))
            if not dates:
                continue
            rows = f"the {'rows' if len(dates) > 1 else 'row'} at {listing(dates, 3)}"
        notes[run] = f"{notes.get(run, '')} The monitor set aside {rows}.".strip()
    return notes


def _lone_rows(view: View, run: int, named: Bools) -> list[int]:
    """Return the ordinals of the rows set aside, unless ``named`` or a shift's first."""
    rows = np.flatnonzero(np.isfinite(view.flat("residual")[run]))
    e, lone = view.flat("residual")[run, rows], []
    for n in _where((view.flat("set_aside")[run, rows] > 0) & ~named[rows]):
        if n in (0, len(e) - 1) or abs(e[n + 1] - e[n - 1]) < abs(e[n + 1] - e[n]):
            lone.append(view.grid[rows[n]])
    return lone


def outlier_sentence(date: str, count: int) -> str:
    """Name the first outlying row."""
    more = {1: "", 2: ", as is 1 more"}.get(count, f", as are {count - 1} more")
    return f"The row at {date} is an outlier{more}."


def _on_record(view: View, name: str) -> dict[int, Any]:
    """Return by run what a live monitor has recorded under an attribute."""
    found = json.loads(view.ds.attrs.get(name, "{}"))
    labels = map(label_text, view.series() if found else ())
    return {run: found[label] for run, label in enumerate(labels) if label in found}


def _forgotten(view: View) -> dict[int, str]:
    """Say which rows the operator of a live monitor removed."""
    notes = {}
    for run, (count, first, last) in _on_record(view, "forgotten").items():
        dates = f"at {first}" if count == 1 else f"from {first} to {last}"
        notes[run] = f"The operator removed {counted(count, 'row')} as bad, {dates}."
    return notes


def _withdrawn(view: View) -> dict[int, str]:
    """Name the alarms that a live monitor announced before its data were changed."""
    return {
        run: f"The revised data no longer support the alarm{'s' * (len(dates) > 1)} "
        f"announced at {listing(dates, 3)}."
        for run, dates in _on_record(view, "withdrawn").items()
    }


def _rare_seasons(view: View) -> dict[int, str]:
    if "rare_season_time" not in view.ds:
        return {}
    first = view.ordinals("rare_season_time")
    return {
        run: "A season with fewer than two calibration rows gets no seasonal effect. "
        f"The first row in such a season is at {view.text(first[run])}."
        for run in _where(first != NEVER)
    }


def frozen_sentence(column: object, date: str, count: int) -> str:
    """Name a stretch of repeated values."""
    return f"Column {column!r} is frozen at one value for {count} rows from {date}."


def _frozen(view: View) -> dict[int, str]:
    counts = view.numbers("n_frozen")
    return {
        run: frozen_sentence(
            str(view.flat("frozen_column")[run]),
            view.text(view.ordinals("frozen_time")[run]),
            int(counts[run]),
        )
        for run in _where(counts > 0)
    }
