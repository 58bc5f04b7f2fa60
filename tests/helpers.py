"""Data and comparisons that many tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdmonitor._findings.rules import findings_of
from pdmonitor._results.view import View

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests/data/cases"
START = "1995Q1"  # leaves m = 60 in the frames below
CALL = {"y": "y", "x": ["a", "b"], "start": START, "draws": 20}
METHODS = ("randomised", "wagner-wied", "calibrated")  # those that look for breaks
PATHS = ("residual", "statistic", "detector", "boundary")
# For tests of how components are run, in mixtures that nobody should use.
any_mixture = pytest.mark.filterwarnings(
    "ignore::pdmonitor.MismatchedComponentsWarning"
)


def shared_path(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs {name} from the shared folder beside the checkout")
    return path


def make_frame(seed=0, n=120, break_at=85, size=1.5):
    """Return quarterly data from 1980Q1 whose error starts to drift at a given row."""
    noise = np.random.default_rng(seed).standard_normal((3, n))
    a, b = noise[1:].cumsum(axis=1)
    drift = size * np.maximum(np.arange(n) - break_at + 1, 0)
    index = pd.period_range("1980Q1", periods=n, freq="Q", name="quarter")
    return pd.DataFrame(
        {"y": 2 + a - 0.5 * b + noise[0] + drift, "a": a, "b": b}, index
    )


def make_panel(labels=("AK", "CA", "NY", "TX")):
    """Return a long frame in which every second series breaks."""
    frames = {
        label: make_frame(seed, size=1.5 * (seed % 2))
        for seed, label in enumerate(labels)
    }
    return pd.concat(frames, names=["state"]).reset_index()


def assert_same_paths(found, expected, rtol=1e-9, names=PATHS):
    for name in names:
        np.testing.assert_allclose(
            found[name], expected[name], rtol=rtol, atol=rtol * 1e-2, err_msg=name
        )
    np.testing.assert_array_equal(found["alarm"], expected["alarm"])


def fred_files():
    """Return made-up series under the names and in the layout of FRED's files."""
    months = pd.date_range("1974-01", "2012-01", freq="MS", name="observation_date")
    rng, files = np.random.default_rng(0), {}
    for name in [
        "USSTHPI",
        "CUUR0000SA0L2",
        "CUUR0000SEHA",
        "CPIAUCNS",
        "GS10",
        "A229RX0",
    ]:
        values = pd.Series(
            50 * np.exp(rng.normal(0, 0.01, len(months)).cumsum()), months
        )
        files[name] = (
            values[:: 3 if name == "USSTHPI" else 1].round(2).to_csv(header=[name])
        )
    return files


def prices(seed=0, shift=0.0, n=200, at=150):
    """Return y = x + white noise on numbered rows, shifted from a given row on."""
    rng = np.random.default_rng(seed)
    x = 50 + rng.normal(size=n).cumsum()
    y = x + rng.normal(size=n) + shift * (np.arange(n) >= at)
    return pd.DataFrame({"y": y, "x": x})


def stable_panel(n_series):
    frames = {n: prices(seed=n + 1) for n in range(n_series)}
    return pd.concat(frames, names=["series"])


def daily(df):
    return df.set_axis(pd.bdate_range("2023-01-02", periods=len(df), name="date"))


def kinds(events, *wanted):
    """Return the kind and date of some kinds of event."""
    return [(e.kind, str(e.time)) for e in events if e.kind in wanted]


def findings(ds, run=0):
    """Return the findings on one run of a result, by the names of their kinds."""
    return {each.kind.name: each for each in findings_of(View(ds)).of_run(run)}


def status_kinds(live, series=None):
    """Return the names of the kinds in the status of one series, or the only one."""
    column = live.status()["kinds"]
    return set((column.item() if series is None else column[series]).split())
