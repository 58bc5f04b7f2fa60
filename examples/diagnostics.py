"""Measure diagnose() and check() on simulated data."""

import argparse

import pandas as pd

import pdmonitor as pm
from pdmonitor.simulate import Design

M, LAST_STABLE = 100, 150
BREAKS = {"slope": "coefficients changed", "spurious": "cointegration lost"}


def samples(count, seed, **parameters):
    """Return a long frame of replications, half of them endogenous."""
    frames = {
        n: Design(**parameters, rho_xe=0.5 * (n % 2), rho_x=0.5 * (n // 2 % 2)).sample(
            seed * count + n
        )
        for n in range(count)
    }
    return pd.concat(frames, names=["replication"])


def measure_diagnose(count, seed, method):
    """Return the verdicts and onset errors among alarms that follow the break."""
    rows = {}
    for after, rho_e in [(50, 0), (50, 0.5), (50, 0.9), (15, 0.5)]:
        for alternative in BREAKS:
            df = samples(
                count,
                seed,
                T=LAST_STABLE + after,
                m=M,
                break_at=LAST_STABLE,
                alternative=alternative,
                rho_e=rho_e,
            )
            ds = pm.backtest(
                df, "y", "x", M + 1, by="replication", method=method, draws=0
            )
            table = ds.cointmon.diagnose(df)
            table = table[(table["alarm_time"] > LAST_STABLE).fillna(False)]
            truth = LAST_STABLE + 1
            covered = (table["onset_low"] <= truth) & (truth <= table["onset_high"])
            rows[after, rho_e, alternative] = {
                "alarms": len(table),
                **{
                    verdict: (table["verdict"] == verdict).mean()
                    for verdict in [*BREAKS.values(), "too early to tell"]
                },
                "onset error": (table["onset"] - truth).abs().mean(),
                "alarm lag": (table["alarm_time"] - truth).mean(),
                "coverage": covered.mean(),
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["rows after", "rho_e", "break"])


def measure_check(count, seed):
    """Return the rejection rates of the two tests on samples of M rows."""
    rows = {}
    for name, parameters in {
        "stable, rho_e = 0": {},
        "stable, rho_e = 0.5": {"rho_e": 0.5},
        "stable, rho_e = 0.9": {"rho_e": 0.9},
        "slope break midway": {
            "rho_e": 0.5,
            "alternative": "slope",
            "break_at": M // 2,
        },
    }.items():
        df = samples(count, seed, T=M, m=10, **parameters)
        table = pm.check(df, "y", "x", by="replication")
        rows[name] = (table[["engle_granger_p", "stability_p"]] <= 0.05).mean()
    return pd.DataFrame(rows).T


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--replications", type=int, default=1000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--method", default="calibrated")
arguments = parser.parse_args()
run = arguments.replications, arguments.seed
print(measure_diagnose(*run, arguments.method).round(2).to_string())
print("\nShare of samples in which each test rejects at 5%")
print(measure_check(*run).round(3).to_string())
