import functools
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pdmonitor as pm
from pdmonitor.boundaries import _brownian, _generate
from pdmonitor.boundaries._brownian import brownian_quantile, crossing_probability
from pdmonitor.boundaries._finite_sample import finite_sample_quantile
from tests import oracle
from tests.helpers import CALL


@pytest.mark.parametrize("alpha", [0.25, 0.07, 0.001, 3e-6, 1e-8])
def test_eta_zero_matches_the_series_for_brownian_motion(alpha):
    def tail(c):
        return 4 * sum((-1) ** j * stats.norm.sf((2 * j + 1) * c) for j in range(9))

    exact = optimize.brentq(lambda c: math.log(tail(c) / alpha), 1, 7)
    # A grid of n points lowers the supremum by 0.5826 / sqrt(n).
    assert brownian_quantile(0.0, alpha) == pytest.approx(exact - 0.005826, abs=5e-4)


@pytest.mark.parametrize(
    ("eta", "simulated"), [(0.25, 2.375), (0.45, 2.782), (0.49, 3.081)]
)
def test_five_percent_values_match_a_separate_simulation(eta, simulated):
    # 200,000 paths give a standard error of about 0.004.
    assert brownian_quantile(eta, 0.05) == pytest.approx(simulated, abs=0.012)


@pytest.mark.parametrize(("eta", "alpha"), [(0.33, 0.03), (0.475, 0.002), (0.43, 3e-7)])
def test_interpolated_values_have_their_level(eta, alpha):
    level = crossing_probability(brownian_quantile(eta, alpha), eta)
    assert level == pytest.approx(alpha, rel=0.01)


def test_darling_erdos_value(frame):
    ds = pm.monitor(frame, **CALL, eta=0.5)
    a = math.sqrt(2 * math.log(math.log(60)))
    d = a**2 + 0.5 * math.log(math.log(math.log(60))) - 0.5 * math.log(math.pi)
    c = (d - math.log(-math.log(0.95))) / a
    np.testing.assert_allclose(ds["boundary"][60:], oracle.boundary(c, 60, 60, 0.5))


@pytest.mark.parametrize(
    ("m", "trials", "steps", "eta", "alpha"),
    [
        (80, 80, 60, 0.45, 0.05),
        (25, 25, 75, 0, 0.1),
        (60, 301, 200, 0.25, 0.01),
        (40, 40, 40, 0.5, 0.002),
    ],
)
def test_finite_sample_value_is_the_null_quantile(m, trials, steps, eta, alpha):
    draws = 50_000
    signs = 2 * np.random.default_rng(0).binomial(trials, 0.5, (draws, steps)) - trials
    detector = np.abs(np.cumsum(signs**2 / trials - 1, axis=1)) / math.sqrt(2)
    highest = (detector / oracle.boundary(1, m, steps, eta)).max(axis=1)
    c = finite_sample_quantile(m, trials, steps, eta, alpha)
    error = 3.5 * math.sqrt(alpha / draws)
    assert np.mean(highest >= c) < alpha + error
    assert np.mean(highest >= 0.98 * c) > alpha - error  # the law has atoms


@pytest.mark.parametrize("alpha", [0.05, 1e-4, 1e-8])
def test_finite_sample_value_for_one_step_is_exact(alpha):
    c = finite_sample_quantile(80, 80, 1, 0.45, alpha)
    heads = np.arange(81)
    detector = np.abs((2 * heads - 80) ** 2 / 80 - 1) / math.sqrt(2)
    mass, shape = stats.binom.pmf(heads, 80, 0.5), oracle.boundary(1, 80, 1, 0.45)
    assert mass[detector >= c * shape].sum() <= alpha
    assert mass[detector >= 0.999 * c * shape].sum() > alpha


def test_finite_sample_boundary_uses_the_runs_own_r_and_horizon(frame):
    randomiser = pm.GaussHermiteRandomiser(R=30)
    ds = pm.monitor(
        frame, **CALL, boundary="finite-sample", randomiser=randomiser, horizon=90
    )
    c = finite_sample_quantile(60, 30, 90, 0.45, 0.05)
    np.testing.assert_allclose(ds["boundary"][60:], oracle.boundary(c, 60, 60, 0.45))


def test_the_generator_gives_the_shipped_tables_on_a_small_case(tmp_path, monkeypatch):
    folder = Path(_generate.__file__).parent / "tables"
    monkeypatch.setattr(_generate, "ProcessPoolExecutor", ThreadPoolExecutor)
    monkeypatch.setattr(_generate, "ETAS", (0,))
    monkeypatch.setattr(_generate, "ETAS_NEAR_HALF", ())
    coarse = functools.partial(_brownian.crossing_probability, points=400)
    monkeypatch.setattr(_brownian, "crossing_probability", coarse)
    _generate.main(["brownian", "--folder", str(tmp_path)])
    made, shipped = (pd.read_csv(f / "brownian.csv") for f in (tmp_path, folder))
    # A grid of n points lowers the supremum by 0.5826 / sqrt(n) (Siegmund 1979).
    lowered = shipped.iloc[0, 1:] - 0.5826 * (400**-0.5 - 10_000**-0.5)
    pd.testing.assert_series_equal(made.iloc[0, 1:], lowered, atol=0.003)

    monkeypatch.setattr(_generate, "REPLICATIONS", 2000)
    table = pd.read_csv(folder / "wagner_wied.csv", index_col=[0, 1, 2, 3]).sort_index()
    for row in _generate.wagner_wied_rows((1, 0.5)):
        # The share beyond a 10% quantile has a standard error of 0.0067 here.
        low, high = table.loc[tuple(row[:4]), ["0.15", "0.075"]]
        assert low < float(row[4 + _generate.ALPHAS.index(0.1)]) < high
