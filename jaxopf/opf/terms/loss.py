"""The active power lost in branches. Every result reports it."""

from typing import Literal, Self

from jaxopf.opf.features import Figure, Parts, TermFeature
from jaxopf.opf.operation import Operation
from jaxopf.opf.reading.schema import TermTable
from jaxopf.opf.setup import Setup

SPELLING = r"(total)?(active|real)?(power|p)?loss(es|mwh?)?"


class LossTable(TermTable):
    term: Literal["loss"]


class Loss(TermFeature):
    position = 60
    local = True
    table = LossTable
    figure = Figure("loss_mw", "loss", "MW", "MWh", SPELLING, total_name="loss_mwh")

    @classmethod
    def plan(cls, setup: Setup, entry: LossTable | None) -> list[Self]:
        return [cls()]

    def __call__(self, operation: Operation) -> Parts:
        return Parts(operation.loss_mw)
