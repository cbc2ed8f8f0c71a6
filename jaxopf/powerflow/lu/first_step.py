"""Factors that serve the first Newton step of every candidate, which saves a factorisation.

Where only powers and set-points vary, the Jacobians at the start differ by a few percent. The
first step leaves a larger error than that anyway.
"""

import dataclasses

import numpy as np

from jaxopf.grid import Case
from jaxopf.grid.admittance import admittance_matrix
from jaxopf.grid.columns import Gen
from jaxopf.powerflow.lu.cpu import LoopLU
from jaxopf.powerflow.network import Network


def with_first_factors(network: Network, case: Case) -> Network:
    """Adds the factors at the first start and the case's own set-points, if they can serve."""
    if not isinstance(network.lu, LoopLU) or len(network.varying.current.table) > 1:
        return network
    held, voltage = network.held[:, 0], _complex(network.starts[network.options.starts[0]])
    voltage[held] *= case.gen[network.generators.setter[held], Gen.VG] / abs(voltage[held])
    near, far = voltage[network.slot_buses]
    flow = near * np.conj(_complex(network.slot_admittance) * far)
    power = voltage * np.conj(admittance_matrix(case) @ voltage)
    matrix = np.array([[flow.imag, flow.real], [-flow.real, flow.imag]])
    matrix[..., : len(power)] += [[-power.imag, power.real], [power.real, power.imag]]
    try:
        factors = network.lu.factor_on_host(np.moveaxis(matrix, -1, 0), ~held)
    except np.linalg.LinAlgError:
        return network
    dtype = np.float32 if network.mixed else np.float64
    return dataclasses.replace(network, first_factors=[f.astype(dtype)[..., None] for f in factors])


def _complex(pairs: np.ndarray) -> np.ndarray:
    return pairs[:, 0, 0] + 1j * pairs[:, 1, 0]
