"""Size and power with regressors that do not wander, and with seasonal effects.

The relation has 100 calibration rows and 100 more, AR(0.5) errors, and a shift of
three standard deviations from halfway. Every row of the table has the same draws.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import pdmonitor as pm
from pdmonitor.simulate import Design

DESIGN = Design(200, 100, rho_e=0.5)
MODELS = {
    "none": {"x": ["x"]},
    "three quarterly dummies": {"x": ["x", "q1", "q2", "q3"]},
    "seasonal=4": {"x": ["x"], "seasonal": 4},
    "seasonal=12": {"x": ["x"], "seasonal": 12},
    "a step": {"x": ["x", "step"]},
    "an impulse": {"x": ["x", "impulse"]},
    "an AR(0.5)": {"x": ["x", "calm"]},
    "an AR(0.9)": {"x": ["x", "slow"]},
}


def sample(seed):
    """Return a stable relation, beside columns that play no part in it."""
    df = DESIGN.sample(seed)
    i, noise = df.index, np.random.default_rng(seed).standard_normal(DESIGN.T)
    dummies = {f"q{n}": i % 4 == n for n in (1, 2, 3)}
    dummies |= {"step": i > 40, "impulse": i == 40}
    calm, slow = (lfilter([1], [1, -rho], noise) for rho in (0.5, 0.9))
    return df.assign(**dummies, calm=calm, slow=slow).astype(float)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--replications", type=int, default=1000)
parser.add_argument("--seed", type=int, default=2027)
parser.add_argument("--method", default="calibrated")
arguments = parser.parse_args()

seeds = range(arguments.seed, arguments.seed + arguments.replications)
stable = pd.concat({seed: sample(seed) for seed in seeds}, names=["sample"])
shift = 3 * (stable.index.get_level_values("observation") > 150)
options = {"start": 101, "by": "sample", "method": arguments.method, "draws": 0}
table = {
    measure: {
        name: float(pm.backtest(df, "y", **model, **options)["alarmed"].mean())
        for name, model in MODELS.items()
    }
    for measure, df in {
        "size": stable,
        "power": stable.assign(y=stable.y + shift),
    }.items()
}
print(pd.DataFrame(table).round(3).to_string())
