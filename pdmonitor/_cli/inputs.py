"""The settings and the data that a command's arguments name."""

import argparse
from typing import Any

from pdmonitor._cli.joining import Joined, join
from pdmonitor._cli.parser import READING, SWEEPABLE
from pdmonitor._errors import InputError
from pdmonitor._tables.reader import read_table

_SINGLE = ("y", "by", "draws", "missing", "correction", "restart")


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that were given; one value makes no sweep."""
    given = vars(arguments)
    settings = {name: given[name] for name in _SINGLE if given.get(name) is not None}
    for name in ("x", *SWEEPABLE):
        if (values := given[name]) is not None:
            settings[name] = values[0] if len(values) == 1 else values
    return settings


def reading_options(
    arguments: argparse.Namespace, saved: dict[str, Any]
) -> dict[str, Any]:
    """Lay the given options of ``read_table`` over those of earlier calls."""
    given = vars(arguments)
    names = (*READING, "header", "dayfirst")
    options = saved | {name: given[name] for name in names if given[name] is not None}
    # Marks add up, or naming a new one would turn an earlier one into a number.
    if marks := {*saved.get("na_values", ()), *arguments.na_values}:
        options["na_values"] = sorted(marks)
    return options


def read_files(
    arguments: argparse.Namespace, settings: dict[str, Any], options: dict[str, Any]
) -> Joined:
    """Return the columns that the settings name, from all the files."""
    if len(set(arguments.files)) < len(arguments.files):
        raise InputError("A file is given twice. Name each once.")
    tables = {}
    for path in arguments.files:
        is_workbook = path.lower().endswith((".xlsx", ".xls", ".xlsm"))
        alone = len(arguments.files) == 1
        own = dict(options)
        if not (is_workbook or (alone and arguments.sheet)):
            own.pop("sheet", None)
        tables[path] = read_table(path, **own)
    sets = [each if isinstance(each, list) else [each] for each in settings["x"]]
    wanted = dict.fromkeys([settings["y"], *(name for each in sets for name in each)])
    return join(tables, list(wanted), settings.get("by"))


def join_lines(joined: Joined) -> list[str]:
    """Say how many rows a join of several files dropped."""
    if not joined.dropped:
        return []
    each = ", ".join(f"{count:,} from {path}" for path, count in joined.dropped.items())
    return [
        f"Joined the files on their dates: {len(joined.frame):,} rows "
        f"kept, {sum(joined.dropped.values()):,} dropped ({each})."
    ]
