"""One writer at a time in a result folder.

The lock is the operating system's, so it ends with its holder, however that ends. The file that
carries it means nothing by itself.
"""

import contextlib
import errno
import hashlib
import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import filelock

from jaxopf.errors import InputError, InputWarning
from jaxopf.study.engine import hosts
from jaxopf.study.store import archive

LOCK_FILE = ".jaxopf.lock"
ENOTSUPP = 524  # the Linux kernel's own, which Cray's file systems let out
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, ENOTSUPP)


class Writer(contextlib.ExitStack):
    """The right to write into a folder, from when it is first needed to the end of the `with`.

    A request that needs to write nothing takes no lock, so it works on a read-only folder too.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self._locked = folder, False

    def __enter__(self) -> Self:
        return self

    def lock(self) -> None:
        """Makes the folder if need be, and keeps other writers out.

        Raises:
            InputError: Another command is writing there, or nobody can.
        """
        if self._locked:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not self._hold(self.folder / LOCK_FILE):
                self._hold_on_this_machine()
        except filelock.Timeout:
            # Where the processes of one study share a folder, the first holds the lock for all.
            if hosts.is_first():
                raise InputError(
                    f"{self.folder} is in use by another study that is still running. "
                    "Wait until it ends, or choose another folder."
                ) from None
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"{self.folder}: results cannot be written there: {reason}.") from None
        self._locked = True

    def update(self, texts: Mapping[str, str]) -> None:
        """Writes, in order, those of the files that are missing or hold something else."""
        for name, text in texts.items():
            path = self.folder / name
            if not path.is_file() or path.read_bytes() != text.encode(errors="replace"):
                self.lock()
                archive.write(path, text)

    def _hold(self, path: Path) -> bool:
        """Takes the lock, or returns False if the file system has no locks."""
        try:
            # A soft lock is the file's mere presence, and would outlast a killed holder.
            self.enter_context(filelock.FileLock(path, timeout=0, fallback_to_soft=False))
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            _remove(path)
            return False
        self.callback(_remove, path)
        return True

    def _hold_on_this_machine(self) -> None:
        name = hashlib.sha256(os.fsencode(self.folder.resolve())).hexdigest()
        held = self._hold(Path(tempfile.gettempdir()) / f"jaxopf-{name}.lock")
        warnings.warn(
            f"{self.folder} is on a file system without locks. Take care that no other study"
            f"{' on another machine' if held else ''} writes there at the same time.",
            InputWarning,
            stacklevel=2,
        )


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows keeps an open file
        path.unlink()
