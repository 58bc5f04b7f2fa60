"""Reading a result's variables as arrays with one row for each run."""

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
from pdmonitor._driver.results import RAN
from pdmonitor._frames.calendar import Calendar, as_instants
from pdmonitor._run.configuration import Configuration

_View = TypeVar("_View", bound="Runs")
_Derived = TypeVar("_Derived")


def once_per_view(derive: Callable[[_View], _Derived]) -> Callable[[_View], _Derived]:
    """Cache the value of a function or method of a view. No caller may then change it.

    One report asks for the same figures in several places.
    """

    @wraps(derive)
    def remembering(view: _View) -> _Derived:
        if derive not in view.derived:
            view.derived[derive] = derive(view)
        value: _Derived = view.derived[derive]
        return value

    return remembering


class Runs:
    """The variables, dates and labels of a result's runs.

    A run is one series at one point of a sweep. Runs are numbered in the order in which
    the variable ``status`` holds them. Other modules use the subclass `View`.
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
        self.calendar = _calendar_of(ds)
        self.dims = [str(dim) for dim in ds["status"].dims]
        self.n_runs = int(ds["status"].size)
        # The dimension of the series. It is gone once a single series is selected.
        panel = self.configuration.dimension
        self.panel: str | None = panel if panel in self.dims else None
        self.sweep_dims = [dim for dim in self.dims if dim != self.panel]
        self.has_paths = "detector" in ds and "time" in ds.dims
        self._flat: dict[str, Any] = {}
        self.derived: dict[Callable[..., Any], Any] = {}  # see `once_per_view`

    # Variables

    def flat(self, name: str) -> Any:
        """Return a variable with one leading axis for all runs."""
        if name not in self._flat:
            self._flat[name] = self.flattened(self.ds[name])
        return self._flat[name]

    def flattened(self, array: xr.DataArray) -> Any:
        """Broadcast an array over the runs' dimensions, and merge those into one."""
        run_sizes = {dim: self.ds.sizes[dim] for dim in self.dims}
        other_sizes = {
            dim: size for dim, size in array.sizes.items() if dim not in self.dims
        }
        variable: Any = array.variable
        values = variable.set_dims(run_sizes | other_sizes).to_numpy()
        return values.reshape(self.n_runs, *other_sizes.values())

    def numbers(self, name: str) -> Floats:
        """Return a number for each run, or NaN if the result has no such variable."""
        if name not in self.ds:
            return np.full(self.n_runs, np.nan)
        return np.asarray(self.flat(name), dtype=float)

    def values_at(self, name: str, runs: Any, ordinals: Any) -> Floats:
        """Return a path's value for each pair of a run and a date, or else NaN."""
        if name not in self.ds or "time" not in self.ds.dims:
            return np.full(np.shape(ordinals), np.nan)
        positions = np.minimum(self.positions(ordinals), len(self.grid) - 1)
        is_on_grid = self.grid[positions] == ordinals
        return np.where(is_on_grid, self.flat(name)[runs, positions], np.nan)

    def live_record(self, name: str) -> dict[int, Any]:
        """Return, by run, what a live monitor recorded in the attribute ``name``."""
        by_label = json.loads(self.ds.attrs.get(name, "{}"))
        if not by_label:
            return {}
        labels = [label_text(label) for label in self.series()]
        return {
            run: by_label[label]
            for run, label in enumerate(labels)
            if label in by_label
        }

    # Outcomes

    @once_per_view
    def ran(self) -> Bools:
        """Return whether each run could be calibrated."""
        return np.isin(self.flat("status"), RAN)

    @once_per_view
    def alarmed(self) -> Bools:
        """Return whether each run alarmed."""
        # Not from ds["alarmed"], which ds.where turns into floats.
        return np.asarray(self.flat("status") == "alarm")

    @cached_property
    def has_mismatch(self) -> Bools:
        """Whether each run was made with components that do not fit together."""
        if "mismatch" not in self.ds:
            return np.zeros(self.n_runs, dtype=bool)
        return np.asarray(self.ran() & (self.flat("mismatch") != ""))

    # Dates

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
        """Return the positions of ordinals along ``time``. `NEVER` is past the end."""
        return np.searchsorted(self.grid, ordinals)

    # Labels

    @once_per_view
    def points(self) -> Ints:
        """Return the numbers of a panel's runs, with shape (sweep point, series)."""
        runs = np.arange(self.n_runs).reshape(self.ds["status"].shape)
        panel_axis = self.dims.index(str(self.panel))
        n_series = runs.shape[panel_axis]
        return np.moveaxis(runs, panel_axis, -1).reshape(-1, n_series)

    def index(self, dims: list[str] | None = None) -> "pd.Index":
        """Return the label of each run, or of each point along some dimensions."""
        dims = self.dims if dims is None else dims
        if not dims:
            return pd.RangeIndex(1)
        levels = [self.ds.get_index(dim).copy() for dim in dims]
        return pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]

    @once_per_view
    def series(self) -> list[Any]:
        """Return each run's series label, or None outside panels."""
        panel = self.configuration.dimension
        return list(self.flat(panel).tolist()) if panel else [None] * self.n_runs

    @cached_property
    def regressors(self) -> tuple[Any, ...]:
        """The labels along ``regressor``."""
        return tuple(np.atleast_1d(self.ds["regressor"]).tolist())


def _calendar_of(ds: xr.Dataset) -> Calendar:
    """Rebuild the calendar that converts a result's dates to ordinals and back."""
    kind = ds.attrs["time_kind"]
    unit: Literal["us", "ns"] = "us"
    if kind == "datetime" and "time" in ds.coords:
        instants = as_instants(ds["time"].to_numpy())
        if not (instants == instants.astype("datetime64[us]")).all():
            unit = "ns"
    return Calendar(kind, ds.attrs["frequency"], ds.attrs["timezone"], unit)
