"""What the load that `[[shedding]]` leaves unserved costs."""

from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer

from jaxopf.errors import InputError
from jaxopf.opf.features import Figure, Parts, TermFeature
from jaxopf.opf.operation import Operation
from jaxopf.opf.reading.schema import TermTable
from jaxopf.opf.setup import Setup
from jaxopf.powerflow.sums import take


class SheddingCostTable(TermTable):
    term: Literal["shedding"]


class SheddingCost(TermFeature):
    """Σ price · share · load, over the buses that may shed."""

    position = 80
    local = True
    table = SheddingCostTable
    figure = Figure("shedding_cost", "shedding cost", "$/h", "$", r"(load)?shedding(cost)?")

    columns: Integer[Any, " control"]
    buses: Integer[Any, " control"]
    prices: Float[Any, "period control"]

    @classmethod
    def plan(cls, setup: Setup, entry: SheddingCostTable | None) -> list[Self]:
        if entry and not setup.settings.shedding:
            raise InputError(f'{setup.source}: the term "shedding" needs a [[shedding]] table.')
        level = np.ones(setup.periods.count)
        prices = [
            table.price * setup.periods.columns.get(table.profile, level)
            for table in setup.settings.shedding
            for _ in table.buses
        ]
        return (
            [cls(setup.columns("shed"), setup.rows("shed"), np.transpose(prices))] if prices else []
        )

    def __call__(self, operation: Operation) -> Parts:
        load = jnp.maximum(take(operation.demand, self.buses), 0)
        prices = take(self.prices, operation.state.period).T
        return Parts((prices * load * take(operation.controls, self.columns)).sum(axis=0))
