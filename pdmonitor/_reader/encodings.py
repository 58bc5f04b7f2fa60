"""From the bytes of a text file, in any encoding, to UTF-8."""

import codecs
import itertools
import re
from collections.abc import Iterable

from pdmonitor._base.errors import InputError, warn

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
# Read as cp1252, other alphabets show as strings of accents, or symbols in words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[£³¹¥¼¾][a-zà-ÿ]|[a-z]³[a-z]"
    r"|[A-Za-z][^\x00-\x7fÀ-ÿšžœ²³®™°€£”»…\xa0\xb4\u2013\u2014\u2019]"
)
# Central European and Turkish letters pass for Western ones, but in odd places.
_MISPLACED = re.compile(
    r"(?i)[ðþý]|[aeiouy]è|è[aeiou]|\bè\w|ñ(?![aeiouáéíóú])|õ(?!e)|[aeou]ò|ø[aeiu]|[iuy]ê|"
    r"\wì\w|[^o\W]ù\w|ã(?![oeis]|\b)[a-z]|[a-z][ºª][a-z]|æ\b|[aeiou]æ|\bï|œ(?![iu])"
)
# The letters beyond ASCII, in one string for each language.
_WESTERN = ("àâçéèêëîïôùûüÿœ", "äöüßé", "áéíñóúü", "áàâãçéêíóôõúü", "àèéìòù", "åäöæøé")
_EASTERN = {
    "cp1254": ["çğıİöşüâîû"],
    "cp1250": [
        "áčďéěíňóřšťúůýž",
        "áäčďéíĺľňóôŕšťúýž",
        "ąćęłńóśźż",
        "áéíóöőúüű",
        "ăâîşţ",
        "čćđšž",
    ],
}


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Return a file's text as UTF-8, with plain line ends."""
    if encoding or not content.isascii() or b"\0" in content:
        content = _decode(content, encoding).encode("utf-8", "replace")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = content[:2000]
    if head.lstrip().startswith(b"<") and re.search(rb"(?i)<(html|table|\?xml)", head):
        raise InputError("It is a web page or XML, not a table. Save the data as CSV.")
    return content.rstrip(b"\x1a")  # the end-of-file mark of DOS


def _decode(content: bytes, encoding: str | None) -> str:
    """Decode bytes by the given encoding, their byte order mark, or else a guess."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4096]
    if not (encoding or marked) and head.count(0) > len(head) / 4:
        # In UTF-16, one of the two bytes of each ASCII character is zero.
        zeros_come_second = head[1::2].count(0) > head[::2].count(0)
        marked = "utf-16-le" if zeros_come_second else "utf-16-be"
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
    return text


def _decode_legacy(content: bytes) -> str:
    """Decode text that is not UTF-8, guessing its code page."""
    # Judge only the non-ASCII fields; the rest is the same in every code page.
    fields = re.split(rb"[\r\n,;\t]", content)
    words = dict.fromkeys(field for field in fields if not field.isascii())
    sample = b" ".join(itertools.islice(words, 2000))
    intact = [word for word in words if word.decode("utf-8", "ignore").encode() == word]
    if intact and 2 * len(intact) >= len(words):
        broken = next(word for word in words if word not in intact)
        line = content.count(b"\n", 0, content.index(broken)) + 1
        raise InputError(
            f"It is UTF-8 but for a stray byte on line {line}. Retype that line, or "
            "give encoding=."
        )
    if _looks_western(sample.decode("cp1252", "replace")):
        return content.decode("cp1252")
    encoding = _likeliest(sample)
    if encoding is None:
        raise InputError("Its text encoding could not be detected. Give encoding=.")
    warn(
        f"The file is not UTF-8 and was read as {encoding}, which gives "
        f"{sample.decode(encoding, 'replace')[:30]!r}. If that looks wrong, give "
        "encoding=.",
        UnicodeWarning,
    )
    return content.decode(encoding, "replace")


def _in_one_language(word: str, alphabets: Iterable[str]) -> bool:
    """Return whether one of the alphabets has all of a word's accented letters."""
    letters = {c for c in word if c.isalpha() and not c.isascii() and c not in "ºªµ"}
    return any(letters <= {*alphabet, *alphabet.upper()} for alphabet in alphabets)


def _looks_western(text: str) -> bool:
    """Return whether text that was decoded as cp1252 reads as Western European."""
    if "\ufffd" in text or _NOT_WESTERN.search(text) or _MISPLACED.search(text):
        return False
    return all(_in_one_language(word, _WESTERN) for word in text.split())


def _likeliest(sample: bytes) -> str | None:
    """Return the likeliest code page of text that is not Western, or None."""
    for encoding, alphabets in _EASTERN.items():
        text = sample.decode(encoding, "replace")
        is_latin = not re.search(r"[^\x00-\x7f]{5}|\w[^\x00-\x7f\w\s]\w", text)
        if (
            is_latin
            and re.search("[a-z]", text)
            and all(_in_one_language(w, alphabets) for w in text.split())
        ):
            return encoding
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return None if best is None else best.encoding
