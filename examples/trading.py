"""Would obeying the alarms have paid? A z-score rule on pairs, with and without them.

The file has a column of daily prices for each asset. The rule buys the spread when z
falls below -2, sells it above 2, and closes when z changes sign. Both versions fit a
new line each year. The one that obeys also closes at an alarm, until it has a new line.
"""

import argparse

import numpy as np
import pandas as pd

import pdmonitor as pm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("prices", help="a table of dates and prices")
parser.add_argument("pairs", nargs="+", metavar="Y~X")
parser.add_argument(
    "--cost", type=float, default=2, help="basis points a trade and leg"
)
arguments = parser.parse_args()


def daily_returns(logs, **options):
    """Return what the rule earns each day, per unit held in y."""
    policy = {"method": "band", "horizon": 250, "renew": 500, "restart": 250}
    y, x = logs
    ds = pm.backtest(logs, y, x, logs.index[500], **policy, **options)
    paths = ds.cointmon.paths().set_index("time")
    z, slope = paths["z"], paths[f"beta_{x}"].fillna(0)
    position = (-np.sign(z)).where(z.abs() > 2)
    closes = (z * z.shift() < 0) | (paths["episode"].diff().fillna(1) != 0).astype(bool)
    position = position.mask(closes & position.isna(), 0).where(paths["watching"], 0)
    held = pd.DataFrame({y: position.ffill(), x: -slope * position.ffill()})
    # A position decided at one close earns the change to the next.
    earned = (held.shift() * logs.diff()).sum(axis=1)
    return (earned - held.diff().abs().sum(axis=1) * arguments.cost / 1e4)[500:]


prices, by_year = pm.read_table(arguments.prices), {}
for pair in arguments.pairs:
    logs = np.log(prices[pair.split("~")].dropna())
    # No gap is as large as this margin, so no alarm is ever raised.
    rules = {"obey": daily_returns(logs), "ignore": daily_returns(logs, margin=1e6)}
    by_year[pair] = 100 * pd.DataFrame(rules).resample("YE").sum()

years = pd.concat(by_year, names=["pair", "year"]).eval("saving = obey - ignore")
print("Mean return, in percent a year")
print(years.groupby("pair").mean().round(2))
# Pairs share their shocks, so only the years count as independent.
saving = years["saving"].groupby("year").mean()
is_clear = abs(saving.mean()) > 2 * saving.sem()
print(
    f"Obeying the alarms changes the return by {saving.mean():+.2f} points a year "
    f"(standard error {saving.sem():.2f}, {len(saving)} years), which is "
    f"{'a clear difference' if is_clear else 'no clear difference'}."
)
