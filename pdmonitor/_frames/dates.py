"""Reading dates from text, a whole column at a time, without guessing."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.remedies import Message

_MONTH_NAMES = (
    "january february march april may june july august september october november "
    "december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3])
} | {"sept": 9}

_YEAR = r"(?P<year>\d{4})"
_SEP = r"[-/:. ]*"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?:(?:t|,? )(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
    r"(?: ?(?:z|utc|[-+]\d\d(?::?\d\d)?))?))?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
# The first pattern that fits decides. The fields "first" and "second" are a day and
# a month whose order is not yet known.
_PATTERNS = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        ("daily", rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}"),
        ("quarterly", rf"{_YEAR}{_SEP}q0?(?P<quarter>[1-4])"),
        ("quarterly", rf"q(?P<quarter>[1-4]){_SEP}{_YEAR}"),
        ("quarterly", rf"(?P<quarter>[1-4])q{_SEP}{_YEAR}"),
        ("annual", _YEAR),
        ("monthly", rf"{_YEAR}(?:{_SEP}m|[-/])(?P<month>0?[1-9]|1[0-2])"),
        ("monthly", rf"(?P<month>0?[1-9]|1[0-2])[-/]{_YEAR}"),
        ("monthly", rf"{_YEAR}{_SEP}{_NAME}"),
        ("monthly", rf"{_NAME},?{_SEP}{_YEAR}"),
        ("daily", rf"(?=19|2[01]){_YEAR}(?P<month>0\d|1[0-2])(?P<day>[0-3]\d){_CLOCK}"),
        ("daily", rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}{_CLOCK}"),
        ("daily", rf"{_WEEKDAY}{_DAY}{_SEP}{_NAME},?{_SEP}{_YEAR}{_CLOCK}"),
        ("daily", rf"{_WEEKDAY}{_NAME}{_SEP}{_DAY}(?:, ?|[-/ ]){_YEAR}{_CLOCK}"),
        ("daily", rf"{_YEAR}{_SEP}{_NAME}{_SEP}{_DAY}{_CLOCK}"),
        ("short-year", rf"\d\d?[-/.]\d\d?[-/.]\d\d{_CLOCK}"),
        ("short-year", rf"(?:\d\d?{_SEP})?{_NAME}(?:{_SEP}\d\d?,)?{_SEP}\d\d"),
    )
]
_KINDS = ("annual", "quarterly", "monthly", "daily")  # from coarse to fine
_NUMBER = re.compile(r"-?\d*[.,]\d+|-\d+")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")


class Remedies(NamedTuple):
    """The advice that ends each error message; it differs for frames and files."""

    order: str = "Convert them first, with pd.to_datetime(..., dayfirst=True or False)."
    form: str = "Convert them first, with pd.to_datetime(..., format=...)."
    mixed: str = "Keep the rows of one frequency."


def match_date(text: str) -> tuple[str, dict[str, str]] | None:
    """Return the frequency and the fields of a date, or None if it is not one."""
    tidy = " ".join(text.lower().split())
    if len(tidy) < 4 or _NUMBER.fullmatch(tidy):  # a fast path for most cells
        return None
    for kind, pattern in _PATTERNS:
        match = pattern.fullmatch(tidy)
        if match:
            return kind, match.groupdict()
    return None


def _kind_and_fields(text: str) -> tuple[str, dict[str, str]]:
    """Return what `match_date` finds, or the kind "unknown" without fields."""
    return match_date(text) or ("unknown", {})


def and_others(count: int) -> str:
    """Return the clause that counts the dates with the same fault as a quoted one."""
    return f" ({count:,} values have that fault)" if count > 1 else ""


def parse_dates(
    texts: Sequence[str],
    where: str,
    dayfirst: bool | None = None,
    remedies: Remedies = Remedies(),  # noqa: B008
) -> "pd.Index":
    """Parse quarters and months as periods, years as integers, others as timestamps.

    ``where`` names the column in messages.
    """
    if all(map(_ISO.fullmatch, texts)):
        return _timestamps(texts, texts, where, remedies.form)
    if all(re.fullmatch(r"\s*-?\d{1,7}\s*", text) for text in texts):
        return pd.Index([int(text) for text in texts])
    examples: dict[str, str] = {}
    rows = []
    for text in texts:
        kind, fields = _kind_and_fields(text)
        if kind in ("unknown", "short-year"):
            fault = "is not a date" if kind == "unknown" else "has a two-digit year"
            count = sum(_kind_and_fields(other)[0] == kind for other in texts)
            fault += and_others(count)
            raise InputError(f"{text!r} in {where} {fault}. {remedies.form}")
        examples.setdefault(kind, text)
        rows.append(fields)
    if len(examples) > 1:
        kinds = " and ".join(f"{kind} ({text!r})" for kind, text in examples.items())
        finest_kind = max(examples, key=_KINDS.index)
        remedy = remedies.mixed.format(kind=finest_kind)
        raise InputError(f"The dates in {where} mix {kinds}. {remedy}")

    years = np.array([int(row["year"]) for row in rows]) - 1970
    if "quarterly" in examples:
        quarters = np.array([int(row["quarter"]) for row in rows])
        return pd.PeriodIndex.from_ordinals(4 * years + quarters - 1, freq="Q")
    if "monthly" in examples:
        months = np.array([month_of(row) for row in rows])
        return pd.PeriodIndex.from_ordinals(12 * years + months - 1, freq="M")
    if dayfirst is None:
        dayfirst = day_comes_first(texts, where, remedies)
    iso = [_as_iso(row, bool(dayfirst)) for row in rows]
    remedy = remedies.order if "first" in rows[0] else remedies.form
    return _timestamps(iso, texts, where, remedy)


def month_of(fields: dict[str, str]) -> int:
    """Return the month among the fields of a date."""
    return _MONTHS[fields["name"]] if "name" in fields else int(fields["month"])


def _as_iso(fields: dict[str, str], dayfirst: bool) -> str:
    """Write the fields of a day, and of any time of day, in ISO 8601."""
    if "first" not in fields:
        day = int(fields["day"])
        month = month_of(fields)
    elif dayfirst:
        day = int(fields["first"])
        month = int(fields["second"])
    else:
        month = int(fields["first"])
        day = int(fields["second"])
    date = f"{fields['year']}-{month:02}-{day:02}"
    if not fields.get("clock"):
        return date
    clock = fields["clock"].replace(" ", "").replace("utc", "z")
    hour, rest = clock.split(":", 1)
    am_pm = re.search("[ap]m", rest)
    if am_pm:
        hours_before = 12 if am_pm[0] == "pm" else 0
        hour = str(int(hour) % 12 + hours_before)
        rest = rest.replace(am_pm[0], "")
    return f"{date} {hour:0>2}:{rest.upper()}"


def _timestamps(
    iso: Sequence[str], texts: Sequence[str], where: str, remedy: str
) -> pd.DatetimeIndex:
    """Parse ISO dates, which the user wrote as ``texts``.

    ``remedy`` ends the error message if day and month seem to be swapped.
    """
    # "2020-01-31 09:30" has 16 characters, so only a longer text can have an offset.
    zoned = {bool(re.search(r"[-+Z]", text[11:])) for text in iso if len(text) > 16}
    any_has_offset = True in zoned
    if any_has_offset and (False in zoned or min(map(len, iso)) <= 16):
        raise InputError(f"Only some dates in {where} have a UTC offset; give all one.")
    stamps = pd.to_datetime(
        list(iso), format="ISO8601", errors="coerce", utc=any_has_offset
    )
    if not stamps.hasnans:
        return stamps
    # pandas refuses 24:00, so read it as 00:00 and add a day.
    ends_day = [text[11:16] == "24:00" for text in iso]
    if any(ends_day):
        midnights = [
            f"{text[:11]}00{text[13:]}" if is_end else text
            for text, is_end in zip(iso, ends_day, strict=True)
        ]
        days = np.array(ends_day, dtype=np.int64).astype("timedelta64[D]")
        return pd.DatetimeIndex(_timestamps(midnights, texts, where, remedy) + days)
    is_impossible = stamps.isna()
    example = texts[int(is_impossible.argmax())]
    count = int(np.count_nonzero(is_impossible))
    swapped = [f"{text[:4]}-{text[8:10]}-{text[5:7]}" for text in iso]
    if count == 1:
        remedy = "Correct it."
    elif pd.to_datetime(swapped, format="%Y-%m-%d", errors="coerce").hasnans:
        remedy = "Correct them, or mark them with pd.to_datetime(..., errors='coerce')."
    fault = f"{example!r} in {where} is not a possible date{and_others(count)}. "
    raise InputError(Message(fault, remedy))


def day_comes_first(
    texts: Sequence[str], where: str, remedies: Remedies
) -> bool | None:
    """Return whether the day comes first in dates such as 01/02/2020.

    The result is None if the order does not matter. Raise if the dates leave it open.
    """
    if all(map(_ISO.fullmatch, texts)):
        return None
    rows = [_kind_and_fields(text)[1] for text in texts]
    numeric = [n for n, row in enumerate(rows) if "first" in row]
    if not numeric:
        return None
    year = np.array([int(rows[n]["year"]) for n in numeric])
    first = np.array([int(rows[n]["first"]) for n in numeric])
    second = np.array([int(rows[n]["second"]) for n in numeric])
    if first.max() > 12 and second.max() > 12:
        one = texts[numeric[first.argmax()]]
        other = texts[numeric[second.argmax()]]
        raise InputError(
            f"{where} has the day first in {one!r} and the month first in {other!r}. "
            "Write all dates one way."
        )
    if (first == second).all():
        return None
    if first.max() > 12 or second.max() > 12:
        return bool(first.max() > 12)
    # 1/1, 2/1, ... 12/1 year after year are months; as days they would be a few
    # days each January.
    first_is_constant = len(set(first)) == 1
    second_is_constant = len(set(second)) == 1
    if len(set(year)) > 1 and first_is_constant != second_is_constant:
        month = second if first_is_constant else first
        steps = np.diff(np.unique(12 * year + month))
        if len(steps) > 2 and np.mean(steps == steps.min()) >= 0.9:
            return first_is_constant
    example = texts[numeric[int((first != second).argmax())]]
    raise InputError(
        Message(
            f"{example!r} in {where} could have the day or the month first, and "
            "nothing else there settles it. ",
            remedies.order,
        )
    )
