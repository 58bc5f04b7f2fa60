"""`watch` with the accidents of real feeds, and the flags that steer it."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from tests.cli.old_feeds import FEEDS
from tests.cli.test_watch import BROKEN, MODEL, STABLE, WATCH, night
from tests.helpers import ROOT, daily, prices

PAIRS = MODEL.replace("--y y --x x", "--pairs y~x z~x")
TABLE = BROKEN.assign(z=STABLE["x"] + daily(prices(seed=1)).eval("y - x"))


def panel(rows, **frames):
    return pd.concat(
        {k: df[:rows] for k, df in frames.items()}, names=["code"]
    ).reset_index("code")


@pytest.mark.parametrize("name", FEEDS)
def test_states_of_earlier_releases_go_on(cli, name):
    shutil.copy(ROOT / f"tests/data/{name}.npz", "s.npz")
    code, out, err = cli(f"watch {FEEDS[name][0](100)} --state s.npz --json")
    report, count = json.loads(out), 4 if "tickers" in name else 1
    assert (code, report["new_rows"], len(report["status"])) == (3, 20 * count, count)
    # As the release that wrote the state finds.
    steps = pm.Monitor.load("s.npz").result()["alarm"].argmax("time")
    assert set(np.ravel(steps)) == {87 if name == "version2/watch/plain" else 86}
    assert "error" not in err


def test_a_cut_download_waits_unless_the_feed_never_ended_its_lines(cli):
    night(cli, STABLE[:150], MODEL)
    text = STABLE[:155].to_csv()
    Path("a.csv").write_text(text[: text.rindex(",") + 2])
    code, out, err = cli(f"{WATCH} --strict --json")
    assert (code, json.loads(out)["new_rows"]) == (4, 4)
    assert "--last-line take" in err
    Path("a.csv").write_text(text.rstrip())
    assert cli(f"{WATCH} --last-line take --strict")[0] == 0
    Path("s.npz").unlink()
    assert cli(f"{WATCH} {MODEL} --strict")[0] == 0
    Path("a.csv").write_text(STABLE[:157].to_csv().rstrip())
    assert json.loads(cli(f"{WATCH} --strict --json")[1])["new_rows"] == 2


@pytest.mark.parametrize(("target", "first"), [("weekly", 300), ("monthly", 1200)])
def test_a_rolling_download_revises_no_resampled_period(cli, target, first):
    df = daily(prices(n=first + 30))
    night(cli, df[:first], f"--y y --x x --resample {target}")
    for stop in range(first + 1, first + 30, 2):
        code, report, _ = night(cli, df[stop - 100 : stop])
        assert (code, report["revisions"]) == (0, [])
    assert pm.Monitor.load("s.npz").result()["n_monitored"] > 0


def test_labels_stay_the_same_when_a_word_joins_them(cli):
    codes = {"7203": BROKEN, "0005": STABLE, "6758": STABLE}
    night(cli, panel(150, **codes), f"{MODEL} --by code --revisions keep")
    _, report, _ = night(cli, panel(155, **codes, **{"130A": STABLE}))
    assert [each["code"] for each in report["status"]] == [
        "0005",
        "130A",
        "6758",
        "7203",
    ]
    assert report["new_rows"] == 20


def test_acknowledged_alarms_let_later_ones_and_warnings_be_seen(cli):
    late = daily(prices(1, shift=20, at=180))
    night(cli, panel(150, a=BROKEN, b=late), f"{MODEL} --by code")
    assert night(cli, panel(170, a=BROKEN, b=late), "--acknowledge")[0] == 3
    assert night(cli, panel(171, a=BROKEN, b=late), "--acknowledge a")[0] == 0
    assert night(cli, panel(160, a=BROKEN, b=late), "--strict")[0] == 4
    code, report, _ = night(cli, panel(190, a=BROKEN, b=late))
    assert (code, [each["acknowledged"] for each in report["announced"]]) == (
        3,
        [True, False],
    )
    assert [each["control"] for each in report["controls"]] == ["acknowledge"]


def test_quiet_prints_only_what_is_new(cli):
    BROKEN[:150].to_csv("a.csv")
    assert cli(f"{WATCH} {MODEL} --quiet") == (0, "", "")
    BROKEN[:170].to_csv("a.csv")
    assert re.fullmatch(".*alarm.* 2023-08-16.*\n", cli(f"{WATCH} --quiet")[1])
    assert cli(f"{WATCH} --quiet") == (3, "", "")


def test_max_age_is_remembered(cli):
    assert night(cli, STABLE[:150], f"{MODEL} --strict")[0] == 0
    for flags, expected in (("--max-age 5d", 4), ("", 4), ("--max-age none", 0)):
        code, report, err = night(cli, STABLE[:150], f"--strict {flags}")
        is_too_old = "too-old" in report["status"][0]["kinds"].split()
        assert (code, is_too_old, bool(err)) == (expected, expected == 4, expected == 4)


def test_new_columns_and_pairs_join_in_logs_too(cli):
    night(cli, BROKEN[:150], MODEL.replace("--y y --x x", "--pairs --log y x"))
    _, report, err = night(cli, TABLE[:155], "--strict")
    assert ([each["pair"] for each in report["status"]], err) == (
        ["y~x", "y~z", "x~z"],
        "",
    )
    _, report, _ = night(cli, TABLE[:155], "--pairs Z~x")
    observed = pm.Monitor.load("s.npz").result()["observed"].sel(pair="z~x")
    np.testing.assert_allclose(observed, np.log(TABLE["z"][:155]))


def test_forget_takes_a_series_and_a_date(cli):
    night(cli, panel(150, a=STABLE, b=STABLE), f"{MODEL} --by code")
    night(cli, panel(150, a=STABLE, b=STABLE), "--forget a@2023-02-01 2023-03-01")
    assert pm.Monitor.load("s.npz").result()["m"].to_numpy().tolist() == [148, 149]


def spoilt(df, value, row=153):
    df = df.astype({"y": object})
    df.iloc[row, 0] = value
    return df


ACCIDENTS = {  # the first call's flags and rows, and a later download
    "blank": (MODEL, STABLE[:150], spoilt(STABLE, np.nan)[:160]),
    "text": (MODEL, STABLE[:150], spoilt(STABLE, "n.v.")[:160]),
    "zero": (f"{MODEL} --log y x", STABLE[:150], spoilt(STABLE, 0)[:160]),
    "revised": (MODEL, STABLE[:150], spoilt(STABLE, 1.0, 20)[:160]),
    "split": (MODEL, STABLE[:150], STABLE.assign(y=STABLE["y"] / 2)[:160]),
    "twice": (MODEL, STABLE[:150], pd.concat([STABLE[:160], STABLE[159:160]])),
    "horizon": (MODEL, STABLE[:140], STABLE),
    "stale": (MODEL, STABLE[:150], STABLE[:140]),
    "frozen": (MODEL, STABLE[:150], STABLE[:160].assign(x="n.v.")),
    "delisted": (PAIRS, TABLE[:150], TABLE[:155].drop(columns="z")),
    "blank column": (PAIRS, TABLE[:150], TABLE[:158].assign(z=np.nan)),
    "newcomer": (
        f"{MODEL} --by code",
        panel(150, a=STABLE),
        panel(155, a=STABLE, b=STABLE),
    ),
    "one of two": (
        f"{MODEL} --by code --log y x --revisions restate",
        panel(150, a=STABLE, b=STABLE),
        panel(160, a=STABLE, b=spoilt(STABLE, -3.5)),
    ),
    "ended": (
        f"{MODEL} --by code",
        panel(150, a=STABLE, b=STABLE),
        panel(160, a=STABLE, b=STABLE[:150]),
    ),
}
EXAMPLES = {
    "--na-values": "n.v.",
    "--tolerance": "0.001",
    "--forget": "2023-07-28",
    "--retire": "b",
    "--end": "2023-08-01",
}


@pytest.mark.parametrize("name", ACCIDENTS)
def test_no_message_advises_a_flag_that_is_then_refused(cli, name):
    flags, first, later = ACCIDENTS[name]
    night(cli, first, flags)
    shutil.copy("s.npz", "before.npz")
    message = night(cli, later)[2]
    assert message
    advice = re.findall(r"(--[a-z-]+)(?: ('[^']*'|-?\d[\d.-]*\d|\d|drop))?", message)
    for flag, value in advice:
        if "new --state" in message and flag in (
            "--state",
            "--renew",
            "--restart",
            "--by",
        ):
            continue
        shutil.copy("before.npz", "s.npz")
        err = cli(WATCH, flag, *shlex.split(value or EXAMPLES[flag]))[2]
        assert not re.search("saved setting|unrecognized|no series", err), err


def test_the_advised_way_out_of_a_zero_price_works(cli):
    flags, first, later = ACCIDENTS["one of two"]
    night(cli, first, flags)
    _, report, err = night(cli, later)
    assert [each["status"] for each in report["status"]] == ["watching", "text"]
    advice = re.search(r"--na-values \S+ --missing drop", err)[0]
    assert night(cli, later, f"{advice} --strict")[0] == 0


def test_a_file_that_has_ended_stops_only_its_own_pairs(cli):
    def write(stops):
        for name, stop in stops.items():
            TABLE[[name]][:stop].to_csv(f"{name}.csv")

    command = "watch y.csv x.csv z.csv --state s.npz"
    write(dict.fromkeys("xyz", 120))
    assert cli(f"{command} {PAIRS}")[0] == 0
    write({"x": 168, "y": 168})
    code, out, err = cli(f"{command} --quiet")
    assert (code, "in y~x" in out, "--retire" in err) == (3, True, True), err
    last = pm.Monitor.load("s.npz").status()["last_date"]
    assert last.tolist() == [TABLE.index[167], TABLE.index[119]]


def test_a_bad_cell_that_has_left_the_window_is_forgotten_as_advised(cli):
    night(cli, TABLE[:140], f"{PAIRS} --revisions keep")
    spoilt = TABLE.astype(object)
    spoilt.iloc[142, 0] = "oops"
    night(cli, spoilt[130:150])
    err = night(cli, spoilt[145:180])[2]
    (advice,) = re.findall(r"--forget '[^']*'", err)
    code, out, _ = cli(WATCH, *shlex.split(advice))
    assert (code, "New alarm" in out) == (3, True)
    assert pm.Monitor.load("s.npz").controls()["series"].tolist() == ["y~x"]


def test_a_window_that_has_rolled_past_the_rows_seen_is_reported(cli):
    night(cli, STABLE[:150], MODEL)
    assert night(cli, STABLE[147:152], "--strict")[0] == 0
    code, _, err = night(cli, STABLE[152:157], "--strict")
    assert code == 4
    assert re.search(f"{STABLE.index[152].date()}.*split", err)


def test_a_cut_download_waits_in_a_state_without_a_record_of_line_ends(cli):
    pm.calibrate(STABLE[:150], "y", "x").save("s.npz")
    text = STABLE[:155].to_csv()
    Path("a.csv").write_text(text[: text.rindex(",") + 2])
    assert cli(WATCH)[1].startswith("4 new")


def test_requests_that_would_watch_nothing_are_not_silent(cli):
    night(cli, TABLE[:140], f"{PAIRS} --revisions keep")
    assert cli(f"{WATCH} --pairs y~typo")[0] == 2
    assert len(pm.Monitor.load("s.npz").status()) == 2
    assert "2023-07-14" in cli(f"{WATCH} --forget 03/02/2023")[2]
    assert cli(f"{WATCH} --retire x --strict")[0] == 4
