"""The table and the advice for a result of `power`."""

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._results.table import Table
from pdmonitor._results.view import View
from pdmonitor._results.wording import tolerance_band_words
from pdmonitor.boundaries import BootstrapBoundary

_OWN_MODEL = (
    "The calibrated threshold comes from the model behind these futures, so its "
    "false-alarm rate here is no independent check."
)
_SLACK = 0.02  # the least excess over alpha that counts as over-rejection
_USUAL_ALPHA = 0.05  # to which a rule without an alpha is held


def is_power(ds: xr.Dataset) -> bool:
    """Return whether a Dataset came from `power`."""
    return "false_alarm_rate" in ds


def with_breaks(ds: xr.Dataset) -> xr.Dataset:
    """Restore the dimensions ``kind`` and ``size`` if a selection dropped them."""
    lost = [dim for dim in ("kind", "size") if dim not in ds.dims]
    names = "power", "power_se", "delay", "delay_se"
    found = {name: ds[name].expand_dims(lost) for name in names}
    return ds.drop_vars([*names, *lost]).assign(found)


def table(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each run, kind and size."""
    view = View(ds)
    own = view.uses("boundary", BootstrapBoundary).reshape(ds["status"].shape)
    ds = ds.assign(note=ds["status"].copy(data=np.where(own, _OWN_MODEL, "")))
    names = ["power", "power_se", "delay", "delay_se", "false_alarm_rate"]
    names += ["false_alarm_rate_se", "residual_scale", "status", "note"]
    ds = with_breaks(ds)
    return Table(ds[names].to_dataframe([*view.dims, "kind", "size"])[names])


def by_point(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return each sweep point's figures by name, averaged over any panel."""
    view = View(ds)
    numbers = ds.drop_vars("status")
    if view.panel:
        numbers = numbers.mean(view.panel)
    dims, found = view.sweep_dims, {}
    for at in np.ndindex(*(ds.sizes[dim] for dim in dims)):
        part = numbers.isel(dict(zip(dims, at, strict=True)))
        labels = [f"{d}={part[d].item()}".removeprefix("method=") for d in dims]
        if part["false_alarm_rate"].notnull():
            found[", ".join(labels) or str(view.setting("method")[0])] = part
    return found


def advice(ds: xr.Dataset) -> str:
    """Return a sentence on which run suits the data, and any caveat."""
    points = by_point(ds)
    if not points:
        return "Nothing in this selection could be run."
    found = {name: float(each["power"].mean()) for name, each in points.items()}
    rates = {name: float(each["false_alarm_rate"]) for name, each in points.items()}
    oversized = [
        name
        for name, each in points.items()
        if rates[name]
        > float(each["nominal_alpha"].fillna(_USUAL_ALPHA))
        + max(_SLACK, 2 * float(each["false_alarm_rate_se"]))
    ]
    sound = [name for name in points if name not in oversized]
    best = (
        max(sound, key=found.__getitem__)
        if sound
        else min(rates, key=rates.__getitem__)
    )
    verdict = (
        f"{best} suits these data best"
        if len(points) > 1
        else f"{best} suits these data"
    )
    if not sound:
        verdict = f"none keeps to alpha on these data, and {best} comes nearest"
    others = [
        f"{name} raises {rates[name]:.0%} false alarms"
        if name in oversized
        else f"{name} finds {found[name]:.0%}"
        for name in sorted(
            points.keys() - {best}, key=lambda name: (-found[name], name)
        )[:3]
    ]
    sentence = (
        f"Of the monitors tried, {verdict}: it finds {found[best]:.0%} of these breaks "
        f"with {rates[best]:.0%} false alarms"
    )
    sentence += f", while {' and '.join(others)}." if others else "."
    view = View(ds)
    if tolerance_band := view.common_tolerance_band():
        sentence += (
            f" An alarm counts only while y is {tolerance_band_words(tolerance_band)}, and one "
            f"standard deviation is {float(ds['residual_scale'].mean()):.3g}."
        )
    is_own = view.uses("boundary", BootstrapBoundary).any()
    return f"{sentence} {_OWN_MODEL}" if is_own else sentence
