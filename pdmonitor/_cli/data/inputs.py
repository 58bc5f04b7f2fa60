"""The settings and the data that a command's arguments name."""

import argparse
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pdmonitor._base.arguments import with_flags
from pdmonitor._base.errors import InputError
from pdmonitor._base.preparation import Preparation
from pdmonitor._base.remedies import Message
from pdmonitor._base.text import counted, differs, label_text, same_name
from pdmonitor._cli.data import joining, shaping
from pdmonitor._cli.data.files import Input, read_inputs
from pdmonitor._cli.data.resampling import CODES, resample, without_cut_period
from pdmonitor._cli.parser import SHAPING
from pdmonitor._cli.watch_state import WatchState

_EXAMPLES = {
    "beta": "--beta 1, --beta pooled, --beta r=1 uc=-2 or --beta GDX~GLD=1.5",
    "margin": "--margin 0.01 or --margin GDX~GLD=0.1 SPY~IVV=0.002",
}


class TableError(InputError):
    """The files were read, but lack a column or cannot be joined."""


class Seen(NamedTuple):
    """The frequency, dates and columns of the rows that a saved monitor has."""

    frequency: str | None  # at which its files must be read
    span: tuple[Any, Any]  # its first and last date
    columns: list[Any]


class Data(NamedTuple):
    """The frame to monitor, with each file's dropped rows, last date and columns."""

    frame: pd.DataFrame
    dropped: dict[str, int]
    last_dates: dict[str, Any]
    concerns: list[str]
    columns: dict[str, list[Any]]

    def lines(self) -> list[str]:
        """Say how many rows a join of several files dropped."""
        if not self.dropped:
            return []
        each = ", ".join(
            f"{count:,} from {path}" for path, count in self.dropped.items()
        )
        line = (
            f"Joined the {'files' if len(self.dropped) > 1 else 'columns'} on their "
            f"dates: {counted(len(self.frame), 'row')} kept, "
            f"{sum(self.dropped.values()):,} dropped ({each})."
        )
        return [line]


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the library's arguments for the flags; only several values are swept."""
    given = vars(arguments)
    settings = {}
    for argument, _ in with_flags("settings", "episodes"):
        value = given.get(argument.name)
        if argument.sweeps and isinstance(value, list) and len(value) == 1:
            value = value[0]
        if value is not None:
            settings[argument.name] = value
    if arguments.pairs is not None:
        pairs = [tuple(each.split("~")) for each in arguments.pairs if each != "all"]
        if any(len(pair) != 2 for pair in pairs):
            raise InputError(
                "Give --pairs as Y~X, such as --pairs WTI~Brent, or alone for all."
            )
        settings["pairs"] = pairs or "all"
    for name in _EXAMPLES:
        if given[name] is not None:
            settings[name] = _numbers(name, given[name])
    if arguments.stack:
        settings.setdefault("by", "series")
    return settings


def _numbers(flag: str, words: list[str]) -> Any:
    """Parse --beta or --margin as a number, a list to sweep, or a Series by name."""
    keys, _, texts = zip(*(word.rpartition("=") for word in words), strict=True)
    named = {"pooled": "pooled", "none": None} if flag == "beta" else {}
    try:
        values = [named[each] if each in named else float(each) for each in texts]
    except ValueError:
        values = []
    if values and not any(keys):
        return values if len(values) > 1 else values[0]
    if not (values and all(keys) and len(set(keys)) == len(keys)):
        raise InputError(
            f"--{flag} {' '.join(words)} is not like {_EXAMPLES[flag]}, with each name "
            "once."
        )
    if flag == "beta" and all("@" in key for key in keys):
        nested: dict[str, Any] = {}
        for key, value in zip(keys, values, strict=True):
            series, _, column = key.rpartition("@")
            nested.setdefault(series, {})[column] = value
        return pd.Series(nested)
    return pd.Series(values, keys, dtype=object)


def require_columns(settings: Mapping[str, Any], context: str = "") -> None:
    """Require the flags that say what to monitor."""
    if "pairs" not in settings and not {"y", "x"} <= settings.keys():
        raise InputError(f"{context}--y and --x are needed, or --pairs.")


def _shaping(
    arguments: argparse.Namespace, saved: dict[str, Any] | None
) -> dict[str, Any]:
    """Return the shaping flags, and refuse any that differ from those saved."""
    given = {name: value for name in SHAPING if (value := getattr(arguments, name))}
    given.pop("log", None)
    if saved is not None:
        for name, value in given.items():
            old = saved.get(name, "mean" if name == "aggregate" else None)
            if not same_name(
                *(sorted(v) if isinstance(v, list) else v for v in (value, old))
            ):
                raise InputError(differs(f"--{name} {value!r}", repr(old or "none")))
    for name, needed in (("aggregate", "resample"), ("value", "variable")):
        if name in given and needed not in (saved or given):
            raise InputError(f"--{name} goes with --{needed}.")
    return given if saved is None else saved


def _settle_logs(
    given: list[str] | None, flags: dict[str, Any], seen: Seen | None
) -> None:
    """Record --log in ``flags``, and refuse it if it differs from the saved choice.

    "log" lists columns. "log_all" means every column, also those that join later.
    """

    def among(names: list[str]) -> list[bool]:
        return [
            any(same_name(c, n) for n in names) for c in (seen.columns if seen else [])
        ]

    saved = flags.get("log", [])
    if seen is not None and all(among(saved)):
        flags["log_all"] = True
    if given is None or (seen is not None and saved and sorted(given) == sorted(saved)):
        return
    if seen is not None:
        before = [flags.get("log_all", False) or each for each in among(saved)]
        if before != [not given or each for each in among(given)]:
            old = "every column" if flags.get("log_all") else saved or "none"
            raise InputError(differs(f"--log {' '.join(given)}", repr(old)))
    flags |= {"log": given} if given else {"log_all": True}


def columns_in(settings: Mapping[str, Any]) -> list[str] | None:
    """Return the columns that the settings use, or None if they use all."""
    if (pairs := settings.get("pairs")) is not None:
        return (
            None
            if pairs == "all"
            else list(dict.fromkeys(n for pair in pairs for n in pair))
        )
    sets = [each if isinstance(each, list) else [each] for each in settings["x"]]
    return list(
        dict.fromkeys([settings["y"], *(name for each in sets for name in each)])
    )


def _last_date(table: pd.DataFrame, *, is_pairs: bool) -> Any:
    """Return the date of the last complete row; for pairs, the last with any value."""
    known = table.notna()
    return table.index[
        (known.any(axis=1) if is_pairs else known.all(axis=1)).to_numpy()
    ].max()


def read_data(
    arguments: argparse.Namespace,
    settings: Mapping[str, Any],
    memory: WatchState,
    *,
    seen: Seen | None = None,
) -> Data:
    """Read the files, and prepare the frame to monitor.

    ``memory`` holds the options of earlier `watch` calls, and is brought up to date.
    ``seen`` describes the saved monitor, if there is one.
    """
    is_new = seen is None
    flags = _shaping(arguments, None if is_new else memory.shaping_flags)
    _settle_logs(arguments.log, flags, seen)
    memory.shaping_flags = flags
    may_lack = not is_new and settings.get("pairs") is not None
    inputs = read_inputs(arguments, memory, seen and seen.frequency, may_lack=may_lack)
    try:
        return _prepared(inputs, settings, memory, seen, may_lack)
    except InputError as error:
        raise TableError(Message(error)) from None


def _prepared(
    inputs: list[Input],
    settings: Mapping[str, Any],
    memory: WatchState,
    seen: Seen | None,
    may_lack: bool,
) -> Data:
    """Pick rows, reshape, pick columns, resample, join and take logs, in that order."""
    flags, by, is_new = memory.shaping_flags, settings.get("by"), seen is None
    concerns = [f"{each.fault} That file is left out." for each in inputs if each.fault]
    inputs = [each for each in inputs if not each.fault]
    where = flags.get("where", [])
    # The series of --stack are rows only once they have been stacked.
    later = [
        c for c in where if "stack" in flags and same_name(c.partition("=")[0], by)
    ]
    try:
        shaping.keep_rows(inputs, [each for each in where if each not in later])
    except InputError as error:
        message = str(error)
        if "stack" in flags:
            message += f" To pick among stacked columns, pass --where {by}=NAME."
        raise InputError(message) from None
    if "variable" in flags:
        shaping.spread_variables(inputs, flags["variable"], flags.get("value"), by)
    if "stack" in flags:
        shaping.stack_series(inputs, settings["by"])
        shaping.keep_rows(inputs, later)
    joining.choose_columns(
        inputs,
        columns_in(settings),
        by,
        may_lack=may_lack,
        more=bool(settings.get("all_pairs")),
    )
    frequencies = [
        each.frequency if each.frequency in CODES else None for each in inputs
    ]
    if target := flags.get("resample"):
        how = flags.get("aggregate", "mean")
        for each, own in zip(inputs, frequencies, strict=True):
            first, whole = str(each.table.index.min()), each.table
            began = memory.first_dates.get(each.key)
            each.table = resample(whole, own, target, how, by, each.label)
            if seen is None:
                memory.first_dates[each.key] = first
            elif began is None or first > began:  # the download now begins later
                each.table = without_cut_period(
                    each.table, whole, target, by, seen.span, keep_first=began is None
                )
    elif len(inputs) > 1:
        joining.align_frequencies(inputs, frequencies)
    frame, dropped, absent_rows = joining.join(
        inputs, by, memory, seen.span[1] if seen and may_lack else None
    )
    if frame.empty and is_new:
        spans = "; ".join(
            f"{each.label} runs from {label_text(each.table.index.min())} to "
            f"{label_text(each.table.index.max())}"
            for each in inputs
        )
        shared = "date" if by is None else "date and series"
        raise InputError(f"The files have no {shared} in common: {spans}.")
    last_dates = {
        each.label: _last_date(each.table, is_pairs=settings.get("pairs") is not None)
        for each in inputs
    }
    logged = (
        [str(c) for c in frame if c != by] if flags.get("log_all") else flags.get("log")
    )
    if logged:
        frame = shaping.take_logs(frame, logged, by, may_lack=not is_new)
    offsets_change = any(each.offsets_change for each in inputs)
    Preparation(absent_rows, tuple(logged or ()), offsets_change).attach_to(frame)
    concerns += [
        f"The last line of {each.label} has no line end, so the download may be cut. "
        "That line waits. If this feed never ends it, pass --last-line take."
        for each in inputs
        if each.is_unfinished
    ]
    columns = {each.label: list(each.table) for each in inputs}
    return Data(frame, dropped, last_dates, concerns, columns)
