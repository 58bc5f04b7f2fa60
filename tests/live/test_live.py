import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests import custom
from tests.helpers import CALL, METHODS, any_mixture, make_frame

LIVE = {"y": "y", "x": ["a", "b"], "draws": 20}


def snapshot(live, tmp_path):
    live.save(tmp_path / "snapshot.npz")
    with np.load(tmp_path / "snapshot.npz") as arrays:
        return {name: values.tobytes() for name, values in arrays.items()}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trend": "ct", "estimator": "expanding", "seed": 5, "draws": 0},
        *({"method": method, "horizon": 60} for method in METHODS),
        {"method": "wagner-wied", "estimator": "dols", "horizon": 80},
        {"statistic": custom.RollingSquares(3), "randomiser": custom.Jitter()},
    ],
)
@any_mixture
def test_row_by_row_with_saves_equals_monitor(frame, tmp_path, options):
    live, events = frame[:60].cointmon.calibrate(**LIVE | options), []
    for _, row in frame[60:].iterrows():
        events += live.update(row)
        live.save(tmp_path / "state")
        live = pm.Monitor.load(
            tmp_path / "state", [custom.RollingSquares, custom.Jitter()]
        )
    xr.testing.assert_identical(live.result(), pm.monitor(frame, **CALL | options))
    replayed = list(pm.replay(frame, **CALL | options))
    assert events == replayed[1 : None if options.get("horizon") == 60 else -1]
    assert [event.kind for event in events].count("alarm") == 1
    assert live.alarmed


def test_ways_to_give_a_row(frame):
    live = pm.calibrate(frame[:60], **LIVE)
    assert (live.result()["status"], live.alarmed) == ("stable", False)
    rows = frame.to_dict("records")
    live.update(rows[60], time="1995Q1")
    live.update(rows[61] | {"quarter": pd.Period("1995Q2")})
    live.update(rows[62] | {"time": pd.Timestamp("1995-09-30")})
    live.update(frame[63:70].to_timestamp())
    live.update(frame[70:80].set_axis(frame.index[70:80].astype(str)))
    assert live.update(frame[:0]) == []
    live.update(frame[::-1])
    xr.testing.assert_identical(live.result(), pm.monitor(frame, **CALL))
    assert repr(live) == "<Monitor of 1 series to 2009Q4, 1 alarmed>"


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(120),
        pd.bdate_range("2020", periods=120, tz="Europe/Paris"),
        pd.Index(pd.date_range("2000", periods=120, freq="ME").strftime("%Y-%m-%d")),
    ],
)
def test_a_column_of_other_times(frame, index, tmp_path):
    frame = frame.set_axis(index).rename_axis("when").reset_index()
    pm.calibrate(frame[:60], **LIVE, time="when").save(tmp_path / "state")
    live = pm.Monitor.load(tmp_path / "state")
    for _, row in frame[60:90].iterrows():
        live.update(row)
    live.update(frame)
    whole = pm.monitor(frame, **CALL | {"start": index[60]}, time="when")
    xr.testing.assert_equal(live.result(), whole)


def test_calibrating_with_a_start_catches_up(frame):
    heard = []
    live = pm.calibrate(frame[:110], **CALL, listeners=[heard.append])
    heard += live.update(frame)
    assert heard == list(pm.replay(frame, **CALL))[:-1]
    xr.testing.assert_identical(live.result(), pm.monitor(frame, **CALL))


def test_rows_seen_before_are_harmless(frame, tmp_path):
    frame.iloc[:2, 1] = np.nan
    live = pm.calibrate(frame[:60], **LIVE, horizon=60)
    assert live.update(frame)[-1].kind == "finished"
    before = snapshot(live, tmp_path)
    assert live.update(frame) == live.update(frame.iloc[100]) == []
    assert live.update(frame * (1 + 2e-16)) == []
    assert snapshot(live, tmp_path) == before


def changed(frame, row, value):
    frame = frame.astype(object)
    frame.iloc[row, 1] = value
    return frame


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda df: changed(df[:80], 65, 1.0), "'a'.*1996Q2.*revised"),
        (lambda df: changed(df[:80], 20, 1.0), "'a'.*1985Q1.*revised"),
        (lambda df: changed(df[:80], 65, np.nan), "revised"),
        (lambda df: changed(df[:80], 75, np.nan), "'a'.*missing.*1998Q4"),
        (lambda df: changed(df[:80], 75, "x"), "'a'.*'x'.*1998Q4"),
        (lambda df: changed(df, 70, np.inf).iloc[70], "'a'.* inf .*1997Q3"),
        (lambda df: df.iloc[0].rename(pd.Period("1979Q4")), "1979Q4.*order"),
        (lambda df: df, "2005Q1.*horizon.* 40"),
        (lambda df: df.iloc[[70, 70]], "duplicated"),
        (lambda df: df.iloc[70].drop("b"), "no 'b'"),
        (lambda df: df[70:72].drop(columns="b"), "no column 'b'"),
        (lambda df: df.iloc[70].to_dict(), r"update\(row, time="),
        (lambda df: df.iloc[70].rename("1998"), "1998.*more than"),
        (lambda df: df[70:72].reset_index(), "like 0,.*period"),
        (
            lambda df: df[70:72].set_axis(["1997-07", "1997-08"]),
            "Several.*1997Q3",
        ),
        (lambda df: [1, 2, 3], "DataFrame.*list"),
    ],
)
def test_a_refused_update_changes_nothing(frame, tmp_path, rows, message):
    live = pm.calibrate(frame[:70], **CALL, horizon=40)
    before = snapshot(live, tmp_path)
    with pytest.raises(pm.InputError, match=message):
        live.update(rows(frame))
    assert snapshot(live, tmp_path) == before


def test_a_component_that_fails_midway_changes_nothing(frame, tmp_path):
    from dataclasses import dataclass

    @dataclass(frozen=True)
    class Brittle(custom.RollingSquares):
        def step(self, state, observation):
            return super().step(state, observation) / (observation.k - 5)

    live = pm.calibrate(frame[:60], **LIVE, statistic=Brittle())
    before = snapshot(live, tmp_path)
    with pytest.raises(ZeroDivisionError):
        live.update(frame)
    assert snapshot(live, tmp_path) == before


def test_skipping_warns_and_the_skipped_row_is_then_out_of_order(frame):
    live = pm.calibrate(frame[:60], **LIVE)
    with pytest.warns(pm.SkippedPeriodsWarning, match="1994Q4.*1995Q2"):
        live.update(frame.iloc[61])
    with pytest.raises(pm.InputError, match="1995Q1.*order"):
        live.update(frame.iloc[60])


def test_dropping_missing_rows_equals_monitor(frame):
    frame.iloc[[0, 30, 70, 71, 119], 1] = np.nan
    live = pm.calibrate(frame[:60], **LIVE, missing="drop")
    for stop in (71, 72, 100, 120):
        live.update(frame[:stop])
    xr.testing.assert_identical(
        live.result(), pm.monitor(frame, **CALL, missing="drop")
    )


def test_an_incomplete_last_row_must_be_filled_before_going_on(frame):
    ragged = changed(frame, 60, np.nan)
    live = pm.calibrate(ragged[:61], **LIVE)
    assert live.update(ragged[:61]) == []
    with pytest.raises(pm.InputError, match="1995Q1 still.*missing='drop'"):
        live.update(ragged)
    live.update(frame)
    xr.testing.assert_identical(live.result(), pm.monitor(frame, **CALL))


@pytest.mark.parametrize("layout", ["long", "multi-index", "wide", "pairs"])
def test_panels(panel, tmp_path, layout):
    call = LIVE | {"by": "state", "correction": "sidak", "horizon": 60}
    if layout == "long":
        frame, call["time"] = panel.sort_values("quarter"), "quarter"
    elif layout == "multi-index":
        frame = panel.set_index(["quarter", "state"]).sort_index()
    elif layout == "wide":
        frame = panel.pivot(index="quarter", columns="state")
    else:
        frame, call = make_frame(), {"pairs": "all", "draws": 20}
    half = len(frame) // 2
    live, events = frame[:half].cointmon.calibrate(**call), []
    for _, row in frame[half : half + 10].iterrows():
        events += live.update(row)
    live.save(tmp_path / "state")
    live = pm.Monitor.load(tmp_path / "state")
    events += live.update(frame)
    whole = pm.backtest(frame, **call, start="1995Q1")
    xr.testing.assert_identical(live.result(), whole)
    alarms = whole.cointmon.alarms()
    assert len(alarms) > 1
    assert [[e.series, e.time] for e in events if e.kind == "alarm"] == (
        alarms.iloc[:, :2].to_numpy().tolist()
    )


def test_a_panel_update_is_all_or_nothing(panel, tmp_path):
    call = LIVE | {"by": "state", "time": "quarter"}
    panel.loc[panel["state"] == "AK", "b"] = 0.0
    with pytest.warns(pm.SkippedSeriesWarning, match="constant: 1"):
        live = pm.calibrate(panel[panel["quarter"] < "1995Q1"], **call)
    before = snapshot(live, tmp_path)
    with pytest.raises(pm.InputError, match="'TX'.*'y'.*missing"):
        live.update(panel.assign(y=panel["y"].mask(panel.index == 470)))
    with pytest.raises(pm.InputError, match="'TZ'.*revisions='keep'"):
        live.update(panel.replace({"state": {"TX": "TZ"}}))
    assert snapshot(live, tmp_path) == before
    live = pm.Monitor.load(tmp_path / "snapshot.npz")
    assert {event.series for event in live.update(panel)} == {"CA", "NY", "TX"}
    assert live.result()["status"].sel(state="AK") == "constant"


def test_what_calibrate_refuses(frame, panel):
    with pytest.raises(pm.InputError, match="eta.*sweep"):
        pm.calibrate(frame, **LIVE, eta=[0, 0.1])
    with pytest.raises(pm.InputError, match="horizon="):
        pm.calibrate(frame, **LIVE, method="wagner-wied")
    with pytest.raises(pm.InputError, match="No series.*'b'"):
        pm.calibrate(panel.assign(b=1), **LIVE, by="state", time="quarter")
    with pytest.raises(TypeError, match="calibrate"):
        pm.Monitor()
