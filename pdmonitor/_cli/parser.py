"""The command's arguments. This module must not import pandas."""

import argparse
from typing import Any, NoReturn

from pdmonitor._version import __version__

NO_ALARM, ERROR, ALARM = 0, 2, 3


def _gamma(text: str) -> float | str:
    return text if text == "paper" else float(text)


_gamma.__name__ = "float"  # argparse names the type in its message

# Settings that take several values in `run`: the type and the help.
SWEEPABLE: dict[str, tuple[Any, str]] = {
    "start": (str, "first date to monitor; earlier rows calibrate"),
    "end": (str, "last date to monitor"),
    "method": (str, "randomised (default), wagner-wied or calibrated"),
    "trend": (str, "n, c (default) or ct"),
    "alpha": (float, "false-alarm rate (default 0.05)"),
    "horizon": (int, "number of steps that alpha covers"),
    "gamma": (_gamma, "exponent of the randomised statistic (default 0.45)"),
    "eta": (float, "exponent of the randomised boundary (default 0.45)"),
    "seed": (int, "seed of the randomisation (default 0)"),
    "estimator": (str, "recursive, fixed, expanding, im, fm or dols"),
    "variance": (str, "a variance by name, such as parzen"),
    "statistic": (str, "a statistic by name, such as page"),
    "randomiser": (str, "gauss-hermite or none"),
    "boundary": (str, "a boundary by name, such as finite-sample"),
}
READING = {
    "time": "column of dates, if it is not found by itself",
    "sheet": "sheet of a workbook",
    "frequency": "annual, quarterly, monthly or daily, if rows are mixed",
    "date_format": "strptime format of the dates, such as %%d/%%m/%%y",
    "decimal": "decimal mark: . or ,",
    "delimiter": "character between cells",
    "encoding": "encoding of a text file, such as cp1250",
}


class UsageError(Exception):
    """The arguments cannot be parsed."""


class _Parser(argparse.ArgumentParser):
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

    run = commands.add_parser(
        "run",
        help="replay files and report the alarms",
        description="Replay files and report the alarms. Several values for a setting "
        "make a sweep.",
        epilog=f"Exit code: {NO_ALARM} if it ran, alarm or not; {ERROR} on an error.",
    )
    model = _add_shared(run, sweeps=True)
    model.add_argument(
        "--restart",
        type=int,
        metavar="N",
        help="recalibrate on N rows after each alarm",
    )

    watch = commands.add_parser(
        "watch",
        help="take a file's new rows, keeping state between calls",
        description="Calibrate on the first call, and take only new rows after that. "
        "Later calls may leave out the settings, and may not change them.",
        epilog=f"Exit code: {NO_ALARM} for no alarm; {ALARM} if there is an alarm, new "
        f"or earlier; {ERROR} on an error, which leaves the state as it was.",
    )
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
    _add_shared(watch, sweeps=False)

    demo = commands.add_parser(
        "demo",
        help="monitor WTI against Brent, and save the plot",
        description="Monitor WTI against Brent from 2005, on data in the package.",
    )
    _add_output(demo)
    demo.set_defaults(plot="crude.png")
    return parser


def _add_shared(command: argparse.ArgumentParser, *, sweeps: bool) -> Any:
    command.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, TSV, xlsx, xls, Stata or Parquet; several are joined on their dates",
    )
    model = command.add_argument_group("settings")
    model.add_argument(
        "--y", required=sweeps, metavar="COLUMN", help="dependent variable"
    )
    model.add_argument(
        "--x",
        required=sweeps,
        nargs="*",
        action="append",
        metavar="COLUMN",
        help="regressors; none to monitor the stationarity of y"
        + "; repeat --x to sweep over sets" * sweeps,
    )
    model.add_argument(
        "--by", metavar="COLUMN", help="column that names a panel's series"
    )
    for name, (kind, text) in SWEEPABLE.items():
        required = sweeps and name == "start"
        model.add_argument(
            f"--{name}",
            type=kind,
            nargs="+" if sweeps else 1,
            action="extend",
            required=required,
            help=text,
        )
    model.add_argument(
        "--draws",
        type=int,
        help="randomisations behind the alarm probability (default 1000)",
    )
    model.add_argument(
        "--missing",
        choices=["raise", "drop"],
        help="what to do with incomplete rows (default raise)",
    )
    model.add_argument(
        "--correction",
        choices=["bonferroni", "sidak"],
        help="hold a whole panel to alpha",
    )

    reading = command.add_argument_group("reading files")
    for name, text in READING.items():
        reading.add_argument(f"--{name.replace('_', '-')}", help=text)
    reading.add_argument(
        "--header", type=int, metavar="LINE", help="line that names the columns"
    )
    reading.add_argument(
        "--na-values",
        nargs="+",
        default=[],
        metavar="MARK",
        help="further marks of a missing value",
    )
    order = reading.add_mutually_exclusive_group()
    for flag, value, date in (
        ("day", True, "1 February"),
        ("month", False, "2 January"),
    ):
        order.add_argument(
            f"--{flag}first",
            dest="dayfirst",
            action="store_const",
            const=value,
            help=f"01/02/2020 is {date}",
        )
    _add_output(command)
    return model


def _add_output(command: argparse.ArgumentParser) -> None:
    output = command.add_argument_group("output")
    output.add_argument(
        "--json", action="store_true", help="print JSON in place of text"
    )
    output.add_argument(
        "--plot", metavar="FILE", help="save the plot: .png, .svg or .pdf"
    )
    output.add_argument("--out", metavar="FILE", help="save the result: .nc or .csv")
