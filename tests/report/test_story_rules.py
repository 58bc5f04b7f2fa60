"""The rules behind a report's sentences, against figures worked out by hand."""

import re

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._report import caveats
from pdmonitor._report.view import View
from tests.helpers import prices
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


@pytest.mark.parametrize(("sign", "side"), [(1, "above"), (-1, "below")])
def test_a_departure_is_dated_on_either_side(sign, side):
    df = level((150, 157, sign * np.array([1.5, 2.5, 3.5, 4.2, 4.5, 4.1, 3])))
    assert (
        f"y left its line around 152 and was furthest from it at 154, 4.5 {side} it "
        "(4.5 standard deviations); it was back by 157."
    ) in told(df, draws=0)


def test_a_gap_within_the_margin_has_not_left_its_line():
    df = level((150, 153, [6, 8, 7]))
    assert "never further than 8 above its line" in told(df, margin=9, draws=0)
    assert "left its line around 150" in told(df, margin=7, draws=0)


def test_one_row_at_the_line_is_no_return():
    df = level((150, 190, 12 + NOISE[:40]), (155, 156, 20), (170, 171, 0))
    assert "; it was back by 190." in told(df, draws=0)


def test_an_onset_does_not_date_a_later_excursion():
    df = level((100, 300, np.tile(NOISE, 2)))
    df.loc[120:169, "y"] += 10
    df.loc[249:252, "y"] = 0, 14, 16, 14
    ds = run(df, **CALIBRATED)
    onset, text = ds.cointmon.diagnose(df)["onset"].item(), ds.cointmon.report(df)
    assert onset < 249
    assert "left its line around 250 and was furthest from it at 251" in text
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
    words = "only weak evidence of a relationship"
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
    assert f"slopes in force    x {slope:.4g}" in ds.cointmon.report()


def test_a_sweep_gives_the_range_of_its_dates():
    ds = run(prices(shift=6, n=300, at=120), seed=range(4), draws=0)
    first, last = int(ds["alarm_time"].min()), int(ds["alarm_time"].max())
    page = ds.cointmon._repr_html_()
    assert first < last
    assert f"4 of the 4 settings tried, between {first} and {last}." in page


@pytest.mark.parametrize(
    ("shift", "words"), [(0, "Only a very large shift"), (30, "Gaps close slowly")]
)
def test_the_caveat_is_one_that_bears_on_the_verdict(shift, words):
    view = View(run(prices(shift=shift), draws=0))
    found = {name: {0: ""} for name in ("blind", "persistence", "rare season")}
    assert caveats.gravest(view, found, False).startswith(words)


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
    assert "depends" not in ds.cointmon.report()


@pytest.mark.parametrize(
    ("spells", "dates"),
    [
        ([(250, 255, 5)], "from 250 to 254"),
        ([(250, 254, 5)], None),
        ([(250, 251, 10.5)], "at 250"),
        ([(250, 251, 9.5)], None),
        ([(220, 226, 5), (250, 255, -6), (280, 286, 5)], "from 250 to 254"),
        # With this row the scale is about 1.3, and the calibration reaches 6 of it.
        ([(40, 41, 8), (250, 256, 7)], None),
        ([(40, 41, -8), (250, 256, -7)], None),
        ([(40, 41, -8), (250, 256, 7)], "from 250 to 255"),
    ],
)
def test_which_excursion_without_an_alarm_is_noted(spells, dates):
    text = told(level(*spells), draws=0)
    assert "signalled no break" in text
    noted = re.search(r"No alarm came for the large gap (.*)\.", text)
    assert (noted and noted[1]) == dates


def test_the_gap_that_raised_an_alarm_is_no_missed_excursion():
    ds = run(prices(shift=20, n=300, at=230), draws=0, **RENEWED)
    assert ds.cointmon.episodes()["status"].tolist() == ["stable", "alarm"]
    assert "No alarm came" not in ds.cointmon.report()


def test_the_call_keeps_a_trend_that_auto_would_choose_otherwise():
    df = prices()
    df["y"] += 0.2 * df.index
    ds = run(df, calibration="auto", trend="c", draws=0)
    assert not ds.equals(run(df, calibration="auto", draws=0))
    assert rerun(ds, df).equals(ds)
