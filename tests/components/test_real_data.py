"""A small, seeded version of examples/real_data.py."""

import importlib
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.stattools import coint

from tests.helpers import ROOT, shared_path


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


def literal_rules(y, x, m, margin):
    """Apply the rules of thumb one row at a time, with statsmodels' test."""
    slope, constant = np.polyfit(x[:m], y[:m], 1)
    gap = y - slope * x - constant
    z = np.abs(gap) / np.sqrt(np.mean(gap[:m] ** 2))
    rules = [
        lambda i: z[i] > 3,
        lambda i: i >= m + 4 and all(z[i - 4 : i + 1] > 4),
        lambda i: (
            (i - m) % 5 == 4
            and coint(y[i - 249 : i + 1], x[i - 249 : i + 1], maxlag=0, autolag=None)[0]
            > -3.36
        ),
    ]
    rows = [i for i in range(m, len(y)) if abs(np.median(gap[i - 4 : i + 1])) >= margin]
    return [next(filter(rule, rows), np.nan) for rule in rules]


@pytest.mark.parametrize("margin", [0, 6])
@pytest.mark.parametrize("seed", range(4))
def test_the_rules_of_thumb_equal_their_literal_form(example, seed, margin):
    rng = np.random.default_rng(seed)
    x, e = rng.normal(size=500).cumsum(), rng.normal(size=500)
    e[350:] = e[350:].cumsum() * (seed > 0)
    df = pd.concat({0: pd.DataFrame({"y": x + e, "x": x})}, names=["window", "row"])
    found = example.rule_alarms(df, 300, margin).loc[0]
    np.testing.assert_array_equal(found, literal_rules(x + e, x, 300, margin))
    assert seed == 0 or found.notna().any()


def test_an_alarm_before_the_break_finds_nothing(example, monkeypatch):
    def run_windows(df, start=example.M, **_):
        first = start + example.BREAK_STEP - 1
        rows = [first - 1, first, first + 60, np.nan]
        alarms = xr.DataArray(rows, {"window": range(4)})
        return {"alarm_time": alarms if start > example.M else alarms.expand_dims("a")}

    monkeypatch.setattr(example, "run_windows", run_windows)
    rates = example.log_rates()[example.HELD_OUT]
    assert example.settings(rates, 4, 0).iloc[0].tolist() == [0.75, 0.25]
    tables = example.shocks(rates, 4, 0).values()
    assert [each.loc[0.9, "shift"].item() for each in tables] == [0.75, 0.5, 30]


def test_the_band_on_the_real_pairs_that_it_was_not_tuned_on(example):
    pairs = importlib.import_module("pairs")
    table = pd.read_csv(shared_path("data/pairs.csv.gz"), index_col=0)
    held_out = pairs.pairs_of(table)[pairs.HALVES["held-out"]]
    years = pairs.Years(pairs.years(np.log(table), held_out))
    found = pairs.measures(years, method="band")
    assert found["quiet"] <= 0.02
    least = {"broken": 0.99, "in time": 0.72, "injected": 0.88, "stayed": 0.83}
    assert [name for name in least if found[name] < least[name]] == []
