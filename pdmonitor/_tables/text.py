"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter

from pdmonitor._base.errors import InputError, warn
from pdmonitor._frames.dates import match_date

# UTF-32's little-endian mark begins with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)
]
_CODE_PAGES += ["gb18030", "mac_roman", "cp850"]
# Read as cp1252, other alphabets show up as runs of accents or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[£³¹¥¼¾][a-zà-ÿ]|[a-z]³[a-z]"
    r"|[A-Za-z][^\x00-\x7fÀ-ÿšžœ²³®™°€£”»…\xa0\xb4\u2013\u2014\u2019]"
)
_DELIMITERS = ("\t", ";", "|", ",")
_SAMPLE_LINES = 300


def decode(content: bytes, encoding: str | None) -> str:
    """Return a file's text."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if not (encoding or marked) and head.count(0) > len(head) / 4:
        marked = (
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is unknown. Try 'cp1252'.") from None
    except UnicodeError:
        if encoding or marked:
            raise InputError(
                f"It is not valid {encoding or marked}. Give the right encoding=."
            ) from None
        text = content.decode("latin-1") if 0 in head else _decode_legacy(content)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("It is not text, nor xlsx, xls, Stata or Parquet.")
    if text.lstrip()[:1] == "<" and re.search(r"(?i)<(html|table|\?xml)", text[:2000]):
        raise InputError("It is a web page or XML, not a table. Save the data as CSV.")
    return text


def _decode_legacy(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits would drown the few words that tell code pages apart.
    fields = re.split(rb"[\r\n,;\t]", content)
    words = dict.fromkeys(field for field in fields if not field.isascii())
    sample = b" ".join(itertools.islice(words, 2000))
    intact = [w for w in words if w.decode("utf-8", "ignore").encode() == w]
    if intact and 2 * len(intact) >= len(words):
        broken = next(word for word in words if word not in intact)
        line = content.count(b"\n", 0, content.index(broken)) + 1
        raise InputError(
            f"It is UTF-8 but for a stray byte on line {line}. Retype that line, or "
            "give encoding=."
        )
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return content.decode("cp1252")
    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    if best is None:
        raise InputError(
            "Its text is in no code page that could be told. Give encoding=."
        )
    text = content.decode(best.encoding, "replace")
    warn(
        f"The file is not UTF-8 and was read as {best.encoding}, which gives "
        f"{str(best)[:30]!r}. If that looks wrong, give encoding=.",
        UnicodeWarning,
    )
    return text


def split(text: str, delimiter: str | None) -> tuple[list[list[str]], list[int], str]:
    """Return the rows, the line on which each begins, and the delimiter."""
    lines = io.StringIO(text, newline=None).readlines()
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or stated[1], "\n"
    delimiter = {"\\t": "\t", "tab": "\t"}.get(delimiter or "", delimiter)
    if delimiter is None:
        sample = lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES:][-_SAMPLE_LINES:]
        delimiter = max(_DELIMITERS, key=lambda each: _fit(sample, each))
        # Spaces are a last resort, as dates themselves have them.
        if _fit(sample, delimiter)[1] < _fit(sample, " ")[0] / 2:
            delimiter = " "
    elif len(delimiter) != 1:
        raise InputError(f"delimiter={delimiter!r} must be one character.")
    if delimiter == " ":
        lines = [line.strip(" \n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, numbers = [], [1]
    try:
        for row in reader:
            if reader.line_num - numbers[-1] > 20 or (
                reader.line_num > numbers[-1] and _swallows_rows(row, delimiter)
            ):
                raise csv.Error
            rows.append(row)
            numbers.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f"Line {numbers[-1]} opens a quotation that is not closed. Mend it."
        ) from None
    return rows, numbers[:-1], delimiter


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    later = (line for cell in row for line in cell.split("\n")[1:] if delimiter in line)
    return any(match_date(cell) for line in later for cell in line.split(delimiter))


def _fit(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Count the lines that a delimiter splits into a date and more, and alike."""
    rows = [
        next(csv.reader([line.strip("\n")[:10_000]], delimiter=delimiter), [])
        for line in lines
    ]
    rows = [row for row in rows if len(row) > 1]
    dated = sum(any(map(match_date, row[:30])) for row in rows)
    return dated, max(Counter(map(len, rows)).values(), default=0)
