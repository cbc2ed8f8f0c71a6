"""Kessel and Glavitsch's index of voltage stability, which is 1 at collapse."""

from typing import Any, Literal, Self

import jax.numpy as jnp
from jaxtyping import Bool

from jaxopf.opf import roles
from jaxopf.opf.features import Figure, Parts, TermFeature
from jaxopf.opf.operation import Operation
from jaxopf.opf.reading.schema import TermTable
from jaxopf.opf.setup import Setup
from jaxopf.powerflow.blocks import squared_magnitude
from jaxopf.powerflow.linear import open_circuit_voltage


class LIndexTable(TermTable):
    term: Literal["l-index"]


class LIndex(TermFeature):
    """The largest |1 − V0/V| of a load bus, where V0 is its voltage if no load drew current."""

    position = 70
    table = LIndexTable
    figure = Figure("l_index", "L-index", "", "h", r"l-?(index|max)")

    passive: Bool[Any, "bus 1"]
    loads: Bool[Any, "bus 1"]

    @classmethod
    def plan(cls, setup: Setup, entry: LIndexTable | None) -> list[Self]:
        masks = roles.passive_buses(setup.case), roles.load_buses(setup.case)
        return [cls(*(mask[:, None] for mask in masks))] if entry else []

    def __call__(self, operation: Operation) -> Parts:
        voltage, passive = operation.solution.voltage, jnp.asarray(self.passive)
        varying = operation.specified.varying
        unloaded = open_circuit_voltage(operation.network, varying, voltage, passive)
        squares = squared_magnitude(voltage - unloaded) / squared_magnitude(voltage)
        return Parts(jnp.sqrt(jnp.where(self.loads, squares, 0).max(axis=0)))
