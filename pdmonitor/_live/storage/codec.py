"""Plain Python values and arrays as JSON and pools of numbers, without pickle."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmonitor._base.errors import InputError
from pdmonitor._core.states import one_each

# A smaller array is copied out of its pool. It may live long, and as a view it would
# keep the whole pool in memory.
_LARGE_ARRAY = 2**18
_NUMERIC_KINDS = "biufc"  # NumPy's codes for booleans, integers, floats and complex
_CONSTRUCTORS: dict[str, Any] = {"float": float, "tuple": tuple, "dict": dict}


class Encoder:
    """Turns values into JSON, gathering their arrays into one pool for each dtype."""

    def __init__(self) -> None:
        self.pools: dict[str, list[Any]] = {}  # the arrays of each dtype, in order
        self._sizes: dict[str, int] = {}

    def encode(self, value: Any) -> Any:
        """Return a value as JSON data, with a tag for each type that JSON lacks."""
        is_numpy = isinstance(value, np.ndarray | np.generic)
        if is_numpy and value.dtype.kind in _NUMERIC_KINDS:
            tag = "array" if isinstance(value, np.ndarray) else "scalar"
            return {tag: self._pool(value)}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return {"objects": [list(value.shape), self.encode(list(value.flat))]}
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": str(value)}
        kind = type(value)
        if kind is list:
            return [self.encode(each) for each in value]
        if kind is tuple:
            return {"tuple": self.encode(list(value))}
        if kind is deque:
            return {"deque": [self.encode(list(value)), value.maxlen]}
        if kind is dict:
            # Keys may be of any type, so the items are stored as a list of pairs.
            return {"dict": [self.encode(list(item)) for item in value.items()]}
        raise InputError(
            f"A {kind.__name__} cannot be saved. A component's state may hold numbers, "
            "text, numeric arrays, and lists, tuples, deques or dicts of these."
        )

    def _pool(self, value: Any) -> list[Any]:
        """Add an array to its pool; return its dtype, offset and shape."""
        name = value.dtype.name
        offset = self._sizes.get(name, 0)
        self.pools.setdefault(name, []).append(value)
        self._sizes[name] = offset + value.size
        return [name, offset, list(value.shape)]


def decode(value: Any, pools: Mapping[str, np.ndarray]) -> Any:
    """Reverse `Encoder.encode`."""
    if isinstance(value, list):
        return [decode(each, pools) for each in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in ("array", "scalar"):
        name, offset, shape = content
        array = pools[name][offset : offset + math.prod(shape)].reshape(shape)
        if array.size < _LARGE_ARRAY:
            array = array.copy()
        return array if tag == "array" else array[()]
    content = decode(content, pools)
    if tag == "objects":
        shape, items = content
        return one_each(items).reshape(shape)
    if tag == "deque":
        items, max_length = content
        return deque(items, max_length)
    return _CONSTRUCTORS[tag](content)
