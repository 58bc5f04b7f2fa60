"""Monitor WTI against Brent from 2005, print the alarm and save the plot."""

import argparse

import pdmonitor as pm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", default="crude.png")
path = parser.parse_args().plot

ds = pm.datasets.crude().cointmon.monitor(y="WTI", x="Brent", start="2005-01")
run = ds.cointmon.summary().iloc[0]
print(f"Alarm at {run.alarm_time}; {run.alarm_probability:.0%} of seeds alarm.")
ds.cointmon.plot(fit=True).savefig(path, dpi=110)
print(f"Saved {path}")
