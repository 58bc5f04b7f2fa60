import csv
import errno
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from filelock import FileLock

import pdmonitor as pm
from tests.helpers import CALL, make_frame, make_panel, shared_path

MODEL = "--y y --x a b --start 1995Q1 --draws 20"
WATCH = "watch data.csv --state s.npz"
COMMAND = [sys.executable, "-m", "pdmonitor"]


def test_run_prints_and_writes_what_the_library_gives(cli, frame):
    code, out, err = cli(f"run data.csv {MODEL} --out r.nc --plot p.png")
    ds = pm.monitor(frame, **CALL)
    assert (code, err) == (0, "")
    assert f"ALARM at {ds.cointmon.summary()['alarm_time'].item()}." in out
    xr.testing.assert_identical(xr.load_dataset("r.nc"), ds)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_several_values_make_a_sweep(cli, frame):
    options = "--x a --eta 0 0.45 --method randomised calibrated --end 2000Q1"
    code, out, _ = cli(f"run data.csv {MODEL} {options} --json --out r.csv")
    runs = json.loads(out)["runs"]
    assert (code, len(runs), runs[0]["x"], runs[0]["alarm_time"]) == (
        0,
        8,
        "a + b",
        None,
    )
    table = pd.read_csv("r.csv").query(
        "x == 'a' and eta == 0 and method == 'randomised'"
    )
    alone = pm.monitor(frame, **CALL | {"x": "a"}, eta=0, end="2000Q1")
    np.testing.assert_allclose(table["boundary"], alone["boundary"])
    assert table["time"].iloc[-1] == "2000Q1"
    assert cli(f"run data.csv {MODEL} {options}")[1].count("calibrated") == 4


def test_labels_stay_text(cli):
    labels = ["=cmd()", "+1 x", "@SUM", "-a", "$\\x$"]
    make_panel(labels).rename(columns={"state": "=by", "a": "$a^$"}).to_csv(
        "panel.csv", index=False
    )
    code, out, _ = cli(
        "run panel.csv --y Y --x $a^$ b --by =by --start 1995 --out r.csv --plot p.svg"
    )
    assert code == 0
    assert re.search(r"\b5 series.* 0\.25 ", out)  # the alarms expected by chance
    with Path("r.csv").open(newline="") as file:
        assert {row[0] for row in csv.reader(file)} == {
            "'=by",
            "$\\x$",
            *("'" + each for each in labels[:4]),
        }


def test_netcdf_holds_any_result_or_says_why_not(cli, panel):
    bad_names = {"a/b": panel["state"], "=by": panel["state"]}
    panel.rename(columns={"state": "州"}).assign(**bad_names).to_csv("p.csv")
    assert cli("run p.csv --y y --x --start 1995 --by 州 --out r.nc")[0] == 0
    assert xr.load_dataset("r.nc")["beta"].sizes == {"州": 4, "regressor": 0}
    before = Path("r.nc").read_bytes()
    for name in ("a/b", "=by"):  # xarray refuses the first, and netCDF the second
        code, _, err = cli(f"run p.csv --y y --x --start 1995 --by {name} --out r.nc")
        assert (code, err.count("\n"), Path("r.nc").read_bytes()) == (2, 1, before)
        assert "--by" in err


def test_files_are_joined_on_their_dates(cli):
    days = make_frame().set_axis(pd.bdate_range("2020", periods=120, name="Date"))
    days["y"].drop(days.index[[3, 4]]).rename("Price").to_csv("wti.csv")
    days["a"].drop(days.index[[4, 8, 9]]).rename("Price").to_csv("brent.csv")
    options = "--start 2020-04-01 --json"
    report = json.loads(
        cli(f"run wti.csv brent.csv --y wti --x brent.price {options}")[1]
    )
    assert report["dropped_rows"] == {"wti.csv": 2, "brent.csv": 1}
    expected = pm.monitor(days.drop(days.index[[3, 4, 8, 9]]), "y", "a", "2020-04-01")
    assert report["runs"][0]["beta_brent.price"] == pytest.approx(
        expected["beta"].item()
    )
    out = cli("run wti.csv brent.csv --y wti --x brent --start 2020-04")[1]
    kept_dropped_and_by_file = re.findall(r"\d+", out.splitlines()[0])
    assert kept_dropped_and_by_file == ["116", "3", "2", "1"]
    assert (
        "'wti', 'brent'"
        in cli(f"run wti.csv brent.csv --y Price --x brent {options}")[2]
    )


def test_joining_respects_frequencies_and_panels(cli, frame, panel):
    frame["a"].to_timestamp(how="end").rename(lambda t: t.date()).rename("c").to_csv(
        "ends.csv"
    )
    report = json.loads(
        cli("run data.csv ends.csv --y y --x c b --start 1995Q1 --json")[1]
    )
    assert report["runs"][0]["beta_c"] == pytest.approx(
        pm.monitor(frame, **CALL)["beta"][0]
    )
    frame["a"].rename("c").set_axis(
        pd.date_range("1980", periods=120, freq="MS")
    ).to_csv("months.csv")
    code, _, err = cli("run data.csv months.csv --y y --x c --start 1985")
    assert code == 2
    assert re.search("data.csv.*quarterly.*months.csv.*monthly.*--resample", err)
    panel.to_csv("panel.csv", index=False)
    report = json.loads(
        cli("run panel.csv ends.csv --y y --x c --by state --start 1995 --json")[1]
    )
    assert [run["m"] for run in report["runs"]] == [60] * 4


def test_daily_oil_prices(cli):
    files = [shared_path(f"data/{name}-daily.csv") for name in ("wti", "brent")]
    code, out, _ = cli(
        "run --y wti-daily --x brent-daily --start 2005 --draws 0 --json", *files
    )
    wti, brent = (set(pd.read_csv(path)["Date"]) for path in files)
    assert code == 0
    assert list(json.loads(out)["dropped_rows"].values()) == [
        len(wti - brent),
        len(brent - wti),
    ]


@pytest.mark.parametrize(
    ("line", "pattern"),
    [
        ("", "required"),
        ("run data.csv --y y --x a", "Give --start"),
        ("run data.csv --y y --start 1995", "--y .*--x .*--pairs"),
        (f"run absent.csv {MODEL}", f"absent.csv: {os.strerror(errno.ENOENT)}"),
        (f"run . {MODEL}", "folder"),
        ("run data.csv --y yy --x a --start 1995", "'yy'.*mean 'y'"),
        ("run data.csv --y y --x a --start 2050", "outside.*1980Q1.*2009Q4"),
        (f"run data.csv {MODEL} --alpha five", "--alpha.*'five'"),
        (f"run data.csv {MODEL} --alpha 5", r"alpha .*\b5\b"),
        (f"run data.csv {MODEL} --method best", "method .*'best'"),
        (
            f"run data.csv {MODEL} --horizon 5",
            "--horizon 5 .*1996Q1.*--end '1996Q1'",
        ),
        (f"run data.csv {MODEL} --by region", "no column 'region'"),
        (f"run data.csv {MODEL} --encoding klingon", "--encoding 'klingon'"),
        (f"run data.csv {MODEL} --date-format %Q", "--date-format"),
        (f"run data.csv {MODEL} --out r.txt", r"--out r\.txt .*\.nc .*\.csv"),
        (f"run data.csv {MODEL} --out data.csv", "--out data.csv .*overwrite"),
        (f"run data.csv {MODEL} --plot nowhere/p.png", "no folder"),
        (WATCH, "--y .*--x .*--pairs"),
        (f"{WATCH} {MODEL} --method calibrated", "--horizon"),
        (f"{WATCH} {MODEL} --eta 0 0.1", "unrecognized"),
        (f"{WATCH} --y y --x a --start 2020", "2020.*outside"),
        (f"watch data.csv --state data.csv {MODEL}", "data.csv.* saved monitor"),
    ],
)
def test_a_mistake_prints_one_line(cli, line, pattern):
    before = Path("data.csv").read_bytes()
    code, out, err = cli(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("pdmonitor: error: ")
    assert re.search(pattern, err), err
    assert Path("data.csv").read_bytes() == before


def test_incomplete_rows_are_counted(cli, frame):
    frame.iloc[[0, 30, 31], 1] = np.nan
    frame.to_csv("data.csv")
    assert "--missing 'drop'" in cli(f"run data.csv {MODEL}")[2]
    out = cli(f"run data.csv {MODEL} --missing drop")[1]
    assert re.search(r"\b1 trimmed.* 2 dropped", out)


def test_watch_says_how_to_stop_at_the_horizon(cli, frame):
    frame[:60].to_csv("data.csv")
    cli(f"{WATCH} {MODEL} --horizon 8")
    frame.to_csv("data.csv")
    assert "--end 1996Q4" in cli(WATCH)[2]
    _, out, err = cli(f"{WATCH} --end 1996Q4 --json")
    (status,) = json.loads(out)["status"]
    assert "horizon-over" in status["kinds"].split()
    assert "--renew" in err


def test_a_warning_prints_one_line(cli):
    code, _, err = cli("run data.csv --y y --x a --start 1990")
    assert (code, err.count("\n")) == (0, 1)
    assert err.startswith("pdmonitor: warning: ")
    assert "m = 40" in err


def test_watch_takes_only_new_rows(cli, frame):
    def call(rows, options=MODEL + " --horizon 60"):
        rows.to_csv("data.csv")
        code, out, _ = cli(f"{WATCH} {options} --json")
        report = json.loads(out)
        return code, report["new_rows"], len(report["new_alarms"])

    assert call(frame[:60]) == (0, 0, 0)
    assert call(frame[:70].assign(b=frame["b"][:69])) == (0, 9, 0)  # b is late
    assert call(frame[:70], "") == (0, 1, 0)
    assert call(frame[65:70], "--alpha 0.05 --start 1995-Q1 --y Y") == (0, 0, 0)
    assert call(frame, "--end 2008") == (3, 46, 1)
    assert call(frame) == (3, 4, 0)
    xr.testing.assert_identical(
        pm.Monitor.load("s.npz").result(), pm.monitor(frame, **CALL, horizon=60)
    )


@pytest.mark.parametrize(
    "options",
    [
        "--x a",
        "--x b a",
        "--y a",
        "--alpha 0.1",
        "--start 1996",
        "--horizon 90",
        "--method calibrated",
        "--trend ct",
        "--draws 5",
        "--seed 1",
        "--by b",
    ],
)
def test_watch_refuses_other_settings(cli, frame, options):
    frame[:70].to_csv("data.csv")
    cli(f"{WATCH} {MODEL}")
    before = Path("s.npz").read_bytes()
    frame.to_csv("data.csv")
    code, _, err = cli(f"{WATCH} {options}")
    assert code == 2
    assert f"{options.split()[0]} " in err
    assert "saved setting" in err
    assert Path("s.npz").read_bytes() == before


def test_watch_keeps_marks_of_missing_values(cli, frame):
    def call(rows, last, options=""):
        table = frame[:rows].astype(object)
        table.iloc[-len(last) :, 0] = last
        table.to_csv("data.csv")
        code, out, err = cli(f"{WATCH} {options} --json")
        assert (code, err) == (0, "")
        return json.loads(out)["new_rows"]

    assert call(65, [-999], f"{MODEL} --na-values -999") == 4
    pm.Monitor.load("s.npz").save("s.npz")
    assert call(66, [-999]) == 1
    assert call(67, [-999, -888], "--na-values -888") == 0
    assert call(68, [-999, -888]) == 1


@pytest.mark.parametrize(
    ("option", "row"),
    [
        ("--decimal ,", "2020-03-11,1.250"),
        ("--dayfirst", "11/03/2020,1250"),
        ("--date-format %d/%m/%y", "11/03/20,1250"),
    ],
)
def test_watch_keeps_how_to_read_cells(cli, option, row):
    days = pd.date_range(end="2020-03-10", periods=60, name="date")
    values = pd.Series(np.random.default_rng(0).integers(100, 999, 60), days, name="y")
    form = "%d/%m/%y" if "format" in option else "%d/%m/%Y"
    values.to_csv("data.csv", date_format=form)
    assert cli(f"{WATCH} --y y --x --draws 0 {option}")[0] == 0
    Path("data.csv").write_text(f"date,y\n{row}\n")
    assert cli(WATCH)[2] == ""
    last = pm.Monitor.load("s.npz").result().isel(time=-1)
    assert last["time"] == pd.Timestamp("2020-03-11")
    assert last["residual"] == pytest.approx(1250 - values.mean(), rel=0.02)


def test_watch_keeps_the_sheet_for_workbooks_alone(cli, frame):
    def write(rows):
        with pd.ExcelWriter("data.xlsx") as book:
            for name, table in (("Old", frame[:rows] + 1), ("New", frame[:rows])):
                table.set_axis(table.index.astype(str)).to_excel(book, sheet_name=name)

    write(60)
    assert cli(f"watch data.xlsx --state s.npz {MODEL} --sheet New")[0] == 0
    write(62)
    assert json.loads(cli("watch data.xlsx --state s.npz --json")[1])["new_rows"] == 2
    assert json.loads(cli(f"{WATCH} --json")[1])["new_rows"] == 58


def test_watch_on_a_panel_with_revisions(cli, panel):
    panel[panel["quarter"] < "1995Q1"].to_csv("data.csv", index=False)
    assert cli(f"{WATCH} --y y --x a b --by state --eta 0")[:1] == (0,)
    panel.assign(y=panel["y"].mask(panel.index == 130, 0)).to_csv(
        "data.csv", index=False
    )
    assert re.search("'CA'.*'y'.*1982Q3.*revised", cli(WATCH)[2])
    panel.to_csv("data.csv", index=False)
    code, out, _ = cli(WATCH)
    assert (code, out.count("New alarm")) == (3, 2)


def test_overlapping_calls_take_each_row_once(cli, frame):
    with FileLock(Path("s.npz.lock").resolve()):
        code, _, err = cli(f"{WATCH} {MODEL} --wait 0.05")
    assert code == 2
    assert re.search("s.npz.*--wait", err)
    line = [*COMMAND, *f"{WATCH} {MODEL} --json".split()]
    calls = [subprocess.Popen(line, stdout=subprocess.PIPE) for _ in range(3)]
    reports = [json.loads(each.communicate()[0]) for each in calls]
    assert [each.returncode for each in calls] == [3, 3, 3]
    assert sorted(report["new_rows"] for report in reports) == [0, 0, 60]
    xr.testing.assert_identical(
        pm.Monitor.load("s.npz").result(), pm.monitor(frame, **CALL)
    )


def test_demo(cli):
    code, out, _ = cli("demo")
    assert (code, "ALARM at 2011-06" in out, Path("crude.png").exists()) == (
        0,
        True,
        True,
    )


def test_a_script_named_like_the_command_gets_the_whole_package(tmp_path):
    script = tmp_path / "pdmonitor"
    script.write_text("import pdmonitor as pm; print(pm.datasets.crude().cointmon)")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert "FrameAccessor" in done.stdout, done.stderr


def test_a_users_package_run_with_dash_m_gets_the_accessors(tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "job/__init__.py").write_text("import pdmonitor as pm")
    (tmp_path / "job/__main__.py").write_text(
        "from job import pm; pm.datasets.crude().cointmon"
    )
    assert (
        subprocess.run(
            [sys.executable, "-m", "job", "pdmonitor"], cwd=tmp_path
        ).returncode
        == 0
    )
