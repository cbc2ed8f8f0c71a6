"""What generators emit, in tonnes an hour."""

from typing import Annotated, Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer
from pydantic import Field

from jaxopf.opf.curves import column, online_units, padded, polynomial
from jaxopf.opf.features import Figure, Parts, TermFeature
from jaxopf.opf.operation import Operation
from jaxopf.opf.reading.schema import Number, OfGenerator, Polynomial, Positive, TermTable
from jaxopf.opf.setup import Setup
from jaxopf.powerflow.sums import take


class EmissionUnit(OfGenerator):
    polynomial: Polynomial
    scale: Number = 0
    rate: Number = 0


class EmissionTable(TermTable):
    term: Literal["emission"]
    base_mva: Positive = 100
    generators: Annotated[list[EmissionUnit], Field(min_length=1)]


class Emission(TermFeature):
    """polynomial(p) + scale · exp(rate · p), with p = P / base_mva; eq. 27 of arXiv:1909.08800."""

    position = 40
    local = True
    table = EmissionTable
    figure = Figure("emission", "emission", "t/h", "t", r"(total)?emissions?")

    rows: Integer[Any, " row"]
    coefficients: Float[Any, "row power 1"]
    scale: Float[Any, "row 1"]
    rate: Float[Any, "row 1"]
    base_mva: Float[Any, ""]

    @classmethod
    def plan(cls, setup: Setup, entry: EmissionTable | None) -> list[Self]:
        if entry is None:
            return []
        rows, units = online_units(setup, entry)
        polynomials, base = padded([unit.polynomial for unit in units]), np.float64(entry.base_mva)
        return [cls(rows, polynomials, column(units, "scale"), column(units, "rate"), base)]

    def __call__(self, operation: Operation) -> Parts:
        power = take(operation.gen_p, self.rows) / self.base_mva
        tonnes = polynomial(self.coefficients, power) + self.scale * jnp.exp(self.rate * power)
        return Parts(tonnes.sum(axis=0))
