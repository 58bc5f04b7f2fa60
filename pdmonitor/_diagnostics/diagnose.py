"""Dating and classifying the break behind each alarm."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from pdmonitor._diagnostics.onset import weigh_breaks
from pdmonitor._errors import InputError, check_number
from pdmonitor._frames.calendar import label_text
from pdmonitor._frames.sources import Layout, Source, open_source
from pdmonitor._numeric.regression import autocorrelation, n_deterministics, regress
from pdmonitor._report.view import View
from pdmonitor._run.chunks import in_series
from pdmonitor._run.dataset import dates_at
from pdmonitor._run.results import NEVER
from pdmonitor._run.sweeps import coordinate_labels
from pdmonitor._types import Floats

CHANGED, LOST, UNCLEAR = (
    "coefficients changed",
    "cointegration lost",
    "too early to tell",
)
_CONVINCING = 0.75
_SPARE_ROWS = 10
_DATES = ("alarm_time", "onset", "onset_low", "onset_high")


class _Rows(NamedTuple):
    """The complete rows of one series."""

    times: Any
    y: Floats
    x: Floats


def diagnose(ds: xr.Dataset, df: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return one row a run or, under ``restart=``, one an episode."""
    view = View(ds)
    check_number("level", level, 0, 1, exclusive=True)
    reader = _Reader(view, df)
    regressors, trends = view.setting("x"), view.setting("trend")
    alarms, records, index = view.alarm_times(), [], []
    for run, status in enumerate(view.flat("status")):
        if status != "alarm":
            verdict = "no alarm" if status == "stable" else "not run"
            records.append({"verdict": verdict, "note": ""})
            index.append((run, 1))
            continue
        rows = reader.rows(run, regressors[run], trends[run])
        for episode, (span, m, alarm) in enumerate(
            reader.episodes(run, rows, alarms[run])
        ):
            part = _Rows(rows.times[span], rows.y[span], rows.x[:, span])
            records.append(
                _diagnose_one(view, part, m, alarm, regressors[run], trends[run], level)
            )
            index.append((run, episode + 1))

    leading = ["verdict", *_DATES, "p_changed", "p_lost"]
    table = pd.DataFrame(records)
    others = [name for name in table if name not in (*leading, "note")]
    table = table.reindex(columns=[*leading, *others, "note"])
    grid = ds["time"].to_numpy()
    for name in _DATES:
        positions = table[name].fillna(NEVER).to_numpy(dtype=np.int64)
        table[name] = view.calendar.labels_from(dates_at(grid, positions))
    runs, episodes = np.transpose(index)
    table = table.set_axis(view.index()[runs])
    if "episode_start" in ds:
        table = table.set_index(
            pd.Index(episodes, name="episode"), append=bool(view.dims)
        )
    return table


def with_onsets(view: View, diagnosis: pd.DataFrame) -> xr.Dataset:
    """Return the result with the onsets as variables, which the plots mark."""
    if not isinstance(diagnosis, pd.DataFrame) or "onset" not in diagnosis:
        raise InputError("diagnosis must be the table from ds.cointmon.diagnose(df).")
    ds, table = view.ds, diagnosis.reset_index()
    grid, ticks = ds["time"].to_numpy(), view.calendar.ticks_from(ds["time"].to_numpy())
    keys = [str(name) for name in diagnosis.index.names if name in ds.coords]
    keys = [name for name in keys if name != "episode"]
    runs: dict[tuple[Any, ...], list[int]] = {}
    labels = [view.flat(name).tolist() for name in keys]
    for run in range(view.n_runs):
        runs.setdefault(tuple(each[run] for each in labels), []).append(run)
    positions = np.full((3, *view.alarm_times().shape), NEVER)
    for row in table[table["onset"].notna()].to_dict("records"):
        for run in runs.get(tuple(row[name] for name in keys), []):
            at = [view.calendar.tick(row[name]) for name in _DATES[1:]]
            found = np.minimum(np.searchsorted(ticks, at), len(ticks) - 1)
            positions[:, run, row.get("episode", 1) - 1] = found
    dims, shape = [*view.dims, "break"], (*ds["status"].shape, -1)
    return ds.assign(
        {
            name: (dims, dates_at(grid, each).reshape(shape))
            for name, each in zip(_DATES[1:], positions, strict=True)
        }
    )


def _diagnose_one(
    view: View,
    rows: _Rows,
    m: int,
    alarm: int,
    names: list[Any],
    trend: str,
    level: float,
) -> dict[str, Any]:
    evidence = weigh_breaks(rows.y, rows.x, m, trend)
    either = np.logaddexp(evidence.shift, evidence.walk)
    possible = alarm - m + 1  # a break that explains the alarm began by then
    cumulative = special.softmax(either[:possible]).cumsum()
    tail = (1 - level) / 2
    low, onset, high = m + np.searchsorted(cumulative[:-1], [tail, 0.5, 1 - tail])
    means = [
        special.logsumexp(each[:possible], b=1 / possible)
        for each in (evidence.shift, evidence.walk)
    ]
    p_changed, p_lost, p_none = special.softmax([*means, evidence.no_break]).tolist()

    def date(row: int) -> str:
        return label_text(view.calendar.labels_from(rows.times[[row]])[0])

    after = len(rows.y) - onset
    enough = after >= len(names) + n_deterministics(trend) + _SPARE_ROWS
    verdict, remark = UNCLEAR, ""
    if p_none > 0.5:
        remark = " They show little sign of a break, so the alarm may be false."
    elif special.softmax(either)[possible:].sum() > 0.99:
        remark = (
            f" The clearest break is at {date(m + int(either.argmax()))}, after the "
            "alarm, which was false or caught a smaller one."
        )
    elif enough and max(p_changed, p_lost) >= _CONVINCING:
        verdict = CHANGED if p_changed > p_lost else LOST

    positions = view.positions(rows.times[[alarm, onset, low, high]]).tolist()
    record: dict[str, Any] = dict(zip(_DATES, positions, strict=True))
    record.update(verdict=verdict, p_changed=p_changed, p_lost=p_lost)
    record["note"] = f"Retrospective: it uses all rows to {date(-1)}.{remark}"
    before = _coefficients(rows, slice(0, onset), names, trend)
    later = dict.fromkeys(before, np.nan)
    if enough and verdict != LOST:  # without cointegration they would be spurious
        later = _coefficients(rows, slice(onset, None), names, trend)
    for name in before:
        record[f"{name}_before"], record[f"{name}_after"] = before[name], later[name]
    return record


def _coefficients(
    rows: _Rows, span: slice, names: list[Any], trend: str
) -> dict[str, float]:
    fit = regress(rows.y[None, span], rows.x[None, :, span], trend)
    line = fit.line(fit.beta, first=span.start + 1)
    terms = [("intercept", line["level"][0]), ("trend", line["drift"][0])]
    slopes = {
        f"beta_{_label(name)}": b for name, b in zip(names, fit.beta[0], strict=True)
    }
    return slopes | dict(terms[: n_deterministics(trend)])


def _label(stored: Any) -> Hashable:
    """Undo JSON's turning of tuples into lists."""
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


class _Reader:
    """Finds in a frame the rows that each run of a result used."""

    def __init__(self, view: View, df: pd.DataFrame) -> None:
        self.view, self.df = view, df
        stored = view.configuration["layout"]
        fields: dict[str, Any] = {name: _label(each) for name, each in stored.items()}
        self.layout = Layout(**fields)
        self.series = view.series()
        names = (
            "m",
            "n_monitored",
            "monitoring_start",
            "monitoring_end",
            "autocorrelation",
        )
        self.runs = {name: view.flat(name) for name in names}
        self.restarts = (
            view.flat("episode_start") if "episode_start" in view.ds else None
        )
        self.sources: dict[Hashable, tuple[Source, dict[str, int], Any]] = {}

    def rows(self, run: int, regressors: list[Any], trend: str) -> _Rows:
        variables = tuple(map(_label, [self.view.configuration["y"], *regressors]))
        if variables not in self.sources:
            source = open_source(self.df, self.layout, variables)
            labels = map(str, coordinate_labels(source.labels))
            numbers = {text: n for n, text in enumerate(labels)}
            times = source.calendar.coordinate(source.ticks)
            self.sources[variables] = source, numbers, times
        source, numbers, times = self.sources[variables]
        label, m = self.series[run], int(self.runs["m"][run])
        number = numbers.get(str(label))
        last = self.runs["monitoring_end"][run]
        if number is not None and (times.dtype.kind == "M") == (last.dtype.kind == "M"):
            values = source.read(number, number + 1).values[:, 0]
            used = np.isfinite(values).all(axis=0) & (times <= last)
            rows = _Rows(times[used], values[0, used], values[1:, used])
            if len(rows.y) == m + self.runs["n_monitored"][run]:
                fit = regress(rows.y[None, :m], rows.x[None, :, :m], trend)
                found = autocorrelation(fit.residual)[0]
                same_start = rows.times[m] == self.runs["monitoring_start"][run]
                if same_start and abs(found - self.runs["autocorrelation"][run]) < 1e-6:
                    return rows
        message = "This frame is not the one that was monitored. Pass the same data."
        raise InputError(in_series(label, message))

    def episodes(
        self, run: int, rows: _Rows, alarms: Any
    ) -> Iterator[tuple[slice, int, int]]:
        """Yield the rows, m and alarm row of each episode that alarmed."""
        starts = [int(self.runs["m"][run])]
        if self.restarts is not None:
            starts = np.searchsorted(
                rows.times, np.atleast_1d(self.restarts[run])
            ).tolist()
        first = 0
        stops = [*starts[1:], len(rows.y)]
        for start, stop, time in zip(starts, stops, alarms, strict=True):
            if pd.isna(time):
                return
            alarm = int(np.searchsorted(rows.times, time))
            yield slice(first, stop), start - first, alarm - first
            first = alarm + 1
