"""The search alone on PGLib's typical cases up to 300 buses: python -m benchmarks.large_grids"""

import argparse
import re
from collections.abc import Iterator

import jax
import numpy as np

import jaxopf
from benchmarks.common import machine, pglib_baselines, table
from jaxopf.check.point import check_point

REPLICATIONS = 5
MOST_BUSES = 300
SETTINGS = ("penalty", "switch")


def cells(name: str, baseline: float, reactive: str, evaluations: int) -> Iterator[str]:
    """Each replication is judged by the independent check, which switches no bus."""
    problem = jaxopf.load_problem(name).updated(limits={"reactive": reactive})
    result = jaxopf.solve(
        problem, key=jax.random.key(0), replications=REPLICATIONS, evaluations=evaluations
    )
    checks = [check_point(problem, controls) for controls in result.controls]
    assert [check.feasible for check in checks] == result.feasible.tolist(), name
    gaps = [100 * (check.objective / baseline - 1) for check in checks if check.feasible]
    yield str(len(gaps))
    if gaps:
        yield f"{min(gaps):z.2f} to {max(gaps):z.2f}"
    elif np.isfinite(result.violation).any():
        yield f"violates by {result.violation.min():.2g}"
    else:
        yield "no flow converges"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default="", metavar="REGEX", help="which of them")
    parser.add_argument("--evaluations", type=int, default=20_000)
    arguments = parser.parse_args()

    def row(name: str, baseline: float) -> list[str]:
        found = (cells(name, baseline, each, arguments.evaluations) for each in SETTINGS)
        return [name.removeprefix("pglib_opf_"), *(cell for pair in found for cell in pair)]

    print(machine())
    typical = [
        (name, each.objective)
        for name, each in pglib_baselines().items()
        if "__" not in name and each.buses <= MOST_BUSES
    ]
    table(
        [
            f"{REPLICATIONS} replications",
            "penalty: feasible",
            "gap, %",
            "switch: feasible",
            "gap, %",
        ],
        (row(name, cost) for name, cost in typical if re.search(arguments.cases, name)),
    )


if __name__ == "__main__":
    main()
