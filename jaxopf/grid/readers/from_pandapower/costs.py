"""A net's `poly_cost` and `pwl_cost` as MATPOWER's gencost.

pandapower's own table cannot be used: it has rows of no coefficients, puts some costs on the wrong
generator, and cannot be made at all for a net that mixes curves with quadratic costs.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.columns import Cost, CostModel
from jaxopf.grid.readers.from_pandapower.converter import SOURCE, Element

_CONSUMERS = ("load", "storage")  # their power is the negative of a generator's
_COEFFICIENTS = {
    "p": ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"],
    "q": ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"],
}
_FREE = [CostModel.POLYNOMIAL, 0, 0, 3, 0, 0, 0]


def convert_costs(net: Any, generators: list[Element]) -> tuple[np.ndarray | None, list[str]]:
    """Returns gencost for the elements of the generator table's rows, and what to warn about.

    Raises:
        InputError: A cost is faulty.
    """
    if net.poly_cost.empty and net.pwl_cost.empty:
        return None, []
    costs = _cost_rows(net, set(generators))
    reactive = any(power == "q" and row != _FREE for (_, power), row in costs.items())
    powers = "pq" if reactive else "p"
    rows = [costs.get((element, power), _FREE) for power in powers for element in generators]
    width = max(map(len, rows))
    gencost = np.array([row + [0] * (width - len(row)) for row in rows], float)
    return gencost, _notes(net, generators)


def _entries(table: Any) -> Iterator[tuple[Element, dict[str, Any]]]:
    for entry in table.to_dict("records"):
        yield (entry["et"], int(entry["element"])), entry


def _name(element: Element) -> str:
    return f"{element[0]} {element[1]}"


def _fault(element: Element, cause: str) -> InputError:
    return InputError(f"{SOURCE}: the cost of {_name(element)} {cause}.")


def _cost_rows(net: Any, generators: set[Element]) -> dict[tuple[Element, str], list[float]]:
    rows: dict[tuple[Element, str], list[float]] = {}

    def add(element: Element, power: str, row: list[float]) -> None:
        if (element, power) in rows:
            raise _fault(element, "is given more than once")
        if not np.isfinite(row).all():
            raise _fault(element, "holds a NaN or an infinite number")
        rows[element, power] = row

    for element, entry in _entries(net.poly_cost):
        if element in generators:
            sign = -1 if element[0] in _CONSUMERS else 1  # runopp turns all three coefficients
            for power, columns in _COEFFICIENTS.items():
                coefficients = [sign * float(entry[column]) for column in columns]
                add(element, power, _FREE[: Cost.FIRST] + coefficients)
    for element, entry in _entries(net.pwl_cost):
        if element in generators:
            add(element, entry["power_type"], _curve(element, entry["points"]))
    return rows


def _curve(element: Element, pieces: Any) -> list[float]:
    """The row for pieces of [from, to, slope]. As in runopp, the first one's line is 0 at 0 MW."""
    try:
        start, end, slope = np.array(pieces, float).reshape(len(pieces), 3).T
    except (TypeError, ValueError):
        raise _fault(element, "has points that are not [from, to, slope]") from None
    if not len(start) or (start[1:] != end[:-1]).any() or (end <= start).any():
        raise _fault(element, "has pieces that do not follow each other upwards")
    power = np.append(start[0], end)
    cost = np.cumsum(np.append(start[0] * slope[0], (end - start) * slope))
    if element[0] in _CONSUMERS:
        power, cost = -power[::-1], cost[::-1]
    points = np.column_stack([power, cost]).ravel().tolist()
    return [CostModel.PIECEWISE_LINEAR, 0, 0, len(power), *points]


def _notes(net: Any, generators: list[Element]) -> list[str]:
    """Names the costs that runopp does not read as they are written."""
    named = defaultdict(list)
    dispatched = set(generators)
    last = dict(sorted(generators))  # the highest index of each table
    for table, remarks in (("poly_cost", _polynomial_remarks), ("pwl_cost", _curve_remarks)):
        for element, entry in _entries(net[table]):
            if element in dispatched:
                for remark in remarks(net, entry):
                    named[table, remark].append(_name(element))
            elif element[1] < last.get(element[0], -1):
                remark = "is left out, as nothing dispatches it. runopp may charge another for it."
                named[table, remark].append(_name(element))
    return [
        f"the {table} of {', '.join(names[:8])}{' and others' if names[8:] else ''} {remark}"
        for (table, remark), names in named.items()
    ]


def _polynomial_remarks(net: Any, entry: dict[str, Any]) -> Iterator[str]:
    (p2, _, p0), (q2, q1, q0) = ([entry[name] for name in _COEFFICIENTS[power]] for power in "pq")
    if entry["et"] in _CONSUMERS and any([p2, p0, q2, q0]):
        yield "has the signs of its quadratic and constant terms reversed, as in runopp."
    if len(net.pwl_cost):
        if any([p0, q1, q0]):
            yield "keeps its constant and reactive terms, which runopp drops beside any pwl_cost."
    elif q0 and not net.poly_cost[_COEFFICIENTS["q"][:2]].to_numpy().any():
        yield "keeps cq0_eur, which runopp drops where no reactive power has a price."


def _curve_remarks(net: Any, entry: dict[str, Any]) -> Iterator[str]:
    bends = np.diff([slope for _, _, slope in entry["points"]])
    if entry["power_type"] == "q" and len(bends):
        yield "prices its own reactive power. runopp may charge another generator's for it."
    if entry["et"] in _CONSUMERS and bends.any():
        yield "has its pieces in consumed power, as written. runopp reads them as generated power."
    elif (bends < 0).any():
        yield "is not convex, and is followed as written. runopp takes the highest piece's line."
