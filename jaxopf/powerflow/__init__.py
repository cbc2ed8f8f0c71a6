"""The batched Newton-Raphson power flow."""

from jaxopf.powerflow.result import PowerFlow
from jaxopf.powerflow.solve import power_flow

__all__ = ["PowerFlow", "power_flow"]
