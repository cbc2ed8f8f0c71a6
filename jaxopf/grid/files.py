"""Reading users' text files, and writing files so that a crash leaves no half of one."""

import codecs
import os
import re
import secrets
import stat
from pathlib import Path
from typing import NamedTuple

from jaxopf.errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 64 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_QUOTED_OR_COMMENT = re.compile(
    r"""("{3}(?s:.*?)"{3} | '{3}(?s:.*?)'{3} | "(?:\\.|[^"\\\n])*" | '[^'\n]*') | \#.*""",
    re.VERBOSE,
)
COLAB_DRIVES = (Path("/content/drive"), Path("/content/gdrive"))


class Decoded(NamedTuple):
    """A file's text, and whether it is in a legacy code page, whose letters may be misread."""

    text: str
    legacy: bool


def read_bytes(path: PathLike) -> bytes:
    """Returns the content of a regular file of at most `MAX_FILE_BYTES`.

    Raises:
        InputError: The file is missing, a folder, empty, too large or unreadable.
    """
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder, not a file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is not a regular file.")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file is over the limit of {MAX_FILE_BYTES >> 20} MiB.")
        data = Path(path).read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the file cannot be read ({reason}).") from None
    if not data:
        raise InputError(f"{path}: the file is empty.")
    return data


def read_text(path: PathLike, *, unicode_only: bool = False) -> str:
    """Returns a text file's content with plain newlines, however an editor saved it.

    Args:
        path: The file.
        unicode_only: Refuse letters of a legacy code page outside `#` comments, as in TOML or JSON.

    Raises:
        InputError: As for `decode`, or as `unicode_only` asks.
    """
    text, legacy = decode(path)
    if legacy and unicode_only:
        for number, line in enumerate(_QUOTED_OR_COMMENT.sub(r"\1", text).split("\n"), 1):
            if not line.isascii():
                raise InputError(
                    f"{path}, line {number}: the text is in a legacy code page, so its letters "
                    "cannot be told. Save the file as UTF-8."
                )
    return text


def decode(path: PathLike) -> Decoded:
    """Reads a text file, and gives it plain newlines.

    UTF-8, UTF-16 and marked UTF-32 are recognised. Anything else is read as Windows-1252, which
    keeps numbers and keywords right in every legacy code page.

    Raises:
        InputError: The file is missing, a folder, empty, too large, unreadable or not text.
    """
    data = read_bytes(path)
    encoding, legacy = _wide_encoding(data), False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: the file is not text, or is damaged {encoding}.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        legacy = True
    # Old editors pad a file with NUL or end it with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if _CONTROL_CHARACTER.search(text):
        raise InputError(f"{path}: this is a binary file, not text.")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty.")
    return Decoded(re.sub(r"\r\r?\n?", _newlines, text) if "\r" in text else text, legacy)


def _newlines(match: re.Match[str]) -> str:
    # CR CR LF is one line end that was converted twice.
    return "\n\n" if match[0] == "\r\r" else "\n"


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 4 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 4 > odd.count(0):
        return "utf-16-be"
    return None


def write_atomically(path: PathLike, data: bytes | str) -> None:
    """Writes a file that is, at every moment, either its old self or complete.

    Args:
        path: The file. An existing one keeps its permissions, and a link is followed.
        data: The content. Text is written as UTF-8.

    Raises:
        OSError: The file cannot be written. Nothing is left behind.
    """
    content = data.encode("utf-8", errors="replace") if isinstance(data, str) else data
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{target.name[:40]}.{secrets.token_hex(6)}.tmp"
    try:
        with temporary.open("xb") as file:
            if target.is_file():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except BaseException as error:
        if temporary.exists():
            temporary.unlink()
        if isinstance(error, OSError) and error.errno:
            # The user knows the file by its own name, not by the temporary one.
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise


def as_destination(out: PathLike) -> Path:
    """A path to write to, unless it is meant for a Google Drive that is not there."""
    path = Path(out).expanduser()
    real = Path(os.path.realpath(path))
    for drive in COLAB_DRIVES:
        # An earlier write may have made the folders, so their presence proves nothing.
        inside = [each for each in (real, *real.parents) if each.is_relative_to(drive)]
        if inside and not any(map(os.path.ismount, inside)):
            raise InputError(
                f"{path}: Google Drive is not mounted, so this would be lost with the machine. "
                f"Mount it first: from google.colab import drive; drive.mount('{drive}')"
            )
    return path
