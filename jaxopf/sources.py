"""Tells whether a user's Python code has been edited, where no trace can show what it does.

It follows the names in the code to all the user's functions, classes and constants that it can
reach. So an edit counts wherever in a run it acts, and an edit of other code in the same file,
such as a rival or the number of replications, does not. Installed packages are not looked into.
"""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib.util
import linecache
import os
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxopf.fingerprint import bytecode_digest

INSTALLED = (sysconfig.get_path("stdlib"), f"{Path(__file__).parent}{os.sep}", "<frozen")
CONSTANTS = (bool, int, float, complex, str, bytes, range, type(None), np.number)
ASSIGNING = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
DEPTH = 3  # of containers and libraries' objects, in which the user's code is looked for
MOST_ITEMS = 1000  # of one container


def source_digest(*roots: Any) -> str:
    """A digest of the user's code within reach of some objects, after the Python that it is for.

    Examples:
        >>> source_digest(abs) == source_digest(print)  # neither is the user's
        True
    """
    walk = _Walk()
    for root in roots:
        walk.visit("", root)
    settings = sorted(pair for pair in walk.constants if pair[0] not in walk.assigned)
    digest = hashlib.sha256(repr((sorted(walk.code), settings)).encode()).hexdigest()
    return f"{sys.implementation.cache_tag} {digest}"


def comparable(one: str | None, other: str | None) -> bool:
    """Whether two digests are of one Python, whose bytecode differs from another's."""
    return bool(one and other and one.split()[0] == other.split()[0])


class _Walk:
    def __init__(self) -> None:
        self.code: set[str] = set()
        self.constants: set[tuple[str, str]] = set()  # by name
        self.assigned: set[str] = set()  # names that the code writes to: its state, not settings
        self._seen: dict[Any, Any] = {}

    def visit(self, name: str, value: Any, depth: int = DEPTH) -> None:
        """A value counts by its name. Without one, only the code in it does."""
        if _is_constant(value):
            self.constants |= {(name, repr(value))} if name else set()
        elif depth < 0 or id(value) in self._seen or isinstance(value, types.ModuleType):
            return
        else:
            self._seen[id(value)] = value
            if isinstance(value, types.FunctionType) and _is_own(value.__code__.co_filename):
                self._function(value)
            for inner_name, inner in _parts(value):
                self.visit(inner_name, inner, DEPTH if inner_name else depth - 1)

    def _function(self, function: types.FunctionType) -> None:
        code, names = function.__code__, set[str]()
        self.code.add(bytecode_digest(code))
        modules: list[types.ModuleType] = []
        for step in _instructions(code):
            names |= {step.argval} if isinstance(step.argval, str) else set()
            is_state = step.opname != "STORE_DEREF" or step.argval in code.co_freevars
            if step.opname in ASSIGNING and is_state and code.co_name != "__init__":
                self.assigned.add(step.argval)
            if step.opname == "IMPORT_NAME":
                modules += _own_modules(step.argval, function.__globals__.get("__package__"))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not filled yet
                self.visit(name, cell.cell_contents)
                modules += filter(_is_own_module, [cell.cell_contents])
        self.visit("defaults", function.__defaults__)
        for name, value in (function.__kwdefaults__ or {}).items():
            self.visit(name, value)
        for namespace in (function.__globals__, *map(vars, modules)):
            self._globals(namespace, frozenset(names))

    def _globals(self, namespace: Mapping[str, Any], names: frozenset[str]) -> None:
        if (id(namespace), names) in self._seen:
            return
        self._seen[id(namespace), names] = namespace
        for name in sorted(names & namespace.keys() - {"__name__", "__file__", "__doc__"}):
            value = namespace[name]
            self.visit(name, value)
            if _is_own_module(value):
                self._globals(vars(value), names)
            elif not (
                _is_constant(value) or callable(value) or isinstance(value, types.ModuleType)
            ):
                # A list or an array may be a log that a run fills, so its source stands for it.
                for statement in _assignments(namespace.get("__file__"), name):
                    self.code.add(ast.unparse(statement))
                    self._globals(namespace, _names_in(statement))


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    """What a value holds, with a name if that is a setting of the user's."""
    if isinstance(value, functools.partial):
        yield from (("", value.func), ("arguments", value.args), *value.keywords.items())
    elif isinstance(value, types.MethodType):
        yield from (("", value.__func__), ("", value.__self__))
    elif isinstance(value, property):
        yield "", value.fget
    elif isinstance(value, dict | list | tuple | set):
        items = list(value.values() if isinstance(value, dict) else value)
        yield from (("", item) for item in items[:MOST_ITEMS])
    elif isinstance(value, type):
        for kind in value.__mro__:
            if _is_own_class(kind):
                for name, member in vars(kind).items():
                    yield name if callable(member) or not name.startswith("__") else "", member
    else:
        own = _is_own_class(type(value))
        yield "", type(value)
        if isinstance(value, staticmethod | classmethod):
            yield "", value.__func__
        for name, member in list(getattr(value, "__dict__", {}).items()):
            yield name if own else "", member


def _is_constant(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_constant, value))
    return isinstance(value, CONSTANTS)


def _is_own(file: str | None) -> bool:
    return bool(file) and not (str(file).startswith(INSTALLED) or "-packages" in str(file))


def _is_own_module(value: Any) -> bool:
    return isinstance(value, types.ModuleType) and _is_own(vars(value).get("__file__"))


def _is_own_class(kind: type) -> bool:
    return kind.__module__ == "__main__" or _is_own_module(sys.modules.get(kind.__module__))


def _own_modules(name: str, package: str | None) -> Iterator[types.ModuleType]:
    """What an import inside a function may stand for, be it absolute or relative."""
    for full in {name, f"{package}.{name}".rstrip(".")} if package else {name}:
        with contextlib.suppress(Exception):  # the run will raise it, if it gets there
            top = importlib.util.find_spec(full.partition(".")[0])
            if top and _is_own(top.origin or next(iter(top.submodule_search_locations or ()), "")):
                yield importlib.import_module(full)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _assignments(file: str | None, name: str) -> Iterator[ast.stmt]:
    """The statements at the top of a file that assign to a name, or to a part of it."""
    linecache.checkcache(file or "")
    with contextlib.suppress(SyntaxError):
        for statement in ast.parse("".join(linecache.getlines(file or ""))).body:
            targets = getattr(statement, "targets", None) or [getattr(statement, "target", None)]
            is_assignment = isinstance(statement, ast.Assign | ast.AugAssign | ast.AnnAssign)
            if is_assignment and any(name in _names_in(target) for target in targets):
                yield statement


def _names_in(tree: Any) -> frozenset[str]:
    return frozenset(node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
