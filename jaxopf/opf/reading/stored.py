"""A problem as the files of a result folder, and a digest that tells problems apart."""

import hashlib
import itertools
import json
import re
import tomllib
from typing import TYPE_CHECKING

import numpy as np
import tomli_w

from jaxopf.grid import format_case
from jaxopf.opf.periods import profile_names
from jaxopf.opf.reading.settings import FORMAT

if TYPE_CHECKING:
    from jaxopf.opf.problem import Problem

PROBLEM_FILE, CASE_FILE, PROFILES_FILE = "problem.toml", "case.m", "profiles.csv"


def problem_files(problem: "Problem") -> dict[str, str]:
    """Texts by file name. Users' own functions cannot be stored, and are left out."""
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


def problem_digest(problem: "Problem") -> str:
    case = problem.original_case
    files = problem_files(problem)
    unnamed = tomllib.loads(files[PROBLEM_FILE]) | {"name": "-", "description": ""}
    # In whatever order, and whether a number is written as 1 or as 1.0.
    keys = json.dumps(json.loads(json.dumps(unnamed), parse_int=float), sort_keys=True)
    digest = hashlib.sha256((keys + files.get(PROFILES_FILE, "")).encode())
    digest.update(case.flow_limit.encode())
    digest.update(np.array(case.auxiliary_buses, np.int64).tobytes())
    for table in (case.base_mva, case.bus, case.gen, case.branch, case.gencost):
        numbers = np.array(table, float) + 0.0  # which turns -0 into 0
        digest.update(repr(numbers.shape).encode() + numbers.tobytes())
    return digest.hexdigest()
