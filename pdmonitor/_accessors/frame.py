"""The ``df.cointmon`` accessor of pandas frames."""

import inspect
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import pandas as pd

from pdmonitor._diagnostics.check import check
from pdmonitor._diagnostics.power import power
from pdmonitor._live.calibration import calibrate
from pdmonitor._run import calls

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _on_frame(
    function: Callable[Concatenate[pd.DataFrame, _Arguments], _Result],
) -> "Callable[Concatenate[FrameAccessor, _Arguments], _Result]":
    """Turn a function of a frame into a method, with its signature and docstring."""

    def method(
        self: "FrameAccessor", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return function(self._frame, *args, **kwargs)

    method.__name__ = function.__name__
    method.__doc__ = function.__doc__
    # In this signature the frame takes the place of self, so a bound method hides it.
    method.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return method


@pd.api.extensions.register_dataframe_accessor("cointmon")
class FrameAccessor:
    """``df.cointmon``: the package's functions, with the frame as first argument.

    Examples
    --------
    >>> import pdmonitor as pm
    >>> df = pm.datasets.crude()
    >>> ds = df.cointmon.monitor(y="WTI", x="Brent", start="2005-01")
    >>> print(ds.cointmon.alarms()["alarm_time"].item())
    2011-06
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    monitor = _on_frame(calls.monitor)
    replay = _on_frame(calls.replay)
    backtest = _on_frame(calls.backtest)
    calibrate = _on_frame(calibrate)
    power = _on_frame(power)
    check = _on_frame(check)
