"""Operating states: the periods of a search, with the grid intact and after each outage.

A state has a weight in the objective and a change to the loads or the grid. The states of one
period share its controls. Each is one more lane of the same batch of power flows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Integer

NO_ROW = -1


class Outage(NamedTuple):
    """The loss of one branch or one generator, by its row."""

    branch: int = NO_ROW
    generator: int = NO_ROW


class State(NamedTuple):
    """One entry for each state, or for each lane. What no state loses is None."""

    period: Integer[Any, " state"]
    weight: Float[Any, " state"]  # of its costs: hours, a probability, or 0 after an outage
    lost_branch: Integer[Any, " state"] | None
    lost_generator: Integer[Any, " state"] | None


def list_states(periods: int, hours: float, outages: Sequence[Outage]) -> State:
    """Every period intact, then every period after the first outage, and so on."""
    lost = np.array([Outage(), *outages], np.int32).repeat(periods, axis=0)
    branch, generator = (rows if (rows != NO_ROW).any() else None for rows in lost.T)
    period = np.tile(np.arange(periods, dtype=np.int32), 1 + len(outages))
    return State(period, np.where((lost == NO_ROW).all(axis=1), hours, 0.0), branch, generator)
