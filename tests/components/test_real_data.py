"""A small, seeded version of examples/real_data.py."""

import importlib
import math

import pytest

from tests.helpers import ROOT


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module("real_data")


def test_the_calibrated_method_dates_the_end_of_each_peg(example):
    delays = example.pegs(example.log_rates())
    # The other two methods' figures are those of a separate study of these data.
    assert delays["randomised"].fillna(-1).tolist() == [35, -1, 101, 0]
    assert delays["wagner-wied"].fillna(-1).tolist() == [15, -1, 64, 3]
    assert delays["calibrated"].between(0, [3, 75, 14, 3]).all()


@pytest.mark.parametrize(
    ("rho", "case", "low", "high"),
    [(0.9, "stable", 0, 0.07), (0.95, "noise", 0, 0.08), (0.9, "shift", 0.82, 1)],
)
def test_size_and_power_with_real_shocks(example, rho, case, low, high):
    rates, count = example.log_rates()[example.HELD_OUT], 150
    df = example.real_shocks(rates, rho, case, count, seed=0)
    share = example.run_windows(df, method="calibrated")["alarmed"].mean()
    error = math.sqrt((low or high) * (1 - (low or high)) / count)
    assert low - 2 * error <= share <= high + 2 * error
