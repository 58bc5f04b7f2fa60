"""A live series needs attention when its gap passes the ceiling without an alarm."""

import re

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from tests import custom
from tests.helpers import daily
from tests.live.findings import concerns

M = 500
NEVER_ALARMS = {"method": "z-score", "boundary": custom.Flat(1e9), "beta": 1}


def with_gaps(*gaps):
    """Return a calibration with a standard deviation of 1, and then the given gaps."""
    gap = np.concatenate([np.resize([1.0, -1.0], M), *gaps])
    x = 50 + np.random.default_rng(0).normal(size=len(gap)).cumsum()
    return daily(pd.DataFrame({"y": x + gap, "x": x}))


def watching(df, **options):
    live = pm.calibrate(df[:M], "y", "x", **NEVER_ALARMS | options)
    live.update(df)
    return live


def excess(live):
    """Return the window, gap and side that the finding on the ceiling names."""
    text = concerns(live)["beyond-ceiling"]
    window, gap, side = re.search(r"(\d+) days.* ([\d.]+) (above|below)", text).groups()
    return int(window), float(gap), side


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("window", "ceiling", "rows"), [(5, 9.0, 3), (20, 5.5, 11), (60, 4.0, 31)]
)
def test_each_window_has_its_ceiling(window, ceiling, rows, side):
    beyond, inside = side * (ceiling + 0.1), side * (ceiling - 0.1)
    assert not concerns(watching(with_gaps(np.full(rows - 1, beyond))))
    assert not concerns(watching(with_gaps(np.full(rows, inside))))
    live = watching(with_gaps(np.full(rows, beyond)))
    place = "above" if side > 0 else "below"
    assert excess(live) == (window, pytest.approx(abs(beyond)), place)


@pytest.mark.parametrize("method", ["randomised", "calibrated", "wagner-wied", "band"])
def test_under_any_method_a_large_gap_alarms_or_needs_attention(method):
    df = with_gaps(np.full(31, 4.1))
    live = pm.calibrate(df[:M], "y", "x", method=method, horizon=1000, alpha=0.01)
    live.update(df)
    assert bool(concerns(live)) != bool(len(live.alarms()))


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"margin": 9.9}, True),
        ({"margin": 10.1}, False),
        ({"direction": "above"}, True),
        ({"direction": "below"}, False),
    ],
)
def test_only_a_gap_that_could_alarm_counts(options, counts):
    assert bool(concerns(watching(with_gaps(np.full(40, 10.0)), **options))) == counts


def test_an_outlier_in_the_calibration_does_not_raise_the_ceiling():
    df = with_gaps(np.full(3, 10.0))
    df.iloc[200, 0] += 100
    assert "beyond-ceiling" in concerns(watching(df))


def test_a_gap_that_has_alarmed_is_no_concern():
    live = watching(with_gaps(np.full(40, 10.0)), boundary=pm.FixedBoundary(4))
    live.acknowledge()
    assert not concerns(live)


def test_accepting_a_gap_covers_a_jump_that_the_medians_have_not_yet_followed():
    df = with_gaps(np.full(15, 6.0), np.full(10, 20.0))
    live = watching(df[: M + 16])
    live.accept()
    live.update(df)
    assert not concerns(live)


def test_an_acceptance_does_not_cover_a_later_line():
    df = with_gaps(np.full(3, 10.0), np.resize([1.0, -1.0], 97), np.full(3, 15.0))
    live = watching(df[: M + 3], horizon=100, renew=M)
    live.accept()
    live.update(df)
    assert "beyond-ceiling" in concerns(live)


def test_the_concern_ends_when_the_gap_closes():
    assert not concerns(watching(with_gaps(np.full(10, 10.0), np.zeros(11))))


def test_an_accepted_gap_counts_again_once_it_has_doubled(tmp_path):
    df = with_gaps(np.full(10, 10.0), np.full(40, 19.0), np.full(3, 21.0))
    live = watching(df[: M + 10])
    live.accept()
    live.save(tmp_path / "s.npz")
    live = pm.Monitor.load(tmp_path / "s.npz", components=[custom.Flat])
    live.update(df[:-1])
    assert not concerns(live)
    live.update(df)
    assert excess(live) == (5, 21, "above")


@pytest.mark.parametrize(
    ("between", "later"), [(np.zeros(0), -12.0), (np.zeros(3), 12.0)]
)
def test_an_acceptance_lapses_once_the_gap_has_returned_or_crossed(between, later):
    df = with_gaps(np.full(40, 10.0), between, np.full(3, later))
    live = watching(df[: M + 40])
    live.accept()
    live.update(df[:-1])
    assert not concerns(live)
    live.update(df)
    assert excess(live) == (5, 12, "above" if later > 0 else "below")


def test_a_gap_that_a_renewal_hides_counts_until_it_is_accepted():
    df = with_gaps(np.zeros(60), np.full(140, 6.0))
    live = watching(df, horizon=100, renew=M)
    assert excess(live) == (20, 6, "above")
    assert f"{df.index[M + 99]:%F}" in concerns(live)["beyond-ceiling"]
    live.accept()
    assert not concerns(live)


def test_a_strict_nightly_job_exits_with_four(cli):
    df = with_gaps(np.full(31, 4.5))
    line = "watch p.csv --state s.npz --quiet --strict"
    df[:M].to_csv("p.csv")
    assert cli(f"{line} --y y --x x")[0] == 0
    df.to_csv("p.csv")
    code, out, err = cli(line)
    assert code == 4
    assert re.search(r"ceiling\D+4,", out + err)
