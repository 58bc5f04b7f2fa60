"""The command `show`, and the errors that point to it."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import pdmonitor as pm
from tests.helpers import CASES, shared_path

FILE = """Prices of things

Day;price;city;note
;euros;;
01.02.2020;1,5;Bonn;
02.02.2020;oops;Köln;
13.02.2020;2,25;Bonn;
14.02.2020;;Bonn;
15.02.2020;3,5;Bonn;
Total;7,25;;
Source: made up
"""
SHOWN = """prices.csv
  format       text, with ';' between cells
  header       line 3
  dates        in column 'Day', day first
  frequency    daily
  span         2020-02-01 to 2020-02-15
  rows         5
  passed over  lines 1, 4, 10-11

Lines passed over:
   1  Prices of things
   4   | euros
  10  Total | 7,25
  11  Source: made up

Columns:
  name   missing  type
  price        1  numbers, and text in 1 row, such as 'oops' at 2020-02-02
  city         0  text: 'Bonn', 'Köln'
  note         5  empty

First and last rows:
         Day   price city    note
  2020-02-01     1.5 Bonn missing
  2020-02-02    oops Köln missing
  2020-02-13    2.25 Bonn missing
  2020-02-14 missing Bonn missing
  2020-02-15     3.5 Bonn missing
"""


def facts(out):
    return dict(re.findall(r"^  (\w+(?: \w+)?)  +(.*)", out.split("\n\n")[0], re.M))


def test_all_that_is_shown(cli):
    Path("prices.csv").write_text(FILE, "utf-8")
    assert cli("show prices.csv") == (0, SHOWN, "")
    _, out, _ = cli("show prices.csv::header=3 --na-values oops")
    assert "price        2  numbers\n" in out
    assert facts(out)["passed over"] == "lines 1, 4, 10-11"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("three_header_rows.csv", {"header": "lines 1-3", "passed over": "no line"}),
        ("three_header_rows.csv", {"frequency": "dated by day, usually 7 days apart"}),
        ("dates_across_footnote.csv", {"header": "line 3", "dates": "in the header"}),
        ("dates_across_footnote.csv", {"rows": "28, on 14 dates"}),
        ("dates_across_footnote.csv", {"passed over": "lines 1, 8-10"}),
        (
            "daily_utc_one_late_stamp.csv",
            {"frequency": "intraday, usually 24 hours apart"},
        ),
        (
            "no_header.csv::names=state,year,quarter,y",
            {"header": "none; the names were given"},
        ),
    ],
)
def test_layouts(cli, name, expected):
    code, out, _ = cli("show", CASES / name)
    assert code == 0
    assert facts(out).items() >= expected.items()


def test_dates_in_parts_and_side_by_side(cli):
    Path("a.csv").write_text("Year,Quarter,y\n2000,1,1.5\n2000,2,2.5\n2000,3,3.5\n")
    pd.read_csv("a.csv").to_parquet("a.parquet")
    for name in ("a.csv", "a.parquet"):
        assert facts(cli("show", name)[1])["dates"] == "in column 'Year' and 'Quarter'"
    rows = [f"2020-01-0{n},1.{n},2020-01-0{n + 1},2.{n}" for n in range(1, 8)]
    Path("b.csv").write_text("\n".join(["Title", "Date A,A,Date B,B", *rows]))
    found = facts(cli("show b.csv")[1])
    assert found["dates"] == "in column 'Date A', column 'Date B'"
    assert (found["header"], found["passed over"]) == ("line 2", "line 1")


def test_rows_of_another_frequency_are_passed_over(cli):
    rows = [f"{1970 + n},1.5" for n in range(30)] + ["2000Q1,1.5", "2000Q2,2.5"]
    Path("mixed.csv").write_text("\n".join(["date,y", *rows]))
    out = cli("show mixed.csv --frequency quarterly")[1]
    assert facts(out)["passed over"] == "lines 2-31"
    assert "  11  1979 | 1.5\n  ... and 10 more\n  22  1990 | 1.5\n" in out


def test_the_day_order_and_a_waiting_line(cli):
    Path("a.csv").write_text("date,a\n01/13/2020,1\n01/14/2020,2\n01/15/2020,3")
    found = facts(cli("show a.csv --last-line wait")[1])
    assert found["dates"] == "in column 'date', month first"
    assert (found["rows"], found["last line"][:8]) == ("2", "left out")


def test_a_workbook(cli):
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("one", "two"):
            pd.read_csv("data.csv").to_excel(
                book, sheet_name=sheet, index=False, startrow=2
            )
    code, out, err = cli("show book.xlsx")
    assert (code, facts(out)["sheets"]) == (2, "'one', 'two'")
    assert "--sheet" in err
    found = facts(cli("show book.xlsx data.csv --sheet two")[1])
    assert (found["sheet"], found["header"]) == ("'two' (others: 'one')", "line 3")


def test_a_file_that_fails_shows_its_lines_and_stops_no_other(cli):
    code, out, err = cli("show absent.csv", CASES / "spanish_months.csv", "data.csv")
    assert code == 2
    assert "\n   1  Fecha | Tipo\n" in out
    assert facts(out[out.index("\ndata.csv\n") + 1 :])["rows"] == "120"
    assert "absent.csv" in err
    assert "English" in err


def test_cells_cannot_act_on_a_terminal(cli):
    Path("odd.csv").write_text("\x1b[2J\nyear,y\x1b,z\n2000,1,\x07a\n2001,2,b\n")
    out = cli("show odd.csv")[1]
    assert out.replace("\n", "").isprintable()
    assert "\\x1b[2J" in out


@pytest.mark.parametrize(
    "line",
    [
        "run data.csv --y nothing --x a",
        "check data.csv --y y --x a --where nothing=1",
        "run data.csv far.csv --y y --x z",
        "run word.csv --y y --x a",
        "watch data.csv --state new.npz --y nothing --x a",
    ],
)
def test_a_failed_column_or_join_points_to_show(cli, line):
    Path("far.csv").write_text("date,z\n1900Q1,1.5\n1900Q2,2.5\n")
    df = pd.read_csv("data.csv").astype({"a": object})
    df.loc[5, "a"] = "word"
    df.to_csv("word.csv", index=False)
    flags = "--start 1996Q1 --monthfirst --header 1 --na-values -999 --delimiter ,"
    code, _, err = cli(f"{line} {flags}")
    assert code == 2
    words = shlex.split(re.search("pdmonitor (show .*)", err)[1])
    assert {"--monthfirst", "--header", "-999", ","} <= set(words)
    assert cli(*words)[0] == 0


def test_the_pointer_quotes_a_name(cli):
    Path("data.csv").rename("my data.csv")
    err = cli("run --start 1996Q1 --x a --y nothing", "my data.csv")[2]
    assert err.endswith("pdmonitor show 'my data.csv'\n")


def test_other_errors_do_not_point_to_show(cli):
    assert "show" not in cli("run data.csv --y y --x a --start 2900Q1")[2]
    assert cli("watch data.csv --state s.npz --y y --x a --draws 0")[0] == 0
    whole = Path("data.csv").read_text()
    for text in ("date,z\n2900Q1,1.5\n2900Q2,2.5\n", f"{whole}2030Q1,1,word,1\n"):
        Path("data.csv").write_text(text)
        code, _, err = cli("watch data.csv --state s.npz")
        assert (code, "show" in err) == (2, False)


def test_the_advice_for_a_join_of_instants_with_days_works(cli):
    first, second = CASES / "daily_utc_one_late_stamp.csv", CASES / "daily_partner.csv"
    line = "run --x close --start 2021-03-20 --y price"
    assert f"{first}::frequency=daily" in cli(line, first, second)[2]
    assert (
        "30 rows" in cli(line, f"{first}::frequency=daily", second)[1].splitlines()[0]
    )


@pytest.mark.parametrize(
    "name", ["shiller_ie_data.xls", "fred_qd.csv", "worldbank_wide_gdp.csv"]
)
def test_real_downloads_are_shown_as_they_are_read(cli, name):
    df = pm.read_table(path := shared_path(f"data/downloads/{name}"))
    out = cli("show", path)[1]
    assert facts(out)["rows"].startswith(f"{len(df):,}")
    for column, missing in df.isna().sum().items():
        assert re.search(rf"^  {re.escape(column)} +{missing:,}  ", out, re.M)
