"""Results that would mislead say so."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.adfvalues import mackinnoncrit

import pdmonitor as pm
from pdmonitor._numeric.cointegration import null_law
from tests import custom
from tests.helpers import CALL, METHODS, findings, make_panel, prices, shared_path
from tests.report.test_story_rules import remark_kinds

PANEL = CALL | {"by": "state", "time": "quarter"}


@dataclass(frozen=True)
class Vanishing(pm.Statistic):
    def calibrate_block(self, sample):
        return {"scale": sample.long_run_variance[:, None] * sample.m}

    def step_block(self, state, block):
        return block.residual**2 / state["scale"]


@dataclass(frozen=True)
class Cusum(pm.Statistic):
    def calibrate(self, sample):
        return {"sum": 0.0, "scale": sample.long_run_variance**0.5}

    def step(self, state, observation):
        state["sum"] += observation.residual / state["scale"]
        return abs(state["sum"])


@dataclass(frozen=True)
class FarTooSmall(pm.Variance):
    def calibrate(self, sample):
        return {"long_run_variance": sample.residual.var() / 50}


@pytest.mark.parametrize(
    "mixture",
    [
        {"statistic": "adaptive"},
        {"statistic": "page"},
        {"randomiser": "none"},
        {"statistic": custom.RollingSquares()},
        {"statistic": Vanishing(), "randomiser": "none"},
        {"variance": FarTooSmall()},
        {"method": "wagner-wied", "statistic": "smoothed"},
        {"method": "calibrated", "boundary": "weighted"},
    ],
    ids=str,
)
def test_components_that_do_not_fit_warn_and_name_the_cure(mixture, tmp_path):
    with pytest.warns(pm.MismatchedComponentsWarning, match="boundary='bootstrap'"):
        ds = pm.backtest(make_panel(), **PANEL, **mixture)
    ds.to_netcdf(tmp_path / "r.nc")
    stored = xr.load_dataset(tmp_path / "r.nc")
    assert all("mismatch" in findings(stored, run) for run in range(4))
    assert "by chance" not in stored.cointmon.report()
    with pytest.warns(pm.MismatchedComponentsWarning):
        pm.calibrate(make_panel(), **PANEL, **mixture, horizon=60)


@pytest.mark.parametrize(
    "mixture",
    [
        {"statistic": "kpss", "estimator": "fm", "variance": "parzen"},
        {"statistic": Vanishing()},
        {"statistic": Cusum(), "randomiser": "none", "eta": 0},
        {"variance": custom.PlainVariance(), "estimator": custom.Spread()},
        {"statistic": "page", "randomiser": "none", "boundary": "bootstrap"},
        {"method": "calibrated", "statistic": custom.RollingSquares()},
        {"boundary": custom.Doubled()},
    ],
    ids=str,
)
def test_sound_mixtures_get_no_warning(frame, mixture):
    assert "mismatch" not in pm.monitor(frame, **CALL, **mixture)


@pytest.mark.parametrize("method", [*METHODS, "reverse"])
def test_every_report_names_its_horizon(method):
    df, panel = prices(), pd.concat({n: prices(n) for n in range(2)}, names=["n"])
    for call in ({"df": df}, {"df": panel, "by": "n"}):
        call |= {"y": "y", "x": "x", "start": 120, "method": method}
        guessed, stated = (pm.backtest(**call, horizon=h) for h in (None, 90))
        assert "80 rows" in guessed.cointmon.report()
        assert ("horizon-from-data" in remark_kinds(guessed)) == (
            method != "randomised"
        )
        assert "90 rows" in stated.cointmon.report()
        assert not remark_kinds(stated)
        assert set(guessed.cointmon.summary()["horizon"]) == {80}
    swept = pm.monitor(df, "y", "x", 120, horizon=[90, 99], draws=0)
    assert swept.cointmon.summary().reset_index()["horizon"].tolist() == [90, 99]


def test_only_a_gap_that_has_come_back_has_passed():
    rng, t = np.random.default_rng(35), np.arange(180)
    x = np.cumsum(0.005 + 0.008 * rng.normal(size=180))
    knots = [0, 12, 28, 60, 80, 118, 145, 180]
    path = np.interp(t, knots, [0.15, 0.25, 0.1, -0.02, 0.1, 0.28, 0.13, 0.45])
    y = path + rng.normal(size=180) * np.where(t < 30, 0.015, 0.003)
    df = pd.DataFrame({"y": y, "x": x})
    row = (
        pm.monitor(df, "y", "x", 80, method="calibrated").cointmon.diagnose(df).iloc[0]
    )
    assert row["p_passing"] == 0
    assert "holds again" not in row["note"]


def test_a_gap_that_stays_out_is_not_called_a_false_alarm():
    oil = pm.datasets.crude()
    row = pm.monitor(oil, "WTI", "Brent", "2005-01").cointmon.diagnose(oil).iloc[0]
    assert row["verdict"] == "break of unclear kind"
    assert "not come" in row["note"]


def test_no_state_passes_while_its_gap_is_out():
    states = pd.read_csv(shared_path("data/us_states.csv"))
    call = {"by": "state", "time": "quarter", "method": "calibrated"}
    ds = pm.backtest(states, "ph", "income", "1996Q1", **call)
    table = ds.cointmon.diagnose(states)
    out = (abs(ds["gap"][:, -10:].median("time")) / ds["residual_scale"]).to_series()
    assert out["NE"] > 7
    assert (out[table["verdict"] == "passing excursion"] <= 3).all()
    early = table.loc[table["verdict"] == "too early to tell", "alarm_time"]
    assert (early > pd.Period("2016Q1")).all()


@pytest.mark.parametrize("keep", ["paths", "summary"])
@pytest.mark.parametrize(("column", "row"), [("y", 120), ("x", 199), ("y", 30)])
def test_diagnose_refuses_a_frame_with_any_other_value(keep, column, row):
    df = prices(shift=30)
    ds = pm.backtest(df, "y", "x", 100, keep=keep)
    assert ds.cointmon.diagnose(df.round(9))["onset"].item() == 150
    df.loc[row, column] += 0.5
    with pytest.raises(pm.InputError, match="was monitored"):
        ds.cointmon.diagnose(df)


def test_many_regressors_are_flagged():
    walks = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 21)).cumsum(axis=0))
    walks[0] = walks.iloc[:, 1:].mean(axis=1) + walks[0].diff().fillna(0)
    sets = {"few": [1, 2, 3], "many": list(range(1, 21))}
    ds = pm.monitor(walks, 0, sets, 250, draws=0)
    assert "many-regressors" not in findings(ds, 0)
    assert " 20 " in findings(ds, 1)["many-regressors"].text
    known = pm.monitor(
        walks, 0, sets["many"], 250, beta=dict.fromkeys(range(3, 21), 0.05)
    )
    assert "many-regressors" not in findings(known)


@pytest.mark.parametrize(("p", "trend"), [(6, "c"), (10, "c"), (8, "ct")])
def test_the_simulated_law_has_mackinnons_critical_values(p, trend):
    found = np.quantile(null_law(250, p, trend), [0.05, 0.1])
    np.testing.assert_allclose(found, mackinnoncrit(p + 1, trend, 249)[1:], atol=0.1)


def test_ten_unrelated_walks_are_not_cointegrated():
    walks = np.random.default_rng(1).normal(size=(40, 250, 11)).cumsum(axis=1)
    df = pd.concat(dict(enumerate(map(pd.DataFrame, walks))), names=["n"])
    table = pm.check(df, 0, list(range(1, 11)), by="n")
    assert (table["status"] == "not-cointegrated").sum() >= 35


def test_a_skipped_series_reports_its_status():
    panel = make_panel().assign(a=lambda d: d["a"].where(d["state"] != "CA", 1.0))
    with pytest.warns(pm.SkippedSeriesWarning):
        ds = pm.backtest(panel, **PANEL, method=["randomised", "calibrated"], margin=1)
    for part in (ds.sel(state="CA"), ds.sel(state="CA").isel(method=1)):
        assert "constant" in part.cointmon.report()
        assert set(part.cointmon.diagnose(panel)["verdict"]) == {"not run"}
        assert part.cointmon.alarms().empty
        assert part.cointmon.plot(fit=True).axes
