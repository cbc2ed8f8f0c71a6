"""Pmin ≤ P ≤ Pmax for the slack generators, whose power the power flow decides."""

from typing import Any, Self

from jaxtyping import Float, Integer

from jaxopf.evaluation import Band
from jaxopf.grid.columns import Gen
from jaxopf.opf.features import LimitFeature, limited_rows
from jaxopf.opf.operation import Operation
from jaxopf.opf.setup import Setup
from jaxopf.powerflow.sums import take


class SlackPower(LimitFeature):
    position = 10
    local = True

    rows: Integer[Any, " row"]
    lower: Float[Any, "row 1"]  # p.u.
    upper: Float[Any, "row 1"]

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        case = setup.case
        limits = case.gen[:, [Gen.PMIN, Gen.PMAX]] / case.base_mva
        rows = limited_rows(case.topology.slack, limits)
        return cls(rows, limits[rows, :1], limits[rows, 1:]) if len(rows) else None

    def in_state(self, operation: Operation) -> list[Band]:
        power = take(operation.gen_p, self.rows) / operation.network.base_mva
        return [Band(power, self.lower, self.upper)]
