"""The files that the command writes for --out and --plot."""

import argparse
import functools
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.display import with_labels
from pdmonitor._base.errors import InputError, OtherFrameError, listing
from pdmonitor._base.files import check_writable, replacing
from pdmonitor._base.preparation import Preparation
from pdmonitor._base.text import label_text
from pdmonitor._base.workbook import write_workbook
from pdmonitor._cli.data.files import parse_input
from pdmonitor._cli.flags import OUT_ENDINGS, PLOT_ENDINGS, flag_of

# The flags that shape a report, each with the kinds of --out that it applies to.
_REPORT_FLAGS = {
    "title": (".html", ".xlsx"),
    "comment": (".html", ".xlsx"),
    "no_paths": (".xlsx",),
}
_PLOT_OPTIONS = ("since", "residual")
_PLOT_DPI = 120
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
# The netCDF format's rule for the names of variables and dimensions.
_NETCDF_NAME = re.compile(
    r"(?:[A-Za-z0-9_]|[^\x00-\x7f])"  # first a letter, a digit, _ or anything not ASCII
    r"[^\x00-\x1f\x7f/]*"  # then no control character and no slash
    r"(?<! )"  # and no space at the end
)
_SMALLEST_TRIAL_WRITE = 2**20  # bytes


def _ending(name: str | None) -> str:
    """Return the ending of a file's name in lower case, or "" if there is no name."""
    return Path(name or "").suffix.lower()


def check_flags(arguments: argparse.Namespace) -> None:
    """Refuse a flag for a report that is not being written."""
    for name, endings in _REPORT_FLAGS.items():
        if getattr(arguments, name, None) and _ending(arguments.out) not in endings:
            files = " or ".join(f"FILE{ending}" for ending in endings)
            raise InputError(f"{flag_of(name)} needs --out {files}.")


def check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse an output file that is of the wrong kind, unwritable or also an input."""
    inputs = [parse_input(text).path for text in getattr(arguments, "files", [])]
    inputs.append(getattr(arguments, "state", ""))
    input_paths = {Path(name).expanduser().resolve() for name in inputs if name}
    allowed = {"out": OUT_ENDINGS.get(arguments.command, ()), "plot": PLOT_ENDINGS}
    for flag, endings in allowed.items():
        name = getattr(arguments, flag, None)
        if name is None:
            continue
        if _ending(name) not in endings:
            raise InputError(f"--{flag} {name} must end in {' or '.join(endings)}.")
        if check_writable(name) in input_paths:
            raise InputError(f"--{flag} {name} would overwrite an input. Rename it.")


def save(
    ds: xr.Dataset,
    arguments: argparse.Namespace,
    df: pd.DataFrame,
    status: pd.DataFrame | None = None,
) -> None:
    """Write the result of monitoring a frame, and its plot, if they were asked for."""
    ending = _ending(arguments.out)
    if ending == ".nc":
        with replacing(arguments.out) as scratch:
            _write_netcdf(ds, scratch, arguments.out)
    elif ending and arguments.command == "power":
        save_table(ds.cointmon.summary(), arguments)
    elif ending == ".csv":
        save_table(ds.cointmon.paths(), arguments)
    elif ending:
        _write_report(ds, arguments, df, status)
    save_plot(ds, arguments)


def save_table(table: pd.DataFrame, arguments: argparse.Namespace) -> None:
    """Write a table as CSV or xlsx, if that was asked for."""
    if not arguments.out:
        return
    if arguments.out.lower().endswith(".xlsx"):
        write_workbook(arguments.out, {arguments.command: table})
    else:
        with replacing(arguments.out) as scratch:
            _write_csv(table, scratch)


def save_plot(ds: xr.Dataset, arguments: argparse.Namespace, **options: Any) -> None:
    """Write the plot, if it was asked for."""
    if not arguments.plot:
        return
    import matplotlib

    matplotlib.use("Agg")  # which needs no display
    for name in _PLOT_OPTIONS:
        if name in arguments:
            options[name] = getattr(arguments, name)
    figure = ds.cointmon.plot(fit=True, **options)
    # The scratch file has another ending, from which matplotlib could not tell this.
    file_format = Path(arguments.plot).suffix.removeprefix(".")
    with replacing(arguments.plot) as scratch:
        figure.savefig(scratch, format=file_format, dpi=_PLOT_DPI)


def _write_report(
    ds: xr.Dataset,
    arguments: argparse.Namespace,
    df: pd.DataFrame,
    status: pd.DataFrame | None,
) -> None:
    """Write the report as a web page or as a workbook."""
    logarithms = listing(Preparation.of(df).logarithms)
    accessor = ds.assign_attrs(command=arguments.line, logarithms=logarithms).cointmon
    if _ending(arguments.out) == ".xlsx":
        write = functools.partial(accessor.to_excel, paths=not arguments.no_paths)
    else:
        write = accessor.to_html
    options = {"status": status, "title": arguments.title, "comment": arguments.comment}
    try:
        write(arguments.out, df, **options)
    except OtherFrameError:
        # The file that `watch` read may hold only the latest rows, or revised ones.
        write(arguments.out, **options)


def _write_netcdf(ds: xr.Dataset, path: Path, name: str) -> None:
    """Write a Dataset to ``path``. An error calls the file by ``name``."""
    try:
        ds.to_netcdf(path, engine="netcdf4")
    except (ValueError, RuntimeError, OSError) as error:
        # xarray refuses some names with a ValueError. netCDF refuses others with the
        # same type of error that it raises for a full disk.
        if isinstance(error, ValueError) or not _has_netcdf_names(ds):
            raise InputError(
                f"Cannot write {name} as netCDF ({error}). Rename the column that --by "
                "names, or write a .csv file."
            ) from error
        # netCDF hides the system's reason. A plain write of the same size raises it.
        with path.open("ab") as file:
            file.write(bytes(max(_SMALLEST_TRIAL_WRITE, ds.nbytes)))
        raise InputError(f"Cannot write {name}: netCDF failed ({error}).") from error


def _has_netcdf_names(ds: xr.Dataset) -> bool:
    """Return whether netCDF allows the characters in every name of a Dataset."""
    return all(_NETCDF_NAME.fullmatch(str(name)) for name in [*ds.dims, *ds.variables])


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with its labels and dates as text that no spreadsheet will run."""
    table = with_labels(table).copy(deep=False)
    for name, column in table.items():
        if column.dtype.kind not in "fiub":
            # Labels repeat on many rows, so each distinct one is converted only once.
            codes, distinct = column.factorize()
            texts = [_without_formula(label_text(label)) for label in distinct]
            texts.append("")  # for a missing cell, whose code is -1
            table[name] = np.array(texts, dtype=object)[codes]
    table.rename(columns=_without_formula).to_csv(path, index=False, encoding="utf-8")


def _without_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
