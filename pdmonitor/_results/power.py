"""The table and the advice for a result of `power`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._results.table import Table
from pdmonitor._results.view import View
from pdmonitor._results.wording import tolerance_band_words
from pdmonitor.boundaries import BootstrapBoundary

_SAME_MODEL = (
    "The calibrated threshold comes from the model behind these futures, so its "
    "false-alarm rate here is no independent check."
)
_SLACK = 0.02  # the least excess over alpha that counts as over-rejection
_USUAL_ALPHA = 0.05  # to which a rule without an alpha is held
_MOST_RIVALS = 3  # that the advice names beside the best monitor
BY_BREAK = ("power", "power_se", "delay", "delay_se")
_COLUMNS = (
    *BY_BREAK,
    "false_alarm_rate",
    "false_alarm_rate_se",
    "residual_scale",
    "status",
    "note",
)


def is_power(ds: xr.Dataset) -> bool:
    """Return whether a Dataset came from `power`."""
    return "false_alarm_rate" in ds


def with_breaks(ds: xr.Dataset) -> xr.Dataset:
    """Restore the dimensions ``kind`` and ``size`` if a selection dropped them."""
    lost = [dim for dim in ("kind", "size") if dim not in ds.dims]
    restored = {name: ds[name].expand_dims(lost) for name in BY_BREAK}
    return ds.drop_vars([*BY_BREAK, *lost]).assign(restored)


def table(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each run, kind and size."""
    view = View(ds)
    is_calibrated = view.uses("boundary", BootstrapBoundary)
    notes = np.where(is_calibrated, _SAME_MODEL, "").reshape(ds["status"].shape)
    ds = with_breaks(ds.assign(note=ds["status"].copy(data=notes)))
    columns = list(_COLUMNS)
    frame = ds[columns].to_dataframe([*view.dims, "kind", "size"])
    return Table(frame[columns])


def by_point(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return each sweep point's figures by name, averaged over any panel."""
    view = View(ds)
    figures = ds.drop_vars("status")
    if view.panel:
        figures = figures.mean(view.panel)
    dims = view.sweep_dims
    shape = [ds.sizes[dim] for dim in dims]
    points = {}
    for index in np.ndindex(*shape):
        point = figures.isel(dict(zip(dims, index, strict=True)))
        labels = [f"{dim}={point[dim].item()}".removeprefix("method=") for dim in dims]
        if point["false_alarm_rate"].notnull():
            name = ", ".join(labels) or str(view.setting("method")[0])
            points[name] = point
    return points


class _Candidate(NamedTuple):
    """How the monitor at one sweep point did on the bootstrap samples."""

    name: str
    power: float  # the mean over all kinds and sizes of break
    false_alarm_rate: float
    over_rejects: bool

    def as_rival(self) -> str:
        """Say how this monitor falls short of the best one."""
        if self.over_rejects:
            return f"{self.name} raises {self.false_alarm_rate:.0%} false alarms"
        return f"{self.name} finds {self.power:.0%}"


def _candidate(name: str, point: xr.Dataset) -> _Candidate:
    rate = float(point["false_alarm_rate"])
    alpha = float(point["nominal_alpha"].fillna(_USUAL_ALPHA))
    allowance = max(_SLACK, 2 * float(point["false_alarm_rate_se"]))
    power = float(point["power"].mean())
    return _Candidate(name, power, rate, over_rejects=rate > alpha + allowance)


def _recommendation(candidates: list[_Candidate]) -> str:
    """Name the most powerful monitor that keeps to alpha, and its nearest rivals."""
    sound = [candidate for candidate in candidates if not candidate.over_rejects]
    if sound:
        best = max(sound, key=lambda candidate: candidate.power)
        verdict = f"{best.name} suits these data"
        if len(candidates) > 1:
            verdict += " best"
    else:
        best = min(candidates, key=lambda candidate: candidate.false_alarm_rate)
        verdict = f"none keeps to alpha on these data, and {best.name} comes nearest"
    sentence = (
        f"Of the monitors tried, {verdict}: it finds {best.power:.0%} of these breaks "
        f"with {best.false_alarm_rate:.0%} false alarms"
    )
    rivals = [candidate for candidate in candidates if candidate is not best]
    if not rivals:
        return f"{sentence}."
    rivals.sort(key=lambda rival: (-rival.power, rival.name))
    shortfalls = " and ".join(rival.as_rival() for rival in rivals[:_MOST_RIVALS])
    return f"{sentence}, while {shortfalls}."


def advice(ds: xr.Dataset) -> str:
    """Return a sentence on which run suits the data, and any caveat."""
    candidates = [_candidate(name, point) for name, point in by_point(ds).items()]
    if not candidates:
        return "Nothing in this selection could be run."
    sentences = [_recommendation(candidates)]
    view = View(ds)
    tolerance_band = view.common_tolerance_band()
    if tolerance_band:
        scale = float(ds["residual_scale"].mean())
        sentences.append(
            f"An alarm counts only while y is {tolerance_band_words(tolerance_band)}, "
            f"and one standard deviation is {scale:.3g}."
        )
    if view.uses("boundary", BootstrapBoundary).any():
        sentences.append(_SAME_MODEL)
    return " ".join(sentences)
