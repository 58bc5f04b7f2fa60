"""Applying a ``date_format``, and working out which would fit some cells."""

import datetime
import itertools
import re
from collections.abc import Iterator, Sequence

from pdmonitor._base.errors import InputError

_CENTURY_TURNS = 50  # two-digit years above it are of the last century
_CLOCK = re.compile(r"(?i)([ T]+)\d\d?:\d\d(:\d\d)?( ?[ap]m)?$")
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
_ORDERS = ("dmy", "mdy", "ymd", "my", "ym")


def by_format(texts: Sequence[str], form: str) -> dict[str, str]:
    """Rewrite the texts that fit a format. Without a day they are months, or years."""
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
        stamps = {t: s.replace(year=years[s.year % 100]) for t, s in stamps.items()}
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
    """Date a week by its first day, since ``strptime`` ignores a week without one."""
    if "%V" in form:
        form = form.replace("%Y", "%G")
    if re.search("%[VWU]", form) and not re.search("%[aAuwdj]", form):
        return f"{form} %w", " 0" if "%U" in form else " 1"
    return form, ""


def _full_years(short: set[int]) -> dict[int, int]:
    """Give two-digit years the centuries that keep them consecutive."""
    last = _CENTURY_TURNS
    if {last, last + 1} <= short:
        if len(short) == 100:
            raise InputError("Its two-digit years span a century. Write them in full.")
        while last in short:
            last -= 1
    return {
        year: year + (2000 if year <= last and last >= 0 else 1900) for year in short
    }


def format_advice(texts: Sequence[str]) -> str:
    """Name the formats that fit all of some cells, or return "" if none does."""
    forms = [
        repr(form)
        for form in (_formats_like(texts[0]) if texts else ())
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
    if week := re.fullmatch(r"\d{4}(\D{0,2}[Ww])\d\d?(-\d)?", text):
        weekday = "-%u" if week[2] else ""
        yield f"%G{week[1]}%V{weekday}"
        return
    clock = ""
    if found := _CLOCK.search(text):
        text, am_pm = text[: found.start()], found[3] or ""
        hour = "%I" if am_pm else "%H"
        seconds = ":%S" if found[2] else ""
        clock = f"{found[1]}{hour}:%M{seconds}"
        if am_pm:
            clock += am_pm[:-2] + "%p"
    pieces = re.findall(r"\d+|[A-Za-z]+|.", text)
    if any(
        p.isalnum() and not re.fullmatch("|".join([*_PIECES, "M"]), p) for p in pieces
    ):
        return  # such as S1 or the year 112, which a format would misread
    choices = [
        next((v for k, v in _PIECES.items() if re.fullmatch(k, piece)), [piece])
        for piece in pieces[:9]
    ]
    for form in map("".join, itertools.product(*choices)):
        order = "".join(re.findall("%([dmyYbB])", form)).lower().replace("b", "m")
        is_unheard_of = order == "ymd" and "%y" in form and "%b" in form.lower()
        if order in _ORDERS and not is_unheard_of:
            yield form + clock
