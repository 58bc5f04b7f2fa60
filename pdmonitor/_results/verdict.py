"""One verdict for a whole panel, from the p-values of its series."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, listing
from pdmonitor._base.text import label_text
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._results.table import Table
from pdmonitor._results.view import View, once_per_view
from pdmonitor._run.corrections import asked_alpha
from pdmonitor.boundaries import WagnerWiedBoundary
from pdmonitor.boundaries._shipped import HIGHEST_ALPHA
from pdmonitor.boundaries._simulated import SimulatedBoundary

_NO_P_VALUES = (
    "The randomised method has no p-values, and nor has the z-score rule or a boundary "
    "of your own that does not define them. Use method='calibrated' or method='band'."
)
_MISMATCH = "The components do not fit together, so this p-value means nothing."
_ROUNDING = 1 + 1e-9  # so that a p-value equal to its limit rejects
_LEAST_TABULATED = 0.001  # of the Wagner-Wied p-values
_MOST_IN_A_SENTENCE = 8  # names of series
_MOST_IN_A_TITLE = 3


@once_per_view
def refusal(view: View) -> str:
    """Say why a result has no panel verdict, or return "" if it has one."""
    if view.panel is None:
        return "It needs a panel, as from backtest(..., by=)."
    if view.settings.renew or view.settings.restart:
        return (
            "This result has episodes, from renew= or restart=, and each is a test of "
            "its own. Run the panel without them."
        )
    if not view.ran().any():
        return "None of these series could be run."
    return "" if _has_p_values(view).any() else _NO_P_VALUES


@once_per_view
def _has_p_values(view: View) -> Bools:
    """Return which runs have a p-value, or will have one once a row is monitored."""
    gives_p_values = view.uses("boundary", SimulatedBoundary | WagnerWiedBoundary)
    has_p_value = np.isfinite(view.numbers("final_p_value"))
    return np.asarray(view.ran() & (gives_p_values | has_p_value))


@once_per_view
def q_values(view: View) -> Floats:
    """Return Benjamini and Hochberg's adjusted p-values, within each sweep point."""
    from scipy.stats import false_discovery_control  # slow to import

    p = view.numbers("final_p_value")
    q = np.full(view.n_runs, np.nan)
    is_tested = _has_p_values(view)
    for runs in view.points():
        tested = runs[is_tested[runs]]
        if tested.size:
            q[tested] = false_discovery_control(np.nan_to_num(p[tested], nan=1.0))
    return np.where(np.isnan(p), np.nan, q)


@once_per_view
def panel_levels(view: View) -> Floats:
    """Return the alpha that each run was asked for, before any correction."""
    if not view.settings.correction:
        return view.numbers("nominal_alpha")
    settings = zip(view.setting("alpha"), view.setting("boundary"), strict=True)
    return np.array([asked_alpha(alpha, boundary) for alpha, boundary in settings])


@once_per_view
def panel_test(view: View) -> pd.DataFrame:
    """Return Simes' test of "no series has broken", for each sweep point."""
    reason = refusal(view)
    if reason:
        raise InputError(f"panel_test() cannot judge this result. {reason}")
    records = []
    dates = []
    for runs in view.points():
        tested = runs[_has_p_values(view)[runs]]
        alpha = float(panel_levels(view)[runs[0]])
        record, date = _test_at_point(view, tested, alpha)
        records.append(record)
        dates.append(date)
    table = Table(records)
    table.insert(1, "alarm_time", view.calendar.labels_or_missing(np.array(dates)))
    return table.set_axis(view.index(view.sweep_dims))


def _test_at_point(view: View, runs: Ints, alpha: float) -> tuple[dict[str, Any], int]:
    """Return one sweep point's row of `panel_test`, and when the test first rejects."""
    q = q_values(view)[runs]
    limit = min(alpha * _ROUNDING, HIGHEST_ALPHA)  # Wagner-Wied's largest p-value
    n_found = int((q <= limit).sum())
    date = _first_rejection(view, runs, limit)
    verdict = "broken" if n_found else "no evidence"
    note = ""
    if not runs.size:
        verdict = ""
        note = _NO_P_VALUES
    elif view.has_mismatch[runs[0]]:
        verdict = "undecided"
        note = _MISMATCH
    elif n_found and date == NEVER:
        note = "The date needs the paths of all monitored rows."
    elif not n_found and _with_least_p_value(view, runs).size:
        verdict = "undecided"
        note = _how_to_decide(view, runs, alpha)
    record = {
        # Simes' p-value is the least of the adjusted p-values.
        "p_value": np.fmin.reduce(q, initial=1.0) if runs.size else np.nan,
        "alpha": alpha,
        "n_found": n_found,
        "n_series": len(runs),
        "note": note,
        "verdict": verdict,
    }
    return record, date


def _first_rejection(view: View, runs: Ints, alpha: float) -> int:
    """Return the first ordinal at which Simes' test rejects, or NEVER."""
    if not (view.has_paths and runs.size):
        return NEVER
    starts = view.ordinals("monitoring_start")[runs]
    ends = view.ordinals("monitoring_end")[runs]
    if starts.min() < view.grid[0] or (ends[ends != NEVER] > view.grid[-1]).any():
        return NEVER  # a selection has left out some monitored rows
    # A series counts as 1 before its start, and keeps its p-value after its end.
    paths = np.fmin.accumulate(view.flat("p_value")[runs], axis=1)
    ranked = np.sort(np.nan_to_num(paths, nan=1.0), axis=0)
    limits = alpha * np.arange(1, len(runs) + 1) / len(runs)
    rejects = (ranked <= limits[:, None]).any(axis=0)
    return int(view.grid[rejects.argmax()]) if rejects.any() else NEVER


def _least_p_value(view: View, run: int) -> tuple[float, str]:
    """Return the least p-value that a run's boundary can give, and what sets it."""
    level = float(view.numbers("nominal_alpha")[run])
    boundary = next(
        components["boundary"] for runs, components in view.pipelines if run in runs
    )
    if isinstance(boundary, SimulatedBoundary):
        n_simulated = replace(boundary, alpha=level).n_simulated
        return 1 / (n_simulated + 1), f"{n_simulated:,} simulations"
    if isinstance(boundary, WagnerWiedBoundary):
        return min(_LEAST_TABULATED, level), "the Wagner-Wied table"
    return 0.0, "this boundary"


def _with_least_p_value(view: View, runs: Ints) -> Ints:
    """Return those of a sweep point's runs that have the smallest possible p-value.

    Their true p-values may be smaller by any amount.
    """
    least, _ = _least_p_value(view, runs[0])
    return runs[view.numbers("final_p_value")[runs] <= least * _ROUNDING]


def _how_to_decide(view: View, runs: Ints, alpha: float) -> str:
    """Say why the p-values are too coarse for so many series, and what to pass."""
    least, source = _least_p_value(view, runs[0])
    advice = "pass correction='bonferroni', which simulates further"
    if view.uses("boundary", SimulatedBoundary)[runs[0]]:
        n_needed = math.ceil(len(runs) / alpha / _ROUNDING) - 1
        is_named = isinstance(view.setting("boundary")[runs[0]], str | None)
        verb = "pass" if is_named else "give the boundary"
        advice = f"{verb} replications={n_needed} or more"
    return (
        f"No p-value from {source} is below {least:.2g}, and a lone break among "
        f"{len(runs):,} series needs {alpha / len(runs):.2g}. To decide, {advice}."
    )


def verdict_sentence(view: View, row: Any, runs: Ints) -> str:
    """Put a row of `panel_test` into words, given the runs of its sweep point."""
    p = row["p_value"]
    count = row["n_series"]
    claim = "become cointegrated" if view.is_reverse[runs[0]] else "broken"
    if row["verdict"] == "no evidence":
        return (
            f"Taken together, the {count:,} series give no clear evidence that any has "
            f"{claim} (p = {p:.2g})."
        )
    if row["verdict"] == "undecided":
        words = f"It is undecided whether any of the {count:,} series has {claim}."
        if view.has_mismatch[runs].any():
            return words
        names = _names(view, _with_least_p_value(view, runs), _MOST_IN_A_SENTENCE)
        return (
            f"{words} In these the evidence is as strong as this run can measure, and "
            f"a finer one would decide: {names}."
        )
    date = row["alarm_time"]
    since = "" if pd.isna(date) else f", clear since {label_text(date)}"
    names = _names(view, _strongest(view, runs, row["n_found"]), _MOST_IN_A_SENTENCE)
    return (
        f"At least one of the {count:,} series has {claim} (p = {p:.2g}{since}). "
        f"At a false discovery rate of {100 * row['alpha']:g}%, these are found: "
        f"{names}."
    )


def headline(view: View, row: Any) -> str:
    """Return the verdict at a lone sweep point in a few words, for a plot's title."""
    if row["n_series"] <= 1:
        return ""
    runs = np.arange(view.n_runs)
    words = row["verdict"]
    if row["verdict"] == "broken":
        claim = "cointegration has appeared" if view.is_reverse[0] else "broken"
        names = _names(view, _strongest(view, runs, row["n_found"]), _MOST_IN_A_TITLE)
        words = f"{claim} in {names}"
    elif row["verdict"] == "undecided" and not view.has_mismatch.any():
        names = _names(view, _with_least_p_value(view, runs), _MOST_IN_A_TITLE)
        words = f"undecided; it rests on {names}"
    return f"Verdict on the panel: {words}."


def _strongest(view: View, runs: Ints, count: int) -> Ints:
    """Return the ``count`` runs with the smallest q-values, the smallest first."""
    order = np.argsort(q_values(view)[runs], kind="stable")
    return runs[order[:count]]


def _names(view: View, runs: Ints, most: int) -> str:
    """List the series of some runs."""
    labels = view.series()
    return listing((labels[run] for run in runs), most)
