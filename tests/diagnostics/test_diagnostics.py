import importlib.util
import math
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import dates
from scipy import integrate, stats
from statsmodels.tsa.stattools import adfuller, coint

import pdmonitor as pm
from pdmonitor._base.errors import OtherFrameError
from pdmonitor._diagnostics import onset
from pdmonitor._findings.false_alarms import PERSISTENT_GAP
from pdmonitor._findings.rules import findings_of
from pdmonitor._results.view import View
from pdmonitor.simulate import Design
from tests import custom
from tests.helpers import CALL, METHODS, make_frame, prices


def samples(count, **parameters):
    frames = {n: Design(**parameters).sample(n) for n in range(count)}
    return pd.concat(frames, names=["n"])


def quarters_in(text):
    return re.findall(r"\d{4}Q\d", text)


def numbers_in(text):
    return [int(digits) for digits in re.findall(r"\d+", text)]


def shifted(seed=0):
    frame = make_frame(seed, size=0)
    frame.loc["2001Q2":, "y"] += 30 + 2 * frame["a"]
    return frame


@pytest.mark.parametrize("method", METHODS)
def test_a_clear_change_is_dated_and_measured(method):
    frame = shifted()
    ds = pm.monitor(frame, **CALL, method=method)
    (row,) = ds.cointmon.diagnose(frame).itertuples()
    assert row.verdict == "coefficients changed"
    assert row.onset == row.onset_low == row.onset_high == pd.Period("2001Q2")
    assert row.onset <= row.alarm_time
    assert quarters_in(row.note) == ["2009Q4"]  # the last row that it used
    assert row.note.endswith("2009Q4.")  # and no remark follows
    for side, part in (("before", frame[:85]), ("after", frame[85:])):
        theirs = sm.OLS(part["y"], sm.add_constant(part[["a", "b"]])).fit().params
        ours = [
            getattr(row, f"{name}_{side}") for name in ("intercept", "beta_a", "beta_b")
        ]
        np.testing.assert_allclose(ours, theirs)


def test_marginal_likelihoods_equal_dense_algebra():
    rng, m, tau, rho = np.random.default_rng(0), 12, 15, 0.4
    rows = rng.standard_normal((20, 3))
    steps = onset._sums_after(np.diff(rows, axis=0), m)
    found = onset._weigh_at(onset.Standard(rows, 2), steps, m, rho)

    z, y = rows[:, :2], rows[:, 2]
    before = rows[1:tau] - rho * rows[: tau - 1]
    theta, (squares,), *_ = np.linalg.lstsq(before[:, :2], before[:, 2])
    e, variance, count = y - z @ theta, squares / (tau - 3), 20 - tau
    density = stats.multivariate_t(shape=variance * np.eye(count), df=6)
    walk = density.logpdf(np.diff(e)[tau - 1 :])
    effect = z[tau:] - rho * np.vstack([[0, 0], z[tau:-1]])
    shift = np.log(
        np.mean(
            [
                stats.multivariate_t(
                    shape=variance * (np.eye(count) + size * effect @ effect.T), df=6
                ).pdf(e[tau:] - rho * e[tau - 1 : -1])
                for size in onset._SHIFT_SIZES
            ]
        )
    )
    gram = np.linalg.det(before[:, :2].T @ before[:, :2])
    stable, _ = integrate.quad(
        lambda v: (
            (2 * np.pi * v) ** ((3 - tau) / 2)
            * np.exp(-squares / 2 / v)
            / v
            / gram**0.5
        ),
        0.01,
        200,
        epsabs=0,
    )
    assert found.walk[tau - m] == pytest.approx(math.log(stable) + walk)
    assert found.shift[tau - m] == pytest.approx(math.log(stable) + shift)


@pytest.mark.parametrize(
    ("alternative", "verdict"),
    [("slope", "coefficients changed"), ("spurious", "cointegration lost")],
)
def test_verdicts_and_intervals_are_mostly_right(alternative, verdict):
    df = samples(100, T=200, m=100, alternative=alternative, rho_e=0.25)
    ds = pm.backtest(df, "y", "x", 101, by="n", method="calibrated")
    table = ds.cointmon.diagnose(df)
    assert (table["verdict"] == "no alarm").to_list() == (
        ~ds["alarmed"]
    ).to_numpy().tolist()
    table = table[(table["alarm_time"] > 150).fillna(False)]
    error = 3 * math.sqrt(0.85 * 0.15 / len(table))
    assert (table["verdict"] == verdict).mean() > 0.85 - error
    assert (
        (table["onset_low"] <= 151) & (table["onset_high"] >= 151)
    ).mean() > 0.9 - error
    assert table["beta_x_after"][table["verdict"] == "cointegration lost"].isna().all()


def test_too_early_false_and_premature_alarms():
    frame = shifted()
    early = pm.monitor(frame[:88], **CALL, method="calibrated").cointmon.diagnose(frame)
    assert early["verdict"].item() == "too early to tell"
    hair_trigger = CALL | {"boundary": custom.Flat(0.0)}

    stable = make_frame(size=0)
    (row,) = pm.monitor(stable, **hair_trigger).cointmon.diagnose(stable).itertuples()
    assert row.verdict == "no clear break"
    assert "false" in row.note
    assert quarters_in(row.note) == ["2009Q4"]

    (row,) = pm.monitor(frame, **hair_trigger).cointmon.diagnose(frame).itertuples()
    assert row.verdict == "break of unclear kind"
    assert row.alarm_time < pd.Period("2001Q2")
    assert quarters_in(row.note) == ["2009Q4", "2001Q2"]  # the last row, and the break


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_diagnosis_does_not_depend_on_units_or_order(trend):
    frame = make_frame()
    columns = ["verdict", "onset", "onset_low", "onset_high", "p_lost"]

    def diagnosis(df, x):
        ds = pm.monitor(df, **CALL | {"x": x}, trend=trend, method="calibrated")
        return ds.cointmon.diagnose(df)[columns]

    expected = diagnosis(frame, ["a", "b"])
    assert expected["onset"].notna().all()
    pd.testing.assert_frame_equal(
        diagnosis(frame * [1e9, 1e-6, 3], ["b", "a"]), expected
    )


def test_diagnosing_sweeps_pairs_and_restarts(panel):
    frame = shifted()
    swept = pm.monitor(
        frame, **CALL | {"x": {"both": ["a", "b"], "none": []}}, method="calibrated"
    )
    table = swept.cointmon.diagnose(frame[::-1])
    assert table["beta_a_before"].notna().to_dict() == {"both": True, "none": False}
    table = frame.assign(y=frame["y"] + 0.5 * frame["b"])  # y on a alone is stable
    pairs = pm.backtest(table, pairs="all", start="1995Q1", method="calibrated")
    assert pairs.cointmon.diagnose(table).loc["y~a", "onset"] == pd.Period("2001Q2")

    long = make_frame(n=300, size=0).reset_index(drop=True)
    long["y"] += 40.0 * (long.index >= 100) - 90 * (long.index >= 220)
    ds = pm.backtest(long, "y", ["a", "b"], 60, restart=50, method="calibrated")
    episodes = ds.cointmon.diagnose(long)
    assert episodes["onset"].to_dict() == {1: 100, 2: 220}
    marks = [
        line
        for line in ds.cointmon.plot(diagnosis=episodes).axes[0].lines
        if line.get_ls() == ":"
    ]
    assert [line.get_xdata()[0] for line in marks] == [100, 220]


def test_the_plot_marks_the_onset(panel):
    ds = pm.backtest(panel, **CALL, by="state", time="quarter", method="calibrated")
    table = ds.cointmon.diagnose(panel)
    figure = ds.sel(state="TX").cointmon.plot(diagnosis=table)
    (mark,) = (line for line in figure.axes[0].lines if line.get_linestyle() == ":")
    assert mark.get_xdata()[0] == dates.date2num(table.loc["TX", "onset"].start_time)
    legend = ds.cointmon.plot(diagnosis=table).axes[0].get_legend()
    assert any("onset" in text.get_text() for text in legend.get_texts())


@pytest.mark.parametrize(
    "other", [lambda df: df[5:], lambda df: make_frame(1), lambda df: df.reset_index()]
)
def test_another_frame_is_refused(frame, other):
    ds = pm.monitor(frame, **CALL)
    with pytest.raises(OtherFrameError):
        ds.cointmon.diagnose(other(frame))


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_check_equals_statsmodels(frame, trend):
    (row,) = frame.cointmon.check("y", ["a", "b"], "1995Q1", trend=trend).itertuples()
    statistic, p_value, _ = coint(frame["y"][:60], frame[["a", "b"]][:60], trend=trend)
    assert (row.engle_granger, row.engle_granger_p) == pytest.approx(
        (statistic, p_value)
    )
    ds = pm.monitor(frame, **CALL, trend=trend, estimator="fixed")
    rho = sm.tsa.acf(ds["residual"][:60])[1] if trend != "n" else row.autocorrelation
    assert (
        row.autocorrelation
        == pytest.approx(ds["autocorrelation"].item())
        == pytest.approx(rho)
    )
    if rho > 0:
        assert rho**row.half_life == pytest.approx(0.5)


def test_stability_statistic_equals_regressions_at_each_date(frame):
    past = frame[:60].reset_index(drop=True)
    levels, steps = sm.add_constant(past[["a", "b"]]), past[["a", "b"]].diff()
    base = np.column_stack([levels, steps, steps.shift(), past["y"].shift()])[2:]
    left = sm.OLS(past["y"].to_numpy()[2:], base).fit().resid
    by_date = [
        58
        * sm.OLS(
            left, np.column_stack([base, levels[2:] * (np.arange(58) < n)[:, None]])
        )
        .fit()
        .rsquared
        for n in range(9, 50)
    ]
    assert pm.check(past, "y", ["a", "b"])["stability"].item() == pytest.approx(
        max(by_date)
    )


def test_check_tells_good_samples_from_bad():
    def statuses(**parameters):
        return pm.check(samples(60, T=150, m=10, **parameters), "y", "x", by="n")[
            "status"
        ]

    assert (statuses(rho_e=0.3) == "ok").mean() > 0.8
    assert (
        statuses(alternative="spurious", break_at=10) == "not-cointegrated"
    ).mean() > 0.8
    assert (
        statuses(alternative="slope", delta_beta=0.15, break_at=75) == "ok"
    ).mean() < 0.2


def test_check_at_the_edges(panel):
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 8)))
    alone = pm.check(noise, 0, [])
    assert alone["engle_granger"].item() == pytest.approx(
        adfuller(noise[0], result_object=True).statistic, rel=0.02
    )
    assert "stationarity" in alone["conclusion"].item()
    assert pm.check(noise, 0, list(range(1, 8)))["engle_granger_p"].item() < 0.01
    with pytest.warns(pm.ShortCalibrationWarning):
        assert np.isnan(pm.check(noise[:10], 0, [1, 2])["stability_p"].item())
    panel.loc[panel["state"] == "NY", "a"] = 1.0
    with pytest.warns(pm.SkippedSeriesWarning):
        table = pm.check(panel, "y", ["a", "b"], "1995Q1", by="state", time="quarter")
    assert table["status"]["NY"] == "constant"
    assert "'a'" in table["conclusion"]["NY"]


def test_check_names_its_extra(frame, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="'check'"):
        pm.check(frame, "y", "a")


def test_the_summary_flags_persistence_by_method():
    def flagged(rho_e, m):
        df = samples(30, T=m + 20, m=m, rho_e=rho_e)
        ds = pm.backtest(df, "y", "x", m + 1, by="n", method=list(METHODS), draws=0)
        table = ds.cointmon.summary()
        is_flagged = pd.Series(False, table.index)
        for finding in findings_of(View(ds)).of_kind(PERSISTENT_GAP):
            assert finding.text in table["note"].iloc[finding.series]
            is_flagged.iloc[finding.series] = True
        return (is_flagged.groupby("method").mean() > 0.5).to_dict()

    assert not any(flagged(0.2, 100).values())
    assert all(flagged(0.95, 50).values())
    assert flagged(0.8, 200) == {
        "randomised": False,
        "wagner-wied": True,
        "calibrated": False,
    }


@pytest.mark.parametrize("method", ["randomised", "wagner-wied"])
def test_a_bad_tick_is_an_outlier(method):
    df = prices()
    df.loc[130, "y"] *= 100
    found = pm.monitor(df, "y", "x", 100, method=method).cointmon.diagnose(df).iloc[0]
    assert (found["verdict"], found["onset"]) == ("outlier", 130)
    assert found["p_changed"] < 0.5
    assert np.isnan(found["beta_x_after"])


def test_an_excursion_that_ends_is_no_lasting_break():
    df = prices(n=250)
    df.loc[130:149, "y"] += 12
    ds = pm.monitor(df, "y", "x", 100, method="calibrated")
    found = ds.cointmon.diagnose(df).iloc[0]
    assert found["verdict"] == "passing excursion"
    assert found["onset_low"] <= 130 <= found["onset_high"]
    last_row, return_row = numbers_in(found["note"])
    assert last_row == 249
    assert return_row in (150, 151)


def test_a_coefficient_that_the_rows_cannot_identify_is_nan():
    df = prices(shift=12).assign(step=1.0 * (np.arange(200) >= 40))
    ds = pm.monitor(df, "y", ["x", "step"], 100, method="calibrated")
    found = ds.cointmon.diagnose(df).iloc[0]
    assert found[["beta_step_after", "intercept_after"]].isna().all()
    assert found["beta_x_after"] == pytest.approx(1, abs=0.2)
    assert found["beta_step_before"] == pytest.approx(0, abs=0.7)


def test_check_takes_the_arguments_of_monitor_and_names_odd_rows():
    df = prices()
    df.loc[20, "y"] *= 100
    df.loc[60:71, "x"] = df.loc[60, "x"]
    options = {"end": 180, "begin": 10, "alpha": 0.01, "horizon": 90, "seed": 3}
    table = pm.check(df, "y", "x", 100, method=list(METHODS), draws=0, **options)
    assert table["m"].tolist() == [90] * 3
    outlier, frozen, _ = table["note"].iloc[0].split(". ")
    assert "outlier" in outlier
    assert numbers_in(outlier)[0] == 20
    assert "frozen" in frozen
    assert "'x'" in frozen
    assert numbers_in(frozen) == [12, 60]  # its number of rows, and the first
