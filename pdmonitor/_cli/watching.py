"""One call of ``watch``: update the monitor, report what happened, and save it."""

import argparse
import functools
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

import pdmonitor as pm
from pdmonitor._base import kinds
from pdmonitor._base.errors import InputError
from pdmonitor._base.findings import Kind, kinds_in
from pdmonitor._base.progress import showing_progress
from pdmonitor._cli import messages, printing, watch_concerns, watch_report, writing
from pdmonitor._cli.exit_codes import ALARM, NO_ALARM, NOT_WATCHING
from pdmonitor._cli.messages import Context
from pdmonitor._cli.watch_update import Update, first_call, later_call


def watch(arguments: argparse.Namespace, *, is_new: bool) -> int:
    """Do all that a call asks for, and return its exit code."""
    if arguments.quiet and arguments.json:
        raise InputError("--quiet and --json ask for different output. Choose one.")
    update = _update(arguments, is_new)
    live = update.live
    result = functools.cache(live.result)  # a quiet call may never need to build it
    announced = live.alarms()

    concerns = _concerns(update, arguments)
    if not is_new or live.alarmed:
        concerns += _try_outputs(result, arguments, update)
    elif arguments.out or arguments.plot:
        # No job runs yet and no alarm could be lost, so a failure here is an error.
        writing.save(result(), arguments, update.data.frame, update.status)

    news = watch_report.news(update.events, result, is_new)
    if not arguments.quiet:
        _print_report(result(), arguments, update, news, announced, concerns)
    elif news.announcements:
        printing.print_lines(news.announcements)
    for concern in concerns:
        messages.say("warning", concern)

    # Saving comes last, so that the next call repeats any alarm that was not printed.
    if update.is_changed:
        live.save(arguments.state)
    if not announced["acknowledged"].all():
        return ALARM
    if concerns and arguments.strict:
        return NOT_WATCHING
    return NO_ALARM


def _update(arguments: argparse.Namespace, is_new: bool) -> Update:
    """Calibrate or update the monitor, hiding the warnings that its status repeats."""
    repeated = {kinds.UNCONFIRMED_DATE}
    if not is_new:  # the status counts only the periods skipped since the first call
        repeated.add(kinds.SKIPPED_PERIODS)
    with warnings.catch_warnings(), showing_progress(not arguments.quiet):
        warnings.simplefilter("ignore", pm.SkippedSeriesWarning)
        _hide_warnings(repeated)
        return first_call(arguments) if is_new else later_call(arguments)


def _hide_warnings(hidden: set[Kind]) -> None:
    """Stop showing warnings of some kinds, until `warnings.catch_warnings` ends."""
    show = warnings.showwarning

    def show_others(message: Warning | str, *details: Any, **options: Any) -> None:
        if hidden.isdisjoint(kinds_in(message)):
            show(message, *details, **options)

    warnings.showwarning = show_others


def _concerns(update: Update, arguments: argparse.Namespace) -> list[str]:
    """Return the warnings about the files and the series, in the command's words."""
    settings = update.live.settings
    concerns = watch_concerns.input_concerns(update.data, update.status, settings)
    if arguments.end:
        concerns += watch_concerns.end_concerns(update.data, update.status)
    concerns += watch_concerns.series_concerns(update.status)
    return [messages.in_command(concern, Context.SAVED_STATE) for concern in concerns]


def _try_outputs(
    result: Callable[[], xr.Dataset], arguments: argparse.Namespace, update: Update
) -> list[str]:
    """Write --out and --plot, and return a warning for each that cannot be made.

    A flag that fails is cleared in ``arguments``, so that the report does not list its
    file as saved.
    """
    failures = []
    for flag, other_flag in (("out", "plot"), ("plot", "out")):
        name = getattr(arguments, flag)
        if not name:
            continue
        alone = argparse.Namespace(**vars(arguments))
        setattr(alone, other_flag, None)
        try:
            writing.check_destinations(alone)
            writing.save(result(), alone, update.data.frame, update.status)
        except Exception as error:  # no failure to write a file may stop an alarm
            failures.append(f"{name} was not written. {messages.in_command(error)}")
            setattr(arguments, flag, None)
    return failures


def _print_report(
    ds: xr.Dataset,
    arguments: argparse.Namespace,
    update: Update,
    news: watch_report.News,
    announced: pd.DataFrame,
    concerns: list[str],
) -> None:
    """Print the news, the result and the status, as text or as JSON."""
    data = update.data
    facts = {}
    if arguments.json:
        facts = news.facts | {
            "alarmed": update.live.alarmed,
            "dropped_rows": data.dropped,
            "warnings": concerns,
            "status": printing.json_rows(update.status),
            "announced": printing.json_rows(announced),
            "controls": printing.json_rows(update.live.controls()),
            "inputs": {
                name: printing.json_value(date)
                for name, date in data.last_dates.items()
            },
        }
    before = [*data.lines(), *update.pooling_lines, *news.lines]
    after = watch_report.status_lines(update.status, announced)
    printing.report(ds, arguments, facts, before, after)
