"""Finds the features in a folder, so that a new one needs no line anywhere else."""

import functools
import importlib
import pkgutil
from typing import TypeVar

Kind = TypeVar("Kind")


def subclasses_in(package: str, base: type[Kind]) -> dict[str, type[Kind]]:
    """By file name, the subclass of `base` that each file of a package defines."""
    return _found(package, base)  # type: ignore[arg-type]


@functools.cache
def _found(package: str, base: type) -> dict[str, type]:
    found = {}
    for file in pkgutil.iter_modules(importlib.import_module(package).__path__):
        module = importlib.import_module(f"{package}.{file.name}")
        kinds: list[type] = base.__subclasses__()
        (found[file.name],) = (kind for kind in kinds if kind.__module__ == module.__name__)
    return found
