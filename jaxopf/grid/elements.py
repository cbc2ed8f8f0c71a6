"""Finds the buses, generators and branches that settings name, and names them in turn."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Protocol

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.case import Case
from jaxopf.grid.columns import Branch, Bus, Gen


class NamedGenerator(Protocol):
    """A generator as settings name it: by its bus, and which of that bus's units it is."""

    @property
    def bus(self) -> int: ...
    @property
    def unit(self) -> int | None: ...


def bus_row(case: Case, number: int, place: str) -> int:
    """The row of a bus in service. `place` is the file and key that an error cites."""
    rows = np.flatnonzero(case.bus[:, Bus.NUMBER] == number)
    if not len(rows):
        raise InputError(f"{place}: {case.name} has no bus {number}.")
    if not case.topology.bus_on[rows[0]]:
        raise InputError(f"{place}: bus {number} is isolated.")
    return int(rows[0])


def generator_row(case: Case, named: NamedGenerator, place: str) -> int:
    rows = np.flatnonzero(case.gen[:, Gen.BUS] == named.bus)
    if not len(rows):
        raise InputError(f"{place}: {case.name} has no generator at bus {named.bus}.")
    if (named.unit or 1) > len(rows) or (named.unit is None and len(rows) > 1):
        raise InputError(
            f"{place}: bus {named.bus} has {len(rows)} generator(s); "
            f"choose one with `unit`, from 1 to {len(rows)}."
        )
    return int(rows[(named.unit or 1) - 1])


def generator_rows(case: Case, named: Sequence[NamedGenerator], place: str) -> list[int]:
    """The rows of a list of generators, none of which may be named twice."""
    rows = [generator_row(case, one, f"{place}[{k}]") for k, one in enumerate(named, 1)]
    refuse_repeats([generator_labels(case)[row] for row in rows], place, "the generator at bus")
    return rows


def branch_rows(
    case: Case, name: Sequence[int], place: str, among: np.ndarray | None = None
) -> list[int]:
    """The branches between two buses, or the one circuit that a third entry picks.

    Only those count that are in service, or else that are in the mask `among`.
    """
    ends = np.sort(case.branch[:, [Branch.FROM, Branch.TO]], axis=1)
    rows = np.flatnonzero((ends == sorted(name[:2])).all(axis=1))
    between = f"between buses {name[0]} and {name[1]}"
    if len(name) == 3:
        if not 1 <= name[2] <= len(rows):
            raise InputError(f"{place}: there is no circuit {name[2]} {between}.")
        rows = rows[name[2] - 1 : name[2]]
    rows = rows[(case.topology.branch_on if among is None else among)[rows]]
    if not len(rows):
        raise InputError(f"{place}: {case.name} has no branch in service {between}.")
    return rows.tolist()


def named_branches(case: Case, names: Sequence[Sequence[int]], place: str) -> list[int]:
    """The rows of a list of branches, in its order."""
    return [row for name in names for row in branch_rows(case, name, place)]


def refuse_repeats(labels: Iterable[str], place: str, kind: str) -> None:
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"{place}: {kind} {label} is named more than once.")


def bus_labels(case: Case) -> list[str]:
    return [f"{number:.0f}" for number in case.bus[:, Bus.NUMBER]]


def generator_labels(case: Case) -> list[str]:
    """The bus number, with `#unit` where a bus has several."""
    buses = [f"{number:.0f}" for number in case.gen[:, Gen.BUS]]
    return numbered(buses, buses)


def site_labels(buses: Sequence[int]) -> list[str]:
    """The same for other things that stand at buses, given by number."""
    return numbered([str(bus) for bus in buses], buses)


def branch_labels(case: Case) -> list[str]:
    """`from-to`, with `#circuit` for parallel branches."""
    ends = [(f"{f:.0f}", f"{t:.0f}") for f, t in case.branch[:, [Branch.FROM, Branch.TO]]]
    return numbered(["-".join(pair) for pair in ends], [frozenset(pair) for pair in ends])


def numbered(labels: Sequence[str], groups: Sequence[Hashable]) -> list[str]:
    """Appends `#1`, `#2` and so on to the labels whose group has several members."""
    sizes, seen, result = Counter(groups), Counter[Hashable](), []
    for label, group in zip(labels, groups, strict=True):
        seen[group] += 1
        result.append(f"{label}#{seen[group]}" if sizes[group] > 1 else label)
    return result
