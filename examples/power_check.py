"""Check power() and detectable_shift against the truth.

power() sees only a calibration sample. Its figures, averaged over samples from a known
design, are set beside a direct Monte Carlo of that design with the same breaks. Each
sample's detectable_shift is set beside the shift at which its power reaches 80%.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd

import pdmonitor as pm
from pdmonitor.simulate import Design

METHODS = ["randomised", "wagner-wied", "calibrated", "band", "z-score"]
DESIGNS = [
    Design(200, 100),
    Design(200, 100, rho_e=0.5, rho_xe=0.5, rho_x=0.5),
    Design(400, 200, rho_e=0.8),
]
SIZES = [1, 3]
SHIFTS = np.geomspace(0.3, 30, 17)


def samples(design, seeds):
    """Return a long frame of replications."""
    return pd.concat({seed: design.sample(seed) for seed in seeds}, names=["sample"])


def breaks(design, df):
    """Yield each kind and size of break, with y as it would then have been."""
    y, x = df[["y", "x"]].to_numpy().T.reshape(2, -1, design.T)
    m, first = design.m, (design.m + design.T) // 2
    after, e = np.arange(design.T) >= first, y - x
    spread = (x - x[:, :m].mean(axis=1)[:, None]) / x[:, :m].std(axis=1)[:, None]
    slope = (spread * y)[:, :m].mean(axis=1)[:, None]
    scale = (y - slope * spread)[:, :m].std(axis=1)[:, None]
    walk = (after * (e - design.rho_e * np.roll(e, 1, axis=1))).cumsum(axis=1)
    yield ("none", 0), y
    for size in SIZES:
        yield ("shift", size), y + after * size * scale
        yield ("slope", size), y + after * size * scale * spread
        lost = x + e[:, first - 1, None] + size * walk
        yield ("lost cointegration", size), np.where(after, lost, y)


def direct(design, seeds):
    """Return the share of the design's own samples that alarm."""
    df, found = samples(design, seeds), {}
    options = {"method": METHODS, "draws": 0, "keep": "summary", "progress": False}
    for case, y in breaks(design, df):
        broken = df.assign(y=y.ravel())
        ds = pm.backtest(broken, "y", "x", design.m + 1, by="sample", **options)
        found[case] = ds["alarmed"].mean("sample").to_series()
    return pd.DataFrame(found).T.rename_axis(["kind", "size"])


def predicted(design, seeds, **options):
    """Return the result of power() on each calibration sample."""
    options |= {"by": "sample", "horizon": design.T - design.m, "progress": False}
    options["method"] = METHODS
    return pm.power(samples(design, seeds), "y", "x", design.m + 1, **options)


def gaps(design, seed, count):
    """Return power()'s mean figures less the direct ones."""
    ds = predicted(design, range(seed, seed + count), sizes=SIZES, replications=50)
    ours = ds["power"].mean("sample").to_series().unstack("method")
    ours.loc[("none", 0), :] = ds["false_alarm_rate"].mean("sample").to_series()
    return ours - direct(design, range(seed, seed + count))


def shift_ratios(design, seed, count):
    """Return each sample's detectable_shift over its simulated value, by method."""
    seeds = range(seed, seed + count)
    ds = predicted(design, seeds, sizes=SHIFTS, replications=200)
    curves = ds["power"].sel(kind="shift").to_series().unstack("size")
    simulated = curves.apply(
        lambda curve: np.exp(np.interp(0.8, curve.cummax(), np.log(SHIFTS))), axis=1
    )
    simulated *= ds["residual_scale"].to_series()
    options = {"by": "sample", "method": METHODS, "draws": 0}
    run = pm.backtest(samples(design, seeds), "y", "x", design.m + 1, **options)
    return (run.cointmon.summary()["detectable_shift"] / simulated).unstack("method")


def found_at_multiples(design, seed, count):
    """Return the share of samples that alarm on multiples of their detectable_shift."""
    df = samples(design, range(seed, seed + count))
    call = {"y": "y", "x": "x", "start": design.m + 1, "by": "sample"}
    call |= {"method": "calibrated", "keep": "summary", "progress": False}
    shifts = pm.backtest(df, **call).cointmon.summary()["detectable_shift"]
    sample, row = (df.index.get_level_values(n) for n in range(2))
    step = shifts[sample].to_numpy() * (row > (design.m + design.T) / 2)
    runs = {k: pm.backtest(df.assign(y=df["y"] + k * step), **call) for k in (1, 2)}
    return {k: ds["alarmed"].mean().item() for k, ds in runs.items()}


def main():
    """Print both comparisons for each design."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2027)
    arguments = parser.parse_args()
    # Wagner-Wied takes about one walk in 1,000 for stationary, and refuses it.
    warnings.simplefilter("ignore", pm.SkippedSeriesWarning)
    for design in DESIGNS:
        print(f"\nm = {design.m}, rho_e = {design.rho_e}: power() less the truth")
        print(gaps(design, arguments.seed, arguments.samples).round(3).to_string())
        ratios = shift_ratios(design, arguments.seed, -(-arguments.samples // 25))
        within = ((ratios - 1).abs() <= 0.25).mean()
        table = pd.DataFrame({"median": ratios.median(), "within 25%": within})
        print(f"detectable_shift over the simulated value\n{table.round(2).T}")
    print("\nCalibrated, m = 80: power at multiples of detectable_shift")
    for rho, drift in itertools.product((0.5, 0.9), (0, 0.4)):
        design = Design(140, 80, rho_e=rho, drift=drift)
        found = found_at_multiples(design, arguments.seed, arguments.samples)
        print(f"rho_e = {rho}, drift = {drift}: {found}")


if __name__ == "__main__":
    main()
