"""One call of ``watch``: apply the controls, take the new rows, report, and save."""

import argparse
import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import pdmonitor as pm
from pdmonitor._base import kinds
from pdmonitor._base.arguments import with_flags
from pdmonitor._base.errors import InputError
from pdmonitor._base.findings import Kind, kinds_in
from pdmonitor._base.progress import showing_progress
from pdmonitor._base.remedies import Message
from pdmonitor._base.text import label_text, match_names, printable, same_name
from pdmonitor._cli import messages, output, watch_report
from pdmonitor._cli.data.inputs import (
    Data,
    Seen,
    columns_in,
    given_settings,
    read_data,
    require_columns,
)
from pdmonitor._cli.data.joining import is_before
from pdmonitor._cli.messages import Context
from pdmonitor._cli.parser import ALARM, NO_ALARM, NOT_WATCHING
from pdmonitor._cli.watch_state import WatchState

_CONTROLS = ("acknowledge", "accept", "retire", "forget")


class _Call(NamedTuple):
    live: pm.Monitor
    data: Data
    events: list[pm.Event]
    status: pd.DataFrame
    is_changed: bool
    said: tuple[str, ...] = ()  # what the controls changed, beyond what was asked


def watch(arguments: argparse.Namespace, *, is_new: bool) -> int:
    """Do all that a call asks for, and return its exit code."""
    if arguments.quiet and arguments.json:
        raise InputError("--quiet and --json ask for different output. Choose one.")
    with warnings.catch_warnings(), showing_progress(not arguments.quiet):
        # The concerns below say the same, and on every call.
        warnings.simplefilter("ignore", pm.SkippedSeriesWarning)
        repeated = {kinds.UNCONFIRMED_DATE}
        if not is_new:  # the status counts only skips since the first call
            repeated.add(kinds.SKIPPED_PERIODS)
        _hide_warnings(repeated)
        call = _first_call(arguments) if is_new else _later_call(arguments)
    live, data, events, status, is_changed, said = call
    result, announced = functools.cache(live.result), live.alarms()
    concerns = watch_report.input_concerns(data, status, live.settings)
    if arguments.end and (status["status"] == "watching").any():
        newest = data.frame.index.max()
        if pd.notna(newest) and is_before(status["last_date"].max(), newest):
            concerns.append(
                f"--end leaves the rows to {label_text(newest)} unmonitored."
            )
    concerns += watch_report.series_concerns(status)
    concerns = [messages.in_command(each, Context.SAVED_STATE) for each in concerns]
    if not is_new or live.alarmed:
        concerns += _save_outputs(result, arguments, data.frame, status)
    elif arguments.out or arguments.plot:  # no job runs yet, so a fault is an error
        output.save(result(), arguments, data.frame, status)

    facts, lines, announcements = watch_report.news(events, result, is_new)
    facts |= {
        "alarmed": live.alarmed,
        "dropped_rows": data.dropped,
        "warnings": concerns,
    }
    if arguments.json:
        tables = {"status": status, "announced": announced, "controls": live.controls()}
        facts |= {name: output.records(table) for name, table in tables.items()}
        facts["inputs"] = {k: output.plain(v) for k, v in data.last_dates.items()}
    if not arguments.quiet:
        after = watch_report.status_lines(status, announced)
        output.report(result(), arguments, facts, [*data.lines(), *said, *lines], after)
    elif announcements:
        output.deliver("\n".join(map(printable, announcements)))
    for concern in concerns:
        messages.say("warning", concern)
    if is_changed:  # last, so that the next call repeats any alarm that was not printed
        live.save(arguments.state)
    if not announced["acknowledged"].all():
        return ALARM
    return NOT_WATCHING if concerns and arguments.strict else NO_ALARM


def _hide_warnings(hidden: set[Kind]) -> None:
    """Stop showing warnings of some kinds, until `warnings.catch_warnings` ends."""
    show = warnings.showwarning

    def show_others(message: Warning | str, *details: Any, **options: Any) -> None:
        if hidden.isdisjoint(kinds_in(message)):
            show(message, *details, **options)

    warnings.showwarning = show_others


def _save_outputs(
    result: Callable[[], xr.Dataset],
    arguments: argparse.Namespace,
    df: pd.DataFrame,
    status: pd.DataFrame,
) -> list[str]:
    """Write --out and --plot, and return a warning for each that cannot be made."""
    failures = []
    for flag, other in ("out", "plot"), ("plot", "out"):
        if name := getattr(arguments, flag):
            alone = argparse.Namespace(**vars(arguments) | {other: None})
            try:
                output.check_destinations(alone)
                output.save(result(), alone, df, status)
            except Exception as error:  # no fault in these may stop an alarm
                failures.append(f"{name} was not written. {messages.in_command(error)}")
                setattr(arguments, flag, None)
    return failures


def _remember_flags(arguments: argparse.Namespace, memory: WatchState) -> None:
    """Store the flags that apply to later calls too, until one of those changes them."""
    if arguments.max_age is not None:
        memory.max_age = None if arguments.max_age == "none" else arguments.max_age
    for argument, _ in with_flags("watch"):
        value = getattr(arguments, argument.name)
        if value is not None:
            memory.update_options[argument.name] = value


def _first_call(arguments: argparse.Namespace) -> _Call:
    """Calibrate a new monitor on the files."""
    settings = given_settings(arguments)
    memory = WatchState()
    absent = f"There is no {arguments.state} yet, so "
    for name in _CONTROLS:
        if getattr(arguments, name) is not None:
            raise InputError(f"{absent}there is nothing to {name}.")
    require_columns(settings, absent)
    data, events = read_data(arguments, settings, memory), list[pm.Event]()
    _remember_flags(arguments, memory)
    settings |= memory.update_options
    live = pm.calibrate(data.frame, **settings, listeners=[events.append])
    memory.write(live.metadata)
    return _Call(live, data, events, live.status(memory.max_age), is_changed=True)


def _later_call(arguments: argparse.Namespace) -> _Call:
    """Load the saved monitor, apply the controls, and update it from the files."""
    live, given = pm.Monitor.load(arguments.state), given_settings(arguments)
    if live.settings.time is not None:
        raise InputError(
            "watch needs a state made from a frame indexed by its dates. Update this "
            "one from Python."
        )
    memory = WatchState.read(live.metadata)
    n_controls = len(live.controls())
    before = live.status(memory.max_age)
    for_update = {name: given.pop(name, None) for name in ("end", "missing")}
    monitored, concerns = columns_in(vars(live.settings)) or [], []
    live.add_entries(margin=given.pop("margin", None), beta=given.pop("beta", None))
    if live.settings.pairs and "pairs" in given:
        concerns = _add_pairs(live, given.pop("pairs"), before)
    live.check_settings(**given)
    events = _apply_controls(live, arguments)

    has_new_controls = len(live.controls()) > n_controls
    status = live.status(memory.max_age) if has_new_controls else before
    saved = live.settings
    pairs: Any = saved.pairs
    if pairs:  # the files of retired pairs no longer matter
        pairs = list(itertools.compress(pairs, status["status"] != "retired")) or pairs
    columns = {"y": saved.y, "x": saved.x, "by": saved.by, "pairs": pairs}
    columns["all_pairs"] = live.all_pairs
    span = status["first_date"].min(), status["last_date"].max()
    seen = Seen(_frequency_of(status), span, monitored)
    with messages.about_a_saved_state():
        data = read_data(arguments, columns, memory, seen=seen)
        _require_new_pairs(status.index.difference(before.index), pairs, data)
        _remember_flags(arguments, memory)
        policy = memory.update_options
        events += live.update(data.frame, **for_update, **policy, wait=True)
    data.concerns.extend(concerns)
    after = live.status(memory.max_age)
    _check_overlap(data, status, after, memory)
    is_same = (
        not events
        and policy.get("revisions", saved.revisions) == "raise"
        and memory == WatchState.read(live.metadata)
        and len(live.controls()) == n_controls
        and after.equals(before)
    )
    memory.write(live.metadata)
    logged = live.controls()[n_controls:]
    said = tuple(logged.loc[logged["control"] == "pool", "detail"])
    return _Call(live, data, events, after, not is_same, said)


def _add_pairs(live: pm.Monitor, pairs: Any, status: pd.DataFrame) -> list[str]:
    """Add the new pairs, in any letter case, and return a warning on retired ones."""
    if pairs == "all":
        if not live.all_pairs:
            live.add_pairs(pairs)
        return []
    saved: Any = live.settings.pairs
    known = [column for pair in saved for column in pair]
    pairs = [
        tuple(next((k for k in known if same_name(k, c)), c) for c in pair)
        for pair in pairs
    ]
    # A job may repeat its settings, so a pair that is already watched is no request.
    words = [status["status"].get(f"{y}~{x}") for y, x in pairs]
    with warnings.catch_warnings(record=True) as caught:
        if asked := [
            p for p, w in zip(pairs, words, strict=True) if w in (None, "retired")
        ]:
            live.add_pairs(asked)
    return [Message(w.message, " Otherwise leave it out of --pairs.") for w in caught]


def _require_new_pairs(labels: "pd.Index", pairs: Any, data: Data) -> None:
    """Refuse a mistyped pair, which would otherwise be saved for good."""
    for y, x in pairs or ():
        if f"{y}~{x}" in labels:
            match_names(data.frame.columns, [y, x])


def _check_overlap(
    data: Data, before: pd.DataFrame, after: pd.DataFrame, memory: WatchState
) -> None:
    """Warn if a rolling download no longer overlaps the rows that a series has."""
    was = before["last_date"].dropna()
    was = was[(after["last_date"].reindex(was.index) > was).fillna(False)]
    if was.empty or data.frame.empty:
        return
    first, length = data.frame.index.min(), data.frame.index.nunique()
    ended = {date for date in was.unique() if is_before(date, first)}
    if ended and memory.window_length == length > 1:
        where = watch_report.which(was[was.isin(ended)])
        data.concerns.append(
            f"This download begins at {label_text(first)}, after the last row seen"
            f"{where}, so missing rows or a split cannot be noticed. Pass a longer one."
        )
    memory.window_length = None if was.max() in ended else length


def _apply_controls(live: pm.Monitor, arguments: argparse.Namespace) -> list[pm.Event]:
    """Acknowledge and accept first, so that they hide nothing that this call finds."""
    if arguments.acknowledge is not None:
        live.acknowledge(arguments.acknowledge or None)
    if arguments.accept is not None:
        live.accept(arguments.accept or None)
    if arguments.retire:
        live.retire(arguments.retire)
    dates: dict[str, list[str]] = {}
    for word in arguments.forget or ():
        series, _, date = word.rpartition("@")
        dates.setdefault(series, []).append(date)
    return [
        e for series, own in dates.items() for e in live.forget(own, series or None)
    ]


def _frequency_of(status: pd.DataFrame) -> str | None:
    """Return the frequency at which a monitor's files must be read."""
    dates = pd.Index(status["last_date"])
    if isinstance(dates, pd.DatetimeIndex):
        known = dates.append(pd.Index(status["first_date"])).dropna()
        is_daily = dates.tz is None and pd.DatetimeIndex(known).is_normalized
        return "daily" if is_daily else "intraday"
    if isinstance(dates, pd.PeriodIndex):
        return {"M": "monthly", "Q": "quarterly", "Y": "annual"}.get(dates.freqstr[0])
    return "annual" if 1000 <= dates.max() <= 2200 else None
