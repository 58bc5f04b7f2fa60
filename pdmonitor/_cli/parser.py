"""The command's arguments."""

import argparse
from typing import Any, NoReturn

from pdmonitor import __version__
from pdmonitor._base.arguments import with_flags

NO_ALARM, ERROR, ALARM, NOT_WATCHING = 0, 2, 3, 4
PICTURES = (".png", ".svg", ".pdf")
OUT: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("run", "watch", "demo"), (".nc", ".csv", ".html", ".xlsx")),
    **dict.fromkeys(("check", "diagnose"), (".xlsx", ".csv")),
    "power": (".nc", ".csv", ".xlsx"),
}

READING = {
    "time": "column of dates, if it is not found by itself",
    "sheet": "sheet of a workbook",
    "frequency": "annual, quarterly, monthly, daily or intraday, if that is unclear",
    "date_format": "strptime format of the dates, such as %%d/%%m/%%y",
    "timezone": "zone for times with UTC offsets, such as America/New_York",
    "decimal": "decimal mark: . or ,",
    "delimiter": "character between cells",
    "encoding": "encoding of a text file, such as cp1250",
    "last_line": "take or wait: what to do with a last line that has no line end",
}
SHAPING = ("where", "variable", "value", "stack", "resample", "aggregate", "log")
# The keywords of `read_table`, `plot` and `status` that are flags of the same name.
OTHER_KEYWORDS = (*READING, "header", "names", "na_values", "since", "max_age")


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
    _add_episodes(_add_shared(run, sweeps=True))

    watch = commands.add_parser(
        "watch",
        help="take a file's new rows, keeping state between calls",
        description="Calibrate on the first call, and take only new rows after that. "
        "Later calls may leave out the settings, and may not change the model.",
        epilog=f"Exit code: {NO_ALARM} for no alarm; {ALARM} if there is an alarm that "
        f"is not acknowledged; {ERROR} on an error, which leaves the state as it was; "
        f"{NOT_WATCHING} under --strict if something is not being watched.",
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
    controls = watch.add_argument_group("controls, applied before the new rows")
    for flag, count, name, text in (
        ("--acknowledge", "*", "SERIES", f"alarms so far no longer give exit {ALARM}"),
        ("--accept", "*", "SERIES", "take what needs attention as the new normal"),
        ("--retire", "+", "SERIES", "stop watching these, and keep their history"),
        ("--forget", "+", "[SERIES@]DATE", "remove these rows, and replay"),
    ):
        controls.add_argument(
            flag, nargs=count, action="extend", metavar=name, help=text
        )
    _add_arguments(watch, "watch")
    _add_episodes(_add_shared(watch, sweeps=False))

    power = commands.add_parser(
        "power",
        help="measure what each method could find on these data",
        description="Continue the calibration sample with and without breaks, and "
        "report each method's false alarms, power and delay.",
    )
    model = _add_shared(power, sweeps=True)
    model.add_argument(
        "--sizes",
        type=float,
        nargs="+",
        help="sizes of the breaks (default 0.5 1 2 3 5 10)",
    )
    model.add_argument(
        "--replications",
        type=int,
        dest="futures",
        metavar="N",
        help="number of futures (default 500)",
    )

    check = commands.add_parser(
        "check",
        help="test whether the calibration rows are cointegrated and stable",
        description="Test the rows before --start, by default all, for cointegration "
        "and for constant coefficients.",
    )
    _add_shared(check, sweeps=True)

    diagnose = commands.add_parser(
        "diagnose",
        help="estimate when each break began, and what broke",
        description="Replay files as run does, then look back at each alarm.",
    )
    model = _add_shared(diagnose, sweeps=True)
    _add_episodes(model)
    model.add_argument(
        "--level",
        type=float,
        default=0.9,
        help="probability of the onset's interval (default 0.9)",
    )

    for command in (run, power, diagnose):
        command.add_argument(
            "--jobs",
            type=int,
            default=1,
            metavar="N",
            help="processes that share a panel's series (default 1)",
        )

    show = commands.add_parser(
        "show",
        help="print how files are read",
        description="Print what the reader made of each file: its header, dates, "
        "columns, first and last rows, and the lines that it passed over.",
    )
    _add_files(show)
    _add_reading(show)
    show.set_defaults(out=None)

    demo = commands.add_parser(
        "demo",
        help="monitor WTI against Brent, and save the plot",
        description="Monitor WTI against Brent from 2005, on data in the package.",
    )
    _add_output(demo)
    demo.set_defaults(plot="crude.png")
    return parser


def _add_arguments(
    parser: Any, group: str, *, sweeps: bool = False, omit: str = ""
) -> None:
    """Add the flags of one group of the library's arguments."""
    flags = with_flags(group)
    flags.sort(key=lambda each: each[0].name not in ("y", "x"))  # these lead the help
    for argument, flag in flags:
        if argument.name == omit:
            continue
        parsing = dict(flag.parsing)
        if argument.choices:
            parsing["choices"] = argument.choices
        if argument.sweeps and "nargs" not in parsing:
            parsing["nargs"] = "+" if sweeps else 1
            parsing["action"] = "extend"
        parser.add_argument(flag_of(argument.name), help=flag.help, **parsing)


def flag_of(keyword: str) -> str:
    """Return the flag for one of the library's keywords, such as "--max-age"."""
    return f"--{keyword.replace('_', '-')}"


def _add_episodes(model: Any) -> None:
    _add_arguments(model, "episodes")
    model.add_argument("--since", metavar="DATE", help="first date that --plot shows")
    model.add_argument(
        "--residual", action="store_true", help="add the method's residual to --plot"
    )


def _add_files(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, TSV, xlsx, xls, Stata or Parquet; several are joined on their "
        "dates to be monitored. FILE::sheet=NAME gives one file a reading flag of its "
        "own",
    )


def _add_shared(command: argparse.ArgumentParser, *, sweeps: bool) -> Any:
    _add_files(command)
    model = command.add_argument_group("settings")
    # In `power`, --replications counts the command's own bootstrap samples.
    is_power = command.prog.endswith("power")
    _add_arguments(
        model, "settings", sweeps=sweeps, omit="replications" if is_power else ""
    )
    _add_shaping(command)
    _add_reading(command)
    _add_output(command)
    return model


def _add_shaping(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("preparing the data, in this order")
    group.add_argument(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep these rows; may be repeated",
    )
    group.add_argument(
        "--variable",
        metavar="COLUMN",
        help="column that names the variables of a long table",
    )
    group.add_argument(
        "--value", metavar="COLUMN", help="column that holds their values"
    )
    group.add_argument(
        "--stack",
        action="store_true",
        help="each file is a variable, with a column for each series",
    )
    group.add_argument(
        "--resample",
        choices=["weekly", "monthly", "quarterly", "annual"],
        help="bring every file to this frequency, by complete periods",
    )
    group.add_argument(
        "--aggregate", choices=["mean", "last"], help="how to resample (default mean)"
    )
    group.add_argument(
        "--log",
        nargs="*",
        action="extend",
        metavar="COLUMN",
        help="take logarithms; alone, of every monitored column",
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    reading = command.add_argument_group("reading files")
    for name, text in READING.items():
        reading.add_argument(flag_of(name), help=text)
    reading.add_argument(
        "--header", type=int, metavar="LINE", help="line that names the columns"
    )
    reading.add_argument(
        "--names",
        nargs="+",
        metavar="COLUMN",
        help="names for the columns of a file without a header",
    )
    reading.add_argument(
        "--na-values",
        nargs="+",
        action="extend",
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


def _add_output(command: argparse.ArgumentParser) -> None:
    output = command.add_argument_group("output")
    output.add_argument(
        "--json", action="store_true", help="print JSON in place of text"
    )
    name = command.prog.split()[-1]
    if name != "check":
        output.add_argument(
            "--plot", metavar="FILE", help=f"save the plot: {', '.join(PICTURES)}"
        )
    output.add_argument(
        "--out", metavar="FILE", help=f"save the result: {', '.join(OUT[name])}"
    )
    if ".html" in OUT[name]:
        output.add_argument("--title", metavar="TEXT", help="heading of the report")
        output.add_argument("--comment", metavar="TEXT", help="your words under it")
        output.add_argument(
            "--no-paths", action="store_true", help="leave the paths out of a workbook"
        )
