"""How far `lower_bound` is below PGLib's baseline, on all its cases of up to 300 buses.

PGLib's own gap of the second-order cone relaxation is printed beside it.

    python -m benchmarks.lower_bounds
"""

import time

import jaxopf
from benchmarks.common import pglib_baselines
from jaxopf.classical.bound import MOST_BUSES


def main() -> None:
    print("case, baseline, bound, gap (%), PGLib's gap of the cone relaxation (%), CPU seconds")
    for name, (buses, baseline, cone_gap) in pglib_baselines().items():
        if buses <= MOST_BUSES:
            problem, start = jaxopf.load_problem(name), time.process_time()
            bound = jaxopf.lower_bound(problem)
            gap, seconds = 100 * (1 - bound / baseline), time.process_time() - start
            print(
                f"{name}, {baseline}, {bound:.7g}, {gap:.3f}, {cone_gap}, {seconds:.1f}", flush=True
            )


if __name__ == "__main__":
    main()
