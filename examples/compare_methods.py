"""Size, power and delay of the three methods, on the same draws.

"paper" runs the paper's grid. "robustness" measures size on other designs. "page"
compares the calibrated monitor's statistic with the other two that suit it, and "kpss"
the randomised monitor's two statistics.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import pandas as pd

from pdmonitor.simulate import grid, paper_grid, study

METHODS = {
    name: {"method": name} for name in ("randomised", "wagner-wied", "calibrated")
}
SIZES = [(100, 50), (200, 50), (200, 100), (400, 100), (400, 200)]
OTHER_DESIGNS = {
    "t(5) errors": {"errors": "t", "rho_e": [0, 0.5]},
    "GARCH(0.1, 0.8) errors": {"errors": "garch", "rho_e": [0, 0.5]},
    "three regressors": {"regressors": 3, "rho_e": 0.5, "rho_xe": 0.5},
    "linear trend": {"trend_slope": 0.1, "rho_e": 0.5},
    "AR(2) errors (0.4, 0.3)": {"rho_e": 0.4, "rho_e2": 0.3},
    "MA(1) errors (0.5, -0.5)": {"ma": [0.5, -0.5]},
    "drifting regressor": {"drift": 0.5, "rho_e": 0.5},
    "volatility doubles": {"volatility": 2, "rho_e": 0.5},
    "volatility halves": {"volatility": 0.5, "rho_e": 0.5},
}


def as_table(ds):
    """Return one row for each design and monitor."""
    return ds[["rejection_rate", "delay_after_break"]].to_dataframe().reset_index()


def paper(path, **run):
    """Print the comparison on the paper's grid, and save its plot."""
    designs = [
        design
        for design in paper_grid()
        if design.alternative == "none" or design.m >= 50
    ]
    table = as_table(study(designs, METHODS, **run))
    null, breaks = (
        table[table.alternative == "none"],
        table[table.alternative != "none"],
    )
    mild, persistent = null[null.rho_e <= 0.5], null[null.rho_e > 0.5]
    easy, hard = breaks[breaks.rho_e <= 0.5], breaks[breaks.rho_e > 0.5]

    def rate(rows):
        return rows.groupby("monitor").rejection_rate

    power = easy.pivot(index="design", columns="monitor", values="rejection_rate")
    figures = {
        "Size, rho_e <= 0.5: mean": rate(mild).mean(),
        "Size, rho_e <= 0.5: worst": rate(mild).max(),
        "Size, rho_e = 0.9, m >= 100: worst": rate(persistent.query("m >= 100")).max(),
        "Size, rho_e = 0.9, m < 100: worst": rate(persistent.query("m < 100")).max(),
        "Miss rate, rho_e <= 0.5": 1 - rate(easy).mean(),
        "Largest power shortfall": power.rsub(power["randomised"], axis=0).max(),
        "Delay, rho_e <= 0.5": easy.groupby("monitor").delay_after_break.mean(),
        "Miss rate, rho_e = 0.9": 1 - rate(hard).mean(),
        "Delay, rho_e = 0.9": hard.groupby("monitor").delay_after_break.mean(),
    }
    print(pd.DataFrame(figures).T[list(METHODS)].round(3).to_string())
    print("\nWorst size by m at rho_e = 0.9")
    print(persistent.pivot_table("rejection_rate", "m", "monitor", aggfunc="max"))
    plot(null, breaks).savefig(path, dpi=100)


def plot(null, breaks):
    """Draw each measure against m, a row for mild errors and one for persistent."""
    figure, axes = plt.subplots(
        2, 3, figsize=(11, 6), sharey="col", layout="constrained"
    )
    measures = [
        ("False-alarm rate", null, "rejection_rate"),
        ("Power", breaks, "rejection_rate"),
        ("Delay, as a share of k*", breaks, "delay_after_break"),
    ]
    for row, errors in zip(axes, ("rho_e <= 0.5", "rho_e == 0.9"), strict=True):
        for ax, (title, rows, column) in zip(row, measures, strict=True):
            for name in METHODS:
                cells = rows[rows.monitor == name].query(errors).groupby("m")[column]
                ax.plot(cells.mean(), marker="o", label=name)
            ticks = sorted(set(rows.m))
            ax.set_xscale("log")
            ax.set_xticks(ticks, map(str, ticks))
            ax.minorticks_off()
            ax.set_title(f"{title}; {errors.replace('==', '=')}", loc="left", size=11)
            ax.spines[["top", "right"]].set_visible(False)
        row[0].axhline(0.05, color="0.3", linestyle="--", linewidth=1, label="alpha")
    for ax in axes[0]:
        ax.set_ylim(bottom=0)
    axes[0, 0].legend(frameon=False)
    figure.supxlabel("Calibration rows, m (each point is a mean over designs)", size=11)
    return figure


def robustness(**run):
    """Print the worst size over m >= 50 on designs outside the paper's grid."""
    worst = {}
    for name, parameters in OTHER_DESIGNS.items():
        designs = [each for T, m in SIZES for each in grid(T=T, m=m, **parameters)]
        trend = "ct" if "trend_slope" in parameters else "c"
        ds = study(designs, METHODS, trend=trend, **run)
        worst[name] = ds["rejection_rate"].max("design").to_series()
    print("Worst size over m >= 50")
    print(pd.DataFrame(worst).T.round(3).to_string())


def page(**run):
    """Print three statistics under the bootstrap boundary, at T = 200."""
    designs = [
        *grid(T=200, m=[50, 100], rho_e=0.5, alternative=["none", "slope", "spurious"]),
        *grid(T=200, m=[50, 100], errors="garch"),
    ]
    statistics = ["adaptive", "smoothed", "page"]
    ds = study(designs, method="calibrated", statistic=statistics, **run)
    measures = ["rejection_rate", "delay_after_break"]
    table = as_table(ds).pivot_table(
        measures, ["alternative", "errors"], "statistic_name"
    )
    print(table.round(3).to_string())


def kpss(**run):
    """Print the randomised monitor's two statistics on the paper's grid."""
    designs = [each for each in paper_grid() if each.m >= 50 and each.rho_e <= 0.5]
    table = as_table(study(designs, statistic=["squared-residuals", "kpss"], **run))
    rates = table.groupby(["alternative", "statistic_name"])
    figures = rates.agg(
        mean=("rejection_rate", "mean"),
        most=("rejection_rate", "max"),
        delay=("delay_after_break", "mean"),
    )
    print(figures.round(3).to_string())


PARTS = {"robustness": robustness, "page": page, "kpss": kpss}


def main():
    """Run the part that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["paper", *PARTS])
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", default="methods.png")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        run = {"replications": arguments.replications, "seed": arguments.seed}
        if arguments.part == "paper":
            paper(arguments.plot, executor=pool, **run)
        else:
            PARTS[arguments.part](executor=pool, **run)


if __name__ == "__main__":
    main()
