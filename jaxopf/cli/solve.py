"""`jaxopf solve`."""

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
    optimum: common.AgainstOptimum = False,
    out: common.Out = None,
    save_case: common.SaveCase = None,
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
            optimum=optimum,
            out=out,
        )
    common.show(result, as_json, records.result_record, terminal.result_text)
    if save_case and hosts.is_first():
        common.write_cases(result, save_case)
    raise typer.Exit(0 if result.feasible.any() else 1)
