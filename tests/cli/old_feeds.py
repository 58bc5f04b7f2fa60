"""The files on which earlier releases made the states in data/version*/watch.

Each state was written by its release's own command, from the first 80 dates.
"""

import pandas as pd

from tests.helpers import prices

QUARTERS = prices(shift=20, n=100, at=85).assign(
    date=pd.date_range("1990", periods=100, freq="QS")
)
MONTHS = QUARTERS.assign(date=pd.date_range("1990", periods=100, freq="MS"))
DAYS = QUARTERS.assign(date=pd.bdate_range("2020", periods=100))


def stata(df, code):
    def write(rows):
        df[:rows].to_stata("p.dta", convert_dates={"date": code}, write_index=False)
        return "p.dta"

    return write


def tickers(rows):
    frames = [
        DAYS[:rows].assign(code=code) for code in ("7203", "0005", "6758", "130A")
    ]
    pd.concat(frames).to_csv("p.csv", index=False)
    return "p.csv"


def plain(rows):
    DAYS[:rows].to_csv("p.csv", index=False)
    return "p.csv"


MODEL = "--y y --x x --method wagner-wied --horizon 20"
FEEDS = {
    "version1/watch/plain": (plain, MODEL),
    "version1/watch/quarterly-stata": (stata(QUARTERS, "tq"), MODEL),
    "version1/watch/monthly-stata": (
        stata(MONTHS, "tm"),
        f"{MODEL} --frequency monthly",
    ),
    "version3/watch/plain": (plain, MODEL),
    "version3/watch/tickers": (tickers, f"{MODEL} --by code"),
    "version2/watch/plain": (plain, f"{MODEL} --log y x"),
    "version2/watch/quarterly-stata": (stata(QUARTERS, "tq"), MODEL),
    "version2/watch/tickers": (tickers, f"{MODEL} --by code"),
}
