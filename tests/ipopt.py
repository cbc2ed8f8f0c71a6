"""IPOPT on a full-space AC model of its own, as the reference for optima.

Voltages and all generator outputs are variables here, and the power balance is a constraint, so
nothing of jaxopf's power flow or cost terms takes part. Discrete controls are left continuous.
"""

import functools
import itertools

import casadi
import numpy as np

from jaxopf.grid import elements
from jaxopf.grid.columns import Branch, Bus, Cost, CostModel, Gen
from jaxopf.opf import limits
from jaxopf.opf.controls import fixed_shunts, rows_by_kind, split

SMOOTH = {"fuel": "fuel_cost", "emission": "emission", "loss": "loss_mw"}
OPTIONS = {
    "print_time": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0},
}


def optimum(problem, weights=None, caps=None):
    """Returns the least objective, its controls in `problem.shape`, and its figures by name.

    Args:
        problem: One whose terms are fuel (polynomial), emission and loss.
        weights: By figure, its weight in the objective, in place of all the problem's own.
        caps: By figure, the most that its total may be. The model is built once for a problem,
            so further calls cost only the solve.
    """
    solver, bounds, names, results = _program(problem)
    if weights is None:
        weights = {SMOOTH[entry.term]: entry.weight for entry in problem.settings.objective}
    caps = caps or {}
    assert {*weights, *caps} <= set(names), f"{problem.name} has the figures {names}"
    factors = np.array([weights.get(name, 0) for name in names], float)
    # IPOPT's tolerance is absolute, so a small objective such as emission is scaled up.
    scale = 1e3 / (factors @ abs(results(bounds["x0"])[1].full().ravel()) + 1e-3)
    upper = np.append(bounds["ubg"], [caps.get(name, np.inf) for name in names])
    lower = np.append(bounds["lbg"], np.full(len(names), -np.inf))
    found = solver(**(bounds | {"lbg": lower, "ubg": upper}), p=factors * scale)
    assert solver.stats()["success"], solver.stats()["return_status"]
    controls, totals = (part.full() for part in results(found["x"]))
    figures = dict(zip(names, totals.ravel().tolist(), strict=True))
    return float(factors @ totals.ravel()), controls.T.reshape(problem.shape), figures


class _Program:
    """Variables and constraints, gathered with their bounds."""

    def __init__(self):
        self.variables, self.constraints = [], []
        self.bounds = {key: [] for key in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def variable(self, start, lower, upper):
        self.variables.append(casadi.SX.sym("x"))
        for key, value in (("x0", np.clip(start, lower, upper)), ("lbx", lower), ("ubx", upper)):
            self.bounds[key].append(float(value))
        return self.variables[-1]

    def require(self, lower, expression, upper):
        self.constraints.append(expression)
        self.bounds["lbg"].append(float(lower))
        self.bounds["ubg"].append(float(upper))


@functools.lru_cache(maxsize=8)
def _program(problem):
    assert all(entry.term in SMOOTH for entry in problem.settings.objective)
    assert not problem.custom_terms and not problem.custom_limits
    program, hours = _Program(), float(problem.horizon.hours)
    periods = [_period(program, problem, period) for period in range(problem.periods)]
    controls, gen_p, rates = zip(*periods, strict=True)
    _couple(program, problem, controls, gen_p)

    names = list(rates[0])
    totals = casadi.vertcat(*(hours * sum(rate[name] for rate in rates) for name in names))
    x, weights = casadi.vertcat(*program.variables), casadi.SX.sym("weight", len(names))
    g = casadi.vertcat(*program.constraints, totals)
    nlp = {"x": x, "p": weights, "f": casadi.dot(weights, totals), "g": g}
    schedule = casadi.horzcat(*(casadi.vertcat(*period) for period in controls))
    results = casadi.Function("results", [x], [schedule, totals])
    return casadi.nlpsol("opf", "ipopt", nlp, OPTIONS), program.bounds, names, results


def _period(program, problem, period):
    """Adds one period's AC model; returns its controls, its generators' MW and its figures."""
    case, horizon, topology = problem.case, problem.horizon, problem.case.topology
    base, rows = case.base_mva, rows_by_kind(problem.controls)

    def scaled(unit, lower, upper):
        size = base if unit in ("MW", "MVAr") else 1
        middle = np.clip([lower, upper], -1e4, 1e4).mean()
        return size * program.variable(middle / size, lower / size, upper / size)

    controls = [scaled(control.unit, control.lower, control.upper) for control in problem.controls]
    set_by = split(controls, rows, 0)
    given = type(rows)(*(dict(zip(*pair, strict=True)) for pair in zip(rows, set_by, strict=True)))

    vm, va, surplus_p, surplus_q = {}, {}, {}, {}
    shunts = dict(zip(rows.shunt, fixed_shunts(case, problem.settings), strict=True))
    start = np.radians(case.bus[topology.reference, Bus.VA][0])
    for row in np.flatnonzero(topology.bus_on):
        bus, factor = case.bus[row], horizon.factors[period, horizon.factor_of[row]]
        held = row in given.gen_v
        vm[row] = given.gen_v[row] if held else program.variable(1, bus[Bus.VMIN], bus[Bus.VMAX])
        fixed = topology.reference[row]
        va[row] = np.radians(bus[Bus.VA]) if fixed else program.variable(start, -np.inf, np.inf)
        susceptance = shunts[row] + given.shunt[row] if row in shunts else bus[Bus.BS]
        surplus_p[row] = -horizon.load_p[row] * factor - bus[Bus.GS] * vm[row] ** 2
        surplus_q[row] = -horizon.load_q[row] * factor + susceptance * vm[row] ** 2
    for site, row in enumerate(horizon.renewable_bus):
        surplus_p[row] += horizon.available[period, site] * given.renewable.get(site, 1)
    for unit, row in enumerate(horizon.batteries.bus):
        surplus_p[row] += given.discharge[unit] - given.charge[unit]

    gen_p, gen_q = {}, {}
    for row in np.flatnonzero(topology.gen_on):
        p_min, p_max, q_min, q_max = case.gen[row, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]]
        gen_p[row] = given.gen_p[row] if row in given.gen_p else scaled("MW", p_min, p_max)
        if limits.dispatchable_loads(case)[row]:
            gen_q[row] = gen_p[row] * (q_min + q_max) / p_min
        else:
            gen_q[row] = scaled("MVAr", q_min, q_max)
        surplus_p[topology.gen_bus[row]] += gen_p[row]
        surplus_q[topology.gen_bus[row]] += gen_q[row]

    loss, ratings, (low, high) = 0, limits.ratings(case), np.radians(limits.angle_limits(case))
    for row in np.flatnonzero(topology.branch_on):
        branch, f, t = case.branch[row], topology.from_bus[row], topology.to_bus[row]
        series = 1 / complex(branch[Branch.R], branch[Branch.X])
        g, b, charging = series.real, series.imag, branch[Branch.B] / 2
        behind = vm[f] / given.tap.get(row, branch[Branch.RATIO] or 1)
        across = va[f] - va[t] - np.radians(branch[Branch.SHIFT])
        cosine, sine = behind * vm[t] * casadi.cos(across), behind * vm[t] * casadi.sin(across)
        for end, near, sign in ((f, behind, 1), (t, vm[t], -1)):
            p = g * (near**2 - cosine) - sign * b * sine
            q = -(b + charging) * near**2 + b * cosine - sign * g * sine
            surplus_p[end] -= base * p
            surplus_q[end] -= base * q
            loss += base * p
            if np.isfinite(ratings[row]):
                program.require(-np.inf, p**2 + q**2, (ratings[row] / base) ** 2)
        if np.isfinite([low[row], high[row]]).any():
            program.require(low[row], va[f] - va[t], high[row])
    for surplus in (*surplus_p.values(), *surplus_q.values()):
        program.require(0, surplus / base, 0)
    return controls, gen_p, _costs(problem, gen_p, gen_q) | {"loss_mw": loss}


def _costs(problem, gen_p, gen_q):
    case, figures = problem.case, {}
    if case.gencost is not None:
        powers = gen_p | {row + len(case.gen): q for row, q in gen_q.items()}
        figures["fuel_cost"] = 0
        for row, curve in enumerate(case.gencost):
            if row in powers:
                assert curve[Cost.MODEL] == CostModel.POLYNOMIAL
                coefficients = curve[Cost.FIRST :][: int(curve[Cost.COUNT])]
                figures["fuel_cost"] += _polynomial(coefficients, powers[row])
    for entry in (entry for entry in problem.settings.objective if entry.term == "emission"):
        figures["emission"] = 0
        for unit in entry.generators:
            if (row := elements.generator_row(case, unit, problem.source)) in gen_p:
                power = gen_p[row] / entry.base_mva
                exponential = unit.scale * casadi.exp(unit.rate * power)
                figures["emission"] += _polynomial(unit.polynomial, power) + exponential
    return figures


def _polynomial(coefficients, x):
    return functools.reduce(lambda total, term: total * x + float(term), coefficients, 0)


def _couple(program, problem, controls, gen_p):
    """Storage and ramps. Charging while discharging wastes energy, so an optimum avoids it."""
    hours, base = float(problem.horizon.hours), problem.case.base_mva
    set_by = [split(period, rows_by_kind(problem.controls), 0) for period in controls]
    for k, unit in enumerate(problem.settings.storage):
        size, share = unit.energy_mwh, unit.initial
        final = unit.initial if unit.final is None else unit.final
        for period, now in enumerate(set_by, 1):
            band = (final, final) if period == len(set_by) else (unit.minimum, 1)
            gain = now.charge[k] * unit.charge_efficiency
            gain -= now.discharge[k] / unit.discharge_efficiency
            before, share = share, program.variable(unit.initial, *band)
            program.require(0, share - before - hours * gain / size, 0)
    for ramp in problem.settings.ramps:
        row = elements.generator_row(problem.case, ramp, problem.source)
        down = ramp.up if ramp.down is None else ramp.down
        for before, after in itertools.pairwise(period[row] for period in gen_p):
            program.require(-down * hours / base, (after - before) / base, ramp.up * hours / base)


def front(problem, points):
    """Fuel cost and emission along an ε-constraint front with evenly spaced caps on emission."""
    names = ("fuel_cost", "emission")
    ends = [optimum(problem, {name: 1})[2] for name in names]
    caps = np.linspace(ends[0]["emission"], ends[1]["emission"], points)[1:-1]
    between = [optimum(problem, {"fuel_cost": 1}, {"emission": cap})[2] for cap in caps]
    return np.array([[point[name] for name in names] for point in (ends[0], *between, ends[1])])
