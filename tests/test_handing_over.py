"""The web page, the workbook, and the tables for traders and researchers."""

import datetime
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.dom import minidom

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import CALL, daily, prices

BROKEN = daily(prices(shift=12))
CALIBRATED = {"method": "calibrated", "horizon": 100}
LABELS = ["<script>alert(1)</script>", "=1+1", "a\x07b", "#N/A"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join(text for tag, text in self.texts if tag != "style")

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1], data.strip()))

    def within(self, wanted):
        return [text for tag, text in self.texts if tag == wanted]


def awkward_panel():
    frames = {k: daily(prices(n, shift=12 * (n < 2))) for n, k in enumerate(LABELS)}
    return pd.concat(frames, names=["name"]).reset_index()


def test_the_page_of_one_series_says_what_the_tables_say(tmp_path):
    call = {"y": "y", "x": "x", "start": BROKEN.index[100], **CALIBRATED}
    ds = pm.monitor(BROKEN, **call)
    ds.cointmon.to_html(tmp_path / "r.html", BROKEN)
    page, row = Page(tmp_path / "r.html"), ds.cointmon.summary().iloc[0]
    verdict = page.within("p")[0]
    assert f"a break in this relationship at {row['alarm_time']:%Y-%m-%d}" in verdict
    assert "set to 5% over a horizon of 100 rows" in page.text
    assert row["equation"] in page.text
    assert pm.check(BROKEN, **call)["conclusion"].item() in page.text
    assert ds.cointmon.diagnose(BROKEN)["verdict"].item() in page.text
    assert f"about {row['detectable_shift']:.3g}" in page.text
    assert page.tags.count("img") == 2
    assert all(link.startswith("data:") for link in page.links)
    with pytest.raises(pm.InputError, match="was monitored"):
        ds.cointmon.to_html(tmp_path / "r.html", BROKEN * 2)


def test_labels_stay_text_on_the_page_in_the_workbook_and_in_svg(tmp_path):
    panel = awkward_panel()
    ds = pm.backtest(panel, "y", "x", "2023-06", by="name", time="date", **CALIBRATED)
    ds.cointmon.to_html(tmp_path / "r.html", panel, max_series=1)
    page, spelt = Page(tmp_path / "r.html"), [*LABELS[:2], r"a\x07b", "#N/A"]
    assert "script" not in page.tags
    assert set(spelt) <= set(page.within("td"))
    assert page.within("p")[0].startswith("At least one of the 4 series has broken")
    assert page.tags.count("img") == 3
    assert f"Shown: 1 of {ds['alarmed'].sum().item()}." in page.text

    ds.cointmon.to_excel(tmp_path / "r.xlsx")
    book, table = openpyxl.load_workbook(tmp_path / "r.xlsx"), ds.cointmon.summary()
    assert book.sheetnames[:3] == ["summary", "alarms", "settings"]
    assert {c.data_type for s in book for row in s for c in row} <= set("sndb")
    head, *rows = book["summary"].values
    found = pd.DataFrame(rows, columns=head).set_index("name")
    assert set(found.index) == set(spelt)
    assert found.loc["=1+1", "alarm_time"] == table.loc["=1+1", "alarm_time"]
    assert found.loc["=1+1", "beta_x"] == pytest.approx(table.loc["=1+1", "beta_x"])

    ds.cointmon.plot().savefig(svg := io.BytesIO(), format="svg")
    assert minidom.parseString(svg.getvalue()).documentElement.tagName == "svg"


def test_quarters_are_real_dates_in_the_workbook(frame, tmp_path):
    pm.monitor(frame, **CALL).cointmon.to_excel(tmp_path / "r.xlsx")
    head, row = openpyxl.load_workbook(tmp_path / "r.xlsx")["summary"]
    cell = row[[each.value for each in head].index("monitoring_start")]
    start = pd.Period(CALL["start"])
    assert isinstance(cell.value, datetime.datetime)
    assert (cell.value, cell.number_format) == (start.start_time, 'yyyy"Q1"')


def test_the_commands_write_reports(cli):
    BROKEN[:100].to_csv("a.csv")
    watch = "watch a.csv --y y --x x --state s.npz --out r.html"
    cli(watch)
    assert "no row has been monitored yet" in Page("r.html").text
    assert any("calibrate on" in heading for heading in Page("r.html").within("h3"))
    BROKEN[90:].to_csv("a.csv")
    assert cli(watch)[0] == 3
    assert "They need all the rows" in Page("r.html").text
    assert Page("r.html").within("pre")[0].startswith(f"# pdmonitor {watch}\n")

    BROKEN.to_csv("a.csv")
    flags, call = "a.csv --y y --x x --start 2023-06", ("y", "x", "2023-06")
    cli(f"run {flags} --log --direction below --out r.html")
    assert re.search(r"logarithms: y, x\b", Page("r.html").text)
    assert "y is below" in Page("r.html").text
    assert "lasting fall" in Page("r.html").text
    cli(f"run {flags} --out r.xlsx")
    assert pd.read_excel("r.xlsx", "alarms", engine="openpyxl")["alarm_time"].size == 1
    assert pm.check(BROKEN, *call)["conclusion"].item() in cli(f"check {flags}")[1]
    (row,) = json.loads(cli(f"diagnose {flags} --json --out d.csv")[1])["diagnose"]
    assert row["onset"] == pd.read_csv("d.csv")["onset"].item() == "2023-07-31"


@pytest.mark.parametrize(
    "policy",
    [{"horizon": 140}, {"horizon": 25, "renew": 50, "restart": 50}, {"restart": 50}],
)
def test_the_last_columns_of_paths_were_known_on_their_dates(policy):
    df = prices(shift=25, at=100)
    live, names = pm.calibrate(df[:60], "y", "x", **policy), ["episode", "beta_x", "z"]
    live.update(df)
    whole = live.result().cointmon.paths().set_index("time")[[*names, "watching"]]
    for stop in (70, 86, 104, 120, 152, 170):
        live = pm.calibrate(df[:stop], "y", "x", 60, **policy)
        then = live.result().cointmon.paths().set_index("time")[list(whole)]
        pd.testing.assert_frame_equal(then, whole[:stop])
    slope, level = np.polyfit(df["x"][:60], df["y"][:60], 1)
    gap = df["y"] - level - slope * df["x"]
    np.testing.assert_allclose(whole["z"][60:85], gap[60:85] / gap[:60].std(ddof=0))
    alarm = int(live.result()["alarm_time"])
    assert whole["watching"][: alarm + 1].tolist() == [
        60 <= n < alarm for n in range(alarm + 1)
    ]
    assert whole[:60][names].isna().all(axis=None)


def test_size_adjusted_power_takes_away_what_over_rejection_gave():
    designs = pm.simulate.grid(
        T=200, m=100, rho_e=0.8, delta_beta=1e-9, alternative=["none", "slope"]
    )
    monitors = {"W_W": {"method": "wagner-wied"}}
    ds = pm.simulate.study(designs, monitors, replications=1000)
    table = ds.cointmon.summary()
    row = table.loc["slope", "W_W"]
    assert (row["size"], row["power"]) == tuple(ds["rejection_rate"].to_numpy().ravel())
    assert row["power"] > 0.05 + 3 * row["power_se"]  # of no break at all
    assert abs(row["size_adjusted_power"] - 0.05) < 3 * row["size_adjusted_power_se"]
    assert row["size_adjusted_power_se"] == pytest.approx(0.0097, rel=0.3)
    np.testing.assert_array_equal(ds["closeness"] >= 1, ds["alarm_time"].notnull())
    assert "_" not in table.to_latex().replace(r"\_", "")
    assert ds.isel(design=1).cointmon.summary()["size"].isna().all()


def test_every_bar_of_the_histograms_fits():
    design = pm.simulate.Design(T=200, m=100, rho_e=0.5, alternative="slope")
    ds = pm.simulate.study(design, eta=[0, 0.45], gamma=[0.7, 0.2], replications=60)
    for ax in pm.simulate.plot_alarm_times(ds).axes:
        assert ax.patches[0].get_data().values.max() <= ax.get_ylim()[1]


def test_a_walk_forward_map_shows_standing_alarms_and_growing_chances():
    df = prices(n=300).assign(z=prices(n=300, shift=25, at=240)["y"])
    policy = {"horizon": 60, "renew": 150, "restart": 100}
    top, bottom = (
        pm.backtest(df, pairs=["z~x", "y~x"], start=150, **policy).cointmon.plot().axes
    )
    assert top.images[0].get_array()[0, -1].tolist() == pytest.approx(
        [0.835, 0.369, 0, 1], abs=0.01
    )
    chance = np.mean([1 - 0.95**2, 1 - 0.95**3])
    assert bottom.lines[-1].get_ydata()[-1] == pytest.approx(chance)


def test_a_series_that_awaits_its_restart_is_said_to():
    df = prices(n=300).assign(z=prices(n=300, shift=25, at=240)["y"])
    ds = pm.backtest(
        df, pairs=["z~x", "y~x"], start=150, horizon=60, renew=150, restart=100
    )
    assert "data end" not in ds.cointmon.report()
    assert ds.cointmon.report().count("awaits restart") == 1
    assert "last row" not in ds.sel(pair="z~x").cointmon.report()


def test_no_legend_covers_a_curve_and_log_axes_have_ticks():
    figure = pm.monitor(
        BROKEN, "y", "x", "2023-06", method=["calibrated", "wagner-wied"]
    ).cointmon.plot(fit=True)
    figure.canvas.draw()
    for ax in figure.axes:
        if legend := ax.get_legend():
            assert legend.get_window_extent().y0 >= ax.get_window_extent().y1 - 1
        if ax.get_yscale() == "symlog":
            assert len(ax.get_yticks()) > 2
