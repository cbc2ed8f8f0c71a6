"""Where a study's best point may be written as case files."""

import os
from pathlib import Path

from jaxopf.errors import InputError
from jaxopf.opf.problem import Problem
from jaxopf.study.store.stored_problem import CASE_FILE


def case_paths(path: Path, problem: Problem) -> list[Path]:
    """`path` or, if there are several periods, `path` with `_1`, `_2`, ... before its suffix."""
    if problem.periods == 1:
        return [path]
    return [path.with_stem(f"{path.stem}_{period}") for period in range(1, problem.periods + 1)]


def check_destination(path: Path, problem: Problem, out: Path | None) -> None:
    """Refuses, before any time is spent, a path that cannot or must not be written."""
    if path.is_dir():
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
