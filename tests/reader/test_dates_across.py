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
        "Source: OECD (2023), Table 1, 2.5",
        "a. Data for 2004, 2005, 2006, 2007, 2008, 2009, and 2010 are estimates.",
        ",-,-,-,-,-,-,-,-",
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
        ("C,12,14,series ended,,,,,", [12, 14]),
        ("C,1950,1987,,,,,,", [1950, 1987]),
        ("C," + ",".join(["102.0E"] * 8), []),
        ("C,<0.1,<0.1,,,,,,", []),
        ("C,,,,,,,,2010", [2010]),
        ("C,2001,2002,2003,2004,2005,,,", [2001, 2002, 2003, 2004, 2005]),
        ("C,x,x,x,x,x,x,x,7", [7]),
        ("C,not known,1.5,,,,,,", [1.5]),
        ("C,..,..,..,..,..,..,..,..", []),
    ],
)
def test_a_sparse_last_series_is_no_footnote(read, row, values):
    own = read(across(row)).query("Country == 'C'")["value"]
    assert len(own) == len(YEARS)
    assert pd.to_numeric(own, errors="coerce").dropna().tolist() == values


@pytest.mark.parametrize(
    "note",
    ["Base year,2010,,,,,,,", "Revised in 2019, 2020", "Note: to the nearest 1,000"],
)
def test_a_doubtful_footnote_is_named(read, note):
    with pytest.warns(UserWarning, match=r"Line 5\b.*footnote"):
        assert set(read(across("", note))["Country"]) == {"A", "B"}


@pytest.mark.parametrize("row", ["C,1.5,2.5", "C,3,4,,,,,,", "C,3,4,5,6,ended"])
def test_a_short_series_after_an_empty_line_stays(read, row):
    assert set(read(across("", row))["Country"]) == {"A", "B", "C"}


def test_a_note_between_series_is_dropped_and_a_series_of_notes_is_not(read):
    text = across("Source: IMF, 2023", "D" + ",1.5" * 8, "Notes,1.5,2.5")
    assert set(read(text)["Country"]) == {"A", "B", "D", "Notes"}


def test_a_last_series_with_units_in_its_cells_stays(read):
    with pytest.warns(UserWarning, match=r"na_values=\['USD 129'\]"):
        assert "C" in set(read(across("", "C" + ",USD 129" * 8))["Country"])


def test_series_stay_where_the_last_date_is_empty(read):
    text = across("D,,,,,,,,", "E,3,4,,,,,,", header=YEARS[:7]).replace(
        "2007", "2007,2008"
    )
    assert set(read(text)["Country"]) == {"A", "B", "E"}


@pytest.mark.parametrize(
    ("top", "row", "columns"),
    [
        (
            "Span,2020-01-10,2020-01-17,a\nname,date,y,x",
            "A,2020-01-1{n},1.5,2.5",
            "name y x",
        ),
        ("bond,2030,2035,asof", "A,1.5,2.5,2020-01-1{half}", "bond 2030 2035"),
        ("id,2030,2035,Year", "obs {n},1.5,2.5,202{half}", "id 2030 2035"),
        ("spot,2030,2035,t", "0.{n},1.5,2.5,195{n}", "spot 2030 2035"),
    ],
)
def test_years_among_the_names_do_not_turn_a_table(read, top, row, columns):
    rows = [row.format(n=n, half=n // 2) for n in range(8)]
    assert list(read("\n".join([top, *rows]))) == columns.split()


@pytest.mark.parametrize(
    "top", ["Week,2030,2035,spot", "Span,2020-05-11,2020-06-29,final\nWeek,a,b,c"]
)
def test_unread_dates_do_not_turn_a_table(read, top):
    rows = [f"2020-W2{n},1.5,2.5,3.5" for n in range(8)]
    with pytest.raises(pm.InputError):
        read("\n".join([top, *rows]))
    df = read("\n".join([top, *rows]), time="Week", date_format="%G-W%V")
    assert df.shape == (8, 3)


def test_a_first_column_of_years_is_a_label_under_a_format(read):
    text = "Name,Base,2001,2002,2003\nA,2010,1.5,2.5,3.5\nB,2010,4.5,5.5,6.5\n"
    assert read(text, date_format="%Y").index.unique().tolist() == [2001, 2002, 2003]


def test_headings_that_are_no_dates_are_counted(read):
    with pytest.raises(pm.InputError, match=r"line 1\b.* 8 .*'2001 \[YR.*melt"):
        read(across(header=[f"{year} [YR{year}]" for year in YEARS]))


def test_months_in_another_language_are_not_taken_for_labels(read):
    months = "ENE FEB MAR ABR MAY JUN JUL AGO SEP OCT NOV DIC"
    with pytest.raises(pm.InputError, match=r" 4 .*'ENE 2021'.*English"):
        read(across(header=[f"{name} 2021" for name in months.split()]))


def test_a_heading_among_the_dates_is_refused_and_one_beside_them_warns(read):
    with pytest.raises(pm.InputError, match=r"'Total'.*melt"):
        read(across(header=[*YEARS[:4], "Total", *YEARS[4:]]))
    with pytest.raises(pm.InputError, match="''.*column 6"):
        read(across(header=[*YEARS[:4], "", *YEARS[4:]]))
    with pytest.warns(UserWarning, match=r"'2009 \(p\)'.*column 10.*kept"):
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


@pytest.mark.parametrize(
    "label", ["Source: imports", "See also", "Serbia and Montenegro"]
)
def test_a_label_alone_makes_no_footnote(read, label):
    for rows in (
        [f"{label},1.5,2.5"],
        [f"{label},3,4,5"],
        [f"{label},3,4,5", "D" + ",1" * 8],
    ):
        assert label in set(read(across(*rows))["Country"])


def test_a_heading_of_notes_sets_the_rows_below_apart(read):
    with pytest.warns(UserWarning, match="'Revised'.*footnote"):
        assert len(read(across("Notes:,,,,,,,,", "Revised,2019,,,,,,,"))) == 16


def test_a_last_label_may_tell_the_series_apart(read):
    text = "Code,2001,2002,2003,Variable\n7,1.5,2.5,3.5,price\n7,4.5,5.5,6.5,income\n"
    assert read(text).query("Variable == 'income'")["value"].tolist() == [4.5, 5.5, 6.5]


@pytest.mark.parametrize(
    ("labels", "named"),
    [
        ("Census 2010,Base 2010", "'Census 2010'.*column 2"),
        ("2010,Base", "'Base'.*column 3"),
    ],
)
def test_labels_with_years_before_the_dates_only_warn(read, labels, named):
    with pytest.warns(UserWarning, match=f"{named}.*kept"):
        df = read(f"Name,{labels},2011,2012\nA,7,8,1.5,2.5\nB,9,6,3.5,4.5\n")
    assert df["value"].tolist() == [1.5, 3.5, 2.5, 4.5]


def test_alternating_years_in_the_last_column_give_no_warning(read):
    rows = [f"c{n},1.5,2.5,3.5,{2021 + n % 2}" for n in range(20)]
    assert len(read("\n".join(["Name,2001,2002,2003,Estimated after", *rows]))) == 60


def test_a_line_of_dates_that_is_not_understood_is_named(read):
    text = "Group,x,x,x,x\nName,2001,2002,2003,Unit\nA,1.5,2.5,3.5,kg\n"
    with pytest.raises(pm.InputError, match="Line 2 .*across.*header=2"):
        read(text)
    assert read(text, header=2)["value"].tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    "text",
    [
        "id,2019,2020,7.5\nA,1.5,2.5,3.5\nB,4.5,5.5,6.5\n",
        "name,2019,2020,note\nA,2020-01-01,1.5,x\nB,2020-01-02,2.5,x\nC,2020-01-03,3.5,x\n",
    ],
)
def test_two_years_among_data_are_no_header(read, text):
    with pytest.raises(pm.InputError):
        read(text)


def test_only_repeated_names_grow_where_they_are_few(read):
    top = ",North,South,u,v,w\n,mixed,mixed,p,q,r\ndate,loan,loan,a,b,c\n"
    df = read(top + "2020-01,1,2,3,4,5\n2020-02,1,2,3,4,5\n")
    assert list(df) == ["North mixed loan", "South mixed loan", "a", "b", "c"]
