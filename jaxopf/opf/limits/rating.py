"""A branch's rating, at both ends: on apparent power, active power or current."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxopf.evaluation import Band
from jaxopf.grid.columns import Branch
from jaxopf.opf.features import LimitFeature, limited_rows, static
from jaxopf.opf.operation import Operation
from jaxopf.opf.setup import Setup
from jaxopf.powerflow.branches import BranchEnds

TINY = 1e-30  # keeps a root differentiable on a branch that carries nothing


class Rating(LimitFeature):
    position = 40
    local = True

    ends: BranchEnds
    rating: Float[Any, "end condition"]  # p.u.
    flow_limit: str = static()

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        case = setup.case
        rating = setup.by_condition(lambda case: case.branch[:, Branch.RATE_A] / case.base_mva)
        rating[rating <= 0] = np.inf
        rows = limited_rows(case.topology.branch_on, rating)
        if not len(rows):
            return None
        ends = BranchEnds.plan(case, rows, setup.varying_branches)
        return cls(ends, np.tile(rating[rows], (2, 1)), case.flow_limit)

    def in_state(self, operation: Operation) -> list[Band]:
        flows, rating = operation.at_ends(self.ends), operation.in_force(self.rating)
        if self.flow_limit == "active":
            return [Band(flows.p, -rating, rating)]
        squared = flows.p**2 + flows.q**2
        if self.flow_limit == "current":
            squared = squared / flows.squared_vm
        if operation.full_space:  # the root has a kink at no flow, so take its tangent at the limit
            return [Band((squared / rating + rating) / 2, -jnp.inf, rating)]
        return [Band(jnp.sqrt(squared + TINY), -jnp.inf, rating)]
