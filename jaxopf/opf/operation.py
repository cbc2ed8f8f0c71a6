"""A tile of solved operating points, as cost terms and limits read it."""

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxopf.powerflow import flows
from jaxopf.powerflow.blocks import squared_magnitude
from jaxopf.powerflow.network import Network
from jaxopf.powerflow.newton import Schedule, Solution


class Band(NamedTuple):
    """Values that should lie between bounds, rows first and lanes last, in per unit."""

    value: Any
    lower: Any
    upper: Any

    @property
    def excess(self) -> Array:
        return jnp.maximum(jnp.maximum(self.value - self.upper, self.lower - self.value), 0)


@dataclasses.dataclass(frozen=True)
class Operation:
    """Rows first and lanes last. `hold` is a power for each generator that picks its cost piece."""

    network: Network
    points: flows.SetPoints
    schedule: Schedule
    solution: Solution
    reactive_ratio: Array
    hold: Array | None

    @cached_property
    def vm(self) -> Array:
        return jnp.sqrt(squared_magnitude(self.solution.voltage))

    @cached_property
    def gen_p(self) -> Array:
        return flows.active_outputs(self.network, self.points, self.schedule, self.solution)

    @cached_property
    def gen_q(self) -> Array:
        shared = flows.reactive_outputs(self.network, self.schedule, self.solution)
        return shared + self.reactive_ratio * self.gen_p

    @cached_property
    def loss_mw(self) -> Array:
        return flows.loss(self.network, self.solution)
