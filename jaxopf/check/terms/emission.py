"""polynomial(p) + scale · exp(rate · p), with p in per unit of the entry's own base."""

import numpy as np

from jaxopf.check.twins import Solved, TermTwin


class Emission(TermTwin):
    term, figure = "emission", "emission"

    def rate(self, state: Solved) -> float:
        total = 0.0
        for row, unit in self.units():
            power = state.flow.gen_p[row] / self.entry.base_mva
            total += np.polyval(unit.polynomial, power) + unit.scale * np.exp(unit.rate * power)
        return total
