"""Reading the flags that prepare the frame, and checking them against saved ones."""

import argparse
from collections.abc import Mapping
from typing import Any, cast

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import differs, same_name
from pdmonitor._cli.flags import SHAPING
from pdmonitor._cli.watch_state import ShapingFlags

DEFAULT_AGGREGATE = "mean"
_GOES_WITH = {"aggregate": "resample", "value": "variable"}


def new_flags(arguments: argparse.Namespace) -> ShapingFlags:
    """Return the shaping flags of a call that has no saved monitor."""
    given = _given_flags(arguments)
    _require_companions(given, given)
    flags = cast(ShapingFlags, given)
    if arguments.log is not None:
        _record_logs(arguments.log, flags)
    return flags


def check_saved_flags(
    arguments: argparse.Namespace, saved: ShapingFlags, columns: list[Any]
) -> None:
    """Refuse any shaping flag that would prepare the data differently from before.

    ``columns`` are those that the saved monitor uses. The entries for --log in
    ``saved`` are brought up to date, since that flag may name further columns.
    """
    given = _given_flags(arguments)
    for name, value in given.items():
        default = DEFAULT_AGGREGATE if name == "aggregate" else None
        saved_value = saved.get(name, default)
        if not same_name(_in_order(value), _in_order(saved_value)):
            raise InputError(
                differs(f"--{name} {value!r}", repr(saved_value or "none"))
            )
    _require_companions(given, saved or given)
    _check_saved_logs(arguments.log, saved, columns)


def _given_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the shaping flags of this call, except --log, which has its own rules."""
    values = vars(arguments)
    return {name: values[name] for name in SHAPING if name != "log" and values[name]}


def _in_order(value: Any) -> Any:
    """Sort a list, so that the order of a repeated flag does not matter."""
    return sorted(value) if isinstance(value, list) else value


def _require_companions(given: Mapping[str, Any], in_force: Mapping[str, Any]) -> None:
    """Refuse a flag that means nothing without another one."""
    for name, companion in _GOES_WITH.items():
        if name in given and companion not in in_force:
            raise InputError(f"--{name} goes with --{companion}.")


def _check_saved_logs(
    given: list[str] | None, flags: ShapingFlags, columns: list[Any]
) -> None:
    """Refuse a --log that changes which of the monitored columns are in logarithms.

    ``given`` is None without the flag, and empty if the flag stands alone.
    """
    saved = flags.get("log", [])
    were_logged = _are_among(columns, saved)
    if all(were_logged):  # then columns that join later must be in logarithms too
        flags["log_all"] = True
    if given is None:
        return
    if saved and sorted(given) == sorted(saved):
        return
    every_column = [True] * len(columns)
    if flags.get("log_all"):
        were_logged = every_column
    would_be_logged = _are_among(columns, given) if given else every_column
    if would_be_logged != were_logged:
        saved_choice = "every column" if flags.get("log_all") else saved
        raise InputError(
            differs(f"--log {' '.join(given)}", repr(saved_choice or "none"))
        )
    _record_logs(given, flags)


def _are_among(columns: list[Any], names: list[str]) -> list[bool]:
    """Return whether each column is among some names, in any letter case."""
    return [any(same_name(column, name) for name in names) for column in columns]


def _record_logs(names: list[str], flags: ShapingFlags) -> None:
    """Store the columns that follow --log. The flag alone means every column."""
    if names:
        flags["log"] = names
    else:
        flags["log_all"] = True
