"""Messages that keep their advice as data, so that the command can reword it.

The library advises in terms of arguments and methods, and the command in terms of
flags. This module has the library's wording of each remedy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

# The controls of a live monitor. Each is a method, a flag of `watch` and a remedy.
CONTROLS = ("acknowledge", "accept", "retire", "forget")


class Remedy(NamedTuple):
    """Something that the user can do, which Python and the command word differently."""

    action: str
    details: tuple[Any, ...] = ()


def remedy(action: str, *details: Any) -> Remedy:
    """Return a remedy, leaving out details of None, such as a lone series' label."""
    return Remedy(action, tuple(detail for detail in details if detail is not None))


def _call(method: str) -> Callable[..., str]:
    """Return a function that words a remedy as a call of a method, with its details."""
    return lambda *details: f"{method}({', '.join(map(repr, details))})"


_IN_PYTHON: dict[str, Callable[..., str]] = {
    **{name: _call(name) for name in CONTROLS},
    "add entries": lambda: "add_entries()",
    "day order": lambda: "dayfirst=True or dayfirst=False",
    "end": "End the rows at {}".format,
    "keep summary": lambda: ", or backtest(..., keep='summary')",
    "later start": lambda: "Choose a later start.",
    "new monitor": lambda: "calibrate a new monitor",
    "no paths": lambda: "paths=False",
    "panel": lambda: "backtest(..., by=)",
    "renew": lambda: "renew= in backtest",
    "see status": lambda: "; see status",
    "slope": "beta={{{!r}: {}}}".format,
    "text cell": (
        "holds {!r} at {}, which is not a number. Correct it, or make it missing with "
        "pd.to_numeric(errors='coerce')."
    ).format,
}


def _worded(part: str | Remedy) -> str:
    if isinstance(part, Remedy):
        return _IN_PYTHON[part.action](*part.details)
    return part


class Message(str):
    """A string worded for Python, which remembers its ``parts``: texts and remedies."""

    parts: tuple[str | Remedy, ...]

    def __new__(cls, *pieces: object) -> Self:
        parts = tuple(part for piece in pieces for part in parts_of(piece))
        message = super().__new__(cls, "".join(_worded(part) for part in parts))
        message.parts = parts
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts


def parts_of(piece: object) -> tuple[str | Remedy, ...]:
    """Return the texts and remedies in a message, an error, a warning or any text."""
    if isinstance(piece, Exception) and len(piece.args) == 1:
        (argument,) = piece.args
        if isinstance(argument, Message):
            return argument.parts
    if isinstance(piece, Message):
        return piece.parts
    if isinstance(piece, Remedy):
        return (piece,)
    return (str(piece),)


def sentences(*texts: str) -> Message:
    """Join the texts that are not empty with spaces, keeping their remedies."""
    pieces: list[str] = []
    for text in texts:
        if not text:
            continue
        if pieces:
            pieces.append(" ")
        pieces.append(text)
    return Message(*pieces)
