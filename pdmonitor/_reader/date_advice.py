"""What to tell a user whose dates cannot be read."""

import re
from collections.abc import Sequence

from pdmonitor._base.errors import listing
from pdmonitor._reader.date_cells import kind_of_date
from pdmonitor._reader.date_formats import format_advice
from pdmonitor._reader.options import Options

_WORD = re.compile(r"[^\W\d_]{3,}")
BEFORE_1900 = "00:00:00"  # what the workbook reader gives for any date before 1900
_MOST_CELLS = 2000  # how many distinct cells are examined to find a remedy
_PANDAS_FORMATS = {"text": "csv", "workbook": "excel"}


def pandas_reader(options: Options) -> str:
    """Return the name of the pandas function that loads this kind of file."""
    return "pd.read_" + _PANDAS_FORMATS.get(options.kind, options.kind)


def not_dates(texts: Sequence[str]) -> str:
    """Say how many texts are not dates, and quote the first."""
    if len(texts) == 1:
        return f"{texts[0]!r} is not a date."
    return f"{len(texts):,} values, such as {texts[0]!r}, are not read as dates."


def known_remedy(texts: Sequence[str], options: Options) -> str:
    """Return the option or call that would read these dates, or "" if none is known."""
    distinct = _distinct(texts)
    if options.kind == "workbook" and distinct == [BEFORE_1900]:
        return (
            "A workbook's dates before 1900 are read as 00:00:00. Load it with "
            "pd.read_excel(..., engine='openpyxl'), or save it as CSV."
        )
    advice = format_remedy(texts)
    if advice:
        return advice
    words = list(dict.fromkeys(map(_month_word, distinct)))
    if "" in words or len(words) < 2:
        return ""
    return (
        f"Only English month names are read. If {listing(map(repr, words), 12)} are "
        f"months, load it with {pandas_reader(options)}, translate them with "
        "Series.replace({...}, regex=True), and call pd.to_datetime."
    )


def format_remedy(texts: Sequence[str]) -> str:
    """Name the values of ``date_format`` that would read these dates, or return ""."""
    distinct = _distinct(texts)
    if len(distinct) < 2:  # one cell may be a typing error, which a format would hide
        return ""
    return format_advice(distinct)


def _distinct(texts: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(texts))[:_MOST_CELLS]


def pandas_remedy(options: Options, opening: str = "Load") -> str:
    """Return a way to read any dates, as a sentence that begins with ``opening``."""
    return (
        f"{opening} the file with {pandas_reader(options)}, and convert the dates with "
        "pd.to_datetime(..., format=...); errors='coerce' marks those that fail."
    )


def any_remedy(texts: Sequence[str], options: Options) -> str:
    """Return a specific remedy if one is known, or else the general one with pandas."""
    return known_remedy(texts, options) or pandas_remedy(options)


def _month_word(text: str) -> str:
    """Return the word in the place of a date's month, or "" if there is none."""
    words = _WORD.findall(text)
    text = re.sub(r"(?i)\bde\b", "", text)  # as in "15 de enero de 2021"
    is_date = len(words) == 1 and kind_of_date(text.replace(words[0], "Jan"))
    return words[0] if is_date else ""
