"""A generator's power against the nearer edge of each zone that it may not lie inside."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin, Solved


class ProhibitedZones(LimitTwin):
    def in_state(self, state: Solved) -> Iterator[Measure]:
        for table in self.given.settings.prohibited_zones:
            row = self.given.generator_row(table)
            power, label = state.flow.gen_p[[row]], self.given.generator_labels[row]
            for low, high in table.zones if state.case.topology.gen_on[row] else []:
                names = [f"power at bus {label} (prohibited from {low:g} to {high:g} MW)"]
                bounds = (-np.inf, low) if power[0] <= (low + high) / 2 else (high, np.inf)
                yield Measure("zone", names, "MW", power, *bounds)
