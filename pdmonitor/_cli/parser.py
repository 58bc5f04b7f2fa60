"""The parser of the command line, with one function for each command."""

import argparse
from typing import Any, NoReturn

from pdmonitor import __version__
from pdmonitor._cli import flags
from pdmonitor._cli.exit_codes import ALARM, ERROR, NO_ALARM, NOT_WATCHING
from pdmonitor._cli.flags import flag_of

__all__ = ["UsageError", "build_parser", "flag_of"]


class UsageError(Exception):
    """The arguments cannot be parsed."""


class _Parser(argparse.ArgumentParser):
    """A parser that takes no abbreviated flags, and raises in place of exiting."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = _Parser(
        prog="pdmonitor", description="Monitor long-run relationships for breaks."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    _add_run(commands)
    _add_watch(commands)
    _add_power(commands)
    _add_check(commands)
    _add_diagnose(commands)
    _add_show(commands)
    _add_demo(commands)
    return parser


def _add_run(commands: Any) -> None:
    run = commands.add_parser(
        "run",
        help="replay files and report the alarms",
        description="Replay files and report the alarms. Several values for a setting "
        "make a sweep.",
        epilog=f"Exit code: {NO_ALARM} if it ran, alarm or not; {ERROR} on an error.",
    )
    settings = flags.add_shared(run, "run", sweeps=True)
    flags.add_episodes(settings)
    flags.add_jobs(run)


def _add_watch(commands: Any) -> None:
    watch = commands.add_parser(
        "watch",
        help="take a file's new rows, keeping state between calls",
        description="Calibrate on the first call, and take only new rows after that. "
        "Later calls may leave out the settings, and may not change the model.",
        epilog=f"Exit code: {NO_ALARM} for no alarm; {ALARM} if there is an alarm that "
        f"is not acknowledged; {ERROR} on an error, which leaves the state as it was; "
        f"{NOT_WATCHING} under --strict if something is not being watched.",
    )
    _add_job_flags(watch)
    _add_controls(watch)
    flags.add_library_arguments(watch, "watch")
    settings = flags.add_shared(watch, "watch", sweeps=False)
    flags.add_episodes(settings)


def _add_job_flags(watch: argparse.ArgumentParser) -> None:
    """Add the flags that a scheduled job needs: its state, its lock and its checks."""
    watch.add_argument(
        "--state", required=True, metavar="FILE", help="the saved monitor"
    )
    watch.add_argument(
        "--wait",
        type=float,
        default=60,
        metavar="SECONDS",
        help="how long to wait for another call on the same state (default 60)",
    )
    watch.add_argument(
        "--strict",
        action="store_true",
        help=f"exit with {NOT_WATCHING} if a series needs attention, an input lags or "
        "is too old, or an output cannot be made",
    )
    watch.add_argument(
        "--max-age",
        metavar="AGE",
        help="warn if the newest row is older than this, such as 5d, 12h or 2w; it is "
        "remembered, until --max-age none",
    )
    watch.add_argument(
        "--quiet",
        action="store_true",
        help="print only announcements, warnings and errors",
    )


def _add_controls(watch: argparse.ArgumentParser) -> None:
    """Add the flags by which an operator steers a saved monitor."""
    controls = watch.add_argument_group("controls, applied before the new rows")
    for flag, nargs, metavar, text in (
        ("--acknowledge", "*", "SERIES", f"alarms so far no longer give exit {ALARM}"),
        ("--accept", "*", "SERIES", "take what needs attention as the new normal"),
        ("--retire", "+", "SERIES", "stop watching these, and keep their history"),
        ("--forget", "+", "[SERIES@]DATE", "remove these rows, and replay"),
    ):
        controls.add_argument(
            flag, nargs=nargs, action="extend", metavar=metavar, help=text
        )


def _add_power(commands: Any) -> None:
    power = commands.add_parser(
        "power",
        help="measure what each method could find on these data",
        description="Continue the calibration sample with and without breaks, and "
        "report each method's false alarms, power and delay.",
    )
    # Here --replications counts the command's own bootstrap samples, so the library's
    # argument of that name gets no flag.
    settings = flags.add_shared(power, "power", sweeps=True, omit="replications")
    settings.add_argument(
        "--sizes",
        type=float,
        nargs="+",
        help="sizes of the breaks (default 0.5 1 2 3 5 10)",
    )
    settings.add_argument(
        "--replications",
        type=int,
        dest="futures",
        metavar="N",
        help="number of futures (default 500)",
    )
    flags.add_jobs(power)


def _add_check(commands: Any) -> None:
    check = commands.add_parser(
        "check",
        help="test whether the calibration rows are cointegrated and stable",
        description="Test the rows before --start, by default all, for cointegration "
        "and for constant coefficients.",
    )
    flags.add_shared(check, "check", sweeps=True)


def _add_diagnose(commands: Any) -> None:
    diagnose = commands.add_parser(
        "diagnose",
        help="estimate when each break began, and what broke",
        description="Replay files as run does, then look back at each alarm.",
    )
    settings = flags.add_shared(diagnose, "diagnose", sweeps=True)
    flags.add_episodes(settings)
    settings.add_argument(
        "--level",
        type=float,
        default=0.9,
        help="probability of the onset's interval (default 0.9)",
    )
    flags.add_jobs(diagnose)


def _add_show(commands: Any) -> None:
    show = commands.add_parser(
        "show",
        help="print how files are read",
        description="Print what the reader made of each file: its header, dates, "
        "columns, first and last rows, and the lines that it passed over.",
    )
    flags.add_files(show)
    flags.add_reading(show)
    show.set_defaults(out=None)


def _add_demo(commands: Any) -> None:
    demo = commands.add_parser(
        "demo",
        help="monitor WTI against Brent, and save the plot",
        description="Monitor WTI against Brent from 2005, on data in the package.",
    )
    flags.add_output(demo, "demo")
    demo.set_defaults(plot="crude.png")
