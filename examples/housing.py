"""The paper's US housing application: our alarm dates beside the published ones.

The data are a reconstruction, not the set of Anundsen (2015) that the paper uses.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd

import pdmonitor as pm

MODELS = {"Price-to-rent": ["r", "uc"], "Inverted demand": ["y", "h", "uc"]}
MONITORS = {
    "TW": {"gamma": 0.4},
    "TW, fixed residuals": {"gamma": 0.4, "estimator": "fixed"},
    "WW-IM": {"method": "wagner-wied"},
    "Calibrated": {"method": "calibrated"},
}
# Trapani and Whitehouse, arXiv:2003.12182, section 4.2.
PUBLISHED = {
    "Price-to-rent": {"TW": "2005Q3", "WW-IM": "2006Q4"},
    "Inverted demand": {"TW": "2004Q1", "WW-IM": "2004Q2"},
}

parser = argparse.ArgumentParser(description=__doc__)
source = parser.add_mutually_exclusive_group()
source.add_argument("csv", nargs="?", help="a table: quarter, ph, r, uc, y and h")
source.add_argument("--folder", help="FRED's CSV files, to use in place of a download")
parser.add_argument("--plot", default="housing.png")
arguments = parser.parse_args()

try:
    if arguments.csv:
        df = pm.read_table(arguments.csv)
    else:
        df = pm.datasets.us_housing(folder=arguments.folder)
except (pm.InputError, OSError) as error:
    parser.exit(2, f"{error}\n")

models = {name: x for name, x in MODELS.items() if set(x) <= set(df.columns)}
if len(models) < len(MODELS):
    print("Inverted demand needs the housing stock h: pass a CSV file that has it.")
figure, axes = plt.subplots(
    len(models), figsize=(8, 3 * len(models)), squeeze=False, layout="constrained"
)
rows = []
for (model, x), ax in zip(models.items(), axes[:, 0], strict=True):
    for number, (name, options) in enumerate(MONITORS.items()):
        ds = pm.monitor(df, "ph", x, "1996Q1", end="2010Q4", trend="ct", **options)
        run = ds.cointmon.summary().iloc[0]
        ours, theirs = run.median_alarm_time, PUBLISHED[model].get(name)
        date = "none" if pd.isna(ours) else str(ours)
        rows.append((model, name, theirs or "", date, run.alarm_probability))
        if name == "TW":
            ax.plot(ds["time"], ds["residual"], color="black", linewidth=1.2)
            start = ds["monitoring_start"].to_numpy()
            ax.axvspan(ds["time"][0].to_numpy(), start, color="0.92", linewidth=0)
        if theirs:
            for label, at, style in (("published", theirs, ":"), ("here", ours, "-")):
                ax.axvline(
                    pd.Period(at, "Q").start_time if pd.notna(at) else float("nan"),
                    color=f"C{number}",
                    linestyle=style,
                    label=f"{name}, {label}: {at if pd.notna(at) else 'no alarm'}",
                )
    ax.axhline(0, color="0.5", linewidth=0.5)
    ax.margins(x=0)
    ax.set_title(f"{model}: recursively detrended residuals", loc="left")
    ax.legend(frameon=False, fontsize="small", loc="upper left")

columns = ["model", "monitor", "published", "median date here", "alarm probability"]
print(pd.DataFrame(rows, columns=columns).to_string(index=False))
figure.savefig(arguments.plot, dpi=110)
print(f"Saved {arguments.plot}")
