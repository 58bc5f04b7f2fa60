"""Messages that carry their remedies as data, and Python's words for those."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self


class Remedy(NamedTuple):
    """Something that the user can do, which Python and the command word differently."""

    action: str
    details: tuple[Any, ...] = ()


def remedy(action: str, *details: Any) -> Remedy:
    """Return a remedy, leaving out details of None, such as a lone series' label."""
    return Remedy(action, tuple(each for each in details if each is not None))


def _call(method: str) -> Callable[..., str]:
    return lambda *details: f"{method}({', '.join(map(repr, details))})"


_IN_PYTHON: dict[str, Callable[..., str]] = {
    **{name: _call(name) for name in ("accept", "acknowledge", "forget", "retire")},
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


class Message(str):
    """Text in Python's words, which remembers its ``parts``: texts and remedies."""

    parts: tuple[str | Remedy, ...]

    def __new__(cls, *pieces: object) -> Self:
        parts = tuple(part for piece in pieces for part in parts_of(piece))
        words = (
            _IN_PYTHON[each.action](*each.details) if isinstance(each, Remedy) else each
            for each in parts
        )
        message = super().__new__(cls, "".join(words))
        message.parts = parts
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts


def parts_of(piece: object) -> tuple[str | Remedy, ...]:
    """Return the texts and remedies in a message, an error, a warning or any text."""
    if isinstance(piece, Exception) and len(piece.args) == 1:
        piece = piece.args[0] if isinstance(piece.args[0], Message) else piece
    if isinstance(piece, Message):
        return piece.parts
    return (piece if isinstance(piece, Remedy) else str(piece),)


def sentences(*texts: str) -> Message:
    """Join the texts that are not empty with spaces, keeping their remedies."""
    return Message(*[piece for text in texts if text for piece in (" ", text)][1:])
