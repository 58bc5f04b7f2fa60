"""Telling a file's format, and refusing one that is too large."""

import zipfile
from pathlib import Path

from pdmonitor._base.errors import InputError

MOST_BYTES = 500 * 10**6


def kind_of(file: Path) -> str:
    """Tell the format from the content, as exports often carry the wrong ending."""
    if file.is_dir():
        raise InputError("It is a folder. Name a file in it.")
    check_size(file.stat().st_size)
    if not file.is_file():
        raise InputError("It is not an ordinary file. Save the data to one first.")
    with file.open("rb") as opened:
        head = opened.read(16)
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith(b"\x1f\x8b"):
        raise InputError("It is compressed. Unpack it first.")
    is_stata = head.startswith(b"<stata_dta>") or file.suffix.lower() == ".dta"
    return "stata" if is_stata else "text"


def check_size(size: int) -> None:
    """Refuse a file of too many bytes."""
    if size > MOST_BYTES:
        raise InputError(
            f"It holds {size / 1e6:,.0f} MB; the limit is {MOST_BYTES // 10**6} MB. "
            "Split it, or load it with pandas and use the library."
        )


def unreadable(kind: str, error: Exception) -> InputError:
    """Return the error for a file that its reader gave up on."""
    return InputError(f"It is damaged, or is not a {kind} file ({error}).")
