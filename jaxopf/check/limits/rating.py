"""rateA at the more loaded end of each branch in service; 0 is no limit."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin, Solved
from jaxopf.grid.columns import Branch

UNITS = {"apparent": "MVA", "active": "MW", "current": "MVA at 1 p.u."}


class Rating(LimitTwin):
    def in_state(self, state: Solved) -> Iterator[Measure]:
        case, rating = state.case, state.case.branch[:, Branch.RATE_A]
        upper = np.where(case.topology.branch_on & (rating > 0), rating, np.inf)
        flow = limited_flow(state, case.flow_limit)
        yield Measure("rating", self._names, UNITS[case.flow_limit], flow, -np.inf, upper)

    @cached_property
    def _names(self) -> list[str]:
        what = "current" if self.given.case.flow_limit == "current" else "flow"
        return [f"{what} on branch {label}" for label in self.given.branch_labels]


def limited_flow(state: Solved, flow_limit: str) -> np.ndarray:
    """Each branch's apparent power, active power or current at its more loaded end."""
    return flows_at_ends(state, flow_limit).max(axis=0)


def flows_at_ends(state: Solved, flow_limit: str) -> np.ndarray:
    """The same at the from ends, and then at the to ends."""
    topology, power = state.case.topology, np.stack([state.flow.from_power, state.flow.to_power])
    if flow_limit == "current":
        power = power / state.flow.voltage[np.stack([topology.from_bus, topology.to_bus])]
    return abs(power.real if flow_limit == "active" else power)
