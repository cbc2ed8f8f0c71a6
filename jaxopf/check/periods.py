"""Runs the reference power flow in each period of a point, and keeps what the check reads."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxopf.check.flow import ReferenceFlow, l_index, reference_flow
from jaxopf.errors import InputError
from jaxopf.grid import Case
from jaxopf.grid.columns import turns_ratios
from jaxopf.opf import limits
from jaxopf.opf.controls import rows_by_kind, split
from jaxopf.opf.dispatch import dispatched_case
from jaxopf.opf.problem import Problem
from jaxopf.powerflow import PowerFlow


class Flows(NamedTuple):
    """Arrays with a leading period axis; NaN in a period that did not converge."""

    voltage: np.ndarray
    gen_p: np.ndarray
    gen_q: np.ndarray
    branch_mva: np.ndarray
    loss_mw: np.ndarray
    l_index: np.ndarray  # NaN unless it is a term
    custom: dict[str, np.ndarray]  # a term (period,); a limit and its bounds (period, 3, entry)


class Balance(NamedTuple):
    """What a point asks of the grid in each period, in MW and MWh."""

    demand_mw: np.ndarray
    renewable_mw: np.ndarray
    storage_mw: np.ndarray
    energy_mwh: np.ndarray


def run_periods(problem: Problem, schedule: np.ndarray) -> Flows:
    """Solves each period of a (period, control) schedule."""
    case, count = problem.case, len(schedule)
    regulating, loads = limits.regulating(case), limits.load_buses(case)
    wants_index = any(entry.term == "l-index" for entry in problem.settings.objective)
    flows = Flows(
        voltage=np.full((count, len(case.bus)), complex(np.nan, np.nan)),
        gen_p=np.full((count, len(case.gen)), np.nan),
        gen_q=np.full((count, len(case.gen)), np.nan),
        branch_mva=np.full((count, len(case.branch)), np.nan),
        loss_mw=np.full(count, np.nan),
        l_index=np.full(count, np.nan),
        custom={},
    )
    for period, controls in enumerate(schedule):
        dispatched = dispatched_case(problem, controls, period)
        flow = reference_flow(dispatched, regulating)
        if not flow.converged:
            continue
        flows.voltage[period] = flow.voltage
        flows.gen_p[period], flows.gen_q[period] = flow.gen_p, flow.gen_q
        flows.branch_mva[period] = np.maximum(abs(flow.from_power), abs(flow.to_power))
        flows.loss_mw[period] = (flow.from_power + flow.to_power).real.sum()
        if wants_index:
            flows.l_index[period] = l_index(flow, loads)
        for name, values in _custom_values(problem, dispatched, flow).items():
            if name not in flows.custom:
                flows.custom[name] = np.full((count, *values.shape), np.nan)
            flows.custom[name][period] = values
    return flows


def balance(problem: Problem, schedule: np.ndarray) -> Balance:
    """Demand, renewables and the energy balance of storage, for a (period, control) schedule."""
    horizon, units = problem.horizon, problem.settings.storage
    set_by = split(schedule, rows_by_kind(problem.controls), -1)
    load = np.where(problem.case.topology.bus_on, horizon.load_p, 0)
    demand = horizon.factors @ np.bincount(horizon.factor_of, load, horizon.factors.shape[1])
    used = horizon.available.copy()
    used[:, horizon.curtailable] *= set_by.renewable
    stored = set_by.charge * [unit.charge_efficiency for unit in units]
    drawn = set_by.discharge / [unit.discharge_efficiency for unit in units]
    initial = [unit.initial * unit.energy_mwh for unit in units]
    energy = initial + horizon.hours * np.cumsum(stored - drawn, axis=0)
    return Balance(demand, used.sum(axis=1), set_by.discharge - set_by.charge, energy)


def _custom_values(problem: Problem, case: Case, flow: ReferenceFlow) -> dict[str, np.ndarray]:
    if not problem.custom_terms and not problem.custom_limits:
        return {}
    with jax.enable_x64(True):
        shown = PowerFlow(
            converged=jnp.asarray(True),
            iterations=jnp.asarray(flow.iterations),
            vm=jnp.asarray(abs(flow.voltage)),
            va_deg=jnp.asarray(np.angle(flow.voltage, deg=True)),
            gen_p=jnp.asarray(flow.gen_p),
            gen_q=jnp.asarray(flow.gen_q),
            loss_mw=jnp.asarray((flow.from_power + flow.to_power).real.sum()),
            tap=jnp.asarray(turns_ratios(case.branch)),
            case=problem.case,
        )
        values = {term.name: np.asarray(term.function(shown)) for term in problem.custom_terms}
        for name, value in values.items():
            if value.ndim:
                raise InputError(
                    f"The term {name!r} must return one number, not shape {value.shape}."
                )
        for limit in problem.custom_limits:
            value = np.asarray(limit.function(shown))
            try:
                bounds = [np.broadcast_to(side, value.shape) for side in (limit.lower, limit.upper)]
            except ValueError:
                raise InputError(
                    f"The limit {limit.name!r} returns shape {value.shape}, unlike its bounds."
                ) from None
            values[limit.name] = np.stack([value, *bounds]).reshape(3, -1)
    for name, value in values.items():
        if np.iscomplexobj(value):
            raise InputError(f"{name!r} must return real numbers, not complex ones.")
    return values
