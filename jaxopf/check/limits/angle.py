"""angmin ≤ θfrom − θto ≤ angmax. Two zeros are no limit, nor is a side at or past ±360°."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin, Solved
from jaxopf.grid.columns import Branch


class Angle(LimitTwin):
    def in_state(self, state: Solved) -> Iterator[Measure]:
        topology, voltage = state.case.topology, state.flow.voltage
        low, high = state.case.branch[:, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]].T
        across = np.angle(voltage[topology.from_bus] / voltage[topology.to_bus], deg=True)
        across[~topology.branch_on | ((low == 0) & (high == 0))] = np.nan
        # An angle lies within ±180°, so a side at ±360° never comes near it.
        yield Measure("angle", self._names, "deg", across, low, high)

    @cached_property
    def _names(self) -> list[str]:
        return [f"angle across branch {label}" for label in self.given.branch_labels]
