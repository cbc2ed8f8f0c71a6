"""The status of the branches under `[switches]`: closed, but for those that the controls name."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from jaxopf.check.siting import chosen_row
from jaxopf.check.twins import NO_ROW, ControlTwin, Tables, Variable
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Branch, Bus, BusType
from jaxopf.grid.ties import with_closed


class Switch(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        case, settings = self.given.case, self.given.settings
        if settings.switches is None:
            return
        self.choices = [
            row for row in _switchable(case, settings) if not _cut_off(case, [row]).any()
        ]
        for number in range(1, count_loops(case) + 1):
            yield Variable(f"Open{number}", NO_ROW, "branch", 0, len(self.choices) - 1, 1)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        """Buses that lose their supply are marked isolated, so that the rest has a power flow."""
        if self.variables:
            opened = [chosen_row(self.choices, value) for value in values]
            tables.branch[opened, Branch.STATUS] = 0
            tables.bus[_cut_off(self.given.case, opened), Bus.TYPE] = BusType.ISOLATED

    def read(self, solved: Case) -> np.ndarray:
        """If too few are open, some are named twice."""
        if not self.variables:
            return np.zeros(0)
        opened = np.flatnonzero(solved.branch[self.choices, Branch.STATUS] == 0)
        return np.resize(opened, len(self.variables))


def with_switches_closed(case: Case, settings: Any) -> Case:
    if settings.switches is None:
        return case
    return with_closed(case, _switchable(case, settings))


def count_loops(case: Case) -> int:
    """A radial grid has one branch in service for each bus that is supplied and is no source."""
    topology = case.topology
    return int(topology.branch_on.sum() - (topology.bus_on & ~topology.reference).sum())


def _switchable(case: Case, settings: Any) -> list[int]:
    live, names = case.topology.closable, settings.switches.branches
    if names == "all":
        return np.flatnonzero(live).tolist()
    return [row for name in names for row in elements.branch_rows(case, name, "", among=live)]


def _cut_off(case: Case, opened: list[int]) -> np.ndarray:
    """Mask of the buses that no source reaches once some branches are open."""
    topology, closed = case.topology, case.topology.branch_on.copy()
    closed[opened] = False
    ends = topology.from_bus[closed], topology.to_bus[closed]
    graph = sparse.csr_array((np.ones(closed.sum()), ends), (len(case.bus),) * 2)
    unreached = topology.bus_on.copy()
    for source in np.flatnonzero(topology.reference):
        unreached[breadth_first_order(graph, source, False, False)] = False
    return unreached
