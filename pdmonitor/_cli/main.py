"""The entry point, which turns every failure into one line and an exit code."""

import argparse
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
from pdmonitor._cli import commands, messages, writing
from pdmonitor._cli.data.files import show_command
from pdmonitor._cli.data.inputs import TableError
from pdmonitor._cli.exit_codes import ERROR, INTERRUPTED
from pdmonitor._cli.messages import Context
from pdmonitor._cli.parser import UsageError, build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    # A label that the console cannot encode is escaped, and does not fail the command.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    context = Context.NO_STATE
    try:
        arguments = build_parser().parse_args(words)
        if arguments.command == "watch":
            context = Context.NEW_STATE
        arguments.line = shlex.join(["pdmonitor", *words])  # which reports quote
        return _run_command(arguments, context)
    except InputError as error:
        if _may_be_misread(error):
            pointer = f" To see what was read: {show_command(arguments)}"
            return _fail(error, context, pointer)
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
        return INTERRUPTED


def _run_command(arguments: argparse.Namespace, context: Context) -> int:
    """Check the output flags, and run the command with one line for each warning."""
    writing.check_flags(arguments)
    # A job that is already running must give its alarms even if an output file is bad.
    state = Path(getattr(arguments, "state", "")).expanduser()
    if not state.is_file():
        writing.check_destinations(arguments)
    command = getattr(commands, arguments.command)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("default", UnicodeWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # of other libraries
        warnings.showwarning = functools.partial(_show_warning, context)
        exit_code: int = command(arguments)
    return exit_code


def _may_be_misread(error: InputError) -> bool:
    """Return whether an error suggests that a file was not read as the user meant.

    That is so if a join failed, or if a column is absent or holds text. Errors about a
    saved state arrive as plain text, and never count: the state holds reading flags
    that `show` would not know of.
    """
    actions = [part.action for part in parts_of(error) if isinstance(part, Remedy)]
    return isinstance(error, TableError) or "text cell" in actions


def _fail(message: object, context: Context, ending: str = "") -> int:
    """Print an error in the command's words, and return the exit code for errors."""
    messages.say("error", messages.in_command(message, context) + ending)
    return ERROR


def _show_warning(context: Context, message: object, *_: Any, **__: Any) -> None:
    """Print a warning in the command's words, without its file and line."""
    messages.say("warning", messages.in_command(message, context))
