"""Writing files atomically, so that a reader never sees a partial one."""

import contextlib
import os
import secrets
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from pdmonitor._base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_RETRY_SECONDS = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_USUAL_MODE = 0o666  # of a new file, before the umask
_PRIVATE_MODE = 0o600
_LONGEST_STEM = 200  # keeps a scratch file's name within the file system's limit


def check_writable(path: PathLike) -> Path:
    """Return the resolved path, or raise `InputError` if it cannot be written."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}.")
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    if target.exists():
        if not target.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file.")
        # A rename would ignore the file's own mode, and so does access() for root.
        if not (target.stat().st_mode & _WRITE_BITS and os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only.")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield an empty scratch file that takes the place of ``path`` once written."""
    target = check_writable(path)
    stem = target.name[:_LONGEST_STEM]
    scratch = target.with_name(f".{stem}.{secrets.token_hex(4)}.tmp")
    try:
        old = target.stat() if target.exists() else None
        # The old file may be private, so its replacement is too until it is complete.
        scratch.touch(_USUAL_MODE if old is None else _PRIVATE_MODE, exist_ok=False)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if old is not None:
            _copy_access(old, scratch)
        _rename(scratch, target)
    except OSError as error:
        if error.errno is None:
            raise
        # Name the user's file, and not the scratch file.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _rename(scratch: Path, target: Path) -> None:
    """Move the scratch file into place, and flush the change to disk."""
    # Windows refuses while a reader or a virus scanner has either file open.
    for pause in _RETRY_SECONDS:
        try:
            scratch.replace(target)
            break
        except PermissionError:
            time.sleep(pause)
    else:
        scratch.replace(target)
    # A rename survives a power cut only once its folder is on disk. Windows and some
    # file systems cannot sync a folder, and the file is in place all the same.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _copy_access(old: os.stat_result, scratch: Path) -> None:
    """Give the scratch file the group and permissions of the file it replaces."""
    mode = stat.S_IMODE(old.st_mode)
    if scratch.stat().st_gid != old.st_gid:
        try:
            os.chown(scratch, -1, old.st_gid)
        except PermissionError:
            # The group differs, so allow it no more than other users are allowed.
            others_as_group = (mode & stat.S_IRWXO) << 3
            mode &= ~stat.S_IRWXG | others_as_group
    scratch.chmod(mode)
