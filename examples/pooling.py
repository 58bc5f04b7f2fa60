"""Pooled slopes and the panel test, on simulated panels and on house prices.

"coverage" gives how often the pooled slope's interval holds the truth.
"slopes" gives the share of series that alarm with their own slopes and with pooled
ones. "verdict" gives the size, power and false discovery rate of panel_test(), with
Gaussian and with real shocks. "housing" ranks states or countries by their p-values.
"""

import argparse
import functools
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import spearmanr

import pdmonitor as pm

METHODS = ["calibrated", "wagner-wied", "randomised"]
STABLE = ["stable", "endogenous", "two blocs", "slopes differ"]
HARD = ["noisy", "endogenous, with a trend"]


def long_frame(y, x):
    """Return (series, row) arrays as a panel."""
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["series", "row"])
    return pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)


def errors(rng, shape, rho, correlation):
    """Return AR(1) errors of unit variance, whose shocks are correlated."""
    own, common = (
        rng.normal(size=(shape[0], 100 + shape[1])),
        rng.normal(size=100 + shape[1]),
    )
    shocks = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[:, 100:]


def house_prices(rng, rho, case, n_series=50):
    """Return a panel like that of the states: 80 rows calibrate, and 60 follow."""
    shape, signs = (n_series, 240), np.ones((n_series, 1))
    if case == "two blocs":  # which load on the common shocks with opposite signs
        signs[::2] = -1
    steps = 0.8 * rng.normal(size=shape) + 0.6 * signs * rng.normal(size=240)
    shocks = 0.86 * rng.normal(size=shape) + 0.51 * signs * rng.normal(size=240)
    if is_endogenous := case.startswith("endogenous"):
        shocks = 0.5 * steps + np.sqrt(0.75) * shocks
    x = np.cumsum(0.004 + 0.01 * steps[:, 100:], axis=1)
    if is_endogenous:  # a drift would hide the bias
        x = np.cumsum(0.03 * steps[:, 100:], axis=1)
    e = lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[:, 100:]
    if case == "noisy":  # which makes the errors look less persistent than they are
        e += rng.normal(size=e.shape)
    if case == "break":
        e += np.interp(np.arange(140), [100, 120], [0, 5])
    slopes = 1 + 0.3 * (case == "slopes differ") * rng.normal(size=(n_series, 1))
    return long_frame(slopes * x + 0.06 * e, x)


def covers(seed, cell):
    """Return whether one panel's 95% interval for the slope holds the truth."""
    rho, case, n_series = cell
    rng = np.random.default_rng([seed, round(100 * rho), *case.encode(), n_series])
    df = house_prices(rng, rho, case, n_series)
    options = {"trend": "ct" if "trend" in case else "c", "end": 80, "draws": 0}
    ds = pm.backtest(df, "y", "x", 80, by="series", beta="pooled", **options)
    return abs(ds["beta"][0, 0].item() - 1) < 1.96 * ds["pooled_se"][0, 0].item()


def coverage(arguments, pool):
    """Print the share of panels whose interval holds the true slope, or their mean."""
    table = {}
    sizes = arguments.series or [50, 4]
    for cell in [(r, c, n) for n in sizes for r in (0.5, 0.9) for c in STABLE + HARD]:
        one = functools.partial(covers, cell=cell)
        table[cell] = np.mean(list(pool.map(one, seeds(arguments), chunksize=20)))
    table = pd.Series(table).rename_axis(["rho", "case", "series"])
    print(table.unstack(["series", "rho"]))


def share_alarming(seed, cell):
    """Return each method's share of one panel's series that alarm."""
    rho, case, beta, n_series = cell
    rng = np.random.default_rng([seed, round(100 * rho), *case.encode(), n_series])
    df = house_prices(rng, rho, case, n_series)
    options = {"draws": 0, "keep": "summary", "progress": False, "method": METHODS}
    with warnings.catch_warnings(action="ignore", category=pm.SkippedSeriesWarning):
        ds = pm.backtest(df, "y", "x", 80, by="series", beta=beta, **options)
    return ds["alarmed"].mean("series").to_series()


def slopes(arguments, pool):
    """Print the share of series that alarm, and its standard error over panels."""
    cells = [(rho, case) for case in STABLE for rho in (0.5, 0.9)] + [(0.9, "break")]
    sizes = arguments.series or [50]
    cells = [(*cell, b, n) for n in sizes for cell in cells for b in (None, "pooled")]
    table = {}
    for cell in [*cells, (0.9, "stable", "pooled", 4)]:
        one = functools.partial(share_alarming, cell=cell)
        shares = pd.DataFrame(pool.map(one, seeds(arguments)))
        key = *cell[:2], cell[2] or "own", cell[3]
        table[key] = {
            **shares.mean(),
            "error of calibrated": shares["calibrated"].sem(),
        }
    table = pd.DataFrame(table).T.rename_axis(["rho", "case", "slopes", "series"])
    print(table.round(3).to_string())


@functools.cache
def currency_changes():
    """Return the daily changes of fifteen euro exchange rates, as (currency, day)."""
    import real_data

    rates = real_data.log_rates()[real_data.CURRENCIES["all"]].dropna()
    return np.diff(rates.to_numpy().T)


def real_errors(rng, shape, rho):
    """Return AR(1) errors driven by mixes of currencies, all on the same days."""
    changes, length = currency_changes(), 100 + shape[1]
    first = rng.integers(changes.shape[1] - length)
    # Random signs by day keep the tails, the volatility and the correlations.
    window = changes[:, first : first + length] * rng.choice([-1, 1], length)
    shocks = rng.dirichlet(np.full(len(window), 0.2), shape[0]) @ window
    e = lfilter([1], [1, -rho], shocks)[:, 100:]
    return e / e[:, :100].std(axis=1, keepdims=True)


def one_verdict(seed, cell):
    """Return whether one panel is rejected, and its share of false discoveries."""
    n_series, shocks, broken = cell
    rng = np.random.default_rng([seed, n_series, *str(shocks).encode()])
    shape = n_series, 160
    x = rng.normal(size=shape).cumsum(axis=1)
    real = shocks == "real"
    e = real_errors(rng, shape, 0.5) if real else errors(rng, shape, 0.5, shocks)
    count = round(broken * n_series)
    e[:count, 130:] += 3
    options = {"method": "calibrated", "keep": "summary", "progress": False}
    ds = pm.backtest(long_frame(x + e, x), "y", "x", 100, by="series", **options)
    found = (ds.cointmon.summary()["q_value"] <= 0.05).to_numpy()
    return {
        "rejected": ds.cointmon.panel_test()["p_value"].item() <= 0.05,
        "false discovery rate": found[count:].sum() / max(found.sum(), 1),
        "breaks found": found[:count].sum() / count if count else np.nan,
    }


def verdict(arguments, pool):
    """Print the panel test's rates, in stable panels and where a fifth shift."""
    table = {}
    for n_series in arguments.series or [20, 200]:
        for cell in [(n_series, s, b) for s in (0.5, 0.9, "real") for b in (0, 0.2)]:
            one = functools.partial(one_verdict, cell=cell)
            table[cell] = pd.DataFrame(pool.map(one, seeds(arguments))).mean()
    names = ["series", "correlation", "share broken"]
    print(pd.DataFrame(table).T.rename_axis(names).round(3).to_string())


def rank_against_bust(df, name):
    """Print how well the p-values of 1996 to 2010 foretell the fall that followed."""
    prices = df.pivot(index="quarter", columns="series", values="ph")
    boom = prices["2004Q1":"2007Q4"].max() - prices.loc["2000Q1"]
    bust = prices["2004Q1":"2008Q4"].max() - prices["2009Q1":"2013Q4"].min()
    call = {"by": "series", "time": "quarter", "start": "1996Q1", "end": "2010Q4"}
    for method, beta in itertools.product(("calibrated", "band"), (None, "pooled")):
        ds = pm.backtest(df, "ph", "income", method=method, beta=beta, **call)
        runs = ds.cointmon.summary()
        alarmed = runs["status"] == "alarm"
        print(
            f"{name}, {method}, {beta or 'own'} slopes: "
            f"{alarmed.sum()} of {len(runs)} alarm, "
            f"{alarmed[boom.nlargest(12).index].sum()} of the 12 largest booms and "
            f"{alarmed[boom.nsmallest(20).index].sum()} of the 20 smallest; rank "
            f"correlation with the bust {spearmanr(-runs['p_value'], bust)[0]:.2f}"
        )


def housing(arguments, pool):
    """Print the rankings of whichever files were given."""
    if arguments.states:
        states = pd.read_csv(arguments.states).rename(columns={"state": "series"})
        rank_against_bust(states, "States")
    if arguments.countries:
        sheets = {
            name: np.log(pm.read_table(arguments.countries, sheet=sheet))
            .filter(regex="^(?!Aggregate)")
            .rename(index=str)
            .rename_axis(index="quarter", columns="series")
            .stack()
            for name, sheet in (("ph", "RHPI"), ("income", "RPDI"))
        }
        rank_against_bust(pd.DataFrame(sheets).dropna().reset_index(), "Countries")


def seeds(arguments):
    """Return a seed for each panel."""
    return range(
        arguments.seed * arguments.panels, (arguments.seed + 1) * arguments.panels
    )


if __name__ == "__main__":
    studies = {each.__name__: each for each in (coverage, slopes, verdict, housing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument("--series", type=int, nargs="+", help="a panel's sizes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--states", help="a long table: state, quarter, ph, income")
    parser.add_argument("--countries", help="the Dallas Fed's house price workbook")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name in arguments.studies:
            studies[name](arguments, pool)
