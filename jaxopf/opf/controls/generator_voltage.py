"""The voltage of every bus that a generator regulates, within the bus's limits."""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Integer

from jaxopf.grid import elements
from jaxopf.grid.columns import Bus
from jaxopf.opf import roles
from jaxopf.opf.features import (
    ControlFeature,
    Controls,
)
from jaxopf.opf.operation import Operation
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.states import State
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite, take


class GeneratorVoltage(ControlFeature):
    position = 20
    local = True
    prefixes = {"Vg": ("v",)}

    column: Integer[Any, " gen"]  # the control of each generator's bus
    from_buses: Overwrite  # bus voltages, over those controls

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        case, labels = setup.case, elements.bus_labels(setup.case)
        for row in dict.fromkeys(case.topology.gen_bus[roles.regulating(case)].tolist()):
            band = case.bus[row, [Bus.VMIN, Bus.VMAX]].tolist()
            control = Control(f"Vg{labels[row]}", "gen_v", row, "p.u.", *band)
            yield setup.finite(control, "limits.voltage")

    @classmethod
    def plan(cls, setup: Setup) -> Self:
        buses, columns = setup.rows("gen_v"), setup.columns("gen_v")
        of_bus = np.full(len(setup.case.bus), columns[0])
        of_bus[buses] = columns
        from_buses = Overwrite.plan(columns, buses, len(setup.controls))
        return cls(of_bus[setup.case.topology.gen_bus], from_buses)

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        return points._replace(gen_v=take(controls, self.column))

    def reached(self, controls: Controls, operation: Operation) -> Controls:
        """A bus that was switched to PQ at its reactive limit has left its set-point."""
        if not operation.network.options.enforce_q_limits:
            return controls
        converged = operation.solution.converged[None]
        return jnp.where(converged, self.from_buses(controls, operation.vm), controls)
