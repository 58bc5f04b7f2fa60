"""A conformance check for built-in and user-written components."""

import copy
import dataclasses
import functools
import tempfile
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, MismatchedComponentsWarning
from pdmonitor._core.adapters import works_stepwise
from pdmonitor._core.contract import BASES, Component, check_settings
from pdmonitor._core.inputs import Block, Observation, Sample, SampleBlock
from pdmonitor._driver.results import PATHS
from pdmonitor._live.calibration import calibrate
from pdmonitor._live.monitor import Monitor
from pdmonitor._run.calls import backtest, monitor
from pdmonitor._run.configuration import describe
from pdmonitor.boundaries import WagnerWiedBoundary

__all__ = ["check_component"]

_M = 60  # calibration rows
_HORIZON = 40
_CUT = 77  # output before this row must not depend on the rows from it on
_BEFORE_CUT = {"time": slice(_CUT)}
_BREAK = _CUT - 5  # the row after which y trends away
_RELATIVE_TOLERANCE = 1e-8
_ABSOLUTE_TOLERANCE = 1e-12
# The methods to which the engine passes read-only arrays.
_METHODS = (
    "calibrate",
    "step",
    "calibrate_block",
    "step_block",
    "step_draws",
    "p_value",
)


def check_component(component: Component, **options: Any) -> None:
    """Check that a component keeps the promises on which the engine relies.

    It is run on simulated data with a break, and must meet all of these: it is a
    frozen dataclass whose settings never change; it does not modify its input; equal
    calls agree; later rows never change earlier output; block size changes nothing;
    a saved and restored run equals an unbroken one; a series does not depend on its
    neighbours in a panel; and ``step`` agrees with ``step_block``.

    Parameters
    ----------
    component : Estimator, Variance, Statistic, Randomiser or Boundary
        An instance.
    **options
        Passed to `pdmonitor.monitor`, such as the ``method`` or ``trend`` to check
        it under, or ``x="x1"`` for one regressor in place of two.

    Raises
    ------
    AssertionError
        Naming the first promise that is broken.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import pdmonitor as pm
    >>> @dataclass(frozen=True)
    ... class AbsoluteResidual(pm.Statistic):
    ...     def calibrate_block(self, sample):
    ...         return {"scale": sample.residual.std(axis=1, keepdims=True)}
    ...
    ...     def step_block(self, state, block):
    ...         return abs(block.residual) / state["scale"]
    >>> pm.testing.check_component(AbsoluteResidual())
    """
    kind = component if isinstance(component, type) else type(component)
    slot = _slot_of(kind)
    call: dict[str, Any] = {
        "y": "y",
        "x": ["x1", "x2"],
        "horizon": _HORIZON,
        "draws": 4,
    }
    if isinstance(component, WagnerWiedBoundary):
        call["method"] = "wagner-wied"
    call |= options
    call[slot] = component
    try:
        check_settings(component, slot)
        _check_runs(component, call)
    except InputError as error:
        raise AssertionError(str(error)) from error
    except ValueError as error:
        if _is_due_to_read_only_input(error, slot, call):
            who = kind.__name__
            if any(isinstance(each, Component) for each in options.values()):
                who += ", or a component that was passed with it,"
            raise AssertionError(f"{who} modifies its input.") from error
        raise


def _slot_of(kind: type) -> str:
    """Return the argument of `monitor` that takes a class of component."""
    for slot, base in BASES.items():
        if issubclass(kind, base):
            return slot
    raise AssertionError(
        f"{kind.__name__} must subclass Estimator, Variance, Statistic, Randomiser "
        "or Boundary."
    )


def _check_runs(component: Component, call: dict[str, Any]) -> None:
    """Run the component in several ways that must agree, and compare the paths."""
    name = type(component).__name__
    settings = copy.deepcopy(describe(component))
    frame = _sample(seed=1)
    other = _sample(seed=2)
    # These promises do not depend on whether the neighbouring components fit.
    with warnings.catch_warnings(action="ignore", category=MismatchedComponentsWarning):
        whole = monitor(frame, start=_M, **call)
        if describe(component) != settings:
            raise AssertionError(
                f"{name} changes its own settings; keep such things in state."
            )
        if not frame.equals(_sample(seed=1)):
            raise AssertionError(f"{name} modifies its input.")
        _check_backtests(name, call, frame, other, whole)
        _check_live_runs(component, call, frame, whole)
        _check_panels(name, call, frame, other)
        if not works_stepwise(component):
            _check_one_row_form(component, call, frame)


def _require_same_paths(
    name: str, fault: str, actual: xr.Dataset, expected: xr.Dataset
) -> None:
    """Raise an error that names a component and its fault, if any path differs."""
    for path in PATHS:
        if path not in expected:
            continue
        is_same = np.allclose(
            actual[path],
            expected[path],
            rtol=_RELATIVE_TOLERANCE,
            atol=_ABSOLUTE_TOLERANCE,
            equal_nan=True,
        )
        if not is_same:
            raise AssertionError(f"{name}: {fault} ({path} differs).")


def _check_backtests(
    name: str,
    call: dict[str, Any],
    frame: pd.DataFrame,
    other: pd.DataFrame,
    whole: xr.Dataset,
) -> None:
    """Check that the result on a frame depends on no earlier call and no later row."""
    monitor(other, start=_M, **call)  # this would disturb any hidden state
    again = monitor(frame, start=_M, **call)
    fault = "equal calls differ, so it has hidden state or chance"
    _require_same_paths(name, fault, again, whole)

    spliced = pd.concat([frame[:_CUT], other[_CUT:]])
    revised = monitor(spliced, start=_M, **call)
    fault = "later rows change earlier output"
    _require_same_paths(name, fault, revised.isel(_BEFORE_CUT), whole.isel(_BEFORE_CUT))


def _check_live_runs(
    component: Component, call: dict[str, Any], frame: pd.DataFrame, whole: xr.Dataset
) -> None:
    """Check that live updates equal the backtest, also with saving between them."""
    name = type(component).__name__

    def run_live(block_size: int, state_file: Path | None = None) -> xr.Dataset:
        live = calibrate(frame[:_M], **call)
        for first_row in range(_M, len(frame), block_size):
            if state_file is not None:
                live.save(state_file)
                live = Monitor.load(state_file, [component])
            live.update(frame[first_row : first_row + block_size])
        return live.result()

    for block_size in (1, 7):
        in_blocks = run_live(block_size)
        _require_same_paths(name, "block size changes the output", in_blocks, whole)

    with tempfile.TemporaryDirectory() as folder:
        resumed = run_live(block_size=9, state_file=Path(folder) / "monitor.npz")
    fault = "a restored run differs from an unbroken one"
    _require_same_paths(name, fault, resumed, whole)


def _check_panels(
    name: str, call: dict[str, Any], frame: pd.DataFrame, other: pd.DataFrame
) -> None:
    """Check that a series in a panel gets the same result as it does alone."""

    def run_series_b(rows: pd.DataFrame) -> xr.Dataset:
        ds = backtest(rows, start=_M, by="series", errors="raise", **call)
        return ds.sel(series="b")

    panel = pd.concat({"a": other, "b": frame}, names=["series"])
    together = run_series_b(panel)
    alone = run_series_b(panel.loc[["b"]])
    _require_same_paths(name, "a series depends on its neighbours", together, alone)

    shorter = run_series_b(panel[:-9])  # "b" now ends before "a" does
    fault = "a series depends on its neighbours' length"
    _require_same_paths(name, fault, shorter.isel(_BEFORE_CUT), alone.isel(_BEFORE_CUT))


def _check_one_row_form(
    component: Component, call: dict[str, Any], frame: pd.DataFrame
) -> None:
    """Check that ``step`` agrees with ``step_block``."""
    without_draws: dict[str, Any] = {**call, "draws": 0}
    blocked = monitor(frame, start=_M, **without_draws)
    # The one-row form reports no p-values, no intercept and no band.
    blocked = blocked.drop_vars(["p_value", "gap"], errors="ignore")
    without_draws[component._slot] = _stepwise_twin(component)
    stepped = monitor(frame, start=_M, **without_draws)
    name = type(component).__name__
    _require_same_paths(name, "step and step_block disagree", stepped, blocked)


def _stepwise_twin(component: Component) -> Component:
    """Return an equal component that the engine will run one row at a time."""
    kind = type(component)
    # The engine uses the one-row methods if a user's class defines them itself. The
    # other module keeps the subclass of a built-in class from counting as built in.
    attributes = {"calibrate": kind.calibrate, "step": kind.step, "__module__": "twin"}
    subclass = type(kind.__name__, (kind,), attributes)
    twin = copy.copy(component)
    object.__setattr__(twin, "__class__", subclass)  # the dataclass is frozen
    return twin


def _is_due_to_read_only_input(
    error: ValueError, slot: str, call: dict[str, Any]
) -> bool:
    """Return whether an error came from writing into the engine's read-only arrays.

    NumPy raises a plain ValueError for that, as it does for many other mistakes. So the
    checks are run again on writable copies, where any other mistake happens again.
    """
    writable_call = {
        name: _with_writable_input(value) if isinstance(value, Component) else value
        for name, value in call.items()
    }
    try:
        _check_runs(writable_call[slot], writable_call)
    except Exception as second_error:
        return _origin(second_error) != _origin(error)
    return True


def _origin(error: Exception) -> tuple[CodeType, int]:
    """Return the function and the line at which an error was raised."""
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    return frame.f_code, line


def _with_writable_input(component: Component) -> Component:
    """Return an equal component whose methods get writable copies of their input."""
    twin = copy.copy(component)
    for name in _METHODS:
        if hasattr(twin, name):
            # The class stays the same, since it decides which methods the engine calls.
            method = functools.partial(_call_on_copies, getattr(twin, name))
            object.__setattr__(twin, name, method)
    return twin


def _call_on_copies(method: Callable[..., Any], *inputs: Any, **options: Any) -> Any:
    return method(*(_writable(value) for value in inputs), **options)


def _writable(value: Any) -> Any:
    """Return an array, a sample or some rows, with any read-only array copied."""
    if isinstance(value, np.ndarray) and not value.flags.writeable:
        return value.copy()
    if isinstance(value, Sample | Observation | SampleBlock | Block):
        fields = dataclasses.fields(value)
        return type(value)(*(_writable(getattr(value, field.name)) for field in fields))
    return value


def _sample(seed: int) -> pd.DataFrame:
    """Return cointegrated data in which y begins to trend shortly before ``_CUT``."""
    n_rows = _M + _HORIZON
    noise = np.random.default_rng(seed).standard_normal((3, n_rows))
    x1, x2 = noise[1:].cumsum(axis=1)
    drift = np.maximum(np.arange(n_rows) - _BREAK, 0)
    y = x1 - x2 + noise[0] + drift
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2})
