"""How ``watch`` calibrates a new monitor, or brings a saved one up to date."""

import argparse
import warnings
from typing import Any, NamedTuple

import pandas as pd

import pdmonitor as pm
from pdmonitor._base.arguments import with_flags
from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import CONTROLS, Message
from pdmonitor._base.text import label_text, match_names, same_name
from pdmonitor._cli import messages
from pdmonitor._cli.data.inputs import Data, Seen, read_data
from pdmonitor._cli.data.joining import is_before
from pdmonitor._cli.settings import columns_in, given_settings, require_columns
from pdmonitor._cli.watch_concerns import which_series
from pdmonitor._cli.watch_state import WatchState

_PERIOD_FREQUENCIES = {"M": "monthly", "Q": "quarterly", "Y": "annual"}
# Integer labels in this range are taken for years, and others for row numbers.
_FIRST_YEAR = 1000
_LAST_YEAR = 2200


class Update(NamedTuple):
    """A monitor after one call, with what it was given and what it found."""

    live: pm.Monitor
    data: Data
    events: list[pm.Event]
    status: pd.DataFrame
    is_changed: bool  # whether the state file must be written
    pooling_lines: tuple[str, ...] = ()  # on any pooled slopes that were re-estimated


def first_call(arguments: argparse.Namespace) -> Update:
    """Calibrate a new monitor on the files."""
    settings = given_settings(arguments)
    no_state = f"There is no {arguments.state} yet, so "
    for name in CONTROLS:
        if getattr(arguments, name) is not None:
            raise InputError(f"{no_state}there is nothing to {name}.")
    require_columns(settings, no_state)

    memory = WatchState()
    data = read_data(arguments, settings, memory)
    _remember_flags(arguments, memory)
    settings |= memory.update_options
    events: list[pm.Event] = []
    live = pm.calibrate(data.frame, **settings, listeners=[events.append])
    memory.write(live.metadata)
    return Update(live, data, events, live.status(memory.max_age), is_changed=True)


def later_call(arguments: argparse.Namespace) -> Update:
    """Load the saved monitor, apply the controls, and update it from the files."""
    live = pm.Monitor.load(arguments.state)
    given = given_settings(arguments)
    if live.settings.time is not None:
        raise InputError(
            "watch needs a state made from a frame indexed by its dates. Update this "
            "one from Python."
        )
    memory = WatchState.read(live.metadata)
    n_saved_controls = len(live.controls())
    saved_status = live.status(memory.max_age)
    saved_columns = columns_in(vars(live.settings)) or []

    # These two apply to this update alone, so they may differ from the saved settings.
    end = given.pop("end", None)
    missing = given.pop("missing", None)
    pair_concerns = _apply_settings(live, given, saved_status)
    events = _apply_controls(live, arguments)
    before = saved_status
    if len(live.controls()) > n_saved_controls:
        before = live.status(memory.max_age)

    settings = live.settings
    to_read = _what_to_read(live, before)
    seen = Seen(
        frequency=_frequency_of(before),
        span=(before["first_date"].min(), before["last_date"].max()),
        columns=saved_columns,
    )
    with messages.about_a_saved_state():
        data = read_data(arguments, to_read, memory, seen=seen)
        new_labels = before.index.difference(saved_status.index)
        _require_new_pairs(new_labels, to_read["pairs"], data)
        _remember_flags(arguments, memory)
        events += live.update(
            data.frame, end=end, missing=missing, **memory.update_options, wait=True
        )
    data.concerns.extend(pair_concerns)
    after = live.status(memory.max_age)
    _check_overlap(data, before, after, memory)

    new_controls = live.controls()[n_saved_controls:]
    revisions = memory.update_options.get("revisions", settings.revisions)
    is_unchanged = (
        not events
        and revisions == "raise"  # other policies can change it without an event
        and memory == WatchState.read(live.metadata)
        and len(new_controls) == 0
        and after.equals(saved_status)
    )
    memory.write(live.metadata)
    pooling_lines = tuple(new_controls.loc[new_controls["control"] == "pool", "detail"])
    return Update(live, data, events, after, not is_unchanged, pooling_lines)


def _remember_flags(arguments: argparse.Namespace, memory: WatchState) -> None:
    """Store the flags that also apply to later calls, until a call changes them."""
    if arguments.max_age is not None:
        memory.max_age = None if arguments.max_age == "none" else arguments.max_age
    for argument, _ in with_flags("watch"):
        value = getattr(arguments, argument.name)
        if value is not None:
            memory.update_options[argument.name] = value


def _apply_settings(
    live: pm.Monitor, given: dict[str, Any], status: pd.DataFrame
) -> list[str]:
    """Add any new margins, slopes and pairs, and refuse a change to other settings.

    Return the warnings that adding the pairs gave.
    """
    others = dict(given)
    margin = others.pop("margin", None)
    beta = others.pop("beta", None)
    live.add_entries(margin=margin, beta=beta)
    concerns = []
    if live.settings.pairs and "pairs" in others:
        concerns = _add_pairs(live, others.pop("pairs"), status)
    live.check_settings(**others)
    return concerns


def _add_pairs(live: pm.Monitor, pairs: Any, status: pd.DataFrame) -> list[str]:
    """Add the pairs that are new, and return a warning on any that are retired."""
    if pairs == "all":
        if not live.all_pairs:
            live.add_pairs(pairs)
        return []
    saved_pairs: Any = live.settings.pairs
    known_columns = [column for pair in saved_pairs for column in pair]
    requested = []
    for given_y, given_x in pairs:
        y = _known_spelling(given_y, known_columns)
        x = _known_spelling(given_x, known_columns)
        # A job may repeat its settings, so a pair that is already watched is skipped.
        if status["status"].get(f"{y}~{x}") in (None, "retired"):
            requested.append((y, x))
    if not requested:
        return []
    with warnings.catch_warnings(record=True) as caught:
        live.add_pairs(requested)
    return [
        Message(warning.message, " Otherwise leave it out of --pairs.")
        for warning in caught
    ]


def _known_spelling(name: str, known_columns: list[str]) -> str:
    """Return a name in the letter case of the known column that it means, if any."""
    for column in known_columns:
        if same_name(column, name):
            return column
    return name


def _apply_controls(live: pm.Monitor, arguments: argparse.Namespace) -> list[pm.Event]:
    """Apply the operator's controls, and return the events that --forget gives.

    Acknowledging and accepting come first, so that they hide nothing that this call
    finds. Without a series after it, each of those two applies to every series.
    """
    if arguments.acknowledge is not None:
        live.acknowledge(arguments.acknowledge or None)
    if arguments.accept is not None:
        live.accept(arguments.accept or None)
    if arguments.retire:
        live.retire(arguments.retire)
    dates_by_series: dict[str, list[str]] = {}
    for word in arguments.forget or ():
        series, _, date = word.rpartition("@")
        dates_by_series.setdefault(series, []).append(date)
    events: list[pm.Event] = []
    for series, dates in dates_by_series.items():
        events += live.forget(dates, series or None)
    return events


def _what_to_read(live: pm.Monitor, status: pd.DataFrame) -> dict[str, Any]:
    """Return the settings that tell `read_data` which columns a monitor needs."""
    settings = live.settings
    pairs: Any = settings.pairs
    if pairs:  # the files of retired pairs no longer matter
        active = [
            pair
            for pair, pair_status in zip(pairs, status["status"], strict=False)
            if pair_status != "retired"
        ]
        pairs = active or pairs
    return {
        "y": settings.y,
        "x": settings.x,
        "by": settings.by,
        "pairs": pairs,
        "all_pairs": live.all_pairs,
    }


def _frequency_of(status: pd.DataFrame) -> str | None:
    """Return the frequency at which a monitor's files must be read."""
    last_dates = pd.Index(status["last_date"])
    if isinstance(last_dates, pd.DatetimeIndex):
        dates = last_dates.append(pd.Index(status["first_date"])).dropna()
        is_daily = last_dates.tz is None and pd.DatetimeIndex(dates).is_normalized
        return "daily" if is_daily else "intraday"
    if isinstance(last_dates, pd.PeriodIndex):
        return _PERIOD_FREQUENCIES.get(last_dates.freqstr[0])
    return "annual" if _FIRST_YEAR <= last_dates.max() <= _LAST_YEAR else None


def _require_new_pairs(new_labels: "pd.Index", pairs: Any, data: Data) -> None:
    """Refuse a new pair whose columns the files lack.

    A mistyped pair would otherwise stay in the saved monitor for good.
    """
    for y, x in pairs or ():
        if f"{y}~{x}" in new_labels:
            match_names(data.frame.columns, [y, x])


def _check_overlap(
    data: Data, before: pd.DataFrame, after: pd.DataFrame, memory: WatchState
) -> None:
    """Warn if a rolling download no longer overlaps the rows that a series has.

    A feed that sends only its new rows never overlaps, and gets no warning. So a
    download counts as rolling only if it has as many dates as the one before it, and
    that one did overlap. ``before`` and ``after`` are the status around the update.
    """
    old_ends = before["last_date"].dropna()
    new_ends = after["last_date"].reindex(old_ends.index)
    has_new_rows = (new_ends > old_ends).fillna(False)
    old_ends = old_ends[has_new_rows]
    if old_ends.empty or data.frame.empty:
        return
    first_date = data.frame.index.min()
    n_dates = data.frame.index.nunique()
    not_overlapped = {date for date in old_ends.unique() if is_before(date, first_date)}
    is_rolling = n_dates > 1 and n_dates == memory.window_length
    if not_overlapped and is_rolling:
        where = which_series(old_ends[old_ends.isin(not_overlapped)])
        data.concerns.append(
            f"This download begins at {label_text(first_date)}, after the last row seen"
            f"{where}, so missing rows or a split cannot be noticed. Pass a longer one."
        )
    memory.window_length = None if old_ends.max() in not_overlapped else n_dates
