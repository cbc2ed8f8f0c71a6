"""`write_ioh`: a study's runs in IOHprofiler's format, which IOHanalyzer reads."""

import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid.files import PathLike, as_destination, write_atomically
from jaxopf.study.load import load_result
from jaxopf.study.results.comparison import Comparison, as_comparison
from jaxopf.study.results.result import Result
from jaxopf.study.results.statistics import progress

FORMAT = "0.4.2"  # the IOHexperimenter whose files these follow; IOHanalyzer picks its reader by it
COLUMNS = ["evaluations", "raw_y"]


def write_ioh(source: Result | Comparison | PathLike, path: PathLike) -> Path:
    """Writes a zip archive for IOHanalyzer, with a folder for each algorithm.

    Problems are numbered from 1, in their order. A run holds its best feasible objective at each
    hundredth of the budget where that improved, and a polish counts at the end of the budget. The
    format knows no constraints, so until a run has a feasible point it holds a stand-in, which is
    above every feasible objective on the problem and is stated in the algorithm's `info`.

    Args:
        source: What `solve`, `compare` or `sweep` returned, or its folder.
        path: A file whose name ends in `.zip`. An existing one is replaced.

    Returns:
        The path of the archive.
    """
    destination = as_destination(path)
    if destination.suffix.lower() != ".zip" or destination.is_dir():
        raise InputError(f"{destination}: the export needs the name of a file that ends in .zip.")
    study: Any = load_result(source) if isinstance(source, str | os.PathLike) else source
    comparison = as_comparison(study)
    if not comparison.any_feasible:
        raise InputError("No replication is feasible, so there is nothing to export.")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in _files(comparison):
            archive.writestr(name, text)
    destination.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(destination, content.getvalue())
    return destination


def _files(comparison: Comparison) -> Iterator[tuple[str, str]]:
    folders = {label: f"{k}_{_plain(label)}" for k, label in enumerate(comparison.labels, 1)}
    for number, name in enumerate(comparison.problems, 1):
        results = comparison.on(name)
        if len({result.label for result in results}) < len(results):
            raise InputError(f"Two results on {name} have the same label.")
        values = np.concatenate([progress(result)[1] for result in results], axis=None)
        if np.isinf(values).all():
            message = f"No replication on {name} is feasible, so the export leaves it out."
            warnings.warn(message, InputWarning, stacklevel=3)
            continue
        worst = float(values[np.isfinite(values)].max())
        for result in results:
            for file, text in _pair_files(result, number, stand_in=worst + max(abs(worst), 1)):
                yield f"{folders[result.label]}/{file}", text


def _pair_files(result: Result, number: int, stand_in: float) -> list[tuple[str, str]]:
    """The index and the data of one algorithm on one problem."""
    stem, dimension = f"f{number}_{_plain(result.problem.name)}", result.controls[0].size
    data_file = f"data_{stem}/IOHprofiler_f{number}_DIM{dimension}.dat"
    lines, runs = [], []
    for counts, best, point in zip(*progress(result), result.controls, strict=True):
        rows = _rows(counts, np.minimum(best, stand_in), stand_in)
        lines += [" ".join(COLUMNS), *(f"{count} {value!r}" for count, value in rows.items())]
        reached = min(rows, key=rows.__getitem__)
        found = {"evals": reached, "y": rows[reached], "x": point.ravel().tolist()}
        runs.append({"instance": 1, "evals": max(rows), "best": found})
    index = {
        "version": FORMAT,
        "suite": "jaxopf",
        "function_id": number,
        "function_name": result.problem.name,
        "maximization": False,
        "algorithm": {"name": result.label, "info": f"{stand_in!r} stands for no feasible point"},
        "attributes": COLUMNS,
        "scenarios": [{"dimension": dimension, "path": data_file, "runs": runs}],
    }
    return [(f"IOHprofiler_{stem}.json", json.dumps(index)), (data_file, "\n".join(lines) + "\n")]


def _rows(counts: np.ndarray, best: np.ndarray, stand_in: float) -> dict[int, float]:
    """One run's objectives by evaluation count: the first, the improvements and the last."""
    kept = np.diff(best, prepend=stand_in) < 0
    kept[-1] = True
    rows = zip(counts[kept].clip(1).astype(int).tolist(), best[kept].tolist(), strict=True)
    # iohinspector finds the start of a run by its evaluation 1, of which a history knows nothing.
    return {1: stand_in} | dict(rows)


def _plain(name: str) -> str:
    """For a file's name, in which a number keeps it apart from others."""
    return "-".join(re.findall(r"[a-z0-9]+", name.lower()))[:40]
