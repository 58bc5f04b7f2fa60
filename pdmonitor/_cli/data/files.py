"""The files that a command names, each read with its own options."""

import argparse
import os
import re
import shlex
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pdmonitor._base.errors import InputError, UnusedOptionError, check_choice
from pdmonitor._cli.messages import in_command
from pdmonitor._cli.parser import READING, flag_of
from pdmonitor._cli.watch_state import WatchState
from pdmonitor._reader.account import Account
from pdmonitor._reader.options import Options
from pdmonitor._reader.reader import read_accounting

_SEPARATOR = "::"
_OWN = (*READING, "header", "dayfirst", "monthfirst", "na_values", "names", "name")


@dataclass
class Input:
    """One file, or one sheet of it."""

    label: str  # as the user wrote it
    path: str
    options: dict[str, Any]
    key: str = ""  # under which `watch` remembers it
    name: str = ""  # by which --y and --x may call it
    frequency: str | None = None
    fault: str = ""  # why it could not be read, if other files can go on without it
    own_dates: bool = False  # whether each series in it had a column of dates
    offsets_change: bool = False
    is_unfinished: bool = False  # whether its last line was left for a later call
    account: Account = field(default_factory=Account)
    table: pd.DataFrame = None  # type: ignore[assignment]


def parse_input(text: str) -> Input:
    """Split FILE::option=value::option=value."""
    path, *parts = [text] if Path(text).exists() else text.split(_SEPARATOR)
    options: dict[str, Any] = {}
    for part in parts:
        name, has_value, value = part.partition("=")
        name = name.lstrip("-").replace("-", "_")
        check_choice(f"An option after {path}{_SEPARATOR}", name, _OWN)
        if name in ("dayfirst", "monthfirst") and not has_value:
            options["dayfirst"] = name == "dayfirst"
        elif (
            not value
            or name.endswith("first")
            or (name == "header" and not value.isdecimal())
        ):
            raise InputError(
                f"{part!r} after {path} is not like sheet=Prices, header=2 or dayfirst."
            )
        elif name in ("na_values", "names"):
            options[name] = value.split(",")
        else:
            options[name] = int(value) if name == "header" else value
    return Input(text, path, options)


def shared_options(
    arguments: argparse.Namespace, saved: dict[str, Any]
) -> dict[str, Any]:
    """Merge this call's ``read_table`` options over those of earlier calls."""
    given = vars(arguments)
    names = (*READING, "header", "dayfirst", "names")
    options = saved | {name: given[name] for name in names if given[name] is not None}
    return _with_marks(options, saved, {"na_values": arguments.na_values})


def show_command(arguments: argparse.Namespace) -> str:
    """Return the call of ``show`` that reads the files as these arguments do."""
    words = ["pdmonitor", "show", *arguments.files]
    for name, value in shared_options(arguments, {}).items():
        flag = flag_of(name)
        if name == "dayfirst":
            words.append(flag if value else "--monthfirst")
        else:
            words += [flag, *(value if isinstance(value, list) else [str(value)])]
    return shlex.join(words)


def _with_marks(options: dict[str, Any], *sources: dict[str, Any]) -> dict[str, Any]:
    # Take the union of na_values, so that an earlier mark never becomes a number.
    marks = {mark for each in sources for mark in each.get("na_values", ())}
    return options | {"na_values": sorted(marks)} if marks else options


def read_inputs(
    arguments: argparse.Namespace,
    memory: WatchState,
    frequency: str | None = None,
    *,
    may_lack: bool = False,
    keep_faults: bool = False,
) -> list[Input]:
    """Read every file, and store its options in ``memory`` for later calls.

    ``frequency`` is that of the saved monitor, if there is one. With ``may_lack``, a
    file that cannot be read gets a ``fault``, as long as another can be. With
    ``keep_faults`` it always does.
    """
    inputs, seen = list(map(parse_input, arguments.files)), Counter[str]()
    shared = shared_options(arguments, memory.shared_options)
    memory.shared_options = shared
    own = memory.own_options
    settled = memory.settled_options
    for each in inputs:
        name = Path(each.path).name
        seen[name] += 1
        # A lone file may change its name from one call to the next.
        each.key = (
            f"{name} {each.options.get('sheet', seen[name])}" if len(inputs) > 1 else ""
        )
        saved = own.get(each.key, {})
        own[each.key] = each.options = _with_marks(
            saved | each.options, saved, each.options
        )
    _name_inputs(inputs)
    unused: dict[str, list[UnusedOptionError]] = {}
    for each in inputs:
        earlier = dict(settled.get(each.key, {}))
        # A state from Python or an earlier release has no record of line ends.
        is_guess = frequency is not None and "last_line" not in earlier
        if is_guess:
            earlier["last_line"] = "wait"
        if not memory.shaping_flags.get("resample"):
            earlier["frequency"] = frequency
        if is_packed := _is_packed(each.path):  # a truncated archive fails anyway
            earlier.pop("last_line", None)
        options = _with_marks(earlier | shared | each.options, shared, each.options)
        is_guess &= "last_line" not in shared | each.options
        try:
            each.table = _read_rows(each, options, unused, is_guess)
        except (InputError, OSError) as error:
            is_last = all(other.fault for other in inputs if other is not each)
            if not keep_faults and (is_last or not may_lack):
                raise
            each.fault = in_command(error)
            continue
        found = {str(name): value for name, value in each.table.attrs.items()}
        ends = is_packed or _ends_its_last_line(each.path)
        each.is_unfinished = options.get("last_line") == "wait" and not ends
        last_line = settled.get(each.key, {}).get("last_line")
        if arguments.command == "watch" and last_line != "wait":
            # A missing line end suggests truncation only if the feed once had one.
            found["last_line"] = "wait" if ends else "take"
        each.own_dates = found.pop("own_dates", False)
        each.offsets_change = found.pop("offsets_change", False)
        each.frequency = found.get("frequency")
        settled[each.key] = settled.get(each.key, {}) | found
    for name, errors in unused.items():
        if len(errors) == len(inputs) and getattr(arguments, name) is not None:
            raise errors[0]
    return inputs


def _is_packed(path: str) -> bool:
    if not (file := Path(path).expanduser()).is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(4).startswith((b"\x1f\x8b", b"PK\x03\x04"))


def _ends_its_last_line(path: str) -> bool:
    with Path(path).expanduser().open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 8))
        return file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _read_rows(
    each: Input,
    options: dict[str, Any],
    unused: dict[str, list[UnusedOptionError]],
    is_guess: bool,
) -> pd.DataFrame:
    """Read a file, and explain the error if last_line="wait" has left it no row."""
    try:
        return _read(each, options, unused)
    except InputError:
        if options.pop("last_line", None) != "wait":
            raise
    table = _read(each, options, unused)
    if not is_guess:
        raise InputError(
            f"The only row of {each.label} has no line end, so the download may be "
            "cut. If this feed does not end its last line, pass --last-line take."
        )
    return table


def _read(
    each: Input, options: dict[str, Any], unused: dict[str, list[UnusedOptionError]]
) -> pd.DataFrame:
    """Read a file, dropping any shared option that does not apply to its format."""
    options.pop("name", None)
    while True:
        try:
            given = Options(**options, duplicates="keep")
            return read_accounting(each.path, given, each.account)
        except UnusedOptionError as error:
            if error.option in parse_input(each.label).options:
                raise
            del options[error.option]
            unused.setdefault(error.option, []).append(error)


def _name_inputs(inputs: list[Input]) -> None:
    """Name each input by its sheet or file stem; if two names clash, by its path."""
    for each in inputs:
        each.name = (
            each.options.get("name")
            or each.options.get("sheet")
            or Path(re.sub(r"(?i)\.(gz|zip)$", "", each.path)).stem
        )
    counts = Counter(each.name for each in inputs)
    for each in inputs:
        if counts[each.name] > 1:
            each.name = str(Path(each.path).with_suffix(""))
    if len({each.name for each in inputs}) < len(inputs):
        raise InputError(
            "A file is given twice. Name each once, or tell them apart, as in "
            f"FILE{_SEPARATOR}sheet=Prices or FILE{_SEPARATOR}name=prices."
        )
