"""Alarms on funds that hold the same assets, with and without a margin.

The file has a column of dates and one of adjusted daily closes for each fund. Each
pair is cut into windows of 500 calibration rows and a year of 250, in logs. Pairs
and events whose funds the file lacks are left out. The rules of thumb are those of
real_data.py.
"""

import argparse

import numpy as np
import pandas as pd
import real_data

import pdmonitor as pm

M, HORIZON = 500, 250
PAIRS = "SPY~IVV VOO~IVV GLD~IAU SLV~SIVR IWB~VONE IWF~VONG TIP~SCHP AGG~SCHZ"
BREAKS = {  # first month of data, start of monitoring, the event
    "GDX~GLD": ("2006-06", "2008-01-02", "2008-07-14"),
    "USO~DBO": ("2017-10", "2019-10-01", "2020-04-20"),
    "SVXY~VIXY": ("2015-10", "2017-10-02", "2018-02-05"),
    "XLK~VGT": ("2016-04", "2018-04-02", "2018-09-24"),
}


def pair_rows(prices, pair):
    """Return a pair's complete rows as y and x; none if the file lacks a fund."""
    return prices.reindex(columns=pair.split("~")).set_axis(["y", "x"], axis=1).dropna()


def years(prices):
    """Return a long frame of every pair's windows."""
    windows = []
    for pair in PAIRS.split():
        rows = pair_rows(prices, pair).reset_index(drop=True)
        for first in range(0, len(rows) - M - HORIZON + 1, HORIZON):
            windows.append(rows[first : first + M + HORIZON].reset_index(drop=True))
    return pd.concat(windows, keys=range(len(windows)), names=["window", "row"])


def kind_of(window):
    """Class a year by the 20-day median of its gap from a plain OLS line."""
    gap = pd.Series(real_data.gaps(window, M)[0])
    furthest = gap[M:].rolling(20).median().abs().max()
    if furthest <= 0.002:
        return "quiet"
    return "large move" if furthest > max(0.003, 4 * gap[:M].std()) else "other"


def count_alarms(prices, margin):
    """Return the number of years with an alarm, by kind of year."""
    df = years(prices)
    kinds = df.groupby("window").apply(kind_of)
    methods = ["band", "calibrated", "wagner-wied", "randomised"]
    ds = pm.backtest(
        df, "y", "x", M, by="window", method=methods, margin=[0, margin], draws=0
    )
    alarmed = ds["alarmed"].to_series().unstack("window").T
    for size in (0, margin):
        by_rule = real_data.rule_alarms(df, margin=size).notna()
        alarmed[[(name, size) for name in by_rule]] = by_rule
    table = alarmed.groupby(kinds).sum().T
    return table.rename(columns=lambda kind: f"{kind} ({(kinds == kind).sum()})")


def delays(prices, margin):
    """Return the trading days from each event to the alarm."""
    found = {}
    for pair, (begin, start, event) in BREAKS.items():
        rows = pair_rows(prices, pair).loc[begin:]
        m = rows.index.searchsorted(start)
        if 0 < m < len(rows):
            rows = rows[: m + HORIZON]
            ds = pm.monitor(
                rows, "y", "x", start, method=["band", "calibrated", "z-score"],
                horizon=HORIZON, margin=[0, margin],
            )  # fmt: skip
            alarms = ds["alarm_time"].to_series()
            days = rows.index.searchsorted(alarms) - rows.index.searchsorted(event)
            found[pair] = pd.Series(days, alarms.index).where(alarms.notna())
    return pd.DataFrame(found).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--margin", type=float, default=0.0025)
    parser.add_argument("--break-margin", type=float, default=0.01)
    arguments = parser.parse_args()
    prices = np.log(pm.read_table(arguments.file))
    print(f"Years with an alarm\n{count_alarms(prices, arguments.margin).to_string()}")
    print("\nTrading days from a real break to the alarm")
    print(delays(prices, arguments.break_margin).to_string())
