"""Finding in a frame the rows that each run of a result used."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError, OtherFrameError, SeriesError
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Floats, Ints
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._core.wiring import Wiring
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.choices import sample_of
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.screening import filled
from pdmonitor._driver.slopes import GivenSlopes
from pdmonitor._frames.calendar import NEVER
from pdmonitor._frames.rows import Rows
from pdmonitor._frames.seasons import Seasons
from pdmonitor._frames.sources import Source, open_source
from pdmonitor._numeric.regression import autocorrelation, checksum
from pdmonitor._results import upgrade
from pdmonitor._results.view import View
from pdmonitor._run.plan import model_of, usual_cycle
from pdmonitor._run.settings import Settings
from pdmonitor._run.sweeps import coordinate_labels

# The tolerance for taking two frames as equal, in residual standard deviations a row.
# The rounding from saving a frame as text is far smaller.
_SAME_DATA = 1e-4


class Episode(NamedTuple):
    """The rows from one calibration to the next, with seasonal effects removed."""

    number: int
    ordinals: Ints
    y: Floats
    x: Floats
    m: int
    alarm: int  # the alarm's position among these rows
    names: list[Hashable]  # of x
    trend: str
    slopes: Floats  # those that were given, and NaN for the others


class Monitored:
    """Recovers the rows and the model of each run, from a result and its frame."""

    def __init__(self, view: View, df: pd.DataFrame) -> None:
        self.view, self.df = view, df
        self.layout, self.series = view.configuration.layout, view.series()
        if self.layout.kind == "pairs":  # other pairs' columns may be gone
            wanted = set(map(str, self.series))
            pairs = [(y, x) for y, x in self.layout.pairs if f"{y}~{x}" in wanted]
            self.layout = replace(self.layout, pairs=tuple(pairs))
        names = "x", "seasonal", "trend", "calibration", "exclude"
        self.settings = {name: view.setting(name) for name in names}
        self.starts = view.episodes.start
        self.alarms = view.episodes.alarm
        self.ends = view.ordinals("monitoring_end")
        self._sources: dict[Hashable, tuple[Source, dict[str, int], Any]] = {}

    def alarmed_episodes(self, run: int) -> Iterator[Episode]:
        """Yield each episode of a run that ended in an alarm."""
        view, (rows, model) = self.view, self._rows(run)
        ordinals = rows.ordinals[0]
        starts = np.searchsorted(ordinals, self.starts[run]).tolist()
        sizes = view.episodes.m[run]
        numbers = view.episode_numbers
        for n in np.flatnonzero(self.alarms[run] != NEVER).tolist():
            m, stop = int(sizes[n]), [*starts[1:], len(ordinals)][n]
            first = starts[n] - m
            batch = sample_of(model, rows, 0, PlannedEpisode(first, m))[0]
            values = batch.values(model, rows, -m, stop - first)[:, 0].copy()
            if batch.aside is not None:
                values[:, :m] = filled(model, batch, values[:, None, :m])[:, 0]
            alarm = int(np.searchsorted(ordinals, self.alarms[run, n])) - first
            span = ordinals[first:stop], values[0], values[1:]
            names, slopes = list(rows.names[0][1:]), self._given_slopes(run)
            yield Episode(int(numbers[n]), *span, m, alarm, names, batch.trend, slopes)

    def calibration(self, run: int) -> tuple[Model, Rows, Batch, SampleBlock]:
        """Return a run's model and rows, and its first calibration."""
        rows, model = self._rows(run)
        model = replace(
            model, cycle=usual_cycle(rows.calendar, *rows.ordinals, *rows.starts)
        )
        planned = PlannedEpisode(0, int(self.view.flat("m")[run]))
        return model, rows, *sample_of(model, rows, 0, planned)

    def _by_own_regressor(self, name: str, run: int) -> Floats:
        """Return a per-regressor variable for a run's own x, in their order."""
        view = self.view
        labels = map(str, view.regressors)
        found = dict(zip(labels, np.ravel(view.flat(name)[run]), strict=True))
        own = map(str, self.settings["x"][run])
        return np.array([found.get(each, np.nan) for each in own], dtype=float)

    def _given_slopes(self, run: int) -> Floats:
        slopes = self._by_own_regressor("beta", run)
        if "beta_given" not in self.view.ds:
            return np.full(len(slopes), np.nan)
        return np.where(self._by_own_regressor("beta_given", run) > 0, slopes, np.nan)

    def _open(
        self, variables: tuple[Hashable, ...]
    ) -> tuple[Source, dict[str, int], Any]:
        """Return the frame's source, its series' positions by label, and its dates.

        The dates are ordinals of the result's calendar, or None if only one of the frame
        and the result has integer labels.
        """
        if variables not in self._sources:
            try:
                source = open_source(self.df, self.layout, variables)
            except InputError as error:
                raise OtherFrameError(*error.args) from None
            calendar = self.view.calendar
            labels = map(str, coordinate_labels(source.labels))
            ordinals = None
            if (source.calendar.kind == "integer") == (calendar.kind == "integer"):
                ordinals = calendar.ordinals_from(
                    source.calendar.coordinate(source.ordinals)
                )
            numbers = {text: n for n, text in enumerate(labels)}
            self._sources[variables] = source, numbers, ordinals
        return self._sources[variables]

    def _rows(self, run: int) -> tuple[Rows, Model]:
        """Return a run's rows and model, or raise if the frame has other data."""
        view, label = self.view, self.series[run]
        variables = view.settings.y, *self.settings["x"][run]
        source, numbers, ordinals = self._open(variables)
        number, m = numbers.get(str(label)), int(view.flat("m")[run])
        if number is not None and ordinals is not None:
            values = source.read(number, number + 1).values
            count = m + int(view.flat("n_monitored")[run])
            complete = np.isfinite(values[:, 0]).all(axis=0)
            is_used = complete & (ordinals <= self.ends[run])
            if "observed" in view.ds and "time" in view.ds.dims:
                # A live monitor may have forgotten rows that the frame still has.
                is_gone = np.isnan(view.values_at("observed", run, ordinals))
                is_used &= ~(
                    is_gone & (view.grid[0] < ordinals) & (ordinals < view.grid[-1])
                )
            used = np.flatnonzero(is_used)[-count:]
            start = view.ordinals("monitoring_start")[run : run + 1]
            if len(used) == count and (count == m or ordinals[used[m]] == start[0]):
                found = values[..., used], ordinals[None, used], np.array([count])
                rows = Rows(view.calendar, [label], [variables], *found, start)
                rho = view.flat("autocorrelation")[run]
                for model in self._models(run, ordinals, ordinals[complete], start[0]):
                    if _has_autocorrelation(model, rows, m, rho) and self._has_values(
                        run, rows
                    ):
                        return rows, model
        message = "This frame is not the one that was monitored. Pass the same data."
        raise OtherFrameError(in_series(label, message))

    def _models(
        self, run: int, dates: Ints, complete: Ints, start: int
    ) -> Iterator[Model]:
        """Yield a run's model, or the candidates if its seasons were not recorded.

        ``dates`` are all the frame's, and ``complete`` those of the series' complete
        rows.
        """
        seasonal, calendar = self.settings["seasonal"][run], self.view.calendar
        chosen = "trend", "calibration", "exclude"
        point = Settings(**{name: self.settings[name][run] for name in chosen})
        slopes = GivenSlopes.of(self._given_slopes(run))
        rules: Iterable[Seasons | None] = [self.view.seasons(run)]
        if seasonal and rules == [None]:
            early = dates[dates < start], complete[complete < start]
            rules = upgrade.possible_seasons(seasonal, calendar, *early, dates)
        for seasons in rules:
            yield model_of(point, calendar, seasons, None, Wiring([]), slopes)

    def _has_values(self, run: int, rows: Rows) -> bool:
        """Return whether the rows, monitored ones too, match the run's checksum."""
        view, (ordinals, values) = self.view, rows.of(0)
        allowed = _SAME_DATA * view.numbers("residual_scale")[run]
        if "checksum" in view.ds:
            slopes = self._by_own_regressor("beta", run)
            change = checksum(values, slopes) - view.flat("checksum")[run]
            return not abs(change) > allowed * np.sqrt(len(ordinals))
        # A result without a checksum has at most y to compare with.
        observed = view.values_at("observed", run, ordinals)
        return not (np.abs(observed - values[0]) > allowed).any()


def _has_autocorrelation(model: Model, rows: Rows, m: int, rho: float) -> bool:
    """Return whether the calibration residuals have the run's autocorrelation."""
    try:
        sample = sample_of(model, rows, 0, PlannedEpisode(0, m))[1]
    except SeriesError:
        return False
    return bool(abs(autocorrelation(ordinary_fit(sample).residual)[0] - rho) < 1e-6)
