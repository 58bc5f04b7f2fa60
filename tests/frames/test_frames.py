"""Frames as users have them give the result of a clean one."""

import datetime
import decimal
import warnings

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import CALL, assert_same_paths, make_frame

CLEAN = make_frame().round(2).mul(4).round().div(4)  # exact in float32
QUARTERS = CLEAN.index
STARTS = QUARTERS.to_timestamp()
ENDS = QUARTERS.to_timestamp(how="end").normalize()
BUSINESS = pd.bdate_range("2020-01-01", periods=124).delete([10, 30, 31, 70])
FISCAL = pd.period_range("1980Q1", periods=120, freq="Q-MAR")


@pytest.fixture(scope="module")
def expected():
    ds = pm.monitor(CLEAN, **CALL)
    assert ds["alarmed"]
    return ds


INDEXES = {
    "fiscal": (FISCAL, "1995Q1"),
    "fiscal period": (FISCAL, FISCAL[60]),
    "period start": (STARTS, "1995Q1"),
    "period end": (ENDS, "1995Q1"),
    "zoned west": (STARTS.tz_localize("America/New_York"), "1995Q1"),
    "zoned east": (STARTS.tz_localize("Asia/Tokyo"), pd.Timestamp("1995-01-01")),
    "zoned start": (STARTS.tz_localize("UTC"), pd.Timestamp("1995", tz="Asia/Tokyo")),
    "fixed offset": (STARTS.tz_localize("+05:30"), "1995-01"),
    "no frequency": (pd.DatetimeIndex(list(STARTS)), datetime.date(1995, 1, 1)),
    "seconds": (STARTS.as_unit("s"), np.datetime64("1995-01-01")),
    "between rows": (STARTS, "1994-11-15"),
    "inside a period": (QUARTERS, pd.Timestamp("1995-02-15")),
    "coarser period": (QUARTERS, pd.Period("1995", "Y")),
    "year as a number": (QUARTERS, 1995),
    "business days": (BUSINESS, BUSINESS[60]),
    "quarter strings": (QUARTERS.astype(str), "1995Q1"),
    "ISO strings": (STARTS.strftime("%Y-%m-%d"), pd.Period("1995Q1")),
    "day-first strings": (ENDS.strftime("%d/%m/%Y"), "1995Q1"),
    "dates": (pd.Index(STARTS.date), "1995Q1"),
    "Arrow dates": (pd.Index(STARTS.date, dtype="date32[pyarrow]"), "1995Q1"),
    "Arrow timestamps": (pd.Index(STARTS, dtype="timestamp[us][pyarrow]"), "1995Q1"),
    "categorical": (pd.CategoricalIndex(QUARTERS.astype(str)), "1995Q1"),
    "periods as objects": (QUARTERS.astype(object), "1995Q1"),
    "years": (pd.Index(range(1900, 2020)), 1960),
    "years from text": (pd.Index(range(1900, 2020)), "1960"),
    "years from a date": (
        pd.Index(np.arange(1900.0, 2020)),
        pd.Timestamp("1960-01-01"),
    ),
    "ancient years": (pd.period_range("1300", periods=120, freq="Y"), "1360"),
    "months as numbers": (
        pd.period_range("1990", periods=120, freq="M").strftime("%Y%m").astype(int),
        199501,
    ),
    "range": (pd.RangeIndex(120), 60),
    "nanoseconds": (pd.to_datetime(np.arange(120) * 7), pd.Timestamp(420)),
}


@pytest.mark.parametrize("name", INDEXES)
@pytest.mark.parametrize("place", ["index", "column", "newest first"])
def test_time_labels(expected, name, place):
    index, start = INDEXES[name]
    frame, call = CLEAN.set_axis(index), CALL | {"start": start}
    if place == "column":
        frame, call["time"] = frame.rename_axis("when").reset_index(), "when"
    elif place == "newest first":
        frame = frame[::-1]
    before = frame.copy()
    ds = frame.cointmon.monitor(**call)
    assert_same_paths(ds, expected)
    pd.testing.assert_frame_equal(frame, before)
    assert ds["alarm_time"] == ds["time"][int(expected["alarm"].argmax("time"))]
    label = ds.cointmon.summary()["alarm_time"].item()
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.RangeIndex):
        assert label == index[int(expected["alarm"].argmax("time"))]


def test_dateutil_zones(expected):
    try:
        index = STARTS.tz_localize("dateutil/Europe/Paris")
    except AttributeError:
        pytest.skip("this pandas cannot use the zones of this dateutil")
    ds = pm.monitor(CLEAN.set_axis(index), **CALL)
    assert_same_paths(ds, expected)
    assert ds.attrs["timezone"] == "Europe/Paris"


def test_business_day_periods(expected):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas deprecates making them
        frame = CLEAN.set_axis(pd.period_range("2020-01-01", periods=120, freq="B"))
    assert_same_paths(pm.monitor(frame, **CALL | {"start": "2020-03-25"}), expected)


@pytest.mark.parametrize(
    "convert",
    [
        lambda df: df.astype("Float64"),
        lambda df: df.astype("float64[pyarrow]"),
        lambda df: df.astype("float32"),
        lambda df: df.astype(object),
        lambda df: df.astype("category"),
        lambda df: df.map(decimal.Decimal),
        lambda df: df.assign(comment="n/a"),
    ],
)
def test_column_types(expected, convert):
    assert_same_paths(pm.monitor(convert(CLEAN), **CALL), expected)


@pytest.mark.parametrize(
    "labels",
    [[0, 1, 2], [("p", 1), ("p", 2), ("q", 1)], list(pd.date_range("2000", periods=3))],
)
def test_column_labels_that_are_not_strings(expected, labels):
    frame = CLEAN.set_axis(pd.Index(labels), axis=1)
    ds = pm.monitor(frame, **CALL | {"y": labels[0], "x": labels[1:]})
    assert_same_paths(ds, expected)
    single = pm.monitor(frame, **CALL | {"y": labels[0], "x": labels[1]})
    assert single.sizes["regressor"] == 1


def test_time_is_the_first_instant_in_utc():
    fiscal = pm.monitor(CLEAN.set_axis(FISCAL), **CALL)
    assert fiscal["time"][0] == np.datetime64("1979-04-01")
    assert fiscal.attrs["frequency"] == "Q-MAR"
    zoned = pm.monitor(CLEAN.set_axis(STARTS.tz_localize("Asia/Tokyo")), **CALL)
    assert zoned["time"][0] == np.datetime64("1979-12-31T15:00")
    assert zoned.attrs["timezone"] == "Asia/Tokyo"


@pytest.mark.parametrize(
    "index", [QUARTERS, STARTS, ENDS, ENDS.tz_localize("America/Lima")]
)
@pytest.mark.parametrize(
    "end", ["2004Q4", "2004", "2004-12", datetime.date(2004, 12, 31)]
)
def test_end_includes_its_whole_period(index, end):
    assert pm.monitor(CLEAN.set_axis(index), **CALL, end=end).sizes["time"] == 100


@pytest.mark.parametrize("dtype", ["float64", "Float64", "float64[pyarrow]", "object"])
def test_incomplete_edges_are_trimmed_and_counted(dtype):
    frame = CLEAN.astype(dtype)
    frame.iloc[:2, 1] = frame.iloc[-3:, 0] = None
    ds = pm.monitor(frame, **CALL)
    assert (ds["n_trimmed"], ds["m"]) == (5, 58)
    assert_same_paths(ds, pm.monitor(CLEAN[2:-3], **CALL))


def test_dropping_missing_rows():
    frame = CLEAN.copy()
    frame.iloc[[20, 70], 1] = np.nan
    ds = pm.monitor(frame, **CALL, missing="drop")
    with pytest.warns(pm.SkippedPeriodsWarning, match="1984Q4.*1985Q2"):
        assert_same_paths(ds, pm.monitor(frame.dropna(), **CALL))
    assert ds["n_dropped"] == 2


@pytest.mark.parametrize(
    "index",
    [
        ENDS,
        STARTS.tz_localize("Europe/London"),
        pd.date_range("2020", periods=120, freq="W"),
        pd.date_range("2020", periods=120, freq="D", tz="America/New_York"),
        pd.date_range("2020", periods=120, freq="h"),
        pd.bdate_range("2020", periods=120),
        pd.Index(range(1900, 2020)),
    ],
)
def test_skipped_periods_warn(index):
    frame, call = CLEAN.set_axis(index), CALL | {"start": index[70]}
    pm.monitor(frame, **call)
    with pytest.warns(pm.SkippedPeriodsWarning) as caught:
        pm.monitor(frame.drop(index[20:30]), **call)
    assert [each.filename for each in caught] == [__file__]


def test_short_calibration_warns():
    pm.monitor(CLEAN[10:], **CALL)
    with pytest.warns(pm.ShortCalibrationWarning, match="m = 49"):
        pm.monitor(CLEAN[11:], **CALL)
