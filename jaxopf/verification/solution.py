"""`verify`: puts a solved case or a published table of controls through the independent check."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from jaxopf.check.point import Check
from jaxopf.classical.bound import lower_bound
from jaxopf.errors import InputError, InputWarning
from jaxopf.feasibility import FEASIBLE
from jaxopf.grid import Case, elements, load_case
from jaxopf.grid.columns import Bus, Gen
from jaxopf.grid.files import read_text
from jaxopf.grid.load import CaseLike
from jaxopf.grid.readers.from_pandapower.json_file import is_net
from jaxopf.grid.readers.other_formats import holds_grid
from jaxopf.opf.problem import Problem, on_a_grid
from jaxopf.opf.reading.files import ProblemLike, load_problem
from jaxopf.opf.reading.tables import TABLE_SUFFIXES, split_sheet
from jaxopf.opf.searchable import Searchable
from jaxopf.powerflow.eager import as_real_array
from jaxopf.study.load import load_result
from jaxopf.study.results.result import Result
from jaxopf.study.store.folder import STUDY_FILE
from jaxopf.verification import control_files
from jaxopf.verification.case_controls import broken_fixed_outputs, controls_of, own_problem
from jaxopf.verification.claims import AGREEMENT, disagreements
from jaxopf.verification.columns import ONLY
from jaxopf.verification.control_names import Solution, Stated, match_controls
from jaxopf.verification.labels import Entry
from jaxopf.verification.verification import Rules, Verification, verification_of

Columns = dict[str, list[Entry]]  # by heading
Checked = tuple[Check, Solution]


def verify(
    source: CaseLike | Result | npt.ArrayLike,
    problem: ProblemLike | None = None,
    *,
    column: str | None = None,
    tolerance: float = FEASIBLE,
    enforce_q_limits: bool = False,
    bound: bool = False,
) -> Verification | dict[str, Verification]:
    """Checks a solution by a power flow that shares no code with the search's.

    Args:
        source: A solved case, as anything that `load_case` takes; named controls, as a CSV, .xlsx
            or JSON file or a mapping; an array of shape `problem.shape`; or a `Result` or its
            folder, for its best point.
        problem: Anything that `load_problem` takes. Controls need it. Without it, a case or a
            result is checked against its own costs and limits.
        column: The heading of the one solution to check, in a table of several.
        tolerance: By how much a feasible point may exceed a limit, in p.u. or radians.
        enforce_q_limits: Whether a PV bus beyond its reactive limit gives up its voltage. The
            voltage that it reaches is then its control, and is held to that control's range.
        bound: Whether to hold the stated or recomputed objective against `lower_bound`.

    Returns:
        A `Check`, with `within_rounding`, `far_end_only`, `remarks`, `tolerance` and `lower_bound`
        besides. Its `notes` name the results that the source states and that do not follow from
        its controls. A table of several solutions gives a dict of these, by their headings.

    Raises:
        InputError: A control is missing, unknown or repeated, or the case is not the problem's.

    Examples:
        >>> check = verify("ieee57")
        >>> check.converged, check.feasible
        (True, False)
    """
    if isinstance(source, Searchable):
        raise InputError("verify takes the solution first, and then the problem.")
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < np.inf:
        raise InputError(f"The tolerance must be a finite number from 0 up, not {tolerance!r}.")
    problem = None if problem is None else on_a_grid(load_problem(problem))
    rules = Rules(float(tolerance), enforce_q_limits)
    source = _stored_result(source) or source
    if isinstance(source, Result) and problem is not None:
        source = source.best_controls

    named = _named_controls(source, problem)
    if column is not None and (named is None or ONLY in named[0]):
        raise InputError(f"There is no column {column!r} to choose: the source holds one solution.")
    if named is not None:
        checks = _check_columns(*named, problem, column, rules)
    elif isinstance(source, Result):
        checks = {ONLY: _check_result(source, rules)}
    elif isinstance(source, list | tuple) or hasattr(source, "__array__"):
        point = np.array(as_real_array("controls", source), float)
        checks = {ONLY: _check(Solution(_needed(problem, "the controls"), point), rules)}
    else:
        checks = {ONLY: _check_case(load_case(source), problem, rules)}

    first, _ = next(iter(checks.values()))
    least = lower_bound(first.problem) if bound else None
    found = {heading: verification_of(*pair, rules, least) for heading, pair in checks.items()}
    return found if named and len(named[0]) > 1 and column is None else found.popitem()[1]


def _needed(problem: Problem | None, where: str) -> Problem:
    if problem is None:
        raise InputError(
            f"{where}: controls do not say which grid and limits they belong to. "
            "Name the problem too (--problem on the command line)."
        )
    return problem


def _stored_result(source: Any) -> Result | None:
    """The result in a study's folder, given that or its table of every replication's controls."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(os.path.expanduser(source))  # noqa: PTH111
    home = path.parent if path.name in ("controls.csv", "front.csv") else path
    if not os.path.isfile(home / STUDY_FILE):  # noqa: PTH113
        return None
    stored = load_result(home)
    if not isinstance(stored, Result):
        raise InputError(
            f"{source} holds a {type(stored).__name__}, whose best points were checked when it "
            "ran. verify takes one point, or the folder of one problem and algorithm."
        )
    return stored


def _named_controls(source: Any, problem: Problem | None) -> tuple[Columns, str] | None:
    """Each solution's entries, and what errors call their source; None if it names no controls."""
    if isinstance(source, Mapping) and "bus" not in source:
        return {ONLY: control_files.entries_of(source, "the controls")}, "the controls"
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)  # noqa: PTH111
        suffix = Path(split_sheet(path)[0]).suffix.lower()
        if suffix == ".txt" and holds_grid(read_text(path)):
            return None
        if suffix == ".json" and is_net(read_text(path, unicode_only=True)):
            return None
        if suffix == ".json":
            return {ONLY: control_files.read_json(path)}, path
        if suffix in TABLE_SUFFIXES:
            return control_files.read_rows(path, problem.periods if problem else 1), path
    return None


def _check(solution: Solution, rules: Rules) -> Checked:
    check = rules.check(solution)
    notes = (*check.notes, *solution.notes, *disagreements(check, solution.stated))
    return dataclasses.replace(check, notes=notes), solution


def _check_result(result: Result, rules: Rules) -> Checked:
    solution = Solution(on_a_grid(result.problem), result.check.controls)
    return _check(solution, rules) if rules.enforce_q_limits else (result.check, solution)


def _check_columns(
    columns: Columns, source: str, problem: Problem | None, chosen: str | None, rules: Rules
) -> dict[str, Checked]:
    """Checks each solution. A faulty one gets a warning, or an error if all are faulty."""
    problem = _needed(problem, source)
    if chosen is not None:
        if chosen not in columns:
            raise InputError(
                f"{source}: there is no column {chosen!r}. It has {', '.join(columns)}."
            )
        columns = {chosen: columns[chosen]}
    solutions, faults = {}, {}
    for heading, entries in columns.items():
        try:
            solutions[heading] = match_controls(problem, entries, source)
        except InputError as fault:
            faults[heading] = fault
    if not solutions:
        raise next(iter(faults.values()))
    for heading, reason in faults.items():
        warnings.warn(f"The column {heading} is not checked. {reason}", InputWarning, stacklevel=3)
    return {heading: _check(solution, rules) for heading, solution in solutions.items()}


def _check_case(case: Case, problem: Problem | None, rules: Rules) -> Checked:
    problem = problem or own_problem(case)
    point, labels = controls_of(case, problem), elements.generator_labels(case)
    stated = [
        Stated(f"Pg{labels[row]}", "gen_p", int(row), case.gen[[row], Gen.PG])
        for row in np.flatnonzero(problem.case.topology.slack)
    ]
    check, solution = _check(Solution(problem, point, stated), rules)
    notes = list(check.notes)
    gap = np.where(case.topology.bus_on, abs(check.vm[0] - case.bus[:, Bus.VM]), 0)
    if gap.max() > AGREEMENT:
        row = gap.argmax()
        notes.append(
            f"The voltage at bus {case.bus[row, Bus.NUMBER]:.0f} is stated as "
            f"{case.bus[row, Bus.VM]:.6g} p.u., but the controls give {check.vm[0, row]:.6g}."
        )
    broken = tuple(broken_fixed_outputs(case, problem, point))
    violation = max([check.violation, *(limit.excess for limit in broken)])
    changes: dict[str, Any] = {"violated": check.violated + broken, "notes": tuple(notes)}
    changes["period_violation"] = np.array([violation])
    return dataclasses.replace(check, violation=violation, **changes), solution
