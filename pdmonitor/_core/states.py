"""Splitting and joining states, whose arrays all have the series on the first axis."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdmonitor._base.types import Ints


class UnlikeError(Exception):
    """States cannot be joined: they differ in structure or in a non-array value."""


def map_arrays(function: Callable[..., Any], *states: Any) -> Any:
    """Apply a function to the corresponding arrays in some nested states.

    The result has the structure of the states, and keeps their other values. Raise
    `UnlikeError` if the states differ in their structure or in any such value.
    """
    first = states[0]
    if any(type(each) is not type(first) for each in states):
        raise UnlikeError
    if isinstance(first, np.ndarray) and first.ndim:
        return function(*states)
    if isinstance(first, dict):
        if any(each.keys() != first.keys() for each in states):
            raise UnlikeError
        return {
            key: map_arrays(function, *(state[key] for state in states))
            for key in first
        }
    if type(first) in (list, tuple, deque):
        if any(len(each) != len(first) for each in states):
            raise UnlikeError
        items = [map_arrays(function, *each) for each in zip(*states, strict=True)]
        if isinstance(first, deque):
            return deque(items, first.maxlen)
        return type(first)(items)
    if any(each != first for each in states[1:]):
        raise UnlikeError
    return first


def take(state: Any, series: Ints) -> Any:
    """Return the state of the series at some positions, which may repeat."""
    return map_arrays(lambda values: values[series], state)


def join(states: Sequence[Any]) -> Any:
    """Return one state for the series of several, or raise `UnlikeError`."""

    def joined(*arrays: Any) -> Any:
        if len({each.shape[1:] for each in arrays}) > 1:
            raise UnlikeError
        return np.concatenate(arrays)

    return map_arrays(joined, *states)


def one_each(items: Sequence[Any]) -> Any:
    """Return an array that holds one Python object for each series."""
    return np.fromiter(items, dtype=object, count=len(items))
