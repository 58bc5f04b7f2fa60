"""The table of a simulation study: size, power, delay and size-adjusted power."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.types import Floats
from pdmonitor._results.table import Table

_NULL_OF = {"slope": "none", "spurious": "none", "cointegrates": "unrelated"}
_OF_THE_BREAK = ("design", "alternative", "delta_beta", "step_variance", "break_at")
_RESAMPLES = 200


class StudyTable(Table):
    """A table whose `to_latex` compiles as it is."""

    @property
    def _constructor(self) -> type["StudyTable"]:
        return StudyTable

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """Export as pandas does, but by default escaped and to three decimals."""
        frame: Any = pd.DataFrame(self).rename(
            index=lambda label: f"{label:g}" if isinstance(label, float) else label
        )
        if options.get("escape", True):  # pandas leaves the index's names unescaped
            frame = frame.rename_axis(
                [str(n).replace("_", " ") for n in frame.index.names]
            )
            frame.columns = [
                "(s.e.)" if name.endswith("_se") else name.replace("_", " ")
                for name in frame.columns
            ]
        defaults = {
            "escape": True,
            "na_rep": "",
            "float_format": "%.3f",
            "multirow": False,
        }
        return frame.to_latex(*args, **defaults | options)


def is_study(ds: xr.Dataset) -> bool:
    """Return whether a Dataset came from `simulate.study`."""
    return "rejection_rate" in ds


def table(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each design and monitor."""
    designs = [ds.isel(design=n) for n in range(ds.sizes.get("design", 0))] or [ds]
    names = [n for n, values in ds.coords.items() if values.dims == ds["T"].dims]
    parameters = pd.DataFrame({n: each[n].item() for n in names} for each in designs)
    alike = parameters.drop(columns=list(_OF_THE_BREAK), errors="ignore")
    dims = [str(dim) for dim in designs[0]["rejection_rate"].dims]
    records = []
    for n, design in enumerate(designs):
        alternative = design["alternative"].item()
        is_null = parameters["alternative"] == _NULL_OF.get(alternative, alternative)
        nulls = np.flatnonzero(is_null & (alike == alike.iloc[n]).all(axis=1))
        null = designs[nulls[0]] if nulls.size else None
        for at in np.ndindex(*design["rejection_rate"].shape):
            point = dict(zip(dims, at, strict=True))
            labels = {dim: design[dim][k].item() for dim, k in point.items()}
            if alternative not in _NULL_OF:
                figures = _with_se("size", design.isel(point), "rejection_rate")
            else:
                figures = _under_a_break(
                    design.isel(point), None if null is None else null.isel(point)
                )
            records.append(parameters.iloc[n].to_dict() | labels | figures)
    measures = ("size", "power", "size_adjusted_power", "delay")
    columns = [name + suffix for name in measures for suffix in ("", "_se")]
    found = StudyTable(records).set_index([*_index_names(parameters), *dims])
    return found.reindex(columns=columns)


def _index_names(parameters: pd.DataFrame) -> list[str]:
    """Return the parameters that tell the designs apart, for the table's index."""
    varying = [
        str(name)
        for name, values in parameters.items()
        if name not in ("design", "alternative", "break_at") and values.nunique() > 1
    ]
    for more in ([], ["break_at"], ["design"]):
        names = [*varying, "alternative", *more]
        if not parameters.duplicated(names).any():
            break
    return names


def _with_se(name: str, ds: xr.Dataset, variable: str) -> dict[str, float]:
    return {name: ds[variable].item(), f"{name}_se": ds[f"{variable}_se"].item()}


def _under_a_break(ds: xr.Dataset, null: xr.Dataset | None) -> dict[str, float]:
    found = _with_se("power", ds, "rejection_rate") | _with_se(
        "delay", ds, "delay_after_break"
    )
    if null is None:
        return found
    found |= _with_se("size", null, "rejection_rate")
    if "closeness" in ds:  # a study of an earlier release lacks it
        broken, stable = (each["closeness"].to_numpy() for each in (ds, null))
        power, error = _size_adjusted(broken, stable, ds["nominal_alpha"].item())
        found |= {"size_adjusted_power": power, "size_adjusted_power_se": error}
    return found


def _size_adjusted(broken: Floats, stable: Floats, alpha: float) -> tuple[float, float]:
    """Return the power once the boundary is scaled so that alpha of ``stable`` cross.

    The standard error resamples both sets, since the scale is itself an estimate.
    """
    if np.isnan([alpha, broken.sum(), stable.sum()]).any() or alpha * len(stable) < 1:
        return np.nan, np.nan

    def power(broken: Floats, stable: Floats) -> float:
        return float(
            np.mean(broken > np.quantile(stable, 1 - alpha, method="inverted_cdf"))
        )

    rng = np.random.default_rng(0)
    again = [
        power(rng.choice(broken, len(broken)), rng.choice(stable, len(stable)))
        for _ in range(_RESAMPLES)
    ]
    return power(broken, stable), float(np.std(again, ddof=1))
