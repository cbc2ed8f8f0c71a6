"""`solve`, and the one way in which any study of a problem is run, checked and stored."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxopf.errors import InputWarning
from jaxopf.feasibility import FEASIBLE
from jaxopf.grid.files import PathLike
from jaxopf.opf.reading.files import load_problem
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.registry import as_algorithm
from jaxopf.study.plan import Records, Study
from jaxopf.study.results.result import Result, results_from
from jaxopf.study.run import hosts
from jaxopf.study.run.devices import Devices, make_room
from jaxopf.study.run.ledger import Ledger
from jaxopf.study.run.progress import progress_bar
from jaxopf.study.run.runner import Stage, run_stage
from jaxopf.study.run.searching import Search
from jaxopf.study.store import archive, folder
from jaxopf.study.store.checkpoints import Checkpoints
from jaxopf.study.store.tidy import write_tables

AGREEMENT = 1e-5  # relative; objectives further apart belong to different power flow solutions


def solve(
    problem: Any,
    algorithm: Algorithm | str = "fiwca",
    *,
    key: jax.Array,
    replications: int = 50,
    evaluations: int = 20_000,
    polish: bool = False,
    out: PathLike | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Result:
    """Runs independent replications of an algorithm on a problem, in float64 and on every core.

    Args:
        problem: A `Problem`, or anything that `load_problem` takes.
        algorithm: An object such as `FIWCA(c=1.5)`, or a name for one with its defaults.
        key: A JAX PRNG key. Replication i draws from `fold_in(key, i)`, whatever else runs.
        replications: How many.
        evaluations: The budget of each search, its first population included. Periods that
            nothing couples are searched apart, each with this budget.
        polish: Whether a gradient polish follows the search.
        out: A folder for results and checkpoints. A study that is already there goes on.
        progress: Whether to show a bar; by default in a terminal or a notebook.
        devices: The JAX devices to use; by default all local ones.

    Examples:
        >>> result = solve("ieee30-fuel", key=jax.random.key(0), replications=5)
        >>> result.feasible.tolist(), result.objective.round(2).tolist()
        ([True, True, True, True, True], [798.88, 798.88, 798.88, 798.88, 798.88])
    """
    algorithms = (as_algorithm(algorithm),)
    study = Study(load_problem(problem), algorithms, key, replications, evaluations, polish)
    return run_study(study, "solve", out, progress, devices)[0]


def run_study(
    study: Study,
    kind: str,
    out: PathLike | None,
    progress: bool | None,
    devices: Sequence[Any] | None,
) -> list[Result]:
    """Runs or resumes a study, and returns a result for each of its algorithms."""
    path, spread = folder.as_path(out), Devices(devices)
    description = folder.describe(study, kind, spread)
    environment = description["environments"][0]
    # The first process claims a shared folder before the others look at it.
    if path and hosts.is_first():
        description = folder.claim_for_study(path, study, description)
    if jax.process_count() > 1:
        hosts.agree(folder.fingerprint(study, description))
    if path and not hosts.is_first():
        description = folder.claim_for_study(path, study, description)

    make_room()
    stored, checkpoints = _stored_records(path), Checkpoints(path)
    had = len(stored["search"]["objective"]) if stored else 0
    if path and had < study.searches:
        folder.note_environment(path, description, environment)
    stages: dict[str, Records] = {}
    for name in ("search", "polish") if study.polish else ("search",):
        ledger = Ledger(study.searches)
        ledger.add(np.arange(had), stored.get(name, {}))
        checkpoints.load_finished(name, ledger)
        doing = description["algorithms"][0]["name"] if name == "search" else name
        shown = progress if hosts.is_first() else False
        with (
            jax.enable_x64(True),
            progress_bar(f"{study.problem.name}: {doing}", shown) as bar,
            _stage(study, spread, stages) as stage,
        ):
            run_stage(stage, ledger, checkpoints, bar)
        stages[name] = ledger.records

    results = _checked_results(study, description, stages)
    if (
        path and hosts.is_first() and had <= study.searches
    ):  # a smaller request leaves the larger study
        folder.write_records(path, stages)
        write_tables(path, results)
        checkpoints.clear(study.searches)
    return results


def stored_results(path: Path) -> list[Result]:
    """The results in the folder of one study."""
    description = folder.read_description(path)
    if not (path / folder.RESULTS_FILE).exists():
        raise folder.unfinished(path)
    return results_from(folder.read_problem(path), description, folder.read_records(path))


@contextlib.contextmanager
def _stage(study: Study, devices: Devices, earlier: dict[str, Records]) -> Iterator[Stage]:
    if not earlier:
        yield Search(study, devices)
        return
    from threadpoolctl import threadpool_limits

    from jaxopf.study.run.polishing import Polish  # optax is slow to import

    # Blocks already fill the cores, and on more threads BLAS would add in another order.
    with threadpool_limits(1, "blas"):
        yield Polish(study, devices, earlier["search"])


def _stored_records(path: Path | None) -> dict[str, Records]:
    if path is None or not (path / folder.RESULTS_FILE).exists():
        return {}
    try:
        return folder.read_records(path)
    except archive.DamagedArchiveError as error:
        warnings.warn(f"{error} Its replications run again.", InputWarning, stacklevel=4)
        return {}


def _checked_results(
    study: Study, description: dict[str, Any], stages: dict[str, Records]
) -> list[Result]:
    """Puts each best point through the independent check, which has the last word."""
    violations = stages["polish" if study.polish else "search"]["violation"]
    while True:
        results = results_from(study.problem, description, stages)
        # A front's searches have objectives of their own, and `pareto` checks its points itself.
        doubted = [(k, r) for k, r in enumerate(results) if study.aims is None and _refuted(r)]
        if not doubted:
            return results
        for variant, result in doubted:
            found = result.check.violation
            violations.reshape(study.shape)[result.best_replication, variant] = (
                found if found > FEASIBLE else np.inf
            )
            warnings.warn(
                f"The independent check does not confirm replication {result.best_replication} of "
                f"{result.label}, which therefore counts as infeasible.",
                RuntimeWarning,
                stacklevel=4,
            )


def _refuted(result: Result) -> bool:
    if not result.feasible.any():
        return False
    check, objective = result.check, result.objective[result.best_replication]
    return not (check.feasible and np.isclose(check.objective, objective, AGREEMENT, AGREEMENT))
