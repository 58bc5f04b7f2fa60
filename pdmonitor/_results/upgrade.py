"""Working out, for a result of an earlier release, what later ones record.

What cannot be worked out, such as the gap, stays absent, and reads as NaN. This is also
the one module that reads a sentence, since every release stores ``choices`` as text.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pdmonitor._base.errors import InputError
from pdmonitor._base.types import Ints
from pdmonitor._driver.choices import ASIDE
from pdmonitor._frames.calendar import Calendar
from pdmonitor._frames.seasons import Seasons, infer_seasons
from pdmonitor._frames.spacing import Spacing, infer_spacing
from pdmonitor.boundaries import WeightedBoundary
from pdmonitor.boundaries._finite_sample import boundary_shape


class Choices(NamedTuple):
    """What one calibration chose."""

    has_trend: bool
    ranges: list[str]  # of the dates that it set aside


def read_choices(text: str) -> Choices:
    """Parse stored words such as "a trend of +0.1 a year; 2020-03 set aside"."""
    has_trend = False
    ranges: list[str] = []
    for part in filter(None, text.split("; ")):
        if part.endswith(ASIDE):
            ranges = part.removesuffix(ASIDE).split(", ")
        else:
            has_trend = True
    return Choices(has_trend, ranges)


def is_version_1(ds: xr.Dataset) -> bool:
    """Return whether a result of monitoring lacks what version 2 added."""
    return "alarm_time" in ds and "residual_scale" not in ds


def upgraded(view: Any) -> xr.Dataset:
    """Return the Dataset of a `View`, with the variables that can be rebuilt."""
    ds: xr.Dataset = view.ds
    found = _from_paths(view) if view.has_paths else {}
    shape = ds["status"].shape
    ds = ds.assign({n: (view.dims, v.reshape(shape)) for n, v in found.items()})
    if "episode_start" not in ds:
        return ds
    is_first, alarms = ds["episode"] == 1, ds["episode_alarm_time"]
    ends = alarms.fillna(ds["monitoring_end"].where(ds["episode_status"] == "stable"))
    ds["episode_end"] = ends
    ds["episode_m"] = ds["m"].where(is_first, view.settings.restart)
    if "probability_at_alarm" in ds:
        ds["episode_probability_at_alarm"] = ds["probability_at_alarm"].where(is_first)
    return ds


def possible_seasons(
    seasonal: bool | int, calendar: Calendar, *choices_of_ordinals: Ints
) -> Iterator[Seasons]:
    """Yield the rules that a result up to format version 3 may have had."""
    asked: list[Any] = [None]
    if seasonal is not True:  # version 3 took a number near a day, week or year for it
        near = range(max(2, int(seasonal / 1.1)), int(seasonal / 0.9) + 1)
        asked = [*sorted(near, key=lambda n: abs(n - seasonal)), None]
    for number in asked:
        for ordinals in choices_of_ordinals:
            with contextlib.suppress(InputError):
                yield infer_seasons(number, calendar, ordinals)
    if seasonal is not True and calendar.kind != "integer":
        yield Seasons("year", seasonal, min(seasonal, 365))
    # Version 2 numbered the seasons consecutively.
    spacing = infer_spacing(calendar, choices_of_ordinals[-1])
    spacing = spacing and replace(spacing, weekmask=Spacing.weekmask)
    for period in (5, 7, 52) if seasonal is True else [seasonal]:
        yield Seasons.in_turn(period, spacing)


def _from_paths(view: Any) -> dict[str, Any]:
    runs, starts = np.arange(view.n_runs), view.ordinals("monitoring_start")
    residual = view.flat("residual")
    early = np.isfinite(residual) & (view.grid < starts[:, None])
    with np.errstate(invalid="ignore"):
        variance = (np.where(early, residual, 0) ** 2).sum(axis=1) / early.sum(axis=1)
    critical, m = view.values_at("boundary", runs, starts), view.numbers("m")
    for own, components in view.pipelines:
        if isinstance(boundary := components["boundary"], WeightedBoundary):
            first_step: Any = 1.0
            critical[own] /= boundary_shape(
                first_step, np.maximum(m[own], 1), float(boundary.eta)
            )
    found = {"residual_scale": np.sqrt(variance), "critical_value": critical}
    if "alarm_probability" in view.ds:
        alarms = view.ordinals("alarm_time")
        found["probability_at_alarm"] = view.values_at(
            "alarm_probability", runs, alarms
        )
    return found
