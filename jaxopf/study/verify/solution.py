"""`verify`: puts a solved case or a published table of controls through the independent check."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxopf.check.point import Check, check_point
from jaxopf.classical.bound import lower_bound
from jaxopf.errors import InputError
from jaxopf.grid import Case, elements, load_case
from jaxopf.grid.columns import Bus, Gen
from jaxopf.grid.files import read_text
from jaxopf.grid.readers.other_formats import holds_grid
from jaxopf.opf.problem import Problem
from jaxopf.opf.reading.files import load_problem
from jaxopf.opf.reading.tables import TABLE_SUFFIXES, split_sheet
from jaxopf.powerflow.eager import as_real_array
from jaxopf.study.load import load_result
from jaxopf.study.results.result import Result
from jaxopf.study.store.folder import STUDY_FILE
from jaxopf.study.verify import control_files
from jaxopf.study.verify.case_controls import broken_fixed_outputs, controls_of, own_problem
from jaxopf.study.verify.claims import AGREEMENT, against_bound, disagreements
from jaxopf.study.verify.control_names import Entry, Stated, match_controls
from jaxopf.study.verify.verification import Verification


def verify(source: Any, problem: Any = None, *, bound: bool = False) -> Verification:
    """Checks a solution by a power flow that shares no code with the search's.

    Args:
        source: A solved case, as anything that `load_case` takes; named controls, as a CSV, .xlsx
            or JSON file or a mapping; an array of shape `problem.shape`; or a `Result` or its
            folder, for its best point.
        problem: Anything that `load_problem` takes. Controls need it. Without it, a case or a
            result is checked against its own costs and limits.
        bound: Whether to hold the stated or recomputed objective against `lower_bound`.

    Returns:
        The check. Its `notes` name the results that the source states and that do not follow
        from its controls.

    Raises:
        InputError: A control is missing, unknown or repeated, or the case is not the problem's.

    Examples:
        >>> check = verify("ieee57")
        >>> check.converged, check.feasible
        (True, False)
    """
    if isinstance(source, Problem):
        raise InputError("verify takes the solution first, and then the problem.")
    check, stated = _checked(source, None if problem is None else load_problem(problem))
    if not bound:
        return Verification(**vars(check))
    least = lower_bound(check.problem)
    remark = against_bound(check, stated, least)
    return Verification(**vars(check), lower_bound=least, remarks=(remark,))


def _checked(source: Any, problem: Problem | None) -> tuple[Check, list[Stated]]:
    source = _stored_result(source) or source
    if isinstance(source, Result):
        if problem is None:
            return source.check, []
        source = source.best_controls
    if isinstance(source, list | tuple) or hasattr(source, "__array__"):
        point = as_real_array("controls", source)
        return check_point(_needed(problem, "the controls"), point), []
    named = _named_controls(source)
    if named is None:
        return _verify_case(load_case(source), problem), []
    entries, where = named
    problem = _needed(problem, where)
    point, stated = match_controls(problem, entries, where)
    check = check_point(problem, point)
    return dataclasses.replace(check, notes=(*check.notes, *disagreements(check, stated))), stated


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


def _named_controls(source: Any) -> tuple[list[Entry], str] | None:
    """The entries and what errors call their source; None for a case."""
    if isinstance(source, Mapping) and "bus" not in source:
        return control_files.entries_of(source, "the controls"), "the controls"
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(source)  # noqa: PTH111
        suffix = Path(split_sheet(path)[0]).suffix.lower()
        if suffix == ".txt" and holds_grid(read_text(path)):
            return None
        if suffix == ".json":
            return control_files.read_json(path), path
        if suffix in TABLE_SUFFIXES:
            return control_files.read_rows(path), path
    return None


def _verify_case(case: Case, problem: Problem | None) -> Check:
    problem = problem or own_problem(case)
    point = controls_of(case, problem)
    check, labels = check_point(problem, point), elements.generator_labels(case)
    stated = [
        Stated(f"Pg{labels[row]}", "gen_p", int(row), case.gen[[row], Gen.PG])
        for row in np.flatnonzero(problem.case.topology.slack)
    ]
    notes = [*check.notes, *disagreements(check, stated)]
    gap = np.where(case.topology.bus_on, abs(check.vm[0] - case.bus[:, Bus.VM]), 0)
    if gap.max() > AGREEMENT:
        row = gap.argmax()
        notes.append(
            f"The voltage at bus {case.bus[row, Bus.NUMBER]:.0f} is stated as "
            f"{case.bus[row, Bus.VM]:.6g} p.u., but the controls give {check.vm[0, row]:.6g}."
        )
    broken = tuple(broken_fixed_outputs(case, problem, point))
    return dataclasses.replace(
        check,
        feasible=check.feasible and not broken,
        violation=max([check.violation, *(limit.excess for limit in broken)]),
        violated=tuple(sorted(check.violated + broken, key=lambda limit: -limit.excess)),
        notes=tuple(notes),
    )
