"""How each period or scenario ended, so that one that fails does not hide the others."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxopf.check.point import Check
from jaxopf.feasibility import FEASIBLE
from jaxopf.grid.topology import listed


class ByPeriod(NamedTuple):
    """What the searches found, if each period has its own. Values are rates per hour."""

    objective: Float[np.ndarray, "replication period"]
    violation: Float[np.ndarray, "replication period"]
    figures: dict[str, np.ndarray]

    @property
    def feasible(self) -> np.ndarray:
        return self.violation <= FEASIBLE


def solved_periods(check: Check) -> np.ndarray:
    """Mask of the periods whose power flows converge."""
    return check.converged | np.isfinite(check.period_violation)


def named_periods(check: Check, chosen: np.ndarray) -> str:
    """Such as "scenarios 4 and 17", from a mask."""
    noun = check.problem.setup.periods.noun
    return listed(noun, f"{noun}s", np.flatnonzero(chosen) + 1)


def partial_failure(check: Check) -> list[str]:
    """A sentence on the periods that fail and on the rest, if there are some of each."""
    periods, feasible = check.problem.setup.periods, check.period_feasible
    if feasible.all() or not feasible.any():
        return []
    weights = periods.weights[feasible]
    total = weights @ check.period_objective[feasible]
    rest = f"an objective of {total:.4f} in all"
    if periods.probabilities is not None:
        rest = (
            f"a probability of {weights.sum():.6g} and, weighted by it, a mean objective of "
            f"{total / weights.sum():.4f}"
        )
    return [
        f"The point is not feasible in {named_periods(check, ~feasible)}. The rest, "
        f"{feasible.sum():,} of {periods.count:,}, are feasible, with {rest}."
    ]
