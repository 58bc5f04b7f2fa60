import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import CALL


def with_cell(frame, value, row=70):
    frame = frame.astype({"a": object})
    frame.iloc[row, 1] = value
    return frame


DATA = {
    "text": (lambda df: with_cell(df, "n/a"), "'a' holds 'n/a' at 1997Q3.*to_numeric"),
    "text at an edge": (lambda df: with_cell(df, ".", 0), "'a' holds '.' at 1980Q1"),
    "inf": (lambda df: with_cell(df, -np.inf), "'a' is -inf at 1997Q3"),
    "huge": (lambda df: with_cell(df, 1e200), "'a' is 1e\\+200 at 1997Q3"),
    "missing": (
        lambda df: with_cell(df, None),
        "'a' is missing at 1997Q3.*missing='drop'",
    ),
    "dates as values": (
        lambda df: df.assign(a=df.index.to_timestamp()),
        "'a' holds Time",
    ),
    "complex": (lambda df: df.assign(a=df["a"] + 1j), "not a number"),
    "empty column": (lambda df: df.assign(a=np.nan), "No row has all of"),
    "no rows": (lambda df: df[:0], "no rows"),
    "duplicates": (lambda df: pd.concat([df, df[5:6]]), "1981Q2 is duplicated.*by="),
    "twin columns": (
        lambda df: pd.concat([df, df["a"]], axis=1),
        "2 columns are named",
    ),
    "constant": (lambda df: df.assign(b=0.1), "'b' is constant.*1980Q1 to 1994Q4"),
    "constant y": (lambda df: df.assign(y=0.0), "'y' is constant"),
    "collinear": (
        lambda df: df.assign(b=3e9 * df["a"] + 7),
        "'b' is collinear with 'a'",
    ),
    "perfect fit": (
        lambda df: df.assign(y=df["a"] - df["b"] + 1),
        "'y' is a perfect fit",
    ),
    "few rows": (lambda df: df[55:], "Too few calibration rows: 5.*later start"),
    "no date": (
        lambda df: df.set_axis([*df.index[:-1], pd.NaT]),
        "missing.*after 2009Q3",
    ),
    "not a date": (
        lambda df: df.set_axis([*map(str, df.index[1:]), "Total"]),
        "'Total'",
    ),
    "fractions": (lambda df: df.set_axis(np.arange(120) / 4), "must hold dates"),
    "numbered rows": (lambda df: df.reset_index(), "time=, perhaps one of 'quarter'"),
    "multi-index": (lambda df: pd.concat({"CA": df}), "MultiIndex.*by="),
    "series": (lambda df: df["y"], "must be a DataFrame"),
}


@pytest.mark.parametrize("name", DATA)
def test_bad_data(frame, name):
    spoil, message = DATA[name]
    with pytest.raises(pm.InputError, match=message):
        pm.monitor(spoil(frame), **CALL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "Y "}, "no column 'Y ' for y. Did you mean 'y'"),
        ({"x": ["a", "bb"]}, "Did you mean 'b'"),
        ({"time": "date"}, "no column 'date' for time"),
        ({"x": ["a", "y"]}, "also among x"),
        ({"x": ["a", "a"]}, "twice"),
        ({"x": {"a", "b"}}, "not a set"),
        ({"y": ["y"]}, "one column name"),
        ({"x": None}, "Give y= and x="),
        ({"start": None}, "Give start="),
        ({"start": "2020Q1"}, "outside the data.*1980Q1 to 2009Q4"),
        ({"start": "1970Q1"}, "no rows to calibrate on"),
        ({"start": "soon"}, "'soon' in start is not a date"),
        ({"start": "01/02/1995"}, "day or the month"),
        ({"start": 60}, "must be a date"),
        ({"start": 0.5}, "must be a date"),
        ({"end": "1990Q1"}, "before start"),
        ({"end": "1970Q1"}, "before the data"),
        ({"trend": "t"}, "trend must be one of"),
        ({"method": "randomized"}, "Did you mean 'randomised'"),
        ({"missing": "fill"}, "missing must be one of"),
        ({"alpha": 0.5}, "alpha must be a number between 1e-08 and 0.25"),
        ({"alpha": "0.05"}, "alpha must be a number"),
        ({"eta": 0.6}, "eta must be a number between 0 and 0.5"),
        ({"eta": np.nan}, "eta must be"),
        ({"gamma": 0}, "gamma must be a number above 0"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"draws": 1.5}, "draws must be a whole number"),
        ({"draws": True}, "draws must be a whole number"),
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 10}, "horizon=10 ends at 1997Q2"),
        ({"eta": []}, "empty"),
        ({"eta": [0, 0.0]}, "twice"),
        ({"eta": 0, "boundary": pm.WeightedBoundary()}, "short form"),
        ({"gamma": 1, "statistic": pm.SquaredResiduals()}, "short form"),
        ({"eta": 0, "method": "wagner-wied"}, "has no eta"),
        ({"boundary": pm.WeightedBoundary}, "needs an instance"),
        ({"boundary": pm.OLS()}, "pdmonitor.Boundary"),
        ({"estimator": "gls"}, "estimator must be one of"),
        ({"boundary": "finite-sample", "randomiser": "none"}, "null law"),
        ({"start": "1983Q1", "eta": 0.5}, "at least 16"),
        ({"listeners": [1]}, "listeners must be"),
    ],
)
def test_bad_settings(frame, options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.monitor(frame, **CALL | options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.OLS("rolling"),
        lambda: pm.DOLS(leads=-1),
        lambda: pm.KernelVariance("gaussian"),
        lambda: pm.KernelVariance(bandwidth=-1),
        lambda: pm.KernelVariance(bandwidth="auto"),
        lambda: pm.SquaredResiduals(delta=1),
        lambda: pm.GaussHermiteRandomiser(R=1),
        lambda: pm.GaussHermiteRandomiser(nodes=1),
        lambda: pm.GaussHermiteRandomiser(u_scale=0),
        lambda: pm.WeightedBoundary(critical="exact"),
        lambda: pm.WagnerWiedBoundary(alpha=0),
    ],
)
def test_bad_component_settings(make):
    with pytest.raises(pm.InputError, match="must be"):
        make()


def test_unknown_arguments(frame):
    with pytest.raises(TypeError, match="Did you mean 'alpha'"):
        frame.cointmon.monitor(**CALL, alpah=0.1)
    with pytest.raises(TypeError, match="backtest"):
        frame.cointmon.monitor(**CALL, by="state")


def test_a_regressor_that_is_the_trend(frame):
    with pytest.raises(pm.InputError, match="'b' is collinear.*the trend"):
        pm.monitor(frame.assign(b=np.arange(120.0)), **CALL, trend="ct")


def test_faults_after_the_end_do_not_matter(frame):
    assert pm.monitor(with_cell(frame, "n/a"), **CALL, end="1997Q2").sizes["time"] == 70


@pytest.mark.parametrize("seeds", [range(10**30), range(2000)])
def test_huge_sweeps_are_refused_before_allocating(seeds):
    frame = pd.DataFrame(np.zeros((200_000, 2)), columns=["y", "x"])
    tracemalloc.start()
    try:
        with pytest.raises(pm.InputError, match="limit of"):
            pm.monitor(frame, "y", "x", 100, seed=seeds)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
