"""The rules that survey a calibration, against their formulas written out."""

import numpy as np
import pytest
from scipy.signal import lfilter

from pdmonitor._numeric import survey


def test_the_effective_rows_count_only_neighbours_that_are_both_kept():
    e = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=200))
    kept = np.arange(200) % 5 > 0
    n, products = 160, (e[1:] * e[:-1])[kept[1:] & kept[:-1]]
    rho = products.mean() * (n - 1) / (e[kept] @ e[kept])
    rho += (2 + 4 * rho) / n
    rho += 2 * np.sqrt((1 - rho**2) / n)
    found = survey._effective_rows(e[None], kept[None], 2).item()
    assert found == pytest.approx(n * (1 - rho) / (1 + rho))


def test_the_slow_share_is_the_variance_of_eight_block_means():
    e = np.random.default_rng(0).normal(size=(3, 80))
    expected = (e.reshape(3, 8, 10).mean(axis=2) ** 2).mean(axis=1) / (e**2).mean(1)
    np.testing.assert_allclose(survey._slow_share(e), expected)


def test_seasons_count_from_an_f_ratio_of_five():
    seasons = np.tile(np.arange(120) % 4, (40, 1))
    e = np.random.default_rng(0).normal(size=(40, 120))
    e += np.linspace(0, 2, 40)[:, None] * (seasons == 0)
    share = e.reshape(40, 30, 4).mean(axis=1).var(axis=1) / (e**2).mean(axis=1)
    is_clear = (share / 5) / ((1 - share) / 116) > 5
    assert 10 < is_clear.sum() < 30
    np.testing.assert_allclose(survey.seasonal_share(e, seasons, 4), share * is_clear)


def test_the_costlier_spell_is_set_aside_if_there_is_room_for_one():
    y = np.random.default_rng(0).normal(size=200)
    y[20:30] += 10
    y[40:50] += 30
    x, room = np.empty((1, 0, 200)), np.array([15.0])
    spells = survey.survey(y[None], x, "c", room, try_trend=False).spells
    assert np.flatnonzero(spells).tolist() == list(range(40, 50))
