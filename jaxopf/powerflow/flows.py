"""From set-points to what the kernel solves, and from its voltages to outputs and flows."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Integer

from jaxopf.grid import Case
from jaxopf.grid.columns import turns_ratios
from jaxopf.powerflow.blocks import Pair, pair, squared_magnitude, times
from jaxopf.powerflow.network import Network, as_pairs, branch_admittances
from jaxopf.powerflow.newton import Schedule, Solution
from jaxopf.powerflow.sums import take


class SetPoints(NamedTuple):
    """In MW, MVAr and p.u. voltage, rows first and lanes last."""

    gen_p: Float[Any, "gen #lane"]
    gen_v: Float[Any, "gen #lane"]
    tap: Float[Any, "tap #lane"]  # of the network's varying branches only
    shunt: Float[Any, "shunt #lane"]  # likewise
    load_p: Float[Any, "bus #lane"]
    load_q: Float[Any, "bus #lane"]


def schedule_of(network: Network, points: SetPoints) -> Schedule:
    generators, base = network.generators, network.base_mva
    active = generators.total(_scheduled(network, points)) - points.load_p
    reactive = generators.total(generators.scheduled_q) - points.load_q / base
    inverse = 1 / points.tap[:, None]
    own, forward, backward = network.tap_admittance
    terms = [own * inverse**2, forward * inverse, backward * inverse]
    terms.append(pair(jnp.zeros_like(points.shunt), points.shunt / base))
    lanes = max(term.shape[-1] for term in terms)
    varying = jnp.concatenate([jnp.broadcast_to(term, (len(term), 2, lanes)) for term in terms])
    return Schedule(varying, pair(active / base, reactive), take(points.gen_v, generators.setter))


def active_outputs(network: Network, points: SetPoints, schedule: Schedule, at: Solution) -> Array:
    """Each generator's MW. The first one on a reference bus takes the imbalance."""
    generators = network.generators
    imbalance = take(at.power[:, 0] - schedule.power[:, 0], generators.bus) * network.base_mva
    return jnp.where(generators.slack, imbalance, _scheduled(network, points))


def _scheduled(network: Network, points: SetPoints) -> Array:
    return jnp.where(network.generators.on & ~network.generators.slack, points.gen_p, 0)


def reactive_outputs(network: Network, schedule: Schedule, at: Solution) -> Array:
    """Each generator's MVAr. Those on one bus sit at the same fraction of their ranges."""
    generators = network.generators

    def bus_total(values: Array) -> Array:
        return take(generators.total(values), generators.bus)

    needed = take(at.power[:, 1] - schedule.power[:, 1], generators.bus)
    # An infinite limit stands in as one that is certain to be wide enough, as in MATPOWER.
    finite = jnp.isfinite(generators.q_range)
    ample = abs(needed) + bus_total(jnp.where(finite, abs(generators.q_range), 0).sum(axis=1))
    limits = jnp.where(finite, generators.q_range, jnp.sign(generators.q_range) * ample[:, None])
    low, width = limits[:, 0], limits[:, 1] - limits[:, 0]
    room, count = bus_total(width), bus_total(generators.regulating.astype(needed.dtype))
    some = abs(room) > 1e-14
    share = jnp.where(some, width / jnp.where(some, room, 1), 1 / jnp.maximum(count, 1))
    output = jnp.where(count == 1, needed, low + share * (needed - bus_total(low)))
    return jnp.where(generators.regulating, output, generators.scheduled_q) * network.base_mva


def loss(network: Network, at: Solution) -> Array:
    """The MW lost in branches: all that is injected, less what the shunts consume."""
    consumed = network.conductance * squared_magnitude(at.voltage)
    return (at.power[:, 0] - consumed).sum(axis=0) * network.base_mva


class BranchEnds(NamedTuple):
    """The from ends of some branches, then their to ends.

    A varying tap is an ideal transformer before a fixed π section, so `near` and `far` index the
    bus voltages followed by the voltages behind those transformers.
    """

    near: Integer[Any, " end"]
    far: Integer[Any, " end"]
    own: Float[Any, "end 2 1"]
    mutual: Float[Any, "end 2 1"]
    tapped_bus: Integer[Any, " tap"]

    @classmethod
    def plan(cls, case: Case, rows: np.ndarray, taps: np.ndarray) -> "BranchEnds":
        ratio = turns_ratios(case.branch)
        start, end = case.topology.from_bus.copy(), case.topology.to_bus
        ratio[taps] = 1
        start[taps] = len(case.bus) + np.arange(len(taps))
        yff, yft, ytf, ytt = branch_admittances(case, ratio)[:, rows]
        return cls(
            np.append(start[rows], end[rows]).astype(np.int32),
            np.append(end[rows], start[rows]).astype(np.int32),
            as_pairs(np.append(yff, ytt)),
            as_pairs(np.append(yft, ytf)),
            case.topology.from_bus[taps].astype(np.int32),
        )

    def voltage_and_current(self, voltage: Pair, tap: Array) -> tuple[Pair, Pair]:
        """At each end, in per unit; the power that enters the branch is V·conj(I)."""
        nodes = jnp.concatenate([voltage, take(voltage, self.tapped_bus) / tap[:, None]])
        near = take(nodes, self.near)
        return near, times(self.own, near) + times(self.mutual, take(nodes, self.far))
