"""Seeded checks of what must hold on any data."""

import numpy as np
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._core import engine
from tests.helpers import CALL, METHODS, assert_same_paths, make_frame

SEEDS = range(6)
ALL_PATHS = ("residual", "statistic", "detector", "boundary", "alarm_probability")


def random_call(seed, method):
    rng = np.random.default_rng(seed)
    call = CALL | {"trend": ["n", "c", "ct"][seed % 3], "seed": seed, "method": method}
    if method == "randomised":
        call["estimator"] = ["recursive", "fixed", "expanding"][seed // 2]
        call["variance"] = pm.KernelVariance(
            str(rng.choice(["bartlett", "parzen", "quadratic-spectral"])),
            str(rng.choice(["paper", "andrews", "newey-west"])),
        )
    if method == "wagner-wied":
        call["estimator"] = ["im", "fm", "dols"][seed // 2]
    return make_frame(seed, size=rng.uniform(0, 2)), call, rng


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_no_look_ahead(seed, method):
    frame, call, rng = random_call(seed, method)
    cut = rng.integers(61, 119)
    whole = pm.monitor(frame, **call, horizon=60).isel(time=slice(cut))
    assert_same_paths(
        pm.monitor(frame[:cut], **call, horizon=60), whole, 1e-12, ALL_PATHS
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_block_size_changes_nothing(seed, method, monkeypatch):
    frame, call, _ = random_call(seed, method)
    whole = pm.monitor(frame, **call)
    for cells in (1, 7 * 20):
        monkeypatch.setattr(engine, "BLOCK_CELLS", cells)
        xr.testing.assert_identical(pm.monitor(frame, **call), whole)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"wagner-wied"}))
@pytest.mark.parametrize("seed", SEEDS)
def test_units_do_not_matter(seed, method):
    frame, call, rng = random_call(seed, method)
    expected = pm.monitor(frame, **call)
    for units in (
        10.0 ** rng.uniform(-8, 12, 3),
        [1e12, 1e-8, 1e12],
        [1e-8, 1e12, 1e-8],
    ):
        found = pm.monitor(frame * units, **call)
        assert_same_paths(found, expected, 1e-7, ALL_PATHS[1:])
        scaled = expected["beta"] * units[0] / np.array(units[1:])
        np.testing.assert_allclose(found["beta"], scaled, rtol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unit", [1e-8, 1e12])
def test_a_common_unit_does_not_matter_to_wagner_wied(seed, unit):
    frame, call, _ = random_call(seed, "wagner-wied")
    found, expected = pm.monitor(frame * unit, **call), pm.monitor(frame, **call)
    assert_same_paths(found, expected, 1e-7, ALL_PATHS[1:])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_regressor_order_does_not_matter(seed, method):
    frame, call, _ = random_call(seed, method)
    expected, found = (
        pm.monitor(frame, **call),
        pm.monitor(frame, **call | {"x": ["b", "a"]}),
    )
    assert_same_paths(found, expected, 1e-8, ALL_PATHS)
    np.testing.assert_allclose(
        found["beta"].sel(regressor=["a", "b"]), expected["beta"]
    )
