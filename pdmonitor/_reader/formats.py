"""Unpacking a file, telling its format, and refusing one that is too large."""

import contextlib
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pdmonitor._base.errors import InputError, listing

MOST_BYTES = 500 * 10**6
_TOO_LARGE = "Split it, or load it with pandas and use the library."
_BAD_ARCHIVE = EOFError, OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error
# The bytes with which each format begins.
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_STATA = b"<stata_dta>"
# A zip archive with one of these members is a workbook, and is not unpacked.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}
_NO_TABLE = re.compile(r"(?i)(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|html?|md)$")


@contextlib.contextmanager
def unpacked(file: Path) -> Iterator[Path]:
    """Yield a file itself or, if it is a gzip or zip archive, the table in it."""
    if file.is_dir():
        raise InputError("It is a folder. Name a file in it.")
    check_size(file.stat().st_size)
    if not file.is_file():
        raise InputError("It is not an ordinary file. Save the data to one first.")
    with contextlib.ExitStack() as stack:
        try:
            member = _open_member(file, stack)
            if member:
                name, source = member
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                file = Path(folder) / f"table{Path(name).suffix[:9]}"
                _copy(source, file)
        except RuntimeError as error:  # a password, or an unknown compression
            raise InputError(
                f"Python cannot unpack it ({error}). Unpack it with another program."
            ) from error
        except _BAD_ARCHIVE as error:
            if getattr(error, "errno", None):  # a fault of the disk, not of the data
                raise
            raise InputError(f"It is damaged or incomplete ({error}).") from error
        yield file


def _open_member(file: Path, stack: contextlib.ExitStack) -> tuple[str, Any] | None:
    """Return the name and the opened table in an archive, or None for other files."""
    if _head(file).startswith(_GZIP):
        return file.stem, stack.enter_context(gzip.open(file))
    if not _head(file).startswith(_ZIP):
        return None
    archive = stack.enter_context(zipfile.ZipFile(file))
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    if _WORKBOOK_MEMBERS & set(names):
        return None
    names = [name for name in names if not Path(name).name.startswith(".")]
    tables = [name for name in names if not _NO_TABLE.search(name)] or names
    if len(tables) != 1:
        raise InputError(
            f"It is an archive of {len(tables)} files ({listing(tables)}). Unpack it, "
            "and name one."
        )
    return tables[0], stack.enter_context(archive.open(tables[0]))


def _copy(source: Any, file: Path) -> None:
    """Copy an archive's member, counting its bytes, as its stated size may be false."""
    with file.open("wb") as target:
        while data := source.read(2**20):
            target.write(data)
            if target.tell() > MOST_BYTES:
                raise InputError(
                    f"Unpacked, it is over the limit of {MOST_BYTES // 10**6} MB. "
                    f"{_TOO_LARGE}"
                )


def _head(file: Path) -> bytes:
    with file.open("rb") as opened:
        return opened.read(16)


def kind_of(file: Path) -> str:
    """Detect the format from the content, as exports often have the wrong suffix."""
    head = _head(file)
    if head.startswith(_ZIP) and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            check_size(sum(member.file_size for member in archive.infolist()))
    if head.startswith((_ZIP, _XLS)):
        return "workbook"
    if head.startswith(_PARQUET):
        return "parquet"
    if head.startswith(_GZIP):
        raise InputError("It is packed twice. Unpack it first.")
    is_stata = head.startswith(_STATA) or file.suffix.lower() == ".dta"
    return "stata" if is_stata else "text"


def check_size(size: int) -> None:
    """Refuse a file of too many bytes."""
    if size > MOST_BYTES:
        raise InputError(
            f"It holds {size / 1e6:,.0f} MB; the limit is {MOST_BYTES // 10**6} MB. "
            f"{_TOO_LARGE}"
        )


def unreadable(kind: str, error: BaseException) -> InputError:
    """Return the error for a file that the library for its format cannot open."""
    return InputError(
        f"Our reader cannot open it as a {kind} file ({error}). If another program "
        "can, save it there as xlsx or CSV. If none can, get a new copy."
    )
