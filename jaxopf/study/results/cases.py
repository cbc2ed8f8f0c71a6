"""Writes a checked point as solved MATPOWER cases."""

import os
import warnings
from pathlib import Path

import numpy as np

from jaxopf.check.point import Check
from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import save_case
from jaxopf.grid.files import PathLike, as_destination
from jaxopf.opf.problem import Problem, on_a_grid
from jaxopf.opf.reading.stored import CASE_FILE
from jaxopf.opf.states import NO_ROW
from jaxopf.study.results.diagnosis import named_periods, solved_periods


def save_cases(check: Check, path: PathLike, feasible: bool) -> list[Path]:
    """One for each period whose power flow converged. Returns the paths written."""
    problem, solved = on_a_grid(check.problem), solved_periods(check)
    if not solved.any():
        raise InputError(f"{path} was not written: the best point's power flow diverges.")
    if not feasible:
        note = f"The point written to {path} is not feasible."
        if not solved.all():
            lacking = named_periods(check, ~solved)
            note += f" No file is written for {lacking}, where the power flow diverges."
        warnings.warn(note, InputWarning, 3)
    paths = case_paths(as_destination(path), problem)
    rows = np.flatnonzero(solved).tolist()
    for row in rows:
        sited = _sited_controls(problem, np.atleast_2d(check.controls)[row])
        save_case(check.solved_case(row + 1), paths[row], comments=sited)
    return [paths[row] for row in rows]


def _sited_controls(problem: Problem, values: np.ndarray) -> list[str]:
    """For a saved case, whose tables hold the devices but do not point them out."""
    return [
        f"{control.name} ({control.unit}) = {control.readable(value)}"
        for control, value in zip(problem.controls, values, strict=True)
        if control.row == NO_ROW
    ]


def case_paths(path: Path, problem: Problem) -> list[Path]:
    """`path` or, if there are several periods, `path` with `_1`, `_2`, ... before its suffix."""
    if problem.periods == 1:
        return [path]
    return [path.with_stem(f"{path.stem}_{period}") for period in range(1, problem.periods + 1)]


def check_destination(path: Path, problem: Problem, out: Path | None) -> None:
    """Refuses, before any time is spent, a path that cannot or must not be written."""
    if as_destination(path).is_dir():
        raise InputError(f"{path} is a folder, and a case needs a file.")
    if path.suffix.lower() != ".m":
        raise InputError(f"{path}: a MATPOWER case needs a file name that ends in .m.")
    if path.parent.is_dir():
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"{path}: the folder {path.parent} cannot be written to.")
    elif not (out and out.resolve() == path.parent.resolve()):
        raise InputError(f"{path}: there is no folder {path.parent}.")
    inputs = [Path(problem.case.source), *([out / CASE_FILE] if out else [])]
    for each in case_paths(path, problem):
        if each.resolve() in [source.resolve() for source in inputs]:
            raise InputError(f"{each} is the problem's own case file. Choose another name.")
