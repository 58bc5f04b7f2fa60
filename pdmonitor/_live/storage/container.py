"""The saved monitor's container: a versioned manifest and arrays in an npz file."""

import dataclasses
import json
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from pdmonitor._base.errors import InputError
from pdmonitor._base.files import PathLike, replacing
from pdmonitor._core.contract import Component
from pdmonitor._live.storage.codec import Encoder, decode
from pdmonitor._run.configuration import describe
from pdmonitor._run.presets import BUILT_IN
from pdmonitor._version import __version__

FORMAT = "pdmonitor.Monitor"
VERSION = 5
_BUFFER_SIZE = 2**17  # the number of array elements that are written at once

_Built = TypeVar("_Built")


def write(path: PathLike, content: dict[str, Any]) -> None:
    """Store ``content`` atomically."""
    encoder = Encoder()
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "content": encoder.encode(content),
    }
    text = np.frombuffer(json.dumps(manifest).encode("ascii"), dtype=np.uint8)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, pieces in {"manifest": [text], **encoder.pools}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write_joined(member, pieces)


def _write_joined(member: IO[bytes], pieces: list[Any]) -> None:
    """Write arrays as one flat one, without the copy that joining them would make."""
    dtype = np.dtype(pieces[0].dtype.name)
    size = sum(piece.size for piece in pieces)
    header = {"descr": dtype.str, "fortran_order": False, "shape": (size,)}
    np.lib.format.write_array_header_1_0(member, header)
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    for piece in pieces:
        buffers = np.nditer(
            piece, flags, op_dtypes=dtype, order="C", buffersize=_BUFFER_SIZE
        )
        for buffer in buffers:
            member.write(np.asarray(buffer).tobytes())


def _read_whole(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member)
        if member.read():  # reaching the end also tests the checksum
            raise ValueError("an array has lost its size")
    return array


def read(path: PathLike, build: Callable[[int, dict[str, Any]], _Built]) -> _Built:
    """Return ``build(version, content)``, or raise an error that names the file."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                arrays = {
                    Path(name).stem: _read_whole(archive, name)
                    for name in archive.namelist()
                }
            manifest = json.loads(arrays.pop("manifest").tobytes())
            if manifest["format"] != FORMAT:
                raise ValueError("it is of another format")
            if manifest["version"] > VERSION:
                raise InputError(
                    f"It has format version {manifest['version']}, newer than version "
                    f"{VERSION} of pdmonitor {__version__}. Upgrade pdmonitor."
                )
            return build(manifest["version"], decode(manifest["content"], arrays))
        except InputError as error:
            raise InputError(f"Cannot load {path}. {error}") from None
        except Exception as error:  # damage can surface as almost any exception
            raise InputError(
                f"Cannot load {path}: it is damaged, or is not a saved monitor "
                f"({type(error).__name__}: {error}). Restore it or calibrate again."
            ) from error


def store_component(component: Component) -> dict[str, Any]:
    """Return what identifies a component, and its settings if they can be stored."""
    kind = type(component)
    stored: dict[str, Any] = {
        "type": kind.__name__,
        "built_in": BUILT_IN.get(kind.__name__) is kind,
        "described": describe(component)["settings"],
    }
    fields = dataclasses.fields(component)  # type: ignore[arg-type]
    settings = {
        field.name: getattr(component, field.name) for field in fields if field.init
    }
    try:
        Encoder().encode(settings)
    except InputError:  # the user must then pass an instance to `Monitor.load`
        return stored
    return stored | {"settings": settings}


def restore_component(stored: dict[str, Any], offered: Iterable[Any]) -> Any:
    """Return the built-in or offered component that was stored. Nothing is imported."""
    name = stored["type"]
    if stored["built_in"]:
        if name not in BUILT_IN:
            raise InputError(
                f"It uses {name}, which is unknown here. Upgrade pdmonitor."
            )
        return BUILT_IN[name](**stored["settings"])
    mismatched = None
    for candidate in offered:
        if isinstance(candidate, type):
            if candidate.__name__ == name and "settings" in stored:
                return candidate(**stored["settings"])
        elif type(candidate).__name__ == name:
            # It may have further settings, which a built-in parent has gained since.
            settings = describe(candidate)["settings"]
            if settings.items() >= stored["described"].items():
                return candidate
            mismatched = candidate
    if mismatched is not None:
        raise InputError(
            f"Its {name} had the settings {stored['described']}, which differ from "
            f"those of {mismatched!r}. Pass one with the saved settings."
        )
    example = name if "settings" in stored else f"{name}(...)"
    raise InputError(
        f"It uses your component {name}. Pass it in: "
        f"Monitor.load(path, components=[{example}])."
    )
