"""Finding in a frame the rows that each run of a result used."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.arguments import names_of
from pdmonitor._base.errors import InputError, OtherFrameError, SeriesError
from pdmonitor._base.text import in_series
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.inputs import SampleBlock, ordinary_fit
from pdmonitor._core.wiring import Wiring
from pdmonitor._driver.batch import Batch
from pdmonitor._driver.model import Model, PlannedEpisode
from pdmonitor._driver.sampling import sample_of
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

# Two frames count as equal if each row differs by about this many residual standard
# deviations at most. The rounding from saving a frame as text is far smaller.
_SAME_DATA = 1e-4
_SAME_AUTOCORRELATION = 1e-6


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


class _OpenFrame(NamedTuple):
    """The user's frame, opened to read one set of variables."""

    source: Source
    positions: dict[str, int]  # of each series, by the text of its label
    # The frame's dates, in the result's calendar. It is None if one of the two has
    # dates and the other has integer labels.
    ordinals: Ints | None


class Monitored:
    """Recovers the rows and the model of each run, from a result and its frame."""

    def __init__(self, view: View, df: pd.DataFrame) -> None:
        self.view = view
        self.df = df
        self.layout = view.configuration.layout
        self.series = view.series()
        if self.layout.kind == "pairs":  # other pairs' columns may be gone
            wanted = set(map(str, self.series))
            pairs = [(y, x) for y, x in self.layout.pairs if f"{y}~{x}" in wanted]
            self.layout = replace(self.layout, pairs=tuple(pairs))
        names = *names_of(stage="model"), "exclude"
        self.settings = {name: view.setting(name) for name in names}
        self.starts = view.episodes.start
        self.alarms = view.episodes.alarm
        self.ends = view.ordinals("monitoring_end")
        self._opened: dict[Hashable, _OpenFrame] = {}

    def alarmed_episodes(self, run: int) -> Iterator[Episode]:
        """Yield each episode of a run that ended in an alarm."""
        rows, model = self._rows(run)
        ordinals = rows.ordinals[0]
        starts = np.searchsorted(ordinals, self.starts[run]).tolist()
        stops = [*starts[1:], len(ordinals)]
        for episode in np.flatnonzero(self.alarms[run] != NEVER).tolist():
            m = int(self.view.episodes.m[run, episode])
            first = starts[episode] - m
            stop = stops[episode]
            batch, _ = sample_of(model, rows, 0, PlannedEpisode(first, m))
            values = batch.values(model, rows, -m, stop - first)[:, 0].copy()
            if batch.aside is not None:
                values[:, :m] = filled(model, batch, values[:, None, :m])[:, 0]
            alarm_row = int(np.searchsorted(ordinals, self.alarms[run, episode]))
            yield Episode(
                number=int(self.view.episode_numbers[episode]),
                ordinals=ordinals[first:stop],
                y=values[0],
                x=values[1:],
                m=m,
                alarm=alarm_row - first,
                names=list(rows.names[0][1:]),
                trend=batch.trend,
                slopes=self._given_slopes(run),
            )

    def calibration(self, run: int) -> tuple[Model, Rows, Batch, SampleBlock]:
        """Return a run's model and rows, and its first calibration sample."""
        rows, model = self._rows(run)
        cycle = usual_cycle(rows.calendar, rows.ordinals[0], rows.starts[0])
        model = replace(model, cycle=cycle)
        planned = PlannedEpisode(0, int(self.view.flat("m")[run]))
        batch, sample = sample_of(model, rows, 0, planned)
        return model, rows, batch, sample

    def _by_own_regressor(self, name: str, run: int) -> Floats:
        """Return a variable's value for each regressor of a run, in the run's order.

        After a sweep of x, the result has the regressors of all runs together.
        """
        labels = [str(label) for label in self.view.regressors]
        values = np.ravel(self.view.flat(name)[run])
        by_label = dict(zip(labels, values, strict=True))
        in_order = [by_label.get(str(x), np.nan) for x in self.settings["x"][run]]
        return np.array(in_order, dtype=float)

    def _given_slopes(self, run: int) -> Floats:
        """Return the slopes that a run was given, and NaN for those it estimated."""
        slopes = self._by_own_regressor("beta", run)
        if "beta_given" not in self.view.ds:
            return np.full(len(slopes), np.nan)
        return np.where(self._by_own_regressor("beta_given", run) > 0, slopes, np.nan)

    def _open(self, variables: tuple[Hashable, ...]) -> _OpenFrame:
        """Open the frame to read some variables, unless that was done before."""
        if variables not in self._opened:
            try:
                source = open_source(self.df, self.layout, variables)
            except InputError as error:
                raise OtherFrameError(*error.args) from None
            calendar = self.view.calendar
            ordinals = None
            if (source.calendar.kind == "integer") == (calendar.kind == "integer"):
                dates = source.calendar.coordinate(source.ordinals)
                ordinals = calendar.ordinals_from(dates)
            labels = coordinate_labels(source.labels)
            positions = {str(label): position for position, label in enumerate(labels)}
            self._opened[variables] = _OpenFrame(source, positions, ordinals)
        return self._opened[variables]

    def _rows(self, run: int) -> tuple[Rows, Model]:
        """Return a run's rows and model, or raise if the frame has other data."""
        view = self.view
        label = self.series[run]
        variables = view.settings.y, *self.settings["x"][run]
        source, positions, ordinals = self._open(variables)
        position = positions.get(str(label))
        if position is None or ordinals is None:
            raise _other_frame(label)

        m = int(view.flat("m")[run])
        n_rows = m + int(view.flat("n_monitored")[run])
        start = view.ordinals("monitoring_start")[run : run + 1]
        values = source.read(position, position + 1).values
        is_complete = np.isfinite(values[:, 0]).all(axis=0)
        used = np.flatnonzero(is_complete & self._may_have_used(run, ordinals))
        used = used[-n_rows:]
        if len(used) != n_rows or (n_rows > m and ordinals[used[m]] != start[0]):
            raise _other_frame(label)

        rows = Rows(
            view.calendar,
            [label],
            [variables],
            values[..., used],
            ordinals[None, used],
            np.array([n_rows]),
            start,
        )
        rho = view.flat("autocorrelation")[run]
        for model in self._models(run, ordinals, ordinals[is_complete], start[0]):
            if _has_autocorrelation(model, rows, m, rho) and self._has_values(
                run, rows
            ):
                return rows, model
        raise _other_frame(label)

    def _may_have_used(self, run: int, ordinals: Ints) -> Bools:
        """Flag the dates up to a run's end, but for those that the run has lost."""
        view = self.view
        may_have_used: Bools = ordinals <= self.ends[run]
        if "observed" in view.ds and "time" in view.ds.dims:
            # A live monitor may have forgotten rows that the frame still has.
            is_missing = np.isnan(view.values_at("observed", run, ordinals))
            is_inside = (view.grid[0] < ordinals) & (ordinals < view.grid[-1])
            may_have_used &= ~(is_missing & is_inside)
        return may_have_used

    def _models(
        self, run: int, dates: Ints, complete: Ints, start: int
    ) -> Iterator[Model]:
        """Yield a run's model, or the candidates if its seasons were not recorded.

        ``dates`` holds every date of the frame, and ``complete`` the dates at which
        the series has no missing value.
        """
        calendar = self.view.calendar
        point = Settings(
            trend=self.settings["trend"][run],
            calibration=self.settings["calibration"][run],
            exclude=self.settings["exclude"][run],
        )
        slopes = GivenSlopes.of(self._given_slopes(run))
        seasonal = self.settings["seasonal"][run]
        recorded_seasons = self.view.seasons(run)
        candidates: Iterable[Seasons | None] = [recorded_seasons]
        if seasonal and recorded_seasons is None:
            early_dates = dates[dates < start]
            early_complete = complete[complete < start]
            candidates = upgrade.possible_seasons(
                seasonal, calendar, early_dates, early_complete, dates
            )
        for seasons in candidates:
            yield model_of(point, calendar, seasons, None, Wiring([]), slopes)

    def _has_values(self, run: int, rows: Rows) -> bool:
        """Return whether the rows, monitored ones too, match the run's checksum."""
        view = self.view
        ordinals, values = rows.of(0)
        allowed = _SAME_DATA * view.numbers("residual_scale")[run]
        if "checksum" in view.ds:
            slopes = self._by_own_regressor("beta", run)
            change = checksum(values, slopes) - view.flat("checksum")[run]
            return not abs(change) > allowed * np.sqrt(len(ordinals))
        # A result without a checksum has at most y to compare with.
        observed = view.values_at("observed", run, ordinals)
        return not (np.abs(observed - values[0]) > allowed).any()


def _other_frame(label: Hashable) -> OtherFrameError:
    message = "This frame is not the one that was monitored. Pass the same data."
    return OtherFrameError(in_series(label, message))


def _has_autocorrelation(model: Model, rows: Rows, m: int, rho: float) -> bool:
    """Return whether the calibration residuals have the run's autocorrelation."""
    try:
        _, sample = sample_of(model, rows, 0, PlannedEpisode(0, m))
    except SeriesError:
        return False
    frame_rho = autocorrelation(ordinary_fit(sample).residual)[0]
    return bool(abs(frame_rho - rho) < _SAME_AUTOCORRELATION)
