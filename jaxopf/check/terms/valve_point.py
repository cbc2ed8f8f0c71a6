"""cost(P) + |amplitude · sin(frequency · (Pmin − P))|."""

import numpy as np

from jaxopf.check.twins import Solved, TermTwin
from jaxopf.grid.columns import Gen


class ValvePoint(TermTwin):
    term, figure = "valve-point", "fuel_cost"

    def priced(self) -> list[int]:
        return [row for row, unit in self.units() if unit.cost is not None]

    def rate(self, state: Solved) -> float:
        total = 0.0
        for row, unit in self.units():
            power, p_min = state.flow.gen_p[row], self.given.unfixed_case.gen[row, Gen.PMIN]
            ripple = np.sin(unit.frequency * (p_min - power))
            total += unit.amplitude * abs(ripple) + np.polyval(unit.cost or [0], power)
        return total
