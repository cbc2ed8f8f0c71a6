"""Closing the branches that a problem may switch."""

import numpy as np

from jaxopf.grid.case import Case
from jaxopf.grid.columns import Branch, Bus, BusType

ENDS, IMPEDANCE = [Branch.FROM, Branch.TO], [Branch.R, Branch.X]


def with_closed(case: Case, rows: list[int]) -> Case:
    """The case with some branches in service.

    A pandapower line with one open switch has two rows: the tie, which is out of service, and the
    live line that ends at an auxiliary bus. Where the tie can be closed, the other is cut off.
    """
    bus, branch = case.bus.copy(), case.branch.copy()
    ties = branch[rows][branch[rows, Branch.STATUS] == 0]
    ends, counts = np.unique(branch[:, ENDS], return_counts=True)
    for end in np.intersect1d(ends[counts == 1], case.auxiliary_buses):
        (stub,) = np.flatnonzero((branch[:, ENDS] == end).any(axis=1))
        same = np.isclose(ties[:, IMPEDANCE], branch[stub, IMPEDANCE], atol=0).all(axis=1)
        if (same & (ties[:, ENDS] == branch[stub, ENDS]).any(axis=1)).any():
            bus[bus[:, Bus.NUMBER] == end, Bus.TYPE] = BusType.ISOLATED
    branch[rows, Branch.STATUS] = 1
    return case.replace(bus=bus, branch=branch)
