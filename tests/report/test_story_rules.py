"""The rules behind a report's sentences, against figures worked out by hand.

One test pins the wording of each sentence. The others assert its dates and figures.
"""

import re

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._base.findings import Finding
from pdmonitor._findings.alarms import DEPENDS_ON_SEED, MADE_BY_SEED, PARTLY_BY_SEED
from pdmonitor._findings.false_alarms import PERSISTENT_GAP
from pdmonitor._findings.rows import RARE_SEASON
from pdmonitor._findings.rules import Findings
from pdmonitor._findings.verdicts import LOW_POWER
from pdmonitor._frames.calendar import NEVER
from pdmonitor._report import caveats, largest_gap, story
from pdmonitor._report.settings import reproducing_call
from pdmonitor._report.text import closing_remarks
from pdmonitor._results.view import View
from tests.helpers import findings, prices
from tests.report.test_reproducing import rerun

CALIBRATED = {"method": "calibrated", "horizon": 200, "replications": 99}
RENEWED = {"horizon": 100, "renew": 100}
NOISE = np.random.default_rng(0).normal(size=100)
NOISE = (NOISE - NOISE.mean()) / NOISE.std()


def level(*spells, n=300):
    """Return a y whose first line is 0 and scale 1, so that y is its own gap.

    After 100 rows it is 0.1 either way, but in spells of (first, stop, values).
    """
    y = np.r_[NOISE, np.resize([0.1, -0.1], n - 100)]
    for first, stop, values in spells:
        y[first:stop] = values
    return pd.DataFrame({"y": y})


def run(df, **call):
    return pm.backtest(df, "y", list(df.columns[1:]), 100, progress=False, **call)


def told(df, **call):
    return run(df, **call).cointmon.report()


def figures(sentence):
    """Return the numbers in a sentence, in order. Dates here are row numbers."""
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", sentence)]


def on_largest_gap(ds):
    """Return the sentence on the largest gap, which the report must have."""
    sentence, _ = largest_gap.told(View(ds), NEVER)
    assert sentence in ds.cointmon.report().splitlines()
    return sentence


def remark_kinds(ds):
    """Return the kinds of the remarks on a whole result, which its report must have."""
    remarks = closing_remarks(View(ds))
    assert all(remark.text in ds.cointmon.report() for remark in remarks)
    return {remark.kind.name for remark in remarks}


def is_dismissed(text):
    """Return whether a report says that its alarm is no evidence of a break."""
    return "no evidence" in text


def dates_the_datas_own_alarm(text):
    """Return whether a report says when the data themselves raise an alarm."""
    return "themselves" in text


@pytest.mark.parametrize(("sign", "side"), [(1, "above"), (-1, "below")])
def test_a_departure_is_dated_on_either_side(sign, side):
    df = level((150, 157, sign * np.array([1.5, 2.5, 3.5, 4.2, 4.5, 4.1, 3])))
    assert (
        f"y left its line around 152 and was furthest from it at 154, 4.5 {side} it "
        "(4.5 standard deviations); it was back by 157."
    ) in told(df, draws=0)


def test_a_gap_within_the_margin_has_not_left_its_line():
    df = level((150, 153, [6, 8, 7]))
    assert on_largest_gap(run(df, margin=9, draws=0)) == (
        "y was never further than 8 above its line (8.0 standard deviations), at 151."
    )
    left, peak, *_, back = figures(on_largest_gap(run(df, margin=7, draws=0)))
    assert (left, peak, back) == (150, 151, 153)


def test_one_row_at_the_line_is_no_return():
    df = level((150, 190, 12 + NOISE[:40]), (155, 156, 20), (170, 171, 0))
    left, peak, _, _, back = figures(on_largest_gap(run(df, draws=0)))
    assert (left, peak, back) == (150, 155, 190)


def test_an_onset_does_not_date_a_later_excursion():
    df = level((100, 300, np.tile(NOISE, 2)))
    df.loc[120:169, "y"] += 10
    df.loc[249:252, "y"] = 0, 14, 16, 14
    ds = run(df, **CALIBRATED)
    onset, text = ds.cointmon.diagnose(df)["onset"].item(), ds.cointmon.report(df)
    assert onset < 249
    assert (
        "y was off its line by 120, came back, left it again around 250, and was "
        "furthest from it at 251"
    ) in text
    assert f"it began around {onset}." in text


def test_of_two_alarms_the_latest_is_told_against_its_own_line():
    df = level((120, 305, 20 + 2 * np.resize(NOISE, 185)), (300, 305, 80), n=305)
    df.loc[300:, "y"] += np.arange(5)
    ds = run(df, restart=100, **CALIBRATED)
    first, last = ds.cointmon.episodes()["alarm_time"][:2]
    assert 120 <= first < 125
    assert last >= 300
    # Any 100 rows of the second level have a mean of 20 and a scale of 2.
    gap, text = last - 240, ds.cointmon.report(df)
    assert f"2 breaks in this relationship, the first at {first}." in text
    assert f"The latest was at {last}, when y was {gap} above its line" in text
    size = re.search(r"when y was .*?\((\d+) standard", text)[1]
    assert int(size) == pytest.approx(gap / 2, abs=0.5)
    assert "for that alarm, it is too early to tell" in text


def test_the_last_row_is_told_against_the_line_in_force():
    df = level((100, 200, 1 + NOISE / 2), (200, 250, 1 + NOISE[:50] / 2), n=250)
    df.loc[249, "y"] = 2
    assert (
        "In the last row, 249, y is 1 above its line (2.0 standard deviations). That "
        "line has been in force since 200; y is 2 above its first line."
    ) in told(df, draws=0, **RENEWED)


def test_a_weak_first_calibration_is_no_caveat_once_it_is_replaced():
    walk = NOISE[::-1].cumsum() + np.linspace(0, 30, 100)
    df = level((0, 100, walk), (100, 250, walk.mean() + np.resize(NOISE, 150)), n=250)
    words = caveats.WEAK_RELATION.caveat.text
    assert words in told(df[:200], draws=0, **RENEWED)
    assert words not in told(df, draws=0, **RENEWED)


def test_a_renewal_that_failed_leaves_the_slope_before_it():
    df = prices(n=220)
    slope = np.polyfit(df["x"][:100], df["y"][:100], 1)[0]
    df.loc[100:, "y"] += 50 - df["x"]
    df.loc[100:, "x"] = 50.0
    with pytest.warns(pm.SkippedSeriesWarning):
        ds = run(df, draws=0, **RENEWED)
    assert ds.cointmon.episodes()["beta_x"].notna().tolist() == [True, False]
    assert re.search(rf"in force +x {slope:.4g}", ds.cointmon.report())


def test_a_sweep_gives_the_range_of_its_dates():
    ds = run(prices(shift=6, n=300, at=120), seed=range(4), draws=0)
    first, last = int(ds["alarm_time"].min()), int(ds["alarm_time"].max())
    page = ds.cointmon._repr_html_()
    assert first < last
    assert f"4 of the 4 settings tried, between {first} and {last}." in page


@pytest.mark.parametrize(("shift", "kind"), [(0, LOW_POWER), (30, PERSISTENT_GAP)])
def test_the_caveat_is_one_that_bears_on_the_verdict(shift, kind, monkeypatch):
    view = View(run(prices(shift=shift), draws=0))
    found = [Finding(each, 0, "") for each in (LOW_POWER, PERSISTENT_GAP, RARE_SEASON)]
    monkeypatch.setattr(caveats, "findings_of", lambda _: Findings(found))
    assert caveats.gravest(view, is_weak=False) == kind.caveat.text


def test_a_calibration_is_dated_by_the_rows_that_it_kept():
    df = prices()
    df.loc[[0, 50, 99], "y"] = np.nan
    panel = pd.concat({"a": df, "b": prices()}, names=["s", "t"])
    table = run(panel, by="s", missing="drop", draws=0).cointmon.episodes()
    dates = table[["calibration_start", "calibration_end", "m"]]
    assert dates.to_numpy().tolist() == [[1, 98, 97], [0, 99, 100]]


def test_the_range_of_dates_after_a_renewal_is_that_of_other_seeds():
    df = prices(shift=3.6, n=300, at=205)
    found = re.search(r"mostly comes between (\d+) and (\d+)", told(df, **RENEWED))
    dates = run(df, seed=range(200), draws=0, **RENEWED)["alarm_time"]
    expected = np.quantile(dates[dates >= 200], [0.1, 0.9])
    np.testing.assert_allclose(list(map(int, found.groups())), expected, atol=3)


def test_dates_that_are_close_after_a_long_wait_get_no_note():
    ds = run(prices(shift=7, n=500, at=400))
    low, high = np.searchsorted(ds["alarm_probability"][100:], [0.1, 0.9])
    assert 5 <= high - low < high / 10
    assert "depends-on-seed" not in findings(ds)
    assert "depends" not in ds.cointmon.report()


@pytest.mark.parametrize(
    ("spells", "dates"),
    [
        ([(250, 255, 5)], "from 250 to 254"),
        ([(250, 253, 5)], None),
        ([(250, 260, 3.9)], None),
        ([(250, 252, 6.5)], "from 250 to 251"),
        ([(250, 251, 9.1)], "at 250"),
        ([(250, 251, 8.8)], None),
        ([(220, 226, 5), (250, 255, -6), (280, 286, 5)], "from 250 to 254"),
        # A bad calibration row raises the scale to 1.3, and hides nothing more.
        ([(40, 41, 8), (250, 256, 7)], "from 250 to 255"),
    ],
)
def test_which_excursion_without_an_alarm_is_noted(spells, dates):
    ds = run(level(*spells), draws=0)
    text = ds.cointmon.report()
    assert "The monitor signalled no break in this relationship." in text
    assert ("missed-gap" in findings(ds)) == bool(dates)
    noted = re.search(r"No alarm came for the large gap (.*)\.", text)
    assert (noted and noted[1]) == dates


def test_the_gap_that_raised_an_alarm_is_no_missed_excursion():
    ds = run(prices(shift=20, n=300, at=230), draws=0, **RENEWED)
    assert ds.cointmon.episodes()["status"].tolist() == ["stable", "alarm"]
    assert "missed-gap" not in findings(ds)


def test_the_call_keeps_a_trend_that_auto_would_choose_otherwise():
    df = prices()
    df["y"] += 0.2 * df.index
    ds = run(df, calibration="auto", trend="c", draws=0)
    assert not ds.equals(run(df, calibration="auto", draws=0))
    assert rerun(ds, df).equals(ds)


def test_the_largest_gap_is_not_played_down_by_a_later_wider_scale():
    df = level((150, 153, [6, 7, 6]), (200, 300, 3 * NOISE), (350, 351, 10), n=400)
    df.loc[100:149, "y"] = NOISE[:50]
    sentence = on_largest_gap(run(df, draws=0, **RENEWED))
    assert "in standard deviations, at 151, 7 above it (7.0 standard" in sentence
    # Within the margin the widest gap is told, and not its milder deviations.
    sentence = on_largest_gap(run(df, draws=0, margin=20, **RENEWED))
    assert figures(sentence) == [10, 350]


@pytest.mark.parametrize(
    "spells",
    [
        [(120, 200, -15), (200, 300, 20)],
        [(120, 300, 15), (200, 201, 0), (250, 251, 20)],
    ],
)
def test_y_has_not_come_back_by_changing_sides_or_for_one_row(spells):
    sentence = on_largest_gap(run(level(*spells), draws=0))
    left, _, gap, _ = figures(sentence)  # with no date of a return, or of a second exit
    assert (left, gap) == (120, 20)
    assert "back" not in sentence


def test_an_onset_long_after_the_departure_does_not_date_it():
    view = View(run(level((120, 200, 6), (200, 300, 30), (250, 251, 31)), draws=0))
    sentence, has_onset = largest_gap.told(view, 200)
    assert (figures(sentence)[0], has_onset) == (120, False)
    sentence, has_onset = largest_gap.told(view, 119)
    assert (figures(sentence)[0], has_onset) == (119, True)


@pytest.mark.parametrize("keep", ["paths", "summary"])
def test_a_run_that_stopped_at_its_alarm_does_not_speak_of_later_rows(keep):
    df = level((100, 600, np.tile(NOISE, 5)), n=600)
    df.loc[100:, "y"] += np.where(df.index[100:] < 220, 0.1, 20)
    df.loc[400:, "y"] += 0.1
    call = CALIBRATED | RENEWED | {"keep": keep}
    assert re.search(r"last row monitored, 299, y was .* later rows", told(df, **call))
    whole = told(df[:300], **call)
    assert re.search(r"row, 299, y is .* above its first line\.", whole)
    assert "restart" not in whole
    assert "first line since the restart" in told(df, restart=100, **call)


def test_an_alarm_that_the_seed_made_does_not_dismiss_a_real_one():
    df = level((100, 600, np.tile(NOISE, 5)), n=600)
    df.loc[520:, "y"] += 30
    ds = run(df, seed=range(30), draws=200, restart=100, **RENEWED)
    alarms = ds.cointmon.alarms()
    kinds = alarms.groupby("seed")["by_seed"].agg(list)
    seed = kinds.index[kinds.map([True, False].__eq__)][0]
    first, last = alarms.loc[alarms["seed"] == seed, "alarm_time"]
    note = findings(ds.sel(seed=seed))["partly-by-seed"].text
    assert figures(note)[0] == first
    assert last not in figures(note)
    assert "first alarm" in note  # and not "it", which could be either
    table = ds.sel(seed=[seed]).cointmon.report()
    assert PARTLY_BY_SEED.caveat.text in table
    assert re.search(rf"alarm +{first} .* 2 +{last} ", table)


def test_a_near_alarm_in_an_earlier_horizon_is_not_forgotten():
    df = level((100, 400, np.tile(NOISE, 3)), n=400)
    df.loc[160:199, "y"] += np.resize([4.5, -4.5], 40)
    ds = run(df, seed=range(10), **RENEWED)
    quiet = ds.sel(seed=ds["seed"][~ds["alarmed"]][0])
    share = quiet["alarm_probability"].sel(time=199).item()
    assert quiet["final_alarm_probability"] < 0.1 < share
    assert f"{share:.0%} of seeds alarm within one horizon" in quiet.cointmon.report()


def test_one_noisy_last_row_is_no_drift():
    df = level((100, 400, np.tile(NOISE, 3)), (399, 400, 3), n=400)
    df.loc[200:299, "y"] += 0.3
    assert "followed-drift" not in findings(run(df, margin=0.5, draws=0, **RENEWED))
    df.loc[200:, "y"] += 1
    assert "followed-drift" in findings(run(df, margin=0.5, draws=0, **RENEWED))


def test_the_tally_by_chance_counts_series_and_not_alarms():
    panel = pd.concat({n: level(n=1100) for n in "abc"}, names=["s", "t"])
    panel["y"] = np.resize(NOISE, len(panel))
    ds = run(panel, by="s", **CALIBRATED | RENEWED)
    assert f"about {3 * (1 - 0.95**10):.2g} would by chance" in ds.cointmon.report()


def test_reports_name_an_alarm_that_revised_data_no_longer_support():
    good = level((100, 300, np.tile(NOISE, 2)))
    live = pm.calibrate(good[:100], "y", [], **CALIBRATED)
    live.update(good[:130] + 9 * (good.index[:130] >= 110)[:, None])
    live.update(good[:140], revisions="restate")
    date, ds = live.alarms()["time"].item(), live.result()
    words = findings(ds)["withdrawn"].text
    assert figures(words) == [date]
    assert ds.cointmon.report().splitlines()[3] == words
    assert words in ds.cointmon._repr_html_()


def test_a_finished_monitors_page_gives_its_newest_gap(tmp_path):
    df = level((100, 130, NOISE[:30]), (140, 160, 12), n=160)
    live = pm.calibrate(df[:100], "y", [], **CALIBRATED | {"horizon": 30})
    live.update(df, revisions="keep")
    live.result().cointmon.to_html(tmp_path / "page.html", status=live.status())
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "newest row, 159, which was not monitored, y is 12 above its line" in page
    assert "While it was monitored, y " in page


def test_a_live_threshold_is_not_said_to_depend_on_the_rows():
    df, call = prices(), {"boundary": "finite-sample", "draws": 0}
    live = pm.calibrate(df[:100], "y", "x", **call)
    live.update(df[100:])
    assert remark_kinds(run(df, **call)) == {"horizon-from-data"}
    assert not remark_kinds(live.result())
    assert "the live one has no end" in reproducing_call(View(live.result()))


def earliest(ds):
    return ds.isel(seed=ds["alarm_time"].fillna(np.inf).values.argmin())


@pytest.mark.parametrize("draws", [0, 200])
def test_an_early_alarm_on_a_real_break_is_dismissed_nowhere(draws):
    df = level((100, 300, 3.5 + 0.1 * np.tile(NOISE, 2)))
    ds = earliest(run(df, seed=range(60), draws=draws))
    text = ds.cointmon.report(df)
    assert not is_dismissed(text)
    assert "The monitor's own random numbers made it come early." in text
    note = findings(ds)["depends-on-seed"].text
    assert note.startswith("Few other seeds had alarmed by the time of this alarm.")
    assert note in text
    assert not ds.cointmon.alarms()["by_seed"].item()
    assert ds.cointmon.diagnose(df)["verdict"].item() != "made by the seed"


@pytest.mark.parametrize("keep", ["paths", "summary"])
@pytest.mark.parametrize(("gap", "by_seed"), [(2.4, True), (2.6, False), (-2.6, False)])
def test_only_an_alarm_at_an_ordinary_gap_is_put_down_to_the_seed(gap, by_seed, keep):
    ds = run(level((100, 110, gap)), seed=range(200), draws=200, keep=keep)
    first = ds.cointmon.alarms().query("alarm_time < 110")
    assert set(first["by_seed"]) == {by_seed}


def test_an_early_alarm_after_a_restart_is_not_dismissed():
    df = level((100, 101, 50), (101, 201, NOISE), (201, 300, 3.5))
    alarms = run(df, seed=range(60), restart=100, horizon=200).cointmon.alarms()
    second = alarms.query("episode == 2")
    assert len(second) >= 50
    assert not second["by_seed"].any()


@pytest.mark.parametrize("draws", [0, 500])
def test_a_later_break_does_not_turn_a_chance_alarm_into_evidence(draws):
    df = level((100, 300, np.tile(NOISE, 2)))
    df.loc[230:, "y"] += 10
    every = run(df, seed=range(200), draws=0, horizon=200)
    seed = earliest(every)["seed"].item()
    call = {"seed": seed, "draws": draws, "horizon": 200}
    before, after = told(df[:200], **call), told(df, **call)
    assert "random numbers raised it, so it is no evidence of a break." in before
    assert is_dismissed(after)
    assert not dates_the_datas_own_alarm(before)
    assert "come early" not in after
    date = re.search(r"data themselves raise an alarm by about (\d+)", after)[1]
    assert abs(int(date) - every["alarm_time"].median()) <= 2
    table = told(df, **call | {"seed": [seed]})
    assert DEPENDS_ON_SEED.caveat.text in table
    assert MADE_BY_SEED.caveat.text not in table
    assert PARTLY_BY_SEED.caveat.text not in table


def test_without_draws_the_data_raise_no_alarm_inside_the_margin():
    df = level((100, 110, 2), (150, 300, 8))
    call = {"draws": 0, "margin": 1, "horizon": 200}
    ds = run(df, seed=range(200), direction="above", **call)
    seed = earliest(ds)["seed"].item()
    assert dates_the_datas_own_alarm(told(df, seed=seed, direction="above", **call))
    df.loc[150:, "y"] = -8
    text = told(df, seed=seed, direction="above", **call)
    assert is_dismissed(text)
    assert not dates_the_datas_own_alarm(text)


def test_a_selection_of_episodes_keeps_the_seeds_warning_and_tells_of_no_last_row():
    ds = run(level((100, 300, np.tile(NOISE, 2))), seed=range(40), **RENEWED)
    alarm = ds.cointmon.alarms().query("episode == 2").iloc[0]
    text = ds.sel(seed=alarm["seed"], episode=2).cointmon.report()
    assert is_dismissed(text)
    assert "last row" not in text


def test_a_gap_that_alarms_just_after_a_renewal_was_not_missed():
    df = level((100, 300, np.tile(NOISE, 2)))
    df.loc[198:, "y"] += 10
    ds = run(df, **CALIBRATED | RENEWED)
    assert 200 <= ds["alarm_time"] < 210
    assert "missed-gap" not in findings(ds)
    df.loc[200:260, "y"] -= 10
    missed = findings(run(df, **CALIBRATED | RENEWED))["missed-gap"]
    assert figures(missed.plain) == [198, 199]


def test_a_gap_across_a_renewal_was_not_missed_if_its_alarm_comes_late():
    df = level((100, 300, np.tile(NOISE, 2)), (197, 204, 6))
    ds = run(df, method="wagner-wied", **RENEWED)
    assert 220 < ds["alarm_time"] < 300
    assert "missed-gap" not in findings(ds)


def test_a_large_gap_from_an_earlier_line_is_named():
    df = level((100, 400, np.tile(NOISE, 3)), (350, 353, 12), n=400)
    assert "earlier line" not in told(df, draws=0, **RENEWED)
    df.loc[120:122, "y"] = [5, -7, 6]
    assert "far from an earlier line, at 121." in told(df, draws=0, **RENEWED)


def test_a_gap_that_swings_widely_is_not_back_at_its_line():
    text = told(level((150, 300, np.resize([8, -9, 0, 8, -8], 150))), draws=0)
    assert re.search(r"around 150\b", text)
    assert "back" not in text


def test_a_passing_excursion_is_not_told_as_if_y_were_back():
    view = View(run(level((150, 300, 9)), draws=0))
    diagnosis = pd.DataFrame({"verdict": ["passing excursion"], "onset": [150]})
    sentences = story.of_one_run(view, story.Hindsight(None, diagnosis))
    assert "yet the gap from the monitor's line is large now" in " ".join(sentences)
