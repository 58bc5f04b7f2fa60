"""What a report says of a panel as a whole."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pdmonitor._base.findings import Finding, Kind
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.cointegration import is_cointegrated
from pdmonitor._report.caveats import WEAK_RELATION
from pdmonitor._results import verdict
from pdmonitor._results.choices import in_spells
from pdmonitor._results.lines import chance_of_alarm
from pdmonitor._results.view import View, once_per_view, runs_where
from pdmonitor._run.corrections import lapse
from pdmonitor.boundaries import BootstrapBoundary
from pdmonitor.statistics import GapMedians

_POOLED_SLOPE = Kind("pooled-slope")
_CELLS_AT_ONCE = 2**16  # gaps in one call of the cointegration test
_END_OF_TIME = NEVER - 1  # an ordinal after every row


@once_per_view
def _named_points(view: View) -> list[tuple[str, Ints]]:
    """Return, for each sweep point, the words that open its sentences, and its runs."""
    named = []
    for runs in view.points():
        labels = [
            f"{dim}={view.flat(dim)[runs].tolist()[0]}".removeprefix("method=")
            for dim in view.sweep_dims
        ]
        prefix = f"{', '.join(labels)}: " if labels else ""
        named.append((prefix, runs))
    return named


class Verdicts(NamedTuple):
    """The joint test of a panel, in words."""

    sentences: list[str]  # one for each sweep point that has a verdict
    advice: list[str]  # the distinct notes on those verdicts


@once_per_view
def verdicts(view: View) -> Verdicts:
    """Put the rows of `panel_test` into words."""
    if verdict.refusal(view) or not view.numbers("n_monitored").any():
        return Verdicts([], [])
    rows = verdict.panel_test(view).to_dict("records")
    sentences = []
    advice = []
    for (prefix, runs), row in zip(_named_points(view), rows, strict=True):
        if row["n_series"] > 1:
            sentences.append(prefix + verdict.verdict_sentence(view, row, runs))
            if row["note"] and row["note"] not in advice:
                advice.append(row["note"])
    return Verdicts(sentences, advice)


def tallies(view: View) -> list[str]:
    """Count each sweep point's alarms, beside the number expected by chance."""
    alarmed = view.alarmed()
    ran = view.ran()
    chances = chance_of_alarm(view, np.array([_END_OF_TIME]))[:, 0]
    chances = np.where(ran, chances, 0)
    chances[view.has_mismatch] = np.nan
    lines = []
    for prefix, runs in _named_points(view):
        line = f"{prefix}{alarmed[runs].sum():,} of {ran[runs].sum():,} series alarm"
        expected = chances[runs].sum()
        if np.isnan(expected):
            line += "."
        else:
            count = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
            line += f"; about {count} would by chance."
        n_skipped = (~ran[runs]).sum()
        if n_skipped:
            line += f" {n_skipped} could not be run."
        lines.append(line)
    if alarmed.any() and not (verdict.refusal(view) or view.settings.correction):
        lines.append(
            "An alarm judges one series; the verdict allows for trying them all."
        )
    return lines


@once_per_view
def lapsed_correction(view: View) -> str:
    """Warn if series joined a live monitor after its correction was set, else ""."""
    if not (view.settings.correction and view.panel and not view.sweep_dims):
        return ""
    asked = verdict.panel_levels(view)[0]
    corrected = view.numbers("nominal_alpha")[0]
    n_series = max(int(view.ran().sum()), 1)
    return lapse(view.settings.correction, asked, corrected, n_series)


def assumptions(view: View) -> list[Finding]:
    """Describe any pooled slopes, and count the series with no clear cointegration."""
    findings = []
    for prefix, runs in _named_points(view):
        for line in pooled_slopes(view, runs):
            findings.append(Finding(_POOLED_SLOPE, None, prefix + line))
        if not_cointegrated(view)[runs].any():
            findings.append(_weak_relations(view, prefix, runs))
    return findings


def _weak_relations(view: View, prefix: str, runs: Ints) -> Finding:
    """Count one sweep point's series whose calibration shows no clear cointegration."""
    weak_runs = runs[not_cointegrated(view)[runs]]
    n_series = view.ran()[runs].sum()
    first = "first " if view.episodes.are_recorded else ""
    text = (
        f"{prefix}In {len(weak_runs):,} of {n_series:,} series the {first}calibration "
        "rows show no clear cointegration"
    )
    advice = ""
    if view.n_estimated()[weak_runs].any():
        text += ", so their own slopes may mean little"
        advice = "Consider beta='pooled', or a known slope in beta=."
        # Pairs are different relations, which have no slope in common.
        if view.settings.pairs or n_series < 2:
            advice = "Give a slope that you know in beta=."
    return Finding(WEAK_RELATION, None, f"{text}.", advice)


def pooled_slopes(view: View, runs: Ints) -> list[str]:
    """Give each pooled slope with its standard error, and the series' own slopes."""
    if "pooled_se" not in view.ds:
        return []

    def by_regressor(name: str) -> Floats:
        return np.asarray(view.flat(name).reshape(view.n_runs, -1)[runs].T)

    slopes = by_regressor("beta")
    errors = by_regressor("pooled_se")
    own_slopes = by_regressor("own_beta")
    whose = "its own slope is" if len(runs) == 1 else "the series' own slopes are"
    lines = []
    for regressor, name in enumerate(view.x_names(runs)):
        is_pooled = np.isfinite(errors[regressor])
        if is_pooled.any():
            slope = _span(slopes[regressor, is_pooled])
            error = _span(errors[regressor, is_pooled], digits=2)
            own_slope = _span(own_slopes[regressor, is_pooled])
            lines.append(
                f"The pooled slope on {name} is {slope} (standard error {error}); "
                f"{whose} {own_slope}."
            )
    if not lines:
        return []
    lines[-1] += f" {_origin_of_slopes(view, runs)}"
    allows_for_error = view.uses("boundary", BootstrapBoundary)
    allows_for_error |= view.uses("statistic", GapMedians)
    if not allows_for_error[runs[0]]:
        lines[-1] += " This method takes it as known, and may alarm more often."
    return lines


def _origin_of_slopes(view: View, runs: Ints) -> str:
    """Say which series were pooled. Runs with different starts may differ in that."""
    origins = [origin for origin in view.flat("pooled_from")[runs].tolist() if origin]
    if len(set(origins)) == 1:
        return f"It comes from {origins[0]}."
    # A result stores only these words. The usual ones are a bare count, as in "12
    # series", so the fullest account is the one that has a warning, if any has.
    fullest = max(origins, key=len)
    return f"It comes for some series from {fullest}."


def _span(values: Floats, digits: int = 3) -> str:
    """Return "low to high", or one number if both round alike."""
    low = f"{np.fmin.reduce(values):.{digits}g}"
    high = f"{np.fmax.reduce(values):.{digits}g}"
    return low if low == high else f"{low} to {high}"


@once_per_view
def not_cointegrated(view: View) -> Bools:
    """Flag the runs whose first calibration fails the cointegration test of `check`.

    A run is tested only if the result has the gaps of all its calibration rows.
    """
    fails = np.zeros(view.n_runs, dtype=bool)
    if not (view.has_paths and "gap" in view.ds):
        return fails
    m = view.numbers("m")
    is_before_start = view.grid < view.ordinals("monitoring_start")[:, None]
    in_calibration = np.isfinite(view.flat("gap")) & is_before_start
    gaps = np.where(in_spells(view), 0, view.flat("gap"))
    is_testable = view.ran() & ~view.is_reverse & (in_calibration.sum(axis=1) == m)

    # Runs with the same length and the same terms can be tested together.
    n_estimated = view.n_estimated()
    groups = defaultdict(list)
    for run in runs_where(is_testable):
        groups[int(m[run]), int(n_estimated[run]), view.trends[run]].append(run)
    for (n_rows, n_regressors, trend), group in groups.items():
        runs_at_once = max(1, _CELLS_AT_ONCE // n_rows)
        for first in range(0, len(group), runs_at_once):
            runs = group[first : first + runs_at_once]
            residuals = gaps[runs][in_calibration[runs]].reshape(-1, n_rows)
            fails[runs] = ~is_cointegrated(residuals, n_regressors, trend)
    return fails
