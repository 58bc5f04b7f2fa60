"""The library's messages in the command's words."""

import contextlib
import enum
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from typing import Any

from pdmonitor._base.arguments import ARGUMENTS, names_of
from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Remedy, parts_of
from pdmonitor._base.text import printable
from pdmonitor._cli.parser import OTHER_KEYWORDS, SHAPING, flag_of

NO_LOGARITHM = "log({:.15g})"  # the cell that --log leaves for zero or less


class Context(enum.Enum):
    """Whether a command keeps a state file, which decides what advice it can give."""

    NO_STATE = enum.auto()
    NEW_STATE = enum.auto()  # `watch`, where no saved setting is at issue
    SAVED_STATE = enum.auto()  # `watch`, whose saved monitor refuses some changes


def _control(flag: str) -> Callable[..., str]:
    def quoted(word: str) -> str:
        return shlex.quote(word) if "'" in word else f"'{word}'"

    return lambda *words: " ".join([flag, *(quoted(str(each)) for each in words)])


def _forget(dates: Any = (), *series: Any) -> str:
    return _control("--forget")(*("@".join(map(str, [*series, d])) for d in dates))


def _text_cell(value: Any, date: str) -> str:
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


_IN_COMMAND: dict[str, Callable[..., str]] = {
    **{name: _control(f"--{name}") for name in ("accept", "acknowledge", "retire")},
    "forget": _forget,
    "add entries": lambda: "SERIES=VALUE after that flag",
    "day order": lambda: "--dayfirst or --monthfirst",
    "end": "Pass --end {}".format,
    "keep summary": str,
    "later start": lambda: "Choose a later --start.",
    "new monitor": lambda: "start afresh with a new --state",
    "no paths": lambda: "--no-paths",
    "panel": lambda: "--by",
    "renew": lambda: "--renew",
    "see status": str,
    "slope": "--beta {}={}".format,
    "text cell": _text_cell,
}
_WITHOUT_STATE = _IN_COMMAND | {"new monitor": lambda: "run the command again"}
_KEYWORDS = [*(each.name for each in ARGUMENTS if each.flag), *OTHER_KEYWORDS]
# The name of an argument that is also a flag, unless in quotes or after FILE::.
_KEYWORD = re.compile(
    rf"(?<!['\w:])({'|'.join(_KEYWORDS)})="
    r"(?:True\b|\[('[^\]]*')\]|(?=('[^']*'|[\w[])?))"
)
# A saved monitor refuses another value for these.
_FIXED = {*names_of(fixed_when_saved=True), *SHAPING}


def in_command(message: object, context: Context = Context.NO_STATE) -> str:
    """Return one line, with remedies in the command's words and arguments as flags."""
    if isinstance(message, OSError) and message.filename:
        return f"{message.filename}: {message.strerror}."
    parts = parts_of(message)
    named = {"by": "--by"} if Remedy("panel") in parts else {}

    def as_flag(found: re.Match[str]) -> str:
        name, listed, value = found.groups()
        flag = named[name] = flag_of(name)
        if listed:
            return f"{flag} {listed.replace(', ', ' ')}"
        return f"{flag} " if value else flag

    wordings = _WITHOUT_STATE if context is Context.NO_STATE else _IN_COMMAND
    text = "".join(
        wordings[each.action](*each.details)
        if isinstance(each, Remedy)
        else _KEYWORD.sub(as_flag, each)
        for each in parts
    )
    fixed = [flag for name, flag in named.items() if name in _FIXED]
    has_way = Remedy("new monitor") in parts or Remedy("add entries") in parts
    if context is Context.SAVED_STATE and fixed and not has_way:
        text += f" Changing {', '.join(fixed)} needs a new --state."
    return " ".join(text.split())


@contextlib.contextmanager
def about_a_saved_state() -> Iterator[None]:
    """Word errors for the command, saying which flags would need a new state."""
    try:
        yield
    except InputError as error:
        raise InputError(in_command(error, Context.SAVED_STATE)) from None


def say(level: str, line: str) -> None:
    """Print a warning or an error."""
    with contextlib.suppress(OSError):  # the exit code must still come through
        print(f"pdmonitor: {level}: {printable(line)}", file=sys.stderr, flush=True)
