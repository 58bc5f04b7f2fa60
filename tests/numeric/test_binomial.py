"""The fast binomial quantiles, against SciPy's."""

import numpy as np
import pytest
from scipy import special, stats

from pdmonitor._numeric.binomial import (
    binomial_quantile,
    continuous_quantile,
    fair_quantile,
)


@pytest.mark.parametrize("most", [1, 7, 25, 100, 5000, 10**7])
@pytest.mark.parametrize("size", [1, 4000])
def test_binomial_quantile_equals_scipy(most, size):
    rng = np.random.default_rng(most)
    for _ in range(1 if size > 1 else 100):
        u, trials = rng.random(size), rng.integers(0, most + 1, size).astype(float)
        skewed = rng.random(size) ** 6
        for p in (skewed, 1 - skewed, 0.5):
            for n in (trials, float(most)):
                np.testing.assert_array_equal(
                    binomial_quantile(u, n, p), stats.binom.ppf(u, n, p)
                )


@pytest.mark.parametrize("most", [1, 25, 128, 1023, 1024])
def test_fair_quantile_equals_scipy(most):
    rng = np.random.default_rng(most)
    u, trials = (
        rng.random((1, 5000)),
        rng.integers(0, most + 1, (3, 5000)).astype(float),
    )
    tail = rng.random(100) * np.geomspace(1e-9, 1e-3, 100)
    u[0, :200] = np.r_[tail, 1 - tail]
    np.testing.assert_array_equal(
        fair_quantile(u, trials, most), stats.binom.ppf(u, trials, 0.5)
    )


def test_binomial_quantile_at_the_extremes():
    u = np.array([2.0**-53, 0.5, 1 - 2.0**-53])
    assert binomial_quantile(u, 50.0, 0.0).tolist() == [0, 0, 0]
    assert binomial_quantile(u, 50.0, 1.0).tolist() == [50, 50, 50]
    assert binomial_quantile(u, 10.0, 0.5).tolist() == [0, 5, 10]


@pytest.mark.parametrize("n", [8, 12, 25, 100, 10**3, 10**5, 10**7])
def test_the_expansion_stays_within_its_error_bound(n):
    rare = np.geomspace(4 / n, 0.5, 25)
    for p in np.r_[rare, 1 - rare]:
        spread = np.sqrt(n * p * (1 - p)) * np.linspace(-9, 12, 100)
        k = np.unique(np.clip(np.round(n * p + spread), 1, n))
        low, high = stats.binom.cdf(k - 1, n, p), stats.binom.sf(k - 1, n, p)
        z = np.where(low < 0.5, special.ndtri(low), -special.ndtri(high))
        reachable = np.abs(z) < 8.3
        root, error = continuous_quantile(z[reachable], n, p)
        assert (np.abs(root - k[reachable]) < error).all()
