"""`jaxopf reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxopf.cli import common


def command(
    replications: common.Replications = 50,
    seed: common.Seed = 0,
    evaluations: common.Evaluations = 20_000,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Save to this folder, or resume from it.")
    ] = Path("reproduction"),
    as_json: common.Json = False,
    no_cache: common.NoCache = False,
    coordinator: common.Coordinator = None,
    processes: common.Processes = None,
    process_id: common.ProcessId = None,
) -> None:
    """Run the paper's experiments again, and judge its claims."""
    key = common.start_study(seed, no_cache, coordinator, processes, process_id)
    from jaxopf.report import reproduce
    from jaxopf.study import hosts

    reproduction = reproduce(out, key=key, replications=replications, evaluations=evaluations)
    if hosts.is_first():
        if as_json:
            common.print_json(reproduction.record())
        else:
            print(f"{reproduction}\n\nThe tables and figures are in {out / 'report.html'}.")
    raise typer.Exit(0 if reproduction.runs.any_feasible else 1)
