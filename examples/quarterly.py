"""The band beside the calibrated method and the z-score rule, on 80 quarters.

The regressor is a random walk, without a drift or with one like that of income. The gap
is an AR(1), with Gaussian shocks or with the real shocks of real_data.py. Each run
calibrates on 80 rows and monitors 60, and a break begins at step 21.
"""

import argparse
import itertools

import numpy as np
import pandas as pd
import real_data
from scipy.signal import lfilter

METHODS = ["band", "calibrated", "z-score"]
BURN_IN, M, HORIZON, BREAK_ROW = 100, 80, 60, 100
IN_TIME = 8  # rows


def samples(shocks, rho, drift, rng):
    """Yield each case's name, and its y and x as (window, row)."""
    count = len(shocks)
    x = rng.normal(drift, 1, (count, M + HORIZON)).cumsum(axis=1)
    gap = lfilter([1], [1, -rho], shocks)[:, BURN_IN:]
    is_after = np.arange(M + HORIZON) >= BREAK_ROW
    scale = gap[:, :M].std(axis=1, keepdims=True)
    walk = gap[:, [BREAK_ROW - 1]] + (shocks[:, BURN_IN:] * is_after).cumsum(axis=1)
    yield "stable", x + gap, x
    yield "shift of 2", x + gap + 2 * scale * is_after, x
    yield "shift of 4", x + gap + 4 * scale * is_after, x
    yield "walk", x + np.where(is_after, walk, gap), x


def shares(shocks, rho, drift, rng):
    """Return the false alarms and the breaks found, by method."""
    found = {}
    for case, y, x in samples(shocks, rho, drift, rng):
        index = pd.MultiIndex.from_product(map(range, y.shape), names=["window", "row"])
        df = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)
        alarms = real_data.run_windows(df, M, method=METHODS)["alarm_time"]
        first_counted = M if case == "stable" else BREAK_ROW
        found[case] = (alarms >= first_counted).mean("window").to_series()
        if case == "shift of 4":
            is_prompt = (alarms >= BREAK_ROW) & (alarms <= BREAK_ROW + IN_TIME)
            found["the same, in time"] = is_prompt.mean("window").to_series()
    return pd.DataFrame(found)


def main():
    """Print the shares for each design."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2027)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    shape = arguments.replications, BURN_IN + M + HORIZON
    rates = real_data.log_rates()[real_data.HELD_OUT]
    real = np.array([changes for _, changes in real_data.windows(rates, rng, *shape)])
    designs = {
        "Gaussian": (rng.normal(size=shape), 0.0),
        "Gaussian, x drifts": (rng.normal(size=shape), 0.5),
        "real shocks": (real / real.std(), 0.0),
    }
    table = {}
    for name, rho in itertools.product(designs, (0.5, 0.8, 0.9)):
        shocks, drift = designs[name]
        table[name, rho] = shares(shocks, rho, drift, rng)
    print(pd.concat(table, names=["design", "rho"]).round(3).to_string())


if __name__ == "__main__":
    main()
