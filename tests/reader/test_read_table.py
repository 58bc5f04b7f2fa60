import datetime
import importlib.util

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._reader import formats
from tests.helpers import shared_path

CLEAN = "quarter,price,région\n1996Q1,1234.5,0.25\n1996Q2,,-3.5\n1996Q3,2000.75,1e-3\n"
EXPECTED = pd.DataFrame(
    {"price": [1234.5, np.nan, 2000.75], "région": [0.25, -3.5, 0.001]},
    pd.period_range("1996Q1", periods=3, freq="Q", name="quarter"),
)
HEAD, *BODY = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "\n".join(rows)


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in (
            "utf-8-sig",
            "utf-16",
            "utf-16-be",
            "utf-16-le",
            "utf-32",
            "cp1252",
        )
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "decimal commas": GERMAN,
    "stated delimiter": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "German thousands": GERMAN.replace("1234", "1.234"),
    "French thousands": GERMAN.replace("1234", "1\u202f234"),
    "Swiss thousands": CLEAN.replace("1234", "1'234"),
    "accountants": CLEAN.replace("-3.5", "(3.5)")
    .replace("1234", "$1234")
    .replace("0.25", "25%"),
    "trailing minus": CLEAN.replace("-3.5", "3.5-"),
    "full width": CLEAN.replace("-3.5", "\uff0d\uff13\uff0e\uff15"),
    "true minus": CLEAN.replace("-3.5", "\u22123.5"),
    "titles": lines(
        "Prices, 1996",
        "2020",
        "Updated,2020-01-01,",
        "",
        CLEAN,
        "Source: ONS, 2020",
        "1 Provisional",
    ),
    "units row": lines(HEAD, ",USD,%", *BODY),
    "total row": lines(HEAD, *BODY, "Total,3235.25,-3.249"),
    "repeated header": lines(HEAD, BODY[0], HEAD, *BODY[1:]),
    "empty rows and columns": lines(
        *(f",{row.replace(',', ',,')},\n,,,\n" for row in [HEAD, *BODY])
    ),
    "stray spaces": CLEAN.replace("price", " price\xa0").replace("0.25", " 0.25 "),
    "newest first": lines(HEAD, *BODY[::-1]),
    "dates last": lines(
        *(",".join(np.roll(row.split(","), -1)) for row in [HEAD, *BODY])
    ),
    **{
        f"missing {mark}": CLEAN.replace(",,", f",{mark},")
        for mark in (".", "NA", "#N/A", "..", "-")
    },
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_like_the_clean_file(read, name):
    pd.testing.assert_frame_equal(read(VARIANTS[name]), EXPECTED)


def test_columns_are_found_whatever_their_case(read):
    found = read(CLEAN.upper(), columns=["price", "région"], time="Quarter")
    pd.testing.assert_frame_equal(found, EXPECTED, check_names=False)
    with pytest.raises(pm.InputError, match=r"'prize'.*'price'\?"):
        read(CLEAN, columns=["prize"])


def dated(*dates):
    return lines("when,v", *(f'"{date}",1.5' for date in dates))


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        *(
            ((text,), pd.Period("1996Q1"))
            for text in ("1996Q1", "1996:Q1", "1996-Q1", "Q1 1996", "1996 q1", "1Q1996")
        ),
        *(
            ((text,), pd.Period("1996-02"))
            for text in (
                "1996M02",
                "1996m2",
                "1996-02",
                "Feb 1996",
                "1996 FEB",
                "February-1996",
                "02/1996",
            )
        ),
        *(
            ((text,), pd.Timestamp("1996-02-03"))
            for text in (
                "1996-02-03",
                "1996/2/3",
                "3 Feb 1996",
                "03-Feb-1996",
                "February 3, 1996",
                "Sat, 3rd Feb 1996",
            )
        ),
        (("19960203", "19960204"), pd.Timestamp("1996-02-03")),
        (("03/02/1996", "13/02/1996"), pd.Timestamp("1996-02-03")),
        (("02/03/1996", "02/13/1996"), pd.Timestamp("1996-02-03")),
        (("3.2.1996 14:30", "13.2.1996 14:30"), pd.Timestamp("1996-02-03 14:30")),
        (("2/13/1996 2:30 PM",), pd.Timestamp("1996-02-13 14:30")),
        (
            ("1996-02-03T00:00+01:00", "1996-07-03T00:00+02:00"),
            pd.Timestamp("1996-02-03"),
        ),
        (("4/1/1996", "7/1/1996", "10/1/1996", "1/1/1997"), pd.Timestamp("1996-04-01")),
        (("1/4/1996", "1/7/1996", "1/10/1996", "1/1/1997"), pd.Timestamp("1996-04-01")),
        (("1996", "1997"), 1996),
    ],
)
def test_dates(read, dates, expected):
    first = read(dated(*dates)).index[0]
    assert first == expected
    assert isinstance(first, type(expected) | np.integer)


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        (
            dated("01/02/1996", "01/03/1996"),
            "'01/02/1996'.*dayfirst=",
            {"dayfirst": True},
            ("1996-02-01 00:00:00", 1.5),
        ),
        (
            dated("1/7/1996", "1/7/1997", "1/7/1998", "1/7/1999"),
            "dayfirst=",
            {"dayfirst": False},
            ("1996-01-07 00:00:00", 1.5),
        ),
        (
            dated("Jan-96", "Feb-96"),
            "two-digit year.*date_format=",
            {"date_format": "%b-%y"},
            ("1996-01", 1.5),
        ),
        (
            dated("1996", "1996 JAN"),
            "annual.*monthly.*frequency=",
            {"frequency": "monthly"},
            ("1996-01", 1.5),
        ),
        (
            dated("1996_01_02", "1996_01_03"),
            "No column.*date_format='%Y_%m_%d'",
            {"date_format": "%Y_%m_%d"},
            ("1996-01-02 00:00:00", 1.5),
        ),
        (dated(1, 2, 3), "No column.*time='when'", {"time": "when"}, ("1", 1.5)),
        (
            "year;v\n1996;1.234\n1997;987\n",
            r"'1.234' \(line 2\).*decimal=",
            {"decimal": ","},
            ("1996", 1234),
        ),
        (
            'year,v\n1996,"1,234"\n1997,987\n',
            "decimal=",
            {"decimal": "."},
            ("1996", 1234),
        ),
    ],
)
def test_ambiguity_is_refused_with_the_option_that_settles_it(
    read, content, message, options, first
):
    with pytest.raises(pm.InputError, match=message):
        read(content)
    table = read(content, **options)
    assert (str(table.index[0]), table["v"].iloc[0]) == first


def test_other_columns_of_numbers_settle_the_decimal_mark(read):
    with_notes = 'year,v,notes\n1996,1.234,"1,2"\n1997,2.345,revised\n'
    assert read(with_notes)["v"].tolist() == [1.234, 2.345]
    assert read("year;v;w\n1996;1.234;0,5\n1997;2.345;1\n")["v"].tolist() == [
        1234,
        2345,
    ]
    assert read("year,v\n1996,1.234\n1997,2.345\n")["v"].tolist() == [1.234, 2.345]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEAD, "one line"),
        (CLEAN.encode().replace(b"-3.5", b"-3.5\xff"), "byte.*line 3"),
        (lines(*BODY), "no header"),
        (CLEAN.replace("1996Q1", "1996Q5"), "Line 2 .*'1996Q5'"),
        (CLEAN.replace("1996Q2", "spring"), "Line 3 .*'spring'"),
        (CLEAN.replace("1996Q3", ""), "Line 4 .*''"),
        (CLEAN.replace("1234.5", "1,234.5"), "Line 2 .*fields"),
        (CLEAN.replace("région", "price"), "2 columns.*'price'"),
        (CLEAN.replace("1234.5", '"1234.5'), "Line 2 .*quotation"),
        (CLEAN + "quarter,other,thing\n1997Q1,1,2\n", "Line 5 .*header=5"),
        (GERMAN.replace("0,25", "0.25"), r"'0.25' \(line 2\).*'-3,5'"),
        (dated("13/01/1996", "01/13/1996"), "day.*'13/01/1996'.*month.*'01/13/1996'"),
        (dated("1996-02-28", "1996-02-30"), "'1996-02-30'.*possible"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not text"),
        (b"PK\x03\x04 half a workbook", "damaged"),
        (b"PAR1 half a file", "open.*Parquet"),
        (b"<stata_dta> half a file", "open.*Stata"),
    ],
)
def test_faulty_files_are_refused_by_name(read, content, message):
    with pytest.raises(pm.InputError, match=f"(?s)data.csv.*{message}"):
        read(content)


def test_text_stays_text(read):
    table = read(
        "year,code,name,v\n1996,007,NA,1\n1996,12,=1+1,-999\n1997,12,US,oops\n1998,3,US,2\n",
        na_values=["-999"],
    )
    assert table["code"].tolist() == ["007", "12", "12", "3"]
    assert table["name"].tolist() == ["NA", "=1+1", "US", "US"]
    assert table["v"].fillna(0).tolist() == [1, 0, "oops", 2]


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Цена на нефть"), ("cp932", "住宅価格の指数")]
)
def test_other_code_pages_are_detected_aloud(read, encoding, name):
    content = CLEAN.replace("région", name).encode(encoding)
    with pytest.warns(UnicodeWarning, match="encoding="):
        assert name in read(content)
    assert name in read(content, encoding=encoding)


def test_publishers_layouts(read):
    facts = lines(
        '"Title","Index: 1974=100"',
        '"CDID","ABCD"',
        '"Release date","18-02-2026"',
        '"Important notes",',
        '"1990","1.5"',
        '"1991","2.5"',
    )
    assert read(facts)["ABCD"].to_dict() == {1990: 1.5, 1991: 2.5}
    assert list(read(facts, header=1)) == ["Index: 1974=100"]
    flags = lines(
        '"";S.1;S.1_FLAGS',
        '"";Zins;',
        "Dezimalstellen;5;",
        "Stand vom;06.06.2025 11:54:33 Uhr;",
        "2000-01-01;.;Kein Wert",
        "2000-01-02;0,50000;",
    )
    assert read(flags)["S.1"].fillna(-1).tolist() == [-1, 0.5]
    two_dates = lines(
        "DATE,TIME PERIOD,Rate", "2003-01-31,2003Jan,5.5", "2003-02-28,2003Feb,5.25"
    )
    assert read(two_dates).index[1] == pd.Timestamp("2003-02-28")
    assert read(two_dates, time="time period").index[1] == pd.Period("2003-02")
    from_r = lines('"a" "b"', '"1996Q1" 1 2', '"1996Q2" 3 4')
    assert read(from_r).to_dict("list") == {"a": [1, 3], "b": [2, 4]}
    prices_like_years = lines(
        "price,year", "1875,1996", "1210,1997", "1999,1998", "1500,1999"
    )
    assert read(prices_like_years).index.name == "year"


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["Read me", "2020-01-01"]]).to_excel(
            book, sheet_name="Notes", index=False
        )
        EXPECTED.set_axis(EXPECTED.index.astype(str)).to_excel(
            book, sheet_name="Real", startrow=3, startcol=1, na_rep="#N/A"
        )
    pd.testing.assert_frame_equal(pm.read_table(path), EXPECTED)
    with pd.ExcelWriter(path, mode="a") as book:
        EXPECTED.to_timestamp().to_excel(book, sheet_name="Nominal")
    with pytest.raises(pm.InputError, match="'Real', 'Nominal'.*sheet="):
        pm.read_table(path)
    with pytest.raises(pm.InputError, match=r"'Reel'.*'Real'\?"):
        pm.read_table(path, sheet="Reel")
    nominal = pm.read_table(path, sheet="nominal")
    pd.testing.assert_frame_equal(nominal.to_period("Q"), EXPECTED)


def test_old_workbooks(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet, as_date = book.add_sheet("Data 1"), xlwt.easyxf(num_format_str="mmm-yyyy")
    for n, row in enumerate([["Back to Contents", "Data 1"], ["Date", "Oil"]]):
        sheet.write(n, 0, row[0]), sheet.write(n, 1, row[1])
    for month in (1, 2):
        sheet.write(month + 1, 0, datetime.date(1986, month, 15), as_date)
        sheet.write(month + 1, 1, month / 4)
    book.save(tmp_path / "old.xls")
    assert pm.read_table(tmp_path / "old.xls")["Oil"].to_dict() == {
        pd.Timestamp("1986-01-15"): 0.25,
        pd.Timestamp("1986-02-15"): 0.5,
    }


def test_stata_and_parquet(tmp_path):
    EXPECTED[::-1].to_parquet(tmp_path / "indexed.parquet")
    pd.testing.assert_frame_equal(pm.read_table(tmp_path / "indexed.parquet"), EXPECTED)
    flat = EXPECTED.reset_index().astype({"quarter": str})
    flat.to_parquet(tmp_path / "flat.parquet")
    pd.testing.assert_frame_equal(pm.read_table(tmp_path / "flat.parquet"), EXPECTED)
    EXPECTED.to_timestamp().to_stata(
        tmp_path / "data.dta", convert_dates={"quarter": "tq"}, version=118
    )
    pd.testing.assert_frame_equal(pm.read_table(tmp_path / "data.dta"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "extra"), [(b"PAR1", "parquet"), (b"\xd0\xcf\x11\xe0", "excel")]
)
def test_a_missing_reader_names_its_extra(read, monkeypatch, content, extra):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=f"extra '{extra}'"):
        read(content)


def test_huge_files_are_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(formats.MOST_BYTES + 1)
    with pytest.raises(pm.InputError, match="limit.* 500 MB"):
        pm.read_table(tmp_path / "huge.csv")
    EXPECTED.to_timestamp().to_excel(tmp_path / "packed.xlsx")
    monkeypatch.setattr(
        formats, "MOST_BYTES", (tmp_path / "packed.xlsx").stat().st_size
    )
    with pytest.raises(pm.InputError, match="limit.* 0 MB"):
        pm.read_table(tmp_path / "packed.xlsx")


def with_pandas(name):
    """Read each download the way that one would by hand, knowing its layout."""
    path = shared_path(f"data/downloads/{name}")
    if name.startswith("bundesbank"):
        return pd.read_csv(
            path, sep=";", decimal=",", skiprows=range(1, 9), index_col=0, na_values="."
        )
    if name.startswith("dallas"):
        return pd.read_excel(
            path, "RHPI", index_col=0, skiprows=[1], engine="openpyxl"
        ).dropna(axis=1, how="all")
    if name.startswith("eia"):
        return pd.read_excel(path, "Data 1", skiprows=2, index_col=0, engine="calamine")
    if name.startswith("lutkepohl"):
        return pd.read_stata(path, index_col="qtr")
    if name.startswith("ons"):
        return pd.read_csv(path, skiprows=[0, *range(2, 8)], index_col=0).filter(
            like=" ", axis=0
        )
    return pd.read_csv(path, index_col=0, na_values=".")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bundesbank_de_semicolon.csv", {}),
        ("dallasfed_hp2003.xlsx", {"sheet": "RHPI"}),
        ("ecb_data_portal.csv", {}),
        ("eia_wti_month.xls", {}),
        ("fred_DATE_dot_missing.csv", {}),
        ("fred_observation_date_blank_missing.csv", {}),
        ("lutkepohl2.dta", {}),
        ("ons_CDKO.csv", {"frequency": "monthly"}),
    ],
)
def test_real_downloads(name, options):
    path, expected = shared_path(f"data/downloads/{name}"), with_pandas(name)
    for option in options:
        with pytest.raises(pm.InputError, match=f"{option}="):
            pm.read_table(path)
    found = pm.read_table(path, **options)
    assert list(found) == list(expected)
    np.testing.assert_allclose(
        found.select_dtypes("number"), expected.select_dtypes("number")
    )
    if name.startswith("lutkepohl"):
        assert found.index.equals(expected.index.to_period("Q"))
    elif not options:
        assert (found.index == pd.to_datetime(expected.index)).all()
