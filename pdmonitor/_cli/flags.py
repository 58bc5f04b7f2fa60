"""The groups of flags that several commands share."""

import argparse
from typing import Any

from pdmonitor._base.arguments import with_flags

PLOT_ENDINGS = (".png", ".svg", ".pdf")
OUT_ENDINGS: dict[str, tuple[str, ...]] = {
    "run": (".nc", ".csv", ".html", ".xlsx"),
    "watch": (".nc", ".csv", ".html", ".xlsx"),
    "demo": (".nc", ".csv", ".html", ".xlsx"),
    "check": (".xlsx", ".csv"),
    "diagnose": (".xlsx", ".csv"),
    "power": (".nc", ".csv", ".xlsx"),
}

# The options of `read_table` that take one word, each with its help.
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


def flag_of(keyword: str) -> str:
    """Return the flag for one of the library's keywords, such as "--max-age"."""
    return f"--{keyword.replace('_', '-')}"


def add_library_arguments(
    parser: Any, group: str, *, sweeps: bool = False, omit: str = ""
) -> None:
    """Add the flags of one group of the library's arguments.

    With ``sweeps``, an argument that can be swept takes several values. ``omit`` names
    an argument that gets no flag.
    """
    arguments = with_flags(group)
    # The sort is stable, so it only moves --y and --x to the top of the help.
    arguments.sort(key=lambda entry: entry[0].name not in ("y", "x"))
    for argument, flag in arguments:
        if argument.name == omit:
            continue
        parsing = dict(flag.parsing)
        if argument.choices:
            parsing["choices"] = argument.choices
        if argument.sweeps and "nargs" not in parsing:
            parsing["nargs"] = "+" if sweeps else 1
            parsing["action"] = "extend"
        parser.add_argument(flag_of(argument.name), help=flag.help, **parsing)


def add_shared(
    command: argparse.ArgumentParser, name: str, *, sweeps: bool, omit: str = ""
) -> Any:
    """Add the flags of every command that fits a regression to files.

    Return the group "settings", to which the command can add flags of its own.
    """
    add_files(command)
    settings = command.add_argument_group("settings")
    add_library_arguments(settings, "settings", sweeps=sweeps, omit=omit)
    _add_shaping(command)
    add_reading(command)
    add_output(command, name)
    return settings


def add_episodes(settings: Any) -> None:
    """Add the flags for renewals and restarts, and those for the plot of the paths."""
    add_library_arguments(settings, "episodes")
    settings.add_argument(
        "--since", metavar="DATE", help="first date that --plot shows"
    )
    settings.add_argument(
        "--residual", action="store_true", help="add the method's residual to --plot"
    )


def add_jobs(command: argparse.ArgumentParser) -> None:
    """Add the flag for the number of processes."""
    command.add_argument(
        "--jobs",
        type=int,
        default=1,
        metavar="N",
        help="processes that share a panel's series (default 1)",
    )


def add_files(command: argparse.ArgumentParser) -> None:
    """Add the positional argument that names the input files."""
    command.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, TSV, xlsx, xls, Stata or Parquet; several are joined on their "
        "dates to be monitored. FILE::sheet=NAME gives one file a reading flag of its "
        "own",
    )


def _add_shaping(command: argparse.ArgumentParser) -> None:
    """Add the flags that prepare the frame to monitor."""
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


def add_reading(command: argparse.ArgumentParser) -> None:
    """Add the flags that are options of `read_table`."""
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
    order.add_argument(
        "--dayfirst",
        dest="dayfirst",
        action="store_const",
        const=True,
        help="01/02/2020 is 1 February",
    )
    order.add_argument(
        "--monthfirst",
        dest="dayfirst",
        action="store_const",
        const=False,
        help="01/02/2020 is 2 January",
    )


def add_output(command: argparse.ArgumentParser, name: str) -> None:
    """Add the flags for what the command called ``name`` can print and write."""
    output = command.add_argument_group("output")
    output.add_argument(
        "--json", action="store_true", help="print JSON in place of text"
    )
    endings = OUT_ENDINGS[name]
    if name != "check":
        output.add_argument(
            "--plot", metavar="FILE", help=f"save the plot: {', '.join(PLOT_ENDINGS)}"
        )
    output.add_argument(
        "--out", metavar="FILE", help=f"save the result: {', '.join(endings)}"
    )
    if ".html" in endings:
        output.add_argument("--title", metavar="TEXT", help="heading of the report")
        output.add_argument("--comment", metavar="TEXT", help="your words under it")
        output.add_argument(
            "--no-paths", action="store_true", help="leave the paths out of a workbook"
        )
