"""The `checkpoints` subfolder: a file for each finished block, and one for each running block."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxopf.errors import InputWarning
from jaxopf.study.plan import Records
from jaxopf.study.store import archive

SEARCHES = "lanes"  # the stored name of the numbers of a block's searches


class Running(NamedTuple):
    """A block's state after so many steps, and the seconds that they took."""

    state: Any
    step: int
    seconds: float


class Checkpoints:
    """With no folder it keeps nothing."""

    FOLDER = "checkpoints"

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder and folder / self.FOLDER

    def save_finished(self, stage: str, searches: np.ndarray, records: Records) -> None:
        if self.folder:
            name = f"{stage}-{searches[0]}-{searches[-1]}.finished.npz"
            archive.write(self.folder / name, archive.pack(records | {SEARCHES: searches}))
            (self.folder / f"{stage}-{searches[0]}.running.npz").unlink(missing_ok=True)

    def finished(self, stage: str) -> Iterator[tuple[np.ndarray, Records]]:
        """The numbers of each finished block's searches, and their records."""
        for path in sorted(self.folder.glob(f"{stage}-*.finished.npz")) if self.folder else []:
            if arrays := _readable(path):
                yield arrays.pop(SEARCHES), arrays

    def save_running(
        self, stage: str, searches: np.ndarray, state: Any, step: int, seconds: float
    ) -> None:
        if self.folder:
            arrays = _named(jax.device_get(state))
            arrays |= {SEARCHES: searches, "step": np.array(step), "seconds": np.array(seconds)}
            archive.write(self.folder / f"{stage}-{searches[0]}.running.npz", archive.pack(arrays))

    def load_running(self, stage: str, searches: np.ndarray, like: Any) -> Running | None:
        """The saved state of just these searches; None if there is none that fits `like`."""
        path = self.folder and self.folder / f"{stage}-{searches[0]}.running.npz"
        arrays = _readable(path) if path and path.exists() else None
        if not arrays or not np.array_equal(arrays[SEARCHES], searches):
            return None
        wanted = _named(like)
        arrays.setdefault("state.undefined", np.zeros(len(searches), int))  # not always counted
        for name, leaf in wanted.items():
            saved = arrays.get(name)
            if saved is None or (saved.shape, saved.dtype) != (leaf.shape, leaf.dtype):
                return None
        state = jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in wanted])
        return Running(state, int(arrays["step"]), float(arrays["seconds"]))

    def clear(self, searches: int) -> None:
        """Removes what results of that many searches make needless, and keeps work beyond them."""
        if not self.folder:
            return
        for path in self.folder.glob("*.npz"):
            last = path.name.partition(".")[0].rpartition("-")[2]
            if last.isdecimal() and int(last) < searches:
                path.unlink(missing_ok=True)
        for path in self.folder.glob(".*.tmp"):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def _named(state: Any) -> dict[str, Any]:
    return {f"state{jax.tree_util.keystr(path)}": x for path, x in jax.tree.leaves_with_path(state)}


def _readable(path: Path) -> dict[str, np.ndarray] | None:
    try:
        return archive.unpack(path)
    except archive.DamagedArchiveError as error:
        warnings.warn(f"{error} Its replications run again.", InputWarning, stacklevel=2)
        return None
