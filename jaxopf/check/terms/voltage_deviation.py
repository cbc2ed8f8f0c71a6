"""Σ |V − 1| over the load buses."""

from jaxopf.check.given import load_buses
from jaxopf.check.twins import Solved, TermTwin


class VoltageDeviation(TermTwin):
    term, figure = "voltage-deviation", "voltage_deviation"
    reported = True

    def rate(self, state: Solved) -> float:
        return abs(abs(state.flow.voltage[load_buses(state.case)]) - 1).sum()
