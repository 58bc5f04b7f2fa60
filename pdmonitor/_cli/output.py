"""What the command prints and writes."""

import argparse
import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pdmonitor._errors import InputError
from pdmonitor._files import check_writable, replacing
from pdmonitor._frames.calendar import label_text
from pdmonitor._report import summary
from pdmonitor._report.view import View

_ENDINGS = {"out": (".nc", ".csv"), "plot": (".png", ".svg", ".pdf")}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_SHOWN = {
    "status": "status",
    "alarm_time": "alarm",
    "n_alarms": "alarms",
    "alarm_probability": "probability",
    "median_alarm_time": "median date",
    "p_value": "p-value",
    "m": "m",
    "autocorrelation": "autocorr.",
}


def check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse a bad output file before any work is done."""
    inputs = [*getattr(arguments, "files", []), getattr(arguments, "state", None)]
    taken = {Path(name).expanduser().resolve() for name in inputs if name}
    for flag, endings in _ENDINGS.items():
        if (name := getattr(arguments, flag)) is not None:
            if Path(name).suffix.lower() not in endings:
                raise InputError(f"--{flag} {name} must end in {' or '.join(endings)}.")
            if check_writable(name) in taken:
                raise InputError(
                    f"--{flag} {name} would overwrite an input. Rename it."
                )


def save(ds: xr.Dataset, arguments: argparse.Namespace) -> None:
    """Write the result and the plot, if they were asked for."""
    if arguments.out:
        with replacing(arguments.out) as scratch:
            if arguments.out.lower().endswith(".nc"):
                _write_netcdf(ds, scratch)
            else:
                _paths_table(ds).to_csv(scratch, index=False, encoding="utf-8")
    if arguments.plot:
        import matplotlib

        matplotlib.use("Agg")
        figure = ds.cointmon.plot()
        with replacing(arguments.plot) as scratch:
            figure.savefig(scratch, format=Path(arguments.plot).suffix[1:], dpi=120)


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    try:
        ds.to_netcdf(path, engine="netcdf4")
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The result cannot be written as netCDF ({error}). Rename the column "
            "that --by names, or write a .csv file."
        ) from error


def _paths_table(ds: xr.Dataset) -> pd.DataFrame:
    view = View(ds)
    paths = [name for name in ds.data_vars if "time" in ds[name].dims]
    labels = view.calendar.labels_from(ds["time"].to_numpy())
    texts = {
        dim: [_as_text(label) for label in ds[dim].to_numpy().tolist()]
        for dim in view.dims
    }
    dates = labels if view.calendar.kind == "integer" else list(map(label_text, labels))
    safe = (
        ds[paths].reset_coords(drop=True).assign_coords(texts | {"time": list(dates)})
    )
    table = safe.to_dataframe([*view.dims, "time"]).reset_index()
    return table.rename(columns=_as_text)


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows as JSON values, with the user's dates as text."""

    def plain(cell: Any) -> Any:
        if pd.isna(cell) or cell in (float("inf"), float("-inf")):
            return None
        return label_text(cell) if isinstance(cell, pd.Period | pd.Timestamp) else cell

    if table.index.names != [None]:
        table = table.reset_index(allow_duplicates=True)
    rows = table.astype(object).to_dict("records")
    return [{str(name): plain(cell) for name, cell in row.items()} for row in rows]


def report(
    ds: xr.Dataset,
    arguments: argparse.Namespace,
    facts: dict[str, Any],
    lines: list[str],
) -> None:
    """Print the summary with further ``facts`` as JSON, or after ``lines`` as text."""
    table = summary.summary(ds)
    if arguments.json:
        document = {"runs": records(table), "alarms": records(summary.alarms(ds))}
        print(json.dumps(document | facts, indent=2, allow_nan=False))
        return
    view = View(ds)
    first, last = table["monitoring_start"].min(), table["monitoring_end"].max()
    span = "nothing monitored yet"
    if not pd.isna(first):
        span = f"monitored {label_text(first)} to {label_text(last)}"
    lines = [*lines, f"{view.relation()}; {span}"]
    if all(method != "randomised" for method in view.setting("method")) and set(
        table.get("alarm_probability", pd.Series()).dropna()
    ) <= {0, 1}:
        table = table.drop(
            columns=["alarm_probability", "median_alarm_time"], errors="ignore"
        )
    lines += _many_runs(view, table) if view.dims else _one_run(records(table)[0])
    lines += [f"Saved {name}" for name in (arguments.out, arguments.plot) if name]
    for line in lines:
        print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line))


def _one_run(run: dict[str, Any]) -> list[str]:
    alarm = run["alarm_time"]
    lines = ["No alarm." if alarm is None else f"ALARM at {alarm}."]
    if run.get("n_alarms", 0) > 1:
        lines.append(f"  alarms in all      {run['n_alarms']}")
    if run.get("alarm_probability") is not None:
        median = run["median_alarm_time"]
        lines.append(
            f"  alarm probability  {run['alarm_probability']:.0%}"
            + (f", median date over seeds {median}" if median is not None else "")
        )
    if run.get("p_value") is not None:
        lines.append(f"  p-value            {run['p_value']:.3g}")
    slopes = [f"{k[5:]} {v:.4g}" for k, v in run.items() if k.startswith("beta_")]
    if slopes:
        lines.append(f"  slopes             {', '.join(slopes)}")
    lines.append(
        f"  calibration        {run['m']} rows, "
        f"residual autocorrelation {run['autocorrelation']:.2f}"
    )
    if run["n_trimmed"] or run["n_dropped"]:
        lines.append(
            f"  incomplete rows    {run['n_trimmed']} trimmed at the ends, "
            f"{run['n_dropped']} dropped inside"
        )
    return lines + [run["note"]] * bool(run["note"])


def _many_runs(view: View, table: pd.DataFrame) -> list[str]:
    if view.panel:
        table = table.sort_values("alarm_time", kind="stable")
    shown = pd.DataFrame(
        {
            heading: [_cell(name, each) for each in table[name].astype(object)]
            for name, heading in _SHOWN.items()
            if name in table
        },
        table.index,
    )
    doubts = {
        "*": ("depends on the seed", "The verdict or its date depends on the seed."),
        "!": ("Persistent", "Persistent residuals: false alarms may exceed alpha."),
    }
    shown[""] = [
        "".join(mark for mark, (words, _) in doubts.items() if words in note)
        for note in table["note"]
    ]
    text = shown.reset_index(allow_duplicates=True).to_string(index=False)
    lines = [line.rstrip() for line in text.split("\n")]
    lines += [f"{m} {why}" for m, (_, why) in doubts.items() if m in "".join(shown[""])]
    if view.panel:
        whole = (
            table.groupby(level=view.sweep_dims) if view.sweep_dims else [((), table)]
        )
        for labels, runs in whole:
            point = ", ".join(
                map(str, labels if isinstance(labels, tuple) else [labels])
            )
            lines.append(
                f"{point}: "
                * bool(point)
                + f"{(runs['status'] == 'alarm').sum()} of {len(runs)} series alarm; "
                f"about {runs['expected_false_alarms'].iloc[0]:.2g} would by chance."
            )
    return lines


def _cell(name: str, value: Any) -> str:
    if pd.isna(value):
        return "-"
    formats = {"alarm_probability": ".0%", "p_value": ".3f", "autocorrelation": ".2f"}
    return format(value, formats[name]) if name in formats else label_text(value)
