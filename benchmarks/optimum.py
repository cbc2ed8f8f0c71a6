"""The interior-point method: python -m benchmarks.optimum PART"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import jaxopf
from benchmarks.common import ALL_CORES, by_cores, in_turns, machine, pglib_baselines, pin, table
from jaxopf.grid.columns import Bus
from jaxopf.study.engine.devices import make_room

WITHIN = 1e-4
TIMED = {"118_ieee": 256, "300_ieee": 128, "1354_pegase": 64}  # and their scenarios
SPREAD = 0.02  # of each bus's load, up or down
PEER_SCENARIOS = 2
MATPOWER = ["9", "14", "24_ieee_rts", "30", "30pwl", "39", "57", "89pegase", "118", "300"]
FEEDERS = ["18", "22", "33bw", "69", "85", "141"]


def pglib(least: int, most: int) -> None:
    """Iterations for each case that is feasible and within 0.01%, and else how it missed."""
    grids, met = defaultdict(dict), []
    for name, (buses, baseline, _) in pglib_baselines().items():
        if least <= buses <= most:
            grids[name.partition("__")[0]][name] = baseline

    def row(grid: str) -> Iterator[str]:
        make_room()
        yield grid.removeprefix("pglib_opf_")
        for name, baseline in grids[grid].items():
            found = jaxopf.optimum(name)
            gap = found.objective / baseline - 1
            met.append(found.status == jaxopf.Termination.OPTIMAL and abs(gap) <= WITHIN)
            yield f"{found.iterations}" if met[-1] else f"{found.status.name}, {gap:+.3%}"

    table(["iterations", "typical", "api", "sad"], (list(row(grid)) for grid in grids))
    print(f"\n{sum(met)} of {len(met)} are feasible and within {WITHIN:.2%} of the baseline.")


def matpower() -> None:
    """Against PYPOWER's `runopf`, which is MATPOWER's interior-point method in Python."""
    from tests.oracles import pypower_optimum

    def row(name: str) -> list:
        ours, theirs = jaxopf.optimum(name), pypower_optimum(jaxopf.load_case(name))
        if not theirs["success"]:
            return [name, ours.status.name, f"{ours.objective:.4f}", "fails", "", ""]
        prices = abs(ours.prices - theirs["bus"][:, 13]).max()
        gap = f"{ours.objective / theirs['f'] - 1:.0e}"
        return [name, ours.status.name, f"{ours.objective:.4f}", f"{theirs['f']:.4f}", gap, prices]

    header = ["case", "status", "objective", "runopf", "gap", "largest difference of a price"]
    table(header, (row(f"case{name}") for name in MATPOWER + FEEDERS))


def speed() -> None:
    """IPOPT's model is built beforehand for each scenario, and only its solves are timed."""
    from tests import ipopt

    def row(name: str, count: int) -> list:
        problem = jaxopf.load_problem(f"pglib_opf_case{name}")
        bus = problem.case.bus
        factors = np.random.default_rng(0).uniform(1 - SPREAD, 1 + SPREAD, (count, len(bus)))
        load_p, load_q = factors * bus[:, Bus.PD], factors * bus[:, Bus.QD]
        peers = []
        for p, q in zip(load_p[:PEER_SCENARIOS], load_q, strict=False):
            loaded = bus.copy()
            loaded[:, Bus.PD], loaded[:, Bus.QD] = p, q
            peers.append(problem.replace(case=problem.case.replace(bus=loaded)))

        def ours() -> jaxopf.Optimum:
            return jaxopf.optimum(problem, load_p=load_p, load_q=load_q)

        def theirs() -> list[float]:
            return [ipopt.optimum(peer)[0] for peer in peers]

        pin(1)
        found, expected = ours(), theirs()
        gap = abs(found.objective[:PEER_SCENARIOS] / expected - 1).max()
        mine, peer = 1e3 * in_turns([ours, theirs], 3) / [count, PEER_SCENARIOS]
        one, every = by_cores(ours, 2)
        solved = f"{(found.status == jaxopf.Termination.OPTIMAL).sum()}/{count}"
        ratios = f"**{peer / mine:.0f}×**", f"{one / every:.2f}×"
        return [
            len(bus),
            solved,
            float(np.median(found.iterations)),
            mine,
            peer,
            *ratios,
            f"{gap:.0e}",
        ]

    header = ["buses", "optimal", "iterations", "jaxopf, ms", "IPOPT, ms", "ratio"]
    header += [f"{len(ALL_CORES)} cores against one", "objectives differ by"]
    table(header, (row(*each) for each in TIMED.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["pglib", "matpower", "speed"])
    parser.add_argument("--buses", type=int, nargs=2, default=[0, 3100], metavar=("FROM", "TO"))
    arguments = parser.parse_args()
    print(machine())
    jaxopf.use_cache()
    warnings.simplefilter("ignore", jaxopf.InputWarning)
    globals()[arguments.part](*(arguments.buses if arguments.part == "pglib" else []))


if __name__ == "__main__":
    main()
