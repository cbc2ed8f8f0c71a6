"""`jaxopf solve`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from jaxopf.cli import common


def command(
    problem: common.ProblemName,
    algorithm: common.AlgorithmName = "fiwca",
    replications: common.Replications = 50,
    seed: common.Seed = 0,
    population: common.Population = None,
    evaluations: common.Evaluations = 20_000,
    settings: common.Settings = None,
    polish: common.Polish = False,
    out: common.Out = None,
    save_case: Annotated[
        Path | None, typer.Option(metavar="BEST.m", help="Write the best point as a MATPOWER case.")
    ] = None,
    as_json: common.Json = False,
    no_cache: common.NoCache = False,
    coordinator: common.Coordinator = None,
    processes: common.Processes = None,
    process_id: common.ProcessId = None,
) -> None:
    """Solve a problem with many replications of one algorithm."""
    key = common.start_study(seed, no_cache, coordinator, processes, process_id)
    from jaxopf.opf.reading.files import load_problem
    from jaxopf.report import records, terminal
    from jaxopf.study.results.by_period import solved_periods
    from jaxopf.study.run import hosts
    from jaxopf.study.solve import solve
    from jaxopf.study.store import destinations

    loaded = load_problem(problem)
    if save_case:
        destinations.check_destination(save_case, loaded, out)
    with common.saving_to(out):
        result = solve(
            loaded,
            common.make_algorithm(algorithm, population, settings),
            key=key,
            replications=replications,
            evaluations=evaluations,
            polish=polish,
            out=out,
        )
    common.show(result, as_json, records.result_record, terminal.result_text)
    if save_case and hosts.is_first():
        if solved_periods(result.check).any():
            first, *others = result.save_case(save_case)
            common.tell(f"wrote {first}{f' to {others[-1]}' if others else ''}.")
        else:
            warnings.warn(f"{save_case} was not written: no power flow converged.", stacklevel=1)
    raise typer.Exit(0 if result.feasible.any() else 1)
