"""`jaxopf verify`."""

from typing import Annotated

import typer

from jaxopf.cli import common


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
    bound: Annotated[
        bool, typer.Option("--bound", help="Say whether the cost is below the proven lower bound.")
    ] = False,
    as_json: common.Json = False,
) -> None:
    """Check a solution against every limit, with an independent power flow."""
    from jaxopf.report import records, terminal
    from jaxopf.study.verify.solution import verify

    check = verify(solved, problem, bound=bound)
    common.show(check, as_json, records.check_record, terminal.check_text)
    raise typer.Exit(0 if check.feasible else 1)
