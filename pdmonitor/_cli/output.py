"""What the command prints and writes."""

import argparse
import functools
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pdmonitor._base.display import SENTENCES, in_words, table_lines, with_labels
from pdmonitor._base.errors import InputError, OtherFrameError, listing
from pdmonitor._base.files import check_writable, replacing
from pdmonitor._base.preparation import Preparation
from pdmonitor._base.text import label_text, printable
from pdmonitor._base.workbook import write_workbook
from pdmonitor._cli.data.files import parse_input
from pdmonitor._cli.messages import Context, in_command
from pdmonitor._cli.parser import OUT, PICTURES

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def check_flags(arguments: argparse.Namespace) -> None:
    """Refuse a flag for a report that is not being written."""
    ending, reports = Path(arguments.out or "").suffix.lower(), (".html", ".xlsx")
    for flag, endings in (
        ("title", reports),
        ("comment", reports),
        ("no-paths", [".xlsx"]),
    ):
        if vars(arguments).get(flag.replace("-", "_")) and ending not in endings:
            raise InputError(f"--{flag} needs --out FILE{' or FILE'.join(endings)}.")


def check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse a bad output file before any work is done."""
    inputs = [parse_input(each).path for each in getattr(arguments, "files", [])]
    inputs.append(getattr(arguments, "state", ""))
    taken = {Path(name).expanduser().resolve() for name in inputs if name}
    for flag, endings in (("out", OUT.get(arguments.command, ())), ("plot", PICTURES)):
        if (name := getattr(arguments, flag, None)) is not None:
            if Path(name).suffix.lower() not in endings:
                raise InputError(f"--{flag} {name} must end in {' or '.join(endings)}.")
            if check_writable(name) in taken:
                raise InputError(
                    f"--{flag} {name} would overwrite an input. Rename it."
                )


def save(
    ds: xr.Dataset,
    arguments: argparse.Namespace,
    df: pd.DataFrame,
    status: pd.DataFrame | None = None,
) -> None:
    """Write the result of monitoring a frame, and its plot, if they were asked for."""
    ending = Path(arguments.out or "").suffix.lower()
    if ending == ".nc":
        with replacing(arguments.out) as scratch:
            _write_netcdf(ds, scratch, arguments.out)
    elif ending and arguments.command == "power":
        save_table(ds.cointmon.summary(), arguments)
    elif ending == ".csv":
        save_table(ds.cointmon.paths(), arguments)
    elif ending:
        logarithms = listing(Preparation.of(df).logarithms)
        about = {"command": arguments.line, "logarithms": logarithms}
        accessor = ds.assign_attrs(about).cointmon
        write = accessor.to_html
        if ending == ".xlsx":
            write = functools.partial(accessor.to_excel, paths=not arguments.no_paths)
        words = {
            "status": status,
            "title": arguments.title,
            "comment": arguments.comment,
        }
        try:
            write(arguments.out, df, **words)
        except OtherFrameError:  # a feed's file may be a window, or a later vintage
            write(arguments.out, **words)
    save_plot(ds, arguments)


def save_table(table: pd.DataFrame, arguments: argparse.Namespace) -> None:
    """Write a table as CSV or xlsx, if that was asked for."""
    if arguments.out and arguments.out.lower().endswith(".xlsx"):
        write_workbook(arguments.out, {arguments.command: table})
    elif arguments.out:
        with replacing(arguments.out) as scratch:
            _write_csv(with_labels(table).copy(deep=False), scratch)


def save_plot(ds: xr.Dataset, arguments: argparse.Namespace, **options: Any) -> None:
    """Write the plot, if it was asked for."""
    if arguments.plot:
        import matplotlib

        matplotlib.use("Agg")
        given = {k: v for k, v in vars(arguments).items() if k in ("since", "residual")}
        figure = ds.cointmon.plot(fit=True, **given, **options)
        with replacing(arguments.plot) as scratch:
            figure.savefig(scratch, format=Path(arguments.plot).suffix[1:], dpi=120)


def _write_netcdf(ds: xr.Dataset, path: Path, name: str) -> None:
    try:
        ds.to_netcdf(path, engine="netcdf4")
    except (ValueError, RuntimeError, OSError) as error:
        if isinstance(error, ValueError) or "illegal characters" in str(error):
            raise InputError(
                f"Cannot write {name} as netCDF ({error}). Rename the column that --by "
                "names, or write a .csv file."
            ) from error
        with path.open("ab") as file:  # netCDF hides the cause; a plain write shows it
            file.write(bytes(max(2**20, ds.nbytes)))
        raise InputError(f"Cannot write {name}: netCDF failed ({error}).") from error


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    for name, column in table.items():
        if column.dtype.kind not in "fiub":
            codes, distinct = column.factorize()
            texts = [_as_text(label_text(each)) for each in distinct]
            table[name] = np.array([*texts, ""], dtype=object)[codes]
    table.rename(columns=_as_text).to_csv(path, index=False, encoding="utf-8")


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def plain(cell: Any) -> Any:
    """Return a cell as a JSON value, with the user's dates as text."""
    if pd.isna(cell) or cell in (float("inf"), float("-inf")):
        return None
    if isinstance(cell, pd.Period | pd.Timestamp):
        return label_text(cell)
    return cell.item() if hasattr(cell, "item") else cell


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows as JSON values."""
    rows = with_labels(table).astype(object).to_dict("records")
    return [{str(name): plain(cell) for name, cell in row.items()} for row in rows]


def report(
    ds: xr.Dataset,
    arguments: argparse.Namespace,
    facts: dict[str, Any],
    before: list[str],
    after: list[str] | None = None,
) -> None:
    """Print JSON with ``facts`` added, or the report amid ``before`` and ``after``."""
    if arguments.json:
        document = {"runs": records(ds.cointmon.summary())}
        if arguments.command != "power":
            document["alarms"] = records(ds.cointmon.alarms())
        if "q_value" in document["runs"][0]:
            document["panel_test"] = records(ds.cointmon.panel_test())
        deliver(json.dumps(document | facts, indent=2, allow_nan=False))
        return
    saved = [f"Saved {name}" for name in (arguments.out, arguments.plot) if name]
    context = Context.SAVED_STATE if arguments.command == "watch" else Context.NO_STATE
    reword = functools.partial(in_command, context=context)
    body = ds.cointmon.report()._in_other_words(reword)
    lines = [*before, *body, *(after or []), *saved]
    deliver("\n".join(map(printable, lines)))


def report_table(
    table: pd.DataFrame, arguments: argparse.Namespace, before: list[str]
) -> None:
    """Print a table, and its notes below. A single row is printed as a column."""
    if arguments.json:
        deliver(
            json.dumps({arguments.command: records(table)}, indent=2, allow_nan=False)
        )
        return
    prose = [name for name in table if name in SENTENCES]
    shown = in_words(table.drop(columns=prose).dropna(axis=1, how="all"))
    lines = table_lines(shown)
    if len(shown) == 1:
        lines = [
            f"{name:<26}{cell}" for name, cell in with_labels(shown).iloc[0].items()
        ]
    for label, sentences in zip(table.index, table[prose].to_numpy(), strict=True):
        if text := in_command(" ".join(sentences)):
            name = ", ".join(map(str, label if isinstance(label, tuple) else [label]))
            lines.append(text if len(table) == 1 else f"{name}: {text}")
    saved = [f"Saved {n}" for n in (arguments.out, vars(arguments).get("plot")) if n]
    deliver("\n".join(map(printable, [*before, *lines, *saved])))


def deliver(text: str) -> None:
    """Print and flush; raise if standard output cannot be written."""
    if sys.stdout is None:
        raise InputError("Cannot write the report: standard output is closed.")
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would flush again at exit, fail, and change the exit code.
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise InputError(
            f"Cannot write the report to standard output: {error.strerror}."
        ) from error
