"""Grids: the Case, its readers, writer and checks. NumPy only."""

from jaxopf.grid.case import Case

__all__ = ["Case"]
