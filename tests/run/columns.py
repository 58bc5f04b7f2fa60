"""The columns of every table. As a script, it prints them as JSON."""

import contextlib
import io
import json
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import pdmonitor as pm
from pdmonitor._cli.main import main

CALLS = {
    "default": "",
    "sweep": "--eta 0 0.45 --draws 0",
    "margin": "--method calibrated --horizon 60 --margin 1",
    "episodes": "--method calibrated --horizon 20 --renew 60 --restart 30",
    "panel": "--by city --method calibrated --horizon 60",
    "pooled": "--by city --method wagner-wied --horizon 60 --beta pooled",
}


def columns(folder):
    design = pm.simulate.Design(140, 80, "slope", delta_beta=3)
    cities = {name: design.sample(n) for n, name in enumerate("abc")}
    panel = pd.concat(cities, names=["city"]).reset_index("city")
    found = {}
    for name, flags in CALLS.items():
        df = panel if "--by" in flags else cities["a"]
        df.to_csv(data := folder / "data.csv")
        line = f"--time observation --y y --x x --start 81 {flags}".split()
        for command in ("run", "diagnose", "check")[: 2 if "--renew" in flags else 3]:
            out = folder / "out.csv"
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert (
                    main([command, str(data), *line, "--json", "--out", str(out)]) == 0
                )
            found[f"{name} {command} csv"] = list(pd.read_csv(out, nrows=0))
            for key, rows in json.loads(printed.getvalue()).items():
                if isinstance(rows, list) and rows:
                    found[f"{name} {command} {key}"] = list(rows[0])
    live = pm.calibrate(panel[panel.index < 81], "y", "x", by="city", horizon=60)
    live.update(panel)
    live.acknowledge()
    for table in ("status", "alarms", "controls"):
        found[f"live {table}"] = list(getattr(live, table)())
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        lines = (
            f" {json.dumps(k)}: {json.dumps(v)}"
            for k, v in columns(Path(folder)).items()
        )
    print("{\n" + ",\n".join(lines) + "\n}")
