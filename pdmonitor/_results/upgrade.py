"""Rebuilding the variables that a result of an earlier release lacks.

What cannot be rebuilt, such as the gap, stays absent, and reads as NaN. This is also
the one module that parses a sentence, since every release stores ``choices`` as text.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Floats, Ints
from pdmonitor._driver.choices import ASIDE
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.seasons import Seasons, infer_seasons
from pdmonitor._frames.spacing import Spacing, infer_spacing
from pdmonitor._results.run_settings import RunSettings
from pdmonitor.boundaries import WeightedBoundary
from pdmonitor.boundaries._finite_sample import boundary_shape

_DAYS_A_YEAR = 365
# The periods that seasonal=True could mean in version 2, beside the calendar's own.
_CONSECUTIVE_PERIODS = (5, 7, 52)


class Choices(NamedTuple):
    """What one calibration chose."""

    has_trend: bool
    ranges: list[str]  # of the dates that it set aside


def read_choices(text: str) -> Choices:
    """Parse stored words such as "a trend of +0.1 a year; 2020-03 set aside"."""
    has_trend = False
    ranges: list[str] = []
    for part in text.split("; "):
        if part.endswith(ASIDE):
            ranges = part.removesuffix(ASIDE).split(", ")
        elif part:
            has_trend = True
    return Choices(has_trend, ranges)


def is_version_1(ds: xr.Dataset) -> bool:
    """Return whether a result of monitoring lacks what version 2 added."""
    return "alarm_time" in ds and "residual_scale" not in ds


def upgraded(view: RunSettings) -> xr.Dataset:
    """Return the Dataset of a version 1 result, with the variables rebuilt."""
    rebuilt = _from_paths(view) if view.has_paths else {}
    shape = view.ds["status"].shape
    ds = view.ds.assign(
        {name: (view.dims, values.reshape(shape)) for name, values in rebuilt.items()}
    )
    if "episode_start" not in ds:
        return ds
    # Version 1 had no renewals: an episode ended at its alarm, or else with the data.
    quiet_ends = ds["monitoring_end"].where(ds["episode_status"] == "stable")
    ds["episode_end"] = ds["episode_alarm_time"].fillna(quiet_ends)
    is_first = ds["episode"] == 1
    ds["episode_m"] = ds["m"].where(is_first, view.settings.restart)
    if "probability_at_alarm" in ds:
        ds["episode_probability_at_alarm"] = ds["probability_at_alarm"].where(is_first)
    return ds


def _from_paths(view: RunSettings) -> dict[str, Floats]:
    """Return the variables, with one value for each run, that follow from the paths."""
    rebuilt = {
        "residual_scale": _residual_scales(view),
        "critical_value": _critical_values(view),
    }
    if "alarm_probability" in view.ds:
        rebuilt["probability_at_alarm"] = view.values_at(
            "alarm_probability", np.arange(view.n_runs), view.ordinals("alarm_time")
        )
    return rebuilt


def _residual_scales(view: RunSettings) -> Floats:
    """Return the root mean square of each run's calibration residuals."""
    starts = view.ordinals("monitoring_start")
    residuals = view.flat("residual")
    in_calibration = np.isfinite(residuals) & (view.grid < starts[:, None])
    squares = np.where(in_calibration, residuals, 0) ** 2
    with np.errstate(invalid="ignore"):  # a run that failed has no such rows
        variances = squares.sum(axis=1) / in_calibration.sum(axis=1)
    return np.asarray(np.sqrt(variances))


def _critical_values(view: RunSettings) -> Floats:
    """Return each run's boundary at its first step, divided by the boundary's shape."""
    starts = view.ordinals("monitoring_start")
    critical = view.values_at("boundary", np.arange(view.n_runs), starts)
    m = np.maximum(view.numbers("m"), 1)
    first_step: Any = 1.0
    for runs, components in view.pipelines:
        boundary = components["boundary"]
        if isinstance(boundary, WeightedBoundary):
            critical[runs] /= boundary_shape(first_step, m[runs], float(boundary.eta))
    return critical


def possible_seasons(
    seasonal: bool | int, calendar: Calendar, *choices_of_ordinals: Ints
) -> Iterator[Seasons]:
    """Yield the rules for seasons that a result up to version 3 may have used."""
    periods: list[Any] = [None]  # None lets the dates decide
    if seasonal is not True:
        # Version 3 rounded a period to a day, week or year if it was within 10% of one.
        near = range(max(2, int(seasonal / 1.1)), int(seasonal / 0.9) + 1)
        periods = [*sorted(near, key=lambda period: abs(period - seasonal)), None]
    for period in periods:
        for ordinals in choices_of_ordinals:
            with contextlib.suppress(InputError):
                yield infer_seasons(period, calendar, ordinals)
    if seasonal is not True and calendar.kind != "integer":
        yield Seasons("year", seasonal, min(seasonal, _DAYS_A_YEAR))
    # Version 2 numbered the seasons consecutively.
    spacing = infer_spacing(calendar, choices_of_ordinals[-1])
    if spacing:
        spacing = replace(spacing, weekmask=Spacing.weekmask)
    for period in _CONSECUTIVE_PERIODS if seasonal is True else [seasonal]:
        yield Seasons.in_turn(period, spacing)
