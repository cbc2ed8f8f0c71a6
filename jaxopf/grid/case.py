"""A grid, held as MATPOWER's tables."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from jaxopf.grid.topology import Topology, find_topology


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A grid in MATPOWER's layout and units. Its tables are read-only float64 copies.

    Attributes:
        name: What reports call the case.
        base_mva: The system's power base.
        bus: One row a bus, with at least the columns of `columns.Bus`.
        gen: One row a generator, with at least the columns of `columns.Gen`.
        branch: One row a branch, with at least the columns of `columns.Branch`.
        gencost: One row a generator, or two blocks of them, or None.
        source: The file or name that error messages cite.
    """

    name: str
    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    gencost: np.ndarray | None = None
    source: str = "case"

    def __post_init__(self) -> None:
        for name in ("bus", "gen", "branch", "gencost"):
            if getattr(self, name) is not None:
                table = np.array(getattr(self, name), dtype=np.float64)
                table.flags.writeable = False
                object.__setattr__(self, name, table)

    def replace(self, **changes: Any) -> "Case":
        """Returns a copy with the given attributes changed."""
        return dataclasses.replace(self, **changes)

    @cached_property
    def topology(self) -> Topology:
        """What is in service, and the role of each bus."""
        return find_topology(self.bus, self.gen, self.branch, self.source)

    def __repr__(self) -> str:
        return (
            f"Case({self.name!r}, {len(self.bus)} buses, {len(self.gen)} generators, "
            f"{len(self.branch)} branches)"
        )
