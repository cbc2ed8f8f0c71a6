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
    """Some searches after so many steps, whatever block they ran in.

    Attributes:
        searches: Their numbers.
        arrays: The leaves of their state by name, each with equally many rows for every search.
        step: The steps that they have taken.
        seconds: What those took, for all of them together.
    """

    searches: np.ndarray
    arrays: dict[str, np.ndarray]
    step: int
    seconds: float

    @classmethod
    def of(cls, searches: np.ndarray, state: Any, step: int, seconds: float) -> "Running":
        return cls(searches, _named(jax.device_get(state)), step, seconds)

    def at(self, places: np.ndarray) -> "Running":
        """The searches in these places, with their share of the time."""
        count = len(self.searches)
        arrays = {
            name: x[np.arange(len(x)).reshape(count, -1)[places].ravel()]
            for name, x in self.arrays.items()
        }
        return Running(self.searches[places], arrays, self.step, self.seconds * len(places) / count)

    def fits(self, like: Any, searches: int) -> bool:
        """Whether its searches have states like those in `like`, which is of so many."""
        return all(
            (saved := self.arrays.get(name)) is not None
            and (saved.shape[1:], saved.dtype) == (leaf.shape[1:], leaf.dtype)
            and len(saved) * searches == len(leaf) * len(self.searches)
            for name, leaf in _named(like).items()
        )


def restored(
    saved: list[Running], searches: np.ndarray, step: int, like: Any
) -> tuple[Any, float] | None:
    """The state of these searches at a step and their seconds, or None if one has no such state."""
    parts = [
        each.at(places)
        for each in saved
        if each.step == step
        and len(places := np.flatnonzero(np.isin(each.searches, searches)))
        and each.fits(like, len(searches))
    ]
    place_of = {n: place for place, n in enumerate(n for part in parts for n in part.searches)}
    if not place_of.keys() >= set(searches):
        return None
    together = Running(
        np.concatenate([part.searches for part in parts]),
        {name: np.concatenate([part.arrays[name] for part in parts]) for name in _named(like)},
        step,
        sum(part.seconds for part in parts),
    ).at(np.array([place_of[n] for n in searches]))
    return jax.tree.unflatten(jax.tree.structure(like), together.arrays.values()), together.seconds


class Checkpoints:
    """With no folder it keeps nothing."""

    FOLDER = "checkpoints"

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder and folder / self.FOLDER

    def save_finished(self, stage: str, searches: np.ndarray, records: Records) -> None:
        if self.folder:
            name = _name(stage, searches)
            packed = archive.pack(records | {SEARCHES: searches})
            archive.write(self.folder / f"{name}.finished.npz", packed)
            (self.folder / f"{name}.running.npz").unlink(missing_ok=True)

    def finished(self, stage: str) -> Iterator[tuple[np.ndarray, Records]]:
        """The numbers of each finished block's searches, and their records."""
        for path in sorted(self.folder.glob(f"{stage}-*.finished.npz")) if self.folder else []:
            if arrays := _readable(path):
                yield arrays.pop(SEARCHES), arrays

    def save_running(self, stage: str, running: Running) -> None:
        if self.folder:
            searches, arrays, step, seconds = running
            more = {SEARCHES: searches, "step": np.array(step), "seconds": np.array(seconds)}
            path = self.folder / f"{_name(stage, searches)}.running.npz"
            archive.write(path, archive.pack(arrays | more))

    def running(self, stage: str) -> Iterator[Running]:
        """Every saved state. A search may be in several, if the size of its block has changed."""
        for path in sorted(self.folder.glob(f"{stage}-*.running.npz")) if self.folder else []:
            if arrays := _readable(path):
                searches, step, seconds = map(arrays.pop, (SEARCHES, "step", "seconds"))
                # Not every version counted these.
                arrays.setdefault("state.undefined", np.zeros(len(searches), int))
                yield Running(searches, arrays, int(step), float(seconds))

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


def _name(stage: str, searches: np.ndarray) -> str:
    return f"{stage}-{searches[0]}-{searches[-1]}"


def _named(state: Any) -> dict[str, Any]:
    return {f"state{jax.tree_util.keystr(path)}": x for path, x in jax.tree.leaves_with_path(state)}


def _readable(path: Path) -> dict[str, np.ndarray] | None:
    try:
        return archive.unpack(path)
    except archive.DamagedArchiveError as error:
        warnings.warn(f"{error} Its replications run again.", InputWarning, stacklevel=2)
        return None
