"""Pooled slopes, and one verdict for a panel."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from matplotlib.colors import to_rgba
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import adfuller

import pdmonitor as pm
from pdmonitor._numeric import cointegration
from pdmonitor._plots import panel as plot_panel
from pdmonitor._plots import style
from tests.helpers import CALL, ROOT, assert_same_paths, make_panel, prices, shared_path

PANEL = CALL | {"by": "state", "time": "quarter", "beta": "pooled"}
SERIES = {"y": "y", "x": "x", "start": 100, "by": "series", "method": "calibrated"}


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    import pooling

    return pooling


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"trend": "n"}, "0"),
        ({}, "C(state)"),
        ({"trend": "ct"}, "C(state) * t"),
    ],
)
def test_the_slopes_are_the_jackknife_with_each_series_own_terms(panel, options, terms):
    panel = panel.drop(range(7))
    early = panel[panel["quarter"] < "1995Q1"]
    early = early.assign(t=early.index)
    by_state = early.groupby("state")["t"]
    is_first = by_state.cumcount() < by_state.transform("size") // 2
    whole, first, second = (
        smf.ols(f"y ~ a + b + {terms}", rows).fit().params[["a", "b"]]
        for rows in (early, early[is_first], early[~is_first])
    )
    expected = 2 * whole - (first if terms == "0" else (first + second) / 2)
    ds = pm.backtest(panel, **PANEL, **options)
    np.testing.assert_allclose(ds["beta"], np.tile(expected, (4, 1)))
    known = pm.backtest(panel, **PANEL | {"beta": dict(expected)}, **options)
    assert_same_paths(ds, known, 1e-6)
    own = pm.backtest(panel, **PANEL | {"beta": None}, **options)
    np.testing.assert_allclose(ds["own_beta"], own["beta"])


def test_seasonal_effects_do_not_reach_the_slopes(panel):
    ds = pm.backtest(panel, **PANEL, seasonal=True)
    panel[["y", "a"]] += 9 * (panel["quarter"].dt.quarter == 2).to_numpy()[:, None]
    np.testing.assert_allclose(
        pm.backtest(panel, **PANEL, seasonal=True)["beta"], ds["beta"]
    )


def literal_variances(y, x, firsts):
    """Return the jackknife's AR(1) variance, the scatter's ratio and its correction."""

    def weights(part):
        centred = [np.where(part(own), own - own[part(own)].mean(), 0) for own in x]
        return np.concatenate(centred) / sum(own @ own for own in centred)

    a = 2 * weights(lambda own: np.ones(len(own), bool))
    a -= weights(lambda own: np.arange(len(own)) < len(own) // 2) / 2
    a -= weights(lambda own: np.arange(len(own)) >= len(own) // 2) / 2
    slope, n_dates = a @ np.concatenate(y), len(y[0])
    shocks, effects, scores = *np.zeros((2, len(y), n_dates)), []
    for n, own in enumerate(np.split(a, np.cumsum(list(map(len, y)))[:-1])):
        e = y[n] - slope * x[n]
        e, count = e - e.mean(), len(e) - 1
        rho = e[1:] @ e[:-1] / (e[:-1] @ e[:-1])
        rho = min(rho + (1 + 3 * rho) / count, 1.0)
        w = e[1:] - rho * e[:-1]
        shocks[n, firsts[n] + 1 :] = (w - w.mean()) / np.sqrt(count - 1)
        lags = np.subtract.outer(np.arange(len(e)), np.arange(len(e)))
        moving_average = np.tril(rho ** np.abs(lags))
        moving_average[:, 0] /= np.sqrt(max(1 - rho**2, 1 / count))
        effects[n, firsts[n] :] = own @ moving_average
        scores.append(own @ e)
    omega = shocks @ shocks.T
    scatter = np.sum(np.square(scores)) * len(y) / (len(y) - 1)
    whole = weights(lambda own: np.ones(len(own), bool)) @ np.concatenate(y)
    joint, apart = (
        sum(f @ each @ f for f in effects.T)
        for each in (omega, np.diag(np.diag(omega)))
    )
    return joint, scatter / apart, slope - whole


@pytest.mark.parametrize(
    ("rho", "n_series", "case", "larger"),
    [
        (0.5, 6, "two blocs", 0),
        (0.97, 90, "stable", 0),
        (0.0, 30, "slopes differ", 1),
    ],
)
def test_the_standard_error_follows_its_formula(study, rho, n_series, case, larger):
    df = study.house_prices(np.random.default_rng(0), rho, case, n_series)
    if larger:  # the scatter of the scores sees unequal slopes
        df["x"] = np.random.default_rng(1).normal(size=len(df))
        df["y"] += df["x"] * (df.index.get_level_values(0) % 2)
    firsts = np.arange(n_series) % 4 * 7
    df = df[df.index.get_level_values(1) >= np.repeat(firsts, 140)]
    y, x = ([df.loc[n, c].loc[:79].to_numpy() for n in range(n_series)] for c in "yx")
    joint, ratio, correction = literal_variances(y, x, firsts)
    assert (ratio > 1) == larger
    ds = pm.backtest(df, "y", "x", 80, by="series", beta="pooled", draws=0)
    expected = joint * max(ratio, 1) + correction**2 / 4
    np.testing.assert_allclose(ds["pooled_se"], np.sqrt(expected))


def test_the_pool_leaves_out_the_rows_that_auto_sets_aside():
    df = pd.concat({n: prices(n) for n in range(6)}, names=["series", "row"])
    in_spell = df.index.get_level_values("row").isin(range(60, 68))
    df.loc[in_spell, "y"] += 30
    call = SERIES | {"method": "randomised", "beta": "pooled", "draws": 0, "trend": "c"}
    auto, told, dirty = (
        pm.backtest(df, **call, **more)["beta"][0, 0].item()
        for more in ({"calibration": "auto"}, {"exclude": (60, 67)}, {})
    )
    assert abs(auto - told) < 0.02 < abs(dirty - told)


@pytest.mark.parametrize("case", ["stable", "endogenous", "two blocs"])
def test_the_interval_covers_the_slope(study, case):
    covered = [study.covers(seed, (0.5, case, 50)) for seed in range(100)]
    assert np.mean(covered) >= 0.88  # 0.95, less three standard errors


def test_a_dummy_that_one_half_lacks_is_still_pooled(panel):
    panel["d"] = (panel["quarter"] >= "1992Q1").astype(float)
    call = PANEL | {"x": ["a", "b", "d"]}
    ds = pm.backtest(panel, **call)
    panel["y"] += 5 * panel["d"]
    change = pm.backtest(panel, **call)["beta"] - ds["beta"]
    np.testing.assert_allclose(change[0], [0, 0, 5], atol=1e-9)


def test_forgetting_a_typo_pools_again(panel, tmp_path):
    panel = panel[panel["quarter"] < "2005Q1"]
    call = PANEL | {"method": "calibrated", "horizon": 60}
    is_typo = (panel["state"] == "AK") & (panel["quarter"] == "1985Q1")
    live = pm.calibrate(panel.assign(a=panel["a"] + 500 * is_typo), **call)
    spoilt = live.result()["beta"]
    with pytest.warns(pm.SkippedSeriesWarning):
        live.update(
            panel[-1:].assign(y=np.inf, quarter=panel["quarter"].max() + 1),
            revisions="keep",
        )
    live.forget("2004Q4", "NY")  # a monitored row is not behind the slope
    assert live.result()["beta"].equals(spoilt)
    with pytest.warns(pm.SkippedSeriesWarning, match="'TX'"):
        live.forget("1985Q1", "AK")
    live.save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    is_last = (panel["state"] == "NY") & (panel["quarter"] == "2004Q4")
    with pytest.warns(pm.SkippedPeriodsWarning):
        ds = pm.backtest(panel[~is_typo & ~is_last], **call)
    names = ["beta", "pooled_se", "detector", "alarm_time"]
    xr.testing.assert_allclose(live.result()[names], ds[names])
    assert abs(spoilt - ds["beta"])[0, 0] > 0.5
    assert live.controls()["control"].iloc[-1] == "pool"
    assert live.status().loc["TX", "status"] == "infinite"


@pytest.mark.filterwarnings("ignore::pdmonitor.SkippedPeriodsWarning")
def test_only_rows_behind_the_slope_pool_again_and_a_retired_series_has_such(panel):
    is_typo = (panel["state"] == "CA") & (panel["quarter"] == "1985Q1")
    call = PANEL | {"exclude": "1983Q1", "revisions": "keep"}
    live = pm.calibrate(panel.assign(a=panel["a"] + 500 * is_typo), **call)
    newcomer = make_panel(["WA"])
    live.update(newcomer.assign(y=3 * newcomer["y"]))
    live.forget("1986Q1", "WA")
    live.forget("1983Q1", "AK")
    assert "pool" not in set(live.controls()["control"])
    live.retire("CA")
    live.forget("1985Q1", "CA")
    expected = pm.backtest(panel[~is_typo], **PANEL, exclude="1983Q1")["beta"][0, 0]
    slopes = live.status()["beta_a"].drop("CA")
    np.testing.assert_allclose(slopes, np.full(4, expected))


def test_pooling_is_advised_only_for_like_series():
    walks = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 4)).cumsum(0))
    long = pd.concat({n: walks[[n, 3]].set_axis(["y", "x"], axis=1) for n in range(3)})
    call = {"start": 100, "draws": 0}
    reports = [
        pm.backtest(walks, pairs="all", **call),
        pm.backtest(long.loc[[0]].rename_axis(["n", "t"]), "y", "x", by="n", **call),
        pm.backtest(long.rename_axis(["n", "t"]), "y", "x", by="n", **call),
    ]
    reports = [ds.cointmon.report() for ds in reports]
    assert all("no clear" in each for each in reports)
    assert ["pooled" in each for each in reports] == [False, False, True]


def test_the_calibrated_method_allows_for_the_slopes_error(study):
    df = study.house_prices(np.random.default_rng(0), 0.9, "slopes differ", 6)
    call = SERIES | {"start": 80, "statistic": ["adaptive", "squared-residuals"]}
    pooled = pm.backtest(df, **call, beta="pooled")
    known = pm.backtest(df, **call, beta=pooled["beta"].to_numpy().flat[0])
    # The one statistic is scaled down; the other's threshold rises with its futures.
    assert (pooled["detector"][0, :, -1] < known["detector"][0, :, -1]).all()
    assert (pooled["critical_value"][1] > known["critical_value"][1]).all()


def test_no_series_uses_a_row_from_its_start_on(panel):
    starts = {"AK": "1993Q1", "CA": "1995Q1", "NY": "1997Q1", "TX": "1997Q1"}
    call = PANEL | {"start": starts, "method": "calibrated", "horizon": 80}
    ds = pm.backtest(panel, **call)
    assert len(np.unique(ds["beta"][:, 0])) == 3
    spoilt = panel.copy()
    later = (spoilt["quarter"] >= "1995Q1") & (spoilt["state"] != "CA")
    spoilt.loc[later, "y"] *= 3
    spoilt.loc[later & (spoilt["quarter"] == "1996Q1"), "a"] = np.nan
    with pytest.warns(pm.SkippedSeriesWarning):
        other = pm.backtest(spoilt, **call)
    xr.testing.assert_equal(other.sel(state="CA"), ds.sel(state="CA"))


def test_order_chunks_and_executors_change_nothing(panel):
    call = PANEL | {"method": "calibrated"}
    ds = pm.backtest(panel, **call)
    with ThreadPoolExecutor(2) as pool:
        shuffled = panel.sample(frac=1, random_state=0)
        other = pm.backtest(shuffled, **call, chunk_size=1, executor=pool)
        curves = pm.power(panel, **call, replications=20, executor=pool)
    xr.testing.assert_identical(other, ds)
    xr.testing.assert_identical(curves, pm.power(panel, **call, replications=20))


def test_a_live_monitor_keeps_its_slope_and_gives_it_to_a_newcomer(panel, tmp_path):
    call = PANEL | {"method": "calibrated", "horizon": 25, "renew": 60}
    live = pm.calibrate(panel[panel["quarter"] < "1996Q1"], **call)
    live.save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz")
    live.update(panel)
    ds = pm.backtest(panel, **call)
    xr.testing.assert_equal(live.result(), ds)
    live.update(make_panel("VWXYZ"), revisions="restate")
    slopes = live.result()["episode_beta"].sel(regressor="a").to_numpy()
    assert live.result().sizes["state"] == 9
    assert set(slopes[np.isfinite(slopes)]) == {ds["beta"][0, 0].item()}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda df: df[:120], {"by": None}, "beta='pooled'.*by="),
        (lambda df: df, {"x": []}, "beta='pooled'.*regressor"),
        (lambda df: df.assign(b=2 * df["a"]), {}, "beta='pooled'.*'a'.*collinear"),
    ],
)
def test_what_cannot_be_pooled_is_refused(panel, change, options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.backtest(change(panel), **PANEL | options)


def test_the_states_line_up_with_their_busts(study, capsys):
    states = pd.read_csv(shared_path("data/us_states.csv"))
    study.rank_against_bust(states.rename(columns={"state": "series"}), "States")
    lines = capsys.readouterr().out.splitlines()
    own, pooled, _, pooled_band = (float(line.split()[-1]) for line in lines)
    assert own == 0.17
    assert min(pooled, pooled_band) >= 0.6


@pytest.fixture(scope="module")
def shifted():
    sizes = [0, 0, 0, 0, 0, 0, 2, 2.5, 6, -6]
    frames = {n: prices(n, size, at=120 + 5 * n) for n, size in enumerate(sizes)}
    frames[8] = frames[8][:180]
    return pd.concat(frames, names=["series"])


def test_q_values_and_the_verdict_agree_with_statsmodels(shifted, tmp_path):
    pm.backtest(shifted, **SERIES, alpha=[0.05, 0.1]).to_netcdf(tmp_path / "r.nc")
    ds = xr.load_dataset(tmp_path / "r.nc")
    for alpha, row in ds.cointmon.panel_test().iterrows():
        runs = ds.cointmon.summary().loc[alpha]
        found, q, *_ = multipletests(runs["p_value"], alpha, "fdr_bh")
        np.testing.assert_allclose(runs["q_value"], q)
        assert (row["p_value"], row["n_found"]) == (pytest.approx(q.min()), found.sum())
        paths = ds["p_value"].sel(alpha=alpha).to_pandas().T.ffill().dropna()
        rejected = paths.apply(
            lambda p, a=alpha: multipletests(p, a, "fdr_bh")[0].any(), axis=1
        )
        assert row["alarm_time"] == rejected.idxmax()
    corrected = pm.backtest(shifted, **SERIES, correction="sidak", keep="summary")
    assert corrected.cointmon.panel_test()["alpha"].item() == 0.05


def test_the_report_leads_with_the_verdict(shifted):
    ds = pm.backtest(shifted, **SERIES, horizon=100, beta="pooled")
    lines = ds.cointmon.report().splitlines()
    assert re.match(r"At least .* 10 series .*broken", lines[1])
    slope, error = ds["beta"][0, 0].item(), ds["pooled_se"][0, 0].item()
    assert re.search(rf" x .*{slope:.3g} \(.* {error:.2g}\)", lines[2])
    rows = {line.split()[0]: line for line in lines[4:14]}
    assert "no alarm" in rows["0"]
    assert "stable" not in "".join(lines)
    assert rows["8"].endswith("179")
    assert f"{ds['gap_at_alarm'][9].item():+.3g}" in rows["9"]
    colours = {tuple(c) for c in ds.cointmon.plot_map().images[0].get_array()[:, -150]}
    assert {to_rgba(style.ALARM), to_rgba(plot_panel._BELOW)} <= colours


def test_too_few_simulations_leave_the_verdict_undecided(cli):
    df = pd.concat(
        {f"s{n}": prices(n, 30 * (n == 2)) for n in range(6)}, names=["series"]
    )
    ds = pm.backtest(df, **SERIES, replications=[99, 119])
    few, more = ds.cointmon.panel_test().itertuples()
    assert (few.verdict, few.n_found, more.verdict) == ("undecided", 0, "broken")
    assert ("replications=119" in few.note, more.note) == (True, "")
    headline = ds.cointmon.report().splitlines()[1]
    assert ("undecided" in headline, headline.endswith(": s2.")) == (True, True)
    own = pm.backtest(df, **SERIES, boundary=pm.BootstrapBoundary(replications=99))
    xr.testing.assert_equal(own, ds.sel(replications=99, drop=True))
    assert re.search("undecided.* s2", own.cointmon.plot_map().get_title("left"))
    quiet = own.drop_sel(series="s2").cointmon.panel_test()
    assert quiet[["verdict", "note"]].iloc[0].tolist() == ["no evidence", ""]

    df.rename_axis(["series", "year"]).rename(lambda t: t + 1800, level=1).to_csv(
        "p.csv"
    )
    line = "run p.csv --y y --x x --by series --start 1900 --method calibrated"
    assert "--replications 119" in cli(f"{line} --replications 99")[1]
    assert "At least" in cli(f"{line} --replications 119")[1]


def with_p_values(ds, paths):
    """Return a result whose p-values are these, as (series, last rows)."""
    ds = ds.copy(deep=True)
    ds["p_value"][:, 100:] = 1.0
    ds["p_value"][:, -len(paths[0]) :] = paths
    ds["final_p_value"][:] = np.fmin.reduce(paths, axis=1)
    return ds


def test_the_verdict_is_dated_by_simes_limits_and_keeps_an_ended_series():
    ds = pm.backtest(
        pd.concat({n: prices(n) for n in range(4)}, names=["series"]), **SERIES
    )
    # The limits are .0125, .025, .0375 and .05; no p-value passes the first.
    together = [[0.02, 0.02, 0.02], [0.03, 0.025, 0.02], [1, 1, 0.5], [1, 1, 1]]
    ended = [[0.02, np.nan, np.nan], [1, 1, 0.02], [1, 1, 1], [1, 1, 1]]
    for paths, date in (together, 198), (ended, 199):
        (row,) = with_p_values(ds, paths).cointmon.panel_test().itertuples()
        assert (row.alarm_time, row.n_found, row.p_value) == (
            date,
            2,
            pytest.approx(0.04),
        )


@pytest.mark.parametrize("correction", ["bonferroni", "sidak"])
def test_a_correction_that_lapses_says_so(correction):
    df = pd.DataFrame({name: prices(n)["y"] for n, name in enumerate("ABCD")})
    call = {"pairs": "all", "correction": correction, "method": "wagner-wied"}
    live = pm.calibrate(df.loc[:99, ["A", "B"]], horizon=100, **call)
    assert "no longer" not in live.result().cointmon.report()
    with pytest.warns(UserWarning, match="correction.* 0.3 false"):
        live.update(df[:150])
    live.update(df)  # it warns once, and the report goes on saying it
    assert " 0.3 false" in live.result().cointmon.report()
    whole = pm.backtest(df, start=100, **call)
    assert "no longer" not in whole.cointmon.report()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "randomised"}, "randomised method"), ({"restart": 60}, "episodes")],
)
def test_results_without_a_verdict_are_refused(shifted, options, message):
    ds = pm.backtest(shifted, **SERIES | options, draws=0)
    assert "q_value" not in ds.cointmon.summary()
    with pytest.raises(pm.InputError, match=message):
        ds.cointmon.panel_test()


def test_the_report_counts_what_check_finds_not_cointegrated(study):
    df = study.house_prices(np.random.default_rng(0), 0.85, "stable")
    count = (pm.check(df, "y", "x", 80, by="series")["engle_granger_p"] > 0.05).sum()
    report = pm.backtest(df, "y", "x", 80, by="series", draws=0).cointmon.report()
    assert 5 < count < 45
    assert re.search(f" {count} of 50 series .*no clear", report)


def test_the_unit_root_test_is_that_of_statsmodels():
    shocks = np.random.default_rng(0).normal(size=(20, 121))
    e = (shocks[:, 1:] - 0.6 * shocks[:, :-1]).cumsum(axis=1)
    theirs = [
        adfuller(each, regression="n", result_object=True).statistic for each in e
    ]
    np.testing.assert_allclose(cointegration.dickey_fuller(e), theirs)
    for trend, values in cointegration._CRITICAL.items():
        found = [mackinnonp(t, trend, n) for n, t in enumerate(values, 1)]
        np.testing.assert_allclose(found, 0.05, atol=0.001)


def test_the_command_pools_and_shares_the_work(cli, panel):
    panel.to_csv("panel.csv", index=False)
    line = "panel.csv --y y --x a b --by state --start 1995Q1 --beta pooled --json"
    for command in ("run", "power --replications 20"):
        one, two = (
            cli(f"{command} {line} --method calibrated --jobs", n) for n in (1, 2)
        )
        assert one == two
        assert ("panel_test" in json.loads(one[1])) == (command == "run")
    assert "--jobs must be" in cli(f"run {line} --jobs 0")[2]


def test_a_series_with_collinear_regressors_has_no_slopes_of_its_own(panel):
    is_copy = panel["state"] == "AK"
    panel = panel.assign(b=panel["b"].mask(is_copy, 0.3 * panel["a"]))
    ds = pm.backtest(panel, **PANEL | {"x": ["a", "b"]})
    own = ds["own_beta"].to_pandas()
    assert own.index[own.isna().any(axis=1)].tolist() == ["AK"]
    assert re.search(f"own slopes .*{own['a'].min():.3g} to", ds.cointmon.report())


@pytest.mark.filterwarnings("ignore::pdmonitor.SkippedPeriodsWarning")
def test_a_slope_that_differs_by_series_is_said_to():
    panel = make_panel([10, 20, 30])
    is_typo = (panel["state"] == 10) & (panel["quarter"] == "1985Q1")
    live = pm.calibrate(panel.assign(a=panel["a"] + 5000 * is_typo), **PANEL)
    report = live.result().cointmon.report()
    assert re.search("from 3 series.* 10 .*weight", report)
    assert "some series" not in report
    live.retire(30)
    live.forget("1985Q1", 10)
    assert re.search("some series.* 3", live.result().cointmon.report())
    assert str(live.controls()["series"].tolist()) == "[30, 10, None]"
