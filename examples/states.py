"""Monitor house prices against income in each US state, and save the alarm map."""

import argparse

import pandas as pd

import pdmonitor as pm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv", help="a long table: state, quarter, ph, income (in logs)")
parser.add_argument("--method", default="randomised")
parser.add_argument("--plot", default="states.png")
arguments = parser.parse_args()

ds = pm.backtest(
    pd.read_csv(arguments.csv),
    y="ph",
    x="income",
    by="state",
    time="quarter",
    start="1996Q1",
    end="2010Q4",
    method=arguments.method,
)
summary = ds.cointmon.summary()
likely = summary[summary["alarm_probability"] > 0.5]
print(f"{len(likely)} of {len(summary)} states have an alarm probability above 1/2:")
columns = ["alarm_probability", "median_alarm_time", "autocorrelation"]
print(likely[columns].to_string(float_format="{:.2f}".format))
print(f"Expected by chance: {summary['expected_false_alarms'].iloc[0]:.1f}")
ds.cointmon.plot().savefig(arguments.plot, dpi=110)
print(f"Saved {arguments.plot}")
