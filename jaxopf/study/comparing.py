"""`compare` and `sweep`."""

import dataclasses
import hashlib
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.files import PathLike
from jaxopf.opf.reading.files import load_problem
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.registry import as_algorithm, name_of
from jaxopf.study.plan import Study
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.results.result import Result
from jaxopf.study.run import hosts
from jaxopf.study.run.devices import Devices
from jaxopf.study.solve import run_study, stored_results
from jaxopf.study.store import archive, folder
from jaxopf.study.store.tidy import replications_csv

POLISHED = "+polish"
IDENTITY = ("format", "kind", "key", "evaluations", "polish")  # what every pair of a folder shares


def compare(
    problems: Any,
    algorithms: Iterable[Algorithm | str] | Mapping[str, Algorithm | str],
    *,
    key: jax.Array,
    replications: int = 50,
    evaluations: int = 20_000,
    polish: bool = False,
    out: PathLike | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """Runs every algorithm on every problem, each pair as `solve` would with the same arguments.

    Args:
        problems: A list of what `load_problem` takes, or one such thing.
        algorithms: Objects or names, or a mapping from a label to either.
        out: A folder with a subfolder for each pair. Only what it lacks is computed.
    """
    bare = isinstance(problems, str | os.PathLike | Mapping) or not isinstance(problems, Iterable)
    loaded = [load_problem(problem) for problem in ([problems] if bare else problems)]
    sources = ", ".join(problem.source for problem in loaded)
    advice = f"Give each of {sources} a file name, or a `name` in a problem file, of its own."
    _require_distinct("problem", [problem.name for problem in loaded], advice)
    labelled = _labelled(algorithms)
    studies = {
        (problem.name, label): Study(problem, (algorithm,), key, replications, evaluations, polish)
        for problem in loaded
        for label, algorithm in labelled.items()
    }
    path = folder.as_path(out)
    if path and hosts.is_first():
        shared = folder.describe(next(iter(studies.values())), "compare", Devices(devices))
        wanted = {name: shared[name] for name in (*IDENTITY, "seed")}
        description = folder.claim(path, {**wanted, "pairs": []}, IDENTITY)
    results = []
    for pair, study in studies.items():
        (result,) = run_study(study, "solve", path and path / _subfolder(pair), progress, devices)
        results.append(_relabelled(result, pair[1]))
    if path and hosts.is_first():
        # A smaller request leaves the larger study, as it does in `solve`.
        pairs = list(dict.fromkeys([*map(tuple, description["pairs"]), *studies]))
        archive.write(path / "replications.csv", replications_csv(_stored(path, pairs).results))
        folder.write_description(path, description | {"pairs": pairs})
    return Comparison(results)


def sweep(
    problem: Any,
    algorithm: Algorithm | str,
    vary: Mapping[str, Iterable[float]],
    *,
    key: jax.Array,
    replications: int = 50,
    evaluations: int = 20_000,
    polish: bool = False,
    out: PathLike | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """Runs every combination of some float settings as one batch, which compiles once.

    `vary` has the values of each, such as `{"c": [1.5, 2.0]}`. Labels then read "fiwca c=1.5".
    The arguments after it are those of `solve`.
    """
    base = as_algorithm(algorithm)
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("A sweep needs settings and their values, such as {'c': [1.5, 2.0]}.")
    axes = [_swept_values(base, name, values) for name, values in vary.items()]
    points = (dict(zip(vary, point, strict=True)) for point in itertools.product(*axes))
    variants = tuple(base.replace(**point) for point in points)
    study = Study(load_problem(problem), variants, key, replications, evaluations, polish)
    return Comparison(run_study(study, "sweep", out, progress, devices))


def stored_comparison(path: Path) -> Comparison:
    """Every pair that `compare` has finished in this folder."""
    pairs = folder.read_description(path)["pairs"]
    if not pairs:
        raise folder.unfinished(path)
    return _stored(path, pairs)


def _stored(path: Path, pairs: Sequence[Sequence[str]]) -> Comparison:
    problems = [problem for problem, _ in pairs]
    ordered = sorted(pairs, key=lambda pair: problems.index(pair[0]))
    return Comparison([_relabelled(stored_results(path / _subfolder(p))[0], p[1]) for p in ordered])


def _subfolder(pair: Sequence[str]) -> str:
    """Distinct for distinct names, also where the file system ignores case."""

    def safe(name: str) -> str:
        plain = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
        digest = hashlib.sha256(ascii(name).encode()).hexdigest()[:8]
        return name if plain == name else f"{plain}_{digest}"

    return "--".join(map(safe, pair))


def _relabelled(result: Result, label: str) -> Result:
    if result.before_polish is None:
        return dataclasses.replace(result, label=label)
    before = _relabelled(result.before_polish, label)
    return dataclasses.replace(result, label=label + POLISHED, before_polish=before)


def _labelled(algorithms: Any) -> dict[str, Algorithm]:
    if isinstance(algorithms, Mapping):
        labels, chosen = list(algorithms), list(map(as_algorithm, algorithms.values()))
    else:
        bare = isinstance(algorithms, str) or not isinstance(algorithms, Iterable)
        chosen = list(map(as_algorithm, [algorithms] if bare else algorithms))
        labels = list(map(name_of, chosen))
    for label in labels:
        if not isinstance(label, str) or not label.strip() or label.endswith(POLISHED):
            raise InputError(f"A label is text that does not end in {POLISHED}, unlike {label!r}.")
    _require_distinct("algorithm", labels, "In Python, a mapping gives each a label of its own.")
    return dict(zip(labels, chosen, strict=True))


def _swept_values(algorithm: Algorithm, name: str, values: Any) -> list[float]:
    bare = isinstance(values, str) or not isinstance(values, Iterable)
    listed = [values] if bare else [np.asarray(value).tolist() for value in values]
    checked = [getattr(algorithm.replace(**{name: value}), name) for value in listed]
    if odd := [value for value in checked if not isinstance(value, float)]:
        raise InputError(
            f"A sweep varies float settings only, and {name}={odd[0]!r} needs a compiled program "
            "of its own. Use compare in Python, with a label for each value, or one run for each."
        )
    _require_distinct(f"value of {name}", [f"{value:.12g}" for value in checked], "Give it once.")
    return checked


def _require_distinct(what: str, names: list[str], advice: str) -> None:
    if not names:
        raise InputError(f"At least one {what} is needed.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The {what} {repeated[0]!r} is there twice. {advice}")
