"""What calibration="auto" gains and costs, beside calibration="given".

"funds" shifts real pairs of funds, from the file that --funds names. "incidents" puts
an incident into a first calibration and into a renewal. "size" gives the change in
false alarms on real shocks and on the paper's grid. "exclude" gives false alarms when
rows are set aside by hand. "check" counts the samples that pass as cointegrated.
"""

import argparse
import warnings

import funds
import numpy as np
import pandas as pd
import real_data
from scipy.signal import lfilter

import pdmonitor as pm

M, HORIZON, SHIFT_ROW, MARGIN = 500, 250, 562, 0.0015
TUNED_ON = ["SPY~IVV", "GLD~IAU", "IWB~VONE", "TIP~SCHP"]
BOTH = ["given", "auto"]
METHODS = ["band", "calibrated", "randomised", "wagner-wied"]


def long_frame(y, x):
    """Return (window, row) arrays as a long frame."""
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["window", "row"])
    return pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)


def run(y, x, start=M, **options):
    """Monitor each window."""
    options = {"method": "calibrated", "draws": 0, "keep": "summary"} | options
    df = long_frame(y, x)
    return pm.backtest(df, "y", "x", start, by="window", progress=False, **options)


def fund_windows(prices):
    """Return y and x as (window, row), and which windows' pairs were tuned on."""
    windows, tuned = [], []
    for pair in funds.PAIRS.split():
        rows = funds.pair_rows(prices, pair).to_numpy()
        for first in range(0, len(rows) - M - HORIZON + 1, HORIZON):
            windows.append(rows[first : first + M + HORIZON])
            tuned.append(pair in TUNED_ON)
    return *np.moveaxis(windows, 2, 0), np.array(tuned)


def is_quiet(y, x):
    """Return whether the gap's 20-day median stays within the margin."""
    gap, _ = real_data.gaps(np.column_stack([y, x]), M)
    return pd.Series(gap[M:]).rolling(20).median().abs().max() <= MARGIN


def fund_years(prices, method):
    """Count the shifts found, and the alarms in quiet years without a shift."""
    y, x, tuned = fund_windows(prices)
    quiet, shifted = np.array(list(map(is_quiet, y, x))), y.copy()
    shifted[:, SHIFT_ROW:] += 0.003 * (-1) ** np.arange(len(y))[:, None]
    options = {"method": method, "calibration": BOTH, "margin": MARGIN}
    rows = run(shifted, x, **options)["alarm_time"].to_numpy()
    alarmed = run(y, x, **options)["alarmed"].to_numpy()
    counts = {
        "windows": np.ones_like(alarmed),
        "found within 20 rows": (rows >= SHIFT_ROW) & (rows <= SHIFT_ROW + 20),
        "found by the horizon": rows >= SHIFT_ROW,
        "quiet years": quiet | np.zeros_like(alarmed),
        "their alarms": alarmed & quiet,
    }
    parts = {"tuned on": tuned, "held out": ~tuned, "all": tuned | ~tuned}
    table = {
        (part, name): {key: each[n, own].sum() for key, each in counts.items()}
        for part, own in parts.items()
        for n, name in enumerate(BOTH)
    }
    return pd.DataFrame(table).T


def incidents(count, seed):
    """Return the power against a shift of five deviations, after an incident."""
    table = {}
    for rho in (0.6, 0.9):
        rng = np.random.default_rng([seed, round(10 * rho)])
        x = rng.normal(0, 4, (count, M + 2 * HORIZON)).cumsum(axis=1)
        e = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=x.shape))
        first, row = rng.integers(M + 10, M + 180, (count, 1)), np.arange(x.shape[1])
        y = x + e + 5 * (row >= M + HORIZON + 100)
        for rows, size in [(0, 0), *((n, s) for s in (16, 8, 5) for n in (5, 15, 60))]:
            hit = y - size * ((first <= row) & (row < first + rows))
            # The incident is on the side that is not watched, so a renewal takes it in.
            policy = {"horizon": HORIZON, "renew": M, "direction": "above", "margin": 2}
            first_time = run(hit[:, HORIZON:], x[:, HORIZON:], calibration=BOTH)
            renewed = run(hit, x, calibration=BOTH, **policy)
            reached = ~(renewed["alarm_time"] < M + HORIZON)
            found = renewed["alarmed"].where(reached).mean("window")
            table[rho, rows, size] = [*first_time["alarmed"].mean("window"), *found]
    columns = pd.MultiIndex.from_product([["first", "renewal"], BOTH])
    table = pd.DataFrame(table, columns, dtype=float).T
    return table.rename_axis(["rho", "rows", "deviations"])


def added_size(y, x, m):
    """Return the share of samples in which "auto" chooses, and the alarms it adds."""
    chose = (
        run(y, x, m, method="randomised", calibration="auto")["choices"] != ""
    ).data
    found = dict.fromkeys(METHODS, 0.0)
    if chose.any():  # in the others nothing differs
        ds = run(y[chose], x[chose], m, method=METHODS, calibration=BOTH)
        given, auto = ds["alarmed"].sum("window").transpose("calibration", ...).data
        found = dict(zip(METHODS, (auto - given) / len(y), strict=True))
    return {"chooses": chose.mean()} | found


def columns(frames):
    """Return y and x of some frames, as (window, row)."""
    return np.moveaxis([each[["y", "x"]].to_numpy() for each in frames], 2, 0)


def stable_shocks(rates, rho, case, count, seed):
    """Return y and x of `real_data.real_shocks`, as (window, row)."""
    df = real_data.real_shocks(rates, rho, case, count, seed)
    return columns(window for _, window in df.groupby("window"))


def slow_and_noisy(count, seed):
    """Return y and x whose gap has no trend, but wanders slowly under white noise."""
    rng, shape = np.random.default_rng(seed), (count, M + HORIZON)
    x = rng.normal(0, 0.015, shape).cumsum(axis=1)
    shocks = rng.normal(0, 0.003, (count, 2 * M + HORIZON))
    slow = lfilter([1], [1, -0.995], shocks)[:, M:]
    return x + slow + rng.normal(0, 0.01, shape), x


def size(rates, count, seed):
    """Return what "auto" adds to the false alarms, by design."""
    table = {
        f"{case}, rho = {rho}": added_size(
            *stable_shocks(rates, rho, case, count, seed), M
        )
        for rho, case in real_data.CELLS[:5]
    }
    table["rho = 0.995 under noise"] = added_size(*slow_and_noisy(count, seed), M)
    grid = [
        added_size(*columns(each.sample(seed + n) for n in range(count)), each.m)
        for each in pm.simulate.paper_grid()
        if each.alternative == "none" and each.m >= 50
    ]
    table["the paper's grid, at the worst"] = pd.DataFrame(grid).max()
    return pd.DataFrame(table).T


def exclude(count, seed):
    """Return the false alarms when some clean rows of 200 are set aside."""
    ranges = {"none": None, "30": (90, 119), "last 30": (170, 199), "100": (60, 159)}
    table = {}
    for rho in (0.5, 0.9):
        design = pm.simulate.Design(400, 200, rho_e=rho, rho_xe=0.5)
        y, x = columns(design.sample(seed + n) for n in range(count))
        for name, rows in ranges.items():
            ds = run(y, x, 200, method=METHODS, exclude=rows)
            table[rho, name] = ds["alarmed"].mean("window").to_series()
    return pd.DataFrame(table).T.rename_axis(["rho", "rows excluded"])


def check(prices, rates, count, seed):
    """Return the share of samples in which `check` finds cointegration."""
    y, x, tuned = fund_windows(prices)
    rng = np.random.default_rng(seed)
    levels, changes = map(
        np.array, zip(*real_data.windows(rates, rng, count, M), strict=True)
    )
    samples = {
        "funds, tuned on": (y[tuned], x[tuned]),
        "funds, held out": (y[~tuned], x[~tuned]),
        "all funds": (y, x),
        "unrelated, real shocks": (changes.cumsum(axis=1), levels),
        "unrelated, Gaussian": rng.normal(size=(2, count, M)).cumsum(axis=2),
    }
    shares = {}
    for name, (y, x) in samples.items():
        if len(y):
            found = pm.check(
                long_frame(y, x), "y", "x", M, by="window", calibration=BOTH
            )
            shares[name] = (
                (found["engle_granger_p"] <= 0.05).groupby("calibration").mean()
            )
    return pd.DataFrame(shares).T[BOTH]


def main():
    """Run the parts that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+")
    parser.add_argument("--funds", default="funds.csv")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--tuning", action="store_true", help="the other currencies")
    parser.add_argument("--seed", type=int, default=20_000)
    arguments = parser.parse_args()
    draws = arguments.replications, arguments.seed
    names = real_data.TUNED_ON if arguments.tuning else real_data.HELD_OUT
    rates = real_data.log_rates()[names]

    def prices():
        return np.log(pm.read_table(arguments.funds))

    parts = {
        "funds": lambda: pd.concat({n: fund_years(prices(), n) for n in METHODS[:2]}),
        "incidents": lambda: incidents(*draws),
        "size": lambda: size(rates, *draws),
        "exclude": lambda: exclude(*draws),
        "check": lambda: check(prices(), rates, *draws),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    # Wagner-Wied refuses the odd x that looks stationary; it then counts as no alarm.
    warnings.simplefilter("ignore", pm.SkippedSeriesWarning)
    for part in arguments.parts:
        print(f"{part}\n{parts[part]().round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
