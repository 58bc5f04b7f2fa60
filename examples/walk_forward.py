"""A walk-forward backtest on daily WTI and Brent, with a figure of its episodes.

The files are the US EIA's daily spot prices, or FRED's DCOILWTICO and DCOILBRENTEU.
The monitor is renewed after each quiet year, and restarted a year after each alarm.
"""

import argparse

import pandas as pd

import pdmonitor as pm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("wti", help="a table of dates and prices")
parser.add_argument("brent", help="the same for Brent")
parser.add_argument("--plot", default="episodes.png")
arguments = parser.parse_args()

files = {"WTI": arguments.wti, "Brent": arguments.brent}
prices = {name: pm.read_table(path).iloc[:, 0] for name, path in files.items()}
oil = pd.concat(prices, axis=1, join="inner").dropna()  # their holidays differ

policy = {"horizon": 250, "renew": 500, "restart": 250}
ds = pm.backtest(oil, "WTI", "Brent", oil.index[500], method="band", **policy)
print(ds.cointmon.report())
print(f"{ds.sizes['episode']} episodes in all")
ds.cointmon.plot(fit=True).savefig(arguments.plot, dpi=100)
