"""Writes a checked point as solved MATPOWER cases."""

import warnings
from pathlib import Path

import numpy as np

from jaxopf.check.point import Check
from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import save_case
from jaxopf.grid.files import PathLike
from jaxopf.opf.problem import Problem
from jaxopf.opf.states import NO_ROW
from jaxopf.study.results.by_period import named_periods, solved_periods
from jaxopf.study.store.destinations import as_destination, case_paths


def save_cases(check: Check, path: PathLike, feasible: bool) -> list[Path]:
    """One for each period whose power flow converged. Returns the paths written."""
    solved = solved_periods(check)
    if not solved.any():
        raise InputError(f"{path} was not written: the best point's power flow diverges.")
    if not feasible:
        note = f"The point written to {path} is not feasible."
        if not solved.all():
            lacking = named_periods(check, ~solved)
            note += f" No file is written for {lacking}, where the power flow diverges."
        warnings.warn(note, InputWarning, 3)
    paths = case_paths(as_destination(path), check.problem)
    rows = np.flatnonzero(solved).tolist()
    for row in rows:
        sited = _sited_controls(check.problem, np.atleast_2d(check.controls)[row])
        save_case(check.solved_case(row + 1), paths[row], comments=sited)
    return [paths[row] for row in rows]


def _sited_controls(problem: Problem, values: np.ndarray) -> list[str]:
    """For a saved case, whose tables hold the devices but do not point them out."""
    return [
        f"{control.name} ({control.unit}) = {control.readable(value)}"
        for control, value in zip(problem.controls, values, strict=True)
        if control.row == NO_ROW
    ]
