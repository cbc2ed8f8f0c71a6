"""Differentiable linear solves on the grid's sparse LU, in float64."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxopf.powerflow.blocks import Pair, pair, pattern
from jaxopf.powerflow.equations import differentiable_current, jacobian
from jaxopf.powerflow.lanes import lanes_first, lanes_last, lanewise
from jaxopf.powerflow.loops import single_kernel
from jaxopf.powerflow.lu.gpu import LevelLU
from jaxopf.powerflow.network import Network
from jaxopf.powerflow.sums import take


def solve_jacobian(
    network: Network,
    at: tuple[Pair, Pair, Pair, Array],
    free: Array,
    product: Callable[[Pair], Pair],
    right_side: Pair,
) -> Pair:
    """Solves `product(x) = right_side`, where `product` is the identity outside `free`.

    Inside, it must multiply by the Jacobian `at` some varying admittances, voltages, powers and
    mask of PQ buses.
    """

    def solver(transposed: bool) -> Callable[[Any, Pair], Pair]:
        def solve(_: Any, right_side: Pair) -> Pair:
            system = lanes_first((*at, jnp.where(free, right_side, 0)))
            found = lanes_last(_tiled_solve(_Linear(network, transposed), system))
            return jnp.where(free, found, right_side)

        return solve

    return lax.custom_linear_solve(product, right_side, solver(False), solver(True))


def open_circuit_voltage(network: Network, varying: Pair, voltage: Pair, loads: Array) -> Pair:
    """The voltages that the buses masked by `loads` would have if they drew no current."""
    free = loads[:, None]

    def conjugate_current(voltage: Pair) -> Pair:
        return differentiable_current(network, varying, voltage) * pattern(voltage, 1, -1)

    def product(swapped: Pair) -> Pair:
        return jnp.where(free, conjugate_current(jnp.where(free, swapped[:, ::-1], 0)), swapped)

    # With 1 p.u. at the loads, 0 elsewhere and no power, the Jacobian is conj(Y) among the loads,
    # acting on (imaginary, real). A unit of reactive power keeps the other pivots regular.
    unit, zero = loads.astype(float), jnp.zeros(loads.shape)
    at = (varying, pair(unit, zero), pair(zero, 1 - unit), jnp.ones_like(loads))
    right_side = jnp.where(free, -conjugate_current(jnp.where(free, 0, voltage)), 0)
    return solve_jacobian(network, at, free, product, right_side)[:, ::-1]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Linear:
    network: Network
    transposed: bool = dataclasses.field(metadata={"static": True})

    @property
    def tile(self) -> int:
        return self.network.tile


@lanewise
def _tiled_solve(linear: _Linear, system: tuple[Array, ...]) -> Pair:
    def solve(linear: _Linear, system: tuple[Array, ...]) -> Pair:
        network, lanes = linear.network, max(array.shape[-1] for array in system)
        varying, voltage, power, pq, right_side = (
            jnp.broadcast_to(array, (*array.shape[:-1], lanes)) for array in system
        )
        blank = jnp.zeros((len(network.mirror), 2, 2, lanes))
        matrix = jacobian(network, varying, voltage, power, blank)
        if linear.transposed:
            matrix = take(matrix, network.mirror).swapaxes(1, 2)
        if isinstance(network.lu, LevelLU):
            return network.lu.solve(matrix, pq, right_side)
        return network.lu.solve(network.lu.factor(matrix, pq), right_side)

    return (solve if linear.network.on_gpu else single_kernel(solve))(linear, system)
