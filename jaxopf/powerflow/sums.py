"""Sums of terms into the rows of an array, in a fixed order on every platform.

A scatter-add would do the same, but a GPU adds colliding rows in a different order on each run.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import linear_call
from jaxtyping import Bool, Integer

from jaxopf.powerflow.loops import get, index_table, single_kernel, subtract_rows

PADDING = 3  # how many times its own work a sum may take to save launches
UNROLLED = 4  # sums of at most this many terms are written out, which lets them fuse

# XLA's own derivative of a gather launches several kernels on a CPU for every row. Under this
# setting it is one loop, which works under `grad` and `jvp` but not under `vmap`.
looped_derivatives = jax.make_user_context(False)


def take(array: Array, index: Array) -> Array:
    """Rows of an array, by indices that are known to be in range."""
    if index.ndim == 0:
        return get(array, index)
    if looped_derivatives.value and array.dtype == np.float64 and index.size > 1:
        return linear_call(_gather, functools.partial(_put_back, len(array)), index, array)
    return _gather(index, array)


def spread(part: Array, index: Array, shape: tuple[int, ...]) -> Array:
    """`take(part, index)`, with each row broadcast to a shape. It lets a GPU's kernels fuse.

    XLA would do arithmetic before a broadcast that follows the gather. From some thousands of lanes
    it then stores that result, at the price of a launch, so as not to compute it for each copy.
    """
    return take(jnp.broadcast_to(part, (len(part), *shape)), index)


def _gather(index: Array, array: Array) -> Array:
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _put_back(length: int, index: Array, rows: Array) -> Array:
    """The transpose of a gather: adds each row to the one that it was taken from."""
    rows = rows.reshape(index.size, *rows.shape[index.ndim :])
    targets = jnp.pad(index.ravel().astype(np.uint32), (0, 1))
    table = jnp.stack([targets, np.arange(len(targets), dtype=np.uint32)], axis=1)

    def add(total: Sum, rows: Array) -> Array:
        return total.subtract(jnp.zeros((length, *rows.shape[1:])), jnp.negative, rows)

    return single_kernel(add, most_rows=0)(Sum(table, None), rows)


class Grouped(NamedTuple):
    """Rows of indices gathered by their target and padded to equal counts."""

    targets: Integer[Any, " target"]
    sources: Integer[Any, "target term column"]
    used: Bool[Any, "target term"]

    @classmethod
    def of(cls, groups: Mapping[int, Sequence[Sequence[int]]], columns: int) -> "Grouped":
        width = max(map(len, groups.values()), default=0)
        sources = np.zeros((len(groups), width, columns), np.int32)
        used = np.zeros((len(groups), width), bool)
        for place, rows in enumerate(groups.values()):
            sources[place, : len(rows)] = np.reshape(rows, (-1, columns))
            used[place, : len(rows)] = True
        return cls(np.array(list(groups), np.int32), sources, used)

    def total(self, term: Callable[..., Array]) -> Array:
        """For each target, the sum of `term(*columns)` over its rows."""
        values = term(*jnp.moveaxis(self.sources, -1, 0))
        values = jnp.where(self.used.reshape(self.used.shape + (1,) * (values.ndim - 2)), values, 0)
        width = self.used.shape[1]
        if not 0 < width <= UNROLLED:
            return values.sum(axis=1)
        return sum((values[:, k] for k in range(1, width)), values[:, 0])


def by_target(rows: Any) -> dict[int, list[Sequence[int]]]:
    """Groups rows by their first entry, which is dropped."""
    groups: dict[int, list[Sequence[int]]] = {}
    for target, *rest in rows:
        groups.setdefault(int(target), []).append(rest)
    return groups


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sum:
    """For each row of a table, takes `term(a[row[1]], b[row[2]], ...)` from `array[row[0]]`."""

    table: Integer[Any, "row column"]
    rounds: tuple["BusSum", ...] | None  # the GPU's form of the table

    @classmethod
    def plan(cls, rows: np.ndarray, length: int, on_gpu: bool) -> "Sum":
        """`length` is that of the array."""
        table = index_table(rows, rows.shape[1])
        if not on_gpu:
            return cls(table, None)
        # Most buses have few branches and a few have dozens: rounds of growing width pad little.
        rounds, width, groups = [], UNROLLED, by_target(rows)
        widest = max(map(len, groups.values()), default=0)
        if length * widest <= PADDING * len(rows):  # one round for all rows fuses with its user
            groups, width = {target: groups.get(target, []) for target in range(length)}, widest
        while groups:
            heads = {target: terms[:width] for target, terms in groups.items()}
            rounds.append(BusSum.of(heads, rows.shape[1] - 1, length))
            groups = {target: terms[width:] for target, terms in groups.items() if terms[width:]}
            width *= 4
        return cls(table, tuple(rounds))

    def subtract(self, array: Array, term: Callable[..., Array], *operands: Array) -> Array:
        if len(self.table) == 1:
            return array
        if self.rounds is None:

            def of_row(row: Array) -> Array:
                return term(*(get(operand, row[k]) for k, operand in enumerate(operands, 1)))

            return subtract_rows(array, self.table, 0, len(self.table) - 1, of_row)
        for group in self.rounds:
            array -= group.total(lambda *columns: term(*map(take, operands, columns)))
        return array

    def subtract_plainly(self, array: Array, term: Callable[..., Array], *operands: Array) -> Array:
        """The same by a scatter-add, which JAX can differentiate."""
        if len(self.table) == 1:
            return array
        targets, *columns = jnp.asarray(self.table)[:-1].T
        return array.at[targets].add(-term(*map(take, operands, columns)))


class BusSum(NamedTuple):
    """Adds up values that each belong to a bus, such as generator outputs, by two gathers.

    A `Sum` on a GPU uses it for the rows of any array.
    """

    groups: Grouped
    place: Integer[Any, " bus"]  # the group of each bus
    served: Bool[Any, "bus 1"]  # whether it has one

    @classmethod
    def plan(cls, bus_of: np.ndarray, buses: int, counted: np.ndarray | None = None) -> "BusSum":
        members = np.arange(len(bus_of)) if counted is None else np.flatnonzero(counted)
        return cls.of(by_target(zip(bus_of[members], members, strict=True)), 1, buses)

    @classmethod
    def of(cls, terms: dict[int, list[Sequence[int]]], columns: int, buses: int) -> "BusSum":
        groups = Grouped.of(dict(sorted(terms.items())), columns)
        place = np.zeros(buses, np.int32)
        place[groups.targets] = np.arange(len(groups.targets))
        return cls(groups, place, np.isin(np.arange(buses), groups.targets)[:, None])

    def __call__(self, values: Array) -> Array:
        if not self.groups.used.size:
            return jnp.zeros((len(self.place), 1), values.dtype)
        return self.total(lambda member: take(values, member))

    def total(self, term: Callable[..., Array]) -> Array:
        """For every bus, the sum of `term(*columns)` over its rows."""
        totals = self.groups.total(term)
        if len(totals) == len(self.place):
            return totals
        totals = take(totals, self.place)
        return jnp.where(self.served.reshape(-1, *[1] * (totals.ndim - 1)), totals, 0)


class Overwrite(NamedTuple):
    """Writes rows of one array over rows of another, by a gather: a scatter would not fuse."""

    source: Integer[Any, " row"] | None  # for each row, the one written over it; None if none is
    written: Bool[Any, " row"]

    @classmethod
    def plan(cls, targets: np.ndarray, sources: np.ndarray, length: int) -> "Overwrite":
        source = np.zeros(length, np.int32)
        source[targets] = sources
        return cls(source if len(targets) else None, np.isin(np.arange(length), targets))

    def __call__(self, array: Array, values: Array) -> Array:
        if self.source is None:
            return array
        written = self.written.reshape(-1, *[1] * (array.ndim - 1))
        return jnp.where(written, take(values, self.source), array)
