"""The terms of the objective, each as a convex function that is nowhere above it."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from jaxopf.classical.bound.conic import Program, Variable
from jaxopf.classical.bound.relaxation import Relaxed
from jaxopf.errors import InputError
from jaxopf.opf.problem import Problem
from jaxopf.opf.terms.emission import Emission
from jaxopf.opf.terms.fuel import Fuel
from jaxopf.opf.terms.loss import Loss
from jaxopf.opf.terms.multi_fuel import MultiFuel
from jaxopf.opf.terms.valve_point import ValvePoint
from jaxopf.opf.terms.voltage_deviation import VoltageDeviation

SAMPLES = 400  # of a variable's range; its envelope is straight between them


class Curve(NamedTuple):
    """A cost of one variable, which is smooth between its knots."""

    variable: Variable
    value: Any  # a function of an array; an `np.poly1d`, if it is a polynomial
    knots: Any = ()
    curvature: float = 0.0  # between knots, its second derivative is at most this


def add_costs(program: Program, problem: Problem, relaxed: Relaxed) -> None:
    """Adds the objective of one period, per hour."""
    charged, base = defaultdict[Variable, list[tuple[float, Curve]]](list), problem.case.base_mva
    for each in problem.features.terms:
        if each.minimised and type(each.term) is Loss:
            program.add_cost(float(each.weight) * base * relaxed.loss)
        elif each.minimised:
            for curve in CURVES[type(each.term)](each.term, relaxed, base):
                charged[curve.variable].append((float(each.weight), curve))
    for variable, curves in charged.items():
        if all(isinstance(curve.value, np.poly1d) for _, curve in curves):
            total: Any = sum(weight * curve.value for weight, curve in curves)
            if total.order <= 2 and total[2] >= 0:
                program.add_square(variable, total[2])
                program.add_cost(total[1] * variable + total[0])
                continue
        _add_envelope(program, variable, curves, problem.source)


def _add_envelope(
    program: Program, variable: Variable, curves: list[tuple[float, Curve]], source: str
) -> None:
    """Charges the greatest of some lines that lie below the sum of the curves."""
    curvature = sum(weight * curve.curvature for weight, curve in curves)
    knots = np.concatenate([curve.knots for _, curve in curves])
    knots = knots[(variable.low < knots) & (knots < variable.high)]
    x = np.union1d(np.linspace(variable.low, variable.high, SAMPLES if curvature else 2), knots)
    # Between samples h apart, a curve is at most curvature · h² / 8 below its chord.
    y = sum(weight * curve.value(x) for weight, curve in curves)
    y = y - curvature * np.diff(x).max() ** 2 / 8
    if not np.isfinite(y).all():
        raise InputError(
            f"{source}: no lower bound, since a cost overflows in a generator's range."
        )
    # The chords' slopes, pooled until they rise, are those of the samples' lower convex hull.
    slopes = np.unique(isotonic_regression(np.diff(y) / np.diff(x), weights=np.diff(x)).x)
    size = np.ptp(y) / np.ptp(x) or 1.0  # so that the new variable is in per unit too
    cost = program.variable(0, np.ptp(y) / size, implied=True)
    y, least = (y - y.min()) / size, y.min()
    program.require_nonnegative(cost - s * variable - (y - s * x).min() for s in slopes / size)
    program.require_nonnegative([cost])
    program.add_cost(size * cost + least)


def _polynomial(variable: Variable, coefficients: np.ndarray, unit: float) -> Curve:
    """Of `unit` times the variable."""
    value = np.poly1d(coefficients[:, 0])(np.poly1d([unit, 0]))
    curvature = np.polyval(abs(value.deriv(2).coeffs), variable.largest)
    return Curve(variable, value, (), float(curvature))


def _fuel(term: Fuel, relaxed: Relaxed, base: float) -> Iterator[Curve]:
    power = relaxed.gen_q if term.reactive else relaxed.gen_p
    for row, coefficients in zip(term.rows, term.coefficients, strict=True):
        yield _polynomial(power[row], coefficients, base)
    for row, at, by in zip(term.bend_rows, term.bend_at / base, term.bend_by * base, strict=True):
        yield Curve(power[row], partial(_bend, at, by), at)


def _bend(at: np.ndarray, by: np.ndarray, x: np.ndarray) -> np.ndarray:
    return by * np.maximum(x - at, 0)


def _multi_fuel(term: MultiFuel, relaxed: Relaxed, base: float) -> Iterator[Curve]:
    for row, up_to, table in zip(
        term.rows, term.up_to[..., 0] / base, term.coefficients, strict=True
    ):
        pieces = [_polynomial(relaxed.gen_p[row], coefficients, base) for coefficients in table]
        both_sides = np.append(up_to, np.nextafter(up_to, np.inf))  # of each jump
        curvature = max(piece.curvature for piece in pieces)
        yield Curve(relaxed.gen_p[row], partial(_on_pieces, up_to, pieces), both_sides, curvature)


def _on_pieces(up_to: np.ndarray, pieces: list[Curve], x: np.ndarray) -> np.ndarray:
    return np.select([x <= edge for edge in up_to], [piece.value(x) for piece in pieces])


def _valve_point(term: ValvePoint, relaxed: Relaxed, base: float) -> Iterator[Curve]:
    """The ripple is concave between its zeros. One with too many of them is left out."""
    for k, row in enumerate(term.rows):
        power, start = relaxed.gen_p[row], term.p_min[k, 0] / base
        yield _polynomial(power, term.coefficients[k], base)
        period = np.pi / (term.frequency[k, 0] * base)
        first, last = np.ceil((np.array([power.low, power.high]) - start) / period)
        if last - first <= SAMPLES:
            ripple = partial(_ripple, term.amplitude[k, 0], start, period)
            yield Curve(power, ripple, start + period * np.arange(first, last))


def _ripple(amplitude: float, start: float, period: float, x: np.ndarray) -> np.ndarray:
    return amplitude * abs(np.sin(np.pi * (x - start) / period))


def _emission(term: Emission, relaxed: Relaxed, base: float) -> Iterator[Curve]:
    unit = base / term.base_mva
    for k, row in enumerate(term.rows):
        power, rate = relaxed.gen_p[row], term.rate[k, 0] * unit
        yield _polynomial(power, term.coefficients[k], unit)
        growth = partial(_exponential, term.scale[k, 0], rate)
        yield Curve(
            power, growth, (), rate**2 * abs(growth(np.array([power.low, power.high]))).max()
        )


def _exponential(scale: float, rate: float, x: np.ndarray) -> np.ndarray:
    return scale * np.exp(rate * x)


def _voltage_deviation(term: VoltageDeviation, relaxed: Relaxed, base: float) -> Iterator[Curve]:
    """Of w = |V|². Below 1, 1 − √w is above its tangent there; beyond it, √w − 1 is concave."""
    for row in term.rows:
        square = relaxed.squared_voltage[row]
        yield Curve(square, lambda w: np.maximum((1 - w) / 2, np.sqrt(w) - 1), [1.0])


CURVES: dict[type, Callable[[Any, Relaxed, float], Iterator[Curve]]] = {
    Fuel: _fuel,
    MultiFuel: _multi_fuel,
    ValvePoint: _valve_point,
    Emission: _emission,
    VoltageDeviation: _voltage_deviation,
}
BOUNDED_TERMS = (Loss, *CURVES)
