"""A grid, held as MATPOWER's tables."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid import checks
from jaxopf.grid.columns import Bus
from jaxopf.grid.topology import Topology, find_topology

FlowLimit = Literal["apparent", "active", "current"]


def printable(name: str) -> str:
    """A name as one line of visible text."""
    return "".join(letter if letter.isprintable() else " " for letter in name)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A grid in MATPOWER's layout and units. Its tables are read-only float64 copies.

    Making one checks its tables, and gives a short branch table its angle limit columns.

    Attributes:
        name: What reports call the case: one line of printable text.
        base_mva: The system's power base.
        bus: One row a bus, with at least the columns of `columns.Bus`.
        gen: One row a generator, with at least the columns of `columns.Gen`.
        branch: One row a branch, with at least the columns of `columns.Branch`.
        gencost: One row a generator, or two blocks of them, or None.
        source: The file or name that error messages cite.
        lines: For error messages while the case is made: by table, the file's line of each row.
        flow_limit: What a branch's rating limits at each end: "apparent" power in MVA, "active"
            power in MW, or "current" in MVA at 1 p.u. voltage.
        cost_fault: Why the source's costs could not be read, with their file and line. `gencost`
            is then None, and whatever needs costs raises this message.
        auxiliary_buses: The numbers of buses that only model an element, such as the star point of
            a three-winding transformer. They are no sites, and count in no term or group of buses.

    Raises:
        InputError: A table is faulty. The message names the row and the cause.
    """

    name: str
    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    gencost: np.ndarray | None = None
    source: str = "case"
    lines: dataclasses.InitVar[Mapping[str, Sequence[int]] | None] = None
    flow_limit: FlowLimit = dataclasses.field(default="apparent", kw_only=True)
    cost_fault: str | None = dataclasses.field(default=None, kw_only=True)
    auxiliary_buses: tuple[int, ...] = dataclasses.field(default=(), kw_only=True)

    def __post_init__(self, lines: Mapping[str, Sequence[int]] | None) -> None:
        origin = checks.Origin(self.source, lines or {})
        if not isinstance(self.flow_limit, str) or self.flow_limit not in get_args(FlowLimit):
            raise InputError(
                f"{self.source}: flow_limit must be one of {', '.join(get_args(FlowLimit))}, "
                f"not {self.flow_limit!r:.40}."
            )
        base_mva = checks.as_base_mva(self.base_mva, origin)
        bus = checks.as_table(self.bus, "bus", origin)
        gen = checks.as_table(self.gen, "gen", origin)
        branch = checks.as_table(self.branch, "branch", origin)
        checks.check_buses(bus, origin)
        checks.check_generators(gen, bus, origin)
        checks.check_branches(branch, bus, origin)
        gencost = checks.as_costs(self.gencost, len(gen), origin)
        auxiliary = checks.as_numbers(self.auxiliary_buses, "auxiliary_buses", origin).ravel()
        # The class is frozen, so its fields are set through its dictionary.
        vars(self).update(
            name=printable(str(self.name)),
            base_mva=base_mva,
            bus=bus,
            gen=gen,
            branch=branch,
            gencost=gencost,
            auxiliary_buses=tuple(int(x) for x in np.intersect1d(auxiliary, bus[:, Bus.NUMBER])),
        )

    def replace(self, **changes: Any) -> "Case":
        """Returns a copy with the given attributes changed."""
        if "gencost" in changes:
            changes.setdefault("cost_fault", None)
        return dataclasses.replace(self, **changes)

    @cached_property
    def topology(self) -> Topology:
        """What is in service, and the role of each bus. Raises InputError for a lost island."""
        return find_topology(self.bus, self.gen, self.branch, self.source)

    @cached_property
    def real_buses(self) -> np.ndarray:
        """Mask of the buses that are not auxiliary."""
        return ~np.isin(self.bus[:, Bus.NUMBER], self.auxiliary_buses)

    def __repr__(self) -> str:
        return (
            f"Case({self.name!r}, {len(self.bus)} buses, {len(self.gen)} generators, "
            f"{len(self.branch)} branches)"
        )
