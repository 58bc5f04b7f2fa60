"""Tables with a column for each date, and what stands round them."""

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import CASES

YEARS = list(map(str, range(2001, 2009)))


def across(*more, header=YEARS, after=()):
    rows = [["Country", *header, *after[:1]]]
    for n, name in enumerate("AB"):
        rows.append([name, *(f"{n}.{k}5" for k in range(len(header))), *after[1:]])
    return "\n".join([*map(",".join, rows), *more]) + "\n"


@pytest.mark.parametrize("options", [{}, {"date_format": "%Y"}])
def test_a_last_column_of_years_is_a_label(options):
    path = CASES / "years_across_trailing_year.tsv"
    labels = ["Country", "Subject", "Estimates Start After"]
    expected = pd.read_csv(path, sep="\t").melt(labels, var_name="date")
    df = pm.read_table(path, **options)
    assert df.index.tolist() == expected.pop("date").astype(int).tolist()
    assert df.to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize(
    "after",
    [("Estimates Start After", "2007"), ("Updated", "2020-05-01"), ("Note", "")],
)
@pytest.mark.parametrize("title", ["", "Outlook\n\n"])
def test_columns_after_the_dates_change_no_value(read, after, title):
    df = read(title + across(after=after))
    pd.testing.assert_frame_equal(df.drop(columns=after[0]), read(across()))


@pytest.mark.parametrize("name", ["date", "traded"])
def test_dates_down_the_last_column_are_not_taken_for_a_label(read, name):
    rows = [f"A,1.{n},2.{n},2020-01-0{n}" for n in range(1, 6)]
    df = read("\n".join([f"name,2021,2022,{name}", *rows]))
    assert list(df) == ["name", "2021", "2022"]
    assert df.index.day.tolist() == [1, 2, 3, 4, 5]


def test_data_that_look_like_two_years_are_no_header(read):
    rows = [f"A,{2000 + n},{2001 + n},final" for n in range(5)]
    assert list(read("\n".join(["name,year,price,state", *rows]))) == [
        *("name", "price", "state")
    ]


@pytest.mark.parametrize(
    "note",
    [
        '2,"See the "guide, part two, for more" on this."',
        "Source: the Fund, Outlook Database, October 2023",
        "Source: the Fund, 2023",
        "Revised in 2019, 2020, 2021.",
        "See pages 4, 5, 6, and the annex",
        "1," + "word," * 12,
    ],
)
@pytest.mark.parametrize("gap", [[], [""]])
def test_a_footnote_is_no_series(read, note, gap):
    pd.testing.assert_frame_equal(read(across(*gap, note, note)), read(across()))


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ("C,1.5,,,,,,,", [1.5]),
        ("C,3,4", [3, 4]),
        ("C,,,,,,,,2010", [2010]),
        ("C,2001,2002,2003,2004,2005,,,", [2001, 2002, 2003, 2004, 2005]),
        ("C,x,x,x,x,x,x,x,7", [7]),
        ("C,not known,1.5,,,,,,", [1.5]),
        ("C,..,..,..,..,..,..,..,..", []),
    ],
)
def test_a_sparse_last_series_is_no_footnote(read, row, values):
    own = read(across("", row)).query("Country == 'C'")["value"]
    assert len(own) == len(YEARS)
    assert pd.to_numeric(own, errors="coerce").dropna().tolist() == values


def test_months_in_another_language_are_not_taken_for_labels(read):
    months = "ENE FEB MAR ABR MAY JUN JUL AGO SEP OCT NOV DIC"
    with pytest.raises(pm.InputError, match=r"4 other headings.*'ENE 2021'.*English"):
        read(across(header=[f"{name} 2021" for name in months.split()]))


def test_a_heading_among_the_dates_is_refused_and_one_beside_them_warns(read):
    with pytest.raises(pm.InputError, match=r"'Total'.*melt"):
        read(across(header=[*YEARS[:4], "Total", *YEARS[4:]]))
    with pytest.warns(UserWarning, match=r"'2009 \(p\)'.*kept as columns"):
        df = read(across(header=[*YEARS, "2009 (p)"]))
    np.testing.assert_array_equal(df["value"], read(across())["value"])


def test_the_made_up_cases():
    df = pm.read_table(CASES / "dates_across_footnote.csv")
    assert df["Product"].tolist() == ["Widgets", "Gadgets"] * 14
    assert df["value"].dtype == float
    names = list(pm.read_table(CASES / "three_header_rows.csv"))
    assert names[-3:] == [
        "short fees & points",
        "North mixed loan",
        "North mixed margin",
    ]
