"""Writes a point's controls into a case, in NumPy, for other solvers and the independent check."""

import numpy as np

from jaxopf.grid import Case
from jaxopf.grid.columns import Branch, Bus, BusType, Gen
from jaxopf.opf import limits
from jaxopf.opf.controls import fixed_shunts, rows_by_kind, split
from jaxopf.opf.problem import Problem


def dispatched_case(problem: Problem, controls: np.ndarray, period: int = 0) -> Case:
    """The case whose plain power flow is that of one period's controls.

    Renewables and storage appear as negative load. Buses that hold a voltage are PV, others PQ.
    """
    case, horizon, topology = problem.case, problem.horizon, problem.case.topology
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    rows = rows_by_kind(problem.controls)
    set_by = split(np.asarray(controls, float), rows, 0)

    scheduled, regulating = topology.gen_on & ~topology.slack, limits.regulating(case)
    gen[scheduled, Gen.PG] = gen[scheduled, Gen.PMIN]
    gen[rows.gen_p, Gen.PG] = set_by.gen_p
    fixed, ratio = limits.unregulated_reactive_power(case)
    gen[:, Gen.QG] = np.where(regulating, gen[:, Gen.QG], fixed + ratio * gen[:, Gen.PG])
    bus[rows.gen_v, Bus.VM] = set_by.gen_v
    held = topology.gen_on & np.isin(topology.gen_bus, rows.gen_v)
    gen[held, Gen.VG] = bus[topology.gen_bus[held], Bus.VM]
    bus[topology.bus_on, Bus.TYPE] = BusType.PQ
    bus[rows.gen_v, Bus.TYPE] = BusType.PV
    bus[topology.reference, Bus.TYPE] = BusType.REFERENCE
    branch[rows.tap, Branch.RATIO] = set_by.tap
    bus[rows.shunt, Bus.BS] = fixed_shunts(case, problem.settings) + set_by.shunt

    factor = horizon.factors[period, horizon.factor_of]
    bus[:, Bus.PD], bus[:, Bus.QD] = horizon.load_p * factor, horizon.load_q * factor
    used = horizon.available[period].copy()
    used[horizon.curtailable] *= set_by.renewable
    np.subtract.at(bus[:, Bus.PD], horizon.renewable_bus, used)
    np.subtract.at(bus[:, Bus.PD], horizon.batteries.bus, set_by.discharge - set_by.charge)
    return case.replace(bus=bus, gen=gen, branch=branch)
