"""Rewording the library's messages, so that they name flags and not Python calls."""

import contextlib
import enum
import functools
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from typing import Any

from pdmonitor._base.arguments import ARGUMENTS, names_of
from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Remedy, parts_of
from pdmonitor._base.text import printable
from pdmonitor._cli.flags import OTHER_KEYWORDS, SHAPING, flag_of

NO_LOGARITHM = "log({:.15g})"  # the cell that --log leaves for zero or less


class Context(enum.Enum):
    """Whether a command keeps a state file, which decides what advice it can give."""

    NO_STATE = enum.auto()
    NEW_STATE = enum.auto()  # `watch`, where no saved setting is at issue
    SAVED_STATE = enum.auto()  # `watch`, whose saved monitor refuses some changes


def _quoted(word: str) -> str:
    """Quote a word for the shell, even if it would do without."""
    return shlex.quote(word) if "'" in word else f"'{word}'"


def _with_values(flag: str, *values: Any) -> str:
    """Return a flag followed by its quoted values."""
    words = [_quoted(str(value)) for value in values]
    return " ".join([flag, *words])


def _forget(dates: Any = (), series: Any = None) -> str:
    """Return --forget for some dates, of one series or of all."""
    prefix = "" if series is None else f"{series!s}@"
    return _with_values("--forget", *(f"{prefix}{date!s}" for date in dates))


def _text_cell(value: Any, date: str) -> str:
    """Describe a cell that is not a number, which --log may itself have left."""
    number = str(value).removeprefix("log(").removesuffix(")")
    with contextlib.suppress(ValueError):
        if value == NO_LOGARITHM.format(float(number)):
            return (
                f"is {number} at {date}, which has no logarithm. Leave that row out "
                f"with --na-values {number} --missing drop."
            )
    return (
        f"holds {value!r} at {date}, which is not a number. Correct it, or list it in "
        "--na-values."
    )


# For each remedy, a function from its details to the command's words for it.
_IN_COMMAND: dict[str, Callable[..., str]] = {
    "accept": functools.partial(_with_values, "--accept"),
    "acknowledge": functools.partial(_with_values, "--acknowledge"),
    "retire": functools.partial(_with_values, "--retire"),
    "forget": _forget,
    "add entries": lambda: "SERIES=VALUE after that flag",
    "day order": lambda: "--dayfirst or --monthfirst",
    "end": lambda date: f"Pass --end {date}",
    "keep summary": lambda: "",
    "later start": lambda: "Choose a later --start.",
    "new monitor": lambda: "start afresh with a new --state",
    "no paths": lambda: "--no-paths",
    "panel": lambda: "--by",
    "renew": lambda: "--renew",
    "see status": lambda: "",
    "slope": lambda name, slope: f"--beta {name}={slope}",
    "text cell": _text_cell,
}
_WITHOUT_STATE = _IN_COMMAND | {"new monitor": lambda: "run the command again"}

_KEYWORDS = [argument.name for argument in ARGUMENTS if argument.flag]
_KEYWORDS += OTHER_KEYWORDS
# An argument that is also a flag, written as in Python.
_KEYWORD = re.compile(
    r"(?<!['\w:])"  # not in quotes, inside a longer name or after FILE::
    rf"(?P<name>{'|'.join(_KEYWORDS)})="
    r"(?:True\b"  # a switch, whose flag takes no value
    r"|\[(?P<listed>'[^\]]*')\]"  # a list of quoted words
    r"|(?=(?P<value>'[^']*'|[\w[])?))"  # any other value, which stays as it is
)
# A saved monitor refuses another value for these.
_FIXED_WHEN_SAVED = {*names_of(fixed_when_saved=True), *SHAPING}


def _as_flag(keyword: re.Match[str]) -> str:
    """Return the flag that replaces one match of `_KEYWORD`."""
    flag = flag_of(keyword["name"])
    if keyword["listed"]:
        return f"{flag} {keyword['listed'].replace(', ', ' ')}"
    return f"{flag} " if keyword["value"] else flag


def in_command(message: object, context: Context = Context.NO_STATE) -> str:
    """Return one line, with remedies in the command's words and arguments as flags."""
    if isinstance(message, OSError) and message.filename:
        return f"{message.filename}: {message.strerror}."
    parts = parts_of(message)
    wordings = _WITHOUT_STATE if context is Context.NO_STATE else _IN_COMMAND
    text = ""
    for part in parts:
        if isinstance(part, Remedy):
            text += wordings[part.action](*part.details)
        else:
            text += _KEYWORD.sub(_as_flag, part)
    if context is Context.SAVED_STATE:
        text += _advice_on_fixed_flags(parts)
    return " ".join(text.split())


def _advice_on_fixed_flags(parts: tuple[str | Remedy, ...]) -> str:
    """Return a sentence on the flags in a message that a saved monitor would refuse.

    It is empty if there are none, or if the message already says what to do instead.
    """
    if Remedy("new monitor") in parts or Remedy("add entries") in parts:
        return ""
    names = ["by"] if Remedy("panel") in parts else []
    for part in parts:
        if not isinstance(part, Remedy):
            names += [keyword["name"] for keyword in _KEYWORD.finditer(part)]
    fixed = [
        flag_of(name) for name in dict.fromkeys(names) if name in _FIXED_WHEN_SAVED
    ]
    if not fixed:
        return ""
    return f" Changing {', '.join(fixed)} needs a new --state."


@contextlib.contextmanager
def about_a_saved_state() -> Iterator[None]:
    """Reword any input error for the command, and say which flags need a new state."""
    try:
        yield
    except InputError as error:
        raise InputError(in_command(error, Context.SAVED_STATE)) from None


def say(level: str, line: str) -> None:
    """Print a warning or an error."""
    with contextlib.suppress(OSError):  # the exit code must still come through
        print(f"pdmonitor: {level}: {printable(line)}", file=sys.stderr, flush=True)
