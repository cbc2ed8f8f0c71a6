"""Builds a problem's cost terms from its settings and its case's cost table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Cost, CostModel, Gen
from jaxopf.opf import limits, terms
from jaxopf.opf.settings import EmissionTerm, MultiFuelTerm, Settings, ValvePointTerm

FIGURES = {
    "fuel": "fuel_cost",
    "multi-fuel": "fuel_cost",
    "valve-point": "fuel_cost",
    "emission": "emission",
    "voltage-deviation": "voltage_deviation",
    "loss": "loss_mw",
    "l-index": "l_index",
}


def total_name(figure: str, settings: Settings) -> str:
    """What a figure is called once it is summed over the hours: with periods, a loss is in MWh."""
    return "loss_mwh" if figure == "loss_mw" and settings.periods else figure


def build_terms(case: Case, settings: Settings, source: str) -> tuple[terms.Weighted, ...]:
    """The objective's terms, then at weight zero those that every result reports."""
    elements.refuse_repeats((entry.term for entry in settings.objective), source, "the term")
    weights: dict[str, float] = {entry.term: entry.weight for entry in settings.objective}
    built: dict[str, list[Any]] = {}
    priced: list[int] = []  # generators whose curve another term gives in place of the case's
    for k, entry in enumerate(settings.objective, 1):
        if not isinstance(entry, MultiFuelTerm | ValvePointTerm | EmissionTerm):
            continue
        place = f"{source}: objective[{k}].generators"
        rows = elements.generator_rows(case, entry.generators, place)
        on = case.topology.gen_on[rows]
        units: list[Any] = [unit for unit, is_on in zip(entry.generators, on, strict=True) if is_on]
        online = np.array(rows, np.int32)[on]
        if isinstance(entry, MultiFuelTerm):
            built[entry.term] = [_multi_fuel(online, units, place)]
            priced += online.tolist()
        elif isinstance(entry, ValvePointTerm):
            built[entry.term] = [_valve_point(case, online, units, place)]
            priced += [row for row, unit in zip(online.tolist(), units, strict=True) if unit.cost]
        else:
            polynomials = _padded([unit.polynomial for unit in units])
            scale, rate = _column(units, "scale"), _column(units, "rate")
            built[entry.term] = [
                terms.Emission(online, polynomials, scale, rate, np.float64(entry.base_mva))
            ]
    labels = elements.generator_labels(case)
    elements.refuse_repeats((labels[row] for row in priced), source, "a cost for generator")

    others = np.setdiff1d(np.flatnonzero(case.topology.gen_on), priced).astype(np.int32)
    if case.gencost is not None:
        built["fuel"] = _curves(case, others)
    elif "fuel" in weights and len(others):
        raise InputError(
            f"{source}: {case.name} has no gencost table, so there is no fuel cost to minimise. "
            'A problem file with [[objective]] term = "loss" needs none.'
        )
    loads = limits.load_buses(case)
    built["loss"] = [terms.Loss()]
    built["voltage-deviation"] = [terms.VoltageDeviation(np.flatnonzero(loads).astype(np.int32))]
    if "l-index" in weights:
        built["l-index"] = [terms.LIndex(loads[:, None])]
    return tuple(
        terms.Weighted(term, np.float64(weights.get(name, 0)), figure, weights.get(name, 0) > 0)
        for name, figure in FIGURES.items()
        for term in built.get(name, [])
    )


def _curves(case: Case, active_rows: np.ndarray) -> list[terms.Curves]:
    assert case.gencost is not None
    count = len(case.gen)
    curves = [_curve(case.gencost[:count], active_rows, reactive=False)]
    if len(case.gencost) > count:
        online = np.flatnonzero(case.topology.gen_on).astype(np.int32)
        curves.append(_curve(case.gencost[count:], online, reactive=True))
    return curves


def _curve(table: np.ndarray, rows: np.ndarray, reactive: bool) -> terms.Curves:
    polynomials: list[Any] = []
    bends = []
    for row in rows:
        size, values = int(table[row, Cost.COUNT]), table[row, Cost.FIRST :]
        if table[row, Cost.MODEL] == CostModel.POLYNOMIAL:
            polynomials.append(values[:size])
            continue
        x, y = values[: 2 * size].reshape(size, 2).T
        slopes = np.diff(y) / np.diff(x)
        polynomials.append([slopes[0], y[0] - slopes[0] * x[0]])
        bends += [(row, at, by) for at, by in zip(x[1:-1], np.diff(slopes), strict=True)]
    bend_rows, at, by = np.reshape(bends, (-1, 3)).T
    return terms.Curves(
        rows, _padded(polynomials), bend_rows.astype(np.int32), at[:, None], by[:, None], reactive
    )


def _multi_fuel(rows: np.ndarray, units: Sequence[Any], place: str) -> terms.MultiFuel:
    most = max((len(unit.pieces) for unit in units), default=1)
    up_to, polynomials = np.full((len(units), most, 1), np.inf), []
    for k, unit in enumerate(units):
        edges = [piece.up_to for piece in unit.pieces[:-1]]
        last = [unit.pieces[-1].up_to] if unit.pieces[-1].up_to is not None else []
        if None in edges or (np.diff(edges + last) <= 0).any():
            raise InputError(
                f"{place}: at bus {unit.bus}, each piece but the last needs up_to, in rising order."
            )
        up_to[k, : len(edges), 0] = edges  # the last piece extends
        polynomials += [piece.cost for piece in unit.pieces] + [[0]] * (most - len(unit.pieces))
    padded = _padded(polynomials)
    return terms.MultiFuel(rows, up_to, padded.reshape(len(units), most, *padded.shape[1:]))


def _valve_point(
    case: Case, rows: np.ndarray, units: Sequence[Any], place: str
) -> terms.ValvePoint:
    origin = case.gen[rows, Gen.PMIN][:, None]
    if not np.isfinite(origin).all():
        raise InputError(f"{place}: a valve-point ripple starts at Pmin, which must be finite.")
    polynomials = _padded([unit.cost or [0] for unit in units])
    amplitude, frequency = _column(units, "amplitude"), _column(units, "frequency")
    return terms.ValvePoint(rows, polynomials, amplitude, frequency, origin)


def _column(units: Sequence[Any], key: str) -> np.ndarray:
    return np.array([getattr(unit, key) for unit in units], float)[:, None]


def _padded(polynomials: Sequence[Any]) -> np.ndarray:
    table = np.zeros((len(polynomials), max(map(len, polynomials), default=0), 1))
    for row, coefficients in zip(table, polynomials, strict=True):
        row[len(row) - len(coefficients) :, 0] = coefficients
    return table
