"""The table of a simulation study: size, power, delay and size-adjusted power."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.types import Floats
from pdmonitor._results.table import Table

# The null hypothesis that goes with each alternative.
_NULL_OF = {"slope": "none", "spurious": "none", "cointegrates": "unrelated"}
# The parameters in which a design may differ from the design of its null.
_OF_THE_BREAK = ("design", "alternative", "delta_beta", "step_variance", "break_at")
_COLUMNS = (
    "size",
    "size_se",
    "power",
    "power_se",
    "size_adjusted_power",
    "size_adjusted_power_se",
    "delay",
    "delay_se",
)
_RESAMPLES = 200  # behind the standard error of the size-adjusted power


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
                [str(name).replace("_", " ") for name in frame.index.names]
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
        return frame.to_latex(*args, **(defaults | options))


def is_study(ds: xr.Dataset) -> bool:
    """Return whether a Dataset came from `simulate.study`."""
    return "rejection_rate" in ds


def table(ds: xr.Dataset) -> pd.DataFrame:
    """Return one row for each design and monitor."""
    n_designs = ds.sizes.get("design", 0)  # none once a single design is selected
    designs = [ds.isel(design=number) for number in range(n_designs)] or [ds]
    parameters = _parameters(ds, designs)
    dims = [str(dim) for dim in designs[0]["rejection_rate"].dims]
    records = []
    for number, design in enumerate(designs):
        null_number = _null_of(parameters, number)
        for index in np.ndindex(*design["rejection_rate"].shape):
            point = dict(zip(dims, index, strict=True))
            labels = {dim: design[dim][point[dim]].item() for dim in dims}
            null = None if null_number is None else designs[null_number].isel(point)
            figures = _figures(design.isel(point), null)
            records.append(parameters.iloc[number].to_dict() | labels | figures)
    indexed = StudyTable(records).set_index([*_index_names(parameters), *dims])
    return indexed.reindex(columns=list(_COLUMNS))


def _parameters(ds: xr.Dataset, designs: list[xr.Dataset]) -> pd.DataFrame:
    """Return the parameters of each design, which are the coordinates beside T."""
    names = [name for name, values in ds.coords.items() if values.dims == ds["T"].dims]
    rows = [{name: design[name].item() for name in names} for design in designs]
    return pd.DataFrame(rows)


def _null_of(parameters: pd.DataFrame, number: int) -> int | None:
    """Return the number of the design that is this one without its break, or None."""
    alternative = parameters["alternative"].iloc[number]
    is_null = parameters["alternative"] == _NULL_OF.get(alternative, alternative)
    shared = parameters.drop(columns=list(_OF_THE_BREAK), errors="ignore")
    is_alike = (shared == shared.iloc[number]).all(axis=1)
    matches = np.flatnonzero(is_null & is_alike)
    return int(matches[0]) if matches.size else None


def _index_names(parameters: pd.DataFrame) -> list[str]:
    """Return the parameters that tell the designs apart, for the table's index."""
    varying = [
        str(name)
        for name, values in parameters.items()
        if name not in ("design", "alternative", "break_at") and values.nunique() > 1
    ]
    # By default the date of the break follows from T and m, so show it only if needed.
    for tie_breaker in ([], ["break_at"], ["design"]):
        names = [*varying, "alternative", *tie_breaker]
        if not parameters.duplicated(names).any():
            break
    return names


def _with_se(name: str, ds: xr.Dataset, variable: str) -> dict[str, float]:
    """Return a variable and its standard error, under the name of their column."""
    return {name: ds[variable].item(), f"{name}_se": ds[f"{variable}_se"].item()}


def _figures(ds: xr.Dataset, null: xr.Dataset | None) -> dict[str, float]:
    """Return the figures of one monitor on one design, given those under its null."""
    has_break = ds["alternative"].item() in _NULL_OF
    if not has_break:
        return _with_se("size", ds, "rejection_rate")
    figures = _with_se("power", ds, "rejection_rate")
    figures |= _with_se("delay", ds, "delay_after_break")
    if null is None:
        return figures
    figures |= _with_se("size", null, "rejection_rate")
    if "closeness" in ds:  # a study of an earlier release lacks it
        broken = ds["closeness"].to_numpy()
        stable = null["closeness"].to_numpy()
        power, error = _size_adjusted(broken, stable, ds["nominal_alpha"].item())
        figures |= {"size_adjusted_power": power, "size_adjusted_power_se": error}
    return figures


def _size_adjusted(broken: Floats, stable: Floats, alpha: float) -> tuple[float, float]:
    """Return the size-adjusted power and its standard error.

    ``broken`` and ``stable`` hold each replication's closeness to the boundary, with
    and without the break. The boundary is scaled so that a share alpha of ``stable``
    cross it. The standard error resamples both, since that scale is itself an estimate.
    """
    if np.isnan([alpha, broken.sum(), stable.sum()]).any() or alpha * len(stable) < 1:
        return np.nan, np.nan

    def power(broken: Floats, stable: Floats) -> float:
        threshold = np.quantile(stable, 1 - alpha, method="inverted_cdf")
        return float(np.mean(broken > threshold))

    rng = np.random.default_rng(0)
    resampled = [
        power(rng.choice(broken, len(broken)), rng.choice(stable, len(stable)))
        for _ in range(_RESAMPLES)
    ]
    return power(broken, stable), float(np.std(resampled, ddof=1))
