"""The library's messages, reworded for the command line."""

import contextlib
import re
import sys
from collections.abc import Iterator

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import printable
from pdmonitor._cli.parser import OTHER_FLAGS, READING, SHAPING, SWEEPABLE

_KEYWORDS = "|".join([*SWEEPABLE, *READING, *OTHER_FLAGS])
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "backtest(..., by=)": "--by",
    "make it missing with pd.to_numeric(errors='coerce')": "list it in --na-values",
    ", or backtest(..., keep='summary')": "",
    "End the rows at": "Pass --end",
    "seasonal=True": "--seasonal",
    "calibrate a new monitor": "start afresh with another --state",
    "calibrate anew": "start a new --state",
    "renew= in backtest": "--renew",
    "x=[]": "--x alone",
    "forget()": "--forget",
    "retire()": "--retire",
}
_PATTERNS = {
    r"beta=\{'(.*?)': (.*?)\}": r"--beta \1=\2",
    r"retire\(('.*?'|[^)]*)\)": r"--retire \1",
    r"holds 'log\((\S+)\)' at (.*?), which is not a number\..*?--na-values\.": (
        r"is \1 at \2, which has no logarithm. Leave that row out with --na-values \1 "
        "--missing drop."
    ),
}
# A saved monitor refuses another value for these.
_FIXED = {*SWEEPABLE, *SHAPING, "x", "y", "by", "beta", "seasonal", "correction"}
_FIXED = _FIXED - {"end"} | {"renew", "restart", "draws", "exclude"}


def as_flags(message: object, *, is_saved: bool = False) -> str:
    """Return one line, with the library's keywords spelt as flags.

    If a monitor ``is_saved``, say which of those flags it could not take.
    """
    text = " ".join(str(message).split())
    for phrase, flag in _PHRASES.items():
        text = text.replace(phrase, flag)
    for pattern, flag in _PATTERNS.items():
        text = re.sub(pattern, flag, text)
    text = re.sub(r"forget\(\['(.*?)'\](?:, '?(.*?)'?)?\)(?=\.)", _forget_flag, text)
    # Keywords become flags, except in quotes or after FILE::.
    text = re.sub(rf"(?<!['\w:])({_KEYWORDS})=(?=('[^']*'|[\w[])?)", _as_flag, text)
    fixed = [name for name in re.findall(r"--([a-z]+)\b(?!-)", text) if name in _FIXED]
    if is_saved and fixed and "--state" not in text:
        flags = ", ".join(f"--{name}" for name in dict.fromkeys(fixed))
        text += f" Changing {flags} needs a new --state."
    return text


def _as_flag(found: re.Match[str]) -> str:
    """Return a keyword as a flag, with a space after it if a value follows."""
    flag = f"--{found[1].replace('_', '-')}"
    return f"{flag} " if found[2] else flag


def _forget_flag(found: re.Match[str]) -> str:
    series = "" if found[2] is None else f"{found[2]}@"
    return "--forget " + " ".join(f"'{series}{d}'" for d in found[1].split("', '"))


@contextlib.contextmanager
def about_a_saved_state() -> Iterator[None]:
    """Reword errors, saying which of the flags that they advise need a new state."""
    try:
        yield
    except InputError as error:
        raise InputError(as_flags(error, is_saved=True)) from None


def say(level: str, line: str) -> None:
    """Print a warning or an error."""
    with contextlib.suppress(OSError):  # the exit code must still come through
        print(f"pdmonitor: {level}: {printable(line)}", file=sys.stderr, flush=True)
