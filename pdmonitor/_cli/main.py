"""The entry point: every failure becomes one line and an exit code."""

import functools
import shlex
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Remedy, parts_of
from pdmonitor._cli import commands, messages, output
from pdmonitor._cli.data.files import show_command
from pdmonitor._cli.data.inputs import TableError
from pdmonitor._cli.messages import Context
from pdmonitor._cli.parser import ERROR, UsageError, build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label must not fail an old console
            stream.reconfigure(errors="backslashreplace")
    context = Context.NO_STATE
    try:
        arguments = build_parser().parse_args(argv)
        if arguments.command == "watch":
            context = Context.NEW_STATE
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
            warnings.showwarning = functools.partial(_show_warning, context)
            code: int = getattr(commands, arguments.command)(arguments)
    except InputError as error:
        if _may_be_misread(error):
            return _fail(
                error, context, f" To see what was read: {show_command(arguments)}"
            )
        return _fail(error, context)
    except (UsageError, ImportError, OSError) as error:
        return _fail(error, context)
    except BrokenExecutor:
        return _fail(
            "A worker process was killed, perhaps for lack of memory. Try again with "
            "fewer --jobs.",
            context,
        )
    except KeyboardInterrupt:
        return 130
    return code


def _may_be_misread(error: InputError) -> bool:
    """Return whether a join failed, or a column is absent or holds text.

    Errors about a saved state arrive as plain text, and never count: the state holds
    reading flags that `show` would not know of.
    """
    actions = [part.action for part in parts_of(error) if isinstance(part, Remedy)]
    return isinstance(error, TableError) or "text cell" in actions


def _fail(message: object, context: Context, ending: str = "") -> int:
    messages.say("error", messages.in_command(message, context) + ending)
    return ERROR


def _show_warning(context: Context, message: object, *_: Any, **__: Any) -> None:
    messages.say("warning", messages.in_command(message, context))
