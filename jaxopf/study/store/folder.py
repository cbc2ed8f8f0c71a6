"""Result folders: claiming one for a study, and the study's record in it.

`study.json` is written first and says whose the folder is. `results.npz` holds every finished
search. The CSV files are derived from it.
"""

import dataclasses
import hashlib
import importlib.metadata
import json
import os
import platform
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxopf import __version__
from jaxopf.errors import InputError, InputWarning, StudyError
from jaxopf.grid.files import PathLike, read_text
from jaxopf.opf.problem import Problem, model_of
from jaxopf.opf.reading.files import load_problem
from jaxopf.search.registry import name_of
from jaxopf.study.plan import Records, Study
from jaxopf.study.run.devices import Devices
from jaxopf.study.store import archive, stored_problem

STUDY_FILE, RESULTS_FILE = "study.json", "results.npz"
IDENTITY = ("kind", "algorithms", "key", "evaluations", "polish", "aims", "custom")


def as_path(out: PathLike | None) -> Path | None:
    return None if out is None else Path(out).expanduser()


def describe(study: Study, kind: str, devices: Devices) -> dict[str, Any]:
    """The contents of `study.json`."""
    words = np.asarray(jax.random.key_data(study.key)).tolist()
    implementation = str(jax.random.key_impl(study.key))
    environment = {
        "jaxopf": __version__,
        **{name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax")},
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "device": devices.all[0].device_kind,
    }
    description = {
        "format": archive.FORMAT,
        "kind": kind,
        "problem": study.problem.name,
        "custom": stored_problem.custom_parts(study.problem),
        "algorithms": [
            {"name": name_of(algorithm), "settings": dataclasses.asdict(algorithm)}
            for algorithm in study.algorithms
        ],
        "key": {"data": words, "implementation": implementation},
        "seed": (words[0] << 32) + words[1] if implementation == "threefry2x32" else None,
        "evaluations": study.evaluations,
        "polish": study.polish,
        "aims": study.aims and {name: repr(x.tolist()) for name, x in study.aims._asdict().items()},
        "scenarios": study.scenarios,
        "figures": model_of(study.problem, devices.platform).figures,
        "environments": [environment],
    }
    return json.loads(json.dumps(description, default=repr))


def fingerprint(study: Study, description: dict[str, Any]) -> bytes:
    identity = [study.replications, stored_problem.problem_digest(study.problem)]
    return hashlib.sha256(repr(identity + [description[key] for key in IDENTITY]).encode()).digest()


def claim(folder: Path, description: dict[str, Any], identity: tuple[str, ...]) -> dict[str, Any]:
    """Makes the folder a study's, or checks that it is, and returns the description it then has.

    `identity` names the keys in which a study that is already there must agree.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and results need a folder.")
    if not (folder / STUDY_FILE).exists():
        present = sorted(os.listdir(folder)) if folder.exists() else []  # noqa: PTH208
        others = [name for name in present if not (name[0] == "." and name.endswith(".tmp"))]
        if others:
            raise InputError(
                f"{folder} holds other files ({', '.join(others[:3])}) and no {STUDY_FILE}. "
                "Nothing was changed; choose a new or empty folder."
            )
        try:
            write_description(folder, description)
        except StudyError as error:
            reason = getattr(error.__cause__, "strerror", None) or error.__cause__
            raise InputError(f"{folder}: results cannot be written there: {reason}.") from None
        return description
    stored = read_description(folder)
    for key in identity:
        if stored.get(key) != description[key]:
            raise _taken(folder, _difference(key, stored.get(key), description[key]))
    return stored


def claim_for_study(folder: Path, study: Study, description: dict[str, Any]) -> dict[str, Any]:
    stored = claim(folder, description, IDENTITY)
    if not (folder / stored_problem.PROBLEM_FILE).exists():
        files = stored_problem.problem_files(study.problem)
        if description["custom"]:
            lacking = "# The study also had terms or limits in Python, which this file lacks.\n"
            files[stored_problem.PROBLEM_FILE] = lacking + files[stored_problem.PROBLEM_FILE]
        for name, text in files.items():
            archive.write(folder / name, text)
    elif not stored_problem.same_problem(study.problem, read_problem(folder)):
        raise _taken(folder, f"its problem, {stored['problem']}, has other data or settings")
    return stored


def note_environment(folder: Path, stored: dict[str, Any], environment: dict[str, str]) -> None:
    """Records that more of a study is computed with other software or on another device."""
    if environment not in stored["environments"]:
        warnings.warn(
            f"{folder} was begun with other versions or another device. The new replications are "
            "valid, but may differ from those that the first setup would have given.",
            InputWarning,
            stacklevel=2,
        )
        stored["environments"].append(environment)
        write_description(folder, stored)


def read_problem(folder: Path) -> Problem:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # given when the user's own file was read
        return load_problem(folder / stored_problem.PROBLEM_FILE)


def read_description(folder: Path) -> dict[str, Any]:
    path = folder / STUDY_FILE
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give the folder that a study wrote.")
    if not path.is_file():
        raise InputError(f"{folder} is not a result folder: there is no {path}.")
    try:
        description = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON: {error}.") from None
    if not isinstance(description, dict) or not {"format", "kind"} <= description.keys():
        raise InputError(f"{path} was not written by jaxopf.")
    archive.check_format(description["format"], path)
    return description


def write_description(folder: Path, description: dict[str, Any]) -> None:
    archive.write(folder / STUDY_FILE, json.dumps(description, indent=2) + "\n")


def read_records(folder: Path) -> dict[str, Records]:
    """The searches of each stage."""
    stages: dict[str, Records] = {}
    for key, values in archive.unpack(folder / RESULTS_FILE).items():
        stage, _, name = key.partition(".")
        stages.setdefault(stage, {})[name] = values
    return stages


def write_records(folder: Path, stages: dict[str, Records]) -> None:
    arrays = {
        f"{stage}.{name}": x for stage, records in stages.items() for name, x in records.items()
    }
    archive.write(folder / RESULTS_FILE, archive.pack(arrays))


def unfinished(folder: Path) -> InputError:
    return InputError(f"{folder} holds an unfinished study. Run it again to finish it.")


def _taken(folder: Path, difference: str) -> InputError:
    return InputError(
        f"{folder} holds a different study: {difference}. "
        "Nothing was changed; choose another folder."
    )


def _difference(key: str, stored: Any, wanted: Any) -> str:
    if key == "key":
        return "it has another seed"
    if key == "custom":
        return "your own terms or limits differ"
    if isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        stored, wanted = dict(enumerate(stored)), dict(enumerate(wanted))
    if isinstance(stored, dict) and isinstance(wanted, dict):
        inner = next(
            name for name in stored | wanted if stored.get(name, ...) != wanted.get(name, ...)
        )
        name = inner if isinstance(inner, str) and inner != "name" else key
        return _difference(name, stored.get(inner), wanted.get(inner))
    return f"it has {key} = {stored!r:.80}, not {wanted!r:.80}"
