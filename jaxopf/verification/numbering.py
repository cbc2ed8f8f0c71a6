"""Finds the generator that a label such as PG3, PTG3 or Pws1 stands for.

Its number is a bus, or counts all the generators, or counts the plants of its kind. Labels of one
form are read in one way, and a table is taken only if exactly one choice of ways fits it.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid import elements
from jaxopf.opf.problem import Problem
from jaxopf.verification.labels import GeneratorLabel, generator_label

Reading = dict[str, int]  # the generator's row, for each key


def generator_names(problem: Problem, keys: Iterable[str], source: str) -> dict[str, str]:
    """Our own name, such as Pg8, for each key that a generator is found for."""
    labels = {key: label for key in keys if (label := generator_label(key))}
    names = {}
    for quantity in "pqv":
        own = {key: label for key, label in labels.items() if label.quantity == quantity}
        for key, number in _numbers(problem, quantity, own, source).items():
            names[key] = f"{quantity.upper()}g{number}"
    return names


def _numbers(
    problem: Problem, quantity: str, labels: dict[str, GeneratorLabel], source: str
) -> dict[str, str]:
    """What follows Pg, Qg or Vg in our own name for each label. Bus numbers come first."""
    plants, families = _plants(problem), defaultdict[str, dict[str, str]](dict)
    for key, label in labels.items():
        families[label.plant][key] = label.number
    as_buses = {key: label.number for key, label in labels.items() if label.number}
    if all(_by_bus(problem, plants[kind], keys) for kind, keys in families.items()):
        return as_buses

    choices = {kind: [*_readings(problem, plants[kind], keys)] for kind, keys in families.items()}
    if "" in families and families.keys() & {"wind", "solar"}:  # PG may count thermal units alone
        choices[""] += _readings(problem, plants["thermal"], families[""])
    units = elements.generator_labels(problem.case)
    if quantity == "v":
        units = [unit.partition("#")[0] for unit in units]
    needed = {c.name[2:] for c in problem.controls if c.kind == f"gen_{quantity}"}
    fitting = []
    for readings in itertools.product(*choices.values()):
        numbers = {key: units[row] for reading in readings for key, row in reading.items()}
        if needed <= set(numbers.values()) and len(set(numbers.values())) == len(numbers):
            fitting.append(numbers)
    for other in fitting[1:]:
        for key in other:
            if other[key] != fitting[0][key] and quantity != "q":
                raise InputError(
                    f"{source}: {key.upper()} may be the generator at bus {fitting[0][key]} or the "
                    f"one at bus {other[key]}. Number the generators by their buses."
                )
    if fitting:
        return fitting[0]
    # A label that is no bus of its kind of plant is left out, and so gets reported.
    return {
        key: number
        for key, number in as_buses.items()
        if _by_bus(problem, plants[labels[key].plant], {key: number})
    }


def _plants(problem: Problem) -> dict[str, list[int]]:
    """The rows of each kind of plant. Without a term that tells, any generator may be any kind."""
    case = problem.case
    every = list(range(len(case.gen)))
    plants = [pair for entry in problem.settings.objective for pair in entry.plants()]
    kinds = {elements.generator_row(case, one, ""): kind for one, kind in plants}
    return {"": every} | {
        kind: [row for row in every if not kinds or kinds.get(row, "thermal") == kind]
        for kind in ("thermal", "wind", "solar")
    }


def _by_bus(problem: Problem, rows: list[int], numbers: dict[str, str]) -> Reading:
    """Empty unless each number is the bus of one of these generators."""
    units = elements.generator_labels(problem.case)
    known = {name: row for row in rows for name in (units[row], units[row].partition("#")[0])}
    fits = all(number in known for number in numbers.values())
    return {key: known[number] for key, number in numbers.items()} if fits else {}


def _readings(problem: Problem, rows: list[int], numbers: dict[str, str]) -> Iterator[Reading]:
    if by_bus := _by_bus(problem, rows, numbers):
        yield by_bus
    on = problem.case.topology.gen_on
    if not on.all():  # a source may or may not have counted those out of service
        return
    for counted in (np.flatnonzero(on).tolist(), rows):
        known = {str(k): row for k, row in enumerate(counted, 1) if row in rows}
        if len(rows) == 1:
            known[""] = rows[0]
        if all(number in known for number in numbers.values()):
            yield {key: known[number] for key, number in numbers.items()}
