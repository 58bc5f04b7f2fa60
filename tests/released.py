"""Calls whose results, as the first release gave them, are in data/version1/results.

Those files were written at commit 744aad4. Never regenerate them.
"""

import numpy as np
import pandas as pd

import pdmonitor as pm
from tests import custom
from tests.helpers import CALL, ROOT, make_frame, make_panel, prices

FOLDER = ROOT / "tests/data/version1/results"
PANEL = CALL | {"by": "state", "time": "quarter"}


def ragged():
    panel = make_panel().drop([*range(7), *range(228, 240), *range(470, 480)])
    panel.loc[[150, 200, 240], "a"] = np.nan
    return panel


def twice_broken():
    frames = {n: make_frame(n, n=200, size=0).reset_index(drop=True) for n in range(3)}
    for n, frame in frames.items():
        frame["y"] += 60.0 * n * (frame.index >= 70 + n) - 90 * (frame.index >= 160)
    return pd.concat(frames, names=["state"])


CALLS = {
    "default": lambda: (make_frame(), CALL | {"draws": 1000}),
    "sweep": lambda: (
        make_frame(size=0.4),
        CALL | {"eta": [0, 0.5], "seed": [0, 3], "estimator": ["ols", "expanding"]},
    ),
    "nodes": lambda: (
        make_panel(),
        PANEL | {"draws": 300, "randomiser": pm.GaussHermiteRandomiser(30, 5)},
    ),
    "wagner-wied": lambda: (
        make_frame(),
        CALL | {"method": "wagner-wied", "estimator": ["im", "fm", "dols"]},
    ),
    "ragged": lambda: (ragged(), PANEL | {"missing": "drop", "draws": 300}),
    "corrected": lambda: (ragged()[:100], PANEL | {"correction": "sidak"}),
    "restart": lambda: (
        twice_broken(),
        CALL | {"start": 60, "by": "state", "restart": 50, "eta": [0, 0.45]},
    ),
    "custom": lambda: (
        make_panel("AB"),
        PANEL | {"statistic": custom.RollingSquares(), "randomiser": custom.Jitter()},
    ),
}


def run(name):
    """Return a call's result, and what it told its listeners about each run."""
    df, call = CALLS[name]()
    events = []
    ds = pm.backtest(df, **call)
    pm.backtest(df, **call, listeners=[events.append])
    told = {}
    for event in events:
        key = f"{event.series} {event.point}"
        told.setdefault(key, []).append(f"{event.kind[0]}{event.time}")
    return ds, {key: " ".join(words) for key, words in told.items()}


def hourly():
    return prices(shift=15, n=400, at=350).set_axis(
        pd.date_range("2020", periods=400, freq="h")
    )


def numbered():
    return pd.concat({n: prices(n, 12 * n) for n in range(3)}, names=["id", "t"])


# Their results in data/version2/results were written at commit b51c619, and those in
# data/version3/results at 134d1b5. Never regenerate them.
BY_ID = {"y": "y", "x": "x", "by": "id", "draws": 20}
LATER_CALLS = {
    "hourly": (hourly, {"y": "y", "x": "x", "start": "2020-01-13", "seasonal": 25}),
    "renewed": (
        numbered,
        BY_ID | {"start": {0: 60, 1: 70, 2: 80}, "horizon": 40, "renew": 60},
    ),
}
POOLED = BY_ID | {"start": 100, "beta": "pooled"}
