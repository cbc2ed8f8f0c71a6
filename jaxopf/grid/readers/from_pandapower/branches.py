"""A net's branches, as far as MATPOWER's branch table can hold them."""

import numpy as np

from jaxopf.grid.columns import Branch, Bus, turns_ratios
from jaxopf.grid.readers.branch_shunts import move_branch_shunts
from jaxopf.grid.readers.from_pandapower.converter import SOURCE, Tables


def convert_branches(tables: Tables) -> tuple[np.ndarray, list[str]]:
    """Returns the branch table and its notes, and moves what it cannot hold into `tables.bus`."""
    branch = tables.branch
    branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0
    # pandapower gives lines a ratio of 1, which in MATPOWER's format marks a transformer.
    branch[~tables.is_transformer, Branch.RATIO] = 0
    ends = branch[:, [Branch.FROM, Branch.TO]].astype(int)
    fields = {"baseMVA": tables.base_mva, **tables.branch_extras}
    notes = move_branch_shunts(fields, tables.bus, branch, ends, SOURCE)
    is_loop = ends[:, 0] == ends[:, 1]
    if is_loop.any():
        rows = ends[is_loop, 0]
        shunts = tables.base_mva * _loop_admittance(branch[is_loop])
        np.add.at(tables.bus[:, Bus.GS], rows, shunts.real)
        np.add.at(tables.bus[:, Bus.BS], rows, shunts.imag)
        notes.append(
            f"{SOURCE}: closed switches join both ends of a branch at {tables.name_buses(rows)}. "
            "It became a bus shunt, which has no rating."
        )
    return branch[~is_loop], notes


def _loop_admittance(branch: np.ndarray) -> np.ndarray:
    """Yff + Yft + Ytf + Ytt, which is all that a bus sees of a branch with both ends on it."""
    tap = turns_ratios(branch) * np.exp(1j * np.radians(branch[:, Branch.SHIFT]))
    series = 1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X])
    return series * abs(1 - 1 / tap) ** 2 + 0.5j * branch[:, Branch.B] * (1 + 1 / abs(tap) ** 2)
