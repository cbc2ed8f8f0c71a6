"""Reads result folders back."""

from pathlib import Path
from typing import Any

from jaxopf.errors import InputError
from jaxopf.grid.files import PathLike
from jaxopf.study.comparing import stored_comparison
from jaxopf.study.pareto import stored_front
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.solve import stored_results
from jaxopf.study.store import folder


def load_result(path: PathLike) -> Any:
    """Returns what `solve`, `sweep`, `compare` or `pareto` returned when it wrote this folder."""
    path = Path(path).expanduser()
    kind = folder.read_header(path)["kind"]
    if kind == "reproduction":
        raise InputError(f"{path} holds several comparisons. Load one of its subfolders.")
    with folder.reading(path):
        if kind == "pareto":
            return stored_front(path)
        if kind == "compare":
            return stored_comparison(path)
        if kind == "sweep":
            return Comparison(stored_results(path))
        return stored_results(path)[0]
