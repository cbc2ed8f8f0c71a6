"""The unknowns of the full-space OPF, and the copies of them that each element works on.

Unknowns come in nodes of four. A bus's node holds its angle, its voltage, and the multipliers of
its P and Q balance. The variables that act at a bus or on a branch fill further nodes, which are
eliminated first and cause no fill. A device whose site is a control could act anywhere, so its
node is joined to all others.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Integer

from jaxopf.opf import roles
from jaxopf.opf.model import Model
from jaxopf.opf.setup import Setup
from jaxopf.opf.states import NO_ROW
from jaxopf.powerflow.branches import BranchEnds
from jaxopf.powerflow.sums import take

NODE = 4
ANGLE, VOLTAGE, P_PRICE, Q_PRICE = range(NODE)
NONE = -1

Vector = Float[Array, "unknown lane"]
Elements = dict[tuple[tuple[int, ...], int], list[int]]  # by their buses, and their branch or NONE


class Copies(NamedTuple):
    """Each field has a row for each branch end, bus or variable.

    No two elements share an entry. So moving a whole field at once tells each element's own
    derivatives apart, and a dozen such moves give the Hessian of a grid of any size.
    """

    across: Any  # the near bus's angle less the far one's
    near: Any  # voltage
    far: Any
    end_p_price: Any  # of the near bus
    end_q_price: Any
    vm: Any
    p_price: Any
    q_price: Any
    variables: Any  # the controls in p.u., each slack's P, and the Q of each bus that is held


class Unknowns(NamedTuple):
    """Where things stand in the vector of unknowns."""

    places: Copies  # of the unknown that each copy is of; `across` has the near bus's angle
    far_angle: Integer[Any, " end"]
    free: Bool[Any, "unknown 1"]  # not a reference angle, an isolated bus or a node's spare place
    is_price: Bool[Any, "unknown 1"]

    def copies(self, vector: Vector) -> Copies:
        copies = Copies(*(take(vector, places) for places in self.places))
        return copies._replace(across=copies.across - take(vector, self.far_angle))


class Layout(NamedTuple):
    """What only planning needs."""

    unknowns: Unknowns
    ends: BranchEnds  # of all branches in service
    edges: Integer[np.ndarray, "edge 2"]  # between nodes
    first: range  # the nodes to eliminate first
    supplied: tuple[np.ndarray, np.ndarray]  # the buses whose P, and whose Q, is a variable
    bus: Integer[np.ndarray, " variable"]  # that it acts at, or NONE
    on_branch: Integer[np.ndarray, "rank branch"]  # each branch's first, second... variable
    roaming: Integer[np.ndarray, " _"]  # the variables that could act anywhere


def lay_out(setup: Setup, model: Model) -> Layout:
    """Gives every unknown its place."""
    case, topology = setup.case, setup.case.topology
    buses, in_service = np.arange(len(case.bus)), np.flatnonzero(topology.branch_on)
    supplied = topology.gen_bus[topology.slack], np.flatnonzero(roles.held_buses(case))
    elements, roaming = _elements(setup, model, np.concatenate(supplied))

    places = np.zeros(len(setup.controls) + sum(map(len, supplied)), int)
    places[setup.columns("gen_v")] = NODE * setup.rows("gen_v") + VOLTAGE
    edges = np.stack([topology.from_bus, topology.to_bus], axis=1)[in_service].tolist()
    most = max((len(own) for (_, branch), own in elements.items() if branch != NONE), default=0)
    bus, on_branch = np.full(len(places), NONE), np.full((most, len(in_service)), NONE)
    nodes = len(buses)
    for (joined, branch), own in elements.items():
        places[own] = NODE * nodes + np.arange(len(own))
        for _ in own[::NODE]:
            edges += [[nodes, at] for at in joined]
            nodes += 1
        if branch != NONE:
            on_branch[: len(own), np.searchsorted(in_service, branch)] = own
        elif joined:
            bus[own] = joined[0]
    first = range(len(buses), nodes)
    places[roaming] = NODE * nodes + np.arange(len(roaming))
    for _ in roaming[::NODE]:
        edges += [[nodes, other] for other in range(nodes)]
        nodes += 1

    free, is_price = np.zeros((2, nodes, NODE), bool)
    free[buses] = topology.bus_on[:, None]
    free[buses, ANGLE] &= ~topology.reference
    free[supplied[1], VOLTAGE] = False  # unless it is a control
    free.flat[places] = True
    is_price[buses, P_PRICE:] = True
    ends = BranchEnds.plan(case, in_service, setup.varying_branches)
    near, far, each = NODE * ends.near, NODE * ends.far, NODE * buses
    of_ends = near + ANGLE, near + VOLTAGE, far + VOLTAGE, near + P_PRICE, near + Q_PRICE
    of_buses = each + VOLTAGE, each + P_PRICE, each + Q_PRICE
    copied = Copies(*(index.astype(np.int32) for index in (*of_ends, *of_buses, places)))
    return Layout(
        unknowns=Unknowns(copied, far + ANGLE, free.reshape(-1, 1), is_price.reshape(-1, 1)),
        ends=ends,
        edges=np.array(edges, int).reshape(-1, 2),
        first=first,
        supplied=supplied,
        bus=bus,
        on_branch=on_branch,
        roaming=np.array(roaming, int),
    )


def _elements(setup: Setup, model: Model, supplied: np.ndarray) -> tuple[Elements, list[int]]:
    """The variables of each element, and then those that roam."""
    elements: Elements = defaultdict(list)
    roaming = []
    kinds = {each.name: kind for kind in model.features.controls for each in kind.controls(setup)}
    for number, control in enumerate(setup.controls):
        kind = kinds[control.name]
        if control.sites:  # a choice has no derivative, and stays as it is
            elements[(), NONE].append(number)
        elif control.row == NO_ROW or not kind.local:
            roaming.append(number)
        elif control.kind != "gen_v":  # which is its bus's own unknown
            branch = control.row if kind.varies == "branch" else NONE
            elements[tuple(map(int, kind.buses(setup, control))), branch].append(number)
    for number, bus in enumerate(supplied.tolist(), len(setup.controls)):
        elements[(bus,), NONE].append(number)
    return elements, roaming
