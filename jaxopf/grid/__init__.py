"""Grids: the Case, its readers, writer and checks. NumPy only."""

from jaxopf.grid.case import Case
from jaxopf.grid.load import load_case
from jaxopf.grid.writer import format_case, save_case

__all__ = ["Case", "format_case", "load_case", "save_case"]
