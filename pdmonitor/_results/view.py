"""Reading a result back: its runs, their settings and the user's time labels."""

import json
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.contract import SLOTS
from pdmonitor._core.tolerance_band import ToleranceBand
from pdmonitor._driver.episodes import Episodes
from pdmonitor._driver.results import RAN
from pdmonitor._frames.calendar import EARLIEST, NEVER, Calendar, as_instants
from pdmonitor._frames.seasons import Seasons
from pdmonitor._results import upgrade
from pdmonitor._run import presets
from pdmonitor._run.configuration import Configuration
from pdmonitor._run.sweeps import Sweep
from pdmonitor.boundaries import RandomWalkBoundary, WeightedBoundary

_Derived = TypeVar("_Derived")


class View:
    """A result, or any selection from one, as a flat list of runs.

    Dates are ordinals, with `NEVER` for none. Results of earlier releases lack some
    variables, which `numbers` then gives as NaN.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        if "configuration" not in ds.attrs or "status" not in ds:
            raise InputError(
                "This Dataset is not a pdmonitor result: it lacks `status` or the "
                "`configuration` attribute. Use one from monitor() or backtest()."
            )
        if not ds["status"].size:
            raise InputError("This selection from the result has no runs.")
        self.ds = ds
        self.configuration = Configuration(ds.attrs["configuration"])
        self.settings = self.configuration.settings
        self.calendar = _calendar_of(ds)
        self.dims = [str(dim) for dim in ds["status"].dims]
        self.n_runs = int(ds["status"].size)
        panel = self.configuration.dimension
        self.panel: str | None = panel if panel in self.dims else None
        self.sweep_dims = [dim for dim in self.dims if dim != self.panel]
        self.has_paths = "detector" in ds and "time" in ds.dims
        self.is_open_ended = ds.attrs.get("threshold") == "open-ended"
        self._flat: dict[str, Any] = {}
        self.derived: dict[Callable[..., Any], Any] = {}  # see `once_per_view`
        if upgrade.is_version_1(ds):
            self.ds = upgrade.upgraded(self)

    def flat(self, name: str) -> Any:
        """Return a variable with one leading axis for all runs."""
        if name not in self._flat:
            self._flat[name] = self.flattened(self.ds[name])
        return self._flat[name]

    def flattened(self, array: xr.DataArray) -> Any:
        """Return any array along the runs' dimensions with one axis for them all."""
        own = {dim: size for dim, size in array.sizes.items() if dim not in self.dims}
        sizes = {dim: self.ds.sizes[dim] for dim in self.dims} | own
        variable: Any = array.variable
        values = variable.set_dims(sizes).to_numpy()
        return values.reshape(self.n_runs, *own.values())

    def numbers(self, name: str) -> Floats:
        """Return a number for each run, or NaN if the result has no such variable."""
        if name not in self.ds:
            return np.full(self.n_runs, np.nan)
        return np.asarray(self.flat(name), dtype=float)

    @cached_property
    def grid(self) -> Ints:
        """The ordinals along ``time``."""
        return self.calendar.ordinals_from(np.atleast_1d(self.ds["time"].to_numpy()))

    def ordinals(self, name: str) -> Ints:
        """Return a variable of dates as ordinals."""
        return self.calendar.ordinals_from(self.flat(name))

    def dates(self, name: str) -> "pd.Index":
        """Return a variable of dates as the user's labels."""
        return self.calendar.labels_or_missing(self.ordinals(name).ravel())

    def text(self, ordinal: int) -> str:
        """Return a date as it reads in a sentence."""
        return label_text(self.calendar.label(ordinal))

    def positions(self, ordinals: Any) -> Any:
        """Return where ordinals fall along ``time``; missing ones at the end."""
        return np.searchsorted(self.grid, ordinals)

    def values_at(self, name: str, runs: Any, ordinals: Any) -> Floats:
        """Return a path's values for pairs of run and ordinal, NaN where there is none."""
        if name not in self.ds or "time" not in self.ds.dims:
            return np.full(np.shape(ordinals), np.nan)
        at = np.minimum(self.positions(ordinals), len(self.grid) - 1)
        return np.where(self.grid[at] == ordinals, self.flat(name)[runs, at], np.nan)

    def points(self) -> Ints:
        """Return the runs of a panel as (sweep point, series)."""
        runs = np.arange(self.n_runs).reshape(self.ds["status"].shape)
        along = self.dims.index(str(self.panel))
        return np.moveaxis(runs, along, -1).reshape(-1, runs.shape[along])

    def index(self, dims: list[str] | None = None) -> "pd.Index":
        """Return the label of each run, or of each point along some dimensions."""
        dims = self.dims if dims is None else dims
        if not dims:
            return pd.RangeIndex(1)
        levels = [self.ds.get_index(dim).copy() for dim in dims]
        return pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]

    def series(self) -> list[Any]:
        """Return each run's series label, or None outside panels."""
        panel = self.configuration.dimension
        return list(self.flat(panel).tolist()) if panel else [None] * self.n_runs

    def setting(self, argument: str) -> list[Any]:
        """Return the value that an argument had in each run."""
        sweep = self.configuration.sweeps.get(argument)
        if sweep is None:
            return [getattr(self.settings, argument)] * self.n_runs
        return [sweep.values[n] for n in self._places(sweep)]

    def _places(self, sweep: Sweep) -> list[int]:
        """Return each run's position along a sweep, as it was before any selection."""
        if sweep.dimension not in self.ds.coords:
            raise InputError(
                f"This selection no longer says which {sweep.argument} it has. Select "
                "without drop=True."
            )
        places = {label: n for n, label in enumerate(sweep.labels)}
        return [places[label] for label in self.flat(sweep.dimension).tolist()]

    def seasons(self, run: int) -> Seasons | None:
        """Return a run's rule for seasons, if the result records one."""
        point = 0
        for sweep in (
            self.configuration.sweeps.values() if self.configuration.seasons else ()
        ):
            point = point * len(sweep.labels) + self._places(sweep)[run]
        return self.configuration.seasons.get(point)

    @cached_property
    def pipelines(self) -> list[tuple[Ints, dict[str, Any]]]:
        """Groups of runs, each with its components by slot; None for a user's own."""
        names = ["method", *SLOTS, *presets.SHORT_FORMS]
        swept = [n for n in names if n in self.configuration.sweeps]
        columns = {name: self.setting(name) for name in names}
        groups: dict[tuple[int, ...], list[int]] = {}
        for run in range(self.n_runs):
            groups.setdefault(tuple(id(columns[n][run]) for n in swept), []).append(run)
        return [
            (
                np.array(runs),
                self.configuration.components(
                    {n: c[runs[0]] for n, c in columns.items()}
                ),
            )
            for runs in groups.values()
        ]

    def uses(self, slot: str, kind: Any) -> Bools:
        """Return whether each run has a built-in component of some class."""
        found = np.zeros(self.n_runs, dtype=bool)
        for runs, components in self.pipelines:
            found[runs] = isinstance(components[slot], kind)
        return found

    @cached_property
    def is_reverse(self) -> Bools:
        """Whether each run waits for cointegration to appear, and not to break."""
        by_name = np.array(self.setting("method")) == "reverse"
        return np.asarray(by_name | self.uses("boundary", RandomWalkBoundary))

    @cached_property
    def tolerance_bands(self) -> list[ToleranceBand | None]:
        """Each run's margin and direction, if it has either."""
        found, by_point = [], {}
        settings = self.setting("margin"), self.setting("direction"), self.series()
        for margin, direction, label in zip(*settings, strict=True):
            if (key := (id(margin), direction)) not in by_point:
                by_point[key] = presets.tolerance_band_of(margin, direction)
            found.append(
                tolerance_band.of(label) if (tolerance_band := by_point[key]) else None
            )
        return found

    def common_tolerance_band(self) -> ToleranceBand | None:
        """Return the tolerance band if all runs have the same one, or else None."""
        tolerance_bands = set(self.tolerance_bands)
        return tolerance_bands.pop() if len(tolerance_bands) == 1 else None

    @cached_property
    def margins(self) -> Floats:
        """Each run's margin, or zero."""
        return np.array([each.margin if each else 0.0 for each in self.tolerance_bands])

    @cached_property
    def trends(self) -> list[str]:
        """The deterministic terms of each run's first line, given or chosen."""
        chosen = np.where(np.abs(self.numbers("trend_slope")) > 0, "ct", "c").tolist()
        return [a or b for a, b in zip(self.setting("trend"), chosen, strict=True)]

    @cached_property
    def horizons(self) -> Floats:
        """Each run's horizon: the one given, or else the number of rows monitored."""
        stated = np.array(self.setting("horizon"), dtype=float)
        steps = self.numbers("n_monitored")
        return np.where(np.isnan(stated) & (steps > 0), steps, stated)

    def horizon_from_data(self) -> Bools:
        """Return which runs' thresholds depend on how many rows they were given."""
        depends = np.zeros(self.n_runs, dtype=bool)
        for runs, components in self.pipelines:
            built_in = filter(None, components.values())
            depends[runs] = components["boundary"] is None or any(
                each.uses_horizon for each in built_in
            )
        if self.settings.correction:
            depends |= self.uses("boundary", WeightedBoundary)
        stated = np.array([each is not None for each in self.setting("horizon")])
        stated |= self.is_open_ended
        return np.asarray(depends & ~stated & self.ran())

    def n_estimated(self) -> Ints:
        """Return how many slopes each run estimated from its own rows."""
        counts = np.array(list(map(len, self.setting("x"))))
        if "beta_given" not in self.ds:
            return counts
        given = self.flat("beta_given").reshape(self.n_runs, -1) > 0
        return np.asarray(counts - given.sum(axis=1))

    def y_names(self) -> list[Any]:
        """Return the name of each run's dependent variable."""
        if "pair_y" in self.ds.coords:
            return list(self.flat("pair_y").tolist())
        return [self.settings.y] * self.n_runs

    def x_names(self, runs: Any) -> list[Any]:
        """Return the regressors' names; that of a pair's x only for a lone run."""
        if "pair_x" in self.ds.coords and len(runs) == 1:
            return list(self.flat("pair_x")[runs].tolist())
        return list(self.regressors)

    @cached_property
    def regressors(self) -> tuple[Any, ...]:
        """The labels along ``regressor``."""
        return tuple(np.atleast_1d(self.ds["regressor"]).tolist())

    @cached_property
    def episodes(self) -> Episodes:
        """What each calibration of each run found."""
        return Episodes.of_dataset(self.ds, self.flat, self.calendar)

    @cached_property
    def episode_numbers(self) -> Ints:
        """The labels of the episodes, which count from 1 in the whole result."""
        return np.atleast_1d(self.ds.coords.get("episode", 1))

    @cached_property
    def has_mismatch(self) -> Bools:
        """Whether each run was made with components that do not fit together."""
        if "mismatch" not in self.ds:
            return np.zeros(self.n_runs, dtype=bool)
        return np.asarray(self.ran() & (self.flat("mismatch") != ""))

    def live_record(self, name: str) -> dict[int, Any]:
        """Return by run what a live monitor has recorded in an attribute."""
        by_label = json.loads(self.ds.attrs.get(name, "{}"))
        if not by_label:
            return {}
        labels = enumerate(map(label_text, self.series()))
        return {run: by_label[label] for run, label in labels if label in by_label}

    def ran(self) -> Bools:
        """Return whether each run was made."""
        return np.isin(self.flat("status"), RAN)

    def alarmed(self) -> Bools:
        """Return whether each run alarmed."""
        # Not from ds["alarmed"], which ds.where turns into floats.
        return np.asarray(self.flat("status") == "alarm")

    def awaits_restart(self) -> Bools:
        """Return which runs have alarmed, and have too few later rows to restart."""
        starts = self.episodes.start
        latest = np.where(starts == NEVER, EARLIEST, starts).argmax(axis=1)
        has_alarm = self.episodes.has_alarm[np.arange(self.n_runs), latest]
        return np.asarray(
            has_alarm & bool(self.settings.restart and not self.lacks_episodes)
        )

    @cached_property
    def lacks_episodes(self) -> bool:
        """Whether a selection has left out some episodes."""
        if "episode" not in self.ds.dims:
            return "episode" in self.ds.coords
        if self.ds["episode"].to_numpy().tolist() != [
            *range(1, self.ds.sizes["episode"] + 1)
        ]:
            return True
        ends = self.episodes.end[:, -1]
        is_short = (ends < self.ordinals("monitoring_end")) & ~self.episodes.has_alarm[
            :, -1
        ]
        return bool(is_short.any())

    @cached_property
    def last_monitored(self) -> Ints:
        """The last ordinal that each run monitored; none is while it awaits a restart."""
        ends = self.ordinals("monitoring_end")
        return np.where(self.awaits_restart(), self.last_alarms, ends)

    @cached_property
    def last_alarms(self) -> Ints:
        """The ordinal of each run's latest alarm, or `EARLIEST`."""
        alarms = np.where(self.episodes.has_alarm, self.episodes.alarm, EARLIEST)
        return np.asarray(alarms.max(axis=1))

    @cached_property
    def last_rows(self) -> Ints:
        """The last ordinal of each run's data; without paths, that of any run."""
        if "observed" not in self.ds or not self.has_paths:
            return np.full(self.n_runs, self.grid[-1])
        is_row = np.isfinite(self.flat("observed"))
        return np.asarray(self.grid[::-1][is_row[:, ::-1].argmax(axis=1)])

    @cached_property
    def has_whole_paths(self) -> bool:
        """Whether the paths have every episode, and every row of each run."""
        if not self.has_paths or self.lacks_episodes:
            return False
        rows = np.isfinite(
            self.flat("observed" if "observed" in self.ds else "residual")
        )
        rows &= self.grid <= self.ordinals("monitoring_end")[:, None]
        needed = (self.numbers("m") + self.numbers("n_monitored")) * self.ran()
        return bool((rows.sum(axis=1) >= needed).all())

    def monitored_span(self) -> str:
        """Return words such as "2005-01 to 2020-01", or "" if no row was monitored."""
        starts, ends = self.ordinals("monitoring_start"), self.last_monitored
        if starts.min() == NEVER:
            return ""
        return f"{self.text(starts.min())} to {self.text(ends[ends != NEVER].max())}"

    def relation(self) -> str:
        """Return a title such as "ph on r, uc"."""
        y, series = self.settings.y, self.series()[0]
        if self.configuration.layout.kind == "pairs":
            return "Pairs" if self.panel else str(series)
        sets = {", ".join(map(str, names)) for names in self.setting("x")}
        title = f"{y} on {sets.pop()}" if len(sets) == 1 and "" not in sets else str(y)
        return title if self.panel or series is None else f"{series}: {title}"


def runs_where(mask: Bools) -> list[int]:
    """Return the numbers of the runs that a mask marks."""
    return list(map(int, np.flatnonzero(mask)))


def once_per_view(derive: Callable[[View], _Derived]) -> Callable[[View], _Derived]:
    """Make a function of a view keep its value, which no caller may then change.

    One report asks for the same figures in several places.
    """

    @wraps(derive)
    def remembering(view: View) -> _Derived:
        if derive not in view.derived:
            view.derived[derive] = derive(view)
        value: _Derived = view.derived[derive]
        return value

    return remembering


def _calendar_of(ds: xr.Dataset) -> Calendar:
    kind = ds.attrs["time_kind"]
    finest: Literal["us", "ns"] = "us"
    if kind == "datetime" and "time" in ds.coords:
        instants = as_instants(ds["time"].to_numpy())
        finest = "us" if (instants == instants.astype("datetime64[us]")).all() else "ns"
    return Calendar(kind, ds.attrs["frequency"], ds.attrs["timezone"], finest)
