"""The calls whose files and output, as 0.4.0 gave them, are in data/version4.

Those files were written by `python -m tests.version4` with the package of commit
a986237. Never regenerate them.
"""

import contextlib
import io
import json
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pdmonitor as pm
from pdmonitor._cli.main import main
from pdmonitor._cli.parser import build_parser
from tests.helpers import ROOT, daily, prices

FOLDER = ROOT / "tests/data/version4"
SAVED_AT = 130  # the number of dates that each saved monitor has seen
PAIR = {"y": "y", "x": "x", "draws": 20}
PANEL = PAIR | {"by": "id"}
CALIBRATED = {"method": "calibrated", "replications": 39}


def broken():
    return daily(prices(shift=12))


def broken_early():
    """Return a pair whose gap opens before the save, and more than doubles after it."""
    df = daily(prices(1, shift=12, at=110))
    df.iloc[160:, 0] += 30
    return df


def seasonal():
    df = broken()
    return df.assign(y=df["y"] + 3.0 * df.index.day_of_week)


def trending():
    df = broken()
    return df.assign(y=df["y"] + 0.1 * np.arange(len(df)))


def trending_with_incident():
    df = trending()
    df.iloc[40:46, 0] -= 15
    return df


def panel():
    frames = {name: daily(prices(n, shift=8.0 * n)) for n, name in enumerate("abc")}
    return pd.concat(frames, names=["id"]).reset_index("id")


def first_dates(df, count):
    return df[df.index <= df.index.unique()[count - 1]]


def acknowledge(live, df):
    live.acknowledge()


def hold_and_retire(live, df):
    """Leave series "a" held by a missing value, and "b" retired."""
    rows = first_dates(df, SAVED_AT + 3).copy()
    is_blank = (rows["id"] == "a") & (rows.index == df.index[SAVED_AT])
    rows.loc[is_blank, "y"] = np.nan
    live.retire("b")
    live.update(rows)


def forget(live, df):
    live.forget(str(df.index[105].date()))


START = {"start": "2023-05-22"}  # row 100
# The data, the arguments of `calibrate`, and what the operator did before saving.
STATES = {
    "seasons": (seasonal, PAIR | CALIBRATED | {"seasonal": True, "horizon": 100}, None),
    "trend": (trending, PAIR | {"trend": "ct"}, forget),
    "auto": (
        trending_with_incident,
        PAIR | CALIBRATED | {"calibration": "auto", "horizon": 100, "margin": 2.0},
        None,
    ),
    "pooled": (panel, PANEL | CALIBRATED | {"beta": "pooled", "horizon": 100}, None),
    "renewals": (
        panel,
        PANEL | CALIBRATED | {"horizon": 20, "renew": 80, "restart": 50, "beta": 1.0},
        None,
    ),
    "held": (
        panel,
        PANEL | {"method": "wagner-wied", "horizon": 100, "revisions": "keep"},
        hold_and_retire,
    ),
    "acknowledged": (broken_early, PAIR | CALIBRATED | {"horizon": 100}, acknowledge),
}
# The data and the arguments of `backtest`.
RESULTS = {
    "trend": (
        trending,
        PAIR
        | {"trend": "ct", "horizon": 100}
        | {"method": ["calibrated", "randomised", "wagner-wied"]},
    ),
    "seasons": STATES["seasons"][:2],
    "auto": STATES["auto"][:2],
    "pooled": STATES["pooled"][:2],
    "renewals": STATES["renewals"][:2],
}
MODEL = "--y y --x x --start 2023-05-22 --method calibrated --replications 39"
# The data, the flags of the first call of `watch`, and those of a second one, if any.
FEEDS = {
    "plain": (broken, f"{MODEL} --horizon 100 --log y x --max-age 9999w", None),
    "renewing": (
        panel,
        f"{MODEL} --by id --horizon 20 --renew 80 --restart 50 --revisions restate",
        None,
    ),
    "acknowledged": (broken_early, f"{MODEL} --horizon 100", "--acknowledge"),
}
COMMANDS = {
    "run": (broken, f"run data.csv {MODEL} --margin 0 2"),
    "run a panel": (
        panel,
        f"run data.csv {MODEL} --by id --alpha 0.1 --correction sidak",
    ),
    "check": (trending, "check data.csv --y y --x x --start 2023-05-22"),
    "diagnose": (broken, f"diagnose data.csv {MODEL}"),
    "power": (broken, f"power data.csv {MODEL} --sizes 3"),
    "an error": (broken, "run data.csv --y y --x absent --start 2023-05-22"),
}


def plain(table):
    """Return a table as JSON values: its columns, and each one's cells."""
    table = pd.DataFrame(table).reset_index()
    return {str(name): list(map(_cell, column)) for name, column in table.items()}


def _cell(value):
    if pd.isna(value):
        return None
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, bool | int | float) else str(value)


def saved_monitor(name):
    make, call, operate = STATES[name]
    df = make()
    live = pm.calibrate(first_dates(df, SAVED_AT), **START, **call)
    if operate:
        operate(live, df)
    return live


def continued(name, live):
    """Return what a saved monitor says, before and after it gets the other rows."""
    found = {"status when saved": plain(live.status())}
    events = live.update(STATES[name][0]())
    news = [each for each in events if each.kind != "observed"]
    found["events"] = [[each.kind, each.series, str(each.time)] for each in news]
    found["status"] = plain(live.status())
    found["alarms"] = plain(live.alarms())
    found["controls"] = plain(live.controls().drop(columns="time"))
    found["summary"] = plain(live.result().cointmon.summary())
    detector = live.result()["detector"]
    found["sum of the detector"] = np.ravel(detector.sum("time")).tolist()
    return found


def result(name):
    make, call = RESULTS[name]
    return pm.backtest(make(), **START, **call)


def described(ds):
    """Return a result's tables and its report."""
    return {
        "summary": plain(ds.cointmon.summary()),
        "alarms": plain(ds.cointmon.alarms()),
        "episodes": plain(ds.cointmon.episodes()),
        "last paths": plain(ds.cointmon.paths().tail(2)),
        "report": str(ds.cointmon.report()),
    }


def command(line):
    """Run a command in the working folder, and return its exit code and output."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        code = main(line.split())
    text = out.getvalue()
    printed = json.loads(text) if text and "--json" in line else text
    return {"code": code, "printed": printed, "warnings": err.getvalue()}


def command_output(name):
    make, line = COMMANDS[name]
    make().to_csv("data.csv")
    flags = vars(build_parser().parse_args(line.split()))
    return {
        "flags": {flag: repr(value) for flag, value in flags.items()},
        "text": command(line),
        "json": command(f"{line} --json"),
    }


def start_watching(name):
    """Leave state.npz in the working folder."""
    make, flags, later_flags = FEEDS[name]
    first_dates(make(), SAVED_AT).to_csv("feed.csv")
    command(f"watch feed.csv --state state.npz {flags}")
    if later_flags:
        command(f"watch feed.csv --state state.npz {later_flags}")


def next_night(name):
    """Give state.npz in the working folder its remaining rows."""
    FEEDS[name][0]().to_csv("feed.csv")
    found = command("watch feed.csv --state state.npz --strict --json")
    for control in found["printed"]["controls"]:
        del control["time"]
    return found


def far_gaps():
    """Return a panel whose gaps step by up to 30 standard deviations."""
    shifts = {"none": 0, "seven": 7, "thirty": 30, "accepted": 30}
    frames = {name: daily(prices(shift=size)) for name, size in shifts.items()}
    frames["outlier"] = daily(prices(shift=12))
    frames["outlier"].iloc[50, 0] += 100
    return pd.concat(frames, names=["id"]).reset_index("id")


def monitor_of_far_gaps():
    """Return a monitor that cannot alarm, whose operator has accepted one far gap."""
    never = pm.WeightedBoundary(critical=1e9)
    live = pm.calibrate(first_dates(far_gaps(), 140), **PANEL, boundary=never)
    live.update(first_dates(far_gaps(), 180))
    live.accept("accepted")
    return live


def write():
    recorded = {}
    for part in ("results", "watch"):
        (FOLDER / part).mkdir(parents=True)
    for name in STATES:
        path = FOLDER / f"{name}.npz"
        saved_monitor(name).save(path)
        recorded[f"state {name}"] = continued(name, pm.Monitor.load(path))
    monitor_of_far_gaps().save(FOLDER / "far_gaps.npz")
    for name in RESULTS:
        ds = result(name)
        ds.to_netcdf(FOLDER / f"results/{name}.nc")
        recorded[f"result {name}"] = described(ds)
    for name in COMMANDS:
        recorded[f"command {name}"] = command_output(name)
    for name in FEEDS:
        start_watching(name)
        (FOLDER / f"watch/{name}.npz").write_bytes(Path("state.npz").read_bytes())
        recorded[f"watch {name}"] = next_night(name)
        Path("state.npz").unlink()
    lines = [
        f" {json.dumps(key)}: {json.dumps(each)}" for key, each in recorded.items()
    ]
    (FOLDER / "recorded.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.SkippedSeriesWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write()
