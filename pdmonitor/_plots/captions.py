"""The words on a plot of paths: its title, and the labels of its runs and residuals."""

from typing import Any

import numpy as np

from pdmonitor._findings.alarms import held_back_crossings, seed_dependence
from pdmonitor._findings.verdicts import missed_gaps
from pdmonitor._frames.calendar import NEVER
from pdmonitor._plots import style
from pdmonitor._results import choices, seeds
from pdmonitor._results.view import View
from pdmonitor.estimators import DOLS, FMOLS, IMOLS, OLS, RobustOLS

_ESTIMATOR_NAMES = {
    IMOLS: "IM-OLS",
    FMOLS: "FM-OLS",
    DOLS: "D-OLS",
    RobustOLS: "Robust",
}


def title_lines(view: View, name: str) -> list[str]:
    """Return the title of a column of plots, which gives a lone run's outcome too.

    ``name`` is that of the column's facet, or empty. Some lines may be empty.
    """
    heading = style.heading(view, name)
    if view.n_runs == 1:
        lines = [f"{heading}: {_outcome(view, 0)}"]
        lines += [finding.text for finding in seed_dependence(view)]
        lines += [finding.plain for finding in missed_gaps(view)]
        if any(held_back_crossings(view)):
            lines.append("The detector crossed only inside the green corridor.")
        lines += [_latest_slopes(view), choices.latest_choice(view)]
    else:
        lines = [heading]
    if view.has_mismatch.any():
        lines.append(style.MISMATCH_TITLE)
    return lines


def run_labels(view: View) -> list[str]:
    """Return each run's label in a legend: its name, outcome and any seed's part."""
    depends_on_seed = {finding.series for finding in seed_dependence(view)}
    made_by_seed = seeds.only_by_seed(view)
    labels = []
    for run, name in enumerate(style.run_names(view, view.dims)):
        label = f"{name}: {_outcome(view, run)}"
        if made_by_seed[run]:
            label += " (made by the seed)"
        elif run in depends_on_seed:
            label += " (depends on the seed)"
        labels.append(label)
    return labels


def residual_label(view: View) -> str:
    """Return the axis label of the residuals, which names a common estimator."""
    names = {_residual_name(parts["estimator"]) for _, parts in view.pipelines}
    return names.pop() if len(names) == 1 else "Each method's residual"


def _residual_name(estimator: Any) -> str:
    if isinstance(estimator, OLS):
        return f"{estimator.residuals.capitalize()} residual"
    return f"{_ESTIMATOR_NAMES.get(type(estimator), 'Own')} residual"


def _outcome(view: View, run: int) -> str:
    """Say in a few words whether a run alarmed, and when."""
    if not view.ran()[run]:
        return f"not run ({view.flat('status')[run]})"
    dates = [view.text(alarm) for alarm in view.episodes.alarm[run] if alarm != NEVER]
    if len(dates) > 1:
        return f"{len(dates)} alarms from {dates[0]}"
    if view.is_reverse[run]:
        if dates:
            return f"cointegration appears by {dates[0]}"
        return "no cointegration yet"
    return f"alarm at {dates[0]}" if dates else "no alarm"


def _latest_slopes(view: View) -> str:
    """Give a lone run's slopes on the latest window, if its statistic has them."""
    if "window_beta" not in view.ds:
        return ""
    slopes = zip(view.regressors, np.ravel(view.flat("window_beta")[0]), strict=True)
    known = [f"{name} {slope:.4g}" for name, slope in slopes if np.isfinite(slope)]
    return f"Slopes on the latest window: {', '.join(known)}." if known else ""
