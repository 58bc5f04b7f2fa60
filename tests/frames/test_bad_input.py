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
    "text": (lambda df: with_cell(df, "n/a"), "'a'.*'n/a'.*1997Q3.*to_numeric"),
    "text at an edge": (lambda df: with_cell(df, ".", 0), "'a'.*'[.]'.*1980Q1"),
    "inf": (lambda df: with_cell(df, -np.inf), "'a'.*-inf.*1997Q3"),
    "huge": (lambda df: with_cell(df, 1e200), "'a'.*1e\\+200.*1997Q3"),
    "missing": (
        lambda df: with_cell(df, None),
        "'a'.*missing.*1997Q3.*missing='drop'",
    ),
    "dates as values": (
        lambda df: df.assign(a=df.index.to_timestamp()),
        "'a'.*Timestamp",
    ),
    "complex": (lambda df: df.assign(a=df["a"] + 1j), "'a'.*1j.*to_numeric"),
    "empty column": (lambda df: df.assign(a=np.nan), "No row.*'y', 'a', 'b'"),
    "no rows": (lambda df: df[:0], "no rows"),
    "duplicates": (lambda df: pd.concat([df, df[5:6]]), "1981Q2.*duplicated.*by="),
    "twin columns": (
        lambda df: pd.concat([df, df["a"]], axis=1),
        "2 columns.*'a'",
    ),
    "constant": (lambda df: df.assign(b=0.1), "'b' is constant.*1980Q1 to 1994Q4"),
    "constant y": (lambda df: df.assign(y=0.0), "'y' is constant"),
    "collinear": (
        lambda df: df.assign(b=3e9 * df["a"] + 7),
        "'b'.*collinear.*'a'",
    ),
    "perfect fit": (
        lambda df: df.assign(y=df["a"] - df["b"] + 1),
        "'y'.*perfect fit",
    ),
    "few rows": (lambda df: df[55:], "calibration rows: 5,.* 10.*later start"),
    "no date": (
        lambda df: df.set_axis([*df.index[:-1], pd.NaT]),
        "missing.*after 2009Q3",
    ),
    "not a date": (
        lambda df: df.set_axis([*map(str, df.index[1:]), "Total"]),
        "'Total'",
    ),
    "fractions": (lambda df: df.set_axis(np.arange(120) / 4), "index.* 0[.]0.*time="),
    "numbered rows": (lambda df: df.reset_index(), "time=.*'quarter'"),
    "multi-index": (lambda df: pd.concat({"CA": df}), "MultiIndex.*by="),
    "series": (lambda df: df["y"], "DataFrame.*pandas.Series"),
}


@pytest.mark.parametrize("name", DATA)
def test_bad_data(frame, name):
    spoil, message = DATA[name]
    with pytest.raises(pm.InputError, match=message):
        pm.monitor(spoil(frame), **CALL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "Y "}, r"'Y ' for y.*'y'\?"),
        ({"x": ["a", "bb"]}, r"'bb'.*'b'\?"),
        ({"time": "date"}, "'date' for time"),
        ({"x": ["a", "y"]}, "among x"),
        ({"x": ["a", "a"]}, "twice"),
        ({"x": {"a", "b"}}, "a set"),
        ({"y": ["y"]}, "y .*one column"),
        ({"x": None}, "y=.*x="),
        ({"start": None}, "Give start="),
        ({"start": "2020Q1"}, "outside.*monitor.*1980Q1 to 2009Q4"),
        ({"start": "1970Q1"}, "outside.*calibrate.*1980Q1 to 2009Q4"),
        ({"start": "soon"}, "'soon' in start"),
        ({"start": "01/02/1995"}, "'01/02/1995'.*dayfirst="),
        ({"start": 60}, "start.*date.* 60"),
        ({"start": 0.5}, "start.*date.* 0[.]5"),
        ({"end": "1990Q1"}, "before start"),
        ({"end": "1970Q1"}, "before the data"),
        ({"trend": "t"}, "trend.*'ct'.*'t'"),
        ({"method": "randomized"}, r"'randomized'.*'randomised'\?"),
        ({"missing": "fill"}, "missing.*'drop'.*'fill'"),
        ({"alpha": 0.5}, "alpha.* 1e-08 .* 0.25.* 0.5"),
        ({"alpha": "0.05"}, "alpha.*number.*'0.05'"),
        ({"eta": 0.6}, "eta.* 0 .* 0.5.* 0.6"),
        ({"eta": np.nan}, "eta.*nan"),
        ({"gamma": 0}, "gamma.*above 0"),
        ({"seed": -1}, "seed.*whole.* -1"),
        ({"draws": 1.5}, "draws.*whole.* 1.5"),
        ({"draws": True}, "draws.*whole.*True"),
        ({"horizon": 0}, "horizon.*whole.* 0"),
        ({"horizon": 10}, "horizon=10 .*1997Q2"),
        ({"eta": []}, "empty"),
        ({"eta": [0, 0.0]}, "twice"),
        ({"eta": 0, "boundary": pm.WeightedBoundary()}, "short form"),
        ({"gamma": 1, "statistic": pm.SquaredResiduals()}, "short form"),
        ({"eta": 0, "method": "wagner-wied"}, "has no eta"),
        ({"boundary": pm.WeightedBoundary}, "instance"),
        ({"boundary": pm.OLS()}, "pdmonitor.Boundary"),
        ({"estimator": "gls"}, "estimator.*'gls'"),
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
    with pytest.raises(TypeError, match=r"'alpah'.*'alpha'\?"):
        frame.cointmon.monitor(**CALL, alpah=0.1)
    with pytest.raises(TypeError, match="backtest"):
        frame.cointmon.monitor(**CALL, by="state")


def test_a_regressor_that_is_the_trend(frame):
    with pytest.raises(pm.InputError, match="'b'.*collinear.*trend"):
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
