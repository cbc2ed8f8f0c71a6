"""Branches that vary from lane to lane, and the flows at the ends of any branch.

The kernel takes four admittances for each varying branch in each lane. Taps, phase shifters,
series capacitors, switches and outages are all ways to set them.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Integer

from jaxopf.grid import Case
from jaxopf.grid.admittance import branch_admittances
from jaxopf.grid.columns import Branch, turns_ratios
from jaxopf.powerflow.blocks import (
    Pair,
    angle,
    as_pairs,
    pair,
    squared_magnitude,
    times,
    times_conjugate,
)
from jaxopf.powerflow.sums import Overwrite, take


class Branches(NamedTuple):
    """The parameters of a network's varying branches, in per unit."""

    ratio: Float[Any, "branch #lane"]
    rotation: Float[Any, "branch 2 #lane"]  # e^(j·shift)
    resistance: Float[Any, "branch #lane"]
    reactance: Float[Any, "branch #lane"]
    charging: Float[Any, "branch #lane"]
    on: Bool[Any, "branch #lane"]

    @classmethod
    def of(cls, case: Case, rows: np.ndarray) -> "Branches":
        """As the case has them."""
        branch = case.branch[rows]
        return cls(
            ratio=turns_ratios(branch)[:, None],
            rotation=as_pairs(np.exp(1j * np.radians(branch[:, Branch.SHIFT]))),
            resistance=branch[:, [Branch.R]],
            reactance=branch[:, [Branch.X]],
            charging=branch[:, [Branch.B]],
            on=case.topology.branch_on[rows, None],
        )

    def admittances(self) -> list[Pair]:
        """Yff, Yft, Ytf and Ytt of the π sections, whose transformer is at the from end."""
        squared = jnp.where(self.on, self.resistance**2 + self.reactance**2, jnp.inf)
        series = pair(self.resistance, -self.reactance) / squared[:, None]
        half_charging = jnp.where(self.on, self.charging / 2, 0)
        own = series + pair(jnp.zeros_like(half_charging), half_charging)
        inverse = 1 / self.ratio[:, None]
        forward, backward = times(series, self.rotation), times_conjugate(series, self.rotation)
        return [own * inverse**2, -forward * inverse, -backward * inverse, own]


def rotation(shift_deg: Float[Array, "branch lane"]) -> Pair:
    """`Branches.rotation` of phase shifts."""
    return pair(jnp.cos(jnp.radians(shift_deg)), jnp.sin(jnp.radians(shift_deg)))


def turned(voltage: Pair, degrees: Float[Array, "bus lane"]) -> Pair:
    return times(voltage, rotation(degrees))


class EndFlows(NamedTuple):
    """At some branch ends, in per unit and radians."""

    p: Float[Array, "end lane"]  # that enters the branch
    q: Float[Array, "end lane"]
    squared_vm: Float[Array, "end lane"]
    across: Float[Array, "end lane"]  # this end's angle less the far one's


class BranchEnds(NamedTuple):
    """The from ends of some branches, then their to ends."""

    place: Integer[Any, " end"]  # among the ends of all branches in service
    near: Integer[Any, " end"]  # the bus at that end
    far: Integer[Any, " end"]
    own: Float[Any, "end 2 1"]  # the case's Yff or Ytt
    mutual: Float[Any, "end 2 1"]  # and its Yft or Ytf
    varying_own: Overwrite  # from the lanes' admittances, where the branch varies
    varying_mutual: Overwrite

    @classmethod
    def plan(cls, case: Case, rows: np.ndarray, varying: np.ndarray) -> "BranchEnds":
        """`varying` are the sorted rows of the network's varying branches."""
        start, end = case.topology.from_bus[rows], case.topology.to_bus[rows]
        yff, yft, ytf, ytt = branch_admittances(case)[:, rows]
        ends = np.flatnonzero(np.isin(rows, varying))
        places = np.searchsorted(varying, rows[ends])

        def entries(at_from: int, at_to: int) -> Overwrite:
            sources = np.append(places + at_from * len(varying), places + at_to * len(varying))
            return Overwrite.plan(np.append(ends, ends + len(rows)), sources, 2 * len(rows))

        on = np.flatnonzero(case.topology.branch_on)
        among = np.searchsorted(on, rows)
        return cls(
            place=np.append(among, among + len(on)).astype(np.int32),
            near=np.append(start, end).astype(np.int32),
            far=np.append(end, start).astype(np.int32),
            own=as_pairs(np.append(yff, ytt)),
            mutual=as_pairs(np.append(yft, ytf)),
            varying_own=entries(0, 3),
            varying_mutual=entries(1, 2),
        )

    def admittances(self, varying: Pair) -> tuple[Pair, Pair]:
        """`own` and `mutual` in each lane."""
        return self.varying_own(self.own, varying), self.varying_mutual(self.mutual, varying)

    def flows(self, voltage: Pair, varying: Pair) -> EndFlows:
        own, mutual = self.admittances(varying)
        near, far = take(voltage, self.near), take(voltage, self.far)
        power = times_conjugate(near, times(own, near) + times(mutual, far))
        across = angle(times_conjugate(near, far))
        return EndFlows(power[:, 0], power[:, 1], squared_magnitude(near), across)


def all_connected(
    ends: Integer[Any, "2 branch"], on: Bool[Array, "branch lane"], unknown: Bool[Any, "bus 1"]
) -> Bool[Array, " lane"]:
    """Whether the branches that are `on` join every `unknown` bus to a reference.

    Newton-Raphson cannot be left to tell: zero voltage solves an island without load.
    """
    near, far, closed = ends.ravel(), ends[::-1].ravel(), jnp.concatenate([on, on])

    def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
        reached = state[0].at[near].max(closed & take(state[0], far))
        return reached, (reached != state[0]).any()

    references = jnp.broadcast_to(~unknown, (len(unknown), on.shape[1]))
    reached, _ = lax.while_loop(lambda state: state[1], spread, (references, jnp.asarray(True)))
    return reached.all(axis=0)
