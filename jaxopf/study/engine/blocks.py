"""Deals the searches that are still to run into blocks, a block for each device in a group.

The searches of a group take their steps together, so they must all have reached the same one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np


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


class Group(NamedTuple):
    """What the devices run at once.

    Attributes:
        searches: The search in each place, padding included.
        kept: The places of those that it is run for.
        step: The step that they go on from.
    """

    searches: np.ndarray
    kept: np.ndarray
    step: int


def by_step(wanted: np.ndarray, saved: list[Running]) -> Iterator[tuple[int, np.ndarray]]:
    """Each step that is the furthest saved of some searches in the mask, and those searches."""
    steps = np.zeros(len(wanted), int)
    for running in saved:
        np.maximum.at(steps, running.searches[running.searches < len(steps)], running.step)
    for step in np.unique(steps[wanted])[::-1]:
        yield int(step), np.flatnonzero(wanted & (steps == step))


def in_place(searches: np.ndarray, step: int, block: int, devices: int) -> list[Group]:
    """For a CPU: search i has place i % block, so its rounding cannot depend on what else runs."""
    firsts = np.unique(searches // block) * block
    places = firsts[:, None] + np.arange(block)
    kept = np.isin(places, searches)
    if step:  # only the saved searches have a state, so the other places repeat one of them
        places = np.where(kept, places, (firsts + kept.argmax(axis=1))[:, None])
    spare = ((0, -len(firsts) % devices), (0, 0))
    places = np.pad(places, spare, mode="edge").reshape(-1, block * devices)
    kept = np.pad(kept, spare).reshape(places.shape)
    return [Group(row, np.flatnonzero(mask), step) for row, mask in zip(places, kept, strict=True)]


def packed(searches: np.ndarray, step: int, block: int, devices: int) -> list[Group]:
    """For a GPU: side by side, with the last repeated to fill its group."""
    size = block * devices
    parts = np.split(searches, range(size, len(searches), size))
    return [
        Group(np.pad(part, (0, size - len(part)), mode="edge"), np.arange(len(part)), step)
        for part in parts
    ]


def unpadded(searches: np.ndarray, step: int, block: int, devices: int) -> list[Group]:
    """For searches that run in Python, where each costs its own time."""
    parts = np.split(searches, range(block, len(searches), block))
    return [Group(part, np.arange(len(part)), step) for part in parts]


def even_block(searches: int, most: int, devices: int) -> int:
    """The size, of at most `most`, that takes the fewest groups and then the least padding."""
    groups = -(-searches // (most * devices))
    return -(-searches // (groups * devices))


def _named(state: Any) -> dict[str, Any]:
    return {f"state{jax.tree_util.keystr(path)}": x for path, x in jax.tree.leaves_with_path(state)}
