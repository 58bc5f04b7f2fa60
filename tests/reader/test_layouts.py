"""Publishers' layouts. The files in data/cases are made up."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import CASES, shared_path


def outline(df):
    """Return the rows, the first and last date, and the columns."""
    first, last = (str(each).removesuffix(" 00:00:00") for each in df.index[[0, -1]])
    return len(df), first, last, ", ".join(df.columns)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("year_dot_month.xlsx", {}, (84, "2001-01", "2007-12", "y, x")),
        (
            "year_dot_month.xlsx",
            {"date_format": "%Y.%m"},
            (84, "2001-01", "2007-12", "y, x"),
        ),
        ("county_code.csv", {}, (180, "1960", "2019", "fips, y, x")),
        ("units_row.csv", {}, (12, "1990Q1", "1992Q4", "price, rent")),
        ("wide_years.csv", {}, (8, "2001", "2004", "Name, Code, value")),
        ("wide_flags.tsv", {}, (6, "2003-01", "2003-03", "unit, geo, value")),
        (
            "two_tickers.csv",
            {},
            (
                12,
                "2022-01-03",
                "2022-01-18",
                "Close AAA, Close BBB, Volume AAA, Volume BBB",
            ),
        ),
        (
            "two_row_header.csv",
            {},
            (
                12,
                "1990Q1",
                "1992Q4",
                "North Index, North Price, South Index, South Price",
            ),
        ),
        (
            "unused_duplicate.csv",
            {"columns": ["y", "x"]},
            (12, "1990Q1", "1992Q4", "y, x"),
        ),
        ("code_rows.csv", {}, (12, "1990Q1", "1992Q4", "y, x")),
        ("yyyymm.csv", {}, (84, "2001-01", "2007-12", "y, x")),
        (
            "yyyymm_then_annual.csv",
            {"frequency": "monthly"},
            (24, "2001-01", "2002-12", "y, x"),
        ),
        ("cover_sheet.xlsx", {}, (6, "2001-01", "2001-06", "y")),
        (
            "date_per_series.xlsx",
            {},
            (120, "2021-01-04", "2021-06-18", "AAA Index Last, BBB Index Last"),
        ),
    ],
)
def test_layouts(name, options, expected):
    assert outline(pm.read_table(CASES / name, **options)) == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("price_as_year.csv", "'date'.*date_format='excel'"),
        ("serial_dates.xlsx", "'date'.*date_format='excel'"),
        ("no_header.csv", "no header.*names="),
        ("two_date_columns.csv", "'released', 'reference month'.*time="),
        ("yyyymm_then_annual.csv", "frequency="),
        ("sheet_per_variable.xlsx", "sheet="),
        ("unused_duplicate.csv", "2 columns.*'note'"),
    ],
)
def test_what_needs_an_option_names_it(name, message):
    with pytest.raises(pm.InputError, match=message):
        pm.read_table(CASES / name)


@pytest.mark.parametrize("options", [{}, {"date_format": "%Y.%m"}])
def test_october_written_as_point_one_is_not_january(options):
    df = pm.read_table(CASES / "year_dot_month.xlsx", **options)
    assert df.index.equals(pd.period_range("2001-01", "2007-12", freq="M"))


def test_the_options_that_those_name(read):
    serial = pm.read_table(CASES / "serial_dates.xlsx", date_format="excel")
    assert serial.index[0] == pd.Timestamp("2021-01-04")
    df = read("2001Q1,1.5,7\n2001Q2,2.5,8\n", names=["when", "y", "x"])
    assert df.to_dict("list") == {"y": [1.5, 2.5], "x": [7, 8]}


def test_dates_across_the_columns_keep_each_value_in_its_place(read):
    df = read(
        "geo\\time\t2003M02 \t2003M01 \nDE\t1.5 p\t: \nFR\t3.5\t4.5 be\n", "a.tsv"
    )
    wide = df.pivot(columns="geo", values="value")
    np.testing.assert_array_equal(wide, [[np.nan, 4.5], [1.5, 3.5]])
    assert wide.index.astype(str).tolist() == ["2003-01", "2003-02"]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dta", "parquet"])
@pytest.mark.parametrize("mark", ["-999", "-999.00"])
def test_missing_marks_match_by_value_in_every_format(tmp_path, kind, mark):
    path = tmp_path / f"a.{kind}"
    df = pd.DataFrame({"year": [2001, 2002], "y": [1.5, -999.0], "x": [-999, 4]})
    writer = {"xlsx": "excel", "dta": "stata"}.get(kind, kind)
    getattr(df, f"to_{writer}")(
        path, **{"write_index" if kind == "dta" else "index": False}
    )
    found = pm.read_table(path, na_values=[mark])
    np.testing.assert_array_equal(found, [[1.5, np.nan], [np.nan, 4]])


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("na_code.csv", {"sheet": "A"}),
        ("cover_sheet.xlsx", {"delimiter": ";"}),
        ("cover_sheet.xlsx", {"encoding": "cp1250"}),
        ("na_code.dta", {"header": 2}),
        ("na_code.parquet", {"names": ["a", "b", "c"]}),
        ("na_code.parquet", {"delimiter": ";"}),
    ],
)
def test_no_option_is_silently_ignored(name, option):
    with pytest.raises(pm.InputError, match=f"{next(iter(option))}="):
        pm.read_table(CASES / name, **option)


@pytest.mark.parametrize(("code", "frequency"), [("tq", "Q"), ("tm", "M")])
def test_stata_periods_and_repeated_value_labels(tmp_path, code, frequency):
    periods = pd.period_range("2001-01", periods=4, freq=frequency)
    df = pd.DataFrame({"t": periods.to_timestamp(), "area": [1, 2, 3, 1], "y": 0.5})
    labels = {"area": {1: "North", 2: "Other", 3: "Other"}}
    path = tmp_path / "a.dta"
    df.to_stata(path, convert_dates={"t": code}, value_labels=labels, write_index=False)
    found = pm.read_table(path)
    assert found.index.tolist() == periods.tolist()
    assert found["area"].nunique() == 3  # two series must not merge under one label


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "Plzeňský kraj"),
        ("cp1250", "Łódź"),
        ("cp1250", "Győr"),
        ("cp1250", "Středočeský"),
        ("cp1254", "Eskişehir"),
        ("cp1254", "Diyarbak\u0131r"),
        ("cp1251", "Москва и область"),
    ],
)
def test_other_code_pages_warn(read, encoding, name):
    with pytest.warns(UnicodeWarning, match="encoding="):
        df = read(f"date,{name}\n2001Q1,1.5\n2001Q2,2.5\n".encode(encoding))
    assert list(df) == [name]


@pytest.mark.parametrize("cell", ["A1048576", "XFD3", "XFD1048576"])
def test_a_stray_cell_is_refused_by_its_address(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in [["year", "y"], *([1900 + n, n + 0.5] for n in range(100))]:
        book.active.append(row)
    book.active[cell] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(pm.InputError, match=f"stray.* {cell},"):
        pm.read_table(tmp_path / "a.xlsx")


@pytest.fixture(scope="module")
def large():
    """A panel far longer than the top and bottom from which a layout is worked out."""
    days = pd.date_range("2000", periods=3000).strftime("%Y-%m-%d")
    values = np.random.default_rng(0).normal(size=30_000).round(5)
    names = np.repeat([f"s{n}" for n in range(10)], 3000)
    df = pd.DataFrame({"date": np.tile(days, 10), "name": names, "y": values})
    return df, df.to_csv(index=False).splitlines()


def test_a_large_file_equals_pandas(read, large):
    df, lines = large
    found = read("\n".join(["A title", "", *lines, "Source: made up"]))
    expected = df.sort_values("date", kind="stable")
    np.testing.assert_array_equal(found["y"], expected["y"])
    assert found["name"].tolist() == expected["name"].tolist()


def test_codes_and_dates_that_look_like_numbers_survive_a_large_file(read):
    months = pd.period_range("1871-01", periods=1500, freq="M")
    rows = [f"{m.year}.{m.month:02},007,{n}.5" for n, m in enumerate(months)]
    found = read("\n".join(["date,code,y", *rows]))
    assert (found.index.tolist(), set(found["code"])) == (months.tolist(), {"007"})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2008-13-45,s4,0.5", "2008-13-45"),
        ("soon,s4,0.5", "Line 15001"),
        ("2020-01-01,s4,0,5", "Line 15001"),
    ],
)
def test_every_row_of_a_large_file_is_checked(read, large, row, message):
    lines = large[1]
    with pytest.raises(pm.InputError, match=message):
        read("\n".join([*lines[:15_000], row, *lines[15_000:]]))


def test_words_in_the_middle_of_a_large_file(read, large):
    extra = ["2020-01-01,s4,oops", "2020-01-02,s4,..", '2020-01-03,s4,"1,234.5"']
    found = read("\n".join([*large[1][:15_000], *extra, *large[1][15_000:]]))
    word, mark, number = found["y"].iloc[-3:]
    assert (word, pd.isna(mark), number) == ("oops", True, 1234.5)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("eurostat_ei_isen_m.tsv", {}, (22098, "2008-01", "2022-06")),
        ("fhfa_HPI_PO_state.txt", {}, (5151, "1991Q1", "2016Q1")),
        ("fred_qd.csv", {}, (264, "1959-03-01", "2024-12-01")),
        ("french_factors.csv", {"frequency": "monthly"}, (1080, "1926-07", "2016-06")),
        ("lutkepohl2.dta", {}, (92, "1960Q1", "1982Q4")),
        ("shiller_ie_data.xls", {}, (1840, "1871-01", "2024-04")),
        ("worldbank_wide_gdp.csv", {}, (14848, "1960", "2017")),
    ],
)
def test_real_downloads(name, options, expected):
    found = pm.read_table(shared_path(f"data/downloads/{name}"), **options)
    assert outline(found)[:3] == expected
