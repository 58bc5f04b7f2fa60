"""The methods' alarm dates on crude oil, US housing and the states.

For the randomised method each date is the median over seeds.
"""

import argparse

import pdmonitor as pm

METHODS = ["randomised", "wagner-wied", "calibrated", "band", "z-score"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--housing", help="a table: quarter, ph, r, uc")
parser.add_argument("--states", help="a long table: state, quarter, ph, income")
arguments = parser.parse_args()


def dates(title, df, y, x, start, **options):
    """Print and return the dates, with a column for each method."""
    ds = pm.backtest(df, y, x, start, method=METHODS, **options)
    table = ds.cointmon.summary()["median_alarm_time"]
    if table.index.nlevels > 1:
        table = table.unstack("method")[METHODS].dropna(how="all")
    print(f"\n{title}\n{table.to_string()}")
    return table


dates("WTI on Brent", pm.datasets.crude(), "WTI", "Brent", "2005-01")
period = {"start": "1996Q1", "end": "2010Q4"}
if arguments.housing:
    df = pm.read_table(arguments.housing)
    dates("Price-to-rent", df, "ph", ["r", "uc"], trend=["c", "ct"], **period)
if arguments.states:
    df = pm.read_table(arguments.states)
    table = dates("States", df, "ph", "income", by="state", **period)
    print(f"\nStates that alarm\n{table.count().to_string()}")
