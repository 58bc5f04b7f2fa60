"""The arrays that runs fill in, each led by (point, series)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pdmonitor._engine import Fit, Paths
from pdmonitor._frames.batches import Batch
from pdmonitor._run.plan import Model, Plan
from pdmonitor._types import Bools, Floats, Ints

NEVER = -1
# The statuses of a run that was made; any other says why it was not.
RAN = ("stable", "alarm")
# Positions on the grid, which become dates in the Dataset.
DATES = ("alarm_time", "median_alarm_time", "monitoring_start", "monitoring_end")
_COUNTS = ("m", "n_monitored", "n_trimmed", "n_dropped")
ESTIMATES = ("long_run_variance", "bandwidth", "autocorrelation")
_ONLY_WITH_DRAWS = ("alarm_probability", "final_alarm_probability", "median_alarm_time")
_ONLY_WITH_P_VALUES = ("p_value", "final_p_value")


class Episode(NamedTuple):
    """One calibration and what followed it, under ``restart=``."""

    point: int
    series: int
    number: int
    start: int
    alarm: int
    status: str
    beta: Floats


@dataclass
class Results:
    """The outcome of every run on some series."""

    arrays: dict[str, Any]
    used: Bools  # the dates that any run used
    episodes: list[Episode] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)  # series -> message
    skips: dict[int, str] = field(default_factory=dict)

    @classmethod
    def blank(cls, plan: Plan, n_series: int) -> "Results":
        """Return results in which nothing has run."""
        runs = plan.n_points, n_series
        arrays = {
            name: np.full(runs + shape, blank)
            for name, (shape, blank) in array_shapes(plan).items()
        }
        arrays["status"] = np.full(runs, "", dtype=object)
        return cls(arrays, np.zeros(len(plan.grid.ticks), dtype=bool))

    def absorb(self, part: "Results", first: int) -> None:
        """Take in the results of the series from ``first`` on."""
        for name, values in part.arrays.items():
            self.arrays[name][:, first : first + values.shape[1]] = values
        self.used |= part.used
        self.episodes += [e._replace(series=e.series + first) for e in part.episodes]
        self.failures |= {first + row: text for row, text in part.failures.items()}
        self.skips |= {first + row: text for row, text in part.skips.items()}

    def record_fit(
        self, point: int, model: Model, batch: Batch, fit: Fit, autocorrelation: Floats
    ) -> None:
        """Record a calibration and the span of rows that follows it."""
        arrays, at = self.arrays, (point, batch.rows)
        arrays["beta"][at] = self.slopes(model, fit.beta)
        arrays["long_run_variance"][at] = fit.long_run_variance
        arrays["bandwidth"][at] = fit.bandwidth
        arrays["autocorrelation"][at] = autocorrelation
        arrays["n_monitored"][at] = batch.steps
        if batch.steps:
            arrays["monitoring_start"][at] = batch.positions[:, batch.m]
            arrays["monitoring_end"][at] = batch.positions[:, -1]
        self.write("residual", point, batch, slice(0, batch.m), fit.residual)

    def slopes(self, model: Model, beta: Floats) -> Floats:
        """Spread a model's slopes over all regressors, with NaN for the others."""
        spread = np.full((len(beta), self.arrays["beta"].shape[2]), np.nan)
        spread[:, [variable - 1 for variable in model.variables[1:]]] = beta
        return spread

    def record_paths(self, point: int, batch: Batch, span: slice, paths: Paths) -> None:
        """Record a block of paths; ``span`` counts observations, not steps."""
        for name, values in zip(Paths._fields, paths, strict=True):
            if values is not None:
                self.write(name, point, batch, span, values)

    def record_latest(
        self, point: int, batch: Batch, span: slice, paths: Paths
    ) -> None:
        """Record what a summary needs from a block, as the paths may not be kept."""
        at = (point, batch.rows)
        if paths.p_value is not None:
            self.arrays["final_p_value"][at] = paths.p_value[:, -1]
        if (share := paths.alarm_probability) is not None:
            self.arrays["final_alarm_probability"][at] = share[:, -1]
            median = self.arrays["median_alarm_time"]
            fresh = np.flatnonzero((share[:, -1] > 0.5) & (median[at] == NEVER))
            reached = span.start + (share[fresh] > 0.5).argmax(axis=1)
            median[point, batch.rows[fresh]] = batch.positions[fresh, reached]

    def record_alarms(self, point: int, batch: Batch, steps: Ints) -> None:
        """Record how runs ended."""
        self.arrays["alarm_time"][point, batch.rows] = alarm_positions(batch, steps)
        self.arrays["status"][point, batch.rows] = statuses(steps)

    def record_failure(
        self, points: list[int], row: int, status: str, text: str
    ) -> None:
        """Record why a run was not made, and erase whatever it had written."""
        for name, values in self.arrays.items():
            if name in DATES or values.dtype.kind == "f":
                values[points, row] = NEVER if name in DATES else np.nan
        self.arrays["n_monitored"][points, row] = 0
        self.arrays["status"][points, row] = status
        self.failures.setdefault(row, text)

    def write(
        self, name: str, point: int, batch: Batch, span: slice, values: Floats | float
    ) -> None:
        """Put part of a path at its dates, if that path is kept."""
        if name not in self.arrays:
            return
        positions = batch.positions[:, span]
        if not positions.size:
            return
        first, stop = positions[:, 0].min(), positions[:, -1].max() + 1
        if stop - first == positions.shape[1]:  # the same dates in every series
            self.arrays[name][point, batch.rows, first:stop] = values
        else:
            self.arrays[name][point, batch.rows[:, None], positions] = values


def statuses(steps: Ints) -> Any:
    """Return the status of each run from its alarm step."""
    return np.where(steps, "alarm", "stable")


def alarm_positions(batch: Batch, steps: Ints) -> Ints:
    """Return the grid position of each series' alarm step."""
    found = batch.positions[np.arange(len(steps)), batch.m + steps - 1]
    return np.where(steps > 0, found, NEVER)


def array_shapes(plan: Plan) -> dict[str, tuple[tuple[int, ...], float]]:
    """Return the trailing shape and the blank value of each array."""
    shapes: dict[str, tuple[tuple[int, ...], float]] = {}
    if plan.settings["keep"] == "paths":
        shapes |= dict.fromkeys(Paths._fields, ((len(plan.grid.ticks),), np.nan))
    shapes |= dict.fromkeys(DATES, ((), NEVER))
    shapes |= dict.fromkeys(("final_alarm_probability", "final_p_value"), ((), np.nan))
    shapes["beta"] = (len(plan.variables) - 1,), np.nan
    shapes |= dict.fromkeys(ESTIMATES, ((), np.nan))
    shapes |= dict.fromkeys(_COUNTS, ((), 0))
    absent: tuple[str, ...] = () if plan.settings["draws"] else _ONLY_WITH_DRAWS
    if not any(model.wiring.has_p_values for model in plan.models):
        absent += _ONLY_WITH_P_VALUES
    return {name: shape for name, shape in shapes.items() if name not in absent}
