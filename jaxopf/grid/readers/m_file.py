"""Reading MATPOWER's `.m` files."""

from jaxopf.errors import InputError
from jaxopf.grid.columns import HEADINGS
from jaxopf.grid.matlab.statements import run_script
from jaxopf.grid.readers.fields import Loaded, case_from_fields, find_struct

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def parse_m(text: str, name: str, source: str) -> Loaded:
    """Reads the text of a case file of version 1 or 2, be it a function or a script."""
    variables, outputs, lines = run_script(text, source)
    if len(outputs) == 1:
        struct = outputs[0] if isinstance(variables.get(outputs[0]), dict) else None
        if struct is None:
            raise InputError(
                f"{source}: the function returns {outputs[0]}, but never sets {outputs[0]}.bus or "
                "any other field of it. Is it cut short, or not a MATPOWER case?"
            )
    else:
        struct = find_struct(variables, source)
    if struct:
        row_lines = {table: lines.get((struct, table), []) for table in HEADINGS}
        return case_from_fields(variables[struct], name, source, row_lines)
    names = {variable: variable for variable in outputs or variables}
    if outputs and "bus" not in outputs:
        # Under other names, it is the place among the outputs that says which table is which.
        names = dict(zip(_VERSION_1_OUTPUTS, outputs, strict=False))
    fields = {field: variables[alias] for field, alias in names.items() if alias in variables}
    row_lines = {field: lines.get((alias,), []) for field, alias in names.items()}
    return case_from_fields(fields, name, source, row_lines, loose=True)
