"""Versioned, pickle-free archives of arrays, written whole or not at all."""

import io
import zipfile
import zlib
from pathlib import Path

import numpy as np

from jaxopf.errors import InputError, StudyError
from jaxopf.grid.files import write_atomically

FORMAT = 1  # of every archive in a result folder


class DamagedArchiveError(InputError):
    """An archive that is cut short or fails its checksums."""


def write(path: Path, data: bytes | str) -> None:
    """Writes a file of a result folder; a failure says that the study can go on."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data)
    except OSError as error:
        raise StudyError(
            f"{path}: cannot write: {error.strerror or error}. What was saved is intact; "
            "mend the cause and run the same study again to go on from there."
        ) from error


def pack(arrays: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **{"format": np.array(FORMAT)} | arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def unpack(source: Path | bytes) -> dict[str, np.ndarray]:
    try:
        data = source if isinstance(source, bytes) else source.read_bytes()
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        version = arrays.pop("format")
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
        raise DamagedArchiveError(f"{source!s:.300} is damaged or cut short.") from None
    check_format(version.tolist(), FORMAT, source)
    return arrays


def check_format(version: object, newest: int, source: object) -> None:
    if version not in range(1, newest + 1):
        raise InputError(f"{source} has format {version!r}; this jaxopf reads up to {newest}.")
