"""What a report tells, and that its pictures, tables and sheets agree with it."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._report import workbook
from pdmonitor._report.caveats import WEAK_RELATION
from tests.helpers import ROOT, daily, findings, prices
from tests.test_handing_over import Page

POLICY = {"method": "calibrated", "horizon": 100, "renew": 200, "restart": 100}


def bubble():
    rng = np.random.default_rng(0)
    x = rng.normal(size=170).cumsum()
    bump = np.r_[np.zeros(90), 8 * np.hanning(51), np.full(29, 0.0)]
    return pd.DataFrame({"y": x + rng.normal(0, 0.2, 170) + bump, "x": x})


@pytest.fixture(scope="module")
def doubling():
    rng = np.random.default_rng(0)
    b = rng.normal(size=900).cumsum() + 50
    a = np.where(np.arange(900) < 300, 1, 2) * b + rng.normal(size=900)
    return pd.DataFrame({"A": a, "B": b})


def test_the_story_dates_an_excursion_and_every_report_tells_it(tmp_path):
    df = bubble()
    ds = pm.monitor(df, "y", "x", 80)
    slope, level = np.polyfit(df["x"][:80], df["y"][:80], 1)
    gap = df["y"] - level - slope * df["x"]
    told = ds.cointmon.report().splitlines()[3]
    left, peak, back = re.search(
        r"around (\d+) .* at (\d+), .* by (\d+)", told
    ).groups()
    assert int(left) == (gap[90:] > 3 * gap[:80].std(ddof=0)).idxmax()
    assert int(peak) == gap.idxmax()
    assert 135 <= int(back) <= 141  # the bump is under two deviations from 137
    assert f"{gap.max():.3g} above it" in told

    story = [n for n in ds.cointmon.report(df).splitlines()[2:] if n[0] != " "]
    assert "In hindsight, this was a passing excursion, not a lasting break." in story
    ds.cointmon.to_html(tmp_path / "r.html", df)
    ds.cointmon.to_excel(tmp_path / "r.xlsx", df)
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert Page(tmp_path / "r.html").within("p")[: len(story)] == story
    assert [row[0] for row in book.active.values][1 : len(story) + 1] == story
    paths = pd.read_excel(tmp_path / "r.xlsx", "paths", engine="openpyxl")
    np.testing.assert_allclose(paths["fitted"], df["y"] - gap)


def test_the_story_of_house_prices(housing, tmp_path):
    ds = housing.cointmon.monitor(y="ph", x=["r", "uc"], start="1996Q1")
    ds.cointmon.to_html(tmp_path / "r.html", housing)
    for_director = Page(tmp_path / "r.html").text.partition("For the analyst")[0]
    assert "at 2014Q2" in for_director
    assert re.search("around 2002Q1 .* at 2006Q4, .* by 2011", for_director)
    assert "That date depends much on the monitor's random numbers" in for_director
    assert WEAK_RELATION.caveat.text in for_director


def test_the_range_of_dates_is_that_of_other_seeds():
    df = prices(shift=5.5, n=400, at=110)
    note = findings(pm.monitor(df, "y", "x", 100))["depends-on-seed"].text
    low, high = map(int, re.search(r"between (\d+) and (\d+)", note).groups())
    dates = pm.monitor(df, "y", "x", 100, seed=range(200), draws=0)["alarm_time"]
    assert 0.7 < ((low <= dates) & (dates <= high)).mean() < 0.92
    sharp = pm.monitor(prices(shift=500), "y", "x", 100)
    assert "depends" not in sharp.cointmon.report()


@pytest.mark.parametrize("rows", [1, 2])
def test_a_short_excursion_without_an_alarm_is_named(rows):
    price = 1 + np.random.default_rng(0).normal(0, 2e-4, 750)
    price[600 : 600 + rows] -= 0.12
    call = {"method": "calibrated", "horizon": 250, "margin": 0.005}
    df = pd.DataFrame({"coin": price})
    ds = pm.monitor(df, "coin", [], 500, **call)
    dates = {1: "at 600", 2: "from 600 to 601"}[rows]
    assert ds["status"] == "stable"
    assert re.search(rf"{dates},.* 0\.12 below", findings(ds)["missed-gap"].text)
    for other in {"margin": 0.2}, {"direction": "above"}:
        ds = pm.monitor(df, "coin", [], 500, **call | other)
        assert "missed-gap" not in findings(ds)


def test_no_python_comes_before_the_analysts_part(tmp_path):
    frames = {n: prices(n, 30 * (n == 0)) for n in range(6)}
    frames[1].loc[20:30, "y"] += 15
    frames[2]["y"] = frames[3]["x"]
    df = pd.concat(frames, names=["n", "t"])
    ds = pm.backtest(df, "y", "x", 100, by="n", method="calibrated", replications=99)
    for part in ds, ds.sel(n=1):
        part.cointmon.to_html(tmp_path / "r.html", df, max_series=1)
        before, _, after = Page(tmp_path / "r.html").text.partition("For the analyst")
        assert not re.search(r"\w=|\w\(\)|\balpha\b", before)
        assert re.search(r"replications=119|exclude=", after.partition("Settings")[0])


def test_the_plot_draws_the_equation_and_names_the_residual():
    df = bubble()
    ds = pm.monitor(df, "y", "x", 80)
    fit, gap, residual, *_ = ds.cointmon.plot(fit=True, residual=True).axes
    line = np.polyval(np.polyfit(df["x"][:80], df["y"][:80], 1), df["x"])
    np.testing.assert_allclose(fit.lines[0].get_ydata(), line)
    np.testing.assert_allclose(gap.lines[0].get_ydata(), df["y"] - line)
    np.testing.assert_array_equal(residual.lines[0].get_ydata(), ds["residual"])
    assert residual.get_ylabel() == "Recursive residual"


def test_episodes_lists_each_calibration_with_its_own_line(doubling):
    ds = pm.backtest(doubling, "A", "B", 200, **POLICY)
    table = ds.cointmon.episodes()
    assert table["status"].tolist().count("alarm") == 1
    for row in table.itertuples():
        rows = doubling.loc[row.calibration_start : row.calibration_end]
        assert (len(rows), row.monitoring_start) == (row.m, row.calibration_end + 1)
        fixed = pm.monitor(
            doubling.loc[rows.index[0] : row.monitoring_end],
            "A",
            "B",
            row.monitoring_start,
            method="calibrated",
            horizon=100,
        )
        assert (row.beta_B, row.status) == (
            pytest.approx(fixed["beta"].item()),
            fixed["status"].item(),
        )
        assert row.residual_scale == pytest.approx(fixed["residual_scale"].item())
    short = pm.backtest(doubling, "A", "B", 200, **POLICY, keep="summary")
    pd.testing.assert_frame_equal(short.cointmon.episodes(), table)
    assert len(pm.monitor(doubling, "A", "B", 200, draws=0).cointmon.episodes()) == 1


def test_reports_show_the_slope_in_force(doubling, tmp_path):
    live = pm.calibrate(doubling, pairs=["A~B"], start=200, **POLICY)
    ds = live.result()
    first, *_, now = ds.cointmon.episodes()["beta_x"]
    assert (round(first), round(now)) == (1, 2)
    assert ds.cointmon.summary()["beta_x"].item() == first
    assert live.status()["beta_x"].item() == now
    one = ds.sel(pair="A~B")
    one.cointmon.to_html(tmp_path / "r.html")
    for text in (
        ds.cointmon.report(),
        one.cointmon.report(),
        Page(tmp_path / "r.html").text,
    ):
        assert (f"{now:.4g}" in text, f"{first:.4g}" in text) == (True, False)
    drawn = one.cointmon.plot().axes[-1].lines[-1].get_ydata()
    np.testing.assert_array_equal(drawn, one.cointmon.paths()["beta_x"])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_results_have_every_report(version, tmp_path):
    paths = sorted((ROOT / f"tests/data/version{version}").rglob("*.nc"))
    for ds in map(xr.load_dataset, paths):
        if "alarm_time" in ds:
            assert len(ds.cointmon.episodes()) >= ds["status"].size
            one = ds.isel(dict.fromkeys(ds["status"].dims, 0))
            assert (
                one.cointmon.report().splitlines()[2][:20] in one.cointmon._repr_html_()
            )
            one.cointmon.to_excel(tmp_path / "r.xlsx")
    assert paths


def test_a_title_and_a_comment_stay_text(cli):
    daily(prices(shift=12)).to_csv("a.csv")
    line, title = "run a.csv --y y --x x --start 2023-06", "=SUM(1) <b>&"
    words = "--title", title, "--comment", "<script>x</script>\n=1+1"
    cli(f"{line} --out r.html", *words)
    page = Page("r.html")
    assert (page.within("h1"), {"script", "b"} & set(page.tags)) == ([title], set())
    assert page.within("p")[:2] == ["<script>x</script>", "=1+1"]
    cli(f"{line} --out r.xlsx", *words)
    cells = openpyxl.load_workbook("r.xlsx").active["A"][:3]
    assert [c.value for c in cells] == [title, "<script>x</script>", "=1+1"]
    assert {c.data_type for c in cells} == {"s"}
    assert re.search("--title .*--out", cli(f"{line} --out r.csv --title a")[2])


def test_the_workbook_has_the_panels_verdict_and_minds_the_row_limit(cli, monkeypatch):
    wide = daily(prices(shift=12).assign(z=prices()["y"]))
    wide.to_csv("a.csv")
    line = "run a.csv --pairs y~x z~x --start 2023-06 --method calibrated --out r.xlsx"
    cli(line)
    sheets = pd.read_excel("r.xlsx", None, engine="openpyxl")
    assert sheets["panel"]["verdict"].item() == "broken"
    assert sheets["results"]["status"].tolist() == ["alarm", "no alarm"]
    assert sheets["results"]["slope on x"].dtype == float
    assert len(sheets["paths"]) == 400
    monkeypatch.setattr(workbook, "MOST_ROWS", 399)
    assert re.search("400 rows.* 399.*--no-paths", cli(line)[2])
    cli(f"{line} --no-paths")
    assert "paths" not in openpyxl.load_workbook("r.xlsx").sheetnames


def test_a_selection_tells_nothing_that_needs_the_rest(doubling, tmp_path):
    ds = pm.backtest(doubling, "A", "B", 200, **POLICY)
    alarm, largest = ds.cointmon.report().splitlines()[2:4]
    assert "furthest" in largest
    for part in (
        {"time": slice(280)},
        {"time": slice(400, None)},
        *({"episode": n} for n in (0, 1, [-1], [0], [0, 1, 2])),
    ):
        text = ds.isel(part).cointmon.report(None if "time" in part else doubling)
        assert alarm.partition(" (")[0] in text
        assert not re.search("furthe|monitored now", text)


def test_a_run_that_awaits_its_restart_was_monitored_to_its_alarm(doubling):
    ds = pm.backtest(doubling[:350], "A", "B", 200, **POLICY)
    title, _, _, largest, now, *_ = ds.cointmon.report().splitlines()
    assert title.endswith(f"200 to {ds['alarm_time'].item():.0f}")
    assert largest.startswith("Up to the alarm at")
    assert now.startswith("It is not being monitored now")


@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        (
            {(110, 120): 20, (160, 200): 9},
            "back by 120, and was far from it again by 160",
        ),
        ({(110, 111): 50}, "for that one row"),
        ({(97, 200): 20}, "was off its line by 100"),
    ],
)
def test_the_story_of_other_shapes(shifts, words):
    y = np.resize([0.5, -0.5], 200)
    for (first, stop), size in shifts.items():
        y[first:stop] += size
    assert words in pm.monitor(pd.DataFrame({"y": y}), "y", [], 100).cointmon.report()
