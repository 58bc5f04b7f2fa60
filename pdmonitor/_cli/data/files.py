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
from pdmonitor._cli.flags import READING, flag_of
from pdmonitor._cli.messages import in_command
from pdmonitor._cli.watch_state import WatchState
from pdmonitor._reader.account import Account
from pdmonitor._reader.options import Options
from pdmonitor._reader.reader import read_accounting

_SEPARATOR = "::"
_DAY_ORDERS = ("dayfirst", "monthfirst")
# The options that may follow a file's name.
_FILE_OPTIONS = (*READING, "header", *_DAY_ORDERS, "na_values", "names", "name")
_ARCHIVE_STARTS = (b"\x1f\x8b", b"PK\x03\x04")  # gzip, and zip or xlsx
_TAIL_BYTES = 8  # enough to hold a line end and an end-of-file mark in any encoding

# By option, the error of each file whose format has no use for that option.
_UnusedOptions = dict[str, list[UnusedOptionError]]


@dataclass
class Input:
    """One file, or one sheet of it."""

    label: str  # as the user wrote it
    path: str
    options: dict[str, Any]  # those that were given for this file alone
    key: str = ""  # under which `watch` remembers it
    name: str = ""  # by which --y and --x may call it
    frequency: str | None = None
    fault: str = ""  # why it could not be read, if other files can go on without it
    own_dates: bool = False  # whether each series in it had a column of dates
    offsets_change: bool = False  # whether the UTC offsets of its times vary
    is_unfinished: bool = False  # whether its last line was left for a later call
    account: Account = field(default_factory=Account)
    table: pd.DataFrame = None  # type: ignore[assignment]


def parse_input(text: str) -> Input:
    """Split FILE::option=value::option=value into the file and its options."""
    if Path(text).exists():  # its name may itself contain the separator
        return Input(text, text, {})
    path, *parts = text.split(_SEPARATOR)
    options = dict(_parse_option(part, path) for part in parts)
    return Input(text, path, options)


def _parse_option(text: str, path: str) -> tuple[str, Any]:
    """Return the name and the value of one option that follows a file's name."""
    name, equals_sign, value = text.partition("=")
    name = name.lstrip("-").replace("-", "_")
    check_choice(f"An option after {path}{_SEPARATOR}", name, _FILE_OPTIONS)
    if name in _DAY_ORDERS:
        if not equals_sign:
            return "dayfirst", name == "dayfirst"
    elif name == "header":
        if value.isdecimal():
            return name, int(value)
    elif value:
        is_list = name in ("na_values", "names")
        return name, value.split(",") if is_list else value
    raise InputError(
        f"{text!r} after {path} is not like sheet=Prices, header=2 or dayfirst."
    )


def _shared_options(
    arguments: argparse.Namespace, saved: dict[str, Any]
) -> dict[str, Any]:
    """Return the reading flags of this call, added to those of earlier calls."""
    given = vars(arguments)
    options = dict(saved)
    for name in (*READING, "header", "dayfirst", "names"):
        if given[name] is not None:
            options[name] = given[name]
    return _with_all_na_values(options, saved, {"na_values": arguments.na_values})


def show_command(arguments: argparse.Namespace) -> str:
    """Return the call of ``show`` that reads the files as these arguments do."""
    words = ["pdmonitor", "show", *arguments.files]
    for name, value in _shared_options(arguments, {}).items():
        if name == "dayfirst":
            words.append("--dayfirst" if value else "--monthfirst")
        elif isinstance(value, list):
            words += [flag_of(name), *value]
        else:
            words += [flag_of(name), str(value)]
    return shlex.join(words)


def _with_all_na_values(
    options: dict[str, Any], *sources: dict[str, Any]
) -> dict[str, Any]:
    """Return some options with the ``na_values`` of all the sources together.

    A later value replaces an earlier one for any other option. Here that would turn an
    earlier mark of a missing value, such as -999, into a number.
    """
    marks = {mark for source in sources for mark in source.get("na_values", ())}
    if not marks:
        return options
    return options | {"na_values": sorted(marks)}


def read_inputs(
    arguments: argparse.Namespace,
    memory: WatchState,
    frequency: str | None = None,
    *,
    may_lack: bool = False,
    keep_faults: bool = False,
) -> list[Input]:
    """Read every file, and store its options in ``memory`` for later calls.

    ``frequency`` is that of the saved monitor, if there is one. A file that cannot be
    read raises its error, with two exceptions in which it gets a ``fault`` instead:
    always with ``keep_faults``, and with ``may_lack`` unless every file has failed.
    """
    inputs = [parse_input(text) for text in arguments.files]
    memory.shared_options = _shared_options(arguments, memory.shared_options)
    _recall_own_options(inputs, memory)
    _name_inputs(inputs)
    unused: _UnusedOptions = {}
    for file in inputs:
        is_archive = _is_archive(file.path)
        options, is_wait_assumed = _options_for(file, memory, frequency, is_archive)
        try:
            file.table = _read_rows(file, options, unused, is_wait_assumed)
        except (InputError, OSError) as error:
            others_failed = all(other.fault for other in inputs if other is not file)
            can_go_on = keep_faults or (may_lack and not others_failed)
            if not can_go_on:
                raise
            file.fault = in_command(error)
            continue
        has_line_end = is_archive or _ends_its_last_line(file.path)
        file.is_unfinished = options.get("last_line") == "wait" and not has_line_end
        _record_inferred(file, memory)
        if arguments.command == "watch":
            _record_line_end(memory.settled_options[file.key], has_line_end)

    # A flag of this call must apply to at least one file.
    for name, errors in unused.items():
        if len(errors) == len(inputs) and getattr(arguments, name) is not None:
            raise errors[0]
    return inputs


def _recall_own_options(inputs: list[Input], memory: WatchState) -> None:
    """Give each file its key, and add the options that earlier calls gave for it."""
    occurrences = Counter[str]()
    for file in inputs:
        # A lone file keeps the empty key, so that its name may change between calls.
        if len(inputs) > 1:
            name = Path(file.path).name
            occurrences[name] += 1
            file.key = f"{name} {file.options.get('sheet', occurrences[name])}"
        saved = memory.own_options.get(file.key, {})
        file.options = _with_all_na_values(saved | file.options, saved, file.options)
        memory.own_options[file.key] = file.options


def _options_for(
    file: Input, memory: WatchState, frequency: str | None, is_archive: bool
) -> tuple[dict[str, Any], bool]:
    """Return all the options for reading a file, and whether one is an assumption.

    The file's own options override the shared ones, and both override what the reader
    inferred in earlier calls. The assumption is last_line="wait". It is made for a
    state from Python or an earlier release, which has no record of line ends.
    """
    inferred = dict(memory.settled_options.get(file.key, {}))
    lacks_record = frequency is not None and "last_line" not in inferred
    if lacks_record:
        inferred["last_line"] = "wait"
    if is_archive:  # a truncated archive fails anyway
        inferred.pop("last_line", None)
    if not memory.shaping_flags.get("resample"):
        inferred["frequency"] = frequency
    given = memory.shared_options | file.options
    options = _with_all_na_values(inferred | given, memory.shared_options, file.options)
    return options, lacks_record and "last_line" not in given


def _record_inferred(file: Input, memory: WatchState) -> None:
    """Keep what the reader inferred, so that later calls read the file the same way."""
    inferred = {str(name): value for name, value in file.table.attrs.items()}
    # These two describe the table, and are not options of the reader.
    file.own_dates = inferred.pop("own_dates", False)
    file.offsets_change = inferred.pop("offsets_change", False)
    file.frequency = inferred.get("frequency")
    earlier = memory.settled_options.get(file.key, {})
    memory.settled_options[file.key] = earlier | inferred


def _record_line_end(settled: dict[str, Any], has_line_end: bool) -> None:
    """Record how later calls should treat a last line that has no line end.

    Such a line suggests a truncated download only if the feed has ever ended its last
    line. From then on it waits.
    """
    if settled.get("last_line") != "wait":
        settled["last_line"] = "wait" if has_line_end else "take"


def _is_archive(path: str) -> bool:
    """Return whether a file is compressed with gzip or zip, as a workbook also is."""
    file = Path(path).expanduser()
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(4).startswith(_ARCHIVE_STARTS)


def _ends_its_last_line(path: str) -> bool:
    with Path(path).expanduser().open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - _TAIL_BYTES))
        tail = file.read()
    # UTF-16 pads a line end with a zero byte, and DOS ends a file with Ctrl-Z.
    return tail.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _read_rows(
    file: Input, options: dict[str, Any], unused: _UnusedOptions, is_wait_assumed: bool
) -> pd.DataFrame:
    """Read a file, and handle the case that last_line="wait" leaves it no row.

    If waiting was only assumed, the row is taken. Otherwise the error explains it.
    """
    try:
        return _read(file, options, unused)
    except InputError:
        if options.pop("last_line", None) != "wait":
            raise
    table = _read(file, options, unused)  # this raises if waiting was not the cause
    if not is_wait_assumed:
        raise InputError(
            f"The only row of {file.label} has no line end, so the download may be "
            "cut. If this feed does not end its last line, pass --last-line take."
        )
    return table


def _read(file: Input, options: dict[str, Any], unused: _UnusedOptions) -> pd.DataFrame:
    """Read a file, without any shared option that does not apply to its format.

    Such an option is removed from ``options``, and its error is added to ``unused``.
    """
    options.pop("name", None)  # the command's own option, which the reader lacks
    while True:
        try:
            given = Options(**options, duplicates="keep")
            return read_accounting(file.path, given, file.account)
        except UnusedOptionError as error:
            if error.option in parse_input(file.label).options:
                raise
            del options[error.option]
            unused.setdefault(error.option, []).append(error)


def _name_inputs(inputs: list[Input]) -> None:
    """Name each input by its sheet or file stem; if two names clash, by its path."""
    for file in inputs:
        unpacked_path = re.sub(r"(?i)\.(gz|zip)$", "", file.path)
        stem = Path(unpacked_path).stem
        file.name = file.options.get("name") or file.options.get("sheet") or stem
    counts = Counter(file.name for file in inputs)
    for file in inputs:
        if counts[file.name] > 1:
            file.name = str(Path(file.path).with_suffix(""))
    if len({file.name for file in inputs}) < len(inputs):
        raise InputError(
            "A file is given twice. Name each once, or tell them apart, as in "
            f"FILE{_SEPARATOR}sheet=Prices or FILE{_SEPARATOR}name=prices."
        )
