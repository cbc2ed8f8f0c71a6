"""Grids: the Case, its readers, writer and checks. NumPy only."""

from jaxopf.grid import columns
from jaxopf.grid.case import Case
from jaxopf.grid.load import case_names, load_case
from jaxopf.grid.writer import format_case, save_case

__all__ = ["Case", "case_names", "columns", "format_case", "load_case", "save_case"]
