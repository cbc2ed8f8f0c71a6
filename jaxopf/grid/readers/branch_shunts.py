"""The shunt admittance that pandapower gives a branch, and a MATPOWER branch cannot hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxopf.grid.columns import Branch, Bus, turns_ratios

# In p.u., one value a branch: the total conductance, and how the "to" end differs from "from".
SHUNT_FIELDS = ("branch_g", "branch_g_asym", "branch_b_asym")


def move_branch_shunts(
    fields: Mapping[str, Any], bus: np.ndarray, branch: np.ndarray, ends: np.ndarray, source: str
) -> list[str]:
    """Adds that admittance to the buses at each branch's ends, and returns what to warn about.

    Args:
        fields: `baseMVA`, and any of `SHUNT_FIELDS` as arrays with one value a branch.
        bus: The bus table, which is changed in place.
        branch: The branch table. A branch out of service adds nothing.
        ends: The bus rows of each branch's "from" and "to" ends, of shape (branches, 2).
        source: What the warning cites.
    """
    in_service = branch[:, Branch.STATUS] != 0
    conductance, to_conductance, to_susceptance = (
        np.where(in_service, np.ravel(fields.get(name, 0)).real, 0) for name in SHUNT_FIELDS
    )
    if not (conductance.any() or to_conductance.any() or to_susceptance.any()):
        return []
    half_base = fields["baseMVA"] / 2
    from_bus, to_bus = ends.T
    np.add.at(bus[:, Bus.GS], from_bus, half_base * conductance / turns_ratios(branch) ** 2)
    np.add.at(bus[:, Bus.GS], to_bus, half_base * (conductance + to_conductance))
    np.add.at(bus[:, Bus.BS], to_bus, half_base * to_susceptance)
    return [
        f"{source}: iron losses and other branch conductances became bus shunts. Voltages and "
        "generation are exact at the present taps, but branch flows and losses omit them."
    ]
