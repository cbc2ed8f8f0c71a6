"""The `checkpoints` subfolder: a file for each finished block, and one for each running block."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxopf.errors import InputWarning
from jaxopf.study.engine.blocks import Running
from jaxopf.study.plan import Records
from jaxopf.study.store import archive

SEARCHES = "lanes"  # the stored name of the numbers of a block's searches


class Checkpoints:
    """A `runner.Keeper`."""

    FOLDER = "checkpoints"

    def __init__(self, folder: Path) -> None:
        self.folder = folder / self.FOLDER

    def save_finished(self, stage: str, searches: np.ndarray, records: Records) -> None:
        name, packed = _name(stage, searches), archive.pack(records | {SEARCHES: searches})
        archive.write(self.folder / f"{name}.finished.npz", packed)
        (self.folder / f"{name}.running.npz").unlink(missing_ok=True)

    def finished(self, stage: str) -> Iterator[tuple[np.ndarray, Records]]:
        """The numbers of each finished block's searches, and their records."""
        for path in sorted(self.folder.glob(f"{stage}-*.finished.npz")):
            if arrays := _readable(path):
                yield arrays.pop(SEARCHES), arrays

    def save_running(self, stage: str, running: Running) -> None:
        searches, arrays, step, seconds = running
        more = {SEARCHES: searches, "step": np.array(step), "seconds": np.array(seconds)}
        path = self.folder / f"{_name(stage, searches)}.running.npz"
        archive.write(path, archive.pack(arrays | more))

    def running(self, stage: str) -> Iterator[Running]:
        """Every saved state. A search may be in several, if the size of its block has changed."""
        for path in sorted(self.folder.glob(f"{stage}-*.running.npz")):
            if arrays := _readable(path):
                searches, step, seconds = map(arrays.pop, (SEARCHES, "step", "seconds"))
                # Not every version counted these.
                arrays.setdefault("state.undefined", np.zeros(len(searches), int))
                yield Running(searches, arrays, int(step), float(seconds))

    def clear(self, searches: int) -> None:
        """Removes what results of that many searches make needless, and keeps work beyond them."""
        for path in self.folder.glob("*.npz"):
            last = path.name.partition(".")[0].rpartition("-")[2]
            if last.isdecimal() and int(last) < searches:
                path.unlink(missing_ok=True)
        for path in self.folder.glob(".*.tmp"):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def _name(stage: str, searches: np.ndarray) -> str:
    return f"{stage}-{searches[0]}-{searches[-1]}"


def _readable(path: Path) -> dict[str, np.ndarray] | None:
    try:
        return archive.unpack(path)
    except archive.DamagedArchiveError as error:
        warnings.warn(f"{error} Its replications run again.", InputWarning, stacklevel=2)
        return None
