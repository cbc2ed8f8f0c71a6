"""With `[switches]`, the grid as it is operated has no loop, and supplies every bus."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.controls.switch import count_loops
from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin, Solved
from jaxopf.grid.columns import Bus
from jaxopf.grid.topology import listed


class Radial(LimitTwin):
    def in_state(self, state: Solved) -> Iterator[Measure]:
        if self.given.settings.switches is None:
            return
        loops = np.array([count_loops(state.case)], float)
        yield Measure("radial", ["number of closed loops"], "", loops, -np.inf, 0, can_bind=False)
        lost = self.given.case.topology.bus_on & ~state.case.topology.bus_on
        if lost.any():
            buses = listed("bus", "buses", state.case.bus[lost, Bus.NUMBER])
            name, count = f"number of buses without supply ({buses})", np.array([lost.sum()], float)
            yield Measure("whole", [name], "", count, -np.inf, 0, can_bind=False)
