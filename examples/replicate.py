"""Recompute all 2,520 figures of the paper's five tables, under two readings.

paper_tables.csv holds the published figures of Trapani and Whitehouse, "Sequential
monitoring for cointegrating regressions" (arXiv:2003.12182).
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import pdmonitor as pm

ETAS = (0.0, 0.45, 0.49, 0.5)
# For each reading: changes to the designs, and changes to the paper's monitor.
READINGS = {
    "as written": ({}, {}),
    "second reading": (
        {"step_variance": 2},
        {
            "variance": pm.KernelVariance(bandwidth="rounded"),
            "randomiser": pm.GaussHermiteRandomiser(u_scale=math.sqrt(2)),
        },
    ),
}
TABLES = {
    ("none", "rejection_rate"): "Size",
    ("slope", "rejection_rate"): "Slope power",
    ("slope", "delay"): "Slope delay",
    ("spurious", "rejection_rate"): "Spurious power",
    ("spurious", "delay"): "Spurious delay",
}
DESIGN = ["alternative", "T", "m", "delta_beta", "rho_e", "rho_xe", "rho_x"]


def recompute(reading, replications, executor):
    """Return the published table with our figures in the column "ours"."""
    changes, components = READINGS[reading]
    monitors = {str(eta): {"eta": eta, **components} for eta in ETAS}
    monitors["nan"] = {"method": "wagner-wied"}  # its rows have no eta
    ds = pm.simulate.study(
        pm.simulate.paper_grid(**changes),
        monitors,
        replications=replications,
        executor=executor,
    )
    ours = ds[["rejection_rate", "delay"]].to_dataframe().reset_index()
    ours["eta"] = ours["monitor"].map(float)
    ours = ours.melt([*DESIGN, "eta"], ["rejection_rate", "delay"], "measure", "ours")
    published = pd.read_csv(Path(__file__).with_name("paper_tables.csv"))
    both = published.merge(ours, on=[*DESIGN, "eta", "measure"], validate="1:1")
    names = [TABLES[key] for key in zip(both.alternative, both.measure, strict=True)]
    return both.assign(table=names, reading=reading)


def plot(figures):
    """Draw ours against published, a row for each reading."""
    figure, axes = plt.subplots(2, 5, figsize=(13, 5.6), layout="constrained")
    for row, reading in zip(axes, READINGS, strict=True):
        for ax, table in zip(row, TABLES.values(), strict=True):
            whole = figures[figures.table == table]
            for procedure, part in whole[whole.reading == reading].groupby("procedure"):
                ax.scatter(part.value, part.ours, s=7, alpha=0.6, lw=0, label=procedure)
            limits = 0, 1.04 * max(whole.value.max(), whole.ours.max())
            ax.axline((0, 0), slope=1, color="0.3", linewidth=0.7)
            ax.set(title=table, xlim=limits, ylim=limits, aspect="equal")
        row[0].set_ylabel(f"Ours, {reading}")
    axes[0, 0].legend(frameon=False, markerscale=2)
    figure.supxlabel("Published", size="medium")
    return figure


def main():
    """Print the agreement table by table, and save the plot."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--plot", default="replication.png")
    parser.add_argument("--csv", help="where to write every figure")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        figures = pd.concat(
            [recompute(name, arguments.replications, pool) for name in READINGS]
        )
    figures["gap"] = (figures.ours - figures.value).abs()
    print(f"Mean absolute difference over {len(figures) // 2:,} published figures")
    gaps = figures.pivot_table("gap", ["procedure", "reading"], "table")
    print(gaps[list(TABLES.values())].round(3).to_string())
    plot(figures).savefig(arguments.plot, dpi=100)
    if arguments.csv:
        figures.to_csv(arguments.csv, index=False)


if __name__ == "__main__":
    main()
