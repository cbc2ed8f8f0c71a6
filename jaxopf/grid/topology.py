"""Which rows of a case are in service, and the role of each bus."""

from typing import NamedTuple

import numpy as np

from jaxopf.grid.columns import Branch, Bus, BusType, Gen


class Topology(NamedTuple):
    """Masks and row numbers, all in the file's row order."""

    bus_on: np.ndarray
    gen_on: np.ndarray
    branch_on: np.ndarray
    gen_bus: np.ndarray  # the bus row of each generator
    from_bus: np.ndarray
    to_bus: np.ndarray
    reference: np.ndarray  # mask of the buses that keep their angle
    pv: np.ndarray  # mask of the other buses whose voltage a power flow holds
    slack: np.ndarray  # mask of the generators that take the imbalance


def find_topology(bus: np.ndarray, gen: np.ndarray, branch: np.ndarray, source: str) -> Topology:
    """Applies MATPOWER's rules on status and bus types."""
    order = np.argsort(bus[:, Bus.NUMBER])

    def rows(numbers: np.ndarray) -> np.ndarray:
        return order[np.searchsorted(bus[:, Bus.NUMBER], numbers, sorter=order)]

    gen_bus = rows(gen[:, Gen.BUS])
    from_bus, to_bus = rows(branch[:, Branch.FROM]), rows(branch[:, Branch.TO])
    bus_on = bus[:, Bus.TYPE] != BusType.ISOLATED
    gen_on = (gen[:, Gen.STATUS] > 0) & bus_on[gen_bus]
    branch_on = (branch[:, Branch.STATUS] != 0) & bus_on[from_bus] & bus_on[to_bus]
    generates = np.isin(np.arange(len(bus)), gen_bus[gen_on])
    reference = generates & (bus[:, Bus.TYPE] == BusType.REFERENCE)
    pv = generates & (bus[:, Bus.TYPE] == BusType.PV)
    online = np.flatnonzero(gen_on & reference[gen_bus])
    first = online[np.unique(gen_bus[online], return_index=True)[1]]
    slack = np.isin(np.arange(len(gen)), first)
    return Topology(bus_on, gen_on, branch_on, gen_bus, from_bus, to_bus, reference, pv, slack)
