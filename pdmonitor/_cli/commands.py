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
from pdmonitor._cli import printing, showing, watching, writing
from pdmonitor._cli.data.inputs import Data, read_data
from pdmonitor._cli.exit_codes import NO_ALARM
from pdmonitor._cli.settings import given_settings, require_columns
from pdmonitor._cli.watch_state import WatchState

_MOST_JOBS = 1024


def demo(arguments: argparse.Namespace) -> int:
    """Monitor WTI against Brent."""
    oil = pm.datasets.crude()
    ds = pm.monitor(oil, y="WTI", x="Brent", start="2005-01")
    writing.save(ds, arguments, oil)
    printing.report(ds, arguments, {}, ["Monthly crude oil prices, from the US EIA."])
    return NO_ALARM


def run(arguments: argparse.Namespace) -> int:
    """Backtest the files, and report the alarms."""
    ds, data = _backtest(arguments)
    writing.save(ds, arguments, data.frame)
    printing.report(ds, arguments, {"dropped_rows": data.dropped}, data.lines())
    return NO_ALARM


def show(arguments: argparse.Namespace) -> int:
    """Print how the files are read."""
    showing.show(arguments)
    return NO_ALARM


def check(arguments: argparse.Namespace) -> int:
    """Test the calibration rows for cointegration and stability."""
    settings, data = _settings_and_data(arguments)
    table = pm.check(data.frame, **settings)
    writing.save_table(table, arguments)
    printing.report_table(table, arguments, data.lines())
    return NO_ALARM


def diagnose(arguments: argparse.Namespace) -> int:
    """Backtest the files, and date and explain the break behind each alarm."""
    ds, data = _backtest(arguments)
    table = ds.cointmon.diagnose(data.frame, level=arguments.level)
    writing.save_table(table, arguments)
    writing.save_plot(ds, arguments, diagnosis=table)
    printing.report_table(table, arguments, data.lines())
    return NO_ALARM


def power(arguments: argparse.Namespace) -> int:
    """Measure what the monitors could find on these data."""
    settings, data = _settings_and_data(arguments)
    simulation = {}
    if arguments.sizes is not None:
        simulation["sizes"] = arguments.sizes
    if arguments.futures is not None:  # the flag --replications
        simulation["replications"] = arguments.futures
    with _executor(arguments) as executor:
        ds = pm.power(data.frame, **settings, **simulation, executor=executor)
    writing.save(ds, arguments, data.frame)
    facts = {"advice": ds.cointmon.advice(), "dropped_rows": data.dropped}
    printing.report(ds, arguments, facts, data.lines())
    return NO_ALARM


def watch(arguments: argparse.Namespace) -> int:
    """Monitor the new rows of the files, while holding a lock on the state."""
    check_number("--wait", arguments.wait, 0)
    path = check_writable(arguments.state)
    try:
        with FileLock(f"{path}.lock", timeout=arguments.wait):
            return watching.watch(arguments, is_new=not path.exists())
    except Timeout:
        raise InputError(
            f"Another call is using {arguments.state}. Try later, or raise --wait."
        ) from None


def _settings_and_data(arguments: argparse.Namespace) -> tuple[dict[str, Any], Data]:
    """Return the library's arguments and the data, for a command without a state."""
    settings = given_settings(arguments)
    require_columns(settings)
    return settings, read_data(arguments, settings, WatchState())


def _executor(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[Any]:
    """Return a context that gives the executor for --jobs, or None for one process."""
    check_count("--jobs", arguments.jobs, 1, _MOST_JOBS)
    if arguments.jobs == 1:
        return contextlib.nullcontext()
    return ProcessPoolExecutor(arguments.jobs)


def _backtest(arguments: argparse.Namespace) -> tuple[xr.Dataset, Data]:
    """Read the files and backtest them. It is an error if every series is skipped."""
    settings, data = _settings_and_data(arguments)
    with (
        _executor(arguments) as executor,
        warnings.catch_warnings(record=True) as caught,
    ):
        ds = pm.backtest(data.frame, **settings, executor=executor)
    for warning in caught:
        if warning.category is pm.SkippedSeriesWarning and not ds["n_monitored"].any():
            raise InputError(Message(warning.message))
    # The warnings were held back so that the error above would be the only line.
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return ds, data
