"""Cost terms. Each is a smooth part plus convex kinks, which the polish treats like limits."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Integer

from jaxopf.opf.operation import Band, Operation
from jaxopf.powerflow.blocks import squared_magnitude
from jaxopf.powerflow.linear import open_circuit_voltage
from jaxopf.powerflow.sums import take


class Parts(NamedTuple):
    """A term's value is `smooth` plus, for each kink, `slope` times its distance from its band."""

    smooth: Any
    kinks: Band | None = None
    slope: Any = None

    @property
    def value(self) -> Array:
        if self.kinks is None:
            return self.smooth
        return self.smooth + (self.slope * self.kinks.excess).sum(axis=0)


def polynomial(coefficients: Array, x: Array) -> Array:
    """Horner's rule on (row, power, lane) coefficients, highest power first."""
    value = jnp.zeros_like(x)
    for power in range(coefficients.shape[1]):
        value = value * x + coefficients[:, power]
    return value


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Curves:
    """The case's own costs: polynomials, plus a change of slope at each inner point of a table."""

    rows: Integer[Any, " row"]
    coefficients: Float[Any, "row power 1"]
    bend_rows: Integer[Any, " bend"]
    bend_at: Float[Any, "bend 1"]  # MW or MVAr
    bend_by: Float[Any, "bend 1"]
    reactive: bool = dataclasses.field(metadata={"static": True})

    def __call__(self, operation: Operation) -> Parts:
        power = operation.gen_q if self.reactive else operation.gen_p
        smooth = polynomial(self.coefficients, take(power, self.rows)).sum(axis=0)
        if not len(self.bend_rows):
            return Parts(smooth)
        base, beyond = operation.network.base_mva, take(power, self.bend_rows) - self.bend_at
        concave = (jnp.minimum(self.bend_by, 0) * jnp.maximum(beyond, 0)).sum(axis=0)
        convex = jnp.maximum(self.bend_by, 0) * base
        return Parts(smooth + concave, Band(beyond / base, -jnp.inf, 0.0), convex)

    def of_generators(self, gen_p: Array) -> Array:
        """What each generator costs at the given (generator, sample) powers."""
        cost = jnp.zeros_like(gen_p)
        if self.reactive:
            return cost
        bends = self.bend_by * jnp.maximum(take(gen_p, self.bend_rows) - self.bend_at, 0)
        cost = cost.at[self.rows].set(polynomial(self.coefficients, take(gen_p, self.rows)))
        return cost.at[self.bend_rows].add(bends)


class MultiFuel(NamedTuple):
    """Eq. 23. A power exactly on a boundary takes the lower piece."""

    rows: Integer[Any, " row"]
    up_to: Float[Any, "row piece 1"]
    coefficients: Float[Any, "row piece power 1"]

    def __call__(self, operation: Operation) -> Parts:
        picking = operation.gen_p if operation.hold is None else operation.hold
        return Parts(self._costs(operation.gen_p, picking).sum(axis=0))

    def of_generators(self, gen_p: Array) -> Array:
        return jnp.zeros_like(gen_p).at[self.rows].set(self._costs(gen_p, gen_p))

    def _costs(self, gen_p: Array, picking: Array) -> Array:
        power, picking = take(gen_p, self.rows), take(picking, self.rows)
        cost = jnp.zeros_like(power)
        for piece in reversed(range(self.up_to.shape[1])):
            on_piece = polynomial(self.coefficients[:, piece], power)
            cost = jnp.where(picking <= self.up_to[:, piece], on_piece, cost)
        return cost


class ValvePoint(NamedTuple):
    """Eq. 25: a polynomial plus |amplitude · sin(frequency · (Pmin − P))|."""

    rows: Integer[Any, " row"]
    coefficients: Float[Any, "row power 1"]
    amplitude: Float[Any, "row 1"]
    frequency: Float[Any, "row 1"]
    origin: Float[Any, "row 1"]

    def __call__(self, operation: Operation) -> Parts:
        power = take(operation.gen_p, self.rows)
        per_unit = self.frequency * operation.network.base_mva
        ripple = Band(jnp.sin(self.frequency * (self.origin - power)) / per_unit, 0.0, 0.0)
        smooth = polynomial(self.coefficients, power).sum(axis=0)
        return Parts(smooth, ripple, self.amplitude * per_unit)

    def of_generators(self, gen_p: Array) -> Array:
        power = take(gen_p, self.rows)
        ripple = self.amplitude * abs(jnp.sin(self.frequency * (self.origin - power)))
        return (
            jnp.zeros_like(gen_p).at[self.rows].set(polynomial(self.coefficients, power) + ripple)
        )


class Emission(NamedTuple):
    """Eq. 27 in t/h, of power in per unit of the coefficients' own base."""

    rows: Integer[Any, " row"]
    coefficients: Float[Any, "row power 1"]
    scale: Float[Any, "row 1"]
    rate: Float[Any, "row 1"]
    base_mva: Float[Any, ""]

    def __call__(self, operation: Operation) -> Parts:
        power = take(operation.gen_p, self.rows) / self.base_mva
        tons = polynomial(self.coefficients, power) + self.scale * jnp.exp(self.rate * power)
        return Parts(tons.sum(axis=0))


class VoltageDeviation(NamedTuple):
    """Σ |V − 1| over the load buses, eq. 22."""

    rows: Integer[Any, " row"]

    def __call__(self, operation: Operation) -> Parts:
        return Parts(0.0, Band(take(operation.vm, self.rows), 1.0, 1.0), 1.0)


class Loss(NamedTuple):
    def __call__(self, operation: Operation) -> Parts:
        return Parts(operation.loss_mw)


class LIndex(NamedTuple):
    """Kessel and Glavitsch's index: the largest |1 − V0/V| of a load bus, V0 at no load."""

    loads: Bool[Any, "bus 1"]

    def __call__(self, operation: Operation) -> Parts:
        voltage, loads = operation.solution.voltage, jnp.asarray(self.loads)
        unloaded = open_circuit_voltage(
            operation.network, operation.schedule.varying, voltage, loads
        )
        squares = squared_magnitude(voltage - unloaded) / squared_magnitude(voltage)
        return Parts(jnp.sqrt(jnp.where(loads, squares, 0).max(axis=0)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Weighted:
    """A term in an objective. `figure` names the reported total that it is a part of."""

    term: Any
    weight: Any
    figure: str = dataclasses.field(metadata={"static": True})
    minimised: bool = dataclasses.field(metadata={"static": True})
