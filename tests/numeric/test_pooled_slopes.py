"""The jackknife's slopes and covariance, against their formulas written out."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pdmonitor._numeric.pooling import PanelRows, pooled_slopes


def centred(values, kept):
    return (values - values[..., kept].mean(axis=-1, keepdims=True)) * kept


def pooled(y, x, half):
    """Pool (series, row) y on (regressor, series, row) x, with a constant for each."""
    by_half = centred(x, half == 1) + centred(x, half == 2)
    halves, dates = (np.tile(a, (len(y), 1)) for a in (half, np.arange(len(half))))
    kept = half > 0
    return pooled_slopes(
        PanelRows(centred(y, kept), centred(x, kept), by_half, halves, dates), "c"
    )


def test_the_pooled_covariance_follows_a_change_of_regressors():
    rng, half = np.random.default_rng(0), np.repeat([1, 2], 20)
    x = rng.normal(size=(2, 30, 40))
    y = x[0] * rng.normal(size=(30, 1)) + rng.normal(size=(30, 40))  # unequal slopes
    mix = np.array([[1.0, 3.0], [0.5, 2.0]])
    plain, mixed = pooled(y, x, half), pooled(y, np.tensordot(mix, x, 1), half)
    np.testing.assert_allclose(mix.T @ mixed.slopes, plain.slopes)
    np.testing.assert_allclose(mix.T @ mixed.covariance @ mix, plain.covariance)


def test_the_pooled_variance_takes_no_shock_from_across_a_hole():
    rng, half = np.random.default_rng(0), np.repeat([1, 0, 1, 2], [10, 5, 10, 20])
    x = rng.normal(size=45).cumsum()
    y, kept = x + lfilter([1], [1, -0.6], rng.normal(size=45)), half > 0
    whole, first, second = (
        centred(x, rows) / (centred(x, rows) ** 2).sum()
        for rows in (kept, half == 1, half == 2)
    )
    a = 2 * whole - (first + second) / 2
    e = centred(y - (a @ y) * x, kept)
    now = np.r_[1:10, 16:45]
    rho = e[now] @ e[now - 1] / (e[now - 1] @ e[now - 1])
    rho += (1 + 3 * rho) / len(now)
    lags = np.abs(np.subtract.outer(np.arange(45), np.arange(45)))
    omega = np.var(e[now] - rho * e[now - 1], ddof=1) * rho**lags / (1 - rho**2)
    expected = a @ omega @ a + ((a - whole) @ y / 2) ** 2
    found = pooled(y[None], x[None, None], half)
    assert found.covariance.item() == pytest.approx(expected)


def test_a_half_with_little_variation_still_enters_the_jackknife():
    rng, half = np.random.default_rng(0), np.repeat([1, 2], 20)
    x = rng.normal(size=(3, 40)) * np.where(half == 1, 0.1, 1)
    y = x + rng.normal(size=(3, 40))
    whole, first, second = (
        np.vdot(centred(x, rows), y) / np.vdot(centred(x, rows), x)
        for rows in (half > 0, half == 1, half == 2)
    )
    found = pooled(y, x[None], half).slopes.item()
    assert found == pytest.approx(2 * whole - (first + second) / 2)
