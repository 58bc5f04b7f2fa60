"""Revised data, and whether each series is being watched."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import METHODS, daily, kinds, prices, status_kinds
from tests.live.findings import status_findings, warned

CALL = {"y": "y", "x": "x", "start": 100, "horizon": 100, "draws": 20}
CALIBRATED = CALL | {"method": "calibrated", "alpha": 0.01}
PANEL = CALIBRATED | {"by": "pair", "time": "row"}


def changed(df, row, by):
    return df.assign(y=df["y"] + by * (df.index == row))


def long(**frames):
    return pd.concat(frames, names=["pair", "row"]).reset_index()


def test_a_change_within_the_tolerance_is_none():
    df = prices()
    live = pm.calibrate(df[:120], **CALL)
    assert len(live.update(changed(df, 5, 2e-5)[:130])) == 10
    with pytest.raises(pm.InputError, match=" 1 value .*'restate'.*'keep'"):
        live.update(changed(df, 5, 2e-4))
    assert len(live.update(changed(df, 5, 2e-4)[:140], tolerance=1e-5)) == 10
    xr.testing.assert_identical(live.result(), pm.monitor(df[:140], **CALL))


def test_a_split_is_recognised_even_in_rounded_prices():
    df = prices().round(2)
    live = pm.calibrate(df[:120], **CALL)
    with pytest.raises(pm.InputError, match="one factor, 0.333.* 120 values") as error:
        live.update(df.assign(y=(df["y"] / 3).round(2)))
    # Neither keeping the old rows nor passing only new ones would be safe.
    assert not re.search("only|'keep'", str(error.value))
    assert re.search("history.*revisions='restate'", str(error.value))


def test_keep_keeps_the_first_vintage_and_says_what_differed():
    df = prices(shift=20)
    live = pm.calibrate(df[:120], **CALL, revisions="keep")
    revised, *later = live.update(changed(changed(df, 7, 9), 110, -9))
    assert (revised.time, revised.count, revised.restated) == (7, 2, False)
    assert re.search(f"'y'.* 7 .*{df.loc[7, 'y']}", revised.message)
    assert len(kinds(later, "observed")) == 80
    xr.testing.assert_identical(live.result(), pm.monitor(df, **CALL))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("policy", [{}, {"horizon": 20, "renew": 60, "restart": 50}])
def test_restate_equals_a_run_on_the_last_vintage(method, policy, tmp_path):
    rng, df = np.random.default_rng(0), prices(shift=40, at=130)
    df.loc[[30, 104], "x"] = np.nan
    call = CALL | {"method": method, "missing": "drop"} | policy
    live, alarms = pm.calibrate(df[:110], **call, revisions="restate"), []
    for stop in range(120, 201, 20):
        df.loc[rng.integers(0, stop, 5), "y"] += 0.1
        if stop == 160:
            df["x"] = df["x"].fillna(prices()["x"])
        # The second update repeats only a part of the history.
        alarms += kinds(live.update(df[:stop]) + live.update(df[90:stop]), "alarm")
        xr.testing.assert_identical(live.result(), pm.backtest(df[:stop], **call))
        live.save(tmp_path / "state.npz")
        live = pm.Monitor.load(tmp_path / "state.npz")
    assert len(alarms) == len(live.alarms()) >= 1
    assert policy or len(alarms) == 1


def test_an_announced_alarm_stays_on_record_and_is_told_once():
    broken, mended = prices(shift=20), prices()
    live = pm.calibrate(broken[:140], **CALIBRATED, revisions="restate")
    assert kinds(live.update(broken[:160]), "alarm") == [("alarm", "152")]

    assert kinds(live.update(mended[:170]), "alarm", "revised") == [("revised", "150")]
    assert live.alarmed
    assert not live.result()["alarmed"]
    assert live.alarms()[["time", "supported"]].to_numpy().tolist() == [[152, False]]
    assert "withdrawn" in status_kinds(live)

    assert kinds(live.update(prices(shift=20, at=145)[:180]), "alarm") == []
    assert live.alarms().iloc[0, 1:4].tolist() == [152, True, 147]


def test_a_real_break_after_a_withdrawn_alarm_is_news():
    live = pm.calibrate(
        prices(shift=20, at=110)[:120], **CALIBRATED, revisions="restate"
    )
    live.update(prices()[:130])
    assert kinds(live.update(prices(shift=20)), "alarm") == [("alarm", "152")]
    assert live.alarms()["supported"].tolist() == [False, True]


def test_a_revision_that_reveals_a_break_announces_it():
    live = pm.calibrate(prices()[:170], **CALIBRATED, revisions="restate")
    assert kinds(live.update(prices(shift=20)[:170]), "alarm") == [("alarm", "152")]


@pytest.mark.parametrize("revisions", ["keep", "restate"])
def test_one_series_trouble_does_not_stop_the_others(revisions):
    df = long(a=prices(1), b=prices(2, shift=20))
    live = pm.calibrate(df[df["row"] < 120], **PANEL, revisions=revisions)
    spoilt = df.astype({"y": object})
    spoilt.loc[125, "y"] = "oops"
    with pytest.warns(pm.SkippedSeriesWarning, match="1 of 2 series.*'oops'"):
        assert kinds(live.update(spoilt[spoilt["row"] < 160]), "alarm") == [
            ("alarm", "152")
        ]
    status = live.status()
    assert status["status"].tolist() == ["text", "alarmed"]
    assert status["last_date"].tolist() == [124, 159]
    live.update(df)
    xr.testing.assert_identical(live.result(), pm.backtest(df, **PANEL))


@pytest.mark.parametrize("revisions", ["keep", "restate"])
def test_new_and_mended_series_join(revisions):
    df = long(b=prices(1), c=prices(2, shift=20), a=prices(3))
    holed = df[(df["row"] < 120) & (df["pair"] != "a")].copy()
    holed.loc[230, "x"] = np.nan
    with pytest.warns(pm.SkippedSeriesWarning):
        live = pm.calibrate(holed, **PANEL, revisions=revisions)
    assert live.status()["status"].tolist() == ["watching", "missing"]
    assert kinds(live.update(df), "alarm") == [("alarm", "152")]
    xr.testing.assert_identical(live.result(), pm.backtest(df, **PANEL))


def test_a_young_series_joins_once_it_has_enough_rows():
    df = long(a=prices(1), b=prices(2)[130:])
    live, seen = pm.calibrate(df[df["row"] < 120], **PANEL, revisions="keep"), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for row in range(120, 150):
            live.update(df[df["row"] == row])
            seen.append(live.status()["status"].get("b"))
    assert list(dict.fromkeys(seen)) == [None, "too-short", "watching"]
    assert caught[-1].category is pm.ShortCalibrationWarning


def test_status():
    df = long(a=prices(1), b=prices(2, shift=20), c=prices(3)[:140])
    live = pm.calibrate(df[df["row"] < 160], **PANEL)
    status, ds = live.status(), live.result().sel(pair="a", time=159)
    assert status["status"].tolist() == ["watching", "alarmed", "watching"]
    assert status["steps_left"].tolist() == [40, 40, 60]
    assert status["last_date"].tolist() == [159, 159, 139]
    assert status.loc["a", "closeness"] == ds["detector"] / ds["boundary"]
    assert status.loc["a", "p_value"] == ds["p_value"]
    live.update(df)
    assert live.status()["status"].tolist() == ["finished", "alarmed", "watching"]
    assert pm.calibrate(daily(prices()), "y", "x").status()["steps_left"].isna().all()


def test_status_through_a_restart():
    df, seen = prices(shift=20, at=110), []
    live = pm.calibrate(df[:100], **CALIBRATED, restart=50)
    for stop in (105, 120, 162, 163, 170):
        live.update(df[:stop])
        seen.append((live.status()["status"].item(), status_findings(live)))
    assert [word for word, _ in seen] == [
        "watching",
        *["alarmed"] * 2,
        *["watching"] * 2,
    ]
    _, findings = seen[1]
    assert list(findings) == ["awaits-restart"]
    assert " 43 " in findings["awaits-restart"].text


@pytest.mark.parametrize(("code", "days"), [("MS", 17), ("W-MON", 2)])
def test_a_second_row_in_a_period_is_no_new_step(code, days):
    df = prices().set_axis(pd.date_range("2000", periods=200, freq=code))
    live = pm.calibrate(df, "y", "x")
    extra = df[-1:].shift(days, "D")
    dates = f"{df.index[-1]:%F}.*{extra.index[0]:%F}.*period"
    with pytest.raises(pm.InputError, match=dates):
        live.update(extra)
    with pytest.warns(pm.SkippedPeriodsWarning, match="left out") as caught:
        assert live.update(extra, revisions="keep") == []
    assert warned(caught) == {"repeated-period"}
    with pytest.warns(pm.SkippedPeriodsWarning, match=dates) as caught:
        pm.monitor(pd.concat([df, extra]), "y", "x", df.index[100], draws=0)
    assert warned(caught) == {"repeated-period"}


def test_settings_are_frozen_and_can_be_compared():
    live = pm.calibrate(prices(), **CALL)
    assert (live.settings.horizon, live.settings.method) == (100, "randomised")
    with pytest.raises(AttributeError):
        live.settings.horizon = 5
    live.check_settings(alpha=0.05, x="X", start="100")
    with pytest.raises(pm.InputError, match="alpha=0.1 differs"):
        live.check_settings(alpha=0.1)


def test_the_gap_after_an_alarm_follows_restated_seasonal_effects():
    df = prices(shift=15).set_axis(pd.period_range("2000-01", periods=200, freq="M"))
    call = {"y": "y", "x": "x", "start": "2008-05", "seasonal": 12, "draws": 0}
    live = pm.calibrate(df, **call, revisions="restate")
    live.status()  # this fits the effects on the first vintage
    df.loc[df.index.month == 8, "y"] += 5
    live.update(df)
    assert (
        live.status()["gap"].item() == pm.calibrate(df, **call).status()["gap"].item()
    )
