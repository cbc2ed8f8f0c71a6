"""Where the built-in problems are. It imports no JAX, so that listing them is quick."""

import tomllib
from pathlib import Path

from jaxopf.errors import InputError

FOLDER = Path(__file__).parents[1] / "problems"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def builtin_text(name: str) -> str:
    """The problem file of a built-in problem."""
    if name not in builtin_names():
        known = ", ".join(builtin_names())
        raise InputError(f"There is no built-in problem {name!r}. Choose from {known}.")
    return (FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def builtin_description(name: str) -> str:
    return tomllib.loads(builtin_text(name))["description"]
