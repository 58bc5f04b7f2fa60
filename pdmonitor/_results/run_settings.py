"""Working out which settings and components each run of a result had."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Bools, Floats, Ints
from pdmonitor._core.contract import SLOTS
from pdmonitor._core.tolerance_band import ToleranceBand
from pdmonitor._frames.seasons import Seasons
from pdmonitor._results.runs import Runs, once_per_view
from pdmonitor._run import presets
from pdmonitor._run.sweeps import Sweep
from pdmonitor.boundaries import RandomWalkBoundary, WeightedBoundary


class RunSettings(Runs):
    """The runs of a result, with the arguments and components of each.

    Other modules use the subclass `View`.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        super().__init__(ds)
        self.settings = self.configuration.settings
        self.is_open_ended = ds.attrs.get("threshold") == "open-ended"

    # Arguments

    def setting(self, argument: str) -> list[Any]:
        """Return the value that an argument had in each run."""
        sweep = self.configuration.sweeps.get(argument)
        if sweep is None:
            return [getattr(self.settings, argument)] * self.n_runs
        return [sweep.values[position] for position in self._positions_in(sweep)]

    def _positions_in(self, sweep: Sweep) -> list[int]:
        """Return each run's position along a sweep, as it was before any selection."""
        if sweep.dimension not in self.ds.coords:
            raise InputError(
                f"This selection no longer says which {sweep.argument} it has. Select "
                "without drop=True."
            )
        positions = {label: position for position, label in enumerate(sweep.labels)}
        return [positions[label] for label in self.flat(sweep.dimension).tolist()]

    # Components

    @cached_property
    def pipelines(self) -> list[tuple[Ints, dict[str, Any]]]:
        """The groups of runs that share their components, each with those components.

        The components are given by slot. None stands for one that the user wrote.
        """
        names = ["method", *SLOTS, *presets.SHORT_FORMS]
        swept_names = [name for name in names if name in self.configuration.sweeps]
        values = {name: self.setting(name) for name in names}
        groups: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for run in range(self.n_runs):
            # A value may be unhashable, but runs that share it hold the same object.
            key = tuple(id(values[name][run]) for name in swept_names)
            groups[key].append(run)
        pipelines = []
        for runs in groups.values():
            arguments = {name: values[name][runs[0]] for name in names}
            pipelines.append((np.array(runs), self.configuration.components(arguments)))
        return pipelines

    def uses(self, slot: str, kind: Any) -> Bools:
        """Return whether each run has a built-in component of some class."""
        is_used = np.zeros(self.n_runs, dtype=bool)
        for runs, components in self.pipelines:
            is_used[runs] = isinstance(components[slot], kind)
        return is_used

    @cached_property
    def is_reverse(self) -> Bools:
        """Whether each run waits for cointegration to appear, and not to break."""
        by_name = np.array(self.setting("method")) == "reverse"
        return np.asarray(by_name | self.uses("boundary", RandomWalkBoundary))

    # Margins

    @cached_property
    def tolerance_bands(self) -> list[ToleranceBand | None]:
        """Each run's margin and direction, or None if it has neither."""
        margins = self.setting("margin")
        directions = self.setting("direction")
        by_point = {}
        bands = []
        for run, label in enumerate(self.series()):
            # A margin may be a mapping with an entry for each series: parse it once.
            point = id(margins[run]), directions[run]
            if point not in by_point:
                by_point[point] = presets.tolerance_band_of(
                    margins[run], directions[run]
                )
            band_of_point = by_point[point]
            bands.append(band_of_point.of(label) if band_of_point else None)
        return bands

    def common_tolerance_band(self) -> ToleranceBand | None:
        """Return the tolerance band if all runs have the same one, or else None."""
        distinct = set(self.tolerance_bands)
        return distinct.pop() if len(distinct) == 1 else None

    @cached_property
    def margins(self) -> Floats:
        """Each run's margin, or zero."""
        return np.array([band.margin if band else 0.0 for band in self.tolerance_bands])

    # Horizons

    @cached_property
    def horizons(self) -> Floats:
        """Each run's horizon: the one given, or else the number of rows monitored."""
        stated = np.array(self.setting("horizon"), dtype=float)
        steps = self.numbers("n_monitored")
        return np.where(np.isnan(stated) & (steps > 0), steps, stated)

    @once_per_view
    def horizon_from_data(self) -> Bools:
        """Return which runs' thresholds depend on how many rows they were given."""
        uses_horizon = np.zeros(self.n_runs, dtype=bool)
        for runs, components in self.pipelines:
            # A user's boundary is not stored, so assume that it uses the horizon.
            is_unknown = components["boundary"] is None
            built_in = [component for component in components.values() if component]
            uses_horizon[runs] = is_unknown or any(
                component.uses_horizon for component in built_in
            )
        if self.settings.correction:
            uses_horizon |= self.uses("boundary", WeightedBoundary)
        is_stated = np.array([each is not None for each in self.setting("horizon")])
        is_stated |= self.is_open_ended
        return np.asarray(uses_horizon & ~is_stated & self.ran())

    # The regression

    @cached_property
    def trends(self) -> list[str]:
        """The deterministic terms of each run's first line, given or chosen."""
        has_trend = np.abs(self.numbers("trend_slope")) > 0
        fitted = np.where(has_trend, "ct", "c").tolist()
        return [
            given or chosen
            for given, chosen in zip(self.setting("trend"), fitted, strict=True)
        ]

    def seasons(self, run: int) -> Seasons | None:
        """Return a run's rule for seasons, if the result records one."""
        if not self.configuration.seasons:
            return None
        point = 0  # becomes the run's flat index in the whole grid of sweep points
        for sweep in self.configuration.sweeps.values():
            point = point * len(sweep.labels) + self._positions_in(sweep)[run]
        return self.configuration.seasons.get(point)

    @once_per_view
    def n_estimated(self) -> Ints:
        """Return how many slopes each run estimated from its own rows."""
        counts = np.array([len(names) for names in self.setting("x")])
        if "beta_given" not in self.ds:
            return counts
        is_given = self.flat("beta_given").reshape(self.n_runs, -1) > 0
        return np.asarray(counts - is_given.sum(axis=1))

    @once_per_view
    def y_names(self) -> list[Any]:
        """Return the name of each run's dependent variable."""
        if "pair_y" in self.ds.coords:
            return list(self.flat("pair_y").tolist())
        return [self.settings.y] * self.n_runs

    def x_names(self, runs: Any) -> list[Any]:
        """Return the names of the regressors of some runs.

        Each pair has its own regressor, so its column is named only for a single run.
        """
        if "pair_x" in self.ds.coords and len(runs) == 1:
            return list(self.flat("pair_x")[runs].tolist())
        return list(self.regressors)

    def relation(self) -> str:
        """Return a title such as "ph on r, uc"."""
        series = self.series()[0]
        if self.configuration.layout.kind == "pairs":
            return "Pairs" if self.panel else str(series)
        regressor_sets = {", ".join(map(str, names)) for names in self.setting("x")}
        title = str(self.settings.y)
        if len(regressor_sets) == 1 and "" not in regressor_sets:
            title += f" on {regressor_sets.pop()}"
        if self.panel or series is None:
            return title
        return f"{series}: {title}"
