"""Applying a ``date_format``, and working out which would fit some cells."""

import datetime
import itertools
import re
from collections.abc import Iterator, Sequence

from pdmonitor._base.errors import InputError

_CENTURY_TURNS = 50  # two-digit years above it are of the last century
_CLOCK = re.compile(r"(?i)([ T]+)\d\d?:\d\d(:\d\d)?( ?[ap]m)?$")
# The directives that could stand for each run of digits or letters in a date.
_PIECES = {
    r"\d\d?": ("%d", "%m", "%y"),
    r"\d{4}": ("%Y",),
    r"\d{6}": ("%y%m%d", "%d%m%y", "%m%d%y", "%m%Y"),
    r"\d{8}": ("%Y%m%d", "%d%m%Y", "%m%d%Y"),
    r"\d{10}": ("%Y%m%d%H",),
    r"\d{12}": ("%Y%m%d%H%M",),
    r"\d{14}": ("%Y%m%d%H%M%S",),
    r"[A-Za-z]{3,}": ("%b", "%B"),
}
_ORDERS = ("dmy", "mdy", "ymd", "my", "ym")  # of day, month and year
_MOST_PIECES = 9


def by_format(texts: Sequence[str], form: str) -> dict[str, str]:
    """Return a standard spelling for each text that fits a ``strptime`` format.

    A format without a day gives months, and one without a month gives years.
    """
    form, ending = _with_weekday(form)
    stamps = {}
    for text in texts:
        try:
            stamps[text] = datetime.datetime.strptime(text + ending, form)
        except (ValueError, re.error):
            continue
    has_day = re.search("%[djxcVWU]", form)
    if stamps and not re.search("%[yYGxc]", form):
        raise InputError(f"date_format={form!r} has no year, so it cannot date a row.")
    if stamps and not has_day and re.search("%[HIMSX]", form):
        raise InputError(f"date_format={form!r} has a time of day, but no day.")
    if "%y" in form and stamps:
        years = _full_years({stamp.year % 100 for stamp in stamps.values()})
        stamps = {
            text: stamp.replace(year=years[stamp.year % 100])
            for text, stamp in stamps.items()
        }
    if has_day:
        return {text: stamp.isoformat() for text, stamp in stamps.items()}
    if "%m" in form:
        shape = "{0.year}:{0.month}"
    elif "%b" in form.lower():
        shape = "{0.year}M{0.month}"
    else:
        shape = "{0.year}"
    return {text: shape.format(stamp) for text, stamp in stamps.items()}


def _with_weekday(form: str) -> tuple[str, str]:
    """Add the week's first day to a format that has a week number but no day.

    ``strptime`` would otherwise ignore the week. Return the new format, and the ending
    that each text needs to match it.
    """
    if "%V" in form:
        form = form.replace("%Y", "%G")
    if re.search("%[VWU]", form) and not re.search("%[aAuwdj]", form):
        first_day = " 0" if "%U" in form else " 1"  # Sunday or Monday
        return f"{form} %w", first_day
    return form, ""


def _full_years(short_years: set[int]) -> dict[int, int]:
    """Give two-digit years the centuries that keep them consecutive."""
    last_after_2000 = _CENTURY_TURNS
    if {last_after_2000, last_after_2000 + 1} <= short_years:
        if len(short_years) == 100:
            raise InputError("Its two-digit years span a century. Write them in full.")
        while last_after_2000 in short_years:
            last_after_2000 -= 1
    return {
        year: year + (2000 if year <= last_after_2000 else 1900) for year in short_years
    }


def format_advice(texts: Sequence[str]) -> str:
    """Name the formats that fit all of some cells, or return "" if none does."""
    if not texts:
        return ""
    forms = [
        repr(form)
        for form in _formats_like(texts[0])
        if len(by_format(texts, form)) == len(set(texts))
    ]
    if not forms:
        return ""
    options = " or ".join(f"date_format={form}" for form in forms)
    if len(forms) > 1:
        return f"Give {options}, whichever is right."
    return f"Give {options}."


def _formats_like(text: str) -> Iterator[str]:
    """Yield the ``strptime`` formats that have the shape of some text."""
    week = re.fullmatch(r"\d{4}(\D{0,2}[Ww])\d\d?(-\d)?", text)
    if week:
        weekday = "-%u" if week[2] else ""
        yield f"%G{week[1]}%V{weekday}"
        return
    date, clock_format = _split_off_clock(text)
    pieces = re.findall(r"\d+|[A-Za-z]+|.", date)
    known_piece = "|".join([*_PIECES, "M"])
    if any(
        piece.isalnum() and not re.fullmatch(known_piece, piece) for piece in pieces
    ):
        return  # such as S1 or the year 112, which a format would misread
    choices = [_directives_for(piece) for piece in pieces[:_MOST_PIECES]]
    for directives in itertools.product(*choices):
        form = "".join(directives)
        letters = "".join(re.findall("%([dmyYbB])", form))
        order = letters.lower().replace("b", "m")
        is_unheard_of = order == "ymd" and "%y" in form and "%b" in form.lower()
        if order in _ORDERS and not is_unheard_of:
            yield form + clock_format


def _split_off_clock(text: str) -> tuple[str, str]:
    """Return a text without its time of day, and the format of that time."""
    clock = _CLOCK.search(text)
    if not clock:
        return text, ""
    separator, seconds, am_pm = clock.groups()
    form = separator + ("%I:%M" if am_pm else "%H:%M")
    if seconds:
        form += ":%S"
    if am_pm:
        form += am_pm[:-2] + "%p"  # keeps any space before "am" or "pm"
    return text[: clock.start()], form


def _directives_for(piece: str) -> Sequence[str]:
    """Return the directives that fit a piece of a date; a separator stays as it is."""
    for pattern, directives in _PIECES.items():
        if re.fullmatch(pattern, piece):
            return directives
    return [piece]
