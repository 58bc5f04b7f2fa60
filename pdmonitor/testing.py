"""A conformance check for built-in and user-written components."""

import copy
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.errors import InputError, MismatchedComponentsWarning
from pdmonitor._core.adapters import works_stepwise
from pdmonitor._core.contract import BASES, Component, check_settings
from pdmonitor._driver.results import PATHS
from pdmonitor._live.calibration import calibrate
from pdmonitor._live.monitor import Monitor
from pdmonitor._run.calls import backtest, monitor
from pdmonitor._run.configuration import describe
from pdmonitor.boundaries import WagnerWiedBoundary

__all__ = ["check_component"]

_M, _HORIZON = 60, 40
_CUT = 77  # output before this row must not depend on the rows from it on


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
    slot = next((slot for slot, base in BASES.items() if issubclass(kind, base)), None)
    if slot is None:
        raise AssertionError(
            f"{kind.__name__} must subclass Estimator, Variance, Statistic, Randomiser "
            "or Boundary."
        )
    call: dict[str, Any] = {
        "y": "y",
        "x": ["x1", "x2"],
        "horizon": _HORIZON,
        "draws": 4,
    }
    if isinstance(component, WagnerWiedBoundary):
        call["method"] = "wagner-wied"
    call |= {**options, slot: component}
    try:
        check_settings(component, slot)
        settings = copy.deepcopy(describe(component))
        # These promises do not depend on whether the neighbouring components fit.
        with warnings.catch_warnings(
            action="ignore", category=MismatchedComponentsWarning
        ):
            _check_runs(component, call, settings)
    except ValueError as error:
        if "read-only" in str(error):
            raise AssertionError(f"{kind.__name__} modifies its input.") from error
        if isinstance(error, InputError):
            raise AssertionError(str(error)) from error
        raise


def _check_runs(component: Component, call: dict[str, Any], settings: Any) -> None:
    """Run the component in several ways that must agree, and compare the paths."""
    name = type(component).__name__

    def require(promise: str, found: xr.Dataset, expected: xr.Dataset) -> None:
        for path in (path for path in PATHS if path in expected):
            if not np.allclose(
                found[path], expected[path], 1e-8, 1e-12, equal_nan=True
            ):
                raise AssertionError(f"{name}: {promise} ({path} differs).")

    frame, other = _sample(1), _sample(2)
    whole = monitor(frame, start=_M, **call)
    if describe(component) != settings:
        raise AssertionError(
            f"{name} changes its own settings; keep such things in state."
        )
    if not frame.equals(_sample(1)):
        raise AssertionError(f"{name} modifies its input.")
    monitor(other, start=_M, **call)
    again = monitor(frame, start=_M, **call)
    require("equal calls differ, so it has hidden state or chance", again, whole)

    early = {"time": slice(_CUT)}
    revised = monitor(pd.concat([frame[:_CUT], other[_CUT:]]), start=_M, **call)
    require("later rows change earlier output", revised.isel(early), whole.isel(early))

    def run_live(size: int, before_update: Callable[[Monitor], Monitor]) -> xr.Dataset:
        live = calibrate(frame[:_M], **call)
        for first in range(_M, len(frame), size):
            live = before_update(live)
            live.update(frame[first : first + size])
        return live.result()

    for size in (1, 7):
        in_blocks = run_live(size, lambda live: live)
        require("block size changes the output", in_blocks, whole)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "monitor.npz"

        def restored(live: Monitor) -> Monitor:
            live.save(path)
            return Monitor.load(path, [component])

        resumed = run_live(9, restored)
        require("a restored run differs from an unbroken one", resumed, whole)

    panel = pd.concat({"a": other, "b": frame}, names=["series"])
    together = backtest(panel, start=_M, by="series", errors="raise", **call)
    alone = backtest(panel.loc[["b"]], start=_M, by="series", errors="raise", **call)
    require("a series depends on its neighbours", together.sel(series=["b"]), alone)
    ragged = backtest(panel[:-9], start=_M, by="series", errors="raise", **call)
    found, expected = (each.sel(series="b").isel(early) for each in (ragged, alone))
    require("a series depends on its neighbours' length", found, expected)

    if not works_stepwise(component):
        without_draws: dict[str, Any] = {**call, "draws": 0}
        # The one-row form reports no p-values, no intercept and no band.
        blocked = monitor(frame, start=_M, **without_draws).drop_vars(
            ["p_value", "gap"], errors="ignore"
        )
        without_draws[component._slot] = _stepwise_twin(component)
        stepped = monitor(frame, start=_M, **without_draws)
        require("step and step_block disagree", stepped, blocked)


def _stepwise_twin(component: Component) -> Component:
    """Return an equal component that the engine will run one row at a time."""
    kind = type(component)
    methods = {"calibrate": kind.calibrate, "step": kind.step, "__module__": "twin"}
    twin = copy.copy(component)
    object.__setattr__(twin, "__class__", type(kind.__name__, (kind,), methods))
    return twin


def _sample(seed: int) -> pd.DataFrame:
    """Return cointegrated data in which y begins to trend shortly before ``_CUT``."""
    n = _M + _HORIZON
    noise = np.random.default_rng(seed).standard_normal((3, n))
    x1, x2 = noise[1:].cumsum(axis=1)
    y = x1 - x2 + noise[0] + np.maximum(np.arange(n) - _CUT + 5, 0)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2})
