"""Users' names and labels, as they are compared and shown."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from pdmonitor._base.errors import InputError, listing, suggestion
from pdmonitor._base.remedies import Message, remedy


def label_text(label: Any) -> str:
    """Return a label as text; a timestamp at midnight shows only its date."""
    if isinstance(label, pd.Timestamp) and label.time() == datetime.time():
        return label.date().isoformat()
    return str(label)


def series_key(label: Any) -> str:
    """Return the text by which an entry and its series are matched."""
    return label_text(label).removesuffix(" 00:00:00")


def in_series(label: Any, message: object) -> str:
    """Put the series' label, if it has one, before a message."""
    return Message("" if label is None else f"Series {label!r}: ", message)


def differs(given: str, saved: str) -> str:
    """Say that a setting is not the one that a monitor was saved with."""
    fault = f"{given} differs from the saved setting, {saved}. Leave it as it was, or "
    return Message(fault, remedy("new monitor"), ".")


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(number: float) -> str:
    """Return three significant digits, without an exponent where that is practical."""
    return f"{number:,.0f}" if 100 <= abs(number) < 1e9 else f"{number:.3g}"


def gap_text(gap: float, line: str = "the line") -> str:
    """Return words such as "0.2 below the line"."""
    return f"{rounded(abs(gap))} {'below' if gap < 0 else 'above'} {line}"


def tidy(text: str) -> str:
    """Return text without stray or invisible spaces."""
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def same_name(a: object, b: object) -> bool:
    """Compare names, ignoring letter case and stray spaces."""
    return tidy(str(a)).casefold() == tidy(str(b)).casefold()


def column_hint(label: object, known: list[Any]) -> str:
    """Return the end of a message about a column that was not found."""
    return f"{suggestion(label, known)} The columns are {listing(map(repr, known))}."


def match_names(known: Iterable[Any], wanted: Sequence[str]) -> list[Any]:
    """Return the known name that each wanted one means, whatever its letter case."""
    known = list(known)
    matched = []
    for name in wanted:
        candidates = [column for column in known if column == name]
        if not candidates:
            candidates = [column for column in known if same_name(column, name)]
        if len(candidates) != 1:
            raise InputError(
                f"There is {'more than one' if candidates else 'no'} column {name!r}."
                + column_hint(name, known)
            )
        matched.append(candidates[0])
    return matched


def printable(line: str) -> str:
    """Escape control characters, so that a terminal does not act on them."""
    if line.isprintable():
        return line
    # The repr of a character, without its quotes, is its escape sequence.
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in line)
