"""`watch` as a nightly job."""

import errno
import json
import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._base.files import replacing
from tests.helpers import daily, make_frame, prices

WATCH = "watch a.csv --state s.npz"
MODEL = "--y y --x x --method calibrated --alpha 0.01 --horizon 50"
BROKEN, STABLE = daily(prices(shift=20, at=160)), daily(prices())


def night(cli, rows, flags="", command=WATCH):
    rows.to_csv("a.csv")
    code, out, err = cli(f"{command} {flags} --json")
    return code, out and json.loads(out), err


def test_it_prints_the_status_and_the_inputs_last_dates(cli):
    night(cli, STABLE[:150], MODEL)
    code, report, err = night(cli, STABLE[:160], "--strict")
    (status,) = report["status"]
    assert (code, err, status["status"], status["steps_left"]) == (
        0,
        "",
        "watching",
        40,
    )
    assert report["inputs"] == {"a.csv": status["last_date"]} == {"a.csv": "2023-08-11"}
    assert "watching 2023-08-11         40" in cli(WATCH)[1]


def test_a_file_that_lags_is_named_on_every_call(cli):
    command = "watch a.csv x.csv --state s.npz"
    STABLE[["x"]][:150].to_csv("x.csv")
    night(cli, STABLE[["y"]][:150], MODEL, command)
    for flags, expected in (("", 0), ("", 0), ("--strict", 4)):
        code, report, err = night(cli, STABLE[["y"]][:180], flags, command)
        assert code == expected
        assert re.search("x.csv lags.*2023-07-28.*2023-09-08", err)
        assert report["inputs"] == {"a.csv": "2023-09-08", "x.csv": "2023-07-28"}


@pytest.mark.parametrize(("df", "codes"), [(STABLE, [0, 4]), (BROKEN, [3, 3])])
def test_the_end_of_the_horizon_is_said_on_every_call(cli, df, codes):
    night(cli, df[:150], MODEL)
    calls = [night(cli, df, flags) for flags in ("", "--strict")]
    assert [code for code, _, _ in calls] == codes
    for _, report, err in calls:
        assert "horizon-over" in report["status"][0]["kinds"].split()
        assert re.search("horizon.*--renew", err)


def test_a_series_that_is_not_run_is_named_until_it_joins(cli):
    df = pd.concat({"a": BROKEN, "b": STABLE}, names=["pair"]).reset_index("pair")
    holed = df.copy()
    holed.iloc[20, 2] = np.nan
    night(cli, holed[holed.index < "2023-07-29"], f"{MODEL} --by pair")
    code, report, err = night(cli, holed[holed.index < "2023-08-05"], "--strict")
    assert code == 4
    is_stopped = ["not-running" in row["kinds"].split() for row in report["status"]]
    assert is_stopped == [True, False]
    assert re.search(r"\brun .*1 series \(a\)", err)
    code, report, err = night(cli, df[df.index < "2023-09"], "--revisions keep")
    assert (code, err) == (3, "")
    assert [each["series"] for each in report["new_alarms"]] == ["a"]


def test_a_split_is_restated_and_the_choice_remembered(cli):
    night(cli, STABLE[:150], MODEL)
    halved = BROKEN.assign(y=BROKEN["y"] / 2)
    code, _, err = night(cli, halved[:155])
    assert code == 2
    assert re.search(r"factor\W+0\.5\b", err)
    assert "--revisions 'restate'" in err
    code, report, _ = night(cli, halved[:155], "--revisions restate")
    assert (code, report["revisions"][0]["count"], report["new_rows"]) == (0, 150, 5)
    assert len(night(cli, BROKEN[:170])[1]["new_alarms"]) == 1
    code, report, _ = night(cli, STABLE[:175])
    assert (code, report["new_alarms"]) == (3, [])
    assert [each["supported"] for each in report["announced"]] == [False]
    assert re.search("revised.*support.* 2023-08-16", cli(WATCH)[1])


def test_it_goes_on_for_years_and_equals_the_walk_forward_backtest(cli):
    df = daily(prices(shift=20, n=600, at=330))
    flags = f"{MODEL} --renew 100 --restart 60 --start 2023-07-31 --seasonal"
    alarms = []
    for stop in range(150, 601, 75):
        _, report, err = night(cli, df[:stop], f"{flags} --out live.nc")
        alarms += report["new_alarms"]
        assert err == ""
    assert cli(f"run a.csv {flags} --out run.nc")[0] == 0
    xr.testing.assert_equal(xr.load_dataset("live.nc"), xr.load_dataset("run.nc"))
    assert [each["time"] for each in alarms] == [str(df.index[332].date())]


def test_an_alarm_that_the_seed_made_is_marked(cli):
    STABLE.assign(state="ME").to_csv("a.csv")
    code, out, _ = cli(f"{WATCH} --y y --x x --by state --start 2023-06")
    assert code == 3
    assert re.search(r"in ME, [^.]*seed", out)


def test_later_calls_remember_the_frequency_and_the_shaping(cli):
    df = prices().set_axis(pd.date_range("2000", periods=200, freq="MS", name="date"))
    y, x = df[["y"]].assign(unit="index"), df[["x"]].shift(1, "ME")
    command = "watch a.csv x.csv --state s.npz"
    x[:150].to_csv("x.csv")
    night(cli, y[:150], "--y y --x x --log y x --where unit=index", command)
    x[150:151].to_csv("x.csv")
    rows = pd.concat([y[150:151], y[150:151].assign(y=-1, unit="change")])
    assert night(cli, rows, "", command)[1]["new_rows"] == 1
    observed = pm.Monitor.load("s.npz").result()["observed"]
    np.testing.assert_allclose(observed, np.log(df["y"][:151]))
    assert "--log y differs" in night(cli, rows, "--log y", command)[2]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("sink", ["a full disk", "a closed pipe"])
def test_an_alarm_is_not_lost_with_its_report(cli, sink):
    night(cli, BROKEN[:150], MODEL)
    before = Path("s.npz").read_bytes()
    BROKEN[:170].to_csv("a.csv")
    if sink == "a full disk":
        output = os.open("/dev/full", os.O_WRONLY)
    else:
        unread, output = os.pipe()
        os.close(unread)
    command = [sys.executable, "-m", "pdmonitor", *WATCH.split(), "--json"]
    done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
    os.close(output)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "standard output" in done.stderr
    assert Path("s.npz").read_bytes() == before
    assert len(night(cli, BROKEN[:170])[1]["new_alarms"]) == 1


@pytest.mark.parametrize("flag", ["--out r.nc", "--out r.csv", "--plot r.svg", ""])
def test_a_write_that_runs_out_of_room_names_the_file_and_the_cause(cli, flag):
    resource = pytest.importorskip("resource")
    make_frame().cointmon.monitor("y", "a", "1995Q1").cointmon.plot()  # font cache
    STABLE.to_csv("a.csv")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        code, _, err = cli(f"{WATCH} --y y --x x {flag}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    name = (flag or "s.npz").split()[-1]
    assert (code, err) == (
        2,
        f"pdmonitor: error: {name}: {os.strerror(errno.EFBIG)}.\n",
    )
    assert {each.suffix for each in Path().iterdir()} <= {".csv", ".lock"}
    assert not Path(name).exists()


def test_a_private_file_stays_private_and_a_read_only_one_stays(cli):
    night(cli, STABLE[:150], MODEL)
    state = Path("s.npz")
    state.chmod(0o600)
    with replacing(state) as scratch:
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600
        scratch.write_bytes(before := state.read_bytes())
    state.chmod(0o444)
    code, _, err = night(cli, STABLE[:160])
    assert (code, state.read_bytes()) == (2, before)
    assert re.search("s.npz.*read-only", err)
