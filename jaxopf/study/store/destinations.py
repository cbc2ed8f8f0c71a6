"""Where results, and a study's best point as case files, may be written."""

import os
from pathlib import Path

from jaxopf.errors import InputError
from jaxopf.grid.files import PathLike
from jaxopf.opf.problem import Problem
from jaxopf.opf.reading.stored import CASE_FILE

COLAB_DRIVES = (Path("/content/drive"), Path("/content/gdrive"))


def as_destination(out: PathLike) -> Path:
    """A path to write to, unless it is meant for a Google Drive that is not there."""
    path = Path(out).expanduser()
    real = Path(os.path.realpath(path))
    for drive in COLAB_DRIVES:
        # An earlier write may have made the folders, so their presence proves nothing.
        inside = [each for each in (real, *real.parents) if each.is_relative_to(drive)]
        if inside and not any(map(os.path.ismount, inside)):
            raise InputError(
                f"{path}: Google Drive is not mounted, so this would be lost with the machine. "
                f"Mount it first: from google.colab import drive; drive.mount('{drive}')"
            )
    return path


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
