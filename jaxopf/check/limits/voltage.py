"""Vmin ≤ |V| ≤ Vmax. Where that is the range of a control, it is judged as one."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin, Solved
from jaxopf.grid import elements
from jaxopf.grid.columns import Bus


class Voltage(LimitTwin):
    def in_state(self, state: Solved) -> Iterator[Measure]:
        bus, topology, normal = state.case.bus, state.case.topology, self.given.case.bus
        held = np.bincount(topology.gen_bus[state.regulating], minlength=len(bus)) > 0
        tighter = (bus[:, Bus.VMIN] > normal[:, Bus.VMIN]) | (
            bus[:, Bus.VMAX] < normal[:, Bus.VMAX]
        )
        vm = np.where(topology.bus_on & (~held | tighter), abs(state.flow.voltage), np.nan)
        yield Measure("voltage", self._names, "p.u.", vm, bus[:, Bus.VMIN], bus[:, Bus.VMAX])

    @cached_property
    def _names(self) -> list[str]:
        return [f"voltage at bus {label}" for label in elements.bus_labels(self.given.case)]
