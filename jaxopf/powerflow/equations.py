"""The power flow equations and their Jacobian, for a tile of lanes."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.powerflow.blocks import Block, Pair, pattern, times, times_conjugate
from jaxopf.powerflow.network import Network
from jaxopf.powerflow.rows import each_row
from jaxopf.powerflow.sums import Sum, spread, take


def injection(network: Network, varying: Pair, voltage: Pair, into: Pair) -> Pair:
    """S = V·conj(Y·V) at every bus, written over `into`."""
    drawn = _drawn(Sum.subtract, network, varying, voltage)
    return each_row(network.on_gpu, lambda v, i: -times_conjugate(v, i), into, voltage, drawn)


def differentiable_injection(network: Network, varying: Pair, voltage: Pair) -> Pair:
    """The same in the slower form that JAX differentiates."""
    return times_conjugate(voltage, differentiable_current(network, varying, voltage))


def differentiable_current(network: Network, varying: Pair, voltage: Pair) -> Pair:
    """Y·V, in the form that JAX differentiates."""
    return -_drawn(Sum.subtract_plainly, network, varying, voltage)


def _drawn(subtract: Callable[..., Pair], network: Network, varying: Pair, voltage: Pair) -> Pair:
    # A GPU would spend a launch on the signs of a first factor that all lanes share.
    product = (lambda y, v: times(v, y)) if network.on_gpu else times
    drawn = subtract(network.fixed, jnp.zeros_like(voltage), product, network.admittance, voltage)
    return subtract(network.varying.current, drawn, times, varying, voltage)


def jacobian(network: Network, varying: Pair, voltage: Pair, power: Pair, into: Block) -> Block:
    """The blocks ∂(P, Q)/∂(θ, ln|V|), written over `into` and in its precision.

    `power` is the injection at `voltage`.
    """
    admittance, varying, voltage, power = (
        array.astype(into.dtype) for array in (network.slot_admittance, varying, voltage, power)
    )

    if network.on_gpu:
        return _jacobian_on_gpu(network, admittance, varying, voltage, power)

    active, reactive = power[:, :1, None], power[:, 1:, None]
    own = active * pattern(into, 0, 1, 1, 0) + reactive * pattern(into, -1, 0, 0, 1)

    def block(admittance: Pair, row: Array, column: Array) -> Block:
        return _coupling(admittance, take(voltage, row), take(voltage, column))

    matrix = each_row(False, block, into, admittance, *network.slot_buses)
    matrix = matrix.at[: len(own)].set(matrix[: len(own)] + own)
    return network.varying.jacobian.subtract(matrix, _coupling, -varying, voltage, voltage)


def _jacobian_on_gpu(
    network: Network, admittance: Pair, varying: Pair, voltage: Pair, power: Pair
) -> Block:
    """One expression, since each update in place would be a launch of its own."""
    admittance = network.varying.jacobian.subtract(
        admittance, lambda entry, *_: -entry, varying, voltage, voltage
    )

    def parts(z: Pair, buses: Array) -> list[Block]:
        return [spread(z[:, k, None, None], buses, (2, 2, z.shape[-1])) for k in (0, 1)]

    near, far = network.slot_buses
    (e, f), (far_e, far_f) = parts(voltage, near), parts(voltage, far)
    real, imaginary = e * far_e + f * far_f, f * far_e - e * far_f
    g, b = admittance[:, :1, None], admittance[:, 1:, None]
    p, q = g * real + b * imaginary, g * imaginary - b * real
    active, reactive = parts(power, near)
    own = active * pattern(p, 0, 1, 1, 0) + reactive * pattern(p, -1, 0, 0, 1)
    diagonal = (np.arange(len(own)) < len(power))[:, None, None, None]
    return p * pattern(p, 0, 1, -1, 0) + q * pattern(p, 1, 0, 0, 1) + jnp.where(diagonal, own, 0)


def _coupling(admittance: Pair, near: Pair, far: Pair) -> Block:
    """[[q, p], [−p, q]] for p + jq = V_near·conj(y·V_far)."""

    def parts(z: Pair) -> tuple[Array, Array]:
        return z[..., :1, None, :], z[..., 1:, None, :]

    (g, b), (e, f), (far_e, far_f) = parts(admittance), parts(near), parts(far)
    same, crossed = pattern(g, 1, 0, 0, 1), pattern(g, 0, 1, -1, 0)
    real, imaginary = e * far_e + f * far_f, f * far_e - e * far_f
    return (g * crossed - b * same) * real + (g * same + b * crossed) * imaginary
