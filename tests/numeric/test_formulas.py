"""Statistical formulas against literal oracles, where a slip would pass other tests."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import pdmonitor as pm
from pdmonitor._numeric import survey
from pdmonitor._numeric.pooling import PanelRows, pooled_slopes
from pdmonitor._run.corrections import lapse
from tests.helpers import prices

CALL = {"y": "y", "x": "x", "start": 100, "by": "series"}


def panel_of(shifts):
    frames = {n: prices(n + 1, shift) for n, shift in enumerate(shifts)}
    return pd.concat(frames, names=["series"])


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


def test_a_series_that_carries_the_pooled_slope_is_named():
    df = panel_of([0] * 4)
    df.loc[(2, 50), "x"] += 200
    squares = df["x"].unstack().iloc[:, :100].var(axis=1)
    ds = pm.backtest(df, **CALL, beta="pooled", draws=0)
    words = f"2 has {squares[2] / squares.sum():.0%} of the weight"
    assert words in ds["pooled_from"][0].item()


def test_forgetting_a_row_behind_only_the_later_slope_pools_again():
    df, call = panel_of([0] * 3), CALL | {"start": {0: 80, 1: 100, 2: 100}}
    call |= {"beta": "pooled", "draws": 0}
    df.loc[(1, 90), "x"] += 200
    live = pm.calibrate(df, **call)
    live.forget(90, 1)
    with pytest.warns(pm.SkippedPeriodsWarning):
        ds = pm.backtest(df.drop((1, 90)), **call)
    np.testing.assert_allclose(live.result()["beta"], ds["beta"])


@pytest.mark.parametrize(
    ("options", "least", "verdict"),
    [
        ({"replications": 99}, 1 / 100, "undecided"),
        ({"replications": 99, "alpha": 0.1}, 1 / 100, "broken"),
        ({"alpha": 0.005}, 1 / 2000, "broken"),
        ({"alpha": 0.005}, 1 / 1000, "no evidence"),
        ({"method": "wagner-wied", "alpha": 0.005}, 0.001, "undecided"),
        ({"method": "wagner-wied", "alpha": 0.005}, 0.0011, "no evidence"),
    ],
)
def test_the_verdict_is_undecided_only_on_the_floor(options, least, verdict):
    call = CALL | {"method": "calibrated", "keep": "summary", "end": 110} | options
    ds = pm.backtest(panel_of([0] * 6), **call)
    ds["final_p_value"][:] = [least, 1, 1, 1, 1, 1]
    (row,) = ds.cointmon.panel_test().itertuples()
    assert (row.verdict, row.alpha) == (verdict, options.get("alpha", 0.05))


def test_a_corrected_panel_is_judged_at_the_level_that_was_asked_for():
    call = CALL | {"method": "wagner-wied", "correction": "bonferroni"}
    ds = pm.backtest(panel_of([0] * 4), **call, alpha=0.1)
    assert ds.cointmon.panel_test()["alpha"].item() == 0.1


@pytest.mark.parametrize(
    ("correction", "level"), [("bonferroni", 0.005), ("sidak", 1 - 0.95**0.1)]
)
def test_one_more_series_is_enough_for_a_correction_to_lapse(correction, level):
    assert not lapse(correction, 0.05, level, 10)
    assert f"so {11 * level:.2g} false alarms" in lapse(correction, 0.05, level, 11)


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


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beta": "pooled"},
        {"exclude": ["60..89"]},
        {"calibration": "auto"},
        {"margin": {0: 0.1, 1: 8}},
    ],
)
def test_a_live_monitor_gives_the_backtests_detectable_shift(options):
    df, call = panel_of([0, 0]), CALL | {"method": "calibrated", "horizon": 100}
    df.loc[[(1, 20), (1, 45)], "y"] += 25
    live = pm.calibrate(df, **call, **options)
    summary = pm.backtest(df, **call, **options).cointmon.summary()
    np.testing.assert_allclose(
        live.status()["detectable_shift"], summary["detectable_shift"], rtol=1e-9
    )


def test_after_a_split_a_gap_is_followed_in_the_new_units():
    df = prices(shift=15)
    df.loc[180:, "y"] += 25
    call = {"method": "calibrated", "horizon": 100, "revisions": "restate"}
    live = pm.calibrate(df[:170], "y", "x", start=100, **call)
    live.acknowledge()
    events = live.update(df * [0.01, 1])
    assert [e.change for e in events if e.kind == "moved"] == ["widened"]
