"""What each command does, as calls on the library."""

import argparse

from filelock import FileLock, Timeout

from pdmonitor import _accessors as _accessors
from pdmonitor._calls import backtest, monitor
from pdmonitor._cli import output
from pdmonitor._cli.inputs import (
    given_settings,
    join_lines,
    read_files,
    reading_options,
)
from pdmonitor._cli.parser import ALARM, NO_ALARM
from pdmonitor._cli.watching import arrived, as_saved, news
from pdmonitor._errors import InputError, check_number
from pdmonitor._events import Event
from pdmonitor._files import check_writable
from pdmonitor._live.calibration import calibrate
from pdmonitor._live.monitor import Monitor
from pdmonitor.datasets import crude


def demo(arguments: argparse.Namespace) -> int:
    """Monitor WTI against Brent."""
    output.check_destinations(arguments)
    ds = monitor(crude(), y="WTI", x="Brent", start="2005-01")
    output.save(ds, arguments)
    output.report(ds, arguments, {}, ["Monthly crude oil prices, from the US EIA."])
    return NO_ALARM


def run(arguments: argparse.Namespace) -> int:
    """Replay files."""
    output.check_destinations(arguments)
    settings = given_settings(arguments)
    joined = read_files(arguments, settings, reading_options(arguments, {}))
    ds = backtest(joined.frame, **settings)
    output.save(ds, arguments)
    output.report(ds, arguments, {"dropped_rows": joined.dropped}, join_lines(joined))
    return NO_ALARM


def watch(arguments: argparse.Namespace) -> int:
    """Take the new rows of files, under a lock on the state."""
    output.check_destinations(arguments)
    check_number("--wait", arguments.wait, 0)
    state = check_writable(arguments.state)
    try:
        with FileLock(f"{state}.lock", timeout=arguments.wait):
            is_new = not state.exists()
            events: list[Event] = []
            settings = given_settings(arguments)
            if is_new:
                if "y" not in settings or "x" not in settings:
                    raise InputError(
                        f"There is no {state} yet, so --y and --x are needed."
                    )
                reading = reading_options(arguments, {})
                joined = read_files(arguments, settings, reading)
                live = calibrate(joined.frame, **settings, listeners=[events.append])
            else:
                live = Monitor.load(state)
                settings = as_saved(live, settings)
                reading = reading_options(arguments, live._reading)
                joined = read_files(arguments, settings, reading)
                events = live.update(arrived(live, joined.frame, settings))
            ds = live.result()
            output.save(ds, arguments)
            # Last, so that a call that fails has consumed no alarm.
            if is_new or events or reading != live._reading:
                live._reading = reading
                live.save(state)
    except Timeout:
        raise InputError(
            f"Another call is using {arguments.state}. Try later, or raise --wait."
        ) from None
    facts, lines = news(events, is_new)
    facts |= {"alarmed": live.alarmed, "dropped_rows": joined.dropped}
    output.report(ds, arguments, facts, join_lines(joined) + lines)
    return ALARM if live.alarmed else NO_ALARM
