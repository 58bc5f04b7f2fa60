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
from pdmonitor._report.table import Table
from pdmonitor._report.view import View
from pdmonitor.boundaries import WagnerWiedBoundary
from pdmonitor.boundaries._shipped import HIGHEST_ALPHA
from pdmonitor.boundaries._simulated import SimulatedBoundary

_NO_P_VALUES = (
    "The randomised method has no p-values, and nor has a boundary of your own that "
    "does not define them. Use method='calibrated'."
)
_ROUNDING = 1 + 1e-9  # so that a p-value equal to its limit rejects
_LEAST_TABULATED = 0.001  # of the Wagner-Wied p-values


def refusal(view: View) -> str:
    """Say why a result has no panel verdict, or return "" if it has one."""
    if view.panel is None:
        return "It needs a panel, as from backtest(..., by=)."
    if {"renew", "restart"} & view.configuration.keys():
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


def q_values(view: View) -> Floats:
    """Return Benjamini and Hochberg's adjusted p-values, within each sweep point."""
    from scipy.stats import false_discovery_control  # slow to import

    p, found = view.numbers("final_p_value"), np.full(view.n_runs, np.nan)
    tested = _has_p_values(view)
    for runs in view.points():
        if (runs := runs[tested[runs]]).size:
            found[runs] = false_discovery_control(np.nan_to_num(p[runs], nan=1.0))
    return np.where(np.isnan(p), np.nan, found)


def panel_test(view: View) -> pd.DataFrame:
    """Return Simes' test of "no series has broken", for each sweep point."""
    if reason := refusal(view):
        raise InputError(f"panel_test() cannot judge this result. {reason}")
    q, tested, levels = q_values(view), _has_p_values(view), _panel_levels(view)
    records: list[dict[str, Any]] = []
    dates = []
    for every in view.points():
        runs, alpha = every[tested[every]], float(levels[every[0]])
        limit = min(alpha * _ROUNDING, HIGHEST_ALPHA)  # Wagner-Wied's largest p-value
        records.append(
            {
                "p_value": np.fmin.reduce(q[runs], initial=1.0)
                if runs.size
                else np.nan,
                "alpha": alpha,
                "n_found": int((q[runs] <= limit).sum()),
                "n_series": len(runs),
                "note": _note(view, runs, alpha) if runs.size else _NO_P_VALUES,
            }
        )
        dates.append(_first_rejection(view, runs, limit))
        if records[-1]["n_found"] and dates[-1] == NEVER:
            undated = "The date needs the paths of all monitored rows."
            records[-1]["note"] = f"{records[-1]['note']} {undated}".strip()
    table = Table(records)
    table.insert(1, "alarm_time", view.calendar.labels_or_missing(np.array(dates)))
    return table.set_axis(view.index(view.sweep_dims))


def _panel_levels(view: View) -> Floats:
    """Return the alpha that each run was asked for, before any correction."""
    if "correction" not in view.configuration:
        return view.numbers("nominal_alpha")
    return np.array(
        [
            boundary["settings"]["alpha"]
            if isinstance(boundary, dict)
            else alpha or 0.05
            for boundary, alpha in zip(
                view.setting("boundary"), view.setting("alpha"), strict=True
            )
        ]
    )


def _first_rejection(view: View, runs: Ints, alpha: float) -> int:
    """Return the first tick at which Simes' test rejects, or NEVER."""
    if not (view.has_paths and runs.size):
        return NEVER
    first, last = (view.ticks(f"monitoring_{n}")[runs] for n in ("start", "end"))
    if first.min() < view.grid[0] or (last[last != NEVER] > view.grid[-1]).any():
        return NEVER
    # A series counts as 1 before its start, and keeps its p-value after its end.
    paths = np.fmin.accumulate(view.flat("p_value")[runs], axis=1)
    ranked = np.sort(np.nan_to_num(paths, nan=1.0), axis=0)
    limits = alpha * np.arange(1, len(runs) + 1) / len(runs)
    rejected = (ranked <= limits[:, None]).any(axis=0)
    return int(view.grid[rejected.argmax()]) if rejected.any() else NEVER


def _note(view: View, runs: Ints, alpha: float) -> str:
    """Say if the p-values are too coarse to find a lone break among so many series."""
    first, level = runs[0], float(view.numbers("nominal_alpha")[runs[0]])
    if "mismatch" in view.ds and view.flat("mismatch")[first]:
        return "The components do not fit together, so this p-value means nothing."
    boundary = next(c["boundary"] for own, c in view.pipelines if first in own)
    if isinstance(boundary, SimulatedBoundary):
        total = replace(boundary, alpha=level).n_simulated
        least, source = 1 / (total + 1), f"{total:,} simulated futures give"
        own_alpha = "" if alpha == 0.05 else f"alpha={alpha:g}, "
        remedy = (
            "To find a lone one, pass boundary="
            f"pm.{type(boundary).__name__}({own_alpha}"
            f"replications={math.ceil(len(runs) / alpha / _ROUNDING) - 1}) in Python."
        )
    elif isinstance(boundary, WagnerWiedBoundary):
        least, source = min(_LEAST_TABULATED, level), "The Wagner-Wied table gives"
        remedy = (
            "To find a lone one, pass correction='bonferroni', which simulates further."
        )
    else:
        return ""
    fewest = math.ceil(least * len(runs) / alpha / _ROUNDING)
    if fewest == 1:
        return ""
    return (
        f"{source} no p-value below {least:.2g}. Among {len(runs):,} series, that is "
        f"too coarse to find a break in fewer than {fewest:,} of them. {remedy}"
    )


def verdict_sentence(row: Any, found: list[Any], reverse: bool) -> str:
    """Put a row of `panel_test` into words."""
    p, alpha, count = row["p_value"], row["alpha"], row["n_series"]
    claim = "become cointegrated" if reverse else "broken"
    if not row["n_found"]:
        return (
            f"Taken together, the {count:,} series give no clear evidence that any has "
            f"{claim} (p = {p:.2g})."
        )
    date = row["alarm_time"]
    since = "" if pd.isna(date) else f", clear since {label_text(date)}"
    return (
        f"At least one of the {count:,} series has {claim} (p = {p:.2g}{since}). "
        f"At a false discovery rate of {100 * alpha:g}%, these are found: "
        f"{listing(found)}."
    )
