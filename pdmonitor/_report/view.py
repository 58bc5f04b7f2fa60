"""Reading a result back: its runs, their settings and the user's time labels."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._errors import InputError
from pdmonitor._run.dataset import calendar_of
from pdmonitor._run.results import RAN


class View:
    """A result, or any selection from one, as a flat list of runs."""

    def __init__(self, ds: xr.Dataset) -> None:
        if "configuration" not in ds.attrs or "status" not in ds:
            raise InputError(
                "This Dataset is not a pdmonitor result: it lacks `status` or the "
                "`configuration` attribute. Use one from monitor() or backtest()."
            )
        if not ds["status"].size:
            raise InputError("This selection from the result has no runs.")
        self.ds = ds
        self.configuration = json.loads(ds.attrs["configuration"])
        self.calendar = calendar_of(ds)
        self.dims = [str(dim) for dim in ds["status"].dims]
        self.n_runs = int(ds["status"].size)
        panel = self.configuration["panel_dimension"]
        self.panel: str | None = panel if panel in self.dims else None
        self.sweep_dims = [dim for dim in self.dims if dim != self.panel]

    def flat(self, variable: "str | xr.DataArray") -> Any:
        """Return a variable with one leading axis for all runs."""
        array = self.ds[variable] if isinstance(variable, str) else variable
        array = array.broadcast_like(self.ds["status"]).transpose(*self.dims, ...)
        return array.to_numpy().reshape(self.n_runs, *array.shape[len(self.dims) :])

    def dates(self, name: str) -> "pd.Index":
        """Return a variable of dates as the user's labels."""
        return self.calendar.labels_from(self.flat(name).ravel())

    def index(self) -> "pd.Index":
        """Return the label of each run."""
        if not self.dims:
            return pd.RangeIndex(1)
        levels = [self.ds.get_index(dim) for dim in self.dims]
        return pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]

    def series(self) -> list[Any]:
        """Return each run's series label, or None outside panels."""
        panel = self.configuration["panel_dimension"]
        return list(self.flat(panel).tolist()) if panel else [None] * self.n_runs

    def setting(self, argument: str) -> list[Any]:
        """Return the value that an argument had in each run."""
        value = self.configuration.get(argument)
        sweep = self.configuration["sweeps"].get(argument)
        if sweep is None:
            return [value] * self.n_runs
        by_label = dict(zip(sweep["labels"], value, strict=True))
        return [by_label[label] for label in self.flat(sweep["dimension"]).tolist()]

    def ran(self) -> Any:
        """Return whether each run was made."""
        return np.isin(self.flat("status"), RAN)

    def alarmed(self) -> Any:
        """Return whether each run alarmed; ``ds.where`` makes that variable a float."""
        return self.flat("status") == "alarm"

    def alarm_times(self) -> Any:
        """Return every alarm, as (run, episode) time values that may be missing."""
        name = "episode_alarm_time" if "episode_alarm_time" in self.ds else "alarm_time"
        return self.flat(name).reshape(self.n_runs, -1)

    def positions(self, times: Any) -> Any:
        """Return where time values fall along ``time``; missing ones at the end."""
        grid = np.atleast_1d(self.ds["time"].to_numpy())
        return np.searchsorted(grid, times)

    def relation(self) -> str:
        """Return a title such as "ph on r, uc"."""
        y, series = self.configuration["y"], self.series()[0]
        if self.configuration["layout"]["kind"] == "pairs":
            return "Pairs" if self.panel else str(series)
        sets = {", ".join(map(str, names)) for names in self.setting("x")}
        title = f"{y} on {sets.pop()}" if len(sets) == 1 and "" not in sets else str(y)
        return title if self.panel or series is None else f"{series}: {title}"
