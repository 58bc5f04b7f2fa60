"""What the command prints on standard output, as text or as JSON."""

import argparse
import functools
import json
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pdmonitor._base.display import SENTENCES, in_words, table_lines, with_labels
from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text, printable
from pdmonitor._cli.messages import Context, in_command

_NAME_WIDTH = 26  # of the names beside a single row that is printed as a column


def json_value(cell: Any) -> Any:
    """Return a cell as a JSON value, with the user's dates as text."""
    if pd.isna(cell) or cell in (float("inf"), float("-inf")):
        return None
    if isinstance(cell, pd.Period | pd.Timestamp):
        return label_text(cell)
    return cell.item() if hasattr(cell, "item") else cell


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows as JSON values."""
    rows = with_labels(table).astype(object).to_dict("records")
    return [{str(name): json_value(cell) for name, cell in row.items()} for row in rows]


def report(
    ds: xr.Dataset,
    arguments: argparse.Namespace,
    facts: dict[str, Any],
    before: list[str],
    after: list[str] | None = None,
) -> None:
    """Print a result.

    Under --json, ``facts`` are further keys of the document. Otherwise ``before`` and
    ``after`` are lines to print above and below the report.
    """
    if arguments.json:
        document = {"runs": json_rows(ds.cointmon.summary())}
        if arguments.command != "power":
            document["alarms"] = json_rows(ds.cointmon.alarms())
        if "q_value" in document["runs"][0]:
            document["panel_test"] = json_rows(ds.cointmon.panel_test())
        _print_json(document | facts)
        return
    context = Context.SAVED_STATE if arguments.command == "watch" else Context.NO_STATE
    reword = functools.partial(in_command, context=context)
    body = ds.cointmon.report()._in_other_words(reword)
    print_lines([*before, *body, *(after or []), *_saved_lines(arguments)])


def report_table(
    table: pd.DataFrame, arguments: argparse.Namespace, before: list[str]
) -> None:
    """Print a table, and its notes below. A single row is printed as a column."""
    if arguments.json:
        _print_json({arguments.command: json_rows(table)})
        return
    note_columns = [name for name in table if name in SENTENCES]
    figures = in_words(table.drop(columns=note_columns).dropna(axis=1, how="all"))
    if len(figures) == 1:
        row = with_labels(figures).iloc[0]
        lines = [f"{name:<{_NAME_WIDTH}}{cell}" for name, cell in row.items()]
    else:
        lines = table_lines(figures)
    notes = _note_lines(table[note_columns])
    print_lines([*before, *lines, *notes, *_saved_lines(arguments)])


def _note_lines(notes: pd.DataFrame) -> list[str]:
    """Return a line for each row's note, with its label if there are several rows."""
    lines = []
    for label, sentences in zip(notes.index, notes.to_numpy(), strict=True):
        text = in_command(" ".join(sentences))
        if not text:
            continue
        levels = label if isinstance(label, tuple) else [label]
        name = ", ".join(str(level) for level in levels)
        lines.append(text if len(notes) == 1 else f"{name}: {text}")
    return lines


def _saved_lines(arguments: argparse.Namespace) -> list[str]:
    """Return a line for each file that was written."""
    names = [arguments.out, getattr(arguments, "plot", None)]
    return [f"Saved {name}" for name in names if name]


def print_lines(lines: Iterable[str]) -> None:
    """Print some lines, escaping any character that could act on a terminal."""
    _deliver("\n".join(printable(line) for line in lines))


def _print_json(document: dict[str, Any]) -> None:
    _deliver(json.dumps(document, indent=2, allow_nan=False))


def _deliver(text: str) -> None:
    """Print and flush some text, and raise if standard output cannot be written."""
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
