"""The admittances of a case's branches and shunts, in per unit."""

import numpy as np
from jaxtyping import Complex
from scipy import sparse

from jaxopf.grid.case import Case
from jaxopf.grid.columns import Branch, Bus, turns_ratios


def branch_admittances(case: Case) -> Complex[np.ndarray, "4 branch"]:
    """Yff, Yft, Ytf and Ytt of every branch's π section; zero for one out of service."""
    branch, on = case.branch, case.topology.branch_on
    series = on / np.where(on, branch[:, Branch.R] + 1j * branch[:, Branch.X], 1)
    own = series + 0.5j * np.where(on, branch[:, Branch.B], 0)
    turns = turns_ratios(branch) * np.exp(1j * np.radians(branch[:, Branch.SHIFT]))
    return np.stack([own / abs(turns) ** 2, -series / turns.conj(), -series / turns, own])


def shunt_admittances(case: Case) -> Complex[np.ndarray, " bus"]:
    """Gs + j·Bs of every bus; zero for an isolated one."""
    return (case.bus[:, Bus.GS] + 1j * case.bus[:, Bus.BS]) * case.topology.bus_on / case.base_mva


def entry_buses(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of the bus admittance matrix for each branch entry, then each shunt."""
    f, t, every = case.topology.from_bus, case.topology.to_bus, np.arange(len(case.bus))
    return np.concatenate([f, f, t, t, every]), np.concatenate([f, t, f, t, every])


def admittance_matrix(case: Case) -> sparse.csr_array:
    entries = np.append(branch_admittances(case), shunt_admittances(case))
    return sparse.csr_array((entries, entry_buses(case)))
