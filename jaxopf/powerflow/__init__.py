"""The batched Newton-Raphson power flow."""

from jaxopf.powerflow.solve import PowerFlow, power_flow

__all__ = ["PowerFlow", "power_flow"]
