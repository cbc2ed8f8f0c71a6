"""What each generator and bus does in an optimal power flow."""

import numpy as np
from jaxtyping import Bool, Float

from jaxopf.grid import Case
from jaxopf.grid.columns import Gen


def dispatchable_loads(case: Case) -> Bool[np.ndarray, " gen"]:
    """The negative generators that, as in MATPOWER, keep a constant power factor."""
    gen = case.gen
    negative = (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0) & ~case.topology.slack
    return negative & ((gen[:, Gen.QMIN] == 0) | (gen[:, Gen.QMAX] == 0))


def regulating(case: Case) -> Bool[np.ndarray, " gen"]:
    """The generators that hold a voltage: all whose reactive power is free to vary."""
    topology = case.topology
    free = (case.gen[:, Gen.QMIN] < case.gen[:, Gen.QMAX]) & ~dispatchable_loads(case)
    return topology.gen_on & (free | topology.slack)


def held_buses(case: Case) -> Bool[np.ndarray, " bus"]:
    """The buses whose voltage is a control."""
    return np.isin(np.arange(len(case.bus)), case.topology.gen_bus[regulating(case)])


def load_buses(case: Case) -> Bool[np.ndarray, " bus"]:
    """The passive buses that are not auxiliary."""
    return passive_buses(case) & case.real_buses


def passive_buses(case: Case) -> Bool[np.ndarray, " bus"]:
    """The buses in service that have no generator, dispatchable loads apart."""
    topology = case.topology
    sources = topology.gen_bus[topology.gen_on & ~dispatchable_loads(case)]
    return topology.bus_on & ~np.isin(np.arange(len(case.bus)), sources)


def unregulated_reactive_power(case: Case) -> tuple[Float[np.ndarray, " gen"], ...]:
    """For generators that hold no voltage, `fixed` and `ratio` in Qg = fixed + ratio · Pg."""
    gen, loads = case.gen, dispatchable_loads(case) & case.topology.gen_on
    fixed = np.where(case.topology.gen_on & ~regulating(case) & ~loads, gen[:, Gen.QMIN], 0)
    ratio = np.zeros(len(gen))
    ratio[loads] = (gen[loads, Gen.QMIN] + gen[loads, Gen.QMAX]) / gen[loads, Gen.PMIN]
    return fixed, ratio
