from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._base import progress
from pdmonitor._frames import grouping
from tests import custom
from tests.helpers import CALL, assert_same_paths, make_frame, make_panel, shared_path

PANEL = CALL | {"by": "state", "time": "quarter"}
UNSEEDED = ["residual", "statistic", "boundary", "alarm_probability", "beta", "m"]


def wide(panel):
    return panel.pivot(index="quarter", columns="state")


LAYOUTS = {
    "shuffled": lambda df: (df.sample(frac=1, random_state=0), {}),
    "date-major": lambda df: (df.sort_values(["quarter", "state"]), {}),
    "categorical": lambda df: (
        df.astype({"state": pd.CategoricalDtype(["TX", "ZZ", "NY", "CA", "AK"])}),
        {},
    ),
    "Arrow": lambda df: (
        df.astype({"quarter": str}).convert_dtypes(dtype_backend="pyarrow"),
        {},
    ),
    "date-major, then not": lambda df: (
        df.assign(state=df["state"].astype(object))
        .sort_values(["quarter", "state"])
        .iloc[[*range(300), *range(479, 299, -1)]],
        {},
    ),
    "time index": lambda df: (df.set_index("quarter"), {"time": None}),
    "series index": lambda df: (df.set_index("state"), {}),
    "multi-index": lambda df: (df.set_index(["state", "quarter"]), {"time": None}),
    "swapped multi-index": lambda df: (df.set_index(["quarter", "state"])[::-1], {}),
    "wide": lambda df: (wide(df), {"time": None}),
    "wide without by": lambda df: (wide(df), {"time": None, "by": None}),
    "wide swapped": lambda df: (wide(df).swaplevel(axis=1), {"time": None, "by": None}),
    "wide unnamed": lambda df: (
        wide(df).rename_axis(columns=[None, None]),
        {"time": None},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_agree(panel, name, monkeypatch):
    expected = panel.cointmon.backtest(**PANEL)
    monkeypatch.setattr(grouping, "_BLOCK_ROWS", 64)
    frame, changes = LAYOUTS[name](panel)
    before = frame.copy()
    xr.testing.assert_equal(frame.cointmon.backtest(**PANEL | changes), expected)
    pd.testing.assert_frame_equal(frame, before)


def test_a_wide_series_that_lacks_a_column(panel):
    with pytest.warns(pm.SkippedSeriesWarning, match=r"all of \[\('y', 'CA'\), 'a', "):
        ds = pm.backtest(wide(panel).drop(columns=[("a", "CA")]), **CALL)
    assert ds["status"].sel(state="CA") == "empty"


def test_index_levels_by_number(panel):
    frame = panel.set_index(["quarter", "state"]).rename_axis([None, None])
    found = pm.backtest(frame, **CALL, by=1).rename(series="state")
    xr.testing.assert_equal(found, pm.backtest(panel, **PANEL))


def test_a_panel_in_which_nothing_runs_still_reports(panel):
    with pytest.warns(pm.SkippedSeriesWarning, match="4 of 4"):
        ds = pm.backtest(panel.assign(a=np.nan), **PANEL)
    assert set(ds.cointmon.summary()["status"]) == {"empty"}
    assert "0 of 0 alarm" in ds.cointmon.plot().axes[0].get_title("left")


def test_reports_on_series_picked_by_a_condition(panel):
    ds = pm.backtest(panel, **PANEL)
    picked = ds.where(ds["alarmed"], drop=True)
    assert picked.cointmon.summary().index.tolist() == ["CA", "TX"]
    assert "2 of 2 alarm" in picked.cointmon.plot().axes[0].get_title("left")
    with pytest.raises(pm.InputError, match="no runs"):
        ds.isel(state=[]).cointmon.summary()


def test_encoding_many_distinct_values(monkeypatch):
    monkeypatch.setattr(grouping, "_BLOCK_ROWS", 2**15)
    values = np.random.default_rng(0).integers(0, 10**6, 100_000)
    distinct, codes = grouping.encode(values, "here")
    np.testing.assert_array_equal(distinct[codes], values)


def test_each_series_is_the_series_alone_with_its_own_stream(panel):
    ds = pm.backtest(panel, **PANEL, trend=["c", "ct"], eta=[0, 0.45])
    for state, rows in panel.groupby("state"):
        alone = pm.monitor(
            rows, **CALL, time="quarter", trend=["c", "ct"], eta=[0, 0.45]
        )
        xr.testing.assert_equal(
            ds[UNSEEDED].sel(state=state, drop=True), alone[UNSEEDED]
        )
        lone_panel = pm.backtest(rows, **PANEL, trend=["c", "ct"], eta=[0, 0.45])
        xr.testing.assert_identical(ds.sel(state=[state]), lone_panel)
    stable = ds["detector"].isel(trend=0, eta=0, time=slice(60, None))
    assert not np.allclose(stable.sel(state="AK"), stable.sel(state="NY"))


def test_pairs(frame):
    ds = frame.cointmon.backtest(pairs="all", start="1995Q1", draws=20)
    assert ds["pair"].to_numpy().tolist() == ["y~a", "y~b", "a~b"]
    assert ds["pair_x"].to_numpy().tolist() == ["a", "b", "b"]
    alone = pm.monitor(frame, **CALL | {"y": "a", "x": "b"})
    np.testing.assert_array_equal(ds["statistic"].sel(pair="a~b"), alone["statistic"])
    listed = pm.backtest(
        frame.reset_index(),
        pairs=[("a", "b")],
        start="1995Q1",
        time="quarter",
        draws=20,
    )
    xr.testing.assert_equal(listed, ds.sel(pair=["a~b"]))


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_ragged_panels_with_their_own_starts(panel, kind, layout):
    ragged = panel.drop([*range(7), *range(230, 240), *range(240, 247)])
    starts = {"AK": "1996Q1", "CA": "1995Q1", "NY": "1996Q1", "TX": "1999Q1"}
    frame, changes = (ragged, {}) if layout == "long" else LAYOUTS["wide"](ragged)
    ds = pm.backtest(frame, **PANEL | changes | {"start": kind(starts)})
    assert ds["m"].to_numpy().tolist() == [57, 60, 57, 76]
    for state, rows in ragged.groupby("state"):
        alone = pm.backtest(rows, **PANEL | {"start": starts[state]})
        assert_same_paths(ds.sel(state=[state], time=alone["time"]), alone, 0)
    assert ds["residual"].sel(state="AK")[:7].isnull().all()


def spoiled_panel():
    frames = {
        name: make_frame().astype({"a": object})
        for name in [
            "ok",
            "text",
            "infinite",
            "missing",
            "constant",
            "collinear",
            "empty",
        ]
    }
    frames["text"].iloc[3, 1] = "oops"
    frames["infinite"].iloc[3, 1] = np.inf
    frames["missing"].iloc[3, 1] = None
    frames["constant"]["b"] = 1.0
    frames["collinear"]["b"] = 2 * make_frame()["a"]
    frames["empty"]["y"] = np.nan
    frames["perfect-fit"] = make_frame().assign(y=lambda df: df["a"])
    frames["duplicates"] = make_frame().iloc[[*range(120), 4]]
    frames["too-short"] = make_frame()[55:]
    frames["start-outside"] = make_frame()[:50]
    return pd.concat(frames, names=["state"]).reset_index()


def test_series_that_cannot_run_get_a_status_and_one_warning():
    frame = spoiled_panel()
    with pytest.warns(pm.SkippedSeriesWarning, match="10 of 11 series") as caught:
        ds = pm.backtest(frame, **PANEL)
    assert len(caught) == 1
    failed = ds.drop_sel(state="ok")
    np.testing.assert_array_equal(failed["status"], failed["state"])
    assert failed[["detector", "residual", "beta", "alarm_time"]].count() == 0
    assert not failed["alarmed"].any()
    alone = pm.backtest(frame[frame["state"] == "ok"], **PANEL)
    xr.testing.assert_identical(ds.sel(state=["ok"]), alone)
    assert ds.cointmon.summary()["expected_false_alarms"].iloc[0] == 0.05
    assert "1 of 1 alarm" in ds.cointmon.plot().axes[0].get_title("left")
    with pytest.raises(pm.InputError, match="Series 'missing': Column 'a'.*1980Q4"):
        pm.backtest(
            frame[frame["state"].isin(["ok", "missing"])], **PANEL, errors="raise"
        )


def test_a_failure_is_confined_to_its_sweep_point_and_series(panel):
    @dataclass(frozen=True)
    class Fragile(pm.Boundary):
        def step(self, state, observation):
            return np.nan if observation.residual > 10 else 99.0

    with pytest.warns(pm.SkippedSeriesWarning, match="2 of 4"):
        ds = pm.backtest(
            panel, **PANEL, boundary={"fragile": Fragile(), "usual": "weighted"}
        )
    fragile = ds.sel(boundary_name="fragile")
    assert fragile["status"].to_numpy().tolist() == ["stable", "failed"] * 2
    assert fragile["residual"].sel(state="CA").isnull().all()
    xr.testing.assert_equal(
        ds.sel(boundary_name="usual", drop=True), pm.backtest(panel, **PANEL)
    )


def test_a_series_without_a_start_and_a_dict_that_is_a_sweep(panel):
    with pytest.warns(pm.SkippedSeriesWarning, match="no-start: 3"):
        pm.backtest(panel, **PANEL | {"start": {"CA": "1995Q1"}})
    swept = pm.backtest(
        panel, **PANEL | {"start": {"early": "1995Q1", "late": "1997Q1"}}
    )
    assert swept["m"].dims == ("start", "state")


def test_skipped_periods_in_one_series(panel):
    with pytest.warns(pm.SkippedPeriodsWarning, match="Series 'CA'.*1982Q2 and 1982Q4"):
        pm.backtest(panel.drop(130), **PANEL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "State"}, r"'State'.*'state'\?"),
        ({"by": ["state"]}, r"by .*\['state'\]"),
        ({"by": None}, "duplicated.*by="),
        ({"pairs": "all"}, "pairs=.*by="),
        ({"pairs": "all", "by": None}, "pairs=.*y=.*x="),
        ({"pairs": ["y", "a"], "by": None}, r"pairs .*\(y, x\)"),
        ({"pairs": [("y", "y")], "by": None}, "twice"),
        ({"start": {"CA": "1995Q1", "Calif": "1995Q1"}}, r"start=.*\(Calif\)"),
        ({"correction": "holm"}, "correction .*'holm'"),
        (
            {"correction": "sidak", "boundary": custom.Flat()},
            "correction=.*alpha.*Flat",
        ),
        (
            {"correction": "sidak", "alpha": 1e-8},
            "correction='sidak'.* 4 series.*WeightedBoundary",
        ),
        ({"restart": 3}, "restart .* 10.* 3"),
        ({"keep": "all"}, "keep .*'all'"),
        ({"executor": 4}, "executor .* 4"),
    ],
)
def test_bad_panel_settings(panel, options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.backtest(panel, **PANEL | options)


def test_bad_series_labels(panel):
    with pytest.raises(pm.InputError, match="Row 120 .*'state'"):
        pm.backtest(
            panel.assign(state=panel["state"].mask(panel["state"] == "CA")), **PANEL
        )
    with pytest.raises(pm.InputError, match="labelled '1'"):
        pm.backtest(make_panel([1, "1"]), **PANEL)


def test_a_panel_column_named_like_a_variable(panel):
    ds = pm.backtest(
        panel.rename(columns={"state": "status"}), **PANEL | {"by": "status"}
    )
    assert ds["status"].dims == ("status_name",)


@pytest.mark.parametrize(
    ("correction", "level"),
    [(None, 0.05), ("bonferroni", 0.0125), ("sidak", 0.0127415)],
)
def test_corrections_set_the_level(panel, correction, level):
    ds = pm.backtest(panel, **PANEL, correction=correction)
    np.testing.assert_allclose(ds["nominal_alpha"], level, rtol=1e-5)
    np.testing.assert_allclose(
        ds.cointmon.summary()["expected_false_alarms"], 4 * level, 1e-5
    )


def test_bonferroni_holds_the_panel_to_alpha_where_the_limit_law_would_not():
    n = 40
    stable = pd.concat({k: make_frame(k, size=0) for k in range(n)}, names=["state"])
    call = CALL | {"by": "state", "draws": 0, "seed": range(300), "keep": "summary"}
    corrected = pm.backtest(stable, **call, correction="bonferroni")
    naive = pm.backtest(stable, **call, alpha=0.05 / n)
    limit = 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)
    assert corrected["alarmed"].any("state").mean() < limit
    assert naive["alarmed"].any("state").mean() > limit


def stepped(seed, jumps):
    frame = make_frame(seed, n=400, size=0).reset_index(drop=True)
    for row in jumps:
        frame.loc[row:, "y"] += 60
    return frame


RESTART = {"y": "y", "x": ["a", "b"], "start": 60, "by": "state", "restart": 50}


@pytest.fixture
def history():
    frames = {
        "twice": stepped(1, [100, 250]),
        "late": stepped(2, [380]),
        "never": stepped(3, []),
    }
    return pd.concat(frames, names=["state"])


def test_restarts_equal_new_monitors_on_the_later_rows(history):
    fixed = {
        "statistic": custom.RollingSquares(),
        "randomiser": "none",
        "boundary": custom.Flat(200),
    }
    heard = []
    ds = pm.backtest(history, **RESTART, **fixed, listeners=[heard.append])
    alarms = ds.cointmon.alarms()
    assert alarms[["state", "episode", "alarm_time"]].to_numpy().tolist() == [
        ["twice", 1, 100], ["twice", 2, 250], ["late", 1, 380],
    ]  # fmt: skip
    assert sorted(e.time for e in heard if e.kind == "alarm") == [100, 250, 380]
    twice = ds.sel(state="twice")
    assert twice["episode_start"].to_numpy().tolist() == [60, 151, 301]
    assert twice["episode_status"].to_numpy().tolist() == ["alarm", "alarm", "stable"]
    assert np.flatnonzero(twice["alarm"]).tolist() == [
        *range(100, 151),
        *range(250, 301),
    ]
    second = pm.monitor(
        history.loc["twice"].loc[101:250], "y", ["a", "b"], 151, **fixed
    )
    for name in ("residual", "detector"):
        np.testing.assert_array_equal(
            twice[name].sel(time=second["time"]), second[name]
        )
    np.testing.assert_array_equal(twice["episode_beta"].sel(episode=2), second["beta"])
    assert ds["detector"].sel(state="late", time=slice(381, None)).isnull().all()
    assert ds.cointmon.summary()["n_alarms"].to_dict() == {
        "late": 1,
        "never": 0,
        "twice": 2,
    }
    assert "2 alarms from 100" in twice.cointmon.plot().axes[0].get_title("left")
    assert ds.cointmon.plot_map().images


def test_a_restart_that_cannot_calibrate_is_reported(history):
    history.loc[("twice", slice(101, 200)), "b"] = 1.0
    history = history.loc[["twice"]]
    fixed = {
        "statistic": custom.RollingSquares(),
        "randomiser": "none",
        "boundary": custom.Flat(200),
    }
    with pytest.warns(pm.SkippedSeriesWarning, match="restart at 151"):
        ds = pm.backtest(history, **RESTART, **fixed)
    assert ds["episode_status"].to_numpy().tolist() == [["alarm", "constant"]]


def test_score(history):
    ds = pm.backtest(
        history, **RESTART, statistic=custom.RollingSquares(), randomiser="none",
        boundary={"low": custom.Flat(200), "high": custom.Flat(1e9)},
    )  # fmt: skip
    events = {"twice": [97, 245, 350], "never": 200, "late": 10}
    table = ds.cointmon.score(events)
    assert table.loc["low"].tolist() == [4, 2, 2, 1, 1, 4.0]
    assert table.loc["high"].tolist()[:5] == [4, 0, 4, 0, 1]
    low = ds.sel(boundary_name="low")
    assert low.cointmon.score(events, window=3).iloc[0].tolist() == [4, 1, 3, 2, 1, 3.0]
    by_series = low.cointmon.score(240, by_series=True)
    assert by_series["delay"].dropna().to_dict() == {"late": 140, "twice": 10}
    assert by_series["false_alarms"].sum() == 1
    repeated = pd.Series([97, 245], index=["twice", "twice"])
    assert low.cointmon.score(repeated)["detected"].item() == 2
    with pytest.raises(pm.InputError, match=r"twise.*'twice'\?"):
        ds.cointmon.score({"twise": 100})


def test_score_with_dates(frame):
    ds = pm.monitor(frame, **CALL)
    delay = int(ds["alarm"].argmax("time")) - 85
    assert ds.cointmon.score("2001Q2").iloc[0].tolist() == [1, 1, 0, 0, 0, delay]
    assert ds.cointmon.score(["1950", "2050"]).iloc[0].tolist()[:4] == [0, 0, 0, 1]
    outside = ["1950", "1960", "1960", "2050", "2060"]
    assert ds.cointmon.score(outside)["unscored"].item() == 4
    later = ds.isel(time=slice(70, None))
    assert later.cointmon.score("1950")["unscored"].item() == 1


def test_keep_summary_drops_only_the_paths(panel):
    full, brief = (
        pm.backtest(panel, **PANEL, keep=keep) for keep in ("paths", "summary")
    )
    assert not any("time" in each.dims for each in brief.data_vars.values())
    xr.testing.assert_equal(brief.drop_vars("time"), full.drop_dims("time"))


def test_progress_bar_shows_only_on_long_runs(panel, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 600)
    pm.backtest(panel, **PANEL)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    pm.backtest(panel, **PANEL, progress=False)
    assert capsys.readouterr() == ("", "")
    pm.backtest(panel, **PANEL)
    assert "4/4" in capsys.readouterr().err


def test_six_states_alarm():
    states = pd.read_csv(shared_path("data/us_states.csv"))
    ds = states.cointmon.backtest(
        "ph", "income", "1996Q1", by="state", time="quarter", end="2010Q4"
    )
    likely = ds["state"][ds["alarm_probability"].isel(time=-1) > 0.5]
    assert likely.to_numpy().tolist() == ["FL", "KS", "MN", "MS", "NE", "SC"]
