"""Devices whose bus or branch is a control: what their tables, controls and arrays have in common.

A site's control counts through the device's candidate sites from 0. Every lane carries all the
candidates, and the device's size lands on the chosen one, so no site needs a program of its own.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Integer
from pydantic import Field

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Branch, Bus
from jaxopf.opf import roles
from jaxopf.opf.reading.schema import BranchNames, Buses, RangeTable
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.states import NO_ROW

Count = Annotated[int, Field(ge=1)]


class AtBusesTable(RangeTable):
    """So many devices, to be placed among some buses."""

    count: Count = 1
    buses: Literal["load", "all"] | Buses = "load"

    def candidates(self, case: Case, place: str) -> list[int]:
        if isinstance(self.buses, str):
            chosen = roles.load_buses(case) if self.buses == "load" else case.topology.bus_on
            return np.flatnonzero(chosen & case.real_buses).tolist()
        elements.refuse_repeats(map(str, self.buses), place, "bus")
        return [elements.bus_row(case, number, place) for number in self.buses]


class OnBranchesTable(RangeTable):
    """A device on each of some branches or, with a `count`, so many to be placed among them."""

    branches: Literal["lines"] | BranchNames
    count: Count | None = None

    def candidates(self, case: Case, place: str) -> list[int]:
        if self.branches == "lines":
            plain = ~case.branch[:, [Branch.RATIO, Branch.SHIFT]].any(axis=1)
            return np.flatnonzero(case.topology.branch_on & plain).tolist()
        rows = elements.named_branches(case, self.branches, place)
        if self.count:
            labels = elements.branch_labels(case)
            elements.refuse_repeats((labels[row] for row in rows), place, "branch")
        return rows


def site_control(case: Case, name: str, kind: str, unit: str, rows: Sequence[int]) -> Control:
    """The choice of one of some rows, of the table that `unit` names: "bus" or "branch"."""
    names: list[Any] = case.bus[:, Bus.NUMBER].astype(int).tolist()
    if unit == "branch":
        names = elements.branch_labels(case)
    sites = tuple(names[row] for row in rows)
    return Control(name, kind, NO_ROW, unit, 0.0, len(rows) - 1.0, 1.0, sites, tuple(rows))


class Placing:
    """Lists the controls of one kind of device, and sees that each device can find a free site.

    Args:
        case: The grid.
        kind: That of the sizes' controls. The sites' is the same with `_site`.
        unit: That of the sizes.
        occupied: The rows on which a device of the kind stands for good.
    """

    def __init__(self, case: Case, kind: str, unit: str, occupied: Sequence[int] = ()) -> None:
        self.case, self.kind, self.unit, self.occupied = case, kind, unit, set(occupied)
        self.earlier: list[set[int]] = []  # the candidates of each device so far
        self.numbers: dict[str, int] = {}

    def controls(self, prefix: str, table: Any, place: str) -> Iterator[tuple[Control, Control]]:
        """The site and the size of each of a table's devices."""
        rows = [row for row in table.candidates(self.case, place) if row not in self.occupied]
        rivals = sum(not others.isdisjoint(rows) for others in self.earlier)
        if table.count + rivals > len(rows):
            taken = f", of which earlier tables may take {rivals}" if rivals else ""
            raise InputError(
                f"{place}: count is {table.count}, but there are {len(rows)} free site(s){taken}. "
                "Two devices of a kind never share a site."
            )
        where = "bus" if isinstance(table, AtBusesTable) else "branch"
        for _ in range(table.count):
            self.earlier.append(set(rows))
            number = self.numbers[prefix] = self.numbers.get(prefix, 0) + 1
            yield (
                site_control(self.case, f"{prefix}Site{number}", f"{self.kind}_site", where, rows),
                Control(f"{prefix}{number}", self.kind, NO_ROW, self.unit, *table.range(place)),
            )


def branch_controls(setup: Setup, key: str, prefix: str, kind: str, unit: str) -> Iterator[Control]:
    """Of a list of `OnBranchesTable`s: the devices that stay on their branches, then the sited."""
    labels, occupied = elements.branch_labels(setup.case), []
    for table, place in setup.entries(key):
        if not table.count:
            rows = table.candidates(setup.case, place)
            if not rows:
                raise InputError(f"{place}: {setup.case.name} has no such line.")
            occupied += rows
            yield from (
                Control(prefix + labels[k], kind, k, unit, *table.range(place)) for k in rows
            )
    placing = Placing(setup.case, f"sited_{kind}", unit, occupied)
    for table, place in setup.entries(key):
        if table.count:
            for pair in placing.controls(prefix, table, place):
                yield from pair


class Sites(NamedTuple):
    """The controls of one kind that choose sites."""

    columns: Integer[Any, " device"]  # of the control vector
    rows: Integer[Any, "device site"]  # a shorter list repeats its last

    @classmethod
    def plan(cls, setup: Setup, kind: str, among: np.ndarray | None = None) -> "Sites":
        """Rows count through `among`, which is sorted, or else through the case's table."""
        columns = setup.columns(kind)
        lists = [setup.controls[column].site_rows for column in columns]
        longest = max(map(len, lists))
        rows = np.array([np.pad(each, (0, longest - len(each)), "edge") for each in lists])
        rows = rows if among is None else np.searchsorted(among, rows)
        return cls(columns, rows.astype(np.int32))

    def choices(self, controls: Float[Array, "control ..."]) -> Integer[Array, "device ..."]:
        """Each device's place in its list."""
        nearest = jnp.round(jnp.asarray(controls)[self.columns]).astype(np.int32)
        return jnp.clip(nearest, 0, self.rows.shape[1] - 1)

    def chosen(self, controls: Float[Array, "control lane"]) -> Integer[Array, "device lane"]:
        """Each device's row."""
        return jnp.take_along_axis(self.rows, self.choices(controls), axis=1, mode="clip")

    def stands(self, controls: Array, length: int) -> Bool[Array, "row device lane"]:
        """Whether a device is on each row of an array of some length."""
        return jnp.arange(length, dtype=np.int32)[:, None, None] == self.chosen(controls)[None]

    def spread(self, controls: Array, sizes: Array, length: int) -> Float[Array, "row lane"]:
        """The devices' sizes on their rows, and zero on the others."""
        return jnp.where(self.stands(controls, length), sizes[None], 0).sum(axis=1)


def next_free(wanted: Integer[Array, ""], free: Bool[Array, " site"]) -> Integer[Array, ""]:
    """`wanted` if it is free, or else the first free place after it, going round at the end."""
    distance = (jnp.arange(len(free), dtype=np.int32) - wanted) % len(free)
    return jnp.argmin(jnp.where(free, distance, len(free))).astype(np.int32)
