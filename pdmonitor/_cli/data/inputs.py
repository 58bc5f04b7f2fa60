"""From the command's files to the frame to monitor, one step after another."""

import argparse
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.preparation import Preparation
from pdmonitor._base.remedies import Message
from pdmonitor._base.text import counted, label_text, same_name
from pdmonitor._cli.data import joining, shaping, shaping_flags
from pdmonitor._cli.data.columns import choose_columns
from pdmonitor._cli.data.files import Input, read_inputs
from pdmonitor._cli.data.resampling import PERIOD_CODES, resample, without_cut_period
from pdmonitor._cli.settings import columns_in
from pdmonitor._cli.watch_state import ShapingFlags, WatchState


class TableError(InputError):
    """The files were read, but lack a column or cannot be joined."""


class Seen(NamedTuple):
    """The frequency, dates and columns of the rows that a saved monitor has."""

    frequency: str | None  # at which its files must be read
    span: tuple[Any, Any]  # its first and last date
    columns: list[Any]


class Data(NamedTuple):
    """The frame to monitor, and some facts about the files that it was made from."""

    frame: pd.DataFrame
    dropped: dict[str, int]  # by file, the number of rows that a join left out
    last_dates: dict[str, Any]  # by file, the date of its last usable row
    concerns: list[str]  # warnings about the files
    columns: dict[str, list[Any]]  # by file, the columns in use

    def lines(self) -> list[str]:
        """Say how many rows a join of several files dropped."""
        if not self.dropped:
            return []
        joined = "files" if len(self.dropped) > 1 else "columns"
        n_dropped = sum(self.dropped.values())
        by_file = ", ".join(
            f"{count:,} from {label}" for label, count in self.dropped.items()
        )
        return [
            f"Joined the {joined} on their dates: {counted(len(self.frame), 'row')} "
            f"kept, {n_dropped:,} dropped ({by_file})."
        ]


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
    if seen is None:
        memory.shaping_flags = shaping_flags.new_flags(arguments)
        frequency = None
    else:
        shaping_flags.check_saved_flags(arguments, memory.shaping_flags, seen.columns)
        frequency = seen.frequency
    # In a saved monitor of pairs, a lost file or column stops only the pairs using it.
    may_lack = seen is not None and settings.get("pairs") is not None
    inputs = read_inputs(arguments, memory, frequency, may_lack=may_lack)
    try:
        return _prepare(inputs, settings, memory, seen, may_lack)
    except InputError as error:
        raise TableError(Message(error)) from None


def _prepare(
    files: list[Input],
    settings: Mapping[str, Any],
    memory: WatchState,
    seen: Seen | None,
    may_lack: bool,
) -> Data:
    """Pick rows, reshape, pick columns, resample, join and take logs, in that order."""
    flags = memory.shaping_flags
    by = settings.get("by")
    is_new = seen is None

    inputs = [file for file in files if not file.fault]
    _pick_rows_and_reshape(inputs, flags, by)
    inputs = choose_columns(
        inputs,
        columns_in(settings),
        by,
        may_lack=may_lack,
        with_other_numbers=bool(settings.get("all_pairs")),
    )
    if flags.get("resample"):
        for file in inputs:
            _resample_file(file, by, memory, seen)
    elif len(inputs) > 1:
        joining.align_frequencies(inputs, [_period_frequency(file) for file in inputs])

    last_seen = seen.span[1] if seen is not None and may_lack else None
    frame, dropped, absent_rows = joining.join(inputs, by, memory, last_seen)
    if frame.empty and is_new:
        raise InputError(_nothing_in_common(inputs, by))

    logged = _columns_to_log(frame, flags, by)
    if logged:
        frame = shaping.take_logs(frame, logged, by, may_lack=not is_new)
    offsets_change = any(file.offsets_change for file in inputs)
    Preparation(absent_rows, tuple(logged), offsets_change).attach_to(frame)

    is_pairs = settings.get("pairs") is not None
    return Data(
        frame=frame,
        dropped=dropped,
        last_dates={file.label: _last_date(file.table, is_pairs) for file in inputs},
        concerns=_fault_concerns(files) + _unfinished_concerns(inputs),
        columns={file.label: list(file.table) for file in inputs},
    )


def _pick_rows_and_reshape(inputs: list[Input], flags: ShapingFlags, by: Any) -> None:
    """Apply --where, --variable and --stack to each file's table."""
    is_stacked = "stack" in flags
    before_stacking = []
    after_stacking = []
    for condition in flags.get("where", []):
        column, _, _ = condition.partition("=")
        # Under --stack, the column that names the series exists only afterwards.
        if is_stacked and same_name(column, by):
            after_stacking.append(condition)
        else:
            before_stacking.append(condition)
    try:
        shaping.keep_rows(inputs, before_stacking)
    except InputError as error:
        message = str(error)
        if is_stacked:
            message += f" To pick among stacked columns, pass --where {by}=NAME."
        raise InputError(message) from None
    if "variable" in flags:
        shaping.spread_variables(inputs, flags["variable"], flags.get("value"), by)
    if is_stacked:
        shaping.stack_series(inputs, by)
        shaping.keep_rows(inputs, after_stacking)


def _period_frequency(file: Input) -> str | None:
    """Return a file's frequency if its rows are periods, such as months, or None."""
    return file.frequency if file.frequency in PERIOD_CODES else None


def _resample_file(
    file: Input, by: str | None, memory: WatchState, seen: Seen | None
) -> None:
    """Apply --resample to a file's table.

    A rolling download may begin in the middle of a period that the monitor has seen
    whole. That period is left out, since its value would look like a revision.
    """
    target = memory.shaping_flags["resample"]
    how = memory.shaping_flags.get("aggregate", shaping_flags.DEFAULT_AGGREGATE)
    original = file.table
    first_date = str(original.index.min())
    frequency = _period_frequency(file)
    file.table = resample(original, frequency, target, how, by, file.label)
    if seen is None:
        memory.first_dates[file.key] = first_date
        return
    saved_first_date = memory.first_dates.get(file.key)
    if saved_first_date is None or first_date > saved_first_date:
        keep_first = saved_first_date is None
        file.table = without_cut_period(
            file.table, original, target, by, seen.span, keep_first=keep_first
        )


def _nothing_in_common(inputs: list[Input], by: str | None) -> str:
    """Return the error for a join that has left no row."""
    spans = "; ".join(
        f"{file.label} runs from {label_text(file.table.index.min())} to "
        f"{label_text(file.table.index.max())}"
        for file in inputs
    )
    keys = "date" if by is None else "date and series"
    return f"The files have no {keys} in common: {spans}."


def _columns_to_log(
    frame: pd.DataFrame, flags: ShapingFlags, by: str | None
) -> list[str]:
    if flags.get("log_all"):
        return [str(column) for column in frame if column != by]
    return flags.get("log", [])


def _last_date(table: pd.DataFrame, is_pairs: bool) -> Any:
    """Return the date of the last complete row; for pairs, the last with any value."""
    has_value = table.notna()
    is_usable = has_value.any(axis=1) if is_pairs else has_value.all(axis=1)
    return table.index[is_usable.to_numpy()].max()


def _fault_concerns(files: list[Input]) -> list[str]:
    """Return a warning for each file that could not be read."""
    return [f"{file.fault} That file is left out." for file in files if file.fault]


def _unfinished_concerns(inputs: list[Input]) -> list[str]:
    """Return a warning for each file whose last line was left for a later call."""
    return [
        f"The last line of {file.label} has no line end, so the download may be cut. "
        "That line waits. If this feed never ends it, pass --last-line take."
        for file in inputs
        if file.is_unfinished
    ]
