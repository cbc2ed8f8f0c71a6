"""A problem as the files of a result folder, and a digest that tells problems apart."""

import functools
import hashlib
import itertools
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

from jaxopf.errors import InputError
from jaxopf.grid import format_case
from jaxopf.grid.files import read_text
from jaxopf.opf.function import Function, stored_function
from jaxopf.opf.periods import profile_names
from jaxopf.opf.problem import Problem
from jaxopf.opf.reading.files import load_problem
from jaxopf.opf.reading.settings import FORMAT

PROBLEM_FILE, CASE_FILE, PROFILES_FILE = "problem.toml", "case.m", "profiles.csv"
FUNCTION_FILE = "function.toml"


def problem_files(problem: Problem) -> dict[str, str]:
    """Texts by file name. Users' own functions cannot be stored, and are left out."""
    if isinstance(problem, Function):
        known = {} if problem.optimum is None else {"optimum": problem.optimum}
        box = {"lower": problem.lower.tolist(), "upper": problem.upper.tolist()}
        return {FUNCTION_FILE: tomli_w.dumps({"name": problem.name} | box | known)}
    settings = problem.settings.model_dump(exclude_none=True)
    settings["name"] = problem.name
    files = {CASE_FILE: format_case(problem.original_case)}
    if periods := settings.get("periods"):
        # A column's name could be a spreadsheet formula, or upset the reader of the copy.
        names = profile_names(problem.settings)
        plain = all(re.fullmatch(r"[a-z][a-z0-9_]*", name) for name in names)
        stored = {name: name if plain else f"profile{k}" for k, name in enumerate(names, 1)}
        periods["profiles"] = PROFILES_FILE
        periods.pop("scale_to_peak", None)  # the copy is scaled already
        if "probability" not in periods:
            periods["hours"] = problem.setup.periods.hours
        periods |= {
            key: stored[periods[key]] for key in ("load", "probability") if periods.get(key)
        }
        lists = [periods["bus_loads"], *(x for x in settings.values() if isinstance(x, list))]
        for entry in itertools.chain(*lists):
            if "profile" in entry:
                entry["profile"] = stored[entry["profile"]]
        rows = np.stack([problem.profiles.columns[name] for name in names], axis=1).tolist()
        lines = [",".join(stored.values()), *(",".join(map(repr, row)) for row in rows)]
        files[PROFILES_FILE] = "\n".join(lines) + "\n"
    return files | {PROBLEM_FILE: tomli_w.dumps({"format": FORMAT, "case": CASE_FILE} | settings)}


def read_function(path: Path) -> Function:
    return stored_function(**tomllib.loads(read_text(path)))


def same_problem(one: Problem, other: Problem) -> bool:
    """Whether their stored forms agree in all but names and descriptions."""
    return problem_digest(one) == problem_digest(other)


def is_built_in(problem: Problem) -> bool:
    """Whether it is the built-in problem whose name it has."""
    if problem.custom_terms or problem.custom_limits:
        return False
    try:
        return problem_digest(problem) == _built_in_digest(problem.name)
    except InputError:  # a folder from elsewhere, whose case is in a package that is missing here
        return False


@functools.cache
def _built_in_digest(name: str) -> str:
    return problem_digest(load_problem(name))


@functools.lru_cache(maxsize=32)
def problem_digest(problem: Problem) -> str:
    if isinstance(problem, Function):
        return hashlib.sha256(
            (np.stack([problem.lower, problem.upper]) + 0.0).tobytes()
        ).hexdigest()
    case = problem.original_case
    files = problem_files(problem.replace(name="-", description=""))
    keys = json.dumps(tomllib.loads(files[PROBLEM_FILE]), sort_keys=True)  # in whatever order
    digest = hashlib.sha256((keys + files.get(PROFILES_FILE, "")).encode())
    digest.update(case.flow_limit.encode())
    digest.update(np.array(case.auxiliary_buses, np.int64).tobytes())
    for table in (case.base_mva, case.bus, case.gen, case.branch, case.gencost):
        numbers = np.array(table, float) + 0.0  # which turns -0 into 0
        digest.update(repr(numbers.shape).encode() + numbers.tobytes())
    return digest.hexdigest()
