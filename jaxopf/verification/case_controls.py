"""Reads the controls out of a solved case, and makes sure that it is the problem's grid."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxopf.check.measures import Limit
from jaxopf.check.states import checker_of, dispatched_case
from jaxopf.errors import InputError
from jaxopf.feasibility import FEASIBLE
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import HEADINGS, Branch, Bus, Gen, turns_ratios
from jaxopf.opf.problem import Problem
from jaxopf.opf.reading.profiles import Profiles
from jaxopf.opf.reading.settings import parse_settings

UNLIMITED = 1e12  # MW or p.u.; a problem's controls need finite ranges
PRINTED = 1e-6  # relative; what the digits of a saved case may lose


def own_problem(case: Case) -> Problem:
    """A case's own costs and limits as a problem; its objective is the loss if it has no costs."""
    bus, gen = case.bus.copy(), case.gen.copy()
    for table, columns in ((bus, [Bus.VMIN, Bus.VMAX]), (gen, [Gen.PMIN, Gen.PMAX])):
        table[:, columns] = table[:, columns].clip(-UNLIMITED, UNLIMITED)
    keys = {"objective": [{"term": "loss"}]} if case.gencost is None else {}
    settings = parse_settings(keys, case.source)
    return Problem(case.replace(bus=bus, gen=gen), settings, case.source, Profiles({}))


def controls_of(case: Case, problem: Problem) -> np.ndarray:
    """The point that a case's set-points stand for.

    Raises:
        InputError: The case differs from the problem's in anything else that a power flow reads.
    """
    if problem.settings.periods:
        raise InputError(
            f"{case.source}: a case holds one operating point, but {problem.name} has periods. "
            "Verify the case without the problem, or give a CSV or JSON file of the controls."
        )
    for table in ("bus", "gen", "branch"):
        theirs, ours = (len(getattr(grid, table)) for grid in (case, problem.case))
        if theirs != ours:
            raise InputError(
                f"{case.source}: the {table} table has {theirs} rows, but that of {problem.name} "
                f"has {ours}."
            )
    point = checker_of(problem).read(case)
    if difference := next(_differences(case, dispatched_case(problem, point), problem.name), None):
        raise InputError(f"{case.source}: {difference}, so this is not a solution of that problem.")
    return point


def broken_fixed_outputs(case: Case, problem: Problem, point: np.ndarray) -> Iterator[Limit]:
    """Outputs that the problem fixes, and so has no control for, but that the case sets apart."""
    required, topology = dispatched_case(problem, point).gen, problem.case.topology
    labels = elements.generator_labels(case)
    for column, name, unit, fixed in (
        (Gen.PG, "Pg", "MW", topology.gen_on & ~topology.slack),
        (Gen.QG, "Qg", "MVAr", topology.gen_on & ~checker_of(problem).given.regulating),
    ):
        excess = abs(case.gen[:, column] - required[:, column]) / case.base_mva
        for row in np.flatnonzero(fixed & (excess > FEASIBLE)):
            value, bound = float(case.gen[row, column]), float(required[row, column])
            side, label = "upper" if value > bound else "lower", name + labels[row]
            yield Limit("control", label, side, value, bound, unit, float(excess[row]), None)


def _differences(case: Case, expected: Case, name: str) -> Iterator[str]:
    if case.base_mva != expected.base_mva:
        yield f"baseMVA is {case.base_mva:g}, but {expected.base_mva:g} in {name}"
    compared: dict[str, tuple[Callable[[Case], list[str]], list[int]]] = {
        "bus": (elements.bus_labels, [Bus.NUMBER, Bus.PD, Bus.QD, Bus.GS, Bus.BS]),
        "gen": (elements.generator_labels, [Gen.BUS]),
        "branch": (
            elements.branch_labels,
            [Branch.FROM, Branch.TO, Branch.R, Branch.X, Branch.B, Branch.RATIO, Branch.SHIFT],
        ),
    }
    for table, (labels, columns) in compared.items():
        kind = "the generator at bus" if table == "gen" else table
        on, wanted = (getattr(grid.topology, f"{table}_on") for grid in (case, expected))
        for row in np.flatnonzero(on != wanted):
            state = "in service, but not" if on[row] else "out of service, but in service"
            yield f"{kind} {labels(case)[row]} (row {row + 1}) is {state} in {name}"
        for column in columns:
            heading = HEADINGS[table][column]
            theirs, ours = (
                turns_ratios(grid.branch) if heading == "ratio" else getattr(grid, table)[:, column]
                for grid in (case, expected)
            )
            tolerance = 0 if heading in ("bus", "from", "to") else PRINTED
            for row in np.flatnonzero(on & ~np.isclose(theirs, ours, tolerance, 1e-9)):
                yield (
                    f"{heading} of {kind} {labels(case)[row]} (row {row + 1}) is "
                    f"{theirs[row]:.9g}, but {ours[row]:.9g} in {name}"
                )
