"""The entry point: every failure becomes one line and an exit code."""

import shlex
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from pdmonitor._base.errors import InputError
from pdmonitor._cli import commands, messages, output
from pdmonitor._cli.parser import ERROR, UsageError, build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label must not fail an old console
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(argv)
        arguments.line = shlex.join(
            ["pdmonitor", *(sys.argv[1:] if argv is None else argv)]
        )
        output.check_flags(arguments)
        # A job that is already running must give its alarms whatever else fails.
        if not Path(getattr(arguments, "state", "")).expanduser().is_file():
            output.check_destinations(arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("default", UnicodeWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # of other libraries
            warnings.showwarning = _show_warning
            code: int = getattr(commands, arguments.command)(arguments)
    except (UsageError, InputError, ImportError, OSError) as error:
        return _fail(error)
    except BrokenExecutor:
        return _fail(
            "A worker process was killed, perhaps for lack of memory. Try again with "
            "fewer --jobs."
        )
    except KeyboardInterrupt:
        return 130
    return code


def _fail(message: object) -> int:
    messages.say("error", messages.in_command(message))
    return ERROR


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    messages.say("warning", messages.in_command(message))
