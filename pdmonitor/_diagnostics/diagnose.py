"""Dating and classifying the break behind each alarm."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, check_number
from pdmonitor._base.types import Floats
from pdmonitor._diagnostics.monitored import Episode, Monitored
from pdmonitor._diagnostics.onset import standard_rows
from pdmonitor._diagnostics.posterior import posterior_of
from pdmonitor._diagnostics.verdict import OUTLIER, SEED, Verdict, judge
from pdmonitor._frames.calendar import NEVER
from pdmonitor._numeric.outliers import without_outliers
from pdmonitor._numeric.regression import dot, n_deterministics, regress
from pdmonitor._results.seeds import by_seed
from pdmonitor._results.table import Table
from pdmonitor._results.view import View
from pdmonitor.statistics import AdaptiveResiduals, GapMedians

_ONSET_DATES = ("onset", "onset_low", "onset_high")
_DATES = ("alarm_time", *_ONSET_DATES)
_PROBABILITIES = ("p_changed", "p_lost", "p_passing")
# A term is collinear with others if they leave less than this share of its squares.
_COLLINEAR = 1e-24

Record = dict[str, Any]  # a row of the table, with its dates as ordinals


def diagnose(monitored: Monitored, level: float) -> pd.DataFrame:
    """Return a table with a row for each alarm, and for each run without an alarm."""
    view = monitored.view
    ds = view.ds
    check_number("level", level, 0, 1, exclusive=True)
    if view.is_reverse.any():
        raise InputError(
            "diagnose() explains breaks, and method='reverse' waits for cointegration "
            "to appear. Its summary gives the date and the latest slopes."
        )
    due_to_seed = by_seed(view)
    robust = view.uses("statistic", AdaptiveResiduals | GapMedians)
    episode_numbers = [1]
    if "episode" in ds.coords:
        episode_numbers = np.atleast_1d(ds["episode"]).tolist()
    records: list[Record] = []
    index = []
    for run, status in enumerate(view.flat("status")):
        if status != "alarm":
            verdict = "no alarm" if status == "stable" else "not run"
            records.append({"verdict": verdict, "note": ""})
            index.append((run, 1))
            continue
        for episode in monitored.alarmed_episodes(run):
            if due_to_seed[run, episode_numbers.index(episode.number)]:
                records.append(_made_by_seed(episode))
            else:
                records.append(_explain(view, episode, level, bool(robust[run])))
            index.append((run, episode.number))
    return _table(view, records, index)


def _table(
    view: View, records: list[Record], index: list[tuple[int, int]]
) -> pd.DataFrame:
    """Make a table of the records. ``index`` has the run and the episode of each."""
    # The dates are taken out first, since missing values would turn them into floats.
    dates = {}
    for name in _DATES:
        ordinals = [record.pop(name, NEVER) for record in records]
        dates[name] = np.array(ordinals, dtype=np.int64)
    table = Table(records)
    leading = ["verdict", *_DATES, *_PROBABILITIES]
    coefficients = [name for name in table if name not in (*leading, "note")]
    table = table.reindex(columns=[*leading, *coefficients, "note"])
    for name in _DATES:
        table[name] = view.calendar.labels_or_missing(dates[name])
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
    ds = view.ds
    table = diagnosis.reset_index()

    # The result may be a selection, so rows are matched to runs by their labels.
    keys = [str(name) for name in diagnosis.index.names if name in ds.coords]
    keys = [name for name in keys if name != "episode"]
    label_columns = [view.flat(name).tolist() for name in keys]
    runs_by_labels: dict[tuple[Any, ...], list[int]] = {}
    for run in range(view.n_runs):
        labels = tuple(column[run] for column in label_columns)
        runs_by_labels.setdefault(labels, []).append(run)

    n_episodes = int(table["episode"].max()) if "episode" in table else 1
    onsets = {name: np.full((view.n_runs, n_episodes), NEVER) for name in _ONSET_DATES}
    for row in table[table["onset"].notna()].to_dict("records"):
        labels = tuple(row[name] for name in keys)
        episode = row.get("episode", 1) - 1
        for run in runs_by_labels.get(labels, []):
            for name, ordinals in onsets.items():
                ordinals[run, episode] = view.calendar.ordinal(row[name])

    dims = [*view.dims, "break"]
    shape = (*ds["status"].shape, n_episodes)
    return ds.assign(
        {name: (dims, ordinals.reshape(shape)) for name, ordinals in onsets.items()}
    )


def _made_by_seed(episode: Episode) -> Record:
    """Return the table row for an alarm that is due to the randomisation alone."""
    return {
        "verdict": SEED,
        "alarm_time": episode.ordinals[episode.alarm],
        "note": "Hardly any other seed had alarmed by then, so it marks no break.",
    }


def _explain(view: View, episode: Episode, level: float, robust: bool) -> Record:
    """Return the table row for one alarm: its onset, verdict and coefficients.

    ``robust`` says that the run's statistic ignores isolated outliers.
    """
    (y,), (x,), (is_outlier,) = without_outliers(
        episode.y[None], episode.x[None], episode.trend, episode.m
    )
    data = standard_rows(y, x, episode.m, episode.trend, episode.slopes)
    posterior = posterior_of(data, episode.m, episode.alarm, level)
    verdict = judge(episode, data, posterior, is_outlier, robust)
    return {
        "verdict": verdict.name,
        "alarm_time": episode.ordinals[episode.alarm],
        "onset": episode.ordinals[verdict.onset.row],
        "onset_low": episode.ordinals[verdict.onset.low],
        "onset_high": episode.ordinals[verdict.onset.high],
        "p_changed": posterior.p_changed,
        "p_lost": posterior.p_lost,
        "p_passing": posterior.p_passing,
        **_coefficients_before_and_after(y, x, episode, verdict),
        "note": _note(view, episode, verdict),
    }


def _note(view: View, episode: Episode, verdict: Verdict) -> str:
    """Return the sentences that go with a verdict."""

    def date(row: int) -> str:
        return view.text(episode.ordinals[row])

    sentences = [f"Retrospective: it uses all rows to {date(-1)}."]
    if verdict.name == OUTLIER:
        sentences.append(
            f"The row at {date(verdict.onset.row)} is an outlier, and no break."
        )
    if verdict.may_be_volatility:
        sentences.append(
            "The gap has not come back, but larger swings about the old line would "
            "explain it as well as a new line."
        )
    if verdict.may_be_false:
        sentences.append("They show little sign of a break, so the alarm may be false.")
    if verdict.return_row is not None:
        sentences.append(
            f"The old relation holds again from about {date(verdict.return_row)}."
        )
    if verdict.later_break is not None:
        sentences.append(
            f"The clearest break is at {date(verdict.later_break)}, "
            "after the alarm, which was false or caught a smaller one."
        )
    return " ".join(sentences)


def _coefficients_before_and_after(
    y: Floats, x: Floats, episode: Episode, verdict: Verdict
) -> dict[str, float]:
    """Return the table's columns for the coefficients on each side of the onset."""
    onset = verdict.onset.row
    before = _coefficients(y[:onset], x[:, :onset], 0, episode, episode.slopes)
    after = dict.fromkeys(before, np.nan)
    if verdict.has_new_line:
        none_given = np.full(len(x), np.nan)  # a slope that was given can break too
        after = _coefficients(y[onset:], x[:, onset:], onset, episode, none_given)
    columns = {}
    for name in before:
        columns[f"{name}_before"] = before[name]
        columns[f"{name}_after"] = after[name]
    return columns


def _coefficients(
    y: Floats, x: Floats, first: int, episode: Episode, slopes: Floats
) -> dict[str, float]:
    """Return the coefficients, by name, on rows that begin at row ``first``.

    Those that are NaN in ``slopes`` are estimated by OLS, as are the intercept and the
    trend. A coefficient that the rows do not identify is NaN.
    """
    is_given = ~np.isnan(slopes)
    y = y - slopes[is_given] @ x[is_given]
    x = x[~is_given]
    fit = regress(y[None], x[None], episode.trend)
    line = fit.line(fit.beta, first=first + 1)

    n_powers = n_deterministics(episode.trend)
    observation_numbers = np.arange(first + 1.0, first + 1 + len(y))
    terms = np.vstack([x, observation_numbers ** np.arange(n_powers)[:, None]])
    estimates = np.r_[fit.beta[0], line["level"], line["drift"]][: len(terms)]
    for term in range(len(terms)):
        if not _is_identified(terms, term):
            estimates[term] = np.nan

    values = np.r_[slopes, np.full(n_powers, np.nan)]
    values[np.isnan(values)] = estimates
    names = [f"beta_{name}" for name in episode.names]
    names += ["intercept", "trend"][:n_powers]
    return dict(zip(names, values.tolist(), strict=True))


def _is_identified(terms: Floats, term: int) -> bool:
    """Return whether one of the terms is linearly independent of the others."""
    others = np.delete(terms, term, axis=0)
    unexplained = regress(terms[None, term], others[None], "n").unexplained[0, -1]
    return bool(unexplained > _COLLINEAR * dot(terms[term], terms[term]))
