"""From publishers' files to a monitor, in one command."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmonitor as pm
from tests.helpers import CASES, daily, prices, shared_path

YX = "--y y --x x --start"


@pytest.fixture
def run(cli):
    shutil.copytree(CASES, ".", dirs_exist_ok=True)

    def call(line):
        code, out, err = cli(f"run {line} --draws 0 --json")
        assert code == 0, err
        return json.loads(out)["runs"]

    return call


@pytest.mark.parametrize(
    ("line", "same_as"),
    [
        *(
            (f"{name} --y B --x A --start 2021-03-22", "date_per_series_aligned.csv")
            for name in ("date_per_series.csv", "date_per_series_unnamed.xlsx")
        ),
        *(
            (f"offset_{zone}.csv offset_{other}.csv {YX} 2015-01", None)
            for zone in ("berlin", "tokyo")
            for other in ("plain", "newyork")
        ),
        (
            f"two_digit_1960.csv::date-format=%m/%d/%y {YX} 1985Q1",
            "two_digit_1960_full.csv",
        ),
        (f"na_code.dta {YX} 2004Q1 --na-values -999 --missing drop", "na_code.csv"),
        (f"panel_nbsp.csv {YX} 2003Q1 --by area", "panel_total.csv"),
    ],
)
def test_awkward_files_give_what_their_plain_twins_give(run, line, same_as):
    twin = same_as or "offset_berlin_stripped.csv offset_plain.csv"
    assert run(line) == run(f"{twin} {line[line.index('--y') :]}")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (f"offset_daily_tokyo.csv {YX} 2021-03-22", {"m": 55}),
        (
            "offset_daily_tokyo.csv offset_daily_newyork.csv --y y --x z "
            "--start 2021-03-22",
            {"m": 55},
        ),
        (f"year_quarter.csv {YX} 2003", {"m": 52, "monitoring_start": "2003Q1"}),
        ("year_period.csv --y value --x --start 2005-06", {"m": 53}),
        ("year_quarter_panel.csv --y y --x --by area --start 2003", {"m": 52}),
        (f"quarter_dash.csv {YX} 2003Q3", {"monitoring_start": "2003Q3"}),
        (
            f"quarter_colon.csv {YX} 2003Q3 --date-format %Y:%m",
            {"monitoring_start": "2003Q3"},
        ),
        (f"epoch_ms.csv {YX} 2022-03-01", {"m": 59}),
        (f"epoch_s.csv {YX} 2022-03-01", {"m": 59}),
        (
            f"join_mixed.csv join_monthly_iso.csv {YX} 2000-01 --frequency monthly",
            {"m": 120},
        ),
        (
            f"join_short_year.csv join_monthly_iso.csv {YX} 2000-01 "
            "--date-format %d-%b-%y",
            {"m": 120},
        ),
        *(
            (
                f"na_code.{kind} {YX} 2004Q1 --na-values -999 --missing drop",
                {"n_dropped": 1, "status": "stable"},
            )
            for kind in ("csv", "parquet")
        ),
    ],
)
def test_awkward_files_give_the_right_rows(run, line, expected):
    assert run(line)[0].items() >= expected.items()


@pytest.mark.parametrize(
    ("line", "pattern"),
    [
        (
            f"two_date_columns.csv {YX} 2006-01",
            "dates.*--time",
        ),
        (
            "long_variables.csv --y price --x rent --by area --start 2003",
            "--variable 'measure'",
        ),
        (
            "join_quarterly.csv join_monthly_iso.csv --y q --x x --start 2003",
            "quarterly.*monthly.*--resample",
        ),
        (f"panel_total.csv {YX} 2030 --by area", "2 of 2 series"),
        (
            f"panel_total.csv {YX} 2003 --where area=Lakesid",
            "'Lakesid'.*mean 'Lakeside'",
        ),
        (f"na_code.csv {YX} 2004 --log y", "-999 .*logarithm"),
        (f"na_code.csv {YX} 2004 --log z", "--log z .*'y', 'x'"),
        (f"na_code.parquet {YX} 2004 --delimiter ;", "--delimiter"),
        (f"na_code.csv {YX} 2004 --sheet A", "--sheet"),
        (f"na_code.csv::shet=A {YX} 2004", "'shet'.*mean 'sheet'"),
        (
            f"na_code.csv {YX} 2004 --resample monthly",
            "na_code.csv .*quarterly.*monthly",
        ),
    ],
)
def test_what_is_refused(run, cli, line, pattern):
    code, out, err = cli(f"run {line}")
    assert (code, out) == (2, "")
    assert re.search(pattern, err), err


def assert_runs_as(cli, line, df, *arguments, **options):
    assert cli(f"run {line} --draws 0 --out r.nc")[0] == 0
    expected = pm.backtest(df, *arguments, **options, draws=0)["residual"]
    np.testing.assert_allclose(xr.load_dataset("r.nc")["residual"], expected, atol=1e-9)


def test_a_long_table_and_a_choice_of_rows(run, cli):
    long = pd.read_csv("long_variables.csv")
    wide = long.pivot(index=["area", "quarter"], columns="measure", values="value")
    line = "long_variables.csv --variable measure --y price --x rent --start 2003"
    call = "price", "rent", "2003"
    assert_runs_as(
        cli, f"{line} --by area --log price rent", np.log(wide), *call, by="area"
    )
    assert_runs_as(cli, f"{line} --where area=BB", wide.loc["BB"], *call)


def test_a_sheet_for_each_variable(run, cli):
    book = "sheet_per_variable.xlsx"
    sheets = pd.read_excel(book, sheet_name=None, index_col=0, engine="openpyxl")
    df = pd.DataFrame({name: sheet.stack() for name, sheet in sheets.items()})
    df = df.rename_axis(["date", "series"])
    files = f"{book}::sheet=price {book}::sheet=income --start 2003"
    call = "price", "income", "2003"
    assert_runs_as(cli, f"{files} --stack --y price --x income", df, *call, by="series")
    assert_runs_as(
        cli, f"{files} --y price.AA --x income.AA", df.xs("AA", level=1), *call
    )


def test_stacked_tables_and_a_regressor_that_all_series_share(cli, panel):
    wide = panel.pivot(index="quarter", columns="state")
    for name in ("y", "a"):
        wide[name].to_csv(f"{name}.csv")
    wide["b"]["AK"].rename("b").to_csv("common.csv")
    df = panel.assign(b=np.tile(wide["b"]["AK"], 4)).set_index("quarter")
    line = "y.csv a.csv common.csv --stack --by state --y y --x a b --start 1995"
    assert_runs_as(cli, line, df, "y", ["a", "b"], "1995", by="state")


@pytest.mark.parametrize("how", ["mean", "last"])
def test_resampling_takes_complete_periods_only(cli, how):
    days = daily(prices(n=1900)).iloc[10:]  # from mid-January to mid-April
    months = days["x"].resample("ME").agg(how).to_period().iloc[1:-1]
    days[["y"]].to_csv("days.csv")
    months.to_csv("months.csv")
    expected = days.resample("ME").agg(how).to_period().iloc[1:-1]
    flags = f"{YX} 2028 --aggregate {how} --resample monthly"
    assert_runs_as(cli, f"days.csv months.csv {flags}", expected, "y", "x", "2028")
    days.to_csv("both.csv")
    assert_runs_as(cli, f"both.csv {flags}", expected, "y", "x", "2028")


def test_a_quarter_with_a_missing_month_is_missing(cli):
    df = prices(n=240).set_axis(pd.period_range("1990-01", periods=240, freq="M"))
    df.drop(df.index[100]).to_csv("a.csv")
    code, _, err = cli(f"run a.csv {YX} 2005 --resample quarterly")
    assert code == 2
    assert re.search("missing.* 1998Q2", err)


def test_pairs_and_power(cli, frame):
    assert_runs_as(
        cli, "data.csv --pairs --start 1995", frame, start="1995", pairs="all"
    )
    pairs = [("b", "y")]
    assert_runs_as(
        cli, "data.csv --pairs b~y --start 1995", frame, start="1995", pairs=pairs
    )
    line = "power data.csv --y y --x a b --start 1995 --sizes 3 --replications 20"
    expected = pm.power(frame, "y", ["a", "b"], "1995", sizes=[3], replications=20)
    assert cli(f"{line} --plot p.png --out p.csv")[1].startswith(
        expected.cointmon.report()
    )
    assert json.loads(cli(f"{line} --json")[1])["advice"] == expected.cointmon.advice()


def test_the_new_methods_and_kernels_have_flags(cli, frame):
    for flags, options in {
        "--method reverse": {"method": "reverse"},
        "--statistic kpss --begin 1981": {"statistic": "kpss", "begin": "1981"},
        "--method wagner-wied --estimator fm --kernel parzen --bandwidth 4": {
            "method": "wagner-wied",
            "estimator": pm.FMOLS("parzen", 4),
            "variance": pm.ConditionalVariance("parzen", 4),
        },
    }.items():
        assert cli(f"run data.csv --y y --x a --start 1995 {flags} --out r.nc")[0] == 0
        expected = pm.monitor(frame, "y", "a", "1995", **options)
        xr.testing.assert_equal(xr.load_dataset("r.nc"), expected)


def test_the_dallas_fed_workbook_gives_a_panel_of_countries(cli):
    book = shared_path("data/downloads/dallasfed_hp2003.xlsx")
    flags = "--stack --y RHPI --x RPDI --log RHPI RPDI --start 1996Q1 --json"
    code, out, _ = cli(
        "run", f"{book}::sheet=RHPI", f"{book}::sheet=RPDI", *flags.split()
    )
    runs = {each["series"]: each for each in json.loads(out)["runs"]}
    assert (code, runs["US"]["m"], runs["Japan"]["monitoring_end"]) == (0, 84, "2020Q3")
