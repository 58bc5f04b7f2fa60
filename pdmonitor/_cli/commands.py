"""What each command does, as calls on the library."""

import argparse
import contextlib
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import xarray as xr
from filelock import FileLock, Timeout

import pdmonitor as pm
from pdmonitor._base.errors import InputError, check_count, check_number
from pdmonitor._base.files import check_writable
from pdmonitor._base.remedies import Message
from pdmonitor._cli import output, showing, watching
from pdmonitor._cli.data.inputs import Data, given_settings, read_data, require_columns
from pdmonitor._cli.parser import NO_ALARM
from pdmonitor._cli.watch_state import WatchState


def demo(arguments: argparse.Namespace) -> int:
    """Monitor WTI against Brent."""
    oil = pm.datasets.crude()
    ds = pm.monitor(oil, y="WTI", x="Brent", start="2005-01")
    output.save(ds, arguments, oil)
    output.report(ds, arguments, {}, ["Monthly crude oil prices, from the US EIA."])
    return NO_ALARM


def _workers(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    """Return the executor for --jobs, which is None for one process."""
    check_count("--jobs", arguments.jobs, 1, 1024)
    if arguments.jobs == 1:
        return contextlib.nullcontext()
    return ProcessPoolExecutor(arguments.jobs)


def run(arguments: argparse.Namespace) -> int:
    """Replay files."""
    ds, data = _replayed(arguments)
    output.save(ds, arguments, data.frame)
    output.report(ds, arguments, {"dropped_rows": data.dropped}, data.lines())
    return NO_ALARM


def show(arguments: argparse.Namespace) -> int:
    """Print what the reader made of some files."""
    showing.show(arguments)
    return NO_ALARM


def check(arguments: argparse.Namespace) -> int:
    """Test the calibration rows."""
    settings = given_settings(arguments)
    require_columns(settings)
    data = read_data(arguments, settings, WatchState())
    table = pm.check(data.frame, **settings)
    output.save_table(table, arguments)
    output.report_table(table, arguments, data.lines())
    return NO_ALARM


def diagnose(arguments: argparse.Namespace) -> int:
    """Replay files, and date and explain each alarm."""
    ds, data = _replayed(arguments)
    table = ds.cointmon.diagnose(data.frame, level=arguments.level)
    output.save_table(table, arguments)
    output.save_plot(ds, arguments, diagnosis=table)
    output.report_table(table, arguments, data.lines())
    return NO_ALARM


def _replayed(arguments: argparse.Namespace) -> tuple[xr.Dataset, Data]:
    settings = given_settings(arguments)
    require_columns(settings)
    data = read_data(arguments, settings, WatchState())
    with (
        _workers(arguments) as executor,
        warnings.catch_warnings(record=True) as caught,
    ):
        ds = pm.backtest(data.frame, **settings, executor=executor)
    for each in caught:
        if each.category is pm.SkippedSeriesWarning and not ds["n_monitored"].any():
            raise InputError(Message(each.message))
    for each in caught:
        warnings.warn(each.message, stacklevel=1)
    return ds, data


def power(arguments: argparse.Namespace) -> int:
    """Measure what the monitors could find on these data."""
    settings = given_settings(arguments)
    require_columns(settings)
    data = read_data(arguments, settings, WatchState())
    own = {"sizes": arguments.sizes, "replications": arguments.futures}
    own = {name: value for name, value in own.items() if value is not None}
    with _workers(arguments) as executor:
        ds = pm.power(data.frame, **settings, **own, executor=executor)
    output.save(ds, arguments, data.frame)
    facts = {"advice": ds.cointmon.advice(), "dropped_rows": data.dropped}
    output.report(ds, arguments, facts, data.lines())
    return NO_ALARM


def watch(arguments: argparse.Namespace) -> int:
    """Take the new rows of files, under a lock on the state."""
    check_number("--wait", arguments.wait, 0)
    path = check_writable(arguments.state)
    try:
        with FileLock(f"{path}.lock", timeout=arguments.wait):
            return watching.watch(arguments, is_new=not path.exists())
    except Timeout:
        raise InputError(
            f"Another call is using {arguments.state}. Try later, or raise --wait."
        ) from None
