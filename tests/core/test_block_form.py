"""Components that a user writes for many series and rows at once."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._core.contract import Component
from pdmonitor._run.presets import BUILT_IN
from tests import custom
from tests.helpers import CALL, any_mixture, assert_same_paths

PANEL = CALL | {"by": "state", "time": "quarter"}


@dataclass(frozen=True)
class RollingSquares(pm.Statistic):
    """The block form of custom.RollingSquares."""

    def calibrate_block(self, sample):
        recent = np.zeros((len(sample.y), 3))
        return {"recent": recent, "scale": sample.long_run_variance[:, None]}

    def step_block(self, state, block):
        squares = np.hstack([state["recent"], block.residual**2])
        state["recent"][:] = squares[:, -3:]  # writing into the state is allowed
        windows = np.lib.stride_tricks.sliding_window_view(squares, 4, axis=1)
        return windows.sum(axis=2) / state["scale"]


@dataclass(frozen=True)
class Noisy(pm.Randomiser):
    def step_block(self, state, block):
        return block.statistic[..., None] + 60 * block.uniforms()[0]


@dataclass(frozen=True)
class Chebyshev(pm.Boundary):
    alpha: float = 0.05

    def step_block(self, state, block):
        return self.alpha**-0.5

    def p_value(self, state, peak):
        return 1 / np.maximum(peak, 1) ** 2


@pytest.mark.parametrize(
    "component", [custom.Root(), RollingSquares(), Noisy(), Chebyshev()]
)
def test_they_conform(component):
    pm.testing.check_component(component)


def test_both_forms_give_the_same_in_panels_and_bootstraps(panel):
    call = PANEL | {"method": "calibrated", "boundary": pm.BootstrapBoundary(0.1, 19)}
    found, expected = (
        pm.backtest(panel, **call, statistic=statistic)
        for statistic in (RollingSquares(), custom.RollingSquares())
    )
    assert_same_paths(found, expected)


@any_mixture
def test_a_one_line_boundary_and_a_users_p_values(frame):
    ds = pm.monitor(frame, **CALL, boundary=custom.Root())
    np.testing.assert_array_equal(ds["boundary"][60:], 40 + np.sqrt(np.arange(1, 61)))
    ds = pm.monitor(frame, **CALL, boundary=Chebyshev(), randomiser="none")
    peak = np.maximum.accumulate(np.maximum(ds["detector"][60:].to_numpy(), 1))
    np.testing.assert_allclose(ds["p_value"][60:], peak**-2)


def test_a_block_randomiser_gets_uniform_draws(frame):
    call = CALL | {"draws": 4000, "end": "1995Q2"}
    ds = pm.monitor(frame, **call, randomiser=Noisy(), boundary=custom.Flat(45))
    np.testing.assert_allclose(
        ds["alarm_probability"][60:], [1 / 4, 7 / 16], atol=0.025
    )


@pytest.mark.parametrize("kind", BUILT_IN.values())
@any_mixture
def test_built_ins_use_the_public_contract(frame, kind):
    assert (kind.calibrate, kind.step) == (Component.calibrate, Component.step)
    assert kind is getattr(getattr(pm, kind.__module__.split(".")[1]), kind.__name__)
    # A user's copy of the class gets none of the trust that a built-in one has.
    twin = type("Twin", (kind,), {"__module__": __name__})
    call = CALL | {"method": "wagner-wied"} if kind is pm.WagnerWiedBoundary else CALL
    found, expected = (
        pm.monitor(frame, **call, **{kind._slot: each()}) for each in (twin, kind)
    )
    # The sentence on a mismatch names the class.
    xr.testing.assert_equal(
        *(each.drop_vars("mismatch", errors="ignore") for each in (found, expected))
    )


@dataclass(frozen=True)
class Faulty(pm.Statistic):
    fault: str

    def calibrate_block(self, sample):
        return {"weights": np.ones(7)} if self.fault == "state" else {}

    def step_block(self, state, block):
        if self.fault == "input":
            block.residual[:] = 0
        return {
            "shape": np.ones((3, 1, 2)),
            "nan": np.where(block.k > 4, np.nan, 1.0),
            "memory": block.residual.cumsum(axis=1),
            "neighbours": block.residual - block.residual.mean(axis=0),
        }.get(self.fault, 1.0)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("state", "first axis"),
        ("input", "modifies"),
        ("shape", r"step_block.*\(3, 1, 2\)"),
        ("nan", r"NaN.*step 5\b"),
        ("memory", "block size"),
        ("neighbours", "neighbours"),
    ],
)
def test_faults_are_caught(fault, message):
    with pytest.raises(AssertionError, match=message):
        pm.testing.check_component(Faulty(fault))


def test_two_forms_that_disagree_are_caught():
    @dataclass(frozen=True)
    class Both(pm.Boundary):
        def step(self, state, observation):
            return 1.0

        def step_block(self, state, block):
            return 2.0

    with pytest.raises(AssertionError, match="step_block disagree"):
        pm.testing.check_component(Both())
