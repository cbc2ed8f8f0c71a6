"""angmin ≤ θfrom − θto ≤ angmax across the branches in service."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer

from jaxopf.evaluation import Band
from jaxopf.grid.oddities import tap_limit_notes
from jaxopf.opf.features import LimitFeature, limited_rows
from jaxopf.opf.operation import Operation
from jaxopf.opf.overrides import angle_limits
from jaxopf.opf.setup import Setup
from jaxopf.powerflow.blocks import angle, times_conjugate
from jaxopf.powerflow.branches import BranchEnds


class Angle(LimitFeature):
    position = 50
    local = True

    rows: Integer[Any, " row"]
    ends: BranchEnds
    lower: Float[Any, "row 1"]  # radians
    upper: Float[Any, "row 1"]

    @classmethod
    def warnings(cls, setup: Setup) -> list[str]:
        return tap_limit_notes(setup.case)

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        topology, limits = setup.case.topology, np.radians(angle_limits(setup.case)).T
        rows = limited_rows(topology.branch_on, limits)
        ends = BranchEnds.plan(setup.case, rows, setup.varying_branches)
        return cls(rows, ends, limits[rows, :1], limits[rows, 1:]) if len(rows) else None

    def in_state(self, operation: Operation) -> list[Band]:
        near, far = (voltage[: len(self.rows)] for voltage in operation.at_ends(self.ends))
        lower, upper = self.lower, self.upper
        if operation.state.lost_branch is not None:
            lost = self.rows[:, None] == operation.state.lost_branch[None]
            lower, upper = jnp.where(lost, -jnp.inf, lower), jnp.where(lost, jnp.inf, upper)
        return [Band(angle(times_conjugate(near, far)), lower, upper)]
