"""Turning polars frames and Arrow tables into pandas, without importing either."""

from typing import Any, Protocol

import pandas as pd

from pdmonitor._base.errors import InputError


class _Convertible(Protocol):
    def to_pandas(self) -> Any: ...


Frame = pd.DataFrame | _Convertible


def _library(data: object) -> str:
    return type(data).__module__.partition(".")[0]


def is_foreign(data: object) -> bool:
    """Return whether something comes from polars or pyarrow."""
    return _library(data) in ("polars", "pyarrow")


def as_pandas(data: Any) -> pd.DataFrame:
    """Return a pandas frame unchanged, and convert a polars frame or Arrow table."""
    if isinstance(data, pd.DataFrame):
        return data
    kind = f"{_library(data)}.{type(data).__name__}"
    if kind == "polars.DataFrame":  # its own to_pandas would need pyarrow
        return pd.DataFrame(
            {series.name: _column(series) for series in data.get_columns()}
        )
    if kind in ("pyarrow.Table", "pyarrow.RecordBatch"):
        frame: pd.DataFrame = data.to_pandas(date_as_object=False)
        return frame
    hint = " Call its collect() first." if kind == "polars.LazyFrame" else ""
    raise InputError(
        "The data must be a DataFrame of pandas or polars, or an Arrow table, not "
        f"{kind.removeprefix('builtins.')}.{hint}"
    )


def _column(series: Any) -> "pd.Series[Any]":
    """Convert a polars column to a pandas one, keeping any time zone."""
    if series.dtype.is_nested() or str(series.dtype).endswith("Int128"):
        return pd.Series(series.to_list(), dtype=object)  # NumPy has no such columns
    values = pd.Series(series.to_numpy())
    zone = getattr(series.dtype, "time_zone", None)
    if zone:
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values
