"""The accidents of real feeds, one at a time, and the operator's controls."""

import datetime
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import daily, kinds, prices, status_kinds
from tests.live.findings import warned

CALL = {"y": "y", "x": "x", "horizon": 100, "method": "calibrated", "alpha": 0.01}
BROKEN, STABLE = daily(prices(shift=20)), daily(prices())
START = STABLE.index[100]
TABLE = BROKEN.assign(z=STABLE["x"] + daily(prices(seed=1)).eval("y - x"))
PAIRS = {"horizon": 100, "method": "calibrated", "alpha": 0.01}


def status(live):
    return live.status()["status"].tolist()


@pytest.mark.parametrize(("moved_to", "shift"), [(160, 20), (110, 20), (150, -20)])
def test_an_alarm_that_moves_far_or_changes_side_is_announced(moved_to, shift):
    live = pm.calibrate(BROKEN, **CALL, start=START, revisions="restate")
    events = live.update(daily(prices(shift=shift, at=moved_to)))
    assert [e.time for e in events if e.kind == "alarm"] == [BROKEN.index[moved_to + 2]]
    assert live.alarms()["supported"].sum() == 1 < len(live.alarms())


@pytest.mark.parametrize("revisions", ["raise", "keep", "restate"])
@pytest.mark.parametrize("code", ["B", "MS", "QS", "h"])
@pytest.mark.parametrize("at_calibration", [False, True])
def test_a_mistyped_year_waits_and_is_let_go(revisions, code, at_calibration):
    df = BROKEN.set_axis(pd.date_range("1950", periods=200, freq=code))
    typo = df[:101].rename({df.index[100]: df.index[100] + pd.DateOffset(years=1)})
    call = CALL | {"revisions": revisions}
    live = pm.calibrate(df[:100], **call)
    with pytest.warns(pm.SkippedPeriodsWarning) as caught:  # noqa: PT031
        if at_calibration:
            live = pm.calibrate(typo, **call)
        else:
            live.update(typo)
    assert warned(caught) == {"unconfirmed-date"}
    assert live.status()[["last_date", "needs_attention"]].iloc[0].tolist() == [
        df.index[99],
        True,
    ]
    live.update(df)
    xr.testing.assert_equal(live.result(), pm.monitor(df, **CALL, start=df.index[100]))


def test_a_row_after_a_real_gap_is_taken_with_the_next():
    live = pm.calibrate(STABLE[:100], **CALL)
    with pytest.warns(pm.SkippedPeriodsWarning) as caught:
        assert live.update(STABLE.iloc[140]) == []
    assert warned(caught) == {"unconfirmed-date"}
    with pytest.warns(pm.SkippedPeriodsWarning) as caught:
        assert len(live.update(STABLE.iloc[141])) == 2
    assert warned(caught) == {"skipped-periods"}


@pytest.mark.parametrize("revisions", ["keep", "restate"])
@pytest.mark.parametrize(
    "adjust", [lambda y: y / 2, lambda y: y + 8, lambda y: (0.99 * y).round(2)]
)
def test_a_window_on_a_new_level_is_held_for_the_whole_history(revisions, adjust):
    live = pm.calibrate(BROKEN[:120], **CALL, start=START, revisions=revisions)
    before, adjusted = live.result(), BROKEN.assign(y=adjust(BROKEN["y"]))
    for rows in (adjusted[90:125], adjusted[125:140]):
        with pytest.warns(pm.SkippedSeriesWarning, match="revisions='restate'"):
            assert kinds(live.update(rows), "observed") == []
    assert status(live) == ["rescaled"]
    xr.testing.assert_identical(live.result(), before)
    assert len(kinds(live.update(adjusted, revisions="restate"), "alarm")) == 1
    xr.testing.assert_equal(live.result(), pm.monitor(adjusted, **CALL, start=START))


def test_rows_that_were_wrong_by_a_constant_can_be_corrected_alone():
    wrong = STABLE.assign(y=STABLE["y"] + 40 * STABLE.index.isin(STABLE.index[110:120]))
    live = pm.calibrate(wrong, **CALL, start=START, revisions="restate")
    live.update(STABLE[110:120])
    xr.testing.assert_equal(live.result(), pm.monitor(STABLE, **CALL, start=START))


@pytest.mark.parametrize("revisions", ["keep", "restate"])
@pytest.mark.parametrize("gone", [TABLE.assign(z=np.nan), TABLE.drop(columns="z")])
def test_a_delisted_column_stops_only_its_own_pairs(revisions, gone):
    live = pm.calibrate(TABLE[:100], pairs=["y~x", "z~x"], **PAIRS, revisions=revisions)
    with pytest.warns(pm.SkippedSeriesWarning, match=r"retire\("):
        assert len(kinds(live.update(gone[:170]), "alarm")) == 1
    assert status(live)[1] in ("missing", "absent")
    assert live.status()["last_date"].iloc[1] == TABLE.index[99]
    live.update(TABLE)
    assert status(live) == ["alarmed", "finished"]


def test_a_retired_series_keeps_its_history_and_its_columns_may_go(tmp_path):
    live = pm.calibrate(TABLE[:120], pairs=["y~x", "z~x"], **PAIRS, start=START)
    with pytest.raises(pm.InputError, match=r"retire\('z~x'\)"):
        live.update(TABLE.drop(columns="z"))
    live.retire("z")
    live.save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    assert {e.series for e in live.update(TABLE.drop(columns="z"))} == {"y~x"}
    assert status(live) == ["alarmed", "retired"]
    assert live.result()["n_monitored"].to_numpy().tolist() == [100, 20]
    ((time, *entry),) = live.controls().to_numpy().tolist()
    assert entry == ["retire", "z~x", ""]
    assert abs(time - pd.Timestamp.now("UTC")) < datetime.timedelta(minutes=5)


def test_pairs_join_by_their_labels_or_as_new_columns():
    live = pm.calibrate(TABLE[:100], pairs="y~x", **PAIRS)
    live.add_pairs(["z~x", ("y", "x")])
    assert status(live) == ["watching", "empty"]
    live.update(TABLE)
    both = pm.backtest(TABLE, pairs=["y~x", "z~x"], **PAIRS, start=START)
    xr.testing.assert_equal(live.result(), both)
    every = pm.calibrate(BROKEN[:100], pairs="all", **PAIRS)
    every.update(TABLE.assign(comment="none"))
    xr.testing.assert_equal(
        every.result(), pm.backtest(TABLE, pairs="all", **PAIRS, start=START)
    )


def test_forgotten_rows_stay_out_and_can_reveal_an_alarm():
    wide = BROKEN.copy()
    wide.iloc[40:46, 0] += 60  # such a calibration hides the break
    live = pm.calibrate(wide, **CALL, start=START)
    assert not live.alarmed
    assert len(kinds(live.forget(wide.index[40:46]), "alarm")) == 1
    with pytest.warns(UserWarning, match=r"^forget\(\)"):
        assert live.update(wide) == live.forget(wide.index[40]) == []
    with pytest.warns(pm.SkippedPeriodsWarning):
        expected = pm.monitor(wide.drop(wide.index[40:46]), **CALL, start=START)
    xr.testing.assert_equal(live.result(), expected)
    for dates, message in (("1999-01-04", "no row.*1999-01-04"), ("2023", "retire")):
        with pytest.raises(pm.InputError, match=message):
            live.forget(dates)


def test_a_forgotten_last_row_may_come_again_with_other_values():
    live = pm.calibrate(STABLE[:100], **CALL)
    cut = STABLE[:101].copy()
    cut.iloc[-1, 0] = 5
    live.update(cut)
    live.forget(START)
    assert live.update(cut) == []
    live.update(STABLE)
    xr.testing.assert_equal(live.result(), pm.monitor(STABLE, **CALL, start=START))


def test_missing_can_be_changed():
    holed = STABLE.copy()
    holed.iloc[105, 0] = np.nan
    live = pm.calibrate(holed[:100], **CALL)
    live.update(holed[:110], missing="drop")
    live.update(holed)
    expected = pm.monitor(holed, **CALL, start=START, missing="drop")
    xr.testing.assert_equal(live.result(), expected)
    with pytest.raises(pm.InputError, match=f"{holed.index[105]:%F}.*dropped"):
        live.update(holed, missing="raise")


@pytest.mark.parametrize(("days_ago", "is_old"), [(3, False), (7, True)])
def test_the_age_of_the_newest_row(days_ago, is_old):
    last = pd.Timestamp.now().normalize() - pd.Timedelta(days=days_ago)
    live = pm.calibrate(STABLE.set_axis(pd.date_range(end=last, periods=200)), "y", "x")
    (row,) = live.status("5d").itertuples()
    assert row.needs_attention == ("too-old" in row.kinds.split()) == is_old
    with pytest.raises(pm.InputError, match="max_age='soon'.*90m"):
        live.status("soon")


def test_a_refused_rename_is_tried_again_and_the_folder_synced(tmp_path, monkeypatch):
    refusals, synced, replace, fsync = [1, 2], [], Path.replace, os.fsync

    def busy(self, target):
        if refusals and refusals.pop():
            raise PermissionError(13, "in use")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", busy)
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append(os.fstat(fd).st_ino) or fsync(fd)
    )
    pm.calibrate(STABLE, "y", "x").save(tmp_path / "s.npz")
    assert pm.Monitor.load(tmp_path / "s.npz").settings.y == "y"
    assert synced[-1] == tmp_path.stat().st_ino or os.name == "nt"


def test_a_label_of_zeros_is_the_series_that_was_read_as_zero():
    panel = pd.concat({0.0: STABLE, 5.0: STABLE}, names=["n"])
    live = pm.calibrate(panel.groupby("n").head(100), **CALL, by="n")
    live.update(panel.rename({0.0: "0000", 5.0: "0005"}, level="n"))
    assert live.status()["last_date"].tolist() == [STABLE.index[-1]] * 2


def mistyped(df, rows, **offset):
    moved = {df.index[n]: df.index[n] + pd.DateOffset(**offset) for n in rows}
    return df.rename(moved)


@pytest.mark.parametrize("revisions", ["raise", "keep", "restate"])
@pytest.mark.parametrize(
    ("rows", "offset"), [([101, 104], {"years": 1}), ([101], {"days": 18})]
)
def test_mistyped_dates_that_stay_in_the_feed_lose_no_row(revisions, rows, offset):
    feed = mistyped(BROKEN, rows, **offset)
    live = pm.calibrate(BROKEN[:100], **CALL, revisions=revisions)
    for stop in range(105, 113):
        with pytest.warns(pm.SkippedPeriodsWarning) as caught:
            live.update(feed[:stop])
        assert "unconfirmed-date" in warned(caught)
        assert live.status()["last_date"].item() >= BROKEN.index[stop - 2]
        assert live.status()["last_date"].item() < BROKEN.index[stop]


def test_rows_behind_two_mistyped_neighbours_are_not_discarded_in_silence():
    feed = mistyped(BROKEN, [101, 102], weeks=52)
    frames = [
        pd.concat({"a": df}, names=["n"]) for df in (BROKEN[:100], feed[:103], feed)
    ]
    live = pm.calibrate(frames[0], **CALL, by="n", revisions="keep")
    with pytest.warns(pm.SkippedPeriodsWarning):
        live.update(frames[1])
    with pytest.warns(pm.SkippedSeriesWarning, match=r"forget\(\['2024-05-21', "):
        live.update(frames[2])
    assert status(live) == ["ahead"]
    live.forget(["2024-05-21", "2024-05-22"])
    assert len(kinds(live.update(frames[2]), "alarm")) == 1


def test_a_year_mistyped_into_the_past_is_left_out():
    live = pm.calibrate(BROKEN[:100], **CALL, revisions="restate")
    with pytest.warns(pm.SkippedPeriodsWarning, match="2013-05-23") as caught:
        live.update(mistyped(BROKEN, [101], years=-10)[:110])
    assert warned(caught) == {"stray-date"}
    assert live.status()["first_date"].item() == BROKEN.index[0]


@pytest.mark.parametrize("overlap", [1, 2])
def test_a_split_is_recognised_in_one_or_two_rows(overlap):
    live = pm.calibrate(STABLE[:100], **CALL, revisions="restate")
    with pytest.warns(pm.SkippedSeriesWarning, match="'y'.*split"):
        live.update(STABLE[100 - overlap : 110].eval("y = y / 2"))
    assert status(live) == ["rescaled"]


def test_a_series_far_behind_the_others_needs_attention():
    panel = pd.concat({"a": STABLE, "b": STABLE}, names=["n"])
    live = pm.calibrate(panel.groupby("n").head(100), **CALL, by="n")
    live.update(panel[:105])
    assert not live.status()["needs_attention"].any()
    live.update(panel[:106])
    assert live.status()["needs_attention"].tolist() == [False, True]
    assert status_kinds(live, "b") == {"behind"}


def test_the_only_row_of_a_new_series_can_be_revised():
    live = pm.calibrate(
        pd.concat({"a": STABLE[:100]}, names=["n"]), **CALL, by="n", revisions="keep"
    )
    for rows in (STABLE[99:100], STABLE[99:101] / 2):
        with pytest.warns(pm.SkippedSeriesWarning):
            live.update(pd.concat({"b": rows}, names=["n"]))
    assert live.status().loc["b", "last_date"] == STABLE.index[100]


@pytest.mark.parametrize("year", ["1950", "1990"])
def test_an_incomplete_last_row_does_not_count_as_dropped(year):
    df = prices().set_axis(pd.period_range(year, periods=200, freq="M"))
    first = df[:110].copy()
    first.iloc[-1, 0] = np.nan
    live = pm.calibrate(first, "y", "x", missing="drop")
    live.update(df[:120], missing="raise")
    assert live.status()["last_date"].item() == df.index[119]
