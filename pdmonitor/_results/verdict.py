"""One verdict for a whole panel, from the p-values of its series."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, listing
from pdmonitor._base.text import label_text
from pdmonitor._base.types import Floats, Ints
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


def _has_p_values(view: View) -> Any:
    built_in = view.uses("boundary", SimulatedBoundary | WagnerWiedBoundary)
    return view.ran() & (built_in | np.isfinite(view.numbers("final_p_value")))


@once_per_view
def q_values(view: View) -> Floats:
    """Return Benjamini and Hochberg's adjusted p-values, within each sweep point."""
    from scipy.stats import false_discovery_control  # slow to import

    p, found = view.numbers("final_p_value"), np.full(view.n_runs, np.nan)
    tested = _has_p_values(view)
    for runs in view.points():
        if (runs := runs[tested[runs]]).size:
            found[runs] = false_discovery_control(np.nan_to_num(p[runs], nan=1.0))
    return np.where(np.isnan(p), np.nan, found)


@once_per_view
def panel_test(view: View) -> pd.DataFrame:
    """Return Simes' test of "no series has broken", for each sweep point."""
    if reason := refusal(view):
        raise InputError(f"panel_test() cannot judge this result. {reason}")
    q, tested, levels = q_values(view), _has_p_values(view), panel_levels(view)
    records: list[dict[str, Any]] = []
    dates = []
    for every in view.points():
        runs, alpha = every[tested[every]], float(levels[every[0]])
        limit = min(alpha * _ROUNDING, HIGHEST_ALPHA)  # Wagner-Wied's largest p-value
        n_found = int((q[runs] <= limit).sum())
        dates.append(_first_rejection(view, runs, limit))
        word, note = "broken" if n_found else "no evidence", ""
        if not runs.size:
            word, note = "", _NO_P_VALUES
        elif view.has_mismatch[runs[0]]:
            word, note = "undecided", _MISMATCH
        elif n_found and dates[-1] == NEVER:
            note = "The date needs the paths of all monitored rows."
        elif not n_found and on_the_floor(view, runs).size:
            word, note = "undecided", _way_out(view, runs, alpha)
        p = np.fmin.reduce(q[runs], initial=1.0) if runs.size else np.nan
        records.append(
            {"p_value": p, "alpha": alpha, "n_found": n_found, "n_series": len(runs)}
            | {"note": note, "verdict": word}
        )
    table = Table(records)
    table.insert(1, "alarm_time", view.calendar.labels_or_missing(np.array(dates)))
    return table.set_axis(view.index(view.sweep_dims))


def panel_levels(view: View) -> Floats:
    """Return the alpha that each run was asked for, before any correction."""
    if not view.settings.correction:
        return view.numbers("nominal_alpha")
    asked = map(asked_alpha, view.setting("alpha"), view.setting("boundary"))
    return np.array(list(asked))


def _first_rejection(view: View, runs: Ints, alpha: float) -> int:
    """Return the first ordinal at which Simes' test rejects, or NEVER."""
    if not (view.has_paths and runs.size):
        return NEVER
    first, last = (view.ordinals(f"monitoring_{n}")[runs] for n in ("start", "end"))
    if first.min() < view.grid[0] or (last[last != NEVER] > view.grid[-1]).any():
        return NEVER
    # A series counts as 1 before its start, and keeps its p-value after its end.
    paths = np.fmin.accumulate(view.flat("p_value")[runs], axis=1)
    ranked = np.sort(np.nan_to_num(paths, nan=1.0), axis=0)
    limits = alpha * np.arange(1, len(runs) + 1) / len(runs)
    rejected = (ranked <= limits[:, None]).any(axis=0)
    return int(view.grid[rejected.argmax()]) if rejected.any() else NEVER


def _floor(view: View, run: int) -> tuple[float, str]:
    """Return the least p-value that a run's boundary can give, and what sets it."""
    level = float(view.numbers("nominal_alpha")[run])
    boundary = next(c["boundary"] for own, c in view.pipelines if run in own)
    if isinstance(boundary, SimulatedBoundary):
        total = replace(boundary, alpha=level).n_simulated
        return 1 / (total + 1), f"{total:,} simulations"
    if isinstance(boundary, WagnerWiedBoundary):
        return min(_LEAST_TABULATED, level), "the Wagner-Wied table"
    return 0.0, "this boundary"


def on_the_floor(view: View, runs: Ints) -> Ints:
    """Return those of a sweep point's runs whose true p-value may be any smaller."""
    least = _floor(view, runs[0])[0] * _ROUNDING
    return runs[view.numbers("final_p_value")[runs] <= least]


def _way_out(view: View, runs: Ints, alpha: float) -> str:
    """Say why the p-values are too coarse for so many series, and what to pass."""
    least, source = _floor(view, runs[0])
    advice = "pass correction='bonferroni', which simulates further"
    if view.uses("boundary", SimulatedBoundary)[runs[0]]:
        advice = f"replications={math.ceil(len(runs) / alpha / _ROUNDING) - 1} or more"
        is_named = isinstance(view.setting("boundary")[runs[0]], str | None)
        advice = f"pass {advice}" if is_named else f"give the boundary {advice}"
    return (
        f"No p-value from {source} is below {least:.2g}, and a lone break among "
        f"{len(runs):,} series needs {alpha / len(runs):.2g}. To decide, {advice}."
    )


def verdict_sentence(view: View, row: Any, runs: Ints, q: Floats) -> str:
    """Put a row of `panel_test` into words, given its runs and all q-values."""
    p, alpha, count, labels = (
        row["p_value"],
        row["alpha"],
        row["n_series"],
        view.series(),
    )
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
        return (
            f"{words} In these the evidence is as strong as this run can measure, and "
            f"a finer one would decide: {_named(labels, on_the_floor(view, runs))}."
        )
    date, found = row["alarm_time"], runs[np.argsort(q[runs], kind="stable")]
    since = "" if pd.isna(date) else f", clear since {label_text(date)}"
    return (
        f"At least one of the {count:,} series has {claim} (p = {p:.2g}{since}). "
        f"At a false discovery rate of {100 * alpha:g}%, these are found: "
        f"{_named(labels, found[: row['n_found']])}."
    )


def headline(view: View, row: Any) -> str:
    """Return the verdict at a lone sweep point in a few words, for a plot's title."""
    word, runs = row["verdict"], np.arange(view.n_runs)
    if word == "broken":
        word = "cointegration has appeared" if view.is_reverse[0] else word
        runs = np.argsort(q_values(view), kind="stable")[: row["n_found"]]
        word += f" in {_named(view.series(), runs, 3)}"
    elif word == "undecided" and not view.has_mismatch.any():
        word += f"; it rests on {_named(view.series(), on_the_floor(view, runs), 3)}"
    return f"Verdict on the panel: {word}." if row["n_series"] > 1 else ""


def _named(labels: list[Any], runs: Ints, most: int = 8) -> str:
    return listing((labels[n] for n in runs), most)
