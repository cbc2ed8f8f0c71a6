"""Writes a study's best point as case files."""

import warnings
from pathlib import Path

from jaxopf.errors import InputError, InputWarning
from jaxopf.opf.problem import Problem
from jaxopf.study.result import Result
from jaxopf.study.stored_problem import CASE_FILE


def check_destination(path: Path, problem: Problem, out: Path | None) -> None:
    """Refuses, before any time is spent, a path that cannot or must not be written."""
    if path.suffix.lower() != ".m" or path.is_dir():
        raise InputError(f"{path}: a MATPOWER case needs a file name that ends in .m.")
    if not path.parent.is_dir() and not (out and out.resolve() == path.parent.resolve()):
        raise InputError(f"{path}: there is no folder {path.parent}.")
    inputs = [Path(problem.case.source), *([out / CASE_FILE] if out else [])]
    if path.resolve() in [each.resolve() for each in inputs]:
        raise InputError(f"{path} is the problem's own case file. Choose another name.")


def save_every_period(result: Result, path: Path) -> None:
    """Writes `path` or, if there are several periods, `path` with `_1`, `_2`, ... before `.m`."""
    if not result.check.converged:
        warnings.warn(f"{path} was not written: no power flow converged.", InputWarning, 2)
        return
    if not result.feasible.any():
        warnings.warn(f"The point written to {path} is not feasible.", InputWarning, 2)
    periods = result.problem.periods
    for period in range(periods):
        result.save_case(
            path.with_stem(f"{path.stem}_{period + 1}") if periods > 1 else path, period
        )
