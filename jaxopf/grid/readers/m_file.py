"""Reading MATPOWER's `.m` files."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.case import Case
from jaxopf.grid.columns import HEADINGS
from jaxopf.grid.matlab.scanner import Unknown
from jaxopf.grid.matlab.statements import run_script
from jaxopf.grid.readers.fields import Loaded, case_from_fields, find_struct
from jaxopf.grid.readers.textbook import is_textbook, read_textbook

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def parse_m(
    text: str, name: str, source: str, loadcase: Callable[[str], Case] | None = None
) -> Loaded:
    """Reads a function or script that holds a case of version 1 or 2, or Saadat's tables."""
    variables, outputs, lines, solved = run_script(
        text, source, loadcase and (lambda name: _struct(loadcase(name)))
    )
    struct = outputs[0] if len(outputs) == 1 else find_struct(variables, source)
    found = variables.get(struct or "mpc")
    if isinstance(found, Unknown):
        raise found.error(source)
    if struct and isinstance(found, dict):
        row_lines = {table: lines.get((struct, table), []) for table in HEADINGS}
        case, notes = case_from_fields(found, name, source, row_lines)
        if others := [argument for argument in solved if argument != struct]:
            notes.append(
                f"{source}, line {solved[others[0]]}: the solver is not run, so {others[0]:.40} "
                f"has no effect. Only {struct} is read, as it stands at the end of the file."
            )
        return Loaded(case, notes)
    # A version 1 function may give its tables any names, but its branches always come fourth.
    is_version_1 = len(outputs) >= 4 and "linedata" not in outputs[:3]
    if is_textbook(variables) and not is_version_1:
        row_lines = {path[0]: rows for path, rows in lines.items() if len(path) == 1}
        return read_textbook(variables, name, source, row_lines)
    if struct:
        raise InputError(
            f"{source}: the function returns {struct}, but never sets {struct}.bus or any other "
            "field of it. Is it cut short, or not a MATPOWER case?"
        )
    names = {variable: variable for variable in outputs or variables}
    if outputs and "bus" not in outputs:
        # Under other names, it is the place among the outputs that says which table is which.
        names = dict(zip(_VERSION_1_OUTPUTS, outputs, strict=False))
    fields = {field: variables[alias] for field, alias in names.items() if alias in variables}
    row_lines = {field: lines.get((alias,), []) for field, alias in names.items()}
    return case_from_fields(fields, name, source, row_lines, loose=True)


def _struct(case: Case) -> dict[str, Any]:
    """What MATPOWER's `loadcase` would return."""
    tables = {name: np.array(x) for name in HEADINGS if (x := getattr(case, name)) is not None}
    numbers = {"baseMVA": case.base_mva, "auxiliary_buses": case.auxiliary_buses}
    struct = {name: np.array(x, float, ndmin=2) for name, x in numbers.items()}
    return struct | tables | {"version": "2", "flow_limit": case.flow_limit}
