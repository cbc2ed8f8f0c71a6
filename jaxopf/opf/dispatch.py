"""Dispatches in NumPy: a point's controls written into a case, and a point that meets the load."""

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


def balanced_controls(problem: Problem, period: int) -> np.ndarray:
    """Controls that meet each island's load with its generators at one share of their ranges.

    The other controls are mid-range. On a large grid a random dispatch leaves the slack so much to
    make up that no power flow converges, whereas this one mostly does.
    """
    lower, upper, step = np.array([(c.lower, c.upper, c.step) for c in problem.controls]).T
    middle = (upper - lower) / 2
    controls = lower + np.where(step > 0, step * (middle // np.where(step > 0, step, 1)), middle)
    case = dispatched_case(problem, controls, period)
    topology, rows = case.topology, rows_by_kind(problem.controls).gen_p
    island, size = topology.island[topology.gen_bus], abs(case.bus[:, Bus.PD]).sum()
    for each in np.unique(island[rows]):
        ranges = case.gen[topology.gen_on & (island == each)][:, [Gen.PMIN, Gen.PMAX]]
        least, most = np.nan_to_num(ranges, posinf=size, neginf=0).sum(axis=0)
        load = case.bus[topology.bus_on & (topology.island == each), Bus.PD].sum()
        share = np.interp(load, [least, most], [0, 1])
        members = np.flatnonzero(island[rows] == each)
        controls[members] = lower[members] + share * (upper - lower)[members]
    return controls
