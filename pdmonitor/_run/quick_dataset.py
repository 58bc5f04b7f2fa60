"""``xr.Dataset(...)`` without its alignment and copying.

Those take longer than a whole run on a few hundred rows, and our arrays need neither.
The short cut uses a private xarray constructor, so it falls back to the public one
should that change; a test holds the two equal.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

_SMALL_BYTES = 2**16


def quick_dataset(
    variables: dict[str, Any], coords: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """Build a Dataset from (dims, array) variables and array coordinates."""
    try:
        return _direct(variables, coords, attrs)
    except (AttributeError, TypeError):
        return xr.Dataset(variables, coords, attrs)


def _direct(
    variables: dict[str, Any], coords: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    built: dict[Any, xr.Variable] = {
        name: xr.Variable(dims, values, fastpath=True)
        for name, (dims, values) in variables.items()
    }
    indexes: dict[Any, Any] = {}
    for name, values in coords.items():
        if isinstance(values, np.ndarray):
            make = _remembered_index if values.nbytes < _SMALL_BYTES else _index
            indexes[name] = make(name, values.dtype, values.tobytes())
            built.update(indexes[name].create_variables())
        else:
            built[name] = xr.Variable(*values)
    return xr.Dataset._construct_direct(
        built, set(coords), attrs=attrs, indexes=indexes
    )


def _index(name: str, dtype: np.dtype, content: bytes) -> PandasIndex:
    values = np.frombuffer(content, dtype)
    labels = pd.Index(values, dtype=object if dtype.kind == "U" else None, copy=True)
    return PandasIndex(labels, name, dtype)


# Indexes are immutable, and a loop of calls asks for the same ones each time.
_remembered_index = functools.lru_cache(maxsize=32)(_index)
