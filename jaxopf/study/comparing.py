"""`compare` and `sweep`."""

import contextlib
import dataclasses
import hashlib
import itertools
import math
import numbers
import os
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid.files import PathLike
from jaxopf.opf.reading.files import load_problem
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.arguments import takes_key
from jaxopf.search.external.optimiser import External
from jaxopf.search.registry import as_algorithm, name_of, settings_of
from jaxopf.study.optimum import yardsticks
from jaxopf.study.own_code import identify_algorithm
from jaxopf.study.plan import Study, plan, require_few_enough
from jaxopf.study.results.comparison import Comparison, by_problem
from jaxopf.study.results.result import Result, with_optimum
from jaxopf.study.run import hosts
from jaxopf.study.run.ahead import compile_ahead
from jaxopf.study.run.devices import Devices
from jaxopf.study.solve import run_study, stored_results
from jaxopf.study.store import folder, same_study
from jaxopf.study.store.claim import Claim, claim_for, collection
from jaxopf.study.store.tidy import replications_csv
from jaxopf.study.store.writer import Writer

POLISHED = "+polish"
TABLE_FILE, REPLACED = "replications.csv", "replaced"
MOST_COMBINATIONS = 10_000  # of a sweep's values

Pair = tuple[str, str]  # a problem's name and an algorithm's label


@takes_key
def compare(
    problems: Any,
    algorithms: Any,
    *,
    key: jax.Array,
    replications: int = 50,
    evaluations: int = 20_000,
    polish: bool = False,
    optimum: bool = False,
    start: Any = None,
    target: float | Mapping[str, float] | None = None,
    record: Any = False,
    out: PathLike | None = None,
    replace: str | Sequence[str] = (),
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """Runs every algorithm on every problem, each pair as `solve` would with the same arguments.

    Args:
        problems: A list of what `load_problem` takes, or one such thing.
        algorithms: A list of what `solve` takes, or a mapping from labels to such things. A name
            or a label that ends in "+polish" is polished, whatever `polish` says.
        start: As in `solve`, or a mapping from some problems' names to their points.
        target: Likewise.
        out: A folder with a subfolder for each pair. Only what it lacks is computed, and only once
            every pair that it holds has proved to be of the same problem and algorithm.
        replace: Labels whose code or settings may have changed since. If so, their old results
            move to the subfolder `replaced`, and they alone are computed again.
    """
    bare = isinstance(problems, str | os.PathLike | Mapping) or not isinstance(problems, Iterable)
    loaded = [load_problem(problem) for problem in ([problems] if bare else problems)]
    sources = ", ".join(problem.source for problem in loaded)
    advice = f"Give each of {sources} a file name, or a `name` in a problem file, of its own."
    names = [problem.name for problem in loaded]
    _require_distinct("problem", names, advice)
    labelled = _labelled(algorithms, polish)
    starts, targets = by_problem("start", start, names), by_problem("target", target, names)
    studies = {
        (problem.name, label): plan(
            problem,
            [algorithm],
            key,
            replications,
            evaluations,
            polish or label.endswith(POLISHED),
            start=starts.get(problem.name),
            target=targets.get(problem.name),
            record=record,
        )
        for problem in loaded
        for label, algorithm in labelled.items()
    }
    first, spread = next(iter(studies.values())), Devices(devices)
    subproblems = sum(study.subproblems for study in studies.values()) // len(labelled)
    require_few_enough(first.replications, len(labelled), subproblems)
    shared = folder.as_header(first)
    header = {"kind": "compare"} | {k: shared[k] for k in ("key", "seed", "evaluations")}
    header["polish"] = bool(polish)

    replaceable = _replaceable(replace, labelled, out)

    optima = yardsticks(loaded, optimum)
    claims, stale = _claims(out, studies, replaceable)
    finished = not stale and all(claim and claim.finished for claim in claims.values())
    results = []
    with collection(out, header, finished) as writer:
        if writer:
            _set_aside(writer, [*stale, *_other_stale_pairs(writer.folder, studies, replaceable)])
        if replaceable:
            hosts.total([0])  # waits for the first process, which has moved a shared folder's
            claims |= {pair: claim_for(studies[pair], out, _subfolder(pair)) for pair in stale}
        for problem, best in zip(loaded, optima, strict=True):
            pairs = [(problem.name, label) for label in labelled]
            due = [pair for pair in pairs if not ((claim := claims[pair]) and claim.finished)]
            compile_ahead([studies[pair] for pair in due], progress, spread)
            for pair in pairs:
                (result,) = run_study(studies[pair], claims[pair], progress, spread)
                results.append(_relabelled(with_optimum(result, best), pair[1]))
        if writer:
            _list_pairs(writer, list(studies), grown=not finished)
    return Comparison(results)


@takes_key
def sweep(
    problem: Any,
    algorithm: Any,
    vary: Mapping[str, Iterable[float]],
    *,
    key: jax.Array,
    replications: int = 50,
    evaluations: int = 20_000,
    polish: bool = False,
    start: Any = None,
    target: float | None = None,
    record: Any = False,
    out: PathLike | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
) -> Comparison:
    """Runs every combination of some float settings as one batch, which compiles once.

    Arguments not described here are those of `solve`.

    Args:
        vary: The values of each setting, such as `{"c": [1.5, 2.0]}`. Labels then read
            "fiwca c=1.5".
    """
    base = as_algorithm(algorithm)
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("A sweep needs settings and their values, such as {'c': [1.5, 2.0]}.")
    axes = [_swept_values(base, name, values) for name, values in vary.items()]
    if math.prod(map(len, axes)) > MOST_COMBINATIONS:
        raise InputError(f"A sweep may have at most {MOST_COMBINATIONS:,} combinations of values.")
    points = (dict(zip(vary, point, strict=True)) for point in itertools.product(*axes))
    variants = tuple(base.replace(**point) for point in points)
    steering = {"start": start, "target": target, "record": record}
    problem = load_problem(problem)
    study = plan(problem, variants, key, replications, evaluations, polish, "sweep", **steering)
    return Comparison(run_study(study, claim_for(study, out), progress, Devices(devices)))


def stored_comparison(path: Path) -> Comparison:
    """Every pair that `compare` has finished in this folder."""
    pairs = _listed_pairs(path)
    if not pairs:
        raise folder.unfinished(path)
    return _stored(path, pairs)


def _listed_pairs(path: Path) -> list[Pair]:
    return [(problem, label) for problem, label in folder.read_header(path).get("pairs", [])]


def _replaceable(given: str | Sequence[str], labels: Iterable[str], out: Any) -> set[str]:
    """The labels that `replace` names, be they polished or not."""
    named = {
        label.removesuffix(POLISHED) for label in ([given] if isinstance(given, str) else given)
    }
    if named and out is None:
        raise InputError("replace needs the folder in which to replace results, as out.")
    for label in named - {label.removesuffix(POLISHED) for label in labels}:
        raise InputError(f"replace names {label!r}, but the algorithms are {', '.join(labels)}.")
    return named


@contextlib.contextmanager
def _unless_replaced(pair: Pair, replaceable: set[str], stale: list[Pair]) -> Iterator[None]:
    """Adds a pair whose algorithm proves to have changed to `stale`, if the caller allows that."""
    label = pair[1].removesuffix(POLISHED)
    try:
        yield
    except same_study.OtherAlgorithmError as error:
        if label not in replaceable:
            raise InputError(
                f"{error} Or keep its rivals and set its old results aside, with --replace "
                f"{shlex.quote(label)} (replace={label!r} in Python)."
            ) from None
        stale.append(pair)


def _claims(
    out: PathLike | None, studies: dict[Pair, Study], replaceable: set[str]
) -> tuple[dict[Pair, Claim | None], list[Pair]]:
    """The claim on each pair's subfolder, and the pairs that must first be set aside."""
    claims, stale = {}, list[Pair]()
    for pair, study in studies.items():
        with _unless_replaced(pair, replaceable, stale):
            claims[pair] = claim_for(study, out, _subfolder(pair))
    return claims, stale


def _other_stale_pairs(path: Path, studies: dict[Pair, Study], replaceable: set[str]) -> list[Pair]:
    """Checks the folder's other pairs, whose problem or label must keep its meaning."""
    by_name = {name: study for (name, _), study in studies.items()}
    by_label, stale = {label: study for (_, label), study in studies.items()}, list[Pair]()
    for name, label in _listed_pairs(path):
        if (name, label) in studies:
            continue
        home = path / _subfolder((name, label))
        stored = folder.read_study(home)
        if name in by_name:
            same_study.require_same_problem(home, stored, by_name[name])
        # Settings may be tuned to each problem, and they can change the trace.
        if label in by_label and same_study.same_settings(stored, by_label[label]):
            own = identify_algorithm(by_label[label].algorithms[0], stored.problem)
            with _unless_replaced((name, label), replaceable, stale):
                same_study.require_same_algorithm(home, stored, own)
    return stale


def _set_aside(writer: Writer, pairs: list[Pair]) -> None:
    """Takes pairs off the folder's list, and then moves their subfolders under `REPLACED`."""
    if not pairs:
        return
    path = writer.folder
    kept = [pair for pair in _listed_pairs(path) if pair not in pairs]
    writer.lock()
    writer.update(folder.header_file(folder.read_header(path) | {"pairs": kept}))
    (path / TABLE_FILE).unlink(missing_ok=True)
    (path / REPLACED).mkdir(exist_ok=True)
    for name in map(_subfolder, pairs):
        free = (path / REPLACED / f"{name}-{count}" for count in itertools.count(1))
        moved = (path / name).rename(next(each for each in free if not each.exists()))
        warnings.warn(f"The old results are now in {moved}.", InputWarning, stacklevel=4)


def _list_pairs(writer: Writer, asked: list[Pair], grown: bool) -> None:
    """Adds pairs to the folder's list and table. A smaller request leaves the larger study."""
    listed, table = _listed_pairs(writer.folder), writer.folder / TABLE_FILE
    pairs = list(dict.fromkeys([*listed, *asked]))
    text = replications_csv(_stored(writer.folder, pairs).results)
    # A finished table stays as it is, unless it lacks rows because a command was stopped early.
    if grown or not table.exists() or table.read_bytes().count(b"\n") != text.count("\n"):
        writer.update({table.name: text})
    if pairs != listed:
        writer.update(folder.header_file(folder.read_header(writer.folder) | {"pairs": pairs}))


def _stored(path: Path, pairs: Sequence[Pair]) -> Comparison:
    problems = [problem for problem, _ in pairs]
    ordered = sorted(pairs, key=lambda pair: problems.index(pair[0]))
    return Comparison([_relabelled(stored_results(path / _subfolder(p))[0], p[1]) for p in ordered])


def _subfolder(pair: Pair) -> str:
    """Distinct for distinct names, also where the file system ignores case."""

    def safe(name: str) -> str:
        plain = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
        digest = hashlib.sha256(ascii(name).encode()).hexdigest()[:8]
        return name if plain == name else f"{plain}_{digest}"

    return "--".join(map(safe, pair))


def _relabelled(result: Result, label: str) -> Result:
    if result.before_polish is None:
        return dataclasses.replace(result, label=label)
    label = label.removesuffix(POLISHED)
    before = _relabelled(result.before_polish, label)
    return dataclasses.replace(result, label=label + POLISHED, before_polish=before)


def _labelled(algorithms: Any, polish: bool) -> dict[str, Algorithm]:
    """A label keeps its "+polish" only if that is not what all of them get."""
    if isinstance(algorithms, Mapping):
        labels, chosen = list(algorithms), list(map(as_algorithm, algorithms.values()))
    else:
        bare = isinstance(algorithms, str) or not isinstance(algorithms, Iterable)
        labels, chosen = [], []
        for given in [algorithms] if bare else algorithms:
            ending = POLISHED if isinstance(given, str) and given.endswith(POLISHED) else ""
            chosen.append(as_algorithm(given.removesuffix(ending) if ending else given))
            labels.append(name_of(chosen[-1]) + ending)
    for label in labels:
        name = label.removesuffix(POLISHED) if isinstance(label, str) else ""
        if not name.strip() or name.endswith(POLISHED):
            raise InputError(f"A label is text, with at most one {POLISHED}, unlike {label!r}.")
    labels = [label.removesuffix(POLISHED) if polish else label for label in labels]
    _require_distinct("algorithm", labels, "A mapping gives each a label of its own.")
    return dict(zip(labels, chosen, strict=True))


def _swept_values(algorithm: Algorithm, name: str, values: Any) -> list[float]:
    bare = isinstance(values, str) or not isinstance(values, Iterable)
    enough = [values] if bare else itertools.islice(values, MOST_COMBINATIONS + 1)
    listed = [np.asarray(value).tolist() for value in enough]
    checked = [settings_of(algorithm.replace(**{name: value}))[name] for value in listed]
    own = name in vars(algorithm)  # and not an option, of which only evosax's are compiled in
    kind = float if own else numbers.Real if isinstance(algorithm, External) else ()
    if odd := [value for value in checked if not isinstance(value, kind)]:
        raise InputError(
            f"A sweep varies float settings only, and {name}={odd[0]!r} needs a compiled program "
            "of its own. Use compare in Python, with a label for each value, or one run for each."
        )
    _require_distinct(f"value of {name}", [f"{value:.12g}" for value in checked], "Give it once.")
    return checked


def _require_distinct(what: str, names: list[str], advice: str) -> None:
    if not names:
        raise InputError(f"At least one {what} is needed.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The {what} {repeated[0]!r} is there twice. {advice}")
