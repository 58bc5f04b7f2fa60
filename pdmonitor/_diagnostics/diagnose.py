"""Dating and classifying the break behind each alarm."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pdmonitor._base.errors import InputError, check_number
from pdmonitor._base.types import Floats
from pdmonitor._diagnostics.monitored import Episode, Monitored
from pdmonitor._diagnostics.onset import (
    near_line,
    standard_rows,
    weigh_breaks,
    weigh_excursions,
)
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import dot, n_deterministics, regress
from pdmonitor._results.seeds import by_seed
from pdmonitor._results.table import Table
from pdmonitor._results.view import View
from pdmonitor.statistics import AdaptiveResiduals, GapMedians

CHANGED = "coefficients changed"
LOST = "cointegration lost"
PASSING = "passing excursion"
UNCLEAR = "break of unclear kind"
NONE = "no clear break"
OUTLIER, SEED, EARLY = "outlier", "made by the seed", "too early to tell"
_EARLY_ROWS = 20  # with fewer rows after the alarm, an unclear verdict is EARLY
_CONVINCING = 0.75  # the posterior probability needed to name a kind of break
_SPARE_ROWS = 10  # the degrees of freedom needed to fit a line after the break
_QUANTILES = [0.1, 0.3, 0.5, 0.7, 0.9]  # of the onset, at which excursions are tried
_DATES = ("alarm_time", "onset", "onset_low", "onset_high")
_PROBABILITIES = ("p_changed", "p_lost", "p_passing")


def diagnose(monitored: Monitored, level: float) -> pd.DataFrame:
    """Return one row a run or, with episodes, one for each that alarmed."""
    view, ds = monitored.view, monitored.view.ds
    check_number("level", level, 0, 1, exclusive=True)
    if view.is_reverse.any():
        raise InputError(
            "diagnose() explains breaks, and method='reverse' waits for cointegration "
            "to appear. Its summary gives the date and the latest slopes."
        )
    due_to_seed = by_seed(view)
    robust = view.uses("statistic", AdaptiveResiduals | GapMedians)
    numbers = np.atleast_1d(ds["episode"]).tolist() if "episode" in ds.coords else [1]
    records: list[dict[str, Any]] = []
    index = []
    for run, status in enumerate(view.flat("status")):
        if status != "alarm":
            verdict = "no alarm" if status == "stable" else "not run"
            records.append({"verdict": verdict, "note": ""})
            index.append((run, 1))
            continue
        for episode in monitored.alarmed_episodes(run):
            if due_to_seed[run, numbers.index(episode.number)]:
                note = (
                    "Hardly any other seed had alarmed by then, so it marks no break."
                )
                record = {
                    "verdict": SEED,
                    "alarm_time": episode.ordinals[episode.alarm],
                    "note": note,
                }
            else:
                record = _explain(view, episode, level, bool(robust[run]))
            records.append(record)
            index.append((run, episode.number))

    dates = {
        n: np.array([r.pop(n, NEVER) for r in records], dtype=np.int64) for n in _DATES
    }
    table, leading = Table(records), ["verdict", *_DATES, *_PROBABILITIES]
    others = [name for name in table if name not in (*leading, "note")]
    table = table.reindex(columns=[*leading, *others, "note"])
    for name, ordinals in dates.items():
        table[name] = view.calendar.labels_or_missing(ordinals)
    runs, episodes = np.array(index, dtype=np.int64).reshape(-1, 2).T
    table = table.set_axis(view.index()[runs])
    if view.episodes.are_recorded:
        table = table.set_index(
            pd.Index(episodes, name="episode"), append=bool(view.dims)
        )
    return table


def with_onsets(view: View, diagnosis: pd.DataFrame) -> xr.Dataset:
    """Return the result with the onset dates as integer ordinals, for the plots."""
    if not isinstance(diagnosis, pd.DataFrame) or "onset" not in diagnosis:
        raise InputError("diagnosis must be the table from ds.cointmon.diagnose(df).")
    ds, table = view.ds, diagnosis.reset_index()
    keys = [str(name) for name in diagnosis.index.names if name in ds.coords]
    keys = [name for name in keys if name != "episode"]
    runs: dict[tuple[Any, ...], list[int]] = {}
    labels = [view.flat(name).tolist() for name in keys]
    for run in range(view.n_runs):
        runs.setdefault(tuple(each[run] for each in labels), []).append(run)
    count = int(table["episode"].max()) if "episode" in table else 1
    ordinals = np.full((3, view.n_runs, count), NEVER)
    for row in table[table["onset"].notna()].to_dict("records"):
        for run in runs.get(tuple(row[name] for name in keys), []):
            found = [view.calendar.ordinal(row[name]) for name in _DATES[1:]]
            ordinals[:, run, row.get("episode", 1) - 1] = found
    dims, shape = [*view.dims, "break"], (*ds["status"].shape, count)
    return ds.assign(
        {
            n: (dims, each.reshape(shape))
            for n, each in zip(_DATES[1:], ordinals, strict=True)
        }
    )


def _explain(
    view: View, episode: Episode, level: float, robust: bool
) -> dict[str, Any]:
    """Return the table row for one alarm: its onset, verdict and coefficients.

    ``robust`` says that the statistic ignores isolated outliers, so that the size of
    one is no reason to blame the alarm on it.
    """
    _, ordinals, y, x, m, alarm, names, trend, slopes = episode
    (y,), (x,), (outlying,) = without_outliers(y[None], x[None], trend, m)
    data = standard_rows(y, x, m, trend, slopes)
    evidence = weigh_breaks(data, m)
    any_lasting = np.logaddexp(evidence.shift, evidence.walk)
    n_onsets = alarm - m + 1  # a break that explains the alarm began by then
    cumulative = special.softmax(any_lasting[:n_onsets]).cumsum()[:-1]
    tail = (1 - level) / 2
    low, onset, high = m + np.searchsorted(cumulative, [tail, 0.5, 1 - tail])
    lasting: Any = [
        special.logsumexp(each[:n_onsets], b=1 / n_onsets)
        for each in (evidence.shift, evidence.walk)
    ]
    trial_onsets = np.searchsorted(cumulative, _QUANTILES).tolist()
    excursions = {at: weigh_excursions(data, m + at) for at in set(trial_onsets)}
    # The evidence for an excursion is estimated by importance sampling, at quantiles of
    # the onset's posterior under a lasting break.
    log_ratios = [
        special.logsumexp(excursions[at], b=1 / len(excursions[at])) - any_lasting[at]
        for at in trial_onsets
    ]
    log_mean_ratio = special.logsumexp(log_ratios, b=1 / len(log_ratios))
    passing = np.logaddexp(*lasting) + log_mean_ratio
    posterior = special.softmax([*lasting, passing, evidence.no_break])
    *probabilities, p_none = posterior.tolist()

    enough_rows = len(y) - onset >= len(names) + n_deterministics(trend) + _SPARE_ROWS
    later_break = special.softmax(any_lasting)[n_onsets:].sum() > 0.99
    outliers = np.flatnonzero(outlying[m : alarm + 1]) + m
    is_early = not enough_rows or len(y) - 1 - alarm < _EARLY_ROWS
    verdict = EARLY if is_early else UNCLEAR
    remark = ""
    no_break_by_alarm = p_none > 0.5 or later_break
    if outliers.size and not robust and max(probabilities[:2]) < _CONVINCING:
        # A burst of volatility can look like an excursion. Blame the last outlier if it
        # makes up over half of the squared residuals up to the alarm.
        as_given = standard_rows(episode.y, episode.x, m, trend, slopes)
        e = as_given.rows[m : alarm + 1, -1]
        no_break_by_alarm |= 2 * e[outliers[-1] - m] ** 2 > e @ e
    if outliers.size and outliers[-1] < len(y) - 1 and no_break_by_alarm:
        verdict = OUTLIER
        low = onset = high = outliers[-1]
        remark = (
            f" The row at {view.text(ordinals[onset])} is an outlier, and no break."
        )
    elif p_none > 0.5 and not near_line(data)[-1]:
        remark = (
            " The gap has not come back, but larger swings about the old line would "
            "explain it as well as a new line."
        )
    elif p_none > 0.5:
        verdict = EARLY if is_early else NONE
        remark = " They show little sign of a break, so the alarm may be false."
    elif not later_break and enough_rows and max(probabilities) >= _CONVINCING:
        verdict = (CHANGED, LOST, PASSING)[int(np.argmax(probabilities))]
    if verdict == PASSING:
        return_row = onset + 1 + int(excursions[onset - m].argmax())
        last, now = data.rows[return_row - 1 : return_row + 1, -1]
        # If this row is nearer the previous gap than the line, the return is one later.
        if abs(now) > abs(now - last):
            return_row += 1
        remark = f" The old relation holds again from about {view.text(ordinals[return_row])}."
    elif later_break and p_none <= 0.5:
        clearest = m + int(any_lasting.argmax())
        remark += (
            f" The clearest break is at {view.text(ordinals[clearest])}, "
            "after the alarm, which was false or caught a smaller one."
        )

    record: dict[str, Any] = dict(
        zip(_DATES, ordinals[[alarm, onset, low, high]], strict=True)
    )
    record.update(zip(_PROBABILITIES, probabilities, strict=True), verdict=verdict)
    record["note"] = (
        f"Retrospective: it uses all rows to {view.text(ordinals[-1])}.{remark}"
    )
    before = _coefficients(y[:onset], x[:, :onset], 0, episode, slopes)
    after = dict.fromkeys(before, np.nan)
    # The other verdicts imply that there is no new line to estimate.
    if enough_rows and verdict in (CHANGED, UNCLEAR, EARLY):
        unknown = np.full(len(x), np.nan)
        after = _coefficients(y[onset:], x[:, onset:], onset, episode, unknown)
    for name in before:
        record[f"{name}_before"], record[f"{name}_after"] = before[name], after[name]
    return record


def _coefficients(
    y: Floats, x: Floats, first: int, episode: Episode, slopes: Floats
) -> dict[str, float]:
    """Return the given slopes and OLS for the rest; NaN for any not identified."""
    given, d = ~np.isnan(slopes), n_deterministics(episode.trend)
    y, x = y - slopes[given] @ x[given], x[~given]
    fit = regress(y[None], x[None], episode.trend)
    line = fit.line(fit.beta, first=first + 1)
    terms = np.vstack(
        [x, np.arange(first + 1.0, first + 1 + len(y)) ** np.arange(d)[:, None]]
    )
    estimates = np.r_[fit.beta[0], line["level"], line["drift"]][: len(terms)]
    estimates[[not _is_identified(terms, n) for n in range(len(terms))]] = np.nan
    values = np.r_[slopes, np.full(d, np.nan)]
    values[np.isnan(values)] = estimates
    names = [*(f"beta_{name}" for name in episode.names), "intercept", "trend"]
    return dict(zip(names, values.tolist(), strict=False))


def _is_identified(terms: Floats, n: int) -> bool:
    """Return whether term n is linearly independent of the other terms."""
    others = np.delete(terms, n, axis=0)
    squares = regress(terms[None, n], others[None], "n").unexplained
    return bool(squares[0, -1] > 1e-24 * dot(terms[n], terms[n]))
