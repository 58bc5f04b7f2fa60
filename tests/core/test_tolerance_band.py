"""The gap, and the margin and direction that gate a crossing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr

import pdmonitor as pm
from pdmonitor._core.tolerance_band import ToleranceBand
from tests import custom
from tests.helpers import (
    CALL,
    METHODS,
    ROOT,
    findings,
    make_frame,
    prices,
    shared_path,
    status_kinds,
)

DAILY = {"y": "y", "x": "x", "start": 100, "horizon": 100}


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
@pytest.mark.parametrize(
    "estimator", ["ols", "expanding", "robust", "im", "fm", "dols", custom.Spread()]
)
def test_the_gap_is_y_less_the_reported_line(frame, estimator, trend):
    ds = pm.monitor(frame, **CALL, estimator=estimator, trend=trend)
    line = frame[["a", "b"]].to_numpy() @ ds["beta"].to_numpy()
    line += ds["intercept"].item() + ds["trend_slope"].item() * np.arange(1, 121)
    np.testing.assert_allclose(ds["gap"], frame["y"] - line, atol=1e-9)
    assert ds["last_gap"] == ds["gap"][-1]
    assert ds["gap_at_alarm"] == ds["gap"].sel(time=ds["alarm_time"])


def test_leads_do_not_move_the_intercept():
    df = prices().assign(y=lambda d: d["y"] + 5.0 * d.index)
    ds = pm.monitor(df, **DAILY, trend="ct", estimator=pm.DOLS(3, 1), draws=0)
    assert abs(ds["gap"][:100].mean()) < 0.2  # three rows of the trend would be 15


def test_the_gap_leaves_out_the_seasons(frame):
    frame["y"] += np.tile([5, -3, 0, 9], 30)
    dummies = pd.get_dummies(frame.index.quarter, dtype=float).to_numpy()
    terms = np.column_stack([frame[["a", "b"]], dummies])
    fitted = sm.OLS(frame["y"][:60], terms[:60]).fit().predict(terms)
    ds = pm.monitor(frame, **CALL, seasonal=True)
    np.testing.assert_allclose(ds["gap"], frame["y"] - fitted, atol=1e-9)


def test_the_gap_follows_each_episodes_line():
    df = prices(shift=12, n=400, at=215)
    policy = {"method": "calibrated", "horizon": 50, "renew": 100, "restart": 60}
    ds = pm.backtest(df, "y", "x", 100, **policy)
    assert ds.sizes["episode"] > 4
    for n in range(ds.sizes["episode"]):
        own = ds.isel(episode=n)
        start, end, m = (int(own[f"episode_{k}"]) for k in ("start", "end", "m"))
        slope, level = np.polyfit(
            df["x"][start - m : start], df["y"][start - m : start], 1
        )
        expected = (df["y"] - level - slope * df["x"])[start : end + 1]
        np.testing.assert_allclose(ds["gap"][start : end + 1], expected, atol=1e-8)
        assert own["episode_intercept"] == pytest.approx(level)
    (alarm,) = ds.cointmon.alarms().itertuples()
    assert alarm.gap == ds["gap"][alarm.alarm_time] == ds["gap_at_alarm"]
    short = pm.backtest(df, "y", "x", 100, **policy, keep="summary")
    assert short.cointmon.alarms()["gap"].item() == alarm.gap
    assert short["last_gap"] == ds["gap"][-1]


def test_the_report_gives_the_gap_in_words():
    oil = pm.datasets.crude()
    ds = pm.monitor(oil, "WTI", "Brent", "2005-01")
    slope, level = np.polyfit(oil["Brent"][:212], oil["WTI"][:212], 1)
    gap = oil["WTI"] - level - slope * oil["Brent"]
    size, scale = -gap["2011-06"], gap[:212].std(ddof=0)
    words = (
        f"WTI was {size:.3g} below its line ({size / scale:.0f} standard deviations)"
    )
    assert words in ds.cointmon.report()
    (event,) = [
        e for e in pm.replay(oil, "WTI", "Brent", "2005-01") if e.kind == "alarm"
    ]
    assert event.gap == pytest.approx(-size)


def literal_alarm(ds, lines, margin, direction):
    """Return the first row that crosses while y is outside every line's margin."""
    sides = {"both": (1, -1), "above": (1,), "below": (-1,)}[direction]
    for row in np.flatnonzero(ds["detector"] >= ds["boundary"]):
        if all(
            any(
                side * np.median(gap[row - 4 : row + 1]) > margin
                and side * gap[row] > 0
                for side in sides
            )
            for gap in lines
        ):
            return row
    return np.nan


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_alarms_p_values_and_probabilities_follow_the_rule(method, seed):
    df = prices(seed)
    df["y"] += (-1) ** seed * np.interp(df.index, [100, 120, 150, 200], [0, 9, 9, -14])
    sweeps = {"margin": [0.5, 8, 11, 50], "direction": ["both", "above", "below"]}
    ds = pm.monitor(df, **DAILY, method=method, **sweeps, draws=40)
    plain = pm.monitor(df, **DAILY, method=method, draws=40)
    ols = df["y"] - np.polyval(np.polyfit(df["x"][:100], df["y"][:100], 1), df["x"])
    for margin in sweeps["margin"]:
        for direction in sweeps["direction"]:
            own = ds.sel(margin=margin, direction=direction)
            lines = plain["gap"].to_numpy(), ols.to_numpy()
            expected = literal_alarm(plain, lines, margin, direction)
            np.testing.assert_equal(own["alarm_time"].item(), expected)
            np.testing.assert_equal(
                own["crossing_time"].item(), plain["alarm_time"].item()
            )
            assert (own["alarm_probability"] <= plain["alarm_probability"])[100:].all()
            if method != "randomised":
                assert ((own["p_value"] <= 0.05) == own["alarm"]).all()
    assert not ds["final_alarm_probability"].sel(margin=50).any()
    alone = pm.monitor(
        df, **DAILY, method=method, margin=8, direction="below", draws=40
    )
    xr.testing.assert_equal(ds.sel(margin=8, direction="below", drop=True), alone)


def test_two_bad_prices_do_not_open_the_margin():
    df = prices(shift=2, at=110)
    call = DAILY | {"method": "wagner-wied", "margin": 6}
    df.loc[[180, 181], "y"] += 500
    ds = pm.monitor(df, **call)
    assert ds["status"] == "stable"
    assert ds["crossing_time"] < 180
    assert findings(ds)["held-back"].text in ds.cointmon.summary()["note"].item()
    df.loc[182, "y"] += 500
    assert pm.monitor(df, **call)["alarm_time"] == 182


def test_a_sudden_fall_is_not_above():
    for seed in range(12):
        df = prices(seed, shift=-40, at=105)
        ds = pm.monitor(df, **DAILY, method="calibrated", direction="above")
        assert not ds["alarm_time"] >= 105


@pytest.mark.parametrize("method", METHODS)
def test_live_use_with_a_margin_equals_the_backtest(method, tmp_path):
    df = prices().assign(y=lambda d: d["y"] + 0.3 * np.maximum(d.index - 110, 0))
    options = {"method": method, "margin": 20, "direction": "above", "draws": 30}
    live, held = pm.calibrate(df[:100], **DAILY, **options), 0
    for first in range(100, 200, 3):
        live.save(tmp_path / "s.npz")
        live = pm.Monitor.load(tmp_path / "s.npz")
        live.update(df[first : first + 3])
        held += "held-back" in status_kinds(live)
    ds = pm.monitor(df, **DAILY, **options)
    xr.testing.assert_equal(live.result(), ds)
    assert held
    assert live.status()["gap"].item() == ds["last_gap"]
    assert live.alarms()["gap"].item() == ds["gap_at_alarm"] > 19
    live.check_settings(margin=20.0, direction="above")
    with pytest.raises(pm.InputError, match=r"margin=2\b"):
        live.check_settings(margin=2)


def test_power_and_the_detectable_shift_agree_with_the_margin():
    df, call = prices(), DAILY | {"method": "calibrated"}
    ds = pm.monitor(df, **call, margin=8)
    shift = (
        ds.cointmon.summary()["detectable_shift"].item() / ds["residual_scale"].item()
    )
    assert shift * ds["residual_scale"] >= 8
    sizes = [5, 0.8 * shift, shift]
    curves = pm.power(df, **call, margin=8, direction=["above", "below"], sizes=sizes)
    for small, just_under, just_over in curves["power"].sel(kind="shift").to_numpy():
        assert small < 0.02
        assert just_under < 0.8 < just_over
    assert not curves["false_alarm_rate"].any()


def test_the_plot_draws_the_tolerance_band():
    ds = pm.monitor(prices(shift=3), **DAILY, method="calibrated", margin=7)
    ax = ds.cointmon.plot().axes[0]
    (band,) = ax.collections
    assert set(band.get_paths()[0].vertices[:, 1]) == {-7, 7}
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), ds["gap"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": -1}, "margin.* 0.*-1"),
        ({"direction": "up"}, "direction.*'above'.*'up'"),
        ({"margin": 1, "method": "reverse"}, "margin=.*method='reverse'"),
        ({"direction": "above", "method": "reverse"}, "direction=.*method='reverse'"),
    ],
)
def test_bad_tolerance_bands_are_refused(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.monitor(make_frame(), **CALL, **options)


@pytest.fixture
def funds(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    import funds

    return funds


def test_a_margin_ignores_fees_but_not_a_real_move(funds):
    rng, made_up = np.random.default_rng(0), {}
    ramp = np.clip(np.arange(750) - 500, 0, 150) / 150
    # Four funds drift by 15 basis points in the monitored year, and two by 100.
    for pair, drift in zip(
        funds.PAIRS.split()[1:7], [15, -15] * 2 + [100, -100], strict=True
    ):
        y, x = pair.split("~")
        made_up[x] = np.cumsum(0.01 * rng.normal(size=750))
        made_up[y] = made_up[x] + 1e-4 * (2 * rng.normal(size=750) + drift * ramp)
    table = funds.count_alarms(pd.DataFrame(made_up), 0.0025)
    for method in ("calibrated", "wagner-wied"):
        assert table.loc[method, "quiet (4)"].tolist() == [4, 0]
        assert table.loc[method, "large move (2)"].tolist() == [2, 2]


def test_the_margin_on_real_funds(funds):
    closes = np.log(pm.read_table(shared_path("data/funds.csv")))
    table = funds.count_alarms(closes, 0.0025)
    assert table.loc[("calibrated", 0.0025), "quiet (70)"] <= 0.03 * 70
    assert table.loc[("wagner-wied", 0.0025), "quiet (70)"] <= 0.06 * 70
    large = table["large move (14)"].unstack().loc[["calibrated", "wagner-wied"]]
    assert large[0].tolist() == large[0.0025].tolist() == [7, 14]
    days = funds.delays(closes, 0.01)["calibrated"]
    assert days[0].tolist() == [37, 3, 3, 62]
    assert (days[0.01] <= days[0] + 2).all()


def test_the_side_is_that_of_the_last_gap():
    reversing = np.array([[5.0, 6, 7, 8, -1], [-5, -6, -7, -8, 1], [-5, 6, 7, 8, 1]])
    for direction, expected in {
        "both": [-6, -6, 6],
        "above": [0, -6, 6],
        "below": [-6, 0, 0],
    }.items():
        assert (
            ToleranceBand(1, direction).distance(reversing).ravel().tolist() == expected
        )
