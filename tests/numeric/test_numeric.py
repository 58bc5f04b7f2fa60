import numpy as np
import pytest
from scipy import special, stats

from pdmonitor._numeric import streams
from pdmonitor._numeric.binomial import (
    binomial_quantile,
    continuous_quantile,
    fair_quantile,
)
from pdmonitor._numeric.longrun import sixth_root_floor


def test_streams_are_splitmix64():
    # The first outputs of the reference generator from the state 1234567.
    found = streams.derive(
        np.array([1234567], np.uint64), np.arange(1, 4, dtype=np.uint64)
    )
    assert found.tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_one_draw_equals_the_same_draw_in_an_array():
    keys, positions = streams.family("test", 500), np.arange(500, dtype=np.uint64)
    alone = [streams.uniforms(keys[[n]], positions[[n]]).item() for n in range(500)]
    assert streams.uniforms(keys, positions).tolist() == alone


def test_streams_are_uniform_and_unrelated():
    u = streams.uniforms(
        streams.family("test", 300)[:, None], np.arange(300, dtype=np.uint64)
    )
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    for one, other in [(u[1:], u[:-1]), (u[:, 1:], u[:, :-1])]:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / 300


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


def test_sixth_root_at_and_around_exact_powers():
    sizes = [1, 63, 64, 728, 729, 4095, 4096, 10**6 - 1, 10**6]
    assert [sixth_root_floor(m) for m in sizes] == [1, 1, 2, 2, 3, 3, 4, 9, 10]
