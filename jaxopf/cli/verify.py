"""`jaxopf verify`."""

from typing import Annotated

import typer

from jaxopf.cli import common
from jaxopf.feasibility import FEASIBLE


def command(
    solved: Annotated[
        str,
        typer.Argument(
            metavar="SOLVED_CASE",
            help="A solved case, named controls (CSV, XLSX, JSON), or the --out folder of solve.",
        ),
    ],
    problem: Annotated[
        str | None, typer.Option(help="Whose costs and limits apply; named controls need one.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="HEADING", help="Check only this solution of a table.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="By how much a limit may be exceeded, in p.u. or radians.")
    ] = FEASIBLE,
    enforce_q_limits: Annotated[
        bool, typer.Option("--enforce-q-limits", help="Switch PV buses to PQ at their limits.")
    ] = False,
    bound: Annotated[
        bool, typer.Option("--bound", help="Say whether the cost is below the proven lower bound.")
    ] = False,
    as_json: common.Json = False,
) -> None:
    """Check a solution against every limit, with an independent power flow."""
    from jaxopf.report import records, terminal
    from jaxopf.verification.solution import verify

    found = verify(
        solved,
        problem,
        column=column,
        tolerance=tolerance,
        enforce_q_limits=enforce_q_limits,
        bound=bound,
    )
    if isinstance(found, dict):
        common.show(found, as_json, records.columns_record, terminal.columns_text)
        raise typer.Exit(0 if all(check.feasible for check in found.values()) else 1)
    common.show(found, as_json, records.check_record, terminal.check_text)
    raise typer.Exit(0 if found.feasible else 1)
