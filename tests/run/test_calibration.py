"""Setting calibration rows aside, choosing a trend, and the notes on both."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.signal import lfilter

import pdmonitor as pm
from pdmonitor._base.findings import kinds_in
from pdmonitor._base.kinds import HOLE_UNDER_TREND
from pdmonitor._numeric.filling import filled, without_rows
from tests.helpers import METHODS, findings, shared_path

DAYS = pd.bdate_range("2020-01-01", periods=600, name="date")
ROW = np.arange(600)
CALL = {"y": "y", "x": "x", "start": DAYS[300], "draws": 0}
CALIBRATED = CALL | {"method": "calibrated"}
SPELL = "2020-05-20", "2020-06-09"  # rows 100 to 114
IN_SPELL = (ROW >= 100) & (ROW < 115)


def pair(seed=0, *, spell=0.0, trend=0.0, shift=0.0, rho=0.5):
    """Return y = x + an error of unit deviation, with faults in those units."""
    noise = np.random.default_rng(seed).normal(size=(2, 600))
    x = 100 + noise[0].cumsum()
    e = lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise[1])
    e += spell * IN_SPELL + trend * ROW + shift * (ROW >= 400)
    return pd.DataFrame({"y": x + e, "x": x}, DAYS)


def note(ds):
    return ds.cointmon.summary()["note"].item()


def advised(text):
    """Return the arguments that a note or a conclusion names."""
    words = re.search(r"(?:[Ww]ith) ((?:trend|exclude|begin|seasonal)=.*)", text)[1]
    words = re.split(r", or with| the sample|\.( |$)", words)[0]
    return eval(f"dict({words.replace(' and ', ', ')})")


@pytest.mark.parametrize(
    ("trend", "extra"),
    [("n", {}), *itertools.product(["c", "ct"], [{}, {"seasonal": True}, {"beta": 1}])],
)
def test_the_line_is_that_of_the_other_rows_in_their_places(trend, extra):
    df = pair(spell=30, trend=0.02)
    ds = pm.monitor(df, **CALL, trend=trend, estimator="fixed", exclude=SPELL, **extra)
    terms = pd.DataFrame({"x": df["x"], "c": 1.0, "t": ROW})
    terms = terms.iloc[:, : 1 + ["n", "c", "ct"].index(trend)]
    y = df["y"] - terms.pop("x") if "beta" in extra else df["y"]
    if "seasonal" in extra:
        days = pd.get_dummies(DAYS.day_of_week, dtype=float).set_axis(DAYS)
        terms = terms.join(days.iloc[:, 1:].sub(days[0], axis=0))  # effects sum to zero
    kept, gap = (ROW < 300) & ~IN_SPELL, y
    if terms.size:
        gap = y - sm.OLS(y[kept], terms[kept].to_numpy()).fit().predict(terms)
    for name in ("gap", "residual"):
        np.testing.assert_allclose(ds[name], gap, atol=1e-7)
    np.testing.assert_array_equal(ds["excluded"], IN_SPELL)
    np.testing.assert_array_equal(ds["set_aside"], IN_SPELL)
    assert ds["n_set_aside"] == 15
    assert ds["residual_scale"] == pytest.approx(np.sqrt(np.mean(gap[kept] ** 2)), 0.05)


@pytest.mark.parametrize("options", [{}, {"seasonal": True, "trend": "ct"}])
def test_no_method_sees_what_is_in_the_excluded_rows(options):
    bad = pair(shift=6)
    bad[IN_SPELL] = [1e6, 0]
    call = CALL | options | {"method": [*METHODS, "reverse"], "exclude": [SPELL]}
    found, expected = pm.monitor(bad, **call), pm.monitor(pair(shift=6), **call)
    for name in ("detector", "boundary", "beta", "residual_scale"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-9)


def test_pooled_slopes_leave_out_the_excluded_rows():
    frames = {n: pair(n) for n in range(4)}
    frames[0].loc[IN_SPELL, "x"] = 0
    panel = pd.concat(frames, names=["n"])
    ds = pm.backtest(panel, **CALL, by="n", beta="pooled", exclude=SPELL)
    kept = panel[np.tile((ROW < 300) & ~IN_SPELL, 4)]

    def slope(rows):
        rows = rows - rows.groupby("n").transform("mean")
        return rows.x @ rows.y / (rows.x @ rows.x)

    early = kept.groupby("n").cumcount() < len(kept) // 8
    halves = slope(kept[early]) + slope(kept[~early])
    np.testing.assert_allclose(ds["beta"], 2 * slope(kept) - halves / 2)


def test_a_lone_outlier_beside_excluded_rows_is_not_copied():
    df = pair()
    df.iloc[95, 1] *= 10
    ds = pm.monitor(df, **CALIBRATED, exclude=SPELL)
    assert ds["n_set_aside"] == 16
    assert ds["residual_scale"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("rows", [slice(0, 20), slice(15, 35), slice(180, 200)])
@pytest.mark.parametrize("rho", [0.0, 0.9, 1.0])
def test_filled_rows_move_like_the_others(rows, rho):
    aside = np.zeros(200, bool)
    aside[rows] = True
    paths = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(200, 300)))
    paths = 50 + paths[:, 100:]
    found = np.array([filled(each, aside) for each in paths])
    np.testing.assert_array_equal(found[:, ~aside], paths[:, ~aside])
    np.testing.assert_allclose(np.diff(found).std(0), np.diff(paths).std(), rtol=0.25)


@pytest.mark.parametrize(
    "exclude",
    [
        "2020-05-20..2020-06-09",
        [list(SPELL)],
        DAYS[IN_SPELL],
        (DAYS[100].date(), DAYS[114]),
        [("2020-05-20", "2020-05"), ("2020-06-01", "2020-06-08"), "2020-06-09"],
    ],
)
def test_ways_to_name_rows(exclude):
    ds = pm.monitor(pair(), **CALL, exclude=exclude)
    assert ds["choices"].item() == "2020-05-20 to 2020-06-09 set aside"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": SPELL[::-1]}, "2020-06-09.*2020-05-20.*exclude="),
        ({"exclude": {"a": SPELL}}, "exclude=.*swept"),
        ({"exclude": (*SPELL, "2020-07")}, "range.*exclude=.*'2020-07'"),
        ({"exclude": "2020-03.."}, "range.*exclude=.*'2020-03', ''"),
        ({"exclude": "2020"}, "exclude=.* 38 .* 300 .* 150 "),
        ({"calibration": "Auto"}, r"calibration.*'Auto'.*'auto'\?"),
        ({"calibration": "auto", "method": "reverse"}, "method='reverse'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.monitor(pair(), **CALL, **options)


@pytest.mark.parametrize("date", ["2019", "2020-01-04", "2021-06"])
def test_an_exclusion_without_effect_warns(date):
    with pytest.warns(UserWarning, match=f"exclude=.* {date}:"):
        pm.monitor(pair(), **CALL, exclude=[SPELL, date])


def test_an_exact_peg_is_not_told_to_drop_y():
    with pytest.raises(pm.InputError, match="'y'.*constant.*peg"):
        pm.monitor(pair().assign(y=1.0 - (ROW > 400)), **CALL)


@pytest.mark.parametrize("column", ["y", "x"])
def test_auto_equals_the_call_that_it_describes(column):
    df = pair(trend=-0.03, shift=8)
    df.loc[IN_SPELL, column] -= 25
    given, auto = (
        pm.monitor(df, **CALIBRATED, calibration=c) for c in ("given", "auto")
    )
    by_hand = pm.monitor(df, **CALIBRATED, **advised(note(given)))
    assert advised(note(given)) == {"trend": "ct", "exclude": ["..".join(SPELL)]}
    xr.testing.assert_equal(auto.drop_vars("choices"), by_hand.drop_vars("choices"))
    assert not given["alarmed"]
    assert DAYS[400] <= auto["alarm_time"] <= DAYS[410]
    a_year = float(auto["trend_slope"]) * 299 * 365.25 / (DAYS[299] - DAYS[0]).days
    words = f"a trend of {a_year:.3g} a year; {SPELL[0]} to {SPELL[1]} set aside"
    assert auto["choices"].item() == words
    assert note(auto) == ""


def test_a_slow_gap_under_noise_is_seldom_taken_for_a_trend():
    count, rng = 400, np.random.default_rng(0)
    x = rng.normal(0, 0.015, (count, 501)).cumsum(axis=1)
    slow = lfilter([1], [1, -0.995], rng.normal(0, 0.003, (count, 1001)))[:, 500:]
    y = x + slow + rng.normal(0, 0.01, x.shape)
    index = pd.MultiIndex.from_product(map(range, x.shape), names=["id", "row"])
    df = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)
    ds = pm.backtest(df, "y", "x", 500, by="id", method="z-score", calibration="auto")
    assert (ds["trend_slope"] != 0).mean() < 0.04


def test_a_trend_that_is_given_is_not_chosen():
    ds = pm.monitor(pair(trend=0.03), **CALL, calibration="auto", trend="c")
    assert ds["trend_slope"] == 0
    assert advised(note(ds)) == {"trend": "ct"}
    assert "auto" not in note(ds)


@pytest.mark.parametrize("rho", [0, 0.9, 0.97])
def test_stable_samples_are_left_alone(rho):
    panel = pd.concat({n: pair(n, rho=rho) for n in range(200)}, names=["n"])
    ds = pm.backtest(
        panel, **CALL, by="n", calibration=["given", "auto"], keep="summary"
    )
    assert ((ds["choices"] != "") | (ds["repair"] != "")).mean() <= 0.02


def test_auto_has_a_limit_and_a_note_names_the_rest():
    df = pair()
    df.iloc[[*range(20, 50), *range(200, 230)], 0] += np.repeat([20, -12], 30)
    ds = pm.monitor(df, **CALL, calibration="auto")
    assert ds["n_set_aside"] <= 48
    assert "2020-10-07..2020-11-17" in note(ds)


def test_each_series_chooses_alone_and_from_its_calibration():
    frames = {"a": pair(1), "b": pair(2, trend=0.04), "c": pair(3, spell=15)}
    call = CALL | {"calibration": "auto"}
    ds = pm.backtest(pd.concat(frames, names=["n"]), **call, by="n")
    assert [text[:7] for text in ds["choices"].data] == ["", "a trend", "2020-05"]
    for name, df in frames.items():
        alone = pm.monitor(df.assign(y=df["y"] + 50 * (ROW >= 300)), **call)
        for each in ("choices", "beta", "trend_slope", "residual_scale"):
            np.testing.assert_array_equal(alone[each], ds[each].sel(n=name))
    assert f"Calibration of c: {SPELL[0]} to" in ds.cointmon.report()


@pytest.mark.parametrize("options", [{"calibration": "auto"}, {"exclude": ["2021-03"]}])
def test_renewals_choose_too_and_live_equals_the_backtest(options, tmp_path):
    frames = {"a": pair(1), "b": pair(2, trend=0.04), "c": pair(3)}
    frames["c"].loc["2021-03", "y"] -= 15  # on the side that is not watched
    frames["c"].iloc[450:, 0] += 8
    panel = pd.concat(frames, names=["n"]).swaplevel().sort_index()
    policy = {"horizon": 100, "renew": 300, "direction": "above", "margin": 3}
    call = CALIBRATED | policy | {"by": "n"}
    blind = pm.backtest(panel, **call).sel(n="c")
    assert not blind["alarmed"]
    fault = findings(blind)["faulty-calibration"]
    assert "2021-03-01..2021-03-31" in fault.in_full()
    live = pm.calibrate(panel[:960], **call, **options)
    for stop in (1203, 1500, 1800):
        live.save(tmp_path / "s.npz")
        live = pm.Monitor.load(tmp_path / "s.npz")
        live.check_settings(**options)
        live.update(panel[:stop])
    ds = pm.backtest(panel, **call, **options)
    xr.testing.assert_identical(live.result(), ds)
    assert ds["alarmed"].sel(n="c")
    assert live.status().loc["c", "choices"] == "2021-03-01 to 2021-03-31 set aside"
    assert ds.cointmon.diagnose(panel).loc["c", "onset"].item() == DAYS[450]


def seasons(df):
    return df.assign(y=df["y"] + 4 * (DAYS.day_of_week == 0))


def step(df):
    return df.assign(y=df["y"] + 6 * (ROW < 120))


@pytest.mark.parametrize(
    ("df", "repair"),
    [
        (pair(trend=0.03), {"trend": "ct"}),
        (pair(spell=16), {"exclude": ["..".join(SPELL)]}),
        (seasons(pair()), {"seasonal": True}),
        (step(pair()), {"begin": "2020-06-17"}),
    ],
)
def test_the_note_and_check_name_the_repair_that_works(df, repair):
    before, after = pm.monitor(df, **CALL), pm.monitor(df, **CALL, **repair)
    assert advised(note(before)) == repair
    assert advised(pm.check(df, **CALL)["conclusion"].item()) == repair
    assert pm.check(df, **CALL, **repair)["status"].item() == "ok"
    cost = float(re.search(r"([\d.]+) times as large", note(before))[1])
    ratio = float(before["residual_scale"] / after["residual_scale"])
    assert cost == pytest.approx(ratio, rel=0.06)
    assert after["repair"] == ""


def test_check_allows_for_choosing_the_trend():
    df = pair(rho=0.93, trend=0.01)
    both = pm.check(df, **CALL, trend=["c", "ct"])["engle_granger_p"]
    found = pm.check(df, **CALL, calibration="auto")["engle_granger_p"].item()
    assert found == pytest.approx(2 * both.min())


@pytest.mark.parametrize(("rows", "warns"), [(2, False), (10, True)])
@pytest.mark.parametrize("first", [150, 350])
@pytest.mark.parametrize("how", ["forget", "drop"])
def test_a_long_hole_under_a_trend_is_announced(how, first, rows, warns, recwarn):
    df, hole = pair(trend=0.2), DAYS[first : first + rows]
    if how == "forget":
        live = pm.calibrate(df, **CALL, trend="ct", revisions="restate")
        live.forget(hole)
        live.update(df.assign(y=df["y"] + (ROW == 5)))  # a replay does not warn again
        ds = live.result()
    else:
        df.loc[hole, "y"] = np.nan
        ds = pm.monitor(df, **CALL, trend="ct", missing="drop")
    date = f"{DAYS[first + rows]:%F}"
    warned = [w.message for w in recwarn if HOLE_UNDER_TREND in kinds_in(w.message)]
    assert [date in str(message) for message in warned] == ([True] if warns else [])
    finding = findings(ds).get("hole-under-trend")
    assert (finding is not None) == warns
    if warns:
        assert date in finding.text
        assert finding.text in note(ds)


@pytest.mark.parametrize(("direction", "has_note"), [("both", True), ("below", False)])
def test_the_distance_from_the_first_line(direction, has_note):
    df = pair()
    df["y"] += np.maximum(ROW - 300, 0) / 25
    policy = {"horizon": 30, "renew": 60, "margin": 8, "direction": direction}
    ds = pm.backtest(df, **CALL, **policy, beta=1, trend="ct")
    line = np.polyfit(ROW[:300], (df["y"] - df["x"])[:300], 1)
    expected = (df["y"] - df["x"]).iloc[-1] - np.polyval(line, 599)
    assert not ds["alarmed"]
    assert ds["first_line_gap"] == pytest.approx(expected)
    assert f" {expected:.3g} above" in ds.cointmon.report()
    assert ("followed-drift" in findings(ds)) == has_note


def test_a_break_that_was_announced_is_no_drift():
    policy = {"horizon": 60, "renew": 60, "restart": 60, "margin": 5}
    ds = pm.backtest(pair(shift=30), **CALIBRATED, **policy, beta=1)
    assert abs(ds["first_line_gap"]) < 4


def test_the_command_and_every_report_say_what_was_chosen(cli, tmp_path):
    pair(trend=0.03, spell=20, shift=8).to_csv("p.csv")
    flags = "p.csv --y y --x x --start 2021-02-24 --calibration auto"
    flags += " --exclude 2020-02..2020-03"
    words = f"2020-02-03 to 2020-03-31, {SPELL[0]} to {SPELL[1]} set aside"
    for line in ("run {} --out r.html", "check {}", "watch {} --state s.npz --json"):
        assert words in cli(line.format(flags))[1]
    assert words in (tmp_path / "r.html").read_text("utf-8")
    assert cli(f"watch {flags} --state s.npz")[0] in (0, 3)
    assert "differs" in cli("watch p.csv --state s.npz --exclude 2020-02")[2]


def test_the_plot_marks_the_rows_and_names_the_choice():
    ds = pm.monitor(pair(spell=20), **CALL, calibration="auto")
    ax = ds.cointmon.plot().axes[0]
    assert f"{SPELL[0]} to {SPELL[1]} set aside" in ax.get_title("left")
    days = [(each.get_x(), each.get_x() + each.get_width()) for each in ax.patches]
    first, last = (DAYS[[100, 114]] - pd.Timestamp(0)).days
    assert (first - 0.5, last + 0.5) in days


def test_power_continues_the_chosen_calibration():
    call = CALIBRATED | {"sizes": [1], "replications": 20}
    ds = pm.power(pair(spell=30), **call, calibration=["given", "auto"])
    assert ds["residual_scale"].data == pytest.approx([6.6, 1], rel=0.15)


def test_the_recommended_call_on_real_funds():
    logs = np.log(pm.read_table(shared_path("data/funds.csv"))[["GLD", "IAU"]].dropna())
    method = {"method": "calibrated", "calibration": "auto"}
    policy = {"horizon": 250, "renew": 500, "restart": 250}
    ds = pm.backtest(logs["2012":"2016"], "GLD", "IAU", "2014", **method, **policy)
    # The funds' published fees are 0.40% and 0.25% a year.
    assert 252 * ds["episode_trend_slope"].median() == pytest.approx(-0.0015, abs=4e-4)


def test_weeks_are_read_as_they_print(tmp_path):
    weeks = pd.period_range("2010", periods=600, freq="W")
    df, call = pair(spell=20).set_axis(weeks), CALL | {"start": weeks[300]}
    repair = advised(note(pm.monitor(df, **call)))
    assert pm.monitor(df, **call, **repair)["n_set_aside"] == 15
    pm.calibrate(df, **call, exclude=weeks[5]).save(tmp_path / "s.npz")
    assert pm.Monitor.load(tmp_path / "s.npz").result()["n_set_aside"] == 1


@pytest.mark.parametrize("row", [100, 150, 200])
def test_a_step_is_dated_even_where_x_can_imitate_it(row):
    frames = {n: pair(n) for n in range(20)}
    for df in frames.values():
        df["x"] *= 10
        df["y"] += 0.9 * df["x"] + 10 * (row > ROW)
    ds = pm.backtest(pd.concat(frames, names=["n"]), **CALL, by="n")
    assert {advised(text)["begin"] for text in ds["repair"].data} == {f"{DAYS[row]:%F}"}


def test_a_dummy_that_is_only_in_excluded_rows_is_refused():
    with pytest.raises(pm.InputError, match="'d'.*constant.*aside"):
        pm.monitor(
            pair().assign(d=1.0 * IN_SPELL), **CALL | {"x": ["x", "d"]}, exclude=SPELL
        )


def test_a_mean_is_no_seasonal_pattern():
    assert (
        pm.monitor(pair().eval("y = y - x + 5"), **CALL | {"x": []}, trend="n")[
            "repair"
        ]
        == ""
    )


def test_many_short_holes_add_up():
    df = pair(trend=0.2)
    df.iloc[304::4, 0] = np.nan
    with pytest.warns(pm.SkippedPeriodsWarning) as caught:
        pm.monitor(df, **CALL, trend="ct", missing="drop")
    assert any(HOLE_UNDER_TREND in kinds_in(each.message) for each in caught)


AUTO = CALL | {"calibration": "auto"}


def many(make, count=60):
    return pd.concat({seed: make(seed) for seed in range(count)}, names=["n"])


def plus(df, error):
    return df.assign(y=df["y"] + error)


def walks(seed):
    steps = np.random.default_rng(seed).normal(size=(600, 2))
    return pd.DataFrame(steps.cumsum(axis=0), DAYS, ["y", "x"])


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: pair(seed, trend=0.006),
        lambda seed: (
            pair(seed, rho=0.9).eval("y = 0.3 * (y - x)").round().eval("x = 0.0")
        ),
        lambda seed: plus(pair(seed, rho=0), 3 * (ROW >= 150)),
    ],
    ids=["a faint trend", "coarse prices", "a step"],
)
def test_what_auto_leaves_alone(make):
    panel = many(make).eval("y = y - x")
    ds = pm.backtest(panel, **AUTO | {"x": []}, by="n")
    assert (ds["choices"] != "").mean() < 0.25


def test_the_ticks_of_a_peg_get_no_note():
    pegs = many(
        lambda seed: (0.3 * pair(seed, rho=0.9).eval("y - x")).round().to_frame("y")
    )
    ds = pm.backtest(pegs, **CALL | {"x": []}, by="n")
    assert not any("exclude=" in text for text in ds["repair"].data)


def test_a_spell_may_pause():
    ds = pm.monitor(plus(pair(), 16 * (IN_SPELL & (ROW != 107))), **AUTO)
    assert ds["choices"] == f"{SPELL[0]} to {SPELL[1]} set aside"


def test_filled_noise_keeps_its_variance_and_a_dummy_its_values():
    noise = np.random.default_rng(0).normal(size=(300, 600))
    assert np.std([filled(e, IN_SPELL)[IN_SPELL] for e in noise]) < 1.1
    values = np.vstack([pair().to_numpy().T, ROW >= 107])
    found = without_rows(values, np.full(2, np.nan), "c", IN_SPELL)
    np.testing.assert_array_equal(found[2], values[2])


def test_a_long_fill_adds_no_jump():
    aside = (ROW[:200] >= 55) & (ROW[:200] < 145)
    assert np.abs(np.diff(filled(ROW[:200] * 1.0, aside))).max() < 4


def test_auto_leaves_half_the_rows():
    ds = pm.monitor(pair(spell=30), **AUTO, exclude=(DAYS[155], DAYS[294]))
    assert ds["n_set_aside"] == 140


def test_auto_does_not_take_a_dummy_for_a_spell():
    panel = many(lambda seed: pair(seed, spell=15).assign(d=1.0 * IN_SPELL))
    ds = pm.backtest(panel, **AUTO | {"x": ["x", "d"]}, by="n")
    assert (ds["choices"] == "").all()


def test_the_threshold_allows_for_a_line_that_ends_early():
    call = CALIBRATED | {"trend": "ct", "by": "n", "keep": "summary"}
    panel = many(pair, 30)
    ds = pm.backtest(panel, **call, exclude=(DAYS[160], DAYS[299]))
    assert ds["alarmed"].sum() <= 5
    ds = pm.monitor(pair(), **CALL, method="wagner-wied", exclude="2021-01")
    assert "rows-set-aside" in findings(ds)


def test_a_cost_of_one_and_a_half_has_a_note():
    ds = pm.monitor(pair(trend=0.012, rho=0), **CALL, beta=1)
    assert "trend='ct'" in findings(ds)["faulty-calibration"].in_full()


def test_unrelated_pairs_rarely_pass_or_are_told_to_begin_later():
    found = pm.check(many(walks, 100), **CALL, by="n", exclude=(DAYS[90], DAYS[209]))
    assert (found["engle_granger_p"] <= 0.05).mean() <= 0.12
    assert found["conclusion"].str.contains("With begin=.*with that").mean() < 0.04


def test_check_names_a_faint_trend():
    panel = many(lambda seed: pair(seed, rho=0.9, trend=0.015), 15)
    assert pm.check(panel, **AUTO, by="n")["conclusion"].str.contains("too faint").any()
