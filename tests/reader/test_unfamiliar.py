"""Layouts that are read right or refused by their cause, and advice that works."""

import gzip
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from pdmonitor._reader import formats
from tests.helpers import ROOT, daily, prices

CASES = ROOT / "tests/data/cases"


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_tables_side_by_side_keep_their_own_dates(ending):
    path = CASES / f"annual_beside_quarterly.{ending}"
    with pytest.raises(pm.InputError, match="frequency='annual' or frequency='quart"):
        pm.read_table(path)
    annual, quarterly = (
        pm.read_table(path, frequency=f) for f in ("annual", "quarterly")
    )
    assert annual.iloc[:, 0].to_dict() == {1980 + n: 10.5 + n for n in range(5)}
    assert quarterly.iloc[:, 0].rename(str)["2002Q4"] == 117.25
    assert annual.shape[1] == quarterly.shape[1]


def test_naming_the_dates_chooses_their_table():
    path = CASES / "annual_beside_quarterly.csv"
    assert list(pm.read_table(path, time="Year")) == ["gdp"]
    assert list(pm.read_table(path, time="Quarter")) == ["cons"]


@pytest.mark.parametrize(
    ("name", "columns", "rows", "last", "value"),
    [
        ("date_and_clock.csv", ["<OPEN>", "<CLOSE>"], 6, "2021-03-02 11:00:00", 1.65),
        ("years_down_months_across.csv", ["value"], 36, "2020-12", 135.5),
        ("dates_across_with_footnotes.csv", ["Products", "value"], 6, "2020-03", 113.5),
        (
            "contents_sheet_with_dates.xlsx",
            ["A1X", "A2X"],
            4,
            "2020-12-01 00:00:00",
            23.5,
        ),
        (
            "staggered_header.xlsx",
            ["Energy", "Non-energy", "Agriculture", "Oils", "Grains"],
            *(4, "2020-04", 56.5),
        ),
    ],
)
def test_publishers_layouts(name, columns, rows, last, value):
    df = pm.read_table(CASES / name)
    assert (list(df), len(df), str(df.index[-1])) == (columns, rows, last)
    assert df.iloc[-1, -1] == value
    assert df.iloc[:, -1].dtype == float


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("date,time,v\n20210301,930,1\n20210301,1000,2\n", "2021-03-01 10:00:00"),
        ("Day,At,v\n3/15/2021,9:30 AM,1\n3/15/2021,1:00 PM,2\n", "2021-03-15 13:00:00"),
        ("year,quarter,v\n2020.0,1.0,1\n2020.0,2.0,2\n", "2020Q2"),
        ("Year,Name,v\n2020,January,1\n2020,February,2\n", "2020-02"),
        ("Year,Qtr1,Qtr2,Qtr3,Qtr4,Annual\n2019,1,1,1,1,4\n2020,1,2,,,\n", "2020Q2"),
    ],
)
def test_dates_in_parts(read, text, index):
    df = read(text)
    assert (df.shape[1], str(df.index[-1]), df.iloc[-1, 0]) == (1, index, 2)


def test_what_only_resembles_parts_of_dates_stays(read):
    closes = "date,at,city,v\n" + "".join(
        f"2021-03-0{n},15:00,Tokyo,1\n2021-03-0{n},16:00,Paris,2\n" for n in (1, 2)
    )
    assert read(closes).index.is_normalized
    assert read("Year,Q1,Q2,Q3,Q4,Q5\n2019,1,2,3,4,5\n2020,1,2,3,4,5\n").shape == (2, 5)
    months = CASES / "years_down_months_across.csv"
    assert pm.read_table(months, frequency="annual").shape == (3, 14)
    assert pm.read_table(months, columns=["dec"]).shape == (3, 1)


def two_dates(second):
    rows = (f"2021-03-0{n} 00:00,1.5,2021-03-0{n} 23:59,2.5\n" for n in range(1, 8))
    return f"open time,price,{second},volume\n{''.join(rows)}"


def test_a_column_that_ends_each_period_does_not_split_the_table(read):
    with pytest.raises(pm.InputError, match="'open time', 'close time'.*time="):
        read(two_dates("close time"))
    with pytest.warns(UserWarning, match="few dates.*time="):
        read(two_dates("time 2"))
    for second in ("close time", "time 2"):
        df = read(two_dates(second), time="open time")
        assert df[["price", "volume"]].to_numpy().tolist() == [[1.5, 2.5]] * 7


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (
            "date,a,b,c\n"
            + "".join(f"2001Q{n},1.5,2.5,198{n}\n" for n in (1, 2, 3, 4)),
            "'c'.* 1981",
        ),
        ("date,a,b\n2001,1.5 kg,1\n2002,2.5 kg,2\n", "'a'.*'1.5 kg'"),
        (
            "date,a\n2001,1.5\n2002,2.5\n2003,3.5\n2003,is an estimate\n",
            r"na_values=\['is an estimate'\]",
        ),
    ],
)
def test_the_last_step_warns(read, text, sign):
    with pytest.warns(UserWarning, match=sign):
        read(text)


@pytest.mark.parametrize(
    ("cell", "form", "date"),
    [
        ("2020-W02-1", "%G-W%V-%u", "2020-01-06"),
        ("2020-W02", "%Y-W%V", "2020-01-06"),
        ("2020 02", "%Y %W", "2020-01-13"),
        ("2020 02", "%Y %U", "2020-01-12"),
    ],
)
def test_weeks_are_dated_by_their_day(read, cell, form, date):
    df = read(
        f"date,v\n{cell},1.5\n{cell[:5]}{cell[5:].replace('02', '03')},2\n",
        date_format=form,
    )
    assert df.index.tolist() == list(pd.date_range(date, periods=2, freq="7D"))


@pytest.mark.parametrize(
    ("text", "form", "cause"),
    [
        ("date,v\n03/01,1.5\n03/02,2.5\n", "%m/%d", "'%m/%d'.*no year"),
        ("date,v\n2020 10,1.5\n2020 11,2.5\n", "%Y %H", "'%Y %H'.*no day"),
        ("a,v\n1990,1.5\n1850,2.5\n2011,1.5\n1700,3.5\n", "%Y", "no order.*time='a'"),
        (
            "a,v\n40100,1.5\n39000,2.5\n41234,1.5\n38000,3.5\n",
            "excel",
            "no order.*time='a'",
        ),
    ],
)
def test_a_format_that_gives_no_time_axis_is_refused(read, text, form, cause):
    with pytest.raises(pm.InputError, match=cause):
        read(text, date_format=form)


@pytest.mark.parametrize(
    "form",
    [
        "%d-%b-%y",
        "%b-%y",
        "%y-%b",
        "%m/%d/%y %H:%M",
        "%d.%m.%y",
        "%Y_%m_%d",
        "%G-W%V",
        "%d%b%y",
        "%b %d, %y",
        "%d%m%Y",
        "%Y%m%d%H%M",
        "%m/%d/%y %I:%M %p",
    ],
)
def test_the_true_format_is_suggested_and_every_suggestion_works(read, form):
    dates = pd.date_range("2021-01-18", periods=9, freq="35D")
    text = "Date,v\n" + "".join(f'"{each:{form}}",1.5\n' for each in dates)
    with pytest.raises(pm.InputError) as error:
        read(text)
    suggested = re.findall("date_format='(.*?)'", str(error.value))
    assert form in suggested
    assert all(len(read(text, date_format=each)) == 9 for each in suggested)


@pytest.mark.parametrize(
    "name",
    [
        "month_name_short_year.csv",
        "month_name_short_year_across.csv",
        "same_dates_twice_mixed.csv",
        "annual_beside_quarterly.csv",
        "epoch_no_header.csv",
    ],
)
def test_the_command_suggests_flags_under_which_the_file_is_read(cli, name):
    command = f"run {CASES / name} --y nothing --x else --start 2020"
    advice = re.findall(r"--[a-z-]+ '[^']*'|--names", cli(command)[2])
    assert advice
    for each in advice:
        flags = "--names date a b" if each == "--names" else each
        assert "no column 'nothing'" in cli(command, *shlex.split(flags))[2]


def test_the_readers_own_value_column_is_used(cli):
    flags = "--variable Value --y Nominal --x Real --start 2020Q3"
    err = cli(f"run {CASES / 'value_column_not_offered.csv'} {flags}")[2]
    assert re.search(r"calibration rows\D*2\b", err)


def test_packed_tables(cli, monkeypatch):
    text, expected = Path("data.csv").read_bytes(), pm.read_table("data.csv")
    Path("a.csv.gz").write_bytes(gzip.compress(text))
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/a.csv", text)
        archive.writestr("README.txt", "Made up")
    for name in ("a.csv.gz", "a.zip"):
        pd.testing.assert_frame_equal(pm.read_table(name), expected)
        Path(f"cut-{name}").write_bytes(Path(name).read_bytes()[:-40])
        with pytest.raises(pm.InputError, match="damaged"):
            pm.read_table(f"cut-{name}")
        for _ in range(2):
            assert cli(f"watch {name} --state {name}.npz --y a --x b --strict")[0] == 0
    monkeypatch.setattr(formats, "MOST_BYTES", len(text) - 1)
    with pytest.raises(pm.InputError, match="Unpacked.*limit"):
        pm.read_table("a.csv.gz")
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.writestr("b.csv", "")
    with pytest.raises(pm.InputError, match="2 files.*a.csv, b.csv"):
        pm.read_table("a.zip")


def test_a_panic_of_the_workbook_reader_is_our_error(monkeypatch):
    class Workbook:
        @staticmethod
        def from_filelike(file):
            raise BaseException("index out of range")

    monkeypatch.setattr("python_calamine.CalamineWorkbook", Workbook)
    with pytest.raises(pm.InputError, match="workbook.*index out of range"):
        pm.read_table(CASES / "staggered_header.xlsx")


def test_where_picks_among_stacked_series(cli):
    for name in "yx":
        columns = {label: daily(prices(n))[name] for n, label in enumerate("abc")}
        pd.DataFrame(columns).to_csv(f"{name}.csv")
    command = "run y.csv x.csv --stack --y y --x x --start 2023-06 --out r.nc"
    cli(f"{command} --where series=a --where series=C")
    assert xr.load_dataset("r.nc")["series"].to_numpy().tolist() == ["a", "c"]


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_other_frames_give_what_pandas_gives(library, zone):
    module = pytest.importorskip(library)
    convert = module.from_pandas if library == "polars" else module.table
    df = daily(prices(shift=9)).tz_localize(zone).reset_index()
    call = {"y": "y", "x": "x", "start": "2023-06", "time": "date"}
    for function in (pm.monitor, pm.backtest):
        ds = function(convert(df), **call)
        xr.testing.assert_identical(ds, function(df, **call))
    assert ds.cointmon.diagnose(convert(df)).equals(ds.cointmon.diagnose(df))
    assert pm.check(convert(df), **call).equals(pm.check(df, **call))
    assert pm.power(convert(df), **call).equals(pm.power(df, **call))
    by_index = pm.calibrate(df[:120].set_index("date"), "y", "x", "2023-06", horizon=92)
    for live in (pm.calibrate(convert(df[:120]), **call, horizon=92), by_index):
        live.update(convert(df[:150]), time="date")
        live.update(convert(df))
        np.testing.assert_array_equal(live.result()["detector"], ds["detector"])


def test_what_is_no_frame_is_named():
    with pytest.raises(pm.InputError, match="Arrow.*numpy.ndarray"):
        pm.monitor(np.ones((99, 2)), 0, 1, 50)


def test_years_that_do_not_begin_in_january_are_not_scrambled(read):
    wide = "Water Year,Oct,Nov,Dec,Jan,Feb\n2000,1,2,3,4,5\n2001,6,7,8,9,10\n"
    with pytest.warns(UserWarning, match="January"):
        assert read(wide).shape == (2, 5)
    long = "".join(
        f"{y},{m},1.5\n" for y in (2000, 2001) for m in ("Dec", "Jan", "Feb")
    )
    with pytest.raises(pm.InputError, match="January"):
        read(f"Year,Month,v\n{long}")
    spans = read("Year,v\n1999-00,1\n2000-01,2\n2001-02,3\n")
    assert spans.index.tolist() == [1999, 2000, 2001]


def test_other_variables_beside_the_months_are_not_lost(read):
    text = "Year,Jan,Feb,Mar,Price\n2000,1,2,3,9\n2001,4,5,6,8\n"
    with pytest.warns(UserWarning, match="frequency='monthly'"):
        assert "Price" in read(text)
    assert read(text, columns=["price"])["price"].tolist() == [9, 8]
    assert read(text, frequency="monthly")["value"].tolist() == [1, 2, 3, 4, 5, 6]


def test_more_dates_in_parts(read):
    hours = "Date,From,To,v\n2021-03-01,23:00,24:00,1\n2021-03-01,24:00,01:00,2\n"
    assert str(read(hours).index[-1]) == "2021-03-02 00:00:00"
    down = read("Month,2019,2020\nJanuary,1,3\nFebruary,2,4\n")
    assert down["value"].rename(str).to_dict()["2020-01"] == 3
    with pytest.warns(UserWarning, match="repeat.*'Hour'"):
        read("Date,Hour,v\n2021-03-01,1,1.5\n2021-03-01,2,1.5\n")


@pytest.mark.parametrize("cells", [("112/01/02", "112/01/03"), ("2000-S1", "2000-S2")])
def test_no_option_is_suggested_that_would_misread(read, cells):
    with pytest.raises(pm.InputError, match=r"2 values[^=]*pd\.to_datetime"):
        read("date,station,v\n" + "".join(f"{cell},44,1.5\n" for cell in cells))


def test_seasons_in_a_file_with_changing_offsets_need_its_zone(cli):
    times = pd.date_range("2023-03-01", periods=400, freq="h", tz="America/New_York")
    df = prices(n=400).set_axis(times).rename_axis("date")
    df.assign(y=df["y"] + 30 * (times.hour == 9)).to_csv("ny.csv")
    command = "run ny.csv --y y --x x --start 2023-03-10 --seasonal --out r.nc"
    code, _, err = cli(command)
    assert (code, "--timezone 'America/New_York'" in err) == (2, True)
    cli(f"{command} --timezone America/New_York")
    assert abs(xr.load_dataset("r.nc")["gap"]).max() < 5
