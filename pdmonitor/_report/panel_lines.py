"""What a report says of a panel as a whole."""

from collections import defaultdict

import numpy as np

from pdmonitor._base.findings import Finding, Kind
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.cointegration import is_cointegrated
from pdmonitor._report.caveats import WEAK_RELATION
from pdmonitor._results import verdict
from pdmonitor._results.choices import in_spells
from pdmonitor._results.lines import chance_of_alarm
from pdmonitor._results.view import View, once_per_view
from pdmonitor._run.corrections import lapse
from pdmonitor.boundaries import BootstrapBoundary
from pdmonitor.statistics import GapMedians

_POOLED_SLOPE = Kind("pooled-slope")
_CELLS_AT_ONCE = 2**16


def _prefixes(view: View) -> list[str]:
    """Return what goes before a sentence on each sweep point."""
    if not view.sweep_dims:
        return [""]
    columns = [
        [
            f"{dim}={label}".removeprefix("method=")
            for label in view.flat(dim)[view.points()[:, 0]].tolist()
        ]
        for dim in view.sweep_dims
    ]
    return [f"{', '.join(each)}: " for each in zip(*columns, strict=True)]


def verdicts(view: View) -> tuple[list[str], list[str]]:
    """Return the verdict at each sweep point that has one, and any notes on them."""
    if verdict.refusal(view) or not view.numbers("n_monitored").any():
        return [], []
    rows = verdict.panel_test(view).to_dict("records")
    q, lines, advice = verdict.q_values(view), [], []
    for prefix, row, runs in zip(_prefixes(view), rows, view.points(), strict=True):
        if row["n_series"] > 1:
            lines.append(prefix + verdict.verdict_sentence(view, row, runs, q))
            advice.append(row["note"])
    return lines, list(filter(None, dict.fromkeys(advice)))


def tallies(view: View) -> list[str]:
    """Count each sweep point's alarms, beside the number expected by chance."""
    lines, alarmed, ran = [], view.alarmed(), view.ran()
    by_chance = np.where(ran, chance_of_alarm(view, np.array([NEVER - 1]))[:, 0], 0)
    by_chance[view.has_mismatch] = np.nan
    for prefix, runs in zip(_prefixes(view), view.points(), strict=True):
        line = f"{prefix}{alarmed[runs].sum():,} of {ran[runs].sum():,} series alarm"
        chance = by_chance[runs].sum()
        count = f"{chance:,.0f}" if chance >= 10 else f"{chance:.2g}"
        line += "." if np.isnan(chance) else f"; about {count} would by chance."
        if skipped := (~ran[runs]).sum():
            line += f" {skipped} could not be run."
        lines.append(line)
    if view.alarmed().any() and not (verdict.refusal(view) or view.settings.correction):
        lines.append(
            "An alarm judges one series; the verdict allows for trying them all."
        )
    return lines


def lapsed_correction(view: View) -> list[str]:
    """Say if series have joined a live monitor since its correction was set."""
    if not (view.settings.correction and view.panel and not view.sweep_dims):
        return []
    asked, level = verdict.panel_levels(view)[0], view.numbers("nominal_alpha")[0]
    count = max(int(view.ran().sum()), 1)
    return list(filter(None, [lapse(view.settings.correction, asked, level, count)]))


def assumptions(view: View) -> list[Finding]:
    """Describe any pooled slopes, and count the series with no clear cointegration."""
    found, doubtful = [], not_cointegrated(view)
    for prefix, runs in zip(_prefixes(view), view.points(), strict=True):
        found += [
            Finding(_POOLED_SLOPE, None, prefix + line)
            for line in pooled_slopes(view, runs)
        ]
        if count := doubtful[runs].sum():
            first = "first " if view.episodes.are_recorded else ""
            line = (
                f"{prefix}In {count:,} of {view.ran()[runs].sum():,} series the "
                f"{first}calibration rows show no clear cointegration"
            )
            advice = ""
            if view.n_estimated()[runs[doubtful[runs]]].any():
                line += ", so their own slopes may mean little"
                advice = "Consider beta='pooled', or a known slope in beta=."
                # Pairs are different relations, which have no slope in common.
                if view.settings.pairs or view.ran()[runs].sum() < 2:
                    advice = "Give a slope that you know in beta=."
            found.append(Finding(WEAK_RELATION, None, f"{line}.", advice))
    return found


def pooled_slopes(view: View, runs: Ints) -> list[str]:
    """Give each pooled slope with its standard error, and the series' own slopes."""
    if "pooled_se" not in view.ds:
        return []
    tables = (
        view.flat(n).reshape(view.n_runs, -1) for n in ("beta", "pooled_se", "own_beta")
    )
    columns = zip(*(each[runs].T for each in tables), strict=True)
    lines = []
    for name, (slope, error, own) in zip(view.x_names(runs), columns, strict=True):
        if (pooled := np.isfinite(error)).any():
            whose = (
                "its own slope is" if len(runs) == 1 else "the series' own slopes are"
            )
            lines.append(
                f"The pooled slope on {name} is {_span(slope[pooled])} (standard error "
                f"{_span(error[pooled], 2)}); {whose} {_span(own[pooled])}."
            )
    if lines:
        origins = list(
            filter(None, dict.fromkeys(view.flat("pooled_from")[runs].tolist()))
        )
        origins.sort(key=lambda words: -len(words))  # any warning first
        whose = " for some series" * (len(origins) > 1)
        lines[-1] += f" It comes{whose} from {origins[0]}."
        allows_for_error = view.uses("boundary", BootstrapBoundary)
        allows_for_error |= view.uses("statistic", GapMedians)
        if not allows_for_error[runs[0]]:
            lines[-1] += " This method takes it as known, and may alarm more often."
    return lines


def _span(values: Floats, digits: int = 3) -> str:
    """Return "low to high", or one number if both round alike."""
    low, high = (
        f"{each:.{digits}g}"
        for each in (np.fmin.reduce(values), np.fmax.reduce(values))
    )
    return low if low == high else f"{low} to {high}"


@once_per_view
def not_cointegrated(view: View) -> Bools:
    """Return which runs' calibration gaps fail the test of `check`; it needs paths."""
    found = np.zeros(view.n_runs, dtype=bool)
    if not (view.has_paths and "gap" in view.ds):
        return found
    gaps, m = view.flat("gap"), view.numbers("m")
    early = np.isfinite(gaps) & (view.grid < view.ordinals("monitoring_start")[:, None])
    gaps = np.where(in_spells(view), 0, gaps)
    whole = view.ran() & ~view.is_reverse & (early.sum(axis=1) == m)
    p, trends, alike = view.n_estimated(), view.trends, defaultdict(list)
    for run in np.flatnonzero(whole).tolist():
        alike[int(m[run]), int(p[run]), trends[run]].append(run)
    for (rows, n_regressors, trend), every in alike.items():
        size = max(1, _CELLS_AT_ONCE // rows)
        for first in range(0, len(every), size):
            runs = every[first : first + size]
            e = gaps[runs][early[runs]].reshape(-1, rows)
            found[runs] = ~is_cointegrated(e, n_regressors, trend)
    return found
