"""Writing a case as a MATPOWER file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.case import Case, printable
from jaxopf.grid.columns import HEADINGS
from jaxopf.grid.files import PathLike, write_atomically

_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|mpc|otherwise"
    "|parfor|persistent|return|spmd|switch|try|until|while"
)


def format_case(
    case: Case, *, function_name: str | None = None, comments: Sequence[str] = ()
) -> str:
    """Returns the text of a MATPOWER version 2 file that reads back as exactly this case.

    Args:
        case: The case to write.
        function_name: MATLAB wants the file's own name here. The default is the case's name.
        comments: Lines for the head of the file.
    """
    # A Case's name is one printable line, so only a quote could end the string early.
    name = case.name.replace("'", "''")
    lines = [
        f"function mpc = {_identifier(function_name or case.name)}",
        "% MATPOWER case, written by jaxopf.",
        *(f"% {printable(comment)}" for comment in comments),
        "mpc.version = '2';",
        f"mpc.case_name = '{name}';",
        f"mpc.baseMVA = {_number(case.base_mva)};",
    ]
    if case.flow_limit != "apparent":
        lines += [
            "% What rateA limits. In MATPOWER, set the option opf.flow_lim to match.",
            f"mpc.flow_limit = '{case.flow_limit}';",
        ]
    if case.auxiliary_buses:
        lines += [
            "% Buses that only model an element, and are no sites for a device.",
            f"mpc.auxiliary_buses = [{' '.join(map(str, case.auxiliary_buses))}];",
        ]
    for field, headings in HEADINGS.items():
        table = getattr(case, field)
        if table is not None:
            lines += ["", "\t".join(["%", *headings]), *_table(field, table)]
    if case.cost_fault:
        lines += ["", "% There is no gencost, because the costs of the original were faulty."]
    return "\n".join(lines) + "\n"


def save_case(case: Case, path: PathLike, *, comments: Sequence[str] = ()) -> None:
    """Writes a case to a MATPOWER `.m` file, atomically.

    Args:
        case: What `load_case` returned.
        path: The file. An existing one is replaced.
        comments: Lines for its head.

    Raises:
        InputError: The name ends in `.mat`, which promises another format.
        OSError: The file cannot be written.

    Examples:
        >>> import jaxopf, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_case(jaxopf.load_case("ieee30"), f"{folder}/mine.m")
        ...     jaxopf.load_case(f"{folder}/mine.m")
        Case('ieee30', 30 buses, 6 generators, 41 branches)
    """
    if not isinstance(case, Case):
        raise InputError(
            f"save_case needs a Case, not a {type(case).__name__}. A Problem has a `.case`, and a "
            "Result has a `.save_case(path)` of its own."
        )
    if Path(path).suffix.lower() == ".mat":
        raise InputError(f"{path}: cases are saved as MATPOWER text, so end the name with .m.")
    text = format_case(case, function_name=Path(path).stem, comments=comments)
    write_atomically(Path(path).expanduser(), text)


def _identifier(text: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", text)
    if not name[:1].isalpha() or _KEYWORDS.fullmatch(name):
        name = f"case_{name}"
    return name[:63]


def _table(field: str, table: np.ndarray) -> list[str]:
    if not len(table):
        return [f"mpc.{field} = zeros(0, {table.shape[1]});"]
    rows = ["\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist()]
    return [f"mpc.{field} = [", *rows, "];"]


def _number(value: float) -> str:
    # repr gives the shortest digits that read back as the same float.
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
