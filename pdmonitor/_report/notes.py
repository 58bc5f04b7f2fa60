"""Plain sentences about how far a run's verdict can be trusted."""

from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._frames.calendar import label_text
from pdmonitor._numeric.regression import autocorrelation_bias, n_deterministics
from pdmonitor._report.view import View

# A verdict stands if it is that of this share of seeds. Stable data alarm on about
# alpha of them by design, so an absent alarm is allowed twice that.
_FIRM_ALARM = 0.95
_FIRM_SILENCE = 0.1
# A method over-rejects when the error's rho is at least the first number and
# m (1 - rho) is at most the second. These round off the sizes in docs/choosing.md.
_OVER_REJECTS = {
    "randomised": (0.7, 12.0),
    "wagner-wied": (0.6, np.inf),
    "calibrated": (0.7, 8.0),
}


def seed_notes(view: View) -> list[str]:
    """Say, for each run, if its alarm, the lack of one or its date is down to luck."""
    if "final_alarm_probability" not in view.ds:
        return [""] * view.n_runs
    alarmed, share = view.alarmed(), view.flat("final_alarm_probability")
    tolerated = np.fmax(_FIRM_SILENCE, 2 * view.flat("nominal_alpha"))
    unsure = np.where(alarmed, share < _FIRM_ALARM, share > tolerated)
    early = alarmed & (probability_at(view, view.flat("alarm_time")) <= tolerated)
    medians = view.dates("median_alarm_time")
    notes = [""] * view.n_runs
    for run in np.flatnonzero(unsure | early).tolist():
        if unsure[run]:
            notes[run] = f"It depends on the seed: {share[run]:.0%} of seeds alarm."
        elif not pd.isna(medians[run]):
            notes[run] = (
                "The date depends on the seed: half of seeds alarm only by "
                f"{label_text(medians[run])}."
            )
    return notes


def persistence_notes(view: View) -> list[str]:
    """Say, for each run, if its errors are too persistent for its method."""
    found, m = view.flat("autocorrelation"), np.maximum(view.flat("m"), 1)
    terms = np.array(list(map(n_deterministics, view.setting("trend"))))
    terms += list(map(len, view.setting("x")))
    rho, methods = found + autocorrelation_bias(found, terms, m), view.setting("method")
    floor, memories = np.transpose([_OVER_REJECTS[method] for method in methods])
    too_high = (rho >= floor) & (m * (1 - rho) <= memories)
    return [
        f"Persistent residuals (autocorrelation {found[run]:.2f}, m = {m[run]:.0f}): "
        f"the {methods[run]} method may give more false alarms than alpha."
        if too_high[run]
        else ""
        for run in range(view.n_runs)
    ]


def probability_at(view: View, times: Any) -> Any:
    """Return each run's alarm probability at its time, or NaN if that is unknown."""
    if "alarm_probability" not in view.ds or "time" not in view.ds.dims:
        return np.full(view.n_runs, np.nan)
    return values_at(view, "alarm_probability", np.arange(view.n_runs), times)


def values_at(view: View, name: str, runs: Any, times: Any) -> Any:
    """Return a path's values for pairs of run and time, NaN where there is none."""
    grid = view.ds["time"].to_numpy()
    positions = np.minimum(view.positions(times), len(grid) - 1)
    return np.where(grid[positions] == times, view.flat(name)[runs, positions], np.nan)
